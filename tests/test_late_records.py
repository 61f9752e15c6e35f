"""Records that begin in mid-life, pause, or give only counts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from plain_pasts import Lives
from scipy import special, stats
from support import public_file, reference, typical_params

import vamlab as vl
from vamlab.engine.engine import Engine
from vamlab.engine.present import present_states
from vamlab.engine.timeline import build_timeline
from vamlab.estimation.resampling import Resampler

WINDOWS = [(1.2, "PM"), (2.6, "PM"), (3.0, "START"), (3.4, "CM"), (3.9, "PM"), (4.3, "CM")]
WINDOWS += [(4.6, "END"), (5.2, "PM"), (5.9, "START"), (6.1, "CM"), (6.8, "CM"), (7.0, "END")]
EFFECTS = ["AGAN", "BP", "ARA1", "ARAinf"]
VALUES = {"alpha": 0.8, "beta": 2.4, "rho_cm": 0.4, "p_cm": 0.3, "rho_pm": 0.6, "p_pm": 0.5}
VALUES |= {"gamma_x": 0.7, "frailty": 0.4, "ratio_pm": 0.85}


def log_of(rows, copies=1, **options):
    table = [(name, *row) for name in range(copies) for row in rows if isinstance(row[1], str)]
    if steps := [(0, *row) for row in rows if not isinstance(row[1], str)]:
        options["covariates"] = pd.DataFrame(steps, columns=["system", "time", "x"])
    return vl.read_events(pd.DataFrame(table, columns=["system", "time", "type"]), **options)


def values_for(model, **changes):
    return {name: VALUES[name] for name in model.parameters} | changes


def held(model, events, **changes):
    return vl.fit(model, events, fixed=values_for(model, **changes))


def test_reference_values():
    for case in reference("late_records"):
        frame = pd.DataFrame(case["rows"], columns=["system", "time", "type", "kind"])
        events = vl.read_events(frame, pm_rhythm="none")
        found = vl.loglik(vl.Model(**case["model"]), events, case["params"])
        assert found == pytest.approx(case["loglik"], abs=0.01)


@pytest.mark.parametrize(
    ("model", "changes"),
    [(vl.Model(cm, pm), {}) for cm in EFFECTS for pm in ["ABAO", *EFFECTS[1:]]]
    + [(vl.Model(cm, "BP", covariates=["x"]), {}) for cm in ("ARA1", "ARAinf")]
    + [(vl.Model(cm, "AGAN", frailty="gamma"), {}) for cm in ("BP", "ARAinf")]
    + [(vl.Model(cm, "ARAinf"), {"beta": 0.6}) for cm in EFFECTS]
    + [(vl.Model(cm, "AGAN"), {"rho_cm": -0.2, "beta": 1.5}) for cm in ("ARA1", "ARAinf")]
    + [(vl.Model(cm, "QR"), {}) for cm in EFFECTS]
    + [(vl.Model(cm, pm), {}) for cm in ("AGAN", "BP", "ARAinf") for pm in ("ARA2", "QR+ARA3")]
    + [(vl.Model("ARA1", "ARA2"), {"alpha": 0.15})]
    + [(vl.Model(cm, pm), {}) for cm in ("AGAN", "BP") for pm in ("ARI1", "ARIinf")]
    + [(vl.Model("BP", "ARI2", covariates=["x"], frailty="gamma"), {})]
    + [(vl.Model("ARAinf", "ARAinf"), {"rho_pm": -0.5})]
    + [(vl.Model("ARAinf", "BP", "loglinear"), {"beta": 0.8})],
    ids=str,
)
def test_two_windows_against_simulated_pasts(model, changes):
    steps = [(0.0, 0.5), (2.0, -0.5), (4.1, 0.2), (5.5, 1.0)] * bool(model.covariates)
    rows = sorted(WINDOWS + steps, key=lambda it: it[0])
    found = held(model, log_of(rows), **changes)
    lives = Lives(model, values_for(model, **changes), 60_000, 1).follow(rows)
    assert found.loglik == pytest.approx(lives.loglik, abs=0.02)
    present = present_states(found.engine(), found.theta)
    assert present.probability @ present.states[:, 0] == pytest.approx(lives.mean(lives.age), 0.02)
    rate = lives.mean(lives.rate)
    assert vl.intensity(found, [7.0])[0] == pytest.approx(rate, rel=0.02)
    if "BP" in model.actions.values():
        table = vl.efficiencies(found)
        is_bp = [model.actions[it.lower()] == "BP" for _, it in rows if it in ("CM", "PM")]
        chances = lives.mean(np.array(lives.renewed))[is_bp]
        assert table.probability.to_numpy() == pytest.approx(chances, abs=0.02)


def test_whole_states_own_up_to_their_error_far_from_the_data():
    model = vl.Model("ARA1", "QR+ARA3")
    found = held(model, log_of(WINDOWS))
    error = abs(found.loglik - Lives(model, values_for(model), 60_000, 1).follow(WINDOWS).loglik)
    (note,) = (it for it in found.notes if "leaves an error" in it)
    assert note.fields["error"] == pytest.approx(error, rel=0.5)


@pytest.mark.parametrize("beta", [0.7, 2.5, 5])
@pytest.mark.parametrize("options", [{}, {"origin": "unknown"}], ids=str)
def test_a_long_past_of_renewals_gives_the_equilibrium_law(beta, options):
    start, mean = 0 if options else 25, special.gamma(1 + 1 / beta)
    rows = [(start, "START"), (start + 0.8, "CM")]
    events = log_of(rows[bool(options) :], **options)
    if options:
        assert events.origin_unknown
    density = np.exp(-(0.8**beta)) / mean
    found = held(vl.Model("AGAN"), events, alpha=1, beta=beta)
    assert found.loglik == pytest.approx(np.log(density), abs=0.01)
    survival = special.gammaincc(1 / beta, 0.8**beta)
    assert vl.residuals(found).residual[0] == pytest.approx(-np.log(survival), abs=0.01)


@pytest.mark.parametrize("cm", ["ABAO", *EFFECTS])
@pytest.mark.parametrize("first", [0.4, 1.0])
def test_an_unknown_origin_is_the_steady_state_under_the_rhythm(cm, first):
    rows = [(0.2, "CM"), (first, "PM"), (1.3, "CM"), (first + 1, "PM"), (2.2, "CM"), (2.3, "END")]
    model, past = vl.Model(cm, "ARAinf"), [(first - back, "PM") for back in range(15, 0, -1)]
    lives = Lives(model, values_for(model), 20_000, 2).follow([*past, (0, "START"), *rows], now=-16)
    found = held(model, log_of(rows, origin="unknown"))
    assert found.loglik == pytest.approx(lives.loglik, abs=0.02)


@pytest.mark.parametrize("baseline", ["weibull", "lognormal", "bathtub"])
@pytest.mark.parametrize("cm", EFFECTS[1:])
def test_repairs_that_do_nothing_are_minimal(cm, baseline):
    minimal, model = vl.Model("ABAO", "BP", baseline), vl.Model(cm, "BP", baseline)
    params, events = typical_params(minimal), log_of(WINDOWS)
    nothing = dict.fromkeys(set(model.parameters) - set(params), 0.0)
    exact = vl.loglik(minimal, events, params)
    assert vl.loglik(model, events, params | nothing) == pytest.approx(exact, abs=0.02)


@pytest.mark.parametrize("unit", [1e-6, 1e7])
def test_the_unit_of_time_changes_nothing(unit):
    model, scaled = vl.Model("ARAinf", "BP"), [(time * unit, it) for time, it in WINDOWS]
    found = held(model, log_of(scaled), alpha=0.8 / unit**2.4).loglik + 4 * np.log(unit)
    assert found == pytest.approx(held(model, log_of(WINDOWS)).loglik, abs=2e-3)


def test_systems_that_share_a_past_add_up():
    model = vl.Model("ARA1", "BP")
    one, three = (held(model, log_of(WINDOWS, copies)).loglik for copies in (1, 3))
    assert three == pytest.approx(3 * one, abs=1e-9)


def test_the_error_falls_fourfold_with_half_the_step():
    found = held(vl.Model("ARAinf", "BP"), log_of(WINDOWS))
    line = build_timeline(found.layout, found.events)
    coarse, fine, finest = (Engine(found.layout, line, it).value(found.theta) for it in (1, 2, 4))
    assert 3 < (coarse - fine) / (fine - finest) < 5


def test_windows_under_minimal_repair():
    found = vl.fit(vl.Model(), vl.read_events(public_file("../layouts/windows.csv")))
    assert (found.params.beta, found.eta) == pytest.approx((2.0198, 998.472), rel=3e-5)
    found = vl.fit(vl.Model(), vl.read_events(public_file("vehicle_windows.csv")))
    assert (found.params.beta, found.eta) == pytest.approx((2.4945, 5263.816), rel=3e-5)


ENDS, COUNTS = np.array([62, 100, 187, 210, 350, 500]), np.array([12, 6, 15, 3, 18, 16])


def grouped():
    return vl.read_events(pd.DataFrame({"time": ENDS, "count": COUNTS}), grouped=True)


def test_counts_per_interval_are_poisson():
    found = vl.fit(vl.Model(), grouped())
    assert found.params.beta == pytest.approx(0.81361, abs=1e-5)
    means = np.diff(found.params.alpha * ENDS**found.params.beta, prepend=0)
    # The likelihood is a density of times spread over each interval, which differs by a constant.
    constant = (special.gammaln(COUNTS + 1) - COUNTS * np.log(np.diff(ENDS, prepend=0))).sum()
    assert found.loglik == pytest.approx(stats.poisson.logpmf(COUNTS, means).sum() + constant)


def test_replicas_keep_the_intervals_of_counts():
    found = vl.fit(vl.Model(), grouped())
    draws = [Resampler(found).draw(np.random.SeedSequence(it)) for it in range(100)]
    assert all(set(it.failure_intervals.ravel()) <= {0, *ENDS} and it.ends == 500 for it in draws)
    latest = np.concatenate([it.failure_intervals[:, 1] for it in draws])
    means = np.diff(found.params.alpha * ENDS**found.params.beta, prepend=0)
    assert np.unique(latest, return_counts=True)[1] / 100 == pytest.approx(means, rel=0.15)


@pytest.mark.parametrize("cm", ["ABAO", "BP", "ARAinf"])
@pytest.mark.parametrize("origin", [None, "unknown"])
def test_replicas_have_the_windows_and_the_law_of_the_original(cm, origin):
    rows = WINDOWS if origin is None else [(round(t - 3, 9), it) for t, it in WINDOWS[2:]]
    events = log_of(rows, 400, origin=origin)
    truth = held(vl.Model(cm, "ARAinf"), events)
    drawn = Resampler(truth).draw(np.random.SeedSequence(1))
    assert np.array_equal(drawn.windows(), events.windows()) and drawn.n_pms == events.n_pms
    assert drawn.origin_unknown == bool(origin)
    engine = replace(truth, events=drawn).engine()
    expected = vl.engine.paths.path(engine, truth.theta).exposure.sum()
    assert abs(drawn.n_failures - expected) < 3 * expected**0.5


def codes(found):
    return {note.code for note in found.notes}


def test_counts_are_not_mistaken_for_wear_and_perfect_repairs():
    minimal, acting = (vl.fit(vl.Model(cm), grouped()) for cm in ("ABAO", "ARAinf"))
    assert "coarse_times" in codes(acting) - codes(minimal)
    assert acting.loglik < minimal.loglik + 3
    assert vl.trend_tests(grouped()).pvalue["Lewis-Robinson"] > 0.01
    assert stats.kstest(vl.residuals(minimal).residual, "expon").pvalue > 0.01
    assert vl.reductions(held(vl.Model("ARAinf"), grouped())).share.to_numpy() == pytest.approx(0.4)


def test_a_note_when_several_bp_pms_split_an_interval():
    counts = "start,stop,count\n0,10,2\n10,20,3\n20,30,1\n"
    logs = (vl.read_events({"CM": counts, "PM": f"time\n{it}\n"}) for it in ("14\n17", 14))
    split, whole = (held(vl.Model(pm="BP"), it) for it in logs)
    assert "split_intervals" in codes(split) - codes(whole)


def test_new_at_start_is_remembered(tmp_path):
    events = log_of(WINDOWS, 2)
    vl.save(held(vl.Model("ARAinf", "BP"), events.new_at_start().select("1")), tmp_path / "a.json")
    assert "taken_as_new" in codes(vl.load(tmp_path / "a.json"))
    assert not codes(held(vl.Model("ARAinf", "BP"), events))


def test_notes_on_the_error_of_the_integration():
    rows = [(0.2, "CM"), (0.9, "CM"), (1.3, "CM"), (2.0, "END")]
    events, model = log_of(rows, 5, origin="unknown"), vl.Model("ARAinf")
    assert not codes(held(model, events))
    assert "hardly_steady" in codes(held(model, events, rho_cm=0.0, alpha=0.02))
    with pytest.raises(vl.ModelError, match=r"no steady state.*origin="):
        vl.fit(vl.Model("ARA1"), events)
    # Far more failures in the past than the record suggests are too many for the steps.
    late = log_of([(5, "START"), *((5 + t, it) for t, it in rows)], 5)
    assert "rough_past" in codes(held(model, late, alpha=1e4))


@pytest.mark.parametrize(
    ("model", "named"),
    [
        (vl.Model("ARI1", "BP"), "ARI1 repairs"),
        (vl.Model("QR", "BP"), "QR repairs"),
        (vl.Model("ARA2", "BP"), "ARA2 repairs"),
    ],
    ids=str,
)
def test_other_effects_are_refused_by_name(model, named):
    with pytest.raises(vl.ModelError, match=named):
        vl.fit(model, log_of(WINDOWS))


def test_trend_tests_keep_to_the_windows():
    rows = [(0, "START"), (1, "END"), (8, "START"), (10, "END")]
    truth = held(vl.Model(), log_of(rows, 30), alpha=3, beta=1)
    draws = (Resampler(truth).draw(np.random.SeedSequence(it)) for it in range(60))
    scores = np.array([vl.trend_tests(it).statistic for it in draws])
    assert scores.mean(0) == pytest.approx(0, abs=0.4)
    assert scores.std(0) == pytest.approx(1, abs=0.3)


def test_a_forecast_from_a_late_record():
    model = vl.Model("ARAinf", "BP")
    lives = Lives(model, values_for(model), 40_000, 3).follow(WINDOWS)
    before = lives.loglik
    chance = 1 - np.exp(lives.follow([(0.3, "END")], recorded=True).loglik - before)
    found = vl.forecast(held(model, log_of(WINDOWS)), 0.3, seed=1)
    assert found.fleet.probability == pytest.approx(chance, abs=0.015)


def test_edf_u2_with_repairs_that_act():
    events = vl.datasets.load("edf_u2")
    found, rows = vl.fit(vl.Model("BP", "BP"), events), events.to_frame()
    assert found.loglik > vl.fit(vl.Model(pm="BP"), events).loglik + 2
    lives = Lives(found.model, dict(found.params), 150_000, 4).follow(zip(rows.time, rows.type))
    assert found.loglik == pytest.approx(lives.loglik, abs=0.5)
