"""Dates whose day only stands for the month."""

import itertools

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
    return dated(vl.simulate(model, params, systems=20, until=480, seed=seed, **more))


def dated(events):
    rows = events.to_frame()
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


@pytest.mark.parametrize("model", [vl.Model("ABAO", "BP"), vl.Model("ARAinf", "ARAinf")], ids=str)
@pytest.mark.parametrize("beta", [1, 2.5])
def test_a_month_shared_with_a_pm_neither_makes_nor_hides_wear(model, beta):
    params = {"eta": 120, "beta": beta, **dict.fromkeys(model.parameters[2:], 0.5)}
    fits = []
    for seed in range(5):
        log = dated(vl.simulate(model, params, systems=20, until=1500, pm=170, seed=seed))
        fits.append(vl.fit(model, vl.read_events(by_month(log, "first"), origin=NEW)))
    assert np.median([it.params.beta for it in fits]) == pytest.approx(beta, rel=0.25)
    assert {wear_verdict(it).state for it in fits} == {"wears" if beta > 1 else "open"}


@pytest.mark.parametrize("p", [0, 0.6, 1])
def test_counts_that_bp_splits_match_an_enumeration_of_its_outcomes(p):
    edges, counts, pms = np.arange(0, 60, 10), np.array([2, 3, 0, 1, 4]), [4, 14, 27, 30, 45]
    table = pd.DataFrame({"start": edges[:-1], "stop": edges[1:], "count": counts})
    events = vl.read_events({"CM": table, "PM": pd.DataFrame({"time": pms})})
    outcomes, chances = np.array(list(itertools.product([0, 1], repeat=len(pms)))), []
    for renewed in outcomes:
        born = np.array([0, *itertools.compress(pms, renewed)])
        ages = np.minimum(edges[:, None], [*born[1:], np.inf]) - born
        means = np.diff(((ages.clip(0) / 12) ** 2.5).sum(axis=1))
        prior = np.where(renewed, p, 1 - p).prod()
        chances.append(prior * ((means / 10) ** counts * np.exp(-means)).prod())
    fit = vl.fit(vl.Model(pm="BP"), events, fixed={"eta": 12, "beta": 2.5, "p_pm": p})
    assert fit.loglik == pytest.approx(np.log(sum(chances)))
    efficiencies = np.average(outcomes, 0, chances)
    assert vl.efficiencies(fit).probability.to_numpy() == pytest.approx(efficiencies, abs=1e-9)


def test_months_are_read_alike_in_any_order_of_rows():
    rows = by_month(noise(3, pm=100), "first")
    frames = [vl.read_events(it, origin=NEW).to_frame() for it in (rows, rows[::-1])]
    pd.testing.assert_frame_equal(*frames)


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
