"""Each system's own multiplier of the failure rate, given its record."""

from __future__ import annotations

import numpy as np
import pandas as pd

from vamlab.compiled import Floats
from vamlab.engine.engine import Engine
from vamlab.engine.paths import has_gamma_multipliers, multiplier_law
from vamlab.errors import Message, require_probability
from vamlab.estimation.fitting import Fit, require_fit
from vamlab.model.codes import FRAILTY

_LEAST_SHARE = 1e-5  # of the mean; a system below it as good as never fails


def gamma_atoms(shapes: Floats, means: Floats) -> tuple[Floats, Floats]:
    """A row of log multipliers for each gamma law, and their probabilities.

    Each is the mean of a slice of its law, so that none lies absurdly far out in a tail.
    """
    from scipy.special import gammainc, gammaincinv  # slow to import

    distinct, which = np.unique(shapes, return_inverse=True)
    edges = np.sin(np.linspace(0, np.pi / 2, np.clip(20_000 // len(means), 9, 65))) ** 2
    below = gammainc(distinct[:, None] + 1, gammaincinv(distinct[:, None], edges))
    values = np.log((np.diff(below) / np.diff(edges)).clip(_LEAST_SHARE))[which]
    return values + np.log(means)[:, None], np.broadcast_to(np.diff(edges), values.shape)


def _gamma_laws(engine: Engine, theta: Floats) -> tuple[Floats, Floats]:
    systems = engine.problem.systems
    return 1 / theta[FRAILTY] + systems["failures"], systems["multiplier"].copy()


def multiplier_atoms(engine: Engine, theta: Floats) -> tuple[Floats, Floats]:
    """With frailty above 0: a row of log multipliers for each system, and their probabilities."""
    engine.settle(theta)
    if has_gamma_multipliers(engine, theta):
        return gamma_atoms(*_gamma_laws(engine, theta))
    log_z, probability = multiplier_law(engine, theta)
    return np.broadcast_to(log_z, probability.T.shape), probability.T


def _summaries(engine: Engine, theta: Floats, tails: Floats) -> Floats:
    """A row for each system: its multiplier's mean, then its quantiles."""
    from scipy.special import gammaincinv, ndtri  # slow to import

    engine.settle(theta)
    if has_gamma_multipliers(engine, theta):
        shapes, means = (it[:, None] for it in _gamma_laws(engine, theta))
        return np.hstack([means, gammaincinv(shapes, tails) * means / shapes])
    log_z, probability = multiplier_law(engine, theta)
    # Between nodes, the normal score of the probability so far is nearly straight.
    scores = ndtri(probability.cumsum(axis=0)[:-1].clip(1e-15, 1 - 1e-15))
    ends = [np.interp(ndtri(tails), it, (log_z[1:] + log_z[:-1]) / 2) for it in scores.T]
    return np.column_stack([np.exp(log_z) @ probability, np.exp(ends)])


def multipliers(fit: Fit, *, level: float = 0.95) -> pd.DataFrame:
    """Return, for each system, its multiplier given its record: the mean, lower and upper.

    At 3, a system fails three times as often as an average one of the same virtual age and
    covariates. The interval takes the estimates as exact. Without frailty, or when its variance is
    0, every value is 1, and `attrs["notes"]` says why.
    """
    tails = 0.5 + require_probability("level", level) * np.array([-0.5, 0.5])
    names = pd.Index(require_fit(fit).events.systems, name="system")
    values, notes = np.ones((len(names), 3)), []
    if fit.theta[FRAILTY]:
        values = _summaries(fit.engine(), fit.theta.copy(), tails)
    elif fit.model.frailty:
        fact = "The spread between systems is 0 in this fit, so every multiplier is 1."
        notes.append(Message(fact, "no_spread"))
    else:
        fact = "This model takes the systems as alike, so every multiplier is 1."
        remedy = "Model(frailty='gamma') lets them differ."
        notes.append(Message(fact, "taken_as_alike", remedy, ["frailty"]))
    table = pd.DataFrame(values, names, ["mean", "lower", "upper"])
    table.attrs["notes"] = notes
    return table
