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

    A constant rate gets a quarter of the weight. The bathtub is there so that early failures are
    not read as a lack of wear.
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
    return [*found, Candidate(Engine.of(constant, events), {"beta": 1.0}, len(found) / 3)]


def chance_that_pm_helps(post: Posterior) -> float:
    """The probability that the equipment wears, and that a PM takes a fair part of that off."""
    helps = []
    for fit, thetas in post.groups(1000):
        layout = fit.layout
        own = [it.slot for it in layout.parameters.values() if it.owner == "pm"]
        strength = thetas[:, own[0]] if own else np.full(len(thetas), layout.effects[1].renews)
        wears = np.array([direction_of(layout, it) for it in thetas]) > 0
        helps.append(wears & (strength > _NOTICEABLE))
    return float(np.concatenate(helps).mean())
