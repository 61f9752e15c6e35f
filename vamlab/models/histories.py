"""The compiled simulation of histories."""

import math
from typing import NamedTuple

from vamlab.compiled import Floats, Ints, kernel
from vamlab.models import effects, streams
from vamlab.models.effects import AGE, HIDDEN, OFFSET, SPEED, P, slot
from vamlab.models.forward import (
    apply_action,
    exposure_over,
    intensity_after,
    time_to_exposure,
    time_to_intensity,
)
from vamlab.models.timeline import FAILURE, NO_ACTION

# Columns of `limits`.
BEGIN, RECORD_FROM, UNTIL, FAILURES_WANTED = range(4)
# Columns of `triggers`, and the values of TRIGGER.
TRIGGER, LEVEL, FIRST, ACTION = range(4)
PERIODIC, AT_AGE, AT_INTENSITY, AT_EXPOSURE = range(4)
# Columns of the record.
SYSTEM, TIME, DONE, RENEWED = range(4)
# How a run ends.
COMPLETE, FULL, EXPLODED, PM_REPEATS, NEVER_FAILS, NEGATIVE = range(6)

MOST_EVENTS = 2_000_000
_MOST_STRETCHES = 100_000_000
_MOST_AT_ONE_TIME = 30
_STEP, _TICK = -2, -3


class Fleet(NamedTuple):
    """The circumstances of each system to simulate."""

    limits: Floats
    date_offsets: Ints
    dates: Floats
    date_actions: Ints
    step_offsets: Ints
    step_times: Floats
    step_linear: Floats  # gamma . x from each step on
    triggers: Floats  # PM rules that hold for every system
    tick: float  # above 0, failures occur only at its multiples


@kernel
def _trigger_time(
    family: int,
    theta: Floats,
    state: Floats,
    linear: float,
    trigger: Floats,
    now: float,
    fired: float,
    exposure: float,
) -> float:
    level = trigger[LEVEL]
    if trigger[TRIGGER] == PERIODIC:
        return trigger[FIRST] + fired * level
    if trigger[TRIGGER] == AT_AGE:
        return now + max(level - state[AGE], 0.0) / state[SPEED]
    if trigger[TRIGGER] == AT_INTENSITY:
        return now + time_to_intensity(family, theta, state, linear, level)
    return now + time_to_exposure(family, theta, state, linear, max(level - exposure, 1e-300))


@kernel
def _live(
    family: int,
    rules: Ints,
    theta: Floats,
    fleet: Fleet,
    system: int,
    key: int,
    state: Floats,
    fired: Floats,
    record: Floats,
    used: int,
) -> tuple[int, int]:
    """Simulate one system from `state`. Return the rows of `record` now used, and the ending."""
    limits, first = fleet.limits[system], used
    now, wanted = limits[BEGIN], limits[FAILURES_WANTED]
    date, step = fleet.date_offsets[system], fleet.step_offsets[system]
    failure_key, outcome_key = streams.substream(key, 0), streams.substream(key, 1)
    failures = pms = stalled = 0
    ticks = math.floor(now / fleet.tick) if fleet.tick else 0
    budget = streams.exponential(failure_key, 0)
    linear = since_maintenance = 0.0
    for rule in range(len(fired)):
        fired[rule] = 0.0

    for _ in range(_MOST_STRETCHES):
        # Candidates in reverse order of precedence at equal times.
        stop, action, due = limits[UNTIL], NO_ACTION, -1
        for rule in range(len(fleet.triggers) - 1, -1, -1):
            trigger = fleet.triggers[rule]
            at = _trigger_time(
                family, theta, state, linear, trigger, now, fired[rule], since_maintenance
            )
            if at <= stop:
                stop, action, due = at, int(trigger[ACTION]), rule
        if date < fleet.date_offsets[system + 1] and fleet.dates[date] <= stop:
            stop, action, due = fleet.dates[date], fleet.date_actions[date], -1
        if fleet.tick and (ticks + 1) * fleet.tick <= stop:
            stop, action = (ticks + 1) * fleet.tick, _TICK
        if step < fleet.step_offsets[system + 1] and fleet.step_times[step] <= stop:
            stop, action = max(fleet.step_times[step], now), _STEP

        duration = stop - now
        if not fleet.tick and duration > 0:
            wait = time_to_exposure(family, theta, state, linear, budget)
            if wait < duration:
                stop, action, duration = now + wait, FAILURE, wait
        if state[OFFSET]:
            rate = intensity_after(family, theta, state, linear, min(duration, 1e100))
            if rate < -1e-9 * abs(state[OFFSET]):
                return used, NEGATIVE
        if stop == math.inf:
            return used, NEVER_FAILS
        if action != FAILURE and duration > 0:
            exposure = exposure_over(family, theta, state, linear, duration)
            since_maintenance += exposure
            budget = budget if fleet.tick else max(budget - exposure, 1e-300)
        effects.grow_older(state, rules, duration)
        stalled = 0 if stop > now else stalled
        now = stop

        if action == NO_ACTION:
            return used, COMPLETE
        if action == _STEP:
            linear = fleet.step_linear[step]
            step += 1
            continue
        if action == _TICK:
            ticks += 1
            budget -= intensity_after(family, theta, state, linear, 0.0) * fleet.tick
            if budget > 0:
                continue
            action = FAILURE

        if action == FAILURE:
            failures += 1
            budget = streams.exponential(failure_key, failures)
        elif due >= 0:
            fired[due] += 1
        else:
            date += 1
        pms += action != FAILURE
        draw = 2 * failures if action == FAILURE else 2 * pms + 1
        renewed = rules[action, HIDDEN] != 0
        renewed = renewed and streams.uniform(outcome_key, draw) < theta[slot(action, P)]
        if renewed:
            effects.renew(state)
        else:
            apply_action(family, rules, theta, state, action)
        since_maintenance = 0.0

        if action != FAILURE or now >= limits[RECORD_FROM]:
            if used == len(record):
                return used, FULL
            record[used, TIME], record[used, DONE], record[used, RENEWED] = now, action, renewed
            used += 1
            wanted -= action == FAILURE
            if wanted <= 0:
                return used, COMPLETE
        stalled += 1
        if stalled > _MOST_AT_ONE_TIME:
            return used, EXPLODED if action == FAILURE else PM_REPEATS
        if max(used - first, failures) > MOST_EVENTS:
            return used, EXPLODED if failures > pms else NEVER_FAILS
    return used, NEVER_FAILS


@kernel
def simulate_fleet(
    family: int,
    rules: Ints,
    theta: Floats,
    fleet: Fleet,
    systems: Ints,
    states: Floats,
    key: int,
    first_run: int,
    work: Floats,
    record: Floats,
) -> tuple[int, int, int]:
    """Make a run for each entry of `systems` from `first_run` on, until `record` is full.

    A run starts from its row of `states`, or new if there are none. Return the rows used, the run
    that did not complete, and why.
    """
    state, fired, used = work[: states.shape[1]], work[states.shape[1] :], 0
    for run in range(first_run, len(systems)):
        effects.renew(state)
        for cell in range(len(state) if len(states) else 0):
            state[cell] = states[run, cell]
        run_key = streams.substream(key, run)
        reached, ending = _live(
            family, rules, theta, fleet, systems[run], run_key, state, fired, record, used
        )
        if ending != COMPLETE:
            return used, run, ending
        for row in range(used, reached):
            record[row, SYSTEM] = run
        used = reached
    return used, len(systems), COMPLETE
