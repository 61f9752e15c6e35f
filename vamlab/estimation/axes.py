"""The coordinate, range and grid along which each parameter is searched."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from vamlab.compiled import Flags, Floats
from vamlab.engine.climb import EXPONENTIAL, HYPERBOLIC, STRAIGHT
from vamlab.engine.engine import Engine
from vamlab.model import effects
from vamlab.model.layout import role

Range = tuple[float, float]
_TINY = 1e-10


class Shape(NamedTuple):
    """How one kind of parameter is searched, in multiples of its natural unit."""

    curve: int
    origin: float
    sign: float
    default: Range
    start: float
    grid: tuple[float, ...]
    # Whether each end of `default` belongs to the model, or only limits the search.
    closed: tuple[bool, bool] = (False, False)


def _mirrored(*values: float) -> tuple[float, ...]:
    return (*(-value for value in reversed(values)), 0.0, *values)


_BETAS = (0.03, 0.15, 0.35, 0.55, 0.75, 0.9, 1.1, 1.3, 1.6, 2, 2.5, 3.2, 4.2, 5.5, 8, 13, 25, 50)
# With beta < 1 peaks crowd under rho = 1, which the logarithm of 1 - rho spreads out.
_RHOS = (0.004, 0.015, 0.045, 0.1, 0.17, 0.26, 0.36, 0.47, 0.58, 0.69, 0.79, 0.87, 0.93, 0.97)
_RHOS_NEAR_ONE = tuple(1 - gap for gap in (1e-2, 2e-3, 3e-4, 3e-5, 2e-6, 5e-8))
_SHIFTS = (1e-7, 1e-5, 3e-4, 3e-3, 0.02, 0.08, 0.3, 1, 4, 20)

SHAPES = {
    "beta": Shape(EXPONENTIAL, 0, 1, (1e-3, 100), 1.5, _BETAS),
    "rate": Shape(HYPERBOLIC, 0, 1, (-1e6, 1e6), 0, _mirrored(0.5, 1.5, 3, 6, 12, 25, 60, 200)),
    "shift": Shape(EXPONENTIAL, -_TINY, 1, (0, 100), 0.1, _SHIFTS, (True, False)),
    "rho": Shape(EXPONENTIAL, 1 + _TINY, -1, (0, 1), 0.5, _RHOS + _RHOS_NEAR_ONE, (True, True)),
    "p": Shape(STRAIGHT, 0, 1, (0, 1), 0.5, (0.04, 0.2, 0.45, 0.7, 0.92), (True, True)),
    **dict.fromkeys(("q", "p0"), Shape(STRAIGHT, 0, 1, (0, 1), 0.5, (), (True, True))),
    "gamma": Shape(HYPERBOLIC, 0, 1, (-30, 30), 0, ()),
}
LOWEST_RHO = -10.0


class Axis(NamedTuple):
    """One free parameter. Its first eight fields are the columns of the kernels' `axes`."""

    slot: int
    curve: int
    origin: float
    scale: float
    low: float
    high: float
    at_low: float
    at_high: float
    name: str
    start: float
    grid: tuple[float, ...]
    limits: tuple[float, ...]  # ends that only limit the search

    def coordinate(self, value: Any) -> Any:
        curved = (np.asarray(value, dtype=float) - self.origin) / self.scale
        return (np.positive, np.log, np.arcsinh)[self.curve](curved)

    def value(self, z: Any) -> Any:
        inside = self.origin + self.scale * (np.positive, np.exp, np.sinh)[self.curve](z)
        return np.where(z <= self.low, self.at_low, np.where(z >= self.high, self.at_high, inside))

    def nodes(self, density: float) -> Floats:
        """The grid, with `density` times as many intervals."""
        places = np.arange(len(self.grid))
        count = max(round(places[-1] * density), 1) + 1
        return np.interp(np.linspace(0, places[-1], count), places, self.grid)


@lru_cache(maxsize=256)
def _ratio_shape(exponent: float) -> Shape:
    """The grid follows the change of speed over a whole history, ratio ** exponent."""
    grid = np.exp(np.array(_mirrored(0.7, 1.6, 3, 6)) / exponent)
    reach = min(300 / exponent, 14)
    return Shape(EXPONENTIAL, 0, 1, (np.exp(-reach), np.exp(reach)), 1, tuple(grid))


def _rate_shape(renewals: int) -> Shape:
    """The unit suits a whole history, but with renewals the wear shows within each cycle."""
    shape = SHAPES["rate"]
    top = shape.grid[-1]
    steps = np.arange(1, np.log(max(10 * renewals / top, 1)) / np.log(1.5) + 1)
    return shape._replace(grid=(*shape.grid, *(top * 1.5**steps)))


@lru_cache(maxsize=1024)
def _build_axis(name: str, slot: int, shape: Shape, unit: float, asked: Range | None) -> Axis:
    kind = role(name)
    ends, closed = [end * unit for end in shape.default], list(shape.closed)
    for side, end in enumerate(asked or ()):
        if np.isfinite(end) and (end > 0 or shape.origin != 0 or shape.curve != EXPONENTIAL):
            ends[side], closed[side] = end, True
        elif kind == "rho" and side == 0:
            ends[side], closed[side] = LOWEST_RHO, False
    if ends[0] >= ends[1]:  # the one end asked for lies beyond the usual limit of the other
        side = closed.index(False)
        shrinks = (side == 0) == (ends[1 - side] > 0)
        ends[side] = ends[1 - side] * (0.1 if shrinks else 10)
    limits = tuple(end for end, is_closed in zip(ends, closed) if not is_closed)
    at_low, at_high = ends[:: int(shape.sign)]
    origin, scale = shape.origin * unit, shape.sign * unit
    axis = Axis(slot, shape.curve, origin, scale, 0, 0, at_low, at_high, name, 0, (), limits)

    low, high = float(axis.coordinate(at_low)), float(axis.coordinate(at_high))
    grid = axis.coordinate(np.array(shape.grid) * unit)
    extra = [z for z, end in ((low, at_low), (high, at_high)) if end not in limits]
    if asked:
        extra += list(np.linspace(low, high, 7)[1:-1])
    if kind == "rho" and ends[0] < 0:
        extra += [0.0, *(high * np.geomspace(0.01, 1, 8))]
    grid = np.union1d(grid, extra)
    grid = grid[(grid >= low) & (grid <= high)]
    start = float(np.clip(axis.coordinate(shape.start * unit), low, high))
    return axis._replace(low=low, high=high, start=start, grid=tuple(grid))


def axis_for(engine: Engine, name: str, asked: Range | None = None) -> Axis:
    """Return the axis of a parameter. Its unit comes from the data, so that results scale."""
    layout, line, kind, unit = engine.layout, engine.timeline, role(name), 1.0

    def most_in_a_system(rows: Flags) -> int:
        return int(np.add.reduceat(rows, line.offsets[:-1]).max())

    shape = SHAPES.get(kind)
    if kind == "beta" and not layout.is_shape(name):
        hidden = np.isin(line.action, np.flatnonzero(layout.rules[:, effects.HIDDEN]))
        shape, unit = _rate_shape(most_in_a_system(hidden)), 1 / line.time.max()
    elif kind == "shift":
        unit = line.time.max()
    elif kind == "gamma":
        values = line.covariates[line.observed, layout.slots[name] - layout.first_gamma]
        unit = 1 / values.std() if np.ptp(values) else 1.0
    elif kind == "ratio":
        action = layout.action_of(name)
        most, pace = most_in_a_system(line.action == action), layout.effects[action].pace
        exponent = effects.pace_exponent.py_func(pace, most)  # type: ignore[attr-defined]
        shape = _ratio_shape(max(exponent, 1.0))
    return _build_axis(name, layout.slots[name], shape, float(unit), asked)
