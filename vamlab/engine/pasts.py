"""What a late record's likelihood needs beforehand: the length of its steps, and room."""

from __future__ import annotations

import numpy as np

from vamlab.compiled import Records
from vamlab.engine.lattice import CELLS_PER_STEP_BY_COHORT
from vamlab.engine.problem import COHORT, Cells, Particles, Past, Problem, Traced
from vamlab.engine.processes import new_states
from vamlab.engine.timeline import Timeline
from vamlab.model.effects import WHOLE_LIFE
from vamlab.model.layout import Layout

_FEWEST_STEPS_PER_GAP, _MOST_STEPS_PER_GAP = 6, 20
_ROUGH_STEPS_PER_GAP = 3, 4
_AFFORDABLE_STEPS = 1500  # over all the distinct pasts
_MOST_STEPS, _MOST_DEAR_STEPS = 20_000, 400  # in one system
_MOST_PARTICLES = 200_000
_BINS = 8


def _room(particles: int, cells: int, rows: int, cohorts: int, state: int = 0) -> Past:
    size = len(Particles._fields) + state
    return Past(
        particles=np.zeros((size, particles)),
        saved=np.zeros((size if state else Particles._fields.index("gained"), particles)),
        cells=np.zeros((len(Cells._fields), cells)),
        traced=np.zeros((len(Traced._fields), rows)),
        lattice=np.zeros((cohorts, cells)),
        cohorts=np.zeros(cohorts + 2, COHORT),
    )


NO_PAST = _room(0, 0, 0, 0)


def is_late(layout: Layout, line: Timeline) -> bool:
    """Whether unrecorded failures have left the age uncertain."""
    depends_on_them = layout.effects[0].acts and not (layout.timing or line.is_imputed)
    return depends_on_them and bool(line.duration[~line.observed].any())


def _needs_whole_states(layout: Layout) -> bool:
    """Whether a PM reads more than the age and the newest gap, or leaves the pace uncertain."""
    repair, *pms = layout.effects
    pace_is_known = not (repair.renews or layout.hidden)
    return not all(
        it.acts_on_age_alone or (pace_is_known and it.parameters == ("ratio",)) for it in pms
    )


def _mark_rows(line: Timeline, rows: Records, systems: Records) -> None:
    """Say which rows are recorded, which run on into the next, and which pasts repeat."""
    unrecorded, last = ~line.observed & (line.duration > 0), line.offsets[1:] - 1
    # A row of no length between two unrecorded ones must not cut them apart.
    idle = ~line.observed & (line.action < 0)
    continues = idle & np.roll(~line.observed & ~line.failed, -1)
    continues &= (line.covariates == np.roll(line.covariates, -1, axis=0)).all(axis=1)
    continues[last] = False
    rows["recorded"], rows["continues"] = ~unrecorded, continues
    previous = None
    for system in systems:
        span = slice(system["first_row"], system["stop_row"])
        opens = np.append(line.observed[span] | line.failed[span], True).argmax()
        own = slice(span.start, span.start + opens)
        past = (
            [it[own].tobytes() for it in (line.duration, line.action, line.covariates)],
            system["gap"],
        )
        system["first_recorded"], system["shares_past"] = own.stop, past == previous
        previous = past if own.stop < span.stop else None


def bins_at(fineness: float) -> int:
    """Into how many particles the whole states that fail in a step are gathered."""
    return max(round(_BINS * fineness), 4)


def plan_past(
    layout: Layout, line: Timeline, rows: Records, systems: Records, fineness: float
) -> Past:
    """Choose each step from the data alone, so that the likelihood is one fixed function."""
    first = line.offsets[:-1]
    watched, unseen = (
        np.add.reduceat(line.duration * it, first) for it in (line.observed, ~line.observed)
    )
    systems["gap"] = gap = (watched.sum() or unseen.sum()) / max(line.failed.sum(), 1)
    if (
        layout.model.frailty or layout.model.covariates
    ):  # a system that fails often needs short steps
        systems["gap"] = np.minimum((watched + gap) / (systems["failures"] + 1), gap)
    _mark_rows(line, rows, systems)
    by_cohort = any(0 < effect.memory < WHOLE_LIFE for effect in layout.effects)
    is_whole = _needs_whole_states(layout)
    is_dear = by_cohort or is_whole
    gaps = (unseen / systems["gap"])[~systems["shares_past"]].sum() * (10 if is_dear else 1)
    per_gap = np.clip(_AFFORDABLE_STEPS / gaps, _FEWEST_STEPS_PER_GAP, _MOST_STEPS_PER_GAP)
    most = _MOST_DEAR_STEPS if is_dear else _MOST_STEPS
    # The oldest age that a stretch can start from or reach, maintenance that adds age apart.
    ends = np.where(line.observed, -np.inf, line.time)
    oldest = (
        np.maximum.reduceat(ends, first).clip(line.time[first]) - (line.time - line.duration)[first]
    )
    step = np.maximum(systems["gap"] / per_gap, np.maximum(unseen / most, oldest / (4 * most)))
    if fineness < 1:
        fineness = np.clip(fineness * per_gap, *_ROUGH_STEPS_PER_GAP) / per_gap
    systems["step"] = step = step / fineness

    cuts = np.add.reduceat(~line.observed & ~rows["continues"], first)
    steps = int((unseen / step + cuts).max()) + 2
    if is_whole:
        particles = min((bins_at(max(fineness, 1)) ** 2 + 2) * (steps + 1), _MOST_PARTICLES)
        state = new_states(layout, 0).shape[1]
        # A second cohort tells `lattice.repair_of` that a repair which fails still ends a gap.
        return _room(particles + 2 * len(rows), 0, len(rows), 1 + by_cohort, state)
    size = (int((3 * oldest / step).max()) + 3 * steps + 16) * (
        CELLS_PER_STEP_BY_COHORT if by_cohort else 1
    )
    cohorts = steps + int(np.diff(line.offsets).max()) if by_cohort else 1
    particles = min(size * cohorts, max(_MOST_PARTICLES, size)) + len(rows) + 1
    return _room(particles, size, len(rows), cohorts)


def cost_of(layout: Layout, line: Timeline, problem: Problem) -> int:
    """Roughly, the nanoseconds that one evaluation takes."""
    systems, frailty = problem.systems, bool(layout.model.frailty)
    steps = np.add.reduceat(line.duration * ~line.observed, line.offsets[:-1]) / systems["step"]
    each = (steps[frailty | ~systems["shares_past"]].sum() + len(line.time)) * 400
    method = 90 if _needs_whole_states(layout) else 30 if len(problem.past.lattice) > 1 else 1
    return int(each * method * (9 if frailty else 1))
