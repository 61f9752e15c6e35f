"""Carrying the law of a system's age through a stretch in which failures went unrecorded.

The law is a set of particles. For the stretch it is spread on a lattice of ages whose spacing
divides the step of time, so that ageing is a shift. Failures fall at the middle of each step. The
error is of the second order in the step, and the result is smooth in the parameters.

Where an effect acts on the newest gap, mass is kept apart in cohorts by when that gap began.
Otherwise a BP repair that does not renew changes nothing, and only those that do are followed.
"""

import math
from typing import NamedTuple

from vamlab.compiled import Floats, Record, inlined_kernel, inner_kernel
from vamlab.engine import hazards, numerics, states
from vamlab.engine.numerics import rows_as
from vamlab.engine.problem import Cells, Particles, Problem, Traced
from vamlab.model.codes import REPAIR

_NEGLIGIBLE = 1e-11
# An effect that spares the old gaps never shrinks the blur of the lattice, so that must be finer.
CELLS_PER_STEP_BY_COHORT = 5


class Stretch(NamedTuple):
    """Rows lived as one, in `steps` of `step` in age, each a shift of `stride` cells."""

    first_row: int
    last_row: int
    steps: int
    stride: int
    step: float
    spacing: float
    speed: float
    followed: float  # the share of the failures that is followed
    log_factor: float  # multiplies the baseline, to give their intensity


class Repair(NamedTuple):
    """A repair renews with `chance`, or else leaves of_age * age + of_newest * the newest gap."""

    chance: float
    of_age: float
    of_newest: float


@inlined_kernel
def age_after(problem: Problem, action: int, age: float, newest: float) -> float:
    """The age that an action leaves, if it does not renew by chance."""
    state = numerics.on_stack(6)
    states.renew(state)
    states.renew(problem.states[-1])
    state[states.AGE], state[states.NEWEST], state[states.POOLED] = age, newest, age - newest
    states.maintain(state, problem.states[-1], problem.effects, action, 0.0)
    return max(state[states.AGE], 0.0)


@inlined_kernel
def share_followed(problem: Problem) -> float:
    """The share of the failures that can change anything."""
    repair = problem.effects[REPAIR]
    return max(repair.chance, 1e-30) if repair.hidden and len(problem.past.lattice) == 1 else 1.0


@inlined_kernel
def repair_of(problem: Problem) -> Repair:
    """What a failure that is followed does."""
    effect, action = problem.effects[REPAIR], numerics.whole(REPAIR)
    if effect.renews or (effect.hidden and len(problem.past.lattice) == 1):
        return Repair(1.0, 0.0, 0.0)
    whole = age_after(problem, action, 1.0, 0.0)
    return Repair(effect.chance, whole, age_after(problem, action, 1.0, 1.0) - whole)


@inlined_kernel
def _deposit(cells: Floats, band: Record, shift: int, position: float, mass: float) -> None:
    """Share mass among three cells by a quadratic spline, which keeps the mean and has no kink."""
    position = numerics.clip(position, 0.0, len(cells) - shift - 2.0)
    middle = max(int(position + 0.5), 1)
    off, at = position - middle, middle + shift
    below, above = (-off, 0.0) if off < -0.5 else ((0.5 - off) ** 2 / 2, (0.5 + off) ** 2 / 2)
    cells[at - 1] += mass * below
    cells[at] += mass * (1 - below - above)
    cells[at + 1] += mass * above
    band.low, band.high = min(band.low, at - 1), max(band.high, at + 2)


@inlined_kernel
def _open(band: Record, born: float) -> None:
    band.low, band.high, band.born = 1 << 60, 0, born


@inlined_kernel
def _fail(
    cells: Floats, band: Record, repair: Repair, at: float, newest: float, mass: float
) -> None:
    """Put failed mass where its repair leaves it. Ages are in cells."""
    position = repair.of_age * at + repair.of_newest * newest
    _deposit(cells, band, numerics.whole(0), position, mass * (1 - repair.chance))
    if repair.chance:
        cells[0], band.low = cells[0] + mass * repair.chance, 0


@inner_kernel
def _tabulate(problem: Problem, theta: Floats, stretch: Stretch, size: int) -> None:
    """For each cell, the chance of failing within the step, and within its second half."""
    cells, half = rows_as(Cells, problem.past.cells), stretch.step / 2
    for back, length, out in ((half, 2 * half, cells.fails), (0.0, half, cells.fails_again)):
        for cell in range(size):
            cells.start[cell], cells.gained[cell] = max(cell * stretch.spacing - back, 0.0), length
        given = cells.zeros, cells.start, cells.gained, out[:size]
        hazards.fill_integrals(problem.baseline, theta, -stretch.log_factor, *given)
        for cell in range(size):
            out[cell] = -numerics.expm1(-out[cell])


@inner_kernel
def _first_step(
    problem: Problem, theta: Floats, stretch: Stretch, repair: Repair, count: int
) -> int:
    """Live the first step from the particles' own ages. Return the number of cohorts."""
    past, spacing, half = problem.past, stretch.spacing, stretch.step / 2
    it, arrived = rows_as(Particles, past.particles), rows_as(Cells, past.cells).arrived
    for at in range(count):
        it.gained[at] = stretch.step
    given = it.zeros, it.age, it.gained, it.work[:count]
    hazards.fill_integrals(problem.baseline, theta, -stretch.log_factor, *given)
    cohorts = 0
    for at in range(count):
        if not at or (len(past.lattice) > 1 and it.newest[at] != it.newest[at - 1]):
            cohorts += 1
            _open(past.cohorts[cohorts - 1], -it.newest[at])
        mass, position = math.exp(it.log_weight[at]), (it.age[at] + half) / spacing
        failed = -mass * math.expm1(-it.work[at])
        _deposit(
            past.lattice[cohorts - 1],
            past.cohorts[cohorts - 1],
            stretch.steps * stretch.stride,
            position,
            mass - failed,
        )
        _fail(arrived, past.cohorts[-1], repair, position, (it.newest[at] + half) / spacing, failed)
    return cohorts


@inner_kernel
def _fail_band(problem: Problem, repair: Repair, failed: Floats, first: int, newest: float) -> None:
    """`_fail` for the cells from `first` on. A repair that moves all alike is a convolution."""
    arrived, band = rows_as(Cells, problem.past.cells).arrived, problem.past.cohorts[-1]
    if repair.chance == 1:
        _fail(arrived, band, repair, 0.0, 0.0, numerics.total(failed))
        return
    move = first + repair.of_newest * newest
    low = high = len(failed)
    if repair.of_age == 1 and not repair.chance and abs(move) < len(arrived):
        whole = math.floor(move + 0.5)
        low = min(max(1 - whole, 0), high)
        high = max(min(len(arrived) - 2 - whole, high), low)
        below, above = (0.5 - move + whole) ** 2 / 2, (0.5 + move - whole) ** 2 / 2
        for side, share in ((-1, below), (0, 1 - below - above), (1, above)):
            source, target = failed[low:high], arrived[low + whole + side :]
            for at in range(len(source)):
                target[at] += share * source[at]
        if low < high:
            band.low, band.high = min(band.low, low + whole - 1), max(band.high, high + whole + 1)
    for start, stop in ((0 * low, low), (high, len(failed))):
        for at in range(start, stop):
            _fail(arrived, band, repair, float(first + at), newest, failed[at])


@inlined_kernel
def _live_step(problem: Problem, repair: Repair, cohort: int, shift: int, newest: float) -> None:
    """Take a cohort's failures out of it, and trim its ends."""
    mass, band = problem.past.lattice[cohort], problem.past.cohorts[cohort]
    if band.low >= band.high:
        return
    cells, held = rows_as(Cells, problem.past.cells), mass[band.low : band.high]
    failed, chances = cells.start[: len(held)], cells.fails[band.low - shift :]
    for at in range(len(held)):
        failed[at] = held[at] * chances[at]
        held[at] -= failed[at]
    _fail_band(problem, repair, failed, band.low - shift, newest)
    while band.low < band.high and mass[band.low] < _NEGLIGIBLE:
        mass[band.low], band.low = 0.0, band.low + 1
    while band.low < band.high and mass[band.high - 1] < _NEGLIGIBLE:
        mass[band.high - 1], band.high = 0.0, band.high - 1


@inlined_kernel
def _settle_arrivals(problem: Problem, repair: Repair, cohort: int, shift: int) -> None:
    """Let repaired mass fail once more in the rest of the step, and add it all to a cohort."""
    past, cells = problem.past, rows_as(Cells, problem.past.cells)
    mass = past.lattice[cohort]
    band = past.cohorts[cohort]
    first = past.cohorts[-1]
    second = past.cohorts[-2]
    _open(second, 0.0)
    for cell in range(first.low, first.high):
        failed = cells.arrived[cell] * cells.fails_again[cell]
        cells.arrived[cell] -= failed
        _fail(cells.arrived_again, second, repair, float(cell), 0.0, failed)
    for arrived, source in ((cells.arrived, first), (cells.arrived_again, second)):
        for cell in range(source.low, min(source.high, len(mass) - shift)):
            mass[cell + shift] += arrived[cell]
            band.low, band.high = min(band.low, cell + shift), max(band.high, cell + shift + 1)
        for cell in range(source.low, source.high):
            arrived[cell] = 0.0
    _open(first, 0.0)


@inner_kernel
def _means(problem: Problem, stretch: Stretch, cohorts: int, step: int) -> tuple[float, float]:
    past, age, rate = problem.past, 0.0, 0.0
    for cohort in range(cohorts):
        for at in range(past.cohorts[cohort].low, past.cohorts[cohort].high):
            mass, cell = past.lattice[cohort, at], at - (stretch.steps - step) * stretch.stride
            age += mass * cell * stretch.spacing
            rate -= mass * math.log1p(-min(rows_as(Cells, past.cells).fails[cell], 1 - 1e-16))
    return age, rate


@inner_kernel
def note_means(problem: Problem, stretch: Stretch, step: int, age: float, rate: float) -> None:
    """Give the rows that end within a step the mean age and intensity at its middle."""
    traced, time = rows_as(Traced, problem.past.traced), 0.0
    for row in range(stretch.first_row, stretch.last_row + 1):
        time += problem.rows[row].duration * stretch.speed
        if time >= step * stretch.step:
            traced.age[row] = max(age + time - (step + 0.5) * stretch.step, 0.0)
            traced.rate[row] = rate * stretch.speed / (stretch.step * stretch.followed)


@inner_kernel
def carry(problem: Problem, theta: Floats, stretch: Stretch, count: int) -> int:
    """Move the particles, whose weights add up to 1, through a stretch. Return their new number.

    That is 0 if they outgrow their room, as they can when maintenance adds age.
    """
    past, steps, spacing = problem.past, stretch.steps, stretch.spacing
    it, repair, oldest = rows_as(Particles, past.particles), repair_of(problem), 0.0
    for at in range(count):
        oldest = max(oldest, it.age[at])
    room = past.cells.shape[1]
    # Each deposit can reach two cells further than the age that it stands for.
    adds_age = repair.of_age + max(repair.of_newest, 0.0) > 1
    reach = room if adds_age else oldest / spacing + (4 + stretch.stride) * steps + 4
    _tabulate(problem, theta, stretch, int(min(reach, room)))
    _open(past.cohorts[-1], 0.0)
    cohorts = _first_step(problem, theta, stretch, repair, count)
    for step in range(steps):
        shift, now = (steps - step) * stretch.stride, (step + 0.5) * stretch.step
        for cohort in range(cohorts if step else 0):
            _live_step(problem, repair, cohort, shift, (now - past.cohorts[cohort].born) / spacing)
        if len(past.lattice) > 1:
            _open(past.cohorts[cohorts], now)
            cohorts += 1
        _settle_arrivals(problem, repair, cohorts - 1, shift)
        if problem.status[0].tracing:
            note_means(problem, stretch, step, *_means(problem, stretch, cohorts, step))

    count, fits = 0, True
    for cohort in range(cohorts):
        mass, band = past.lattice[cohort], past.cohorts[cohort]
        for at in range(band.low, band.high):
            if mass[at] > _NEGLIGIBLE and count < len(it.age) - len(problem.rows):
                it.age[count] = (at - stretch.stride) * spacing + stretch.step / 2
                it.log_weight[count] = math.log(mass[at])
                it.newest[count], count = steps * stretch.step - band.born, count + 1
                fits &= mass[at] < 1e-6 or at < room - steps * stretch.stride - 4
            else:
                fits &= mass[at] < 1e-6
            mass[at] = 0.0
    return count if fits else 0
