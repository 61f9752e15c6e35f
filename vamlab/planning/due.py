"""When each system of a log is next due for PM."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from vamlab.compiled import Floats
from vamlab.data.covariates import latest_rows
from vamlab.engine.present import Present, Question, present_states
from vamlab.errors import ModelError
from vamlab.estimation.fitting import Fit, require_fit
from vamlab.estimation.subjects import or_posterior
from vamlab.forecast import last_maintenance
from vamlab.model.codes import FRAILTY
from vamlab.planning.results import PeriodicPlan, ThresholdPlan
from vamlab.planning.setting import as_planned


def _given_survival(present: Present, waits: Floats, rates: Floats) -> Floats:
    """Each system's mean intensity: a wait without failure lowers its multiplier."""
    exposure = present.ask(Question.EXPOSURE_OVER, waits[:, None])[:, 0].clip(max=1e100)
    variation = present.variation.clip(1e-12)
    shrinkage = np.log1p(variation * exposure)
    logs = pd.Series(np.log(present.probability) - shrinkage / variation)
    weights = np.exp(logs - logs.groupby(present.system).transform("max"))
    means = np.bincount(present.system, weights * rates.clip(max=1e100) * np.exp(-shrinkage))
    return means / np.bincount(present.system, weights)


def _waits_to_threshold(fit: Fit, plan: ThresholdPlan) -> Floats:
    """Bisect on the intensity, averaged over hidden states, if no failure comes first."""
    events, layout, theta = fit.events, fit.layout, fit.theta.copy()
    present, size = present_states(fit.engine(), theta), len(events.systems)
    slope = sum(theta[layout.slots[f"gamma_{name}"]] * it for name, it in plan.drift.items())
    since_reading = np.zeros(size)
    if slope:
        table = events.covariate_table
        latest = latest_rows(table.system, table.time, np.arange(size), events.ends)
        since_reading = events.ends - table.time[latest]

    def reached(waits: Floats) -> Floats:
        drifted = present._replace(linear=present.linear + slope * (since_reading + waits))
        rates = drifted.ask(Question.INTENSITY_AFTER, waits[:, None])[:, 0]
        if theta[FRAILTY]:
            return _given_survival(drifted, waits, rates) >= plan.threshold
        return np.bincount(present.system, rates * present.probability) >= plan.threshold

    low, high = np.zeros(size), np.full(size, 1e6 * plan.mean_cycle)
    if theta[FRAILTY]:  # the intensity then rises and falls again, so find its first crossing
        for wait in np.geomspace(1e3, 1e-2, 100) * min(plan.mean_cycle, events.ends.max()):
            high = np.where(reached(np.full(size, wait)), wait, high)
    at_once, ever = reached(low), reached(high)
    for _ in range(70):
        over = reached(middle := (low + high) / 2)
        low, high = np.where(over, low, middle), np.where(over, middle, high)
    return np.where(at_once, 0, np.where(ever, high, np.inf))


@or_posterior
def next_pm(fit: Fit, plan: PeriodicPlan | ThresholdPlan) -> pd.DataFrame:
    """Return, for each system, its age `now`, the `wait` until its next PM and the age it is `due`.

    A period counts from the last PM; one that was planned for some systems gives their rows alone.
    A threshold uses the system's history, multiplier and latest covariate reading; a failure in the
    meantime moves the date. An overdue PM has a wait of 0.
    """
    fit = as_planned(require_fit(fit))
    if not isinstance(plan, PeriodicPlan | ThresholdPlan):
        raise ModelError(
            "next_pm takes the plan that periodic or threshold returned.", "wrong_class"
        )
    if isinstance(plan, PeriodicPlan):
        fit = fit.narrowed(plan.system)
    events = fit.events
    if not plan.maintain:
        waits = np.full(len(events.systems), math.inf)
    elif isinstance(plan, ThresholdPlan):
        waits = _waits_to_threshold(fit, plan)
    else:
        actions = fit.layout.actions
        action = actions.index(plan.kind) if plan.kind in actions else 1
        waits = (last_maintenance(fit.engine(), action) + plan.period - events.ends).clip(0)
    columns = {"now": events.ends, "wait": waits, "due": events.ends + waits}
    if events.origins is not None and np.isfinite(waits).all():
        columns["date"] = events.dates_of(np.arange(len(waits)), columns["due"])
    return pd.DataFrame(columns, index=pd.Index(events.systems, name="system"))
