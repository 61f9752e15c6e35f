import numpy as np
import pytest
from scipy import stats
from support import MODELS, simulated, typical_params

import vamlab as vl
from vamlab import laws, policies

RENEWED = vl.Model("ARAinf", "AGAN")


def residual_pvalue(model, events, params):
    return stats.kstest(vl.residuals(vl.fit(model, events, fixed=params)).residual, "expon").pvalue


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_residuals_are_exponential(model):
    paths = {name: laws.RandomWalk() for name in model.covariates}
    start = 2.0 if model.cm == "ABAO" else 0.0
    events = simulated(model, 7, systems=400, failures=10, covariates=paths, start=start)
    assert events.n_failures == 4000
    assert residual_pvalue(model, events, typical_params(model)) > 0.002
    assert residual_pvalue(model, events, typical_params(model, alpha=0.6)) < 1e-4


def test_stopping_by_time_gives_poisson_counts():
    events = vl.simulate(vl.Model(), {"eta": 2, "beta": 2}, systems=20000, start=2, until=4, seed=1)
    summary = events.summary()
    assert (summary.start == 2).all() and (summary.end == 4).all()
    assert [summary.failures.mean(), summary.failures.var()] == pytest.approx([3, 3], rel=0.03)


def test_a_seed_fixes_each_system_whatever_the_fleet():
    small, large = (simulated(RENEWED, 4, systems=size) for size in (2, 900))
    assert small.to_frame().equals(large.select(1, 2).to_frame())
    assert not small.to_frame().equals(simulated(RENEWED, 5, systems=2).to_frame())


def at_pms(policy, measure):
    events = simulated(RENEWED, 1, systems=1, failures=None, until=60, pm=policy)
    rows = events.to_frame()
    values = measure(vl.fit(RENEWED, events, fixed=typical_params(RENEWED)), rows.time)
    assert events.n_pms > 10
    return values, (rows.type == "PM").to_numpy()


@pytest.mark.parametrize(
    ("policy", "measure"),
    [(policies.AtAge(1.2), vl.virtual_age), (policies.AtIntensity(1.2), vl.intensity)],
)
def test_pm_at_a_level(policy, measure):
    values, is_pm = at_pms(policy, measure)
    assert values[is_pm] == pytest.approx(1.2)
    assert values[~is_pm].max() < 1.2


def test_pm_at_a_failure_probability():
    cumulative, is_pm = at_pms(policies.AtProbability(0.3), vl.expected_failures)
    assert np.diff(cumulative, prepend=0)[is_pm] == pytest.approx(-np.log(0.7))


def test_policies_combine_with_their_kinds():
    model = vl.Model(pm={"minor": "ARA1", "overhaul": "AGAN"})
    plan = [policies.Periodic(2, first=1, kind="minor"), policies.AtDates([4, 99], kind="overhaul")]
    pms = (
        simulated(model, 1, systems=1, failures=None, until=6, pm=plan)
        .to_frame()
        .query("type == 'PM'")
    )
    assert list(zip(pms.time, pms.kind)) == [
        (1, "minor"),
        (3, "minor"),
        (4, "overhaul"),
        (5, "minor"),
    ]


def test_hidden_outcomes_are_calibrated_against_efficiencies():
    model = vl.Model(pm="BP")
    events, outcomes = simulated(model, 1, systems=3000, failures=None, until=7, outcomes=True)
    chances = vl.efficiencies(vl.fit(model, events, fixed=typical_params(model))).probability
    assert outcomes.renewed.mean() == pytest.approx(0.4, abs=0.015)
    for group in (chances < 0.2, chances > 0.8):
        assert outcomes.renewed[group].mean() == pytest.approx(chances[group].mean(), abs=0.02)


def test_time_steps_approach_the_exact_mean():
    model, params = vl.Model(covariates=["x"]), {"alpha": 1, "beta": 1, "gamma_x": 1}
    wave = {"x": laws.Smooth(np.log1p, step=0.002)}
    events = vl.simulate(
        model, params, systems=2000, until=2, covariates=wave, time_step=0.002, seed=1
    )
    assert events.n_failures / 2000 == pytest.approx(4, rel=0.03)  # the integral of 1 + t
    ticks = events.to_frame().time.to_numpy() / 0.002
    assert ticks == pytest.approx(ticks.round())


def paths(law, until):
    model = vl.Model(covariates=["x"])
    params = typical_params(model, alpha=1e-6, gamma_x=0)
    return vl.simulate(
        model, params, systems=3000, until=until, covariates={"x": law}, seed=1
    ).covariate_frame()


def test_covariate_laws():
    gamma = paths(laws.GammaProcess(a=2, b=4, step=0.1), 10).query("abs(time - 10) < 1e-9").x
    assert [gamma.mean(), gamma.var()] == pytest.approx([5, 1.25], rel=0.06)
    assert paths(laws.CumulatedUniform(), 20).query("time == 10").x.mean() == pytest.approx(
        0.5, abs=0.01
    )
    assert set(paths(laws.Constant(values=[1, 5]), 1).x) == {1, 5}
    walk = paths(laws.RandomWalk(), 5).groupby("system")
    assert (walk.x.first() == 0).all() and set(walk.x.diff().dropna()) == {-1, 1}
    assert (walk.x.max().max(), walk.time.diff().mean()) == pytest.approx((2, 1), abs=0.02)


@pytest.mark.parametrize(
    ("model", "changes", "options", "message"),
    [
        (vl.Model("QR"), {"ratio_cm": 0.7}, {"until": 100}, "explodes"),
        (vl.Model("ARIinf"), {"beta": 0.5}, {"until": 100}, "negative"),
        (vl.Model(baseline="loglinear"), {"beta": -1}, {"failures": 50}, "die out"),
        (vl.Model(pm="ABAO"), {}, {"until": 9, "pm": policies.AtAge(1)}, "due again"),
        (vl.Model(pm="BP"), {}, {"until": 9, "pm": policies.AtAge(1)}, "nobody sees"),
        (vl.Model(), {}, {"until": 9, "pm": 2}, "what a PM does"),
        (vl.Model(), {}, {}, "when to stop"),
    ],
)
def test_impossible_simulations_stop_with_a_message(model, changes, options, message):
    with pytest.raises(vl.ModelError, match=message):
        vl.simulate(model, typical_params(model, **changes), systems=5, seed=1, **options)
