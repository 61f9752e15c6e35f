"""What findings, compare, the trend tests and the mcf band claim, where the truth is known."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import PUBLIC, U2_MODEL, history

import vamlab as vl
from vamlab.diagnostics.wear import wear_verdict
from vamlab.panels.compare import _intervals

ARA = vl.Model("ARAinf")
WEAR = {"eta": 1, "beta": 2.5, "rho_cm": 0.5}


def noise(seed, systems=1, until=40):
    return vl.simulate(vl.Model(), {"eta": 1, "beta": 1}, systems=systems, until=until, seed=seed)


def poisson_fleet(random, rates, until, **columns):
    rows = pd.DataFrame(
        (system, time, kind)
        for system, rate in enumerate(rates)
        for time, kind in [
            *((it, "CM") for it in np.sort(random.uniform(0, until, random.poisson(rate * until)))),
            (until, "END"),
        ]
    ).set_axis(["system", "time", "type"], axis=1)
    return vl.read_events(rows.join(pd.DataFrame(columns), on="system") if columns else rows)


@pytest.mark.parametrize("effect", ["ARA1", "ARAinf", "BP", "ARIinf"])
def test_noise_seldom_shows_wear(effect):
    states = [wear_verdict(vl.fit(vl.Model(effect), noise(it))).state for it in range(100)]
    assert states.count("open") >= 96


def test_the_winner_on_noise_seldom_shows_wear_or_goes_without_a_caveat():
    wears = trusted = 0
    for seed in range(60):
        table = vl.compare(events := noise(seed, systems=4, until=10))
        wears += wear_verdict(vl.fit(table.model[0], events)).state == "wears"
        trusted += "constant rate" not in table.note[0]
    assert wears <= 3 and trusted <= 3


def test_real_wear_and_its_opposite_are_found():
    for seed in range(10):
        events = vl.simulate(ARA, WEAR, systems=10, failures=10, seed=seed)
        assert vl.findings(vl.fit(ARA, events))[0].startswith("The equipment wears out")
    assert vl.compare(events).attrs["notes"] == []
    events = vl.simulate(vl.Model(), {"eta": 1, "beta": 0.5}, systems=9, failures=9, seed=1)
    assert wear_verdict(vl.fit(vl.Model(), events)).state == "improves"


def test_no_interval_contradicts_its_sentence():
    withheld = 0
    for seed in range(40):
        fit = vl.fit(ARA, noise(seed))
        lower, upper, _ = vl.confint(fit, parameters="beta").loc["beta"]
        if wear_verdict(fit).state == "open" and not lower <= 1 <= upper:
            withheld += 1
            wear, repairs = vl.findings(fit)
            assert "chance is not ruled out" in wear and "interval" not in wear
            assert "too narrow" in _intervals(fit, parameters=["beta"]).note["beta"]
            assert repairs.startswith(("If age matters", "The data cannot tell"))
    assert withheld >= 3


def test_bounds_are_not_evidence():
    events = noise(1, systems=4, until=10)
    fit = vl.fit(ARA, events, bounds={"beta": (1.5, 5), "rho_cm": (0.3, 0.9)})
    wear, repairs = vl.findings(fit)
    assert wear_verdict(fit).state == "set" and "assumed by your bounds" in wear
    assert repairs.startswith("Your bounds, not the data")
    assert wear_verdict(vl.fit(ARA, events, bounds={"beta": (1, None)})).state == "open"
    worn = vl.simulate(ARA, WEAR, systems=10, failures=10, seed=1)
    wear, repairs = vl.findings(vl.fit(ARA, worn, bounds={"beta": (1.5, 9), "rho_cm": (0.1, 1)}))
    assert "wears out" in wear and "bounds" not in wear + repairs


def test_an_estimate_of_zero_is_not_proof_of_no_effect():
    events = vl.simulate(vl.Model(), {"eta": 1, "beta": 2}, systems=2, until=4, seed=3)
    fit = vl.fit(vl.Model("ARA1"), events)
    assert fit.params["rho_cm"] == 0
    assert f"at most {vl.confint(fit).upper['rho_cm']:.0%}" in vl.findings(fit)[1]


def test_a_log_linear_slope_is_not_called_a_shape():
    events = vl.simulate(vl.Model(), {"eta": 900, "beta": 3}, systems=9, failures=5, seed=1)
    for fixed in (None, {"beta": 0.002}):
        sentence = vl.findings(vl.fit(vl.Model(baseline="loglinear"), events, fixed=fixed))[0]
        assert "per unit of age" in sentence and "β" not in sentence


def test_a_falling_rate_between_repairs_does_not_hide_that_failures_speed_up():
    params = {"eta": 1, "beta": 0.7, "ratio_cm": 0.98}
    logs = [vl.simulate(vl.Model("QR"), params, failures=150, seed=1)]
    trucks = PUBLIC / "coetzee_trucks.csv"
    for events in logs + ([vl.read_events(trucks)] if trucks.exists() else []):
        wear, repairs = vl.findings(vl.fit(vl.Model("QR"), events))
        assert wear.startswith("Failures are speeding up") and "shortens" in repairs


def test_findings_describe_a_moved_fit_where_it_stands():
    fit = vl.fit(U2_MODEL, vl.datasets.load("edf_u2")).at({"beta": 0.5, "p_pm": 0.3})
    wear, pm = vl.findings(fit)
    assert "falling" in wear and "β = 0.5" in wear and "interval" not in wear and "30%" in pm


def test_wear_read_from_the_dates_of_pm_is_flagged():
    fit = vl.fit(vl.Model(pm="BP", pm_risk="proportional"), vl.datasets.load("edf_u2"))
    assert "if the dates of PM" in vl.findings(fit)[0]


def test_compare_tries_covariates_with_every_effect():
    model = vl.Model("ARAinf", covariates=["x"])
    laws = {"x": vl.laws.Constant(-2, 2)}
    events = vl.simulate(
        model, WEAR | {"gamma_x": 1}, covariates=laws, systems=25, until=5.5, seed=1
    )
    table = vl.compare(events)
    assert model in list(table.model) and table.aic[0] <= vl.fit(model, events).aic


def test_compare_finds_a_class_among_many_covariates_and_does_not_call_it_wear():
    random = np.random.default_rng(1)
    idle = {f"z{index}": random.normal(size=60) for index in range(30)}
    events = poisson_fleet(random, [0.3, 1, 3] * 20, 3, family=list("abc") * 20, **idle)
    table = vl.compare(events)
    levels = [{"family_b", "family_c"} & {*it.covariates} for it in table.model]
    assert len(levels[0]) == 2 and {len(it) for it in levels} == {0, 2} and len(table) < 100
    assert [it.code for it in table.attrs["notes"]] == ["only_covariates_matter"]
    assert "Family 'c', against the first" in vl.findings(vl.fit(table.model[0], events))[-1]


def test_lewis_robinson_is_standardised_over_the_orders_of_the_gaps():
    def statistic(gaps):
        return vl.trend_tests(history(np.cumsum(gaps), end=20)).statistic["Lewis-Robinson"]

    values = [statistic(it) for it in itertools.permutations([1.0, 2, 4, 7])]
    assert [np.mean(values), np.var(values)] == pytest.approx([0, 1])
    assert statistic([7.0, 4, 2, 1]) == max(values)


@pytest.mark.parametrize(
    "effect, beta, systems, until, least, most",
    [("ABAO", 1, 100, 0.5, 0, 7), ("AGAN", 2.5, 20, 3, 0, 7), ("ABAO", 2, 10, 3, 90, 100)],
)
def test_lewis_robinson_on_censored_fleets(effect, beta, systems, until, least, most):
    model, params = vl.Model(effect), {"eta": 1, "beta": beta}
    logs = (vl.simulate(model, params, systems=systems, until=until, seed=it) for it in range(500))
    rejected = [vl.trend_tests(it).pvalue["Lewis-Robinson"] < 0.05 for it in logs]
    assert least <= 100 * np.mean(rejected) <= most


def test_the_mcf_band_is_students_for_a_fleet_observed_alike():
    events = poisson_fleet(np.random.default_rng(1), [1, 1, 2, 3, 5, 8], 5)
    counts, last = events.summary().failures, vl.mcf(events).iloc[-1]
    reach = stats.t.ppf(0.975, 5) * stats.sem(counts)
    assert last.upper == pytest.approx(counts.mean() * np.exp(reach / counts.mean()))


def test_the_mcf_band_covers_five_unlike_systems_and_warns_below():
    random = np.random.default_rng(1)
    tables = [vl.mcf(poisson_fleet(random, random.gamma(2, 0.5, 5), 10)) for _ in range(200)]
    assert 0.9 <= np.mean([it.lower.iloc[-1] <= 10 <= it.upper.iloc[-1] for it in tables]) < 0.99
    assert tables[0].attrs["notes"] == []
    assert "alike" in vl.mcf(noise(1, systems=4)).attrs["notes"][0]
