"""The hazard of a system that is never maintained, without its factor alpha.

Every baseline's integral is exponential in a clock of the age: log(age + shift) for the two
Weibulls, the age itself for the log-linear. Working with clocks keeps extreme units finite.
"""

import math

from vamlab.compiled import inlined_kernel, kernel
from vamlab.engine import numerics

WEIBULL, LOGLINEAR = 0, 1
BASELINES = {"weibull": WEIBULL, "loglinear": LOGLINEAR, "weibull3": WEIBULL}

# Slots of the parameter vector. The effects' slots follow, then the covariates'.
# The last three belong to models in which PM is random; Q holds their q or p0.
LOG_ALPHA, BETA, SHIFT, LOG_ALPHA_PM, BETA_PM, Q = range(6)
BASELINE_SLOTS = 6


@inlined_kernel
def clock(family: int, shift: float, age: float) -> float:
    """The scale on which the baseline is exponential."""
    return numerics.log(age + shift) if family == WEIBULL else age


@inlined_kernel
def clock_span(family: int, shift: float, start: float, gained: float) -> float:
    """clock(start + gained) - clock(start), even if the sum is too large to show the gain."""
    if family != WEIBULL:
        return gained
    inverse = 1 / max(start + gained + shift, 1e-300)
    part = gained * inverse
    series = part * (1 + part * (1 / 2 + part * (1 / 3 + part * (1 / 4 + part / 5))))
    whole = -numerics.log((start + shift) * inverse)
    return series if 0 < part < 1e-3 else whole if gained else 0.0


@inlined_kernel
def log_hazard_line(family: int, beta: float) -> tuple[float, float]:
    """Return (a, b) such that log h = a + b clock."""
    return (math.log(beta), beta - 1.0) if family == WEIBULL else (0.0, beta)


@inlined_kernel
def peak(beta: float, end_clock: float, span: float) -> float:
    """The largest value of beta clock over a span."""
    return beta * (end_clock if beta > 0 else end_clock - span)


@inlined_kernel
def share_of_peak(family: int, beta: float, span: float) -> float:
    """The integral of h over a span, divided by exp(peak)."""
    rate = max(abs(beta), 1e-100)
    return -numerics.expm1(-rate * span) * (1.0 if family == WEIBULL else 1.0 / rate)


@kernel
def hazard(family: int, beta: float, shift: float, log_factor: float, age: float) -> float:
    """exp(log_factor) h(age)."""
    constant, slope = log_hazard_line(family, beta)
    return math.exp(log_factor + constant + slope * clock(family, shift, age))


@kernel
def integral(
    family: int, beta: float, shift: float, log_factor: float, start: float, gained: float
) -> float:
    """exp(log_factor) times the integral of h from the age `start` over `gained` more."""
    span = clock_span(family, shift, start, gained)
    height = math.exp(log_factor + peak(beta, clock(family, shift, start + gained), span))
    return height * share_of_peak(family, beta, span)


@kernel
def age_gained(
    family: int, beta: float, shift: float, log_factor: float, start: float, amount: float
) -> float:
    """The age to add to `start` for `integral` to reach `amount`; infinite if it never does."""
    if family == LOGLINEAR:
        at_constant_rate = amount * math.exp(-log_factor - beta * start)
        growth = beta * at_constant_rate
        if growth <= -1:
            return math.inf
        return math.log1p(growth) / beta if abs(growth) > 1e-100 else at_constant_rate
    log_needed = math.log(amount) - log_factor
    excess = log_needed - beta * math.log(start + shift) if start + shift > 0 else math.inf
    if excess > 40:
        return math.exp(log_needed / beta) - start - shift
    return (start + shift) * math.expm1(math.log1p(math.exp(excess)) / beta)


@kernel
def age_at_hazard(family: int, beta: float, shift: float, log_factor: float, level: float) -> float:
    """The age at which a growing `hazard` reaches `level`; infinite if it does not grow."""
    constant, slope = log_hazard_line(family, beta)
    if slope <= 0:
        return math.inf
    reading = (math.log(level) - log_factor - constant) / slope
    return math.exp(reading) - shift if family == WEIBULL else reading
