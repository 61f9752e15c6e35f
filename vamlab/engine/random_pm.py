"""Drawing PMs that are random: by a competing risk, or by the decision at an inspection."""

import math

from vamlab.compiled import Floats, Ints, kernel
from vamlab.engine import streams
from vamlab.engine.states import apply_action, exposure_over, time_to_exposure
from vamlab.engine.timeline import FAILURE
from vamlab.engine.variants import PM_ACTION, alert_terms, chance_of_no_pm, latent_to_next_alert
from vamlab.model import baselines, effects
from vamlab.model.baselines import BETA, LOG_ALPHA, SHIFT, Q
from vamlab.model.effects import AGE, HIDDEN, P, slot


@kernel
def next_alert(
    family: int, theta: Floats, state: Floats, linear: float, key: int
) -> tuple[float, int]:
    """The wait to the next maintenance under Langseth and Lindqvist's model, and its action."""
    q, log_factor = theta[Q], theta[LOG_ALPHA] + linear
    latent = baselines.integral(family, theta[BETA], theta[SHIFT], log_factor, 0.0, state[AGE])
    gain = latent_to_next_alert(q, latent, streams.exponential(key, 0))
    pm_weight = q * alert_terms(q, latent + gain)[0]
    action = PM_ACTION if streams.uniform(key, 1) * (1 - q + pm_weight) < pm_weight else FAILURE
    return time_to_exposure(family, theta, state, linear, gain), action


@kernel
def skips_pm(
    family: int,
    rules: Ints,
    theta: Floats,
    state: Floats,
    spare: Floats,
    linear: float,
    horizon: float,
    draw: float,
) -> bool:
    """Whether an inspection leads to no PM, the next one being `horizon` away."""
    without = -math.expm1(-exposure_over(family, theta, state, linear, horizon))
    for cell in range(len(state)):
        spare[cell] = state[cell]
    apply_action(family, rules, theta, spare, PM_ACTION)
    p = theta[slot(PM_ACTION, P)]
    with_pm = -(1 - p) * math.expm1(-exposure_over(family, theta, spare, linear, horizon))
    effects.renew(spare)
    with_pm -= p * math.expm1(-exposure_over(family, theta, spare, linear, horizon))
    return draw < chance_of_no_pm(theta[Q], with_pm, without)


@kernel
def maintain_at_random(
    family: int, rules: Ints, theta: Floats, state: Floats, action: int, draw: float
) -> bool:
    """Apply an action, with a uniform `draw` for BP's outcome. Return whether BP renewed."""
    if rules[action, HIDDEN] and draw < theta[slot(action, P)]:
        effects.renew(state)
        return True
    apply_action(family, rules, theta, state, action)
    return False
