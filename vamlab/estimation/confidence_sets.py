"""Where the profile likelihood of one parameter stays above a cut-off.

A local climb can only underestimate the profile, so it is enough to show that a value is inside.
Only the places where the set seems to end need a global search.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from vamlab.estimation.axes import Axis
from vamlab.estimation.fitting import Fit
from vamlab.estimation.search import Peak

_TOLERANCE = 1e-5
_NOISE = 1e-3
_MOST_ROUNDS = 12


class ConfidenceSet:
    """Follows the profile likelihood along an axis. Positions are in the axis's coordinate."""

    def __init__(self, fit: Fit, axis: Axis, critical: float) -> None:
        self._fit, self._axis, self._critical = fit, axis, critical
        self._best_at, self._top = fit.refitter([axis.name]), fit.peaks[0].value
        self._seeds = fit.contenders
        self._margins: dict[float, float] = {}
        self._inside: dict[float, Peak] = {}

    def _margin_of(self, peak: Peak) -> float:
        """Positive inside the set; the square root makes it nearly linear."""
        return self._critical - math.sqrt(2 * min(max(self._top - peak.value, 0), 1e4))

    def _refit(self, z: float, starts: list[Peak]) -> Peak:
        peak = self._best_at([float(self._axis.value(np.array(z)))], starts)
        self._margins[z] = self._margin_of(peak)
        if self._margins[z] > 0:
            self._inside[z] = peak
        return peak

    def _margin(self, z: float) -> float:
        if z not in self._margins:
            starts = self._seeds
            if self._inside:
                nearest = self._inside[min(self._inside, key=lambda at: abs(at - z))]
                starts = [nearest, *starts] if starts[1:] else [nearest]
            self._refit(z, starts)
        return self._margins[z]

    def _is_inside_after_all(self, z: float) -> bool:
        """Check a point just beyond an end, where a climb may have come down on a lower peak."""
        if self._margin(z) <= _NOISE and not self._fit.is_smooth:
            peak = self._refit(z, [])
            if self._margins[z] > _NOISE:
                self._seeds = [*self._seeds, peak]
        return self._margins[z] > _NOISE

    def _crossing(self, inside: float, outside: float) -> float:
        from scipy.optimize import brentq  # slow to import

        if self._margin(inside) <= 0:
            return inside
        return float(brentq(self._margin, inside, outside, xtol=_TOLERANCE))

    def _outer_end(self, z: float, limit: float) -> float:
        step = math.copysign(min(1.5 / math.sqrt(self._fit.events.n_failures), 0.3), limit - z)
        while z != limit:
            further = float(np.clip(z + step, self._axis.low, self._axis.high))
            if self._margin(further) < 0:
                return self._crossing(z, further)
            z, step = further, 2 * step
        return limit

    def _gap(self, left: float, right: float) -> list[float]:
        """The ends of the stretch between two maxima that is outside the set, if there is one."""
        from scipy.optimize import minimize_scalar  # slow to import

        probes = np.linspace(left, right, 11).tolist()
        lowest = min(range(1, 10), key=lambda index: self._margin(probes[index]))
        span = probes[lowest - 1], probes[lowest + 1]
        refined = minimize_scalar(self._margin, bounds=span, options={"maxiter": 8}).x
        valley = min(probes[lowest], refined, key=self._margin)
        if self._margin(valley) >= 0:
            return []
        return [self._crossing(left, valley), self._crossing(right, valley)]

    def ends(self) -> list[float]:
        """The ends of the set's pieces, in order."""
        axis = self._axis
        # Every piece contains a local maximum.
        tops = [peak.theta[axis.slot] for peak in self._fit.peaks if self._margin_of(peak) > 0]
        places = np.unique(np.clip(axis.coordinate(tops), axis.low, axis.high)).tolist()
        for _ in range(_MOST_ROUNDS):
            ends = [self._outer_end(places[0], axis.low)]
            for left, right in itertools.pairwise(places):
                ends += self._gap(left, right)
            ends.append(self._outer_end(places[-1], axis.high))
            beyond = np.array(ends) + 3 * _TOLERANCE * np.resize([-1, 1], len(ends))
            doubtful = [z for z in beyond.tolist() if axis.low < z < axis.high]
            if not sum(map(self._is_inside_after_all, doubtful)):
                break
            self._margins = {z: it for z, it in self._margins.items() if it > _NOISE}
        return ends
