"""A register: every system, failed or not, with its dates and what describes it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from vamlab.data.reading import vocabulary as words
from vamlab.data.reading.assemble import refuse
from vamlab.data.reading.covariate_tables import constant_columns
from vamlab.data.reading.filters import apply_filters
from vamlab.data.reading.logs import read_systems, times_of
from vamlab.data.reading.questions import Options, question
from vamlab.data.reading.tables import Table
from vamlab.data.reading.time_roles import decode_dates
from vamlab.errors import DataError

_BOUNDS = {"new": words.NEWS, "start": words.STARTS, "end": words.ENDS}


class Register(NamedTuple):
    """Both tables go by system."""

    described: pd.DataFrame
    bounds: pd.DataFrame  # new, start and end, in the log's kind of time
    excluded: list[str]


def read_register(table: Table, logged: set[str], dated: bool, options: Options) -> Register:
    """Read a register. Its systems are in the column that has most of the log's."""
    table.take_asked(("system", *_BOUNDS))
    if table.is_open("system"):
        shared = {it.name: len(logged.intersection(it.levels)) for it in table.unclaimed}
        if not any(shared.values()):
            raise DataError("No column has the names of the log's systems.", "no_system_column")
        found = [name for name, count in shared.items() if count == max(shared.values())]
        headed = [
            it for tier in table.candidates("system", ["system"]) for it in tier if it in found
        ]
        table.roles["system"] = (headed or found)[0]
    everyone = set(table.column(table.roles["system"]).levels)
    apply_filters(table, options.get("keep"), options.get("drop"))
    names, _ = read_systems(table)
    if dated:
        decode_dates(table, wants_dates=False)
    for it in table.unclaimed:
        if it.holds != ("date" if dated else "number"):
            continue
        role = next((role for role, header in _BOUNDS.items() if it.says_only(header)), None)
        if dated and (role == "start" or (role is None and it.says(words.NEWS))):
            role = "start" if it.says(words.RECORDING) else "new"
        if role and (dated or role != "new") and table.is_open(role):
            table.roles[role] = it.name
    for it in table.unclaimed:
        if dated and it.holds == "date" and table.is_open("new") and options.get("origin") is None:
            choices: dict[str, Options] = {"it does": {"columns": {"new": it.name}}}
            choices["it does not"] = {"columns": {"new": None}}
            raise question(
                f"{it.name!r} may tell when each system was new.", "which_new_column", choices
            )
    bounds = pd.DataFrame(
        {it: times_of(table, it, dated) if it in table.roles else np.nan for it in _BOUNDS},
        index=pd.Index(names, dtype=object),
    )
    repeated = bounds.index.duplicated(keep=False) & ~table.cells.duplicated(keep=False).to_numpy()
    refuse(
        repeated, table.lines, "A system is listed twice", "Keep one row for each.", "listed_twice"
    )
    bounds = bounds[~bounds.index.duplicated()]
    return Register(constant_columns(table, names), bounds, sorted(everyone - set(names)))
