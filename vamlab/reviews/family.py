"""The models that a review averages over, so that the user has none to choose."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from vamlab.bayes.posteriors import Candidate, Posterior
from vamlab.data.events import Events
from vamlab.diagnostics.wear import direction_of
from vamlab.engine.engine import Engine
from vamlab.errors import ModelError
from vamlab.model.model import Model

_NOTICEABLE = 0.2  # a PM with less of a p or rho than this hardly helps


def candidates(events: Events) -> list[Candidate]:
    """Repairs that do nothing or something, by PMs that work always, sometimes, partly or never.

    All have the same weight beforehand, as has a constant rate. The bathtub is there so that early
    failures are not read as a lack of wear.
    """
    frailty = "gamma" if len(events.systems) > 1 else None
    if events.n_pms:
        pairs = [(cm, pm) for cm in ("ABAO", "ARAinf") for pm in ("AGAN", "BP", "ARAinf")]
        models = [Model(*pair, frailty=frailty) for pair in [*pairs, ("ARAinf", "ABAO")]]
        models.append(Model("ABAO", "AGAN", "bathtub", frailty=frailty))
    else:
        models = [Model(cm, frailty=frailty) for cm in ("ABAO", "ARAinf", "AGAN")]
        models.append(Model(baseline="bathtub", frailty=frailty))
    found = []
    for model in models:
        with suppress(ModelError):  # some have no steady state for systems of unknown age
            found.append(Candidate(Engine.of(model, events), {}))
    constant = Model("AGAN", "AGAN" if events.n_pms else None, frailty=frailty)
    return [*found, Candidate(Engine.of(constant, events), {"beta": 1.0})]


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
    before = np.mean([it.prior.laws["beta"].sf(1) for it in post.parts[:-1]] + [0.0])
    after, helping = np.concatenate(worn).mean(), np.concatenate(helps).mean()
    scale = 1 / before / (after / before + (1 - after) / (1 - before))
    return float(after * scale), float(helping * scale)
