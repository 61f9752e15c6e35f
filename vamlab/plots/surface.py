"""The contours of the log-likelihood."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import contourpy
import numpy as np

from vamlab.compiled import Floats
from vamlab.engine.engine import Engine
from vamlab.errors import ModelError
from vamlab.estimation.fitting import Fit, require_fit
from vamlab.estimation.intervals import wald_intervals
from vamlab.estimation.regions import (
    CUT_95,
    FINE,
    Landscape,
    evaluated,
    slice_is_profile,
    spread,
    true_profile,
)
from vamlab.model.parameters import ANY, Range, SliderFacts
from vamlab.plots.spec import BLACK, ORANGE, RED, Plot

PATIENT_SECONDS = 60
_REGION_95 = CUT_95[2]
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
        near, engine, self.ranges = maxima[maxima.loglik >= best.loglik - 4], best.engine(), {}
        self._near = near
        self.labels = {name: it.label for name, it in best.layout.parameters.items()}
        for name in (name for name in values.index if name not in best.layout.scales):
            axis = best.axis(name, engine)
            top, *rivals = near[name]
            seen = [top, values[name], *(it for it in rivals if it <= top or it not in axis.limits)]
            if axis.kind.positive and axis.kind.unit == "time":
                # A life that ran away would leave the slider no step within the log's ages.
                usual = [axis.scale / 100, 5 * axis.scale]
                seen = [it for it in seen if 1e-6 < it / axis.scale < 100] or usual
            bounds, unit = best.constraints.ranges.get(name, ANY), abs(axis.scale)
            estimates = SliderFacts(min(seen), max(seen), self.peak.get(name), bounds, unit)
            low, high = axis.kind.slider(estimates)
            if axis.kind.positive and axis.kind.closed[0]:  # the model itself ends there
                low = max(low, min(*seen, axis.at_low))
            self.ranges[name] = float(low), float(high)

    def zone(self, name: str) -> Range:
        """Where the 95% region is expected."""
        if name not in self.peak:
            return self.ranges[name]
        (left, right), near = self.peak[name], self._near[name]
        margin = (right - left) / 4
        return min(left, near.min()) - margin, max(right, near.max()) + margin

    def sliced(
        self, point: Fit, names: Sequence[str], held: Mapping[str, float], size: int, engine: Engine
    ) -> Surface:
        """The surface with the other parameters as at `point`, which takes no refitting."""
        size *= 1 if names[1:] else 4
        grids = {
            it: spread(self.ranges[it], self.zone(it), self._near[it].tolist()[:2], size)
            for it in names
        }
        drop = self.best.loglik - evaluated(point, grids, engine)
        return Surface(
            self, Landscape(self.best, grids, drop, slice_is_profile(self.best, names, held))
        )

    def profiled(
        self, point: Fit, names: Sequence[str], held: Mapping[str, float], seconds: float
    ) -> Surface:
        """The surface with all refitted that is not held; a slice if `seconds` are too few."""
        ranges, zones = {it: self.ranges[it] for it in names}, {it: self.zone(it) for it in names}
        if found := true_profile(self.best, held, ranges, zones, seconds):
            return Surface(self, found)
        engine = point.engine()
        size = int(np.clip((0.5e9 * seconds / engine.cost) ** 0.5, 7, FINE))
        return self.sliced(point, names, held, size, engine)

    def default_axes(self) -> list[str]:
        names = list(self.ranges)
        effects = [name for name in names if self.best.layout.parameters[name].action >= 0]
        return list(dict.fromkeys([self.best.layout.baseline.shape, *effects, *names]))[:2]


def _joined(paths: Sequence[Floats]) -> dict[str, Floats]:
    gap = np.full((1, 2), np.nan)
    points = np.vstack([gap[:0], *(part for path in paths for part in (path, gap))])[:-1]
    return {"x": points[:, 0], "y": points[:, 1]}


class Surface:
    """The picture of a landscape. Only a profile that is fine enough gets a 95% line."""

    def __init__(self, view: Viewport, landscape: Landscape) -> None:
        self.view, self.landscape, self.drop = view, landscape, landscape.drop
        self.names, self.grids = list(landscape.grids), list(landscape.grids.values())
        self.has_region, maxima = landscape.has_region, landscape.top.maxima
        self._maxima = maxima[maxima.loglik >= landscape.top.loglik - 20]
        rough = "Rough profile" if landscape.is_profile else "Quick slice, others not refitted"
        self._title = "Profile log-likelihood" if self.has_region else rough
        self._outline = self._contours() if self.names[1:] else self._curve()

    def outdated(self) -> Surface:
        """The same shades without the 95% line, to stand in while new ones are computed."""
        return Surface(self.view, replace(self.landscape, confirmed=False, knots=None))

    def _curve(self) -> Plot:
        top, label = self.landscape.top.loglik, self.view.labels[self.names[0]]
        plot = Plot(self._title, label, "Log-likelihood", y_limits=(top - 12, top + 1))
        plot.line("profile", None, self.grids[0], top - self.drop.clip(-50, 50))
        if self.has_region:
            plot.level("region", "95% cut-off", y=[top - CUT_95[1]])
        return plot

    def _contours(self) -> Plot:
        across, up = (self.view.labels[name] for name in self.names)
        plot = Plot(f"{self._title}: bluer fits better", across, up)
        # The square root of the drop is nearly linear, so a coarse grid gives true contours.
        drops = np.where(np.isfinite(self.drop), self.drop, np.inf)
        # With much data the peak is a dot, so the outer shades widen to cover half the grid.
        middle = np.median(drops)
        stretch = max(middle / max(_SHADES), 1) if middle < np.inf else 1
        distance = np.sqrt(drops.clip(0, 1e4 * stretch)).T
        (x, y), rings_as = self.grids, "ChunkCombinedOffset"
        tracer = contourpy.contour_generator(x, y, distance, quad_as_tri=True, fill_type=rings_as)
        for index, (drop, colour) in enumerate(_SHADES.items()):
            level = drop * stretch if drop > _REGION_95 else drop
            (points,), (offsets,) = tracer.filled(-1, np.sqrt(level))  # type: ignore[misc]
            rings = [] if points is None else np.split(points, offsets[1:-1])  # type: ignore[index]
            fill = {"color": colour, "line_color": None, "level": "image"}
            plot.add(f"shade_{index}", "patch", **_joined(rings), **fill)
        if self.has_region:
            outline = _joined(tracer.lines(np.sqrt(_REGION_95)))  # type: ignore[arg-type]
            plot.add("region", "line", "95% region", **outline, color=BLACK, width=2)
        return plot

    def plot(self, point: Fit) -> Plot:
        """The surface with every local maximum and the current point."""
        plot = replace(self._outline, layers=dict(self._outline.layers))
        maxima, here = self._maxima, {**point.params, "loglik": point.loglik}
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
    """Plot the profile log-likelihood over two parameters, with its local maxima and 95% region.

    Every other parameter that the fit estimated is refitted. If a minute or so of work cannot
    place the region, it is left out and the title says what is shown.
    """
    view = Viewport(fit)
    asked = [name for name in (x, y) if name]
    for name in asked:
        if name not in view.ranges:
            raise ModelError(
                f"Cannot plot along {name!r}. Choose from: {', '.join(view.ranges)}.",
                "unknown_axis",
            )
    names = list(dict.fromkeys([*asked, *view.default_axes()]))[:2]
    held = {it: fit.value_of(it) for it in fit.constraints.fixed if it not in names}
    return view.profiled(fit, names, held, PATIENT_SECONDS).plot(fit)
