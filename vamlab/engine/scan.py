"""Compiled global maximisation: scan a grid, then climb from each of its peaks.

The log-likelihood is concave in the first `inner` axes, so they are maximised at each node. The
grid spans the other axes, on which it can have several maxima.
"""

import math

import numpy as np

from vamlab.compiled import Floats, Ints, allocating_kernel, kernel
from vamlab.engine.climb import climb, cross_plateau, height
from vamlab.engine.likelihood import AFRESH
from vamlab.engine.segments import FAILURES, Problem
from vamlab.progress import DONE, STOP

# Columns of the result, before the peak's z and then its theta.
VALUE, BLOCKED, COORDINATES = range(3)
_NOISE = 1e-4
_OUT_OF_CONTENTION = 30.0


@kernel
def _is_peak(heights: Floats, counts: Ints, node: int) -> bool:
    """Whether no neighbour is higher. Of a level run of nodes only the first counts."""
    stride, value = 1, heights[node]
    for count in counts:
        place = node // stride % count
        if place > 0 and value <= heights[node - stride] + _NOISE:
            return False
        if place < count - 1 and value < heights[node + stride] - _NOISE:
            return False
        stride *= count
    return value > -math.inf


@kernel
def _highest_hope(heights: Floats, counts: Ints, node: int) -> float:
    """How high a peak at this node could be, judging by how steeply its neighbours fall."""
    stride, hope = 1, heights[node]
    for count in counts:
        place, lowest = node // stride % count, heights[node]
        for side in (-1, 1):
            if 0 <= place + side < count:
                lowest = min(lowest, heights[node + side * stride])
        hope += 2 * (heights[node] - lowest)
        stride *= count
    return hope


@allocating_kernel
def scan(
    problem: Problem,
    axes: Floats,
    theta: Floats,
    start: Floats,
    inner: int,
    nodes: Floats,
    counts: Ints,
    most_peaks: int,
    control: Floats,
) -> Floats:
    """Return a row per peak climbed. The last len(counts) axes take their values from `nodes`."""
    size, first_outer, total = len(start), len(start) - len(counts), 1
    for count in counts:
        total *= count
    points, heights = np.empty((total, size)), np.empty(total)
    found = np.empty((most_peaks, COORDINATES + size + len(theta)))
    # Newton's last step is predicted, not taken; the more failures, the better the prediction.
    best, rough = 0, 3e-3 + 3e-4 * problem.scalars[FAILURES]
    for node in range(total):
        if control[STOP]:
            return found[:0]
        stride, neighbour = 1, -1
        for axis in range(len(counts)):
            place = node // stride % counts[axis]
            points[node, first_outer + axis] = nodes[axis, place]
            if neighbour < 0 and place > 0 and heights[node - stride] > -math.inf:
                neighbour = node - stride
            stride *= counts[axis]
        for axis in range(first_outer):
            points[node, axis] = start[axis] if neighbour < 0 else points[neighbour, axis]
        heights[node] = climb(problem, axes, theta, points[node], inner, rough)[0]
        best = node if heights[node] > heights[best] else best
        control[DONE] = 0.7 * node / total

    waiting = np.empty(total, np.bool_)
    for node in range(total):
        waiting[node] = _is_peak(heights, counts, node)
        waiting[node] &= _highest_hope(heights, counts, node) > heights[best] - _OUT_OF_CONTENTION
    climbed = 0
    while climbed < most_peaks and best >= 0 and heights[best] > -math.inf and not control[STOP]:
        z, waiting[best], blocked = points[best], False, False
        for _ in range(20):
            blocked = climb(problem, axes, theta, z, size, 1e-10)[1]
            if not cross_plateau(problem, axes, theta, z):
                break
        found[climbed, VALUE] = height(problem, axes, theta, z, AFRESH)
        found[climbed, BLOCKED] = blocked
        for axis in range(size):
            found[climbed, COORDINATES + axis] = z[axis]
        for index in range(len(theta)):
            found[climbed, COORDINATES + size + index] = theta[index]
        climbed += 1
        control[DONE] = 1 - 0.3 / (climbed + 1)
        best = -1
        for node in range(total):
            if waiting[node] and (best < 0 or heights[node] > heights[best]):
                best = node
    return found[:climbed]
