"""The joint likelihood of failures and PMs, for models in which PM is random.

The PM terms are folded into the segments' scores, so the BP passes apply unchanged.
"""

import math

from vamlab.compiled import Floats, elementwise_kernel, inner_kernel
from vamlab.engine import numerics, renewals, segments
from vamlab.engine.hazards import Formulas, fill_integrals
from vamlab.engine.numerics import rows_as
from vamlab.engine.problem import Alerts, Decisions, Problem, Risk, Scores, Segments
from vamlab.engine.random_pm import alert_terms, chance_of_no_pm
from vamlab.engine.scales import centre_scale, place_scales
from vamlab.model import codes
from vamlab.model.codes import BETA, BETA_PM, LOG_ALPHA, SHIFT, Clock, Q, Timing

_HIGHEST_LOG_SCALE = 345.0  # times the cap, still a float
WEIBULL = Formulas(int(Clock.LOG_AGE))


@inner_kernel
def _prepare(problem: Problem, theta: Floats, clocks_moved: bool, rescored: bool) -> None:
    """Score the PM risk, and redo what depends on neither scale nor q."""
    if not (rescored or theta[BETA_PM] != problem.computed_for[BETA_PM]):
        return
    problem.computed_for[BETA_PM] = theta[BETA_PM]
    baseline, scale, timing = problem.baseline, problem.scales[1], problem.timing
    if timing == Timing.INDEPENDENT:
        problem.pm_theta[BETA] = theta[BETA_PM]
        baseline, theta = WEIBULL, problem.pm_theta
    if clocks_moved and baseline.clock:
        segments.read_clocks(baseline.clock, theta[SHIFT], problem.segments, problem.pm, scale)
    top = problem.status[0].top_linear
    segments.score(baseline, theta, top, problem.segments, problem.pm, scale)
    segments.allow_for_ties(problem, baseline, theta, problem.pm, scale)

    table, unit = rows_as(Segments, problem.segments), scale.log_unit
    if timing == Timing.LANGSETH_LINDQVIST:
        it = rows_as(Alerts, problem.extra)
        fill_integrals(baseline, theta, unit, table.linear, it.zeros, table.start_age, it.latent)
    elif timing == Timing.INSPECTIONS:
        ahead = rows_as(Decisions, problem.extra)
        for start, gained, out in (
            (ahead.age_without, ahead.gained_without, ahead.exposure_without),
            (ahead.age_with, ahead.gained_with, ahead.exposure_with),
            (ahead.zeros, ahead.horizon, ahead.exposure_renewed),
        ):
            fill_integrals(baseline, theta, unit, table.linear, start, gained, out)

    shared = timing == Timing.PROPORTIONAL or timing == Timing.LANGSETH_LINDQVIST
    for index in range(2):
        exposure = rows_as(Risk, problem.pm if index else problem.failure).exposure
        count = problem.scales[index].count + problem.scales[1].count * shared
        centre_scale(problem, problem.scales[index], count, exposure)


@elementwise_kernel
def _fold_alerts(q: float, scale: float, of_risk: Floats, extra: Floats, table: Floats) -> None:
    pm, alerts, scores = rows_as(Risk, of_risk), rows_as(Alerts, extra), rows_as(Scores, table)
    for at in range(len(pm.exposure)):
        s = alert_terms(q, scale * alerts.latent[at])[1]
        alerts.log_share_at_start[at] = -numerics.log(s)
    for at in range(len(pm.exposure)):
        e, s = alert_terms(q, scale * (alerts.latent[at] + pm.exposure[at]))
        alerts.log_share[at], alerts.log_pm_share[at] = -numerics.log(s), numerics.log(e / s)
    for at in range(len(pm.exposure)):
        gained = alerts.log_share[at] - alerts.log_share_at_start[at]
        scores.exposure[at] = scale * pm.exposure[at] + gained


@elementwise_kernel
def _fold_decisions(
    p0: float, p: float, scale: float, done: Floats, extra: Floats, out: Floats
) -> None:
    it = rows_as(Decisions, extra)
    for at in range(len(out)):
        without, with_pm = scale * it.exposure_without[at], scale * it.exposure_with[at]
        skipped = chance_of_no_pm(p0, p, without, with_pm, scale * it.exposure_renewed[at])
        log_chance = numerics.log(1 - skipped if done[at] else skipped)
        out[at] = log_chance if it.horizon[at] else 0.0


@inner_kernel
def _fold(problem: Problem, theta: Floats) -> float:
    """Fill the scores in absolute terms. Return the part of the log-likelihood they leave out."""
    place_scales(problem, theta)
    failure, pm = rows_as(Risk, problem.failure), rows_as(Risk, problem.pm)
    scores, timing, q = rows_as(Scores, problem.scores), problem.timing, theta[Q]
    first, second = problem.scales[0], problem.scales[1]
    second.log_factor = theta[LOG_ALPHA + (timing == Timing.INDEPENDENT)]
    for scale in problem.scales:
        # Outside this range the exposures that matter have been capped, or have underflowed.
        if not scale.safe <= scale.log_factor + scale.log_unit < _HIGHEST_LOG_SCALE:
            return -math.inf
    whole = math.exp(second.log_factor + second.log_unit)
    if timing == Timing.PROPORTIONAL or timing == Timing.LANGSETH_LINDQVIST:
        first.log_factor += numerics.log(1 - q)
        second.log_factor += numerics.log(q)
    of_failure = math.exp(first.log_factor + first.log_unit)
    of_pm = math.exp(second.log_factor + second.log_unit) * (timing != Timing.INSPECTIONS)
    for at in range(len(pm.exposure)):
        scores.exposure[at] = of_failure * failure.exposure[at] + of_pm * pm.exposure[at]

    if timing == Timing.INSPECTIONS:
        p = problem.effects[codes.FIRST_PM].chance
        _fold_decisions(q, p, whole, pm.happened, problem.extra, scores.log_event)
        for at in range(len(pm.exposure)):
            scores.log_event[at] += failure.log_event[at]
        return first.count * first.log_factor
    for at in range(len(pm.exposure)):
        scores.log_event[at] = failure.log_event[at] + pm.log_event[at]
    if timing == Timing.LANGSETH_LINDQVIST:
        _fold_alerts(q, whole, problem.pm, problem.extra, problem.scores)
        alerts = rows_as(Alerts, problem.extra)
        for at in range(len(pm.exposure)):
            scores.log_event[at] += failure.happened[at] * alerts.log_share[at]
            scores.log_event[at] += pm.happened[at] * alerts.log_pm_share[at]
    return first.count * first.log_factor + second.count * second.log_factor


@inner_kernel
def evaluate(problem: Problem, theta: Floats, nearby: bool) -> float:
    """Return the log-likelihood, and write both alphas into theta."""
    clocks_moved, rescored = segments.refresh(problem, theta)
    _prepare(problem, theta, clocks_moved, rescored)
    value = _fold(problem, theta) if segments.is_usable(problem) else -math.inf
    for system in problem.systems:
        value += renewals.forward(problem, system, 1.0)[0] if value > -math.inf else 0.0
    return value
