"""The contours of the log-likelihood."""

from __future__ import annotations

from collections.abc import Sequence

import contourpy
import numpy as np

from vamlab.compiled import Floats
from vamlab.engine.engine import Engine
from vamlab.errors import ModelError
from vamlab.estimation.fitting import Fit, require_fit
from vamlab.estimation.intervals import wald_intervals
from vamlab.estimation.notes import DROP_95
from vamlab.estimation.profiles import grid_values
from vamlab.model.parameters import ANY, Estimates
from vamlab.plots.spec import BLACK, BLUE, ORANGE, RED, Plot

FINE = 61
_REGION_95 = -np.log(0.05)  # half the 95% point of chi-square with two degrees of freedom
_SHADES = {
    200: "#F1F6FB",
    50: "#E0ECF7",
    15: "#C9DDF0",
    6: "#A8CBE6",
    _REGION_95: "#74ADD8",
    1: "#3E8AC4",
}


class Viewport:
    """For each parameter but alpha: a range worth looking at, and where in it the peak lies."""

    def __init__(self, fit: Fit) -> None:
        self.best = best = require_fit(fit).best
        found = wald_intervals(best, 0.95) if best.free else {}
        self.peak = {name: (it.lower, it.upper) for name, it in found.items()}
        maxima, values = best.maxima, fit.params
        self.maxima = maxima[maxima.loglik >= best.loglik - 20]
        near, engine, self.ranges = maxima[maxima.loglik >= best.loglik - 4], best.engine(), {}
        self.labels = {name: it.label for name, it in best.layout.parameters.items()}
        for name in (name for name in values.index if name not in best.layout.scales):
            axis, seen = best.axis(name, engine), [*near[name], values[name]]
            bounds = best.constraints.ranges.get(name, ANY)
            estimates = Estimates(
                min(seen), max(seen), self.peak.get(name), bounds, abs(axis.scale)
            )
            self.ranges[name] = tuple(map(float, axis.kind.slider(estimates)))

    def grid(self, name: str, size: int) -> Floats:
        """Points over the range, closer together round a narrow peak and through each maximum."""
        low, high = self.ranges[name]
        parts = [np.linspace(low, high, size), self.maxima[name].to_numpy()[:2]]
        left, right = self.peak.get(name, (low, high))
        if right - left < (high - low) / 6:
            parts.append((left + right) / 2 + (right - left) * np.linspace(-1.5, 1.5, size // 3))
        return np.unique(np.concatenate(parts).clip(low, high))

    def default_axes(self) -> list[str]:
        names = list(self.ranges)
        effects = [name for name in names if self.best.layout.parameters[name].action >= 0]
        return list(dict.fromkeys([self.best.layout.baseline.shape, *effects, *names]))[:2]


def _joined(paths: Sequence[Floats]) -> dict[str, Floats]:
    gap = np.full((1, 2), np.nan)
    points = np.vstack([gap[:0], *(part for path in paths for part in (path, gap))])[:-1]
    return {"x": points[:, 0], "y": points[:, 1]}


class Surface:
    """The log-likelihood over one or two parameters, the others staying as at `point`."""

    def __init__(
        self, view: Viewport, point: Fit, names: Sequence[str], size: int, engine: Engine
    ) -> None:
        self.view, self.names, self.size = view, names, size
        self.grids = [view.grid(name, size if names[1:] else 4 * size) for name in names]
        values = grid_values(engine, point.theta, dict(zip(names, self.grids)))
        self.drop = view.best.loglik - values
        self._outline = self._contours() if names[1:] else self._curve()

    def _curve(self) -> Plot:
        top, label = self.view.best.loglik, self.view.labels[self.names[0]]
        plot = Plot(
            "How well each value fits", label, "Log-likelihood", y_limits=(top - 12, top + 1)
        )
        plot.add(
            "profile", "line", x=self.grids[0], y=top - self.drop.clip(-50, 50), color=BLUE, width=3
        )
        plot.add(
            "region", "hspan", "95% cut-off", y=[top - DROP_95], color=BLACK, line_dash="dashed"
        )
        return plot

    def _contours(self) -> Plot:
        across, up = (self.view.labels[name] for name in self.names)
        plot = Plot("Log-likelihood: darker fits better", across, up)
        # The square root of the drop is nearly linear, so a coarse grid gives true contours.
        drops = np.where(np.isfinite(self.drop), self.drop, np.inf)
        # With much data the peak is a dot, so the outer shades widen to cover half the grid.
        middle = np.median(drops)
        stretch = max(middle / max(_SHADES), 1) if middle < np.inf else 1
        distance = np.sqrt(drops.clip(0, 1e4 * stretch)).T
        tracer = contourpy.contour_generator(
            self.grids[0],
            self.grids[1],
            distance,
            quad_as_tri=True,
            fill_type="ChunkCombinedOffset",
        )
        for index, (drop, colour) in enumerate(_SHADES.items()):
            level = drop * stretch if drop > _REGION_95 else drop
            (points,), (offsets,) = tracer.filled(-1, np.sqrt(level))  # type: ignore[misc]
            rings = [] if points is None else np.split(points, offsets[1:-1])  # type: ignore[index]
            plot.add(
                f"shade_{index}",
                "patch",
                **_joined(rings),
                color=colour,
                line_color=None,
                level="image",
            )
        outline = _joined(tracer.lines(np.sqrt(_REGION_95)))  # type: ignore[arg-type]
        plot.add("region", "line", "95% region", **outline, color=BLACK, width=2)
        return plot

    def plot(self, point: Fit) -> Plot:
        """The surface with every local maximum and the current point."""
        plot = Plot(**{**vars(self._outline), "layers": dict(self._outline.layers)})
        maxima, here = self.view.maxima, {**point.params, "loglik": point.loglik}
        x, y = [*self.names, "loglik"][:2]
        for axis, name in zip(("x_limits", "y_limits"), self.names):
            low, high = self.view.ranges[name]
            setattr(plot, axis, (low - (high - low) / 40, high + (high - low) / 25))
        tips = [
            f"Maximum {rank}: log-likelihood {it:.2f}" for rank, it in enumerate(maxima.loglik, 1)
        ]
        marks = {"marker": "star", "size": 15, "color": ORANGE, "line_color": BLACK}
        plot.add("maxima", "scatter", "Local maxima", x=maxima[x], y=maxima[y], tip=tips, **marks)
        ring = {"size": 19, "fill_color": None, "line_color": RED, "line_width": 3}
        plot.add("point", "scatter", "Current values", x=[here[x]], y=[here[y]], **ring)
        return plot


def likelihood(fit: Fit, x: str | None = None, y: str | None = None) -> Plot:
    """Plot the log-likelihood over two parameters, with its local maxima and 95% region.

    alpha is maximised, and any other parameter stays at the fit's value.
    """
    view = Viewport(fit)
    asked = [name for name in (x, y) if name]
    for name in asked:
        if name not in view.ranges:
            raise ModelError(f"Cannot plot along {name!r}. Choose from: {', '.join(view.ranges)}.")
    names = list(dict.fromkeys([*asked, *view.default_axes()]))[:2]
    return Surface(view, fit, names, FINE, fit.engine()).plot(fit)
