"""The log-likelihood over a grid of parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Floats
from vamlab.engine.engine import Engine
from vamlab.errors import ModelError, require_choice
from vamlab.estimation.fitting import Fit, require_fit
from vamlab.estimation.search import Peak
from vamlab.progress import task

_ALWAYS_SEARCHED = 150


def profile(fit: Fit, *, others: str = "fixed", **grids: Any) -> pd.DataFrame:
    """Return the log-likelihood over a grid of one or two parameters, the first down the rows.

    alpha is maximised at each point, unless it is on the grid, and the other parameters stay at the
    fit's values. With `others="refit"` all that the fit estimated are maximised: the true profile,
    whose contours are confidence regions. Impossible points are minus infinity. With one parameter
    the column is `loglik`.
    """
    layout = require_fit(fit).layout
    if len(grids) not in (1, 2):
        raise ModelError(
            "Give one or two grids by name, as in profile(fit, beta=[1, 2, 3]).", "grids_needed"
        )
    axes = {
        name: np.array([layout.parameter(name).checked(it) for it in np.ravel(grid).tolist()])
        for name, grid in grids.items()
    }
    stored = {name: np.log(it) if name in layout.scales else it for name, it in axes.items()}
    if require_choice("others", others, ("fixed", "refit")) == "refit":
        values = refitted_values(fit, stored)
    else:
        values = grid_values(fit.engine(), fit.theta, stored)
    labels = [pd.Index(grid, name=name) for name, grid in axes.items()]
    return pd.DataFrame(values, index=labels[0], columns=labels[1] if labels[1:] else ["loglik"])


def grid_values(engine: Engine, theta: Floats, axes: Mapping[str, Floats]) -> Floats:
    """A slice through theta, with a dimension for each entry of `axes`."""
    layout = engine.layout
    # What costs most to change varies slowest.
    order = sorted(axes, key=lambda name: -layout.parameters[name].kind.cost)
    meshes = np.meshgrid(*(axes[name] for name in order), indexing="ij")
    moves = dict.fromkeys(layout.scales, np.nan) | {
        name: it.flat for name, it in zip(order, meshes)
    }
    thetas = layout.moved(np.tile(theta, (meshes[0].size, 1)), moves)
    values = engine.values(thetas, "Profiling")
    # Refining for the highest point first settles most of the others with it.
    if values.size and engine.refine(thetas[values.argmax()]):
        return grid_values(engine, theta, axes)
    return values.reshape(meshes[0].shape).transpose([order.index(name) for name in axes])


def refitted_values(
    fit: Fit, axes: Mapping[str, Floats], searched: int = _ALWAYS_SEARCHED
) -> Floats:
    """The true profile, with a dimension for each entry of `axes`.

    About `searched` points, evenly spread, get a global search. Working outwards from the estimate,
    every point also climbs from the maxima of its neighbours, which carries each peak along.
    """
    fit, shape = fit.best, tuple(map(len, axes.values()))
    refit, values = fit.refitter(list(axes)), np.full(shape, -np.inf)
    centre = [
        np.abs(it - fit.theta[fit.layout.slots[name]]).argmin()
        for name, it in axes.items()
        if len(it)
    ]
    stride = int(np.ceil((values.size / max(searched, 1)) ** (1 / len(shape))))
    points = sorted(np.ndindex(shape), key=lambda it: np.abs(np.subtract(it, centre)).sum())
    found: dict[tuple[int, ...], Peak] = {}
    steps = np.vstack([np.eye(len(shape), dtype=int), -np.eye(len(shape), dtype=int)])

    def improve(point: tuple[int, ...], starts: list[Peak]) -> bool:
        peak = refit([grid[at] for grid, at in zip(axes.values(), point)], starts)
        if gained := peak.value > values[point] + 1e-3:
            found[point], values[point] = peak, peak.value
        return gained

    def neighbours(point: tuple[int, ...]) -> list[tuple[int, ...]]:
        return [it for it in map(tuple, (point + steps).tolist()) if it in found]

    with task("Profiling") as report:
        for done, point in enumerate(points):
            report(done / len(points))
            nearest = max(neighbours(point), key=values.__getitem__, default=None)
            improve(point, fit.contenders if nearest is None else [found[nearest]])
            is_searched = searched and not any(
                (at - mid) % stride for at, mid in zip(point, centre)
            )
            # A higher peak than the climb found may be higher for the points around it too.
            spreading = (
                [point] if is_searched and refit.search.grid.outer and improve(point, []) else []
            )
            for source in spreading:
                spreading += [it for it in neighbours(source) if improve(it, [found[source]])]
    return values
