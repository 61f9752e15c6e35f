"""Every row of `support.BASELINES`, against its cumulative hazard written separately."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support import BASELINES, history, is_blank, simulated, typical_params

import vamlab as vl
from vamlab.model import baselines

pytestmark = pytest.mark.parametrize("name", baselines.BASELINES)
COSTS = {"pm_cost": 1, "cm_cost": 4}


def hazard(name, age):
    cumulative = BASELINES[name][1]
    return (cumulative(age * (1 + 1e-6)) - cumulative(age * (1 - 1e-6))) / (2e-6 * age)


def test_the_likelihood_is_that_of_the_formula(name):
    params, cumulative = BASELINES[name]
    age, previous, expected = 0.0, 0.0, 0.0
    for time in (times := [0.3, 1.1, 1.7, 2.9]):
        reached = age + time - previous
        expected += np.log(hazard(name, reached)) - cumulative(reached) + cumulative(age)
        age, previous = 0.6 * reached, time
    value = vl.loglik(vl.Model("ARAinf", baseline=name), history(times), params | {"rho_cm": 0.4})
    assert value == pytest.approx(expected, abs=1e-7)


def test_simulated_and_forecast_failures_follow_the_formula(name):
    (params, cumulative), model = BASELINES[name], vl.Model(baseline=name)
    times = vl.simulate(model, params, systems=1500, failures=2, seed=1).to_frame().time.to_numpy()
    gaps = np.diff(cumulative(times.reshape(-1, 2)), prepend=0)
    assert stats.kstest(gaps.ravel(), "expon").pvalue > 0.001
    total = vl.forecast(vl.fit(model, history([0.5], end=1), fixed=params), 0.8, seed=1).fleet
    assert total.expected == pytest.approx(
        cumulative(1.8) - cumulative(1), abs=4 * total.standard_error
    )


def test_the_formulas_hold_where_the_survival_underflows(name):
    params, model = BASELINES[name][0], vl.Model(baseline=name)
    events = vl.simulate(model, params, failures=2000, seed=1)
    assert np.isfinite(vl.loglik(model, events, params))


@pytest.mark.parametrize("effects", [("ABAO", "AGAN"), ("ARAinf", None)], ids=str)
def test_no_climb_from_the_truth_beats_the_fit_in_any_unit(name, effects):
    model = vl.Model(*effects, baseline=name)
    truth = typical_params(model)
    events = simulated(model, 1, systems=12, failures=10)
    fit = vl.fit(model, events)

    def descent(logs):
        try:
            return -vl.loglik(model, events, dict(zip(truth, np.exp(logs))))
        except vl.ModelError:
            return np.inf

    start = np.log(list(truth.values()))
    assert -optimize.minimize(descent, start, method="Nelder-Mead").fun <= fit.loglik + 1e-5
    assert fit.loglik < vl.loglik(model, events, truth) + 10
    seconds = vl.read_events(events.to_frame().eval("time = time * 3e7"))
    assert vl.fit(model, seconds).loglik + 120 * np.log(3e7) == pytest.approx(fit.loglik, abs=1e-4)


def test_the_best_period_and_threshold_are_those_of_the_formula(name):
    (params, cumulative), model = BASELINES[name], vl.Model(baseline=name)
    best = optimize.minimize_scalar(lambda t: (1 + 4 * cumulative(t)) / t, bounds=(0.05, 2))
    plan = vl.planning.periodic(model, params, **COSTS)
    assert (plan.period, plan.cost_rate) == pytest.approx((best.x, best.fun), rel=1e-4)
    level = vl.planning.threshold(model, params, **COSTS).threshold
    assert level == pytest.approx(hazard(name, best.x), rel=1e-3)


def test_a_plan_under_perfect_repair_solves_the_renewal_equation(name):
    params, cumulative = BASELINES[name]
    times = np.linspace(0, 1, 801)
    with np.errstate(divide="ignore"):
        failed = -np.expm1(-cumulative(times))
    renewals = failed
    for _ in range(25):
        middle = (renewals[1:] + renewals[:-1]) / 2
        renewals = failed + np.append(0, np.convolve(np.diff(failed), middle)[:800])
    cost = vl.planning.cost_rate(vl.Model("AGAN", baseline=name), params, period=1, **COSTS)
    assert cost.cost_rate == pytest.approx(1 + 4 * renewals[-1], rel=0.01)


def test_findings_plots_sliders_and_files_follow(name, tmp_path):
    model = vl.Model("ABAO", "BP", name)
    fit = vl.fit(model, simulated(model, 2, systems=15, failures=None, until=4))
    assert "wears out" in vl.findings(fit)[0]
    area = integrate.quad(lambda t: vl.intensity(fit, t, system=1), 0, 0.2)[0]
    first = fit.events.to_frame().time[0]
    assert first < 0.2 or vl.expected_failures(fit, 0.2, system=1) == pytest.approx(area, rel=1e-4)
    vl.save(fit, tmp_path / "fit.json")
    assert vl.load(tmp_path / "fit.json").loglik == pytest.approx(fit.loglik)
    explorer = vl.explore(fit)
    explorer.wait()
    sliders = explorer._sliders.sliders
    assert set(sliders) == set(model.parameters) - {"alpha"}
    next(iter(sliders.values())).control.value *= 0.8
    explorer.wait()
    assert explorer.fit.loglik < fit.loglik and not explorer.status.error
    assert not any(is_blank(it.plot) for it in explorer._plots.panes)
