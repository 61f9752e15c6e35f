"""The review of one class of equipment."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vamlab.bayes.costs import DrawCosts
from vamlab.bayes.plans import best_plan
from vamlab.bayes.posteriors import Posterior, sample_models
from vamlab.compiled import Floats, Ints
from vamlab.data.events import PM, Events
from vamlab.engine import streams
from vamlab.engine.paths import mean_multipliers
from vamlab.errors import Message, counted
from vamlab.estimation.resampling import percentiles
from vamlab.forecast import forecast_over
from vamlab.model.codes import FRAILTY
from vamlab.model.model import Model
from vamlab.progress import task
from vamlab.reviews import checks, family, ledger
from vamlab.reviews.repeats import without_repeats

_ENOUGH = ((5, 0), (3, 30))  # failures and PMs: many cycles survived are evidence too
FUTURES = 4000
_DRAWS, _COSTED_DRAWS, _FORECAST_DRAWS = 300, 300, 100
_QUADRATURE_ERROR = 0.05  # in the log-likelihood
_WORTH_CHANGING = 0.01  # of today's cost


class GroupReview(NamedTuple):
    """A class's row of `Review.groups`, its rows of `Review.systems`, and what lies behind them."""

    row: dict[str, Any]
    systems: pd.DataFrame
    totals: Ints  # its failures in each simulated future
    curve: pd.DataFrame  # the expected cost per system and unit of time, by period
    weights: pd.Series
    notes: tuple[Message, ...]

    @property
    def model(self) -> Model:
        """The likeliest of the family."""
        return self.weights.index[self.weights.argmax()]


def _standing(post: Posterior, random: np.random.Generator) -> dict[str, Floats]:
    """Each system's multiplier, and the failures of an ordinary system in its place."""
    multipliers, ordinary = [], []
    for fit, thetas in post.groups(_FORECAST_DRAWS):
        if not fit.model.frailty:
            failures = np.full(1, float(post.events.n_failures))
            return dict.fromkeys(
                ("multiplier", "multiplier_lower", "multiplier_upper"), np.ones(1)
            ) | {"ordinary": failures}
        engine = fit.engine()
        for theta in thetas:
            while engine.refine(theta.copy(), _QUADRATURE_ERROR):
                pass
            means = mean_multipliers(engine, theta)
            systems, variance = engine.problem.systems, max(theta[FRAILTY], 1e-9)
            shape = 1 / variance + systems["failures"]
            multipliers.append(random.gamma(shape, means / shape, (10, len(shape))))
            ordinary.append(shape / means - 1 / variance)
    drawn = np.concatenate(multipliers)
    band = percentiles(drawn, 0.95)
    return {
        "ordinary": np.median(ordinary, axis=0),
        "multiplier": drawn.mean(axis=0),
        "multiplier_lower": band["lower"],
        "multiplier_upper": band["upper"],
    }


def _in_visits(faults: Any, visits: float) -> dict[str, Any]:
    """A forecast of faults as one of failures, at so many visits for each fault."""
    spread = 0.5 * np.sqrt(faults["expected"] * (visits - 1))  # the visits vary too
    return {
        "expected": faults["expected"] * visits,
        "lower": np.floor(np.maximum(faults["lower"] * visits - spread, 0)),
        "upper": np.ceil(faults["upper"] * visits + spread),
    }


@dataclass(frozen=True)
class GroupJob:
    """Everything that a class's review depends on, so that it can run anywhere."""

    events: Events
    pm_cost: float
    cm_cost: float
    is_pm_cost_known: bool
    horizon: float
    life: float
    year: float  # the span for which savings are given
    seed: np.random.SeedSequence

    def __call__(self) -> GroupReview:
        faults, merged = without_repeats(self.events)
        events = replace(faults, imputes_past=True)
        visits = self.events.n_failures / events.n_failures if merged else 1.0
        current = ledger.present_period(events)
        with task("Reviewing") as report:
            post = sample_models(
                family.candidates(events),
                events,
                _DRAWS,
                streams.child(self.seed, 0),
                seeks_peaks=False,
            )
            report(0.6)
            row, curve, notes = self._advice(post, current, visits)
            report(0.85)
            pm = current if current < math.inf else None
            groups, seed = list(post.groups(_FORECAST_DRAWS)), streams.child(self.seed, 2)
            future = forecast_over(groups, self.horizon, seed, [], (), pm=pm, replicates=FUTURES)
        random = np.random.default_rng(streams.child(self.seed, 3))
        systems = ledger.system_records(self.events).assign(**_standing(post, random))
        systems["ordinary"] *= visits
        systems = systems.assign(**_in_visits(future.systems, visits))
        row |= _in_visits(future.fleet, visits)
        notes += [it for it in post.notes if it.code == "poor_sample"]
        totals = random.permutation(np.resize(future.totals, FUTURES))
        totals += random.poisson(totals * (visits - 1))
        return GroupReview(row, systems, totals, curve, post.weights, (*merged, *notes))

    def _advice(
        self, post: Posterior, current: float, visits: float
    ) -> tuple[dict[str, Any], pd.DataFrame, list[Message]]:
        events = post.events
        notes: list[Message] = []
        costs = DrawCosts(
            post, self.pm_cost, self.cm_cost * visits, _COSTED_DRAWS, streams.child(self.seed, 1)
        )
        plan = best_plan(post, costs, self.life, current)
        pms = int(ledger.recorded(events, PM).sum())
        is_tried = pms > 0
        if enough := any(events.n_failures >= it and pms >= also for it, also in _ENOUGH):
            notes += checks.misfits(post)
        else:
            few = counted(events.n_failures, "failure")
            fact = f"With {few}, there is too little data to advise a change."
            notes.append(Message(fact, "too_little_data"))
        # With neither the effect nor the cost of a PM to go by, a saving would be invented.
        can_advise = enough and (is_tried or self.is_pm_cost_known)
        low, high = np.quantile(plan.savings, [0.05, 0.95])
        saving = plan.savings.clip(low, high).mean()
        changes = can_advise and saving > _WORTH_CHANGING * plan.current_cost_rate
        if enough and not can_advise:
            fact = "The log has no PM and no cost for one, so it cannot show whether PM would pay."
            remedy = "Give pm_cost= to see what a PM that renews would save."
            notes.append(Message(fact, "pm_unknown", remedy, ["pm_cost"]))
        elif changes and not is_tried:
            fact = "The log has no PM, so a PM is taken to make a system as good as new."
            notes.append(Message(fact, "pm_untried"))
        if changes and plan.period > 2 * current:
            fact = (
                "So long a period is beyond today's experience: lengthen it in steps, and keep "
                "any PM that safety, the law or a warranty calls for."
            )
            notes.append(Message(fact, "beyond_experience"))
        if is_tried and current != events.usual_period():
            fact = "PMs follow no period, so today's practice is taken as their average rate."
            notes.append(Message(fact, "pm_irregular"))
        scale = len(events.systems) * self.year
        low, saving, high = np.array([low, saving, high]) * scale * changes
        wears, pm_helps = family.chances(post)
        row = {
            "systems": len(events.systems),
            "failures": self.events.n_failures,
            "wears": wears,
            "pm_helps": pm_helps if is_tried else math.nan,
            "current": current,
            "period": plan.period if changes else current,
            "saving": saving + 0.0,  # not -0.0
            "saving_lower": low + 0.0,
            "saving_upper": high + 0.0,
            "chance_better": plan.chance_better if changes else math.nan,
            "enough_data": can_advise,
            "pm_cost": self.pm_cost if is_tried or self.is_pm_cost_known else math.nan,
            "cm_cost": self.cm_cost,
        }
        return row, plan.curve, notes
