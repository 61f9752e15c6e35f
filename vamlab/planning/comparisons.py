"""Policies side by side, on common random numbers."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vamlab.engine.streams import Seed
from vamlab.errors import (
    ModelError,
    require_choice,
    require_count,
    require_number,
    require_positive,
)
from vamlab.estimation.fitting import Fit
from vamlab.estimation.subjects import or_posterior
from vamlab.model.baselines import Trend
from vamlab.model.layout import Params
from vamlab.model.model import Model
from vamlab.planning import imperfect, renewal, thresholds
from vamlab.planning.costs import Costs, Renewal, evaluator, standard_error
from vamlab.planning.periods import Covariates, best_plan
from vamlab.planning.results import CostRate, PeriodicPlan
from vamlab.planning.setting import Setting, make_setting
from vamlab.progress import task

# The first inspection, and the period of the others, as fractions of the nominal cycle.
_Design = tuple[float, float]
_ROUGH = 0.002
_UNLIMITED = 1e6


def _at(setting: Setting, rule: Renewal, level: float, cycles: int) -> Costs:
    most_failures = None if rule.believed is None else _UNLIMITED
    return evaluator(setting, rule, most_failures=most_failures)(np.array([level]), cycles)


def _periodic_costs(setting: Setting, period: float, life: float | None, cycles: int) -> Costs:
    setting.require_lasting_intensity()
    if setting.pm_action is None and life is None:
        return _at(setting, Renewal(by_time=True), period, cycles)
    if life is None and imperfect.does_nothing(setting):
        failures = renewal.cost_without_pm(setting).cost_rate * period / setting.cm_cost
        return Costs.exact(setting.pm_cost + setting.cm_cost * failures, period, failures)
    return imperfect.evaluator(setting, life)(np.array([period]), cycles)


def _table(entries: Mapping[Any, tuple[float, Costs]], name: str, level: str) -> pd.DataFrame:
    """`saving` is relative to the first row; its error takes the pairing into account."""
    first = next(iter(entries.values()))[1]
    rows = []
    for value, costs in entries.values():
        saving, error = float(costs.rate[0] < first.rate[0]), 0.0
        if np.isfinite(first.rate[0] + costs.rate[0]):
            ratio = costs.rate[0] / first.rate[0]
            saving = 1 - ratio
            error = standard_error(costs.deviations - ratio * first.deviations)[0] / first.rate[0]
        elif costs.rate[0] > first.rate[0]:
            saving = -math.inf
        rows.append((value, costs.rate[0], costs.error[0], saving, error))
    columns = [level, "cost_rate", "standard_error", "saving", "saving_error"]
    return pd.DataFrame(rows, pd.Index(list(entries), name=name), columns)


@or_posterior
def cost_rate(
    model: Model | Fit,
    params: Params | None = None,
    *,
    pm_cost: float,
    cm_cost: float,
    period: float | None = None,
    threshold: float | None = None,
    covariates: Covariates = None,
    kind: str | None = None,
    perfect_pm: bool = False,
    life: float | None = None,
    cycles: int = 100_000,
    seed: Seed = 0,
) -> CostRate:
    """Return the cost rate of a given `period` or `threshold`, with its standard error."""
    setting = make_setting(model, params, pm_cost, cm_cost, covariates, seed, kind, perfect_pm)
    require_count("cycles", cycles)
    if (period is None) == (threshold is None) or (life and threshold):
        raise ModelError(
            "One policy is costed at a time.",
            "one_policy",
            "Give either period=, with life= if there is one, or threshold=.",
            ["period", "life", "threshold"],
        )
    if period is not None:
        period, life = require_positive("period", period), life and require_positive("life", life)
        costs = _periodic_costs(setting, period, life, cycles)
    elif problem := thresholds.why_no_threshold(setting):
        raise ModelError(problem)
    else:
        costs = _at(setting, Renewal(), require_positive("threshold", threshold), cycles)
    return CostRate(float(costs.rate[0]), float(costs.error[0]))


def _covariate_policies(setting: Setting) -> dict[str, tuple[Renewal, float]]:
    """The four policies for a constant covariate that is drawn again at each renewal."""
    plain = replace(setting, linear=np.zeros(1), weights=np.ones(1))

    def level(setting: Setting) -> float:
        found = renewal.tangent(setting, _ROUGH)
        return found.intensity if found else math.inf

    own = [
        level(replace(plain, cm_cost=plain.cm_cost * math.exp(it))) * math.exp(it)
        for it in setting.linear
    ]
    common = level(setting)
    return {
        "covariate ignored": (Renewal(believed=0.0), level(plain)),
        "covariate's mean effect": (
            Renewal(believed=setting.for_system(0).log_mean_factor),
            common,
        ),
        "Gilardoni's threshold": (Renewal(), common),
        "threshold per covariate value": (Renewal(scales=np.array(own) / common), common),
    }


@or_posterior
def policies(
    model: Model | Fit,
    params: Params | None = None,
    *,
    pm_cost: float,
    cm_cost: float,
    current: float | None = None,
    covariates: Covariates = None,
    kind: str | None = None,
    perfect_pm: bool = False,
    life: float | None = None,
    cycles: int = 20_000,
    seed: Seed = 0,
) -> pd.DataFrame:
    """Return a row per policy that applies: its period or threshold (`level`), cost and saving.

    Savings are against the `current` period if there is one, or else the first row. With a constant
    covariate's law the thesis's four policies are included. With imperfect PM, so is what perfect
    PM would give. Where no period pays, the row "no PM" takes the place of the best one.
    """
    setting = make_setting(model, params, pm_cost, cm_cost, covariates, seed, kind, perfect_pm)
    plan = best_plan(setting, life, _ROUGH)
    return policy_table(setting, plan, current, life, require_count("cycles", cycles))


def _threshold_policies(setting: Setting) -> dict[str, tuple[Renewal, float]]:
    """The thresholds that apply, each with its rule and its level."""
    if thresholds.why_no_threshold(setting):
        return {}
    rules = {}
    if len(setting.linear) > 1 and not setting.process:
        rules = _covariate_policies(setting)
    elif found := renewal.tangent(setting, _ROUGH):
        rules["Gilardoni's threshold"] = Renewal(), found.intensity
    best = thresholds.plan_threshold(setting, "best", 0, 0.0, _ROUGH)
    return rules | {"best threshold": (Renewal(), best.threshold)}


def policy_table(
    setting: Setting, plan: PeriodicPlan, current: float | None, life: float | None, cycles: int
) -> pd.DataFrame:
    """`policies`, given the best period."""

    def every(period: float, setting: Setting) -> tuple[float, Costs]:
        return period, _periodic_costs(setting, period, life, cycles)

    entries = {}
    if current is not None:
        entries["current period"] = every(require_positive("current", current), setting)
    if plan.maintain:
        entries["best period"] = every(plan.period, setting)
    else:
        entries["no PM"] = math.inf, Costs.exact(plan.cost_rate, 1)

    if life is None and setting.trend.wears:
        perfect = replace(setting, pm_action=None)
        suffix = "" if setting.pm_action is None else ", were PM perfect"
        if suffix and (ideal := renewal.best_renewal(perfect, _ROUGH)).maintain:
            entries["best period" + suffix] = every(ideal.period, perfect)
        for name, (rule, level) in _threshold_policies(perfect).items():
            if np.isfinite(level * rule.scales).all():
                entries[name + suffix] = level, _at(perfect, rule, level, cycles)
    table = _table(entries, "policy", "level")
    if not plan.maintain:
        table.loc["no PM", "standard_error"] = plan.standard_error
    return table


def _compare_inspections(
    setting: Setting, method: str, cycles: int, designs: Mapping[Any, _Design], cost: float
) -> tuple[dict[Any, tuple[float, Costs]], float]:
    """Return the threshold and costs of each design, and the length of the nominal cycle."""
    optimised = require_choice("method", method, thresholds.METHODS) == "best"
    require_count("cycles", cycles)
    if not setting.process or setting.trend == Trend.FALLS or not designs:
        raise ModelError(
            "Inspections need a covariate with a GammaProcess law, beta >= 1, and "
            "something to compare.",
            "nothing_to_inspect",
        )
    if problem := thresholds.why_no_threshold(setting):
        raise ModelError(problem)
    nominal = thresholds.thesis_threshold(setting, "mean-path" if optimised else method, _ROUGH)
    if nominal is None:
        raise ModelError(
            "Renewal does not pay at these costs, so there is nothing to inspect for.",
            "renewal_does_not_pay",
        )
    entries = {}
    with task("Comparing inspections") as report:
        for index, (name, (first, period)) in enumerate(designs.items()):
            report(index / len(designs))
            rule = Renewal.inspecting(first * nominal.age, period * nominal.age, cost)
            level = nominal.intensity
            if optimised and (found := thresholds.best_threshold(setting, rule, level, 0.004)):
                level = found.level
            entries[name] = level, _at(setting, rule, level, cycles)
    return entries, nominal.age


@or_posterior
def inspections(
    model: Model | Fit,
    params: Params | None = None,
    *,
    pm_cost: float,
    cm_cost: float,
    covariates: Covariates,
    inspection_cost: float = 0.0,
    counts: Sequence[int] = (0, 1, 2, 4, 8, 16),
    method: str = "best",
    cycles: int = 50_000,
    seed: Seed = 0,
) -> pd.DataFrame:
    """Return the cost rate for each number of inspections per nominal cycle; PM is perfect.

    `.cost_rate.idxmin()` is the best number. `method` chooses the threshold, as in `threshold`.
    """
    setting = make_setting(model, params, pm_cost, cm_cost, covariates, seed, perfect_pm=True)
    spacings = {n: 1 / (n + 1) if require_count("counts", n, 0) else math.inf for n in counts}
    designs = {n: (spacing, spacing) for n, spacing in spacings.items()}
    cost = require_number("inspection_cost", inspection_cost, 0)
    entries, _ = _compare_inspections(setting, method, cycles, designs, cost)
    return _table(entries, "inspections", "threshold")


@or_posterior
def single_inspection(
    model: Model | Fit,
    params: Params | None = None,
    *,
    pm_cost: float,
    cm_cost: float,
    covariates: Covariates,
    fractions: Sequence[float] = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0),
    method: str = "best",
    cycles: int = 50_000,
    seed: Seed = 0,
) -> pd.DataFrame:
    """Return the cost rate of one inspection at each fraction of the nominal cycle, and its `time`.

    The other arguments are those of `inspections`.
    """
    setting = make_setting(model, params, pm_cost, cm_cost, covariates, seed, perfect_pm=True)
    designs = {it: (require_positive("fractions", it), math.inf) for it in fractions}
    entries, nominal_cycle = _compare_inspections(setting, method, cycles, designs, 0.0)
    table = _table(entries, "fraction", "threshold")
    return table.assign(time=table.index * nominal_cycle)
