"""The cost rate of policies with perfect PM, on common random numbers."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from vamlab.compiled import Floats
from vamlab.engine.cycles import Conditions, Totals, run_cycles
from vamlab.engine.processes import new_states, room_for_a_life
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

    @classmethod
    def exact(cls, cost: float, length: float, failures: float = 0.0) -> Costs:
        """The costs at one level, when nothing was simulated."""
        return cls(*np.reshape([cost, length, failures, 0.0], (4, 1, 1)))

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


@np.errstate(over="ignore")
def standard_error(deviations: Floats) -> Floats:
    """The standard error of a mean over batches; 0 for an exact result, which has one."""
    return deviations.std(axis=0) / math.sqrt(max(len(deviations) - 1, 1))


def cycles_for(evaluate: Evaluator, level: float, precision: float) -> int:
    """How many cycles bring the relative standard error under `precision`, within reason."""
    pilot = evaluate(np.array([level]), PILOT_CYCLES)
    if not 0 < pilot.rate[0] < np.inf:
        return PILOT_CYCLES
    needed = 1.5 * PILOT_CYCLES * (pilot.error[0] / pilot.rate[0] / precision) ** 2
    affordable = _MOST_EVENTS / (10 + min(np.nan_to_num(pilot.failures.mean(0)).max(), 1e6))
    return int(max(min(max(needed, 4 * PILOT_CYCLES), affordable), PILOT_CYCLES))


@dataclass(frozen=True)
class Renewal:
    """When a cycle ends: at an age, or when the planner's intensity reaches a level."""

    by_time: bool = False
    believed: float | None = None  # the planner's gamma . x, if the one drawn is not seen
    scales: Any = 1.0  # multiplies the level, for each value that can be drawn
    first_inspection: float = math.inf
    inspection_period: float = math.inf
    inspection_cost: float = 0.0
    mean_path: bool = False  # the gamma process is replaced by its mean

    @classmethod
    def inspecting(cls, first: float, period: float, cost: float) -> Renewal:
        return cls(first_inspection=first, inspection_period=period, inspection_cost=cost)


def failure_limit(setting: Setting) -> float:
    """The number of failures per cycle beyond which renewal is taken to be pointless."""
    return min(200 + 100 * setting.cost_ratio, 5000)


def _conditions(setting: Setting, rule: Renewal, most_failures: float) -> tuple[Conditions, Floats]:
    """What every cycle runs under, and the paths of a gamma process that it can draw."""
    given = Conditions(0.0, 0.0 if setting.minimal_repair else float(most_failures), rule.by_time)
    if not (law := setting.process):
        return given, np.zeros((1, 2))
    shapes, starts = np.ravel(law.a) * law.step, np.ravel(law.start) * setting.process_gamma
    scale = setting.process_gamma / law.b
    given = given._replace(
        seen=float(starts.mean()),
        step=float(law.step),
        jump_scale=scale,
        seen_rise=float(scale * shapes.mean()),
        mean_path=rule.mean_path,
        first_inspection=float(rule.first_inspection),
        inspection_period=float(rule.inspection_period),
    )
    return given, np.array(list(itertools.product(shapes, starts)), float)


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
    setting: Setting,
    rule: Renewal,
    states: Floats | None = None,
    most_failures: float | None = None,
) -> Evaluator:
    """Return the function that costs this rule at increasing levels."""
    given, paths = _conditions(setting, rule, most_failures or 10 * failure_limit(setting))
    starts = new_states(setting.layout, 0) if states is None else states
    scales, atoms = np.broadcast_to(rule.scales, setting.linear.shape), setting.atoms
    room = room_for_a_life(setting.layout)

    def evaluate(levels: Floats, count: int) -> Costs:
        batches = 1 if is_exact(setting) else BATCHES
        each = max(len(starts), 1) if batches == 1 else -(-count // (batches * len(atoms)))
        means = np.zeros((batches, len(setting.lasting), 4, len(levels)))
        with task("Simulating cycles") as report:
            for batch, atom in itertools.product(range(batches), range(len(atoms))):
                report(batch / batches)
                system, value = divmod(atom, len(scales))
                true = float(atoms[atom][0])
                seen = true if rule.believed is None else setting.lasting[system] + rule.believed
                own = given._replace(true=true, seen=float(given.seen + seen))
                sums, key = np.zeros((4, len(levels))), setting.key // 2 + batch * 1000 + atom
                ends = np.array(levels * scales[value], float)
                begins = np.roll(starts, -batch * each, axis=0)
                totals = Totals(*sums)
                run_cycles(setting.compiled, own, paths, ends, begins, each, key, *room, totals)
                means[batch, system] += setting.weights[value] * sums / each
        length, failures, inspections, cut_short = np.moveaxis(means, 2, 0)
        if rule.by_time:  # failures piled up without end before that age
            failures = np.where(cut_short > 0, np.inf, failures)
        cost = setting.pm_cost + setting.cm_cost * failures + rule.inspection_cost * inspections
        return _of_fleet(Costs(cost, length, failures, cut_short), setting.shares)

    return evaluate
