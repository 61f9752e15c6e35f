"""The columns that hold times: of the event, of the day, and of a record's start and end."""

from __future__ import annotations

from itertools import permutations

import numpy as np
import pandas as pd

from vamlab.data.reading import vocabulary as words
from vamlab.data.reading.columns import Column, in_sequence
from vamlab.data.reading.questions import Options, question
from vamlab.data.reading.tables import Table
from vamlab.errors import listing

_PACKED_DATE = r"^((?:19|20)\d\d)([01]\d)([0-3]\d)$"
_EXCEL_DAYS = (20_000, 80_000)  # the years 1954 to 2119
_EXCEL_ZERO = pd.Timestamp("1899-12-30")
DAY = 86400.0


def assign_time_roles(table: Table, wants_dates: bool) -> None:
    """Find the time and its companions. `wants_dates`: an option was given as a date."""
    decode_dates(table, wants_dates)
    stop = (
        table.column(table.roles["end"]) if "end" in table.roles and table.is_open("time") else None
    )
    if stop and (stop.varies_within(table.owner) or not _named_times(table)):
        table.roles["time"] = table.roles.pop("end")
    if table.is_open("time"):
        _find_time(table, wants_dates)
    if "time" not in table.roles:
        raise _no_time(table)
    time = table.column(table.roles["time"])
    if time.holds == "date" and table.is_open("clock"):
        clocks = [it for it in table.unclaimed if _is_clock(table, it, time)]
        place = list(table.cells).index
        clocks = [it for it in clocks if place(it.name) == place(time.name) + 1] or clocks
        table.roles |= {"clock": clocks[0].name} if len(clocks) == 1 else {}
    for it in table.unclaimed:
        role = _companion(table, it, time) if it.holds == time.holds and it.is_data else None
        if role and table.is_open(role):
            table.roles[role] = it.name


def decode_dates(table: Table, wants_dates: bool) -> None:
    """Dates that are written as numbers: 20200131, Excel's 43861, or in three columns."""
    parts = {words.DATE_PARTS.get(words.plain(it.title)): it for it in table.unclaimed}
    if {"year", "month"} <= parts.keys() and table.is_open("time") and not _named_times(table):
        found = [parts[it] for it in ("year", "month", "day") if it in parts]
        texts = [pd.Series(it.labels, dtype=object).fillna("").str.zfill(2) for it in found]
        table.roles["time"] = table.combine(found, texts[0].str.cat(texts[1:], "-").to_numpy())
    columns = [table.column(name) for name in table.cells]
    wants_dates = wants_dates and not any(it.holds == "date" for it in columns)
    for it in columns:
        named = it.says(words.DATES)
        may_be = wants_dates and (
            it.says(words.HEADERS["time"]) or it.name == table.roles.get("time")
        )
        if it.holds != "number" or not (named or may_be):
            continue
        written = pd.Series(it.labels, dtype=object)
        days = pd.Series(it.amounts).where(lambda days: days.between(*_EXCEL_DAYS))
        if written.str.match(_PACKED_DATE, na=False).sum() > it.present.sum() / 2:
            table.put(it.name, written.str.replace(_PACKED_DATE, r"\1-\2-\3", regex=True))
        elif days.count() > 0.9 * it.present.sum():
            dates = (_EXCEL_ZERO + pd.to_timedelta(days, "D")).dt.round("s")
            table.put(it.name, dates.astype(object).where(days.notna(), written))
            table.remark(f"The numbers in {it.name!r} were read as Excel's dates.", "excel_dates")


def _bounds_a_record(column: Column) -> bool:
    return any(map(column.says_only, (words.STARTS, words.ENDS, words.FINISHES, words.NEWS)))


def _named_times(table: Table) -> list[list[Column]]:
    tiers = table.candidates("time", ("system", "time", "type", "kind"))
    found = [[it for it in map(table.column, tier) if not _bounds_a_record(it)] for tier in tiers]
    return list(filter(None, found))


def _find_time(table: Table, wants_dates: bool) -> None:
    owner, tiers = table.owner, _named_times(table)
    data = [it for it in table.unclaimed if it.is_data]
    if len(table.spare) == 1:
        table.roles["time"] = table.spare[0]
        return

    def moves(it: Column) -> bool:
        return len(owner) == owner.max() + 1 or it.varies_within(owner)

    def only(kept: list[Column]) -> list[list[Column]]:
        return list(filter(None, ([it for it in tier if it in kept] for tier in tiers)))

    dates = [it for it in data if it.holds == "date" and moves(it)]
    live = [it for it in data if moves(it) and not (dates and _is_clock(table, it, dates[0]))]
    live = [it for it in live if not any(_restores(it, other) for other in live if other is not it)]
    live = [it for it in live if it in dates] if wants_dates and dates else live
    bounds = [it for it in live if _bounds_a_record(it) and not it.says(words.NEWS)]
    unnamed = [it for it in live if it in dates and not _bounds_a_record(it)]
    if found := next(iter(only(live)), []):
        if found[0].holds == "number" and not _ages_of(table, found[0], dates):
            rivals = [it for it in dates if it not in found and it.varies_within(owner)]
            if rivals:
                raise table.which(
                    "time",
                    [rivals[0].name, found[0].name],
                    f"The time could be the dates in {rivals[0].name!r} or the numbers in "
                    f"{found[0].name!r}.",
                )
    elif bounds or unnamed:
        found = unnamed or _from_bounds(table, bounds)
    elif stops := _chained_stops(table, live):
        found = stops
    elif tiers:
        found = tiers[0]
        if found[0].is_data and live:
            fact = f"{found[0].name!r} has one value for each system, so it may not be the time."
            raise table.which("time", [it.name for it in (*live[:4], found[0])], fact)
    table.claim("time", [it.name for it in found])


def _ages_of(table: Table, column: Column, dates: list[Column]) -> bool:
    """Whether a column called time or age rises with the dates, unlike a length of repair."""
    named = words.plain(column.title) in ("time", "age")
    return named and (not dates or _rises_with(table, column, dates[0]))


def _rises_with(table: Table, column: Column, dates: Column) -> bool:
    earlier, later = in_sequence(table.owner, dates.amounts)
    falls = column.amounts[later] < column.amounts[earlier]
    return bool(
        (falls & (dates.amounts[later] > dates.amounts[earlier])).sum() <= 0.05 * len(falls)
    )


def _is_clock(table: Table, column: Column, dates: Column) -> bool:
    if column.title and not column.says(words.CLOCKS):
        return False
    if column.holds != "number":
        return column.holds == "clock"
    known = column.amounts[~np.isnan(column.amounts)]
    hhmm = column.is_whole and (known <= 2400).all() and (known % 100 < 60).all()
    if hhmm and any(len(it) == 4 and it[0] == "0" for it in column.levels):
        return True
    of_a_day = (hhmm and np.median(known) >= 100) or ((known >= 0) & (known < 1)).all()
    named = words.plain(column.title) in words.CLOCKS
    return bool(named and of_a_day) and not _rises_with(table, column, dates)


def _restores(column: Column, time: Column) -> bool:
    """Whether it tells when the system that failed at `time` worked again."""
    named = column.says(words.REPAIRED) or (
        column.says(words.ENDS | words.FINISHES) and column.says(words.OUTAGES)
    )
    return named and column.holds == time.holds and _never_above(time, column)


def _never_above(low: Column, high: Column) -> bool:
    return bool((low.amounts > high.amounts).mean() < 0.05)


def _share_chained(table: Table, start: Column, stop: Column) -> float:
    """How often a row starts where its system's previous one stopped; NaN if none has two."""
    earlier, later = in_sequence(table.owner, stop.amounts)
    gaps = start.amounts[later] - stop.amounts[earlier]
    inclusive = (gaps == (DAY if stop.holds == "date" else 1)).all()
    return float(((gaps == 0) | inclusive).mean()) if len(gaps) else np.nan


def _chained_stops(table: Table, columns: list[Column]) -> list[Column]:
    """Whatever their headers: the columns at whose values the next row starts."""
    pairs = permutations(columns[:6], 2)
    return [
        b for a, b in pairs if (a.amounts < b.amounts).all() and _share_chained(table, a, b) == 1
    ][:1]


def _from_bounds(table: Table, bounds: list[Column]) -> list[Column]:
    """A start and a stop span either a time at risk that ends in the event, or the job itself."""
    starts = [it for it in bounds if it.says(words.STARTS)]
    stops = [it for it in bounds if it not in starts]
    if len(starts) != 1 or len(stops) != 1:
        return starts or stops
    (start,), (stop,) = starts, stops
    chained = _share_chained(table, start, stop)
    if chained >= 0.5 or (np.isnan(chained) and not stop.says(words.FINISHES)):
        table.roles |= {"start": start.name} if table.is_open("start") else {}
        return stops
    if stop.holds == "date" and (stop.says(words.FINISHES) or _are_brief(table, start, stop)):
        return starts
    watched: Options = {"columns": {"start": start.name, "time": stop.name}}
    down: Options = {"columns": {"time": start.name, "restored": stop.name}}
    raise question(
        f"The spans from {start.name!r} to {stop.name!r} do not follow on from one another.",
        "which_spans",
        {"they are times in service": watched, "they are stoppages": down},
    )


def _are_brief(table: Table, start: Column, stop: Column) -> bool:
    earlier, later = in_sequence(table.owner, start.amounts)
    between = np.nansum(start.amounts[later] - start.amounts[earlier])
    return bool(np.nansum((stop.amounts - start.amounts)[earlier]) < 0.3 * between)


def _companion(table: Table, column: Column, time: Column) -> str | None:
    """The role of a further column of times, where it is plain."""
    fixed, dated = not column.varies_within(table.owner), time.holds == "date"
    if column.says_only(words.NEWS) and fixed and dated:
        return "new"
    if column.says_only(words.ENDS) and fixed and not column.says(words.OUTAGES):
        return "end" if _never_above(time, column) else None
    if _restores(column, time):
        return "restored"
    named = column.says_only(words.STARTS)
    if (fixed and not named) or not _never_above(column, time):
        return None
    if named and (not dated or (fixed and time.varies_within(table.owner))):
        return "start"
    if not named and (column.amounts == time.amounts).any():
        return None
    chained = 0 if fixed else _share_chained(table, column, time)
    return "start" if chained >= (0.5 if named else 1) else None


def _no_time(table: Table) -> Exception:
    fact = f"No column gives the time. The columns are: {listing(table.cells.columns, 30)}."
    data = [it.name for it in table.unclaimed if it.is_data]
    choices: dict[str, Options] = {f"{it!r} does": {"columns": {"time": it}} for it in data[:6]}
    if len(data) > 1:
        choices["each row lists a system's failures"] = {"layout": "row_per_system"}
        choices["each column lists a system's failures"] = {"layout": "column_per_system"}
    return question(fact, "no_time_column", choices, by_hand="Call one 'time'.")
