"""The one simulator: it moves a life to its next event. Logs, forecasts and plans drive it."""

from vamlab.compiled import Floats, Record, inlined_kernel, inner_kernel, record
from vamlab.engine import numerics, states, streams
from vamlab.engine.states import Process
from vamlab.model.codes import REPAIR

# The next failure comes when `exposure` has grown by `budget`. Failure n draws its budget at
# n * stride of one stream; with a stride of 2, BP's outcomes can use the draws in between.
LIFE = record(
    floats="now linear exposure budget", whole="failures stride", keys="failure_key outcome_key"
)


@inlined_kernel
def begin(life: Record, linear: float, failure_key: int, outcome_key: int) -> None:
    """Start a life at time 0, with its streams of random numbers."""
    life.now, life.linear, life.exposure, life.failures = 0.0, linear, 0.0, 0
    life.failure_key, life.outcome_key = failure_key, outcome_key
    life.stride = 2 if failure_key == outcome_key else 1
    life.budget = streams.exponential(failure_key, life.failures)


@inlined_kernel
def time_to_failure(process: Process, state: Floats, life: Record) -> float:
    """The wait to the next failure, if nothing else happens first."""
    return states.time_to_exposure(process, state, life.linear, life.budget)


@inlined_kernel
def advance(process: Process, state: Floats, life: Record, duration: float, fails: bool) -> None:
    """Live through `duration`, which ends with a failure or before it."""
    amount = life.budget if fails else states.exposure_over(process, state, life.linear, duration)
    life.exposure, life.budget = life.exposure + amount, max(life.budget - amount, 1e-300)
    life.now += duration
    states.grow_older(state, duration)


@inner_kernel
def maintain_at_random(process: Process, state: Floats, action: int, draw: float) -> bool:
    """Apply an action, with a uniform `draw` for BP's outcome. Return whether BP renewed."""
    renewed = draw < process.effects[action].chance
    if renewed:
        states.renew(state)
    else:
        states.apply_action(process, state, action)
    return renewed


@inner_kernel
def repair(process: Process, state: Floats, life: Record) -> bool:
    """Count a failure, repair it and draw the next. Return whether BP renewed."""
    life.failures += 1
    life.budget = streams.exponential(life.failure_key, life.stride * life.failures)
    draw = streams.uniform(life.outcome_key, 2 * life.failures + 1 - life.stride)
    return maintain_at_random(process, state, numerics.whole(REPAIR), draw)
