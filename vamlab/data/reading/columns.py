"""What a column's header says and what its cells hold: the evidence for its role."""

from __future__ import annotations

import re
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Flags, Floats, Ints
from vamlab.data.events import CM
from vamlab.data.reading import values
from vamlab.data.reading.vocabulary import BACK_UP, FILLERS, TYPE_OF_WORD, plain, words_of
from vamlab.errors import DataError

_SAMPLE, _HEAD = 200, 5000


class Column:
    """Everything is worked out on demand, once."""

    def __init__(self, name: str, title: str, cells: pd.Series, dialect: values.Dialect) -> None:
        self.name, self.title, self.cells, self.dialect = name, title, cells, dialect
        self._phrase = " ".join(words_of(re.sub(r"\d+", " ", title)))
        self.words = frozenset(self._phrase.split())

    def says(self, words: frozenset[str]) -> bool:
        """Whether the header has one of these words or phrases."""
        return any(f" {word} " in f" {self._phrase} " for word in words)

    def says_only(self, words: frozenset[str]) -> bool:
        """Whether it says so of a time: "Age at entry" does, "Entry fee" does not."""
        return self.says(words) and not self.words - FILLERS - set(" ".join(words).split())

    @cached_property
    def _coded(self) -> tuple[Ints, Any]:
        codes, found = values.distinct(self.cells)
        merged, levels = pd.factorize(np.array([values.label(it) for it in found], dtype=object))
        return merged[codes], levels

    @property
    def codes(self) -> Ints:
        """Each cell's place in `levels`; -1 for a blank."""
        return self._coded[0]

    @property
    def levels(self) -> Any:
        return self._coded[1]

    @property
    def labels(self) -> Any:
        return np.append(self.levels, np.array([None]))[self.codes]

    @cached_property
    def present(self) -> Flags:
        return np.array([*(not values.is_missing(it) for it in self.levels), False])[self.codes]

    @cached_property
    def holds(self) -> str:
        """What most cells are: "number", "date", "clock" or "text"; or "nothing"."""
        for cells in (self.cells.iloc[:: max(len(self.cells) // _SAMPLE, 1)], None):
            cells = self.cells[self.present].iloc[:_SAMPLE] if cells is None else cells
            if sample := [it for it in cells.tolist() if not values.is_missing(it)]:
                return str(pd.Series(map(values.kind_of, sample)).mode()[0])
        return "nothing"

    @property
    def is_data(self) -> bool:
        return self.holds in ("number", "date")

    @cached_property
    def numbers(self) -> Floats:
        return values.numbers(self.cells, self.dialect, self.name)

    @cached_property
    def dates(self) -> Floats:
        return values.dates(self.cells, self.dialect, self.name)

    @cached_property
    def amounts(self) -> Floats:
        """Numbers or seconds, good enough to compare columns by: nothing is asked."""
        read = values.dates if self.holds == "date" else values.numbers
        try:
            return self.dates if self.holds == "date" else self.numbers
        except DataError:
            return read(self.cells, values.Dialect(None, ".", True), self.name)

    @cached_property
    def is_whole(self) -> bool:
        return self.holds == "number" and not (self.amounts % 1 > 0).any()

    @cached_property
    def meanings(self) -> set[int]:
        """The types of event that its cells name, if most of them name one."""
        if self.holds != "text" or len(self.levels) > 1000:
            return set()
        known = dict.fromkeys(BACK_UP, CM) | TYPE_OF_WORD
        types = np.array([*(known.get(plain(it), -1) for it in self.levels), -1])
        named = any(plain(it) in TYPE_OF_WORD for it in self.levels)
        return (
            set(types.tolist()) - {-1} if named and (types[self.codes] >= 0).mean() > 0.5 else set()
        )

    def values_per(self, owner: Ints) -> Ints:
        """How many values each system has."""
        width = len(self.levels) + 1
        pairs = pd.unique(((owner + 1) * width + self.codes)[self.present])
        return np.bincount(pairs // width, minlength=owner.max() + 2)[1:]

    def varies_within(self, owner: Ints) -> bool:
        if len(owner) > _HEAD:  # spare a large log the labelling of every cell, if its head tells
            head = Column(self.name, self.title, self.cells.iloc[:_HEAD], self.dialect)
            if head.varies_within(owner[:_HEAD]):
                return True
        present, some = self.present, np.zeros(owner.max() + 2, np.int64)
        some[owner[present]] = self.codes[present]
        return bool((present & (self.codes != some[owner])).any())


def in_sequence(owner: Ints, times: Floats) -> tuple[Ints, Ints]:
    """The rows that have a later one in their system, and those later rows."""
    order = np.lexsort((times, owner))
    order = order[~np.isnan(times[order])]
    same = np.diff(owner[order]) == 0
    return order[:-1][same], order[1:][same]


def last_rows(owner: Ints, times: Floats) -> Flags:
    """Whether each row is at its system's latest time."""
    return np.asarray(times == pd.Series(times).groupby(owner).transform("max").to_numpy())
