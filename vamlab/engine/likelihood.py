"""The log-likelihood under planned PM, with alpha maximised within its allowed range."""

import math

from vamlab.compiled import Floats, Record, inlined_kernel, inner_kernel
from vamlab.engine import numerics, renewals
from vamlab.engine.numerics import clip, rows_as
from vamlab.engine.problem import Problem, Scores, Segments
from vamlab.engine.segments import is_usable, refresh
from vamlab.model.codes import LOG_ALPHA

MOST_ALPHA_PROBES = 48


@inner_kernel
def _at_alpha(problem: Problem, log_alpha: float) -> tuple[float, float, float]:
    """The BP log-likelihood and its two derivatives in log alpha, alpha in the exposures' unit."""
    failures, alpha = problem.scales[0].count, math.exp(min(log_alpha, 700.0))
    value, slope, curvature = failures * log_alpha, failures, 0.0
    for system in problem.systems:
        log_sum, mean, variance = renewals.forward(problem, system, alpha)
        value, slope, curvature = value + log_sum, slope - mean, curvature + variance - mean
    return value, slope, curvature


@inner_kernel
def _climb_alpha(problem: Problem, at: float, low: float, high: float) -> tuple[float, float]:
    """Newton's method in log alpha."""
    failures, value, reached = problem.scales[0].count, -math.inf, at
    for _ in range(80):
        (value, slope, curvature), reached = _at_alpha(problem, at), at
        # This EM step is exact when one outcome dominates; the variance makes it Newton's.
        mean = max(failures - slope, 1e-300)
        step = math.log(failures / mean) / max(-curvature / mean, 0.05)
        if abs(step) < 1e-5 and low <= at + step <= high:
            return value + slope * step / 2, at + step
        low, high, at = numerics.newton_step(low, high, at, at + step, slope > 0)
        if not high - low > 1e-12:
            break
    return value, reached


@inlined_kernel
def _ceiling(failures: float, left: Record, right: Record) -> float:
    """A bound on the log-likelihood between two probes: less n log alpha, it is convex in alpha."""
    width = right.at - left.at
    fall = (left.value - right.value + failures * width) / math.expm1(width)
    at = clip(math.log(failures / max(fall, 1e-300)), 0.0, width)
    return left.value + failures * at - fall * math.expm1(at) + 1e-9


@inlined_kernel
def _probe_alphas(problem: Problem, first: float, last: float) -> tuple[int, float]:
    """Branch and bound: split each interval that could hide the maximum, down to a mode's width.

    Return the number of probes, and the highest value among them.
    """
    probes, failures = problem.probes, problem.scales[0].count
    at, place, tallest = first, 0, -math.inf
    for count in range(1, len(probes) + 1):
        for index in range(count - 1, place, -1):
            probes[index] = probes[index - 1]
        probe = probes[place]
        probe.at, (probe.value, probe.slope, _) = at, _at_alpha(problem, at)
        tallest = max(tallest, probe.value)
        at, place, highest = last, 1 if count == 1 else -1, tallest
        for index in range(1, count):
            left, right = probes[index - 1], probes[index]
            if (right.at - left.at) ** 2 * failures > 1:
                ceiling = _ceiling(failures, left, right)
                if ceiling > highest:
                    at, place, highest = (left.at + right.at) / 2, index, ceiling
        if place < 0:
            return count, tallest
    return len(probes), tallest


@inner_kernel
def _best_alpha(problem: Problem, low: float, high: float, guess: float) -> tuple[float, float]:
    """Maximise over log alpha; without a guess, look for each of the mixture's modes."""
    scale, table = problem.scales[0], rows_as(Segments, problem.segments)
    if high < scale.safe:
        return -math.inf, high
    low, failures = max(low, scale.safe), scale.count
    if low == high:
        return _at_alpha(problem, low)[0], low
    exposure = rows_as(Scores, problem.scores).exposure
    never = numerics.dot(exposure, table.never_renewed)
    always = numerics.dot(exposure, table.always_renewed)
    if min(never, always) < 1e-280:
        return -math.inf, 0.0
    first = clip(math.log(failures / max(never, always)), low, high)
    last = clip(math.log(failures / min(never, always)), low, high)
    low, high = max(low, first - 30), min(high, last + 30)
    if not math.isnan(guess):
        return _climb_alpha(problem, clip(guess, first, last), low, high)

    probes, best, best_at = problem.probes, -math.inf, first
    count, tallest = _probe_alphas(problem, first, max(last, first + 1e-9))
    if probes[0].slope <= 0:
        best, best_at = _climb_alpha(problem, first, low, first)
    for index in range(count):
        left, right = probes[index], probes[min(index + 1, count - 1)]
        start, end = last, high
        if index < count - 1:
            if right.slope > 0 or _ceiling(failures, left, right) < tallest:
                continue
            end = min(right.at, high)
            start = left.at + (end - left.at) * left.slope / (left.slope - right.slope)
        if left.slope > 0:
            value, at = _climb_alpha(problem, start, min(left.at, start), end)
            if value > best:
                best, best_at = value, at
    return best, best_at


@inner_kernel
def evaluate(problem: Problem, theta: Floats, nearby: bool) -> float:
    """Return the log-likelihood, and write the best allowed alpha into theta.

    `nearby` says that theta's alpha is already close to the best one.
    """
    refresh(problem, theta)
    if not is_usable(problem):
        return -math.inf
    scale, scores = problem.scales[0], rows_as(Scores, problem.scores)
    low, high = scale.low + scale.log_unit, scale.high + scale.log_unit
    if len(problem.arrivals):
        guess = theta[LOG_ALPHA] + scale.log_unit if nearby else math.nan
        value, log_alpha = _best_alpha(problem, low, high, guess)
    else:
        log_exposure = math.log(numerics.total(scores.exposure))
        log_alpha = low if low == high else clip(math.log(scale.count) - log_exposure, low, high)
        value = scale.count * log_alpha - math.exp(log_alpha + log_exposure)
        value += numerics.total(scores.log_event)
    scale.log_factor = theta[LOG_ALPHA] = scale.low if low == high else log_alpha - scale.log_unit
    return value - scale.count * scale.log_unit
