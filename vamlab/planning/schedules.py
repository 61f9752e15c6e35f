"""The dates of PM over a finite horizon."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from vamlab.compiled import Floats
from vamlab.engine.present import present_states
from vamlab.engine.streams import Seed
from vamlab.errors import Message, listing, require_positive, require_probability
from vamlab.estimation.fitting import Fit
from vamlab.estimation.subjects import or_posterior
from vamlab.forecast import forecast
from vamlab.model.layout import Params
from vamlab.model.model import Model
from vamlab.planning import imperfect
from vamlab.planning.costs import PILOT_CYCLES, Renewal, cycles_for, evaluator, standard_error
from vamlab.planning.periods import Covariates
from vamlab.planning.renewal import best_renewal
from vamlab.planning.results import Schedule
from vamlab.planning.setting import Setting, as_planned, make_setting
from vamlab.policies import Periodic

_AS_NEW = "Each PM is taken to make the system as good as new"
_FIRST_WAITS = (0, 0.25, 0.5, 0.75, 1, 1.25, 1.5)  # in even shares of the horizon
_MOST_FUTURES = 40_000


def _present_states(fit: Fit) -> Floats:
    """Evenly spaced quantiles of the hidden state of a fit's only system."""
    present = present_states(fit.engine(), fit.theta.copy())
    if len(present.states) == 1:
        return present.states
    # A state brings failures in proportion to the multiplier that goes with it.
    running = (present.probability * np.exp(present.log_multiplier)).cumsum()
    return present.states[running.searchsorted(running[-1] * (np.arange(500) + 0.5) / 500)]


def _renewals(
    setting: Setting, horizon: float, states: Floats | None, precision: float
) -> Schedule:
    """The dates of perfect PM."""
    best = best_renewal(setting, 0.01)
    fresh, current = (evaluator(setting, Renewal(by_time=True), it) for it in (None, states))
    count = cycles_for(fresh, min(best.period, horizon), precision)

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

    expected = failures(current, first) + n * failures(fresh, cycle)
    batches = setting.pm_cost * n + setting.cm_cost * expected
    chosen = batches.mean(0).argmin()
    times = first[chosen] + cycle[chosen] * np.arange(n[chosen])
    costs = batches[:, chosen]
    error = standard_error(costs) if np.isfinite(costs).all() else 0.0
    return Schedule(tuple(times.tolist()), float(costs.mean()), float(error))


def _evenly_spaced(setting: Setting, horizon: float, precision: float) -> Schedule:
    """The dates of imperfect PM for a new system."""
    plan = imperfect.best_over_life(setting, horizon, precision)
    times = plan.period * np.arange(1, round(horizon / plan.period))
    return Schedule(tuple(times.tolist()), plan.cost_rate * horizon, plan.standard_error * horizon)


def _by_forecasts(
    setting: Setting, fit: Fit, system: object, horizon: float, kind: str | None, precision: float
) -> Schedule:
    """The dates of imperfect PM from a system's present state: a first, then evenly spaced."""
    kind = kind if isinstance(fit.model.pm, Mapping) else None

    def costed(pms: int, wait: float, futures: int, seed: int = setting.key) -> Schedule:
        first = wait * horizon / (pms + 1)
        period = (horizon - first) / max(pms, 1)
        pm = Periodic(period, first=first, kind=kind) if pms else None
        found = forecast(fit, horizon, pm=pm, system=system, replicates=futures, seed=seed).fleet
        return Schedule(
            tuple((first + period * np.arange(pms)).tolist()),
            float(setting.pm_cost * pms + setting.cm_cost * found.expected),
            float(setting.cm_cost * found.standard_error),
        )

    pms = len(_evenly_spaced(setting, horizon, 0.01).times)
    pilot = costed(pms, 1, PILOT_CYCLES)
    needed = PILOT_CYCLES * (pilot.standard_error / (pilot.cost * precision or math.inf)) ** 2
    most = min(_MOST_FUTURES, 2e6 * setting.cm_cost / (pilot.cost or 1))
    futures = int(max(min(needed, most), 4 * PILOT_CYCLES))

    @cache
    def cheapest(pms: int) -> tuple[float, float]:
        return min(
            (costed(pms, it, futures // 4).cost, it) for it in _FIRST_WAITS[: 7 if pms else 1]
        )

    while (better := min(range(max(pms - 1, 0), pms + 2), key=cheapest)) != pms:
        pms = better
    # Fresh futures, since the winner's own flatter it.
    return costed(pms, cheapest(pms)[1], futures, setting.key // 2)


@or_posterior
def schedule(
    model: Model | Fit,
    params: Params | None = None,
    *,
    horizon: float,
    pm_cost: float,
    cm_cost: float,
    system: object = None,
    covariates: Covariates = None,
    kind: str | None = None,
    perfect_pm: bool = False,
    precision: float = 0.001,
    seed: Seed = 0,
) -> Schedule:
    """Find the cheapest dates of PM until `horizon`, evenly spaced after the first.

    The system is new, unless `system` names one of a fit's, which then starts from its present
    state and keeps its own multiplier and latest covariates. A PM has the model's effect, as in
    `periodic`; where it is taken to be perfect, the result's `assumption` says so.
    """
    if isinstance(model, Fit) and system is not None:
        model.events.index_of(system)  # dates from the present state suit one system alone
    arguments = model, params, pm_cost, cm_cost, covariates, seed, kind
    setting = make_setting(*arguments, perfect_pm=True, system=system)
    setting.require_lasting_intensity()
    horizon, states = require_positive("horizon", horizon), None
    precision = require_probability("precision", precision)
    kinds, assumption = setting.layout.actions[1:], Message(f"{_AS_NEW}.", "perfect_pm")
    if not perfect_pm and kind is None and len(kinds) > 1:
        remedy = f"To plan with a kind's own effect, give kind= one of {listing(kinds)}."
        assumption = Message(f"{_AS_NEW}, whatever its kind.", "perfect_pm", remedy, ["kind"])
    elif not perfect_pm and not setting.process:
        setting = make_setting(*arguments, system=system)

    fit = model if isinstance(model, Fit) else None
    if setting.pm_action is None:
        if fit and system is not None:
            states = _present_states(as_planned(fit).narrowed(system))
        found = _renewals(setting, horizon, states, precision)
    else:
        only = f", and {kind!r} is the only kind done" if len(kinds) > 1 else ""
        assumption = Message(f"Each PM has the model's imperfect effect{only}.", "imperfect_pm")
        if fit is None or system is None:
            found = _evenly_spaced(setting, horizon, precision)
        else:
            found = _by_forecasts(setting, as_planned(fit), system, horizon, kind, precision)
    found.assumption, found.fit = assumption, fit
    return found
