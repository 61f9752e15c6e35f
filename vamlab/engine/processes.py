"""From a model's layout to the records that kernels take."""

from functools import lru_cache

import numpy as np

from vamlab.compiled import Floats, Records
from vamlab.engine import lives, states
from vamlab.engine.formulas import formulas_of
from vamlab.engine.states import Process
from vamlab.model.layout import Layout


@lru_cache(maxsize=256)
def _effects(layout: Layout) -> Records:
    effects = np.zeros(len(layout.effects), states.EFFECT)
    for name in ("renews", "hidden", "memory", "pace"):
        effects[name] = [getattr(effect, name) for effect in layout.effects]
    effects["on_intensity"] = layout.on_intensity  # then every gap holds intensity
    return effects


def process_of(layout: Layout, theta: Floats) -> Process:
    """The model with these values."""
    process = Process(formulas_of(layout.baseline), theta.copy(), _effects(layout).copy())
    states.load_effects(process.effects, process.theta)
    return process


def new_states(layout: Layout, count: int) -> Floats:
    """Rows of the state of a new system."""
    rows = np.zeros((count, states.HEAD + len(layout.effects) + layout.gaps_remembered - 1))
    rows[:, states.SPEED] = 1.0
    return rows


def room_for_a_life(layout: Layout) -> tuple[Floats, Records]:
    """The state and the record that the simulator works in."""
    return new_states(layout, 1)[0], np.zeros(1, lives.LIFE)
