"""The Python face of the compiled likelihood: one model on one set of events."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from vamlab.compiled import Floats
from vamlab.data.events import Events
from vamlab.engine import assembly, climb, pasts, renewals
from vamlab.engine.imputation import with_even_past
from vamlab.engine.problem import Scores
from vamlab.engine.timeline import Timeline, build_timeline
from vamlab.errors import ModelError
from vamlab.model.codes import ALPHA_OFFSET, FRAILTY, LOG_ALPHA
from vamlab.model.layout import Layout, Params, layout_of
from vamlab.model.model import Model
from vamlab.progress import run_kernel

_FIRST_WINDOW = 24
_ALWAYS_EXACT_SEGMENTS = 100_000
_MOST_SEGMENTS = 16_000_000
_NEGLIGIBLE_BRANCH = 1e-13
_MOST_NODES = 127
_ROUGH = 0.35
WIDEST_OFFSET = 3e3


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

    def __init__(self, layout: Layout, timeline: Timeline, fineness: float = 1.0) -> None:
        """`fineness` multiplies the number of steps in which unrecorded time is lived."""
        self.layout, self.timeline, self.is_late = layout, timeline, pasts.is_late(layout, timeline)
        self.hidden = np.array([it.hidden for it in layout.effects] + [False])[timeline.action]
        self.solves_alpha = not (layout.timing or layout.model.frailty or self.is_late)
        # Whether a climb can follow the edge where ARI's intensity reaches 0.
        self.has_limit = layout.on_intensity and not self.is_late
        self._fineness, self._is_rough = fineness if self.is_late else None, False
        self._branching = self.hidden & (not self.is_late)
        most = _ALWAYS_EXACT_SEGMENTS / (1 if self.solves_alpha else 20)
        everything = len(self.hidden)
        self._allocate(everything if self._size_with(everything) <= most else _FIRST_WINDOW)

    @classmethod
    def of(cls, model: Model, events: Events, probes: Floats | None = None) -> Engine:
        layout = layout_of(layout_of(model).model.adapted_to(events))
        if not (events.imputes_past and events.has_unrecorded_time):
            return cls(layout, build_timeline(layout, events, probes))
        line = build_timeline(layout, events, probes, stretch=0.4)
        return cls(layout, with_even_past(line, events.starts) if layout.effects[0].acts else line)

    def _size_with(self, window: int) -> int:
        """The number of BP's segments, if a branch is followed for so many maintenances."""
        if not self.layout.hidden:
            return 0
        return assembly.plan_branches(self.timeline, self._branching, window)[2]

    def _allocate(self, window: int) -> None:
        layout, line = self.layout, self.timeline
        if (size := self._size_with(window)) > _MOST_SEGMENTS:
            raise ModelError(
                f"BP would have to follow {size:,} pairs of an event and an earlier renewal here; "
                f"the limit is {_MOST_SEGMENTS:,}. Use ARAinf, or fewer or shorter histories.",
                "too_many_branches",
            )
        fineness = self._fineness and self._fineness * (_ROUGH if self._is_rough else 1)
        self.problem, self.rows = assembly.assemble(layout, line, self._branching, window, fineness)
        self.window, self.size = window, len(self.rows)
        self._follows_all = (
            not layout.hidden or window >= np.add.reduceat(self._branching, line.offsets[:-1]).max()
        )

        # Roughly, in nanoseconds: one evaluation by the optimiser, and one with alpha maximised.
        each = 25 if layout.timing else 100 if layout.hidden else 5
        self.step_cost = (self.size + 50) * (each + (0 if layout.baseline.clock else 100))
        if self.is_late:
            self.step_cost = pasts.cost_of(layout, line, self.problem)
        self.cost = self.step_cost * (1 if self.solves_alpha else 20 if layout.timing else 10)

    @property
    def is_feasible(self) -> bool:
        """Whether the last evaluation left ARI's intensity at or above 0."""
        return bool(self.problem.status["feasible"][0])

    def values(self, thetas: Floats, label: str = "Evaluating the likelihood") -> Floats:
        """The log-likelihood of each row; a NaN alpha is replaced by the best one."""
        values = np.empty(len(thetas))
        free = np.isnan(thetas[:1, LOG_ALPHA : LOG_ALPHA + 2]).any(axis=0) & (not self.solves_alpha)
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

    def roughen(self) -> None:
        """Live a late record's past in longer steps until `refine`: enough to find the peaks."""
        if self.is_late and not self._is_rough:
            self._is_rough = True
            self._allocate(self.window)

    def sharpen(self) -> bool:
        """Undo `roughen`, and say whether there was anything to undo."""
        was_rough, self._is_rough = self._is_rough, False
        if was_rough:
            self._allocate(self.window)
        return was_rough

    def refine(self, theta: Floats, tolerance: float = 1e-8) -> bool:
        """Make the approximations finer if they matter at theta, and say whether they did.

        BP's branches are followed further, and a multiplier gets more nodes of quadrature.
        """
        coarse = self.problem
        if self.sharpen():
            return True
        integrates = theta[FRAILTY] and coarse.conditional and len(coarse.nodes) < _MOST_NODES
        if self._follows_all and not integrates:
            return False
        value = self.values(theta[None])[0]
        multipliers = np.log(coarse.systems["multiplier"])
        if not self._follows_all and self.weights(multipliers).dropped > _NEGLIGIBLE_BRANCH:
            self._allocate(2 * self.window)
            self.problem = self.problem._replace(nodes=coarse.nodes)
            return True
        if integrates and math.isfinite(value):
            self.problem = coarse._replace(nodes=assembly.hermite_nodes(2 * len(coarse.nodes) + 1))
            if abs(self.values(theta[None])[0] - value) > max(tolerance, 1e-3 * self.is_late):
                return True
            self.problem = coarse
        return False

    def settle(self, theta: Floats) -> None:
        """Evaluate at theta, which must leave the history possible."""
        value = self.value(theta)
        if not self.is_feasible:
            raise ModelError(
                "With these parameters ARI makes the intensity negative. Raise beta or lower rho.",
                "negative_intensity",
            )
        if (self.layout.sums_branches or self.is_late) and not math.isfinite(value):
            raise ModelError(
                "The likelihood is zero at these parameters, so the system's hidden states have no "
                "probabilities. Try other values, or merge failures at the same time.",
                "impossible_history",
            )

    @property
    def alpha(self) -> float:
        """After an evaluation: what multiplies the scores' exposures."""
        scale = self.problem.scales[0]
        log_alpha = 0.0 if self.layout.timing else scale["log_factor"] + scale["log_unit"]
        return math.exp(min(log_alpha, 700))

    def renewal_chances(self) -> Floats:
        """After an evaluation: each row's p; NaN unless it is BP."""
        return np.where(self.hidden, self.problem.effects["chance"][self.timeline.action], np.nan)

    def weights(self, log_z: Any = 0.0) -> Weights:
        """After an evaluation: the weights of the segments, at a log multiplier or one a system."""
        problem, scores = self.problem, Scores(*self.problem.scores)
        entering, renewed, dropped = np.zeros(self.size), self.renewal_chances(), 0.0
        alphas = np.full(len(problem.systems), self.alpha) * np.exp(log_z)
        if self.layout.sums_branches:
            dropped = renewals.weigh_segments(problem, alphas, entering, renewed)
        with np.errstate(over="ignore"):
            exposure = alphas[self.timeline.system[self.rows]] * scores.exposure
        exposure = np.minimum(exposure, renewals.MOST_EXPOSURE)
        return Weights(entering, exposure, entering + scores.log_event - exposure, renewed, dropped)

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
