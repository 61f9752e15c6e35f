"""When preventive maintenance is done in a simulation or a forecast.

Give one policy as `pm=`, or a list: each acts whenever it falls due. `kind` names the kind of PM.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from vamlab.compiled import Floats, Ints
from vamlab.engine import simulator
from vamlab.errors import (
    ModelError,
    listing,
    require_ages,
    require_number,
    require_positive,
    require_probability,
)
from vamlab.model.layout import Layout

__all__ = ["AtAge", "AtDates", "AtIntensity", "AtProbability", "Periodic"]


@dataclass(frozen=True)
class _Policy:
    kind: str | None = field(default=None, kw_only=True)

    def _trigger(self) -> tuple[int, float, float]:
        raise NotImplementedError

    def __post_init__(self) -> None:
        self._trigger()


@dataclass(frozen=True)
class Periodic(_Policy):
    """A PM every `period`, the first after `first` (by default, one period)."""

    period: float
    first: float | None = None

    def _trigger(self) -> tuple[int, float, float]:
        period = require_positive("period", self.period)
        first = period if self.first is None else require_number("first", self.first, 0)
        return simulator.PERIODIC, period, first


@dataclass(frozen=True)
class AtDates(_Policy):
    """A PM at each of the given times, which are ages since commissioning."""

    times: Sequence[float]

    def __post_init__(self) -> None:
        times = require_ages("The times of PM", self.times)
        object.__setattr__(self, "times", tuple(times.ravel().tolist()))


@dataclass(frozen=True)
class AtAge(_Policy):
    """A PM whenever the virtual age reaches `age`."""

    age: float

    def _trigger(self) -> tuple[int, float, float]:
        return simulator.AT_AGE, require_positive("age", self.age), 0.0


@dataclass(frozen=True)
class AtIntensity(_Policy):
    """A PM whenever the failure intensity reaches `intensity`."""

    intensity: float

    def _trigger(self) -> tuple[int, float, float]:
        return simulator.AT_INTENSITY, require_positive("intensity", self.intensity), 0.0


@dataclass(frozen=True)
class AtProbability(_Policy):
    """A PM when the probability of having failed since the last maintenance reaches a level."""

    probability: float

    def _trigger(self) -> tuple[int, float, float]:
        level = -math.log1p(-require_probability("probability", self.probability))
        return simulator.AT_EXPOSURE, level, 0.0


Policy = float | _Policy | Sequence[_Policy] | None


def _action(layout: Layout, policy: _Policy) -> int:
    kinds = layout.actions[1:]
    if not kinds:
        raise ModelError("A PM policy needs a model that says what a PM does: give Model(pm=...).")
    if layout.model.pm_risk:
        raise ModelError(
            "Under a competing risk the model itself triggers PM. Leave out the policy."
        )
    if layout.model.inspections and not isinstance(policy, Periodic | AtDates):
        raise ModelError("Inspections are planned by the calendar. Use Periodic or AtDates.")
    if not isinstance(layout.model.pm, Mapping) or (policy.kind is None and len(kinds) == 1):
        return 1
    if policy.kind not in kinds:
        raise ModelError(f"Give each PM policy a kind=, one of: {listing(kinds)}.")
    return 1 + kinds.index(policy.kind)


def compile_policy(
    layout: Layout, pm: Any, first_by_default: float | None = None
) -> tuple[Floats, Floats, Ints]:
    """Return the kernel's table of triggers, and the fixed dates with their actions."""
    policies = [] if pm is None else [Periodic(float(pm))] if isinstance(pm, Real) else pm
    triggers, dates = [], []
    for policy in policies if isinstance(policies, list | tuple) else [policies]:
        if not isinstance(policy, _Policy):
            raise ModelError(
                f"pm= takes a period, a policy from vamlab.policies ({listing(__all__)}) or a list "
                f"of policies, not {policy!r}."
            )
        action = _action(layout, policy)
        if isinstance(policy, AtDates):
            dates += [(time, action) for time in policy.times]
            continue
        if layout.hidden and not isinstance(policy, Periodic):
            raise ModelError(
                f"{type(policy).__name__} needs the virtual age, which nobody sees under BP. "
                "Use Periodic or AtDates."
            )
        trigger, level, first = policy._trigger()
        if first_by_default is not None and getattr(policy, "first", 0) is None:
            first = first_by_default
        triggers.append((trigger, level, first, action))
    table = np.array(sorted(dates)).reshape(-1, 2)
    return (
        np.array(triggers, float).reshape(-1, 4),
        table[:, 0].copy(),
        table[:, 1].astype(np.int64),
    )
