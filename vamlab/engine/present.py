"""Where each system stands at the end of its record."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from vamlab.compiled import Floats, Ints, kernel
from vamlab.engine import states
from vamlab.engine.engine import Engine
from vamlab.engine.paths import NEGLIGIBLE, has_gamma_multipliers, likely_traces, trace
from vamlab.engine.processes import process_of
from vamlab.engine.states import Process
from vamlab.engine.streams import log_gamma_draws
from vamlab.model.codes import FRAILTY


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
    """Each system's possible states, sorted by system, with their probabilities.

    With each goes a gamma law of the system's multiplier: its log mean, and its squared coefficient
    of variation, which is 0 where the state stands for one value.
    """

    process: Process
    system: Ints
    states: Floats
    probability: Floats
    log_multiplier: Floats
    variation: Floats
    linear: Floats  # per system: gamma . x at the latest reading

    def draw(self, systems: Ints, random: np.random.Generator) -> tuple[Floats, Floats]:
        """A state and a log multiplier for each entry of `systems`."""
        # Each system's probabilities add up to 1, so system s owns (s, s + 1] of their running sum.
        chosen = self.probability.cumsum().searchsorted(systems + random.random(len(systems)))
        first, stop = self.system.searchsorted(systems), self.system.searchsorted(systems, "right")
        chosen = chosen.clip(first, stop - 1)
        noise = log_gamma_draws(self.variation[chosen], random)
        return self.states[chosen], self.log_multiplier[chosen] + noise

    def ask(self, question: Question, values: Floats) -> Floats:
        """For a row of values for each system, its states' answers at their mean multipliers."""
        answers, linear = np.array(values, float)[self.system], self.linear[self.system]
        _answer(self.process, int(question), self.states, linear + self.log_multiplier, answers)
        return answers


def present_states(engine: Engine, theta: Floats, rough: bool = False) -> Present:
    """Return the law of each system's state and multiplier, given its whole record.

    If `rough`, the two are taken as independent and the multiplier as gamma, which is far quicker
    under BP, and close enough for one draw of the parameters among many.
    """
    if rough and theta[FRAILTY] and not engine.layout.on_intensity:
        engine.values(theta[None].copy())
    else:
        engine.settle(theta)
    layout, systems, parts = engine.layout, engine.problem.systems, []
    traces, is_gamma = likely_traces(engine, theta), has_gamma_multipliers(engine, theta)
    if rough and not is_gamma:
        traces = iter(
            [(0.0, np.ones(len(systems)), trace(engine, theta, np.log(systems["multiplier"])))]
        )
    for value, chance, found in traces:
        system, rows, probability = found.ends
        kept = (probability := probability * chance[system]) > NEGLIGIBLE
        parts.append((system[kept], rows[kept], probability[kept], np.full(kept.sum(), value)))
    system, rows, probability, log_z = map(np.concatenate, zip(*parts))
    variation, order = np.zeros(len(system)), np.argsort(system, kind="stable")
    if theta[FRAILTY] and (is_gamma or rough):
        log_z = np.log(systems["multiplier"][system])
        variation = 1 / (1 / theta[FRAILTY] + systems["failures"][system])
    linear = engine.timeline.covariates[systems["stop_row"] - 1] @ theta[layout.first_gamma :]
    columns = (it[order] for it in (system, rows, probability, log_z, variation))
    return Present._make([process_of(layout, theta), *columns, linear])
