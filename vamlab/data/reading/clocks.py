"""From the time column as written (ages, gaps or dates) to ages since commissioning."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Flags, Floats
from vamlab.data.events import CM, END, NEW, NO_KIND, PM, SECONDS_PER_UNIT, START, Rows
from vamlab.data.reading import values
from vamlab.data.reading.assemble import marker_times, refuse
from vamlab.data.reading.event_types import VAM_ZERO
from vamlab.data.reading.tables import Table
from vamlab.errors import DataError, counted, listing

DAY = 86400.0


def require_clock_unit(what: str, unit: str) -> str:
    """Return the unit if it is a known number of seconds."""
    if unit not in SECONDS_PER_UNIT:
        raise DataError(
            f"{what} cannot be counted in {unit!r}. Choose from: {listing(SECONDS_PER_UNIT)}."
        )
    return unit


def count_durations(table: Table, unit: str | None) -> str | None:
    """Turn a time column of durations into numbers, and return their unit."""
    name, cells = table.roles["time"], table["time"]
    if pd.api.types.is_numeric_dtype(cells) or not any(map(values.is_duration, cells.iloc[:200])):
        return unit
    unit = require_clock_unit("Durations", unit or "hours")
    # A bare number among durations has no known unit, so it is left unreadable.
    amounts = [
        it.total_seconds() / SECONDS_PER_UNIT[unit] if values.is_duration(it) else np.nan
        for it in cells
    ]
    table.cells = table.cells.copy()
    table.cells[name] = amounts
    table.remarks.append(f"The durations in {name!r} were counted in {unit}.")
    return unit


def accumulate_gaps(table: Table, rows: Rows) -> Rows:
    """Add up each system's gaps, in the order of the file."""
    refuse(rows.time < 0, table.lines, "The gap is negative", "Correct it.")
    return rows._replace(time=pd.Series(rows.time).groupby(rows.system).cumsum().to_numpy())


def remark_on_disorder(table: Table, rows: Rows) -> None:
    """A system's failure times that go both up and down the file may be gaps."""
    failures = rows.take(rows.type == CM)
    steps = pd.Series(failures.time).groupby(failures.system).diff()
    if (steps > 0).any() and (steps < 0).any():
        table.remarks.append(
            "The failure times are not in order, and were sorted as ages. If they are times "
            "between failures, give gaps=True."
        )


def extreme_times(rows: Rows, size: int, extreme: np.ufunc) -> Floats:
    """Each system's first (np.fmin) or last (np.fmax) time."""
    times = np.full(size, np.nan)
    extreme.at(times, rows.system, rows.time)
    return times


def resolve_vam_zeros(rows: Rows, size: int) -> Rows:
    """R VAM's 0 is the end of observation, or its start if later rows follow."""
    is_last = rows.time == extreme_times(rows, size, np.fmax)[rows.system]
    return rows._replace(
        type=np.where(rows.type == VAM_ZERO, np.where(is_last, END, START), rows.type)
    )


def per_system(
    option: str, given: Any, systems: tuple[str, ...], table: Table, dated: bool
) -> Floats:
    """Read an option that is one time for all systems, or a mapping; NaN where it is silent."""

    def read(value: Any) -> float:
        if dated:
            return values.one_date(value, table.dialect, option)
        dialect = table.dialect._replace(separator=",")
        if np.isnan(number := values.numbers(pd.Series([value]), dialect, option)[0]):
            raise DataError(f"{option}={value!r} is not a number, and the log's times are ages.")
        return float(number)

    if not isinstance(given, Mapping):
        return np.full(len(systems), read(given))
    by_name = {values.label(name): read(value) for name, value in given.items()}
    if strangers := set(by_name) - set(systems):
        raise DataError(f"{option}= names systems that are not in the log: {listing(strangers)}.")
    return np.array([by_name.get(name, np.nan) for name in systems])


def find_origins(
    table: Table, rows: Rows, systems: tuple[str, ...], origin: Any
) -> tuple[Rows, Floats]:
    """Return when each system was new: its NEW row, or else what `origin` says."""
    origins = marker_times(rows, table.lines, NEW, len(systems), np.nan)
    unknown = np.isnan(origins)
    if isinstance(origin, str) and origin == "first":
        origins[unknown] = extreme_times(rows, len(systems), np.fmin)[unknown]
        opening = unknown[rows.system] & (rows.time == origins[rows.system])
        opening &= np.isin(rows.type, (CM, PM))
        table.skipped["taken as commissioning"] = tuple(table.lines[opening].tolist())
        rows = rows._replace(type=np.where(opening, NEW, rows.type))
    elif origin is not None:
        origins[unknown] = per_system("origin", origin, systems, table, dated=True)[unknown]
    if undated := [name for name, date in zip(systems, origins) if np.isnan(date)]:
        raise DataError(
            f"The log has dates, but does not say when these systems were new: {listing(undated)}. "
            "Add a NEW row for each, give origin= a date, or use origin='first' to count from each "
            "system's first row."
        )
    cause = "An event is dated before its system was new"
    refuse(rows.time < origins[rows.system], table.lines, cause, "Correct it, or the origin.")
    return rows, origins


def repeats(rows: Rows, dated: bool) -> Flags:
    """Rows like an earlier one of the same system, on the same day or at the same age."""
    moment = np.floor(rows.time / DAY) if dated else rows.time
    keys = pd.DataFrame(
        {"system": rows.system, "moment": moment, "type": rows.type, "kind": rows.kind}
    )
    return keys.iloc[np.argsort(rows.time, kind="stable")].duplicated().sort_index().to_numpy()


def remark_on_open_ends(table: Table, rows: Rows, systems: tuple[str, ...]) -> None:
    """Failure-free time that goes uncounted makes the equipment look worse than it is."""
    if count := len(systems) - len(np.unique(rows.system[rows.type == END])):
        table.remarks.append(
            f"With no END, the record of {counted(count, 'system')} stops at the last event. "
            "If observation went on, give end=."
        )


def with_ends(table: Table, rows: Rows, systems: tuple[str, ...], end: Any, dated: bool) -> Rows:
    """Append an END row, at `end`, for each system that has none."""
    if isinstance(end, str) and end == "last":
        ends = np.full(len(systems), rows.time.max())
    else:
        ends = per_system("end", end, systems, table, dated)
    ends[rows.system[rows.type == END]] = np.nan
    cause = "An event comes after the end of observation"
    refuse(rows.time > ends[rows.system], table.lines, cause, "Give a later end=.")
    system = np.flatnonzero(~np.isnan(ends))
    added = Rows(system, ends[system], np.full(len(system), END), np.full(len(system), NO_KIND))
    return Rows(*map(np.append, rows, added))
