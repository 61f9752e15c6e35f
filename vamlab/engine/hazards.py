"""A baseline's hazard, its integral and the inverse of that, for any baseline.

A baseline with a clock is exponential in it, which keeps extreme units finite and lets loops be
vectorised. Any other is reached through the addresses of its compiled formulas.
"""

import math
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from vamlab.compiled import Floats, elementwise_kernel, inlined_kernel, kernel
from vamlab.engine import numerics
from vamlab.model.codes import BASELINE_SLOTS, BETA, FIRST_BASELINE, SHIFT, Clock

# No exposure exceeds this, so that products of two stay finite.
LOG_CAP = 345.0
CAP = math.exp(LOG_CAP)


class Formulas(NamedTuple):
    """A baseline as kernels take it. An address is 0 where there is no such formula."""

    clock: int
    cumulative: int = 0
    log_hazard: int = 0
    inverse: int = 0


@intrinsic
def _call(typing: Any, address: Any, value: Any, theta: Any) -> Any:
    """Call a formula with all the baseline's slots; C's convention ignores those it lacks."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        data = context.make_array(theta)(context, builder, arguments[2]).data
        slots = range(FIRST_BASELINE, FIRST_BASELINE + BASELINE_SLOTS)
        given = [builder.load(builder.gep(data, [ir.IntType(32)(it)])) for it in slots]
        shape = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * (1 + len(given)))
        function = builder.inttoptr(arguments[0], shape.as_pointer())
        return builder.call(function, [arguments[1], *given])

    return types.float64(address, types.float64, theta), generate


@inlined_kernel
def read_clock(clock: int, shift: float, age: float) -> float:
    """The scale on which the baseline is exponential."""
    return numerics.log(age + shift) if clock == Clock.LOG_AGE else age


@inlined_kernel
def clock_span(clock: int, shift: float, start: float, gained: float) -> float:
    """How far the clock moves from `start`, even if the age is too large to show the gain."""
    if clock != Clock.LOG_AGE:
        return gained
    inverse = 1 / max(start + gained + shift, 1e-300)
    part = gained * inverse
    series = part * (1 + part * (1 / 2 + part * (1 / 3 + part * (1 / 4 + part / 5))))
    whole = -numerics.log((start + shift) * inverse)
    return series if 0 < part < 1e-3 else whole if gained else 0.0


@inlined_kernel
def log_hazard_line(clock: int, beta: float) -> tuple[float, float]:
    """Return (a, b) such that the log hazard is a + b times the clock's reading."""
    return (math.log(beta), beta - 1.0) if clock == Clock.LOG_AGE else (0.0, beta)


@inlined_kernel
def clock_integral(clock: int, beta: float, reading: float, span: float) -> tuple[float, float]:
    """The integral over a span that ends at `reading`, as a logarithm and a modest factor."""
    rate = max(abs(beta), 1e-100)
    factor = -numerics.expm1(-rate * span) * (1.0 if clock == Clock.LOG_AGE else 1.0 / rate)
    return beta * (reading if beta > 0 else reading - span), factor


@kernel
def log_hazard(baseline: Formulas, theta: Floats, age: float) -> float:
    """The logarithm of the hazard, without alpha."""
    if baseline.clock:
        constant, slope = log_hazard_line(baseline.clock, theta[BETA])
        return constant + slope * read_clock(baseline.clock, theta[SHIFT], age)
    value = _call(baseline.log_hazard, max(age, 1e-200), theta)
    return value if abs(value) < math.inf else numerics.LOG_ZERO


@kernel
def integral(
    baseline: Formulas, theta: Floats, log_factor: float, start: float, gained: float
) -> float:
    """exp(log_factor) times the integral of the hazard from the age `start` over `gained` more."""
    if baseline.clock:
        reading = read_clock(baseline.clock, theta[SHIFT], start + gained)
        span = clock_span(baseline.clock, theta[SHIFT], start, gained)
        height, factor = clock_integral(baseline.clock, theta[BETA], reading, span)
        return math.exp(log_factor + height) * factor
    if not gained > 0:
        return 0.0
    if gained < 1e-6 * start:  # a difference would be all rounding
        amount = gained * math.exp(_call(baseline.log_hazard, start + gained / 2, theta))
    else:
        amount = _call(baseline.cumulative, start + gained, theta)
        amount -= _call(baseline.cumulative, start, theta) if start else 0.0
    if not amount < math.inf:
        return math.inf
    return max(amount, 0.0) * (math.exp(log_factor) if log_factor else 1.0)


@elementwise_kernel
def fill_integrals(
    baseline: Formulas,
    theta: Floats,
    log_unit: float,
    linear: Floats,
    start: Floats,
    gained: Floats,
    out: Floats,
) -> None:
    """`integral` for each element, in a unit and under the cap."""
    clock, beta, shift = baseline.clock, theta[BETA], theta[SHIFT]
    if not clock:
        for at in range(len(out)):
            amount = integral(baseline, theta, linear[at] - log_unit, start[at], gained[at])
            out[at] = amount if amount < CAP else CAP
        return
    for at in range(len(out)):
        reading = read_clock(clock, shift, start[at] + gained[at])
        span = clock_span(clock, shift, start[at], gained[at])
        height, factor = clock_integral(clock, beta, reading, span)
        out[at] = numerics.exp(min(height + linear[at] - log_unit, LOG_CAP)) * factor


@kernel
def age_gained(
    baseline: Formulas, theta: Floats, log_factor: float, start: float, amount: float
) -> float:
    """The age to add for `integral` to reach `amount`: infinite if none does, NaN if not known."""
    beta, shifted = theta[BETA], start + theta[SHIFT]
    if baseline.clock == Clock.AGE:
        at_constant_rate = amount * math.exp(-log_factor - beta * start)
        growth = beta * at_constant_rate
        if growth <= -1:
            return math.inf
        return math.log1p(growth) / beta if abs(growth) > 1e-100 else at_constant_rate
    if baseline.clock == Clock.LOG_AGE:
        log_needed = math.log(amount) - log_factor
        excess = log_needed - beta * math.log(shifted) if shifted > 0 else math.inf
        if excess > 40:
            return math.exp(log_needed / beta) - shifted
        return shifted * math.expm1(math.log1p(math.exp(excess)) / beta)
    if not baseline.inverse:
        return math.nan
    reached = integral(baseline, theta, 0.0, 0.0, start) + amount * math.exp(-log_factor)
    return max(_call(baseline.inverse, reached, theta) - start, 0.0)


@kernel
def age_at_hazard(baseline: Formulas, theta: Floats, log_level: float, start: float) -> float:
    """The first age from `start` at which the hazard is rising and at or above a level.

    `start` is above 0. Without a clock, the age is found by widening steps and then bisection.
    """
    if baseline.clock:
        constant, slope = log_hazard_line(baseline.clock, theta[BETA])
        if slope <= 0:
            return math.inf
        reading = (log_level - constant) / slope
        return math.exp(reading) - theta[SHIFT] if baseline.clock == Clock.LOG_AGE else reading
    low, high, age = 0.0, math.inf, start
    for _ in range(150):
        value = log_hazard(baseline, theta, age)
        reached = value >= log_level and log_hazard(baseline, theta, age * (1 + 1e-6)) > value
        low, high = (low, age) if reached else (age, high)
        if high <= start or high - low < 1e-9 * high:
            break
        age = (low + high) / 2 if high < math.inf else 1.25 * low
    return high
