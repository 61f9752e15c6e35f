"""The best period when a PM is itself imperfect, or when the system has a finite life."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from vamlab.compiled import Floats
from vamlab.engine.cycles import Conditions, run_periods
from vamlab.engine.processes import room_for_a_life
from vamlab.errors import ModelError
from vamlab.model.effects import WHOLE_LIFE, Effect
from vamlab.planning import optimum
from vamlab.planning.costs import BATCHES, PILOT_CYCLES, Costs, Evaluator, cycles_for, failure_limit
from vamlab.planning.renewal import best_renewal, never, search_period
from vamlab.planning.results import NO_WEAR, PeriodicPlan
from vamlab.planning.setting import Setting
from vamlab.progress import task

_Check = Callable[[], None]  # raises if the user has cancelled
_WEAKEST = 1e-3
_MOST_PMS = 2000
_TOO_LONG = "That takes thousands of PMs in one service life. Shorten it, or check the model."
_TOO_WEAK = "a PM does too little to save its own cost"


def _action(setting: Setting) -> int:
    return setting.layout.as_new if setting.pm_action is None else setting.pm_action


def _pm_effect(setting: Setting) -> Effect:
    return setting.layout.effects[_action(setting)]


def _is_exact(setting: Setting) -> bool:
    """A repair that does nothing still ends a gap, which matters to a PM of finite memory."""
    return setting.minimal_repair and _pm_effect(setting).memory in (0, WHOLE_LIFE)


def forgetting_rate(setting: Setting) -> float:
    """How much of the past a period erases; 0 if the cost never settles, and a life is needed."""
    layout, action = setting.layout, _action(setting)
    pm, repair = layout.effects[action], layout.effects[0]
    if pm.hidden or pm.renews:
        return setting.strength(action)
    if pm.pace or repair.pace or layout.on_intensity or setting.strength(0) < 0:
        return 0.0
    if pm.memory == WHOLE_LIFE:
        return max(setting.strength(action), 0.0)
    return setting.strength(0) / 4 if repair.memory in (0, WHOLE_LIFE) else 0.0


def does_nothing(setting: Setting) -> bool:
    """Whether the PM leaves the system no better."""
    return setting.strength(_action(setting)) < _WEAKEST and not _pm_effect(setting).pace


def needs_life(setting: Setting) -> bool:
    """Whether PM does something, yet leaves no long-run cost to minimise."""
    return forgetting_rate(setting) < _WEAKEST and not does_nothing(setting)


def _lasting_weights(setting: Setting) -> Floats:
    """The long-run share of each period since the last renewal."""
    rate, exact = forgetting_rate(setting), _is_exact(setting)
    if _pm_effect(setting).hidden:
        return rate * (1 - rate) ** np.arange(math.ceil((60 if exact else 18) / rate))
    settling = math.ceil((30 if exact else 7) / rate)
    averaged = 1 if exact else settling
    return np.append(np.zeros(settling), np.full(averaged, 1 / averaged))


def _life_weights(setting: Setting, pms: int) -> Floats:
    """For each period since the last renewal: how often it is lived whole, and is the last one."""
    renews = forgetting_rate(setting) if _pm_effect(setting).hidden else 0.0
    since = np.arange(pms + 1)
    whole = np.where(since < pms, 1 + renews * (pms - 1 - since), 0)
    last = np.where(since < pms, renews, 1)
    return ((1 - renews) ** since * [whole, last]).T


def evaluator(setting: Setting, life: float | None = None) -> Evaluator:
    """Return the function that costs periods. A cycle is one period."""
    if setting.process:
        raise ModelError(
            "A gamma-process covariate is planned only with perfect PM and no end of life.",
            "process_needs_renewal",
            "Give perfect_pm=True, and no life=.",
            ["perfect_pm", "life"],
        )
    if life is None and forgetting_rate(setting) < _WEAKEST:
        raise ModelError(
            "With this PM effect the system never settles, so there is no long-run cost.",
            "life_needed",
            "Give life=, the time until it is scrapped.",
            ["life"],
        )
    exact, room = _is_exact(setting), room_for_a_life(setting.layout)
    most_failures = 0.0 if exact else 10.0 * failure_limit(setting)
    # Without repairs to simulate, the covariates only scale the intensity.
    atoms = [(setting.log_mean_factor, 1.0)] if exact else setting.atoms

    def exposures(period: float, last: float, periods: int, count: int, check: _Check) -> Floats:
        means = np.zeros((1 if exact else BATCHES, periods, 2))
        # Periods within a run are informative too, so long runs need be fewer.
        runs = 1 if exact else -(-count // (BATCHES * len(atoms) * max(periods // 8, 1)))
        timing = _action(setting), float(period), float(last)
        for batch, atom in itertools.product(range(len(means)), range(len(atoms))):
            check()
            (linear, weight), key = atoms[atom], setting.key // 2 + batch * 1000 + atom
            given, sums = Conditions(float(linear), most_failures), np.zeros((periods, 2))
            run_periods(setting.compiled, given, *timing, runs, key, *room, sums)
            means[batch] += weight * sums / runs
            if np.isinf(sums).any():
                return np.full(means.shape, np.inf)
        return means

    def for_ever(period: float, count: int, check: _Check) -> tuple[Floats, float]:
        weights = _lasting_weights(setting)
        terms = exposures(period, 0.0, len(weights), count, check)[..., 0] * weights
        total = terms.sum(axis=1)
        # Under BP the failures of long runs without renewal can outgrow their rarity.
        diverges = weights[0] > weights[-1] and terms[:, -1].mean() > 1e-3 * total.mean()
        return total + (np.inf if diverges else 0), 1.0

    def over_life(period: float, count: int, check: _Check) -> tuple[Floats, float]:
        assert life is not None
        if (pms := math.ceil(life / period * (1 - 1e-9)) - 1) > 10 * _MOST_PMS:
            raise ModelError(_TOO_LONG, "too_many_pms")
        found = exposures(min(period, life), life - pms * period, pms + 1, count, check)
        total = (found * _life_weights(setting, pms)).sum(axis=(1, 2))
        return total * period / life, pms * period / life

    def evaluate(levels: Floats, count: int) -> Costs:
        per_period, found = over_life if life else for_ever, []
        with task("Simulating periods") as report, np.errstate(all="ignore"):
            for index, period in enumerate(levels.tolist()):
                found.append(per_period(period, count, partial(report, index / len(levels))))
        failures, pms = zip(*found)
        table = np.nan_to_num(np.transpose(failures), nan=np.inf, posinf=np.inf)
        cost = setting.pm_cost * np.array(pms) + setting.cm_cost * table
        return Costs(cost, np.broadcast_to(levels, table.shape), table, np.zeros(table.shape))

    return evaluate


def best_period(setting: Setting, precision: float) -> PeriodicPlan:
    """The period with the lowest long-run cost."""
    perfect = best_renewal(replace(setting, pm_action=None), max(precision, 0.01))
    if not perfect.maintain:
        return perfect
    if does_nothing(setting):
        return never(setting, "a PM does nothing, or next to nothing, for the system")
    evaluate = evaluator(setting)
    if _pm_effect(setting).hidden:
        # BP renewals come at random and each costs pm_cost / p; planned ones would be no dearer.
        cost = setting.pm_cost / forgetting_rate(setting)
        if not best_renewal(replace(setting, pm_action=None, pm_cost=cost), 0.01).maintain:
            return never(setting, _TOO_WEAK)
    guess = perfect.period * forgetting_rate(setting) ** 0.5
    return search_period(setting, evaluate, guess, precision, _TOO_WEAK)


def best_over_life(setting: Setting, life: float, precision: float) -> PeriodicPlan:
    """The best number of evenly spaced PMs before the system is scrapped at `life`."""
    setting.require_lasting_intensity()
    evaluate, tried = evaluator(setting, life), dict[int, float]()
    parts, cheapest = 1, math.inf
    while parts <= _MOST_PMS and setting.pm_cost * (parts - 1) / life < cheapest:
        tried[parts] = evaluate(np.array([life / parts]), PILOT_CYCLES).rate[0]
        cheapest = min(tried.values())
        parts = max(parts + 1, round(1.3 * parts))
    guess = min(tried, key=lambda parts: tried[parts])
    if parts > _MOST_PMS and guess == max(tried):
        raise ModelError(_TOO_LONG, "too_many_pms")
    count = cycles_for(evaluate, life / guess, precision)
    nearby = np.concatenate([np.geomspace(0.4, 2.5, 11), np.linspace(0.8, 1.25, 13)]) * guess
    periods = life / np.unique(np.append(nearby.round().clip(1), [1, 2]))[::-1]
    costs = evaluate(periods, count)
    curve, best = optimum.curve_frame(periods, costs), int(costs.rate.argmin())
    rate, error = float(costs.rate[best]), float(costs.error[best])
    plan = PeriodicPlan(cost_rate=rate, standard_error=error, curve=curve)
    if best == len(periods) - 1 or curve.empty:
        reason = f"over this life {_TOO_WEAK}" if setting.trend.wears else NO_WEAR
        return replace(plan, reason=reason)
    close = curve.index[curve.cost_rate <= optimum.NEAR * rate]
    return replace(plan, period=float(periods[best]), near_optimal=(close.min(), close.max()))
