"""PM as a competing risk or as the outcome of inspections, EM, and the laws of BP."""

import itertools
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from scipy import integrate, special, stats
from support import U2_MODEL, simulated, typical_params

import vamlab as vl
from vamlab.engine.random_pm import scaled_e1
from vamlab.estimation import estimates

RISKS = [
    vl.Model("BP", "BP", pm_risk=it) for it in ("independent", "proportional", "langseth-lindqvist")
]
SEPARATE = vl.Model("BP", "BP", pm_risk="independent", separate_effects=True)
INSPECTED = [vl.Model("ABAO", pm, inspections=True) for pm in ("BP", "ARAinf")]
ALL = [*RISKS, SEPARATE, *INSPECTED]
LOG = [
    (0.6, "CM"),
    (1, "PM"),
    (1.5, "CM"),
    (2, "INSPECTION"),
    (2.4, "CM"),
    (3.2, "PM"),
    (3.9, "END"),
]
EVENTS = vl.read_events("time,type\n" + "".join(f"{time},{kind}\n" for time, kind in LOG))


def truth(model):
    given = {
        "beta": 2.8,
        "p_cm": 0.3,
        "p_pm": 0.75,
        "alpha_pm": 0.8,
        "beta_pm": 2,
        "p_cm_on_pm": 0.7,
        "p_pm_on_pm": 0.5,
    }
    return typical_params(
        model, **{name: it for name, it in given.items() if name in model.parameters}
    )


def simulate(model, seed, **options):
    return vl.simulate(
        model, truth(model), seed=seed, pm=0.7 if model.inspections else None, **options
    )


def hazards(model, params):
    """The slides' failure and PM hazards, as functions of each risk's own age."""
    alpha, beta, q = params["alpha"], params["beta"], params.get("q")

    def own(age):
        return alpha * beta * age ** (beta - 1)

    def survival(age):
        return np.exp(-alpha * age**beta) - q * alpha * age**beta * special.exp1(alpha * age**beta)

    return {
        None: (own, lambda age: 0),
        "independent": (
            own,
            lambda age: params["alpha_pm"] * params["beta_pm"] * age ** (params["beta_pm"] - 1),
        ),
        "proportional": (lambda age: (1 - q) * own(age), lambda age: q * own(age)),
        "langseth-lindqvist": (
            lambda age: (1 - q) * own(age) * np.exp(-alpha * age**beta) / survival(age),
            lambda age: q * own(age) * special.exp1(alpha * age**beta) / survival(age),
        ),
    }[model.pm_risk]


def enumerated(model, params):
    failure, pm = hazards(model, params)
    hidden = [
        (index, name)
        for index, (_, kind) in enumerate(LOG)
        for name in (f"p_{kind.lower()}", f"p_{kind.lower()}_on_pm")
        if name in params
    ]
    horizons, total, renewed = {1: 1, 2: 1.2, 3.2: 1.2}, 0.0, np.zeros(len(hidden))

    def area(hazard, age, length):
        return integrate.quad(hazard, age, age + length, epsabs=1e-12)[0]

    for outcome in itertools.product([0, 1], repeat=len(hidden)):
        renews, ages, before = dict(zip(hidden, outcome)), np.zeros(2), 0
        weight = np.prod(
            [params[name] if it else 1 - params[name] for (_, name), it in renews.items()]
        )
        for index, (time, kind) in enumerate(LOG):
            weight *= np.exp(
                -area(failure, ages[0], time - before) - area(pm, ages[1], time - before)
            )
            ages, before = ages + time - before, time
            weight *= (
                failure(ages[0])
                if kind == "CM"
                else pm(ages[1])
                if kind == "PM" and model.pm_risk
                else 1
            )
            rho, p = params.get("rho_pm", 0), params.get("p_pm", 0)
            if model.inspections and time in horizons:
                j, kept, new = (
                    np.exp(-area(failure, it, horizons[time]))
                    for it in (ages[0], ages[0] * (1 - rho), 0)
                )
                skip, act = (
                    (1 - p * new - (1 - p) * kept) * params["p0"],
                    (1 - j) * (1 - params["p0"]),
                )
                weight *= (act if kind == "PM" else skip) / (skip + act)
            first = renews.get((index, f"p_{kind.lower()}"), rho * (kind == "PM"))
            ages *= 1 - np.array([first, renews.get((index, f"p_{kind.lower()}_on_pm"), first)])
        total += weight
        renewed += weight * np.array(outcome)
    return np.log(total), renewed / total


@pytest.mark.parametrize("model", ALL, ids=str)
def test_likelihood_and_efficiencies_agree_with_enumeration(model):
    fit = vl.fit(model, EVENTS, fixed=truth(model))
    expected, renewed = enumerated(model, truth(model))
    assert fit.loglik == pytest.approx(expected, abs=1e-8)
    assert vl.efficiencies(fit).filter(like="probability").to_numpy().ravel() == pytest.approx(
        renewed, abs=1e-8
    )


@pytest.mark.parametrize("model", [*RISKS, SEPARATE], ids=str)
def test_both_intensities_give_the_likelihood(model):
    fit, cuts = vl.fit(model, EVENTS, fixed=truth(model)), [0, *(time for time, _ in LOG)]
    areas = [
        sum(
            integrate.fixed_quad(lambda t, f=f: f(fit, t), *span, n=60)[0]
            for span in itertools.pairwise(cuts)
        )
        for f in (vl.intensity, vl.pm_intensity)
    ]
    at_events = (
        np.log(vl.intensity(fit, [0.6, 1.5, 2.4])).sum()
        + np.log(vl.pm_intensity(fit, [1, 3.2])).sum()
    )
    assert at_events - sum(areas) == pytest.approx(fit.loglik, abs=1e-6)
    assert vl.expected_failures(fit, 3.9) == pytest.approx(areas[0], rel=1e-4)


@pytest.mark.parametrize("model", ALL, ids=str)
def test_each_model_recovers_its_parameters(model):
    fit = vl.fit(model, simulate(model, 1, systems=60, until=6))
    table = vl.confint(fit, method="wald", level=0.999)
    for name, value in truth(model).items():
        assert table.lower[name] < value < table.upper[name], name
    assert (table.upper - table.lower)["beta"] < 2
    assert fit.loglik >= vl.loglik(model, fit.events, truth(model))


@pytest.mark.parametrize("model", ALL, ids=str)
def test_forecasts_match_the_rest_of_simulated_histories(model):
    whole = simulate(model, 2, systems=1500, until=4)
    rows = whole.to_frame()
    past = vl.read_events(
        rows.assign(time=rows.time.where(rows.type != "END", 2.5)).query("time <= 2.5")
    )
    result = vl.forecast(
        vl.fit(model, past, fixed=truth(model)),
        1.5,
        pm=0.7 if model.inspections else None,
        replicates=60,
        seed=1,
    )
    errors = whole.summary().failures - past.summary().failures - result.systems.expected
    assert abs(errors.mean()) < 4 * errors.sem()


def test_separate_effects_are_two_models_of_planned_pm():
    events = simulate(SEPARATE, 3, systems=6, until=8)
    swapped = vl.read_events(events.to_frame().replace({"CM": "PM", "PM": "CM"}))
    expected = sum(vl.fit(vl.Model("BP", "BP"), it).loglik for it in (events, swapped))
    assert vl.fit(SEPARATE, events).loglik == pytest.approx(expected, abs=1e-5)


def test_p0_is_the_share_of_failures_that_follow_an_inspection_without_pm():
    rows = simulate(INSPECTED[1], 1, systems=3000, until=7.01).to_frame()
    followed = rows[(rows.type.shift(-1) == "CM") & rows.type.isin(["PM", "INSPECTION"])]
    assert (followed.type == "INSPECTION").mean() == pytest.approx(0.4, abs=0.02)


def test_intervals_bootstrap_and_saving_with_a_competing_risk(tmp_path):
    fit = vl.fit(vl.Model("ABAO", "BP", pm_risk="independent"), vl.datasets.load("edf_u2"))
    for method in ("profile", "bootstrap"):
        table = vl.confint(fit, method=method, replicates=30, seed=1)
        assert ((table.lower <= fit.params) & (fit.params <= table.upper)).all()
    vl.save(fit, tmp_path / "a.json")
    assert vl.load(tmp_path / "a.json").loglik == pytest.approx(fit.loglik)


def test_other_models_ignore_inspections_and_are_never_ranked_with_random_pm():
    fit = vl.fit(U2_MODEL, EVENTS)
    assert fit.loglik == pytest.approx(
        vl.fit(U2_MODEL, vl.read_events(EVENTS.to_frame().query("type != 'INSPECTION'"))).loglik
    )
    assert any("ignores the log's 1 INSPECTION row" in note for note in fit.notes)
    assert len(vl.compare(EVENTS, models=RISKS)) == 3
    with pytest.raises(vl.ModelError, match="different things"):
        vl.compare(EVENTS, models=[U2_MODEL, RISKS[0]])
    with pytest.raises(vl.ModelError, match="rivals"):
        vl.goodness_of_fit(fit, rivals=RISKS)


def test_exponential_integral():
    for x in np.geomspace(1e-9, 600, 200):
        assert scaled_e1(x) == pytest.approx(np.exp(x) * special.exp1(x), rel=1e-11)


@pytest.mark.parametrize(
    ("model", "events"),
    [
        (U2_MODEL, vl.datasets.load("edf_u2")),
        (U2_MODEL, vl.datasets.load("edf_u2").new_at_start()),
        (
            vl.Model("BP"),
            vl.simulate(vl.Model("BP"), {"alpha": 1, "beta": 3, "p_cm": 0.5}, failures=50, seed=1),
        ),
        (model := vl.Model("ARA1", "BP", covariates=["x"]), simulated(model, 1, systems=10)),
    ],
    ids=str,
)
def test_em_agrees_with_direct_maximisation(model, events):
    with mock.patch.object(estimates, "em_peaks", wraps=estimates.em_peaks) as em_peaks:
        em, direct = vl.fit(model, events, method="em"), vl.fit(model, events)
    assert em_peaks.call_count == 1
    assert em.loglik == pytest.approx(direct.loglik, abs=1e-5)
    assert em.params.tolist()[1:] == pytest.approx(direct.params.tolist()[1:], abs=2e-3)


@pytest.mark.parametrize(
    ("beta", "p", "n"),
    [(3, 0.3, 1), (3, 0.3, 2), (3, 0.3, 5), (0.7, 0.6, 4), (2, 0, 30), (2, 1, 3), (3, 0.3, None)],
)
def test_the_laws_of_bp_agree_with_simulation(beta, p, n):
    law, random, age = vl.BrownProschan(2, beta, p, n), np.random.default_rng(1), np.zeros(20_000)
    for _ in range(n or 60):
        gap = (age**beta + random.exponential(size=len(age)) / 2) ** (1 / beta) - age
        age = (age + gap) * (random.random(len(age)) >= p)
    assert (law.mean_age, law.mean_gap) == pytest.approx((age.mean(), gap.mean()), rel=0.04)
    points = np.quantile(age, [0.1, 0.7, 0.9])
    assert law.age_cdf(points) == pytest.approx((age[:, None] <= points).mean(0), abs=0.012)
    assert stats.kstest(gap[:3000], lambda time: 1 - law.gap_survival(time)).pvalue > 0.002
    assert integrate.quad(law.gap_survival, 0, np.inf)[0] == pytest.approx(law.mean_gap, rel=1e-6)
    assert integrate.quad(law.gap_hazard, 0.1, 0.8)[0] == pytest.approx(
        np.log(law.gap_survival(0.1) / law.gap_survival(0.8))
    )


def test_failures_are_in_excess_just_after_a_repair():
    start, dip, late = vl.BrownProschan(1, 3, 0.3).gap_hazard([0, 0.45, 1.5])
    assert start > dip < late


def test_separate_risks_add_up_even_when_their_ages_differ_hugely():
    events = vl.datasets.load("edf_u2")
    model = vl.Model("ABAO", "GQR-sqrt", pm_risk="independent", separate_effects=True)
    pm_side = {"alpha_pm": 1e-117, "beta_pm": 45, "ratio_pm_on_pm": 1}
    rest = [
        vl.loglik(model, events, own | pm_side)
        - vl.loglik(vl.Model("ABAO", "GQR-sqrt"), events, own)
        for own in ({"alpha": 5e-5, "beta": 0.8, "ratio_pm": it} for it in (1, 0.01))
    ]
    assert rest[0] == pytest.approx(rest[1]) and rest[0] < -1e20


@pytest.mark.parametrize("separate_effects", [False, True])
def test_a_steep_peak_where_no_pm_renews_is_climbed_to_its_top(separate_effects):
    events = vl.datasets.load("edf_u1").new_at_start()
    model = vl.Model(
        "GQR-log+ARAinf", "BP", pm_risk="independent", separate_effects=separate_effects
    )
    fit = vl.fit(model, events)
    assert fit.params["p_pm"] == 0 and len(fit.maxima) < 20
    if separate_effects:  # the risks are then two models of planned PM
        rows = events.to_frame().replace({"type": {"CM": "PM", "PM": "CM"}})
        swapped = vl.fit(vl.Model("BP", model.cm), vl.read_events(rows))
        expected = vl.fit(vl.Model(model.cm, "ABAO"), events).loglik + swapped.loglik
    else:  # with p = 0 there is one branch, and so no ridge
        expected = vl.fit(replace(model, pm="ABAO"), events).loglik
    assert fit.loglik == pytest.approx(expected, abs=1e-4)
