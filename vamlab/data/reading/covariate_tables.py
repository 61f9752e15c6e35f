"""Covariates read from spare columns of a log, or from a table of their own."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Floats, Ints
from vamlab.data.covariates import Covariates
from vamlab.data.reading import values
from vamlab.data.reading import vocabulary as words
from vamlab.data.reading.assemble import encode, refuse
from vamlab.data.reading.columns import Column
from vamlab.data.reading.questions import reworded
from vamlab.data.reading.sources import load_grid
from vamlab.data.reading.tables import Table
from vamlab.errors import DataError, listing

Labels = dict[str, tuple[str | None, ...]]
_MOST_LEVELS = 30
# With fewer systems, each may well be in a class of its own.
_FEWEST_TO_RENAME = 5


def _read_column(column: Column) -> pd.Series:
    """A column as numbers if it mostly holds them, else as text. Blanks are missing values."""
    if column.holds != "number":
        return pd.Series(np.where(column.present, column.labels, None), dtype=object)
    numbers = column.numbers
    cause = f"The covariate {column.name!r} is not a number"
    refuse(
        column.present & np.isnan(numbers),
        column.cells.index,
        cause,
        "Correct it.",
        "bad_covariate",
    )
    return pd.Series(numbers)


def _encode(table: Table, name: str, column: pd.Series, system: Ints, time: Floats) -> Covariates:
    """Text becomes an indicator for each level but the first."""
    if column.dtype != object:
        return Covariates((name,), system, time, column.to_numpy(float)[:, None])
    codes, levels = encode(column)
    if not 1 < len(levels) <= _MOST_LEVELS:
        raise DataError(
            f"The text column {name!r} has {len(levels)} distinct values, not 2 to {_MOST_LEVELS}",
            "too_many_levels",
        )
    table.remark_on_case(f"values of {name!r}", levels)
    names = tuple(f"{name}_{level}" for level in levels[1:])
    indicators = (codes[:, None] == np.arange(1, len(levels))).astype(float)
    return Covariates(names, system, time, indicators, {name: names})


def join_distinct(first: Covariates, second: Covariates) -> Covariates:
    """Join two sets of covariates whose names must differ."""
    if twice := {*first.names, *first.indicators} & {*second.names, *second.indicators}:
        raise DataError(
            f"The covariate {listing(sorted(twice))} is given twice. Rename or drop one.",
            "covariate_twice",
        )
    return first.joined(second)


def constant_columns(table: Table, names: Any, more: pd.DataFrame | None = None) -> pd.DataFrame:
    """The spare columns that have one value for each name; the others are noted as ignored.

    `more` has rows of cells for further systems, by name.
    """
    amounts = [table.roles[it] for it in ("cost", "downtime", "mode") if it in table.roles]
    candidates = [it for it in table.cells if it in table.spare or it in amounts]
    if not candidates:
        return pd.DataFrame()
    extra = more if more is not None and len(more) else None
    owner, systems = pd.factorize(names if extra is None else np.append(names, extra.index))
    found = {}
    for column in map(table.column, candidates):
        name = column.name
        if extra is not None and name in extra:
            column = Column(
                name, column.title, pd.concat([column.cells, extra[name]]), table.dialect
            )
        try:
            if len(column.cells) < len(owner) or column.varies_within(owner):
                raise DataError("it varies within a system")
            if column.holds == "nothing":
                raise DataError("it is empty")
            # A "cost" or a "mode" that is always there, and never changes, may be the system's.
            if name not in amounts or column.present.all():
                found[name] = _read_column(column).groupby(owner).first()
        except DataError as error:
            table.ignored |= {} if name in amounts else {name: error.message.fact.rstrip(".")}
    return (
        pd.DataFrame(found).set_axis(pd.Index(systems, dtype=object)) if found else pd.DataFrame()
    )


def _names_again(name: str, column: pd.Series) -> bool:
    """Whether a column is one more name for each system, such as a location or a serial number."""
    if not column.is_unique or len(column) < 2:
        return False
    if column.dtype != object:
        return (
            not words.IDENTIFIERS.union(words.HEADERS["system"]).isdisjoint(
                words.words_of(name)[-1:]
            )
            and len(column) >= _FEWEST_TO_RENAME
            and bool((column % 1 == 0).all())
        )
    echoes = all(len(str(system)) > 1 and str(system) in it for system, it in column.items())
    return echoes or len(column) >= _FEWEST_TO_RENAME


def as_covariates(described: pd.DataFrame, table: Table) -> tuple[Covariates, Labels]:
    """The covariates among columns that have a row for each system, and the text of each."""
    found, labels, size = Covariates(), Labels(), len(described)
    for name, column in described.items():
        if not pd.api.types.is_numeric_dtype(column):
            column = column.astype(object).where(column.notna(), None)
            labels[name] = tuple(map(values.label, column))
        try:
            if column.isna().any():
                raise DataError("some systems have no value")
            if _names_again(name, column):
                raise DataError("it only names each system again")
            found = join_distinct(
                found, _encode(table, name, column, np.arange(size), np.zeros(size))
            )
        except DataError as error:
            table.ignored[name] = error.message.fact.rstrip(".")
    return found, labels


def spare_covariates(table: Table, system: Ints, size: int) -> Covariates:
    """Take each spare column that has one value per system; note why the others are ignored."""
    return as_covariates(constant_columns(table, system).reindex(range(size)), table)[0]


def changing_columns(table: Table) -> pd.DataFrame | None:
    """Of rows that span a start to a stop: the covariates that hold from each start."""
    parsed = table.parsed
    if parsed.duplicated(["system", "since"]).any() or parsed["since"].isna().any():
        return None
    rank = parsed.groupby("system")["since"].rank().to_numpy()
    spans = (parsed["time"] - parsed["since"]).to_numpy()
    found = [
        it
        for it in table.unclaimed
        if it.present.all()
        and it.varies_within(table.owner)
        and it.name not in table.filtered
        and (
            it.holds == "number"
            or (it.holds == "text" and len(it.levels) <= min(_MOST_LEVELS, len(rank) / 2))
        )
        # Numbers of rows, and their lengths, say nothing of the system.
        and not (
            it.holds == "number"
            and (
                np.ptp(it.amounts - rank) == 0
                or np.allclose(it.amounts, spans)
                or np.ptp(it.amounts - np.arange(len(rank))) == 0
            )
        )
    ]
    if not found:
        return None
    dated = table.column(table.roles["time"]).holds == "date"
    time = pd.to_datetime(parsed["since"], unit="s") if dated else parsed["since"]
    steps = pd.DataFrame(
        {"system": parsed["system"], "time": time, **{it.name: _read_column(it) for it in found}}
    )
    table.cells = table.cells.drop(columns=[it.name for it in found])
    table.remark(
        f"{listing(repr(it.name) for it in found)} holds from each row's start.",
        "changing_covariates",
    )
    return steps


def read_covariates(
    source: Any,
    systems: tuple[str, ...],
    *,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    to_age: Callable[[Ints, Floats], Floats] | None = None,
    shift: Floats | None = None,
    starts: Floats | None = None,
    labels: Labels | None = None,
) -> tuple[Covariates, list[str]]:
    """Read `system[,time],x1,...`, and return it with remarks.

    `to_age` converts dates, and ages lose `shift`. Values known from a record's start, at `starts`,
    are taken to have held before. Text that is constant for each system is added to `labels`.
    """
    try:
        table = Table(load_grid(source), decimal=decimal, dayfirst=dayfirst)
        # Only exact names count, since a covariate may well be called "hours" or "age".
        exact = [name for name in table.cells if name.casefold() in ("time", "temps", "date")]
        table.asked["time"] = exact[0] if exact else None
        table.assign_roles(["system", "time"])
        if len(systems) > 1 and "time" not in table.roles:
            table.require("system")
        system, time = _keys(table, systems, to_age)
        time = time if shift is None else time - shift[system]
        found = _steps(
            table,
            system,
            time,
            np.zeros(len(systems)) if starts is None else starts,
            {} if labels is None else labels,
        )
        return found, table.report().lines()[1:]
    except DataError as error:
        message = error.message
        if not set(message.options) <= {"decimal", "dayfirst"} and "choices" in message.fields:
            message = reworded(message, {})  # the other options concern the log
        raise DataError(message.prefixed("In the covariate table: ")) from None


def _keys(
    table: Table, systems: tuple[str, ...], to_age: Callable[[Ints, Floats], Floats] | None
) -> tuple[Ints, Floats]:
    if not table.spare:
        raise DataError(
            "There is no covariate. Add a column for each, beside system and time.", "no_covariate"
        )
    if "system" in table.roles:
        names = values.labels(table["system"])
        refuse(pd.isna(names), table.lines, "The system is missing", "Fill it in.")
        system = pd.Index(systems, dtype=object).get_indexer(names)
        if absent := [systems[index] for index in np.setdiff1d(np.arange(len(systems)), system)]:
            raise DataError(
                f"These systems have no row: {listing(absent)}. Add their values.",
                "systems_lack_covariates",
            )
        table.drop(system < 0, "covariates of a system that is not in the log")
        system = system[system >= 0]
    else:  # one path for the whole fleet
        system = np.repeat(np.arange(len(systems)), len(table.cells))
        table.take(np.tile(np.arange(len(table.cells)), len(systems)))

    time = np.zeros(len(system))
    if "time" in table.roles:
        dated = values.holds_dates(table["time"])
        time = table.times(dated)
        refuse(np.isnan(time), table.lines, "The time is missing or unreadable", "Correct it.")
        if dated and to_age is None:
            raise DataError(
                "It has dates, but the log has ages. Give ages in both.", "dates_and_ages"
            )
        if dated and to_age:
            time = to_age(system, time)
        else:
            refuse(time < 0, table.lines, "The time is negative", "Times are ages.")
    return system, time


def _steps(table: Table, system: Ints, time: Floats, starts: Floats, labels: Labels) -> Covariates:
    columns = pd.DataFrame({it.name: _read_column(it) for it in table.unclaimed})
    for name, column in columns.items():
        if column.dtype == object and column.groupby(system).nunique().max() == 1:
            labels[name] = tuple(map(values.label, column.groupby(system).first()))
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
    first = system.searchsorted(np.arange(len(starts)))
    cause = "A system's first values come after its commissioning"
    refuse(time[first] > starts, table.lines[order][first], cause, "Add a row at time 0.")
    time[first] = time[first].clip(max=0)

    found = Covariates()
    for name in columns:
        found = join_distinct(found, _encode(table, name, columns[name].iloc[order], system, time))
    return found.shifted(np.zeros(len(starts)))
