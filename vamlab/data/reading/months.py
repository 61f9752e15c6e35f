"""Events that are dated only by their month."""

from __future__ import annotations

import numpy as np
import pandas as pd

from vamlab.compiled import Flags, Floats
from vamlab.data.events import CM, END, PAUSE
from vamlab.data.reading import values
from vamlab.data.reading.event_types import MARKERS, SEEN
from vamlab.data.reading.records import DAY, flagged, with_marks
from vamlab.data.reading.tables import Table

_FEWEST_DATES = 5  # chance puts so many on one day of the month about once in a million
_LAST = -1


def _fall_on(day: int, seconds: Floats) -> Flags:
    dates = pd.to_datetime(np.asarray(seconds), unit="s")
    return dates.is_month_end if day == _LAST else dates.day == day


def mark_months(table: Table, grouped: bool | None) -> None:
    """Flag the rows whose date has no day, or a day that only stands for the month.

    A spreadsheet turns 2020-03 into 1 March, and a monthly report dates everything at its close.
    """
    parsed = table.parsed
    if values.are_months(table["time"]):
        parsed["month"] = True
        return
    if grouped is not None or {"count", "start"} & table.roles.keys():
        return
    failures = parsed["time"][parsed["type"] == CM].unique()
    if len(failures) < _FEWEST_DATES or (failures % DAY).any():
        return
    for day in (pd.Timestamp(failures[0], unit="s").day, _LAST):
        if _fall_on(day, failures).all():
            # Other types of event may have their true dates.
            whole = (
                pd.Series(_fall_on(day, parsed["time"])).groupby(parsed["type"]).transform("all")
            )
            parsed["month"] = np.where(whole, 1, np.nan)
            words = "the last day" if day == _LAST else f"day {day}"
            fact = f"Every failure is dated on {words} of a month, so only its month was used."
            table.suggest(fact, "days_as_months", {"those are the true days": {"grouped": False}})
            return


def with_months(rows: pd.DataFrame) -> pd.DataFrame:
    """An event dated by its month lies somewhere in it."""
    if not (monthly := flagged(rows, "month")).any():
        return rows
    month = rows["time"].to_numpy().astype("datetime64[s]").astype("datetime64[M]")
    first, last = (it.astype("datetime64[s]").astype(float) for it in (month, month + 1))
    inside, closing = monthly & ~rows["type"].isin(MARKERS), rows["type"].isin((END, PAUSE))
    rows = rows.assign(
        time=rows["time"].mask(monthly, np.where(closing, last, first)),
        earliest=np.where(inside, first, np.nan),
        latest=np.where(inside, last, np.nan),
    )
    counted = rows[inside & flagged(rows, "count")]
    return with_marks(rows, counted["system"], counted["latest"], SEEN)
