"""The cost rate of policies with perfect PM, on common random numbers."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from vamlab.compiled import Floats
from vamlab.engine import cycles
from vamlab.engine.cycles import CUT_SHORT, EXPOSURE, INSPECTIONS, LENGTH
from vamlab.planning.setting import Setting
from vamlab.progress import task

BATCHES = 50
PILOT_CYCLES = 500
_MOST_EVENTS = 3e7


class Costs(NamedTuple):
    """Means per cycle, with a row for each independent batch and a column for each level."""

    cost: Floats
    length: Floats
    failures: Floats
    cut_short: Floats

    @property
    def rate(self) -> Floats:
        with np.errstate(all="ignore"):
            return np.nan_to_num(self.cost.mean(0) / self.length.mean(0), nan=np.inf, posinf=np.inf)

    @property
    def deviations(self) -> Floats:
        """Each batch's contribution to the error of `rate`; paired between policies."""
        with np.errstate(all="ignore"):
            return np.nan_to_num(
                (self.cost - self.rate * self.length) / self.length.mean(0), posinf=0, neginf=0
            )

    @property
    def error(self) -> Floats:
        return standard_error(self.deviations)


# Takes levels and a number of cycles.
Evaluator = Callable[[Floats, int], Costs]


def standard_error(deviations: Floats) -> Floats:
    """The standard error of a mean over batches; 0 for an exact result, which has one."""
    return deviations.std(axis=0) / math.sqrt(max(len(deviations) - 1, 1))


def cycles_for(pilot: Costs, precision: float, column: int = 0) -> int:
    """How many cycles bring the relative standard error under `precision`, within reason."""
    if not 0 < pilot.rate[column] < np.inf:
        return PILOT_CYCLES
    needed = 1.5 * PILOT_CYCLES * (pilot.error[column] / pilot.rate[column] / precision) ** 2
    affordable = _MOST_EVENTS / (10 + min(np.nan_to_num(pilot.failures.mean(0)).max(), 1e6))
    return int(max(min(max(needed, 4 * PILOT_CYCLES), affordable), PILOT_CYCLES))


@dataclass(frozen=True)
class Rule:
    """When a cycle ends: at an age, or when the planner's intensity reaches a level."""

    by_time: bool = False
    believed: float | None = None  # the planner's gamma . x, if the one drawn is not seen
    scales: Any = 1.0  # multiplies the level, for each value that can be drawn
    first_inspection: float = math.inf
    inspection_period: float = math.inf
    inspection_cost: float = 0.0
    mean_path: bool = False  # the gamma process is replaced by its mean


def failure_limit(setting: Setting) -> float:
    """The number of failures per cycle beyond which renewal is taken to be pointless."""
    return min(200 + 100 * setting.cost_ratio, 5000)


def _world(setting: Setting, rule: Rule, most_failures: float) -> tuple[Floats, Floats]:
    world, drawn = np.zeros(cycles.WORLD_SIZE), np.zeros((1, 2))
    world[[cycles.BY_TIME, cycles.MEAN_PATH]] = rule.by_time, rule.mean_path
    world[cycles.MOST_FAILURES] = 0 if setting.minimal_repair else most_failures
    world[cycles.FIRST_INSPECTION] = math.inf
    if law := setting.process:
        shapes, starts = np.ravel(law.a) * law.step, np.ravel(law.start) * setting.process_gamma
        drawn = np.array(list(itertools.product(shapes, starts)))
        scale = setting.process_gamma / law.b
        world[[cycles.STEP, cycles.JUMP_SCALE]] = law.step, scale
        world[[cycles.SEEN, cycles.SEEN_RISE]] = starts.mean(), scale * shapes.mean()
        world[[cycles.FIRST_INSPECTION, cycles.INSPECTION_PERIOD]] = (
            rule.first_inspection,
            rule.inspection_period,
        )
    return world, drawn


def is_exact(setting: Setting) -> bool:
    """Whether nothing in a cycle is random, so that one is enough."""
    return setting.minimal_repair and not setting.process


def _of_fleet(systems: Costs, shares: Floats) -> Costs:
    """The costs of a fleet, whose rate is the mean of its systems' own; they are the second axis.

    A system with short cycles has more of them, so it weighs more in the means per cycle.
    """
    if len(shares) == 1:
        return Costs(*(it[:, 0] for it in systems))
    frequency = shares[:, None] / np.maximum(systems.length.mean(0), 1e-300)
    length = 1 / frequency.sum(0)
    with np.errstate(all="ignore"):
        cost = length * (shares @ (systems.rate + systems.deviations))
        failures, cut_short = ((it * (frequency * length)).sum(1) for it in systems[2:])
    return Costs(cost, np.broadcast_to(length, cost.shape), failures, cut_short)


def evaluator(
    setting: Setting, rule: Rule, states: Floats | None = None, most_failures: float | None = None
) -> Evaluator:
    """Return the function that costs this rule at increasing levels."""
    layout = setting.layout
    world, drawn = _world(setting, rule, most_failures or 10 * failure_limit(setting))
    starts = np.zeros((0, layout.state_size)) if states is None else states
    scales, state = np.broadcast_to(rule.scales, setting.linear.shape), np.empty(layout.state_size)
    seen_at_start, atoms = world[cycles.SEEN], setting.atoms

    def evaluate(levels: Floats, count: int) -> Costs:
        batches = 1 if is_exact(setting) else BATCHES
        each = max(len(starts), 1) if batches == 1 else -(-count // (batches * len(atoms)))
        means = np.zeros((batches, len(setting.lasting), len(levels), 4))
        with task("Simulating cycles") as report:
            for batch, atom in itertools.product(range(batches), range(len(atoms))):
                report(batch / batches)
                system, value = divmod(atom, len(scales))
                world[cycles.TRUE] = true = atoms[atom][0]
                world[cycles.SEEN] = seen_at_start + (
                    true if rule.believed is None else setting.lasting[system] + rule.believed
                )
                sums, key = np.zeros((len(levels), 4)), setting.key // 2 + batch * 1000 + atom
                own = np.roll(starts, -batch * each, axis=0)
                scaled = np.array(levels * scales[value], float)
                cycles.run_cycles(
                    layout.family,
                    layout.rules,
                    setting.theta,
                    world,
                    drawn,
                    scaled,
                    own,
                    each,
                    key,
                    state,
                    sums,
                )
                means[batch, system] += setting.weights[value] * sums / each
        failures = means[..., EXPOSURE]
        if rule.by_time:  # failures piled up without end before that age
            failures = np.where(means[..., CUT_SHORT] > 0, np.inf, failures)
        cost = (
            setting.pm_cost
            + setting.cm_cost * failures
            + rule.inspection_cost * means[..., INSPECTIONS]
        )
        systems = Costs(cost, means[..., LENGTH], failures, means[..., CUT_SHORT])
        return _of_fleet(systems, setting.shares)

    return evaluate
