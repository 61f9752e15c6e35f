"""Plans that follow the calendar."""

from __future__ import annotations

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Floats
from vamlab.engine.present import present_states
from vamlab.engine.streams import Seed
from vamlab.errors import ModelError, require_positive, require_probability
from vamlab.estimation import runner
from vamlab.estimation.fitting import Fit, refit
from vamlab.estimation.resampling import Resampler
from vamlab.model.layout import Params
from vamlab.model.model import Model
from vamlab.planning import imperfect
from vamlab.planning.costs import PILOT_CYCLES, Rule, cycles_for, evaluator, standard_error
from vamlab.planning.renewal import best_renewal
from vamlab.planning.results import PeriodicPlan, Schedule
from vamlab.planning.setting import Setting, as_planned, make_setting

Covariates = Mapping[str, Any] | None


def periodic(
    model: Model | Fit,
    params: Params | None = None,
    *,
    pm_cost: float,
    cm_cost: float,
    covariates: Covariates = None,
    kind: str | None = None,
    perfect_pm: bool = False,
    life: float | None = None,
    precision: float = 0.001,
    seed: Seed = 0,
) -> PeriodicPlan:
    """Find the PM period with the lowest cost per unit of time.

    Give a model and parameters, or a fit. A PM has the model's effect (that of `kind`, if there are
    several), and is perfect if the model has none or `perfect_pm` is set. `covariates` maps names
    to numbers or laws; a fit defaults to its fleet's latest values. With `life`, the cost is that
    until the system is scrapped. `precision` is the relative standard error aimed at.
    """
    setting = make_setting(model, params, pm_cost, cm_cost, covariates, seed, kind, perfect_pm)
    plan = _best_plan(setting, life, require_probability("precision", precision))
    kinds = setting.layout.actions[1:]
    return replace(
        plan,
        kind=kind,
        notes=tuple(model.notes) if isinstance(model, Fit) else (),
        left_out=tuple(it for it in kinds if it != kind) if kind in kinds else (),
    )


def _best_plan(setting: Setting, life: float | None, precision: float) -> PeriodicPlan:
    if life is not None:
        return imperfect.best_over_life(setting, require_positive("life", life), precision)
    if setting.pm_action is None:
        return best_renewal(setting, precision)
    return imperfect.best_period(setting, precision)


class _Replan(Resampler):
    def __init__(
        self, fit: Fit, *, precision: float, life: float | None = None, **options: Any
    ) -> None:
        super().__init__(fit)
        self.life, self.precision = life, precision
        self.options = {"params": None, "covariates": None, "seed": 0, **options}

    def __call__(self, seed: np.random.SeedSequence) -> Floats:
        drawn = replace(refit(self.fit, self.draw(seed)), events=self.fit.events)
        plan = _best_plan(make_setting(drawn, **self.options), self.life, self.precision)
        return np.array([plan.period, plan.cost_rate])


def uncertainty(
    fit: Fit,
    *,
    pm_cost: float,
    cm_cost: float,
    replicates: int = 200,
    seed: Seed = 0,
    executor: Executor | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Return the best period and its cost_rate for each bootstrap estimate of the parameters.

    `options` are those of `periodic`. The period is infinite where PM would not pay. Replicates
    that failed are missing, and `attrs["notes"]` says why.
    """
    options = {"pm_cost": pm_cost, "cm_cost": cm_cost, "precision": 0.02, **options}
    job = _Replan(fit, **options)
    periodic(fit, **options)  # so that a wrong option is reported as such
    (drawn,) = runner.run([job], replicates, label="Replanning", seed=seed, executor=executor)
    table = pd.DataFrame(drawn.values, drawn.numbers, ["period", "cost_rate"])
    table.attrs["notes"] = drawn.notes()
    return table


def _from_present(setting: Setting, fit: Fit, system: object) -> tuple[Setting, Floats]:
    alone = replace(fit, events=fit.events.select(fit.events.systems[fit.events.index_of(system)]))
    present = present_states(alone.engine(), fit.theta.copy())
    # Evenly spaced quantiles stand for the hidden state.
    places = present.probability.cumsum().searchsorted((np.arange(500) + 0.5) / 500)
    states = present.states[
        np.unique(places) if len(present.states) == 1 else places.clip(0, len(present.states) - 1)
    ]
    return replace(setting, linear=present.linear, weights=np.ones(1)), states


def schedule(
    model: Model | Fit,
    params: Params | None = None,
    *,
    horizon: float,
    pm_cost: float,
    cm_cost: float,
    system: object = None,
    covariates: Covariates = None,
    precision: float = 0.001,
    seed: Seed = 0,
) -> Schedule:
    """Find the cheapest dates of perfect renewal until `horizon`.

    The system is new, unless `system` names one of a fit's, which then starts from its present
    state and keeps its latest covariates.
    """
    setting = make_setting(model, params, pm_cost, cm_cost, covariates, seed, perfect_pm=True)
    setting.require_lasting_intensity()
    horizon, states = require_positive("horizon", horizon), None
    if system is not None:
        if not isinstance(model, Fit) or covariates:
            raise ModelError("system= goes with a fit, and takes the covariates from its data.")
        setting, states = _from_present(setting, as_planned(model), system)
    best = best_renewal(setting, 0.01)
    fresh, current = (evaluator(setting, Rule(by_time=True), it) for it in (None, states))
    count = cycles_for(
        fresh(np.array([min(best.period, horizon)]), PILOT_CYCLES),
        require_probability("precision", precision),
    )

    # After the first PM, at `first`, the rest of the horizon is cut into n equal cycles.
    if states is None:
        near = math.floor(horizon / best.period)
        n = np.unique(np.clip([near, near - 1], 0, None))
        first = horizon / (n + 1)
    else:
        waits = np.linspace(0, min(horizon, 4 * best.period), 400, endpoint=False)
        below = np.floor((horizon - waits) / best.period)
        first = np.concatenate([[horizon], waits, waits])
        n = np.concatenate([[0], below.clip(1), below + 1]).astype(int)
    cycle = np.where(n > 0, (horizon - first) / n.clip(1), 0)

    def failures(evaluate: Any, times: Floats) -> Floats:
        levels, places = np.unique(times, return_inverse=True)
        return evaluate(levels, count).failures[:, places]

    batches = pm_cost * n + cm_cost * (failures(current, first) + n * failures(fresh, cycle))
    chosen = batches.mean(0).argmin()
    times = first[chosen] + cycle[chosen] * np.arange(n[chosen])
    costs = batches[:, chosen]
    error = standard_error(costs) if np.isfinite(costs).all() else 0.0
    return Schedule(tuple(times.tolist()), float(costs.mean()), float(error))
