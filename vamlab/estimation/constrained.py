"""Maxima on the limit beyond which ARI makes the intensity negative.

Newton's method stops at that limit. Here the likelihood is carried on past it, and the limit
becomes a constraint for each segment.
"""

import numpy as np

from vamlab.compiled import Floats, Records
from vamlab.engine.climb import AFRESH, height
from vamlab.engine.limit import Program, slide
from vamlab.engine.problem import Lowered, Problem
from vamlab.model.codes import Curve

_TIGHT_SEGMENTS = 4
_MARGIN = 1e-7
_EDGE = 1e-6
_ROUNDS = 12
_PULLS = (0, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.4, 0.6, 0.8, 0.95, 1)


def _box(axes: Records, z: Floats) -> Floats:
    """The limit jumps at p = 0 and 1, where outcomes become impossible, so no step crosses them."""
    box = np.column_stack([axes["low"], axes["high"]])
    for index in np.flatnonzero(axes["curve"] == Curve.STRAIGHT):
        box[index] = z[index] if z[index] in (0, 1) else box[index].clip(_EDGE, 1 - _EDGE)
    return box


def _snapped(axes: Records, z: Floats) -> Floats:
    near = (axes["curve"] == Curve.STRAIGHT) & (abs(z - z.round()) < 2 * _EDGE)
    return np.where(near, z.round().clip(axes["low"], axes["high"]), z)


def pulled_inside(
    problem: Problem, axes: Records, theta: Floats, z: Floats, safe: Floats
) -> Floats:
    """The first possible point on the way from z to `safe`, or else z."""
    for part in _PULLS:
        if height(problem, axes, theta, trial := z + part * (safe - z), AFRESH) > -np.inf:
            return trial
    return z


def climb_along_limit(
    problem: Problem, axes: Records, theta: Floats, z: Floats
) -> tuple[float, Floats, Floats]:
    """From z, a possible point next to the limit, find the nearest maximum: height, z, theta."""
    shares = Lowered(*problem.extra).share
    program, tight = Program.sized(len(z), len(shares)), min(_TIGHT_SEGMENTS, len(shares) - 1)
    problem.status["beyond_limit"], problem.computed_for[:] = True, np.nan
    value = height(problem, axes, theta, z, AFRESH)
    for _ in range(_ROUNDS):
        # Near beta = 1 every share can be tiny, so the margin is measured against a usual one.
        margin = _MARGIN * max(1e-9, float(np.partition(shares, tight)[tight]))
        slide(problem, axes, theta, trial := z.copy(), _box(axes, z), margin, program)
        before, trial = value, _snapped(axes, trial)
        value = height(problem, axes, theta, trial, AFRESH)
        if not (problem.status["feasible"][0] and value > before + 1e-8):
            break
        z = trial
    problem.status["beyond_limit"] = False
    return height(problem, axes, theta, z, AFRESH), z, theta
