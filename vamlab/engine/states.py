"""A system's state: what a maintenance does to it, and what lies ahead while none occurs.

A state is an array. Its head has the age, the speed, the intensity offset, and what is left of the
newest gap between maintenances and of all the old ones. Then come a counter per action, and the
gaps in between, newest first. `linear` is gamma . x.
"""

import math
from typing import NamedTuple

from vamlab.compiled import Floats, Record, Records, inlined_kernel, kernel, record
from vamlab.engine import hazards, numerics
from vamlab.engine.hazards import Formulas
from vamlab.model.codes import ACTION_SLOTS, FIRST_ACTION, LOG_ALPHA, RATIO, RHO, P, Pace

AGE, SPEED, LOG_SPEED, OFFSET, NEWEST, POOLED, HEAD = range(7)
# An action's `Effect`, and what `load_effects` works out from its parameters.
EFFECT = record(
    floats="kept ratio log_ratio chance log_chance log_stay",
    whole="memory pace",
    flags="renews hidden on_intensity",
)
# These keep ages finite when each maintenance multiplies the speed or the age.
_LOG_SPEED_LIMIT, _OLDEST = 340.0, 1e250


class Process(NamedTuple):
    """A model with values for its parameters. An ARI offset is then in units of intensity."""

    baseline: Formulas
    theta: Floats
    effects: Records


@kernel
def load_effects(effects: Records, theta: Floats) -> None:
    """Bring the effects up to date with theta."""
    for action in range(len(effects)):
        effect, first = effects[action], FIRST_ACTION + ACTION_SLOTS * action
        effect.kept, effect.ratio = 1 - theta[first + RHO], theta[first + RATIO]
        effect.log_ratio, effect.chance = math.log(effect.ratio), theta[first + P]
        effect.log_chance, effect.log_stay = math.log(effect.chance), math.log1p(-effect.chance)


@inlined_kernel
def pace_exponent(pace: int, count: float) -> float:
    """b(k): after k maintenances the speed is ratio ** -b(k)."""
    if pace == Pace.GEOMETRIC:
        return count
    return math.sqrt(count) if pace == Pace.SQUARE_ROOT else math.log1p(count)


@inlined_kernel
def renew(state: Floats) -> None:
    """Make the system new."""
    for cell in range(len(state)):
        state[cell] = 0.0
    state[SPEED] = 1.0


@inlined_kernel
def grow_older(state: Floats, duration: float) -> None:
    """Let `duration` pass without maintenance."""
    gained = state[SPEED] * duration
    state[AGE] += gained
    state[NEWEST] += gained


@inlined_kernel
def _change_pace(state: Floats, whole: Floats, effect: Record, counter: int) -> None:
    count, steps = whole[counter], 1.0
    if effect.pace != Pace.GEOMETRIC:
        whole[counter] = count + 1
        steps = pace_exponent(effect.pace, count + 1) - pace_exponent(effect.pace, count)
    log_speed = state[LOG_SPEED] - steps * effect.log_ratio
    if steps == 1 and abs(log_speed) < _LOG_SPEED_LIMIT:
        state[LOG_SPEED], state[SPEED] = log_speed, state[SPEED] / effect.ratio
    else:
        state[LOG_SPEED] = numerics.clip(log_speed, -_LOG_SPEED_LIMIT, _LOG_SPEED_LIMIT)
        state[SPEED] = math.exp(state[LOG_SPEED])


@inlined_kernel
def maintain(state: Floats, whole: Floats, effects: Records, action: int, hazard: float) -> None:
    """Apply an action; a BP action is applied as the outcome that does not renew.

    `state` is `whole`, or a copy of its head that the compiler can keep in registers. `hazard` is
    the baseline's value at the present age. Only models that lower the intensity read it: their
    gaps hold intensity in place of age.
    """
    effect, first = effects[action], HEAD + len(effects)
    if effect.renews:
        renew(whole)
        renew(state)
        return
    gap = state[NEWEST]
    if effect.on_intensity:
        gap = hazard - state[OFFSET] - state[POOLED]
        for cell in range(first, len(whole)):
            gap -= whole[cell]

    # Each gap in reach shrinks and moves one place down, where the pool takes in the oldest.
    kept, reach, left = effect.kept, first + effect.memory - 1, 0.0
    gap *= kept if effect.memory else 1.0
    for cell in range(first, len(whole)):
        left += gap
        whole[cell], gap = gap, whole[cell] * (kept if cell < reach else 1.0)
    pooled = state[POOLED] * (kept if len(whole) < reach else 1.0)
    state[NEWEST], state[POOLED] = 0.0, min(pooled + gap, _OLDEST)
    if effect.on_intensity:
        state[OFFSET] = hazard - left - state[POOLED]
    else:
        state[AGE] = left + state[POOLED]
    if effect.pace:
        _change_pace(state, whole, effect, HEAD + action)


@kernel
def apply_action(process: Process, state: Floats, action: int) -> None:
    """`maintain`, for a process."""
    hazard = 0.0
    if process.effects[action].on_intensity:
        log_hazard = hazards.log_hazard(process.baseline, process.theta, state[AGE])
        hazard = math.exp(process.theta[LOG_ALPHA] + log_hazard)
    # At age 0 the hazard can be infinite, and there is nothing to take off.
    maintain(state, state, process.effects, action, hazard if hazard < math.inf else 0.0)


@kernel
def intensity_after(process: Process, state: Floats, linear: float, duration: float) -> float:
    """The intensity `duration` from now."""
    age = state[AGE] + state[SPEED] * duration
    log_factor = process.theta[LOG_ALPHA] + linear + state[LOG_SPEED]
    rate = math.exp(log_factor + hazards.log_hazard(process.baseline, process.theta, age))
    return rate - state[OFFSET] * math.exp(linear) if state[OFFSET] else rate


@kernel
def exposure_over(process: Process, state: Floats, linear: float, duration: float) -> float:
    """The integral of the intensity over the next `duration`."""
    gained, log_factor = state[SPEED] * duration, process.theta[LOG_ALPHA] + linear
    amount = hazards.integral(process.baseline, process.theta, log_factor, state[AGE], gained)
    return amount - state[OFFSET] * math.exp(linear) * duration if state[OFFSET] else amount


@kernel
def time_to_exposure(process: Process, state: Floats, linear: float, amount: float) -> float:
    """How long until `exposure_over` reaches `amount`; infinite if it never does."""
    log_factor = process.theta[LOG_ALPHA] + linear
    gained = hazards.age_gained(process.baseline, process.theta, log_factor, state[AGE], amount)
    wait = gained / state[SPEED]
    if not (state[OFFSET] or math.isnan(wait)):
        return wait
    low, high = 0.0, math.inf
    wait = wait if wait < math.inf else state[AGE] if state[AGE] else 1.0
    for _ in range(400):
        rate = intensity_after(process, state, linear, wait)
        reached = exposure_over(process, state, linear, wait)
        if abs(reached - amount) < 1e-11 * amount and rate >= 0:
            return wait
        # Newton's step between the logarithms, which is exact for a power of the wait.
        target = wait * min((amount / reached) ** (reached / (rate * wait)), 16.0)
        low, high, wait = numerics.newton_step(
            low, high, wait, target, reached < amount and rate >= 0
        )
        if high - low < 1e-14 * (high + state[AGE]):
            return wait if abs(reached - amount) < 1e-6 else math.inf
    return math.inf


@kernel
def time_to_intensity(process: Process, state: Floats, linear: float, level: float) -> float:
    """How long until a rising intensity reaches `level`; 0 if it has, infinite if it never does."""
    baseline, start = process.baseline, state[AGE]
    log_factor = process.theta[LOG_ALPHA] + linear + state[LOG_SPEED]
    needed = level + state[OFFSET] * math.exp(linear) if state[OFFSET] else level
    if not (start or baseline.clock):
        start = time_to_exposure(process, state, linear, 1e-5) * state[SPEED]
    age = hazards.age_at_hazard(baseline, process.theta, math.log(needed) - log_factor, start)
    if age < math.inf:
        return max(age - state[AGE], 0.0) / state[SPEED]
    above = baseline.clock and intensity_after(process, state, linear, 0.0) >= level
    return 0.0 if above else math.inf
