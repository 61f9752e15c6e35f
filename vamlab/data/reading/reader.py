"""Reading a maintenance log."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Floats, Ints
from vamlab.data.events import PM, SECONDS_PER_UNIT, Events, Rows
from vamlab.data.reading import clocks, values
from vamlab.data.reading.assemble import assemble, encode
from vamlab.data.reading.covariate_tables import join_distinct, read_covariates, spare_covariates
from vamlab.data.reading.event_types import read_types
from vamlab.data.reading.roles import assign_event_roles
from vamlab.data.reading.sources import load_grid
from vamlab.data.reading.tables import Columns, Table
from vamlab.data.reading.vocabulary import TOTALS, UNIT_WORDS, plain, suggests_gaps, words_of
from vamlab.errors import DataError


def read_events(
    source: Any,
    *,
    covariates: Any = None,
    columns: Columns | None = None,
    types: Mapping[Any, str | None] | None = None,
    origin: Any = None,
    end: Any = None,
    unit: str | None = None,
    gaps: bool | None = None,
    merge_repeats: bool = False,
    skip_unreadable: bool = False,
    sheet: str | int | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
) -> Events:
    """Read a log from a path, a file object, a DataFrame, text, or a list of failure times.

    What is ambiguous raises a DataError that names the option to give. `events.report` says what
    was understood.

    covariates: a second table, `system[,time],x1,...`.
    columns: the column for "system", "time", "type" or "kind"; None says that there is none.
    types: what each code means: a type of event such as "CM", "PM:kind", or "ignore".
    origin: for dates, when systems were new: a date, one per system, or "first".
    end: the end of observation, if not in the log: a time, one per system, or "last".
    unit: what to count dates (default: days) or durations (hours) in, or the ages' own unit.
    gaps: whether times are gaps between events, not ages.
    merge_repeats: count a system's events of one type on one day, or at one age, once.
    skip_unreadable: skip and report rows that cannot be read, instead of refusing them.
    sheet, dayfirst, decimal, separator, encoding: the file's format, where it is not evident.
    """
    grid = load_grid(source, sheet=sheet, encoding=encoding, separator=separator, decimal=decimal)
    table = Table(
        grid, columns, decimal=decimal, dayfirst=dayfirst, skip_unreadable=skip_unreadable
    )
    assign_event_roles(table)
    unit = clocks.count_durations(table, unit)
    dated = values.holds_dates(table["time"])
    unit = _unit(table, unit, dated, gaps)
    systems, kinds, rows = _parse_rows(table, types, dated)
    if gaps:
        rows = clocks.accumulate_gaps(table, rows)
    elif gaps is None and not dated:
        clocks.remark_on_disorder(table, rows)
    rows = clocks.resolve_vam_zeros(rows, len(systems))
    found = spare_covariates(table, rows.system, len(systems))
    if merge_repeats:
        repeated = clocks.repeats(rows, dated)
        table.drop(repeated, "merged as repeats")
        rows = rows.take(~repeated)

    origins = None
    if dated:
        rows, origins = clocks.find_origins(table, rows, systems, origin)
    elif origin is not None:
        raise DataError("origin= applies to a log of dates, and this one has ages. Leave it out.")
    if end is not None:
        rows = clocks.with_ends(table, rows, systems, end, dated)
    clocks.remark_on_open_ends(table, rows, systems)

    def to_age(system: Ints, seconds: Floats) -> Floats:
        assert origins is not None and unit is not None
        return (seconds - origins[system]) / SECONDS_PER_UNIT[unit]

    if dated:
        rows = rows._replace(time=to_age(rows.system, rows.time))
    lines = np.append(table.lines, np.zeros(len(rows.time) - len(table.lines), np.int64))
    events = assemble(systems, kinds, rows, lines)
    if covariates is not None:
        steps, remarks = read_covariates(
            covariates,
            systems,
            decimal=decimal,
            dayfirst=dayfirst,
            to_age=to_age if dated else None,
        )
        found = join_distinct(found, steps)
        table.remarks += remarks
    return replace(events, covariate_table=found, origins=origins, unit=unit, report=table.report())


def _unit(table: Table, unit: str | None, dated: bool, gaps: bool | None) -> str | None:
    header = table.roles["time"]
    if gaps is None and suggests_gaps(header):
        raise DataError(
            f"The column {header!r} may hold gaps. Give gaps=True, or gaps=False for ages."
        )
    if not dated:
        if plain(header) == "date":
            table.remarks.append(f"The column {header!r} holds numbers, which were read as ages.")
        words = words_of(header.replace("(", " ").replace("[", " "))
        return unit or next((UNIT_WORDS[word] for word in words if word in UNIT_WORDS), None)
    if gaps:
        raise DataError("gaps=True applies to numbers, and this log has dates. Leave it out.")
    return clocks.require_clock_unit("Dates", unit or "days")


def read_systems(table: Table) -> tuple[Any, Any]:
    """Reject rows without a system. Return the others' names, and which rows they were."""
    if "system" not in table.roles:
        return np.full(len(table.lines), "1", dtype=object), slice(None)
    names = values.labels(table["system"])
    table.reject(missing := pd.isna(names), "The system is missing", "Fill it in")
    totals = [name for name in pd.unique(names[~missing]) if name.casefold().strip(" :") in TOTALS]
    summing = pd.Series(names).isin(totals).to_numpy()
    table.reject(summing[~missing], "There is a total in place of a system", "Remove it")
    return names[~missing & ~summing], ~missing & ~summing


def _parse_rows(
    table: Table, types: Mapping[Any, str | None] | None, dated: bool
) -> tuple[tuple[str, ...], tuple[str, ...], Rows]:
    type_, kind = read_types(table, types)
    times = table.times(dated)
    kept = ~np.isnan(times)
    times, type_, kind = table.reject_bad_times(times, dated), type_[kept], kind[kept]
    names, kept = read_systems(table)
    system, systems = encode(names)
    times, type_, kind = times[kept], type_[kept], kind[kept]
    if "kind" in table.roles:
        written = values.labels(table["kind"])
        kind = np.where(pd.isna(written), kind, written)
    kind, kinds = encode(np.where(type_ == PM, kind, None))
    table.remark_on_case("systems", systems)
    table.remark_on_case("kinds", kinds)
    return systems, kinds, Rows(system, times, type_, kind)
