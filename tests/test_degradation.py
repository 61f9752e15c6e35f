import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import reference

import vamlab as vl
from vamlab import degradation
from vamlab.degradation import Chain
from vamlab.degradation.design import Design

SEALS = degradation.simulated_seals()
PAPER = {f"intercept_{i}": special.logit(p) for i, p in enumerate([0.0081, 0.0275, 0.0020])}
CASES = [
    [*seen, last] for seen in ([], [0], [1], [0, 1], [1, 1], [0, 1, 1]) for last in ("END", 2, 3)
]
STRESS = pd.DataFrame(
    {"system": "A", "time": np.arange(0, 120, 3), "z": np.random.default_rng(0).random(40)}
)


def unit(times, states, **options):
    return degradation.read_inspections(
        pd.DataFrame({"system": "A", "time": times, "state": states}), **options
    )


@pytest.mark.parametrize("link", ["logit", "probit"])
@pytest.mark.parametrize("states", CASES, ids=str)
def test_the_18_cases_agree_with_matrix_products(states, link):
    chain = Chain(4, {0: ["z"], 1: ["cum_z"], 2: ["z", "cum_z"]}, link)
    values = [-2.5, -2, -1.8, 0.8, 0.02, 0.5, 0.01]
    z = STRESS.z.to_numpy().repeat(3)
    summed = np.append(0, z.cumsum())
    linear = np.array(
        [
            values[0] + values[3] * z,
            values[1] + values[4] * summed[:-1],
            values[2] + values[5] * z + values[6] * summed[:-1],
        ]
    )
    chances = (special.expit if link == "logit" else special.ndtr)(linear).T
    matrices = [np.diag([*(1 - p), 1]) + np.diag(p, 1) for p in chances]

    times, expected, was, before = [19, 41, 70, 103][: len(states)], 1.0, 0, 0
    for time, state in zip(times, states):
        row = np.linalg.multi_dot([np.eye(4)[was], *matrices[before : time - (state == 3)]])
        expected *= (
            row[:3].sum()
            if state == "END"
            else row[2] * chances[time - 1, 2]
            if state == 3
            else row[state]
        )
        was, before = state, time
    found = degradation.loglik(
        chain, unit(times, states, covariates=STRESS), dict(zip(chain.parameters, values))
    )
    assert found == pytest.approx(np.log(expected), abs=1e-10)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_the_gradient_matches_differences(link):
    design = Design(SEALS, Chain(4, link=link), ["z1", "cum_z2"])
    point = design.first_guess() + 0.1
    nudges = 1e-6 * np.eye(9).reshape(9, 3, 3)
    differences = [
        (design.evaluate(point + it)[0] - design.evaluate(point - it)[0]) / 2e-6 for it in nudges
    ]
    assert design.evaluate(point)[1].ravel() == pytest.approx(differences, abs=1e-5)


def test_lemma_1_and_equal_probabilities():
    (a, b, c), k = (0.0081, 0.0275, 0.0020), np.arange(3, 400)
    qa, qb, qc = ((1 - p) ** (k - 1) for p in (a, b, c))
    laws = degradation.life(Chain(), PAPER).arrivals.loc[k]
    assert laws[2].to_numpy() == pytest.approx(a * b / (b - a) * (qa - qb))
    assert laws[3].to_numpy() == pytest.approx(
        a * b * c / (b - a) * ((qc - qa) / (a - c) - (qc - qb) / (b - c))
    )
    assert degradation.loglik(Chain(), unit([200], [3]), PAPER) == pytest.approx(
        np.log(laws[3][200])
    )

    equal = {f"intercept_{i}": special.logit(0.05) for i in range(5)}
    expected = stats.nbinom.pmf(k - 5, 5, 0.05)
    assert degradation.life(Chain(6), equal, steps=400).arrivals.loc[
        k, 5
    ].to_numpy() == pytest.approx(expected)
    assert degradation.loglik(Chain(6), unit([30000], [5]), equal) == pytest.approx(
        stats.nbinom.logpmf(29995, 5, 0.05)
    )


def test_the_papers_life_figures():
    life = degradation.life(Chain(), PAPER)
    assert (life.summary["mean"][2], life.mean, life.median) == pytest.approx(
        (159.82, 659.82, 519), abs=0.005
    )


@pytest.mark.parametrize("case", reference("degradation"), ids=lambda it: str(it["covariates"]))
def test_reference_fits(case):
    fit = degradation.fit(Chain(4, case["covariates"], case["link"]), SEALS)
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-5)
    assert fit.params.to_dict() == pytest.approx(case["params"], abs=2e-4)


def test_both_searches_put_z2_on_the_first_transition():
    forward, exhaustive = (degradation.select(SEALS, method=it) for it in ("forward", "exhaustive"))
    assert len(exhaustive) == 4096 and exhaustive.aic[0] <= forward.aic[0] + 1e-6
    assert "z2" in forward.chain[0].covariates[0] and "z2" in exhaustive.chain[0].covariates[0]
    for row in exhaustive.sample(25, random_state=0).itertuples():
        fit = degradation.fit(row.chain, SEALS)
        assert (fit.loglik, fit.aic) == pytest.approx((row.loglik, row.aic), abs=1e-5)


def test_intervals_agree_and_simulation_recovers_the_truth():
    chain, params = Chain(3, {0: ["x"]}), {"intercept_0": -3.5, "intercept_1": -3, "slope_0_x": 1.0}
    table = pd.DataFrame({"system": np.arange(1, 401), "x": np.linspace(0, 2, 400)})
    data = degradation.simulate(
        chain, params, systems=400, every=10, until=55, replace_at=2, covariates=table, seed=1
    )
    assert degradation.read_inspections(data.to_frame()).to_frame().equals(data.to_frame())
    fit = degradation.fit(chain, data)
    wald = degradation.confint(fit, level=0.99)
    assert ((wald.lower < pd.Series(params)) & (pd.Series(params) < wald.upper)).all()
    wald = degradation.confint(fit)
    for method in ("jackknife", "bootstrap"):
        other = degradation.confint(fit, method=method, replicates=200, seed=1)
        assert (other.upper - other.lower).tolist() == pytest.approx(
            (wald.upper - wald.lower).tolist(), rel=0.2
        )


def test_remaining_life():
    fit = degradation.fit(Chain(), SEALS)
    chances, table = (
        special.expit(fit.params.to_numpy()),
        degradation.remaining_life(fit, within=10),
    )
    assert len(table) == 106 - 11
    assert table.loc["1", ["mean", "probability"]].tolist() == pytest.approx(
        [1 / chances[2], 1 - (1 - chances[2]) ** 10]
    )
    # Unit 4 was in state 1 at step 162, and still working 25 steps later.
    weights = np.linalg.matrix_power(
        np.array([[1 - chances[1], chances[1]], [0, 1 - chances[2]]]), 25
    )[0]
    assert table["mean"]["4"] == pytest.approx(
        weights[0] / weights.sum() / chances[1] + 1 / chances[2]
    )


def test_life_under_scenarios_matches_simulation():
    fit = degradation.fit(Chain(4, {0: ["z2"]}), SEALS)
    path = degradation.mean_paths(SEALS, 300).z2
    assert path.is_monotonic_increasing and path[144] == pytest.approx(
        SEALS.covariate_table.values[SEALS.covariate_table.time == 144, 1].mean(), rel=0.1
    )
    assert degradation.life(fit).mean < degradation.life(fit, scenario={"z2": 0}).mean
    data = degradation.simulate(
        fit.chain,
        fit.params,
        systems=4000,
        every=150,
        until=150,
        replace_at=3,
        covariates=path.reset_index()[:151],
        seed=1,
    )
    shares = data.to_frame().state.value_counts(normalize=True).sort_index()
    assert shares.tolist() == pytest.approx(
        degradation.life(fit).probabilities.loc[150].tolist(), abs=0.025
    )


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A;5;2\nA;9;1", "improves in row 3"),
        ("A;5;0\nA;6;2", "jumps further than the time allows in row 3"),
        ("A;5;fin\nA;6;1", "after its unit's END in row 3"),
        ("A;5,5;1", "whole number of steps in row 2"),
        ("A;5;worn", "not END or a whole number from 0 to 49 in row 2"),
        ("A;5;3\nA;6;END", "follows its unit's failure .* row 3"),
        ("A;5;4", "beyond the failed state, 3, in row 2"),
        ("A;5;0", "ever leaves state 0"),
        ("A;2020-01-31;1", "holds dates"),
    ],
)
def test_impossible_histories_name_their_row(rows, message):
    with pytest.raises(vl.DataError, match=message):
        degradation.fit(Chain(), degradation.read_inspections(f"Matériel;Temps;État\n{rows}\n"))


def test_a_transition_never_seen_is_noted():
    fit = degradation.fit(
        Chain(5), degradation.read_inspections(SEALS.to_frame().query("state != 3"))
    )
    assert "from state 2 to 3" in fit.notes[0]
    assert degradation.confint(fit).note["intercept_3"] == "cannot be identified"


def test_normality_study():
    result = vl.studies.normality(
        Chain(), PAPER, systems=106, every=70, until=250, replicates=100, seed=1
    )
    assert result.summary["mean"][:2].tolist() == pytest.approx(list(PAPER.values())[:2], abs=0.08)
    assert (
        result.summary.shapiro_wilk["intercept_0"]
        == stats.shapiro(result.estimates.intercept_0).pvalue
    )
