"""Which column of a log is which, refusing to go on when another may well be meant."""

import pandas as pd

from vamlab.data.reading import values
from vamlab.data.reading.tables import Table
from vamlab.data.reading.vocabulary import OUTCOME_HEADERS, plain, words_of
from vamlab.errors import DataError

ROLES = ("system", "time", "type", "kind")
_PACKED_DATE = r"^((?:19|20)\d\d)([01]\d)([0-3]\d)$"


def assign_event_roles(table: Table) -> None:
    """Fill in `table.roles`."""
    table.assign_roles(ROLES)
    if "type" not in table.roles and "type" not in table.asked:
        worded = [name for name in table.spare if table.holds_type_words(name)]
        table.roles |= {"type": worded[0]} if len(worded) == 1 else {}
    if "time" not in table.roles and len(table.spare) == 1 and "time" not in table.asked:
        table.roles["time"] = table.spare[0]
    table.require("time")
    _unpack_dates(table)
    _refuse_rival_time(table)
    for role, may_be, otherwise in (
        ("system", _may_be_system, "all rows are one system"),
        ("type", _may_be_type, "all are failures"),
    ):
        if role not in table.roles and role not in table.asked:
            for name in (name for name in table.spare if may_be(table, name)):
                raise DataError(
                    f"No column is called {role!r}, but {name!r} may be it. Give "
                    f"columns={{{role!r}: {name!r}}}, or columns={{{role!r}: None}} if {otherwise}."
                )


def _unpack_dates(table: Table) -> None:
    """Under a header that says date, 20200131 is one."""
    name = table.roles["time"]
    if "date" in words_of(name):
        written = pd.Series(values.labels(table["time"]), table.cells.index, dtype=object)
        if written.str.match(_PACKED_DATE, na=False).mean() > 0.5:
            table.cells = table.cells.copy()
            table.cells[name] = written.str.replace(_PACKED_DATE, r"\1-\2-\3", regex=True)


def _refuse_rival_time(table: Table) -> None:
    """Beside a column of dates, "Repair time" or "Hours" may be a duration."""
    name = table.roles["time"]
    if "time" in table.asked or plain(name) in ("time", "age") or values.holds_dates(table["time"]):
        return
    for rival in table.spare:
        if values.holds_dates(table.cells[rival]) and _varies_within_a_system(table, rival):
            raise DataError(
                f"The time could be the dates in {rival!r} or the numbers in {name!r}. "
                f"Choose one, as in columns={{'time': {rival!r}}}."
            )


def _varies_within_a_system(table: Table, name: str) -> bool:
    column = pd.Series(values.labels(table.cells[name]))
    owner = values.labels(table["system"]) if "system" in table.roles else column.index * 0
    return bool((column.groupby(owner).nunique() > 1).any())


def _levels(table: Table, name: str) -> int:
    return int(pd.Series(values.labels(table.cells[name])).nunique())


def _may_be_system(table: Table, name: str) -> bool:
    return 1 < _levels(table, name) < len(table.cells)


def _may_be_type(table: Table, name: str) -> bool:
    levels = _levels(table, name)
    if levels == 2 and OUTCOME_HEADERS.intersection(words_of(name)):
        return True
    return (
        levels <= 20
        and not values.holds_dates(table.cells[name])
        and _varies_within_a_system(table, name)
    )
