"""The Python face of the simulator: policies as its tables, and runs of a fleet."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from vamlab import policies
from vamlab.compiled import Floats, Ints, Records
from vamlab.engine import lives, logs
from vamlab.engine.joint import WEIBULL
from vamlab.engine.logs import Ending, Fleet
from vamlab.engine.processes import new_states, process_of
from vamlab.engine.streams import log_gamma_draws
from vamlab.errors import ModelError, listing
from vamlab.model.codes import BETA, BETA_PM, FRAILTY, LOG_ALPHA, LOG_ALPHA_PM, SHIFT, Q, Timing
from vamlab.model.layout import Layout
from vamlab.policies import AtDates, Periodic, Rule
from vamlab.progress import task

_MOST_ROWS = 30_000_000
_ENDINGS = {
    Ending.EXPLODED: (
        "The process explodes: failures come ever faster and pile up before the end is reached, "
        "as they do with a huge beta or a ratio below 1. Simulate a shorter time."
    ),
    Ending.PM_REPEATS: (
        "The PM policy falls due again as soon as it has acted, because a PM does not bring the "
        "system back under its level. Raise the level, or use a stronger PM effect."
    ),
    Ending.NEVER_FAILS: (
        "A system does not reach the end of the simulation: its failures die out, or its PMs or "
        "time steps run into millions. Simulate a shorter time, or check the parameters."
    ),
    Ending.NEGATIVE: (
        "With these parameters ARI makes the intensity negative, as it can when the equipment "
        "does not wear out. Use an ARA effect."
    ),
    Ending.FULL: (
        f"The simulation passes {_MOST_ROWS:,} events. Use less time, or fewer systems "
        "or replicates."
    ),
}


def _action(layout: Layout, policy: Rule) -> int:
    kinds = layout.actions[1:]
    if not kinds:
        raise ModelError(
            "A PM policy needs a model that says what a PM does: give Model(pm=...).",
            "policy_needs_pm_effect",
        )
    if layout.model.pm_risk:
        raise ModelError(
            "Under a competing risk the model itself triggers PM. Leave out the policy.",
            "policy_under_competing_risk",
        )
    if layout.model.inspections and not isinstance(policy, Periodic | AtDates):
        raise ModelError(
            "Inspections are planned by the calendar. Use Periodic or AtDates.",
            "inspections_by_calendar",
        )
    if not isinstance(layout.model.pm, Mapping) or (policy.kind is None and len(kinds) == 1):
        return 1
    if policy.kind not in kinds:
        raise ModelError(
            f"Give each PM policy a kind=, one of: {listing(kinds)}.", "kind_needed", kinds=kinds
        )
    return 1 + kinds.index(policy.kind)


def compile_policy(
    layout: Layout, pm: Any, first_by_default: float | None = None
) -> tuple[Records, Floats, Ints]:
    """The kernel's table of triggers, and the fixed dates with their actions."""
    pm = policies.as_policy(pm)
    rules = [] if pm is None else [Periodic(float(pm))] if isinstance(pm, Real) else pm
    triggers, dates = [], []
    for policy in rules if isinstance(rules, list | tuple) else [rules]:
        if not isinstance(policy, Rule):
            raise ModelError(
                f"pm= takes a period, a list of times, a plan, a policy from vamlab.policies "
                f"({listing(policies.__all__)}) or a list of policies, not {policy!r}.",
                "not_a_policy",
            )
        action = _action(layout, policy)
        if isinstance(policy, AtDates):
            dates += [(time, action) for time in policy.times]
            continue
        if layout.hidden and not isinstance(policy, Periodic):
            raise ModelError(
                f"{type(policy).__name__} needs the virtual age, which nobody sees under BP. "
                "Use Periodic or AtDates.",
                "age_hidden",
            )
        trigger, level, first = policy.trigger()
        if first_by_default is not None and getattr(policy, "first", 0) is None:
            first = first_by_default
        triggers.append((level, first, trigger, action))
    table = np.array(sorted(dates)).reshape(-1, 2)
    return (np.array(triggers, logs.TRIGGER), table[:, 0].copy(), table[:, 1].astype(np.int64))


def limits_of(size: int, record_from: Any, until: Any, failures: Any = np.inf) -> Records:
    """When each system's record opens, and the time or count of failures that ends it."""
    limits = np.empty(size, logs.LIMITS)
    limits["record_from"], limits["until"], limits["failures"] = record_from, until, failures
    return limits


def _runner(layout: Layout, theta: Floats, triggers: int) -> logs.Runner:
    failure, pm = process_of(layout, theta), process_of(layout, theta)
    if layout.timing == Timing.INDEPENDENT:
        pm = pm._replace(baseline=WEIBULL)
        pm.theta[[LOG_ALPHA, BETA, SHIFT]] = theta[LOG_ALPHA_PM], theta[BETA_PM], 0
    elif layout.timing == Timing.PROPORTIONAL:
        failure.theta[LOG_ALPHA] += np.log(max(1 - theta[Q], 1e-300))
        pm.theta[LOG_ALPHA] += np.log(max(theta[Q], 1e-300))
    state, second = new_states(layout, 2)
    room = np.empty(triggers), np.zeros(1, lives.LIFE), np.zeros(1, logs.CURSOR)
    separate = bool(layout.model.separate_effects)
    return logs.Runner(failure, pm, int(layout.timing), separate, state, second, *room)


def run_fleet(
    layout: Layout,
    theta: Floats,
    fleet: Fleet,
    key: int,
    systems: Ints | None = None,
    starts: Floats | None = None,
    log_multipliers: Floats | None = None,
) -> Records:
    """Return the events of a run for each of `systems`, by default each system once.

    Unless they are given, each run starts new and draws its own multiplier.
    """
    systems = np.arange(len(fleet.limits)) if systems is None else systems
    starts = new_states(layout, 0) if starts is None else starts
    if log_multipliers is None:
        log_multipliers = np.zeros(len(systems))
        if theta[FRAILTY]:
            log_multipliers = log_gamma_draws(
                log_multipliers + theta[FRAILTY], np.random.default_rng(key)
            )
    runner = _runner(layout, theta, len(fleet.triggers))
    arguments = runner, fleet, systems, starts, log_multipliers, key
    parts: list[Records] = []

    def fill(first_run: int, room: int) -> int:
        events = np.empty(room, logs.EVENT)
        used, next_run, ending = logs.simulate_fleet(*arguments, first_run, events)
        parts.append(events[:used])
        if ending not in (Ending.COMPLETE, Ending.FULL):
            raise ModelError(_ENDINGS[ending], f"simulation_{ending.name.lower()}")
        return next_run

    room = min(64 * len(systems), 500_000)
    if (run := fill(0, room)) == len(systems):
        return parts[0]
    with task("Simulating") as report:
        while run < len(systems):
            report(run / len(systems))
            if sum(map(len, parts)) > _MOST_ROWS:
                raise ModelError(_ENDINGS[Ending.FULL], "simulation_full")
            room = min(4 * room, logs.MOST_EVENTS + 2)
            run = fill(run, room)
    return np.concatenate(parts)
