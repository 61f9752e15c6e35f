"""A late record's particles when a PM reads or changes more than the age and the newest gap.

Each particle then has a whole state, in the rows that follow those of `Particles`. In each step
of unrecorded time it splits in two. What survives is followed exactly. What fails is gathered, by
the age it will soon reach, into a few new particles, each with the mean state of its members.
"""

import math

from vamlab.compiled import Floats, inlined_kernel, inner_kernel
from vamlab.engine import lattice, numerics, states
from vamlab.engine.lattice import Repair, Stretch
from vamlab.engine.numerics import rows_as
from vamlab.engine.problem import Particles, Problem
from vamlab.engine.states import AGE, HEAD, LOG_SPEED, NEWEST, OFFSET, SPEED, Process
from vamlab.model.codes import LOG_ALPHA, REPAIR

FIRST_ROW = len(Particles._fields)
_NEGLIGIBLE = 1e-10


@inlined_kernel
def are_kept(problem: Problem) -> bool:
    """Whether this problem's particles have whole states."""
    return len(problem.past.particles) > FIRST_ROW


@inner_kernel
def _exposure(process: Process, state: Floats, linear: float, duration: float) -> float:
    """NaN if ARI takes the intensity below 0. A mean of states can start just below, and rise."""
    if state[OFFSET] > 0:
        at_end = states.intensity_after(process, state, linear, duration)
        if at_end < min(states.intensity_after(process, state, linear, 0.0), 0.0):
            return math.nan
    amount = states.exposure_over(process, state, linear, duration)
    return numerics.clip(amount, 0.0, 1e150) if amount == amount else 1e150


@inner_kernel
def renew(problem: Problem, at: int) -> None:
    """Make a particle new."""
    if are_kept(problem):
        states.renew(problem.past.particles[FIRST_ROW:, at])


@inner_kernel
def maintain(problem: Problem, theta: Floats, action: int, first: int, stop: int) -> None:
    """Apply an action to some particles, as the outcome that does not renew by chance."""
    process = Process(problem.baseline, theta, problem.effects)
    for at in range(first, stop):
        states.apply_action(process, problem.past.particles[FIRST_ROW:, at], action)


@inner_kernel
def grow_older(
    problem: Problem, theta: Floats, log_factor: float, duration: float, out: Floats
) -> bool:
    """Let time pass without failure, and write each exposure. Return whether that is possible."""
    process, total = Process(problem.baseline, theta, problem.effects), 0.0
    for at in range(len(out)):
        state = problem.past.particles[FIRST_ROW:, at]
        out[at] = _exposure(process, state, log_factor - theta[LOG_ALPHA], duration)
        states.grow_older(state, duration)
        rows_as(Particles, problem.past.particles).age[at], total = state[AGE], total + out[at]
    return total >= 0


@inner_kernel
def fill_log_rates(problem: Problem, theta: Floats, least_age: float, out: Floats) -> None:
    """Each particle's log intensity, without alpha."""
    process = Process(problem.baseline, theta, problem.effects)
    for at in range(len(out)):
        state = problem.past.particles[FIRST_ROW:, at]
        wait = max(least_age - state[AGE], 0.0) / state[SPEED]
        rate = states.intensity_after(process, state, 0.0, wait)
        out[at] = math.log(max(rate, 0.0)) - theta[LOG_ALPHA]


@inner_kernel
def _place(keys: Floats, masses: Floats, bins: int) -> None:
    """Turn each key into a place between the first bin and the last, which moves smoothly."""
    mass = mean = square = 0.0
    for at, key in enumerate(keys):
        mass += masses[at]
        mean += masses[at] * key
        square += masses[at] * key**2
    mean /= max(mass, 1e-300)
    variance = max(square / max(mass, 1e-300) - mean * mean, 0.0) + 1e-8
    for at, key in enumerate(keys):
        place = (bins - 1) * (
            0.5 + 0.5 * (key - mean) / math.sqrt((key - mean) ** 2 + 4 * variance)
        )
        above = place % 1
        keys[at] = numerics.clip(place - above + above**2 * (3 - 2 * above), 0.0, bins - 1.0)


@inner_kernel
def _gather(problem: Problem, repair: Repair, first: int, stop: int, ages: int) -> int:
    """Share the failed mass in `work` among new particles from `stop` on. Return their number.

    They differ in the age they will soon reach, and in the gaps that a PM will still reach.
    """
    table, gap = problem.past.particles, problem.systems[0].gap
    it, gaps = rows_as(Particles, table), FIRST_ROW + HEAD + len(problem.effects)
    reaches = max(ages // 2, 2) if len(table) > gaps else 1
    for at in range(first, stop):
        state = table[FIRST_ROW:, at]
        soon = repair.of_age * state[AGE] + repair.of_newest * state[NEWEST] + state[SPEED] * gap
        it.gained[at], it.newest[at] = math.log(max(soon, 1e-300)), state[NEWEST] / gap
        for row in range(gaps, len(table) - 1):
            it.newest[at] += table[row, at] / gap
    _place(it.gained[first:stop], it.work[first:stop], ages)
    _place(it.newest[first:stop], it.work[first:stop], reaches)
    bins = ages * reaches
    for at in range(stop, stop + bins):
        it.weight[at] = 0.0
        for row in range(FIRST_ROW, len(table)):
            table[row, at] = 0.0
    for at in range(first, stop):
        for age in range(int(it.gained[at]), min(int(it.gained[at]) + 2, ages)):
            for reach in range(int(it.newest[at]), min(int(it.newest[at]) + 2, reaches)):
                share = (1 - abs(it.gained[at] - age)) * (1 - abs(it.newest[at] - reach))
                to = stop + age * reaches + reach
                it.weight[to] += share * it.work[at]
                for row in range(FIRST_ROW, len(table)):
                    table[row, to] += share * it.work[at] * table[row, at]
    for at in range(stop, stop + bins):
        state = table[FIRST_ROW:, at]
        for cell in range(len(state)):
            state[cell] /= it.weight[at]
        if not it.weight[at] > 1e-200:
            states.renew(state)
        state[LOG_SPEED] = math.log(state[SPEED])
    return bins


@inner_kernel
def _fail(problem: Problem, theta: Floats, repair: Repair, first: int, stop: int, bins: int) -> int:
    """Turn the exposures in `work` into failures, and repair those. Return the new count."""
    it, mass = rows_as(Particles, problem.past.particles), 0.0
    for at in range(first, stop):
        it.work[at] = -it.weight[at] * math.expm1(-it.work[at])
        it.weight[at], mass = it.weight[at] - it.work[at], mass + it.work[at]
    if repair.chance < 1:
        bins = _gather(problem, repair, first, stop, bins)
        maintain(problem, theta, numerics.whole(REPAIR), stop, stop + bins)
        for at in range(stop, stop + bins):
            it.weight[at] *= 1 - repair.chance
        stop += bins
    renew(problem, stop)
    it.weight[stop] = mass * repair.chance
    return stop + 1


@inner_kernel
def _finish_step(problem: Problem, duration: float, count: int) -> int:
    """Let the particles age, and drop those that cannot matter."""
    table, kept = problem.past.particles, 0
    weights = rows_as(Particles, table).weight
    for at in range(count):
        if weights[at] > _NEGLIGIBLE:
            states.grow_older(table[FIRST_ROW:, at], duration)
            for row in range(FIRST_ROW, len(table)):
                table[row, kept] = table[row, at]
            weights[kept], kept = weights[at], kept + 1
    return kept


@inner_kernel
def carry(problem: Problem, theta: Floats, stretch: Stretch, count: int) -> int:
    """As `lattice.carry`. Failures fall at the middle of each step, and there can be two."""
    it, repair = rows_as(Particles, problem.past.particles), lattice.repair_of(problem)
    process, bins = Process(problem.baseline, theta, problem.effects), problem.status[0].bins
    half, linear = stretch.step / stretch.speed / 2, stretch.log_factor - theta[LOG_ALPHA]
    for at in range(count):
        it.weight[at] = math.exp(it.log_weight[at])
    for step in range(stretch.steps):
        age = rate = 0.0
        for at in range(count):
            state = problem.past.particles[FIRST_ROW:, at]
            it.work[at] = _exposure(process, state, linear, 2 * half)
            states.grow_older(state, half)
            age, rate = age + it.weight[at] * state[AGE], rate + it.weight[at] * it.work[at]
        if math.isnan(rate) or count + bins * bins + len(problem.rows) + 2 > len(it.age):
            return 0
        if problem.status[0].tracing:
            lattice.note_means(problem, stretch, step, age, rate)
        repaired = _fail(problem, theta, repair, numerics.whole(0), count, bins)
        for at in range(count, repaired):
            it.work[at] = max(
                0.0, _exposure(process, problem.past.particles[FIRST_ROW:, at], linear, half)
            )
        count = _finish_step(
            problem, half, _fail(problem, theta, repair, count, repaired, bins // 2)
        )
    for at in range(count):
        it.log_weight[at] = math.log(it.weight[at])
    return count
