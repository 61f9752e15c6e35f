"""Covariates read from spare columns of a log, or from a table of their own."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Floats, Ints
from vamlab.data.covariates import Covariates
from vamlab.data.reading import values
from vamlab.data.reading.assemble import encode, refuse
from vamlab.data.reading.sources import load_grid
from vamlab.data.reading.tables import Table
from vamlab.errors import DataError, listing

_MOST_LEVELS = 30


def _read_column(table: Table, name: str) -> pd.Series:
    """A column as numbers if it mostly holds them, else as text. Blanks are missing values."""
    column = table.cells[name]
    if pd.api.types.is_numeric_dtype(column):
        return pd.Series(values.numbers(column, table.dialect, name))
    codes, found = values.distinct(column)
    present = np.array([not values.is_missing(cell) for cell in found])
    sample = column[present[codes]].iloc[:: max(len(column) // 200, 1)].tolist()
    if 2 * sum(map(values.is_number, sample)) <= len(sample):
        return pd.Series(np.where(present[codes], values.labels(column), None), dtype=object)
    numbers = values.numbers(column, table.dialect, name)
    cause = f"The covariate {name!r} is not a number"
    refuse(present[codes] & np.isnan(numbers), table.lines, cause, "Correct it.")
    return pd.Series(numbers)


def _encode(table: Table, name: str, column: pd.Series, system: Ints, time: Floats) -> Covariates:
    """Text becomes an indicator for each level but the first."""
    if column.dtype != object:
        return Covariates((name,), system, time, column.to_numpy(float)[:, None])
    codes, levels = encode(column)
    if not 1 < len(levels) <= _MOST_LEVELS:
        raise DataError(
            f"The text column {name!r} has {len(levels)} distinct values, not 2 to {_MOST_LEVELS}"
        )
    table.remark_on_case(f"values of {name!r}", levels)
    names = tuple(f"{name}_{level}" for level in levels[1:])
    indicators = (codes[:, None] == np.arange(1, len(levels))).astype(float)
    return Covariates(names, system, time, indicators, {name: names})


def join_distinct(first: Covariates, second: Covariates) -> Covariates:
    """Join two sets of covariates whose names must differ."""
    if twice := {*first.names, *first.indicators} & {*second.names, *second.indicators}:
        raise DataError(
            f"The covariate {listing(sorted(twice))} is given twice. Rename or drop one."
        )
    return first.joined(second)


def spare_covariates(table: Table, system: Ints, size: int) -> Covariates:
    """Take each spare column that has one value per system; note why the others are ignored."""
    found = Covariates()
    for name in table.spare:
        try:
            if (
                pd.Series(values.labels(table.cells[name][:2000])).groupby(system[:2000]).nunique()
                > 9
            ).any():
                raise DataError("it varies within a system")
            grouped = _read_column(table, name).groupby(system)
            counts = grouped.nunique()
            if not counts.any():
                raise DataError("it is empty")
            if (counts > 1).any():
                raise DataError("it varies within a system")
            if not counts.all():
                raise DataError("some systems have no value")
            found = join_distinct(
                found, _encode(table, name, grouped.first(), np.arange(size), np.zeros(size))
            )
        except DataError as error:
            table.ignored[name] = str(error).rstrip(".")
    return found


def read_covariates(
    source: Any,
    systems: tuple[str, ...],
    *,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    to_age: Callable[[Ints, Floats], Floats] | None = None,
) -> tuple[Covariates, list[str]]:
    """Read `system[,time],x1,...`, and return it with remarks. `to_age` converts dates."""
    try:
        table = Table(load_grid(source), decimal=decimal, dayfirst=dayfirst)
        # Only exact names count, since a covariate may well be called "hours" or "age".
        exact = [name for name in table.cells if name.casefold() in ("time", "temps", "date")]
        table.asked["time"] = exact[0] if exact else None
        table.assign_roles(["system", "time"])
        if len(systems) > 1 and "time" not in table.roles:
            table.require("system")
        return _steps(table, systems, to_age), table.report().lines()[1:]
    except DataError as error:
        raise DataError(f"In the covariate table: {error}") from None


def _steps(
    table: Table, systems: tuple[str, ...], to_age: Callable[[Ints, Floats], Floats] | None
) -> Covariates:
    if not table.spare:
        raise DataError("There is no covariate. Add a column for each, beside system and time.")
    if "system" in table.roles:
        names = values.labels(table["system"])
        refuse(pd.isna(names), table.lines, "The system is missing", "Fill it in.")
        system = pd.Index(systems, dtype=object).get_indexer(names)
        if absent := [systems[index] for index in np.setdiff1d(np.arange(len(systems)), system)]:
            raise DataError(f"These systems have no row: {listing(absent)}. Add their values.")
        table.drop(system < 0, "covariates of a system that is not in the log")
        system = system[system >= 0]
    else:  # one path for the whole fleet
        system = np.repeat(np.arange(len(systems)), len(table.cells))
        table.cells = pd.concat([table.cells] * len(systems))

    time = np.zeros(len(system))
    if "time" in table.roles:
        dated = values.holds_dates(table["time"])
        time = table.times(dated)
        refuse(np.isnan(time), table.lines, "The time is missing or unreadable", "Correct it.")
        if dated and to_age is None:
            raise DataError("It has dates, but the log has ages. Give ages in both.")
        if dated and to_age:
            time = to_age(system, time)
        else:
            refuse(time < 0, table.lines, "The time is negative", "Times are ages.")

    columns = pd.DataFrame({name: _read_column(table, name) for name in table.spare})
    for name in list(columns):
        column = columns[name]
        is_remark = column.isna().mean() > 0.5 or not 1 < column.nunique() <= _MOST_LEVELS
        if column.dtype == object and is_remark:
            table.ignored[name] = f"it is not a set of 2 to {_MOST_LEVELS} categories"
            del columns[name]
            continue
        refuse(
            columns[name].isna().to_numpy(), table.lines, f"{name!r} has no value", "Fill it in."
        )
    keys = pd.DataFrame({"system": system, "time": time})
    fresh = ~pd.concat([keys, columns], axis=1, ignore_index=True).duplicated().to_numpy()
    clash = keys[fresh].duplicated(keep=False).to_numpy()
    refuse(clash, table.lines[fresh], "A system has two sets of values at one time", "Keep one.")
    order = np.flatnonzero(fresh)[np.lexsort((time[fresh], system[fresh]))]
    system, time = system[order].astype(np.int64), time[order]
    first = system.searchsorted(np.arange(len(systems)))
    cause = "A system's first values come after its commissioning"
    refuse(time[first] > 0, table.lines[order][first], cause, "Add a row at time 0.")

    found = Covariates()
    for name in columns:
        found = join_distinct(found, _encode(table, name, columns[name].iloc[order], system, time))
    return found.shifted(np.zeros(len(systems)))
