"""Events cut into the rows that the engine walks."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from vamlab.compiled import Flags, Floats, Ints
from vamlab.data.events import CM, INSPECTION, PM, Events
from vamlab.model.codes import FIRST_PM, NO_ACTION, REPAIR
from vamlab.model.layout import Layout

_NONE = np.zeros(0)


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
    waits = since[line.failed & (since > 0)]
    least = (waits if len(waits) else line.duration[line.duration > 0]).min(initial=np.inf)
    tied = at_risk & (since == 0)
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


def build_timeline(layout: Layout, events: Events, probes: Floats | None = None) -> Timeline:
    """Cut the events at covariate steps, and at `probes`: times of the first system to look at."""
    system, time = events.rows.system, events.rows.time
    action, offsets = actions_of(layout, events), events.offsets
    position = np.arange(len(time))
    names, table = layout.model.covariates, events.covariate_table
    stepping = bool(names) and bool(table.time.any())
    looked_up = time

    if stepping or probes is not None:
        probes = np.zeros(0) if probes is None else probes
        horizon = events.ends.copy()
        horizon[0] = probes.max(initial=horizon[0])
        steps = np.flatnonzero(stepping & (table.time > 0) & (table.time <= horizon[table.system]))
        # At equal times a step comes first, then a probe, which so sees the left limit of events.
        rank = np.repeat([2, 1, 0], [len(time), len(probes), len(steps)])
        system = np.concatenate([system, np.zeros(len(probes), np.int64), table.system[steps]])
        time = np.concatenate([time, probes, table.time[steps]])
        order = np.lexsort((rank, time, system))
        position = np.argsort(order)[: len(action) + len(probes)]
        action = np.concatenate([action, np.full(len(time) - len(action), NO_ACTION)])[order]
        system, time = system[order], time[order]
        offsets = system.searchsorted(np.arange(len(offsets)))
        looked_up = np.where(rank[order] == 0, np.nextafter(time, 0), time)

    duration = time.copy()
    duration[1:] -= time[:-1]
    duration[offsets[:-1]] = time[offsets[:-1]]
    covariates = np.ascontiguousarray(table.at(names, system, looked_up))
    observed = events.is_recorded(system, time)
    line = Timeline(
        offsets, np.array(time), duration, action, action == REPAIR, observed, covariates, position
    )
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
    return Timeline(
        np.append(line.offsets, size + line.offsets[1:]),
        np.tile(line.time, 2),
        np.tile(line.duration, 2),
        np.append(line.action, np.where(line.action >= 0, line.action + 2, NO_ACTION)),
        np.append(line.failed, never),
        np.append(line.observed, never),
        np.vstack([line.covariates] * 2),
        line.position,
        np.append(never, is_pm),
        np.append(never, ~never),
        np.tile(horizon, 2),
        size,
    )
