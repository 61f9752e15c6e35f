"""The likelihood when failures went unrecorded, and repairs make the age depend on them.

A system's age is then uncertain, and is held as weighted particles. `lattice.carry` takes them
through unrecorded time. In recorded time each follows the log exactly, and only its weight changes.
Where the age does not tell a PM's effect, `whole_states` moves the particles in both.
"""

import math

from vamlab.compiled import Floats, Record, elementwise_kernel, inlined_kernel, inner_kernel, kernel
from vamlab.engine import frailty, hazards, numerics, states, whole_states
from vamlab.engine.hazards import Formulas
from vamlab.engine.lattice import (
    CELLS_PER_STEP_BY_COHORT,
    Stretch,
    age_after,
    carry,
    share_followed,
)
from vamlab.engine.numerics import rows_as
from vamlab.engine.problem import Particles, Problem, Segments, Traced
from vamlab.engine.scales import place_scales
from vamlab.model.codes import BETA, FRAILTY, REPAIR, SHIFT

_NEGLIGIBLE, _OLDEST = -60.0, 1e100


@inlined_kernel
def _linear(problem: Problem, theta: Floats, row: int) -> float:
    total, first = 0.0, len(theta) - problem.covariates.shape[1]
    for column in range(problem.covariates.shape[1]):
        total += theta[first + column] * problem.covariates[row, column]
    return total


@inlined_kernel
def _log_speed(problem: Problem, row: int) -> float:
    return rows_as(Segments, problem.segments).log_speed[row]


@inner_kernel
def _note_speeds(problem: Problem) -> None:
    """Only PM changes the pace, so it is known on every row. Each system's state keeps its last.

    Whole states have their own, and this is then only a guide to the scale.
    """
    speeds, repair = rows_as(Segments, problem.segments).log_speed, problem.effects[REPAIR]
    for index, system in enumerate(problem.systems):
        state = problem.states[index]
        states.renew(state)
        for row in range(system.first_row, system.stop_row):
            speeds[row] = state[states.LOG_SPEED]
            if problem.rows[row].action > REPAIR and not (repair.renews or repair.hidden):
                states.maintain(state, state, problem.effects, problem.rows[row].action, 0.0)


@elementwise_kernel
def _fill_log_hazards(
    baseline: Formulas, theta: Floats, least: float, ages: Floats, out: Floats
) -> None:
    clock, shift = baseline.clock, theta[SHIFT]
    if not clock:
        for at in range(len(out)):
            out[at] = hazards.log_hazard(baseline, theta, max(ages[at], least))
        return
    constant, slope = hazards.log_hazard_line(clock, theta[BETA])
    for at in range(len(out)):
        out[at] = constant + slope * hazards.read_clock(clock, shift, max(ages[at], least))


@inner_kernel
def _normalise(table: Floats, count: int) -> tuple[int, float, float]:
    """Scale the weights to add up to 1, and drop the particles that cannot matter.

    Return how many are left, the logarithm of the sum, and the mean exposure so far.
    """
    it, top, total, lived, kept = rows_as(Particles, table), -math.inf, 0.0, 0.0, 0
    for at in range(count):
        top = max(top, it.log_weight[at])
    for at in range(count):
        if it.log_weight[at] > top + _NEGLIGIBLE or it.log_weight[at] == top:
            weight = math.exp(it.log_weight[at] - top)
            total, lived = total + weight, lived + weight * it.lived[at]
            it.age[kept], it.newest[kept] = it.age[at], it.newest[at]
            for row in range(whole_states.FIRST_ROW, len(table)):
                table[row, kept] = table[row, at]
            it.log_weight[kept], it.lived[kept], kept = it.log_weight[at], it.lived[at], kept + 1
    log_sum = top + math.log(total)
    for at in range(kept):
        it.log_weight[at] -= log_sum
    return kept, log_sum, lived / total


@inlined_kernel
def _live_recorded(
    problem: Problem, theta: Floats, row: int, log_factor: float, count: int
) -> tuple[int, float]:
    """Weigh the particles by a recorded row. Return their number, and the weight taken out."""
    it, here, taken = rows_as(Particles, problem.past.particles), problem.rows[row], 0.0
    work, tracing = it.work[:count], problem.status[0].tracing
    if not whole_states.are_kept(problem):
        gained = here.duration * math.exp(_log_speed(problem, row))
        for at in range(count):
            it.gained[at] = gained
        given = it.zeros, it.age, it.gained, work
        hazards.fill_integrals(problem.baseline, theta, -log_factor, *given)
        for at in range(count):
            it.age[at], it.newest[at] = it.age[at] + gained, it.newest[at] + gained
        log_factor += _log_speed(problem, row)
    elif not whole_states.grow_older(problem, theta, log_factor, here.duration, work):
        return 0, taken
    for at in range(count):
        it.log_weight[at] -= work[at]
        it.lived[at] += work[at]
    if tracing:
        count, taken, _ = _normalise(problem.past.particles, count)
    if here.failed or tracing:
        least = problem.status[0].least_age if here.tied else 0.0
        if whole_states.are_kept(problem):
            whole_states.fill_log_rates(problem, theta, least, work[:count])
        else:
            _fill_log_hazards(problem.baseline, theta, least, it.age, work[:count])
    if tracing:
        traced = rows_as(Traced, problem.past.traced)
        traced.surviving[row], traced.age[row], traced.rate[row] = taken, 0.0, 0.0
        for at in range(count):
            traced.age[row] += math.exp(it.log_weight[at]) * it.age[at]
            traced.rate[row] += math.exp(it.log_weight[at] + work[at] + log_factor)
    for at in range(count if here.failed else 0):
        it.log_weight[at] += work[at] + log_factor
    return count, taken


@inlined_kernel
def _maintain(problem: Problem, theta: Floats, row: int, count: int) -> tuple[int, float]:
    """Apply a row's action to every particle. Return their number, and the weight taken out."""
    action, must_renew = problem.rows[row].action, row == problem.status[0].must_renew
    it, effect, taken = rows_as(Particles, problem.past.particles), problem.effects[action], 0.0
    if whole_states.are_kept(problem):
        whole_states.maintain(problem, theta, action, numerics.whole(0), count)
    if effect.renews or effect.chance or must_renew:
        count, taken, lived = _normalise(problem.past.particles, count)
        count = 0 if effect.renews or must_renew else count
        for at in range(count):
            it.log_weight[at] += effect.log_stay
        it.age[count], it.newest[count], it.lived[count] = 0.0, 0.0, lived
        whole_states.renew(problem, count)
        it.log_weight[count], count = 0.0 if effect.renews else effect.log_chance, count + 1
    of_age = age_after(problem, action, 1.0, 0.0)
    of_newest = age_after(problem, action, 1.0, 1.0) - of_age
    for at in range(count):
        age = of_age * it.age[at] + of_newest * it.newest[at]
        it.age[at], it.newest[at] = numerics.clip(age, 0.0, _OLDEST), 0.0
    return count, taken


@inlined_kernel
def _live_unrecorded(
    problem: Problem, theta: Floats, system: Record, row: int, log_factor: float, count: int
) -> tuple[int, float, int]:
    """Live from `row` to the next cut. Return the count, the weight taken out, the last row."""
    last, duration = row, problem.rows[row].duration
    while problem.rows[last].continues:
        last += 1
        duration += problem.rows[last].duration
    count, taken, lived = _normalise(problem.past.particles, count)
    steps = max(math.ceil(duration / system.step), 1)
    stride = CELLS_PER_STEP_BY_COHORT if len(problem.past.lattice) > 1 else 1
    speed, followed = math.exp(_log_speed(problem, row)), share_followed(problem)
    step, log_factor = speed * duration / steps, log_factor + math.log(followed)
    spacing = (step if steps > 1 else speed * system.step) / stride
    stretch = Stretch(row, last, steps, stride, step, spacing, speed, followed, log_factor)
    if count and whole_states.are_kept(problem):
        count = whole_states.carry(problem, theta, stretch, count)
    elif count:
        count = carry(problem, theta, stretch, count)
    for at in range(count):
        rows_as(Particles, problem.past.particles).lived[at] = lived
    return count, taken, last


@inlined_kernel
def _copy_particles(source: Floats, target: Floats, count: int) -> None:
    for row in range(len(target) if len(target) < len(source) else len(source)):
        numerics.copy(source[row, :count], target[row])


@kernel
def given_multiplier(problem: Problem, theta: Floats, system: Record, log_z: float) -> float:
    """A system's log-likelihood. It notes the mean exposure, without z, and the particles left."""
    past, status, value = problem.past, problem.status[0], 0.0
    it = rows_as(Particles, past.particles)
    traced = rows_as(Traced, past.traced)
    row = system.first_row
    count = 1
    it.age[0] = it.newest[0] = it.log_weight[0] = it.lived[0] = 0.0
    whole_states.renew(problem, numerics.whole(0))
    if status.sharing and system.shares_past:
        row, count, value = system.first_recorded, status.saved, status.saved_value
        _copy_particles(past.saved, past.particles, count)
    while row < system.stop_row:
        if status.sharing and row == system.first_recorded and not system.shares_past:
            status.saved, status.saved_value = count, value
            _copy_particles(past.particles, past.saved, count)
        log_factor, first = problem.scales[0].log_factor + log_z + _linear(problem, theta, row), row
        if problem.rows[row].recorded:
            count, taken = _live_recorded(problem, theta, row, log_factor, count)
        else:
            count, taken, row = _live_unrecorded(problem, theta, system, row, log_factor, count)
        before, value = value, value + taken
        if count and problem.rows[row].action >= 0:
            count, taken = _maintain(problem, theta, row, count)
            value += taken
        if not count:
            status.saved, status.saved_value = 0, -math.inf
            return -math.inf
        if status.tracing:
            count, taken, _ = _normalise(past.particles, count)
            value += taken
            for each in range(first, row + 1):
                lost = traced.surviving[each] if problem.rows[each].recorded else 0.0
                traced.entering[each] = before
                traced.surviving[each] = before + lost
                traced.leaving[each] = value
        row += 1
    system.particles, taken, lived = _normalise(past.particles, count)
    system.exposure = lived * math.exp(-log_z)
    return value + taken if system.particles and value + taken < math.inf else -math.inf


@inner_kernel
def _centre_scale(problem: Problem, theta: Floats) -> None:
    """Take as usual the alpha that would be best if unrecorded failures had come evenly."""
    scale, gap, exposure = problem.scales[0], problem.systems[0].gap, 0.0
    unit = hazards.log_hazard(problem.baseline, theta, gap) + _linear(
        problem, theta, numerics.whole(0)
    )
    for system in problem.systems:
        age = newest = waited = 0.0
        gap = max(system.gap, system.step)
        for row in range(system.first_row, system.stop_row):
            here, speed = problem.rows[row], math.exp(_log_speed(problem, row))
            left, log_factor = here.duration, _linear(problem, theta, row) - unit
            if here.recorded:
                exposure += hazards.integral(problem.baseline, theta, log_factor, age, speed * left)
            while True:
                fails = not here.recorded and waited + left > gap
                duration = gap - waited if fails else left
                age, newest = age + speed * duration, newest + speed * duration
                left -= duration
                waited = 0.0 if fails or here.recorded else waited + duration
                action = REPAIR if fails else here.action
                if action >= 0:
                    age = (1 - problem.effects[action].chance) * age_after(
                        problem, action, age, newest
                    )
                    newest = 0.0
                if not fails:
                    break
    scale.centre = math.log(scale.count / exposure) - unit


@inner_kernel
def evaluate(problem: Problem, theta: Floats, nearby: bool) -> float:
    """Return the log-likelihood, and write alpha into theta."""
    states.load_effects(problem.effects, theta)
    _note_speeds(problem)
    if problem.scales[0].low < problem.scales[0].high:
        _centre_scale(problem, theta)
    place_scales(problem, theta)
    value = 0.0 if abs(problem.scales[0].log_factor) < 1e7 else -math.inf
    problem.status[0].sharing = not theta[FRAILTY]
    for system in problem.systems:
        value += frailty.of_system(problem, theta, system) if abs(value) < math.inf else 0.0
    problem.status[0].sharing = False
    return value
