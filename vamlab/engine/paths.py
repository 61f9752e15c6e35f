"""What a model says of each system along its record, and of where it stands at the end."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from vamlab.compiled import Floats, Ints, kernel
from vamlab.engine import states
from vamlab.engine.engine import Engine
from vamlab.engine.problem import Alerts, Risk, Segments
from vamlab.engine.processes import new_states, process_of
from vamlab.engine.states import Process


class Path(NamedTuple):
    """For each row of a timeline, given the events before it."""

    intensity: Floats
    age: Floats
    exposure: Floats  # the integral of the intensity since the previous row
    pm_intensity: Floats  # 0 unless PM is a competing risk


@np.errstate(over="ignore")
def path(engine: Engine, theta: Floats) -> Path:
    """Intensity, age and exposure on each row, averaged over the hidden renewals."""
    engine.settle(theta)
    problem, weights = engine.problem, engine.weights()
    segments, failure, factors = (
        Segments(*problem.segments),
        Risk(*problem.failure),
        problem.scales["log_factor"],
    )
    before, first_share = engine.by_row(weights.entering)
    after, share = engine.by_row(weights.entering - weights.exposure)

    def mean(values: Floats, share: Floats = share) -> Floats:
        return np.bincount(engine.rows, share * np.where(share > 0, values, 0))

    rate = np.exp(failure.log_rate + factors[0] + (problem.extra[0] if problem.extra.size else 0))
    found = Path(
        mean(rate),
        mean(segments.start_age + segments.gained),
        (before - after).clip(0),
        np.zeros(len(after)),
    )
    if not engine.layout.model.pm_risk:
        return found
    # What survival gives is the two risks together; split it by the trapezoidal rule.
    alerts, halfway = Alerts(*problem.extra), first_share + share
    own = failure.exposure * np.exp(factors[0] + problem.scales["log_unit"][0])
    own *= (np.exp(alerts.log_share) + np.exp(alerts.log_share_at_start)) / 2
    part = mean(own, halfway) / mean(weights.exposure, halfway).clip(1e-300)
    pm_rate = mean(np.exp(Risk(*problem.pm).log_rate + factors[1] + alerts.log_pm_share))
    return found._replace(
        exposure=found.exposure * part, pm_intensity=np.roll(pm_rate, engine.timeline.twin)
    )


class Question(IntEnum):
    """What to ask of a state, if no event comes first."""

    INTENSITY_AFTER = 0
    EXPOSURE_OVER = 1
    TIME_TO_EXPOSURE = 2


@kernel
def _answer(process: Process, question: int, rows: Floats, linear: Floats, values: Floats) -> None:
    for row in range(len(rows)):
        for column in range(values.shape[1]):
            given = process, rows[row], linear[row], values[row, column]
            if question == Question.INTENSITY_AFTER:
                values[row, column] = states.intensity_after(*given)
            elif question == Question.EXPOSURE_OVER:
                values[row, column] = states.exposure_over(*given)
            else:
                values[row, column] = states.time_to_exposure(*given)


class Present(NamedTuple):
    """Each system's possible states, sorted by system, with their probabilities."""

    process: Process
    system: Ints
    states: Floats
    probability: Floats
    linear: Floats  # per system: gamma . x at the latest reading

    def draw(self, systems: Ints, random: np.random.Generator) -> Floats:
        """A state for each entry of `systems`."""
        # Each system's probabilities add up to 1, so system s owns (s, s + 1] of their running sum.
        chosen = self.probability.cumsum().searchsorted(systems + random.random(len(systems)))
        first, stop = self.system.searchsorted(systems), self.system.searchsorted(systems, "right")
        return self.states[chosen.clip(first, stop - 1)]

    def ask(self, question: Question, values: Floats) -> Floats:
        """For a row of values for each system, the answers for each of its states."""
        answers = np.array(values, float)[self.system]
        _answer(self.process, int(question), self.states, self.linear[self.system], answers)
        return answers


def present_states(engine: Engine, theta: Floats) -> Present:
    """The states of the branches that reach the end of their system's record."""
    engine.settle(theta)
    layout, problem, last = engine.layout, engine.problem, engine.timeline.offsets[1:] - 1
    ending = problem.branches["stop_row"] == last[problem.branches["system"]] + 1
    system, rows = problem.branches["system"][ending], problem.states[:-1][ending]
    if layout.on_intensity:  # the likelihood keeps intensities in a unit of its own
        unit = engine.alpha * np.exp(-problem.status["top_linear"][0])
        rows[:, states.OFFSET :] *= unit
    shares = engine.by_row(engine.weights().leaving)[1]
    probability = shares[last[system] + problem.branches["shift"][ending]]
    # A BP maintenance on the last row has no branch yet: it renews with its prior probability.
    renews = np.nan_to_num(engine.renewal_chances()[last])
    probability = np.append(probability * (1 - renews[system]), renews)
    system, rows = (
        np.append(system, np.arange(len(last))),
        np.vstack([rows, new_states(layout, len(last))]),
    )
    kept = np.flatnonzero(probability > 1e-12)
    kept = kept[np.argsort(system[kept], kind="stable")]
    linear = engine.timeline.covariates[last] @ theta[layout.first_gamma :]
    return Present(process_of(layout, theta), system[kept], rows[kept], probability[kept], linear)
