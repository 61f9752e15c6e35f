"""Reading a maintenance log."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pandas as pd

from vamlab.data.events import Events
from vamlab.data.reading.event_types import UNKNOWN, meaning_of
from vamlab.data.reading.fleets import build_events
from vamlab.data.reading.logs import Log, read_log
from vamlab.data.reading.questions import Options, merged, reworded
from vamlab.data.reading.registers import read_register
from vamlab.data.reading.sources import File, files_of
from vamlab.data.reading.tables import Columns, Table
from vamlab.errors import DataError, Message, listing

# Options that can be given for one file of several, under its key.
_PER_FILE = ("columns", "sheet")
LOG, REGISTER = "log", "register"


def read_events(
    source: Any,
    *,
    covariates: Any = None,
    register: Any = None,
    columns: Columns | None = None,
    types: Mapping[Any, str | None] | None = None,
    keep: Mapping[str, Any] | None = None,
    drop: Mapping[str, Any] | None = None,
    origin: Any = None,
    start: Any = None,
    end: Any = None,
    pm_rhythm: Any = None,
    unit: str | None = None,
    gaps: bool | None = None,
    grouped: bool | None = None,
    layout: str | None = None,
    merge_repeats: bool = False,
    skip_unreadable: bool = False,
    sheet: str | int | Mapping[str, str | int] | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
) -> Events:
    """Read a log from a path, a file object, a DataFrame, text, or lists of failure times.

    Several files go in a dict, as in `{"CM": "failures.csv", "PM": "overhauls.csv"}`. What is
    ambiguous raises a DataError that names the option to give. `events.report` says what was
    understood.

    covariates: a second table, `system[,time],x1,...`.
    register: a table of every system, failed or not, with any covariates and commissioning dates.
    columns: the column for "system", "time", "type", "kind", "clock", "count", "new", "start",
        "end", "restored", "status", "cost", "downtime" or "mode"; None says that there is none.
    types: what each code means: a type of event such as "CM", "PM:kind", or "ignore".
    keep, drop: the values, by column, of the rows to keep or to leave out.
    origin: when systems were new: a date, one per system, "first", or "unknown" for long ago.
    start: nothing was recorded before this: a time, one per system, or "first".
    end: the end of observation, if not in the log: a time, one per system, or "last".
    pm_rhythm: the period of PMs before the start: one, one per system, or "none". By default,
        each system's recorded one.
    unit: what to count dates (default: days) or durations (hours) in, or the ages' own unit.
    gaps: whether times are gaps between events, not ages.
    grouped: whether counts are totals over intervals that end at their times.
    layout: "events", "row_per_system", "column_per_system" or "life_table".
    merge_repeats: count a system's events of one type on one day, or at one age, once.
    skip_unreadable: skip and report rows that cannot be read, instead of refusing them.
    sheet, dayfirst, decimal, separator, encoding: the file's format, where it is not evident.
    """
    options = {name: it for name, it in locals().items() if it is not None and name != "source"}
    files = files_of(source)
    options |= {it: File.of(options[it]) for it in ("register", "covariates") if it in options}
    try:
        return _read(files, options)
    except DataError as error:
        raise DataError(_with_working_choices(error.message, files, options)) from None


def with_pm_file(source: Any, options: Options) -> tuple[Any, Options]:
    """The arguments of `read_events`, where the options name the PMs' file as "pm_file"."""
    rest = {name: it for name, it in options.items() if name != "pm_file"}
    return {"CM": source, "PM": options["pm_file"]} if "pm_file" in options else source, rest


def _with_working_choices(message: Message, files: dict[str, File], options: Options) -> Message:
    """Leave out the answers that the file contradicts, and add to each what was already given."""
    choices = message.fields.get("choices")
    if not choices:
        return message

    def works(answer: Options) -> bool:
        try:
            _read(files, merged(options, answer))
        except DataError as error:
            asks = error.fields.get("choices") and not error.fields.get("fault")
            return bool(asks) and error.message.fact != message.fact
        return True

    if len(choices) > 1 and all(it.is_small for it in files.values()):
        choices = {case: answer for case, answer in choices.items() if works(answer)} or choices
    whole = {
        case: {name: merged(options, answer)[name] for name in answer}
        for case, answer in choices.items()
    }
    return reworded(message, whole, answers=choices)


def table_of(file: File, key: str, options: Options) -> Table:
    """One of the files as a table, under the options that concern it."""
    sheet, columns = options.get("sheet"), options.get("columns")
    if isinstance(sheet, Mapping):
        sheet = sheet.get(key, None if key == REGISTER else sheet.get(LOG))
    elif key == REGISTER:
        sheet = None
    if isinstance(columns, Mapping):
        shared = {it: name for it, name in columns.items() if not isinstance(name, Mapping)}
        columns = ({} if key == REGISTER else shared) | dict(columns.get(key, {}))
    form = {it: None if key == REGISTER else options.get(it) for it in ("encoding", "separator")}
    return Table(
        file.grid(sheet=sheet, decimal=options.get("decimal"), **form),
        columns,
        decimal=options.get("decimal"),
        dayfirst=options.get("dayfirst"),
        skip_unreadable=options.get("skip_unreadable", False),
    )


def _about(key: str, message: Message) -> Message:
    """The message as said of one file among several."""
    choices = {
        case: {name: {key: it} if name in _PER_FILE else it for name, it in answer.items()}
        for case, answer in message.fields.get("choices", {}).items()
        if key != REGISTER or not answer.keys() & {"encoding", "separator"}
    }
    message = reworded(message, choices) if "choices" in message.fields else message
    return message.prefixed(f"In the {key}: " if key == REGISTER else f"In the {key} file: ")


@contextmanager
def _within(key: str) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise (error if key == LOG else DataError(_about(key, error.message))) from None


def _read(files: dict[str, File], options: Options) -> Events:
    tables, logs = {}, {}
    for key, file in files.items():
        with _within(key):
            tables[key], meaning = table_of(file, key, options), meaning_of(key)
            logs[key] = read_log(tables[key], options, None if meaning[0] == UNKNOWN else meaning)
    log, register = _joined(logs), None
    if "register" in options:
        with _within(REGISTER):
            tables[REGISTER] = table_of(options["register"], REGISTER, options)
            logged = {*pd.unique(log.rows["system"]), *log.idle}
            register = read_register(tables[REGISTER], logged, log.dated, options)
    for name in (*options.get("keep", ()), *options.get("drop", ())):
        if not any(table.find(name) for table in tables.values()):
            known = listing(
                dict.fromkeys(it for table in tables.values() for it in table.cells), 30
            )
            raise DataError(f"There is no column {name!r}. The columns are: {known}.", "no_column")
    ledger = tables.pop(next(iter(tables)))
    for key, table in tables.items():
        ledger.roles |= {f"{key} {role}": name for role, name in table.roles.items()}
        ledger.remarks += [_about(key, it) for it in table.remarks if isinstance(it, Message)]
        ledger.skipped |= {f"{key}: {reason}": it for reason, it in table.skipped.items()}
        ledger.ignored |= table.ignored
    return build_events(log, register, options, ledger)


def _joined(logs: dict[str, Log]) -> Log:
    first, *others = parts = list(logs.values())
    if not others:
        return first
    if any(it.dated != first.dated for it in others):
        raise DataError(
            "One file has dates and another has ages. Use one or the other.", "mixed_times"
        )
    if len(units := {it.unit for it in parts} - {None}) > 1:
        raise DataError(
            f"The files count time in {listing(sorted(map(str, units)))}. Use one unit.",
            "mixed_times",
        )
    rows = [
        it.rows.assign(line=it.rows["line"].astype(str) + f" ({key})") for key, it in logs.items()
    ]
    changing = [it.changing for it in parts if it.changing is not None]
    described = pd.concat([it.described for it in parts]).groupby(level=0, sort=False)
    return replace(
        first,
        rows=pd.concat(rows, ignore_index=True),
        unit=next(iter(units), None),
        described=described.first().loc[:, described.nunique().max() <= 1],
        changing=pd.concat(changing) if changing else None,
        idle=[name for it in parts for name in it.idle],
        set_aside=[name for it in parts for name in it.set_aside],
        excluded=[name for it in parts for name in it.excluded],
    )
