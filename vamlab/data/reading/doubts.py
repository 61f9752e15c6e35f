"""Columns left without a role that could change what the rows mean."""

from __future__ import annotations

import numpy as np
import pandas as pd

from vamlab.data.events import END, START
from vamlab.data.reading import vocabulary as words
from vamlab.data.reading.columns import Column
from vamlab.data.reading.questions import Options, question
from vamlab.data.reading.roles import counts_events
from vamlab.data.reading.tables import Table

_MEANS = {
    "count": "how many events, or systems, a row stands for",
    "start": "the age at which a system's record starts",
    "end": "the time at which a system's record ends",
}


def ask_about_leftovers(table: Table, has_end: bool) -> None:
    """Ask about a column that looks like a count, an entry age or an end."""
    time = table.column(table.roles["time"])
    for it in table.unclaimed:
        if not it.is_data or it.name in table.filtered:
            continue
        role = (
            "count"
            if _may_count(table, it) and counts_events(table, it)
            else _may_bound(table, it, time, has_end)
        )
        if role and table.is_open(role):
            choices: dict[str, Options] = {
                "it is": {"columns": {role: it.name}},
                "it is not": {"columns": {role: None}},
            }
            raise question(f"{it.name!r} may be {_MEANS[role]}.", f"which_{role}_column", choices)


def _may_count(table: Table, column: Column) -> bool:
    if not column.is_whole or np.nanmax(column.amounts) < 2:
        return False
    ended, varies = table.parsed["type"].to_numpy() == END, column.varies_within(table.owner)
    mostly_one = (column.amounts[~ended] == 1).sum() >= 0.4 * (~ended).sum() > 0
    if column.says(words.COUNTS | words.QUANTITIES) and not column.says(
        words.IDENTIFIERS - words.COUNTS
    ):
        return bool(
            (varies and mostly_one)
            or (
                column.says_only(words.COUNTS | words.QUANTITIES) and np.nanmin(column.amounts) <= 2
            )
        )
    # Unlike a priority, a count is filled in on END rows: with 0, 1, or a number of survivors.
    on_ends = column.amounts[ended & ~table.alone]
    filled = ended.any() and column.present.all() and (column.amounts[~ended] >= 1).all()
    weights = (column.amounts[~(ended & table.alone)] == 1).all() and column.amounts.max() > 4
    return bool(mostly_one and filled and (weights or (varies and (on_ends <= 1).all())))


def _may_bound(table: Table, column: Column, time: Column, has_end: bool) -> str | None:
    named = column.says(words.HEADERS["time"] | words.STARTS | words.ENDS | {"t"})
    if column.holds != time.holds or (not named and (column.amounts < time.amounts).any()):
        return None
    if column.varies_within(table.owner):
        return None
    types = table.parsed["type"]
    by_system = pd.DataFrame({"t": time.amounts, "x": column.amounts}).groupby(table.owner)
    value, first, last = by_system.x.first(), by_system.t.min(), by_system.t.max()
    several = not table.alone.all()
    if not (has_end or (types == END).any() or (value < last).any()) and (value > last).any():
        # A symbol such as x1 is a covariate, and so is a year of make.
        may_be = len(column.title) > 2 and not value.between(1900, 2100).all()
        near = may_be and len(value) > 2 and (value / last).median() < 2
        if several if time.holds == "date" else (named or (near and several)):
            return "end"
    entered = time.holds == "number" and not ((types == START).any() or (value > first).any())
    if entered and (column.says(words.STARTS) or named) and (value / first).max() > 0.4:
        return "start"
    return None
