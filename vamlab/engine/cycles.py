"""The compiled simulation of cycles between preventive maintenances.

Costs use the integrated intensity in place of the count of failures: it has the same mean and far
less noise. A renewal only ends a cycle, so one history serves every level of a policy.
"""

import math

from vamlab.compiled import Floats, Ints, kernel
from vamlab.engine import streams
from vamlab.engine.random_pm import maintain_at_random
from vamlab.engine.states import (
    apply_action,
    exposure_over,
    intensity_after,
    time_to_exposure,
    time_to_intensity,
)
from vamlab.engine.timeline import FAILURE
from vamlab.model import effects

# Cells of `world`. TRUE and SEEN are gamma . x at the start: as it is, and as the planner believes.
# A gamma-process covariate has a STEP; the planner expects SEEN_RISE of gamma x from each one.
TRUE, SEEN, STEP, JUMP_SCALE, SEEN_RISE, MEAN_PATH = range(6)
FIRST_INSPECTION, INSPECTION_PERIOD, MOST_FAILURES, BY_TIME = range(6, 10)
WORLD_SIZE = 10
# Columns of the sums.
LENGTH, EXPOSURE, INSPECTIONS, CUT_SHORT = range(4)

# Most increments of a gamma process over short steps are far below this, and are skipped.
_LOG_SMALLEST_JUMP = math.log(1e-6)


@kernel
def _gamma_draw(key: int, shape: float) -> float:
    """Marsaglia and Tsang's method, for shape >= 1."""
    centre = shape - 1 / 3
    for attempt in range(0, 3000, 3):
        radius = math.sqrt(2 * streams.exponential(key, attempt))
        normal = radius * math.cos(2 * math.pi * streams.uniform(key, attempt + 1))
        cube = (1 + normal / math.sqrt(9 * centre)) ** 3
        bound = normal**2 / 2 + centre * (1 - cube + math.log(max(cube, 1e-300)))
        if cube > 0 and -streams.exponential(key, attempt + 2) < bound:
            return centre * cube
    return centre


@kernel
def _next_jump(key: int, shape: float, mean_path: float) -> tuple[float, float]:
    """The number of steps to the next increment that matters, and its size."""
    if mean_path:
        return 1.0, shape
    # Gamma(shape) is Gamma(shape + 1) times U ** (1 / shape); the second factor says which to skip.
    log_skip = shape * _LOG_SMALLEST_JUMP
    steps = 1 + math.floor(streams.exponential(key, 0) / -log_skip)
    factor = (1 + math.expm1(log_skip) * streams.uniform(key, 1)) ** (1 / shape)
    return steps, factor * _gamma_draw(streams.substream(key, 2), shape + 1)


@kernel
def _time_to_level(
    family: int,
    theta: Floats,
    state: Floats,
    world: Floats,
    seen: float,
    now: float,
    within: float,
    level: float,
) -> float:
    """How long until the planner's intensity reaches `level`. `seen` is its gamma . x at time 0."""
    rise, step = world[SEEN_RISE], world[STEP]
    if not rise:
        return time_to_intensity(family, theta, state, seen, level)
    low, high = math.floor(now / step), math.floor((now + within) / step)
    if intensity_after(family, theta, state, seen + rise * high, within) < level:
        return math.inf
    while low < high:
        middle = (low + high) // 2
        wait = time_to_intensity(family, theta, state, seen + rise * middle, level)
        low, high = (low, middle) if now + wait < (middle + 1) * step else (middle + 1, high)
    return max(time_to_intensity(family, theta, state, seen + rise * low, level), low * step - now)


@kernel
def _repair(family: int, rules: Ints, theta: Floats, state: Floats, key: int, count: int) -> None:
    maintain_at_random(family, rules, theta, state, FAILURE, streams.uniform(key, 2 * count - 1))


@kernel
def run_cycles(
    family: int,
    rules: Ints,
    theta: Floats,
    world: Floats,
    effects_of_cycle: Floats,
    levels: Floats,
    states: Floats,
    cycles: int,
    key: int,
    state: Floats,
    sums: Floats,
) -> None:
    """Add to `sums` what each cycle has come to when it first reaches each level.

    Each cycle draws a row (shape per step, starting gamma x) of `effects_of_cycle`, and starts new
    or from a row of `states`.
    """
    for cycle in range(cycles):
        cycle_key = streams.substream(key, cycle)
        failure_key, jump_key = streams.substream(cycle_key, 0), streams.substream(cycle_key, 1)
        effects.renew(state)
        for cell in range(len(state) if len(states) else 0):
            state[cell] = states[cycle % len(states), cell]
        true, seen, shape = world[TRUE], world[SEEN], 0.0
        jump_step, jump = math.inf, 0.0
        if world[STEP]:
            drawn = effects_of_cycle[int(streams.uniform(cycle_key, 2) * len(effects_of_cycle))]
            shape, true = drawn[0], true + drawn[1]
            jump_step, jump = _next_jump(streams.substream(jump_key, 0), shape, world[MEAN_PATH])
        inspection, budget = world[FIRST_INSPECTION], streams.exponential(failure_key, 0)
        now = exposure = 0.0
        level = failures = jumps = inspections = 0

        while level < len(levels):
            jump_time = jump_step * world[STEP] if world[STEP] else math.inf
            stop = min(jump_time, inspection)
            duration, failed = stop - now, False
            if world[MOST_FAILURES]:
                wait = time_to_exposure(family, theta, state, true, budget)
                duration, failed = min(wait, duration), wait < duration
            spent = failures > world[MOST_FAILURES] or jumps > 1_000_000
            while level < len(levels):
                reach = levels[level] - now
                if not world[BY_TIME]:
                    reach = _time_to_level(
                        family, theta, state, world, seen, now, duration, levels[level]
                    )
                cut = spent or reach == duration == math.inf
                if reach > duration and not cut:
                    break
                reach = 0.0 if cut else reach
                sums[level, LENGTH] += now + reach
                sums[level, EXPOSURE] += exposure + exposure_over(family, theta, state, true, reach)
                sums[level, INSPECTIONS] += inspections
                sums[level, CUT_SHORT] += cut
                level += 1
            if level == len(levels):
                break

            amount = budget if failed else exposure_over(family, theta, state, true, duration)
            effects.grow_older(state, rules, duration)
            now, exposure = now + duration if failed else stop, exposure + amount
            budget = max(budget - amount, 1e-300)
            if failed:
                failures += 1
                _repair(family, rules, theta, state, failure_key, failures)
                budget = streams.exponential(failure_key, 2 * failures)
            elif stop == jump_time:
                true, jumps = true + world[JUMP_SCALE] * jump, jumps + 1
                steps, jump = _next_jump(
                    streams.substream(jump_key, jumps), shape, world[MEAN_PATH]
                )
                jump_step += steps
            else:
                seen = true - world[SEEN_RISE] * math.floor(now / world[STEP])
                inspection, inspections = inspection + world[INSPECTION_PERIOD], inspections + 1


@kernel
def run_periods(
    family: int,
    rules: Ints,
    theta: Floats,
    world: Floats,
    action: int,
    period: float,
    opening: float,
    runs: int,
    key: int,
    state: Floats,
    exposures: Floats,
) -> None:
    """Add to `exposures` that of each successive period of new systems, when no PM renews.

    Its second column gets that of the first `opening` of each period.
    """
    for run in range(runs):
        effects.renew(state)
        for index in range(len(exposures)):
            # A stream per period keeps the draws aligned between one period length and another.
            period_key = streams.substream(streams.substream(key, run), index)
            now, failures = 0.0, 0
            while True:
                wait = budget = math.inf
                if world[MOST_FAILURES]:
                    budget = streams.exponential(period_key, 2 * failures)
                    wait = time_to_exposure(family, theta, state, world[TRUE], budget)
                failed = wait < period - now
                if not failed:
                    wait = period - now
                    budget = exposure_over(family, theta, state, world[TRUE], wait)
                exposures[index, 0] += budget
                if now + wait <= opening:
                    exposures[index, 1] += budget
                elif now < opening:
                    early = exposure_over(family, theta, state, world[TRUE], opening - now)
                    exposures[index, 1] += early
                effects.grow_older(state, rules, wait)
                if not failed:
                    break
                now, failures = now + wait, failures + 1
                if failures >= world[MOST_FAILURES]:
                    exposures[index, 0] = exposures[index, 1] = math.inf
                    return
                _repair(family, rules, theta, state, period_key, failures)
            apply_action(family, rules, theta, state, action)
