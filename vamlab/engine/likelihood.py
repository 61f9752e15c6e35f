"""The compiled log-likelihood, with alpha maximised within its allowed range."""

import math
from typing import Any

import numpy as np

from vamlab.compiled import Floats, kernel
from vamlab.engine import joint, numerics, renewals
from vamlab.engine.segments import (
    EXPOSURE,
    FAILURES,
    FEASIBLE,
    HIGHEST_LOG_ALPHA,
    LOG_EVENT,
    LOG_UNIT,
    LOWEST_LOG_ALPHA,
    LOWEST_LOG_ALPHA_PM,
    PAST_THE_WALL,
    SAFE_LOG_ALPHA,
    Problem,
    refresh,
)
from vamlab.model.baselines import LOG_ALPHA, LOG_ALPHA_PM
from vamlab.progress import DONE, STOP

MOST_ALPHA_PROBES = 48
_HIGHEST_LOG_UNIT = 1e7  # beyond it, rounding would swamp the likelihood
_AT, _VALUE, _SLOPE = range(3)
# Plain True and False would each compile `evaluate` again, as literal types.
AFRESH: Any = np.False_
NEARBY: Any = np.True_


@kernel
def _at_alpha(problem: Problem, theta: Floats, log_alpha: float) -> tuple[float, float, float]:
    """The BP log-likelihood and its two derivatives in log alpha, alpha in the exposures' unit."""
    failures = problem.scalars[FAILURES]
    log_sum, mean, variance = renewals.forward(problem, theta, math.exp(min(log_alpha, 700.0)))
    return log_sum + failures * log_alpha, failures - mean, variance - mean


@kernel
def _climb_alpha(
    problem: Problem, theta: Floats, at: float, low: float, high: float
) -> tuple[float, float]:
    """Newton's method in log alpha, kept inside a shrinking bracket."""
    value, reached = -math.inf, at
    for _ in range(80):
        value, slope, curvature = _at_alpha(problem, theta, at)
        reached = at
        low, high = (at, high) if slope > 0 else (low, at)
        if not high - low > 1e-12:
            break
        # This EM step is exact when one outcome dominates; the variance makes it Newton's.
        mean = max(problem.scalars[FAILURES] - slope, 1e-300)
        step = math.log(problem.scalars[FAILURES] / mean) / max(-curvature / mean, 0.05)
        if abs(step) < 1e-5 and low <= at + step <= high:
            return value + slope * step / 2, at + step
        at = at + step if low < at + step < high else (low + high) / 2
    return value, reached


@kernel
def _ceiling(failures: float, left: Floats, right: Floats) -> float:
    """A bound on the log-likelihood between two probes: less n log alpha, it is convex in alpha."""
    width = right[_AT] - left[_AT]
    fall = (left[_VALUE] - right[_VALUE] + failures * width) / math.expm1(width)
    at = min(max(math.log(failures / max(fall, 1e-300)), 0.0), width)
    return left[_VALUE] + failures * at - fall * math.expm1(at) + 1e-9


@kernel
def _probe_alphas(problem: Problem, theta: Floats, first: float, last: float) -> int:
    """Branch and bound: split each interval that could hide the maximum, down to a mode's width."""
    probes, failures = problem.probes, problem.scalars[FAILURES]
    at, place, tallest = first, 0, -math.inf
    for count in range(1, len(probes) + 1):
        for index in range(count - 1, place, -1):
            for column in range(3):
                probes[index, column] = probes[index - 1, column]
        probes[place, _AT] = at
        probes[place, _VALUE], probes[place, _SLOPE], _ = _at_alpha(problem, theta, at)
        tallest = max(tallest, probes[place, _VALUE])
        at, place, hope = last, 1 if count == 1 else -1, tallest
        for index in range(1, count):
            left, right = probes[index - 1], probes[index]
            if (right[_AT] - left[_AT]) ** 2 * failures > 1:
                ceiling = _ceiling(failures, left, right)
                if ceiling > hope:
                    at, place, hope = (left[_AT] + right[_AT]) / 2, index, ceiling
        if place < 0:
            return count
    return len(probes)


@kernel
def _best_alpha(
    problem: Problem, theta: Floats, low: float, high: float, guess: float
) -> tuple[float, float]:
    """Maximise over log alpha; without a guess, look for each of the mixture's modes."""
    if high < problem.scalars[SAFE_LOG_ALPHA]:
        return -math.inf, high
    low = max(low, problem.scalars[SAFE_LOG_ALPHA])
    if low == high:
        return _at_alpha(problem, theta, low)[0], low
    failures = problem.scalars[FAILURES]
    never, always = renewals.extreme_exposures(problem, problem.segments[EXPOSURE])
    if min(never, always) < 1e-280:
        return -math.inf, 0.0
    first = min(max(math.log(failures / max(never, always)), low), high)
    last = min(max(math.log(failures / min(never, always)), low), high)
    low, high = max(low, first - 30), min(high, last + 30)
    if not math.isnan(guess):
        return _climb_alpha(problem, theta, min(max(guess, first), last), low, high)

    probes = problem.probes
    count = _probe_alphas(problem, theta, first, max(last, first + 1e-9))
    tallest = -math.inf
    for index in range(count):
        tallest = max(tallest, probes[index, _VALUE])
    best, best_at = -math.inf, first
    if probes[0, _SLOPE] <= 0:
        best, best_at = _climb_alpha(problem, theta, first, low, first)
    for index in range(count):
        left, right = probes[index], probes[min(index + 1, count - 1)]
        start, end = last, high
        if index < count - 1:
            if right[_SLOPE] > 0 or _ceiling(failures, left, right) < tallest:
                continue
            end = min(right[_AT], high)
            start = left[_AT] + (end - left[_AT]) * left[_SLOPE] / (left[_SLOPE] - right[_SLOPE])
        if left[_SLOPE] > 0:
            value, at = _climb_alpha(problem, theta, start, min(left[_AT], start), end)
            if value > best:
                best, best_at = value, at
    return best, best_at


@kernel
def evaluate(problem: Problem, theta: Floats, nearby: bool) -> float:
    """Return the log-likelihood, and write the best allowed alpha into theta.

    `nearby` says that theta's alpha is already close to the best one.
    """
    changed, scalars = refresh(problem, theta), problem.scalars
    if problem.variant and changed:
        joint.prepare(problem, theta)
    if not abs(scalars[LOG_UNIT]) < _HIGHEST_LOG_UNIT:
        return -math.inf
    if problem.variant:
        renewals.set_chances(problem, theta)
        return _with_infinities(joint.best_scales(problem, theta, nearby))
    if not (scalars[FEASIBLE] or scalars[PAST_THE_WALL]):
        return -math.inf
    failures, log_unit = scalars[FAILURES], scalars[LOG_UNIT]
    low, high = scalars[LOWEST_LOG_ALPHA] + log_unit, scalars[HIGHEST_LOG_ALPHA] + log_unit
    if len(problem.arrivals):
        renewals.set_chances(problem, theta)
        guess = theta[LOG_ALPHA] + log_unit if nearby else math.nan
        value, log_alpha = _best_alpha(problem, theta, low, high, guess)
    else:
        log_exposure = math.log(numerics.total(problem.segments[EXPOSURE]))
        log_alpha = low if low == high else min(max(math.log(failures) - log_exposure, low), high)
        value = failures * log_alpha - math.exp(log_alpha + log_exposure)
        value += numerics.total(problem.segments[LOG_EVENT])
    theta[LOG_ALPHA] = scalars[LOWEST_LOG_ALPHA] if low == high else log_alpha - log_unit
    return _with_infinities(value - failures * log_unit)


@kernel
def _with_infinities(value: float) -> float:
    """Turn sums of the stand-in for log 0 back into what they mean."""
    if value > 1e150:
        return math.inf
    return value if value > -1e139 else -math.inf


@kernel
def evaluate_each(problem: Problem, thetas: Floats, values: Floats, control: Floats) -> None:
    """Evaluate every row of `thetas`; a row whose alpha is NaN has it maximised."""
    for index in range(len(thetas)):
        if control[STOP]:
            return
        for scale, lowest in ((LOG_ALPHA, LOWEST_LOG_ALPHA), (LOG_ALPHA_PM, LOWEST_LOG_ALPHA_PM)):
            given = thetas[index, scale]
            problem.scalars[lowest] = -math.inf if math.isnan(given) else given
            problem.scalars[lowest + 1] = math.inf if math.isnan(given) else given
        values[index] = evaluate(problem, thetas[index], AFRESH)
        control[DONE] = index / len(thetas)
