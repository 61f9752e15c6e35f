"""Each system's mean multiplier given its record, cheaply enough to repeat for many thetas."""

import math

import numpy as np

from vamlab.compiled import Floats, kernel
from vamlab.engine import frailty
from vamlab.engine.engine import Engine
from vamlab.engine.paths import has_gamma_multipliers
from vamlab.engine.problem import Problem
from vamlab.model.codes import FRAILTY, LOG_ALPHA


@kernel
def _each_system(problem: Problem, theta: Floats, out: Floats) -> None:
    for index in range(len(out)):
        out[index] = frailty.of_system(problem, theta, problem.systems[index])


def mean_multipliers(engine: Engine, theta: Floats) -> Floats:
    """The means. The engine is left as after an evaluation at theta.

    z times a gamma density is a gamma density too, so the mean is a ratio of two likelihoods.
    """
    if has_gamma_multipliers(engine, theta):
        engine.values(theta[None].copy())
        means = engine.problem.systems["multiplier"]
        return means.copy() if theta[FRAILTY] else np.ones(len(means))
    thetas, logs = np.array([theta, theta]), np.zeros((2, len(engine.problem.systems)))
    thetas[0, FRAILTY] /= 1 + theta[FRAILTY]
    thetas[0, LOG_ALPHA] += math.log1p(theta[FRAILTY])
    for row, out in zip(thetas, logs):
        if math.isfinite(engine.values(row[None])[0]):
            _each_system(engine.problem, row, out)
    return np.exp(logs[0] - logs[1]) if logs.any(axis=1).all() else np.ones(logs.shape[1])
