"""From a grid of cells to a table: its header, its columns' roles, and the rows left out."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Flags, Floats
from vamlab.data.reading import values
from vamlab.data.reading.assemble import refuse
from vamlab.data.reading.sources import Grid
from vamlab.data.reading.vocabulary import (
    GAP_HEADERS,
    HEADERS,
    TYPE_OF_WORD,
    WEAK_HEADERS,
    plain,
    words_of,
)
from vamlab.data.report import ReadReport
from vamlab.errors import DataError, listing

Columns = Mapping[str, str | None]
_HEADER_SEARCH = 60


def _header_position(cells: pd.DataFrame, asked: set[str]) -> tuple[int, bool]:
    """Return where the table begins, below any titles, and whether it begins with a header."""
    known = set().union(*HEADERS.values(), GAP_HEADERS)
    rows = [
        [cell for cell in row if values.label(cell)]
        for row in cells.iloc[:_HEADER_SEARCH].itertuples(index=False)
    ]
    width = int(np.median([len(row) for row in rows[len(rows) // 2 :]]))
    textual = []
    for position, row in enumerate(rows):
        if not any(map(values.is_data, row)):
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
    return position, False


def _is_note(row: list[Any]) -> bool:
    """Whether a row above the table is like "Exported:, 2020-01-31"."""
    return isinstance(row[0], str) and row[0].strip().endswith(":")


class Table:
    """Named columns of raw cells, with a note of what is skipped or ignored."""

    def __init__(
        self,
        grid: Grid,
        asked: Columns | None = None,
        *,
        decimal: str | None = None,
        dayfirst: bool | None = None,
        skip_unreadable: bool = False,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise DataError("decimal= must be '.' or ','.")
        if not isinstance(asked, Mapping | None):
            raise DataError("columns= takes a dict, as in {'time': 'Hours'}.")
        self.asked, self.skip_unreadable = dict(asked or {}), skip_unreadable
        self.dialect = values.Dialect(grid.separator, decimal, dayfirst)
        self.roles: dict[str, str] = {}
        self.skipped: dict[str, tuple[int, ...]] = {}
        self.ignored: dict[str, str] = {}
        self.remarks = list(grid.remarks)

        filled = _filled(grid.cells)
        cells, filled = grid.cells[filled.any(axis=1)], filled[filled.any(axis=1)]
        header: Sequence[Any] | None = grid.header
        if header is None and len(cells):
            first, has_header = _header_position(cells, {plain(it) for it in self.asked.values()})
            if first:
                self.skipped["above the table"] = tuple(cells.index[:first].tolist())
            header = cells.iloc[first].tolist() if has_header else None
            cells, filled = cells.iloc[first + has_header :], filled[first + has_header :]
        if cells.empty:
            raise DataError("The table has no rows of data. It needs a row for each event.")
        self.has_header = header is not None
        titles = [values.label(cell) for cell in header or [None] * cells.shape[1]]
        self.cells = cells.set_axis(_unique_names(titles), axis=1).loc[
            :, filled.any(axis=0) | pd.notna(titles)
        ]
        self._titles = dict(zip(_unique_names(titles), titles))
        if header is not None and grid.header is None:
            overflowing = _overflowing(filled, header) if grid.separator else False
            repeated = (cells == pd.Series(header, index=cells.columns)).to_numpy() | ~filled
            repeated = repeated.all(axis=1)
            self.drop(repeated, "the header again")
            self.reject(
                (overflowing & ~repeated)[~repeated],
                "There are more cells than headers",
                "Put quotes round any cell that contains the separator",
            )

    def __getitem__(self, role: str) -> pd.Series:
        return self.cells[self.roles[role]]

    @property
    def lines(self) -> Any:
        return self.cells.index.to_numpy()

    @property
    def spare(self) -> list[str]:
        """The columns that have no role."""
        return [name for name in self.cells if name not in self.roles.values()]

    def drop(self, unwanted: Flags, reason: str) -> None:
        if unwanted.any():
            self.skipped[reason] = self.skipped.get(reason, ()) + tuple(
                self.lines[unwanted].tolist()
            )
            self.cells = self.cells[~unwanted]
        if self.cells.empty:
            raise DataError(f"No row is left once those are skipped ({reason}). Check the options.")

    def reject(self, bad: Flags, cause: str, remedy: str) -> None:
        """Refuse unreadable rows, or skip them if that was asked for."""
        if not self.skip_unreadable:
            refuse(
                bad, self.lines, cause, f"{remedy}, or skip such rows with skip_unreadable=True."
            )
        self.drop(bad, cause[0].lower() + cause[1:])

    def times(self, dated: bool) -> Floats:
        """The time column, as numbers or as seconds since 1970."""
        read = values.dates if dated else values.numbers
        return read(self["time"], self.dialect, self.roles["time"])

    def reject_bad_times(self, times: Floats, dated: bool) -> Floats:
        """Reject the rows whose time is NaN, and return the other times."""
        bad = np.isnan(times)
        found = listing(
            dict.fromkeys(repr(values.label(it) or "") for it in self["time"][bad][:50]), 3
        )
        cause = f"The time is missing or not a {'date' if dated else 'number'} ({found})"
        self.reject(bad, cause, "Correct it")
        return times[~bad]

    def assign_roles(self, roles: Sequence[str]) -> None:
        """Match columns to roles: as asked, by exact name, by synonym, then by a word within."""
        names = list(self.cells.columns)
        for role, name in self.asked.items():
            if role not in roles:
                raise DataError(f"columns= takes the keys {listing(roles)}, not {role!r}.")
            if name is not None:
                matches = [it for it in names if it == name] or [
                    it for it in names if plain(it) == plain(name)
                ]
                if not matches:
                    raise DataError(
                        f"There is no column {name!r}. The columns are: {listing(names, 30)}."
                    )
                self.roles[role] = matches[0]
        tests = (
            lambda role, title: plain(title) == role,
            lambda role, title: plain(title) in HEADERS[role],
            lambda role, title: _leading_role(title, roles) == role,
            lambda role, title: plain(title) in WEAK_HEADERS.get(role, ()),
        )
        for test in tests:
            for role in roles:
                if role not in self.roles and role not in self.asked:
                    self._claim(
                        role, [it for it in self.spare if test(role, self._titles[it] or "")]
                    )
        if not self.has_header:
            self._guess_roles([role for role in roles if role not in self.asked])
        self.roles = {role: self.roles[role] for role in roles if role in self.roles}

    def _claim(self, role: str, candidates: list[str]) -> None:
        if len(candidates) > 1:
            raise DataError(
                f"Several columns could give the {role}: {listing(map(repr, candidates))}. "
                f"Choose one, as in columns={{{role!r}: {candidates[0]!r}}}."
            )
        if candidates:
            self.roles[role] = candidates[0]

    def holds_type_words(self, name: str) -> bool:
        sample = values.labels(self.cells[name].iloc[:500])
        return 2 * sum(plain(it) in TYPE_OF_WORD for it in sample if it) > len(sample)

    def _guess_roles(self, roles: list[str]) -> None:
        """Without a header: the type by its words, then system before time."""
        if "type" in roles:
            self._claim("type", [name for name in self.spare if self.holds_type_words(name)])
        if len(self.spare) > 2 or (len(self.spare) == 2 and "system" not in roles):
            return
        numeric = [it for it in self.spare if values.is_data(self.cells[it].iloc[0])]
        if "time" in roles and numeric:
            repeats = self.cells[numeric[0]].nunique() < self.cells[numeric[-1]].nunique()
            if len(numeric) == 1 or repeats:
                self.roles["time"] = numeric[-1]
        if "system" in roles and "time" in self.roles and self.spare:
            self.roles["system"] = self.spare[0]

    def require(self, role: str) -> None:
        if role not in self.roles:
            raise DataError(
                f"No column gives the {role}. The columns are: {listing(self.cells.columns, 30)}. "
                f"Call one {role!r}, or point to it with columns={{{role!r}: ...}}."
            )

    def remark_on_case(self, what: str, names: Iterable[str]) -> None:
        """Point out names that may be one name typed in two ways."""
        folded = pd.Series(
            {it: unicodedata.normalize("NFKC", it).casefold().rstrip(".") for it in names},
            dtype=object,
        )
        if alike := list(folded.index[folded.duplicated(keep=False)]):
            self.remarks.append(f"These {what} look alike but were kept apart: {listing(alike)}.")

    def report(self) -> ReadReport:
        return ReadReport(self.roles, self.skipped, self.ignored, tuple(self.remarks))


def _leading_role(title: str, roles: Sequence[str]) -> str | None:
    """The role named in a longer header. "Event date" is a time; "Asset type" has no role."""
    words = set(words_of(title))
    named = [role for role in roles if words & HEADERS[role] and role != "kind"]
    if "time" in named or words & GAP_HEADERS:
        return "time"
    return named[0] if len(named) == 1 and not words & {"cost", "cout", "price", "prix"} else None


def _filled(cells: pd.DataFrame) -> Flags:
    filled = np.zeros(cells.shape, bool)
    for index, (_, column) in enumerate(cells.items()):
        if column.dtype.kind == "O":
            codes, found = values.distinct(column)
            blank = [it is None or (isinstance(it, str) and not it.strip()) for it in found]
            filled[:, index] = ~np.array(blank)[codes]
        else:
            filled[:, index] = column.notna()
    return filled


def _overflowing(filled: Flags, header: Sequence[Any]) -> Flags:
    """Rows with cells beyond the end of the header line, as an unquoted separator makes."""
    width = max(index for index, cell in enumerate(header) if cell is not None) + 1
    return np.asarray(filled[:, width:].any(axis=1))


def _unique_names(titles: list[str | None]) -> list[str]:
    names: list[str] = []
    for position, title in enumerate(titles, 1):
        name = title or f"column {position}"
        names.append(f"{name} ({position})" if name in names else name)
    return names
