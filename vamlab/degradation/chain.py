"""The description of a degradation model."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from vamlab.compiled import Floats
from vamlab.degradation.inspections import MOST_STATES
from vamlab.errors import ModelError, listing, require_choice, require_count, require_number


class Link(NamedTuple):
    """Turns a linear predictor into a chance, which beyond `limit` is 0 or 1 for all purposes."""

    chance: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    limit: float


LINKS = {
    "logit": Link(special.expit, special.logit, 20.0),
    "probit": Link(special.ndtr, special.ndtri, 6.0),
}
CUMULATIVE = "cum_"


def distinct_names(names: Sequence[str]) -> tuple[str, ...]:
    """One name or several, each once."""
    return (names,) if isinstance(names, str) else tuple(dict.fromkeys(names))


@dataclass(frozen=True, repr=False)
class Chain:
    """A Markov chain through the states 0 (new) to `states` - 1 (failed), one step at a time.

    From state i the chance of moving on is link(intercept_i + slopes . covariates). `covariates`
    maps a transition i to names; "cum_x" is the sum of x over the earlier steps. Slopes are
    non-negative unless `nonnegative` is false.
    """

    states: int = 4
    covariates: Mapping[int, Sequence[str]] = field(default_factory=dict)
    link: str = "logit"
    nonnegative: bool = True

    def __post_init__(self) -> None:
        require_number("states", require_count("states", self.states, 2), 2, MOST_STATES)
        require_choice("link", self.link, LINKS)
        if not isinstance(self.covariates or {}, Mapping):
            raise ModelError(
                "covariates= maps each transition to names, as in {0: ['z2']}.",
                "covariates_not_by_transition",
            )
        tidied, transitions = {}, [str(it) for it in range(self.states - 1)]
        for key, names in (self.covariates or {}).items():
            transition = int(require_choice("transition", str(key), transitions))
            if names:
                tidied[transition] = distinct_names(names)
        object.__setattr__(self, "covariates", MappingProxyType(dict(sorted(tidied.items()))))

    @property
    def slopes(self) -> list[tuple[int, str]]:
        return [(i, name) for i, names in self.covariates.items() for name in names]

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for _, name in self.slopes))

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters: intercept_0, ..., then slope_0_z2 and so on."""
        intercepts = (f"intercept_{transition}" for transition in range(self.states - 1))
        return *intercepts, *(f"slope_{transition}_{name}" for transition, name in self.slopes)

    def _cells(self, names: Sequence[str]) -> tuple[list[int], list[int]]:
        """Where the parameters stand in a matrix with a row per transition, intercepts first."""
        rows = [*range(self.states - 1), *(i for i, _ in self.slopes)]
        return rows, [0] * (self.states - 1) + [1 + names.index(name) for _, name in self.slopes]

    def coefficients(self, params: Mapping[str, float]) -> Floats:
        given = dict(params)
        if given.keys() != set(self.parameters):
            raise ModelError(
                f"Give exactly these parameters: {listing(self.parameters, 40)}.",
                "wrong_parameters",
                expected=self.parameters,
            )
        matrix = np.zeros((self.states - 1, 1 + len(self.covariate_names)))
        values = [require_number(name, given[name]) for name in self.parameters]
        matrix[self._cells(self.covariate_names)] = values
        return matrix

    def _chances(self, coefficients: Floats, covariates: Floats) -> Floats:
        """The chance of each transition, for covariates along the last axis."""
        linear = coefficients[:, 0] + covariates @ coefficients[:, 1:].T
        return LINKS[self.link].chance(linear).clip(1e-12, 1)

    def __reduce__(self) -> tuple[Any, ...]:
        return Chain, (self.states, dict(self.covariates), self.link, self.nonnegative)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __str__(self) -> str:
        parts = [f"{i}→{i + 1}: {', '.join(names)}" for i, names in self.covariates.items()]
        return "; ".join(parts) or "no covariate"

    def __repr__(self) -> str:
        covariates = {transition: list(names) for transition, names in self.covariates.items()}
        signed = "" if self.nonnegative else ", nonnegative=False"
        return f"Chain(states={self.states}, covariates={covariates}, link={self.link!r}{signed})"
