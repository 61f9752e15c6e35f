"""Dates whose day only stands for the month."""

import numpy as np
import pandas as pd
import pytest

import vamlab as vl
from vamlab.diagnostics.wear import wear_verdict

NEW = "2000-01-01"
DAYS = {
    "first": lambda months: months.dt.start_time,
    "middle": lambda months: months.dt.start_time + pd.Timedelta(days=14),
    "last": lambda months: months.dt.end_time.dt.normalize(),
}


def noise(seed, **more):
    """A constant rate, with two months between failures."""
    model, params = vl.Model(pm="ABAO"), {"eta": 60, "beta": 1}
    rows = vl.simulate(model, params, systems=20, until=480, seed=seed, **more).to_frame()
    return rows[["system", "type"]].assign(
        date=pd.Timestamp(NEW) + pd.to_timedelta(rows.time, unit="D")
    )


def by_month(rows, day):
    return rows.assign(date=DAYS[day](rows.date.dt.to_period("M")))


@pytest.mark.parametrize("origin", [NEW, "first"])
@pytest.mark.parametrize("day", DAYS)
def test_one_day_of_every_month_reads_as_the_month_alone(day, origin):
    rows = noise(1, pm=100)
    events = vl.read_events(by_month(rows, day), origin=origin)
    plain = vl.read_events(rows.assign(date=rows.date.dt.strftime("%Y-%m")), origin=origin)
    pd.testing.assert_frame_equal(events.to_frame(), plain.to_frame())
    assert np.array_equal(events.failure_intervals, plain.failure_intervals)
    assert "only its month was used" in str(events.report)
    assert (events.n_failures < (rows.type == "CM").sum()) == (origin == "first")


def test_months_do_not_turn_noise_into_wear():
    logs = (vl.read_events(by_month(noise(seed), "first"), origin=NEW) for seed in range(10))
    fits = [vl.fit(vl.Model("AGAN"), it) for it in logs]
    assert np.median([it.params.beta for it in fits]) == pytest.approx(1, abs=0.07)
    assert not any(wear_verdict(it).state == "wears" for it in fits)


def test_true_days_are_kept():
    rows = noise(2, pm=100).assign(date=lambda it: it.date.dt.normalize())
    failed, maintained = rows.type == "CM", rows.type == "PM"
    rounded = by_month(rows, "first").date

    def dates(events, type_):
        return sorted(events.to_frame().query("type == @type_").date)

    planned = rows.assign(date=rows.date.mask(maintained, rounded))
    events = vl.read_events(planned, origin=NEW)
    assert events.failure_intervals is None and dates(events, "PM") == sorted(rounded[maintained])

    reported = rows.assign(date=rows.date.mask(failed, rounded))
    events = vl.read_events(reported, origin=NEW)
    assert events.failure_intervals is not None
    assert dates(events, "PM") == sorted(rows.date[maintained])
    assert dates(vl.read_events(reported, origin=NEW, grouped=False), "CM") == sorted(
        rounded[failed]
    )
    assert vl.read_events(reported[failed].head(4), origin=NEW).failure_intervals is None
