"""Whether the data show wear, judged so that pure noise seldom does.

Without ageing, taking age off changes nothing, so rho and p are free to chase noise and the usual
chi-square cut-off is far too low. The model may also be the best of many. `cut_off` allows for
both; benchmarks/false_wear.py measures the result.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from vamlab.compiled import Floats
from vamlab.data.events import CM, Events
from vamlab.engine import states
from vamlab.engine.processes import new_states, process_of
from vamlab.errors import ModelError
from vamlab.estimation.fitting import Fit, require_fit
from vamlab.estimation.fitting import fit as fit_model
from vamlab.estimation.notes import DROP_95
from vamlab.model.baselines import Trend
from vamlab.model.layout import Layout
from vamlab.model.parameters import RATIO, RHO, P

_STEEP = 12.0  # a wear-out shape beyond which one or two failures can make a cliff


@dataclass(frozen=True)
class Wear:
    """What a fit says of the failure rate between maintenances.

    `state` is "wears" or "improves" when the data show it, "open" when they do not, and "set" when
    the user's fixed value or bounds decide. `direction` is that of the fitted rate, shown or not:
    1 rising, -1 falling, 0 constant.
    """

    state: Literal["wears", "improves", "open", "set"]
    direction: int


def cut_off(parameters: int, events: Events, *, chosen: bool = True) -> float:
    """The gain in log-likelihood that so many more parameters seldom get from noise.

    `chosen` allows for a choice among effects. That finds the most in a single history, where an
    effect can single out one run of failures, and less as more systems share the failures.
    """
    from scipy.special import chdtri  # slow to import

    counts = np.bincount(events.rows.system[events.rows.type == CM])
    concentration = ((counts / counts.sum()) ** 2).sum()
    tail = 0.008 / (1 + 5 * concentration) if chosen else 0.02
    few_failures = 1 + 2 / counts.sum()  # a correction of Bartlett's kind
    return float(chdtri(max(parameters, 1), tail) * few_failures / 2)


def idle_frailty(without_wear: Fit) -> bool:
    """Whether frailty is of no use without wear, and so one more way to chase noise with it."""
    return "frailty" in without_wear.free and not without_wear.params["frailty"]


def direction_of(layout: Layout, theta: Floats) -> int:
    """1 if the failure rate rises with age, -1 if it falls, and 0 if it is constant."""
    trend = layout.trend(theta)
    if trend != Trend.HUMP:
        return 1 if trend.wears else -(trend == Trend.FALLS)
    # What counts is whether the rate rises while most new systems are having their first failure.
    given = process_of(layout, theta), new_states(layout, 1)[0], 0.0
    early, median = (
        states.intensity_after(*given, states.time_to_exposure(*given, it)) for it in (0.1, 0.7)
    )
    return 1 if median > early else -1


def _best_without_wear(fit: Fit, idle: list[str]) -> Fit:
    """The best fit with no wear. Covariates and changes of pace stay."""
    layout, baseline = fit.layout, fit.layout.baseline
    kept = [name for name in layout.names if name not in baseline.parameters]
    held = [name for name in kept if name not in fit.free]
    if not (layout.of_kind(RATIO) or layout.on_intensity or layout.timing):
        held += idle  # which saves their search
    bounds = {
        name: ends
        for name, ends in fit.constraints.ranges.items()
        if name in kept and name not in (*held, *layout.scales)
    }
    fixed = {name: fit.params[name] for name in held} | {"beta": 1.0}
    best = fit_model(replace(fit.model, baseline="weibull"), fit.events, fixed=fixed, bounds=bounds)
    if len(baseline.constant_at) < 2:
        return best
    # The rest of such a baseline can still fall with age, which is no sign of wear.
    peak = fit.refitter([baseline.shape])([baseline.constant_at[baseline.shape]])
    return best if best.loglik > peak.value else replace(fit, loglik=peak.value, theta=peak.theta)


def _beats_no_wear(fit: Fit) -> bool:
    idle, baseline = fit.layout.of_kind(RHO, P, among=fit.free), fit.layout.baseline
    # All of the baseline's parameters but its scale, and those that act on the age alone.
    extra = len(idle) + sum(name in fit.free for name in list(baseline.parameters)[1:])
    try:
        without = _best_without_wear(fit, idle)
    except ModelError:  # the values that the user holds are impossible without ageing
        return False
    plain = extra == 1 and {*fit.model.actions.values()} == {"ABAO"}
    extra += idle_frailty(without)
    needed = cut_off(extra, fit.events, chosen=not plain) * (2 if _is_steep(fit) else 1)
    return fit.loglik - without.loglik > needed


def _is_steep(fit: Fit) -> bool:
    baseline = fit.layout.baseline
    return baseline.dips and fit.params[baseline.shape] > _STEEP


def rests_on_longest_waits(fit: Fit) -> bool:
    """Whether a bathtub's wear-out is a cliff at the longest waits, which noise often shows."""
    return _is_steep(fit) and not _beats_no_wear(fit)


def _mimics_a_fall(fit: Fit) -> bool:
    """A failure scored over its interval gains from any rise that its own repair brings."""
    is_rough = fit.events.failure_intervals is not None and fit.layout.effects[0].acts
    return is_rough and bool(len(fit.engine().timeline.counted))


def wear_verdict(fit: Fit) -> Wear:
    """Say whether the data show wear, show the opposite, or leave it open.

    A fit that was moved from its maximum has its shape "set".
    """
    baseline, direction = require_fit(fit).layout.baseline, direction_of(fit.layout, fit.theta)
    if baseline.shape not in fit.free or fit.best is not fit:
        return Wear("set", direction)
    rivals = (it.theta for it in fit.peaks if it.value > fit.loglik - DROP_95)
    agree = all(direction_of(fit.layout, it) == direction for it in rivals)
    if direction and agree and not (direction < 0 and _mimics_a_fall(fit)) and _beats_no_wear(fit):
        return Wear("wears" if direction > 0 else "improves", direction)
    flat = baseline.constant_at.get(baseline.shape)
    low, high = fit.constraints.ranges.get(baseline.shape, (-np.inf, np.inf))
    return Wear("open" if flat is None or low <= flat <= high else "set", direction)
