"""Maximum-likelihood fits."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from vamlab.data.events import Events
from vamlab.engine.engine import Engine
from vamlab.engine.streams import key_of
from vamlab.errors import Message, require_choice, require_instance
from vamlab.estimation.estimates import Bounds, Constraints, Estimate
from vamlab.estimation.notes import write_notes
from vamlab.estimation.replicas import Replicas
from vamlab.model.layout import Params
from vamlab.model.model import Model
from vamlab.results import Display, Result

# Filled by summary.py, since intervals rest on this file.
WITH_INTERVALS: dict[str, Callable[..., Any]] = {}


class Fit(Result, Estimate):
    """A model with values for its parameters, on some events. Get one from `fit`."""

    def at(self, params: Params) -> Fit:
        """Return this fit with some parameters moved, as by a slider.

        alpha follows them, unless it is given or was fixed. `maxima` stay those of the search.
        """
        return self.moved(self.layout.encode(params))

    @property
    def params(self) -> pd.Series:
        """The parameters by name."""
        names = _index(self.layout.names).view()
        return pd.Series(self.layout.values(self.theta), names, name="estimate", copy=False)

    @property
    def eta(self) -> float:
        """The baseline's scale of time. For a Weibull it is alpha ** (-1 / beta), the age by which
        63% of new systems fail."""
        return float(self.layout.eta(self.theta))

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the parameters that were estimated. Lower is better."""
        return 2 * len(self.free) - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of failures as the size of the sample."""
        return len(self.free) * math.log(max(self.events.n_failures, 1)) - 2 * self.loglik

    @property
    def maxima(self) -> pd.DataFrame:
        """The local maxima found, highest first: their parameters and `loglik`."""
        thetas = np.array([peak.theta for peak in self.peaks])
        table = pd.DataFrame(self.layout.values(thetas), columns=_index(self.layout.names).view())
        return table.assign(loglik=[peak.value for peak in self.peaks])

    @property
    def notes(self) -> list[Message]:
        """What to know before trusting the estimates, in sentences."""
        return list(self._notes)

    @cached_property
    def _notes(self) -> tuple[Message, ...]:
        if (best := self.best) is self:
            return tuple(write_notes(self))
        fact = f"These values were set, not estimated; the maximum is {best.loglik:.3f}."
        return (Message(fact, "moved", maximum=best.loglik),)

    def _headline(self) -> str:
        scores = f"log-likelihood {self.loglik:.3f}, AIC {self.aic:.2f}"
        return f"{self.model} on {self.events.headline()}: {scores}"

    def table(self) -> pd.DataFrame:
        """Return a row per parameter, and for eta: its estimate, and whether it was fixed."""
        values = self.params
        if self.layout.derives_eta:
            values["eta"] = self.eta
        fixed = [name in self.layout.names and name not in self.free for name in values.index]
        return values.to_frame().assign(fixed=fixed)

    def summary(self, **options: Any) -> pd.DataFrame:
        """Return a row per parameter, and for eta: estimate, lower, upper and note.

        The options are those of `confint`, whose intervals these are.
        """
        return WITH_INTERVALS["summary"](self, **options)

    def replica(self, seed: np.random.SeedSequence) -> Events:
        """For `simulate`: a log from these parameters, under the circumstances of the real one."""
        return Replicas(self.layout, self.theta, self.events).draw(key_of(seed))

    @cached_property
    def _displayed(self) -> Display:
        table, about = WITH_INTERVALS["displayed"](self)
        return Display(self.headline, table, self.notes, caption=about)

    def _display(self) -> Display:
        return self._displayed


@lru_cache
def _index(names: tuple[str, ...]) -> pd.Index:
    """Building one takes a twentieth of a quick fit."""
    return pd.Index(names, dtype=object)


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
    return Fit.maximise(engine, events, Constraints.parse(engine.layout, fixed, bounds), by_em)


def refit(like: Fit, events: Events) -> Fit:
    """Fit the model of `like` to other events, under the same constraints."""
    return Fit.maximise(Engine.of(like.model, events), events, like.constraints)


def require_fit(value: object) -> Fit:
    """Return `value` if it is a Fit."""
    return require_instance(value, Fit, "get one from vamlab.fit")
