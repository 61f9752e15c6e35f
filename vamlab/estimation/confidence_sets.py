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
_AT_THE_END = 2e-5  # a margin that counts as 0
_NOISE = 1e-3
_QUICK_ROUNDS = 3  # after these, every point that seems to be outside is checked
_MOST_ROUNDS = 12


class ConfidenceSet:
    """Follows the profile likelihood along an axis. Positions are in the axis's coordinate."""

    def __init__(self, fit: Fit, axis: Axis, critical: float) -> None:
        self._fit, self._axis, self._critical = fit, axis, critical
        self._best_at, self._top = fit.refitter([axis.name]), fit.peaks[0].value
        self._margins: dict[float, float] = {}
        self._inside: dict[float, Peak] = {}
        self._checked: set[float] = set()
        self._checks_all = False
        # A late record's likelihood is slow, and itself good to no more than two decimals.
        slack = 100 if self._best_at.search.engine.is_late else 1
        self._tolerance, self._at_the_end = slack * _TOLERANCE, slack * _AT_THE_END
        self._noise = max(_NOISE, 5 * self._at_the_end)

    def _margin_of(self, peak: Peak) -> float:
        """Positive inside the set; the square root makes it nearly linear."""
        return self._critical - math.sqrt(2 * min(max(self._top - peak.value, 0), 1e4))

    def _note(self, z: float, peak: Peak) -> None:
        if (margin := self._margin_of(peak)) > self._margins.get(z, -math.inf):
            self._margins[z] = margin
            if margin > 0:
                self._inside[z] = peak

    def _refit(self, z: float, starts: list[Peak]) -> None:
        self._note(z, self._best_at([float(self._axis.value(np.array(z)))], starts))

    def _margin(self, z: float) -> float:
        """Climb from the nearest point inside the set, on each side."""
        if z not in self._margins:
            below = max((at for at in self._inside if at < z), default=None)
            above = min((at for at in self._inside if at > z), default=None)
            self._refit(z, [self._inside[at] for at in (below, above) if at is not None])
        if self._checks_all and self._margins[z] < 0:
            self._check(z)
        return self._margins[z]

    def _check(self, z: float) -> None:
        """Look further afield, as a climb may have come down on a lower peak."""
        if z not in self._checked:
            self._checked.add(z)
            if len(seeds := self._fit.contenders) > 1 or self._checks_all:
                self._refit(z, seeds)
            if not self._fit.is_smooth:
                self._refit(z, [])

    def _is_inside_after_all(self, z: float) -> bool:
        if self._margin(z) <= self._noise:
            self._check(z)
        return self._margins[z] > self._noise

    def _crossing(self, inside: float, outside: float) -> float:
        from scipy.optimize import brentq  # slow to import

        def margin(z: float) -> float:
            return it if abs(it := self._margin(z)) > self._at_the_end else 0.0

        if margin(inside) <= 0:
            return inside
        return float(brentq(margin, inside, outside, xtol=self._tolerance))

    def _outer_end(self, z: float, limit: float) -> float:
        step = math.copysign(min(1.5 / math.sqrt(self._fit.events.n_failures), 0.3), limit - z)
        while z != limit:
            further = float(np.clip(z + step, self._axis.low, self._axis.high))
            if self._margin(further) < 0:
                return self._crossing(z, further)
            # Aim a little past where the margin is heading for 0: far outside, climbs are long.
            left, lost = self._margin(further), self._margin(z) - self._margin(further)
            z, step = further, step * (min(1.1 * left / lost + 0.02, 2) if lost > 0 else 2)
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
        for peak in self._fit.peaks:
            if self._margin_of(peak) > 0:
                self._note(axis.place(peak.theta), peak)
        places = sorted(self._inside)
        for attempt in range(_MOST_ROUNDS):
            self._checks_all = attempt >= _QUICK_ROUNDS
            ends = [self._outer_end(places[0], axis.low)]
            for left, right in itertools.pairwise(places):
                ends += self._gap(left, right)
            ends.append(self._outer_end(places[-1], axis.high))
            # Where the margin jumps, the point to check is the one just beyond the jump.
            jumps = [self._margins.get(z, 1) > self._at_the_end for z in ends]
            beyond = np.array(ends) + 3 * self._tolerance * np.resize([-1, 1], len(ends)) * jumps
            beyond = beyond.clip(axis.low, axis.high).tolist()
            doubtful = [z for z, end in zip(beyond, ends) if axis.low < end < axis.high]
            if not (missed := [z for z in doubtful if self._is_inside_after_all(z)]):
                break
            for z in missed:  # forget what seemed to be outside, as far as the next maxima
                low = max((at for at in places if at < z), default=-math.inf)
                high = min((at for at in places if at > z), default=math.inf)
                for at in [at for at in self._margins if low < at < high]:
                    if self._margins[at] <= self._noise and at not in self._checked:
                        del self._margins[at]
        return ends
