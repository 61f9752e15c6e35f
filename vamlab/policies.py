"""When preventive maintenance is done in a simulation or a forecast.

Give one policy as `pm=`, or a list: each acts whenever it falls due. `kind` names the kind of PM.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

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


Policy = float | Rule | Sequence[Rule] | None
