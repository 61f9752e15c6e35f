"""What rows imply beyond themselves: downtimes, windows of observation, and counted failures.

Each step takes and returns a frame of rows whose systems are numbers.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Floats
from vamlab.data.events import CM, END, PAUSE, START
from vamlab.data.reading.assemble import NO_LINE, refuse
from vamlab.data.reading.columns import in_sequence, last_rows
from vamlab.data.reading.event_types import MARKERS, RESTORED, SEEN, VAM_ZERO
from vamlab.data.reading.tables import Table

DAY = 86400.0
_AMOUNTS = ["cost", "downtime"]


def with_marks(rows: pd.DataFrame, system: Any, time: Any, type_: int, **more: Any) -> pd.DataFrame:
    """Add rows that the file only implies."""
    if not len(system):
        return rows
    columns = {"system": np.asarray(system), "time": np.asarray(time), "type": type_}
    return pd.concat([rows, pd.DataFrame({**columns, "line": NO_LINE, **more})], ignore_index=True)


def flagged(rows: pd.DataFrame, name: str) -> Any:
    """Which rows have a flag that only some files set."""
    return (rows[name].notna() if name in rows else np.zeros(len(rows), bool)) & np.True_


def resolve_vam_zeros(rows: pd.DataFrame) -> pd.DataFrame:
    """R VAM's 0 is the end of observation, or its start if later rows follow."""
    if not (zeros := rows["type"] == VAM_ZERO).any():
        return rows
    is_last = last_rows(rows["system"].to_numpy(), rows["time"].to_numpy())
    return rows.assign(type=np.where(zeros, np.where(is_last, END, START), rows["type"]))


def with_downtimes(rows: pd.DataFrame, hours: float, ledger: Table) -> pd.DataFrame:
    """Turn the end of a repair into its failure's downtime. `hours` is one step of time."""
    if (restoring := (rows["type"] == RESTORED).to_numpy()).any():
        times = rows["time"].where(restoring | (rows["type"] == CM)).to_numpy()
        ordered = np.where(restoring, np.nextafter(times, np.inf), times)
        earlier, later = in_sequence(rows["system"].to_numpy(), ordered)
        pairs = ~restoring[earlier] & restoring[later]
        failures, ends = rows.index[earlier[pairs]], rows.index[later[pairs]]
        ledger.skip(
            rows["line"][restoring].drop(ends), "the end of a repair, with no failure before it"
        )
        rows = rows.assign(type=np.where(restoring, SEEN, rows["type"]))
        rows.loc[failures, "restored"] = times[later[pairs]]
        for name in rows.columns.intersection(_AMOUNTS):
            both = rows.loc[failures, name].add(
                rows.loc[ends, name].set_axis(failures), fill_value=0
            )
            rows.loc[failures, name], rows.loc[ends, name] = both, np.nan
        ledger.remark("Each repair was read as the end of the failure before it.", "repair_pairs")
        rows = rows[~restoring].reset_index(drop=True)
    if "restored" in rows:
        spans = (rows["restored"] - rows["time"]) * hours
        spans = spans.where(spans >= 0)
        rows = rows.assign(downtime=rows["downtime"].fillna(spans) if "downtime" in rows else spans)
    return rows


def merge_repeats(rows: pd.DataFrame, dated: bool, ledger: Table) -> pd.DataFrame:
    """Keep the first of a system's like events on one day, or at one age. Amounts add up."""
    moment = rows["time"] // DAY if dated else rows["time"]
    keys = [rows["system"], moment, rows["type"], rows["kind"].fillna("")]
    groups = rows.groupby(keys, sort=False).ngroup()
    repeated = groups.iloc[np.argsort(rows["time"], kind="stable")].duplicated().sort_index()
    ledger.skip(rows["line"][repeated], "merged as repeats")
    for name in rows.columns.intersection(_AMOUNTS):
        rows = rows.assign(**{name: rows[name].groupby(groups).transform("sum", min_count=1)})
    if "count" in rows:
        rows = rows.assign(count=rows["count"].groupby(groups).transform("max").clip(upper=1))
    return rows[~repeated].reset_index(drop=True)


def with_intervals(rows: pd.DataFrame, dated: bool) -> pd.DataFrame:
    """Totals lie between their row's start, or else the row before, and their time."""
    if not (
        grouped := flagged(rows, "grouped") & (rows["type"] == CM) & ~flagged(rows, "month")
    ).any():
        return rows
    totals = rows[grouped].sort_values(["system", "time"])
    stop, before = totals["time"], totals["time"].groupby(totals["system"]).shift()
    if "since" in rows:
        # "1 to 31 January, 1 to 28 February" and "1 to 62, 63 to 100" leave no gap.
        gaps = (totals["since"] - before).dropna()
        if len(gaps) and (gaps == (DAY if dated else 1)).all():
            stop, since = (stop + DAY, totals["since"]) if dated else (stop, totals["since"] - 1)
            rows = rows.assign(
                time=stop.combine_first(rows["time"]),
                since=since.clip(lower=None if dated else 0).combine_first(rows["since"]),
            )
        before = rows["since"][totals.index].fillna(before)
    rows = rows.assign(earliest=before.fillna(-np.inf), latest=stop)
    return with_marks(rows, totals["system"], stop, SEEN)


def with_windows(rows: pd.DataFrame, dated: bool) -> pd.DataFrame:
    """Rows that each have a start: the record is the union of their spans."""
    if "since" not in rows or not (spanning := rows["since"].notna()).any():
        return rows
    spans = rows[spanning].sort_values(["system", "since"])
    reach = np.maximum(spans["time"], spans["since"]).groupby(spans["system"]).cummax()
    before = reach.groupby(spans["system"]).shift()
    resumes, opens = spans["since"] > before, before.isna() & (dated | (spans["since"] != 0))
    last = last_rows(rows["system"].to_numpy(), rows["time"].to_numpy())
    rows = rows.assign(type=rows["type"].mask(spanning & (rows["type"] == END) & ~last, SEEN))
    rows = with_marks(rows, spans["system"][resumes], before[resumes], PAUSE)
    starts = spans[opens | resumes]
    return with_marks(
        rows, starts["system"], starts["since"], START, line=starts["line"].to_numpy()
    )


def with_pauses(rows: pd.DataFrame) -> pd.DataFrame:
    """Where STARTs and ENDs alternate, each END but the last is a pause."""
    marks = rows[rows["type"].isin((START, END, PAUSE))].drop_duplicates(["system", "time", "type"])
    several = marks.duplicated(["system", "type"]) | (marks["type"] == PAUSE)
    if not several.any():
        return rows
    systems = marks["system"][several]
    marks = marks[marks["system"].isin(systems)].sort_values(
        ["system", "time", "type"], ascending=[True, True, False]
    )
    opening = marks["type"] == START
    # Windows that touch are one, and a pause at the END is none.
    at_once = opening.groupby([marks["system"], marks["time"]])
    touching = at_once.transform("any") & ~at_once.transform("all")
    seen = marks[touching].assign(type=SEEN)
    marks = marks[~touching].drop_duplicates(["system", "time"], keep="last")
    opening, final = marks["type"] == START, ~marks["system"].duplicated(keep="last")
    clash = opening == opening.groupby(marks["system"]).shift()
    clash &= ~(final & (marks["type"] == END) & (marks["type"].shift() == PAUSE))
    for side, name, other in ((opening, "START", "END"), (~opening, "END", "START")):
        bad = ((clash | clash.shift(-1, fill_value=False)) & side).to_numpy()
        remedy = f"Correct one, add the {other} between them, or give each system its own name."
        refuse(bad, marks["line"], f"A system has more than one {name}", remedy, "repeated_marker")
    marks = marks.assign(type=marks["type"].mask(~opening & ~final, PAUSE))
    replaced = rows["type"].isin((START, END, PAUSE)) & rows["system"].isin(systems)
    return pd.concat([rows[~replaced], marks, seen], ignore_index=True)


def with_counts(rows: pd.DataFrame) -> pd.DataFrame:
    """Repeat each event by its count, sharing out its amounts. A count of 0 only shows a watch."""
    if "count" not in rows:
        return rows
    counts = rows["count"].fillna(1).mask(rows["type"].isin((*MARKERS, SEEN)), 1)
    rows, copies = rows.assign(type=rows["type"].mask(counts == 0, SEEN)), counts.clip(lower=1)
    shares = {name: rows[name] / copies for name in rows.columns.intersection(_AMOUNTS)}
    return rows.assign(**shares).loc[rows.index.repeat(copies.astype(int))].reset_index(drop=True)


def spread(rows: pd.DataFrame, starts: Floats, ends: Floats) -> pd.DataFrame:
    """Place the events of an interval evenly in as much of it as lies within the record."""
    if "earliest" not in rows:
        return rows
    system, inside = rows["system"].to_numpy(), rows["earliest"].notna()
    floor = np.where(rows["latest"] > starts[system], starts[system], 0)
    first, last = rows["earliest"].clip(lower=floor), np.fmin(rows["latest"], ends[system])
    together = rows[inside].groupby([rows["system"], first, last, rows["type"]])
    share = (together.cumcount() + 0.5) / together["time"].transform("size")
    time = (first + (last - first) * share).fillna(rows["time"])
    failed = inside & (rows["type"] == CM)
    return rows.assign(time=time, earliest=first.where(failed), latest=last.where(failed))
