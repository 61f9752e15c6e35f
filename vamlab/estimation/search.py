"""Finding every maximum of a likelihood: what to scan, and what to do with the awkward peaks."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from vamlab.compiled import Floats, Records
from vamlab.engine.climb import AFRESH, height
from vamlab.engine.engine import Engine
from vamlab.engine.scan import Climbs, scan
from vamlab.estimation.axes import Axis, axis_for, axis_table, offset_axis
from vamlab.estimation.constrained import climb_along_limit, pulled_inside
from vamlab.model.parameters import ANY, FRAILTY, RHO, Range
from vamlab.progress import run_kernel

_MOST_INNER = 5
_SCAN_NANOSECONDS = 1e8
_SMALL_TIMELINE = 150
_MANY_FAILURES = 400
_SAME_HEIGHT = 1e-5
_MOST_BLOCKED = 4
_LATTICE_NOISE = 1e-6
_ROUGH_QUADRATURE = 5e-3  # an error this small barely moves a maximum
EXACTLY = 1e-10


class Peak(NamedTuple):
    """A local maximum."""

    value: float
    theta: Floats


class _Climb(NamedTuple):
    value: float
    blocked: bool  # by ARI's limit
    z: Floats
    theta: Floats


class Grid(NamedTuple):
    """The axes in the kernel's order: the `inner` ones, any that a scan holds, then `outer`."""

    axes: tuple[Axis, ...]
    table: Records
    start: Floats
    inner: int
    outer: tuple[Axis, ...]
    nodes: list[Floats]
    thinned: bool


@lru_cache(maxsize=256)
def _grid(
    axes: tuple[Axis, ...], is_plain: bool, lowers: bool, density: float, budget: int
) -> Grid:
    """`budget` is the number of evaluations that the scan can afford."""

    def cost(axis: Axis) -> int:  # ARI's rho changes no age
        return 0 if axis.kind.is_scale else 1 if lowers and axis.kind is RHO else axis.kind.cost

    axes = tuple(sorted(axes, key=cost))
    outer = tuple(it for it in axes if it.grid and not (is_plain and it.kind.concave))
    inner = [it for it in axes if it not in outer]
    held = [it for it in inner if it.kind.unit == "covariate" and len(inner) > _MOST_INNER]
    held += [it for it in inner if it.kind is FRAILTY and not is_plain]
    inner = [it for it in inner if it not in held]
    most = min(max(budget // (1 + 4 * len(inner) + 2 * len(inner) ** 2), 40), 5000)
    wanted = density
    while True:
        nodes = [it.nodes(density) if density > 0.05 else np.array([it.start]) for it in outer]
        if math.prod(map(len, nodes)) <= most:
            break
        density *= 0.9
    axes = (*inner, *held, *outer)
    start = np.array([axis.start for axis in axes], dtype=float)
    return Grid(axes, axis_table(axes), start, len(inner), outer, nodes, density < min(wanted, 1))


class Search:
    """Maximises over `free`, the other parameters staying as in `theta`.

    `ranges` bounds some of them, in stored form.
    """

    def __init__(
        self, engine: Engine, theta: Floats, free: Sequence[str], ranges: Mapping[str, Range]
    ) -> None:
        self.engine, self.theta, self.free, self.ranges = engine, theta, free, ranges
        layout, rows = engine.layout, len(engine.timeline.time)
        axes = [axis_for(engine, it, ranges.get(it)) for it in free if it not in layout.scales]
        if not engine.solves_alpha:
            axes += [offset_axis(engine, it) for it in free if it in layout.scales]
        follows = "alpha" in free and "alpha" not in ranges
        is_plain = follows and not (layout.sums_branches or layout.on_intensity)
        affordable = _SCAN_NANOSECONDS * (10 if engine.is_late else 1) / engine.step_cost
        budget = 2 ** int(math.log2(max(affordable, 1)) + 0.5)
        # Maxima crowd in small logs. Where a grid is dear, many failures let it be coarse.
        is_dear = layout.on_intensity or engine.is_late or len(layout.baseline.parameters) > 3
        is_coarse = is_dear and engine.problem.scales["count"][0] > _MANY_FAILURES
        is_small = rows < _SMALL_TIMELINE and not engine.is_late
        density = 2.0 if is_small else 0.5 if is_coarse else 1.0
        self.grid = _grid(tuple(axes), is_plain, layout.on_intensity, density, budget)
        is_cheap = engine.cost < 3e5 or rows < _SMALL_TIMELINE
        self.most_peaks = 16 if is_small else 6 if is_cheap else 3

    def bound_scales(self) -> None:
        """Tell the engine the range of each alpha."""
        scales, slots = self.engine.problem.scales, self.engine.layout.slots
        scales["low"] = scales["high"] = self.theta[: len(scales)]
        for name in self.engine.layout.scales:
            if name in self.free:
                scales["low"][slots[name]], scales["high"][slots[name]] = self.ranges.get(name, ANY)

    def _scan(
        self,
        start: Floats,
        nodes: Sequence[Floats],
        tolerance: float = EXACTLY,
        known: float = -math.inf,
    ) -> list[_Climb]:
        self.bound_scales()
        tolerance = max(tolerance, _LATTICE_NOISE * self.engine.is_late)
        grid, problem, theta = self.grid, self.engine.problem, self.theta.copy()
        counts = np.array([len(it) for it in nodes], dtype=np.int64)
        padded, most = np.zeros((len(nodes), counts.max(initial=0))), self.most_peaks
        for row, values in zip(padded, nodes):
            row[: len(values)] = values
        points, thetas = np.empty((most, len(start))), np.empty((most, len(theta)))
        found = Climbs(np.empty(most), np.empty(most, bool), points, thetas)
        given = problem, grid.table, theta, start, grid.inner, padded, counts, tolerance, known
        long = self.engine.step_cost * (len(start) ** 2 * 20 + 8 * counts.prod()) > 5e7
        count = run_kernel("Fitting", partial(scan, *given, found), long=long)
        climbs = [_Climb(*row) for row in zip(*(it[:count] for it in found))]
        if not self.engine.has_limit:
            return climbs
        blocked = sorted((it for it in climbs if it.blocked), key=lambda it: -it.value)
        climbs = [it for it in climbs if not it.blocked]
        for it in blocked[:_MOST_BLOCKED]:
            value, z, reached = climb_along_limit(problem, grid.table, theta.copy(), it.z)
            climbs.append(_Climb(value, True, z, reached))
        return climbs

    def _scan_line(self, z: Floats, along: Axis, climbs: list[_Climb]) -> list[_Climb]:
        """The line has a node at z itself, so that a peak there need not be climbed again."""
        outer = zip(self.grid.outer, z[len(z) - len(self.grid.outer) :])
        nodes = [np.union1d(it.nodes(1.0) if it is along else [], at) for it, at in outer]
        return self._scan(z, nodes, known=max((it.value for it in climbs), default=-math.inf))

    def _scan_lines(self, climbs: list[_Climb], start: Floats) -> None:
        """Make up for a thinned grid with full scans along each axis through the best peak.

        One more, along the baseline's shape from the middle of the rest, does not depend on it.
        """
        shape = min(self.grid.outer, key=lambda it: it.name != "beta")
        climbs += self._scan_line(start, shape, climbs)
        previous = -np.inf
        while climbs and (best := max(climbs, key=lambda it: it.value)).value > previous + 1e-4:
            previous = best.value
            for axis in self.grid.outer:
                climbs += self._scan_line(best.z, axis, climbs)

    def _risk_by_risk(self, tolerance: float) -> list[_Climb]:
        """With separate effects the risks share only covariates, so each gets a grid of its own."""
        axes, climbs = self.grid.axes, _distinct(self._scan(self.grid.start, []))
        for of_pm in (False, True) if climbs else ():
            free = [name for name in self.free if _is_of_pm_risk(name) == of_pm]
            peaks = Search(self.engine, climbs[0].theta, free, self.ranges).peaks(tolerance)
            starts = (np.array([it.place(peak.theta) for it in axes]) for peak in peaks)
            climbs = _distinct([*climbs, *(it for z in starts for it in self._scan(z, []))])
        return climbs

    def peaks(self, tolerance: float = EXACTLY) -> list[Peak]:
        """Return the distinct finite maxima, highest first."""
        grid, start = self.grid, self.grid.start
        self.engine.roughen()
        is_separate = self.engine.layout.model.separate_effects
        has_both = is_separate and len({*map(_is_of_pm_risk, self.free)}) > 1
        if has_both and (climbs := self._risk_by_risk(tolerance)):
            return self._refined(climbs, tolerance)
        if grid.inner + len(grid.outer) < len(start):
            # Too many parameters to maximise at every node: hold some where a first climb ends.
            start = next((it.z for it in self._scan(start, [])), start)
        climbs = self._scan(start, grid.nodes)
        if grid.thinned:
            self._scan_lines(climbs, start)
        return self._refined(climbs, tolerance)

    def peaks_near(self, starts: Sequence[Peak], tolerance: float = EXACTLY) -> list[Peak]:
        """Climb from known peaks only, which is far cheaper than a scan."""
        self.engine.roughen()
        places = (np.array([it.place(start.theta) for it in self.grid.axes]) for start in starts)
        if self.engine.has_limit:
            places = (self._possible(z) for z in places)
        climbs = [it for z in places for it in self._scan(z, [], tolerance)]
        return self._refined(climbs, tolerance)

    def _possible(self, z: Floats) -> Floats:
        """A start that lay on ARI's limit is beyond it once a held parameter moves.

        Any history is possible if maintenance takes nothing off, or if the hazard is constant.
        """
        layout = self.engine.layout
        harmless = {**dict.fromkeys(layout.of_kind(RHO), 0.0), **layout.baseline.constant_at}
        safe = z.copy()
        for index, it in enumerate(self.grid.axes):
            if it.name in harmless:
                safe[index] = np.clip(it.coordinate(harmless[it.name]), it.low, it.high)
        self.bound_scales()
        given = self.engine.problem, self.grid.table, self.theta.copy()
        return pulled_inside(*given, z, safe)

    def _refined(self, climbs: list[_Climb], tolerance: float) -> list[Peak]:
        """Climb again for as long as the engine finds its approximations too coarse."""
        if not (climbs := _distinct(climbs)):
            self.engine.sharpen()
        while climbs and self.engine.refine(climbs[0].theta, _ROUGH_QUADRATURE):
            floor = climbs[0].value - (6 if self.engine.is_late else 20)
            contenders = [it for it in climbs if it.value > floor]
            climbs = _distinct([new for it in contenders for new in self._again(it, tolerance)])
        return [Peak(float(it.value), it.theta) for it in climbs]

    def _again(self, rough: _Climb, tolerance: float) -> list[_Climb]:
        """A finer lattice barely moves a maximum, unless it adds up over many failures."""
        if tolerance > _LATTICE_NOISE:
            self.bound_scales()
            value = height(self.engine.problem, self.grid.table, rough.theta, rough.z, AFRESH)
            is_small = len(self.engine.timeline.time) < _SMALL_TIMELINE
            if abs(value - rough.value) < (1 if is_small else 0.1):
                return [rough._replace(value=value)]
        return self._scan(rough.z, [], tolerance)


def _is_of_pm_risk(name: str) -> bool:
    return name in ("alpha_pm", "beta_pm") or name.endswith("_on_pm")


def _repeats(climb: _Climb, higher: _Climb) -> bool:
    """Whether a climb ended on the same maximum as a higher one."""
    drop = higher.value - climb.value
    beside = drop < 0.01 and np.allclose(climb.z, higher.z, rtol=0, atol=0.05)
    # Along ARI's limit the ground is too flat to tell a second maximum from a climb cut short.
    return bool(drop < _SAME_HEIGHT or beside or (climb.blocked and higher.blocked))


def _distinct(climbs: list[_Climb]) -> list[_Climb]:
    kept: list[_Climb] = []
    for climb in sorted(climbs, key=lambda it: -it.value):
        if climb.value > -np.inf and not any(_repeats(climb, it) for it in kept):
            kept.append(climb)
    return kept
