"""What takes a posterior, against the same function on each of its draws."""

import math

import numpy as np
import pytest
from support import U2_MODEL, history, simulated, typical_params

import vamlab as vl
from vamlab import planning
from vamlab.engine.paths import mean_multipliers

U2, COSTS = vl.datasets.load("edf_u2"), {"pm_cost": 1, "cm_cost": 3}
ARA = vl.Model("ARAinf")


@pytest.fixture(scope="module")
def post():
    return vl.posterior(U2_MODEL, U2, draws=60, seed=1)


@pytest.fixture(scope="module")
def fits(post):
    rows = post.draws.drop(columns="eta").to_dict("records")
    return [vl.fit(U2_MODEL, U2, fixed=it) for it in rows]


def at_a_point(model, events, params, draws=200):
    """A posterior with next to no spread, and the fit that it stands for."""
    priors = params | {"alpha": (params["alpha"], params["alpha"] * 1.0001)}
    post = vl.posterior(model, events, priors=priors, draws=draws, seed=1)
    return post, vl.fit(model, events, fixed=params)


def test_curves_and_efficiencies_are_means_over_the_draws(post, fits):
    for curve in (vl.intensity, vl.virtual_age, vl.expected_failures):
        each = [curve(it, [8000, 12_000]) for it in fits]
        assert curve(post, [8000, 12_000]) == pytest.approx(np.mean(each, axis=0))
    each, table = [vl.efficiencies(it).probability for it in fits], vl.efficiencies(post)
    assert table.probability.tolist() == pytest.approx(np.mean(each, axis=0))
    below = (np.array(each) <= table.upper.to_numpy() + 1e-9).mean(axis=0)
    assert np.abs(below - 0.975).max() < 0.02


def test_a_forecast_pools_those_of_the_draws(post, fits):
    each = [vl.forecast(it, 3000, pm=1460, replicates=300, seed=n) for n, it in enumerate(fits)]
    pooled, found = (
        np.concatenate([it.totals for it in each]),
        vl.forecast(post, 3000, pm=1460, seed=1),
    )
    assert found.fleet.expected == pytest.approx(pooled.mean(), rel=0.03)
    assert found.fleet.upper == pytest.approx(np.quantile(pooled, 0.975), abs=1)


def test_a_plan_minimises_the_mean_cost_and_counts_the_draws_it_wins(post, fits):
    def each(period):
        rates = [planning.cost_rate(it, period=period, life=14_000, **COSTS) for it in fits]
        return np.array([it.cost_rate for it in rates])

    plan = planning.periodic(post, life=14_000, **COSTS)
    advised, today = each(plan.period), each(1460)
    assert plan.current == 1460 and plan.cost_rate == pytest.approx(advised.mean(), rel=0.005)
    assert plan.cost_rate < min(each(plan.period * it).mean() for it in (0.7, 1.4))
    assert plan.chance_better == pytest.approx((advised < today).mean(), abs=0.02)
    table = planning.policies(post, life=14_000, **COSTS)
    assert table.saving["best period"] == pytest.approx(1 - advised.mean() / today.mean(), abs=0.01)
    rate = planning.cost_rate(post, period=1460, life=14_000, **COSTS)
    assert rate.cost_rate == pytest.approx(today.mean(), rel=0.005)
    spread = planning.uncertainty(post, life=14_000, **COSTS)
    own = [planning.periodic(it, life=14_000, **COSTS).cost_rate for it in fits[:5]]
    assert spread.cost_rate[:5].tolist() == pytest.approx(own, rel=0.03)
    assert planning.next_pm(post, plan).equals(planning.next_pm(fits[0], plan))


def test_an_endless_life_gives_way_to_a_stated_one(post):
    plan = planning.periodic(post, **COSTS)
    assert plan.life == 28_000 and "for a life of 28,000" in plan.advice
    with pytest.raises(vl.ModelError, match="life="):
        planning.cost_rate(post, period=1000, **COSTS)


@pytest.mark.parametrize(
    ("model", "life"),
    [
        (ARA, None),
        (vl.Model(pm="BP"), 10),
        (vl.Model(pm="ARA1"), 10),
        (vl.Model("ARA1", "ARAinf"), 10),
        (vl.Model("ARIinf", "BP"), 6),
        (vl.Model(pm="BP", covariates=["x"]), 10),
        (vl.Model("ARA1", "BP", frailty="gamma"), 10),
        (vl.Model(pm="BP", pm_risk="proportional"), 10),
    ],
    ids=str,
)
def test_a_posterior_on_one_point_gives_the_fits_plan(model, life):
    options = {"pm": None} if model.pm_risk else {}
    options |= {"covariates": {"x": vl.laws.Constant(-1, 1)}} if model.covariates else {}
    events = simulated(model, 1, **options)
    post, fit = at_a_point(model, events, typical_params(model))
    for system in [None, *events.systems[:1] * bool(model.frailty or model.covariates)]:
        given = {"pm_cost": 1, "cm_cost": 5, "life": life, "system": system}
        ours, theirs = (
            planning.periodic(post, **given),
            planning.periodic(fit, precision=0.006, **given),
        )
        assert ours.life == life and ours.system == system
        assert ours.cost_rate == pytest.approx(theirs.cost_rate, rel=0.025)
        assert ours.period == pytest.approx(theirs.period, rel=0.3)


@pytest.mark.parametrize("baseline", ["weibull", "lognormal"])
def test_the_quick_mean_multipliers_are_those_of_the_whole_law(baseline):
    model = vl.Model("ARA1", "BP", baseline, frailty="gamma")
    fit = vl.fit(model, simulated(model, 1), fixed=typical_params(model))
    expected = vl.multipliers(fit)["mean"].tolist()
    assert mean_multipliers(fit.engine(), fit.theta).tolist() == pytest.approx(expected, rel=0.02)


def test_a_schedule_and_a_threshold_on_one_point():
    model = vl.Model("ARA1")
    post, fit = at_a_point(model, simulated(model, 1), typical_params(model), 60)
    for system in (None, fit.events.systems[0]):
        ours, theirs = (
            planning.schedule(it, horizon=5, system=system, **COSTS) for it in (post, fit)
        )
        assert ours.cost == pytest.approx(theirs.cost, rel=0.03)
    ours, theirs = (planning.threshold(it, **COSTS) for it in (post, fit))
    assert ours.cost_rate == pytest.approx(theirs.cost_rate, rel=0.03)
    assert planning.next_pm(post, ours).wait.tolist() == pytest.approx(
        planning.next_pm(fit, ours).wait.tolist(), abs=0.01
    )


def test_a_long_record_does_not_limit_how_often_pm_is_done():
    model, params = vl.Model("ABAO"), {"alpha": 1.0, "beta": 3.0}
    post, _ = at_a_point(model, history([1, 2], end=5000), params)
    assert planning.periodic(post, **COSTS).period == pytest.approx((1 / 6) ** (1 / 3), rel=0.04)
    capped = planning.periodic(post, life=5000, **COSTS)
    assert "most_pms" in [it.code for it in capped.caveats]


def test_without_wear_no_pm_is_advised():
    events = vl.simulate(vl.Model(), {"alpha": 1, "beta": 0.8}, systems=30, failures=8, seed=1)
    post = vl.posterior(vl.Model(), events, seed=1)
    assert planning.periodic(post, **COSTS).period == math.inf
    assert vl.findings(post)[0].startswith("The equipment does not wear out")


def test_what_needs_one_fit_says_so(post, tmp_path):
    for use in (vl.multipliers, vl.plots.intensity, lambda it: vl.save(it, tmp_path / "a.json")):
        with pytest.raises(vl.ModelError, match=r"vamlab\.fit"):
            use(post)
