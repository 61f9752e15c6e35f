"""The rows of a history, and what else is known of each."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from vamlab.compiled import Floats, Ints

# In the order they take at equal times, but for PAUSE, which comes before END.
TYPES = ("NEW", "START", "CM", "PM", "INSPECTION", "END", "PAUSE")
NEW, START, CM, PM, INSPECTION, END, PAUSE = range(len(TYPES))
_RANK = np.argsort([NEW, START, CM, PM, INSPECTION, PAUSE, END])
NO_KIND = -1

# `earliest` and `latest` bound a failure's age; `assumed` is 1 for a PM that no one recorded.
DETAILS = ("cost", "downtime", "mode", "earliest", "latest", "assumed")


class Rows(NamedTuple):
    """Events as columns of codes, sorted by system, time and type."""

    system: Ints
    time: Floats
    type: Ints
    kind: Ints

    def take(self, which: Any) -> Rows:
        return Rows(*(column[which] for column in self))

    def order(self) -> Ints:
        """The positions that sort these rows."""
        # Two sorts of one key each take a third of the time of a lexsort.
        moments, moment = np.unique(self.time, return_inverse=True)
        sorts = np.int64(self.kind.max(initial=0) + 2)
        if len(moments) * len(TYPES) * float(sorts) * (self.system.max(initial=0) + 1.0) > 2**62:
            return np.lexsort((self.kind, _RANK[self.type], self.time, self.system))
        key = (self.system * len(moments) + moment) * len(TYPES) + _RANK[self.type]
        return np.argsort(key * sorts + self.kind, kind="stable")


class Details(NamedTuple):
    """Columns named in DETAILS, with the rows they describe. A blank is NaN, or a mode of None."""

    rows: Rows
    columns: Mapping[str, Any]

    def describe(self, rows: Rows) -> bool:
        """Whether these are the same events, whatever their kinds."""
        return rows is self.rows or all(map(np.array_equal, rows[:3], self.rows[:3]))
