"""Where a model's parameters stand in theta, the vector that the engine reads."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from vamlab.compiled import Floats
from vamlab.errors import ModelError, listing, require_instance, require_positive
from vamlab.model import codes
from vamlab.model.baselines import BASELINES, Trend
from vamlab.model.codes import BETA, LOG_ALPHA, Clock
from vamlab.model.effects import WHOLE_LIFE, parse_effect
from vamlab.model.model import Model
from vamlab.model.parameters import Kind, Parameter

Params = Mapping[str, float]


class Layout:
    """One model's baseline, effects and parameters, looked up once."""

    def __init__(self, model: Model) -> None:
        self.model, self.timing, self.first_gamma = model, model.timing, model.first_gamma
        self.baseline = BASELINES[model.baseline]
        self.parameters = {it.name: it for it in model.described_parameters()}
        self.names = tuple(self.parameters)
        self.slots = {name: it.slot for name, it in self.parameters.items()}
        self.scales = tuple(name for name, it in self.parameters.items() if it.kind.is_scale)
        # A Weibull's eta is no parameter, but can stand for alpha.
        self.derives_eta = self.baseline.clock == Clock.LOG_AGE

        self.actions = tuple(model.actions)
        # Two extra actions, the outcomes of BP, let a history be replayed with chosen outcomes.
        self.as_old, self.as_new = len(self.actions), len(self.actions) + 1
        self.effects = [parse_effect(name)[1] for name in (*model.actions.values(), "ABAO", "AGAN")]
        self.hidden = any(it.hidden for it in self.effects)
        self.on_intensity = any(it.on_intensity for it in self.effects)
        self.sums_branches = self.hidden or bool(self.timing)
        self.gaps_remembered = max(1, *(it.memory % WHOLE_LIFE for it in self.effects))

        self.blank = np.zeros(self.first_gamma + len(model.covariates))
        of_actions = self.blank[codes.FIRST_ACTION : self.first_gamma]
        of_actions.reshape(-1, codes.ACTION_SLOTS)[:, [codes.RHO, codes.RATIO]] = 1.0

    def __reduce__(self) -> tuple[Any, ...]:
        return layout_of, (self.model,)

    def parameter(self, name: str) -> Parameter:
        """The parameter of that name, if the model has it."""
        if name not in self.parameters:
            raise ModelError(
                f"The model has no parameter {name!r}. Its parameters are: "
                f"{listing(self.names, 30)}.",
                "unknown_parameter",
                name=name,
            )
        return self.parameters[name]

    def of_kind(self, *kinds: Kind, among: Iterable[str] | None = None) -> list[str]:
        """The names of the parameters of these kinds."""
        names = self.names if among is None else among
        return [name for name in names if self.parameters[name].kind in kinds]

    def encode(self, params: Params) -> dict[str, float]:
        """Check some parameters and return them as stored: alpha, or eta, becomes log alpha."""
        if not hasattr(params, "keys"):
            raise ModelError(
                f"Give parameters by name, as a dict of: {listing(self.names, 30)}.",
                "parameters_not_by_name",
                expected=self.names,
            )
        given, values = dict(params), {}
        eta = given.pop("eta", None) if self.derives_eta else None
        for name, value in given.items():
            values[name] = self.parameter(name).stored(self.parameter(name).checked(value))
        if eta is not None:
            if "alpha" in values or "beta" not in values:
                raise ModelError(
                    "eta takes the place of alpha: give it with beta and no alpha.",
                    "eta_replaces_alpha",
                )
            values["alpha"] = -values["beta"] * math.log(require_positive("eta", eta))
        return values

    def vector(self, params: Params) -> Floats:
        """Return theta for a complete set of parameters."""
        values = self.encode(params)
        if missing := [name for name in self.names if name not in values]:
            raise ModelError(
                f"No value was given for: {listing(missing, 30)}.",
                "parameters_missing",
                names=list(missing),
            )
        return self.moved(self.blank, values)

    def moved(self, theta: Floats, values: Mapping[str, Any]) -> Floats:
        """A copy of theta, or of rows of it, with some parameters set to stored values."""
        theta = theta.copy()
        for name, value in values.items():
            theta[..., self.slots[name]] = value
        return theta

    def packed(self, theta: Floats) -> Floats:
        """The slots of `names` alone. Study folders keep these, so theta's layout may change."""
        return theta[..., list(self.slots.values())]

    def unpacked(self, rows: Floats) -> Floats:
        """Return a theta for each row of packed values."""
        return self.moved(np.tile(self.blank, (len(rows), 1)), dict(zip(self.names, rows.T)))

    def values(self, theta: Floats) -> Floats:
        """Return the parameters in the order of `names`, for one theta or a row of each."""
        values = self.packed(theta)
        logged = [name in self.scales for name in self.names]
        with np.errstate(over="ignore"):
            values[..., logged] = np.exp(values[..., logged])
        return values

    def eta(self, theta: Floats) -> Any:
        """The baseline's scale of time, for one theta or a row of each."""
        if self.derives_eta:
            with np.errstate(over="ignore"):
                return np.exp(-theta[..., LOG_ALPHA] / theta[..., BETA])
        if "eta" not in self.slots:
            raise ModelError(
                f"eta belongs to other baselines; this one is {self.model.baseline}.", "no_eta"
            )
        return theta[..., self.slots["eta"]]

    def trend(self, theta: Floats) -> Trend:
        """What the baseline does with age."""
        return self.baseline.trend(dict(zip(self.names, self.values(theta).tolist())))


@lru_cache(maxsize=256)
def _cached_layout(model: Model) -> Layout:
    return Layout(model)


def layout_of(model: Model) -> Layout:
    """Return the model's layout."""
    return _cached_layout(require_instance(model, Model, "see vamlab.Model"))
