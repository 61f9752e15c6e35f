"""Whether systems differ more than a model without frailty allows.

Evidence is a gain in log-likelihood. benchmarks/frailty.py measures its level and power.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from vamlab.compiled import Floats, Ints
from vamlab.data.events import CM, Events
from vamlab.engine.engine import Engine
from vamlab.engine.paths import path
from vamlab.errors import ModelError
from vamlab.estimation.estimates import Constraints, Estimate
from vamlab.model.effects import parse_effect
from vamlab.model.model import Model

CLEAR = 1.92  # alike systems gain so much 2.5% of the time, as the variance cannot be negative
HINT = 0.25
_SMALL_LOG = 600
_VARIANCES = np.geomspace(1e-3, 30, 25)[:, None]


def _gain(events: Events, owner: Ints, exposures: Floats) -> float:
    """What negative binomial counts of failures gain over Poisson's, given these exposures."""
    size = len(events.systems)
    counts = np.bincount(events.rows.system[events.rows.type == CM], minlength=size)
    expected = np.bincount(owner, exposures, size)[:size]
    if not 0 < expected.sum() < np.inf:
        return 0.0
    expected *= counts.sum() / expected.sum()
    more_than = size - np.bincount(counts).cumsum()
    moments = np.log1p(_VARIANCES * np.arange(len(more_than))) @ more_than
    losses = ((counts + 1 / _VARIANCES) * np.log1p(_VARIANCES * expected)).sum(axis=1)
    return max(float((moments - losses).max() + counts.sum()), 0.0)


def gain_at_estimates(fit: Estimate, engine: Engine) -> float:
    """What frailty gains with nothing refitted. A wrong shape or effect can hide it."""
    return _gain(fit.events, engine.timeline.system, path(engine, fit.theta.copy()).exposure)


def _quick_to_fit(model: Model, engine: Engine) -> Model:
    """A model like it in which frailty needs no quadrature, and no change of pace mimics it."""

    def seen(name: str) -> str:
        effect = parse_effect(name)[1]
        return "ARAinf" if effect.hidden or effect.pace or effect.on_intensity else name

    pm = model.pm
    if pm:
        pm = seen(pm) if isinstance(pm, str) else {kind: seen(it) for kind, it in pm.items()}
    return replace(model, cm="ABAO" if engine.is_late else seen(model.cm), pm=pm)


def _gains_clearly(alike: Model, fit: Estimate) -> bool:
    """Whether this model with frailty beats both the fit, and itself without frailty."""

    def best(model: Model) -> float:
        engine = Engine.of(model, fit.events)
        return Estimate.maximise(engine, fit.events, Constraints({}, {})).loglik

    try:
        to_beat = best(replace(alike, frailty="gamma")) - CLEAR
        return fit.loglik < to_beat and best(alike) < to_beat
    except ModelError:
        return False


def systems_differ(fit: Estimate, engine: Engine) -> bool:
    """Whether frailty clearly improves on a fit. A large log is refitted only after a hint."""
    if (gain := gain_at_estimates(fit, engine)) > CLEAR or fit.model.timing:
        return gain > CLEAR
    events, (owner, first, last) = fit.events, fit.events.windows()
    if len(events) > _SMALL_LOG and max(gain, _gain(events, owner, last - first)) < HINT:
        return False
    return _gains_clearly(_quick_to_fit(fit.model, engine), fit)
