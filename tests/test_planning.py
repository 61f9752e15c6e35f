import numpy as np
import pytest
from scipy import integrate, optimize
from support import U2_MODEL, history, typical_params

import vamlab as vl
from vamlab import laws, planning, policies

COSTS = {"pm_cost": 1, "cm_cost": 3}
THESIS = {"eta": 15000, "beta": 2}
LEVELS = {"x": laws.Constant(values=range(-5, 6))}
ROWS = [
    "covariate ignored",
    "covariate's mean effect",
    "Gilardoni's threshold",
    "threshold per covariate value",
    "best threshold",
]


def with_x(cm="ABAO"):
    return vl.Model(cm, covariates=["x"])


def assert_simulation_agrees(plan, model, params, pm, until, systems=4000, skip=0):
    """Count failures and PMs in plain simulated logs, after `skip` of settling."""
    rows = vl.simulate(model, params, systems=systems, until=until, pm=pm, seed=5).to_frame()
    cost = rows.type.map({"CM": 3, "PM": 1, "END": 0}) * (rows.time > skip)
    rates = cost.groupby(rows.system).sum() / (until - skip)
    assert abs(rates.mean() - plan.cost_rate) < 4 * np.hypot(rates.sem(), plan.standard_error)


@pytest.mark.parametrize(
    ("gamma", "expected"),
    [
        (1e-12, [2.30940e-4] * 5),
        (1, [2.58004e-3, 1.06693e-3, 5.34636e-4, 8.23844e-5, 4.99877e-5]),
        (-1, [2.58004e-3, 1.06693e-3, 5.34636e-4, 8.23844e-5, 4.99877e-5]),
        (2, [2.67523e-1, 1.11135e-2, 5.55676e-3, 1.08200e-5, 4.79896e-6]),
    ],
)
def test_table_4_2(gamma, expected):
    table = planning.policies(with_x(), THESIS | {"gamma_x": gamma}, covariates=LEVELS, **COSTS)
    assert table.cost_rate[ROWS].tolist() == pytest.approx(expected, rel=5e-6)
    assert table.cost_rate["best period"] == pytest.approx(expected[1], rel=5e-6)


@pytest.mark.parametrize(
    ("method", "expected"),
    [("mean-path", 8.3848e-5), ("gilardoni", 8.4862e-5), ("hybrid", 8.7502e-5)],
)
def test_table_4_3(method, expected):
    process = {"x": laws.GammaProcess(a=0.001, b=8, step=100)}
    options = {
        "pm_cost": 1,
        "cm_cost": 4,
        "covariates": process,
        "method": method,
        "precision": 0.01,
    }
    plan = planning.threshold(with_x(), THESIS | {"gamma_x": 1}, **options)
    assert plan.threshold == pytest.approx(expected, abs=1e-9)


def test_the_default_threshold_beats_the_thesis_under_imperfect_repair():
    table = planning.policies(
        with_x("ARA1"),
        THESIS | {"rho_cm": 0.5, "gamma_x": 1},
        covariates=LEVELS,
        cycles=2000,
        **COSTS,
    )
    assert table.cost_rate.idxmin() == "best threshold"
    table = planning.policies(vl.Model("ARA1"), THESIS | {"rho_cm": 0.5}, **COSTS)
    assert table.cost_rate.is_monotonic_decreasing
    assert table.saving_error.max() < table.saving.max() / 5


@pytest.mark.parametrize("baseline", ["weibull", "loglinear", "weibull3"])
def test_minimal_repair(baseline):
    params = {"alpha": 0.2, "beta": 2.5} | ({"shift": 0.5} if baseline == "weibull3" else {})
    model = vl.Model(pm="AGAN", baseline=baseline)
    plan, level = (
        planning.periodic(model, params, **COSTS),
        planning.threshold(model, params, **COSTS),
    )
    fit = vl.fit(model, history([], end=9), fixed=params)

    def cost(period):
        return (1 + 3 * vl.expected_failures(fit, period)) / period

    best = optimize.minimize_scalar(cost, bounds=(0.1, 5), options={"xatol": 1e-9})
    assert (plan.period, plan.cost_rate, plan.standard_error) == pytest.approx(
        (best.x, best.fun, 0)
    )
    assert [cost(end) for end in plan.near_optimal] == pytest.approx(
        [1.01 * best.fun] * 2, rel=3e-4
    )
    assert (level.threshold, level.mean_cycle) == pytest.approx((vl.intensity(fit, best.x), best.x))
    assert_simulation_agrees(plan, model, params, plan.period, 10.000001 * plan.period)


@pytest.mark.parametrize("cm", ["ARA1", "ARAinf", "ARI1", "GQR-log"])
def test_imperfect_repair_agrees_with_plain_simulation(cm):
    model = vl.Model(cm, "AGAN")
    params = {"alpha": 1, "beta": 3, model.parameters[2]: 0.6}
    period, level = (
        planning.periodic(model, params, **COSTS),
        planning.threshold(model, params, **COSTS),
    )
    assert level.cost_rate < period.cost_rate and level.standard_error < 0.0012 * level.cost_rate
    assert_simulation_agrees(period, model, params, period.period, 20.000001 * period.period)
    assert_simulation_agrees(
        level, model, params, policies.AtIntensity(level.threshold), 1000, 100, skip=20
    )
    gilardoni = planning.threshold(model, params, method="gilardoni", **COSTS)
    assert 3 * gilardoni.threshold == pytest.approx(period.cost_rate, rel=0.005)


def test_imperfect_pm_has_closed_forms_under_minimal_repair():
    # With beta = 2 a period has alpha tau^2 (2 - e) / e failures, e being p or rho.
    for pm, name in (("BP", "p_pm"), ("ARAinf", "rho_pm")):
        plan = planning.periodic(vl.Model(pm=pm), {"alpha": 1, "beta": 2, name: 0.4}, **COSTS)
        assert (plan.period, plan.cost_rate) == pytest.approx((12**-0.5, 2 * 12**0.5), rel=1e-6)


@pytest.mark.parametrize(
    ("cm", "pm"), [("ABAO", "BP"), ("ARA1", "BP"), ("ARA1", "ARAinf"), ("BP", "ARA1")]
)
def test_imperfect_pm_agrees_with_plain_simulation(cm, pm):
    model = vl.Model(cm, pm)
    params = {"alpha": 1, "beta": 3} | dict(zip(model.parameters[:1:-1], [0.7, 0.2]))
    costs = COSTS if pm != "ARA1" else {"pm_cost": 1, "cm_cost": 3, "life": 5}
    plan = planning.periodic(model, params, precision=0.003, **costs)
    if "life" in costs:
        assert_simulation_agrees(plan, model, params, plan.period, 4.999999)
    else:
        assert_simulation_agrees(
            plan, model, params, plan.period, 240.5 * plan.period, 500, 40.5 * plan.period
        )


def test_a_pm_that_never_settles_needs_a_life():
    model, params = vl.Model(pm="ARA1"), {"alpha": 1, "beta": 3, "rho_pm": 0.8}
    with pytest.raises(vl.ModelError, match="life="):
        planning.periodic(model, params, **COSTS)
    plan = planning.periodic(model, params, life=4, precision=0.003, **COSTS)
    assert_simulation_agrees(plan, model, params, plan.period, 3.999999)


@pytest.mark.parametrize(
    ("model", "params", "reason", "cost"),
    [
        (vl.Model(), {"beta": 1}, "does not wear", 3),
        (vl.Model(), {"beta": 0.7}, "does not wear", 0),
        (vl.Model("AGAN"), {"beta": 0.5}, "does not wear", 1.5),
        (vl.Model("AGAN"), {"beta": 1.02}, "repairs already", 3.02),
        (vl.Model(pm="BP"), {"beta": 3, "p_pm": 0}, "nothing", np.inf),
        (vl.Model(pm="ABAO"), {"beta": 3}, "nothing", np.inf),
    ],
    ids=str,
)
def test_no_finite_optimum_is_said_plainly(model, params, reason, cost):
    for plan_with in [planning.periodic, planning.threshold][: 1 if model.pm else 2]:
        plan = plan_with(model, {"alpha": 1, **params}, **COSTS)
        assert plan.advice.startswith("Do not maintain preventively") and reason in plan.reason
        assert plan.cost_rate == pytest.approx(cost, rel=0.03)


def test_plans_scale_with_the_unit_of_time():
    small, large = (
        planning.threshold(vl.Model("ARA1"), {"eta": eta, "beta": 2, "rho_cm": 0.5}, **COSTS)
        for eta in (1e-3, 1e6)
    )
    assert small.cost_rate == pytest.approx(1e9 * large.cost_rate, rel=1e-6)


def test_finite_horizon_schedule():
    params = {"alpha": 1, "beta": 2}
    plan = planning.schedule(vl.Model(), params, horizon=2, **COSTS)
    cost, parts = min((n - 1 + 12 / n, n) for n in range(1, 30))
    assert plan.cost == pytest.approx(cost) and len(plan.times) in (parts - 1, parts)
    aged = vl.fit(vl.Model(), history([], end=0.3), fixed=params)
    plan = planning.schedule(aged, system="A", horizon=2, **COSTS)
    # Under minimal repair all cycles are equal, counting the age already reached.
    assert plan.times == pytest.approx(2.3 * np.arange(1, 4) / 4 - 0.3, abs=0.01)


PROCESS = {"x": laws.GammaProcess(a=0.001, b=8, step=10)}


def test_without_inspections_the_cost_is_that_of_the_period():
    params = {"eta": 15000, "beta": 1.5, "gamma_x": 1}
    options = {"pm_cost": 3, "cm_cost": 1, "covariates": PROCESS}
    period = planning.threshold(
        with_x(), params, method="hybrid", precision=0.01, **options
    ).mean_cycle
    failures = integrate.quad(
        lambda t: 1.5 * t**0.5 / 15000**1.5 * (7 / 8) ** (-0.001 * (t - 5)), 0, period
    )[0]
    table = planning.inspections(
        with_x(), params, method="hybrid", counts=[0, 1, 4], cycles=10_000, **options
    )
    assert abs(table.cost_rate[0] - (3 + failures) / period) < 4 * table.standard_error[0]
    assert (
        table.cost_rate.is_monotonic_decreasing
        and (table.saving > 5 * table.saving_error)[1:].all()
    )


def plain_inspection_cycle(random, level, inspections, rho):
    """Algorithm 4.2 on a fine grid of time, with ARA1 repairs; returns failures and length."""
    x = seen = last_failure = 0.0
    failures = 0
    for step in range(1, 10**6):
        t = step * 0.01
        hazard = 2 * (t - 0.005 - rho * last_failure)
        if hazard * np.exp(seen) >= level:
            return failures, t - 0.01
        if random.random() < hazard * np.exp(x) * 0.01:
            failures, last_failure = failures + 1, t - 0.005
        if step % 5 == 0:
            x, seen = x + random.gamma(0.1, 1 / 2), seen + 0.05
        seen = x if int(t / inspections) > int((t - 0.01) / inspections) else seen


def test_inspections_agree_with_a_plain_loop():
    params, process = (
        {"alpha": 1, "beta": 2, "rho_cm": 0.5, "gamma_x": 1},
        {"x": laws.GammaProcess(2, 2, 0.05)},
    )
    plan = planning.threshold(
        with_x("ARA1"), params, covariates=process, inspections=2, precision=0.003, **COSTS
    )
    random = np.random.default_rng(1)
    failures, lengths = np.array(
        [
            plain_inspection_cycle(random, plan.threshold, plan.nominal_cycle / 3, 0.5)
            for _ in range(12000)
        ]
    ).T
    assert (1 + 3 * failures.mean()) / lengths.mean() == pytest.approx(plan.cost_rate, rel=0.035)
    assert lengths.mean() == pytest.approx(plan.mean_cycle, rel=0.02)


def test_costly_and_single_inspections_have_an_inner_optimum():
    params, options = (
        {"eta": 15000, "beta": 1.5, "gamma_x": 1},
        {"covariates": PROCESS, "method": "hybrid", "cycles": 10_000},
    )
    table = planning.inspections(
        with_x(), params, pm_cost=3, cm_cost=1, inspection_cost=0.01, **options
    )
    assert 0 < table.cost_rate.idxmin() < 16
    assert (
        0.3
        < planning.single_inspection(with_x(), params, **COSTS, **options).cost_rate.idxmin()
        < 1
    )


def test_next_pm():
    steps = "system,time,x\nA,0,0\nA,1,0.5\nB,0,0\n"
    events = vl.read_events(
        "system,time,type\nA,1,PM\nA,1.1,CM\nA,1.2,END\nB,5,END\n", covariates=steps
    )
    fit = vl.fit(
        vl.Model("ARAinf", "AGAN", covariates=["x"]),
        events,
        fixed={"alpha": 1, "beta": 3, "rho_cm": 0.5, "gamma_x": 1},
    )
    period, level = planning.periodic(fit, **COSTS), planning.threshold(fit, **COSTS)
    assert planning.next_pm(fit, period).due.tolist() == pytest.approx([1 + period.period, 5])
    due = planning.next_pm(fit, level)
    assert vl.intensity(fit, due.due["A"], system="A") == pytest.approx(level.threshold)
    assert due.wait["B"] == 0


def test_edf_advice_and_its_uncertainty():
    fit = vl.fit(U2_MODEL, vl.datasets.load("edf_u2"))
    table = planning.policies(fit, current=1460, **COSTS)
    assert (
        table.cost_rate["best period, were PM perfect"]
        < table.cost_rate["best period"]
        < table.cost_rate["current period"]
    )
    periods = planning.uncertainty(fit, replicates=40, **COSTS).period
    assert periods.min() < table.level["best period"] < periods.max()
    with pytest.raises(vl.ModelError, match="perfect_pm"):
        planning.threshold(fit, **COSTS)


def test_a_plan_repeats_the_notes_of_its_fit():
    fit = vl.fit(vl.Model(), vl.read_events([100]))
    assert "estimates mean little" in repr(planning.periodic(fit, pm_cost=1, cm_cost=3))
    with pytest.raises(vl.ModelError, match="no kind of PM called 'zz'"):
        edf = vl.fit(vl.Model(pm="BP"), vl.datasets.load("edf_u2"))
        planning.periodic(edf, pm_cost=1, cm_cost=3, kind="zz")


def test_periods_are_not_costed_where_ari_would_make_the_intensity_negative():
    given = vl.Model("ARI1", "ARIinf"), {"alpha": 1, "beta": 0.8, "rho_cm": 0.2, "rho_pm": 0.5}
    assert not vl.planning.periodic(*given, pm_cost=1, cm_cost=3).maintain
    with pytest.raises(vl.ModelError, match="intensity negative"):
        vl.planning.periodic(*given, pm_cost=1, cm_cost=3, life=20)
    with pytest.raises(vl.ModelError, match="intensity negative"):
        vl.planning.cost_rate(*given, pm_cost=1, cm_cost=3, period=5, perfect_pm=True)


@pytest.mark.parametrize("period, failures, pms", [(1.4, 1.4**3 + 0.6**3, 1), (1, 2, 1), (5, 8, 0)])
def test_a_period_that_does_not_divide_the_life_leaves_a_shorter_last_stretch(
    period, failures, pms
):
    given = vl.Model(), {"alpha": 1, "beta": 3}
    found = vl.planning.cost_rate(*given, period=period, life=2, pm_cost=1, cm_cost=3)
    assert found.cost_rate == pytest.approx((pms + 3 * failures) / 2)


@pytest.mark.parametrize(
    "model", [vl.Model("ABAO", "BP"), vl.Model("ARA1", "BP"), vl.Model("BP", "ARA1")], ids=str
)
def test_the_cost_over_a_life_matches_plain_simulation(model):
    params = typical_params(model, alpha=1, beta=2.5)
    log = vl.simulate(model, params, systems=20_000, until=3.1, pm=0.9, seed=1)
    costs = (3 + 2 * log.summary().failures) / 3.1
    found = vl.planning.cost_rate(model, params, period=0.9, life=3.1, pm_cost=1, cm_cost=2)
    assert found.cost_rate == pytest.approx(
        costs.mean(), abs=4 * (costs.sem() + found.standard_error)
    )


def test_a_life_of_endless_pms_is_refused():
    with pytest.raises(vl.ModelError, match="thousands of PMs"):
        vl.planning.periodic(vl.Model(), {"alpha": 1, "beta": 3}, life=1e9, pm_cost=1, cm_cost=3)


@pytest.mark.parametrize(
    ("cm", "params", "method", "cm_cost"),
    [
        ("ABAO", {"eta": 0.36118, "sigma": 1.0458}, "best", 5),
        ("ARAinf", {"eta": 1, "sigma": 1.05, "rho_cm": 0.3}, "gilardoni", 50),
    ],
)
def test_no_threshold_is_advised_on_a_hump_too_low_for_pm_to_pay(cm, params, method, cm_cost):
    model = vl.Model(cm, baseline="lognormal")
    options = {"pm_cost": 1, "cm_cost": cm_cost, "precision": 0.02}
    plan = vl.planning.threshold(model, params, method=method, **options)
    assert not plan.maintain
    assert plan.cost_rate == pytest.approx(vl.planning.periodic(model, params, **options).cost_rate)
