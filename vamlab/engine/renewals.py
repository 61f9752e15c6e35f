"""Brown-Proschan: forward and backward passes over "which maintenance was the last renewal".

Branches are in order of origin, so every branch that reaches a maintenance has arrived there
before the branch born at that maintenance sets out. Weights are logarithms and leave out the
factor alpha of each failure, which all branches share.
"""

import math

from vamlab.compiled import Floats, Ints, inlined_kernel, kernel
from vamlab.engine.segments import (
    EXPOSURE,
    FIRST_ROW,
    FIRST_SEGMENT,
    LOG_EVENT,
    ORIGIN,
    STOP_ROW,
    SYSTEM_STOP,
    Problem,
)
from vamlab.model.effects import HIDDEN, P, slot

# Columns of `arrivals`: the log-sum of the arriving weights is TOP + log MASS. MEAN and SQUARE
# accumulate moments of the cumulative intensity, which give the derivatives in log alpha.
TOP, MASS, MEAN, SQUARE, LOG_STAY, FUTURE = range(6)
ARRIVAL_COLUMNS = 6
_NEGLIGIBLE = -40.0


@inlined_kernel
def _is_hidden(problem: Problem, row: int) -> bool:
    return problem.action[row] >= 0 and problem.rules[problem.action[row], HIDDEN] != 0


@inlined_kernel
def _log_chance(problem: Problem, theta: Floats, row: int) -> float:
    return math.log(theta[slot(problem.action[row], P)])


@inlined_kernel
def _arrived(arrivals: Floats, row: int) -> float:
    return arrivals[row, TOP] + math.log(arrivals[row, MASS])


@inlined_kernel
def _birth_weight(problem: Problem, theta: Floats, origin: int) -> float:
    if origin < 0:
        return 0.0
    return _arrived(problem.arrivals, origin) + _log_chance(problem, theta, origin)


@inlined_kernel
def _arrive(arrivals: Floats, row: int, weight: float, mean: float, square: float) -> None:
    excess = weight - arrivals[row, TOP]
    if excess > 0:
        kept, added = math.exp(-excess), 1.0
        arrivals[row, TOP] = weight
    elif excess > _NEGLIGIBLE:
        kept, added = 1.0, math.exp(excess)
    else:
        return
    arrivals[row, MASS] = arrivals[row, MASS] * kept + added
    arrivals[row, MEAN] = arrivals[row, MEAN] * kept + added * mean
    arrivals[row, SQUARE] = arrivals[row, SQUARE] * kept + added * square


@kernel
def set_chances(problem: Problem, theta: Floats) -> None:
    """Note log(1 - p) on each row, ahead of the passes."""
    previous, log_stay = -1, 0.0
    for row in range(len(problem.action)):
        if _is_hidden(problem, row):
            if problem.action[row] != previous:
                previous = problem.action[row]
                log_stay = math.log1p(-theta[slot(previous, P)])
            problem.arrivals[row, LOG_STAY] = log_stay
        else:
            problem.arrivals[row, LOG_STAY] = 0.0


@kernel
def forward(problem: Problem, theta: Floats, alpha: float) -> tuple[float, float, float]:
    """Return the log-sum over all outcomes, and the mean and variance of the cumulative intensity.

    `alpha` is in the unit of the exposures.
    """
    arrivals, branches = problem.arrivals, problem.branches
    exposure, log_event = problem.segments[EXPOSURE], problem.segments[LOG_EVENT]
    for row in range(len(arrivals)):
        arrivals[row, TOP] = -math.inf
        arrivals[row, MASS] = arrivals[row, MEAN] = arrivals[row, SQUARE] = 0.0
    for branch in branches:
        origin, last = branch[ORIGIN], branch[SYSTEM_STOP] - 1
        weight = _birth_weight(problem, theta, origin)
        mean = variance = 0.0
        if origin >= 0:
            mean = arrivals[origin, MEAN] / arrivals[origin, MASS]
            variance = arrivals[origin, SQUARE] / arrivals[origin, MASS] - mean * mean
        shift = branch[FIRST_SEGMENT] - branch[FIRST_ROW]
        for row in range(branch[FIRST_ROW], branch[STOP_ROW]):
            if weight == -math.inf:
                break
            cumulative = min(alpha * exposure[row + shift], 1e140)
            weight += log_event[row + shift] - cumulative
            mean += cumulative
            if row == last or _is_hidden(problem, row):
                _arrive(arrivals, row, weight, mean, variance + mean * mean)
                weight += arrivals[row, LOG_STAY]

    log_sum = total_mean = total_variance = 0.0
    for branch in branches:
        if branch[ORIGIN] < 0:
            last = branch[SYSTEM_STOP] - 1
            mean = arrivals[last, MEAN] / arrivals[last, MASS]
            log_sum += _arrived(arrivals, last)
            total_mean += mean
            total_variance += arrivals[last, SQUARE] / arrivals[last, MASS] - mean * mean
    return log_sum, total_mean, total_variance


@kernel
def extreme_exposures(problem: Problem, exposure: Floats) -> tuple[float, float]:
    """The total exposure if no maintenance renews, and if all do."""
    never = always = 0.0
    for branch in problem.branches:
        shift = branch[FIRST_SEGMENT] - branch[FIRST_ROW]
        fresh = True
        for row in range(branch[FIRST_ROW], branch[STOP_ROW]):
            never += exposure[row + shift] if branch[ORIGIN] < 0 else 0.0
            always += exposure[row + shift] if fresh else 0.0
            fresh &= not _is_hidden(problem, row)
            if not fresh and branch[ORIGIN] >= 0:
                break
    return never, always


@kernel
def entry_weights(
    problem: Problem, theta: Floats, alpha: float, weights: Floats, rows: Ints
) -> float:
    """After `forward`, fill the weight with which each segment is entered, and its row.

    Return the largest probability of a branch at the moment the window cuts it off.
    """
    dropped = 0.0
    for branch in problem.branches:
        weight = _birth_weight(problem, theta, branch[ORIGIN])
        shift = branch[FIRST_SEGMENT] - branch[FIRST_ROW]
        for row in range(branch[FIRST_ROW], branch[STOP_ROW]):
            weights[row + shift], rows[row + shift] = weight, row
            weight += problem.segments[LOG_EVENT, row + shift] + problem.arrivals[row, LOG_STAY]
            weight -= min(alpha * problem.segments[EXPOSURE, row + shift], 1e140)
        if branch[STOP_ROW] < branch[SYSTEM_STOP]:
            cut = math.exp(weight - _arrived(problem.arrivals, branch[STOP_ROW] - 1))
            dropped = max(dropped, cut)
    return dropped


@kernel
def backward(problem: Problem, theta: Floats, alpha: float, renewed: Floats) -> None:
    """After `forward`, fill the probability, given all the data, that each origin row renewed."""
    arrivals = problem.arrivals
    for index in range(len(problem.branches) - 1, -1, -1):
        branch = problem.branches[index]
        origin, last = branch[ORIGIN], branch[SYSTEM_STOP] - 1
        if origin < 0:
            continue
        shift = branch[FIRST_SEGMENT] - branch[FIRST_ROW]
        weight, future = 0.0, -math.inf
        for row in range(branch[FIRST_ROW], branch[STOP_ROW]):
            weight += problem.segments[LOG_EVENT, row + shift]
            weight -= min(alpha * problem.segments[EXPOSURE, row + shift], 1e140)
            if row == last:
                future = _log_add(future, weight)
            elif _is_hidden(problem, row):
                onward = _log_chance(problem, theta, row) + arrivals[row, FUTURE]
                future = _log_add(future, weight + onward)
                weight += arrivals[row, LOG_STAY]
        arrivals[origin, FUTURE] = future
        joint = _birth_weight(problem, theta, origin) + future
        renewed[origin] = min(math.exp(joint - _arrived(arrivals, last)), 1.0)


@inlined_kernel
def _log_add(first: float, second: float) -> float:
    top = max(first, second)
    return top if top == -math.inf else top + math.log1p(math.exp(-abs(first - second)))
