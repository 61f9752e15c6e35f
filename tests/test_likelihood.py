import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from support import (
    MODELS,
    U2_MODEL,
    enumerate_outcomes,
    history,
    reference,
    simulated,
    typical_params,
)

import vamlab as vl
from vamlab.engine import engine, numerics


@pytest.mark.parametrize("case", reference("likelihoods"), ids=lambda case: str(case["model"]))
def test_reference_values(case):
    rows = pd.DataFrame(case["rows"], columns=["system", "time", "type", "kind"])
    events = vl.read_events(
        rows, covariates=case["covariates"] and pd.DataFrame(case["covariates"])
    )
    model = vl.Model(**case["model"])
    assert vl.loglik(model, events, case["params"]) == pytest.approx(case["loglik"], abs=1e-9)
    if "pm_efficiencies" in case:
        table = vl.efficiencies(vl.fit(model, events, fixed=case["params"]))
        found = table.probability[table.type == "PM"].tolist()
        assert found == pytest.approx(case["pm_efficiencies"], abs=1e-9)


@pytest.mark.parametrize(
    ("model", "events", "params"),
    [
        (U2_MODEL, vl.datasets.load("edf_u2"), {"alpha": 2e-9, "beta": 2.8, "p_pm": 0.83}),
        (U2_MODEL, vl.datasets.load("edf_u1"), {"alpha": 0.1, "beta": 0.6, "p_pm": 0.2}),
        (vl.Model("BP", "BP"), history([0.4, 1.1, 1.5, 2.6, 3], [1, 2]), None),
        (vl.Model("ARAinf", "BP"), history([0.4, 1.1, 1.5, 2.6], [1, 2, 3], end=3.5), None),
        (vl.Model("BP", "ARAinf"), history([0.4, 1, 1, 2.6], [1, 2, 3]), None),
    ],
)
def test_bp_agrees_with_enumeration(model, events, params):
    params = params or typical_params(model)
    expected, renewed = enumerate_outcomes(events.to_frame(), params)
    fit = vl.fit(model, events, fixed=params)
    assert fit.loglik == pytest.approx(expected, abs=1e-10)
    assert vl.efficiencies(fit).probability.to_numpy() == pytest.approx(renewed, abs=1e-10)


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_intensity_integrates_to_the_likelihood(model):
    laws = {name: vl.laws.RandomWalk() for name in model.covariates}
    start = 1.5 if model.cm == "ABAO" else 0
    events = simulated(model, 3, systems=1, failures=5, start=start, covariates=laws)
    fit = vl.fit(model, events, fixed=typical_params(model))
    rows = events.to_frame()
    cuts = np.union1d([start, *rows.time], events.covariate_frame().time)
    cuts = cuts[(cuts >= start) & (cuts <= rows.time.max())]
    area = sum(quad(lambda t: vl.intensity(fit, t), *span)[0] for span in zip(cuts, cuts[1:]))
    at_failures = vl.intensity(fit, rows.time[rows.type == "CM"])
    assert np.log(at_failures).sum() - area == pytest.approx(fit.loglik, abs=1e-6)
    assert vl.expected_failures(fit, cuts[-1]) == pytest.approx(area, abs=1e-6)
    assert vl.residuals(fit).residual.sum() == pytest.approx(area, abs=1e-6)


def test_companions_of_the_bp_intensity():
    fit = vl.fit(U2_MODEL, vl.datasets.load("edf_u2"))
    alpha, beta, _ = fit.params
    # At 8500 the last PM, at 7858, probably failed to renew; the one at 6398 probably did.
    for renewals, age in (("likely", 8500 - 6398), ("all", 8500 - 7858)):
        assert vl.virtual_age(fit, 8500, renewals=renewals) == pytest.approx(age)
        expected = alpha * beta * age ** (beta - 1)
        assert vl.intensity(fit, 8500, renewals=renewals) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("general", "values", "special"),
    [
        (vl.Model("ARA2"), {"rho_cm": 0}, vl.Model("ABAO")),
        (vl.Model("ARAinf"), {"rho_cm": 1}, vl.Model("AGAN")),
        (vl.Model("ARA1"), {"rho_cm": 1}, vl.Model("AGAP")),
        (vl.Model("ARI3"), {"rho_cm": 0}, vl.Model("ABAO")),
        (vl.Model("BP"), {"p_cm": 0}, vl.Model("ABAO")),
        (vl.Model("BP"), {"p_cm": 1}, vl.Model("AGAN")),
        (vl.Model("GQR-log"), {"ratio_cm": 1}, vl.Model("AGAN")),
        (vl.Model("ARA50"), {}, vl.Model("ARAinf")),
        (vl.Model("ARA1", baseline="weibull3"), {"shift": 0}, vl.Model("ARA1")),
    ],
    ids=str,
)
def test_nested_models(general, values, special):
    events = simulated(vl.Model("ARA1"), 5)
    expected = vl.loglik(special, events, typical_params(special))
    assert vl.loglik(general, events, typical_params(general, **values)) == pytest.approx(expected)


def test_loglinear_at_zero_is_a_poisson_process():
    model, events = vl.Model(baseline="loglinear"), history([1, 2, 4], end=5)
    assert vl.loglik(model, events, {"alpha": 2, "beta": 0}) == pytest.approx(3 * np.log(2) - 10)


def test_negative_ari_intensity_is_infeasible():
    params = {"alpha": 1, "beta": 0.4, "rho_cm": 0.9}
    model, events = vl.Model("ARI1"), history([0.1], end=50)
    assert vl.loglik(model, events, params) == -np.inf
    with pytest.raises(vl.ModelError, match="negative"):
        vl.intensity(vl.fit(model, events, fixed=params), 3)


def test_a_covariate_step_applies_to_a_failure_at_its_time():
    steps = pd.DataFrame({"system": "A", "time": [0, 2], "x": [0, 1]})
    events = vl.read_events(history([2], end=3).to_frame(), covariates=steps)
    value = vl.loglik(vl.Model(covariates=["x"]), events, {"alpha": 1, "beta": 1, "gamma_x": 0.5})
    assert value == pytest.approx(0.5 - 2 - np.exp(0.5))


@pytest.mark.parametrize("p", [0.6, 0.01])
def test_dropping_branches_keeps_the_likelihood(p, monkeypatch):
    model, params = vl.Model("BP"), {"alpha": 1, "beta": 2, "p_cm": p}
    events = vl.simulate(model, params, failures=700, seed=1)
    windowed = vl.loglik(model, events, params)
    assert vl.fit(model, events, fixed=params).engine().window < 700
    monkeypatch.setattr(engine, "_ALWAYS_EXACT_SEGMENTS", 10**9)
    assert windowed == pytest.approx(vl.loglik(model, events, params), abs=1e-8)


def test_vectorised_functions_match_numpy():
    for x in np.random.default_rng(0).uniform(-1, 1, 300) * np.geomspace(1e-12, 690, 300):
        assert numerics.exp(x) == pytest.approx(np.exp(x), rel=2e-15, abs=0)
        assert numerics.expm1(x) == pytest.approx(np.expm1(x), rel=2e-15, abs=0)
        assert numerics.log(np.exp(x)) == pytest.approx(np.log(np.exp(x)), rel=2e-15, abs=0)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: vl.Model("ARA0"), "Unknown effect"),
        (lambda: vl.Model("ARI1", "ARA1"), "not defined"),
        (lambda: vl.Model("ARA1+QR"), "not defined"),
        (lambda: vl.Model(baseline="gamma"), "weibull3"),
        (lambda: vl.fit(vl.Model(), history([1], [2])), "pm="),
        (lambda: vl.fit(vl.Model(pm={"a": "BP"}), history([1], [2])), "no kind"),
        (lambda: vl.fit(vl.Model("QR"), history([2], start=1)), "new_at_start"),
        (lambda: vl.fit(vl.Model(covariates=["x"]), history([1])), "no covariate 'x'"),
        (lambda: vl.loglik(vl.Model(), history([1]), {"alpha": 1}), "beta"),
        (lambda: vl.loglik(vl.Model(), history([1]), {"alpha": -1, "beta": 1}), "above 0"),
        (lambda: vl.fit(vl.Model("BP"), history([1]), fixed={"p_cm": 2}), "between 0 and 1"),
        (lambda: vl.fit(vl.Model("BP"), history([1]), fixed={"p": 1}), "p_cm"),
        (lambda: vl.fit(vl.Model(), history([1]), bounds={"beta": (2, 1)}), "wrong way"),
        (lambda: vl.fit(history([1]), vl.Model()), "Expected Model"),
    ],
)
def test_impossible_models_say_why(build, message):
    with pytest.raises(vl.ModelError, match=message):
        build()


@pytest.mark.parametrize("rho, beta", [(-1, 2), (-1, 1), (-9, 2), (0.3, 3)])
def test_harmful_repairs_match_exact_fractions_when_the_age_dwarfs_a_gap(rho, beta):
    gaps = [Fraction(1 + index % 3, 4) for index in range(90)]
    age, exposure, log_rates = Fraction(0), Fraction(0), 0.0
    for gap in gaps:
        exposure += (age + gap) ** beta - age**beta
        log_rates += math.log(beta * (age + gap) ** (beta - 1))
        age = (age + gap) * (1 - Fraction(rho))
    alpha = float(len(gaps) / exposure)
    events = history(np.cumsum(gaps).astype(float))
    value = vl.loglik(vl.Model("ARAinf"), events, {"alpha": alpha, "beta": beta, "rho_cm": rho})
    assert value == pytest.approx(len(gaps) * (math.log(alpha) - 1) + log_rates, rel=1e-10)


@pytest.mark.parametrize(
    "risk", [{}, {"pm_risk": "proportional"}, {"pm_risk": "independent"}], ids=str
)
def test_bp_stays_exact_when_branches_differ_by_more_than_a_float_spans(risk):
    """With p = 1 it is AGAN, while the branch without renewal has an intensity of exp(1600)."""
    renewing, hidden = (vl.Model("ABAO", pm, "loglinear", **risk) for pm in ("AGAN", "BP"))
    known = {"alpha": 0.2, "beta": 4, "q": 0.4, "alpha_pm": 1, "beta_pm": 3}
    params = {name: known[name] for name in renewing.parameters}
    events = vl.simulate(renewing, params, until=400, pm=None if risk else 1, seed=1)
    expected = vl.loglik(renewing, events, params)
    assert vl.loglik(hidden, events, {**params, "p_pm": 1}) == pytest.approx(expected)
    shapes = {name: it for name, it in params.items() if not name.startswith("alpha")}
    best = vl.fit(renewing, events, fixed=shapes).loglik
    assert vl.fit(hidden, events, fixed={**shapes, "p_pm": 1}).loglik == pytest.approx(best)


@pytest.mark.parametrize(
    ("case", "tolerance"),
    [(it, 1e-6) for it in reference("frailty")] + [(it, 0.01) for it in reference("late_records")],
    ids=lambda case: str(case["model"]) if isinstance(case, dict) else "",
)
def test_reference_values_with_frailty_or_an_unrecorded_past(case, tolerance):
    rows = pd.DataFrame(case["rows"], columns=["system", "time", "type", "kind"])
    events = vl.read_events(
        rows, covariates=case["covariates"] and pd.DataFrame(case["covariates"])
    )
    value = vl.loglik(vl.Model(**case["model"]), events, case["params"])
    assert value == pytest.approx(case["loglik"], abs=tolerance)
