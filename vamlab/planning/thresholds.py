"""Plans that renew the system when its intensity reaches a threshold."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from vamlab.engine.streams import Seed
from vamlab.errors import (
    Message,
    ModelError,
    require_choice,
    require_count,
    require_number,
    require_probability,
)
from vamlab.estimation.fitting import Fit
from vamlab.estimation.subjects import or_posterior
from vamlab.laws import GammaProcess
from vamlab.model.baselines import Trend
from vamlab.model.layout import Params
from vamlab.model.model import Model
from vamlab.planning import optimum, renewal
from vamlab.planning.costs import Renewal, cycles_for, evaluator, failure_limit, is_exact
from vamlab.planning.periods import Covariates
from vamlab.planning.renewal import Tangent
from vamlab.planning.results import ThresholdPlan, resting_on
from vamlab.planning.setting import Setting, make_setting

METHODS = ("best", "gilardoni", "mean-path", "hybrid")


def why_no_threshold(setting: Setting) -> Message | None:
    """What keeps a threshold on the intensity from being a policy for this model."""
    if setting.pm_action is not None:
        return Message(
            "A threshold policy renews the system, but this model's PM is imperfect.",
            "threshold_needs_renewal",
            "Use periodic, or give perfect_pm=True to plan replacements.",
            ["perfect_pm"],
        )
    if setting.layout.effects[0].hidden:
        return Message(
            "Under BP repairs nobody sees the intensity that a threshold would watch.",
            "intensity_hidden",
            "Use periodic.",
        )
    return None


def thesis_threshold(setting: Setting, method: str, precision: float) -> Tangent | None:
    """The threshold of one of the thesis's methods, with the age at which it is expected."""
    found = renewal.tangent(setting, precision, mean_path=method != "gilardoni")
    if found and setting.process and method == "hybrid":
        step = np.ceil(found.age / setting.process.step) - 1
        exact, mean = (renewal.log_process_factor(setting, step, it) for it in (False, True))
        return found._replace(intensity=found.intensity * math.exp(exact - mean))
    return found


def _reach(setting: Setting) -> float:
    """The intensity varies less than the age when the wear is slight, and more when it is steep."""
    rise = setting.hazard(2.5 * setting.typical_life) / setting.hazard(setting.typical_life)
    least = 1.001 if setting.trend == Trend.RISES and not setting.worsens_otherwise else 1.5
    return float(np.clip(rise, least, 30))


def best_threshold(
    setting: Setting, rule: Renewal, guess: float, precision: float
) -> optimum.Optimum | None:
    """Minimise the cost rate itself."""
    evaluate = evaluator(setting, rule, most_failures=failure_limit(setting))
    if is_exact(setting) and len(setting.lasting) == 1:
        # The best threshold s solves cm_cost s = G(s), and this iteration is Newton's for it.
        for _ in range(200):
            previous, guess = guess, evaluate(np.array([guess]), 1).rate[0] / setting.cm_cost
            if guess == math.inf:  # the level has passed the top of a hump
                return None
            if abs(guess - previous) < 1e-13 * guess:
                break
        found = optimum.refine(evaluate, guess, precision, _reach(setting))
        return found._replace(level=guess, costs=evaluate(np.array([guess]), 1))
    # A threshold below a bad actor's intensity when new would renew it without end.
    worst = setting.for_system(setting.lasting.max())
    if len(setting.lasting) > 1:
        guess = max(guess, 1.1 * worst.hazard(1e-9 * worst.typical_life, worst.log_mean_factor))
    located = optimum.locate(evaluate, guess, failure_limit(setting), _reach(setting))
    return optimum.refine(evaluate, located, precision, _reach(setting)) if located else None


def plan_threshold(
    setting: Setting, method: str, inspections: int, inspection_cost: float, precision: float
) -> ThresholdPlan:
    """`threshold`, for checked arguments."""
    if problem := why_no_threshold(setting):
        raise ModelError(problem)
    if inspections and not setting.process:
        raise ModelError(
            "Inspections read a covariate that changes.",
            "process_needed",
            "Give it a GammaProcess law in covariates=.",
            ["covariates"],
        )
    calendar = renewal.best_renewal(setting, 0.01)
    nothing = ThresholdPlan(
        cost_rate=calendar.cost_rate,
        standard_error=calendar.standard_error,
        reason=calendar.reason or "the simulation finds no threshold that pays",
        cheaper=calendar if calendar.maintain else None,
    )
    if not (setting.trend.wears or (setting.trend == Trend.CONSTANT and setting.process)):
        if calendar.maintain:
            raise ModelError(
                "The intensity does not rise between repairs, so no threshold applies.",
                "intensity_not_rising",
                "Use periodic.",
            )
        return nothing

    nominal = thesis_threshold(setting, "mean-path", 0.003) if setting.process else None
    if method != "best":
        nominal = thesis_threshold(setting, method, precision)
    cycle = nominal.age if nominal else calendar.period
    spacing = cycle / (inspections + 1) if inspections else math.inf
    rule = Renewal.inspecting(spacing, spacing, inspection_cost)
    if method == "best":
        found = best_threshold(setting, rule, calendar.cost_rate / setting.cm_cost, precision)
        if not (found and (calendar.maintain or renewal.beats_no_pm(setting, found.costs))):
            return nothing
    elif nominal:
        evaluate, level = evaluator(setting, rule), np.array([nominal.intensity])
        costs = evaluate(level, cycles_for(evaluate, nominal.intensity, precision))
        around = optimum.refine(evaluate, nominal.intensity, 0.01, _reach(setting))
        found = around._replace(level=nominal.intensity, costs=costs)
    else:
        return nothing
    margin = 3 * math.hypot(calendar.standard_error, found.costs.error[0])
    beaten = found.costs.rate[0] > optimum.NEAR * calendar.cost_rate + margin
    if beaten and not calendar.maintain:
        return nothing
    return ThresholdPlan(
        threshold=float(found.level),
        mean_cycle=float(found.costs.length.mean()),
        nominal_cycle=cycle,
        cheaper=nothing.cheaper if beaten else None,
        **found.plan_fields(),
    )


@or_posterior
def threshold(
    model: Model | Fit,
    params: Params | None = None,
    *,
    pm_cost: float,
    cm_cost: float,
    method: str = "best",
    covariates: Covariates = None,
    inspections: int = 0,
    inspection_cost: float = 0.0,
    perfect_pm: bool = False,
    precision: float = 0.001,
    seed: Seed = 0,
) -> ThresholdPlan:
    """Find the intensity at which to renew the system.

    "best" minimises the cost rate. "gilardoni" takes the mean intensity at the best period;
    "mean-path" does so with a gamma-process covariate replaced by its mean, and "hybrid" takes the
    period from that path and the intensity from the true law. Such a covariate is read
    `inspections` times per nominal cycle, and taken to rise at its mean rate in between. The other
    arguments are those of `periodic`. A fit's systems share one threshold, at the mean of their
    own cost rates.
    """
    plan = plan_threshold(
        make_setting(model, params, pm_cost, cm_cost, covariates, seed, perfect_pm=perfect_pm),
        require_choice("method", method, METHODS),
        require_count("inspections", inspections, 0),
        require_number("inspection_cost", inspection_cost, 0),
        require_probability("precision", precision),
    )
    laws = (covariates or {}).items()
    drift = {name: float(np.mean(it.a)) / it.b for name, it in laws if isinstance(it, GammaProcess)}
    return replace(plan, drift=drift, **resting_on(model, plan.reason))
