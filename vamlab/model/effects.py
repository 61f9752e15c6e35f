"""What a maintenance does: the table of effects, and the code that applies them.

A system's state is an array: age, speed, intensity offset, a counter per action, then what is
left of each recent gap between maintenances, newest first. The last cell pools the older gaps.
An action is the CM (action 0) or one kind of PM.
"""

import math
import re
from typing import NamedTuple

from vamlab.compiled import Floats, Ints, inlined_kernel
from vamlab.errors import ModelError
from vamlab.model.baselines import BASELINE_SLOTS

WHOLE_LIFE = 10**6
LONGEST_MEMORY = 1000
STEADY, GEOMETRIC, SQUARE_ROOT, LOGARITHMIC = range(4)


class Effect(NamedTuple):
    """One row of the table of effects. Its first five fields are the columns of `rules`."""

    renews: bool = False
    hidden: bool = False  # renews with probability p, unobserved
    memory: int = 0  # the number of gaps multiplied by 1 - rho
    pace: int = STEADY
    on_intensity: bool = False
    parameters: tuple[str, ...] = ()  # without "rho", rho is 1


RENEWS, HIDDEN, MEMORY, PACE, ON_INTENSITY = range(5)

EFFECTS = {
    "ABAO": Effect(),
    "AGAN": Effect(renews=True),
    "BP": Effect(hidden=True, parameters=("p",)),
    "AGAP": Effect(memory=1),
    "QAGAN": Effect(memory=WHOLE_LIFE),
    "QR": Effect(memory=WHOLE_LIFE, pace=GEOMETRIC, parameters=("ratio",)),
    "GQR-sqrt": Effect(memory=WHOLE_LIFE, pace=SQUARE_ROOT, parameters=("ratio",)),
    "GQR-log": Effect(memory=WHOLE_LIFE, pace=LOGARITHMIC, parameters=("ratio",)),
}

# Each action's slots in the parameter vector.
RHO, RATIO, P = range(3)
ACTION_SLOTS = 3

AGE, SPEED, LOG_SPEED, OFFSET, COUNTERS = range(5)
# These keep ages finite when each maintenance multiplies the speed or the age.
_LOG_SPEED_LIMIT, _OLDEST = 340.0, 1e250


def parse_effect(name: object) -> tuple[str, Effect]:
    """Return the usual spelling of an effect's name, and the effect."""
    text = name.replace(" ", "").replace("∞", "inf").lower() if isinstance(name, str) else ""
    for known, effect in EFFECTS.items():
        if text == known.lower():
            return known, effect
    if match := re.fullmatch(r"(ara|ari)(inf|[1-9][0-9]*)", text):
        family, gaps = match.groups()
        if gaps != "inf" and int(gaps) > LONGEST_MEMORY:
            raise ModelError(f"{name} remembers over {LONGEST_MEMORY} gaps: use {name!s:.3}inf.")
        memory = WHOLE_LIFE if gaps == "inf" else int(gaps)
        effect = Effect(memory=memory, on_intensity=family == "ari", parameters=("rho",))
        return family.upper() + gaps, effect
    if text.count("+") == 1:
        (speed_name, speed), (age_name, age) = map(parse_effect, text.split("+"))
        if speed.pace == STEADY or age.pace != STEADY or age.on_intensity or not age.memory:
            raise ModelError(
                f"{name!r} is not defined. A sum is a change of speed (QR, GQR-sqrt, GQR-log) "
                "followed by a change of age (ARA1, ARA2, ... ARAinf), as in 'GQR-log+ARAinf'."
            )
        parameters = speed.parameters + age.parameters
        return f"{speed_name}+{age_name}", age._replace(pace=speed.pace, parameters=parameters)
    raise ModelError(
        f"Unknown effect {name!r}. Choose from: {', '.join(EFFECTS)}, ARA1, ARA2, ... ARAinf, "
        "ARI1, ... ARIinf, or a sum such as GQR-log+ARAinf."
    )


@inlined_kernel
def slot(action: int, parameter: int) -> int:
    """Where an action's parameter stands in the parameter vector."""
    return BASELINE_SLOTS + ACTION_SLOTS * action + parameter


@inlined_kernel
def pace_exponent(pace: int, count: float) -> float:
    """b(k): after k maintenances the speed is ratio ** -b(k)."""
    if pace == GEOMETRIC:
        return count
    return math.sqrt(count) if pace == SQUARE_ROOT else math.log1p(count)


@inlined_kernel
def renew(state: Floats) -> None:
    """Make the system new."""
    for cell in range(len(state)):
        state[cell] = 0.0
    state[SPEED] = 1.0


@inlined_kernel
def grow_older(state: Floats, rules: Ints, duration: float) -> None:
    """Let `duration` pass without maintenance."""
    gained = state[SPEED] * duration
    state[AGE] += gained
    state[COUNTERS + len(rules)] += gained


@inlined_kernel
def maintain(state: Floats, rules: Ints, theta: Floats, action: int, hazard: float) -> None:
    """Apply an action; a BP action is applied as the outcome that does not renew.

    `hazard` is the baseline's value at the present age. Only models that lower the intensity
    read it: their gaps hold intensity in place of age.
    """
    if rules[action, RENEWS]:
        renew(state)
        return
    newest, oldest = COUNTERS + len(rules), len(state) - 1
    if rules[action, ON_INTENSITY]:
        hazard = hazard if hazard < math.inf else 0.0  # at age 0 there is nothing to take off
        state[newest] = hazard - state[OFFSET]
        for cell in range(newest + 1, oldest + 1):
            state[newest] -= state[cell]

    kept, reach = 1.0 - theta[slot(action, RHO)], newest + rules[action, MEMORY]
    left = state[oldest] * (kept if oldest < reach else 1.0)
    left += state[oldest - 1] * (kept if oldest - 1 < reach else 1.0)
    state[oldest] = min(left, _OLDEST)
    for cell in range(oldest - 2, newest - 1, -1):
        state[cell + 1] = state[cell] * (kept if cell < reach else 1.0)
        left += state[cell + 1]
    state[newest] = 0.0
    if rules[action, ON_INTENSITY]:
        state[OFFSET] = hazard - left
    else:
        state[AGE] = min(left, _OLDEST)

    pace = rules[action, PACE]
    if pace != STEADY:
        count = state[COUNTERS + action]
        state[COUNTERS + action] = count + 1
        steps = pace_exponent(pace, count + 1) - pace_exponent(pace, count)
        log_speed = state[LOG_SPEED] - steps * math.log(theta[slot(action, RATIO)])
        state[LOG_SPEED] = min(max(log_speed, -_LOG_SPEED_LIMIT), _LOG_SPEED_LIMIT)
        state[SPEED] = math.exp(state[LOG_SPEED])
