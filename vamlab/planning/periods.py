"""Plans that follow the calendar."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Floats
from vamlab.engine.streams import Seed
from vamlab.errors import require_positive, require_probability
from vamlab.estimation import runner
from vamlab.estimation.fitting import Fit, refit
from vamlab.estimation.resampling import Resampler
from vamlab.estimation.subjects import or_posterior
from vamlab.model.layout import Params
from vamlab.model.model import Model
from vamlab.planning import imperfect
from vamlab.planning.renewal import best_renewal
from vamlab.planning.results import PeriodicPlan, resting_on
from vamlab.planning.setting import Setting, make_setting, whose

Covariates = Mapping[str, Any] | None


@or_posterior
def periodic(
    model: Model | Fit,
    params: Params | None = None,
    *,
    pm_cost: float,
    cm_cost: float,
    system: object = None,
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
    to numbers, or to laws drawn from at each renewal; a fit's systems otherwise keep their own
    latest values. With `life`, the cost is that until the system is scrapped. `precision` is the
    relative standard error aimed at.

    With frailty, each of a fit's systems keeps its own multiplier, as far as its record shows it.
    They share one period, unless `system` names the one, or lists those, to plan for.
    """
    setting = make_setting(
        model, params, pm_cost, cm_cost, covariates, seed, kind, perfect_pm, system
    )
    plan = best_plan(setting, life, require_probability("precision", precision))
    kinds = setting.layout.actions[1:]
    left_out = tuple(it for it in kinds if it != kind) if kind in kinds else ()
    return replace(
        plan, kind=kind, left_out=left_out, system=whose(system), **resting_on(model, plan.reason)
    )


def best_plan(setting: Setting, life: float | None, precision: float) -> PeriodicPlan:
    """`periodic`, for a setting."""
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
        plan = best_plan(make_setting(drawn, **self.options), self.life, self.precision)
        return np.array([plan.period, plan.cost_rate])


@or_posterior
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
