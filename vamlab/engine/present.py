"""The state in which each system stands at the end of its record."""

from typing import NamedTuple

import numpy as np

from vamlab.compiled import Floats, Ints, kernel
from vamlab.engine.engine import Engine
from vamlab.engine.segments import FIRST_ROW, FIRST_SEGMENT, STOP_ROW, SYSTEM_STOP
from vamlab.engine.states import apply_action
from vamlab.model import effects


class Present(NamedTuple):
    """Each system's possible states, sorted by system, with their probabilities."""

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


@kernel
def _replay(
    family: int,
    rules: Ints,
    theta: Floats,
    duration: Floats,
    action: Ints,
    spans: Ints,
    states: Floats,
) -> None:
    for index in range(len(spans)):
        effects.renew(states[index])
        for row in range(spans[index, 0], spans[index, 1]):
            effects.grow_older(states[index], rules, duration[row])
            if action[row] >= 0:
                apply_action(family, rules, theta, states[index], action[row])


def present_states(engine: Engine, theta: Floats) -> Present:
    """Replay each branch that reaches the end of its system's record."""
    layout, line = engine.layout, engine.timeline
    last = line.offsets[1:] - 1
    shares = engine.shares_after_events(theta)
    branches = engine.problem.branches
    branches = branches[branches[:, STOP_ROW] == branches[:, SYSTEM_STOP]]
    spans = branches[:, [FIRST_ROW, STOP_ROW]]
    system = line.offsets.searchsorted(spans[:, 0], "right") - 1
    # A BP maintenance on the last row has no branch yet: it renews with its prior probability.
    renews = np.nan_to_num(engine.renewal_chances(theta)[last])
    probability = shares[branches[:, FIRST_SEGMENT] + spans[:, 1] - spans[:, 0] - 1]
    probability = np.append(probability * (1 - renews[system]), renews)
    system = np.append(system, np.arange(len(last)))
    spans = np.vstack([spans, np.zeros((len(last), 2), np.int64)])
    kept = np.flatnonzero(probability > 1e-12)
    kept = kept[np.argsort(system[kept], kind="stable")]
    states = np.empty((len(kept), layout.state_size))
    spans = np.ascontiguousarray(spans[kept])
    _replay(layout.family, layout.rules, theta, line.duration, line.action, spans, states)
    return Present(
        system[kept], states, probability[kept], line.covariates[last] @ theta[layout.first_gamma :]
    )
