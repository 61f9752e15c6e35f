"""From the time column as written (ages, gaps or dates) to ages, and the bounds of each record."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Floats
from vamlab.data.events import CM, END, NEW, PM, SECONDS_PER_UNIT, START
from vamlab.data.reading import values
from vamlab.data.reading.assemble import in_rows, refuse
from vamlab.data.reading.event_types import SEEN
from vamlab.data.reading.questions import Options, question
from vamlab.data.reading.records import DAY, flagged, with_marks
from vamlab.data.reading.tables import Table
from vamlab.data.reading.vocabulary import plain, suggests_gaps, unit_in
from vamlab.errors import DataError, counted, listing

_GAPS: dict[str, Options] = {
    "they are times between events": {"gaps": True},
    "they are ages": {"gaps": False},
}


def is_word(option: Any, word: str) -> bool:
    """Whether an option, which may be a table, is this word."""
    return isinstance(option, str) and option.strip().casefold() == word


def is_calendar(option: Any) -> bool:
    """Whether an option is a date, or a date for each system."""
    given = dict(option).values() if isinstance(option, Mapping | pd.Series) else [option]
    return any(map(values.is_date, given))


def require_clock_unit(what: str, unit: str) -> str:
    """Return the unit if it is a known number of seconds."""
    if unit not in SECONDS_PER_UNIT:
        fact = f"{what} cannot be counted in {unit!r}. Choose from: {listing(SECONDS_PER_UNIT)}."
        raise DataError(fact, "bad_unit")
    return unit


def count_durations(table: Table, unit: str | None) -> str | None:
    """Turn a time column of durations into numbers, and return their unit."""
    name, cells = table.roles["time"], table["time"]
    if pd.api.types.is_numeric_dtype(cells) or not any(map(values.is_duration, cells.iloc[:200])):
        return unit
    unit = require_clock_unit("Durations", unit or "hours")
    # A bare number among durations has no known unit, so it is left unreadable.
    step = SECONDS_PER_UNIT[unit]
    table.put(
        name, [it.total_seconds() / step if values.is_duration(it) else np.nan for it in cells]
    )
    table.remark(f"The durations in {name!r} were counted in {unit}.", "durations")
    return unit


def unit_of(table: Table, unit: str | None, dated: bool, gaps: bool | None) -> str | None:
    """The unit of the ages, after asking whether the times may be gaps."""
    name = table.roles["time"]
    header = name if table.time_header is None else table.time_header
    if dated:
        if gaps:
            raise DataError(
                "This log has dates, not gaps.", "not_gaps", "Leave out gaps=True.", ["gaps"]
            )
        return require_clock_unit("Dates", unit or "days")
    if gaps is None and suggests_gaps(header) and "count" not in table.roles:
        raise question(f"The column {name!r} may hold gaps.", "which_times", _GAPS)
    if plain(header) == "date":
        table.remark(f"The column {name!r} holds numbers, which were read as ages.", "not_dates")
    return unit or unit_in(header)


def as_ages(rows: pd.DataFrame, gaps: bool | None, ledger: Table) -> pd.DataFrame:
    """Add up gaps in the order of the file. Failure times that go up and down may be gaps."""
    if gaps:
        refuse(
            (rows["time"] < 0).to_numpy(),
            rows["line"],
            "The gap is negative",
            "Correct it.",
            "negative",
        )
        summed = (
            rows["time"].mask(given := flagged(rows, "bound"), 0).groupby(rows["system"]).cumsum()
        )
        return rows.assign(time=summed.mask(given, rows["time"]))
    if gaps is None:
        failures = rows[["system", "time"]][rows["type"] == CM]
        steps = failures.groupby("system")["time"].diff()
        if (steps < 0).any() and ledger.lists_systems:
            raise question("A system's times are not in order.", "which_times", _GAPS)
        if (steps > 0).any() and (steps < 0).any():
            fact = "The failure times are not in order, and were sorted as ages."
            ledger.suggest(fact, "unsorted", dict([next(iter(_GAPS.items()))]))
    return rows


class Clock:
    """Settles when each system was new, and when its record starts and ends."""

    def __init__(self, systems: tuple[str, ...], dated: bool, ledger: Table) -> None:
        self.systems, self.dated, self.ledger = systems, dated, ledger

    def per_system(self, option: str, given: Any) -> Floats:
        """Read an option that is one time for all systems, or a mapping; NaN where it is silent."""

        def read(value: Any) -> float:
            cell = pd.Series([value], dtype=object)
            dialect = self.ledger.dialect._replace(separator=",")
            found = (values.dates if self.dated else values.numbers)(cell, dialect, option)[0]
            if np.isnan(found):
                wanted = (
                    "a date. Write it like 2019-12-31"
                    if self.dated
                    else "a number, and the log's times are ages"
                )
                raise DataError(f"The {option} {value!r} is not {wanted}.", "bad_time_option")
            if self.dated and option == "end" and values.are_months(cell):
                return float((pd.Timestamp(found, unit="s") + pd.DateOffset(months=1)).timestamp())
            return float(found)

        if given is None or not isinstance(given, Mapping | pd.Series):
            return np.full(len(self.systems), np.nan if given is None else read(given))
        by_name = {values.label(name): read(value) for name, value in given.items()}
        if strangers := by_name.keys() - {*self.systems, *self.ledger.known_systems}:
            fact = (
                f"The {option} is given for systems that are not in the log: {listing(strangers)}."
            )
            remedy = "If they never failed, list every system in register=."
            raise DataError(fact, "unknown_systems", remedy, ["register"])
        return np.array([by_name.get(name, np.nan) for name in self.systems])

    def extreme(self, rows: pd.DataFrame, how: str, type_: int | None = None) -> Floats:
        """Each system's "min" or "max" time, over all rows or those of a type; NaN if none."""
        found = np.full(len(self.systems), np.nan)
        rows = rows if type_ is None else rows[rows["type"] == type_]
        (np.fmin if how == "min" else np.fmax).at(
            found, rows["system"].to_numpy(), rows["time"].to_numpy()
        )
        return found

    def starts(self, rows: pd.DataFrame, start: Any) -> Floats:
        """Each system's first START, or else what `start` says; NaN if neither does."""
        events = rows["time"][rows["type"] != NEW]
        given = (
            np.full(len(self.systems), events.min())
            if is_word(start, "first")
            else self.per_system("start", start)
        )
        own = self.extreme(rows, "min", START)
        given[~np.isnan(own)] = np.nan
        early = (_latest(rows) < given[rows["system"]]) & (rows["type"] == CM).to_numpy()
        if early.any():
            fact = in_rows("A failure comes before the start of the record", early, rows["line"])
            choices = {"the record starts with the log's first row": {"start": "first"}}
            raise question(fact, "before_start", choices, fault=True)
        return np.fmin(own, given)

    def with_ends(self, rows: pd.DataFrame, end: Any, lives: bool) -> pd.DataFrame:
        """Add an END for each system that has none: at `end`, or where it was last seen."""
        last = np.fmax(self.extreme(rows, "max"), -np.inf)
        ends = (
            np.full(len(last), np.fmax.reduce(_latest(rows), initial=np.nan))
            if is_word(end, "last")
            else self.per_system("end", end)
        )
        ended = ~np.isnan(self.extreme(rows, "max", END))
        if self.dated:  # a date takes in the whole of its day
            ends = np.where((ends % DAY == 0) & (last < ends + DAY), np.maximum(ends, last), ends)
        ends[ended] = np.nan
        earliest = rows["earliest"].fillna(rows["time"]) if "earliest" in rows else rows["time"]
        late = (earliest > ends[rows["system"]]) & (rows["type"] != SEEN)
        if late.any():
            fact = in_rows(
                "An event comes after the end of observation", late.to_numpy(), rows["line"]
            )
            choices = {"observation went on until the log's last row": {"end": "last"}}
            raise question(fact, "after_end", choices, fault=True)
        seen = self.extreme(rows, "max", SEEN)
        ends = np.where(np.isnan(ends) & ~ended & (seen >= last), seen, ends)
        rows = rows[rows["type"] != SEEN] if not np.isnan(seen).all() else rows
        open_ = ~ended & np.isnan(ends)
        watched = (
            ~np.isnan(self.extreme(rows[rows["type"] != NEW], "max")) if open_.any() else ended
        )
        if idle := [
            self.systems[it]
            for it in np.flatnonzero(open_ & ~watched & (self._listed() | np.isinf(last)))
        ]:
            raise question(
                "These systems have no event, and nothing says how long they ran: "
                f"{listing(idle)}.",
                "which_end",
                {"all ran until the log's last row": {"end": "last"}},
                also="Or give end= the time at which observation stopped.",
            )
        if open_.any() and not lives:
            self.ledger.remark(
                f"With no END, the record of {counted(int(open_.sum()), 'system')} stops at the "
                "last event.",
                "open_ends",
                "If observation went on, give end=.",
                ["end"],
            )
        closed = np.flatnonzero(~np.isnan(ends))
        return with_marks(rows, closed, ends[closed], END)

    def _listed(self) -> Any:
        return np.array([name in self.ledger.known_systems for name in self.systems])

    def origins(self, rows: pd.DataFrame, origin: Any) -> tuple[pd.DataFrame, Floats]:
        """When each system was new: its NEW row, or else what `origin` says. NaN if unknown."""
        origins = self.extreme(rows, "min", NEW)
        twice = (rows["type"] == NEW) & (origins != self.extreme(rows, "max", NEW))[rows["system"]]
        refuse(
            twice.to_numpy(),
            rows["line"],
            "A system has more than one NEW",
            "Keep one for each system.",
            "repeated_marker",
        )
        unknown = np.isnan(origins)
        if is_word(origin, "unknown"):
            pass
        elif not self.dated:
            if origin is not None:
                raise DataError(
                    "This log has ages, so it needs no origin.",
                    "not_dated",
                    "Leave out origin=.",
                    ["origin"],
                )
            return rows, np.zeros(len(origins))
        elif is_word(origin, "first"):
            origins[unknown] = self.extreme(rows[rows["type"] != END], "min")[unknown]
            opening = unknown[rows["system"]] & (rows["time"] == origins[rows["system"]])
            is_total = flagged(rows, "earliest") & (
                flagged(rows, "count") | ~flagged(rows, "month")
            )
            opening &= rows["type"].isin((CM, PM)) & ~is_total
            self.ledger.skip(rows["line"][opening], "taken as commissioning")
            rows = rows.assign(type=rows["type"].mask(opening, NEW))
            rows.loc[opening, rows.columns.intersection(["earliest", "latest"])] = np.nan
        else:
            origins[unknown] = self.per_system("origin", origin)[unknown]
        if np.isnan(origins).any() and not is_word(origin, "unknown"):
            undated = [self.systems[it] for it in np.flatnonzero(np.isnan(origins))]
            raise question(
                "The log has dates, but does not say when these systems were new: "
                f"{listing(undated)}.",
                "which_origin",
                {
                    "they were in service long before the log begins": {"origin": "unknown"},
                    "each was new at its first row": {"origin": "first"},
                },
                also="Or give origin= the date.",
            )
        early = (_latest(rows) < origins[rows["system"]]) & (rows["type"] != START).to_numpy()
        refuse(
            early,
            rows["line"],
            "An event is dated before its system was new",
            "Correct it, or the origin.",
            "before_origin",
        )
        return rows, origins


def _latest(rows: pd.DataFrame) -> Floats:
    return np.asarray(rows["latest"].fillna(rows["time"]) if "latest" in rows else rows["time"])


def rounding_step(rows: pd.DataFrame) -> float | None:
    """The seconds to which a log's dates are rounded, if they are."""
    times = rows["time"][rows["type"].isin((CM, PM))].to_numpy()
    if not len(times) or (times % DAY).any():
        return None
    days = pd.unique(times).astype("datetime64[s]")
    monthly = len(days) > 4 and (days == days.astype("datetime64[M]")).all()
    return SECONDS_PER_UNIT["months"] if monthly or "month" in rows else DAY
