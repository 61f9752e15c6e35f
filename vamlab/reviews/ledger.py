"""What the log itself says, with no model: counts, costs, downtime and failure modes."""

from __future__ import annotations

import numpy as np
import pandas as pd

from vamlab.compiled import Flags
from vamlab.data.events import CM, NO_LABEL, PM, SECONDS_PER_UNIT, Events


def recorded(events: Events, type_: int) -> Flags:
    """The rows of this type that someone wrote down, as against PMs assumed before the record."""
    assumed = events.detail("assumed")
    return (events.rows.type == type_) & (True if assumed is None else assumed != 1)


def mean_cost(events: Events, type_: int) -> float | None:
    """The mean cost of a failure or a PM, over those that have one."""
    if (costs := events.detail("cost")) is None:
        return None
    known = costs[recorded(events, type_) & (costs > 0)]
    return float(known.mean()) if len(known) else None


def present_period(events: Events) -> float:
    """The usual time between PMs, or their average if that is far from it; infinite with none."""
    _, opens, closes = events.windows()
    is_watched = events.rows.time >= events.starts[events.rows.system]
    pms, usual = (recorded(events, PM) & is_watched).sum(), events.usual_period()
    watched, slack = float((closes - opens).sum()), len(opens)  # a window can hold one more or less
    if usual and abs(watched / usual - pms) <= 0.25 * pms + slack:
        return usual
    return watched / pms if pms else np.inf


def system_records(events: Events) -> pd.DataFrame:
    """A row per system. Cost and downtime, if the log has them, cover failures and PMs."""
    system, size = events.rows.system, len(events.systems)
    owner, opens, closes = events.windows()
    table = pd.DataFrame(index=pd.Index(events.systems, name="system"))
    table["watched"] = np.bincount(owner, closes - opens, size)
    for name, type_ in (("failures", CM), ("pms", PM)):
        table[name] = np.bincount(system[recorded(events, type_)], minlength=size)
    table["mtbf"] = (table.watched / table.failures).where(table.failures > 0, np.inf)
    for name in ("cost", "downtime"):
        if (values := events.detail(name)) is not None:
            table[name] = np.bincount(system, np.nan_to_num(values), size)
    if "downtime" in table:
        # Downtime is in hours wherever the unit of time is known.
        down = table.downtime * (
            3600 / events.unit_seconds if events.unit in SECONDS_PER_UNIT else 1
        )
        table["availability"] = (1 - down / table.watched).clip(0, 1).where(table.watched > 0, 1.0)
    return table


def modes(events: Events) -> pd.DataFrame:
    """A row per failure mode, commonest first; empty if the log names none."""
    failed = events.rows.type == CM
    if (names := events.detail("mode")) is None:
        return pd.DataFrame(columns=["failures", "share", "cumulative"]).rename_axis("mode")
    columns = {"mode": [it or NO_LABEL for it in names[failed]], "failures": 1}
    columns |= {
        it: events.detail(it)[failed]
        for it in ("cost", "downtime")
        if events.detail(it) is not None
    }
    table = (
        pd.DataFrame(columns)
        .groupby("mode")
        .sum()
        .sort_values("failures", ascending=False, kind="stable")
    )
    share = table.failures / table.failures.sum()
    return table.assign(share=share, cumulative=share.cumsum())
