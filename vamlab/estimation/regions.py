"""The profile likelihood over one or two parameters, as finely as a budget allows.

The other parameters are refitted at a few knots and interpolated between them. The likelihood is
flat in them at their maximum, so evaluating it there is nearly exact, and far cheaper than a refit.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage
from scipy.interpolate import RegularGridInterpolator

from vamlab.compiled import Floats
from vamlab.engine.engine import Engine
from vamlab.estimation.estimates import Constraints, Refitter
from vamlab.estimation.fitting import Fit
from vamlab.estimation.notes import DROP_95
from vamlab.estimation.profiles import grid_points, grid_values, refitted_peaks
from vamlab.estimation.search import Peak
from vamlab.model.parameters import Range
from vamlab.progress import task

CUT_95 = {1: DROP_95, 2: -math.log(0.05)}  # half the 95% point of chi-square, by dimension
COARSE, FINE = 13, 61
_FEWEST_KNOTS, _FEWEST_CHECKS, _SAMPLE = 3, 4, 32
_MOST_KNOTS = 13, 21, 31  # in each attempt
_TOLERANCE = 0.3  # a line this far off holds 93% rather than 95%


@dataclass(frozen=True)
class Landscape:
    """How far the log-likelihood lies under `top`'s at each point of `grids`.

    `knots` gives theta anywhere on them; it is None for a slice through `top`.
    """

    top: Fit
    grids: Mapping[str, Floats]
    drop: Floats
    is_profile: bool
    knots: RegularGridInterpolator | None = None
    confirmed: bool = True  # whether refits found nothing missing from the region

    @property
    def inside(self) -> Floats:
        return self.drop <= CUT_95[self.drop.ndim]

    @property
    def has_region(self) -> bool:
        """Whether it is a profile, and fine enough to place the 95% line."""
        places = np.nonzero(self.inside)
        spans = min(len(np.unique(it)) for it in places)
        is_fine = spans >= 4 and len(places[0]) >= 3 ** len(places)
        return self.is_profile and self.confirmed and is_fine

    def extent(self) -> dict[str, Range]:
        """The box round the region, or round the highest point, to the next line of the grid."""
        places = np.nonzero(self.inside | (self.drop == self.drop.min()))
        return {
            name: (grid[max(at.min() - 1, 0)], grid[min(at.max() + 1, len(grid) - 1)])
            for (name, grid), at in zip(self.grids.items(), places)
        }

    def start(self, position: Sequence[float], engine: Engine) -> Peak:
        """The best theta at a position that the knots offer: interpolated, or a neighbour's."""
        assert self.knots is not None
        sides = [
            grid[(grid.searchsorted(at) - np.arange(2)).clip(0, len(grid) - 1)]
            for grid, at in zip(self.knots.grid, position)
        ]
        points = np.vstack([position, grid_points(sides)])
        thetas = _thetas(self.top, list(self.grids), self.knots, points)
        thetas = self.top.layout.moved(thetas, dict(zip(self.grids, position)))
        values = np.nan_to_num(engine.values(thetas), nan=-np.inf)
        return Peak(values.max(), thetas[values.argmax()])

    def others_at(self, position: Sequence[float]) -> dict[str, float]:
        """The stored values that the refitted parameters take at a position."""
        if self.knots is None:
            return {}
        refit, layout = self.top.refitter(list(self.grids)), self.top.layout
        peak = self.start(position, refit.search.engine)
        theta = (refit(position, [peak]) if _climb_seconds(refit) < 0.2 else peak).theta
        return {name: theta[layout.slots[name]] for name in _carried(self.top, list(self.grids))}


def _carried(fit: Fit, names: Sequence[str]) -> list[str]:
    """The parameters to refit, but for the alphas that any evaluation can maximise."""
    solved = [it for it in fit.layout.scales if it not in fit.constraints.ranges]
    return [it for it in fit.free if it not in (*names, *solved)]


def slice_is_profile(best: Fit, names: Sequence[str], held: Mapping[str, float]) -> bool:
    """Whether nothing but alpha is left to refit, under the constraints of `best` itself."""
    return held == best.constraints.fixed and not _carried(best, names)


def _logged(fit: Fit) -> list[int]:
    """The slots that are interpolated by their logarithm."""
    kinds = fit.layout.parameters.values()
    return [it.slot for it in kinds if it.kind.positive and not it.kind.is_scale]


def _thetas(
    top: Fit, names: Sequence[str], knots: RegularGridInterpolator | None, points: Floats
) -> Floats:
    thetas, layout, carried = np.tile(top.theta, (len(points), 1)), top.layout, _carried(top, names)
    moves = {it: np.nan for it in layout.scales if it in top.free and it not in carried}
    if knots is not None:
        found = knots(points.clip(*np.transpose([it[[0, -1]] for it in knots.grid])))
        found[:, _logged(top)] = np.exp(found[:, _logged(top)])
        moves |= {name: found[:, layout.slots[name]] for name in carried}
    return layout.moved(thetas, moves | dict(zip(names, points.T)))


def evaluated(
    top: Fit,
    grids: Mapping[str, Floats],
    engine: Engine,
    knots: RegularGridInterpolator | None = None,
) -> Floats:
    """The log-likelihood over the grids, with the other parameters as in `top` or on `knots`."""
    values = grid_values(engine, grids, partial(_thetas, top, list(grids), knots))
    return np.nan_to_num(values, nan=-np.inf, neginf=-np.inf)


def spread(whole: Range, zone: Range, marks: Sequence[float], size: int) -> Floats:
    """About `size` points over `whole`, most of them in `zone`, and through the marks."""
    low, high = np.clip(zone, *whole)
    # A shape that runs away leaves all the detail at the low end.
    between = np.geomspace if whole[1] > 100 * whole[0] > 0 and high > 10 * low else np.linspace
    if high - low > (whole[1] - whole[0]) * 0.7:
        points = between(*whole, size)
    else:
        outer = np.linspace(*whole, size // 3 + 1) if size > 6 else np.zeros(0)
        outer = outer[(outer < low) | (outer > high)]
        points = np.append(outer, between(low, high, size - len(outer)))
    # Each mark takes the place of the nearest point, unless that is an end.
    for mark in np.clip(marks, *whole)[::-1]:
        if points[nearest := np.abs(points - mark).argmin()] in (points.min(), points.max()):
            points = np.append(points, mark)
        else:
            points[nearest] = mark
    return np.unique(points)


def _climb_seconds(refit: Refitter) -> float:
    """Roughly: a few Newton steps, each with a Hessian by differences."""
    count = len(refit.search.grid.axes)
    return 3e-4 + 3e-9 * refit.search.engine.step_cost * (2 + 2 * count + count**2)


def _settled(found: Landscape, refit: Refitter, climbs: int) -> Landscape:
    """Refit round the outside of the region, and follow it wherever it turns out to go on.

    With too few `climbs` for the whole rim, a sample has to find nothing missing.
    """
    found = replace(found, drop=found.drop.copy())
    drop, grids, cut = found.drop, list(found.grids.values()), CUT_95[len(found.grids)]
    done, missed = np.zeros(drop.shape, bool), False
    while len(rim := np.argwhere(ndimage.binary_dilation(found.inside) & ~found.inside & ~done)):
        offsets = (rim - rim.mean(axis=0)) / (np.ptp(rim, axis=0) + 1)
        around = rim[np.argsort(np.arctan2(offsets[:, 0], offsets[:, -1]))]
        count = len(rim) if len(rim) <= climbs else min(climbs, _SAMPLE)
        if count < min(len(rim), _FEWEST_CHECKS):
            return replace(found, confirmed=not missed)
        climbs, missed = climbs - count, False
        with task("Profiling") as report:
            for index, sector in enumerate(np.array_split(around, count)):
                report(index / count)
                at = min(map(tuple, sector), key=drop.__getitem__)
                position = [grid[it] for grid, it in zip(grids, at)]
                reached = refit(position, [found.start(position, refit.search.engine)], False)
                drop[at], done[at] = min(drop[at], found.top.loglik - reached.value), True
                missed |= drop[at] < cut - _TOLERANCE
        if count < len(rim):
            return replace(found, confirmed=not missed)
    return found


def true_profile(
    best: Fit,
    held: Mapping[str, float],
    ranges: Mapping[str, Range],
    zones: Mapping[str, Range],
    seconds: float,
) -> Landscape | None:
    """The profile over `ranges`, finest in `zones`, with all refitted that is not `held`.

    It takes about `seconds`, judged from the size of the problem so that the result is repeatable,
    and is None if that is too little.
    """
    top, engine, names, found = best, best.engine(), list(ranges), None
    if held != best.constraints.fixed:
        top = Fit.maximise(
            engine, best.events, Constraints({}, best.constraints.ranges).fixing(held)
        )
    refit, root = top.refitter(names, engine), 1 / len(names)
    marks = {it: [peak.theta[top.layout.slots[it]] for peak in top.contenders[:2]] for it in names}

    def laid_out(size: int) -> dict[str, Floats]:
        return {it: spread(ranges[it], zones[it], marks[it], size) for it in names}

    knotted = 0
    for most in _MOST_KNOTS:
        climb, knots = _climb_seconds(refit) * bool(_carried(top, names)), None
        each = 1e-9 * engine.cost + 2e-6
        if 1.5 * climb * _FEWEST_KNOTS ** len(names) + each * COARSE ** len(names) > seconds:
            break
        size = int(
            np.clip((0.25 * seconds / each) ** root, COARSE, FINE if names[1:] else 4 * FINE)
        )
        grids, checks = laid_out(size), 0
        if climb:
            count = int(np.clip((0.35 * seconds / climb) ** root, _FEWEST_KNOTS, most))
            if found and not found.confirmed and count <= knotted:
                break  # what is left of the budget would only make it rougher
            knotted = count
            checks = max(int(0.3 * seconds / (climb + 5 * each + 5e-4)), _FEWEST_CHECKS)
            scan = climb * (4 + math.prod(map(len, refit.search.grid.nodes)) / 2)
            searched = min(int(0.1 * seconds / scan), 2 * most)
            coarse = laid_out(count)
            heights, thetas = refitted_peaks(top, coarse, searched, refit)
            thetas[..., _logged(top)] = np.log(thetas[..., _logged(top)])
            knots = RegularGridInterpolator(tuple(coarse.values()), thetas)
            seconds -= climb * (heights.size + min(checks, 4 * size)) + scan * searched
        drop = top.loglik - evaluated(top, grids, engine, knots)
        seconds -= each * drop.size
        if climb:
            # Where the others jump between peaks, or meet ARI's limit, the heights are safer.
            distances = np.sqrt((top.loglik - heights).clip(0, 1e12))
            between = RegularGridInterpolator(tuple(coarse.values()), distances, bounds_error=False)
            safer = between(grid_points(grids.values())).reshape(drop.shape) ** 2
            drop = np.fmin(drop, np.where(safer < 1e6, safer, np.inf))
        found = Landscape(top, grids, drop, True, knots)
        if climb and found.has_region:
            found = _settled(found, refit, checks)
        if found.has_region:
            break
        zones = found.extent()
    return found
