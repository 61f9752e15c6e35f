"""What a model says of each system along its record, with all that is hidden averaged out."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vamlab.compiled import Floats, Ints
from vamlab.engine import frailty, states, unrecorded, whole_states
from vamlab.engine.engine import Engine
from vamlab.engine.problem import Alerts, Particles, Risk, Segments, Traced
from vamlab.engine.processes import new_states
from vamlab.model.codes import FRAILTY

_MOST_NODES = 2000
NEGLIGIBLE = 1e-12


class Path(NamedTuple):
    """For each row of a timeline, given the events before it."""

    intensity: Floats
    age: Floats
    exposure: Floats  # the integral of the intensity since the previous row
    pm_intensity: Floats  # 0 unless PM is a competing risk


class Ends(NamedTuple):
    """The states in which systems may end their records, and the probability of each."""

    system: Ints
    states: Floats
    probability: Floats


class Trace(NamedTuple):
    """One pass over the records at a known multiplier. `renewed` is left out for late records."""

    rows: Traced
    ends: Ends
    renewed: Floats


def _mean(engine: Engine, values: Floats, share: Floats) -> Floats:
    return np.bincount(engine.rows, share * np.where(share > 0, values, 0))


def _failures_so_far(engine: Engine) -> Floats:
    return _within_systems(engine, engine.timeline.failed.astype(float))


def _within_systems(engine: Engine, values: Floats) -> Floats:
    """The running sum of a value on each row, begun anew for each system."""
    return pd.Series(values).groupby(engine.timeline.system).cumsum().to_numpy()


@np.errstate(over="ignore")
def _trace_branches(engine: Engine, log_z: Floats) -> Trace:
    problem, weights, line = engine.problem, engine.weights(log_z), engine.timeline
    segments, failure = Segments(*problem.segments), Risk(*problem.failure)
    entering = engine.by_row(weights.entering)[0]
    surviving, share = engine.by_row(weights.entering - weights.exposure)
    leaving, last_share = engine.by_row(weights.leaving)
    log_rate = failure.log_rate + problem.scales["log_factor"][0] + log_z[line.system[engine.rows]]
    rate = _mean(engine, np.exp(log_rate + (problem.extra[0] if problem.extra.size else 0)), share)
    age = _mean(engine, segments.start_age + segments.gained, share)
    if log_z.any():
        after = _failures_so_far(engine) * log_z[line.system]
        before = after - line.failed * log_z[line.system]
        entering, surviving, leaving = entering + before, surviving + before, leaving + after

    last = line.offsets[1:] - 1
    ending = problem.branches["stop_row"] == last[problem.branches["system"]] + 1
    system, rows = problem.branches["system"][ending], problem.states[:-1][ending]
    if engine.layout.on_intensity:  # the likelihood keeps intensities in a unit of its own
        rows[:, states.OFFSET :] *= engine.alpha * np.exp(-problem.status["top_linear"][0])
    # A BP maintenance on the last row has no branch yet: it renews with its prior probability.
    renews = np.nan_to_num(engine.renewal_chances()[last])
    probability = last_share[last[system] + problem.branches["shift"][ending]] * (
        1 - renews[system]
    )
    ends = Ends(
        np.append(system, np.arange(len(last))),
        np.vstack([rows, new_states(engine.layout, len(last))]),
        np.append(probability, renews),
    )
    return Trace(Traced(entering, surviving, leaving, rate, age), ends, weights.renewed)


def _trace_particles(engine: Engine, theta: Floats, log_z: Floats) -> Trace:
    problem, parts = engine.problem, []
    problem.status["tracing"], problem.past.traced[:] = True, 0
    for index, system in enumerate(problem.systems):
        if not unrecorded.given_multiplier(problem, theta, system, log_z[index]) > -np.inf:
            problem.past.traced[:3, system["first_row"] : system["stop_row"]] = -1e100
            continue
        table = problem.past.particles[:, : system["particles"]]
        it, whole = Particles(*table[: whole_states.FIRST_ROW]), table[whole_states.FIRST_ROW :]
        if len(whole):
            rows = whole.T.copy()
        else:
            rows = np.tile(problem.states[index], (len(it.age), 1))  # for its speed
            rows[:, [states.AGE, states.NEWEST, states.POOLED]] = np.column_stack(
                [it.age, it.newest, it.age - it.newest]
            )
        parts.append((np.full(len(rows), index), rows, np.exp(it.log_weight)))
    problem.status["tracing"] = False
    nothing = np.zeros(0, np.int64), new_states(engine.layout, 0), np.zeros(0)
    ends = Ends(*map(np.concatenate, zip(nothing, *parts)))
    return Trace(Traced(*problem.past.traced.copy()), ends, np.zeros(0))


def trace(engine: Engine, theta: Floats, log_z: Any = 0.0) -> Trace:
    """After `engine.settle(theta)`: pass over the records at a log multiplier, or one for each."""
    log_z = np.full(len(engine.problem.systems), log_z, float)
    return (
        _trace_particles(engine, theta, log_z) if engine.is_late else _trace_branches(engine, log_z)
    )


def has_gamma_multipliers(engine: Engine, theta: Floats) -> bool:
    """Whether each system's multiplier has a gamma law given its record, or is 1."""
    return not (theta[FRAILTY] and (engine.layout.hidden or engine.is_late))


def mean_multipliers(engine: Engine, theta: Floats) -> Floats:
    """Each system's mean multiplier given its record. It evaluates the engine at theta."""
    is_possible = np.isfinite(engine.values(theta[None].copy())[0])
    means = engine.problem.systems["multiplier"]
    return means.copy() if theta[FRAILTY] and is_possible else np.ones(len(means))


def multiplier_nodes(engine: Engine, theta: Floats) -> tuple[Floats, Floats]:
    """Values of log z and their log prior weights, fine enough for any part of any record."""
    systems, variance = engine.problem.systems, theta[FRAILTY]
    means = np.append(systems["multiplier"], 1.0)
    scores = np.sign(means - 1) * np.sqrt(2 * (means - 1 - np.log(means)).clip(0) / variance)
    low, high = scores.min() - 7.5, scores.max() + 7.5
    count = 2 * (high - low) * np.sqrt(1 + variance * systems["failures"].max())
    scores = np.linspace(low, high, int(min(count, _MOST_NODES)))
    log_z, slopes = np.array([frailty.log_multiplier(it * variance**0.5) for it in scores]).T
    weights = np.log(slopes) - scores**2 / 2
    kept = log_z > -300
    return log_z[kept], weights[kept] - np.logaddexp.reduce(weights[kept])


def multiplier_law(engine: Engine, theta: Floats) -> tuple[Floats, Floats]:
    """Values of log z, and a row for each with its probability given each system's record."""
    (log_z, prior), last = multiplier_nodes(engine, theta), engine.timeline.offsets[1:] - 1
    weights = prior[:, None] + [trace(engine, theta, it).rows.leaving[last] for it in log_z]
    return log_z, np.exp(weights - np.logaddexp.reduce(weights, axis=0))


def likely_traces(engine: Engine, theta: Floats) -> Iterator[tuple[float, Floats, Trace]]:
    """Each log z that matters, its probability for each system, and the trace at it."""
    if has_gamma_multipliers(engine, theta):
        yield 0.0, np.ones(len(engine.problem.systems)), trace(engine, theta)
        return
    for log_z, probability in zip(*multiplier_law(engine, theta)):
        if probability.max() > NEGLIGIBLE:
            yield log_z, probability, trace(engine, theta, log_z)


def renewal_probabilities(engine: Engine, theta: Floats) -> Floats:
    """For each row, the probability given all the data that it renewed; NaN unless it is BP."""
    renewed, system = np.where(engine.hidden, 0.0, np.nan), engine.timeline.system
    if not engine.hidden.any():
        return renewed
    engine.settle(theta)
    if not engine.is_late:
        return renewed + sum(
            chance[system] * it.renewed for _, chance, it in likely_traces(engine, theta)
        )
    problem = engine.problem
    totals = [frailty.of_system(problem, theta, it) for it in problem.systems]
    for row in np.flatnonzero(engine.hidden & (engine.timeline.time >= 0)):
        problem.status["must_renew"] = row
        renewed[row] = (
            frailty.of_system(problem, theta, problem.systems[system[row]]) - totals[system[row]]
        )
        renewed[row] = np.exp(min(renewed[row], 0)) if renewed[row] > -np.inf else 0.0
    problem.status["must_renew"] = -1
    return renewed


def _with_gamma_multipliers(engine: Engine, found: Path, variance: float) -> Path:
    failures = _failures_so_far(engine) - engine.timeline.failed
    gained, after = 1 + variance * failures, 1 + variance * _within_systems(engine, found.exposure)
    before = np.maximum(after - variance * found.exposure, 1)
    exposure = gained * np.log1p(variance * found.exposure / before) / variance
    return found._replace(intensity=found.intensity * gained / after, exposure=exposure)


@np.errstate(over="ignore")
def _with_pm_risk(engine: Engine, found: Path) -> Path:
    """What survival gives is the two risks together; split it by the trapezoidal rule."""
    problem = engine.problem
    weights = engine.weights()
    factors = engine.problem.scales["log_factor"]
    alerts, share = Alerts(*problem.extra), engine.by_row(weights.entering - weights.exposure)[1]
    halfway = engine.by_row(weights.entering)[1] + share
    own = Risk(*problem.failure).exposure * np.exp(factors[0] + problem.scales["log_unit"][0])
    own *= (np.exp(alerts.log_share) + np.exp(alerts.log_share_at_start)) / 2
    part = _mean(engine, own, halfway) / _mean(engine, weights.exposure, halfway).clip(1e-300)
    rate = _mean(
        engine, np.exp(Risk(*problem.pm).log_rate + factors[1] + alerts.log_pm_share), share
    )
    return found._replace(
        exposure=found.exposure * part, pm_intensity=np.roll(rate, engine.timeline.twin)
    )


def path(engine: Engine, theta: Floats) -> Path:
    """Intensity, age and exposure on each row."""
    engine.settle(theta)
    none = np.zeros(len(engine.hidden))
    if has_gamma_multipliers(engine, theta):
        rows = trace(engine, theta).rows
        found = Path(rows.rate, rows.age, (rows.entering - rows.surviving).clip(0), none)
        if theta[FRAILTY]:
            return _with_gamma_multipliers(engine, found, theta[FRAILTY])
        return _with_pm_risk(engine, found) if engine.layout.model.pm_risk else found
    sums = np.full((4, len(none)), -np.inf)
    for log_z, prior in zip(*multiplier_nodes(engine, theta)):
        rows = trace(engine, theta, log_z).rows
        with np.errstate(divide="ignore"):
            weighted = rows.surviving + np.log([rows.rate, rows.age])
        sums = np.logaddexp(sums, prior + np.array([rows.entering, rows.surviving, *weighted]))
    rate, age = np.exp(sums[2:] - sums[1])
    return Path(rate, age, (sums[0] - sums[1]).clip(0), none)
