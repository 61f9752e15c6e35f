"""Maxima and intervals that lie on the limit beyond which ARI makes the intensity negative."""

import numpy as np
import pytest
from scipy import optimize, stats

import vamlab as vl

EVENTS = vl.datasets.load("edf_u1").new_at_start()


def test_no_search_along_the_limit_beats_the_fit():
    model = vl.Model("BP", "ARI1")
    fit = vl.fit(model, EVENTS)
    best = dict(fit.params)
    assert vl.loglik(model, EVENTS, best | {"rho_pm": best["rho_pm"] + 1e-4}) == -np.inf

    def descent(at):
        """With the largest rho that leaves the history possible."""
        params, low, high = {"alpha": np.exp(at[0]), "beta": at[1], "p_cm": at[2]}, 0.0, 1.0
        for _ in range(22):
            rho = (low + high) / 2
            possible = vl.loglik(model, EVENTS, params | {"rho_pm": rho}) > -np.inf
            low, high = (rho, high) if possible else (low, rho)
        return -vl.loglik(model, EVENTS, params | {"rho_pm": low})

    start, box = (
        [np.log(best["alpha"]), best["beta"], best["p_cm"]],
        [(-9, 0), (0.3, 1), (0.1, 0.9)],
    )
    found = optimize.minimize(
        descent, start, method="Nelder-Mead", bounds=box, options={"maxfev": 60}
    )
    assert -found.fun == pytest.approx(fit.loglik, abs=1e-4)


@pytest.mark.parametrize("effects", [("BP", "ARI1"), ("ARIinf", "BP", "weibull3")], ids=str)
def test_an_interval_ends_where_a_global_fit_falls_to_the_cut_off(effects):
    fit = vl.fit(model := vl.Model(*effects), EVENTS)
    intervals = vl.confint(fit, parameters=[it for it in fit.params.index if it != "alpha"][:3])
    for name, row in intervals.iterrows():
        for end in {row.lower, row.upper} - {0, 1, np.inf}:
            drop = fit.loglik - vl.fit(model, EVENTS, fixed={name: end}).loglik
            assert 2 * drop == pytest.approx(stats.chi2.ppf(0.95, 1), abs=5e-3), (name, end)
