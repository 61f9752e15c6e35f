"""Simulating cycles between preventive maintenances, to cost them.

Costs use the integrated intensity in place of the count of failures: it has the same mean and far
less noise. A renewal only ends a cycle, so one history serves every level of a policy.
"""

import math
from typing import NamedTuple

from vamlab.compiled import Floats, Records, inlined_kernel, inner_kernel, kernel
from vamlab.engine import lives, numerics, states, streams
from vamlab.engine.states import Process, exposure_over, time_to_intensity


class Conditions(NamedTuple):
    """What a cycle runs under. Give floats where floats are asked for, or it compiles again."""

    true: float  # gamma . x at the start
    most_failures: float  # with 0, failures are not simulated
    by_time: bool = True  # are the levels ages, or intensities?
    seen: float = 0.0  # gamma . x at the start, as the planner believes it
    # A gamma-process covariate has a step; the planner expects gamma x to gain `seen_rise` on each.
    step: float = 0.0
    jump_scale: float = 0.0
    seen_rise: float = 0.0
    mean_path: bool = False
    first_inspection: float = math.inf
    inspection_period: float = math.inf


class Totals(NamedTuple):
    """Sums over cycles, for each level."""

    length: Floats
    exposure: Floats
    inspections: Floats
    cut_short: Floats


# Most increments of a gamma process over short steps are far below this, and are skipped.
_LOG_SMALLEST_JUMP = math.log(1e-6)


@inner_kernel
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


@inner_kernel
def _next_jump(key: int, shape: float, mean_path: bool) -> tuple[float, float]:
    """The number of steps to the next increment that matters, and its size."""
    if mean_path:
        return 1.0, shape
    # Gamma(shape) is Gamma(shape + 1) times U ** (1 / shape); the second factor says which to skip.
    log_skip = shape * _LOG_SMALLEST_JUMP
    steps = 1 + math.floor(streams.exponential(key, 0) / -log_skip)
    factor = (1 + math.expm1(log_skip) * streams.uniform(key, 1)) ** (1 / shape)
    return steps, factor * _gamma_draw(streams.substream(key, 2), shape + 1)


@inlined_kernel
def _time_to_level(
    process: Process,
    state: Floats,
    given: Conditions,
    seen: float,
    now: float,
    within: float,
    level: float,
) -> float:
    """How long until a level is reached. `seen` is the planner's gamma . x at time 0."""
    rise, step = given.seen_rise, given.step
    if given.by_time:
        return level - now
    if not rise:
        return time_to_intensity(process, state, seen, level)
    low, high = math.floor(now / step), math.floor((now + within) / step)
    if states.intensity_after(process, state, seen + rise * high, within) < level:
        return math.inf
    while low < high:
        middle = (low + high) // 2
        wait = time_to_intensity(process, state, seen + rise * middle, level)
        low, high = (low, middle) if now + wait < (middle + 1) * step else (middle + 1, high)
    return max(time_to_intensity(process, state, seen + rise * low, level), low * step - now)


@kernel
def run_cycles(
    process: Process,
    given: Conditions,
    paths: Floats,
    levels: Floats,
    starts: Floats,
    cycles: int,
    key: int,
    state: Floats,
    room: Records,
    totals: Totals,
) -> None:
    """Add to `totals` what each cycle has come to when it first reaches each level.

    Each cycle draws a row (shape per step, starting gamma x) of `paths`, and starts new or from a
    row of `starts`.
    """
    life = room[0]
    for cycle in range(cycles):
        cycle_key = streams.substream(key, cycle)
        failure_key, jump_key = streams.substream(cycle_key, 0), streams.substream(cycle_key, 1)
        lives.begin(life, given.true, failure_key, failure_key)
        states.renew(state)
        if len(starts):
            numerics.copy(starts[cycle % len(starts)], state)
        seen, inspection, shape, jump_step, jump = given.seen, given.first_inspection, 0.0, 0.0, 0.0
        if given.step:
            path = paths[int(streams.uniform(cycle_key, 2) * len(paths))]
            shape, life.linear = path[0], life.linear + path[1]
            jump_step, jump = _next_jump(streams.substream(jump_key, 0), shape, given.mean_path)
        level = jumps = inspections = 0

        while True:
            jump_time = jump_step * given.step if given.step else math.inf
            stop = min(jump_time, inspection)
            wait = lives.time_to_failure(process, state, life) if given.most_failures else math.inf
            duration, fails = min(wait, stop - life.now), wait < stop - life.now
            spent = life.failures > given.most_failures or jumps > 1_000_000
            while level < len(levels):
                reach = _time_to_level(
                    process, state, given, seen, life.now, duration, levels[level]
                )
                cut = spent or reach == duration == math.inf
                if reach > duration and not cut:
                    break
                reach = 0.0 if cut else reach
                totals.length[level] += life.now + reach
                totals.exposure[level] += life.exposure + exposure_over(
                    process, state, life.linear, reach
                )
                totals.inspections[level] += inspections
                totals.cut_short[level] += cut
                level += 1
            if level == len(levels):
                break

            lives.advance(process, state, life, duration, fails)
            if fails:
                lives.repair(process, state, life)
            elif stop == jump_time:
                life.now = stop
                life.linear += given.jump_scale * jump
                jumps += 1
                steps, jump = _next_jump(streams.substream(jump_key, jumps), shape, given.mean_path)
                jump_step += steps
            else:
                life.now, seen = stop, life.linear - given.seen_rise * math.floor(stop / given.step)
                inspection, inspections = inspection + given.inspection_period, inspections + 1


@kernel
def run_periods(
    process: Process,
    given: Conditions,
    action: int,
    period: float,
    opening: float,
    runs: int,
    key: int,
    state: Floats,
    room: Records,
    exposures: Floats,
) -> None:
    """Add to `exposures` that of each successive period of new systems, when no PM renews.

    Its second column gets that of the first `opening` of each period.
    """
    life = room[0]
    for run in range(runs):
        states.renew(state)
        for index in range(len(exposures)):
            # A stream per period keeps the draws aligned between one period length and another.
            period_key = streams.substream(streams.substream(key, run), index)
            lives.begin(life, given.true, period_key, period_key)
            for column, stop in ((1, opening), (0, period)):
                while life.now < stop:
                    wait = (
                        lives.time_to_failure(process, state, life)
                        if given.most_failures
                        else math.inf
                    )
                    fails = wait < stop - life.now
                    lives.advance(process, state, life, min(wait, stop - life.now), fails)
                    if not fails:
                        break
                    lives.repair(process, state, life)
                    if life.failures >= given.most_failures:
                        exposures[index, 0] = exposures[index, 1] = math.inf
                        return
                exposures[index, column] += life.exposure
            states.apply_action(process, state, action)
