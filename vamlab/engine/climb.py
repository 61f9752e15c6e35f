"""Compiled local maximisation: a trust-region Newton method inside a box.

Derivatives are finite differences, so that an effect or a baseline needs none written by hand.
The search moves in coordinates z, with parameter = origin + scale * curve(z).
"""

import math
from typing import Any

import numpy as np

from vamlab.compiled import Flags, Floats, Records, allocating_kernel, inner_kernel, kernel, record
from vamlab.engine.numerics import call, clip, copy
from vamlab.engine.problem import Problem
from vamlab.model.codes import ALPHA_OFFSET, ALPHA_OFFSET_PM, LOG_ALPHA, Curve

# `low` and `high` bound z; `at_low` and `at_high` are the exact parameters there.
AXIS = record(floats="origin scale low high at_low at_high", whole="slot curve")

_DIFFERENCE = 1e-4
_OPTIMISM = 5.0  # the most by which a climb is taken to beat the gain that Newton predicts
# Whether theta's alpha is close to the best. Plain True and False would be literal types.
AFRESH: Any = np.False_
NEARBY: Any = np.True_
_FOLLOW, _STAY = NEARBY, AFRESH
_NARROW = 3.0  # a spread of log alpha that Newton crosses easily


@kernel
def height(problem: Problem, axes: Records, theta: Floats, z: Floats, nearby: bool) -> float:
    """Write z into theta and return the log-likelihood."""
    for index in range(len(z)):
        axis, at = axes[index], z[index]
        if at <= axis.low or at >= axis.high:
            theta[axis.slot] = axis.at_low if at <= axis.low else axis.at_high
            continue
        if axis.curve != Curve.STRAIGHT:
            at = math.exp(at) if axis.curve == Curve.EXPONENTIAL else math.sinh(at)
        theta[axis.slot] = axis.origin + axis.scale * at
    value = call(problem.evaluate, (problem, theta, nearby))
    # Sums of the stand-in for log 0, of either sign, mean that the data are impossible.
    return value if abs(value) < 1e139 else -math.inf


@inner_kernel
def _first_height(
    problem: Problem, axes: Records, theta: Floats, z: Floats, trial: Floats
) -> float:
    """Under BP the offsets of the alphas can have several modes, so move z to the best of a few."""
    value = height(problem, axes, theta, z, AFRESH)
    for step in range(4 if problem.scales[0].spread else 0):
        copy(z, trial)
        for index in range(len(z)):
            if axes[index].slot == ALPHA_OFFSET or axes[index].slot == ALPHA_OFFSET_PM:
                trial[index] = problem.scales[axes[index].slot - ALPHA_OFFSET].spread * step / 3
        reached = height(problem, axes, theta, trial, AFRESH)
        if reached > value:
            value = reached
            copy(trial, z)
    return value


@inner_kernel
def _anchor(problem: Problem, axes: Records, z: Floats, follows: bool) -> None:
    """After an evaluation at z: measure each offset from where it stands, or else from the centre.

    If few BP maintenances renew, alpha keeps its share of the spread, which changes fast with
    beta. Measured from the centre, the top would be a ridge too narrow and bent for Newton.
    """
    for index in range(len(z)):
        if axes[index].slot == ALPHA_OFFSET or axes[index].slot == ALPHA_OFFSET_PM:
            scale = problem.scales[axes[index].slot - ALPHA_OFFSET]
            offset = z[index] + scale.anchor * scale.spread if scale.anchor else z[index]
            is_wide = follows and _NARROW < abs(scale.spread) < math.inf
            scale.anchor = clip(offset / scale.spread, 0.0, 1.0) if is_wide else 0.0
            z[index] = offset - scale.anchor * scale.spread if is_wide else offset


@inner_kernel
def _let_go(problem: Problem, axes: Records, theta: Floats, z: Floats, value: float) -> float:
    """End a climb that has reached `value`, with its offsets measured from the centre again."""
    if problem.scales[0].anchor or problem.scales[1].anchor:
        height(problem, axes, theta, z, NEARBY)
        _anchor(problem, axes, z, _STAY)
    return value


@kernel
def differentiate(
    problem: Problem,
    axes: Records,
    theta: Floats,
    z: Floats,
    value: float,
    step: float,
    work: Floats,
    hessian: Floats,
) -> bool:
    """Fill the gradient, work[0], and the Hessian. Return False next to an infeasible point."""
    gradient, centre, above, size = work[0], work[1], work[2], len(hessian)
    moved = False
    copy(z, centre)
    for i in range(size):
        step = math.copysign(min(abs(step), (axes[i].high - axes[i].low) / 2), step)
    for i in range(size):
        centre[i] = clip(z[i], axes[i].low + abs(step), axes[i].high - abs(step))
        moved |= centre[i] != z[i]
    if moved:
        value = height(problem, axes, theta, centre, NEARBY)
    checksum = value
    # Later axes cost more to change, so they change least often.
    for i in range(size):
        middle = centre[i]
        centre[i] = middle + step
        above[i] = height(problem, axes, theta, centre, NEARBY)
        for j in range(i):
            kept = centre[j]
            centre[j] += step
            corner = height(problem, axes, theta, centre, NEARBY)
            centre[j] = kept
            hessian[i, j] = hessian[j, i] = (corner - above[i] - above[j] + value) / step**2
            checksum += corner
        centre[i] = middle - step
        below = height(problem, axes, theta, centre, NEARBY)
        centre[i] = middle
        gradient[i] = (above[i] - below) / (2 * step)
        hessian[i, i] = (above[i] - 2 * value + below) / step**2
        checksum += above[i] + below
    for i in range(size):
        for j in range(size):
            gradient[i] += hessian[i, j] * (z[j] - centre[j])
    return math.isfinite(checksum)


@inner_kernel
def _solve(
    hessian: Floats, gradient: Floats, free: Flags, damping: float, factor: Floats, step: Floats
) -> float:
    """Solve (damping - hessian) step = gradient on the free axes. Return the step's length."""
    size = len(hessian)
    for i in range(size):
        for j in range(i + 1):
            entry = -hessian[i, j] if free[i] and free[j] else 1.0 * (i == j)
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
            if i == j and not entry + damping > 0:
                return math.inf
            factor[i, j] = math.sqrt(entry + damping) if i == j else entry / factor[j, j]
        step[i] = gradient[i] if free[i] else 0.0
        for k in range(i):
            step[i] -= factor[i, k] * step[k]
        step[i] /= factor[i, i]
    length = 0.0
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            step[i] -= factor[k, i] * step[k]
        step[i] /= factor[i, i]
        length += step[i] ** 2
    return math.sqrt(length)


@allocating_kernel
def climb(
    problem: Problem,
    axes: Records,
    theta: Floats,
    z: Floats,
    size: int,
    tolerance: float,
    floor: float,
) -> tuple[float, bool]:
    """Move the first `size` coordinates of z uphill, until less than `tolerance` is left to gain.

    Return the height, and whether infeasible points blocked the way. A top far below `floor` is
    only estimated.
    """
    work, free = np.empty((5, len(z))), np.empty(size, np.bool_)
    value = _first_height(problem, axes, theta, z, work[0])
    if size == 0 or value == -math.inf:
        return value, False
    hessian, factor = np.empty((size, size)), np.empty((size, size))
    gradient, step, trial = work[0], work[3], work[4]
    radius, difference = 0.5, _DIFFERENCE
    moves_spread = axes[size - 1].slot > ALPHA_OFFSET_PM  # offsets come first
    for _ in range(400):
        if moves_spread:
            _anchor(problem, axes, z, _FOLLOW)
        while not differentiate(problem, axes, theta, z, value, difference, work, hessian):
            difference /= 10
            if difference < 1e-6:
                return _let_go(problem, axes, theta, z, value), True
        slope = 0.0
        for i in range(size):
            free[i] = z[i] < axes[i].high if gradient[i] > 0 else z[i] > axes[i].low
            slope += gradient[i] ** 2 if free[i] else 0.0
        slope = math.sqrt(slope)
        if not 1e-12 < slope < math.inf:
            break

        while True:
            damping = 0.0
            while True:
                length = _solve(hessian, gradient, free, damping, factor, step)
                if length <= radius or damping > 1e300:
                    break
                damping = max(2 * damping, 1e-3 * slope / radius)
            copy(z, trial)
            gain, clipped = 0.0, False
            for i in range(size):
                trial[i] = clip(z[i] + step[i], axes[i].low, axes[i].high)
                clipped |= trial[i] != z[i] + step[i]
                gain += gradient[i] * step[i] / 2
            settled = (gain < tolerance and length < 0.1) or value + _OPTIMISM * gain < floor
            if settled and damping == 0 and not clipped:
                copy(trial, z)
                return _let_go(problem, axes, theta, z, value + gain), False
            reached = height(problem, axes, theta, trial, AFRESH)
            if reached > value:
                break
            radius = length / 4
            if not (radius > 1e-12 and gain > 1e-12):
                return _let_go(problem, axes, theta, z, value), difference < _DIFFERENCE
        copy(trial, z)
        gained, value = reached - value, reached
        if gained < min(tolerance, 1e-6) / 10 and not clipped:
            break
        radius = min(max(radius, 2 * length), 4.0)
    return _let_go(problem, axes, theta, z, value), difference < _DIFFERENCE


@inner_kernel
def cross_plateau(problem: Problem, axes: Records, theta: Floats, z: Floats) -> bool:
    """Walk each axis while the ground stays level, where Newton's method sees no slope.

    Stop on higher ground and return True. If level ground runs to one end only, move to that end.
    """
    value = height(problem, axes, theta, z, AFRESH)
    level = 1e-9 + 1e-14 * abs(value)
    for i in range(len(z)):
        home, end, ends = z[i], z[i], 0
        for direction in (-1.0, 1.0):
            limit, stride = axes[i].high if direction > 0 else axes[i].low, 0.02
            z[i], reached = home, value
            while z[i] != limit and reached > value - level:
                z[i] = clip(z[i] + direction * stride, axes[i].low, axes[i].high)
                reached = height(problem, axes, theta, z, AFRESH)
                if reached > value + 100 * level:
                    return True
                stride = min(2 * stride, 1.0)
            if reached > value - level:
                end, ends = limit, ends + 1
        z[i] = end if ends == 1 else home
    return False


@allocating_kernel
def evaluate_each(
    problem: Problem, offsets: Records, thetas: Floats, values: Floats, control: Records
) -> None:
    """Evaluate every row of `thetas`, climbing along the axes of the free scales' `offsets`."""
    z = np.empty(len(offsets))
    for index in range(len(thetas)):
        if control[0].stop:
            return
        theta = thetas[index]
        for place in range(2):
            scale, given = problem.scales[place], theta[LOG_ALPHA + place]
            scale.low, scale.high = (-math.inf, math.inf) if math.isnan(given) else (given, given)
        for axis in range(len(z)):
            z[axis] = theta[offsets[axis].slot]
        if len(z):
            climb(problem, offsets, theta, z, len(z), 1e-8, -math.inf)
        values[index] = height(problem, offsets, theta, z, AFRESH)
        control[0].done = index / len(thetas)
