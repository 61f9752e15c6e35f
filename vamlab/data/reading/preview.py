"""A first look at a file that may not be readable yet, for choosing the reader's options."""

from contextlib import suppress
from typing import NamedTuple

import pandas as pd

from vamlab.data.reading import values
from vamlab.data.reading.event_types import usual_meanings
from vamlab.data.reading.roles import assign_event_roles
from vamlab.data.reading.sources import Grid
from vamlab.data.reading.tables import Columns, Table
from vamlab.errors import DataError


class Preview(NamedTuple):
    """The first rows, the roles found so far, and the codes of the type column."""

    head: pd.DataFrame
    roles: dict[str, str]
    codes: dict[str, int]  # with their counts, commonest first
    understood: dict[str, int]  # the type of event of those that leave no doubt


def preview(grid: Grid, columns: Columns, rows: int = 6) -> Preview:
    """Look at a grid, going as far as its ambiguities allow."""
    table = Table(grid, columns, skip_unreadable=True)
    with suppress(DataError):
        assign_event_roles(table)
    codes = {}
    if "type" in table.roles:
        codes = pd.Series(values.labels(table["type"])).fillna("").value_counts().to_dict()
    head = table.cells.head(rows).map(lambda cell: values.label(cell) or "")
    understood = {code: type_ for code, (type_, _) in usual_meanings(list(codes)).items()}
    return Preview(head, table.roles, codes, understood)
