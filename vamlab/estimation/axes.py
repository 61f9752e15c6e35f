"""The coordinate, range and grid along which each parameter is searched."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from vamlab.compiled import Flags, Floats, Records
from vamlab.engine.climb import AXIS
from vamlab.engine.engine import WIDEST_OFFSET, Engine
from vamlab.engine.states import pace_exponent
from vamlab.model.codes import ALPHA_OFFSET, LOG_ALPHA, Curve
from vamlab.model.parameters import Kind, Range


class Axis(NamedTuple):
    """One free parameter, at origin + scale * curve(z) for z from `low` to `high`."""

    name: str
    kind: Kind
    slot: int
    low: float
    high: float
    at_low: float
    at_high: float
    curve: Curve = Curve.STRAIGHT
    origin: float = 0.0
    scale: float = 1.0
    start: float = 0.0
    grid: tuple[float, ...] = ()
    limits: tuple[float, ...] = ()  # ends that only limit the search

    def coordinate(self, value: Any) -> Any:
        curved = (np.asarray(value, dtype=float) - self.origin) / self.scale
        return (np.positive, np.log, np.arcsinh)[self.curve](curved)

    def value(self, z: Any) -> Any:
        inside = self.origin + self.scale * (np.positive, np.exp, np.sinh)[self.curve](z)
        return np.where(z <= self.low, self.at_low, np.where(z >= self.high, self.at_high, inside))

    def place(self, theta: Floats) -> float:
        """The z nearest to theta's value."""
        return min(max(float(self.coordinate(theta[self.slot])), self.low), self.high)

    def nodes(self, density: float) -> Floats:
        """The grid, with `density` times as many intervals."""
        places = np.arange(len(self.grid))
        count = max(round(places[-1] * density), 1) + 1
        return np.interp(np.linspace(0, places[-1], count), places, self.grid)


def axis_table(axes: Sequence[Axis]) -> Records:
    """The axes as kernels take them."""
    return np.array([tuple(getattr(axis, it) for it in AXIS.names or ()) for axis in axes], AXIS)


@lru_cache(maxsize=256)
def _paced(kind: Kind, exponent: float) -> Kind:
    """The grid follows the change of speed over a whole history, ratio ** exponent."""
    reach, grid = min(300 / exponent, 14), np.exp(np.array(kind.grid) / exponent)
    return replace(kind, searched=(np.exp(-reach), np.exp(reach)), grid=tuple(grid))


@lru_cache(maxsize=256)
def _per_cycle(kind: Kind, renewals: int) -> Kind:
    """The unit suits a whole history, but with renewals the wear shows within each cycle."""
    top = kind.grid[-1]
    steps = np.arange(1, np.log(max(10 * renewals / top, 1)) / np.log(1.5) + 1)
    return replace(kind, grid=(*kind.grid, *(top * 1.5**steps)))


@lru_cache(maxsize=1024)
def _build_axis(name: str, slot: int, kind: Kind, unit: float, asked: Range | None) -> Axis:
    ends, closed = [end * unit for end in kind.searched], list(kind.closed)
    for side, end in enumerate(asked or ()):
        if np.isfinite(end) and (end > 0 or not kind.positive):
            ends[side], closed[side] = end, True
        elif kind.widest and kind.widest[side] != kind.searched[side]:
            ends[side], closed[side] = kind.widest[side], False
    if ends[0] >= ends[1]:  # the one end asked for lies beyond the usual limit of the other
        side = closed.index(False) if False in closed else int(np.isfinite(asked[0]))  # type: ignore[index]
        shrinks = (side == 0) == (ends[1 - side] > 0)
        ends[side], closed[side] = ends[1 - side] * (0.1 if shrinks else 10), False
    limits = tuple(end for end, is_closed in zip(ends, closed) if not is_closed)
    at_low, at_high = ends[:: int(kind.sign)]
    origin, scale = kind.origin * unit, kind.sign * unit
    axis = Axis(name, kind, slot, 0, 0, at_low, at_high, kind.curve, origin, scale, limits=limits)

    low, high = float(axis.coordinate(at_low)), float(axis.coordinate(at_high))
    extra = [z for z, end in ((low, at_low), (high, at_high)) if end not in limits]
    if asked:
        extra += list(np.linspace(low, high, 7)[1:-1])
    if kind.widest and ends[0] < kind.searched[0]:
        extra += [0.0, *(high * np.geomspace(0.01, 1, 8))]
    grid = np.union1d(axis.coordinate(np.array(kind.grid) * unit), extra)
    grid = grid[(grid >= low) & (grid <= high) & bool(kind.grid)]
    start = float(np.clip(axis.coordinate(kind.start * unit), low, high))
    return axis._replace(low=low, high=high, start=start, grid=tuple(grid))


def axis_for(engine: Engine, name: str, asked: Range | None = None) -> Axis:
    """Return the axis of a parameter. Its unit comes from the data, so that results scale."""
    layout, line = engine.layout, engine.timeline
    parameter, kind, unit = layout.parameters[name], layout.parameters[name].kind, 1.0

    def most_in_a_system(rows: Flags) -> int:
        return int(np.add.reduceat(rows, line.offsets[:-1]).max())

    if kind.unit == "time":
        unit = line.time.max() or 1.0
    elif kind.unit == "rate":
        kind, unit = _per_cycle(kind, most_in_a_system(engine.hidden)), 1 / (line.time.max() or 1.0)
    elif kind.unit == "covariate":
        values = line.covariates[line.observed, parameter.slot - layout.first_gamma]
        unit = 1 / values.std() if len(values) and np.ptp(values) else 1.0
    elif kind.unit == "pace":
        most = most_in_a_system(line.action == parameter.action)
        exponent = pace_exponent.py_func(layout.effects[parameter.action].pace, most)  # type: ignore[attr-defined]
        kind = _paced(kind, max(exponent, 1.0))
    return _build_axis(name, parameter.slot, kind, float(unit), asked)


def offset_axis(engine: Engine, name: str) -> Axis:
    """The axis by which the optimiser moves an alpha that it cannot solve for."""
    parameter, ends = engine.layout.parameters[name], (-WIDEST_OFFSET, WIDEST_OFFSET)
    return Axis(name, parameter.kind, parameter.slot - LOG_ALPHA + ALPHA_OFFSET, *ends, *ends)
