"""What a newcomer tries first."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import vamlab as vl
from vamlab.estimation import summary

MODEL, COSTS = vl.Model("ABAO", "AGAN"), {"pm_cost": 1, "cm_cost": 5}
DATED = """system,date,type
A,2020-06-01,CM
A,2020-09-01,PM
A,2021-08-01,CM
A,2021-11-01,CM
A,2022-01-01,END
B,2020-11-01,CM
B,2021-01-01,PM
B,2021-12-01,END
"""


@pytest.fixture(scope="module")
def fit():
    events = vl.simulate(MODEL, {"eta": 1.0, "beta": 3.0}, systems=3, until=6, pm=1.0, seed=1)
    return vl.fit(MODEL, events)


def plain_loglik(fit, eta, beta):
    """Eighteen whole cycles of length 1 under minimal repair."""
    ages = fit.events.to_frame().query("type == 'CM'").time % 1
    return np.log(beta / eta * (ages / eta) ** (beta - 1)).sum() - 18 * eta**-beta


def test_etas_profile_interval_ends_where_the_likelihood_has_dropped_enough(fit):
    lower, upper, _ = vl.confint(fit, parameters="eta").loc["eta"]
    assert lower < fit.eta < upper
    for eta in (lower, upper):
        best = optimize.minimize_scalar(lambda b, e=eta: -plain_loglik(fit, e, b), bounds=(0.1, 20))
        assert 2 * (fit.loglik + best.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.005)
    assert list(vl.confint(fit).index) == ["alpha", "beta"]


def test_etas_wald_interval_is_that_of_the_information(fit):
    def at(move):
        return plain_loglik(fit, fit.eta * math.exp(move[0]), fit.params.beta + move[1])

    steps = 1e-3 * np.eye(2)
    curvature = [[at(a + b) - at(a - b) - at(b - a) + at(-a - b) for a in steps] for b in steps]
    error = np.linalg.inv(-np.array(curvature) / 4e-6)[0, 0] ** 0.5
    found = fit.summary(method="wald").loc["eta"]
    assert math.log(found.upper / found.lower) == pytest.approx(2 * 1.96 * error, rel=0.005)
    drawn = fit.summary(method="bootstrap", replicates=99, seed=1).loc["eta"]
    assert drawn.lower < fit.eta < drawn.upper


@pytest.mark.parametrize("held", ["alpha", "beta"])
def test_with_one_parameter_held_etas_interval_follows_the_others(fit, held):
    table = vl.fit(MODEL, fit.events, fixed={held: 2.0}).summary()[["lower", "upper"]]
    ends = sorted(table.loc["alpha"] ** (-1 / table.loc["beta"]))
    assert table.loc["eta"].tolist() == pytest.approx(ends, rel=1e-3)


def test_a_fit_shows_its_intervals_and_a_dear_one_shows_quick_ones(fit, monkeypatch):
    def span(method):
        return "{lower:.3g} to {upper:.3g}".format(**fit.summary(method=method).loc["beta"])

    assert span("profile") in repr(fit) and span("profile") in fit._repr_html_()
    assert "interval" not in repr(fit.at({"beta": 2}))
    monkeypatch.setattr(summary, "_CHEAP", 0)
    dear = repr(vl.fit(MODEL, fit.events))
    assert span("wald") in dear and "Wald" in dear and span("profile") not in dear
    assert fit.bic == pytest.approx(2 * math.log(fit.events.n_failures) - 2 * fit.loglik)


def test_a_ranking_sorts_and_filters_by_name_and_its_models_can_be_fitted(fit):
    table = vl.compare(fit.events, models=[vl.Model(pm=it) for it in ("BP", "AGAN", "ABAO")])
    assert [it.pm for it in table.sort_values("model").model] == ["ABAO", "AGAN", "BP"]
    (row,) = table[table["name"].str.contains("BP")].itertuples()
    assert vl.fit(row.model, fit.events).bic == pytest.approx(row.bic)


def test_efficiencies_without_bp_point_to_what_to_use(fit):
    with pytest.warns(UserWarning, match="vamlab.reductions"):
        assert vl.efficiencies(fit).empty
    assert vl.reductions(fit).query("type == 'PM'").share.tolist() == [1] * fit.events.n_pms


def test_a_fit_can_be_simulated(fit):
    logs = [vl.simulate(fit, seed=seed) for seed in range(100)]
    assert (logs[0].systems, logs[0].n_pms) == (fit.events.systems, fit.events.n_pms)
    # At the maximum, as many failures are expected as were seen.
    assert np.mean([it.n_failures for it in logs]) == pytest.approx(fit.events.n_failures, abs=1.5)
    options = {"systems": 2, "until": 3, "pm": [1, 2.5], "seed": 1}
    pair = vl.simulate(fit, **options), vl.simulate(MODEL, fit.params, **options)
    pd.testing.assert_frame_equal(*(it.to_frame() for it in pair))
    assert pair[0].n_pms == 4


def test_a_forecast_takes_a_plan_times_or_an_infinite_period(fit):
    def total(pm):
        return vl.forecast(fit, 2, pm=pm, replicates=200, seed=1).fleet.expected

    plan = vl.planning.periodic(fit, **COSTS)
    schedule = vl.planning.schedule(fit, horizon=2, system="1", **COSTS)
    threshold = vl.planning.threshold(fit, **COSTS)
    assert total(plan) == total(plan.period) < total(None) == total(math.inf) == total([])
    assert total(schedule) == total(np.array(schedule.times)) < total(None)
    assert total([0.5, 1]) == total(vl.policies.AtDates([0.5, 1])) < total(None)
    assert total(threshold) == total(vl.policies.AtIntensity(threshold.threshold))


def test_dates_of_pm_count_from_each_systems_own_end(fit):
    events = vl.read_events(DATED, origin="2020-01-01")
    dated = vl.fit(MODEL, events, fixed={"eta": 100, "beta": 2})
    found = vl.forecast(dated, 100, pm=["2022-01-21"], replicates=20_000, seed=1).systems.expected
    ages, waits = np.array([487, 334]), np.array([20, 51])
    exact = ((ages + waits) ** 2 - ages**2 + (100 - waits) ** 2) / 100**2
    assert found.to_numpy() == pytest.approx(exact, rel=0.02)
    for subject, day, code in (
        (dated, "2021-01-01", "bad"),
        (dated, "soon", "bad"),
        (fit, "2030-01-01", "log"),
    ):
        with pytest.raises(vl.ModelError) as caught:
            vl.forecast(subject, 100, pm=[day])
        assert caught.value.code.startswith(code)


def test_system_takes_a_list(fit):
    names, times = ["3", "1"], [0.5, 2.7]
    for curve in (vl.intensity, vl.virtual_age, vl.expected_failures):
        rows = [curve(fit, times, system=it) for it in names]
        assert np.array_equal(curve(fit, times, system=names), rows)
    assert list(vl.reductions(fit, system=names).system.unique()) == names
    assert set(vl.forecast(fit, 1, system=names, replicates=10).systems.index) == set(names)
    band = vl.bootstrap(fit, replicates=3, seed=1).intensity(times, system=names)
    assert band.estimate["1"].tolist() == vl.intensity(fit, times, system="1").tolist()


def test_listed_systems_share_a_period_and_a_schedule_is_for_one(fit):
    costs = {"pm_cost": 1, "cm_cost": 5}
    for subject in (fit, vl.posterior(fit.model, fit.events, draws=100, seed=1)):
        plan = vl.planning.periodic(subject, system=["3", "1"], perfect_pm=True, **costs)
        assert "on 3, 1 every" in plan.headline
        assert list(vl.planning.next_pm(subject, plan).index) == ["1", "3"]
        with pytest.raises(vl.DataError, match="one system at a time"):
            vl.planning.schedule(subject, system=["3", "1"], horizon=3, **costs)


def test_the_report_of_a_reading_displays_as_sentences():
    report = vl.read_events(pd.DataFrame({"time": [1, 2], "type": "CM", "<b>": ["x", "y"]})).report
    assert repr(report) == "\n".join(report.lines())
    assert "&lt;b&gt;" in report._repr_html_()
