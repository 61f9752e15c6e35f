"""Intervals, trends, tests and the comparison of models."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from dense_grids import small_data
from scipy import optimize, stats
from support import MODELS, U2_MODEL, history, simulated, typical_params

import vamlab as vl
from vamlab.diagnostics.uniformity import distribution_statistics, shuffle_statistics
from vamlab.estimation.resampling import Resampler

U2_FIT = vl.fit(U2_MODEL, vl.datasets.load("edf_u2"))
ARA = vl.Model("ARAinf")


def test_power_law_intervals_match_their_closed_forms():
    fit = vl.fit(vl.Model(), vl.simulate(vl.Model(), {"alpha": 1, "beta": 2}, until=6, seed=1))
    n, beta = fit.events.n_failures, fit.params["beta"]

    def excess(value):
        return 2 * n * (value / beta - 1 - np.log(value / beta)) - stats.chi2.ppf(0.9, 1)

    ends = [optimize.brentq(excess, 0.1, beta), optimize.brentq(excess, beta, 9)]
    assert vl.confint(fit, level=0.9).loc["beta"].tolist()[:2] == pytest.approx(ends, rel=1e-5)
    wald, z = vl.confint(fit, method="wald"), np.array([-1.959964, 1.959964])
    assert wald.loc["beta"].tolist()[:2] == pytest.approx(beta * np.exp(z / n**0.5), rel=1e-4)
    spread = np.sqrt((1 + (beta * np.log(6)) ** 2) / n)
    assert wald.loc["alpha"].tolist()[:2] == pytest.approx(
        fit.params["alpha"] * np.exp(z * spread), rel=1e-3
    )


def test_the_three_methods_agree_on_a_large_fleet():
    model = vl.Model("ARAinf", covariates=["x"])
    fit = vl.fit(model, simulated(model, 1, systems=100, failures=10))
    profile = vl.confint(fit)
    for method in ("wald", "bootstrap"):
        other = vl.confint(fit, method=method, replicates=400, seed=1)
        for end in ("lower", "upper"):
            assert (
                (other[end] - profile[end]).abs() < 0.15 * (profile.upper - profile.lower)
            ).all()


@pytest.mark.parametrize(
    "model", [it for it in MODELS if len(it.parameters) < 4 or it.cm == "ABAO"], ids=str
)
def test_intervals_contain_the_estimate_for_any_model(model):
    fit = vl.fit(model, simulated(model, 2, systems=3))
    for method in ("profile", "wald"):
        table = vl.confint(fit, method=method)
        assert ((table.lower <= fit.params) & (fit.params <= table.upper)).all()


def test_a_life_ratio_that_the_data_do_not_limit_has_an_open_interval():
    fit = vl.fit(vl.Model(pm="GQR-log"), vl.datasets.load("edf_u1"))
    lower, upper, note = vl.confint(fit).loc["ratio_pm"]
    assert (lower == 0 or upper == np.inf) and "end of the range" in note
    assert "no limit" in vl.findings(fit)[1]


def test_beta_on_u2_is_in_two_pieces_at_95_but_not_at_90():
    assert "2 pieces" in vl.confint(U2_FIT).note["beta"]
    lower, upper, note = vl.confint(U2_FIT, level=0.9).loc["beta"]
    assert (note, lower > 1) == ("", True)
    drop = U2_FIT.loglik - vl.fit(U2_MODEL, U2_FIT.events, fixed={"beta": upper}).loglik
    assert drop == pytest.approx(stats.chi2.ppf(0.9, 1) / 2, abs=1e-4)
    assert "not ruled out" in vl.findings(U2_FIT)[0]


@pytest.mark.parametrize("method", ["profile", "wald", "bootstrap"])
def test_an_estimate_on_a_bound_gets_a_one_sided_interval(method):
    fit = vl.fit(ARA, simulated(ARA, 1, typical_params(ARA, rho_cm=-0.2), systems=9, failures=5))
    lower, upper, note = vl.confint(fit, method=method, replicates=99, seed=1).loc["rho_cm"]
    assert lower == 0 < upper < 1 and "one-sided" in note


def test_bootstrap_bands_surround_the_estimates_whatever_the_workers():
    draws = vl.bootstrap(U2_FIT, replicates=60, seed=1)
    with ThreadPoolExecutor(1) as alone:
        assert draws.estimates.equals(
            vl.bootstrap(U2_FIT, replicates=60, seed=1, executor=alone).estimates
        )
    assert len(draws.estimates) + draws.failed == 60
    bars = draws.efficiencies()
    assert ((bars.lower <= bars.probability) & (bars.probability <= bars.upper)).all()
    for band in (draws.intensity([8800, 13000]), draws.expected_failures([8800, 13000])):
        assert ((band.lower < band.estimate) & (band.estimate < band.upper)).all()


def test_replicates_keep_each_systems_design():
    text = "system,time,type,kind,x\nA,1,PM,a,0\nA,2,START,,0\nA,3,PM,b,0\nA,4,CM,,0\n"
    text += "A,6,END,,0\nB,1,CM,,1\nB,2,CM,,1\n"
    model, events = vl.Model(pm="BP", covariates=["x"]), vl.read_events(text)
    copy = Resampler(vl.fit(model, events, fixed=typical_params(model))).draw(
        np.random.SeedSequence(1)
    )
    kept = [
        it.to_frame().query("type != 'CM'")[["time", "type", "kind"]].values.tolist()
        for it in (events, copy)
    ]
    assert kept[0] == kept[1]
    assert copy.summary().failures.iloc[1] == 2 and copy.covariate_frame().x.tolist() == [0, 1]


def test_trend_tests():
    times = np.array([40, 65, 80, 88, 95.0])
    table = vl.trend_tests(history(times))
    laplace, gaps = (times[:-1].mean() - 47.5) / (95 / 48**0.5), np.diff(times, prepend=0)
    assert table.statistic.tolist() == pytest.approx(
        [laplace, laplace * gaps.mean() / gaps.std(ddof=1)]
    )
    assert table.pvalue.iloc[0] == pytest.approx(2 * stats.norm.sf(laplace))


def test_statistics_match_scipy_and_plain_shuffles():
    random = np.random.default_rng(0)
    matrix = random.random((5, 6)) ** np.arange(1, 7)
    values = matrix.ravel()
    found = distribution_statistics(values)
    assert found["KS"] == pytest.approx(stats.kstest(values, "uniform").statistic * 30**0.5)
    assert found["CvM"] == pytest.approx(stats.cramervonmises(values, "uniform").statistic)
    known = {"loc": 0, "scale": 1}
    assert found["AD"] == pytest.approx(
        stats.goodness_of_fit(stats.uniform, values, known_params=known, n_mc_samples=1).statistic
    )
    shuffled = np.array([matrix, *(random.permutation(values).reshape(5, 6) for _ in range(4000))])
    for by_rank, axis in ((False, 2), (True, 1)):
        spreads = shuffled.std(axis, ddof=1).mean(1), shuffled.mean(axis).std(1, ddof=1)
        found = shuffle_statistics(values, np.repeat(range(5), 6), by_rank)
        assert list(found.values()) == pytest.approx(
            [np.abs(it[1:] - it[0]).mean() for it in spreads], rel=0.08
        )


def test_the_likelihood_ratio_tells_models_apart():
    events = simulated(vl.Model("QR"), 1, {"alpha": 1, "beta": 2.5, "ratio_cm": 0.8}, systems=5)
    wrong, right = (
        vl.goodness_of_fit(vl.fit(vl.Model(cm), events), replicates=99, seed=1)
        for cm in ("ARAinf", "QR")
    )
    assert (wrong.pvalue, wrong.rivals) == (0.01, (vl.Model("ARA1"), vl.Model("QR")))
    assert right.pvalue > 0.05


def test_tests_on_u2_count_failed_replicates():
    sparse = vl.fit(U2_MODEL, history([9], pms=[2, 6], start=5, end=10), fixed={"beta": 2})
    result = vl.goodness_of_fit(sparse, statistic="ad", replicates=100, seed=1)
    assert result.failed + result.replicates == 100 and 25 < result.failed < 50
    assert "no failure" in result.notes[0]
    assert vl.goodness_of_fit(U2_FIT, replicates=40, seed=1).pvalue > 0.05
    with pytest.raises(vl.DataError, match="two systems"):
        vl.goodness_of_fit(U2_FIT, statistic="S1")


def test_compare_takes_a_single_model():
    assert list(vl.compare(vl.datasets.load("two_systems"), models=vl.Model()).model) == [
        vl.Model()
    ]


def test_compare_ranks_and_explains():
    table = vl.compare(U2_FIT.events)
    fitted = table.dropna(subset="aic")
    assert fitted.aic.is_monotonic_increasing and fitted.weight.sum() == pytest.approx(1)
    row = fitted[fitted.model == U2_MODEL].iloc[0]
    assert [row.aic, row.aicc, row.bic] == pytest.approx(
        -2 * U2_FIT.loglik + np.array([6, 10, 3 * np.log(10)])
    )
    assert "cannot separate" in table.note[0]
    assert table.note[table.aic.isna()].str.contains("cannot be followed").sum() == 3
    assert vl.compare(simulated(vl.Model("ARA1"), 1, systems=60)).model[0] == vl.Model("ARA1")


@pytest.mark.parametrize("pm", ["ABAO", "ARA1", "BP"])
def test_resampled_logs_start_where_the_record_does(pm):
    fit = vl.fit(vl.Model(pm=pm), vl.datasets.load("edf_u2"))
    assert any(note.code == "unknown_gaps" for note in fit.notes) == (pm == "ARA1")
    design = Resampler(fit)
    logs = [design.draw(np.random.SeedSequence(seed)) for seed in range(400)]
    surplus = [
        log.n_failures - vl.expected_failures(replace(fit, events=log), log.ends)[0] for log in logs
    ]
    assert abs(np.mean(surplus)) < 3.5 * np.std(surplus) / 20


@pytest.mark.parametrize(
    "model, seed", [(vl.Model("ARA1", "BP"), 108), (vl.Model("BP"), 3), (vl.Model("ARI1"), 4)]
)
def test_a_global_refit_at_each_end_of_a_profile_interval_meets_the_cut_off(model, seed):
    fit = vl.fit(model, small_data(model, seed))
    ends = vl.confint(fit)[["lower", "upper"]].stack()
    inner = ends[(ends > 0) & (ends != 1) & np.isfinite(ends)]
    assert len(inner) > 2
    for (name, _), end in inner.items():
        drop = fit.loglik - vl.fit(model, fit.events, fixed={name: end}).loglik
        assert drop == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=0.01), name


def test_findings_name_the_covariate_that_matters():
    model = vl.Model(covariates=list("abcd"))
    truth = {"alpha": 1, "beta": 2, "gamma_a": 0, "gamma_b": 0, "gamma_c": 0, "gamma_d": 2}
    sentence = vl.findings(vl.fit(model, vl.simulate(model, truth, systems=40, until=2, seed=1)))[
        -1
    ]
    assert sentence.startswith("One more unit of 'd'") and "2 weaker covariates" in sentence
