"""From parsed columns to Events: sorting, and the rules a history must obey."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Flags, Floats, Ints
from vamlab.data.events import CM, END, NEW, NO_KIND, PM, START, TYPES, Events, Rows
from vamlab.data.report import name_rows
from vamlab.errors import DataError


def refuse(bad: Flags, lines: Any, cause: str, remedy: str) -> None:
    """Raise an error that names the rows of the file where `bad` holds."""
    if bad.any():
        raise DataError(f"{cause} in {name_rows(np.sort(np.asarray(lines)[bad]))}. {remedy}")


def natural_order(names: Iterable[str]) -> list[str]:
    """Sort names so that U2 comes before U10, whatever the order of the file's rows."""
    return sorted(names, key=lambda name: (name.rstrip("0123456789"), len(name), name))


def encode(labels: Any) -> tuple[Ints, tuple[str, ...]]:
    """Return a code for each label, -1 for a missing one, and the labels in natural order."""
    codes, found = pd.factorize(np.asarray(labels, dtype=object))
    names = natural_order(found)
    renumbered = np.append(pd.Index(names, dtype=object).get_indexer(found), -1)
    return renumbered[codes].astype(np.int64), tuple(names)


def marker_times(rows: Rows, lines: Ints, marker: int, size: int, default: float) -> Floats:
    """Each system's time of NEW, START or END."""
    marked = rows.type == marker
    times = np.full(size, default)
    times[rows.system[marked]] = rows.time[marked]
    clashing = np.unique(rows.system[marked & (rows.time != times[rows.system])])
    cause = f"A system has more than one {TYPES[marker]}"
    refuse(marked & np.isin(rows.system, clashing), lines, cause, "Keep one for each system.")
    return times


def assemble(systems: tuple[str, ...], kinds: tuple[str, ...], rows: Rows, lines: Ints) -> Events:
    """Sort rows of ages and check them. `lines` numbers them as in the file."""
    refuse(rows.time < 0, lines, "The time is negative", "Times are ages since commissioning.")
    refuse(
        (rows.type == NEW) & (rows.time != 0),
        lines,
        "NEW is not at age 0",
        "In a log of ages, leave NEW out or put it at 0.",
    )
    starts = marker_times(rows, lines, START, len(systems), 0.0)
    ends = marker_times(rows, lines, END, len(systems), np.inf)
    refuse(
        rows.time > ends[rows.system],
        lines,
        "An event comes after its system's END",
        "Move the END, or remove the event.",
    )
    refuse(
        (rows.type == CM) & (rows.time < starts[rows.system]),
        lines,
        "A failure comes before its system's START",
        "START is where the record of failures begins: move it, or remove the failure.",
    )
    rows = rows._replace(kind=np.where(rows.type == PM, rows.kind, NO_KIND), time=rows.time + 0.0)
    order = np.lexsort((rows.kind, rows.type, rows.time, rows.system))
    return Events(systems, rows.take(order), kinds)
