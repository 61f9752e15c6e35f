"""Putting a `Problem` together from a layout and a timeline."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from vamlab.compiled import Flags, Floats, Ints, Records, address_of
from vamlab.engine import frailty, joint, likelihood, pasts, unrecorded
from vamlab.engine import problem as tables
from vamlab.engine.problem import Alerts, Decisions, Lowered, Problem, Risk, Scores, Segments
from vamlab.engine.processes import new_states, process_of
from vamlab.engine.timeline import Timeline, find_ties
from vamlab.model.codes import Timing
from vamlab.model.layout import Layout

FIRST_NODES = 7
_addresses: dict[Callable[..., float], int] = {}


@cache
def hermite_nodes(count: int) -> Records:
    """The quadrature over a system's multiplier."""
    return np.array(list(zip(*np.polynomial.hermite_e.hermegauss(count))), tables.NODE)


def plan_branches(line: Timeline, hidden: Flags, window: int) -> tuple[Records, Records, int]:
    """Return the systems, their branches, and the number of segments."""
    systems, origins = np.zeros(len(line.offsets) - 1, tables.SYSTEM), np.flatnonzero(hidden)
    branches = np.empty(len(systems) + len(origins), tables.BRANCH)
    count, size = tables.plan_branches(line.offsets, origins, window, systems, branches)
    systems["failures"] = np.add.reduceat(line.failed, line.offsets[:-1])
    systems["variance"], systems["multiplier"] = np.nan, 1.0
    return systems, branches[:count], size


def _table(names: Any, size: int) -> Floats:
    return np.zeros((len(names._fields), size))


def _branches_of(branches: Records, segments: Ints) -> Records:
    return branches[(branches["first_row"] + branches["shift"]).searchsorted(segments, "right") - 1]


def _ties(line: Timeline, tied: Flags, branches: Records, rows: Ints) -> Records:
    places = np.flatnonzero(tied[rows])
    ties, origins = np.zeros(len(places), tables.TIE), _branches_of(branches, places)["origin"]
    ties["segment"] = places
    ties["optional"] = (origins >= 0) & (line.time[origins] == line.time[rows[places]])
    return ties


def _counted(
    line: Timeline, hidden: Flags, branches: Records, rows: Ints
) -> tuple[Records, Records]:
    """An interval that several BP maintenances split is left out: its failures stay as placed."""
    failure, before, last = line.counted.T
    so_far, keys = np.append(0, hidden.cumsum()), line.system + 1j * line.time
    # A maintenance at the very start of the interval comes after the cut, but before any of it.
    before = keys.searchsorted(keys[before], "right") - 1
    width, inside = line.time[last] - line.time[before], so_far[last] - so_far[before + 1]

    def on_each_branch(own_rows: Ints, chosen: Ints, kind: Any) -> tuple[Records, Ints]:
        which = np.full(len(line.time), -1)
        which[own_rows] = chosen
        places = np.flatnonzero(which[rows] >= 0)
        table, each = np.zeros(len(places), kind), which[rows[places]]
        branch = _branches_of(branches, places)
        table["segment"], table["width"] = places, width[each]
        table["first"] = before[each] + 1 + branch["shift"]
        table["stop"] = np.minimum(last[each] + 1, branch["stop_row"]) + branch["shift"]
        return table, each

    usable = np.flatnonzero((width > 0) & (inside < 2))
    counted, each = on_each_branch(failure[usable], usable, tables.COUNTED)
    counted["width"] *= inside[each] == 0
    split = usable[inside[usable] == 1]
    maintained = np.flatnonzero(hidden)[so_far[before[split] + 1]]
    splits, each = on_each_branch(maintained, split, tables.SPLIT)
    at, shifts = rows[splits["segment"]], np.zeros(len(line.time) + 1, np.int64)
    shifts[branches["origin"]] = branches["shift"]
    splits["count"] = np.bincount(maintained)[at]
    splits["new_first"], splits["new_stop"] = at + 1 + shifts[at], last[each] + 1 + shifts[at]
    return counted, splits


def _with_kernels(problem: Problem, layout: Layout, is_late: bool) -> Problem:
    """Choose the likelihood, which is compiled if this is its first use."""
    evaluate, conditional = joint.evaluate if layout.timing else likelihood.evaluate, None
    if is_late:
        evaluate, conditional = unrecorded.evaluate, unrecorded.given_multiplier
    elif layout.model.frailty and layout.hidden:
        evaluate, conditional = frailty.by_quadrature, frailty.given_multiplier
    elif layout.model.frailty:
        evaluate = frailty.in_closed_form
    if evaluate not in _addresses:
        if conditional:
            given = problem, layout.blank, problem.systems[0], 0.0
            _addresses[conditional] = address_of(conditional, *given)
        _addresses[evaluate] = address_of(evaluate, problem, layout.blank, True)
    return problem._replace(
        evaluate=_addresses[evaluate], conditional=_addresses[conditional] if conditional else 0
    )


def assemble(
    layout: Layout, line: Timeline, hidden: Flags, window: int, fineness: float | None
) -> tuple[Problem, Ints]:
    """Return the problem and each segment's row. Only a late record has a `fineness`."""
    systems, branches, size = plan_branches(line, hidden, window)
    segments, segment_rows = _table(Segments, size), np.empty(size, np.int64)
    tables.mark_segments(branches, hidden, segments, segment_rows)
    rows = np.zeros(len(line.time), tables.ROW)
    rows["duration"], rows["action"], rows["failed"] = line.duration, line.action, line.failed
    arrivals = np.zeros(len(rows) * layout.sums_branches, tables.ARRIVAL)
    if layout.sums_branches:
        arrivals["gathers"], arrivals["gathers"][line.offsets[1:] - 1] = hidden, True

    scales, status = np.zeros(2, tables.SCALE), np.zeros(1, tables.STATUS)
    scales["count"][0] = systems["failures"].sum()
    status["feasible"] = True
    status["must_renew"] = -1
    status["bins"] = pasts.bins_at(fineness or 0)
    failure, pm = _table(Risk, size), _table(Risk, size * bool(layout.timing))
    failure[0], failure[1] = line.observed[segment_rows], line.failed[segment_rows]
    extra = _table(Lowered, size * layout.on_intensity)
    if layout.timing:
        extra = _table(Decisions if layout.timing == Timing.INSPECTIONS else Alerts, size)
        pm[0], pm[1] = line.pm_observed[segment_rows], line.is_pm[segment_rows]
        scales["count"][1], extra[1] = np.count_nonzero(line.is_pm), line.horizon[segment_rows]
    ties, counted = np.zeros(0, tables.TIE), np.zeros(0, tables.COUNTED)
    if found := find_ties(layout, line):
        status["least_age"], rows["tied"] = found.least_age, found.tied
        ties = _ties(line, found.tied, branches, segment_rows)
    splits = np.zeros(0, tables.SPLIT)
    if len(line.counted):
        counted, splits = _counted(line, hidden, branches, segment_rows)

    process = process_of(layout, layout.blank)
    problem = Problem(
        evaluate=0,
        conditional=0,
        baseline=process.baseline,
        timing=int(layout.timing),
        effects=process.effects,
        rows=rows,
        covariates=line.covariates,
        systems=systems,
        branches=branches,
        ties=ties,
        counted=counted,
        splits=splits,
        nodes=hermite_nodes(FIRST_NODES),
        segments=segments,
        failure=failure,
        pm=pm,
        extra=extra,
        scores=_table(Scores, size) if extra.size else failure[-2:],
        arrivals=arrivals,
        probes=np.empty(likelihood.MOST_ALPHA_PROBES, tables.PROBE),
        states=new_states(layout, len(branches) + 1),
        pm_theta=layout.blank.copy(),
        computed_for=np.full(len(layout.blank), np.nan),
        scales=scales,
        status=status,
        past=pasts.plan_past(layout, line, rows, systems, fineness) if fineness else pasts.NO_PAST,
    )
    return _with_kernels(problem, layout, bool(fineness)), segment_rows
