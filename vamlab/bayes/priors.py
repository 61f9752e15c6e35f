"""A model's prior, as a map from independent standard normal scores to its parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from scipy import special, stats

from vamlab.compiled import Floats
from vamlab.engine.engine import Engine
from vamlab.errors import ModelError, listing
from vamlab.estimation.axes import axis_for
from vamlab.model.codes import BETA, BETA_PM, LOG_ALPHA, LOG_ALPHA_PM
from vamlab.model.layout import Layout
from vamlab.model.parameters import LIFE, Kind

Priors = Mapping[str, Any]
_PROBABLY = float(special.ndtri(0.95))  # "probably between" leaves 5% on each side
_FAMILIES = {
    "lognormal": lambda unit, median, sigma: stats.lognorm(sigma, scale=median * unit),
    "above_one": lambda unit, median, sigma: stats.lognorm(sigma, loc=1, scale=median),
    "beta": lambda unit, a, b: stats.uniform() if a == b == 1 else stats.beta(a, b),
    "exponential": lambda unit, mean: stats.expon(scale=mean * unit),
    "student": lambda unit, freedom, scale: stats.t(freedom, scale=scale * unit),
}


def prior_names(layout: Layout) -> set[str]:
    """The names by which a model's priors can be given."""
    return {*layout.names, *["eta"] * layout.derives_eta}


def _probably_between(name: str, kind: Kind, low: float, high: float) -> Any:
    least, most = kind.allowed
    if not (max(least, 0 if most == 1 else least) <= low < high <= most) or (
        kind.positive and not low
    ):
        raise ModelError(
            f"{name} cannot be probably between {low:g} and {high:g}. Give two possible values, "
            "the lower first.",
            "impossible_prior",
            name=name,
        )
    if most == 1:  # a normal law of the logit
        ends = special.logit(np.clip([low, high], 0.01, 0.99))
        spread = max(np.ptp(ends), 1e-3) / (2 * _PROBABLY)
        return stats.johnsonsb(-ends.mean() / spread, 1 / spread)
    if least == 0 and not low:
        return stats.expon(scale=high / -math.log(0.1))
    if least == 0:
        return stats.lognorm(math.log(high / low) / (2 * _PROBABLY), scale=math.sqrt(low * high))
    return stats.norm((low + high) / 2, (high - low) / (2 * _PROBABLY))


def _checked(name: str, kind: Kind, given: Any) -> Any:
    """A distribution, from one, from a pair for "probably between", or from a value to hold."""
    if (
        isinstance(given, tuple | list)
        and len(given) == 2
        and all(isinstance(it, Real) for it in given)
    ):
        return _probably_between(name, kind, *map(float, given))
    is_law = all(hasattr(given, it) for it in ("ppf", "isf", "support", "pdf"))
    if not (is_law or isinstance(given, Real)):
        raise ModelError(
            f"The prior of {name} must be a continuous scipy.stats distribution such as "
            f"scipy.stats.uniform(1, 4), a pair (low, high) or a number, not {given!r}.",
            "not_a_prior",
            name=name,
        )
    try:
        low, high = given.support() if is_law else (given, given)
    except TypeError:
        low = high = math.nan
    if not kind.allowed[0] <= low <= high <= kind.allowed[1] or (kind.positive and not high):
        raise ModelError(
            f"The prior of {name} runs from {low:g} to {high:g}, but {name} lies between "
            f"{kind.allowed[0]:g} and {kind.allowed[1]:g}. Give a distribution within that range; "
            "scipy's uniform(a, b) runs from a to a + b.",
            "impossible_prior",
            name=name,
        )
    return given


def _default(engine: Engine, name: str, kind: Kind, gap: float) -> Any:
    """The table's prior. Its unit comes from the data, so that the unit of time changes nothing."""
    family, *numbers = kind.prior
    unit = gap if kind.unit == "time" else 1.0
    if kind.unit == "rate":  # wear shows over a gap between failures, or over a whole record
        unit = 1 / math.sqrt(gap * max(engine.timeline.time.max(), gap))
    elif kind.unit == "covariate":
        unit = axis_for(engine, name).scale
    elif kind.unit == "pace":  # the spread is that of the change of speed over a whole history
        numbers[1] *= math.log(axis_for(engine, name).kind.grid[-1]) / kind.grid[-1]
    return _FAMILIES[family](unit, *numbers)


class Prior:
    """`laws` has a distribution, or a value to hold, for each parameter.

    A Weibull's alpha is given by its eta, unless the user names alpha itself.
    """

    def __init__(self, engine: Engine, given: Priors) -> None:
        self.layout = layout = engine.layout
        line = engine.timeline
        gap = float(line.duration[line.observed].sum()) / max(line.failed.sum(), 1) or 1.0
        if layout.derives_eta and {"alpha", "eta"} <= given.keys():
            raise ModelError("Give a prior for eta or for alpha, not both.", "two_scales")
        self.laws: dict[str, Any] = {}
        for name, parameter in layout.parameters.items():
            kind = parameter.kind
            if kind.is_scale and name not in given and (name != "alpha" or layout.derives_eta):
                name, kind = name.replace("alpha", "eta"), LIFE
            if name in given:
                self.laws[name] = _checked(name, kind, given[name])
            elif kind.is_scale:
                self.laws[name] = _FAMILIES[LIFE.prior[0]](1 / gap, *LIFE.prior[1:])
            else:
                self.laws[name] = _default(engine, name, kind, gap)
        self.drawn = [name for name, law in self.laws.items() if not isinstance(law, Real)]
        # A default scale is that of a system with the mean covariates, wherever their 0 may lie.
        self._centre = np.zeros(line.covariates.shape[1])
        if line.observed.any() and not given.keys() & {"alpha", "eta"}:
            self._centre = line.covariates[line.observed].mean(axis=0)

    def thetas(self, scores: Floats) -> Floats:
        """A theta for each row of scores, which has a column for each of `drawn`."""
        layout, values = self.layout, dict(self.laws)
        for name, column in zip(self.drawn, scores.T):
            tail, law = special.ndtr(-np.abs(column)).clip(1e-300), self.laws[name]
            values[name] = np.empty(len(column))
            values[name][column <= 0] = law.ppf(tail[column <= 0])
            values[name][column > 0] = law.isf(tail[column > 0])
        with np.errstate(divide="ignore"):
            stored = {
                it: np.log(values[it]) if it in layout.scales else values[it]
                for it in layout.names
                if it in values
            }
            thetas = layout.moved(np.tile(layout.blank, (len(scores), 1)), stored)
            for name, slot, shape in (("eta", LOG_ALPHA, BETA), ("eta_pm", LOG_ALPHA_PM, BETA_PM)):
                if name in values and name not in layout.names:
                    thetas[:, slot] = -thetas[:, shape] * np.log(values[name])
        for name in layout.scales:
            thetas[:, layout.slots[name]] -= thetas[:, layout.first_gamma :] @ self._centre
        return thetas

    def scores(self, theta: Floats) -> Floats:
        """The inverse of `thetas` for one theta, keeping clear of the ends of the ranges."""
        layout, theta = self.layout, theta.copy()
        for name in layout.scales:
            theta[layout.slots[name]] += theta[layout.first_gamma :] @ self._centre
        with np.errstate(all="ignore"):
            values = {"eta_pm": np.exp(-theta[LOG_ALPHA_PM] / theta[BETA_PM])}
            values |= {"eta": layout.eta(theta)} if layout.derives_eta else {}
            values |= dict(zip(layout.names, layout.values(theta)))
            chances = [self.laws[name].cdf(values[name]) for name in self.drawn]
        return special.ndtri(np.nan_to_num(chances, nan=0.5).clip(1e-6, 1 - 1e-6))


def require_known(given: Priors, layouts: list[Layout]) -> None:
    """Refuse a prior for a parameter that none of the models has."""
    known = set().union(*map(prior_names, layouts))
    if not isinstance(given, Mapping) or (strangers := given.keys() - known):
        what = f"No model has {listing(sorted(strangers))}. " if isinstance(given, Mapping) else ""
        raise ModelError(
            f"{what}Give priors by name, for any of: {listing(sorted(known), 30)}.", "unknown_prior"
        )
