import itertools
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from dense_grids import highest_on_a_dense_grid, small_data
from support import MODELS, history, simulated

import vamlab as vl
from vamlab import progress


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_no_dense_grid_beats_the_fit(model):
    # benchmarks/global_fit.py tries many more.
    for seed in range(10 if len(model.parameters) < 4 else 4):
        events = small_data(model, seed)
        fit = vl.fit(model, events)
        assert highest_on_a_dense_grid(model, events) <= fit.loglik + 1e-6, seed
        assert vl.loglik(model, events, fit.params) == pytest.approx(fit.loglik, abs=1e-7)


@pytest.mark.parametrize("model", MODELS, ids=str)
@pytest.mark.parametrize("factor", [1e-6, 3.6e9])
def test_unit_of_time_row_order_and_covariate_scale_change_nothing(model, factor):
    events = simulated(model, 1, systems=6)
    rows = events.to_frame().sample(frac=1, random_state=0).assign(time=lambda it: it.time * factor)
    table = events.covariate_frame().eval("x = 1000 * x + 50") if model.covariates else None
    fit, scaled = vl.fit(model, events), vl.fit(model, vl.read_events(rows, covariates=table))
    assert scaled.loglik + events.n_failures * np.log(factor) == pytest.approx(fit.loglik, abs=1e-6)
    back = {"alpha": np.nan, "shift": 1 / factor, "gamma_x": 1000}
    back["beta"] = factor if model.baseline == "loglinear" else 1
    for name in model.parameters[1:]:
        assert scaled.params[name] * back.get(name, 1) == pytest.approx(fit.params[name], abs=2e-3)


def test_power_law_process_has_its_closed_form():
    times = np.array([3.0, 7, 8, 12, 13.5])
    fit = vl.fit(vl.Model(), history(times, end=15))
    beta = 5 / np.log(15 / times).sum()
    assert fit.params.tolist() == pytest.approx([5 / 15**beta, beta], rel=1e-6)
    assert fit.aic == pytest.approx(4 - 2 * fit.loglik)


@pytest.mark.parametrize("model", [vl.Model("ARAinf"), vl.Model("BP"), vl.Model("QR")], ids=str)
def test_fixing_any_parameter_at_its_estimate_keeps_the_maximum(model):
    events = simulated(model, 2)
    fit = vl.fit(model, events)
    for name, value in fit.params.items():
        partial = vl.fit(model, events, fixed={name: value})
        assert partial.params.tolist() == pytest.approx(fit.params.tolist(), rel=1e-4)
        assert partial.aic == pytest.approx(fit.aic - 2)


def test_bounds_open_harmful_repairs_and_hold_estimates():
    model = vl.Model("ARA1")
    events = simulated(model, 1, {"alpha": 1, "beta": 2, "rho_cm": -1}, systems=200)
    assert any("rho_cm is on its bound, 0" in it for it in vl.fit(model, events).notes)
    opened = vl.fit(model, events, bounds={"rho_cm": (None, 1)})
    assert opened.params["rho_cm"] == pytest.approx(-1, abs=0.4)
    assert vl.fit(model, events, bounds={"beta": (3, 4)}).params["beta"] == 3
    assert vl.fit(model, events, bounds={"alpha": (0, 0.1)}).params["alpha"] == pytest.approx(0.1)


def test_profile_has_the_first_name_down_the_rows_and_maximises_alpha():
    fit = vl.fit(vl.Model(pm="BP"), vl.datasets.load("edf_u1"))
    table = vl.profile(fit, p_pm=[0.1, 0.5, 0.9], beta=[0.5, 2, 3, 5])
    assert (table.shape, table.index.name) == ((3, 4), "p_pm")
    for p, beta in itertools.product(table.index, table.columns):
        point = vl.fit(fit.model, fit.events, fixed={"beta": beta, "p_pm": p})
        alphas = point.params["alpha"] * np.exp(np.linspace(-9, 9, 1801))
        assert table.loc[p, beta] == pytest.approx(
            vl.profile(point, alpha=alphas).loglik.max(), abs=1e-8
        )


AWKWARD = {
    "ties": history([1, 2, 2, 2, 2.1, 7, 7, 9], end=10),
    "equal gaps": history([1, 2, 3, 4, 5]),
    "one failure": history([3]),
    "one failure, censored": history([3], end=5),
    "failure at zero": history([0, 1, 3, 4], end=5),
    "all at one time": history([2, 2, 2]),
}


@pytest.mark.parametrize("model", [it for it in MODELS if not it.pm and not it.covariates], ids=str)
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_data_give_a_finite_fit_or_a_note(name, model):
    fit = vl.fit(model, AWKWARD[name])
    assert np.isfinite([fit.loglik, *fit.params]).all()
    plainly_regular = (
        model.cm in ("ABAO", "ARI1", "ARI2", "ARIinf") or model.baseline == "loglinear"
    )
    assert fit.notes or plainly_regular


def test_ties_give_the_best_finite_maximum_and_the_remedy():
    rows = vl.datasets.load("two_systems").to_frame()
    fit = vl.fit(vl.Model("ARAinf"), vl.read_events(pd.concat([rows, rows.iloc[[4]]])))
    assert fit.params["beta"] > 1 and 0 < fit.params["rho_cm"] < 0.99
    assert "unbounded" in fit.notes[0] and "merge_repeats" in fit.notes[0]


def test_no_failure_is_a_clear_error():
    with pytest.raises(vl.DataError, match="no failure"):
        vl.fit(vl.Model(), history([], end=4))
    assert vl.loglik(vl.Model(), history([], end=4), {"alpha": 2, "beta": 1}) == pytest.approx(-8)


def test_parameters_without_information_are_named():
    rows = (
        vl.datasets.load("two_systems").to_frame().assign(x=3.0, y=lambda it: it.system.astype(int))
    )
    fit = vl.fit(
        vl.Model("ARAinf", "BP", covariates=["x", "y", "z"]), vl.read_events(rows.eval("z = 2 * y"))
    )
    held = [note.split()[0] for note in fit.notes if "cannot be identified" in note]
    assert held == ["p_pm", "gamma_x", "gamma_z"]
    assert fit.aic == pytest.approx(8 - 2 * fit.loglik)


def test_no_ageing_is_noted():
    def share_noted(beta):
        params = {"alpha": 1, "beta": beta}
        logs = [vl.simulate(vl.Model(), params, systems=5, failures=10, seed=n) for n in range(60)]
        return np.mean(["no ageing" in str(vl.fit(vl.Model("ARAinf"), it).notes) for it in logs])

    assert share_noted(1) > 0.7
    assert share_noted(3) == 0


def test_text_covariates_become_indicators():
    model = vl.Model(covariates=[f"site_{level}" for level in "bcdefg"])
    sites = pd.DataFrame({"system": np.arange(1, 281), "site": list("abcdefg") * 40})
    params = {"alpha": 1, "beta": 2} | {
        f"gamma_{it}": k / 4 for k, it in enumerate(model.covariates)
    }
    events = vl.simulate(
        vl.Model(covariates=["site"]), params, systems=280, until=3, covariates=sites, seed=1
    )
    fit = vl.fit(vl.Model(covariates=["site"]), events)
    assert fit.model == model
    assert fit.params.to_dict() == pytest.approx(params, abs=0.2)


def test_results_are_values():
    fit = vl.fit(vl.Model("ARAinf"), vl.datasets.load("two_systems"))
    params = fit.params
    params["beta"] = 0
    assert fit.params["beta"] > 2
    with pytest.raises(AttributeError):
        fit.loglik = 0
    assert len({vl.Model(pm={"a": "bp"}), vl.Model(pm={"a": "BP"})}) == 1


def test_cancelling_a_long_fit_stops_its_kernel(monkeypatch):
    reached = []

    class LateStart(ThreadPoolExecutor):
        """Holds the kernel back until it is told to stop, so that its speed does not matter."""

        def submit(self, work, control):
            def held():
                deadline = time.monotonic() + 10
                while not control["stop"][0] and time.monotonic() < deadline:
                    time.sleep(0.01)
                control["done"][0] = -1  # any step of the kernel overwrites this
                work(control)
                reached.append(control["done"][0])

            return super().submit(held)

    def stop(label, fraction):
        raise progress.Cancelled

    events = simulated(vl.Model("BP"), 1, systems=1, failures=3000)
    monkeypatch.setattr(progress, "ThreadPoolExecutor", LateStart)
    with progress.watch(stop), pytest.raises(progress.Cancelled):
        vl.fit(vl.Model("BP"), events)
    assert reached == [-1]


def test_a_maximum_where_ari_runs_out_of_intensity_is_listed_once_and_noted():
    model, events = vl.Model("BP", "ARI1"), vl.datasets.load("edf_u1").new_at_start()
    fit = vl.fit(model, events)
    assert (fit.maxima.loglik > fit.loglik - 2).sum() == 1
    assert any("ARI would make the intensity negative" in note for note in fit.notes)
    around = {it: fit.params[it] + np.linspace(-0.02, 0.02, 81) for it in ("beta", "rho_pm")}
    grid = vl.profile(fit, **around).to_numpy()
    assert np.isinf(grid).any() and fit.loglik - 1e-3 < grid.max() < fit.loglik + 1e-5


@pytest.mark.parametrize("lowest", [-1, None])
@pytest.mark.parametrize("failures", [60, 1500])
@pytest.mark.parametrize(
    "model", [vl.Model("ARAinf"), vl.Model("ARAinf", baseline="loglinear")], ids=str
)
def test_allowing_harm_leaves_the_fit_of_helpful_repairs_alone(model, failures, lowest):
    truth = {"alpha": 0.05, "beta": 2.5, "rho_cm": 0.3}
    events = vl.simulate(vl.Model("ARAinf"), truth, systems=3, failures=failures, seed=1)
    opened = vl.fit(model, events, bounds={"rho_cm": (lowest, 1)})
    assert opened.loglik == pytest.approx(vl.fit(model, events).loglik)


def test_a_log_linear_rate_is_found_at_the_scale_of_a_cycle_in_a_long_history():
    model, truth = vl.Model("ABAO", "BP", "loglinear"), {"alpha": 0.2, "beta": 2, "p_pm": 0.9}
    events = vl.simulate(model, truth, until=500, pm=1, seed=1)
    fit = vl.fit(model, events)
    assert fit.loglik > vl.loglik(model, events, truth)
    assert fit.params["beta"] == pytest.approx(2, abs=0.1)


def test_rounding_makes_no_false_maximum_when_a_log_linear_age_runs_away():
    model = vl.Model("BP", "ARAinf", "loglinear")
    truth = {"alpha": 0.7, "beta": 3.6, "p_cm": 0.9, "rho_pm": 0.7}
    events = vl.simulate(model, truth, failures=200, pm=0.8, seed=1)
    fit = vl.fit(model, events, bounds={"rho_pm": (-1, 1)})
    assert 0 < fit.loglik - vl.loglik(model, events, truth) < 8
