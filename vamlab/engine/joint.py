"""The joint likelihood of failures and PMs, for models in which PM is random.

The PM terms are folded into the segments' exposures and events, so the BP passes apply unchanged.
They are not linear in alpha, so the scales are maximised numerically.
"""

import math

from vamlab.compiled import Floats, kernel
from vamlab.engine import numerics, renewals
from vamlab.engine import segments as seg
from vamlab.engine.segments import Problem
from vamlab.engine.variants import (
    INDEPENDENT,
    INSPECTIONS,
    LANGSETH_LINDQVIST,
    PM_ACTION,
    PROPORTIONAL,
    alert_terms,
    chance_of_no_pm,
)
from vamlab.model import baselines, effects
from vamlab.model.baselines import BETA, BETA_PM, LOG_ALPHA, LOG_ALPHA_PM, SHIFT, WEIBULL, Q
from vamlab.model.effects import AGE, SPEED, P, slot

# Rows of `extra`. The first three come from the timeline; the PLAIN rows are the segments' own.
IS_PM, PM_OBSERVED, HORIZON, PLAIN_EXPOSURE, PLAIN_RATE, PM_BASE_RATE = range(6)
# Integrals of the baseline, in the unit PM_LOG_UNIT. For a risk: over the segment, and before it.
# At an inspection: until the next one, without a PM, with one, and if it renews.
OVER, BEFORE, RENEWED = range(6, 9)
FAILURE_EXPOSURE, LOG_PM_RATE = range(9, 11)
EXTRA_ROWS = 11
_STEP = 1e-3
_CAP = math.exp(seg.LOG_CAP)
_HIGHEST_LOG_SCALE = 345.0  # times the cap, still a float


@kernel
def _pm_baseline(problem: Problem, theta: Floats) -> tuple[int, float, float]:
    if problem.variant == INDEPENDENT:
        return WEIBULL, theta[BETA_PM], 0.0
    return problem.family, theta[BETA], theta[SHIFT]


@kernel
def _integral(
    problem: Problem, theta: Floats, log_factor: float, start: float, gained: float
) -> float:
    family, beta, shift = _pm_baseline(problem, theta)
    return min(baselines.integral(family, beta, shift, log_factor, start, gained), _CAP)


@kernel
def _look_ahead(problem: Problem, theta: Floats) -> None:
    state, after, rules, extra = problem.state, problem.spare_state, problem.rules, problem.extra
    for branch in problem.branches:
        effects.renew(state)
        for row in range(branch[seg.FIRST_ROW], branch[seg.STOP_ROW]):
            index = row + branch[seg.FIRST_SEGMENT] - branch[seg.FIRST_ROW]
            effects.grow_older(state, rules, problem.duration[row])
            horizon = extra[HORIZON, index]
            if horizon > 0:
                factor = problem.segments[seg.LINEAR, index] - problem.scalars[seg.PM_LOG_UNIT]
                for cell in range(len(state)):
                    after[cell] = state[cell]
                effects.maintain(after, rules, theta, PM_ACTION, 0.0)
                extra[OVER, index] = _integral(
                    problem, theta, factor, state[AGE], state[SPEED] * horizon
                )
                extra[BEFORE, index] = _integral(
                    problem, theta, factor, after[AGE], after[SPEED] * horizon
                )
                extra[RENEWED, index] = _integral(problem, theta, factor, 0.0, horizon)
            if problem.action[row] >= 0:
                effects.maintain(state, rules, theta, problem.action[row], 0.0)


@kernel
def prepare(problem: Problem, theta: Floats) -> None:
    """After the segments have been scored again, redo what depends on neither scale nor q."""
    segments, extra, scalars = problem.segments, problem.extra, problem.scalars
    family, beta, shift = _pm_baseline(problem, theta)
    constant, slope = baselines.log_hazard_line(family, beta)
    unit = -1e100
    for index in range(segments.shape[1]):
        extra[PLAIN_EXPOSURE, index] = segments[seg.EXPOSURE, index]
        extra[PLAIN_RATE, index] = segments[seg.LOG_RATE, index]
        clock = baselines.clock(family, shift, segments[seg.END_AGE, index])
        linear = segments[seg.LINEAR, index]
        extra[PM_BASE_RATE, index] = (
            constant + slope * clock + segments[seg.LOG_SPEED, index] + linear
        )
        if extra[PM_OBSERVED, index]:
            unit = max(unit, beta * clock + linear)
    modest = beta * baselines.clock(family, shift, seg.modest_age(problem, extra[PM_OBSERVED]))
    modest = modest + scalars[seg.TOP_LINEAR] if beta > 0 else unit
    unit, scalars[seg.SAFE_LOG_ALPHA_PM] = seg.choose_unit(unit, modest)
    scalars[seg.PLAIN_LOG_UNIT], scalars[seg.PM_LOG_UNIT] = scalars[seg.LOG_UNIT], unit
    highest = seg.highest_log_rate(family, unit)
    for index in range(segments.shape[1]):
        extra[PM_BASE_RATE, index] = min(extra[PM_BASE_RATE, index], highest)
    if problem.variant == INSPECTIONS:
        _look_ahead(problem, theta)
        return
    for index in range(segments.shape[1]):
        start, factor = segments[seg.START_AGE, index], segments[seg.LINEAR, index] - unit
        over = _integral(problem, theta, factor, start, segments[seg.GAINED, index])
        extra[OVER, index] = extra[PM_OBSERVED, index] * over
        if problem.variant == LANGSETH_LINDQVIST:
            extra[BEFORE, index] = _integral(problem, theta, factor, 0.0, start)


@kernel
def _at_scales(problem: Problem, theta: Floats, log_alpha: float, log_alpha_pm: float) -> float:
    """Fill the segments in absolute terms, and return the log-likelihood."""
    segments = problem.segments
    extra = problem.extra
    scalars = problem.scalars
    variant = problem.variant
    q = theta[Q]
    log_failure, log_pm = log_alpha, log_alpha_pm if variant == INDEPENDENT else log_alpha
    # Outside these ranges the exposures that matter have been capped, or have underflowed.
    if not (
        scalars[seg.SAFE_LOG_ALPHA]
        <= log_failure + scalars[seg.PLAIN_LOG_UNIT]
        < _HIGHEST_LOG_SCALE
        and scalars[seg.SAFE_LOG_ALPHA_PM] <= log_pm + scalars[seg.PM_LOG_UNIT] < _HIGHEST_LOG_SCALE
    ):
        return -math.inf
    latent_scale = math.exp(log_pm + scalars[seg.PM_LOG_UNIT])
    if variant in (PROPORTIONAL, LANGSETH_LINDQVIST):
        log_failure, log_pm = log_failure + numerics.log(1 - q), log_pm + numerics.log(q)
    failure_scale = math.exp(log_failure + scalars[seg.PLAIN_LOG_UNIT])
    pm_scale = math.exp(log_pm + scalars[seg.PM_LOG_UNIT])
    reached = log_s = 0.0
    for index in range(segments.shape[1]):
        rate, pm_rate = log_failure + extra[PLAIN_RATE, index], log_pm + extra[PM_BASE_RATE, index]
        exposure = total = failure_scale * extra[PLAIN_EXPOSURE, index]
        event = 0.0
        if variant == LANGSETH_LINDQVIST:
            before, total = latent_scale * extra[BEFORE, index], latent_scale * extra[OVER, index]
            # A segment often starts where the previous one ended.
            if abs(before - reached) > 1e-14 * before:
                log_s = math.log(alert_terms(q, before)[1]) if before else 0.0
            reached, log_start = before + total, log_s
            e, s = alert_terms(q, reached)
            log_s = math.log(s)
            exposure *= (math.exp(-log_start) + 1 / s) / 2
            total = total + log_start - log_s
            rate = rate - log_s
            pm_rate = pm_rate + math.log(e) - log_s
        elif variant != INSPECTIONS:
            total += pm_scale * extra[OVER, index]
        elif extra[HORIZON, index]:
            p = theta[slot(PM_ACTION, P)]
            with_pm = -(1 - p) * math.expm1(-pm_scale * extra[BEFORE, index]) - p * math.expm1(
                -pm_scale * extra[RENEWED, index]
            )
            skipped = chance_of_no_pm(q, with_pm, -math.expm1(-pm_scale * extra[OVER, index]))
            event = numerics.log(1 - skipped if extra[IS_PM, index] else skipped)
        if variant != INSPECTIONS and extra[IS_PM, index]:
            event = pm_rate
        segments[seg.EXPOSURE, index], segments[seg.LOG_RATE, index] = total, rate - log_alpha
        segments[seg.LOG_EVENT, index] = rate if segments[seg.FAILED, index] else event
        extra[FAILURE_EXPOSURE, index], extra[LOG_PM_RATE, index] = exposure, pm_rate
    scalars[seg.LOG_UNIT] = -log_alpha
    return renewals.forward(problem, theta, 1.0)[0]


@kernel
def _first_guess(problem: Problem, renewed: float) -> tuple[float, float]:
    """The scales that suit a share `renewed` of renewals, on a logarithmic scale of exposure."""
    scalars, extra = problem.scalars, problem.extra
    never, always = renewals.extreme_exposures(problem, extra[PLAIN_EXPOSURE])
    shared = problem.variant in (PROPORTIONAL, LANGSETH_LINDQVIST)
    count = scalars[seg.FAILURES] + scalars[seg.PMS] * shared
    log_alpha = (
        math.log(count / never) + renewed * math.log(never / always) - scalars[seg.PLAIN_LOG_UNIT]
    )
    if problem.variant != INDEPENDENT:
        return log_alpha, 0.0
    never, always = renewals.extreme_exposures(problem, extra[OVER])
    return log_alpha, math.log(scalars[seg.PMS] / never) + renewed * math.log(
        never / always
    ) - scalars[seg.PM_LOG_UNIT]


@kernel
def _allowed(scalars: Floats, a: float, b: float) -> tuple[float, float]:
    a = min(max(a, scalars[seg.LOWEST_LOG_ALPHA]), scalars[seg.HIGHEST_LOG_ALPHA])
    return a, min(max(b, scalars[seg.LOWEST_LOG_ALPHA_PM]), scalars[seg.HIGHEST_LOG_ALPHA_PM])


@kernel
def _newton_step(
    problem: Problem, theta: Floats, a: float, b: float, value: float
) -> tuple[float, float]:
    scalars, h = problem.scalars, _STEP
    slope_a = slope_b = cross = right = up = 0.0
    bend_a = bend_b = 1.0
    if scalars[seg.LOWEST_LOG_ALPHA] < scalars[seg.HIGHEST_LOG_ALPHA]:
        right, left = _at_scales(problem, theta, a + h, b), _at_scales(problem, theta, a - h, b)
        slope_a, bend_a = (right - left) / (2 * h), abs(2 * value - right - left) / h**2 + 1e-3
    if scalars[seg.LOWEST_LOG_ALPHA_PM] < scalars[seg.HIGHEST_LOG_ALPHA_PM]:
        up, down = _at_scales(problem, theta, a, b + h), _at_scales(problem, theta, a, b - h)
        slope_b, bend_b = (up - down) / (2 * h), abs(2 * value - up - down) / h**2 + 1e-3
    if (
        slope_a
        and slope_b
        and _allowed(scalars, a + slope_a, b + slope_b) == (a + slope_a, b + slope_b)
    ):
        cross = (right + up - value - _at_scales(problem, theta, a + h, b + h)) / h**2
        cross = cross if cross**2 < 0.98 * bend_a * bend_b else 0.0
    determinant = bend_a * bend_b - cross**2
    step_a = (bend_b * slope_a - cross * slope_b) / determinant
    step_b = (bend_a * slope_b - cross * slope_a) / determinant
    shrink = max(abs(step_a), abs(step_b), 1.0)
    return step_a / shrink, step_b / shrink


@kernel
def best_scales(problem: Problem, theta: Floats, nearby: bool) -> float:
    """Maximise over alpha and alpha_pm within their ranges, and write them into theta."""
    scalars = problem.scalars
    a, b = _allowed(scalars, theta[LOG_ALPHA], theta[LOG_ALPHA_PM])
    held = _allowed(scalars, -math.inf, -math.inf) == _allowed(scalars, math.inf, math.inf)
    value = _at_scales(problem, theta, a, b) if nearby or held else -math.inf
    for probe in range(0 if nearby or held else 4):
        trial = _first_guess(problem, 1 - probe / 3)
        trial = _allowed(scalars, trial[0], trial[1])
        reached = _at_scales(problem, theta, trial[0], trial[1])
        if reached > value or probe == 0:
            value, (a, b) = reached, trial
    for _ in range(0 if held else 60):
        if not abs(value) < 1e100:
            break
        step_a, step_b = _newton_step(problem, theta, a, b, value)
        while True:
            trial = _allowed(scalars, a + step_a, b + step_b)
            reached = _at_scales(problem, theta, trial[0], trial[1])
            moved = abs(trial[0] - a) + abs(trial[1] - b)
            if reached >= value or not moved > 1e-4:
                break
            step_a, step_b = step_a / 3, step_b / 3
        value, (a, b) = reached, trial
        if not moved > 1e-4:
            break
    theta[LOG_ALPHA], theta[LOG_ALPHA_PM] = a, b
    return value
