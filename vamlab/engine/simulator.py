"""The compiled simulation of histories."""

import math
from typing import NamedTuple

from vamlab.compiled import Floats, Ints, kernel
from vamlab.engine import streams
from vamlab.engine.random_pm import maintain_at_random, next_alert, skips_pm
from vamlab.engine.states import (
    exposure_over,
    intensity_after,
    time_to_exposure,
    time_to_intensity,
)
from vamlab.engine.timeline import FAILURE, NO_ACTION
from vamlab.engine.variants import INSPECTIONS, LANGSETH_LINDQVIST, PLANNED, PM_ACTION
from vamlab.model import effects
from vamlab.model.effects import AGE, OFFSET, SPEED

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
# Beside the actions: an inspection without a PM, a covariate's step, a tick, the record's start.
INSPECTED, _STEP, _TICK, _RECORD_OPENS = -2, -3, -4, -5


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
    fails_unrecorded: bool = True  # whether failures occur before RECORD_FROM


class Risks(NamedTuple):
    """A model with its parameters. The PM risk, if there is one, has a baseline of its own."""

    family: int
    rules: Ints
    theta: Floats
    variant: int
    separate: bool
    pm_family: int
    pm_theta: Floats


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
def _until_next_date(fleet: Fleet, system: int, date: int) -> float:
    """As in the likelihood, the last date is taken to be followed by a gap like its own."""
    if date + 1 < fleet.date_offsets[system + 1]:
        return fleet.dates[date + 1] - fleet.dates[date]
    return fleet.dates[date] - (fleet.dates[date - 1] if date > fleet.date_offsets[system] else 0.0)


@kernel
def _live(
    risks: Risks,
    fleet: Fleet,
    system: int,
    key: int,
    state: Floats,
    second: Floats,
    fired: Floats,
    record: Floats,
    used: int,
) -> tuple[int, int]:
    """Simulate one system from `state`. Return the rows of `record` now used, and the ending.

    `second` is the state of a separate PM risk, and otherwise free for use.
    """
    family, rules, theta, variant = risks.family, risks.rules, risks.theta, risks.variant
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

    for stretch in range(_MOST_STRETCHES):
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

        at_risk = fleet.fails_unrecorded or now >= limits[RECORD_FROM]
        if not at_risk and limits[RECORD_FROM] < stop:
            stop, action = limits[RECORD_FROM], _RECORD_OPENS

        duration = stop - now
        # A competing risk has no memory given the state, so it is drawn afresh on each stretch.
        pm_key = streams.substream(key, 2 + stretch)
        if variant != PLANNED and variant != INSPECTIONS:
            if variant == LANGSETH_LINDQVIST:
                wait, outcome = next_alert(family, theta, state, linear, pm_key)
            else:
                rival, amount = second if risks.separate else state, streams.exponential(pm_key, 0)
                wait = time_to_exposure(risks.pm_family, risks.pm_theta, rival, linear, amount)
                outcome = PM_ACTION
            if wait < duration:
                stop, action, duration = now + wait, outcome, wait
        if at_risk and not fleet.tick and duration > 0 and variant != LANGSETH_LINDQVIST:
            wait = time_to_exposure(family, theta, state, linear, budget)
            if wait < duration:
                stop, action, duration = now + wait, FAILURE, wait
        if state[OFFSET]:
            rate = intensity_after(family, theta, state, linear, min(duration, 1e100))
            if rate < -1e-9 * abs(state[OFFSET]):
                return used, NEGATIVE
        if stop == math.inf:
            return used, NEVER_FAILS
        if at_risk and action != FAILURE and duration > 0:
            exposure = exposure_over(family, theta, state, linear, duration)
            since_maintenance += exposure
            budget = budget if fleet.tick else max(budget - exposure, 1e-300)
        effects.grow_older(state, rules, duration)
        effects.grow_older(second, rules, duration)
        stalled = 0 if stop > now else stalled
        now = stop

        if action == NO_ACTION:
            return used, COMPLETE
        if action == _RECORD_OPENS:
            continue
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
        elif variant in (PLANNED, INSPECTIONS):
            gap = fleet.triggers[due, LEVEL] if due >= 0 else _until_next_date(fleet, system, date)
            draw = streams.uniform(pm_key, 0)
            if variant and skips_pm(family, rules, theta, state, second, linear, gap, draw):
                action = INSPECTED
            if due >= 0:
                fired[due] += 1
            else:
                date += 1
        pms += action != FAILURE
        renewed = False
        if action != INSPECTED:
            draw = streams.uniform(outcome_key, 2 * failures if action == FAILURE else 2 * pms + 1)
            renewed = maintain_at_random(family, rules, theta, state, action, draw)
            since_maintenance = 0.0
        if risks.separate:
            maintain_at_random(family, rules, theta, second, action + 2, streams.uniform(pm_key, 1))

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
    risks: Risks,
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
    size = (len(work) - len(fleet.triggers)) // 2
    state, second, fired, used = work[:size], work[size : 2 * size], work[2 * size :], 0
    for run in range(first_run, len(systems)):
        effects.renew(state)
        effects.renew(second)
        for cell in range(states.shape[1] if len(states) else 0):
            work[cell] = states[run, cell]
        run_key = streams.substream(key, run)
        reached, ending = _live(
            risks, fleet, systems[run], run_key, state, second, fired, record, used
        )
        if ending != COMPLETE:
            return used, run, ending
        for row in range(used, reached):
            record[row, SYSTEM] = run
        used = reached
    return used, len(systems), COMPLETE
