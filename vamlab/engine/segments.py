"""Ages, exposures and hazards on every segment of every branch.

A branch follows a system from commissioning, or from a BP maintenance taken to have renewed it,
through later BP maintenances taken not to have. Without BP each system is one branch. A segment
is one row of the timeline on one branch.
"""

import math
from typing import NamedTuple

import numpy as np

from vamlab.compiled import Flags, Floats, Ints, allocating_kernel, elementwise_kernel, kernel
from vamlab.engine import numerics
from vamlab.model import baselines, effects
from vamlab.model.baselines import BASELINE_SLOTS, BETA, LOG_ALPHA_PM, SHIFT, Q
from vamlab.model.effects import ACTION_SLOTS, HIDDEN, ON_INTENSITY, P, slot

# Columns of `branches`. ORIGIN is the row that renewed the system, or -1 for commissioning.
ORIGIN, FIRST_ROW, STOP_ROW, SYSTEM_STOP, FIRST_SEGMENT = range(5)

# Rows of `segments`. EXPOSURE, the integrated intensity, is in units of alpha exp(LOG_UNIT).
# LOG_RATE is the log intensity at the segment's end, without alpha. LOG_EVENT is what the event
# ending the segment adds to the log-likelihood.
FAILED, OBSERVED, START_AGE, GAINED, END_AGE, LOG_SPEED, CLOCK, SPAN, LINEAR = range(9)
EXPOSURE, LOG_RATE, LOG_EVENT = range(9, 12)

# The one row of `extra` under ARI: the share of the baseline that is left at the segment's end.
SHARE_LEFT = 0

# Cells of `scalars`. With PAST_THE_WALL, a negative intensity counts as 0, not as impossible.
FAILURES, PMS, FEASIBLE, LOG_UNIT, PLAIN_LOG_UNIT, PM_LOG_UNIT, TOP_CLOCK, TOP_LINEAR = range(8)
PAST_THE_WALL, MODEST_CLOCK, SAFE_LOG_ALPHA, SAFE_LOG_ALPHA_PM = range(8, 12)
LOWEST_LOG_ALPHA, HIGHEST_LOG_ALPHA, LOWEST_LOG_ALPHA_PM, HIGHEST_LOG_ALPHA_PM = range(12, 16)

# Under BP the exposures of two branches can differ by more than a float spans. Their unit is then
# set near the modest ones, and the others are capped: they rule their branch out either way.
_HEADROOM, LOG_CAP = 300.0, 345.0


class Problem(NamedTuple):
    """One model on one timeline, with the work arrays that its kernels fill."""

    family: int
    variant: int
    rules: Ints
    duration: Floats
    action: Ints
    covariates: Floats
    branches: Ints
    segments: Floats
    extra: Floats  # more rows of segments, when PM is random or under ARI
    arrivals: Floats  # for the BP passes, a row per timeline row
    probes: Floats  # for the search of alpha under BP
    state: Floats
    spare_state: Floats
    computed_for: Floats  # the theta that `segments` reflects
    scalars: Floats


@allocating_kernel
def plan_branches(offsets: Ints, action: Ints, rules: Ints, window: int) -> tuple[Ints, int]:
    """List the branches and count their segments.

    A branch that starts at a maintenance is followed for `window` BP maintenances at most.
    """
    origins = np.empty(len(action), np.int64)
    count = 0
    for row in range(len(action)):
        if action[row] >= 0 and rules[action[row], HIDDEN]:
            origins[count] = row
            count += 1
    branches = np.empty((len(offsets) - 1 + count, 5), np.int64)
    used = segments = upcoming = 0
    for system in range(len(offsets) - 1):
        origin, first, stop, end = -1, offsets[system], offsets[system + 1], offsets[system + 1]
        while True:
            if first < end:
                branch = branches[used]
                branch[ORIGIN], branch[FIRST_ROW], branch[STOP_ROW] = origin, first, stop
                branch[SYSTEM_STOP], branch[FIRST_SEGMENT] = end, segments
                used += 1
                segments += stop - first
            if upcoming == count or origins[upcoming] >= end:
                break
            origin, first = origins[upcoming], origins[upcoming] + 1
            stop = min(end, origins[upcoming + window] + 1) if upcoming + window < count else end
            upcoming += 1
    return branches[:used], segments


@kernel
def mark_segments(branches: Ints, failed: Flags, observed: Flags, segments: Floats) -> None:
    """Fill the rows of `segments` that no parameter changes."""
    for branch in branches:
        shift = branch[FIRST_SEGMENT] - branch[FIRST_ROW]
        for row in range(branch[FIRST_ROW], branch[STOP_ROW]):
            segments[FAILED, row + shift] = failed[row]
            segments[OBSERVED, row + shift] = observed[row]
            segments[LINEAR, row + shift] = 0.0


@kernel
def _walk_ages(problem: Problem, theta: Floats) -> None:
    state, rules, segments = problem.state, problem.rules, problem.segments
    for branch in problem.branches:
        effects.renew(state)
        shift = branch[FIRST_SEGMENT] - branch[FIRST_ROW]
        for row in range(branch[FIRST_ROW], branch[STOP_ROW]):
            segments[START_AGE, row + shift] = state[effects.AGE]
            segments[GAINED, row + shift] = state[effects.SPEED] * problem.duration[row]
            effects.grow_older(state, rules, problem.duration[row])
            segments[END_AGE, row + shift] = state[effects.AGE]
            segments[LOG_SPEED, row + shift] = state[effects.LOG_SPEED]
            if problem.action[row] >= 0:
                effects.maintain(state, rules, theta, problem.action[row], 0.0)


@elementwise_kernel
def _read_clocks(family: int, shift: float, segments: Floats) -> None:
    start, gained, end = segments[START_AGE], segments[GAINED], segments[END_AGE]
    clock, span = segments[CLOCK], segments[SPAN]
    for index in range(len(end)):
        clock[index] = baselines.clock(family, shift, end[index])
    for index in range(len(end)):
        span[index] = baselines.clock_span(family, shift, start[index], gained[index])


@kernel
def _weigh_covariates(problem: Problem, gamma: Floats) -> None:
    for branch in problem.branches:
        shift = branch[FIRST_SEGMENT] - branch[FIRST_ROW]
        for row in range(branch[FIRST_ROW], branch[STOP_ROW]):
            linear = 0.0
            for column in range(len(gamma)):
                linear += gamma[column] * problem.covariates[row, column]
            problem.segments[LINEAR, row + shift] = linear


@kernel
def _largest_observed(segments: Floats, values: Floats) -> float:
    """Overwrites the exposures, which are about to be computed again."""
    work, observed = segments[EXPOSURE], segments[OBSERVED]
    for index in range(len(work)):
        work[index] = values[index] if observed[index] else numerics.LOG_ZERO
    top = numerics.largest(work)
    return top if top > -1e150 else 0.0


@kernel
def modest_age(problem: Problem, observed: Floats) -> float:
    """The highest age observed if no BP maintenance renews, or if all do: whichever is lower."""
    never = always = 0.0
    for branch in problem.branches:
        shift, fresh = branch[FIRST_SEGMENT] - branch[FIRST_ROW], True
        for row in range(branch[FIRST_ROW], branch[STOP_ROW]):
            age = problem.segments[END_AGE, row + shift] if observed[row + shift] else 0.0
            never = max(never, age) if branch[ORIGIN] < 0 else never
            always = max(always, age) if fresh else always
            fresh &= problem.action[row] < 0 or not problem.rules[problem.action[row], HIDDEN]
            if not fresh and branch[ORIGIN] >= 0:
                break
    return min(never, always)


@kernel
def choose_unit(top: float, modest: float) -> tuple[float, float]:
    """Return the exposures' log unit, and the lowest log alpha in it that the cap leaves exact."""
    unit = min(top, modest + _HEADROOM)
    return unit, -_HEADROOM if top - unit > LOG_CAP else -math.inf


@kernel
def highest_log_rate(family: int, log_unit: float) -> float:
    """Where exposures are capped, a log-linear rate must be too, or it would outweigh them."""
    return log_unit + 3 * LOG_CAP if family == baselines.LOGLINEAR else math.inf


@elementwise_kernel
def _score(family: int, beta: float, log_unit: float, segments: Floats) -> None:
    """Fill exposures, rates and events."""
    clock, span, linear = segments[CLOCK], segments[SPAN], segments[LINEAR]
    exposure, observed = segments[EXPOSURE], segments[OBSERVED]
    for index in range(len(clock)):
        height = baselines.peak(beta, clock[index], span[index]) + linear[index] - log_unit
        height = min(height, LOG_CAP)
        share = baselines.share_of_peak(family, beta, span[index])
        exposure[index] = observed[index] * numerics.exp(height) * share

    constant, slope = baselines.log_hazard_line(family, beta)
    log_speed, log_rate = segments[LOG_SPEED], segments[LOG_RATE]
    failed, log_event = segments[FAILED], segments[LOG_EVENT]
    highest = highest_log_rate(family, log_unit)
    for index in range(len(clock)):
        rate = min(constant + slope * clock[index] + log_speed[index] + linear[index], highest)
        log_rate[index], log_event[index] = rate, failed[index] * rate


@kernel
def _youngest_observed(segments: Floats) -> float:
    youngest = math.inf
    for index in range(segments.shape[1]):
        youngest = (
            min(youngest, segments[START_AGE, index]) if segments[OBSERVED, index] else youngest
        )
    return youngest if youngest < math.inf else 0.0


@kernel
def _lower_intensity(problem: Problem, theta: Floats) -> bool:
    """Subtract the ARI offsets. Return False if the intensity would become negative."""
    state, rules, segments = problem.state, problem.rules, problem.segments
    reference, feasible = numerics.largest(segments[LINEAR]), True
    for branch in problem.branches:
        effects.renew(state)
        shift = branch[FIRST_SEGMENT] - branch[FIRST_ROW]
        possible = branch[ORIGIN] < 0 or theta[slot(problem.action[branch[ORIGIN]], P)] > 0
        for row in range(branch[FIRST_ROW], branch[STOP_ROW]):
            index, action = row + shift, problem.action[row]
            relative = segments[LINEAR, index] - reference
            log_hazard = segments[LOG_RATE, index] - relative - problem.scalars[LOG_UNIT]
            # The hazard is truly infinite only at age 0.
            hazard = math.exp(min(log_hazard, LOG_CAP)) if log_hazard < 1e150 else math.inf
            offset = state[effects.OFFSET]
            share = 1 - offset / max(hazard, 1e-300)
            problem.extra[SHARE_LEFT, index] = share if possible else 1.0
            if offset != 0:
                feasible &= share >= -1e-12 or not possible
                log_share = numerics.log(share)
                segments[LOG_RATE, index] += log_share
                segments[LOG_EVENT, index] += segments[FAILED, index] * log_share
                removed = offset * problem.duration[row] * segments[OBSERVED, index]
                removed *= math.exp(relative) if relative else 1.0
                segments[EXPOSURE, index] = max(segments[EXPOSURE, index] - removed, 0.0)
            if action >= 0:
                effects.maintain(state, rules, theta, action, hazard)
                possible &= theta[slot(action, P)] < 1
    return feasible


@kernel
def refresh(problem: Problem, theta: Floats) -> bool:
    """Redo what theta's changes affect in the segments, and return whether that was anything."""
    first_gamma = len(theta) - problem.covariates.shape[1]
    ages = clocks = covariates = scores = False
    for index in range(BETA, len(theta)):
        if theta[index] != problem.computed_for[index] and index != LOG_ALPHA_PM and index != Q:
            problem.computed_for[index] = theta[index]
            of_action = BASELINE_SLOTS <= index < first_gamma
            if not (of_action and (index - BASELINE_SLOTS) % ACTION_SLOTS == P):
                scores = True
                ages |= of_action
                clocks |= of_action or index == SHIFT
                covariates |= index >= first_gamma
            scores |= problem.rules[0, ON_INTENSITY] != 0
    if ages:
        _walk_ages(problem, theta)
    if clocks:
        _read_clocks(problem.family, theta[SHIFT], problem.segments)
        problem.scalars[TOP_CLOCK] = _largest_observed(problem.segments, problem.segments[CLOCK])
        problem.scalars[MODEST_CLOCK] = problem.scalars[TOP_CLOCK]
        if len(problem.arrivals):
            age = modest_age(problem, problem.segments[OBSERVED])
            problem.scalars[MODEST_CLOCK] = baselines.clock(problem.family, theta[SHIFT], age)
    if covariates:
        _weigh_covariates(problem, theta[first_gamma:])
        problem.scalars[TOP_LINEAR] = _largest_observed(problem.segments, problem.segments[LINEAR])
    if scores:
        top, modest = problem.scalars[TOP_CLOCK], problem.scalars[MODEST_CLOCK]
        if theta[BETA] <= 0:
            top = modest = _youngest_observed(problem.segments)
        unit, problem.scalars[SAFE_LOG_ALPHA] = choose_unit(theta[BETA] * top, theta[BETA] * modest)
        problem.scalars[LOG_UNIT] = unit + problem.scalars[TOP_LINEAR]
        _score(problem.family, theta[BETA], problem.scalars[LOG_UNIT], problem.segments)
        if problem.rules[0, ON_INTENSITY]:
            problem.scalars[FEASIBLE] = _lower_intensity(problem, theta)
    return scores
