"""A model as the kernels see it: a table of rules and a parameter vector, `theta`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from vamlab.compiled import Floats
from vamlab.errors import ModelError, listing, require_instance, require_number, require_positive
from vamlab.model import effects
from vamlab.model.baselines import (
    BASELINE_SLOTS,
    BASELINES,
    BETA,
    BETA_PM,
    LOG_ALPHA,
    LOG_ALPHA_PM,
    SHIFT,
    WEIBULL,
    Q,
)
from vamlab.model.model import Model

Params = Mapping[str, float]

_ACTION_PARAMETERS = {"rho": effects.RHO, "ratio": effects.RATIO, "p": effects.P}
_RANGES = {
    "shift": (0.0, np.inf),
    "rho": (-np.inf, 1.0),
    **dict.fromkeys(("p", "q", "p0"), (0.0, 1.0)),
}


def role(name: str) -> str:
    """Return "rho" for "rho_cm", and so on."""
    return name.partition("_")[0]


def eta_of(theta: Floats) -> Any:
    """The Weibull scale, for one theta or a row of each."""
    with np.errstate(over="ignore"):
        return np.exp(-theta[..., LOG_ALPHA] / theta[..., BETA])


class Layout:
    """The rules and parameter slots of one model."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.names = model.parameters
        self.family = BASELINES[model.baseline]
        self.variant = model.variant
        self.scales = tuple(name for name in self.names if role(name) == "alpha")
        self.actions = tuple(model.actions)
        # Two extra actions, the outcomes of BP, let a history be replayed with chosen outcomes.
        self.as_old, self.as_new = len(self.actions), len(self.actions) + 1
        names = [*model.actions.values(), "ABAO", "AGAN"]
        self.effects = [effects.parse_effect(name)[1] for name in names]
        self.rules = np.array([effect[:5] for effect in self.effects], dtype=np.int64)
        self.hidden = bool(self.rules[:, effects.HIDDEN].any())
        self.sums_branches = self.hidden or bool(self.variant)
        self.on_intensity = bool(self.rules[:, effects.ON_INTENSITY].any())
        self.rules[:, effects.ON_INTENSITY] = self.on_intensity
        remembered = [it.memory for it in self.effects if it.memory != effects.WHOLE_LIFE]
        self.state_size = effects.COUNTERS + len(names) + max(1, *remembered) + 1

        self.first_gamma = BASELINE_SLOTS + effects.ACTION_SLOTS * len(names)
        self.blank = np.zeros(self.first_gamma + len(model.covariates))
        self.slots = {"alpha": LOG_ALPHA, "beta": BETA, "shift": SHIFT}
        self.slots |= {"alpha_pm": LOG_ALPHA_PM, "beta_pm": BETA_PM, "q": Q, "p0": Q}
        for index, action in enumerate(self.actions):
            first = BASELINE_SLOTS + effects.ACTION_SLOTS * index
            self.blank[[first + effects.RHO, first + effects.RATIO]] = 1.0
            self.slots |= {f"{name}_{action}": first + k for name, k in _ACTION_PARAMETERS.items()}
        for index, name in enumerate(model.covariates):
            self.slots[f"gamma_{name}"] = self.first_gamma + index

    def action_of(self, name: str) -> int:
        """The action to which a rho, ratio or p belongs."""
        return (self.slots[name] - BASELINE_SLOTS) // effects.ACTION_SLOTS

    def is_shape(self, name: str) -> bool:
        """Whether a parameter is the shape of a Weibull hazard."""
        return name == "beta_pm" or (name == "beta" and self.family == WEIBULL)

    def checked(self, name: str, value: Any) -> float:
        """Return `value` if the model has this parameter and allows the value."""
        self.require_name(name)
        if role(name) in ("alpha", "ratio") or self.is_shape(name):
            return require_positive(name, value)
        return require_number(name, value, *_RANGES.get(role(name), (-np.inf, np.inf)))

    def require_name(self, name: str) -> None:
        if name not in self.names:
            known = listing(self.names, 30)
            raise ModelError(f"The model has no parameter {name!r}. Its parameters are: {known}.")

    def encode(self, params: Params) -> dict[str, float]:
        """Check some parameters and return them as stored: alpha, or eta, becomes log alpha."""
        if not hasattr(params, "keys"):
            raise ModelError(f"Give parameters by name, as a dict of: {listing(self.names, 30)}.")
        given = dict(params)
        eta = given.pop("eta", None) if self.family == WEIBULL else None
        values = {name: self.checked(name, value) for name, value in given.items()}
        values |= {name: math.log(values[name]) for name in values if role(name) == "alpha"}
        if eta is not None:
            if "alpha" in values or "beta" not in values:
                raise ModelError("eta takes the place of alpha: give it with beta and no alpha.")
            values["alpha"] = -values["beta"] * math.log(require_positive("eta", eta))
        return values

    def vector(self, params: Params) -> Floats:
        """Return theta for a complete set of parameters."""
        values = self.encode(params)
        if missing := [name for name in self.names if name not in values]:
            raise ModelError(f"No value was given for: {listing(missing, 30)}.")
        theta = self.blank.copy()
        theta[[self.slots[name] for name in values]] = list(values.values())
        return theta

    def packed(self, theta: Floats) -> Floats:
        """The slots of `names` alone. Study folders keep these, so theta's layout may change."""
        return theta[..., [self.slots[name] for name in self.names]]

    def unpacked(self, rows: Floats) -> Floats:
        """Return a theta for each row of packed values."""
        thetas = np.tile(self.blank, (len(rows), 1))
        thetas[:, [self.slots[name] for name in self.names]] = rows
        return thetas

    def values(self, theta: Floats) -> Floats:
        """Return the parameters in the order of `names`, for one theta or a row of each."""
        values = self.packed(theta)
        logged = [role(name) == "alpha" for name in self.names]
        with np.errstate(over="ignore"):
            values[..., logged] = np.exp(values[..., logged])
        return values


@lru_cache(maxsize=256)
def _cached_layout(model: Model) -> Layout:
    return Layout(model)


def layout_of(model: Model) -> Layout:
    """Return the model's layout."""
    return _cached_layout(require_instance(model, Model, "see vamlab.Model"))
