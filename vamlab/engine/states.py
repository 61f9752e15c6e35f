"""Looking ahead from a system's state, while no event occurs and the covariates hold.

`linear` is gamma . x. The ARI offset in the state is in units of intensity, alpha included.
"""

import math

from vamlab.compiled import Floats, Ints, kernel
from vamlab.model import baselines, effects
from vamlab.model.baselines import BETA, LOG_ALPHA, SHIFT
from vamlab.model.effects import AGE, LOG_SPEED, OFFSET, ON_INTENSITY, SPEED


@kernel
def intensity_after(
    family: int, theta: Floats, state: Floats, linear: float, duration: float
) -> float:
    """The intensity `duration` from now."""
    age = state[AGE] + state[SPEED] * duration
    log_factor = theta[LOG_ALPHA] + linear + state[LOG_SPEED]
    rate = baselines.hazard(family, theta[BETA], theta[SHIFT], log_factor, age)
    return rate - state[OFFSET] * math.exp(linear) if state[OFFSET] else rate


@kernel
def exposure_over(
    family: int, theta: Floats, state: Floats, linear: float, duration: float
) -> float:
    """The integral of the intensity over the next `duration`."""
    gained, log_factor = state[SPEED] * duration, theta[LOG_ALPHA] + linear
    amount = baselines.integral(family, theta[BETA], theta[SHIFT], log_factor, state[AGE], gained)
    return amount - state[OFFSET] * math.exp(linear) * duration if state[OFFSET] else amount


@kernel
def time_to_exposure(
    family: int, theta: Floats, state: Floats, linear: float, amount: float
) -> float:
    """How long until `exposure_over` reaches `amount`; infinite if it never does."""
    log_factor = theta[LOG_ALPHA] + linear
    gained = baselines.age_gained(family, theta[BETA], theta[SHIFT], log_factor, state[AGE], amount)
    guess = gained / state[SPEED]
    if not state[OFFSET]:
        return guess
    # With an offset there is no closed form: Newton's method, inside a bracket.
    low, high, guess = 0.0, math.inf, guess if guess < math.inf else state[AGE]
    for _ in range(400):
        rate = intensity_after(family, theta, state, linear, guess)
        excess = exposure_over(family, theta, state, linear, guess) - amount
        if abs(excess) < 1e-11 * amount and rate >= 0:
            return guess
        low, high = (guess, high) if excess < 0 <= rate else (low, guess)
        if high - low < 1e-14 * (high + state[AGE]):
            return guess if abs(excess) < 1e-6 else math.inf
        guess = min(guess - excess / rate, 4 * guess)
        if not low < guess < high:
            guess = (low + high) / 2 if high < math.inf else 4 * low
    return math.inf


@kernel
def time_to_intensity(
    family: int, theta: Floats, state: Floats, linear: float, level: float
) -> float:
    """How long until the intensity reaches `level`; 0 if it has, infinite if it never does."""
    log_factor = theta[LOG_ALPHA] + linear + state[LOG_SPEED]
    needed = level + state[OFFSET] * math.exp(linear) if state[OFFSET] else level
    age = baselines.age_at_hazard(family, theta[BETA], theta[SHIFT], log_factor, needed)
    if not age < math.inf:
        return 0.0 if intensity_after(family, theta, state, linear, 0.0) >= level else math.inf
    return max(age - state[AGE], 0.0) / state[SPEED]


@kernel
def apply_action(family: int, rules: Ints, theta: Floats, state: Floats, action: int) -> None:
    """Maintain now. A BP action is applied as the outcome that does not renew."""
    hazard = 0.0
    if rules[action, ON_INTENSITY]:
        hazard = baselines.hazard(family, theta[BETA], theta[SHIFT], theta[LOG_ALPHA], state[AGE])
    effects.maintain(state, rules, theta, action, hazard)
