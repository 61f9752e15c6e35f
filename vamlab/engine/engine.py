"""The Python face of the compiled likelihood: one model on one set of events."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from vamlab.compiled import Floats, address_of
from vamlab.data.events import Events
from vamlab.engine import climb, joint, likelihood, renewals
from vamlab.engine import problem as tables
from vamlab.engine.problem import Alerts, Decisions, Lowered, Problem, Risk, Scores, Segments
from vamlab.engine.processes import new_states, process_of
from vamlab.engine.timeline import Timeline, build_timeline, find_ties
from vamlab.errors import ModelError
from vamlab.model.codes import ALPHA_OFFSET, LOG_ALPHA, Timing
from vamlab.model.layout import Layout, Params, layout_of
from vamlab.model.model import Model
from vamlab.progress import run_kernel

_FIRST_WINDOW = 24
_ALWAYS_EXACT_SEGMENTS = 100_000
_MOST_SEGMENTS = 16_000_000
_NEGLIGIBLE_BRANCH = 1e-13
WIDEST_OFFSET = 3e3
_addresses: dict[object, int] = {}


class Weights(NamedTuple):
    """Logarithms of each segment's weight, as it is entered and as it is left.

    `renewed` is each row's probability, given all the data, of having renewed; NaN unless it is BP.
    """

    entering: Floats
    exposure: Floats
    leaving: Floats
    renewed: Floats
    dropped: float  # the largest probability of a branch that the window cuts off


class Engine:
    """Evaluates a model on a timeline. It holds work arrays, so give each thread its own."""

    def __init__(self, layout: Layout, timeline: Timeline) -> None:
        self.layout, self.timeline = layout, timeline
        self.hidden = np.array([it.hidden for it in layout.effects] + [False])[timeline.action]
        self._allocate(len(timeline.time), _ALWAYS_EXACT_SEGMENTS / (20 if layout.timing else 1))

    @classmethod
    def of(cls, model: Model, events: Events, probes: Floats | None = None) -> Engine:
        layout = layout_of(layout_of(model).model.adapted_to(events))
        return cls(layout, build_timeline(layout, events, probes))

    def _allocate(self, window: int, most: float = math.inf) -> None:
        """Follow each BP branch for `window` more maintenances, or a few if that exceeds `most`."""
        layout, line, hidden = self.layout, self.timeline, np.flatnonzero(self.hidden)
        systems = np.zeros(len(line.offsets) - 1, tables.SYSTEM)
        branches = np.empty(len(systems) + len(hidden), tables.BRANCH)
        count, size = tables.plan_branches(line.offsets, hidden, window, systems, branches)
        if layout.hidden and size > most:
            return self._allocate(_FIRST_WINDOW)
        if layout.hidden and size > _MOST_SEGMENTS:
            raise ModelError(
                f"BP would have to follow {size:,} pairs of an event and an earlier renewal here; "
                f"the limit is {_MOST_SEGMENTS:,}. Use ARAinf, or fewer or shorter histories.",
                "too_many_branches",
            )
        self.window, self.size, branches = window, size, branches[:count]
        self.is_exact = not layout.hidden or window >= len(hidden)
        segments, self.rows = np.zeros((len(Segments._fields), size)), np.empty(size, np.int64)
        tables.mark_segments(branches, self.hidden, segments, self.rows)

        failure, pm = (np.zeros((len(Risk._fields), size * n)) for n in (1, bool(layout.timing)))
        failure[0], failure[1] = line.observed[self.rows], line.failed[self.rows]
        scales, status = np.zeros(2, tables.SCALE), np.zeros(1, tables.STATUS)
        scales["count"][0], status["feasible"] = np.count_nonzero(line.failed), True
        extra, scores = np.zeros((len(Lowered._fields), size * layout.on_intensity)), failure[-2:]
        if layout.timing or layout.on_intensity:
            scores = np.zeros((len(Scores._fields), size))
        if layout.timing:
            inspected = layout.timing == Timing.INSPECTIONS
            extra = np.zeros((len((Decisions if inspected else Alerts)._fields), size))
            pm[0], pm[1] = line.pm_observed[self.rows], line.is_pm[self.rows]
            scales["count"][1], extra[1] = np.count_nonzero(line.is_pm), line.horizon[self.rows]
        rows = np.empty(len(line.time), tables.ROW)
        rows["duration"], rows["action"] = line.duration, line.action
        arrivals = np.zeros(len(rows) * layout.sums_branches, tables.ARRIVAL)
        if layout.sums_branches:
            arrivals["gathers"], arrivals["gathers"][line.offsets[1:] - 1] = self.hidden, True
        ties = np.zeros(0, tables.TIE)
        if found := find_ties(layout, line):
            status["least_age"], places = found.least_age, np.flatnonzero(found.tied[self.rows])
            starts = branches["first_row"] + branches["shift"]
            origins = branches["origin"][starts.searchsorted(places, "right") - 1]
            ties = np.zeros(len(places), tables.TIE)
            ties["segment"] = places
            ties["optional"] = (origins >= 0) & (line.time[origins] == line.time[self.rows[places]])

        # Roughly, in nanoseconds: one evaluation by the optimiser, and one with alpha maximised.
        each = 25 if layout.timing else 100 if layout.hidden else 5
        self.step_cost = (size + 50) * (each + (0 if layout.baseline.clock else 100))
        self.cost = self.step_cost * (20 if layout.timing else 1)
        process = process_of(layout, layout.blank)
        problem = Problem(
            0,
            process.baseline,
            int(layout.timing),
            process.effects,
            rows,
            line.covariates,
            systems,
            branches,
            ties,
            segments,
            failure,
            pm,
            extra,
            scores,
            arrivals,
            np.empty(likelihood.MOST_ALPHA_PROBES, tables.PROBE),
            new_states(layout, count + 1),
            layout.blank.copy(),
            np.full(len(layout.blank), np.nan),
            scales,
            status,
        )
        evaluate = joint.evaluate if layout.timing else likelihood.evaluate
        if evaluate not in _addresses:
            _addresses[evaluate] = address_of(evaluate, problem, layout.blank, True)
        self.problem = problem._replace(evaluate=_addresses[evaluate])
        return None

    @property
    def is_feasible(self) -> bool:
        """Whether the last evaluation left ARI's intensity at or above 0."""
        return bool(self.problem.status["feasible"][0])

    def values(self, thetas: Floats, label: str = "Evaluating the likelihood") -> Floats:
        """The log-likelihood of each row; a NaN alpha is replaced by the best one."""
        values = np.empty(len(thetas))
        free = np.isnan(thetas[:1, LOG_ALPHA : LOG_ALPHA + 2]).any(axis=0) & bool(
            self.layout.timing
        )
        offsets = np.zeros(np.count_nonzero(free), climb.AXIS)
        if len(offsets):
            offsets["slot"], offsets["scale"] = ALPHA_OFFSET + np.flatnonzero(free), 1.0
            offsets["low"], offsets["high"] = -WIDEST_OFFSET, WIDEST_OFFSET
        run_kernel(
            label,
            lambda control: climb.evaluate_each(self.problem, offsets, thetas, values, control),
            long=len(thetas) * self.cost > 5e8,
        )
        return values

    def value(self, theta: Floats) -> float:
        """The log-likelihood, with every branch that matters; a NaN alpha becomes the best one."""
        while True:
            trial = theta.copy()
            value = float(self.values(trial[None])[0])
            if not (self.is_feasible and self.refine(trial)):
                theta[:] = trial
                return value

    def refine(self, theta: Floats) -> bool:
        """Follow branches further if one that matters at theta is being cut off."""
        if self.is_exact:
            return False
        self.values(theta[None])
        if not self.weights().dropped > _NEGLIGIBLE_BRANCH:
            return False
        self._allocate(2 * self.window)
        return True

    def settle(self, theta: Floats) -> None:
        """Evaluate at theta, which must leave the history possible."""
        value = self.value(theta)
        if not self.is_feasible:
            raise ModelError(
                "With these parameters ARI makes the intensity negative. Raise beta or lower rho.",
                "negative_intensity",
            )
        if self.layout.sums_branches and not math.isfinite(value):
            raise ModelError(
                "The likelihood is zero at these parameters, so the hidden renewals have no "
                "probabilities. Try other values, or merge failures at the same time.",
                "impossible_history",
            )

    @property
    def alpha(self) -> float:
        """After an evaluation: what multiplies the scores' exposures."""
        scale = self.problem.scales[0]
        return (
            1.0
            if self.layout.timing
            else math.exp(min(scale["log_factor"] + scale["log_unit"], 700))
        )

    def renewal_chances(self) -> Floats:
        """After an evaluation: each row's p; NaN unless it is BP."""
        return np.where(self.hidden, self.problem.effects["chance"][self.timeline.action], np.nan)

    def weights(self) -> Weights:
        """After an evaluation: the weights of the segments."""
        problem, scores = self.problem, Scores(*self.problem.scores)
        entering, renewed, dropped = np.zeros(self.size), self.renewal_chances(), 0.0
        if self.layout.sums_branches:
            alphas = np.full(len(problem.systems), self.alpha)
            dropped = renewals.weigh_segments(problem, alphas, entering, renewed)
        with np.errstate(over="ignore"):
            exposure = np.minimum(self.alpha * scores.exposure, renewals.MOST_EXPOSURE)
        return Weights(entering, exposure, entering + scores.log_event - exposure, renewed, dropped)

    def renewal_probabilities(self, theta: Floats) -> Floats:
        """For each row, the probability given all the data that it renewed; NaN unless it is BP."""
        if not self.layout.hidden:
            return np.full(len(self.hidden), np.nan)
        self.settle(theta)
        return self.weights().renewed

    def by_row(self, weights: Floats) -> tuple[Floats, Floats]:
        """Each row's log-sum of its segments' weights, and each segment's share of its row."""
        if not self.layout.hidden:
            return weights, np.ones(self.size)
        top = np.full(len(self.hidden), -np.inf)
        np.maximum.at(top, self.rows, weights)
        scaled = np.exp(weights - top[self.rows])
        mass = np.bincount(self.rows, scaled)
        return top + np.log(mass), scaled / mass[self.rows]


def loglik(model: Model, events: Events, params: Params) -> float:
    """Return the log-likelihood of `events` under `model` with the given parameters.

    It is minus infinity where the data are impossible, as when ARI makes the intensity negative.
    """
    engine = Engine.of(model, events)
    return engine.value(engine.layout.vector(params))
