"""Simulating the events of a fleet, under any policy of PM."""

import math
from enum import IntEnum
from typing import NamedTuple

from vamlab.compiled import Floats, Ints, Record, Records, inlined_kernel, kernel, record
from vamlab.engine import lives, numerics, states, streams
from vamlab.engine.random_pm import next_alert, skips_pm
from vamlab.engine.states import AGE, OFFSET, SPEED, Process
from vamlab.model.codes import FIRST_PM, NO_ACTION, REPAIR, Timing, Trigger

LIMITS = record(floats="record_from until failures")
TRIGGER = record(floats="level first", whole="trigger action")
EVENT = record(floats="time", whole="run action", flags="renewed")
# Where a run stands in its system's dates and covariate steps, and the trigger that is due.
CURSOR = record(floats="log_multiplier", whole="system date step ticks pms trigger", keys="key")

MOST_EVENTS = 2_000_000
_MOST_STRETCHES = 100_000_000
_MOST_AT_ONE_TIME = 30
# Beside the actions: an inspection without a PM, a covariate's step, a tick, the record's start.
INSPECTED, _STEP, _TICK, _RECORD_OPENS = -2, -3, -4, -5


class Ending(IntEnum):
    """How a run ends."""

    COMPLETE = 0
    FULL = 1
    EXPLODED = 2
    PM_REPEATS = 3
    NEVER_FAILS = 4
    NEGATIVE = 5


class Fleet(NamedTuple):
    """The circumstances of each system to simulate."""

    limits: Records
    date_offsets: Ints
    dates: Floats
    date_actions: Ints
    step_offsets: Ints
    step_times: Floats
    step_linear: Floats  # gamma . x from each step on
    triggers: Records  # PM rules that hold for every system
    tick: float = 0.0  # above 0, failures occur only at its multiples
    fails_unrecorded: bool = True  # whether failures occur before the record opens


class Runner(NamedTuple):
    """The risks, and room for one run. `second` is the state of a separate PM risk, or a spare."""

    failure: Process
    pm: Process
    timing: int
    separate: bool
    state: Floats
    second: Floats
    fired: Floats  # how often each trigger has acted
    life: Records
    cursor: Records


@inlined_kernel
def _trigger_time(runner: Runner, rule: Record, fired: float) -> float:
    process, state, life = runner.failure, runner.state, runner.life[0]
    if rule.trigger == Trigger.PERIOD:
        return rule.first + fired * rule.level
    if rule.trigger == Trigger.AGE:
        return life.now + max(rule.level - state[AGE], 0.0) / state[SPEED]
    if rule.trigger == Trigger.INTENSITY:
        return life.now + states.time_to_intensity(process, state, life.linear, rule.level)
    left = max(rule.level - life.exposure, 1e-300)
    return life.now + states.time_to_exposure(process, state, life.linear, left)


@inlined_kernel
def _next_planned(runner: Runner, fleet: Fleet, at_risk: bool) -> tuple[float, int]:
    """The time and action of what comes next, chance aside. At equal times, later lines win."""
    cursor = runner.cursor[0]
    limits, system = fleet.limits[cursor.system], cursor.system
    stop, action, cursor.trigger = limits.until, NO_ACTION, -1
    for index in range(len(fleet.triggers) - 1, -1, -1):
        at = _trigger_time(runner, fleet.triggers[index], runner.fired[index])
        if at <= stop:
            stop, action, cursor.trigger = at, fleet.triggers[index].action, index
    if cursor.date < fleet.date_offsets[system + 1] and fleet.dates[cursor.date] <= stop:
        stop, action, cursor.trigger = fleet.dates[cursor.date], fleet.date_actions[cursor.date], -1
    if fleet.tick and (cursor.ticks + 1) * fleet.tick <= stop:
        stop, action = (cursor.ticks + 1) * fleet.tick, _TICK
    if cursor.step < fleet.step_offsets[system + 1] and fleet.step_times[cursor.step] <= stop:
        stop, action = max(fleet.step_times[cursor.step], runner.life[0].now), _STEP
    if not at_risk and limits.record_from < stop:
        stop, action = limits.record_from, _RECORD_OPENS
    return stop, action


@inlined_kernel
def _next_by_chance(runner: Runner, can_fail: bool, key: int) -> tuple[float, int]:
    """The wait to the next failure or random PM, and its action.

    A competing risk has no memory given the state, so it is drawn afresh on each stretch.
    """
    life, wait = runner.life[0], math.inf
    if runner.timing == Timing.LANGSETH_LINDQVIST:
        return next_alert(runner.failure, runner.state, life.linear, key)
    if runner.timing == Timing.INDEPENDENT or runner.timing == Timing.PROPORTIONAL:
        state = runner.second if runner.separate else runner.state
        amount = streams.exponential(key, 0)
        wait = states.time_to_exposure(runner.pm, state, life.linear, amount)
    failure = lives.time_to_failure(runner.failure, runner.state, life) if can_fail else math.inf
    return (failure, REPAIR) if failure < wait else (wait, FIRST_PM)


@inlined_kernel
def _tick_off(fleet: Fleet, cursor: Record, fired: Floats) -> float:
    """Mark the planned PM as done, and return the time to the next one.

    As in the likelihood, the last date is taken to be followed by a gap like its own.
    """
    if cursor.trigger >= 0:
        fired[cursor.trigger] += 1
        return fleet.triggers[cursor.trigger].level
    date, cursor.date = cursor.date, cursor.date + 1
    if cursor.date < fleet.date_offsets[cursor.system + 1]:
        return fleet.dates[date + 1] - fleet.dates[date]
    is_first = date == fleet.date_offsets[cursor.system]
    return fleet.dates[date] - (0.0 if is_first else fleet.dates[date - 1])


@inlined_kernel
def _carry_out(runner: Runner, fleet: Fleet, action: int, key: int) -> tuple[int, bool]:
    """Repair, maintain or inspect. Return what was done, and whether BP renewed."""
    process, state, life, cursor = runner.failure, runner.state, runner.life[0], runner.cursor[0]
    if action == REPAIR:
        renewed = lives.repair(process, state, life)
    else:
        cursor.pms += 1
        if runner.timing == Timing.PLANNED or runner.timing == Timing.INSPECTIONS:
            gap, draw = _tick_off(fleet, cursor, runner.fired), streams.uniform(key, 0)
            if runner.timing and skips_pm(process, state, runner.second, life.linear, gap, draw):
                return INSPECTED, False
        draw = streams.uniform(life.outcome_key, 2 * cursor.pms + 1)
        renewed = lives.maintain_at_random(process, state, action, draw)
    if runner.separate:
        lives.maintain_at_random(process, runner.second, action + 2, streams.uniform(key, 1))
    life.exposure = 0.0
    return action, renewed


@inlined_kernel
def _live_stretch(runner: Runner, fleet: Fleet, key: int) -> tuple[int, Ending]:
    """Move to whatever happens next, and return its action."""
    process, state, life, cursor = runner.failure, runner.state, runner.life[0], runner.cursor[0]
    at_risk = fleet.fails_unrecorded or life.now >= fleet.limits[cursor.system].record_from
    stop, action = _next_planned(runner, fleet, at_risk)
    duration, budget = stop - life.now, life.budget
    wait, outcome = _next_by_chance(runner, at_risk and not fleet.tick and duration > 0, key)
    if wait < duration:
        stop, action, duration = life.now + wait, outcome, wait
    if state[OFFSET]:
        rate = states.intensity_after(process, state, life.linear, min(duration, 1e100))
        if rate < -1e-9 * abs(state[OFFSET]):
            return action, Ending.NEGATIVE
    if stop == math.inf:
        return action, Ending.NEVER_FAILS
    lives.advance(process, state, life, duration, action == REPAIR)
    states.grow_older(runner.second, duration)
    life.now, life.budget = stop, life.budget if at_risk and not fleet.tick else budget
    if action == _STEP:
        life.linear = fleet.step_linear[cursor.step] + cursor.log_multiplier
        cursor.step += 1
    elif action == _TICK:
        cursor.ticks += 1
        life.budget -= states.intensity_after(process, state, life.linear, 0.0) * fleet.tick
        action = _TICK if life.budget > 0 else REPAIR
    return action, Ending.COMPLETE


@inlined_kernel
def _run(runner: Runner, fleet: Fleet, events: Records) -> tuple[int, Ending]:
    """Simulate one system into `events`. Return how many it took, and the ending."""
    life, cursor = runner.life[0], runner.cursor[0]
    limits, used, recorded, stalled = fleet.limits[cursor.system], 0, 0, 0
    for stretch in range(_MOST_STRETCHES):
        key, before = streams.substream(cursor.key, 2 + stretch), life.now
        action, ending = _live_stretch(runner, fleet, key)
        if ending != Ending.COMPLETE or action == NO_ACTION:
            return used, ending
        stalled = 0 if life.now > before else stalled
        if action < 0:
            continue
        action, renewed = _carry_out(runner, fleet, action, key)
        if action != REPAIR or life.now >= limits.record_from:
            if used == len(events):
                return used, Ending.FULL
            events[used].time, events[used].action, events[used].renewed = life.now, action, renewed
            used, recorded = used + 1, recorded + (action == REPAIR)
            if recorded >= limits.failures:
                return used, Ending.COMPLETE
        stalled += 1
        if stalled > _MOST_AT_ONE_TIME:
            return used, Ending.EXPLODED if action == REPAIR else Ending.PM_REPEATS
        if max(used, life.failures) > MOST_EVENTS:
            return used, Ending.EXPLODED if life.failures > cursor.pms else Ending.NEVER_FAILS
    return used, Ending.NEVER_FAILS


@kernel
def simulate_fleet(
    runner: Runner,
    fleet: Fleet,
    systems: Ints,
    starts: Floats,
    log_multipliers: Floats,
    key: int,
    first_run: int,
    events: Records,
) -> tuple[int, int, Ending]:
    """Make a run for each entry of `systems` from `first_run` on, until `events` is full.

    A run starts from its row of `starts`, or new if there are none. Return the events used, the
    run that did not complete, and why.
    """
    cursor, size, used = runner.cursor[0], len(runner.state), 0
    for run in range(first_run, len(systems)):
        states.renew(runner.state)
        states.renew(runner.second)
        if len(starts):
            numerics.copy(starts[run][:size], runner.state)
            numerics.copy(starts[run][size:], runner.second)
        for index in range(len(runner.fired)):
            runner.fired[index] = 0.0
        cursor.system, cursor.key = systems[run], streams.substream(key, run)
        cursor.date = fleet.date_offsets[cursor.system]
        cursor.step = fleet.step_offsets[cursor.system]
        cursor.ticks, cursor.pms, cursor.log_multiplier = 0, 0, log_multipliers[run]
        keys = streams.substream(cursor.key, 0), streams.substream(cursor.key, 1)
        lives.begin(runner.life[0], cursor.log_multiplier, keys[0], keys[1])
        count, ending = _run(runner, fleet, events[used:])
        if ending != Ending.COMPLETE:
            return used, run, ending
        for event in events[used : used + count]:
            event.run = run
        used += count
    return used, len(systems), Ending.COMPLETE
