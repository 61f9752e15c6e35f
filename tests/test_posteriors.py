"""Posteriors against a reference, an outside sampler, closed forms and plain Monte Carlo."""

import emcee
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import BASELINES, U2_MODEL, history, reference, simulated, typical_params

import vamlab as vl
from vamlab.bayes.posteriors import posterior_around
from vamlab.bayes.sampler import Sampler
from vamlab.engine.engine import Engine

U2, TWO = vl.datasets.load("edf_u2"), vl.datasets.load("two_systems")
ARA = vl.Model("ARAinf")
LAWS = {
    "loguniform": stats.loguniform,
    "lognormal": lambda median, sigma: stats.lognorm(sigma, scale=median),
    "uniform": lambda low, high: stats.uniform(low, high - low),
}


def codes(post):
    return {it.code: it.fields.get("parameters") for it in post.notes}


@pytest.mark.parametrize("case", reference("posteriors"), ids=lambda it: it["file"])
def test_the_reference_posteriors(case):
    priors = {name: LAWS[law](*numbers) for name, (law, *numbers) in case["priors"].items()}
    events = vl.datasets.load(case["file"].removesuffix(".csv"))
    post = vl.posterior(vl.Model(**case["model"]), events, priors=priors, seed=1)
    assert post.log_evidence == pytest.approx(case["log_evidence"], abs=0.1)
    for name, mean in case["mean"].items():
        assert post.draws[name].mean() == pytest.approx(mean, abs=0.1 * case["sd"][name])
    assert (post.draws.beta > 1).mean() == pytest.approx(case["chance_beta_above_1"], abs=0.015)
    if chances := case.get("pm_efficiencies"):
        assert vl.efficiencies(post).probability.tolist() == pytest.approx(chances, abs=0.03)


def test_emcee_agrees():
    priors = {"eta": stats.uniform(0.2, 3), "beta": stats.gamma(4), "rho_cm": stats.beta(2, 2)}
    engine = Engine.of(ARA, TWO)

    def log_density(rows):
        found = sum(law.logpdf(column) for law, column in zip(priors.values(), rows.T))
        inside = np.isfinite(found)
        eta, beta, rho = rows[inside].T
        found[inside] += engine.values(
            engine.layout.unpacked(np.c_[-beta * np.log(eta), beta, rho])
        )
        return found

    sampler = emcee.EnsembleSampler(200, 3, log_density, vectorize=True)
    start = np.random.default_rng(1).normal([1, 2.5, 0.6], 0.1, (200, 3))
    sampler.run_mcmc(emcee.State(start, random_state=np.random.RandomState(1).get_state()), 500)
    theirs = sampler.get_chain(discard=100, flat=True)
    ours = vl.posterior(ARA, TWO, priors=priors, draws=5000, seed=1).draws[list(priors)]
    gaps = np.quantile(ours, [0.1, 0.5, 0.9], axis=0) - np.quantile(theirs, [0.1, 0.5, 0.9], axis=0)
    assert np.abs(gaps / theirs.std(axis=0)).max() < 0.15


@pytest.mark.parametrize(("narrow", "is_told"), [(0.15, False), (0.02, True)])
def test_two_far_peaks_get_their_weights(narrow, is_told):
    centres, widths = np.array([[-1.5, 1, 0], [1.5, -1, 0.5]]), [0.2, narrow]
    peaks = [stats.multivariate_normal(it, width**2) for it, width in zip(centres, widths)]
    masses = [0.3, 0.7] * np.array(
        [
            stats.multivariate_normal(it, 1 + wide**2).pdf([0, 0, 0])
            for it, wide in zip(centres, widths)
        ]
    )

    def loglik(points):
        return special.logsumexp([it.logpdf(points) for it in peaks], axis=0, b=[[0.3], [0.7]])

    for seed in range(5):
        sampler = Sampler(loglik, 3, 600, np.random.default_rng(seed))
        sampler.approach(centres if is_told else [], lambda _: None)
        found = sampler.sample(2000, 25_000, lambda _: None)
        share = found.weights[found.points[:, 0] > 0].sum()
        assert share == pytest.approx(masses[1] / masses.sum(), abs=0.04)
        assert found.log_evidence == pytest.approx(np.log(masses.sum()), abs=0.1)


def plain_monte_carlo(post, count):
    """The evidence and weighted draws, from the prior alone."""
    (model,), random = post.models, np.random.default_rng(2)
    drawn = pd.DataFrame({name: law.rvs(count, random) for name, law in post.priors.items()})
    stored, engine = drawn.copy(), Engine.of(model, post.events)
    for alpha in engine.layout.scales:
        eta, beta = (alpha.replace("alpha", it) for it in ("eta", "beta"))
        stored[alpha] = (
            np.log(drawn[alpha]) if alpha in drawn else -drawn[beta] * np.log(drawn[eta])
        )
    values = engine.values(engine.layout.unpacked(stored[list(engine.layout.names)].to_numpy()))
    return special.logsumexp(values) - np.log(count), drawn, special.softmax(values)


KINDS = [
    *(vl.Model("ARAinf", baseline=it) for it in BASELINES),
    vl.Model("ARIinf"),
    vl.Model("QR", "AGAN"),
    vl.Model("ARA1", "BP"),
    vl.Model(pm="BP", pm_risk="proportional"),
    vl.Model(pm="ARAinf", pm_risk="independent"),
    vl.Model("ARAinf", frailty="gamma"),
    vl.Model(pm="BP", frailty="gamma"),
]


def assert_as_plain_monte_carlo(post, count):
    evidence, drawn, weights = plain_monte_carlo(post, count)
    error = np.sqrt((weights**2).sum() + 1 / post.effective_size)
    assert error < 0.12 and post.log_evidence == pytest.approx(evidence, abs=3.5 * error)
    for name in drawn.columns.intersection(post.draws.columns):
        below = weights[drawn[name] < post.draws[name].median()].sum()
        assert below == pytest.approx(0.5, abs=2 * error)


@pytest.mark.parametrize("model", KINDS, ids=str)
def test_every_kind_of_model(model):
    events = history([0.9, 1.6, 2.7, 3.1], [1.2, 2.2] if model.pm else [], end=3.3)
    assert_as_plain_monte_carlo(vl.posterior(model, events, seed=1), 60_000)


def test_a_late_record_whose_repairs_act():
    events = history([2.4, 3.1, 3.5], start=2, end=4)
    priors = {"eta": (0.5, 2), "beta": (1, 3)}
    assert_as_plain_monte_carlo(vl.posterior(ARA, events, priors=priors, draws=300, seed=1), 700)


@pytest.mark.parametrize("failures", [[], [1, 2.5, 7]])
def test_a_constant_rate_has_the_conjugate_posterior(failures):
    priors, count = {"alpha": stats.gamma(2, scale=1 / 3), "beta": 1}, len(failures)
    post = vl.posterior(vl.Model(), history(failures, end=10), priors=priors, seed=1)
    evidence = 2 * np.log(3) + special.gammaln(2 + count) - (2 + count) * np.log(13)
    assert post.log_evidence == pytest.approx(evidence, abs=4 * post.evidence_error + 0.005)
    assert stats.kstest(post.draws.alpha, stats.gamma(2 + count, scale=1 / 13).cdf).statistic < 0.04
    assert (post.draws.beta == 1).all() and "was set" in vl.findings(post)[0]
    ahead, law = vl.forecast(post, 20, seed=1).fleet, stats.nbinom(2 + count, 13 / 33)
    assert ahead.expected == pytest.approx(law.mean(), rel=0.1)
    assert ahead.upper == pytest.approx(law.ppf(0.975), abs=2)


@pytest.mark.parametrize("baseline", BASELINES)
def test_the_unit_of_time_changes_nothing(baseline):
    model, rows = vl.Model("ARAinf", baseline=baseline), TWO.to_frame()
    hours = vl.read_events(rows.assign(time=rows.time * 8760))
    first, second = (vl.posterior(model, it, seed=1) for it in (TWO, hours))
    assert second.log_evidence + TWO.n_failures * np.log(8760) == pytest.approx(
        first.log_evidence, abs=0.08
    )
    assert second.draws.rho_cm.mean() == pytest.approx(first.draws.rho_cm.mean(), abs=0.02)


def test_a_covariates_zero_and_unit_change_nothing():
    model = vl.Model("ARAinf", covariates=["x"])
    rows = simulated(ARA, 1, systems=6).to_frame()
    level = rows.system.astype(int) % 3
    near, far = (
        vl.posterior(model, vl.read_events(rows.assign(x=it)), seed=1)
        for it in (level, 2000 + 10 * level)
    )
    assert far.log_evidence == pytest.approx(near.log_evidence, abs=0.08)
    assert 10 * far.draws.gamma_x.mean() == pytest.approx(near.draws.gamma_x.mean(), abs=0.03)


def test_models_are_averaged_by_their_evidence():
    models = [vl.Model("ABAO"), vl.Model("ARA1"), ARA, vl.Model("AGAN")]
    alone, post = (
        [vl.posterior(it, TWO, seed=2) for it in models],
        vl.posterior(models, TWO, seed=1),
    )
    evidence = [it.log_evidence for it in alone]
    assert post.weights.tolist() == pytest.approx(special.softmax(evidence), abs=0.02)
    assert post.log_evidence == pytest.approx(special.logsumexp(evidence) - np.log(4), abs=0.06)
    assert (post.draws.model == str(ARA)).mean() == pytest.approx(post.weights[ARA], abs=0.001)
    mixed = post.weights.to_numpy() @ [vl.intensity(it, 3.0, system=1) for it in alone]
    assert vl.intensity(post, 3.0, system=1) == pytest.approx(mixed, rel=0.05)
    with pytest.raises(vl.ModelError, match="cannot be averaged"):
        vl.posterior([U2_MODEL, vl.Model(pm="BP", pm_risk="proportional")], U2)


def test_a_seed_repeats_and_the_stated_error_is_the_real_one():
    runs = [vl.posterior(U2_MODEL, U2, draws=300, seed=it) for it in [0, *range(20)]]
    assert runs[0].draws.equals(runs[1].draws) and not runs[1].draws.equals(runs[2].draws)
    spread = np.std([it.log_evidence for it in runs[1:]])
    assert 0.5 < spread / np.mean([it.evidence_error for it in runs]) < 1.6


@pytest.mark.parametrize(
    ("model", "name", "ends"),
    [
        (ARA, "beta", (1.5, 4)),
        (ARA, "rho_cm", (0.995, 0.999)),
        (vl.Model(baseline="loglinear"), "beta", (-1, 2)),
        (vl.Model(baseline="bathtub"), "beta", (1.1, 6)),
        (vl.Model(frailty="gamma"), "frailty", (0, 0.5)),
    ],
)
def test_probably_between_means_nine_times_in_ten(model, name, ends):
    law = vl.posterior(model, TWO, priors={name: ends}, draws=10, seed=1).priors[name]
    assert np.diff(law.cdf(ends))[0] == pytest.approx(0.9)


def test_the_defaults_leave_weight_on_no_wear_and_useless_pm():
    priors = vl.posterior(U2_MODEL, U2, draws=10, seed=1).priors
    assert priors["beta"].cdf(1) > 0.1 and priors["p_pm"].cdf(0.1) >= 0.1


@pytest.mark.parametrize(
    ("priors", "code"),
    [
        ({"beta": stats.norm(2, 1)}, "impossible_prior"),
        ({"rho_cm": stats.uniform(0.5, 1)}, "impossible_prior"),
        ({"beta": stats.lognorm}, "impossible_prior"),
        *(
            ({"beta": it}, "impossible_prior")
            for it in [(4, 2), (0, 2), (1, np.inf), 0, np.inf, np.nan]
        ),
        *(({"beta": it}, "not_a_prior") for it in ["2", stats.poisson(2), (1, 2, 3)]),
        ({"shape": (1, 2)}, "unknown_prior"),
        ([(1, 2)], "unknown_prior"),
        ({"alpha": 1, "eta": 1}, "two_scales"),
        ({"eta": 1, "beta": 2, "rho_cm": 0.5}, "all_held"),
    ],
)
def test_a_bad_prior_is_refused(priors, code):
    with pytest.raises(vl.ModelError) as caught:
        vl.posterior(ARA, TWO, priors=priors)
    assert caught.value.message.code == code


def test_a_fits_held_values_and_bounds_become_its_prior():
    fit = vl.fit(ARA, TWO, fixed={"rho_cm": 0.5}, bounds={"beta": (2.5, 3)})
    cut = posterior_around(fit, {}, 2000, 1).draws
    whole = vl.posterior(ARA, TWO, priors={"rho_cm": 0.5}, draws=10_000, seed=2).draws
    assert (cut.rho_cm == 0.5).all() and cut.beta.between(2.5, 3).all()
    assert stats.ks_2samp(cut.beta, whole.beta[whole.beta.between(2.5, 3)]).statistic < 0.06
    harmful = posterior_around(vl.fit(ARA, TWO, bounds={"rho_cm": (-1, 1)}), {}, 100, 1)
    assert harmful.priors["rho_cm"].cdf(0) == 0.5
    scaled = posterior_around(vl.fit(U2_MODEL, U2, bounds={"alpha": (1e-9, 1e-7)}), {}, 100, 1)
    assert scaled.draws.alpha.between(1e-9, 1e-7).all() and 2 < scaled.draws.beta.mean() < 3


def test_notes_say_when_the_prior_decides_or_conflicts():
    ample = simulated(ARA, 1, typical_params(ARA), systems=40)
    assert codes(vl.posterior(ARA, ample, seed=1)) == {}
    assert codes(vl.posterior(ARA, ample, priors={"beta": (1.5, 4)}, seed=1)) == {}
    narrow = vl.posterior(ARA, TWO, priors={"beta": (2, 2.1)}, seed=1)
    assert codes(narrow) == {"prior_decides": ["beta"]}
    wrong = vl.posterior(ARA, ample, priors={"beta": (0.9, 1.2)}, seed=1)
    assert "beta" in codes(wrong)["prior_conflicts"]
    silent = vl.posterior(ARA, history([], end=10), seed=1)
    assert codes(silent)["prior_decides"] == ["beta", "rho_cm"]
    assert vl.findings(silent)[0].startswith("The prior, more than the data")


def test_a_poor_sample_is_owned_up_to(monkeypatch):
    monkeypatch.setattr(Sampler, "_adapt", lambda *_: None)  # it then draws from the prior
    monkeypatch.setattr("vamlab.bayes.posteriors._sought_peaks", lambda *_: [])
    assert "poor_sample" in codes(vl.posterior(ARA, simulated(ARA, 1, systems=40), seed=1))
