"""Whether the data show wear, judged so that pure noise seldom does.

Without ageing, taking age off changes nothing, so rho and p are free to chase noise and the usual
chi-square cut-off is far too low. The model may also be the best of many. `cut_off` allows for
both; benchmarks/false_wear.py measures the result.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from vamlab.data.events import CM, Events
from vamlab.errors import ModelError
from vamlab.estimation.fitting import Fit, maximise, require_fit
from vamlab.estimation.fitting import fit as fit_model
from vamlab.model.layout import role

_RIVAL_DROP = 1.9207  # a maximum this close to the best is inside the 95% interval


class Shape(NamedTuple):
    """How a baseline says that the failure rate changes with age."""

    parameter: str
    flat: float  # the value that parts a rising rate from a falling one
    label: str  # introduces the parameter's value in a sentence
    unit: str = ""
    rises_above: bool = True
    is_constant_at_flat: bool = True
    others: tuple[str, ...] = ()  # its other parameters, the scale apart


SHAPES = {
    "weibull": Shape("beta", 1.0, "β"),
    "weibull3": Shape("beta", 1.0, "β", others=("shift",)),
    "loglinear": Shape("beta", 0.0, "growth of the log failure rate", " per {unit} of age"),
}


@dataclass(frozen=True)
class Wear:
    """What a fit says of the failure rate between maintenances.

    `state` is "wears" or "improves" when the data show it, "open" when they do not, and "set" when
    the user's fixed value or bounds decide. `direction` is that of the fitted rate, shown or not:
    1 rising, -1 falling, 0 constant.
    """

    state: Literal["wears", "improves", "open", "set"]
    direction: int
    shape: Shape
    value: float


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


def _idle_without_ageing(fit: Fit) -> list[str]:
    """The parameters that act on the age alone."""
    return [name for name in fit.free if role(name) in ("rho", "p")]


def _best_without_ageing(fit: Fit, shape: Shape) -> float:
    """The highest log-likelihood with no ageing. Covariates and changes of pace stay."""
    ageless, params = replace(fit.model, baseline="weibull"), fit.params
    held = [name for name in ageless.parameters[2:] if name not in fit.free]
    paced = any(role(name) == "ratio" for name in ageless.parameters)
    if not (paced or fit.layout.on_intensity or fit.model.variant):
        held += _idle_without_ageing(fit)  # which saves their search
    bounds = {
        name: ends
        for name, ends in fit.constraints.ranges.items()
        if name in ageless.parameters[2:] and name not in held and role(name) != "alpha"
    }
    fixed = {name: params[name] for name in held} | {"beta": 1.0}
    best = fit_model(ageless, fit.events, fixed=fixed, bounds=bounds).loglik
    if shape.is_constant_at_flat:
        return best
    flat = fit.constraints.fixing({shape.parameter: shape.flat})
    return max(best, maximise(fit.engine(), fit.events, flat).loglik)


def _beats_no_ageing(fit: Fit, shape: Shape) -> bool:
    extra = 1 + len(_idle_without_ageing(fit)) + sum(name in fit.free for name in shape.others)
    try:
        gain = fit.loglik - _best_without_ageing(fit, shape)
    except ModelError:  # the values that the user holds are impossible without ageing
        return False
    plain = extra == 1 and {*fit.model.actions.values()} == {"ABAO"}
    return gain > cut_off(extra, fit.events, chosen=not plain)


def wear_verdict(fit: Fit) -> Wear:
    """Say whether the data show wear, show the opposite, or leave it open.

    A fit that was moved from its maximum has its shape "set".
    """
    shape = SHAPES[require_fit(fit).model.baseline]
    name = shape.parameter

    def side(value: float) -> int:
        sign = int(value > shape.flat) - int(value < shape.flat)
        return sign if shape.rises_above else -sign

    value = float(fit.params[name])
    found = Wear("set", side(value), shape, value)
    if name not in fit.free or fit.best is not fit:
        return found
    maxima = fit.maxima
    rivals = maxima[name][maxima.loglik > fit.loglik - _RIVAL_DROP]
    if found.direction and len(set(map(side, rivals))) == 1 and _beats_no_ageing(fit, shape):
        return replace(found, state="wears" if found.direction > 0 else "improves")
    low, high = fit.constraints.ranges.get(name, (shape.flat, shape.flat))
    return replace(found, state="open") if low <= shape.flat <= high else found
