"""Systems that differ, against integrals over the multiplier of the likelihood without frailty."""

import io
import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import PUBLIC, public_file, reference, typical_params

import vamlab as vl
from vamlab import cli, saving
from vamlab.engine.engine import Engine
from vamlab.engine.paths import mean_multipliers
from vamlab.model.codes import LOG_ALPHA
from vamlab.plots import checks, differences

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
    found = vl.planning.schedule(fit, pm_cost=10, cm_cost=1, **options)
    expected = vl.forecast(fit, 1, system="2", replicates=100_000, seed=1).fleet.expected
    assert not found.times and found.cost == pytest.approx(expected, rel=0.015)


def fleet(variance, seed=1, systems=25):
    model = vl.Model(pm="ARAinf", frailty="gamma")
    params = {"eta": 1, "beta": 2, "rho_pm": 0.7, "frailty": variance}
    return vl.simulate(model, params, systems=systems, until=5.5, pm=1, seed=seed)


def is_noted(notes):
    return any(it.code == "systems_differ" for it in notes)


@pytest.mark.parametrize("effects", [("ABAO", "AGAN"), ("ARAinf", "ARAinf"), ("QR", "BP")])
def test_the_note_tells_unlike_fleets_from_alike_ones(effects):
    assert not is_noted(vl.fit(vl.Model(*effects), fleet(0)).notes)
    fit = vl.fit(vl.Model(*effects), fleet(1))
    assert is_noted(vl.forecast(fit, 0.1, replicates=10, seed=1).fit_notes)
    assert is_noted(vl.planning.periodic(fit, life=1, precision=0.1, pm_cost=9, cm_cost=1).notes)


def test_compare_finds_frailty_only_where_it_is():
    for variance in (0, 1):
        params = {"eta": 1, "beta": 2, "rho_cm": 0.5, "frailty": variance}
        model = vl.Model("ARAinf", frailty="gamma")
        table = vl.compare(vl.simulate(model, params, systems=12, until=4, seed=2))
        assert model in set(table.model) and bool(table.model[0].frailty) == bool(variance)


def test_unlike_constant_rates_are_not_taken_for_more():
    params = {"eta": 1, "beta": 1, "frailty": 1}
    table = vl.compare(vl.simulate(vl.Model(frailty="gamma"), params, systems=12, until=5, seed=1))
    assert table.attrs["notes"][0].code == "no_better_than_constant_rate"


def test_intervals_and_findings_at_and_above_a_variance_of_zero():
    model = vl.Model(pm="ARAinf", frailty="gamma")
    fits = (vl.fit(model, fleet(0, seed)) for seed in range(9))
    fit = next(it for it in fits if it.params.frailty == 0)
    for method in ("profile", "wald", "bootstrap"):
        lower, upper, note = vl.confint(fit, method=method, replicates=40, seed=1).loc["frailty"]
        assert lower == 0 < upper < 0.3 and "one-sided" in note
    held = vl.fit(model, fit.events, fixed={"frailty": vl.confint(fit).upper["frailty"]})
    assert fit.loglik - held.loglik == pytest.approx(1.9207, abs=0.01)
    assert "do not show that the systems differ" in vl.findings(fit)[-1]

    fit = vl.fit(model, fleet(1, systems=200))
    wald, profile = (vl.confint(fit, method=it)[["lower", "upper"]] for it in ("wald", "profile"))
    assert wald.to_numpy() == pytest.approx(profile.to_numpy(), rel=0.05)
    assert f"the worst, {fit.events.summary().failures.idxmax()}, fails" in vl.findings(fit)[-1]


def test_rivals_files_and_the_command_line_keep_the_frailty(tmp_path, capsys):
    fit = vl.fit(vl.Model(pm="ARAinf", frailty="gamma"), fleet(1, systems=6))
    assert all(it.frailty for it in vl.goodness_of_fit(fit, replicates=2, seed=1).rivals)
    again = vl.load(io.BytesIO(saving.dumps(fit)))
    pd.testing.assert_frame_equal(vl.multipliers(again), vl.multipliers(fit))
    fit.events.to_frame().to_csv(path := tmp_path / "log.csv", index=False)
    assert cli.main(["fit", str(path), "--pm", "ARAinf", "--frailty", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["params"] == pytest.approx(dict(fit.params), 1e-4)


@pytest.mark.parametrize("pm", ["ARAinf", "BP"])
def test_the_residual_plot_is_straight_with_few_failures_for_each_system(pm):
    fit = fixed_fit(vl.Model(pm=pm, frailty="gamma"), systems=2000, until=1.6)
    columns = checks.residuals(fit).layers["residuals"].columns
    assert vl.residuals(fit).residual.mean() < 0.6
    assert columns["y"][300:900] == pytest.approx(columns["x"][300:900], rel=0.1)


def test_the_worst_slurry_pump_comes_first():
    if not (path := PUBLIC.parent / "simulated_pump_orders.csv").exists():
        pytest.skip("the pumps are not here")
    options = {"origin": "unknown", "start": "2019-01-01", "end": "2024-12-31"}
    events = vl.read_events(path, types={"PM01": "CM", "PM02": "PM", "PM03": "ignore"}, **options)
    fit = vl.fit(RENEWED, events.select(where={"Object Type": "SLURRY"}))
    assert differences.multipliers(fit).y_ticks[-1] == "P-103"
    assert vl.forecast(fit, 365, pm=365, seed=1).systems.expected.idxmax() == "P-103"


def test_a_long_record_that_suits_several_multipliers():
    """Other renewals explain it at other multipliers, and each makes a peak of its own."""
    plain, model = vl.Model(pm="BP"), vl.Model(pm="BP", frailty="gamma")
    log_z, params = np.linspace(-6, 5, 400), {"beta": 2.8, "p_pm": 0.6}
    prior = stats.gamma(1 / 1.5, scale=1.5).logpdf(np.exp(log_z)) + log_z + np.log(11 / 399)
    for seed in range(6):
        events = vl.simulate(plain, params | {"alpha": 6}, until=7, pm=1, seed=seed)
        alike = vl.fit(plain, events, fixed=params | {"alpha": 1})
        thetas = np.tile(alike.theta, (400, 1))
        thetas[:, LOG_ALPHA] = log_z
        joint = alike.engine().values(thetas) + prior
        theta = vl.fit(model, events, fixed=params | {"alpha": 1, "frailty": 1.5}).theta
        engine = Engine.of(model, events)
        assert engine.values(theta[None])[0] == pytest.approx(special.logsumexp(joint), abs=0.05)
        mean = special.softmax(joint) @ np.exp(log_z)
        assert mean_multipliers(engine, theta)[0] == pytest.approx(mean, rel=0.02)
