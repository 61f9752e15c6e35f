"""The period of PM with the least expected cost, and how sure that plan is."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from vamlab.bayes.costs import DrawCosts, event_rate
from vamlab.bayes.posteriors import Posterior
from vamlab.compiled import Floats
from vamlab.data.events import Events
from vamlab.errors import Message, require_positive
from vamlab.planning.optimum import NEAR
from vamlab.planning.results import PeriodicPlan
from vamlab.progress import task

MOST_PMS = 2000
_MOST_EVENTS = 400
_STRIDE = 1.3
EXPECTED = Message("This is the mean over what the data leave unknown.", "expected_cost")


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
    is_exact: bool = False  # whether each draw's cost needed no simulation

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
        return (EXPECTED, *better, *self.reservations)


def chance(share: float) -> str:
    """A probability for reading, which a sample never shows to be 0 or 1."""
    return "more than 99%" if share > 0.99 else "less than 1%" if share < 0.01 else f"{share:.0%}"


def stated_life(events: Events) -> float:
    """A life for when none is given: twice the longest record, unless that is very eventful."""
    return float(f"{min(2 * events.ends.max(), _MOST_EVENTS / event_rate(events)):.2g}")


def _is_ruled_by_few(rates: Floats) -> bool:
    return bool(np.sort(rates)[-max(len(rates) // 100, 1) :].sum() > 0.25 * rates.sum())


def cost_curves(
    costs: DrawCosts, life: float | None, longest: float, rough: bool = True
) -> pd.DataFrame:
    """A row of the draws' cost rates for each period worth trying; all divide `longest`.

    If `rough`, periods far from the best get one simulated life for each draw.
    """
    tried: dict[int, Floats] = {}
    settled: set[int] = set()
    stride = 1.05 if costs.is_exact and not rough else _STRIDE

    def attempt(parts: int, closely: bool = True) -> float:
        if parts not in settled:
            tried[parts] = costs.rates(longest / parts, life, repeats=int(closely))
            settled.update([parts] * (closely or costs.is_exact))
        return float(tried[parts].mean())

    with task("Planning") as report:
        parts, cheapest, most = 1, math.inf, MOST_PMS if life else MOST_PMS**2
        while parts <= most and costs.pm_cost * (parts - 1) / longest < 1.5 * cheapest:
            report(0.5 * math.log(parts) / math.log(most))
            cheapest = min(cheapest, attempt(parts, closely=not rough))
            parts = max(parts + 1, round(stride * parts))
        best = min(sorted(tried, key=lambda it: tried[it].mean())[:4], key=attempt)
        nearby = np.round(best * _STRIDE ** np.linspace(-0.8, 0.8, 9)).clip(1).astype(int)
        for done, parts in enumerate(nearby.tolist()):
            report(0.6 + 0.04 * done)
            attempt(parts)
        while (best := min(tried, key=lambda it: tried[it].mean())) not in settled:
            attempt(best)
    return pd.DataFrame(list(tried.values()), longest / np.array(list(tried))).sort_index()


def life_and_curves(
    post: Posterior, costs: DrawCosts, life: float | None, rough: bool = True
) -> tuple[float | None, pd.DataFrame, tuple[Message, ...]]:
    """The life to plan over, its `cost_curves`, and a note if it had to be chosen."""
    if life is not None:
        return life, cost_curves(costs, require_positive("life", life), life, rough), ()
    cause = "can be infinite when a PM may do next to nothing"
    if costs.renews:
        curves = cost_curves(costs, None, 5 * stated_life(post.events), rough)
        best = curves.mean(axis=1).argmin()
        if best == len(curves) - 1:
            cause = "keeps falling as PM gets rarer"
        elif _is_ruled_by_few(curves.iloc[best].to_numpy()):
            cause = "rests on a few extreme possibilities"
        else:
            return None, curves, ()
    life = stated_life(post.events)
    fact = (
        f"The expected cost of an endless life {cause}, so the plan is for a life of {life:,.6g}."
    )
    note = Message(fact, "life_stated", "Give life= to plan for another.", ["life"], life=life)
    return life, cost_curves(costs, life, life, rough), (note,)


def best_plan(
    post: Posterior, costs: DrawCosts, life: float | None, current: float
) -> UncertainPlan:
    """`periodic`, given the costs of the draws."""
    life, curves, notes = life_and_curves(post, costs, life)
    curve = pd.DataFrame(
        {"cost_rate": curves.mean(axis=1), "standard_error": curves.sem(axis=1).fillna(0)}
    )
    period = float(curve.cost_rate.idxmin())
    close = curve.index[curve.cost_rate <= NEAR * curve.cost_rate.min()]
    # More runs, so that the simulation's noise does not pass for doubt.
    advised, today = (
        costs.rates(it, life, repeats=4 if life else 6)
        for it in (period, min(current, life or 5 * stated_life(post.events)))
    )
    if _is_ruled_by_few(advised):
        fact = "A few extreme possibilities make up much of this cost; more data would settle them."
        notes = (*notes, Message(fact, "ruled_by_few"))
    if life and life / period > MOST_PMS / _STRIDE:
        fact = (
            f"That is about the most PMs that are tried in a life, {MOST_PMS:,}, and more may pay."
        )
        notes = (*notes, Message(fact, "most_pms", "Give a shorter life=.", ["life"]))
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
        is_exact=costs.is_exact,
    )


def policy_rows(plan: UncertainPlan) -> pd.DataFrame:
    """The table of `planning.policies`: today's practice, then the plan."""
    today, noise = plan.current_cost_rate, plan.savings.std() / math.sqrt(len(plan.savings))
    columns = {
        "level": [plan.current, plan.period],
        "cost_rate": [today, plan.cost_rate],
        "standard_error": [math.hypot(plan.standard_error, noise), plan.standard_error],
        "saving": [0.0, 1 - plan.cost_rate / today],
        "saving_error": [0.0, noise / today],
    }
    names = [
        "current period" if plan.current < math.inf else "no PM, as today",
        "best period" if plan.maintain else "no PM",
    ]
    table = pd.DataFrame(columns, pd.Index(names, name="policy"))
    table.attrs["notes"] = list(plan.caveats)
    return table
