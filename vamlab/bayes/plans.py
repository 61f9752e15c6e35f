"""The planning functions for a posterior: each minimises, or gives, the expected cost."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from vamlab import planning
from vamlab.bayes.costs import DrawCosts
from vamlab.bayes.posteriors import Posterior
from vamlab.compiled import Floats
from vamlab.data.events import Events
from vamlab.engine.streams import Seed
from vamlab.errors import Message, ModelError, require_positive
from vamlab.estimation.subjects import answers
from vamlab.planning.optimum import NEAR
from vamlab.planning.results import CostRate, PeriodicPlan, Schedule, ThresholdPlan
from vamlab.progress import task

_DRAWS, _FEW_DRAWS = 600, 24
_MOST_PMS = 2000
_STRIDE = 1.3
_EXPECTED = Message("This is the mean over what the data leave unknown.", "expected_cost")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class UncertainPlan(PeriodicPlan):
    """The period with the least expected cost, over `life` if that is not None.

    `chance_better` is the probability that it costs less than the `current` period, which is
    infinite for no PM. `savings` has the cost rate that it saves under each draw.
    """

    life: float | None
    current: float
    current_cost_rate: float
    savings: Floats
    reservations: tuple[Message, ...] = ()

    @property
    def chance_better(self) -> float:
        return float((self.savings > 0).mean())

    @cached_property
    def caveats(self) -> tuple[Message, ...]:
        """How sure the plan is."""
        today = (
            f"today's period of {self.current:,.4g}" if self.current < math.inf else "doing no PM"
        )
        fact = f"The chance that it costs less than {today} is {chance(self.chance_better)}."
        better = [Message(fact, "chance_better", chance=self.chance_better)] * bool(
            self.savings.any()
        )
        return (_EXPECTED, *better, *self.reservations)


def chance(share: float) -> str:
    """A probability for reading, which a sample never shows to be 0 or 1."""
    return "more than 99%" if share > 0.99 else "less than 1%" if share < 0.01 else f"{share:.0%}"


def stated_life(events: Events) -> float:
    """A life for when none is given: twice the longest record, as a round number."""
    return float(f"{2 * events.ends.max():.2g}")


def _is_ruled_by_few(rates: Floats) -> bool:
    return bool(np.sort(rates)[-max(len(rates) // 100, 1) :].sum() > 0.25 * rates.sum())


def _curves(costs: DrawCosts, life: float | None, longest: float) -> pd.DataFrame:
    """A row of the draws' cost rates for each period worth trying; all divide `longest`."""
    tried: dict[int, Floats] = {}

    def attempt(parts: int) -> float:
        if parts not in tried:
            tried[parts] = costs.rates(longest / parts, life)
        return float(tried[parts].mean())

    with task("Planning") as report:
        parts, cheapest = 1, math.inf
        while parts <= _MOST_PMS and costs.pm_cost * (parts - 1) / longest < 1.5 * cheapest:
            report(math.log(parts) / math.log(_MOST_PMS))
            cheapest, parts = min(cheapest, attempt(parts)), max(parts + 1, round(_STRIDE * parts))
        best = min(tried, key=attempt)
        for parts in np.round(best * _STRIDE ** np.linspace(-0.8, 0.8, 9)).clip(1).astype(int):
            attempt(int(parts))
    return pd.DataFrame(list(tried.values()), longest / np.array(list(tried))).sort_index()


def _life_and_curves(
    post: Posterior, costs: DrawCosts, life: float | None
) -> tuple[float | None, pd.DataFrame, tuple[Message, ...]]:
    if life is not None:
        return life, _curves(costs, require_positive("life", life), life), ()
    cause = "is infinite, as the data allow a PM that does next to nothing"
    if costs.renews:
        curves = _curves(costs, None, 5 * stated_life(post.events))
        best = curves.mean(axis=1).argmin()
        if best < len(curves) - 1 and not _is_ruled_by_few(curves.iloc[best].to_numpy()):
            return None, curves, ()
        cause = "rests on a few extreme possibilities"
    life = stated_life(post.events)
    fact = (
        f"The expected cost of an endless life {cause}, so the plan is for a life of {life:,.6g}."
    )
    note = Message(fact, "life_stated", "Give life= to plan for another.", ["life"], life=life)
    return life, _curves(costs, life, life), (note,)


def best_plan(
    post: Posterior, costs: DrawCosts, life: float | None, current: float
) -> UncertainPlan:
    """`periodic`, given the costs of the draws."""
    life, curves, notes = _life_and_curves(post, costs, life)
    curve = pd.DataFrame(
        {"cost_rate": curves.mean(axis=1), "standard_error": curves.sem(axis=1).fillna(0)}
    )
    period = float(curve.cost_rate.idxmin())
    close = curve.index[curve.cost_rate <= NEAR * curve.cost_rate.min()]
    # More runs, so that the simulation's noise does not pass for doubt.
    advised, today = (
        costs.rates(it, life, repeats=6)
        for it in (period, min(current, life or 5 * stated_life(post.events)))
    )
    if _is_ruled_by_few(advised):
        fact = "A few extreme possibilities make up much of this cost; more data would settle them."
        notes = (*notes, Message(fact, "ruled_by_few"))
    maintain = period != life
    return UncertainPlan(
        period=period if maintain else math.inf,
        reason="" if maintain else "on what the data show, no period is expected to save its cost",
        cost_rate=float(advised.mean()),
        standard_error=float(curve.standard_error[period]),
        near_optimal=(close.min(), close.max()) if maintain else (math.inf, math.inf),
        curve=curve,
        notes=post.notes,
        life=life,
        current=current,
        current_cost_rate=float(today.mean()),
        savings=today - advised,
        reservations=notes,
    )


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
    post = post if system is None else replace(post, events=post.events.select(system))
    if current is None:
        current = post.events.usual_period(kind) or math.inf
    elif current != math.inf:
        require_positive("current", current)
    plan, kinds = (
        best_plan(post, _costs(post, **options), life, current),
        post.parts[0].layout.actions[1:],
    )
    return replace(
        plan, kind=kind, left_out=tuple(it for it in kinds if it != kind and kind in kinds)
    )


@answers(planning.policies)
def _policies(post: Posterior, **options: Any) -> pd.DataFrame:
    plan = _periodic(post, **options)
    rows = {
        "current period" if plan.current < math.inf else "no PM, as today": (
            plan.current,
            plan.current_cost_rate,
            0.0,
            0.0,
            0.0,
        ),
        "best period" if plan.maintain else "no PM": (
            plan.period,
            plan.cost_rate,
            plan.standard_error,
            1 - plan.cost_rate / plan.current_cost_rate,
            plan.savings.std() / math.sqrt(len(plan.savings)) / plan.current_cost_rate,
        ),
    }
    columns = ["level", "cost_rate", "standard_error", "saving", "saving_error"]
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="policy"), columns)
    table.attrs["notes"] = list(plan.caveats)
    return table


@answers(planning.uncertainty)
def _uncertainty(
    post: Posterior,
    *,
    replicates: int = 200,
    life: float | None = None,
    executor: Any = None,
    **options: Any,
) -> pd.DataFrame:
    life, curves, notes = _life_and_curves(post, _costs(post, most=replicates, **options), life)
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
            "The expected cost of an endless life is infinite, as the data allow a PM that does "
            "next to nothing.",
            "life_needed",
            "Give life=, the time until the system is scrapped.",
            ["life"],
        )
    return _mean(
        costs.rates(require_positive("period", period), life and require_positive("life", life))
    )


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
    level, close = (
        float(curve.cost_rate.idxmin()),
        grid[curve.cost_rate <= NEAR * curve.cost_rate.min()],
    )
    nearest = min(
        (it for it in plans if it.maintain), key=lambda it: abs(math.log(it.threshold / level))
    )
    found = {**curve.loc[level], "near_optimal": (close.min(), close.max()), "curve": curve}
    return replace(
        nearest, threshold=level, fit=None, cheaper=None, notes=(_EXPECTED, *post.notes), **found
    )


@answers(planning.schedule)
def _schedule(post: Posterior, *, horizon: float, **options: Any) -> Schedule:
    horizon, system = require_positive("horizon", horizon), options.pop("system", None)
    costs = _costs(post, **options)
    curves = _curves(costs, horizon, horizon)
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
        costs = _costs(post, most=_DRAWS // 4, system=system, **options)
        choices = [
            times(it, wait)
            for it in range(max(pms - 1, 0), pms + 3)
            for wait in np.linspace(0, 1.5, 7 if it else 1)
        ]
    dates = min(choices, key=lambda it: rates(it).mean())
    found = Schedule(tuple(dates.tolist()), *_mean(rates(dates) * horizon))
    found.assumption = _EXPECTED
    return found


@answers(planning.next_pm)
def _next_pm(post: Posterior, plan: Any) -> pd.DataFrame:
    if not isinstance(plan, ThresholdPlan):
        return planning.next_pm(post.fits(1 + len(post.parts))[0], plan)
    tables = _over_fits(post, planning.next_pm, plan=plan)
    return pd.concat(tables).groupby("system", sort=False).quantile(0.5, interpolation="lower")


def _averaged(function: Callable[..., pd.DataFrame]) -> None:
    @answers(function)
    def mean_table(post: Posterior, **options: Any) -> pd.DataFrame:
        tables = _over_fits(post, function, **{"cycles": 2000, **options})
        return pd.concat(tables).groupby(level=0, sort=False).mean()


_averaged(planning.inspections)
_averaged(planning.single_inspection)
