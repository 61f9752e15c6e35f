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


def _counted(line: Timeline, hidden: Flags, branches: Records, rows: Ints) -> Records:
    """An interval that a BP maintenance splits is left out: its failures stay evenly spaced."""
    failure, before, last = line.counted.T
    splits = np.append(0, hidden.cumsum())
    # A maintenance at the very start of the interval comes after the cut, but before any of it.
    before = (
        np.searchsorted(
            line.system + 1j * line.time, line.system[before] + 1j * line.time[before], "right"
        )
        - 1
    )
    usable = (line.time[last] > line.time[before]) & (splits[last] == splits[before + 1])
    which = np.full(len(line.time), -1)
    which[failure[usable]] = np.flatnonzero(usable)
    places = np.flatnonzero(which[rows] >= 0)
    each, shift = which[rows[places]], _branches_of(branches, places)["shift"]
    counted = np.zeros(len(places), tables.COUNTED)
    counted["segment"], counted["width"] = places, line.time[last[each]] - line.time[before[each]]
    counted["first"], counted["stop"] = before[each] + 1 + shift, last[each] + 1 + shift
    return counted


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
    if len(line.counted):
        counted = _counted(line, hidden, branches, segment_rows)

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
