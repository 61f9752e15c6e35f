"""Finding a table's header among the cells, and what its titles say."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Flags
from vamlab.data.reading import values
from vamlab.data.reading.vocabulary import GAP_HEADERS, HEADERS, plain, words_of

_HEADER_SEARCH = 60


def locate(cells: pd.DataFrame, asked: set[str]) -> tuple[int, bool]:
    """Return where the table begins, below any titles, and whether it begins with a header."""
    known = set().union(*HEADERS.values(), GAP_HEADERS)
    rows = [
        [cell for cell in row if values.label(cell)]
        for row in cells.iloc[:_HEADER_SEARCH].itertuples(index=False)
    ]
    width = int(np.median([len(row) for row in rows[len(rows) // 2 :]]))
    textual = []
    for position, row in enumerate(rows):
        if not any(map(values.is_data, row)) or _numbers_the_columns(row):
            textual.append(position)
        elif len(row) >= width and not _is_note(row):
            break
    else:
        position, textual = 0, textual[:-1] or textual

    def score(position: int) -> tuple[bool, int, int]:
        row = rows[position]
        hits = sum(
            plain(cell) in asked or not known.isdisjoint(words_of(str(cell))) for cell in row
        )
        return len(row) >= min(width, 2), hits, position

    if textual:
        wide, hits, best = max(map(score, textual))
        if wide and (hits or len(rows[best]) >= width):
            return best, True
    while (
        position
        and rows[position - 1][1:]
        and all(map(values.is_data, rows[position - 1][1:]))
        and not _is_note(rows[position - 1])
    ):
        position -= 1  # a shorter row of times
    return position, False


def _numbers_the_columns(row: list[Any]) -> bool:
    """Whether a row is like "Unit, 1, 2, 3"."""
    numbers = [str(it) for it in range(1, len(row))]
    return plain(row[0]) in HEADERS["system"] and list(map(values.label, row[1:])) == numbers


def _is_note(row: list[Any]) -> bool:
    """Whether a row above the table is like "Exported:, 2020-01-31"."""
    return isinstance(row[0], str) and row[0].strip().endswith(":")


def leading_role(title: str, roles: Sequence[str]) -> str | None:
    """The role named in a longer header. "Event date" is a time; "Asset type" has no role."""
    words = set(words_of(title))
    named = [role for role in roles if words & HEADERS[role] and role != "kind"]
    if "time" in named or words & GAP_HEADERS:
        return "time"
    return named[0] if len(named) == 1 and not words & {"cost", "cout", "price", "prix"} else None


def filled_cells(cells: pd.DataFrame) -> Flags:
    """Which cells hold more than blanks."""
    filled = np.zeros(cells.shape, bool)
    for index, (_, column) in enumerate(cells.items()):
        if column.dtype.kind == "O":
            cells_ = column.tolist()
            try:
                filled[:, index] = np.fromiter(map(bool, map(str.strip, cells_)), bool, len(cells_))
            except TypeError:  # not all are text
                codes, found = values.distinct(column)
                filled[:, index] = np.array([bool(values.label(it)) for it in found])[codes]
        else:
            filled[:, index] = column.notna()
    return filled


def overflowing(filled: Flags, header: Sequence[Any]) -> Flags:
    """Rows with cells beyond the end of the header line, as an unquoted separator makes."""
    width = max(index for index, cell in enumerate(header) if cell is not None) + 1
    beyond = filled[:, width:].sum(axis=1)
    # Under "Unit, Failure times", rows that run on and on are lists of times.
    return np.asarray(beyond > 0) & (width > 2 or beyond.max() < 2)


def unique_names(titles: list[str | None]) -> list[str]:
    """A distinct name for each column."""
    names: list[str] = []
    for position, title in enumerate(titles, 1):
        name = title or f"column {position}"
        names.append(f"{name} ({position})" if name in names else name)
    return names
