"""Laws from which a simulation draws covariates: `covariates={"load": Constant(0, 1)}`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from vamlab.compiled import Floats
from vamlab.data.covariates import Covariates
from vamlab.errors import ModelError, require_count, require_number, require_positive

__all__ = ["Constant", "CumulatedUniform", "GammaProcess", "RandomWalk", "Smooth"]

_MOST_VALUES = 20_000_000


def _numbers(name: str, values: Any) -> tuple[float, ...]:
    numbers = tuple(require_number(name, value) for value in np.ravel(values).tolist())
    if not numbers:
        raise ModelError(f"{name} needs at least one value.", "no_values", name=name)
    return numbers


class Law:
    """Draws step functions. Asking for more steps extends the same paths."""

    endless: ClassVar[bool] = True

    def _draw(self, seed: np.random.SeedSequence, systems: int, steps: int) -> tuple[Any, Floats]:
        """Return times and values, a row per step and a column per system."""
        raise NotImplementedError

    def table(
        self, name: str, seed: np.random.SeedSequence, systems: int, steps: int
    ) -> tuple[Covariates, float]:
        """Return the paths, and the time up to which they are all known."""
        if self.endless and steps * systems > _MOST_VALUES:
            raise ModelError(
                f"The covariate {name!r} would need over {_MOST_VALUES:,} values. Lengthen its "
                "step, or simulate fewer systems or less time.",
                "too_many_covariate_values",
                name=name,
            )
        times, values = self._draw(seed, systems, steps)
        times = np.broadcast_to(times, values.shape)
        system = np.repeat(np.arange(systems), len(values))
        table = Covariates((name,), system, times.T.flatten(), values.T.reshape(-1, 1))
        return table, times[-1].min() if self.endless else np.inf


@dataclass(frozen=True)
class Constant(Law):
    """One value per system: uniform between `low` and `high`, or drawn from `values`."""

    low: float = 0.0
    high: float = 1.0
    values: Sequence[float] | None = field(default=None, kw_only=True)
    endless = False

    def __post_init__(self) -> None:
        require_number("high", self.high, require_number("low", self.low))
        if self.values is not None:
            object.__setattr__(self, "values", _numbers("values", self.values))

    def _draw(self, seed: np.random.SeedSequence, systems: int, steps: int) -> tuple[Any, Floats]:
        random = np.random.default_rng(seed)
        if self.values is None:
            return 0.0, random.uniform(self.low, self.high, (1, systems))
        return 0.0, random.choice(self.values, (1, systems))


@dataclass(frozen=True)
class CumulatedUniform(Law):
    """Rises from 0 towards 1 in `levels` uniform jumps, one every `step`, then holds."""

    step: float = 1.0
    levels: int = 11
    endless = False

    def __post_init__(self) -> None:
        require_positive("step", self.step)
        require_count("levels", self.levels)

    def _draw(self, seed: np.random.SeedSequence, systems: int, steps: int) -> tuple[Any, Floats]:
        jumps = np.random.default_rng(seed).random((self.levels, systems))
        return np.arange(self.levels)[:, None] * float(self.step), jumps.cumsum(0) / self.levels


@dataclass(frozen=True)
class RandomWalk(Law):
    """Starts in the middle of `states` and moves to a neighbour after each exponential stay."""

    states: Sequence[float] = (-2, -1, 0, 1, 2)
    mean_stay: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "states", _numbers("states", self.states))
        require_count("The number of states", len(self.states), 2)
        require_positive("mean_stay", self.mean_stay)

    def _draw(self, seed: np.random.SeedSequence, systems: int, steps: int) -> tuple[Any, Floats]:
        draws = np.random.default_rng(seed).random((steps, 2, systems))
        stays, moves = -self.mean_stay * np.log1p(-draws[:, 0]), np.where(draws[:, 1] < 0.5, -1, 1)
        stays[0], moves[0] = 0.0, len(self.states) // 2
        # Folding a free walk onto the states makes it turn back at both ends.
        top = len(self.states) - 1
        place = top - np.abs(moves.cumsum(0) % (2 * top) - top)
        return stays.cumsum(0), np.array(self.states)[place]


@dataclass(frozen=True)
class GammaProcess(Law):
    """A gamma process with mean a t / b, read every `step` and held in between.

    With several values of `a` or of `start`, each path draws one of each.
    """

    a: float | Sequence[float]
    b: float
    step: float
    start: float | Sequence[float] = 0.0

    def __post_init__(self) -> None:
        for name in ("a", "start"):
            numbers = _numbers(name, getattr(self, name))
            object.__setattr__(self, name, numbers if len(numbers) > 1 else numbers[0])
        require_positive("a", np.min(self.a))
        require_positive("b", self.b)
        require_positive("step", self.step)

    def _draw(self, seed: np.random.SeedSequence, systems: int, steps: int) -> tuple[Any, Floats]:
        random = np.random.default_rng(seed)
        shape, start = (random.choice(np.ravel(it), systems) for it in (self.a, self.start))
        jumps = random.gamma(shape * self.step, 1 / self.b, (steps, systems))
        jumps[0] = start
        return np.arange(steps)[:, None] * float(self.step), jumps.cumsum(0)


@dataclass(frozen=True)
class Smooth(Law):
    """The same `function` of an array of ages for every system, read every `step`."""

    function: Callable[[Floats], Floats]
    step: float

    def __post_init__(self) -> None:
        require_positive("step", self.step)

    def _draw(self, seed: np.random.SeedSequence, systems: int, steps: int) -> tuple[Any, Floats]:
        times = np.arange(steps) * float(self.step)
        values = np.broadcast_to(np.asarray(self.function(times), float), times.shape)
        if not np.isfinite(values).all():
            raise ModelError(
                f"The function is not finite at {times[~np.isfinite(values)][0]:g}.",
                "function_not_finite",
            )
        return times[:, None], np.repeat(values[:, None], systems, axis=1)
