"""Events that rounding leaves at virtual age 0."""

import numpy as np
import pandas as pd
import pytest

import vamlab as vl

MODEL, TRUTH = vl.Model("ABAO", "AGAN"), {"eta": 100, "beta": 3}


def with_rows(events, *rows):
    extra = pd.DataFrame(rows, columns=["system", "time", "type"])
    return vl.read_events(pd.concat([events.to_frame().drop(columns="kind"), extra]))


@pytest.mark.parametrize("baseline", ["weibull", "lognormal", "bathtub"])
def test_one_failure_at_age_zero_does_not_decide_the_fit_and_is_named(baseline):
    model = vl.Model("ABAO", "AGAN", baseline)
    events = vl.simulate(MODEL, TRUTH, systems=20, until=1000, pm=150, seed=1)
    clean, fit = vl.fit(model, events), vl.fit(model, with_rows(events, ("7", 0, "CM")))
    periods = [vl.planning.periodic(it, pm_cost=1, cm_cost=3).period for it in (clean, fit)]
    assert periods[1] == pytest.approx(periods[0], rel=0.1)
    assert fit.notes[0].code == "ties" and fit.notes[0].fields["events"] == [("7", 0)]
    assert "7 at 0" in fit.notes[0] and "merge_repeats" not in fit.notes[0]
    assert "wears out" in vl.findings(fit)[0]


@pytest.mark.parametrize("cm", ["AGAN", "ARAinf", "BP", "QR"])
@pytest.mark.parametrize("beta", [0.6, 3])
def test_one_repeated_failure_does_not_decide_the_fit(cm, beta):
    events = vl.simulate(
        vl.Model("AGAN"), {"eta": 100, "beta": beta}, systems=20, failures=10, seed=1
    )
    repeated = with_rows(events, events.to_frame().iloc[4, :3].tolist())
    clean, fit = (vl.fit(vl.Model(cm), it) for it in (events, repeated))
    assert fit.params["beta"] == pytest.approx(clean.params["beta"], rel=0.08)


@pytest.mark.parametrize("beta", [1, 3])
def test_times_rounded_to_a_month_keep_the_shape_and_are_noted(beta):
    truth = {"eta": 300, "beta": beta}
    rows = vl.simulate(MODEL, truth, systems=60, until=1800, pm=360, seed=1).to_frame()
    fit = vl.fit(MODEL, vl.read_events(rows.assign(time=np.round(rows.time / 30) * 30)))
    assert fit.params["beta"] == pytest.approx(beta, rel=0.25)
    assert "failures_at_pms" in [note.code for note in fit.notes]


def test_a_supposed_pm_does_not_set_the_rounding():
    days = [0, 30, 30, 50, 80, 80, 130, 160, 160, 190]
    rows = [("A", it, "CM") for it in days] + [("A", it, "PM") for it in (100, 200, 300)]
    log = pd.DataFrame(rows, columns=["system", "time", "type"])
    fit = vl.fit(vl.Model("AGAN", "AGAN"), vl.read_events(log, origin="unknown", start=0))
    assert fit.params["beta"] > 0.6
