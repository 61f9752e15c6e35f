"""Maxima on the limit beyond which ARI makes the intensity negative.

Newton's method stops at that limit. Here the likelihood is carried on past it, and the limit
becomes a constraint for each segment that comes near it.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from vamlab.compiled import Floats, Ints, Records
from vamlab.engine.climb import AFRESH, height
from vamlab.engine.problem import Lowered, Problem
from vamlab.model.codes import Curve

_WATCHED_SEGMENTS = 8
_MARGIN = 1e-7
_EDGE = 1e-6
_ROUNDS = 12
_REACH = 1.0

# Gives the height at a point, and the share of the intensity that is left on each segment.
Survey = Callable[[tuple[float, ...]], tuple[float, Floats]]


def _box(axes: Records, z: Floats, reach: float) -> Floats:
    """The limit jumps at p = 0 and 1, where outcomes become impossible, so no step crosses them."""
    box = np.clip(z[:, None] + [-reach, reach], axes["low"][:, None], axes["high"][:, None])
    for index in np.flatnonzero(axes["curve"] == Curve.STRAIGHT):
        box[index] = z[index] if z[index] in (0, 1) else box[index].clip(_EDGE, 1 - _EDGE)
    return box


def _snapped(chances: Floats) -> Floats:
    return np.where(abs(chances - chances.round()) < 2 * _EDGE, chances.round(), chances)


def _step(survey: Survey, z: Floats, box: Floats, watched: Ints) -> Floats:
    from scipy.optimize import minimize  # slow to import, and seldom needed

    value, shares = survey(tuple(z))
    # Near beta = 1 every share can be tiny, so they are measured against the usual one.
    floor, usual = value - 1e3, max(float(np.median(shares[watched])), 1e-9)

    def room(at: Floats) -> Floats:
        return survey(tuple(at))[1][watched] / usual - _MARGIN

    return minimize(
        lambda at: -max(survey(tuple(at))[0], floor),
        z,
        method="SLSQP",
        bounds=box,
        constraints={"type": "ineq", "fun": room},
        options={"ftol": 1e-11, "maxiter": 60},
    ).x


def climb_along_limit(
    problem: Problem, axes: Records, theta: Floats, z: Floats
) -> tuple[float, Floats, Floats]:
    """From z, a possible point next to the limit, find the nearest maximum: height, z, theta."""

    @cache
    def survey(at: tuple[float, ...]) -> tuple[float, Floats]:
        value = height(problem, axes, theta, np.array(at), AFRESH)
        return value, np.nan_to_num(Lowered(*problem.extra).share, nan=-1).clip(-1e3, 1e3)

    def tightest(at: Floats) -> Ints:
        return survey(tuple(at))[1].argsort()[:_WATCHED_SEGMENTS]

    problem.status["beyond_limit"], problem.computed_for[:] = True, np.nan
    watched, reach = tightest(z), _REACH
    for _ in range(_ROUNDS):
        trial = _step(survey, z, _box(axes, z, reach), watched)
        trial = np.where(axes["curve"] == Curve.STRAIGHT, _snapped(trial), trial)
        (value, shares), before = survey(tuple(trial)), survey(tuple(z))[0]
        if shares.min() < 0 or not value > before - 1e-7:
            watched, reach = np.union1d(watched, tightest(trial)), reach / 3
            continue
        if value < before + 1e-8:
            break
        z, reach = trial, 2 * reach
        survey.cache_clear()
    problem.status["beyond_limit"] = False
    return height(problem, axes, theta, z, AFRESH), z, theta
