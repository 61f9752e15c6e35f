"""The compiled passes over a chain: likelihood with its gradient, and state probabilities.

The failed state is given no chance of staying. Mass found there has therefore just arrived, which
dates failures exactly with no special case.
"""

import math

from vamlab.compiled import Floats, Ints, inlined_kernel, kernel

# Columns of `intervals`, each from one inspection to the next. TO is negative for "still working".
FROM, TO, FIRST_RUN, STOP_RUN = range(4)
# Weights are rescaled after each run of steps with the same covariates; this keeps them in range.
LONGEST_RUN = 16
_SMALLEST = 1e-12


@inlined_kernel
def _link(probit: bool, x: float) -> tuple[float, float]:
    """The probability and its derivative."""
    chance = math.erfc(-x / math.sqrt(2)) / 2 if probit else 1 / (1 + math.exp(-x))
    if not _SMALLEST < chance < 1 - _SMALLEST:
        return min(max(chance, _SMALLEST), 1 - _SMALLEST), 0.0
    slope = math.exp(-x * x / 2) / math.sqrt(2 * math.pi) if probit else chance * (1 - chance)
    return chance, slope


@inlined_kernel
def _rescale(weights: Floats, low: int, high: int) -> float:
    total = 0.0
    for state in range(low, high + 1):
        total += weights[state]
    for state in range(low, high + 1):
        weights[state] /= total
    return total


@kernel
def loglik_and_gradient(
    coefficients: Floats,
    probit: bool,
    intervals: Ints,
    counts: Floats,
    lengths: Ints,
    design: Floats,
    links: Floats,
    ahead: Floats,
    behind: Floats,
    gradient: Floats,
) -> float:
    """Return the log-likelihood, each interval counted `counts` times, and add to `gradient`."""
    failed, total = len(coefficients), 0.0
    for index in range(len(intervals)):
        low, to = intervals[index, FROM], intervals[index, TO]
        first, stop = intervals[index, FIRST_RUN], intervals[index, STOP_RUN]
        high = to if to >= 0 else failed - 1
        if not counts[index]:
            continue
        for state in range(low, high + 1):
            ahead[0, state] = 1.0 * (state == low)
        step, log_scale = 0, 0.0
        for run in range(first, stop):
            chances = links[run - first, 0]
            chances[failed] = 1.0
            for state in range(low, min(high + 1, failed)):
                linear = 0.0
                for column in range(design.shape[1]):
                    linear += coefficients[state, column] * design[run, column]
                chances[state], links[run - first, 1, state] = _link(probit, linear)
            for _ in range(lengths[run]):
                arriving = 0.0
                for state in range(low, high + 1):
                    leaving = ahead[step, state] * chances[state]
                    ahead[step + 1, state] = ahead[step, state] * (1 - chances[state]) + arriving
                    arriving = leaving
                step += 1
            log_scale += math.log(_rescale(ahead[step], low, high))
        total += counts[index] * (log_scale + (math.log(ahead[step, to]) if to >= 0 else 0.0))

        onward, pull = behind[0], behind[1]
        for state in range(low, high + 2):
            onward[state] = 1.0 * (state == to or (to < 0 and state <= high))
        for run in range(stop - 1, first - 1, -1):
            chances = links[run - first, 0]
            for state in range(low, high + 1):
                pull[state] = 0.0
            for _ in range(lengths[run]):
                step -= 1
                for state in range(low, high + 1):
                    pull[state] += ahead[step, state] * (onward[state + 1] - onward[state])
                    onward[state] += chances[state] * (onward[state + 1] - onward[state])
            probability = 0.0
            for state in range(low, high + 1):
                probability += ahead[step, state] * onward[state]
            for state in range(low, min(high + 1, failed)):
                slope = counts[index] * pull[state] * links[run - first, 1, state] / probability
                for column in range(design.shape[1]):
                    gradient[state, column] += slope * design[run, column]
            _rescale(onward, low, high)
    return total


@kernel
def propagate(chances: Floats, probabilities: Floats) -> None:
    """Fill each row of state probabilities from the one before; here failure is for good."""
    for step in range(len(chances)):
        arriving = 0.0
        for state in range(chances.shape[1]):
            leaving = probabilities[step, state] * chances[step, state]
            probabilities[step + 1, state] = probabilities[step, state] - leaving + arriving
            arriving = leaving
        probabilities[step + 1, -1] = probabilities[step, -1] + arriving
