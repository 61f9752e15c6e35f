"""The profile interval of a Weibull's eta, which is no parameter but alpha ** (-1 / beta).

Its ends are the least and the greatest eta in the likelihood region. For each beta of the region
those are at the ends of alpha's stretch, which leaves a search along beta.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from vamlab.estimation.fitting import Fit
from vamlab.estimation.search import Peak
from vamlab.model.codes import BETA, LOG_ALPHA
from vamlab.model.parameters import ANY, Range

_NODES = 7
_FURTHEST = 3e3  # in log alpha


class _Region:
    def __init__(self, fit: Fit, critical: float) -> None:
        self.fit, self.floor, engine = fit, fit.loglik - critical**2 / 2, fit.engine()
        self._at_shape = fit.refitter(["beta"], engine)
        self._at_both = fit.refitter(["alpha", "beta"], engine)
        self._ridge = cache(self._best_at)

    def _best_at(self, beta: float) -> Peak:
        near = self._at_shape([beta], self.fit.contenders)
        return max(near, near if self.fit.is_smooth else self._at_shape([beta]), key=_height)

    def log_eta(self, beta: float, side: int) -> float:
        """The greatest log eta at this beta if `side` is 1, the least if it is -1."""
        from scipy.optimize import brentq  # slow to import

        fit, top = self.fit, self._ridge(beta)
        centre, slack = top.theta[LOG_ALPHA], top.value - self.floor
        if "alpha" not in fit.free or slack <= 0:
            # Beta's ends are only found to a tolerance, but a gap in the region is no part of it.
            return -centre / beta if slack > -0.01 else -side * math.inf
        starts = [top, *fit.contenders * (len(fit.contenders) > 1)]
        bound = fit.constraints.ranges.get("alpha", ANY)[side < 0]
        room = min(abs(bound - centre), _FURTHEST)

        @cache
        def margin(distance: float) -> float:
            value = self._at_both([centre - side * distance, beta], starts, False).value
            return math.sqrt(slack) - math.sqrt(min(max(top.value - value, 0), 1e4))

        inner, outer = 0.0, min(1.5 * math.sqrt(2 * slack / fit.events.n_failures), room)
        while margin(outer) > 0 and outer < room:
            inner, outer = outer, min(2 * outer, room)
        if margin(outer) > 0:
            return -bound / beta
        distance = brentq(margin, inner, outer, xtol=1e-4) if margin(inner) > 0 else inner
        return float(side * distance - centre) / beta

    def furthest(self, shapes: Range, side: int) -> tuple[float, float]:
        """The most of side * log eta over a stretch of beta, and the beta that gives it."""
        from scipy.optimize import minimize_scalar  # slow to import

        def loss(log_beta: float) -> float:
            return float(np.clip(-side * self.log_eta(math.exp(log_beta), side), -1e6, 1e6))

        nodes = np.unique(np.linspace(math.log(shapes[0]), math.log(shapes[1]), _NODES))
        found = {it: loss(it) for it in nodes}
        best = int(np.argmin(list(found.values())))
        if len(nodes) > 1:
            around = nodes[max(best - 1, 0)], nodes[min(best + 1, len(nodes) - 1)]
            tolerance = {"xatol": 0.004 * (nodes[-1] - nodes[0])}
            refined = minimize_scalar(loss, bounds=around, options=tolerance)
            found[refined.x] = refined.fun
        place = min(found, key=found.__getitem__)
        return -found[place], math.exp(place)


def _height(peak: Peak) -> float:
    return peak.value


def life_ends(fit: Fit, critical: float, shapes: Sequence[Range]) -> Range:
    """The ends of eta's interval, given the pieces of beta's."""
    axis, region, ends = fit.axis("beta", fit.engine()), _Region(fit, critical), []
    if "beta" in fit.free:
        shapes = [(max(low, axis.at_low), min(high, axis.at_high)) for low, high in shapes]
    else:
        shapes = [(fit.theta[BETA],) * 2]
    for side in (-1, 1):
        reach, beta = max(region.furthest(it, side) for it in shapes)
        # Log eta is a multiple of 1 / beta, and beta could be smaller still.
        is_open = "beta" in fit.free and axis.at_low in axis.limits and beta < 1.01 * axis.at_low
        with np.errstate(over="ignore"):
            ends.append(float(np.exp(side * (math.inf if is_open else reach))))
    return ends[0], ends[1]
