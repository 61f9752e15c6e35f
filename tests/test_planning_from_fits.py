"""Plans for a fleet of unlike systems, schedules of imperfect PM, and what advice may claim."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support import history

import vamlab as vl
from vamlab import laws, planning

COSTS = {"pm_cost": 1, "cm_cost": 3}


def fleet(x, cm="ABAO", **params):
    rows = pd.DataFrame({"system": range(len(x)), "time": 1.0, "type": "END", "x": x, "z": 0.0})
    model = vl.Model(cm, "AGAN", covariates=["x", "z"])
    fixed = {"alpha": 1, "gamma_x": 1, "gamma_z": 1, **params}
    return vl.fit(model, vl.read_events(rows), fixed=fixed)


def closed_form(level, x, beta, z=(0,)):
    """Under minimal repair. Each system keeps its x, and draws z at each renewal."""
    factor = np.exp(np.add.outer(x, z))
    length = (level / (beta * factor)) ** (1 / (beta - 1))
    return np.mean((1 + 3 * factor * length**beta).mean(1) / length.mean(1))


@pytest.mark.parametrize("beta", [1.5, 3])
@pytest.mark.parametrize("z", [(0,), (-1, 0, 2)])
@pytest.mark.parametrize(
    "x",
    [[-1, 0, 0, 2], [*np.random.default_rng(1).normal(0, 0.3, 997), 3, 3.5, 4]],
    ids=["small", "few bad actors"],
)
def test_a_fleet_costs_the_mean_of_its_systems(x, z, beta):
    fit, options = fleet(x, beta=beta), {"covariates": {"z": laws.Constant(values=z)}, **COSTS}
    best = optimize.minimize_scalar(closed_form, bounds=(0.1, 100), args=(x, beta, z))
    plan = planning.threshold(fit, **options)
    assert plan.threshold == pytest.approx(best.x, rel=1e-4)
    assert plan.cost_rate == pytest.approx(best.fun)
    given = planning.cost_rate(fit, threshold=2, **options)
    assert given.cost_rate == pytest.approx(closed_form(2, x, beta, z))
    table = planning.policies(fit, **options)
    assert table.cost_rate["best threshold"] == pytest.approx(best.fun)
    assert ("covariate ignored" in table.index) == (len(z) > 1)


@pytest.mark.parametrize(("beta", "beaten"), [(1.001, True), (1.5, True), (3, False)])
def test_a_threshold_plan_says_when_a_period_does_better(beta, beaten):
    advice = planning.threshold(fleet([-1, 0, 2], beta=beta), **COSTS).advice
    assert ("A period does better" in advice) == beaten and "Do not maintain" not in advice


def test_no_policy_beats_a_period_for_each_system():
    x = np.array([-2, 0, 2])
    periods = (3 * np.exp(x) * 1.5) ** (-1 / 2.5)
    least = np.mean(2.5 / 1.5 / periods)
    assert planning.policies(fleet(x, beta=2.5), **COSTS).cost_rate.min() > least


def test_a_fleet_under_imperfect_repair_agrees_with_plain_simulation():
    x, params = [-1, 0, 1.5], {"beta": 3, "rho_cm": 0.5}
    plan = planning.threshold(fleet(x, "ARA1", **params), precision=0.003, **COSTS)
    rates, pm = [], vl.policies.AtIntensity(plan.threshold)
    for seed, alpha in enumerate(np.exp(x)):
        log = vl.simulate(
            vl.Model("ARA1", "AGAN"), params | {"alpha": alpha}, until=30_000, pm=pm, seed=seed
        )
        rates.append((log.n_pms + 3 * log.n_failures) / 30_000)
    assert plan.cost_rate == pytest.approx(np.mean(rates), rel=0.012)
    assert 0 < plan.standard_error < 0.004 * plan.cost_rate


def test_repairs_alone_are_costed_for_a_fleet_with_a_bad_actor():
    x = np.array([0] * 49 + [3])
    plan = planning.periodic(fleet(x, "AGAN", beta=0.5), **COSTS)
    assert plan.cost_rate == pytest.approx(np.mean(3 * np.exp(2 * x) / 2), rel=0.1)


def bp_cost(times, horizon, age, p):
    """With H(t) = t ** 3 and minimal repair."""
    births, chances, cost = np.array([-age]), np.ones(1), len(times)
    for start, end in zip([0, *times], [*times, horizon]):
        cost += 3 * chances @ ((end - births) ** 3 - (start - births) ** 3)
        births, chances = np.append(births, end), np.append(chances * (1 - p), p)
    return cost


@pytest.mark.parametrize("system, age", [(None, 0), ("A", 0.8)])
def test_a_schedule_uses_the_effect_of_pm(system, age):
    fixed = {"alpha": 1, "beta": 3, "p_pm": 0.5}
    fit = vl.fit(vl.Model(pm="BP"), history([], end=0.8), fixed=fixed)
    options = {"horizon": 2, "system": system, "precision": 0.01, **COSTS}
    times, cost, error = found = planning.schedule(fit, **options)
    assert cost == pytest.approx(bp_cost(times, 2, age, 0.5), abs=4 * error + 1e-9)
    least = min(
        bp_cost(np.linspace(first, 2, n, endpoint=False), 2, age, 0.5)
        for n in range(1, 15)
        for first in np.linspace(0, 1, 21)
    )
    assert bp_cost(times, 2, age, 0.5) < 1.02 * least
    assert "imperfect effect" in repr(pickle.loads(pickle.dumps(found)))
    perfect = planning.schedule(fit, perfect_pm=True, **options)
    assert perfect.cost == pytest.approx(bp_cost(perfect.times, 2, age, 1))
    assert "as good as new" in perfect.advice


def test_a_schedule_says_that_it_takes_several_kinds_as_perfect():
    given = vl.Model(pm={"oil": "ABAO", "overhaul": "AGAN"}), {"alpha": 1, "beta": 3}
    assert planning.schedule(*given, horizon=2, **COSTS).assumption.options == ("kind",)
    assert not planning.schedule(*given, horizon=2, kind="oil", **COSTS).times


@pytest.mark.parametrize(
    ("times", "maintain", "is_open"),
    [
        (np.arange(1, 11) ** 1.3, False, True),
        (np.arange(1, 11) ** 0.9, True, True),
        (np.arange(1, 101) ** 2.0, False, False),
        (np.arange(1, 101) ** 0.4, True, False),
    ],
)
def test_advice_says_when_wear_is_not_established(times, maintain, is_open):
    fit = vl.fit(vl.Model(), vl.read_events(times.tolist()))
    for plan in (planning.periodic(fit, **COSTS), planning.threshold(fit, **COSTS)):
        assert plan.maintain == maintain and "does not wear out" not in plan.advice
        assert ("do not show whether" in plan.advice) == is_open
        assert plan.advice.startswith("Do not maintain") == (not maintain and not is_open)
        assert "estimates as exact" in plan.advice


def test_advice_and_forecasts_keep_the_notes_of_the_fit():
    fit = vl.fit(vl.Model(), vl.read_events([100]), bounds={"beta": (1, 3)})
    said = [
        planning.periodic(fit, **COSTS).advice,
        planning.schedule(fit, horizon=100, **COSTS).advice,
        repr(vl.forecast(fit, 10, replicates=10, seed=1)),
    ]
    assert fit.notes and all(note in it for it in said for note in fit.notes)


def test_a_systems_schedule_can_rest_on_a_fit_of_random_pm():
    model = vl.Model("ABAO", "ARAinf", pm_risk="independent")
    params = {"eta": 1, "beta": 3, "rho_pm": 0.7, "alpha_pm": 1, "beta_pm": 2}
    events = vl.simulate(model, params, systems=3, failures=15, seed=1)
    fit, options = vl.fit(model, events), {"horizon": 3, "system": "1", "precision": 0.05}
    planned = vl.fit(model.planned, events, fixed=fit.params[list(model.planned.parameters)])
    found, expected = (
        vl.planning.schedule(it, pm_cost=1, cm_cost=3, **options) for it in (fit, planned)
    )
    assert found.times and found.times == pytest.approx(expected.times)
    assert found.notes == tuple(fit.notes)
