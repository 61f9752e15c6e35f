"""The log-likelihood over a grid of parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Floats
from vamlab.engine.engine import Engine
from vamlab.errors import ModelError
from vamlab.estimation.fitting import Fit, require_fit
from vamlab.model.layout import role


def profile(fit: Fit, **grids: Any) -> pd.DataFrame:
    """Return the log-likelihood over a grid of one or two parameters, the first down the rows.

    alpha is maximised at each point, unless it is on the grid. The other parameters stay at the
    fit's values. Impossible points are minus infinity. With one parameter the column is `loglik`.
    """
    layout = require_fit(fit).layout
    if len(grids) not in (1, 2):
        raise ModelError("Give one or two grids by name, as in profile(fit, beta=[1, 2, 3]).")
    axes = {
        name: np.array([layout.checked(name, value) for value in np.ravel(grid).tolist()])
        for name, grid in grids.items()
    }
    values = grid_values(fit.engine(), fit.theta, axes)
    labels = [pd.Index(grid, name=name) for name, grid in axes.items()]
    return pd.DataFrame(values, index=labels[0], columns=labels[1] if labels[1:] else ["loglik"])


def grid_values(engine: Engine, theta: Floats, axes: Mapping[str, Floats]) -> Floats:
    """The log-likelihood around theta, with a dimension for each entry of `axes`."""
    # Ages are walked again whenever rho or ratio changes, so those vary slowest.
    order = sorted(axes, key=lambda name: (role(name) not in ("rho", "ratio"), role(name) == "p"))
    meshes = np.meshgrid(*(axes[name] for name in order), indexing="ij")
    thetas = np.tile(theta, (meshes[0].size, 1))
    thetas[:, [engine.layout.slots[name] for name in engine.layout.scales]] = np.nan
    for name, mesh in zip(order, meshes):
        thetas[:, engine.layout.slots[name]] = (
            np.log(mesh) if role(name) == "alpha" else mesh
        ).flat
    values = engine.values(thetas, "Profiling")
    # Widening for the highest point first settles most of the others with it.
    if values.size and engine.widen(thetas[values.argmax()]):
        return grid_values(engine, theta, axes)
    return values.reshape(meshes[0].shape).transpose([order.index(name) for name in axes])
