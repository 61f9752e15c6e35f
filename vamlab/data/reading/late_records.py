"""Records that start after their systems did: the signs of one, and the PMs that came before."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Floats
from vamlab.data.events import CM, PM
from vamlab.data.reading import values
from vamlab.data.reading.limits import check_rows
from vamlab.data.reading.records import with_marks
from vamlab.data.reading.tables import Table
from vamlab.errors import DataError, counted, listing

# A silence is pointed out if even this steep a wear would hardly explain it.
_STEEPEST_WEAR, _HARDLY, _FIRST_FAILURES = 4, 0.01, 30


def remark_on_silence(rows: pd.DataFrame, origins: Floats, ledger: Table) -> None:
    """Point out a dated log that is empty for long after commissioning, and then busy."""
    failures = np.sort(rows["time"][rows["type"] == CM])[:_FIRST_FAILURES]
    if len(failures) < 3:
        return
    first = rows["time"][rows["type"].isin((CM, PM))].min()
    silent, busy = (np.clip(it - origins, 0, None).sum() for it in (first, failures[-1]))
    if (
        busy
        and (1 - (silent / busy) ** _STEEPEST_WEAR) ** (len(failures) - 1) < _HARDLY
        and silent < busy
    ):
        day = f"{pd.Timestamp(first, unit='s'):%Y-%m-%d}"
        ledger.suggest(
            f"The log is empty until {day}, long after systems were new, and busy from then on. "
            "The time before counts as free of failures and PMs, which may mislead badly.",
            "silent_past",
            {"nothing was recorded before": {"start": day}},
        )


def _given_periods(given: Any, systems: tuple[str, ...]) -> Floats:
    def read(value: Any) -> float:
        if str(value).strip().casefold() in ("none", "inf"):
            return np.inf
        period = values.numbers(pd.Series([value], dtype=object), values.Dialect(","), "period")[0]
        if not period > 0:
            fact = f"The period of earlier PMs must be above 0, or 'none', not {value!r}."
            raise DataError(fact, "bad_rhythm")
        return float(period)

    if not isinstance(given, Mapping | pd.Series):
        return np.full(len(systems), np.nan if given is None else read(given))
    by_name = {values.label(name): read(value) for name, value in given.items()}
    if strangers := by_name.keys() - set(systems):
        fact = f"A period is given for systems that are not in the log: {listing(strangers)}."
        raise DataError(fact, "unknown_systems")
    return np.array([by_name.get(name, np.nan) for name in systems])


def _recorded_periods(pms: pd.DataFrame, starts: Floats, ends: Floats) -> pd.DataFrame:
    """By system: its first PM, that PM's kind, and the median gap.

    A lone PM takes the fleet's gap, or the longer one that its own record shows.
    """
    pms = pms.drop_duplicates(["system", "time"]).sort_values("time")
    gaps = pms.groupby("system")["time"].diff()
    found = pms.drop_duplicates("system").set_index("system")[["time", "kind"]]
    least = np.maximum(found["time"] - starts[found.index], ends[found.index] - found["time"])
    period = gaps.groupby(pms["system"]).median().fillna(np.fmax(least, gaps.median()))
    return found.assign(period=period.where(period > 0, np.inf))


def with_earlier_pms(
    rows: pd.DataFrame,
    systems: tuple[str, ...],
    record: tuple[Floats, Floats],
    given: Any,
    unknown_origin: bool,
    ledger: Table,
) -> tuple[pd.DataFrame, Floats]:
    """Return each system's rhythm of PM and, if its origin is known, add PMs that follow it.

    `record` holds the ages at which the records start and end. A system whose log has PMs from
    before its start gets none.
    """
    starts, asked = record[0], _given_periods(given, systems)
    pms = rows[rows["type"] == PM]
    overall = _recorded_periods(pms, *record).reindex(range(len(systems)))
    rhythm = np.where(np.isnan(asked), overall["period"].fillna(np.inf), asked)
    before, chosen = len(rows), ~np.isnan(asked)
    if not unknown_origin:
        own = pms[~chosen[pms["system"]]]
        plans = [_recorded_periods(it, *record) for _, it in own.groupby(own["kind"].fillna(""))]
        on_time = np.ceil(starts / asked).clip(1) * asked
        plans.append(
            overall.assign(period=asked, time=overall["time"].fillna(pd.Series(on_time)))[chosen]
        )
        plan = pd.concat(plans)
        told = pms["system"][pms["time"] < starts[pms["system"]]]
        plan = plan[np.isfinite(plan["period"]) & ~plan.index.isin(told) & (starts[plan.index] > 0)]
        steps = (plan["time"] // plan["period"]).astype(int)
        check_rows(len(rows) + int(steps.sum()))
        plan = plan.rename_axis("system").reset_index().loc[np.repeat(np.arange(len(plan)), steps)]
        plan["time"] -= (plan.groupby(level=0).cumcount() + 1) * plan["period"]
        plan = plan[
            (plan["time"] > 1e-9 * plan["period"]) & (plan["time"] < starts[plan["system"]])
        ]
        rows = with_marks(
            rows, plan["system"], plan["time"], PM, kind=plan["kind"].to_numpy(), assumed=1.0
        )
    if len(rows) > before or (unknown_origin and np.isfinite(rhythm).any()):
        added = f", which adds {counted(len(rows) - before, 'PM')}" * (not unknown_origin)
        whose = "the period given" if chosen.all() else "each system's recorded rhythm"
        ledger.remark(
            f"PMs before the record are assumed to have followed {whose}{added}.",
            "assumed_pms",
            "Give pm_rhythm= their period, or 'none'.",
            ["pm_rhythm"],
        )
    return rows, rhythm
