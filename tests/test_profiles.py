"""True profiles against separate fits, and the regions that are drawn from them."""

import itertools
import time

import numpy as np
import pytest
from numba.core.compiler_lock import global_compiler_lock
from scipy.interpolate import interpn
from scipy.stats import chi2

import vamlab as vl
from vamlab.compiled import compilation_watchers
from vamlab.panels.widgets.status import Status
from vamlab.plots.surface import Viewport

CUT = chi2.ppf(0.95, 2) / 2
SHIFTED = vl.Model("ARAinf", baseline="weibull3")
TRUTH = {"alpha": 0.1, "beta": 3, "rho_cm": 0.5, "shift": 1}
BETAS, SHARES = [0.5, 1, 1.6, 2.5, 4], [0, 0.3, 0.7, 1]


def shifted(seed=2):
    return vl.simulate(SHIFTED, TRUTH, systems=20, failures=10, seed=seed)


def u2():
    return vl.datasets.load("edf_u2").new_at_start()


def heated():
    model = vl.Model("ARAinf", covariates=["heat"])
    truth = {"eta": 2, "beta": 2.5, "rho_cm": 0.7, "gamma_heat": 1}
    heat = {"heat": vl.laws.RandomWalk()}
    return model, vl.simulate(model, truth, systems=6, failures=8, covariates=heat, seed=1)


CASES = {
    "several peaks": lambda: (vl.Model("ARAinf", "BP"), u2(), {}, {"beta": BETAS, "p_pm": SHARES}),
    "rival off the grid": lambda: (vl.Model("ABAO", "BP"), u2(), {}, {"beta": BETAS}),
    "shift": lambda: (SHIFTED, shifted(), {}, {"rho_cm": SHARES, "beta": BETAS}),
    "ARI": lambda: (vl.Model("ARI1", baseline="weibull3"), shifted(), {}, {"beta": BETAS}),
    "ARI's limit": lambda: (
        vl.Model("ARI1", "ARIinf"),
        u2(),
        {},
        {"beta": BETAS, "rho_pm": SHARES},
    ),
    "covariate": lambda: (*heated(), {}, {"gamma_heat": [-1, 0, 1, 2], "beta": BETAS}),
    "random PM": lambda: (
        vl.Model("ABAO", "ARAinf", pm_risk="independent"),
        u2(),
        {},
        {"rho_pm": SHARES},
    ),
    "held": lambda: (SHIFTED, shifted(), {"fixed": {"shift": 2, "alpha": 0.1}}, {"beta": BETAS}),
    "bounded": lambda: (
        SHIFTED,
        shifted(),
        {"bounds": {"shift": (2, 3), "alpha": (0.2, 1)}},
        {"beta": BETAS},
    ),
    "alpha": lambda: (SHIFTED, shifted(), {}, {"alpha": [0.01, 0.1, 1], "rho_cm": SHARES}),
    "was fixed": lambda: (SHIFTED, shifted(), {"fixed": {"beta": 2}}, {"beta": BETAS}),
    "bathtub": lambda: (
        vl.Model("ARAinf", baseline="bathtub"),
        vl.simulate(SHIFTED, TRUTH, systems=5, failures=8, seed=1),
        {},
        {"beta": [2, 3, 5]},
    ),
}


def separately(fit, values, **options):
    fixed = {**options.pop("fixed", {}), **values}
    try:
        return vl.fit(fit.model, fit.events, fixed=fixed, **options).loglik
    except vl.ModelError:
        return -np.inf


@pytest.mark.parametrize("case", CASES)
def test_the_profile_is_a_fit_at_each_point(case):
    model, events, options, grids = CASES[case]()
    fit = vl.fit(model, events, **options)
    points = itertools.product(*grids.values())
    expected = [separately(fit, dict(zip(grids, it)), **options) for it in points]
    found = vl.profile(fit, others="refit", **grids)
    assert found.to_numpy().ravel() == pytest.approx(expected, abs=5e-3)


def test_empty_grids_and_nothing_left_to_refit():
    fit = vl.fit(vl.Model("ABAO", "BP"), u2())
    assert vl.profile(fit, others="refit", beta=[], p_pm=SHARES).shape == (0, 4)
    assert vl.profile(fit, others="refit", beta=[]).shape == (0, 1)
    both = [vl.profile(fit, others=it, beta=BETAS, p_pm=SHARES) for it in ("refit", "fixed")]
    assert both[0].to_numpy() == pytest.approx(both[1].to_numpy())


def drops_on_the_line(plot, fit, names, **options):
    line = np.transpose([plot.layers["region"].columns[it] for it in "xy"])
    line = line[np.isfinite(line[:, 0])]
    points = line[:: len(line) // 8]
    return fit.loglik - np.array(
        [separately(fit, dict(zip(names, it)), **options) for it in points]
    )


def test_the_region_holds_the_truth_where_a_slice_does_not():
    names, covered = ["beta", "rho_cm"], []
    for seed in range(12):
        fit = vl.fit(SHIFTED, shifted(seed))
        view = Viewport(fit)
        profile = view.profiled(fit, names, {}, 2)
        quick = view.sliced(fit, names, {}, 61, fit.engine())
        assert profile.has_region and "region" not in quick.plot(fit).layers
        drawn = interpn(profile.grids, profile.drop.clip(0) ** 0.5, [3, 0.5], bounds_error=False)
        through = fit.loglik - fit.at({it: TRUTH[it] for it in names}).loglik
        covered.append([drawn[0] ** 2 < CUT, through < CUT])
    by_profile, by_slice = np.sum(covered, axis=0)
    assert by_profile >= 10 and by_slice <= 6


def test_the_explorer_refits_all_that_is_not_held():
    fit, names = vl.fit(SHIFTED, shifted()), ["beta", "rho_cm"]
    explorer = vl.explore(fit)
    explorer.wait()
    pane, sliders = explorer._plots.likelihood, explorer._sliders
    line = pane.plot.layers["region"]
    assert drops_on_the_line(pane.plot, fit, names) == pytest.approx(CUT, abs=0.3)

    sliders.move({"shift": 2.0})
    assert pane.plot.layers["region"] is line
    explorer._plots._tapped(3.5, 0.4)
    expected = separately(fit, {"beta": 3.5, "rho_cm": 0.4})
    assert explorer.fit.loglik == pytest.approx(expected, abs=1e-3)

    sliders.move({"shift": 2.0})
    sliders._holds["shift"].value = True
    assert "region" not in pane.plot.layers and "slice" in pane.plot.title
    explorer.wait()
    held = vl.fit(SHIFTED, fit.events, fixed={"shift": 2})
    drops = drops_on_the_line(pane.plot, held, names, fixed={"shift": 2})
    assert drops == pytest.approx(CUT, abs=0.3)
    sliders._holds["shift"].value = False
    assert pane.plot.layers["region"] is line


def test_no_region_is_drawn_from_too_little_work():
    fit = vl.fit(SHIFTED, shifted())
    plot = Viewport(fit).profiled(fit, ["beta", "rho_cm"], {}, 1e-4).plot(fit)
    assert "region" not in plot.layers and "slice" in plot.title
    assert vl.plots.likelihood(fit).title.text.startswith("Profile")


def test_the_status_line_tells_of_compiling_while_it_lasts():
    status, seen = Status(), []

    def compile_something():
        with global_compiler_lock:
            for watcher in compilation_watchers:
                watcher()
            time.sleep(0.7)
            return status._notice.value

    status.run("Fitting", compile_something, seen.append)
    status.wait()
    for _ in range(100):
        time.sleep(0.05 * bool(status._notice.value))
    assert "Compiling" in seen[0] and not status._notice.value
