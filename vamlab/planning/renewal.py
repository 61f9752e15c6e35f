"""The mean number of failures of a new system, and the best period of perfect renewal."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, isotonic_regression

from vamlab.compiled import Floats
from vamlab.errors import ModelError
from vamlab.model.baselines import Trend
from vamlab.model.codes import BETA, SHIFT
from vamlab.planning import optimum
from vamlab.planning.costs import (
    PILOT_CYCLES,
    Costs,
    Evaluator,
    Renewal,
    cycles_for,
    evaluator,
    failure_limit,
    is_exact,
    standard_error,
)
from vamlab.planning.results import NO_WEAR, CostRate, PeriodicPlan
from vamlab.planning.setting import Setting

_MOST_STEPS = 2_000_000


class Tangent(NamedTuple):
    """Where t phi(t) - Phi(t) equals the ratio of the costs: the age, and phi there."""

    age: float
    intensity: float


def cost_without_pm(setting: Setting) -> CostRate:
    """The long-run cost rate of repairs alone; for a system that keeps worsening, a lower bound."""
    if setting.process:
        return CostRate(math.inf, 0.0)
    falls = setting.trend == Trend.FALLS
    # A baseline with a clock tends to 0 or to infinity, unless it is constant.
    if setting.layout.baseline.clock and (
        setting.minimal_repair or (setting.layout.on_intensity and falls)
    ):
        at_end = math.inf if setting.trend.wears else setting.hazard(1.0, setting.log_mean_factor)
        return CostRate(0.0 if falls else setting.cm_cost * at_end, 0.0)
    cycles = PILOT_CYCLES // len(setting.lasting)
    rates = setting.shares @ [_late_rates(setting.for_system(it), cycles) for it in setting.lasting]
    if not np.isfinite(rates).all():
        return CostRate(math.inf, 0.0)
    return CostRate(float(rates.mean()), float(standard_error(rates)))


def _late_rates(setting: Setting, cycles: int) -> Floats:
    """Each batch's cost rate of repairs alone, once a system has had many."""
    evaluate, limit = evaluator(setting, Renewal(by_time=True)), failure_limit(setting)
    # That a hump's rate dies away at ages no system reaches is no reason to give up PM.
    horizon, limit = setting.typical_life, 20 if setting.trend == Trend.HUMP else limit
    for _ in range(100):
        if not evaluate(np.array([horizon]), 1).failures.mean() < limit / 2:
            break
        horizon *= 1.5
    failures = evaluate(np.array([horizon / 2, horizon]), cycles).failures
    with np.errstate(invalid="ignore"):
        return setting.cm_cost * (failures[:, 1] - failures[:, 0]) / (horizon / 2)


def never(setting: Setting, reason: str) -> PeriodicPlan:
    """The plan of no PM."""
    return PeriodicPlan(**cost_without_pm(setting)._asdict(), reason=reason)


def beats_no_pm(setting: Setting, costs: Costs) -> bool:
    """Whether a cost rate is clearly below that of repairs alone."""
    alone = cost_without_pm(setting)
    return costs.rate[0] < alone.cost_rate - 2 * math.hypot(costs.error[0], alone.standard_error)


def search_period(
    setting: Setting, evaluate: Evaluator, guess: float, precision: float, otherwise: str
) -> PeriodicPlan:
    """The cheapest period, searched from `guess`; or no PM, for the reason `otherwise`."""
    if located := optimum.locate(evaluate, guess, failure_limit(setting)):
        found = optimum.refine(evaluate, located, precision)
        if beats_no_pm(setting, found.costs):
            return PeriodicPlan(period=found.level, **found.plan_fields())
    return never(setting, otherwise)


def log_process_factor(setting: Setting, step: float, mean_path: bool) -> float:
    """log E exp(gamma X) on a step of the gamma process, or its value on the mean path."""
    law, gamma = setting.process, setting.process_gamma
    assert law is not None
    rise = gamma / law.b if mean_path else -math.log1p(-gamma / law.b)
    return float(np.mean(law.a) * law.step * step * rise + gamma * np.mean(law.start))


def exact_tangent(setting: Setting, mean_path: bool = False) -> Tangent:
    """Barlow and Hunter's solution under minimal repair, step by step under a gamma process."""
    ratio, factor, before, start = setting.cost_ratio, setting.log_mean_factor, 0.0, 0.0
    beta = setting.theta[BETA]
    if law := setting.process:
        for step in range(_MOST_STEPS):
            factor = setting.log_mean_factor + log_process_factor(setting, step, mean_path)
            start, end = step * law.step, (step + 1) * law.step
            gained = setting.integral(start, end, factor)
            if end * setting.hazard(end, factor) - before - gained >= ratio:
                break
            before += gained
        else:
            raise ModelError(
                "The best cycle spans millions of the covariate's steps. Lengthen its step.",
                "too_many_steps",
            )
    elif setting.layout.derives_eta and not setting.theta[SHIFT]:
        age = setting.typical_life * (ratio / (beta - 1)) ** (1 / beta)
        return Tangent(age, setting.hazard(age, factor))

    def excess(age: float) -> float:
        gained = setting.integral(start, age, factor)
        return min(age * setting.hazard(age, factor) - before - gained - ratio, 1e300)

    low = start or 1e-9 * setting.typical_life
    high = start + (law.step if law else setting.typical_life)
    while excess(high) < 0:
        high *= 1.5
    if excess(low) >= 0:  # phi jumps across the solution
        return Tangent(low, (ratio + before) / low)
    age = brentq(excess, low, high, xtol=1e-13 * high)
    return Tangent(age, setting.hazard(age, factor))


def simulated_tangent(
    setting: Setting, precision: float, mean_path: bool = False
) -> Tangent | None:
    """Gilardoni's method: the convex minorant of the simulated mean, on a growing horizon."""
    evaluate = evaluator(setting, Renewal(by_time=True, mean_path=mean_path))
    guess = optimum.locate(evaluate, setting.typical_life, failure_limit(setting))
    if guess is None:
        return None
    count, horizon = cycles_for(evaluate, guess, precision), 1.5 * guess
    for _ in range(5):
        times = np.linspace(0, horizon, 61)
        mean = np.append(0, evaluate(times[1:], count).failures.mean(0))
        times, mean = times[np.isfinite(mean)], mean[np.isfinite(mean)]
        slopes = isotonic_regression(np.diff(mean) / times[1]).x
        excess = times[1:] * slopes - slopes.cumsum() * times[1]
        if excess[-1] >= setting.cost_ratio:
            age = np.interp(setting.cost_ratio, excess, times[1:] - times[1] / 2)
            return Tangent(float(age), float(np.interp(setting.cost_ratio, excess, slopes)))
        horizon *= 2
    return None


def tangent(setting: Setting, precision: float, mean_path: bool = False) -> Tangent | None:
    """The thesis's threshold, if there is one. A gamma process takes its mean shape and start."""
    if law := setting.process:
        mean_law = replace(law, a=float(np.mean(law.a)), start=float(np.mean(law.start)))
        setting = replace(setting, process=mean_law)
    if is_exact(setting) and not setting.layout.baseline.clock:
        plan = best_renewal(setting, precision)
        return Tangent(plan.period, plan.cost_rate / setting.cm_cost) if plan.maintain else None
    if setting.minimal_repair:
        return exact_tangent(setting, mean_path)
    return simulated_tangent(setting, precision, mean_path)


def _reason_against(setting: Setting) -> str:
    if not setting.trend.wears:
        return NO_WEAR
    if setting.minimal_repair:
        return "the failure rate rises too little for any period to save the cost of a PM"
    return "repairs already keep the failure rate so steady that no period saves the cost of a PM"


def best_renewal(setting: Setting, precision: float) -> PeriodicPlan:
    """The best period when PM is perfect."""
    if not (setting.trend.wears or setting.worsens_otherwise):
        return never(setting, NO_WEAR)
    evaluate = evaluator(setting, Renewal(by_time=True))
    if is_exact(setting) and setting.layout.baseline.clock:
        age, intensity = exact_tangent(setting)
        fields = optimum.refine(evaluate, age, precision).plan_fields()
        return replace(PeriodicPlan(period=age, **fields), cost_rate=setting.cm_cost * intensity)
    return search_period(
        setting, evaluate, setting.typical_life, precision, _reason_against(setting)
    )
