import numpy as np
import pytest
from scipy import stats
from support import MODELS, U2_MODEL, history, simulated, typical_params

import vamlab as vl


def test_minimal_repair_has_poisson_forecasts():
    text = "system,time,type,x\nA,2,CM,0\nA,3,END,0\nB,1,END,1\n"
    fit = vl.fit(
        vl.Model(covariates=["x"]),
        vl.read_events(text),
        fixed={"alpha": 0.5, "beta": 2, "gamma_x": 1},
    )
    result = vl.forecast(fit, horizon=2, level=0.9, replicates=100_000, seed=1)
    means = np.array([0.5 * (25 - 9), 0.5 * np.e * (9 - 1)])
    assert result.systems.expected.to_numpy() == pytest.approx(means, rel=0.005)
    assert result.systems.upper.tolist() == stats.poisson.ppf(0.95, means).tolist()
    assert [result.fleet.lower, result.fleet.upper] == list(
        stats.poisson.interval(0.9, means.sum())
    )
    times = result.next_failure.index.to_numpy()
    assert result.next_failure["A"].to_numpy() == pytest.approx(
        1 - np.exp(-0.5 * ((3 + times) ** 2 - 9)), abs=0.006
    )


def test_a_period_carries_on_from_the_last_pm():
    fit = vl.fit(vl.Model(pm="AGAN"), history([1], pms=[2], end=3), fixed={"alpha": 1, "beta": 2})
    for pm, expected in (
        (3, 8 + 4),
        (vl.policies.Periodic(3, first=0), 9 + 1),
        (vl.policies.AtDates([1]), 3 + 9),
        (vl.policies.AtAge(2), 3 + 4 + 1),
    ):
        assert vl.forecast(fit, 4, pm=pm, seed=1).fleet.expected == pytest.approx(
            expected, rel=0.01
        )


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_forecasts_match_the_rest_of_simulated_histories(model):
    params = typical_params(model, **({"beta": 0.3} if model.baseline == "loglinear" else {}))
    params |= {"ratio_cm": 1.05} if "ratio_cm" in params else {}
    whole = simulated(model, 1, params, systems=3000, failures=None, until=5.0)
    rows = whole.to_frame()
    covariates = whole.covariate_frame() if model.covariates else None
    past = vl.read_events(
        rows.assign(time=rows.time.where(rows.type != "END", 3.0)).query("time <= 3"),
        covariates=covariates,
    )
    result = vl.forecast(
        vl.fit(model, past, fixed=params), 2, pm=1.3 if model.pm else None, replicates=100, seed=2
    )
    errors = whole.summary().failures - past.summary().failures - result.systems.expected
    # Right on average, and also among the systems forecast to fail most.
    for group in (errors, errors[result.systems.expected > result.systems.expected.quantile(0.7)]):
        assert abs(group.mean()) < 4 * group.sem()


@pytest.mark.parametrize("end", [None, 9400])
def test_the_next_failure_follows_the_hidden_state(end):
    rows = vl.datasets.load("edf_u2").to_frame().query(f"time <= {end or 8924}")
    fit = vl.fit(
        U2_MODEL, vl.read_events(rows, end=end), fixed={"alpha": 2e-9, "beta": 2.8, "p_pm": 0.6}
    )
    law, now = vl.forecast(fit, 1000, seed=1).next_failure["U2"], end or 8924
    exposure = vl.expected_failures(fit, now + law.index) - vl.expected_failures(fit, now)
    assert law.to_numpy() == pytest.approx(1 - np.exp(-exposure), abs=0.015)


def test_parameter_uncertainty_widens_the_interval():
    fit = vl.fit(vl.Model("ARAinf"), vl.datasets.load("two_systems"))
    plain, wide = (vl.forecast(fit, 50, uncertainty=it, seed=1).fleet for it in (False, True))
    assert wide.lower < plain.lower < plain.upper < wide.upper


def test_pm_dates_beyond_the_horizon_are_pointed_out():
    fit = vl.fit(U2_MODEL, vl.datasets.load("edf_u2"))
    result = vl.forecast(fit, 1000, pm=vl.policies.AtDates([14000]), replicates=10, seed=1)
    assert "count from the end of the record" in repr(result)


def test_the_standard_error_covers_the_draw_of_parameters():
    model = vl.Model()
    fit = vl.fit(model, vl.simulate(model, {"alpha": 1, "beta": 2}, failures=25, seed=1))
    runs = [vl.forecast(fit, 2, uncertainty=True, seed=seed).fleet for seed in range(8)]
    spread = np.std([it.expected for it in runs], ddof=1)
    assert 0.4 < spread / np.mean([it.standard_error for it in runs]) < 2


def test_a_forecast_says_when_it_takes_the_estimates_as_exact():
    model, params = vl.Model(), {"alpha": 1, "beta": 2}
    log = vl.simulate(model, params, failures=25, seed=1)
    fit, options = vl.fit(model, log), {"replicates": 200, "seed": 1}
    plain = repr(vl.forecast(fit, 2, **options))
    assert "estimates as exact" in plain and "uncertainty=True" in plain
    assert "as exact" not in repr(vl.forecast(fit, 2, uncertainty=True, **options))
    assert "as exact" not in repr(vl.forecast(vl.fit(model, log, fixed=params), 2, **options))
