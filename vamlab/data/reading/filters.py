"""Rows that are no events: those the user leaves out, and orders that were not carried out."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from vamlab.compiled import Flags
from vamlab.data.events import several
from vamlab.data.reading import vocabulary as words
from vamlab.data.reading.columns import Column
from vamlab.data.reading.event_types import MARKERS, code_key, given_meanings
from vamlab.data.reading.questions import Options, question
from vamlab.data.reading.tables import Table
from vamlab.errors import DataError, listing

Filter = Mapping[str, Any] | None
_MOST_STATUSES = 40


def _among(column: Column, wanted: Iterable[Any]) -> Flags:
    keys = set(map(code_key, wanted))
    return np.array([code_key(it) in keys for it in (*column.levels, None)])[column.codes]


def _markers(table: Table, types: Any) -> Flags:
    """Rows that start or end a record, which have no status or mode to be judged by."""
    given = [code for code, (type_, _) in given_meanings(types).items() if type_ in MARKERS]
    found = np.zeros(len(table.cells), bool)
    for column in map(table.column, table.cells):
        if len(column.levels) <= _MOST_STATUSES:
            usual = [
                it for it in column.levels if words.TYPE_OF_WORD.get(words.plain(it)) in MARKERS
            ]
            found |= _among(column, given + usual)
    return found


def apply_filters(table: Table, keep: Filter, drop: Filter, types: Any = None) -> None:
    """Apply the conditions on columns that this table has."""
    for option, conditions in (("keep", keep), ("drop", drop)):
        if not isinstance(conditions, Mapping | None):
            remedy = f"Give a dict, as in {option}={{'Status': ['CAN']}}."
            raise DataError("The rows to leave out are unclear.", "bad_option", remedy, [option])
        for asked, given in (conditions or {}).items():
            if (name := table.find(asked)) is None:
                continue
            column, wanted = table.column(name), several(given)
            shown = listing(repr(it or "") for it in wanted)
            if absent := [repr(it) for it in wanted if not _among(column, [it]).any()]:
                known = listing(map(repr, column.levels))
                table.remark(
                    f"No row has {listing(absent)} in {name!r}, only {known}.", "unmatched_filter"
                )
            unwanted, reason = _among(column, wanted), f"{name} is {shown}"
            if option == "keep":
                unwanted, reason = ~unwanted, f"{name} is not {shown}"
                if (unwanted & ~column.present).any():
                    unwanted &= column.present | ~_markers(table, types)
            table.filtered.add(name)
            table.drop(unwanted, reason, by=name)


def _saying(column: Column, vocabulary: frozenset[str]) -> list[str]:
    return [it for it in column.levels if vocabulary.intersection(words.plain(it).split())]


def drop_undone(table: Table) -> None:
    """Leave out cancelled orders, and ask about those that may not have been carried out."""
    if "status" in table.asked and "status" not in table.roles:
        return
    if "status" in table.roles:
        status = table.column(table.roles["status"])
        cancelled = _saying(status, words.CANCELLED)
        done = {*_saying(status, words.DONE)} - {*_saying(status, words.NEGATIONS)}
        doubtful = [it for it in status.levels if it not in cancelled and it not in done]
        if status.name in table.filtered:
            return
        if doubtful and len(status.levels) > 1:
            _ask(status, cancelled + doubtful, cancelled)
        table.drop(_among(status, cancelled), f"cancelled: {listing(cancelled)}", by=status.name)
    for it in table.unclaimed:
        if it.name in table.filtered or (it.holds == "date" and not it.says(words.CANCELLED)):
            continue
        if it.says(words.CANCELLED - {"can"}) and all(
            code_key(x) in words.YES | words.NO for x in it.levels
        ):
            table.filtered.add(it.name)
            table.drop(_among(table.column(it.name), words.YES), f"marked {it.name}", by=it.name)
        elif len(it.levels) <= _MOST_STATUSES:
            if cancelled := [x for x in it.levels if words.plain(x) in words.CANCELLED - {"can"}]:
                _ask(it, cancelled, [])
            if (
                it.says(words.ORDER_STATUS)
                and "status" not in table.roles
                and _tells_more(table, it)
            ):
                counts = np.bincount(it.codes[it.codes >= 0])
                _ask(it, list(np.delete(it.levels, counts.argmax())), [])


def _tells_more(table: Table, column: Column) -> bool:
    """Whether a column's values follow neither from the system nor from the type."""
    groups = [table.column(table.roles["type"]).codes] if "type" in table.roles else []
    return not column.meanings and all(map(column.varies_within, [table.owner, *groups]))


def _ask(column: Column, undone: list[str], cancelled: list[str]) -> None:
    doubtful = listing(repr(it) for it in undone if it not in cancelled)
    counted: Options = (
        {"drop": {column.name: cancelled}} if cancelled else {"columns": {"status": None}}
    )
    choices = {"they were not": {"drop": {column.name: undone}}, "they were carried out": counted}
    raise question(
        f"The rows with {doubtful} in {column.name!r} may not have been carried out.",
        "which_statuses",
        choices if len(undone) < len(column.levels) else {"they were carried out": counted},
    )
