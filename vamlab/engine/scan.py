"""Compiled global maximisation: scan a grid, then climb from each of its peaks.

The first `inner` axes are maximised at each node. The grid spans the last ones, along which the
log-likelihood can have several maxima.
"""

import math
from typing import NamedTuple

import numpy as np

from vamlab.compiled import Flags, Floats, Ints, Records, allocating_kernel, inlined_kernel
from vamlab.engine.climb import AFRESH, climb, cross_plateau, height
from vamlab.engine.numerics import copy
from vamlab.engine.problem import Problem
from vamlab.model.codes import Curve

_NOISE = 1e-4
_OUT_OF_CONTENTION = 30.0
_FAR = 1.5  # the logarithm of a life, in lengths of the longest history


class Climbs(NamedTuple):
    """Where climbs ended, and whether impossible points blocked them."""

    values: Floats
    blocked: Flags
    points: Floats
    thetas: Floats


@inlined_kernel
def _peak_bound(heights: Floats, counts: Ints, node: int) -> float:
    """How high a peak at this node could be, judging by how steeply its neighbours fall.

    Minus infinity if a neighbour is higher. Of a level run of nodes only the first counts.
    """
    stride, value, bound = 1, heights[node], heights[node]
    for count in counts:
        place = node // stride % count
        before = heights[node - stride] if place > 0 else math.nan
        after = heights[node + stride] if place < count - 1 else math.nan
        if value <= before + _NOISE or value < after - _NOISE:
            return -math.inf
        lowest = before if before < value else value
        bound += 2 * (value - (after if after < lowest else lowest))
        stride *= count
    return bound


@inlined_kernel
def _ran_away(axes: Records, z: Floats, inner: int) -> bool:
    """Whether a life has gone so far that no slope would lead the next node's climb back."""
    for axis in range(inner):
        if axes[axis].curve == Curve.EXPONENTIAL and not axes[axis].low < z[axis] < _FAR:
            return True
    return False


@allocating_kernel
def scan(
    problem: Problem,
    axes: Records,
    theta: Floats,
    start: Floats,
    inner: int,
    nodes: Floats,
    counts: Ints,
    tolerance: float,
    known: float,
    found: Climbs,
    control: Records,
) -> int:
    """Fill `found` and return how many peaks were climbed. The last axes run over `nodes`.

    `known` is the height of the best maximum from earlier scans.
    """
    size, first_outer, total = len(start), len(start) - len(counts), 1
    for count in counts:
        total *= count
    points, heights = np.empty((total, size)), np.empty(total)
    # Newton's last step is predicted, not taken; the more failures, the better the prediction.
    best, rough, floor = 0, 3e-3 + 3e-4 * problem.scales[0].count, known - _OUT_OF_CONTENTION
    for node in range(total):
        if control[0].stop:
            return 0
        stride, neighbour = 1, -1
        for axis in range(len(counts)):
            place = node // stride % counts[axis]
            points[node, first_outer + axis] = nodes[axis, place]
            if neighbour < 0 and place > 0 and heights[node - stride] > -math.inf:
                neighbour = node - stride
            stride *= counts[axis]
        if neighbour >= 0 and not problem.baseline.clock:
            neighbour = -1 if _ran_away(axes, points[neighbour], inner) else neighbour
        for axis in range(first_outer):
            points[node, axis] = start[axis] if neighbour < 0 else points[neighbour, axis]
        heights[node] = (
            climb(problem, axes, theta, points[node], inner, rough, floor)[0] if total > 1 else 0.0
        )
        best = node if heights[node] > heights[best] else best
        floor = max(floor, heights[best] - _OUT_OF_CONTENTION)
        control[0].done = 0.7 * node / total

    waiting = np.empty(total, np.bool_)
    for node in range(total):
        waiting[node] = _peak_bound(heights, counts, node) > floor
    for climbed in range(len(found.values)):
        if best < 0 or heights[best] == -math.inf or control[0].stop:
            return climbed
        z, waiting[best] = points[best], False
        for _ in range(20):
            value, found.blocked[climbed] = climb(
                problem, axes, theta, z, size, tolerance, -math.inf
            )
            if value == -math.inf or not cross_plateau(problem, axes, theta, z):
                break
        found.values[climbed] = height(problem, axes, theta, z, AFRESH)
        copy(z, found.points[climbed])
        copy(theta, found.thetas[climbed])
        control[0].done = 1 - 0.3 / (climbed + 2)
        best = -1
        for node in range(total):
            if waiting[node] and (best < 0 or heights[node] > heights[best]):
                best = node
    return len(found.values)
