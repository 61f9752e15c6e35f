"""The models that a review averages over, so that the user has none to choose."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np
from scipy import stats

from vamlab.bayes.posteriors import Candidate, Posterior
from vamlab.data.events import Events
from vamlab.diagnostics.wear import direction_of
from vamlab.engine.engine import Engine
from vamlab.errors import ModelError
from vamlab.model.model import Model
from vamlab.reviews.ledger import present_period

_NOTICEABLE = 0.2  # a PM with less of a p or rho than this hardly helps
_LIFE_SPREAD = 1.5  # of its logarithm: within 20 times the period, either way
_WEAR = {"beta": (1.4, 4), "p_pm": stats.beta(2, 1), "rho_pm": stats.beta(2, 1)}


def candidates(events: Events) -> list[Candidate]:
    """Repairs that do nothing or something, by PMs that work always, sometimes, partly or never.

    No wear and a useless PM have models of their own, so the others' priors keep away from them:
    the data then tell the cases apart sooner. The bathtub is there so that early failures are not
    read as a lack of wear. Whoever chose a period of PM had a life in mind, so that is a rough
    guess of it, which matters most when failures are few.
    """
    frailty = "gamma" if len(events.systems) > 1 else None

    def model(cm: str, pm: str, baseline: str = "weibull") -> Model:
        return Model(cm, pm if events.n_pms else None, baseline, frailty=frailty)

    pairs = [(cm, pm) for cm in ("ABAO", "ARAinf") for pm in ("AGAN", "BP", "ARAinf")]
    pairs.append(("ARAinf" if events.n_pms else "AGAN", "ABAO"))
    family = [(it, _WEAR, 1.0) for it in dict.fromkeys(model(*it) for it in pairs)]
    family.append((model("ABAO", "AGAN", "bathtub"), {}, 1.0))
    family.append((model("ARAinf", "ARAinf"), {"beta": (0.4, 1.1)}, len(family) / 8))
    family.append((model("AGAN", "AGAN"), {"beta": 1.0}, 2 * family[-1][2]))
    period = present_period(events)
    is_chosen = period < math.inf and period == events.usual_period()
    life = {"eta": stats.lognorm(_LIFE_SPREAD, scale=period)} if is_chosen else {}
    found = []
    for member, priors, odds in family:
        with suppress(ModelError):  # some have no steady state for systems of unknown age
            found.append(Candidate(Engine.of(member, events), priors | life, odds))
    return found


def chances(post: Posterior) -> tuple[float, float]:
    """That the equipment wears; and that it does, and a PM takes a fair part of that off.

    The first starts from even odds, so that what is said of wear comes from the data alone.
    """
    worn, helps = [], []
    for fit, thetas in post.groups(1000):
        layout = fit.layout
        own = [it.slot for it in layout.parameters.values() if it.owner == "pm"]
        strength = thetas[:, own[0]] if own else np.full(len(thetas), layout.effects[1].renews)
        wears = np.array([direction_of(layout, it) for it in thetas]) > 0
        worn.append(wears)
        helps.append(wears & (strength > _NOTICEABLE))
    before = np.average(
        [*(it.prior.laws["beta"].sf(1) for it in post.parts[:-1]), 0],
        weights=[it.odds for it in post.parts],
    )
    after, helping = np.concatenate(worn).mean(), np.concatenate(helps).mean()
    scale = 1 / before / (after / before + (1 - after) / (1 - before))
    return float(after * scale), float(helping * scale)
