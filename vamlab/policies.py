"""When preventive maintenance is done in a simulation or a forecast.

Give one policy as `pm=`, or a list: each acts whenever it falls due. `kind` names the kind of PM.
A period, a list of times, or a result of `planning` can stand for a policy.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from pandas.api.types import is_list_like

from vamlab.errors import require_ages, require_number, require_positive, require_probability
from vamlab.model.codes import Trigger

__all__ = ["AtAge", "AtDates", "AtIntensity", "AtProbability", "Periodic"]


@dataclass(frozen=True)
class Rule:
    """What the policies share. `trigger` gives what is watched, its level, and the first time."""

    kind: str | None = field(default=None, kw_only=True)

    def trigger(self) -> tuple[Trigger, float, float]:
        raise NotImplementedError

    def __post_init__(self) -> None:
        self.trigger()


@dataclass(frozen=True)
class Periodic(Rule):
    """A PM every `period`, the first after `first` (by default, one period)."""

    period: float
    first: float | None = None

    def trigger(self) -> tuple[Trigger, float, float]:
        period = require_positive("period", self.period)
        first = period if self.first is None else require_number("first", self.first, 0)
        return Trigger.PERIOD, period, first


@dataclass(frozen=True)
class AtDates(Rule):
    """A PM at each of the given times, which are ages since commissioning."""

    times: Sequence[float]

    def __post_init__(self) -> None:
        times = require_ages("The times of PM", self.times)
        object.__setattr__(self, "times", tuple(times.ravel().tolist()))


@dataclass(frozen=True)
class AtAge(Rule):
    """A PM whenever the virtual age reaches `age`."""

    age: float

    def trigger(self) -> tuple[Trigger, float, float]:
        return Trigger.AGE, require_positive("age", self.age), 0.0


@dataclass(frozen=True)
class AtIntensity(Rule):
    """A PM whenever the failure intensity reaches `intensity`."""

    intensity: float

    def trigger(self) -> tuple[Trigger, float, float]:
        return Trigger.INTENSITY, require_positive("intensity", self.intensity), 0.0


@dataclass(frozen=True)
class AtProbability(Rule):
    """A PM when the probability of having failed since the last maintenance reaches a level."""

    probability: float

    def trigger(self) -> tuple[Trigger, float, float]:
        level = -math.log1p(-require_probability("probability", self.probability))
        return Trigger.EXPOSURE, level, 0.0


Policy = float | Rule | Sequence[Rule] | Sequence[float] | None


def as_policy(pm: Any) -> Any:
    """Understand a plan, a list of times and an infinite period. None is no PM."""
    pm = getattr(pm, "policy", pm)
    if isinstance(pm, Real) and pm == math.inf:
        return None
    if not is_list_like(pm):
        return pm
    given = list(pm)
    if given and all(isinstance(it, Real) for it in given):
        return AtDates(given)
    return [it for it in (getattr(it, "policy", it) for it in given) if it is not None] or None
