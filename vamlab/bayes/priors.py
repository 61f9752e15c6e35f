"""A model's prior, as a map from independent standard normal scores to its parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import special, stats

from vamlab.compiled import Floats
from vamlab.engine.engine import Engine
from vamlab.errors import ModelError, listing
from vamlab.estimation.axes import axis_for
from vamlab.estimation.fitting import Fit
from vamlab.model.codes import BETA, BETA_PM, LOG_ALPHA, LOG_ALPHA_PM
from vamlab.model.layout import Layout
from vamlab.model.parameters import LIFE, Kind

Priors = Mapping[str, Any]
_PROBABLY = float(special.ndtri(0.95))  # "probably between" leaves 5% on each side
_FAMILIES: dict[str, Any] = {
    "lognormal": lambda unit, median, sigma: stats.lognorm(sigma, scale=median * unit),
    "above_one": lambda unit, median, sigma: stats.lognorm(sigma, loc=1, scale=median),
    "beta": lambda unit, a, b: stats.uniform() if a == b == 1 else stats.beta(a, b),
    "exponential": lambda unit, mean: stats.expon(scale=mean * unit),
    "student": lambda unit, freedom, scale: stats.t(freedom, scale=scale * unit),
}


@dataclass(frozen=True)
class Bounded:
    """In place of a prior: `prior`, or else the default, cut off at a fit's bounds."""

    low: float
    high: float
    prior: Any = None


class _Truncated:
    """What the sampler and the plots need of a distribution, between two ends."""

    def __init__(self, law: Any, low: float, high: float) -> None:
        self._law, self._below, self._above = law, law.cdf(low), law.sf(high)
        self._ends = max(low, law.support()[0]), min(high, law.support()[1])
        self.mass = 1 - self._below - self._above

    def support(self) -> tuple[float, float]:
        return self._ends

    def ppf(self, chance: Any) -> Any:
        return np.clip(self._law.ppf(self._below + self.mass * chance), *self._ends)

    def isf(self, chance: Any) -> Any:
        return np.clip(self._law.isf(self._above + self.mass * chance), *self._ends)

    def cdf(self, value: Any) -> Any:
        return np.clip((self._law.cdf(value) - self._below) / self.mass, 0, 1)


def _cut_off(name: str, kind: Kind, law: Any, bounds: Bounded) -> Any:
    low, high = max(bounds.low, kind.allowed[0]), min(bounds.high, kind.allowed[1])
    if bounds.prior is None and low < law.support()[0] and kind.widest:  # harmful maintenance
        low = max(low, min(kind.widest[0], high - 1))
        return stats.uniform(low, high - low)
    if (cut := _Truncated(law, low, high)).mass < 1e-9:
        raise ModelError(
            f"The prior of {name} gives no weight to its bounds, {low:g} to {high:g}. Change one "
            "of the two.",
            "impossible_prior",
            name=name,
        )
    return cut


def priors_of(fit: Fit, given: Priors) -> dict[str, Any]:
    """`given`, with the fit's held values and bounds."""
    fixed, ranges = fit.constraints.fixed, fit.constraints.ranges

    def bounded(name: str, low: float, high: float) -> Bounded:
        shown = fit.layout.parameters[name].shown
        return Bounded(shown(low), shown(high), given.get(name))

    priors = {
        **given,
        **{name: bounded(name, *ends) for name, ends in ranges.items()},
        **{name: float(fit.params[name]) for name in fixed},
    }
    return {name: it for name, it in priors.items() if name != "eta" or "alpha" not in priors}


def prior_names(layout: Layout) -> set[str]:
    """The names by which a model's priors can be given."""
    etas = ["eta"] * layout.derives_eta + ["eta_pm"] * ("alpha_pm" in layout.names)
    return {*layout.names, *etas}


def _possible(kind: Kind) -> tuple[float, float]:
    """A bathtub's beta, for one, ends where its search does."""
    return kind.searched[0] if kind.prior[0] == "above_one" else kind.allowed[0], kind.allowed[1]


def probably_between(name: str, kind: Kind, low: float, high: float) -> Any:
    """A distribution with 90% of its weight between two values."""
    least, most = _possible(kind)
    is_ordered = (0 if most == 1 else least) <= low < high <= most and math.isfinite(high - low)
    if not is_ordered or (kind.positive and not low):
        span = "from 0 to 1" if most == 1 else f"above {least:g}" if least >= 0 else "finite"
        raise ModelError(
            f"{name} cannot be probably between {low:g} and {high:g}. Give two values that are "
            f"{span}, the lower first.",
            "impossible_prior",
            name=name,
        )
    if most == 1:  # a normal law of the logit, which cannot reach 0 or 1
        ends = special.logit([low or high / 100, high if high < 1 else 1 - (1 - low) / 100])
        spread = np.ptp(ends) / (2 * _PROBABLY)
        return stats.johnsonsb(-ends.mean() / spread, 1 / spread)
    if least < 0:
        return stats.norm((low + high) / 2, (high - low) / (2 * _PROBABLY))
    if low == least:
        return stats.expon(least, (high - least) / -math.log(0.1))
    low, high = low - least, high - least
    return stats.lognorm(math.log(high / low) / (2 * _PROBABLY), least, math.sqrt(low * high))


def _checked(name: str, kind: Kind, given: Any) -> Any:
    """A distribution, from one, from a pair for "probably between", or from a value to hold."""
    if (
        isinstance(given, tuple | list)
        and len(given) == 2
        and all(isinstance(it, Real) for it in given)
    ):
        return probably_between(name, kind, *map(float, given))
    is_law = all(hasattr(given, it) for it in ("ppf", "isf", "cdf", "support"))
    if hasattr(given, "pmf") or not (is_law or isinstance(given, Real)):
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
    is_endless = not is_law and math.isinf(low)
    if (
        not kind.allowed[0] <= low <= high <= kind.allowed[1]
        or is_endless
        or (kind.positive and not high)
    ):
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
    if kind.is_scale and name.replace("alpha", "eta") in prior_names(engine.layout):
        return stats.lognorm(5 + abs(math.log(gap)), scale=gap**-2)  # only under bounds on it
    if kind.is_scale:
        return _FAMILIES[LIFE.prior[0]](1 / gap, *LIFE.prior[1:])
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
        self.laws: dict[str, Any] = {}
        self._centred = []
        for name, parameter in layout.parameters.items():
            kind, life = parameter.kind, name.replace("alpha", "eta")
            has_life = kind.is_scale and life in prior_names(layout)
            if has_life and {name, life} <= given.keys():
                raise ModelError(f"Give a prior for {life} or for {name}, not both.", "two_scales")
            if kind.is_scale and not given.keys() & {name, life if has_life else name}:
                self._centred.append(parameter.slot)
            if has_life and name not in given:
                name, kind = life, LIFE
            asked = given.get(name)
            stated = asked.prior if isinstance(asked, Bounded) else asked
            if stated is None:
                law = _default(engine, name, kind, gap)
            else:
                law = _checked(name, kind, stated)
            self.laws[name] = (
                _cut_off(name, kind, law, asked) if isinstance(asked, Bounded) else law
            )
        self.drawn = [name for name, law in self.laws.items() if not isinstance(law, Real)]
        # A default scale is that of a system with the mean covariates, wherever their 0 may lie.
        self._centre = line.covariates[line.observed].sum(axis=0) / max(line.observed.sum(), 1)

    def label(self, name: str) -> str:
        """The words for one of `laws`."""
        if name in self.layout.parameters:
            return self.layout.parameters[name].label
        return LIFE.label if name == "eta" else "PM risk life η"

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
        thetas[:, self._centred] -= (thetas[:, layout.first_gamma :] @ self._centre)[:, None]
        return thetas

    def values(self, thetas: Floats) -> dict[str, Any]:
        """The parameters as `laws` has them, for one theta or a row of each."""
        layout, thetas = self.layout, thetas.copy()
        thetas[..., self._centred] += (thetas[..., layout.first_gamma :] @ self._centre)[..., None]
        with np.errstate(all="ignore"):
            values = {"eta_pm": np.exp(-thetas[..., LOG_ALPHA_PM] / thetas[..., BETA_PM])}
        values |= {"eta": layout.eta(thetas)} if layout.derives_eta else {}
        return values | dict(zip(layout.names, layout.values(thetas).T))

    def scores(self, theta: Floats) -> Floats:
        """The inverse of `thetas` for one theta, keeping clear of the ends of the ranges."""
        with np.errstate(all="ignore"):
            values = self.values(theta)
            chances = [self.laws[name].cdf(values[name]) for name in self.drawn]
        return special.ndtri(np.nan_to_num(chances, nan=0.5).clip(1e-6, 1 - 1e-6))


def require_known(given: Priors, layouts: list[Layout]) -> None:
    """Refuse a prior for a parameter that none of the models has."""
    known = set().union(*map(prior_names, layouts))
    if not isinstance(given, Mapping) or (strangers := given.keys() - known):
        what = (
            f"No model has {listing(sorted(map(str, strangers)))}. "
            if isinstance(given, Mapping)
            else ""
        )
        raise ModelError(
            f"{what}Give priors by name, for any of: {listing(sorted(known), 30)}.", "unknown_prior"
        )
