"""From a grid of cells to a table: its header, its columns' roles, and the rows left out."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Flags, Floats, Ints
from vamlab.data.reading import headers, values
from vamlab.data.reading.assemble import in_rows
from vamlab.data.reading.columns import Column
from vamlab.data.reading.questions import Options, question, with_choices
from vamlab.data.reading.sources import Grid
from vamlab.data.reading.vocabulary import HEADERS, WEAK_HEADERS, plain
from vamlab.data.report import ReadReport
from vamlab.errors import DataError, Message, listing

Columns = Mapping[str, Any]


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
            raise DataError("The decimal mark must be '.' or ','.", "bad_option")
        if not isinstance(asked, Mapping | None):
            remedy = "Give a dict, as in columns={'time': 'Hours'}."
            raise DataError("The choice of columns is unclear.", "bad_option", remedy, ["columns"])
        self.asked, self.skip_unreadable = dict(asked or {}), skip_unreadable
        self.dialect = values.Dialect(grid.separator, decimal, dayfirst)
        self.roles: dict[str, str] = {}
        self.skipped: dict[str, tuple[int | str, ...]] = {}
        self.ignored: dict[str, str] = {}
        self.remarks = list(grid.remarks)
        self.filtered: set[str] = set()  # the columns by which rows were left out
        self.implied: dict[Any, str] = {}  # meanings of types that the layout settles
        self.known_systems: set[str] = set()  # named somewhere, though maybe in no event
        self.lists_systems = False  # whether a line of the file was a system
        self.time_header: str | None = None
        self._columns: dict[str, Column] = {}
        self._aside: list[tuple[str, pd.DataFrame]] = []

        filled = headers.filled_cells(grid.cells)
        cells, filled = grid.cells[filled.any(axis=1)], filled[filled.any(axis=1)]
        header: Sequence[Any] | None = grid.header
        if header is None and len(cells):
            first, has_header = headers.locate(cells, {plain(it) for it in self.asked.values()})
            if first:
                self.skipped["above the table"] = tuple(cells.index[:first].tolist())
            header = cells.iloc[first].tolist() if has_header else None
            cells, filled = cells.iloc[first + has_header :], filled[first + has_header :]
        if cells.empty:
            raise DataError(
                "The table has no rows of data. It needs a row for each event.", "no_rows"
            )
        self.has_header = header is not None
        titles = [values.label(cell) for cell in header or [None] * cells.shape[1]]
        self.cells = cells.set_axis(headers.unique_names(titles), axis=1).loc[
            :, filled.any(axis=0) | pd.notna(titles)
        ]
        self._titles = dict(zip(headers.unique_names(titles), titles))
        self.parsed = pd.DataFrame(index=range(len(cells)))  # what has been read of each row
        if header is not None and grid.header is None:
            overflowing = headers.overflowing(filled, header) if grid.separator else False
            repeated = np.ones(len(cells), bool)
            for index, title in enumerate(header):
                repeated[repeated] = (cells.iloc[:, index].to_numpy()[repeated] == title) | ~filled[
                    repeated, index
                ]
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

    @property
    def unclaimed(self) -> list[Column]:
        return list(map(self.column, self.spare))

    @property
    def owner(self) -> Ints:
        """A number for each row's system."""
        if "system" not in self.roles:
            return np.zeros(len(self.cells), np.int64)
        column = self.column(self.roles["system"])
        return column.codes % (len(column.levels) + 1)

    @property
    def alone(self) -> Flags:
        """Whether each row is its system's only one."""
        return np.asarray(np.bincount(self.owner)[self.owner] == 1)

    def column(self, name: str) -> Column:
        if name not in self._columns:
            self._columns[name] = Column(
                name, self._titles[name] or "", self.cells[name], self.dialect
            )
        return self._columns[name]

    def find(self, name: Any) -> str | None:
        """The column of this name, or else of one that differs only in case or punctuation."""
        names = list(self.cells.columns)
        return (
            name if name in names else next((it for it in names if plain(it) == plain(name)), None)
        )

    def put(self, name: str, cells: Any) -> None:
        """Set a column's cells."""
        self.cells = self.cells.copy(deep=False)
        self.cells[name] = np.asarray(cells)
        self._titles.setdefault(name, name)
        self._columns.pop(name, None)

    def combine(self, parts: Sequence[Column], cells: Any, name: str = "") -> str:
        """Put one column in place of several, and return its name."""
        self.cells = self.cells.drop(columns=[it.name for it in parts])
        name = name or " + ".join(it.name for it in parts)
        self.put(name, cells)
        return name

    def take(self, which: Any) -> None:
        """Keep, or repeat, rows."""
        self.cells, self._columns = self.cells.iloc[which], {}
        self.parsed = self.parsed.iloc[which].reset_index(drop=True)

    def skip(self, lines: Any, reason: str) -> None:
        if len(lines):
            self.skipped[reason] = (*self.skipped.get(reason, ()), *pd.unique(lines).tolist())

    def drop(self, unwanted: Flags, reason: str, by: str | None = None) -> None:
        """Leave rows out. If it is `by` their value in a column, they still name real systems."""
        if unwanted.any():
            self.skip(self.lines[unwanted], reason)
            self._aside += [(by, self.cells[unwanted])] if by else []
            self.take(~unwanted)
        if self.cells.empty:
            raise DataError(f"No row is left once those are skipped ({reason}).", "no_rows")

    def systems_left_out(self) -> tuple[pd.DataFrame, list[str]]:
        """A row of each system that lost all its events, and the systems that were filtered out."""
        name = self.roles.get("system")
        of_events = [self.roles.get(it) for it in ("type", "status", "mode")]
        aside = [(by, cells) for by, cells in self._aside if name in cells]
        if not aside:
            return pd.DataFrame(), []
        every = pd.concat([self.cells, *(cells for _, cells in aside)])
        owner, excluded = pd.factorize(values.labels(every[name]))[0], set()
        for by, cells in aside:
            if by not in of_events and not Column(by, by, every[by], self.dialect).varies_within(
                owner + 1
            ):
                excluded |= set(values.labels(cells[name])) - {None}
        every = every.set_axis(pd.Index(values.labels(every[name]), dtype=object))
        gone = every.index.notna() & ~every.index.isin([*self.column(str(name)).levels, *excluded])
        return every[gone & ~every.index.duplicated()], sorted(excluded)

    def reject(self, bad: Flags, cause: str, remedy: str) -> None:
        """Refuse unreadable rows, or skip them if that was asked for."""
        if bad.any() and not self.skip_unreadable:
            choices = {} if bad.all() else {"such rows can be left out": {"skip_unreadable": True}}
            fact = in_rows(cause, bad, self.lines)
            raise question(fact, "unreadable_rows", choices, by_hand=f"{remedy}.", fault=True)
        self.drop(bad, cause[0].lower() + cause[1:])

    def times(self, dated: bool, role: str = "time") -> Floats:
        """A column of times, as numbers or as seconds since 1970."""
        column = self.column(self.roles[role])
        return (column.dates if dated else column.numbers).copy()

    def reject_bad_times(self, times: Floats, dated: bool) -> Floats:
        """Reject the rows whose time is NaN, and return the other times."""
        bad = np.isnan(times)
        found = listing(
            dict.fromkeys(repr(values.label(it) or "") for it in self["time"][bad][:50]), 3
        )
        cause = f"The time is missing or not a {'date' if dated else 'number'} ({found})"
        self.reject(bad, cause, "Correct it")
        return times[~bad]

    def is_open(self, role: str) -> bool:
        """Whether a role is still to be filled."""
        return role not in self.roles and role not in self.asked

    def take_asked(self, roles: Sequence[str]) -> None:
        """Give the roles that the user chose. Several names are joined, and amounts added."""
        for role, given in self.asked.items():
            if role not in roles:
                raise DataError(
                    f"A column can be the {listing(roles, 20)}, not the {role!r}.", "bad_option"
                )
            if given is None or role in self.roles:
                continue
            parts = []
            for name in given if isinstance(given, list | tuple) else [given]:
                if (found := self.find(name)) is None:
                    known = listing(self.cells.columns, 30)
                    raise DataError(
                        f"There is no column {name!r}. The columns are: {known}.", "no_column"
                    )
                parts.append(self.column(found))
            if len(parts) == 1:
                self.roles[role] = parts[0].name
            elif role in ("cost", "downtime"):
                amounts = pd.DataFrame(
                    {it.name: values.numbers(it.cells, self.dialect, it.name) for it in parts}
                )
                self.roles[role] = self.combine(parts, amounts.sum(axis=1, min_count=1))
            else:
                joined = [" ".join(filter(None, row)) for row in zip(*(it.labels for it in parts))]
                self.roles[role] = self.combine([], joined, " + ".join(it.name for it in parts))

    def candidates(self, role: str, roles: Sequence[str]) -> list[list[str]]:
        """The spare columns whose headers name a role: exactly, by a synonym, within, weakly."""
        tiers: list[list[str]] = [[], [], [], []]
        for name in self.spare:
            title = self._titles[name] or ""
            tests = (
                plain(title) == role,
                plain(title) in HEADERS[role],
                headers.leading_role(title, roles) == role,
                plain(title) in WEAK_HEADERS.get(role, ()),
            )
            if any(tests):
                tiers[tests.index(True)].append(name)
        return list(filter(None, tiers))

    def assign_roles(self, roles: Sequence[str]) -> None:
        """Match columns to roles: as asked, then by their headers, or else by their order."""
        self.take_asked([*roles, *self.roles, *(it for it in self.asked if self.asked[it] is None)])
        for role in filter(self.is_open, roles):
            self.claim(role, next(iter(self.candidates(role, roles)), []))
        if not self.has_header:
            self._guess_roles(list(filter(self.is_open, roles)))

    def which(self, role: str, names: Sequence[str], fact: str = "") -> DataError:
        """Ask which of several columns has a role."""
        fact = fact or f"Several columns could give the {role}: {listing(map(repr, names))}."
        choices = {f"it is {name!r}": {"columns": {role: name}} for name in names}
        return question(fact, f"which_{role}_column", choices)

    def claim(self, role: str, candidates: list[str]) -> None:
        if len(candidates) > 1:
            raise self.which(role, candidates)
        if candidates:
            self.roles[role] = candidates[0]

    def _guess_roles(self, roles: list[str]) -> None:
        """Without a header: the type by its words, then system before time."""
        if "type" in roles:
            self.claim("type", [it.name for it in self.unclaimed if it.meanings])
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
            raise question(
                f"No column gives the {role}. The columns are: {listing(self.cells.columns, 30)}.",
                f"no_{role}_column",
                {f"{name!r} does": {"columns": {role: name}} for name in self.spare[:4]},
                by_hand=f"Call one {role!r}.",
            )

    def remark(self, fact: str, code: str, remedy: str = "", options: Iterable[str] = ()) -> None:
        self.remarks.append(Message(fact, code, remedy, options))

    def suggest(self, fact: str, code: str, choices: Mapping[str, Options]) -> None:
        """Remark on a reading that may be wrong, and offer the others."""
        self.remarks.append(with_choices(fact, code, choices))

    def remark_on_case(self, what: str, names: Iterable[str]) -> None:
        """Point out names that may be one name typed in two ways."""
        folded = pd.Series(
            {it: unicodedata.normalize("NFKC", it).casefold().rstrip(".") for it in names},
            dtype=object,
        )
        if alike := list(folded.index[folded.duplicated(keep=False)]):
            self.remark(f"These {what} look alike but were kept apart: {listing(alike)}.", "alike")

    def report(self) -> ReadReport:
        ignored = {k: v for k, v in self.ignored.items() if k not in self.filtered}
        return ReadReport(self.roles, self.skipped, ignored, tuple(self.remarks))
