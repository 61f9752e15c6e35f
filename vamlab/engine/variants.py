"""The formulas of models in which PM is random: a competing risk, or a decision at inspections."""

import math

from vamlab.compiled import inlined_kernel, kernel

PLANNED, INDEPENDENT, PROPORTIONAL, LANGSETH_LINDQVIST, INSPECTIONS = range(5)
PM_RISKS = {
    "independent": INDEPENDENT,
    "proportional": PROPORTIONAL,
    "langseth-lindqvist": LANGSETH_LINDQVIST,
}
PM_ACTION = 1

_EULER = 0.5772156649015329
_SERIES = tuple((-1) ** (k + 1) / (k * math.factorial(k)) for k in range(26, 0, -1))


@kernel
def scaled_e1(x: float) -> float:
    """exp(x) times the exponential integral E1(x)."""
    total = 0.0
    if x < 3:
        for index in range(len(_SERIES)):
            total = (total + _SERIES[index]) * x
        return math.exp(x) * (total - _EULER - math.log(max(x, 1e-300)))
    for k in range(int(4 + 90 / x), 0, -1):
        total = k * k / (x + 2 * k + 1 - total)
    return 1 / (x + 1 - total)


@inlined_kernel
def alert_terms(q: float, latent: float) -> tuple[float, float]:
    """Langseth and Lindqvist's model, where the failure's own cumulative hazard is `latent`.

    Return (e, s). The chance of no maintenance so far is s exp(-latent), and the failure's own
    hazard is multiplied by (1 - q) / s for a failure and by q e / s for a PM.
    """
    e = scaled_e1(latent)
    return e, max(1 - q * latent * e, 1e-16)


@kernel
def latent_to_next_alert(q: float, latent: float, budget: float) -> float:
    """How much `latent` grows until the total hazard has used up `budget`."""
    log_start = math.log(alert_terms(q, latent)[1])
    low, high, gain = 0.0, budget, budget / 2
    for _ in range(60):
        e, s = alert_terms(q, latent + gain)
        excess = gain - math.log(s) + log_start - budget
        if abs(excess) < 1e-12 * budget:
            break
        low, high = (gain, high) if excess < 0 else (low, gain)
        gain -= excess * s / (1 - q + q * e)
        gain = gain if low < gain < high else (low + high) / 2
    return gain


@inlined_kernel
def chance_of_no_pm(p0: float, risk_with_pm: float, risk_without: float) -> float:
    """The chance that an inspection leads to no PM, from those of failing before the next one.

    p0 is that chance given that a failure does come next; this is Bayes' rule reversed.
    """
    skipped = p0 * max(risk_with_pm, 1e-150)
    return skipped / (skipped + (1 - p0) * max(risk_without, 1e-150))
