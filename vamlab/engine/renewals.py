"""Brown-Proschan: forward and backward passes over "which maintenance was the last renewal".

Branches are in order of origin, so every branch that reaches a maintenance has arrived there
before the branch born at that maintenance sets out. Weights are logarithms and leave out the
factor alpha of each failure, which all branches share. `alpha` is in the unit of the exposures.
"""

import math

from vamlab.compiled import Floats, Record, inlined_kernel, inner_kernel, kernel
from vamlab.engine.numerics import log_add, rows_as
from vamlab.engine.problem import Problem, Scores, Segments

_NEGLIGIBLE = -40.0
MOST_EXPOSURE = 1e140


@inlined_kernel
def _arrived(arrival: Record) -> float:
    return arrival.top + math.log(arrival.mass)


@inlined_kernel
def _log_chance(problem: Problem, row: int) -> float:
    return problem.effects[problem.rows[row].action].log_chance


@inlined_kernel
def _birth_weight(problem: Problem, origin: int) -> float:
    return 0.0 if origin < 0 else _arrived(problem.arrivals[origin]) + _log_chance(problem, origin)


@inlined_kernel
def _moments(arrival: Record) -> tuple[float, float]:
    mean = arrival.mean / arrival.mass
    return mean, arrival.square / arrival.mass - mean * mean


@inlined_kernel
def _arrive(arrival: Record, weight: float, mean: float, square: float) -> None:
    excess = weight - arrival.top
    if excess > _NEGLIGIBLE:
        smaller = math.exp(-abs(excess))
        kept, added = (smaller, 1.0) if excess > 0 else (1.0, smaller)
        arrival.top = max(arrival.top, weight)
        arrival.mass = arrival.mass * kept + added
        arrival.mean = arrival.mean * kept + added * mean
        arrival.square = arrival.square * kept + added * square


@inner_kernel
def forward(problem: Problem, system: Record, alpha: float) -> tuple[float, float, float]:
    """A system's log-sum over all outcomes, and its cumulative intensity's mean and variance."""
    arrivals, scores = problem.arrivals, rows_as(Scores, problem.scores)
    log_renewal = rows_as(Segments, problem.segments).log_renewal
    for row in range(system.first_row, system.stop_row):
        arrival, action = arrivals[row], problem.rows[row].action
        arrival.top, arrival.mass, arrival.mean, arrival.square = -math.inf, 0.0, 0.0, 0.0
        arrival.log_stay = problem.effects[action].log_stay if action >= 0 else 0.0
    for branch in problem.branches[system.first_branch : system.stop_branch]:
        weight = _birth_weight(problem, branch.origin)
        mean, variance = (0.0, 0.0) if branch.origin < 0 else _moments(arrivals[branch.origin])
        for row in range(branch.first_row, branch.stop_row):
            if weight == -math.inf:
                break
            cumulative = min(alpha * scores.exposure[row + branch.shift], MOST_EXPOSURE)
            weight += scores.log_event[row + branch.shift] - cumulative
            mean += cumulative
            if arrivals[row].gathers:
                arriving = weight + log_renewal[row + branch.shift]
                _arrive(arrivals[row], arriving, mean, variance + mean * mean)
                weight += arrivals[row].log_stay
    mean, variance = _moments(arrivals[system.stop_row - 1])
    return _arrived(arrivals[system.stop_row - 1]), mean, variance


@kernel
def weigh_segments(problem: Problem, alphas: Floats, entering: Floats, renewed: Floats) -> float:
    """With an alpha for each system, fill the weight with which each segment is entered, and the
    probability given all the data that each origin row renewed.

    Return the largest probability of a branch at the moment the window cuts it off.
    """
    arrivals, scores, dropped = problem.arrivals, rows_as(Scores, problem.scores), 0.0
    log_renewal = rows_as(Segments, problem.segments).log_renewal
    for index in range(len(problem.systems)):
        forward(problem, problem.systems[index], alphas[index])
    for index in range(len(problem.branches) - 1, -1, -1):
        branch = problem.branches[index]
        birth = _birth_weight(problem, branch.origin)
        last = problem.systems[branch.system].stop_row - 1
        weight, future = 0.0, -math.inf
        for row in range(branch.first_row, branch.stop_row):
            at = row + branch.shift
            entering[at] = birth + weight
            weight += scores.log_event[at]
            weight -= min(alphas[branch.system] * scores.exposure[at], MOST_EXPOSURE)
            if row == last:
                future = log_add(future, weight)
            elif arrivals[row].gathers:
                renews = _log_chance(problem, row) + log_renewal[at]
                future = log_add(future, weight + renews + arrivals[row].future)
                weight += arrivals[row].log_stay
        if branch.stop_row <= last:
            cut = birth + weight - _arrived(arrivals[branch.stop_row - 1])
            dropped = max(dropped, math.exp(cut))
        if branch.origin >= 0:
            arrivals[branch.origin].future = future
            renewed[branch.origin] = min(math.exp(birth + future - _arrived(arrivals[last])), 1.0)
    return dropped
