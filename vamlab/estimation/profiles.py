"""The log-likelihood over a grid of parameters."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Floats
from vamlab.engine.engine import Engine
from vamlab.errors import ModelError, require_choice
from vamlab.estimation.estimates import Refitter
from vamlab.estimation.fitting import Fit, require_fit
from vamlab.estimation.search import Peak
from vamlab.progress import task

_SEARCHED = 150
Point = tuple[int, ...]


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

    def sliced(points: Floats) -> Floats:
        moves = dict.fromkeys(layout.scales, np.nan) | dict(zip(stored, points.T))
        return layout.moved(np.tile(fit.theta, (len(points), 1)), moves)

    if require_choice("others", others, ("fixed", "refit")) == "refit":
        values = refitted_peaks(fit.best, stored, _SEARCHED, fit.best.refitter(list(axes)))[0]
    else:
        values = grid_values(fit.engine(), stored, sliced)
    labels = [pd.Index(grid, name=name) for name, grid in axes.items()]
    return pd.DataFrame(values, index=labels[0], columns=labels[1] if labels[1:] else ["loglik"])


def grid_points(grids: Iterable[Floats]) -> Floats:
    """A row for each point of a grid, the last dimension varying fastest."""
    meshes = np.meshgrid(*grids, indexing="ij")
    return np.stack(meshes, axis=-1).reshape(-1, len(meshes))


def grid_values(
    engine: Engine, grids: Mapping[str, Floats], thetas_at: Callable[[Floats], Floats]
) -> Floats:
    """The log-likelihood over a grid. `thetas_at` gives a theta for each row of points."""
    points, kinds = grid_points(grids.values()), engine.layout.parameters
    # What costs most to change varies slowest.
    order = np.lexsort(points.T[np.argsort([kinds[it].kind.cost for it in grids])])
    thetas, values = thetas_at(points[order]), np.empty(len(points))
    values[order] = found = engine.values(thetas, "Profiling")
    # Refining for the highest point first settles most of the others with it.
    if found.size and engine.refine(thetas[found.argmax()]):
        return grid_values(engine, grids, thetas_at)
    return values.reshape(*map(len, grids.values()))


def refitted_peaks(
    fit: Fit, axes: Mapping[str, Floats], searched: int, refit: Refitter
) -> tuple[Floats, Floats]:
    """The true profile, with a dimension for each entry of `axes`, and the theta at each point.

    About `searched` points, evenly spread, get a global search. Working outwards from the estimate,
    every point also climbs from the maxima of its neighbours, which carries each peak along.
    """
    shape = tuple(map(len, axes.values()))
    values, thetas = np.full(shape, -np.inf), np.tile(fit.theta, (*shape, 1))
    if not values.size:
        return values, thetas
    steps = np.vstack([np.eye(len(shape), dtype=int), -np.eye(len(shape), dtype=int)])
    stride = int(np.ceil((values.size / max(searched, 1)) ** (1 / len(shape))))
    visited: set[Point] = set()

    def nearest(peak: Peak) -> Point:
        slots = fit.layout.slots
        return tuple(
            int(np.abs(it - peak.theta[slots[name]]).argmin()) for name, it in axes.items()
        )

    def neighbours(point: Point) -> list[Point]:
        return [it for it in map(tuple, (point + steps).tolist()) if it in visited]

    def improve(point: Point, starts: list[Peak]) -> bool:
        """Climb from `starts`, or search if there are none."""
        peak = refit([grid[at] for grid, at in zip(axes.values(), point)], starts, not starts)
        if gained := peak.value > values[point] + 1e-3:
            values[point], thetas[point] = peak
        return gained

    def peak_at(point: Point) -> Peak:
        return Peak(values[point], thetas[point])

    centre, rivals = nearest(fit.peaks[0]), fit.contenders[1:]
    points = sorted(np.ndindex(shape), key=lambda it: np.abs(np.subtract(it, centre)).sum())
    with task("Profiling") as report:
        for done, point in enumerate(points):
            report(done / len(points))
            source = max(neighbours(point), key=values.__getitem__, default=point)
            improve(point, [peak_at(source)] if values[source] > -np.inf else [fit.peaks[0]])
            visited.add(point)
            starts = [it for it in rivals if nearest(it) == point]
            gained = bool(starts) and improve(point, starts)
            is_due = not any((at - mid) % stride for at, mid in zip(point, centre))
            if searched and is_due:
                gained |= improve(point, [])
            # A higher peak than the climb found may be higher for the points around it too.
            spreading = [point] if gained else []
            for source in spreading:
                report(done / len(points))
                spreading += [it for it in neighbours(source) if improve(it, [peak_at(source)])]
    return values, thetas
