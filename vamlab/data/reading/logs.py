"""One file of a log, parsed: a row for each event, with times as they are written."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Flags, Floats
from vamlab.data.events import CM, END, NEW, PM, SECONDS_PER_UNIT, START
from vamlab.data.reading import clocks, values
from vamlab.data.reading import vocabulary as words
from vamlab.data.reading.assemble import in_rows, refuse
from vamlab.data.reading.columns import Column
from vamlab.data.reading.covariate_tables import changing_columns, constant_columns
from vamlab.data.reading.doubts import ask_about_leftovers
from vamlab.data.reading.event_types import IDLE, Meaning, given_meanings, read_types
from vamlab.data.reading.filters import apply_filters, drop_undone
from vamlab.data.reading.layouts import LAYOUTS, reshape
from vamlab.data.reading.limits import check_rows
from vamlab.data.reading.months import mark_months
from vamlab.data.reading.questions import Options, question
from vamlab.data.reading.roles import ROLES, assign_event_roles
from vamlab.data.reading.tables import Table
from vamlab.errors import DataError, counted


@dataclass
class Log:
    """`rows` has system, time, type, kind and line, and whichever other roles the file has."""

    rows: pd.DataFrame
    dated: bool
    unit: str | None
    described: pd.DataFrame  # by system: the columns that have one value for each
    changing: pd.DataFrame | None  # covariates that hold from a row's start
    idle: list[str]  # systems that the file lists as having no event
    set_aside: list[str]  # systems whose only events were left out
    excluded: list[str]  # systems that were themselves left out
    lives: bool  # whether each row is a separate system


def find_roles(table: Table, options: Options, typed: bool = False) -> None:
    """Leave out unwanted rows, bring the table to a row for each event, and name its columns."""
    apply_filters(table, options.get("keep"), options.get("drop"), options.get("types"))
    table.take_asked(ROLES)
    reshape(table, options.get("layout"))
    wants_dates = any(
        map(clocks.is_calendar, (options.get(it) for it in ("origin", "start", "end")))
    )
    assign_event_roles(table, given_meanings(options.get("types")), wants_dates, typed)


def read_log(table: Table, options: Options, of_file: Meaning | None) -> Log:
    """Parse a table. `of_file` is the type of its events, if the user gave one."""
    find_roles(table, options, of_file is not None)
    _reject_totals(table)
    drop_undone(table)
    unit = clocks.count_durations(table, options.get("unit"))
    dated = table.column(table.roles["time"]).holds == "date"
    unit = clocks.unit_of(table, unit, dated, options.get("gaps"))
    read_types(table, options.get("types"), of_file)
    _read_times(table, dated)
    if dated:
        mark_months(table, options.get("grouped"))
    names, _ = read_systems(table)
    ask_about_leftovers(table, options.get("end") is not None)
    table.parsed["system"] = pd.Series(names, dtype=object)
    _read_details(table, dated, options.get("grouped"))
    lives = _separate_lives(table, options.get("layout"))
    _multiply_survivors(table, lives)

    rows = table.parsed.assign(line=table.lines)
    bounds = _bounds(table, rows, dated)
    idle = (rows["type"] == IDLE).to_numpy()
    changing = changing_columns(table) if "since" in rows else None
    set_aside, excluded = table.systems_left_out()
    described = constant_columns(table, rows["system"].to_numpy(), set_aside)
    names = rows["system"][idle].tolist()
    rows = pd.concat([rows[~idle] if names else rows, *bounds], ignore_index=True)
    return Log(
        rows, dated, unit, described, changing, names, list(set_aside.index), excluded, lives
    )


def read_systems(table: Table) -> tuple[Any, Any]:
    """Reject rows without a system. Return the others' names, and which rows they were."""
    if "system" not in table.roles:
        return np.full(len(table.lines), "1", dtype=object), slice(None)
    column = table.column(table.roles["system"])
    missing, summing = column.codes < 0, _are_totals(column)
    table.reject(missing, "The system is missing", "Fill it in")
    _reject_totals(table)
    return column.labels[~missing & ~summing], ~missing & ~summing


def _are_totals(column: Column) -> Flags:
    totals = [name.casefold().strip(" :") in words.TOTALS for name in column.levels]
    return np.array([*totals, False])[column.codes]


def _reject_totals(table: Table) -> None:
    if "system" in table.roles:
        summing = _are_totals(table.column(table.roles["system"]))
        table.reject(summing, "There is a total in place of a system", "Remove it")


def _are_captions(table: Table, bare: Flags) -> Flags:
    """Of rows with no time, those such as "Printed on Monday", which name no system."""
    if "system" not in table.roles or bare.all():
        return bare
    names = pd.Series(table.column(table.roles["system"]).labels, dtype=object).fillna("")
    wordy = names.str.count(" ") > names[~bare].str.count(" ").max() + 1
    return np.asarray(bare & (wordy | ~names.str.contains(r"\w") | names.str.contains(": ")))


def _read_times(table: Table, dated: bool) -> None:
    times = table.times(dated)
    if "clock" in table.roles and dated:
        column = table.column(table.roles["clock"])
        seconds = values.clock_seconds(column.cells, packed=True)
        table.parsed["time"] = times // clocks.DAY * clocks.DAY + np.nan_to_num(seconds)
        table.reject(
            column.present & np.isnan(seconds), "The time of day is unreadable", "Correct it"
        )
    else:
        table.parsed["time"] = times
    unread = table.parsed["time"].isna().to_numpy()
    if unread.any():
        blank = ~table.column(table.roles["time"]).present
        listed = table.lists_systems or "end" in table.roles
        if not listed and "system" in table.roles and not table.skip_unreadable:
            # A system's only row, with no time and no type, says that it never failed.
            blank, listed = blank & table.alone, "type" not in table.roles and not blank.all()
            if listed and blank.any():
                fact = in_rows(
                    "A system with no time was taken never to have failed", blank, table.lines
                )
                table.remark(fact, "idle_systems")
        table.parsed.loc[blank & listed & ~_are_captions(table, blank), "type"] = IDLE
        table.reject_bad_times(
            np.where(table.parsed["type"] == IDLE, 0, table.parsed["time"]), dated
        )


def _amounts(table: Table, role: str) -> Floats:
    """Costs or hours. What cannot be read is left blank, with a remark."""
    column = table.column(table.roles[role])
    if column.holds == "clock":
        found = values.clock_seconds(column.cells) / 3600
    else:
        codes, cells = values.distinct(column.cells)
        bare = [it.total_seconds() / 3600 if values.is_duration(it) else it for it in cells]
        try:
            found = values.numbers(pd.Series(bare, dtype=object), table.dialect, column.name)[codes]
        except DataError as error:
            if role in table.asked:
                raise
            table.remarks.append(error.message.prefixed(f"The {role} was not read. "))
            return np.full(len(codes), np.nan)
        if role == "downtime" and (unit := words.unit_in(column.title)) in SECONDS_PER_UNIT:
            found = found * SECONDS_PER_UNIT[unit] / 3600
    if np.isnan(found).any() and (bad := column.present & np.isnan(found)).any():
        table.remark(
            in_rows(f"The {role} is not a number, and was left blank,", bad, table.lines),
            "bad_amount",
        )
    return found


def _read_details(table: Table, dated: bool, grouped: bool | None) -> None:
    if "count" in table.roles:
        counts = values.numbers(
            table["count"], table.dialect._replace(separator=","), table.roles["count"]
        )
        blank = (
            ~table.column(table.roles["count"]).present & (table.parsed["type"] != CM).to_numpy()
        )
        table.parsed["count"] = counts = np.where(blank, 1, counts)
        table.reject(
            ~((counts >= 0) & (counts % 1 == 0)), "The count is not a whole number", "Correct it"
        )
        check_rows(int(table.parsed["count"].sum()))
    for role, name in (("start", "since"), ("restored", "restored")):
        if role in table.roles:
            table.parsed[name] = times_of(table, role, dated)
    parsed = table.parsed
    if "kind" in table.roles:
        written = table.column(table.roles["kind"]).labels
        parsed["kind"] = np.where(pd.isna(written), parsed["kind"].to_numpy(object), written)
    for role in ("cost", "downtime"):
        if role in table.roles and not np.isnan(found := _amounts(table, role)).all():
            parsed[role] = np.where(np.isin(parsed["type"], (NEW, START, END)), np.nan, found)
    if "mode" in table.roles:
        column = table.column(table.roles["mode"])
        parsed["mode"] = pd.Series(np.where(column.present, column.labels, None), dtype=object)
    if grouped or (grouped is None and "count" in parsed and _counts_per_interval(table)):
        parsed["grouped"] = True


def times_of(table: Table, role: str, dated: bool) -> Floats:
    """A column of times that may have blanks."""
    column = table.column(table.roles[role])
    times = table.times(dated, role)
    # 9999-12-31 is how a database says "not yet".
    endless = np.array([it.count("9999") > 0 and dated for it in (*column.levels, "")])[
        column.codes
    ]
    cause = f"{column.name!r} is not a {'date' if dated else 'number'}"
    refuse(
        column.present & np.isnan(times) & ~endless, table.lines, cause, "Correct it.", "bad_time"
    )
    return times


def _counts_per_interval(table: Table) -> bool:
    """Whether the counts are totals over a stretch of time, rather than ties at one time."""
    parsed, time = table.parsed, table.column(table.roles["time"])
    if "month" in parsed or (parsed["type"] != CM).any():
        return False
    if "since" in parsed:
        return bool(table.alone.all()) or table.column(table.roles["start"]).varies_within(
            table.owner
        )
    if time.name == table.asked.get("end") or time.says(words.ENDS | words.PERIODS):
        return True
    choices: dict[str, Options] = {
        "each is the total since the row before": {"grouped": True},
        "the failures came at that very time": {"grouped": False},
    }
    steps = parsed["time"].groupby(table.owner).diff().dropna().abs()
    inner_zeros = ((parsed["count"] == 0) & parsed["system"].duplicated(keep="last")).any()
    if inner_zeros or (len(steps) > 2 and steps.max() <= 1.15 * steps.min()):
        raise question("The counts may be totals over intervals.", "which_counts", choices)
    fact = "Each count was read as that many failures at one time."
    table.suggest(fact, "counts_as_ties", dict([next(iter(choices.items()))]))
    return False


def _separate_lives(table: Table, layout: str | None) -> bool:
    """With no names, several ends among failures can only be those of separate systems."""
    parsed = table.parsed
    types, times = parsed["type"], parsed["time"]
    if layout is None and "system" not in table.roles and not (types == START).any():
        ends = times[types == END]
        chained = "since" in parsed and parsed["since"].isin(times).sum() >= len(times) - 1
        if len(ends) and (types == CM).any() and not (types == PM).any() and not chained:
            if ends.nunique() > 1 or (
                "count" in parsed and (parsed["count"][types == END] > 1).any()
            ):
                layout = "life_table"
            elif (times > ends.min()).any() or len(ends) > 1:
                late = (times > ends.min()).to_numpy()
                cause = (
                    "An event comes after its system's END" if late.any() else "The END is repeated"
                )
                raise question(
                    in_rows(cause, late if late.any() else (types == END).to_numpy(), table.lines),
                    "after_end",
                    {LAYOUTS[it]: {"layout": it} for it in ("life_table", "events")},
                    fault=True,
                )
    if layout != "life_table":
        return False
    if "count" in parsed:
        table.drop((parsed["count"] == 0).to_numpy(), "a count of 0")
    table.parsed["system"] = np.arange(1, len(table.parsed) + 1).astype(str).astype(object)
    table.remark(
        "Each row was read as a separate system, watched until it failed or ended.", "life_table"
    )
    return True


def _multiply_survivors(table: Table, lives: bool) -> None:
    """A system's only row, with a count, stands for that many systems."""
    parsed = table.parsed
    if "count" not in parsed:
        return
    many = (parsed["count"] > 1).to_numpy() & (lives or (parsed["type"] == END).to_numpy())
    shared = many & parsed["system"].duplicated(keep=False).to_numpy()
    cause = "An END counts several systems under the name of one that has other rows"
    refuse(shared, table.lines, cause, "Give the survivors a name of their own.", "shared_end")
    if many.any():
        copies = np.where(many, parsed["count"], 1).astype(int)
        for name in parsed.columns.intersection(["count", "cost", "downtime"]):
            parsed[name] /= copies
        table.take(origin := np.repeat(np.arange(len(copies)), copies))
        numbers = np.arange(len(origin)) - origin.searchsorted(origin) + 1
        suffixes = np.where(many[origin], np.char.add(" #", numbers.astype(str)), "")
        table.parsed["system"] = table.parsed["system"].to_numpy(object) + suffixes.astype(object)
        added = counted(int(copies[many].sum()), "system")
        table.remark(
            f"By their counts, {counted(int(many.sum()), 'row')} stood for {added}.",
            "weighted_rows",
        )


def _bounds(table: Table, rows: pd.DataFrame, dated: bool) -> list[pd.DataFrame]:
    """The rows that the columns of commissioning and of the end stand for."""
    found = []
    for role, type_ in (("new", NEW), ("end", END)):
        if role in table.roles:
            marks = rows[["system", "line"]].assign(
                time=times_of(table, role, dated), type=type_, bound=True
            )
            both = pd.concat([rows[rows["type"] == type_], marks.dropna()])
            found.append(
                both.drop_duplicates(["system", "time"]).dropna(subset="bound")[list(marks)]
            )
    if "since" in rows and (idle := rows[rows["type"] == IDLE].dropna(subset="since")).size:
        found.append(idle[["system", "line"]].assign(time=idle["since"], type=START))
    return found
