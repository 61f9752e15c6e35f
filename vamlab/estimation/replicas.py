"""Logs simulated under the circumstances of a real one: its PMs, covariates and recording."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from vamlab.compiled import Floats, Ints
from vamlab.data.events import CM, END, INSPECTION, NO_KIND, Events
from vamlab.data.rows import Details, Rows
from vamlab.engine import logs
from vamlab.engine.fleets import limits_of, run_fleet
from vamlab.engine.timeline import actions_of, lead_in
from vamlab.model.codes import FIRST_PM, REPAIR
from vamlab.model.layout import Layout
from vamlab.simulation import covariate_steps, events_from


def _keys(system: Ints, time: Floats) -> Floats:
    """Complex numbers sort by system and then by time."""
    return system + 1j * time


def _counting_edges(events: Events) -> Floats:
    """The keys of the times at which failures were counted, in the systems where they were.

    A log keeps only the intervals with failures, so the rest is cut at their usual length.
    """
    if (intervals := events.failure_intervals) is None:
        return np.zeros(0, complex)
    owner, wide = events.rows.system[events.rows.type == CM], intervals[:, 1] > intervals[:, 0]
    if not wide.any():
        return np.zeros(0, complex)
    known = np.unique(_keys(owner[wide, None], intervals[wide]), axis=0)
    system, first, last = events.windows()
    windows = _keys(system[:, None], np.column_stack([first, last]))
    edges = np.union1d(known, windows[~np.isin(system, np.setdiff1d(owner, owner[wide]))])
    widths = np.diff(edges)
    is_empty = (widths.real == 0) & ~np.isin(edges[:-1], known[:, 0])
    parts = np.where(is_empty, widths.imag / np.median(np.diff(known).imag), 1).round()
    parts = parts.clip(1, 10_000).astype(int)
    rank = np.arange(parts.sum()) - np.repeat(parts.cumsum() - parts, parts)
    inner = np.repeat(edges[:-1], parts) + 1j * rank * np.repeat(widths.imag / parts, parts)
    return np.append(inner, edges[-1])


def _counted(events: Events, edges: Floats) -> Events:
    """Forget the failures' times within their intervals, and space them evenly as a reader does."""
    rows, bounds = events.rows, np.full((2, len(events)), np.nan)
    which = np.flatnonzero((rows.type == CM) & np.isin(rows.system, edges.real))
    after = edges.searchsorted(_keys(rows.system[which], rows.time[which])).clip(1, len(edges) - 1)
    low, high = bounds[:, which] = edges.imag[[after - 1, after]]
    share = (np.arange(len(after)) - after.searchsorted(after) + 0.5) / np.bincount(after)[after]
    time = rows.time.copy()
    time[which] = low + share * (high - low)
    order = (rows := rows._replace(time=time)).order()
    rows, columns = rows.take(order), dict(zip(("earliest", "latest"), bounds[:, order]))
    return replace(events, rows=rows, details=Details(rows, columns))


class Replicas:
    """Draws logs like `events` from a model.

    A system whose one window stops at a failure is simulated up to as many failures. One of unknown
    age lives through the likelihood's lead-in, so the simulator's clock is `begins` behind the log.
    """

    def __init__(self, layout: Layout, theta: Floats, events: Events) -> None:
        self.layout, self.theta, self.events = layout, theta, events
        rows, size, last = events.rows, len(events.systems), events.offsets[1:] - 1
        past, self.edges = lead_in(layout, events), _counting_edges(events)
        self.begins = begins = past.begins
        self.by_count = (rows.type[last] == CM) & ~np.isin(np.arange(size), self.edges.real)
        if events.has_pauses:
            self.by_count &= np.bincount(events.windows()[0], minlength=size) < 2
        failures = np.bincount(rows.system[rows.type == CM], minlength=size)
        until = np.where(self.by_count, np.inf, events.ends - begins)
        action, types = actions_of(layout, events), rows.type.copy()
        if layout.model.inspections:
            action[types == INSPECTION] = FIRST_PM
        types[last[~self.by_count & (types[last] == CM)]] = END
        self.given = rows._replace(type=types).take(types != CM)

        planned = (action > REPAIR) & (layout.model.pm_risk is None)
        system = np.append(past.system, rows.system[planned])
        dates = np.append(past.time, rows.time[planned]) - begins[system]
        order = np.lexsort((dates, system))
        offsets, steps, linear = covariate_steps(layout, theta, events.covariate_table, size)
        steps = np.where(steps > 0, steps - np.repeat(begins, np.diff(offsets)), 0.0)
        self.fleet = logs.Fleet(
            limits_of(
                size, events.starts - begins, until, np.where(self.by_count, failures, np.inf)
            ),
            system[order].searchsorted(np.arange(size + 1)),
            dates[order],
            np.append(np.full(len(past.time), past.action), action[planned])[order],
            offsets,
            steps,
            linear,
            np.zeros(0, logs.TRIGGER),
            fails_unrecorded=layout.effects[REPAIR].acts,  # as in the likelihood
        )

    def draw(self, key: int) -> Events:
        """Return one log."""
        original, record = self.events, run_fleet(self.layout, self.theta, self.fleet, key)
        if self.layout.timing:  # the PMs are simulated too
            events = events_from(self.layout, self.fleet, record, original.covariate_table)
        else:
            record = record[record["action"] == REPAIR]
            rows = self._with_failures(record["run"], record["time"] + self.begins[record["run"]])
            events = replace(original, rows=rows, details=None, report=None)
        return _counted(events, self.edges) if len(self.edges) else events

    def _with_failures(self, system: Ints, time: Floats) -> Rows:
        seen = self.events.is_recorded(system, time) if self.events.has_pauses else slice(None)
        found = Rows(system, time, np.full(len(time), CM), np.full(len(time), NO_KIND)).take(seen)
        ends = np.where(self.by_count, 0.0, np.inf)
        np.maximum.at(ends, system, time)
        given = self.given.take(self.given.time <= ends[self.given.system])
        rows = Rows(*map(np.append, found, given))
        return rows.take(np.lexsort((rows.time, rows.system)))
