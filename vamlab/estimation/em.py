"""Expectation-maximisation for Brown-Proschan models."""

from __future__ import annotations

import itertools
import math
from functools import partial

import numpy as np

from vamlab.compiled import Floats
from vamlab.engine.engine import Engine
from vamlab.engine.problem import Scores
from vamlab.engine.segments import refresh
from vamlab.errors import ModelError
from vamlab.estimation.search import Peak, Search
from vamlab.model.codes import LOG_ALPHA
from vamlab.model.parameters import ANY, P
from vamlab.progress import task

_MOST_STEPS = 3000
_STARTING_BETAS, _STARTING_PS = (0.6, 1.7, 4.0), (0.15, 0.85)


def _segment_probabilities(engine: Engine, theta: Floats) -> tuple[Floats, Floats]:
    """Given all the data: each segment's probability of being the true one, and each row's of
    having renewed."""
    engine.settle(theta)
    weights, chances, offsets = engine.weights(), engine.renewal_chances(), engine.timeline.offsets
    arrivals, branches = engine.problem.arrivals, engine.problem.branches
    ends = arrivals[np.repeat(offsets[1:] - 1, np.diff(offsets))]
    with np.errstate(divide="ignore"):
        onward = np.where(chances > 0, np.log(chances) + arrivals["future"], -np.inf)
    onward[offsets[1:] - 1] = 0
    onward -= ends["top"] + np.log(ends["mass"])
    # A segment is the true one if its branch is the true one until that row or a later one.
    later = np.append(np.exp(weights.leaving + onward[engine.rows])[::-1].cumsum()[::-1], 0)
    starts = np.append(branches["first_row"] + branches["shift"], engine.size)
    return (later[:-1] - np.repeat(later[starts[1:]], np.diff(starts))).clip(0), weights.renewed


class _Steps:
    """One step of EM, over the free parameters of a search."""

    def __init__(self, search: Search) -> None:
        self.search, self.engine = search, search.engine
        self.chances = [axis for axis in search.grid.axes if axis.kind is P]
        self.others = [axis for axis in search.grid.axes if axis.kind is not P]

    def _loss(self, z: Floats, theta: Floats, weights: Floats) -> float:
        """Write z and its best alpha into theta; return minus the expected log-likelihood."""
        problem = self.engine.problem
        for axis, at in zip(self.others, z):
            theta[axis.slot] = axis.value(at)
        refresh(problem, theta)
        scores, failures = Scores(*problem.scores), problem.scales["count"][0]
        if not (self.engine.is_feasible and (exposure := weights @ scores.exposure) > 0):
            return 1e100
        log_exposure = math.log(exposure) + problem.scales["log_unit"][0]
        is_free = "alpha" in self.search.free
        low, high = self.search.ranges.get("alpha", ANY) if is_free else [theta[LOG_ALPHA]] * 2
        theta[LOG_ALPHA] = log_alpha = min(max(math.log(failures) - log_exposure, low), high)
        events = weights @ scores.log_event.clip(-1e6)
        return -float(failures * log_alpha + events - math.exp(min(log_alpha + log_exposure, 200)))

    def __call__(self, theta: Floats) -> None:
        from scipy.optimize import minimize  # slow to import

        weights, renewed = _segment_probabilities(self.engine, theta)
        layout, action = self.engine.layout, self.engine.timeline.action
        for axis in self.chances:
            own = renewed[action == layout.parameters[axis.name].action]
            theta[axis.slot] = np.clip(own.mean(), axis.low, axis.high)
        z = np.array([axis.coordinate(theta[axis.slot]) for axis in self.others])
        if self.others:
            box = [(axis.low, axis.high) for axis in self.others]
            options = {"maxiter": 3, "ftol": 0, "gtol": 1e-7}
            loss = partial(self._loss, theta=theta, weights=weights)
            z = minimize(loss, z, jac="3-point", bounds=box, options=options).x
        self._loss(z, theta, weights)

    def climb(self, theta: Floats) -> Peak:
        value = self.engine.value(theta)
        for _ in range(_MOST_STEPS if math.isfinite(value) else 0):
            self(theta)
            previous, value = value, self.engine.value(theta)
            if not value - previous > 1e-9:
                break
        # EM only ever approaches a bound.
        for axis in self.chances:
            snapped, p = theta.copy(), theta[axis.slot]
            snapped[axis.slot] = end = axis.low if p - axis.low <= axis.high - p else axis.high
            if abs(end - p) < 1e-3 and (higher := self.engine.value(snapped)) >= value:
                theta, value = snapped, higher
        return Peak(value, theta)


def em_peaks(search: Search) -> list[Peak]:
    """Return the distinct points at which EM stops from a few starts, highest first."""
    layout = search.engine.layout
    if not (layout.hidden and search.engine.solves_alpha) or len(search.engine.problem.splits):
        raise ModelError(
            "EM is for BP effects with planned PM, no frailty, and repairs that were dated.",
            "em_not_defined",
            "Leave method= out.",
            ["method"],
        )
    steps, found = _Steps(search), []
    starts = list(itertools.product(_STARTING_BETAS, _STARTING_PS))
    with task("EM") as report:
        for index, (beta, p) in enumerate(starts):
            report(index / len(starts))
            theta = search.theta.copy()
            theta[LOG_ALPHA] = np.nan if "alpha" in search.free else theta[LOG_ALPHA]
            for axis in search.grid.axes:
                z = axis.start
                if axis.name == "beta":
                    z = math.log(beta) if axis.kind.positive else beta - 1
                theta[axis.slot] = axis.value(np.array(p if axis.kind is P else z))
            found.append(steps.climb(theta))
    peaks: list[Peak] = []
    for peak in sorted(found, key=lambda peak: -peak.value):
        if math.isfinite(peak.value) and (not peaks or peak.value < peaks[-1].value - 1e-3):
            peaks.append(peak)
    return peaks
