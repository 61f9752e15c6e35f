"""The formulas of random PM: Langseth and Lindqvist's alerts, and the decision at an inspection."""

import math

import numpy as np

from vamlab.compiled import Floats, inlined_kernel, inner_kernel
from vamlab.engine import hazards, numerics, states, streams
from vamlab.engine.states import AGE, Process, exposure_over
from vamlab.model.codes import FIRST_PM, LOG_ALPHA, REPAIR, Q

_SERIES = np.array([(-1) ** (k + 1) / (k * math.factorial(k)) for k in range(24, 0, -1)])
# exp(x) E1(x) is the mean of 1 / (x + t) over an exponential t: Gauss-Laguerre's rule, written as a
# ratio of polynomials in 1 / x.
_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(24)
_BELOW = np.poly(-_NODES)[::-1].copy()
_ABOVE = _WEIGHTS @ [np.poly(-np.delete(_NODES, k))[::-1] for k in range(len(_NODES))]


@inlined_kernel
def _polynomial(coefficients: Floats, x: float) -> float:
    total = 0.0
    for index in range(len(coefficients)):
        total = total * x + coefficients[index]
    return total


@inlined_kernel
def scaled_e1(x: float) -> float:
    """exp(x) times the exponential integral E1(x). It has no branch, so that it vectorises."""
    small, inverse = numerics.clip(x, 2e-300, 3.0), 1 / max(x, 3.0)
    near = small * _polynomial(_SERIES, small) - np.euler_gamma - numerics.log(small)
    far = inverse * _polynomial(_ABOVE, inverse) / _polynomial(_BELOW, inverse)
    near *= numerics.exp(small)
    return near if x < 3 else far


@inlined_kernel
def alert_terms(q: float, latent: float) -> tuple[float, float]:
    """Langseth and Lindqvist's model, where the failure's own cumulative hazard is `latent`.

    Return (e, s). The chance of no maintenance so far is s exp(-latent), and the failure's own
    hazard is multiplied by (1 - q) / s for a failure and by q e / s for a PM.
    """
    e = scaled_e1(latent)
    return e, max(1 - q * latent * e, 1e-16)


@inner_kernel
def next_alert(process: Process, state: Floats, linear: float, key: int) -> tuple[float, int]:
    """Draw the wait to the next maintenance under that model, and its action."""
    theta, budget = process.theta, streams.exponential(key, 0)
    latent = hazards.integral(process.baseline, theta, theta[LOG_ALPHA] + linear, 0.0, state[AGE])
    # Solve for the growth of `latent` over which the total hazard uses up the budget.
    q, low, high, gain, e, start = theta[Q], 0.0, budget, 0.0, 0.0, math.nan
    for _ in range(60):
        e, s = alert_terms(q, latent + gain)
        start = s if math.isnan(start) else start
        excess = gain - math.log(s / start) - budget
        if abs(excess) < 1e-12 * budget:
            break
        target = gain - excess * s / (1 - q + q * e)
        low, high, gain = numerics.newton_step(low, high, gain, target, excess < 0)
    action = FIRST_PM if streams.uniform(key, 1) * (1 - q + q * e) < q * e else REPAIR
    return states.time_to_exposure(process, state, linear, gain), action


@inlined_kernel
def chance_of_no_pm(p0: float, p: float, without: float, with_pm: float, renewed: float) -> float:
    """The chance that an inspection leads to no PM, from the exposures until the next one.

    p0 is that chance given that a failure does come next; this is Bayes' rule reversed.
    """
    risk_with_pm = -(1 - p) * numerics.expm1(-with_pm) - p * numerics.expm1(-renewed)
    skipped = p0 * max(risk_with_pm, 1e-150)
    return skipped / (skipped + (1 - p0) * max(-numerics.expm1(-without), 1e-150))


@inner_kernel
def skips_pm(
    process: Process, state: Floats, spare: Floats, linear: float, horizon: float, draw: float
) -> bool:
    """Draw whether an inspection leads to no PM, the next one being `horizon` away."""
    without = exposure_over(process, state, linear, horizon)
    numerics.copy(state, spare)
    states.apply_action(process, spare, numerics.whole(FIRST_PM))
    with_pm = exposure_over(process, spare, linear, horizon)
    states.renew(spare)
    renewed, p = exposure_over(process, spare, linear, horizon), process.effects[FIRST_PM].chance
    return draw < chance_of_no_pm(process.theta[Q], p, without, with_pm, renewed)
