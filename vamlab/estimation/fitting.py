"""Maximum-likelihood fits."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Floats
from vamlab.data.events import Events
from vamlab.engine.engine import Engine
from vamlab.errors import DataError, ModelError, require_choice, require_instance
from vamlab.estimation.axes import Range
from vamlab.estimation.em import em_peaks
from vamlab.estimation.notes import write_notes
from vamlab.estimation.search import Peak, Search
from vamlab.model.baselines import WEIBULL
from vamlab.model.layout import Layout, Params, eta_of, layout_of, role
from vamlab.model.model import Model

Bounds = Mapping[str, tuple[float | None, float | None]]
_NEUTRAL = {"rho": 0.0, "p": 0.0, "ratio": 1.0, "gamma": 0.0}


@dataclass(frozen=True)
class Constraints:
    """What the user fixed and bounded, as stored in theta."""

    fixed: Mapping[str, float]
    ranges: Mapping[str, Range]

    @classmethod
    def parse(cls, layout: Layout, fixed: Params | None, bounds: Bounds | None) -> Constraints:
        values, ranges = layout.encode({} if fixed is None else fixed), {}
        for name, pair in (bounds or {}).items():
            layout.require_name(name)
            low, high = _checked_range(layout, name, pair)
            if name in values and not low <= values[name] <= high:
                raise ModelError(f"{name} is fixed outside its bounds. Drop one of the two.")
            if low == high:
                values[name] = low
            elif name not in values:
                ranges[name] = low, high
        return cls(values, ranges)

    def fixing(self, values: Mapping[str, float]) -> Constraints:
        ranges = {name: pair for name, pair in self.ranges.items() if name not in values}
        return Constraints({**self.fixed, **values}, ranges)


def _checked_range(layout: Layout, name: str, pair: Any) -> Range:
    try:
        low, high = pair
    except (TypeError, ValueError):
        raise ModelError(f"The bounds of {name} must be a pair (low, high).") from None
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    for end in (low, high):
        if end not in (-math.inf, math.inf) and not (end == 0 and high != 0):
            layout.checked(name, end)
    if low > high:
        raise ModelError(f"The bounds of {name} are the wrong way round: give (low, high).")
    if role(name) == "alpha":
        return math.log(low) if low > 0 else -math.inf, math.log(high)
    return float(low), float(high)


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A model with values for its parameters, on some events. Get one from `fit`."""

    model: Model
    events: Events
    loglik: float
    theta: Floats
    constraints: Constraints
    free: tuple[str, ...]
    peaks: tuple[Peak, ...]
    unbounded: bool = False

    @property
    def layout(self) -> Layout:
        return layout_of(self.model)

    def engine(self) -> Engine:
        return Engine.of(self.model, self.events)

    def at(self, params: Params) -> Fit:
        """Return this fit with some parameters moved, as by a slider.

        alpha follows them, unless it is given or was fixed. `maxima` stay those of the search.
        """
        return self.moved(self.layout.encode(params))

    @property
    def best(self) -> Fit:
        """This fit, back at its maximum."""
        top = self.peaks[0]
        if np.array_equal(top.theta, self.theta):
            return self
        return replace(self, loglik=top.value, theta=top.theta)

    def moved(self, values: Mapping[str, float], engine: Engine | None = None) -> Fit:
        theta = self.theta.copy()
        following = {name: np.nan for name in self.layout.scales if name in self.free}
        for name, value in {**following, **values}.items():
            theta[self.layout.slots[name]] = value
        return replace(self, loglik=(engine or self.engine()).value(theta), theta=theta)

    @property
    def params(self) -> pd.Series:
        """The parameters by name."""
        return pd.Series(self.layout.values(self.theta), index=_index(self.model), name="estimate")

    @property
    def eta(self) -> float:
        """The Weibull scale alpha ** (-1 / beta): the age by which 63% of new systems fail."""
        if self.layout.family != WEIBULL:
            raise ModelError("eta belongs to the Weibull baselines; this model is log-linear.")
        return float(eta_of(self.theta))

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the parameters that were estimated. Lower is better."""
        return 2 * len(self.free) - 2 * self.loglik

    @property
    def maxima(self) -> pd.DataFrame:
        """The local maxima found, highest first: their parameters and `loglik`."""
        thetas = np.array([peak.theta for peak in self.peaks])
        table = pd.DataFrame(self.layout.values(thetas), columns=_index(self.model))
        return table.assign(loglik=[peak.value for peak in self.peaks])

    @property
    def notes(self) -> list[str]:
        """What to know before trusting the estimates, in sentences."""
        return list(self._notes)

    @cached_property
    def _notes(self) -> tuple[str, ...]:
        if (best := self.best) is self:
            return tuple(write_notes(self))
        return (f"These values were set, not estimated; the maximum is {best.loglik:.3f}.",)

    @property
    def contenders(self) -> list[Peak]:
        """The maxima that could be the highest once a parameter is held elsewhere."""
        return [it for it in self.peaks if it.value > self.peaks[0].value - 10][:5]

    @property
    def is_smooth(self) -> bool:
        """Whether there is so much data that climbing from the contenders replaces a scan."""
        return self.events.n_failures > 100 and not self.layout.on_intensity

    def best_with(
        self, values: Mapping[str, float], starts: Sequence[Peak], engine: Engine
    ) -> Peak:
        """The maximum with more parameters fixed, as stored: near `starts`, or else global."""
        # A climb could go up the slope to an infinite likelihood.
        starts = () if self.unbounded else starts
        slots = self.layout.slots
        held = {it: self.theta[slots[it]] for it in self.layout.names if it not in self.free}
        constraints = self.constraints.fixing({**held, **values})
        try:
            return maximise(engine, self.events, constraints, starts).peaks[0]
        except ModelError:
            return Peak(-math.inf, self.theta)

    def _table(self) -> pd.DataFrame:
        values = self.params
        if self.layout.family == WEIBULL:
            values["eta"] = self.eta
        status = ["" if name in (*self.free, "eta") else "fixed" for name in values.index]
        columns = {"estimate": values.map("{:.5g}".format), "": status}
        return pd.DataFrame(columns)

    def headline(self) -> str:
        scores = f"log-likelihood {self.loglik:.3f}, AIC {self.aic:.2f}"
        return f"{self.model} on {self.events.headline()}: {scores}"

    def __repr__(self) -> str:
        notes = [f"Note: {note}" for note in self.notes]
        table = [line.rstrip() for line in self._table().to_string().splitlines()]
        return "\n".join([self.headline(), *table, *notes])

    def _repr_html_(self) -> str:
        return result_html(self.headline(), self._table(), self.notes)


def result_html(headline: str, table: pd.DataFrame, notes: Sequence[str]) -> str:
    """How a fit is displayed in a notebook."""
    items = "".join(f"<li>{escape(note)}</li>" for note in notes)
    return f"<p><b>{escape(headline)}</b></p>{table.to_html()}<ul>{items}</ul>"


def _index(model: Model) -> pd.Index:
    return pd.Index(layout_of(model).names, dtype=object)


def _without_information(engine: Engine, names: list[str]) -> list[str]:
    """Those of `names` on which the likelihood cannot depend, or only as it does on alpha."""
    layout, line = engine.layout, engine.timeline
    followed = line.action.copy()
    followed[line.offsets[1:] - 1] = -1
    uses = np.bincount(followed + 1, minlength=len(layout.rules) + 1)[1:]
    of_actions = [name for name in names if role(name) in ("rho", "ratio", "p")]
    silent = [name for name in of_actions if not uses[layout.action_of(name)]]
    if gammas := [name for name in names if role(name) == "gamma"]:
        columns = [layout.slots[name] - layout.first_gamma for name in gammas]
        values = line.covariates[line.observed][:, columns]
        values = values - values[0] if "alpha" in names else values
        values /= np.maximum(np.linalg.norm(values, axis=0), 1e-300)
        basis = np.zeros((len(values), 0))
        for name, column in zip(gammas, values.T):
            rest = column - basis @ (basis.T @ column)
            if (length := np.linalg.norm(rest)) < 1e-8:
                silent.append(name)
            else:
                basis = np.column_stack([basis, rest / length])
    return silent


def maximise(
    engine: Engine,
    events: Events,
    constraints: Constraints,
    starts: Sequence[Peak] = (),
    by_em: bool = False,
) -> Fit:
    """Fit the engine's model to its events: globally, by EM, or from given starts."""
    layout, fixed, ranges = engine.layout, constraints.fixed, dict(constraints.ranges)
    theta = layout.blank.copy()
    for name, value in fixed.items():
        theta[layout.slots[name]] = value
    free = [name for name in layout.names if name not in fixed]
    if not free:
        value = engine.value(theta)
        return Fit(layout.model, events, value, theta, constraints, (), (Peak(value, theta),))
    if not events.n_failures:
        raise DataError(
            "There is no failure in the data, so nothing can be estimated. Add systems that have "
            "failed, or check that failures have the type CM."
        )
    if not engine.timeline.observed.any():
        raise DataError(
            "The systems are observed for no time at all. Add END rows, or check times."
        )
    for name in _without_information(engine, free):
        free.remove(name)
        allowed = ranges.get(name, (-np.inf, np.inf))
        theta[layout.slots[name]] = np.clip(_NEUTRAL[role(name)], *allowed)
    if layout.model.pm_risk and not events.n_pms:
        raise ModelError(
            "There is no PM in the data, so its risk cannot be estimated. Use planned PM."
        )
    ranges |= {name: (fixed[name], fixed[name]) for name in layout.scales if name in fixed}

    search = Search(engine, theta, tuple(free), ranges)
    peaks = tuple(em_peaks(search) if by_em else search.peaks_near(starts) or search.peaks())
    if not peaks:
        raise ModelError(
            "No allowed parameters give these data a finite likelihood. Loosen fixed= or bounds=, "
            "or, if two failures share a time, merge them (merge_repeats=True when reading)."
        )
    value, theta = peaks[0]
    return Fit(
        layout.model, events, value, theta, constraints, tuple(free), peaks, search.unbounded
    )


def fit(
    model: Model,
    events: Events,
    *,
    fixed: Params | None = None,
    bounds: Bounds | None = None,
    method: str = "direct",
) -> Fit:
    """Find the global maximum of the likelihood; no starting values are needed.

    `fixed` holds parameters at given values, possibly all of them. `bounds` maps a parameter to
    (low, high), with None for no limit; `{"rho_cm": (-1, 1)}` allows harmful repairs. For BP,
    `method="em"` uses expectation-maximisation from several starts; it is slower.
    """
    by_em = require_choice("method", str(method).lower(), ("direct", "em")) == "em"
    engine = Engine.of(model, events)
    return maximise(engine, events, Constraints.parse(engine.layout, fixed, bounds), by_em=by_em)


def refit(like: Fit, events: Events) -> Fit:
    """Fit the model of `like` to other events, under the same constraints."""
    return maximise(Engine.of(like.model, events), events, like.constraints)


def require_fit(value: object) -> Fit:
    """Return `value` if it is a Fit."""
    return require_instance(value, Fit, "get one from vamlab.fit")
