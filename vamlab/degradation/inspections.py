"""Inspection records: the state in which each unit was found, and when."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Ints
from vamlab.data.covariates import Covariates
from vamlab.data.events import END
from vamlab.data.reading import values
from vamlab.data.reading.assemble import encode, refuse
from vamlab.data.reading.covariate_tables import join_distinct, read_covariates, spare_covariates
from vamlab.data.reading.logs import read_systems
from vamlab.data.reading.sources import load_grid
from vamlab.data.reading.tables import Columns, Table
from vamlab.data.reading.vocabulary import TYPE_WORDS, plain
from vamlab.data.report import ReadReport
from vamlab.datasets import bundled_file
from vamlab.errors import DataError, counted

STILL_WORKING = -1
MOST_STATES = 50
_MOST_STEPS = 20_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Inspections:
    """Units with their inspections and covariates. Get one from `read_inspections`."""

    systems: tuple[str, ...]
    _system: Ints
    _time: Ints
    state: Ints
    _lines: Ints
    covariate_table: Covariates = field(default_factory=Covariates)
    description: str = ""
    report: ReadReport | None = None

    @property
    def covariates(self) -> tuple[str, ...]:
        """The names of the covariates."""
        return self.covariate_table.names

    @cached_property
    def _previous(self) -> tuple[Ints, Ints]:
        """The time and state before each row: those of the last inspection, or of a new unit."""
        follows = np.diff(self._system, prepend=-1) == 0
        time, state = np.where(follows, np.roll([self._time, self.state], 1, axis=1), 0)
        return time, state

    def _refuse(self, bad: Any, cause: str, remedy: str) -> None:
        refuse(bad, self._lines, cause, remedy)

    @property
    def _last(self) -> Ints:
        return self._system.searchsorted(np.arange(len(self.systems)), "right") - 1

    def to_frame(self) -> pd.DataFrame:
        """Return a row per inspection: system, time, and state or "END"."""
        state = np.where(self.state == STILL_WORKING, "END", self.state.astype(object))
        names = np.array(self.systems, dtype=object)[self._system]
        return pd.DataFrame({"system": names, "time": self._time, "state": state})

    def __repr__(self) -> str:
        return f"<Inspections: {self.headline()}>"

    def headline(self) -> str:
        return f"{counted(len(self.systems), 'unit')}, {counted(len(self._time), 'row')}"


def _read_states(table: Table) -> Ints:
    codes, found = values.distinct(table["state"])
    ended = np.array([plain(cell) in (*TYPE_WORDS[END], "cens") for cell in found])[codes]
    states = values.numbers(
        table["state"].mask(ended, None), table.dialect._replace(separator=","), "state"
    )
    bad = ~ended & ~((states >= 0) & (states < MOST_STATES) & (states % 1 == 0))
    table.reject(
        bad, f"The state is not END or a whole number from 0 to {MOST_STATES - 1}", "Correct it"
    )
    return np.where(ended, STILL_WORKING, states)[~bad].astype(np.int64)


def check_histories(data: Inspections) -> None:
    """Refuse what no unit can do."""
    (before, was), time, state = data._previous, data._time, data.state
    cause = "A row comes after its unit's END"
    data._refuse(was == STILL_WORKING, cause, "Move the END, or remove the row.")
    data._refuse(
        (state < was) & (state != STILL_WORKING),
        "The state improves",
        "Units only degrade: give a replacement a new system name, with times counted from it.",
    )
    data._refuse(
        state - was > time - before,
        "The state jumps further than the time allows",
        "States are numbered from 0, which is new, and a unit moves one state per step at most: "
        "renumber the states, correct the row, or count time in shorter steps.",
    )
    if (time - before).sum() > _MOST_STEPS:
        raise DataError(
            f"The histories exceed {_MOST_STEPS:,} steps in all. Count time in longer steps.",
            "too_many_steps",
            most=_MOST_STEPS,
        )


def read_inspections(
    source: Any,
    *,
    covariates: Any = None,
    columns: Columns | None = None,
    skip_unreadable: bool = False,
    sheet: str | int | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
) -> Inspections:
    """Read `system,time,state`, with times in whole steps since commissioning.

    A state is 0 (new) up to the failed state, or END for "still working, not inspected". The
    options are those of `read_events`.
    """
    grid = load_grid(source, sheet=sheet, encoding=encoding, separator=separator, decimal=decimal)
    table = Table(grid, columns, decimal=decimal, skip_unreadable=skip_unreadable)
    roles = ("system", "time", "state")
    table.assign_roles(roles)
    for role in roles:
        table.require(role)
    if values.holds_dates(table["time"]):
        raise DataError(
            f"The column {table.roles['time']!r} holds dates. Replace them by whole steps since "
            "each unit's commissioning, such as weeks.",
            "dates_for_steps",
            column=table.roles["time"],
        )
    # Each reading drops its bad rows; the second pass then sees only rows that passed them all.
    for _ in range(1 + skip_unreadable):
        names, _kept = read_systems(table)
        state = _read_states(table)
        time = table.reject_bad_times(table.times(dated=False), dated=False)
    cause = "The time is not a whole number of steps"
    bad = (time < 0) | (time % 1 != 0) | (time > 1e15)
    refuse(bad, table.lines, cause, "Count whole steps since commissioning.")
    system, systems = encode(names)
    table.remark_on_case("systems", systems)
    found = spare_covariates(table, system, len(systems))
    if covariates is not None:
        steps, remarks = read_covariates(covariates, systems, decimal=decimal)
        found = join_distinct(found, steps)
        table.remarks += remarks
    order = np.lexsort((state, state == STILL_WORKING, time, system))
    system, time, state, lines = np.array([system, time, state, table.lines], np.int64)[:, order]
    data = Inspections(systems, system, time, state, lines, found, report=table.report())
    check_histories(data)
    return data


def simulated_seals() -> Inspections:
    """Return the bundled example, which is simulated."""
    data = read_inspections(
        bundled_file("simulated_seal_inspections"), covariates=bundled_file("simulated_seal_stress")
    )
    about = (
        "Simulated: 106 seals and four cumulative stresses, of which only z2 acts, on the "
        "first transition."
    )
    return replace(data, description=about)
