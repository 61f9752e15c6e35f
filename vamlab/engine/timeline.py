"""Events cut into the rows that the engine walks."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vamlab.compiled import Flags, Floats, Ints
from vamlab.data.events import CM, INSPECTION, PM, Events
from vamlab.model.codes import FIRST_PM, NO_ACTION, REPAIR
from vamlab.model.layout import Layout

_NONE = np.zeros(0)
_SETTLING = 20  # the cycles of PM, or of failure, after which a system is taken to be steady


class Timeline(NamedTuple):
    """Each row ends a stretch of time over which nothing happens, then applies its action."""

    offsets: Ints  # each system's first row
    time: Floats
    duration: Floats
    action: Ints
    failed: Flags
    observed: Flags
    covariates: Floats  # their values over the stretch
    position: Ints  # the row of each event, then of each probe
    system: Ints
    # For each failure known only to lie in an interval: its row, and the rows that end at each end.
    counted: Ints = np.zeros((0, 3), np.int64)
    is_imputed: bool = False  # whether repairs stand in for the unrecorded failures
    # The rest is for random PM.
    is_pm: Flags = _NONE
    pm_observed: Flags = _NONE
    horizon: Floats = _NONE  # at an inspection, the time to the next
    twin: int = 0  # with separate effects, how much further on a row's twin for the PM risk is


class Ties(NamedTuple):
    """The events that can fall at virtual age 0, and the age at which to read their hazard."""

    tied: Flags
    least_age: float


def find_ties(layout: Layout, line: Timeline) -> Ties | None:
    """Rounded dates leave some events no time since the system was new or last maintained.

    They count as half as young as the youngest other failure, so that no such row decides a fit.
    """
    at_risk = line.failed | line.is_pm if layout.model.pm_risk else line.failed
    if line.duration[at_risk].all():
        return None
    resets = np.roll(np.array([it.acts for it in layout.effects] + [False])[line.action], 1)
    resets[line.offsets[:-1]] = True
    first = np.maximum.accumulate(np.where(resets, np.arange(len(resets)), 0))
    since = line.time - (line.time - line.duration)[first]
    # A wait from a supposed event, before the record, says nothing of how dates were rounded.
    waits = since[line.failed & (since > 0) & line.observed[first]]
    least = (waits if len(waits) else line.duration[line.duration > 0]).min(initial=np.inf)
    tied = at_risk & ((since == 0) | (since < 1e-4 * least) & ~line.observed[first])
    return Ties(tied, least / 2 if least < np.inf else 1.0) if tied.any() else None


def actions_of(layout: Layout, events: Events) -> Ints:
    """Return the action of each event."""
    rows, pm = events.rows, layout.model.pm
    action = np.where(rows.type == CM, REPAIR, NO_ACTION)
    if events.n_pms:
        is_pm = rows.type == PM
        if isinstance(pm, Mapping):
            by_kind = [layout.actions.index(kind) if kind in pm else 0 for kind in events.kinds]
            action[is_pm] = np.array(by_kind)[rows.kind[is_pm]]
        else:
            action[is_pm] = FIRST_PM
    return action


class LeadIn(NamedTuple):
    """A past that settles systems of unknown age: when it begins for each, and its PMs."""

    begins: Floats
    system: Ints
    time: Floats
    action: int


def lead_in(layout: Layout, events: Events, stretch: float = 1.0) -> LeadIn:
    """Each system's usual rhythm of PM, counted back from its first recorded one."""
    size, action = len(events.systems), actions_of(layout, events)
    if not events.origin_unknown:
        return LeadIn(np.zeros(size), np.zeros(0, np.int64), _NONE, NO_ACTION)
    is_pm, period = action > REPAIR, np.full(size, np.inf)
    if events.pm_rhythm is not None and layout.actions[1:]:
        period = events.pm_rhythm
    gap, regular = events.ends.sum() / max(events.n_failures, 1), np.isfinite(period)
    period = np.where(regular, period, gap)
    # Whichever erases the past sooner may be the one that does nothing, so each gets some turns.
    cycle = np.maximum(np.minimum(period, gap), np.maximum(period, gap) / 3)
    length = stretch * _SETTLING * (cycle if layout.effects[0].acts else period)
    first = period / 2
    first[events.rows.system[is_pm][::-1]] = events.rows.time[is_pm][::-1]
    # The PM before the first recorded one fell outside the record.
    first = np.minimum(first, period * (1 - 1e-9))
    counts = np.where(
        regular, np.minimum(np.ceil(length / period), 50 * stretch * _SETTLING), 0
    ).astype(int)
    system = np.repeat(np.arange(size), counts)
    back = np.arange(len(system)) - np.repeat(counts.cumsum() - counts, counts) + 1
    time = first[system] - back * period[system]
    usual = int(np.bincount(action[is_pm]).argmax()) if is_pm.any() else FIRST_PM
    return LeadIn(np.where(regular, first - (counts + 1) * period, -length), system, time, usual)


def counts_exactly(layout: Layout) -> bool:
    """Whether the time of a failure changes nothing later, so that only counts need be known."""
    return not (layout.effects[0].acts or layout.on_intensity or layout.timing)


def scattered(events: Events) -> Events:
    """The same rows, with counted failures at fixed, random times within their intervals.

    To anything that reads the gaps, even spacing would look like wear and perfect repairs.
    """
    if (intervals := events.failure_intervals) is None:
        return events
    rows, failed = events.rows, events.rows.type == CM
    # No failure passes another kind of row, which keeps the rows in order.
    others = np.append(-1, np.append((rows.system + 1j * rows.time)[~failed], len(events.systems)))
    place, system = np.cumsum(~failed)[failed], rows.system[failed]
    before, after = others[place], others[place + 1]
    low = np.maximum(intervals[:, 0], np.where(before.real == system, before.imag, 0))
    high = np.minimum(intervals[:, 1], np.where(after.real == system, after.imag, np.inf))
    drawn, time = high - np.random.default_rng(0).random(len(low)) * (high - low), rows.time.copy()
    time[failed] = drawn[np.lexsort((drawn, system))]
    return replace(events, rows=rows._replace(time=time), details=None)


def as_modelled(layout: Layout, events: Events) -> Events:
    """The events at the times at which the likelihood takes them."""
    return events if counts_exactly(layout) else scattered(events)


def _scored_by_interval(layout: Layout, events: Events) -> tuple[Ints, Floats]:
    """The rows and intervals of the failures that count at the mean intensity over an interval.

    Where repairs act, these are the ones with a PM in theirs: to guess the side would hide wear.
    """
    if (intervals := events.failure_intervals) is None or layout.on_intensity or layout.timing:
        return np.zeros(0, np.int64), _NONE
    rows = events.rows
    failures, pms = np.flatnonzero(rows.type == CM), (rows.system + 1j * rows.time)[rows.type == PM]
    low, high = (rows.system[failures, None] + 1j * intervals).T
    chosen = (pms.searchsorted(high) > pms.searchsorted(low, "right")) | counts_exactly(layout)
    return failures[chosen], intervals[chosen]


def build_timeline(
    layout: Layout, events: Events, probes: Floats | None = None, stretch: float = 1.0
) -> Timeline:
    """Cut the events at covariate steps, and at `probes`: times of the first system to look at.

    `stretch` lengthens the lead-in of systems whose origin is unknown.
    """
    failures, intervals = _scored_by_interval(layout, events)
    events = as_modelled(layout, events)
    system, time = events.rows.system, events.rows.time
    action, offsets = actions_of(layout, events), events.offsets
    position, counted = np.arange(len(time)), np.zeros((0, 3), np.int64)
    names, table = layout.model.covariates, events.covariate_table
    stepping, past = bool(names) and bool(table.time.any()), lead_in(layout, events, stretch)
    looked_up = time

    if stepping or probes is not None or events.origin_unknown or len(failures):
        probes, horizon = _NONE if probes is None else probes, events.ends.copy()
        horizon[0] = probes.max(initial=horizon[0])
        steps = np.flatnonzero(stepping & (table.time > 0) & (table.time <= horizon[table.system]))
        bounds = np.repeat(system[failures], 2) + 1j * intervals.ravel()
        cuts, which = np.unique(bounds, return_inverse=True)
        opened = np.arange(len(horizon) * events.origin_unknown)
        # Each part's systems, times, action, and rank at equal times: a step comes first, then a
        # probe, which so sees the left limit of events.
        parts: list[tuple[Any, ...]] = [
            (system, time, action, 2),
            (0, probes, NO_ACTION, 1),
            (cuts.real.astype(np.int64), cuts.imag, NO_ACTION, 1),
            (table.system[steps], table.time[steps], NO_ACTION, 0),
            (past.system, past.time, past.action, 1),
            (opened, 0.0 * opened, NO_ACTION, 1),
        ]
        known = len(time) + len(probes)
        system, time, action, rank = map(
            np.concatenate, zip(*(np.broadcast_arrays(*it) for it in parts))
        )
        order = np.lexsort((rank, time, system))
        places = np.argsort(order)
        position = places[:known]
        counted = np.column_stack([places[failures], places[known + which].reshape(-1, 2)])
        system, time, action = system[order], time[order], action[order]
        offsets = system.searchsorted(np.arange(len(offsets)))
        looked_up = np.where(rank[order] == 0, np.nextafter(time, 0), time.clip(0))

    duration = time.copy()
    duration[1:] -= time[:-1]
    duration[offsets[:-1]] = time[offsets[:-1]] - past.begins
    covariates = np.ascontiguousarray(table.at(names, system, looked_up))
    observed = events.is_recorded(system, time)
    rows = np.array(time), duration, action, action == REPAIR, observed, covariates
    line = Timeline(offsets, *rows, position, system, counted)
    return _with_random_pm(layout, events, line) if layout.timing else line


def _with_random_pm(layout: Layout, events: Events, line: Timeline) -> Timeline:
    size, rows = len(line.time), events.rows
    is_pm, horizon, never = line.action > REPAIR, np.zeros(size), np.zeros(size, bool)
    if layout.model.inspections:
        planned = np.flatnonzero(np.isin(rows.type, (PM, INSPECTION)))
        system, time = rows.system[planned], rows.time[planned]
        since = np.where(np.diff(system, prepend=-1), time, np.diff(time, prepend=0))
        # The inspection after a system's last one is taken to be as far off as the one before.
        until = np.where(np.diff(system, append=-1), since, np.roll(since, -1))
        horizon[line.position[planned]] = np.maximum(until, 1e-9 * line.time.max())
    if not layout.model.separate_effects:
        return line._replace(is_pm=is_pm, pm_observed=~never, horizon=horizon)
    # The two risks are then independent, so each system appears again for its PM risk alone.
    return line._replace(
        time=np.tile(line.time, 2),
        duration=np.tile(line.duration, 2),
        covariates=np.vstack([line.covariates] * 2),
        offsets=np.append(line.offsets, size + line.offsets[1:]),
        action=np.append(line.action, np.where(line.action >= 0, line.action + 2, NO_ACTION)),
        failed=np.append(line.failed, never),
        observed=np.append(line.observed, never),
        system=np.append(line.system, line.system + len(line.offsets) - 1),
        is_pm=np.append(never, is_pm),
        pm_observed=np.append(never, ~never),
        horizon=np.tile(horizon, 2),
        twin=size,
    )
