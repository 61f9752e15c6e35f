"""The failures of a whole service life under periodic PM, for many sets of parameters at once."""

import math

from vamlab.compiled import Floats, Record, Records, inlined_kernel, kernel
from vamlab.engine import lives, numerics, states, streams
from vamlab.engine.states import Process

# Beyond this a life is so costly that its first part stands for the whole.
_MOST_FAILURES = 1500


@inlined_kernel
def _without_repairs(
    process: Process, state: Floats, action: int, period: float, span: float, pms: int
) -> float:
    """Under minimal repair: sum the periods since the last renewal, each as often as it comes."""
    effect, total, unrenewed = process.effects[action], 0.0, 1.0
    chance = 1.0 if effect.renews else effect.chance
    states.renew(state)
    for since in range(pms + 1):
        added = states.exposure_over(process, state, 0.0, span - pms * period)
        if since < pms:
            whole = states.exposure_over(process, state, 0.0, period)
            added = chance * added + (1 + chance * (pms - 1 - since)) * whole
        total, unrenewed = total + unrenewed * added, unrenewed * (1 - chance)
        if unrenewed < 1e-6 and unrenewed * added < 1e-9 * total:
            break
        states.grow_older(state, period)
        states.apply_action(process, state, action)
    return total


@inlined_kernel
def _simulated(
    process: Process,
    state: Floats,
    life: Record,
    action: int,
    first: float,
    period: float,
    span: float,
    pms: int,
) -> float:
    for done in range(pms + 1):
        stop = first + done * period if done < pms else span
        fails = stop > life.now
        while fails:
            wait = lives.time_to_failure(process, state, life)
            fails = wait < stop - life.now
            lives.advance(process, state, life, min(wait, stop - life.now), fails)
            if fails:
                lives.repair(process, state, life)
            if life.failures > _MOST_FAILURES:
                return life.exposure * span / life.now
        lives.maintain_at_random(
            process, state, action, streams.uniform(life.outcome_key, 2 * done + 1)
        )
    return life.exposure


@kernel
def expected_failures(
    process: Process,
    thetas: Floats,
    linear: Floats,
    starts: Floats,
    action: int,
    first: float,
    period: float,
    span: float,
    exact: bool,
    key: int,
    state: Floats,
    room: Records,
    out: Floats,
) -> None:
    """For each theta, the mean failures until `span`, with a PM at `first`, then each `period`.

    A theta has a row of `linear`, with a log multiplier for each run, and may have a state for
    each in `starts`. If `exact`, systems are new, repairs are minimal and `first` is a period.
    """
    pms = max(math.ceil((span - first) / period - 1e-9), 0)
    for draw in range(len(thetas)):
        numerics.copy(thetas[draw], process.theta)
        states.load_effects(process.effects, process.theta)
        total = 0.0
        for run in range(linear.shape[1]):
            if exact:
                total += math.exp(linear[draw, run])
                continue
            run_key = streams.substream(streams.substream(key, draw), run)
            keys = streams.substream(run_key, 0), streams.substream(run_key, 1)
            lives.begin(room[0], linear[draw, run], keys[0], keys[1])
            states.renew(state)
            if len(starts):
                numerics.copy(starts[draw, run], state)
            total += _simulated(process, state, room[0], action, first, period, span, pms)
        total *= _without_repairs(process, state, action, period, span, pms) if exact else 1.0
        out[draw] = total / linear.shape[1] if total < 1e100 else 1e100
