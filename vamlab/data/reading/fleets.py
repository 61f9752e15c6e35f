"""From parsed logs and a register to Events."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Floats, Ints
from vamlab.data.events import END, NEW, PM, SECONDS_PER_UNIT, START, Events, Rows
from vamlab.data.reading import clocks, late_records, records
from vamlab.data.reading.assemble import assemble, encode, natural_order
from vamlab.data.reading.covariate_tables import as_covariates, join_distinct, read_covariates
from vamlab.data.reading.logs import Log
from vamlab.data.reading.months import with_months
from vamlab.data.reading.questions import Options, question
from vamlab.data.reading.registers import Register
from vamlab.data.reading.tables import Table
from vamlab.data.rows import DETAILS
from vamlab.errors import DataError, listing


def build_events(log: Log, register: Register | None, options: Options, ledger: Table) -> Events:
    """`ledger` is the table that takes the remarks and makes the report."""
    systems, rows = _enlist(log, register, options, ledger)
    dated, step = log.dated, SECONDS_PER_UNIT[log.unit or "days"] if log.dated else 1.0
    rows = _as_events(rows, log, options, ledger)
    rounding = clocks.rounding_step(rows) if dated else None
    clock = clocks.Clock(systems, dated, ledger)
    if register:
        rows = _with_register(rows, register.bounds.reindex(systems), clock, options.get("end"))
    rows, origins = clock.origins(rows, options.get("origin"))
    starts = clock.starts(rows, options.get("start"))
    if unknown := bool(np.isnan(origins).any()):
        origins = _count_from_start(rows, origins, starts, clock)
        rows = rows[
            (rows["type"] != NEW)
            & ~((rows["type"] == START) & (rows["time"] <= origins[rows["system"]]))
        ]
    elif dated and np.isnan(starts).all():
        late_records.remark_on_silence(rows, origins, ledger)
    rows = clock.with_ends(rows, options.get("end"), log.lives)

    def to_age(system: Ints, time: Any) -> Floats:
        return np.asarray((time - origins[system]) / step)

    times = rows.columns.intersection(["time", "earliest", "latest"])
    rows = rows.assign(**{it: to_age(rows["system"].to_numpy(), rows[it]) for it in times})
    if dated:  # a record may be open before its system exists
        rows = rows.assign(time=rows["time"].mask((rows["type"] == START) & (rows["time"] < 0), 0))
    starts = np.fmax((starts - origins) / step, 0)
    added = np.flatnonzero((starts > 0) & np.isnan(clock.extreme(rows, "min", START)))
    rows = records.with_marks(rows, added, starts[added], START)
    rows = records.spread(rows, starts, clock.extreme(rows, "max", END))
    rhythm = None
    if unknown or options.get("start") is not None or options.get("pm_rhythm") is not None:
        record = starts, clock.extreme(rows, "max")
        rows, rhythm = late_records.with_earlier_pms(
            rows, systems, record, options.get("pm_rhythm"), unknown, ledger
        )
    if unknown and (early := (rows["time"] < 0) & (rows["type"] == PM)).any():
        ledger.skip(rows["line"][early], "a PM before the start, used only for the rhythm")
        rows = rows[~early]

    described = log.described
    if register:
        described = _both_described(register.described, described, ledger)
    found, labels = as_covariates(described.reindex(systems), ledger)
    for source in (log.changing, options.get("covariates")):
        if source is not None:
            steps, remarks = read_covariates(
                source,
                systems,
                decimal=ledger.dialect.decimal,
                dayfirst=ledger.dialect.dayfirst,
                to_age=to_age if dated else None,
                shift=origins if unknown and not dated else None,
                starts=np.full(len(systems), np.inf) if source is log.changing else starts,
                labels=labels,
            )
            found = join_distinct(found, steps)
            ledger.remarks += remarks
    return replace(
        _assembled(rows, systems, ledger),
        covariate_table=found,
        labels=labels,
        origins=origins if dated else None,
        unit=log.unit,
        origin_unknown=unknown,
        pm_rhythm=rhythm,
        resolution=rounding and rounding / step,
        report=ledger.report(),
    )


def _enlist(
    log: Log, register: Register | None, options: Options, ledger: Table
) -> tuple[tuple[str, ...], pd.DataFrame]:
    """Name the fleet, and number each row's system."""
    rows = log.rows
    excluded = {*log.excluded, *(register.excluded if register else ())}
    if excluded and (out := rows["system"].isin(excluded)).any():
        ledger.skip(rows["line"][out], "a system that is left out")
        rows = rows[~out].reset_index(drop=True)
    codes, logged = pd.factorize(rows["system"].to_numpy(object))
    listed = set(log.idle) - excluded
    if register:
        listed = set(register.bounds.index) - excluded
        if strangers := natural_order({*logged, *log.idle} - listed - excluded):
            column = ledger.roles.get("system")
            raise question(
                f"These systems of the log are not in the register: {listing(strangers)}.",
                "unregistered",
                {"they do not belong to the fleet": {"drop": {column: strangers}}}
                if column
                else {},
                by_hand="Add them, or correct their names.",
                fault=True,
            )
    elif emptied := set(log.set_aside) - set(logged) - listed - excluded:
        ends, origin = options.get("end"), options.get("origin")
        dated = not log.dated or (origin is not None and not clocks.is_word(origin, "first"))
        if (
            ends is not None
            and dated
            and not any(isinstance(it, dict | pd.Series) for it in (ends, origin))
        ):
            listed |= emptied
        else:
            ledger.remark(
                "These systems have no row left, and are not counted: "
                f"{listing(natural_order(emptied))}.",
                "emptied_systems",
                "If they ran without failing, give end=, and for dates origin=.",
                ["end"],
            )
    systems = tuple(natural_order({*logged, *listed}))
    if rows.empty:
        raise DataError("No row is left. Check the rows that are kept and dropped.", "no_rows")
    ledger.known_systems = listed | excluded
    ledger.remark_on_case("systems", systems)
    return systems, rows.assign(system=pd.Index(systems, dtype=object).get_indexer(logged)[codes])


def _as_events(rows: pd.DataFrame, log: Log, options: Options, ledger: Table) -> pd.DataFrame:
    """Spell out what the rows imply, so that each is one event or one bound of a window."""
    if not log.dated:
        rows = clocks.as_ages(rows, options.get("gaps"), ledger)
    seconds = 1.0 if log.dated else SECONDS_PER_UNIT.get(log.unit or "", 3600.0)
    rows = records.with_downtimes(records.resolve_vam_zeros(rows), seconds / 3600, ledger)
    if options.get("merge_repeats"):
        rows = records.merge_repeats(rows, log.dated, ledger)
    rows = records.with_intervals(with_months(rows), log.dated)
    rows = records.with_counts(records.with_pauses(records.with_windows(rows, log.dated)))
    if "earliest" in rows:
        fact = "Failures are known only to lie in an interval, and were placed evenly within it."
        ledger.remark(fact, "grouped_failures")
    return rows


def _with_register(
    rows: pd.DataFrame, bounds: pd.DataFrame, clock: clocks.Clock, end: Any
) -> pd.DataFrame:
    """Add the register's dates where the log has none. Retirement may end a record early."""
    until = np.nan if clocks.is_word(end, "last") else clock.per_system("end", end)
    bounds = bounds.assign(end=bounds["end"].mask(bounds["end"] > until))
    for role, type_ in (("new", NEW), ("start", START), ("end", END)):
        times = bounds[role].to_numpy()
        lacking = np.flatnonzero(np.isnan(clock.extreme(rows, "min", type_)) & ~np.isnan(times))
        rows = records.with_marks(rows, lacking, times[lacking], type_)
    return rows


def _count_from_start(
    rows: pd.DataFrame, news: Floats, starts: Floats, clock: clocks.Clock
) -> Floats:
    """With no origin, ages count from the start of each record."""
    if np.isnan(starts).any():
        first = rows["time"][rows["type"] != NEW].min() if clock.dated else 0.0
        starts = np.where(np.isnan(starts), first, starts)
        if clock.dated:
            clock.ledger.remark(
                "The record is taken to start with the log's first row, on "
                f"{pd.Timestamp(first, unit='s'):%Y-%m-%d}.",
                "start_assumed",
                "If it began earlier, give start=.",
                ["start"],
            )
    if known := [name for name, it in zip(clock.systems, news) if not np.isnan(it)]:
        fact = (
            "As other origins are unknown, these systems too are taken as long in service: "
            f"{listing(known)}."
        )
        clock.ledger.remark(fact, "origins_set_aside")
    return np.fmax(starts, news)


def _both_described(register: pd.DataFrame, log: pd.DataFrame, ledger: Table) -> pd.DataFrame:
    both = log.reindex(register.index)
    for name in register.columns.intersection(log.columns):
        if (both[name].notna() & register[name].notna() & (both[name] != register[name])).any():
            ledger.remark(
                f"The log and the register differ on {name!r}; the register's was kept.",
                "register_differs",
            )
    shared = {
        it: register[it].where(register[it].notna(), both[it]) for it in both if it in register
    }
    return pd.concat([register.assign(**shared), both.drop(columns=list(shared))], axis=1)


def _assembled(rows: pd.DataFrame, systems: tuple[str, ...], ledger: Table) -> Events:
    types, kind = rows["type"].to_numpy(np.int64), np.full(len(rows), -1)
    kind[types == PM], kinds = encode(rows["kind"].to_numpy(object)[types == PM])
    ledger.remark_on_case("kinds", kinds)
    details = {it: rows[it].to_numpy(float) for it in DETAILS if it in rows and it != "mode"}
    if "mode" in rows:
        details["mode"] = rows["mode"].to_numpy(object, na_value=None)
    columns = Rows(rows["system"].to_numpy(np.int64), rows["time"].to_numpy(float), types, kind)
    return assemble(systems, kinds, columns, rows["line"].to_numpy(), details)
