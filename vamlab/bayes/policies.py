"""The planning functions for a posterior: each minimises, or gives, the expected cost."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vamlab import planning
from vamlab.bayes.costs import DrawCosts
from vamlab.bayes.plans import (
    EXPECTED,
    MOST_PMS,
    UncertainPlan,
    best_plan,
    cost_curves,
    life_and_curves,
    policy_rows,
)
from vamlab.bayes.posteriors import Posterior
from vamlab.compiled import Floats
from vamlab.engine.streams import Seed
from vamlab.errors import ModelError, require_count, require_positive
from vamlab.estimation.subjects import answers
from vamlab.planning.optimum import NEAR
from vamlab.planning.results import CostRate, Schedule, ThresholdPlan
from vamlab.planning.setting import whose
from vamlab.progress import task

_DRAWS, _FEW_DRAWS = 600, 24


def _costs(
    post: Posterior,
    pm_cost: float,
    cm_cost: float,
    seed: Seed = 0,
    most: int = _DRAWS,
    **options: Any,
) -> DrawCosts:
    options = {
        it: options[it] for it in options.keys() - {"precision", "cycles"}
    }  # the draws set it
    if strangers := options.keys() - {"kind", "perfect_pm", "covariates", "system"}:
        raise TypeError(f"unexpected keyword argument {strangers.pop()!r}")
    prices = (
        require_positive("The cost of a PM", pm_cost),
        require_positive("The cost of a failure", cm_cost),
    )
    return DrawCosts(post, *prices, most, seed, **options)


def _alone(post: Posterior, system: object) -> Posterior:
    return post if system is None else replace(post, events=post.events.select(system))


@answers(planning.periodic)
def _periodic(
    post: Posterior,
    *,
    life: float | None = None,
    current: float | None = None,
    system: object = None,
    **options: Any,
) -> UncertainPlan:
    kind = options.get("kind")
    post = _alone(post, system)
    if current is None:
        current = post.events.usual_period(kind) or math.inf
    elif current != math.inf:
        require_positive("current", current)
    plan = best_plan(post, _costs(post, **options), life, current)
    kinds = post.parts[0].layout.actions[1:]
    left_out = tuple(it for it in kinds if it != kind and kind in kinds)
    return replace(plan, kind=kind, left_out=left_out, system=whose(system))


@answers(planning.policies)
def _policies(post: Posterior, **options: Any) -> pd.DataFrame:
    return policy_rows(_periodic(post, **options))


@answers(planning.uncertainty)
def _uncertainty(
    post: Posterior,
    *,
    replicates: int = 200,
    life: float | None = None,
    system: object = None,
    executor: Any = None,
    **options: Any,
) -> pd.DataFrame:
    post, most = _alone(post, system), require_count("replicates", replicates)
    life, curves, notes = life_and_curves(post, _costs(post, most=most, **options), life, False)
    table = pd.DataFrame(
        {"period": curves.idxmin().replace({life: math.inf}), "cost_rate": curves.min()}
    )
    table.attrs["notes"] = list(notes)
    return table


def _over_fits(post: Posterior, work: Callable[..., Any], **options: Any) -> list[Any]:
    fits, found = post.fits(_FEW_DRAWS), []
    with task("Planning") as report:
        for index, fit in enumerate(fits):
            report(index / len(fits))
            found.append(work(fit, **options))
    return found


def _mean(rates: Any) -> CostRate:
    return CostRate(
        float(np.mean(rates)),
        float(np.std(rates) / math.sqrt(len(rates))) if np.isfinite(rates).all() else 0.0,
    )


@answers(planning.cost_rate)
def _cost_rate(
    post: Posterior,
    *,
    period: float | None = None,
    life: float | None = None,
    threshold: float | None = None,
    **options: Any,
) -> CostRate:
    if period is None or threshold is not None:
        given = {"cycles": 2000, **options, "period": period, "life": life, "threshold": threshold}
        return _mean([it.cost_rate for it in _over_fits(post, planning.cost_rate, **given)])
    costs = _costs(post, **options)
    if life is None and not costs.renews:
        raise ModelError(
            "The expected cost of an endless life can be infinite when a PM may do next to "
            "nothing.",
            "life_needed",
            "Give life=, the time until the system is scrapped.",
            ["life"],
        )
    life = None if life is None else require_positive("life", life)
    if period != math.inf or life is None:
        require_positive("period", period)
    if life and life / period > 100 * MOST_PMS:
        raise ModelError("That is too many PMs in a life. Lengthen the period.", "too_many_pms")
    return _mean(costs.rates(period, life, repeats=4))


@answers(planning.threshold)
def _threshold(
    post: Posterior, *, method: str = "best", precision: float = 0.01, **options: Any
) -> ThresholdPlan:
    plans = _over_fits(
        post, planning.threshold, method=method, precision=max(precision, 0.01), **options
    )
    levels = [it.threshold for it in plans if it.maintain]
    if len(levels) < len(plans) / 2:
        reason = "under most of what the data allow, no threshold saves its cost"
        return ThresholdPlan(
            cost_rate=float(np.median([it.cost_rate for it in plans])),
            reason=reason,
            notes=post.notes,
        )
    shared = {it: options[it] for it in options.keys() - {"inspections", "inspection_cost"}}
    grid = np.geomspace(min(levels) / 1.1, max(levels) * 1.1, 12)
    curve = pd.DataFrame(
        [_cost_rate(post, threshold=it, cycles=500, **shared) for it in grid], grid
    )
    level = float(curve.cost_rate.idxmin())
    close = grid[curve.cost_rate <= NEAR * curve.cost_rate.min()]
    nearest = min(
        (it for it in plans if it.maintain), key=lambda it: abs(math.log(it.threshold / level))
    )
    found = {**curve.loc[level], "near_optimal": (close.min(), close.max()), "curve": curve}
    return replace(
        nearest, threshold=level, fit=None, cheaper=None, notes=(EXPECTED, *post.notes), **found
    )


@answers(planning.schedule)
def _schedule(post: Posterior, *, horizon: float, **options: Any) -> Schedule:
    horizon, system = require_positive("horizon", horizon), options.pop("system", None)
    costs = _costs(post, **options)
    curves = cost_curves(costs, horizon, horizon)
    pms = round(horizon / curves.mean(axis=1).idxmin()) - 1

    def times(pms: int, wait: float) -> Floats:
        first = wait * horizon / (pms + 1)
        return first + (horizon - first) / max(pms, 1) * np.arange(pms)

    def rates(dates: Floats) -> Floats:
        first = dates[0] if len(dates) else horizon
        return costs.rates(
            (horizon - first) / len(dates) if len(dates) else horizon, horizon, first
        )

    choices = [times(pms, 1)]
    if system is not None:
        post.events.index_of(system)
        costs = _costs(post, most=_DRAWS // 4, system=system, **options)
        choices = [
            times(it, wait)
            for it in range(max(pms - 1, 0), pms + 3)
            for wait in np.linspace(0, 1.5, 7 if it else 1)
        ]
    dates = min(choices, key=lambda it: rates(it).mean())
    found = Schedule(tuple(dates.tolist()), *_mean(rates(dates) * horizon))
    found.assumption = EXPECTED
    return found


@answers(planning.next_pm)
def _next_pm(post: Posterior, plan: Any) -> pd.DataFrame:
    if not isinstance(plan, ThresholdPlan):
        return planning.next_pm(post.fits(1)[0], plan)
    tables = _over_fits(post, planning.next_pm, plan=plan)
    return pd.concat(tables).groupby("system", sort=False).quantile(0.5, interpolation="lower")


def _averaged(function: Callable[..., pd.DataFrame]) -> None:
    @answers(function)
    def mean_table(post: Posterior, **options: Any) -> pd.DataFrame:
        tables = _over_fits(post, function, **{"cycles": 2000, **options})
        return pd.concat(tables).groupby(level=0, sort=False).mean()


_averaged(planning.inspections)
_averaged(planning.single_inspection)
