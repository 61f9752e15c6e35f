"""Systems that differ, against integrals over the multiplier of the likelihood without frailty."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import public_file, reference, typical_params

import vamlab as vl

COSTS = {"pm_cost": 1, "cm_cost": 3}
RENEWED = vl.Model(pm="AGAN", frailty="gamma")


def fixed_fit(model, systems=4, until=4.5, start=0.0, **changes):
    params = typical_params(model, **changes)
    options = {"systems": systems, "until": until, "start": start, "pm": model.pm and 1.3}
    return vl.fit(model, vl.simulate(model, params, seed=3, **options), fixed=params)


def law_on_a_grid(fit, system):
    """Multipliers and their probabilities. A multiplier acts as alpha does."""
    params, model, events = fit.params.to_dict(), fit.model, fit.events.select(system)
    variance, plain = params.pop("frailty"), vl.Model(model.cm, model.pm)
    z = np.geomspace(1e-3, 12, 250)
    logs = [vl.loglik(plain, events, params | {"alpha": params["alpha"] * it}) for it in z]
    weights = z * np.exp(logs + stats.gamma.logpdf(z, 1 / variance, scale=variance))
    return z, weights / weights.sum()


@pytest.mark.parametrize("case", reference("frailty"), ids=lambda it: str(it["model"]))
def test_reference_multipliers(case):
    covariates = case["covariates"] and pd.DataFrame(case["covariates"])
    rows = pd.DataFrame(case["rows"], columns=["system", "time", "type", "kind"])
    events = vl.read_events(rows, covariates=covariates)
    found = vl.multipliers(vl.fit(vl.Model(**case["model"]), events, fixed=case["params"]))
    assert found["mean"].to_dict() == pytest.approx(case["multipliers"], abs=1e-6)


def test_the_valve_seats():
    fit = vl.fit(vl.Model(frailty="gamma"), vl.read_events(public_file("valve_seats.csv")))
    found = fit.params.beta, fit.eta, fit.params.frailty, fit.loglik
    assert found == pytest.approx((1.41247, 549.880, 0.43551, -345.19416), rel=2e-5)


@pytest.mark.parametrize(
    ("cm", "pm", "start"), [("ARAinf", None, 0), ("ABAO", "BP", 0), ("ARAinf", None, 2)]
)
def test_multipliers_and_their_intervals(cm, pm, start):
    fit = fixed_fit(vl.Model(cm, pm, frailty="gamma"), start=start)
    z, weights = law_on_a_grid(fit, "2")
    ends = np.interp([0.05, 0.95], weights.cumsum() - weights / 2, z)
    found = vl.multipliers(fit, level=0.9).loc["2"]
    assert found.tolist() == pytest.approx([z @ weights, *ends], rel=0.015)


def test_alike_systems_have_multipliers_of_one():
    for fit, code in [
        (fixed_fit(RENEWED, frailty=0), "no_spread"),
        (fixed_fit(vl.Model()), "taken_as_alike"),
    ]:
        table = vl.multipliers(fit)
        assert (table == 1).all(axis=None) and table.attrs["notes"][0].code == code


def test_each_system_has_its_own_period_and_the_fleet_that_of_their_mean():
    fit = fixed_fit(RENEWED)
    means = vl.multipliers(fit)["mean"]
    for system, z in [*means.items(), (None, means.mean())]:
        plan = vl.planning.periodic(fit, system=system, **COSTS)
        assert plan.period == pytest.approx((3 * 0.5 * z * 1.3) ** (-1 / 2.3), rel=1e-4)
        assert list(vl.planning.next_pm(fit, plan).index) == list(system or means.index)
    with pytest.raises(vl.ModelError, match="system= with a fit"):
        vl.planning.periodic(RENEWED, fit.params, system="1", **COSTS)


@pytest.mark.parametrize("pm", ["AGAN", "ARAinf"])
def test_a_model_is_costed_over_the_gamma_law(pm):
    model = vl.Model("ARAinf", pm, frailty="gamma")
    params = typical_params(model, frailty=1.5, rho_cm=0.9)
    found = vl.planning.cost_rate(model, params, period=2, life=6, **COSTS)
    events = vl.simulate(model, params, systems=40_000, until=5.9999, pm=2, seed=1)
    assert found.cost_rate == pytest.approx((2 + 3 * events.n_failures / 40_000) / 6, rel=0.015)


def test_a_threshold_follows_each_multiplier():
    # With beta = 2, a system at its own best period costs 2 sqrt(3 alpha z).
    params = {"alpha": 0.5, "beta": 2, "frailty": 1}
    shared = vl.planning.threshold(RENEWED, params, **COSTS)
    own = 2 * math.sqrt(1.5) * math.gamma(1.5)
    assert own < shared.cost_rate < 1.3 * own


@pytest.mark.parametrize("pm", ["AGAN", "BP"])
def test_the_next_pm_is_when_the_intensity_given_the_record_reaches_the_threshold(pm):
    fit = fixed_fit(vl.Model(pm=pm, frailty="gamma"), until=4, p_pm=0.9) if pm == "BP" else None
    fit = fit or fixed_fit(RENEWED, until=4)
    plan = vl.planning.threshold(fit, perfect_pm=True, **COSTS)
    due = vl.planning.next_pm(fit, plan).query("0 < wait < 100").due
    reached = [vl.intensity(fit, [at], system=name)[0] for name, at in due.items()]
    assert len(due) > 1 and reached == pytest.approx([plan.threshold] * len(due), rel=1e-4)


@pytest.mark.parametrize(("cm", "pm"), [("ABAO", "BP"), ("ARAinf", "AGAN")])
def test_a_schedule_costs_what_the_forecast_says(cm, pm):
    fit = fixed_fit(vl.Model(cm, pm, frailty="gamma"))
    options = {"horizon": 1, "system": "2", "perfect_pm": True}
    found = vl.planning.schedule(fit, pm_cost=1000, cm_cost=1, **options)
    expected = vl.forecast(fit, 1, system="2", replicates=100_000, seed=1).fleet.expected
    assert not found.times and found.cost == pytest.approx(expected, rel=0.015)
