"""The Python face of the compiled engine: one model on one set of events."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from vamlab.compiled import Floats, Ints
from vamlab.data.events import Events
from vamlab.engine import joint, likelihood, renewals, segments, variants
from vamlab.engine.timeline import Timeline, build_timeline
from vamlab.errors import ModelError
from vamlab.model import effects
from vamlab.model.baselines import LOG_ALPHA
from vamlab.model.layout import Layout, Params, layout_of
from vamlab.model.model import Model
from vamlab.progress import run_kernel

_FIRST_WINDOW = 24
_ALWAYS_EXACT_SEGMENTS = 100_000
_MOST_SEGMENTS = 16_000_000
_NEGLIGIBLE_BRANCH = 1e-13
_COST_PER_SEGMENT = {
    variants.INDEPENDENT: 400,
    variants.PROPORTIONAL: 250,
    variants.LANGSETH_LINDQVIST: 1500,
    variants.INSPECTIONS: 400,
}


class Path(NamedTuple):
    """For each row of a timeline, given the events before it."""

    intensity: Floats
    age: Floats
    exposure: Floats  # the integral of the intensity since the previous row
    pm_intensity: Floats  # 0 unless PM is a competing risk


class Engine:
    """Evaluates a model on a timeline. It holds work arrays, so give each thread its own."""

    def __init__(self, layout: Layout, timeline: Timeline) -> None:
        self.layout, self.timeline = layout, timeline
        self.window = len(timeline.time)
        plan = self._plan(self.window)
        self._exact_size = plan[1]
        if plan[1] > _ALWAYS_EXACT_SEGMENTS and layout.hidden:
            self.window = _FIRST_WINDOW
            plan = self._plan(self.window)
        self._allocate(*plan)

    @classmethod
    def of(cls, model: Model, events: Events, probes: Floats | None = None) -> Engine:
        layout = layout_of(layout_of(model).model.adapted_to(events))
        return cls(layout, build_timeline(layout, events, probes))

    def _plan(self, window: int) -> tuple[Ints, int]:
        line = self.timeline
        return segments.plan_branches(line.offsets, line.action, self.layout.rules, window)

    def _allocate(self, branches: Ints, size: int) -> None:
        layout, line = self.layout, self.timeline
        if layout.hidden and size > _MOST_SEGMENTS:
            raise ModelError(
                f"BP would have to follow {size:,} pairs of an event and an earlier renewal here; "
                f"the limit is {_MOST_SEGMENTS:,}. Use ARAinf, or fewer or shorter histories."
            )
        self.size = size
        table = np.empty((segments.LOG_EVENT + 1, size))
        segments.mark_segments(branches, line.failed, line.observed, table)
        extra = np.zeros((joint.EXTRA_ROWS if layout.variant else int(layout.on_intensity), size))
        scalars = np.zeros(segments.HIGHEST_LOG_ALPHA_PM + 1)
        scalars[segments.FAILURES], scalars[segments.FEASIBLE] = np.count_nonzero(line.failed), 1
        if layout.variant:
            first, stop, offset = branches[
                :, [segments.FIRST_ROW, segments.STOP_ROW, segments.FIRST_SEGMENT]
            ].T
            extra[:3] = line.pm_terms[:, np.arange(size) + np.repeat(first - offset, stop - first)]
            scalars[segments.PMS] = line.pm_terms[joint.IS_PM].sum()
        # Roughly, in nanoseconds, what one evaluation costs with alpha maximised.
        self.cost = (size + 50) * _COST_PER_SEGMENT.get(layout.variant, 150 if layout.hidden else 5)
        self.problem = segments.Problem(
            layout.family,
            layout.variant,
            layout.rules,
            line.duration,
            line.action,
            line.covariates,
            branches,
            table,
            extra,
            np.empty((len(line.time) if layout.sums_branches else 0, renewals.ARRIVAL_COLUMNS)),
            np.empty((likelihood.MOST_ALPHA_PROBES, 3)),
            np.empty(layout.state_size),
            np.empty(layout.state_size),
            np.full(len(layout.blank), np.nan),
            scalars,
        )

    def values(self, thetas: Floats, label: str = "Evaluating the likelihood") -> Floats:
        """The log-likelihood of each row; a NaN alpha is replaced by the best one."""
        values = np.empty(len(thetas))
        run_kernel(
            label,
            lambda control: likelihood.evaluate_each(self.problem, thetas, values, control),
            long=len(thetas) * self.cost > 5e8,
        )
        return values

    def value(self, theta: Floats) -> float:
        """The log-likelihood, with every branch that matters; a NaN alpha becomes the best one."""
        while True:
            trial = theta.copy()
            value = float(self.values(trial[None])[0])
            if not (self.problem.scalars[segments.FEASIBLE] and self.widen(trial)):
                theta[:] = trial
                return value

    def widen(self, theta: Floats) -> bool:
        """Follow branches further if one that matters at theta is being cut off."""
        if self.size == self._exact_size or self._entry_weights(theta)[2] < _NEGLIGIBLE_BRANCH:
            return False
        self.window *= 2
        self._allocate(*self._plan(self.window))
        return True

    def _alpha(self, theta: Floats) -> float:
        return math.exp(min(theta[LOG_ALPHA] + self.problem.scalars[segments.LOG_UNIT], 700))

    def _entry_weights(self, theta: Floats) -> tuple[Floats, Ints, float]:
        self.values(theta[None])
        weights, rows = np.empty(self.size), np.empty(self.size, np.int64)
        dropped = renewals.entry_weights(self.problem, theta, self._alpha(theta), weights, rows)
        return weights, rows, dropped

    def _settle(self, theta: Floats) -> None:
        """Evaluate at theta, which must leave the history possible."""
        value = self.value(theta)
        if not self.problem.scalars[segments.FEASIBLE]:
            raise ModelError(
                "With these parameters ARI makes the intensity negative. Raise beta or lower rho."
            )
        if self.layout.sums_branches and not math.isfinite(value):
            raise ModelError(
                "The likelihood is zero or infinite at these parameters, so the hidden renewals "
                "have no probabilities. Try other values, or merge failures at the same time."
            )

    def renewal_chances(self, theta: Floats) -> Floats:
        """For each row, its p; NaN unless it is BP."""
        rules, action = self.layout.rules, self.timeline.action
        chances = theta[effects.slot(0, effects.P) :: effects.ACTION_SLOTS][: len(rules)]
        return np.append(np.where(rules[:, effects.HIDDEN], chances, np.nan), np.nan)[action]

    def renewal_probabilities(self, theta: Floats) -> Floats:
        """For each row, the probability given all the data that it renewed; NaN unless it is BP."""
        renewed = self.renewal_chances(theta)
        if self.layout.hidden:
            self._settle(theta)
            renewals.backward(self.problem, theta, self._alpha(theta), renewed)
        return renewed

    def path(self, theta: Floats) -> Path:
        """Intensity, age and exposure on each row, averaged over the hidden renewals."""
        self._settle(theta)
        table = self.problem.segments
        with np.errstate(over="ignore"):
            rate = np.exp(table[segments.LOG_RATE] + theta[LOG_ALPHA])
        exposure = self._exposures(theta)
        if not self.layout.sums_branches:
            return Path(rate, table[segments.END_AGE].copy(), exposure, np.zeros(self.size))
        entering, rows, _ = self._entry_weights(theta)
        before, first_share = self._normalise(entering, rows)
        after, share = self._normalise(entering - exposure, rows)

        def mean(values: Floats, share: Floats = share) -> Floats:
            return np.bincount(rows, share * np.where(share > 0, values, 0))

        path = Path(
            mean(rate), mean(table[segments.END_AGE]), np.maximum(before - after, 0), 0 * after
        )
        if not self.layout.model.pm_risk:
            return path
        # What survival gives is the two risks together; split it by the trapezoidal rule.
        extra, halfway = self.problem.extra, first_share + share
        own = mean(extra[joint.FAILURE_EXPOSURE], halfway) / mean(exposure, halfway).clip(1e-300)
        with np.errstate(over="ignore"):
            pm_rate = mean(np.exp(extra[joint.LOG_PM_RATE]))
        return path._replace(
            exposure=path.exposure * own, pm_intensity=np.roll(pm_rate, self.pm_risk_offset)
        )

    @property
    def pm_risk_offset(self) -> int:
        """The distance from a row to its twin for the PM risk; 0 unless effects are separate."""
        return len(self.timeline.time) // 2 if self.layout.model.separate_effects else 0

    def branch_probabilities(self, theta: Floats) -> tuple[Floats, Floats]:
        """Given all the data: each segment's probability of being the true one, and each row's
        of having renewed."""
        renewed, line = self.renewal_probabilities(theta), self.timeline
        weights, rows, _ = self._entry_weights(theta)
        arrivals, chances = self.problem.arrivals, self.renewal_chances(theta)
        last = np.repeat(line.offsets[1:] - 1, np.diff(line.offsets))
        total = arrivals[last, renewals.TOP] + np.log(arrivals[last, renewals.MASS])
        with np.errstate(divide="ignore"):
            onward = np.where(chances > 0, np.log(chances) + arrivals[:, renewals.FUTURE], -np.inf)
        onward[line.offsets[1:] - 1] = 0
        weights += self.problem.segments[segments.LOG_EVENT] - self._exposures(theta)
        # A segment is the true one if its branch is the true one until that row or a later one.
        later = np.append(np.exp(weights + (onward - total)[rows])[::-1].cumsum()[::-1], 0)
        starts = np.append(self.problem.branches[:, segments.FIRST_SEGMENT], self.size)
        return (later[:-1] - np.repeat(later[starts[1:]], np.diff(starts))).clip(0), renewed

    def shares_after_events(self, theta: Floats) -> Floats:
        """Each segment's probability among those of its row, given the events up to that row."""
        self._settle(theta)
        if not self.layout.sums_branches:
            return np.ones(self.size)
        weights, rows, _ = self._entry_weights(theta)
        table = self.problem.segments
        weights += table[segments.LOG_EVENT] - self._exposures(theta)
        return self._normalise(weights, rows)[1]

    def _exposures(self, theta: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.minimum(self._alpha(theta) * self.problem.segments[segments.EXPOSURE], 1e140)

    def _normalise(self, weights: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """Return each row's log-sum of weights, and each segment's share of its row."""
        top = np.full(len(self.timeline.time), -np.inf)
        np.maximum.at(top, rows, weights)
        scaled = np.exp(weights - top[rows])
        mass = np.bincount(rows, scaled)
        return top + np.log(mass), scaled / mass[rows]


def loglik(model: Model, events: Events, params: Params) -> float:
    """Return the log-likelihood of `events` under `model` with the given parameters.

    It is minus infinity where the data are impossible, as when ARI makes the intensity negative.
    """
    engine = Engine.of(model, events)
    return engine.value(engine.layout.vector(params))
