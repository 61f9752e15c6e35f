"""Tables that spread their times over several columns, turned into a row for each event."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from vamlab.data.events import CM, PM, TYPES
from vamlab.data.reading import vocabulary as words
from vamlab.data.reading.columns import Column
from vamlab.data.reading.questions import question
from vamlab.data.reading.tables import Table
from vamlab.errors import DataError, listing

LAYOUTS = {
    "events": "each row is an event",
    "row_per_system": "each row lists a system's failures",
    "column_per_system": "each column lists a system's failures",
    "life_table": "each row is a separate system",
}
_KNOWN = words.HEADERS["time"] | words.HEADERS["type"] | words.STARTS | words.ENDS | words.COUNTS


def reshape(table: Table, layout: str | None) -> None:
    """Give the table a row for each event, if it has a row or a column for each system."""
    if layout not in (None, *LAYOUTS):
        raise DataError("The layout is unknown.", "bad_option", f"Choose from: {listing(LAYOUTS)}.")
    if layout in ("events", "life_table") or ("time" in table.roles and not layout):
        return
    across, down = _series_across(table, bool(layout)), _series_down(table, bool(layout))
    if not layout and across and down:
        rising = _rises(_times(across)), _rises(_times(down).T)
        if rising[0] == rising[1]:
            choices = {
                LAYOUTS[it]: {"layout": it} for it in ("row_per_system", "column_per_system")
            }
            raise question(
                "The times may run along the rows or down the columns.", "which_layout", choices
            )
        across, down = (across, []) if rising[0] else ([], down)
    if across and layout != "column_per_system":
        _melt(table, across, by_row=True)
    elif down and layout != "row_per_system":
        _melt(
            table, down if table.has_header else _under_numbers(table, down, layout), by_row=False
        )
    elif layout:
        raise DataError("No columns of times were found for that layout.", "bad_layout")


def _times(columns: list[Column]) -> Any:
    return np.column_stack([it.amounts for it in columns])


def _rises(times: Any) -> bool:
    return not (np.diff(times) < 0).any()


def _is_ragged(times: Any) -> bool:
    """Whether each line is filled from its beginning, and some stop short."""
    blank = np.isnan(times)
    return bool(blank.any() and not (blank[:, :-1] & ~blank[:, 1:]).any())


def _stem(column: Column) -> tuple[str, ...]:
    return words.words_of(re.sub(r"\d+(st|nd|rd|th|er|e)?", " ", column.title))


def _type_named(column: Column) -> int | None:
    """The type of event in a header such as "Failure 2" or "PM date"."""
    rest = [it for it in _stem(column) if it not in words.FILLERS or it in words.TYPE_OF_WORD]
    found = words.TYPE_OF_WORD.get(" ".join(rest).removesuffix("s"))
    return found if found in (CM, PM) and not column.says(words.REPAIRED) else None


def _is_counter(column: Column) -> bool:
    numbers = np.arange(1, len(column.cells) + 1)
    return column.cells.iloc[:1000].is_unique and np.array_equal(column.amounts, numbers)


def _series_across(table: Table, asked: bool) -> list[Column]:
    """Columns that follow on from each other: numbered, untitled, or one for each type."""
    spare = [it for it in table.unclaimed if it.holds != "nothing"]
    if spare and not table.has_header:
        named = spare[0].holds == "text" or _is_counter(spare[0])
        found = spare[named:]
        plain = (
            found[1:]
            and all(it.is_data for it in found)
            and len(spare[0].levels) == len(table.cells)
        )
        fits = plain and (
            asked or _is_ragged(_times(found)) or (found[2:] and _rises(_times(found)))
        )
        return found if fits else []
    data = [it for it in spare if it.is_data]
    typed = [it for it in data if _type_named(it)]
    numbered = [
        it for it in data if re.search(r"\d", it.title) and not it.says(words.COST | words.DOWNTIME)
    ]
    found = [it for it in numbered if _stem(it) == _stem(numbered[0]) or it in typed]
    if len({_type_named(it) for it in typed}) > 1:
        found = typed
    untitled = [it for it in data if not it.title]
    if len(found) < 2 and untitled and data.index(untitled[0]):
        found = [data[data.index(untitled[0]) - 1], *untitled]
        repeats = spare[0] not in found and len(spare[0].levels) < len(table.cells)
        if not asked and (repeats or not (_is_ragged(_times(found)) or _rises(_times(found)))):
            return []
    if asked and len(found) < 2:
        found = [it for it in data if not it.says(words.HEADERS["system"] | words.IDENTIFIERS)]
        return [it for it in found if not it.says_only(words.STARTS | words.ENDS)]
    others = [
        it for it in data if it not in found and not it.says(words.STARTS | words.ENDS | words.NEWS)
    ]
    has_time = any(it.says(words.HEADERS["time"]) or it.holds == "date" for it in others)
    of_systems = all(it.says(words.HEADERS["system"]) for it in found)
    if len(found) < 2 or has_time or of_systems:
        return []
    if not (asked or len({_type_named(it) for it in found}) > 1 or _lists_each_once(table, found)):
        return []
    return found


def _lists_each_once(table: Table, series: list[Column]) -> bool:
    """Unlike "time1, time2, status", where a system may have many rows and each has an outcome."""
    others = [it for it in table.unclaimed if it not in series]
    naming = [it for it in others if it.says(words.HEADERS["system"] | words.IDENTIFIERS)]
    outcome = words.OUTCOME_HEADERS | words.STATUS | frozenset(["event"])
    spans = len(series) == 2 and any(it.says(outcome) or it.meanings for it in others)
    return not spans and (not naming or any(len(it.levels) == len(table.cells) for it in naming))


def _series_down(table: Table, asked: bool) -> list[Column]:
    """Columns of times whose headers are names, not roles."""
    found = table.unclaimed
    if found[2:] and found[0].holds == "number" and _is_counter(found[0]):
        found = found[1:]
    filled = [it for it in found if it.holds != "nothing"]
    if len(filled) < 2 or not all(it.is_data for it in filled):
        return []
    named = [it.says(words.HEADERS["system"] | words.IDENTIFIERS) for it in found]
    stems = {_stem(it)[:1] for it in found}
    if asked or (all(named) and len(stems) == 1):
        return found
    if any(named) or any(it.says(_KNOWN) or _type_named(it) for it in found):
        return []
    times = _times(filled).T
    alike = table.has_header and (found[2:] or len(stems) == 1)
    return found if _is_ragged(times) or (alike and _rises(times)) else []


def _under_numbers(table: Table, series: list[Column], layout: str | None) -> list[Column]:
    """A first row of numbers is the systems' names if it counts them, or breaks their order."""
    times = _times(series)
    names = times[0]
    if not np.array_equal(names, np.arange(1, len(names) + 1)):
        if _rises(times.T) or (names % 1 != 0).any() or len(set(names)) < len(names):
            return series
        if not layout:
            raise question(
                "The first row may hold the systems' names, or times.",
                "which_layout",
                {"it holds their names": {"layout": "column_per_system"}},
                by_hand="If it holds times, add a row of names above it.",
            )
    found = [table.combine([it], it.cells, f"{name:.0f}") for it, name in zip(series, names)]
    table.drop(np.arange(len(times)) == 0, "the systems' names")
    return list(map(table.column, found))


def _melt(table: Table, series: list[Column], by_row: bool) -> None:
    size, present = len(table.cells), np.column_stack([it.present for it in series])
    cells = np.column_stack([it.cells.to_numpy(object) for it in series])
    if not by_row:
        present, cells = present.T, cells.T
    idle = ~present.any(axis=1)
    cells[idle, 0], present[idle, 0] = None, True  # a system that never failed keeps a row
    line, place = np.nonzero(present)
    types = np.array([_type_named(it) or CM for it in series])
    others = [it for it in table.unclaimed if it not in series]
    naming = [it for it in others if it.says(words.HEADERS["system"] | words.IDENTIFIERS)]
    naming = naming or [
        it
        for it in others[:1]
        if len(it.levels) == size and (it.holds == "text" or _is_counter(it))
    ]
    table.take(line if by_row else place)
    table.roles["time"] = table.combine(
        series, cells[line, place], f"{series[0].name} to {series[-1].name}"
    )
    table.time_header = " ".join(_stem(series[0])) if by_row else ""
    if by_row and PM in types:
        table.roles["type"] = table.combine([], np.array(TYPES)[types[place]], "the headers")
    elif "system" not in table.roles and not (by_row and naming):
        names = line + 1 if by_row else np.array([it.name for it in series], dtype=object)[line]
        table.roles["system"] = table.combine(
            [] if by_row else others, names, "the rows" if by_row else "the headers"
        )
    if by_row and naming and table.is_open("system"):
        table.roles["system"] = naming[0].name
    # What the other columns hold is the system's, not each event's.
    table.asked = dict.fromkeys(("type", "count", "cost", "downtime", "mode")) | table.asked
    table.lists_systems = True
