"""Finding every maximum of a likelihood: what to scan, and what to do with the awkward peaks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from vamlab.compiled import Floats, Ints
from vamlab.engine.climb import height
from vamlab.engine.engine import Engine
from vamlab.engine.likelihood import AFRESH
from vamlab.engine.scan import BLOCKED, COORDINATES, VALUE, scan
from vamlab.engine.segments import LOWEST_LOG_ALPHA
from vamlab.estimation.axes import Axis, Range, axis_for
from vamlab.estimation.constrained import slide_along_wall
from vamlab.model.baselines import BETA, LOG_ALPHA, WEIBULL
from vamlab.model.layout import role
from vamlab.progress import run_kernel

# From the cheapest parameter to change to the dearest.
_COST_ORDER = ("gamma", "p", "beta", "shift", "ratio", "rho")
_CONCAVE = ("gamma", "q", "p0")
_MOST_INNER_GAMMAS = 4
_SCAN_NANOSECONDS = 1e8
_SMALL_TIMELINE = 150
_SAME_HEIGHT = 1e-5
_MOST_SLIDES = 4


class Peak(NamedTuple):
    """A local maximum."""

    value: float
    theta: Floats


class Plan(NamedTuple):
    """The kernel's arguments that depend on the axes alone."""

    axes: tuple[Axis, ...]
    table: Floats
    start: Floats
    inner: int
    nodes: Floats
    counts: Ints
    thinned: bool


def _padded(grids: list[Floats]) -> tuple[Floats, Ints]:
    counts = np.array([len(grid) for grid in grids], dtype=np.int64)
    nodes = np.zeros((len(grids), counts.max(initial=0)))
    for row, grid in zip(nodes, grids):
        row[: len(grid)] = grid
    return nodes, counts


@lru_cache(maxsize=256)
def _plan(axes: tuple[Axis, ...], concave_beta: bool, density: float, most_nodes: int) -> Plan:
    gammas = [axis for axis in axes if role(axis.name) in _CONCAVE]
    beta = [axis for axis in axes if axis.name == "beta" and concave_beta]
    outer = [axis for axis in axes if axis not in gammas + beta]
    outer.sort(key=lambda axis: _COST_ORDER.index(role(axis.name)))
    inner = len(beta) + (len(gammas) if len(gammas) <= _MOST_INNER_GAMMAS else 0)
    while True:
        grids = [
            axis.nodes(density) if density > 0.05 else np.array([axis.start]) for axis in outer
        ]
        if np.prod([float(len(grid)) for grid in grids]) <= most_nodes:
            break
        density *= 0.9
    axes = (*beta, *gammas, *outer)
    table = np.array([axis[:8] for axis in axes], dtype=float).reshape(-1, 8)
    start = np.array([axis.start for axis in axes], dtype=float)
    return Plan(axes, table, start, inner, *_padded(grids), density < 1)


class Search:
    """Maximises over `free`, the other parameters staying as in `theta`.

    `ranges` bounds some of them, in stored form; alpha is fixed by a range of no width.
    """

    def __init__(
        self, engine: Engine, theta: Floats, free: tuple[str, ...], ranges: Mapping[str, Range]
    ) -> None:
        self.engine, self.theta, self.free, self.ranges = engine, theta, free, ranges
        layout = engine.layout
        self.scale_ranges = [0.0] * 4
        self.scale_ranges[: 2 * len(layout.scales)] = [
            end for name in layout.scales for end in ranges.get(name, (-np.inf, np.inf))
        ]
        axes = tuple(
            axis_for(engine, name, ranges.get(name)) for name in free if name not in layout.scales
        )
        concave_beta = not (layout.sums_branches or layout.on_intensity or "alpha" in ranges)
        has_inner = concave_beta or any(role(name) in _CONCAVE for name in free)
        self.node_cost = engine.cost * (8 if has_inner else 1)
        small = len(engine.timeline.time) < _SMALL_TIMELINE
        most_nodes = min(max(int(_SCAN_NANOSECONDS / self.node_cost), 40), 5000)
        self.plan = _plan(axes, concave_beta, 2.0 if small else 1.0, most_nodes)
        self.most_peaks = 16 if small else 6 if self.node_cost < 1e6 else 3
        self.unbounded = self._is_unbounded()

    def _bound_alpha(self) -> None:
        self.engine.problem.scalars[LOWEST_LOG_ALPHA:] = self.scale_ranges

    def _scan(self, start: Floats, nodes: Floats, counts: Ints) -> list[Floats]:
        self._bound_alpha()
        plan, problem, theta = self.plan, self.engine.problem, self.theta.copy()
        found = run_kernel(
            "Fitting",
            lambda control: scan(
                problem,
                plan.table,
                theta,
                start,
                plan.inner,
                nodes,
                counts,
                self.most_peaks,
                control,
            ),
            long=self.node_cost * (len(start) ** 2 * 20 + nodes.size) > 5e7,
        )
        if self.unbounded or not self.engine.layout.on_intensity:
            return list(found)
        stopped = sorted(found[found[:, BLOCKED] != 0], key=lambda row: -row[VALUE])
        return [*found[found[:, BLOCKED] == 0], *map(self._slid, stopped[:_MOST_SLIDES])]

    def _climb_from(self, z: Floats) -> list[Floats]:
        return self._scan(z, *_padded([]))

    def _z(self, row: Floats) -> Floats:
        return row[COORDINATES : COORDINATES + len(self.plan.axes)].copy()

    def _peak(self, row: Floats) -> Peak:
        return Peak(float(row[VALUE]), row[COORDINATES + len(self.plan.axes) :])

    def _scan_line(self, z: Floats, along: Axis) -> list[Floats]:
        first_outer = len(self.plan.axes) - len(self.plan.counts)
        outer = zip(self.plan.axes[first_outer:], z[first_outer:])
        grids = [axis.nodes(1.0) if axis is along else np.array([at]) for axis, at in outer]
        return self._scan(z, *_padded(grids))

    def _scan_lines(self, rows: list[Floats], start: Floats) -> None:
        """Make up for a thinned grid with full scans along each axis through the best peak.

        One more, along beta from the middle of the other ranges, does not depend on that peak.
        """
        outer = self.plan.axes[len(self.plan.axes) - len(self.plan.counts) :]
        rows += self._scan_line(start, next((it for it in outer if it.name == "beta"), outer[0]))
        previous = -np.inf
        while rows and (best := max(rows, key=lambda row: row[VALUE]))[VALUE] > previous + 1e-4:
            previous = best[VALUE]
            for axis in outer:
                rows += self._scan_line(self._z(best), axis)

    def _slid(self, row: Floats) -> Floats:
        """A climb that ARI's wall stopped goes on along it."""
        problem, theta = self.engine.problem, self.theta.copy()
        z = slide_along_wall(problem, self.plan.table, theta, self._z(row))
        return np.concatenate([[height(problem, self.plan.table, theta, z, AFRESH), 1], z, theta])

    def _is_singular(self, theta: Floats) -> bool:
        """Whether theta is on the slope up to an infinite likelihood."""
        snapped = theta.copy()
        for axis in self.plan.axes:
            if role(axis.name) in ("rho", "shift") and axis.coordinate(theta[axis.slot]) < -16:
                snapped[axis.slot] = axis.at_low
        return bool(self.engine.values(snapped[None])[0] == np.inf)

    def _is_unbounded(self) -> bool:
        """Whether allowed parameters put a failure at age 0, where beta < 1 gives infinity."""
        line = self.engine.timeline
        if self.engine.layout.family != WEIBULL or line.duration[line.failed].all():
            return False
        corners = np.array([self.theta, self.theta])
        corners[:, LOG_ALPHA] = 0.0
        for axis in self.plan.axes:
            corners[:, axis.slot] = axis.value(np.array(axis.start))
            if role(axis.name) in ("rho", "shift"):
                corners[:, axis.slot] = axis.at_low, axis.at_high if axis.scale < 0 else axis.at_low
            elif axis.name == "beta":
                corners[:, BETA] = max(axis.at_low, min(0.9, axis.at_high))
        return bool((self.engine.values(corners) == np.inf).any())

    def peaks(self) -> list[Peak]:
        """Return the distinct finite maxima, highest first."""
        plan, start = self.plan, self.plan.start
        if plan.inner + len(plan.counts) < len(start):
            # Too many covariates to maximise at every node: hold them where a first climb ends.
            start = next((self._z(row) for row in self._climb_from(start)), start)
        rows = self._scan(start, plan.nodes, plan.counts)
        if plan.thinned:
            self._scan_lines(rows, start)
        if self.unbounded:
            rows = [row for row in rows if not self._is_singular(self._peak(row).theta)]
        rows = self._widened(rows)
        peaks = [self._peak(row) for row in rows]
        return peaks or (self._peaks_without_infant_failures() if self.unbounded else [])

    def peaks_near(self, starts: Sequence[Peak]) -> list[Peak]:
        """Climb from known peaks only, which is far cheaper than a scan."""
        rows = []
        for start in starts:
            z = [
                np.clip(axis.coordinate(start.theta[axis.slot]), axis.low, axis.high)
                for axis in self.plan.axes
            ]
            rows += self._climb_from(np.array(z, float))
        return [self._peak(row) for row in self._widened(rows)]

    def _widened(self, rows: list[Floats]) -> list[Floats]:
        """Climb again, following more branches, until none that matters is cut off."""
        rows = self._distinct(rows)
        while rows and self.engine.widen(self._peak(rows[0]).theta):
            contenders = [row for row in rows if row[VALUE] > rows[0][VALUE] - 20]
            rows = self._distinct(
                [new for row in contenders for new in self._climb_from(self._z(row))]
            )
        return rows

    def _peaks_without_infant_failures(self) -> list[Peak]:
        """The best point with beta >= 1, for when every slope leads to infinity."""
        high = self.ranges.get("beta", (0, np.inf))[1]
        if "beta" not in self.free or high < 1:
            return []
        at_one = self.theta.copy()
        at_one[BETA] = 1.0
        others = tuple(name for name in self.free if name != "beta")
        peaks = Search(self.engine, at_one, others, self.ranges).peaks()
        if high > 1.001:
            ranges = {**self.ranges, "beta": (1.001, high)}
            peaks += Search(self.engine, self.theta, self.free, ranges).peaks()
        return sorted(peaks, key=lambda peak: -peak.value)[:1]

    def _repeats(self, row: Floats, higher: Floats) -> bool:
        """Whether a climb ended on the same maximum as a higher one."""
        drop = higher[VALUE] - row[VALUE]
        beside = drop < 0.01 and np.allclose(self._z(row), self._z(higher), rtol=0, atol=0.05)
        # Along a wall the ridge is too flat to tell a second maximum from a climb cut short.
        return bool(drop < _SAME_HEIGHT or beside or (row[BLOCKED] and higher[BLOCKED]))

    def _distinct(self, rows: list[Floats]) -> list[Floats]:
        kept: list[Floats] = []
        for row in sorted(rows, key=lambda row: -row[VALUE]):
            if row[VALUE] > -np.inf and not any(self._repeats(row, it) for it in kept):
                kept.append(row)
        return kept
