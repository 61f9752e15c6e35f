"""Compiled maximisation along ARI's limit: sequential quadratic programming with BFGS.

Each segment's share of the intensity is a constraint, and so is each wall of a box. Every point
accepted is possible. A step is `metric @ y`, and in y the Lagrangian's curvature is taken to be 1.
"""

import math
from typing import NamedTuple

import numpy as np

from vamlab.compiled import Floats, Ints, Records, inner_kernel, kernel
from vamlab.engine.climb import AFRESH, NEARBY, height
from vamlab.engine.numerics import clip, copy, dot, rows_as, whole
from vamlab.engine.problem import Lowered, Problem

_DIFFERENCE = 2e-8
_MOST_STEPS = 100
_MOST_CORRECTIONS = 6


class Program(NamedTuple):
    """Work arrays. The constraints are the segments, then the lower and upper wall of each axis."""

    metric: Floats
    slopes: Floats  # a row for each constraint
    shares: Floats
    room: Floats  # a step keeps room + slopes @ step at or above 0
    active: Ints
    prices: Floats  # the Lagrange multipliers of the active constraints
    basis: Floats  # their normals in y, made orthogonal
    parts: Floats  # how much of each earlier row of `basis` each normal had
    vectors: Floats

    @classmethod
    def sized(cls, axes: int, segments: int) -> "Program":
        slopes = np.vstack([np.zeros((segments, axes)), np.eye(axes), -np.eye(axes)])
        return cls(
            np.empty((axes, axes)),
            slopes,
            np.empty(segments),
            np.empty(len(slopes)),
            np.empty(axes + 1, np.int64),
            np.empty(axes + 1),
            np.empty((axes + 1, axes)),
            np.empty((axes + 1, axes + 1)),
            np.empty((len(_Vectors._fields), axes)),
        )


class _Vectors(NamedTuple):
    gradient: Floats
    y: Floats
    step: Floats
    trial: Floats
    fall: Floats  # of the Lagrangian's gradient, over the last step


@inner_kernel
def _into_y(metric: Floats, slope: Floats, out: Floats) -> None:
    for j in range(len(out)):
        out[j] = 0.0
        for i in range(len(out)):
            out[j] += metric[i, j] * slope[i]


@inner_kernel
def _split_normal(it: Program, count: int) -> float:
    """Express the normal of active[count] by those before it: their weights go in parts[count].

    What is left goes in basis[count]. Return its squared length, or 0 if it is only rounding.
    """
    basis, parts, full = it.basis, it.parts, 0.0
    for k in range(count + 1):
        _into_y(it.metric, it.slopes[it.active[k]], basis[k])
        full = dot(basis[k], basis[k])
        for j in range(k):
            parts[k, j] = dot(basis[k], basis[j]) / dot(basis[j], basis[j])
            for i in range(basis.shape[1]):
                basis[k, i] -= parts[k, j] * basis[j, i]
    for k in range(count - 1, -1, -1):
        for j in range(k):
            parts[count, j] -= parts[count, k] * parts[k, j]
    left = dot(basis[count], basis[count])
    return left if left > 1e-22 * full and count < basis.shape[1] else 0.0


@inner_kernel
def _best_step(it: Program) -> int:
    """Goldfarb and Idnani's dual method. Return the number of active constraints; -1 if stuck."""
    v, count = rows_as(_Vectors, it.vectors), whole(0)
    _into_y(it.metric, v.gradient, v.y)
    for _ in range(20 + 5 * len(v.y)):
        for i in range(len(v.y)):
            v.step[i] = dot(it.metric[i], v.y)
        lack, worst = 1e-14, -1
        for row in range(len(it.room)):
            short = -it.room[row] - dot(it.slopes[row], v.step)
            for k in range(count if short > lack else 0):
                short *= it.active[k] != row
            if short > lack:
                lack, worst = short, row
        if worst < 0:
            return count
        it.active[count], it.prices[count] = worst, 0.0
        while True:
            left = _split_normal(it, count)
            length, leaving = lack / left, -1
            for k in range(count):
                if it.parts[count, k] > 0 and it.prices[k] / it.parts[count, k] < length:
                    length, leaving = it.prices[k] / it.parts[count, k], k
            if not length < math.inf:
                return -1
            for i in range(len(v.y)):
                v.y[i] += length * it.basis[count, i]
            for k in range(count):
                it.prices[k] -= length * it.parts[count, k]
            it.prices[count] += length
            if leaving < 0:
                break
            for k in range(leaving, count):
                it.active[k], it.prices[k] = it.active[k + 1], it.prices[k + 1]
            count, lack = count - 1, lack - length * left
        count += 1
    return -1


@inner_kernel
def _share(problem: Problem, at: int) -> float:
    share = rows_as(Lowered, problem.extra).share[at]
    return share if share > -1e3 else -1e3


@inner_kernel
def _add_lagrangian(it: Program, count: int, sign: float) -> None:
    v = rows_as(_Vectors, it.vectors)
    for i in range(len(v.fall)):
        v.fall[i] += sign * v.gradient[i]
        for k in range(count):
            v.fall[i] += sign * it.prices[k] * it.slopes[it.active[k], i]


@inner_kernel
def _learn_curvature(it: Program) -> None:
    """The BFGS update of the metric, with Powell's damping."""
    v, seen = rows_as(_Vectors, it.vectors), it.basis[0]
    _into_y(it.metric, v.fall, seen)
    expected, found = dot(v.y, v.y), dot(v.y, seen)
    trust = 1.0 if found > 0.2 * expected else 0.8 * expected / (expected - found)
    found = max(found, 0.2 * expected)
    for j in range(len(seen)):
        damped = trust * seen[j] + (1 - trust) * v.y[j]
        for i in range(len(seen)):
            it.metric[i, j] += v.step[i] * (v.y[j] / math.sqrt(found * expected) - damped / found)


@kernel
def slide(
    problem: Problem,
    axes: Records,
    theta: Floats,
    z: Floats,
    box: Floats,
    margin: float,
    it: Program,
) -> float:
    """Move z uphill within `box`, taking no share below `margin`. Return the height."""
    v, size, segments = rows_as(_Vectors, it.vectors), len(z), len(it.shares)
    value, reach, count = height(problem, axes, theta, z, AFRESH), 0.5, whole(0)
    for i in range(size):
        for j in range(size):
            it.metric[i, j] = 1.0 * (i == j and box[i, 0] < box[i, 1])
    for done in range(_MOST_STEPS):
        for at in range(segments):
            it.shares[at] = _share(problem, at)
        for i in range(size):
            copy(z, v.trial)
            v.gradient[i] = 0.0
            nudge = -_DIFFERENCE if z[i] + _DIFFERENCE > box[i, 1] else _DIFFERENCE
            for _ in range(2 if box[i, 0] < box[i, 1] else 0):
                v.trial[i] = z[i] + nudge
                v.gradient[i] = (height(problem, axes, theta, v.trial, NEARBY) - value) / nudge
                for at in range(segments):
                    it.slopes[at, i] = (_share(problem, at) - it.shares[at]) / nudge
                if math.isfinite(v.gradient[i]):
                    break
                nudge, v.gradient[i] = -nudge, 0.0
        if done:
            _add_lagrangian(it, count, -1.0)
            _learn_curvature(it)

        reached = -math.inf
        while not reached > value:
            for at in range(segments):
                it.room[at] = max(it.shares[at] - margin, 0.0)
            for i in range(size):
                it.room[segments + i] = clip(z[i] - box[i, 0], 0.0, reach)
                it.room[segments + size + i] = clip(box[i, 1] - z[i], 0.0, reach)
            for correction in range(_MOST_CORRECTIONS):
                count = _best_step(it)
                if count < 0:
                    break
                if not correction and not dot(v.gradient, v.step) > 1e-11:
                    return value
                for i in range(size):
                    v.trial[i] = clip(z[i] + v.step[i], box[i, 0], box[i, 1])
                    for wall in box[i]:
                        v.trial[i] = wall if abs(v.trial[i] - wall) < 1e-12 else v.trial[i]
                found = height(problem, axes, theta, v.trial, AFRESH)
                if problem.status[0].feasible:
                    reached = found
                    break
                # The limit curves away from its tangent: aim a little more than that further in.
                for at in range(segments):
                    short = min(margin, it.shares[at]) - _share(problem, at)
                    if short > 0:
                        it.room[at] = -dot(it.slopes[at], v.step) - 1.05 * short
            longest = 0.0
            for i in range(size):
                longest = max(longest, abs(v.step[i]))
            reach = (
                min(max(reach, 2 * longest), 4.0) if reached > value else min(reach, longest) / 4
            )
            if not reach > 1e-10:
                return value
        copy(v.trial, z)
        value = reached
        for i in range(size):
            v.fall[i] = 0.0
        _add_lagrangian(it, count, 1.0)
    return value
