"""Expectation-maximisation for Brown-Proschan models."""

from __future__ import annotations

import itertools
import math

import numpy as np

from vamlab.compiled import Floats
from vamlab.engine import segments
from vamlab.errors import ModelError
from vamlab.estimation.search import Peak, Search
from vamlab.model.baselines import LOG_ALPHA
from vamlab.model.layout import role
from vamlab.progress import task

_MOST_STEPS = 3000
_STARTING_BETAS, _STARTING_PS = (0.6, 1.7, 4.0), (0.15, 0.85)


class _Steps:
    """One step of EM, over the free parameters of a search."""

    def __init__(self, search: Search) -> None:
        self.search, self.engine = search, search.engine
        self.chances = [axis for axis in search.plan.axes if role(axis.name) == "p"]
        self.others = [axis for axis in search.plan.axes if role(axis.name) != "p"]

    def _expected(self, z: Floats, theta: Floats, weights: Floats) -> float:
        """Write z and its best alpha into theta; return the expected complete log-likelihood."""
        problem = self.engine.problem
        for axis, at in zip(self.others, z):
            theta[axis.slot] = axis.value(at)
        segments.refresh(problem, theta)
        failures = problem.scalars[segments.FAILURES]
        exposure = weights @ problem.segments[segments.EXPOSURE]
        if not (problem.scalars[segments.FEASIBLE] and exposure > 0):
            return -1e100
        log_exposure = math.log(exposure) + problem.scalars[segments.LOG_UNIT]
        low, high = self.search.scale_ranges[:2]
        theta[LOG_ALPHA] = log_alpha = min(max(math.log(failures) - log_exposure, low), high)
        events = weights @ problem.segments[segments.LOG_EVENT].clip(-1e6)
        return float(failures * log_alpha + events - math.exp(min(log_alpha + log_exposure, 200)))

    def __call__(self, theta: Floats) -> None:
        from scipy.optimize import minimize  # slow to import

        weights, renewed = self.engine.branch_probabilities(theta)
        layout, action = self.engine.layout, self.engine.timeline.action
        for axis in self.chances:
            theta[axis.slot] = np.clip(
                renewed[action == layout.action_of(axis.name)].mean(), axis.low, axis.high
            )
        z = np.array([axis.coordinate(theta[axis.slot]) for axis in self.others])
        if self.others:
            box = [(axis.low, axis.high) for axis in self.others]
            options = {"maxiter": 3, "ftol": 0, "gtol": 1e-7}
            z = minimize(
                lambda z: -self._expected(z, theta, weights),
                z,
                jac="3-point",
                bounds=box,
                options=options,
            ).x
        self._expected(z, theta, weights)

    def climb(self, theta: Floats) -> Peak:
        value = self.engine.value(theta)
        for _ in range(_MOST_STEPS if math.isfinite(value) else 0):
            self(theta)
            previous, value = value, self.engine.value(theta)
            if not value - previous > 1e-9:
                break
        # EM only ever approaches a bound.
        for axis in self.chances:
            snapped = theta.copy()
            snapped[axis.slot] = min(
                (axis.low, axis.high), key=lambda end: abs(end - theta[axis.slot])
            )
            if (
                abs(snapped - theta).max() < 1e-3
                and (higher := self.engine.value(snapped)) >= value
            ):
                theta, value = snapped, higher
        return Peak(value, theta)


def em_peaks(search: Search) -> list[Peak]:
    """Return the distinct points at which EM stops from a few starts, highest first."""
    layout = search.engine.layout
    if not layout.hidden or layout.variant or search.unbounded:
        raise ModelError(
            "EM is for BP effects with planned PM, on data without two failures at one time. Leave "
            "method= out."
        )
    steps, found = _Steps(search), []
    starts = list(itertools.product(_STARTING_BETAS, _STARTING_PS))
    with task("EM") as report:
        for index, (beta, p) in enumerate(starts):
            report(index / len(starts))
            theta = search.theta.copy()
            theta[LOG_ALPHA] = np.nan if "alpha" in search.free else theta[LOG_ALPHA]
            for axis in search.plan.axes:
                z = axis.start
                if axis.name == "beta":
                    z = math.log(beta) if layout.is_shape("beta") else beta - 1
                theta[axis.slot] = axis.value(np.array(p if role(axis.name) == "p" else z))
            found.append(steps.climb(theta))
    peaks: list[Peak] = []
    for peak in sorted(found, key=lambda peak: -peak.value):
        if math.isfinite(peak.value) and (not peaks or peak.value < peaks[-1].value - 1e-3):
            peaks.append(peak)
    return peaks
