"""Ages, exposures and hazards on every segment of every branch."""

import math
from typing import Any

import numpy as np

from vamlab.compiled import Floats, Record, elementwise_kernel, inlined_kernel, inner_kernel, kernel
from vamlab.engine import hazards, numerics, states
from vamlab.engine.hazards import LOG_CAP, Formulas
from vamlab.engine.numerics import largest, rows_as
from vamlab.engine.problem import Decisions, Lowered, Problem, Risk, Scores, Segments
from vamlab.engine.states import AGE, HEAD, LOG_SPEED, OFFSET, SPEED
from vamlab.model import codes
from vamlab.model.codes import BETA, FIRST_ACTION, FIRST_BASELINE, SHIFT, Clock, Timing

# Under BP the exposures of two branches can differ by more than a float spans. Their unit is then
# set near the usual ones, and the others are capped: they rule their branch out either way.
_HEADROOM = 300.0
_YES: Any = np.True_
_NO: Any = np.False_


@inlined_kernel
def _look_ahead(problem: Problem, state: Floats, whole: Floats, at: Any) -> None:
    """Note how the system would age until the next inspection, with and without a PM."""
    decisions, after = rows_as(Decisions, problem.extra), problem.states[-1]
    numerics.copy(whole, after)
    numerics.copy(state, after)
    states.maintain(after, after, problem.effects, numerics.whole(codes.FIRST_PM), 0.0)
    decisions.gained_without[at] = state[SPEED] * decisions.horizon[at]
    decisions.gained_with[at] = after[SPEED] * decisions.horizon[at]
    decisions.age_without[at], decisions.age_with[at] = state[AGE], after[AGE]


@inlined_kernel
def _walk(problem: Problem, lowers: bool, looks_ahead: bool) -> bool:
    """The one walk over a history. It notes ages, or with `lowers` the offsets of ARI.

    Return False, at once, if the intensity would become negative.
    """
    segments, lowered = rows_as(Segments, problem.segments), rows_as(Lowered, problem.extra)
    effects, rows, feasible = problem.effects, problem.rows, True
    state = numerics.on_stack(HEAD)
    for index in range(len(problem.branches)):
        branch, whole = problem.branches[index], problem.states[index]
        states.renew(whole)
        states.renew(state)
        possible = branch.origin < 0 or effects[rows[branch.origin].action].chance > 0
        for step in range(branch.stop_row - branch.first_row):
            # Unsigned, an index needs no check for being counted from the end.
            row = np.uint64(branch.first_row + step)
            at = np.uint64(branch.first_row + branch.shift + step)
            action, hazard = rows[row].action, 0.0
            if lowers:
                hazard, lowered.offset[at] = lowered.hazard[at], state[OFFSET] if possible else 0.0
                if lowered.offset[at] > hazard * (1 + 1e-12):
                    feasible = False
                    if not problem.status[0].beyond_limit:
                        return False
            else:
                segments.start_age[at], segments.log_speed[at] = state[AGE], state[LOG_SPEED]
                segments.gained[at] = state[SPEED] * rows[row].duration
            states.grow_older(state, rows[row].duration)
            if looks_ahead:
                _look_ahead(problem, state, whole, at)
            if action >= 0:
                states.maintain(state, whole, effects, action, hazard)
                possible &= effects[action].chance < 1
        numerics.copy(state, whole)
    return feasible


@inlined_kernel
def _weigh_covariates(problem: Problem, gamma: Floats) -> None:
    linear, observed = rows_as(Segments, problem.segments).linear, problem.failure[0]
    for branch in problem.branches:
        for row in range(branch.first_row, branch.stop_row):
            total = 0.0
            for column in range(len(gamma)):
                total += gamma[column] * problem.covariates[row, column]
            linear[row + branch.shift] = total
    problem.status[0].top_linear = largest(linear, 1.0, observed, observed)


@elementwise_kernel
def read_clocks(clock: int, shift: float, table: Floats, of_risk: Floats, scale: Record) -> None:
    """Fill a risk's readings and spans, which beta does not change."""
    segments, risk = rows_as(Segments, table), rows_as(Risk, of_risk)
    start, gained = segments.start_age, segments.gained
    for at in range(len(start)):
        risk.reading[at] = hazards.read_clock(clock, shift, start[at] + gained[at])
    for at in range(len(start)):
        risk.span[at] = hazards.clock_span(clock, shift, start[at], gained[at])
    scale.top = scale.usual_top = largest(risk.reading, 1.0, risk.observed, risk.observed)
    if numerics.total(segments.always_renewed) < len(start):
        for mask in (segments.never_renewed, segments.always_renewed):
            scale.usual_top = min(scale.usual_top, largest(risk.reading, 1.0, risk.observed, mask))


@elementwise_kernel
def score(
    baseline: Formulas,
    theta: Floats,
    top_linear: float,
    table: Floats,
    of_risk: Floats,
    scale: Record,
) -> None:
    """Choose a risk's unit, and fill its exposures, rates and events."""
    segments, risk = rows_as(Segments, table), rows_as(Risk, of_risk)
    start, gained, linear = segments.start_age, segments.gained, segments.linear
    clock, beta = baseline.clock, theta[BETA]
    if clock:
        top, usual = beta * scale.top, beta * scale.usual_top
        if beta <= 0:
            top = usual = -beta * largest(start, -1.0, risk.observed, risk.observed)
        unit = min(top, usual + _HEADROOM)
        scale.safe = -_HEADROOM if top - unit > LOG_CAP else -math.inf
        scale.log_unit = unit = unit + top_linear
        for at in range(len(start)):
            height, factor = hazards.clock_integral(clock, beta, risk.reading[at], risk.span[at])
            height = min(height + linear[at] - unit, LOG_CAP)
            risk.exposure[at] = risk.observed[at] * numerics.exp(height) * factor
        constant, slope = hazards.log_hazard_line(clock, beta)
        # Where exposures are capped, a log-linear rate must be too, or it would outweigh them.
        highest = unit + 3 * LOG_CAP if clock == Clock.AGE else math.inf
        for at in range(len(start)):
            rate = constant + slope * risk.reading[at] + segments.log_speed[at] + linear[at]
            risk.log_rate[at] = min(rate, highest)
    else:
        scale.safe, scale.log_unit = -math.inf, top_linear
        hazards.fill_integrals(baseline, theta, top_linear, linear, start, gained, risk.exposure)
        for at in range(len(start)):
            risk.exposure[at] *= risk.observed[at]
            rate = hazards.log_hazard(baseline, theta, start[at] + gained[at])
            risk.log_rate[at] = rate + segments.log_speed[at] + linear[at]
    for at in range(len(start)):
        risk.log_event[at] = risk.happened[at] * risk.log_rate[at]


@inner_kernel
def allow_for_ties(
    problem: Problem, baseline: Formulas, theta: Floats, of_risk: Floats, scale: Record
) -> None:
    """Take an event at virtual age 0, where the hazard is 0 or infinite, to be a little later.

    If that age is only one of BP's outcomes, a hazard of 0 just rules the outcome out, and stays.
    """
    segments, risk = rows_as(Segments, problem.segments), rows_as(Risk, of_risk)
    shift, unit = theta[SHIFT] if baseline.clock else 0.0, scale.log_unit
    for tie in problem.ties:
        at = tie.segment
        age = segments.start_age[at] + segments.gained[at]
        least = problem.status[0].least_age * math.exp(segments.log_speed[at]) - shift
        if risk.happened[at] and baseline.clock != Clock.AGE and age < least:
            rate = hazards.log_hazard(baseline, theta, least)
            rate += segments.log_speed[at] + segments.linear[at]
            if rate < risk.log_rate[at] or not tie.optional:
                risk.log_rate[at] = risk.log_event[at] = rate
                waited = hazards.integral(
                    baseline, theta, segments.linear[at] - unit, age, least - age
                )
                risk.exposure[at] += min(waited, hazards.CAP)


@inner_kernel
def _spread_counts(problem: Problem) -> None:
    """Score a failure that is known only to lie in an interval by the mean intensity over it."""
    risk, rate, previous = rows_as(Risk, problem.failure), 0.0, -1
    for it in problem.counted:
        if it.width and it.first != previous:
            exposure, previous = numerics.total(risk.exposure[it.first : it.stop]), it.first
            rate = numerics.log(exposure / it.width) + problem.scales[0].log_unit
        risk.log_event[it.segment] = rate if it.width else 0.0
    log_renewal = rows_as(Segments, problem.segments).log_renewal
    for it in problem.splits:
        kept = math.log(max(numerics.total(risk.exposure[it.first : it.stop]), 1e-300))
        renewed = numerics.total(risk.exposure[it.first : it.segment + 1])
        renewed += numerics.total(risk.exposure[it.new_first : it.new_stop])
        rate = kept - math.log(it.width) + problem.scales[0].log_unit
        risk.log_event[it.segment] = it.count * rate
        log_renewal[it.segment] = it.count * (math.log(max(renewed, 1e-300)) - kept)


@elementwise_kernel
def _measure_hazards(
    table: Floats, of_risk: Floats, extra: Floats, top: float, unit: float
) -> None:
    """Fill what ARI needs of the baseline, without the covariates."""
    segments = rows_as(Segments, table)
    risk = rows_as(Risk, of_risk)
    lowered = rows_as(Lowered, extra)
    for at in range(len(risk.log_rate)):
        log_hazard = risk.log_rate[at] - segments.linear[at] + top - unit
        # The hazard is truly infinite only at age 0, where there is nothing to take off.
        lowered.hazard[at] = numerics.exp(min(log_hazard, LOG_CAP)) if log_hazard < 1e150 else 0.0
    for at in range(len(risk.log_rate)):
        relative = numerics.exp(min(segments.linear[at] - top, LOG_CAP))
        lowered.weight[at] = risk.observed[at] * segments.gained[at] * relative


@elementwise_kernel
def _lower_intensity(of_risk: Floats, extra: Floats, table: Floats) -> None:
    risk, lowered, scores = rows_as(Risk, of_risk), rows_as(Lowered, extra), rows_as(Scores, table)
    for at in range(len(risk.exposure)):
        lowered.share[at] = 1 - lowered.offset[at] / max(lowered.hazard[at], 1e-300)
    for at in range(len(risk.exposure)):
        lowered.log_share[at] = numerics.log(lowered.share[at])
    for at in range(len(risk.exposure)):
        scores.log_event[at] = risk.log_event[at] + risk.happened[at] * lowered.log_share[at]
    for at in range(len(risk.exposure)):
        scores.exposure[at] = max(risk.exposure[at] - lowered.offset[at] * lowered.weight[at], 0.0)


@kernel
def refresh(problem: Problem, theta: Floats) -> tuple[bool, bool]:
    """Redo what theta's changes affect. Return whether the clocks moved, and the scores."""
    first_gamma, status = len(theta) - problem.covariates.shape[1], problem.status[0]
    lowers, scale = problem.effects[0].on_intensity, problem.scales[0]
    ages = clocks = scores = math.isnan(problem.computed_for[FIRST_BASELINE])
    effects = covariates = False
    for slot in range(FIRST_BASELINE, len(theta)):
        if theta[slot] != problem.computed_for[slot]:
            problem.computed_for[slot] = theta[slot]
            if slot < FIRST_ACTION:
                scores, clocks = True, clocks or slot == SHIFT
            elif slot < first_gamma:
                effects = True
                ages |= not lowers and (slot - FIRST_ACTION) % codes.ACTION_SLOTS != codes.P
            else:
                scores = covariates = True
    clocks, scores = clocks or ages, scores or ages
    if effects:
        states.load_effects(problem.effects, theta)
    # With constant flags, each use of the walk is compiled without what it does not need.
    if ages and problem.timing == Timing.INSPECTIONS:
        _walk(problem, _NO, _YES)
    elif ages:
        _walk(problem, _NO, _NO)
    if clocks and problem.baseline.clock:
        read_clocks(problem.baseline.clock, theta[SHIFT], problem.segments, problem.failure, scale)
    if covariates:
        _weigh_covariates(problem, theta[first_gamma:])
    if scores:
        top = status.top_linear
        score(problem.baseline, theta, top, problem.segments, problem.failure, scale)
        if lowers:
            _measure_hazards(problem.segments, problem.failure, problem.extra, top, scale.log_unit)
        if len(problem.ties):
            allow_for_ties(problem, problem.baseline, theta, problem.failure, scale)
        if len(problem.counted):
            _spread_counts(problem)
    if lowers and (scores or effects):
        status.feasible = _walk(problem, _YES, _NO)
        if status.feasible or status.beyond_limit:
            _lower_intensity(problem.failure, problem.extra, problem.scores)
    return clocks, scores


@inlined_kernel
def is_usable(problem: Problem) -> bool:
    """After `refresh`: whether the scores mean anything. In a vast unit, rounding swamps them."""
    status = problem.status[0]
    return abs(problem.scales[0].log_unit) < 1e7 and (status.feasible or status.beyond_limit)
