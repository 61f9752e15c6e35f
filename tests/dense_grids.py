"""Small data sets and dense grids, against which to check that a fit is global."""

import itertools

import numpy as np
from support import simulated, typical_params

import vamlab as vl

NEAR_ONE = 1 - np.geomspace(1e-9, 0.02, 14)
GRIDS = {
    "beta": np.geomspace(0.1, 30, 70),
    "rho": np.concatenate([np.linspace(0, 1, 61), NEAR_ONE]),
    "p": np.linspace(0, 1, 21),
    "ratio": np.geomspace(0.5, 2, 41),
    "gamma": np.linspace(-4, 4, 9),
    "shift": np.append(0, np.geomspace(1e-5, 30, 12)),
}


def highest_on_a_dense_grid(model, events):
    grids = {name: GRIDS[name.split("_")[0]] for name in model.parameters[1:]}
    if model.baseline == "loglinear":
        grids["beta"] = np.linspace(-6, 12, 73)
    names = list(grids)
    best = -np.inf
    if len(names) > 2:
        grids = {name: grid[:: 2 if len(grid) > 20 else 1] for name, grid in grids.items()}
    for others in itertools.product(
        *(grids[name][:: 1 + (len(grids[name]) > 30) * 2] for name in names[2:])
    ):
        point = vl.fit(model, events, fixed=typical_params(model, **dict(zip(names[2:], others))))
        best = max(
            best, vl.profile(point, **{name: grids[name] for name in names[:2]}).max(axis=None)
        )
    return best


def small_data(model, seed):
    """Data from any of several truths, so that the fitted model is often wrong."""
    random = np.random.default_rng(seed)
    truth = vl.Model(
        random.choice(["ARA1", "ARAinf", "BP", "GQR-log"]),
        model.pm and "BP",
        covariates=model.covariates,
    )
    params = typical_params(truth, beta=random.choice([0.6, 1, 1.6, 3.5]))
    params |= {name: random.random() for name in params if name.startswith(("rho", "p_"))}
    size = {"systems": int(random.integers(1, 4)), "failures": int(random.integers(5, 12))}
    return simulated(truth, seed, params, **size, until=None if seed % 2 else 25.0)
