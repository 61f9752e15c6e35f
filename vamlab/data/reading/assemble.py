"""From parsed columns to Events: sorting, and the rules a history must obey."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Flags, Floats, Ints
from vamlab.data.events import CM, END, NEW, NO_KIND, PM, TYPES, Events, Rows
from vamlab.data.report import name_rows
from vamlab.data.rows import Details
from vamlab.errors import DataError

NO_LINE = -1  # of a row that the file only implies


def in_rows(cause: str, bad: Flags, lines: Any) -> str:
    """A sentence that names the rows of the file where `bad` holds."""
    found = pd.unique(np.asarray(lines)[bad]).tolist()
    named = natural_order(str(it) for it in found if it != NO_LINE)
    return f"{cause} in {name_rows(named)}." if named else f"{cause}."


def refuse(bad: Flags, lines: Any, cause: str, remedy: str, code: str = "bad_rows") -> None:
    """Raise an error that names the rows where `bad` holds. The remedy names no option."""
    if bad.any():
        raise DataError(f"{in_rows(cause, bad, lines)} {remedy}", code)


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
    refuse(
        marked & np.isin(rows.system, clashing),
        lines,
        cause,
        "Keep one for each system.",
        "repeated_marker",
    )
    return times


def assemble(
    systems: tuple[str, ...],
    kinds: tuple[str, ...],
    rows: Rows,
    lines: Any,
    details: Mapping[str, Any] | None = None,
) -> Events:
    """Sort rows of ages and check them. `lines` numbers them as in the file."""
    rows = rows._replace(kind=np.where(rows.type == PM, rows.kind, NO_KIND), time=rows.time + 0.0)
    order = rows.order()
    rows, lines = rows.take(order), np.asarray(lines)[order]
    columns = {name: column[order] for name, column in (details or {}).items()}
    events = Events(systems, rows, kinds, details=Details(rows, columns) if columns else None)

    def check(bad: Flags, cause: str, remedy: str, code: str) -> None:
        refuse(bad, lines, cause, remedy, code)

    check(rows.time < 0, "The time is negative", "Times are ages since commissioning.", "negative")
    check(
        (rows.type == NEW) & (rows.time != 0),
        "NEW is not at age 0",
        "In a log of ages, leave NEW out or put it at 0.",
        "late_new",
    )
    check(
        rows.time > marker_times(rows, lines, END, len(systems), np.inf)[rows.system],
        "An event comes after its system's END",
        "Move the END, or remove the event.",
        "after_end",
    )
    failed = rows.type == CM
    check(
        failed & (rows.time < events.starts[rows.system]),
        "A failure comes before its system's START",
        "START is where the record of failures begins: move it, or remove the failure.",
        "before_start",
    )
    if events.has_pauses:
        sides = (rows.time, np.nextafter(rows.time, np.inf))
        check(
            failed & ~np.any([events.is_recorded(rows.system, it) for it in sides], axis=0),
            "A failure falls between two windows of observation",
            "Widen a window, or remove the failure.",
            "in_pause",
        )
    return events
