"""Simulated maintenance logs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache, reduce
from typing import Any, Literal, overload

import numpy as np
import pandas as pd

from vamlab.compiled import Floats, Ints
from vamlab.data.covariates import Covariates
from vamlab.data.events import CM, END, INSPECTION, NO_KIND, PM, START, Events, Rows
from vamlab.data.reading.covariate_tables import read_covariates
from vamlab.engine import simulator, streams
from vamlab.engine.simulator import DONE, RENEWED, SYSTEM, TIME, Fleet
from vamlab.engine.streams import Seed
from vamlab.engine.timeline import FAILURE, actions_of
from vamlab.engine.variants import INDEPENDENT, PM_ACTION, PROPORTIONAL
from vamlab.errors import ModelError, listing, require_count, require_number, require_positive
from vamlab.laws import Constant, Law
from vamlab.model import effects
from vamlab.model.baselines import BETA, BETA_PM, LOG_ALPHA, LOG_ALPHA_PM, SHIFT, WEIBULL, Q
from vamlab.model.layout import Layout, Params, layout_of
from vamlab.model.model import Model
from vamlab.policies import Policy, compile_policy
from vamlab.progress import task

_MOST_ROWS = 30_000_000
_ENDINGS = {
    simulator.EXPLODED: (
        "The process explodes: failures come ever faster and pile up before the end is reached, "
        "as they do with a huge beta or a ratio below 1. Simulate a shorter time."
    ),
    simulator.PM_REPEATS: (
        "The PM policy falls due again as soon as it has acted, because a PM does not bring the "
        "system back under its level. Raise the level, or use a stronger PM effect."
    ),
    simulator.NEVER_FAILS: (
        "A system does not reach the end of the simulation: its failures die out, or its PMs or "
        "time steps run into millions. Simulate a shorter time, or check the parameters."
    ),
    simulator.NEGATIVE: (
        "With these parameters ARI makes the intensity negative, as it can when the equipment "
        "does not wear out. Use an ARA effect."
    ),
    simulator.FULL: (
        f"The simulation passes {_MOST_ROWS:,} events. Use less time, or fewer systems "
        "or replicates."
    ),
}


def _risks(layout: Layout, theta: Floats) -> simulator.Risks:
    theta, pm_theta, pm_family = theta.copy(), theta.copy(), layout.family
    if layout.variant == INDEPENDENT:
        pm_theta[[LOG_ALPHA, BETA, SHIFT]] = (theta[LOG_ALPHA_PM], theta[BETA_PM], 0)
        pm_family = WEIBULL
    elif layout.variant == PROPORTIONAL:
        theta[LOG_ALPHA] += np.log(max(1 - theta[Q], 1e-300))
        pm_theta[LOG_ALPHA] += np.log(max(theta[Q], 1e-300))
    separate = bool(layout.model.separate_effects)
    return simulator.Risks(
        layout.family, layout.rules, theta, layout.variant, separate, pm_family, pm_theta
    )


def run_fleet(
    layout: Layout,
    theta: Floats,
    fleet: Fleet,
    key: int,
    systems: Ints | None = None,
    states: Floats | None = None,
) -> Floats:
    """Return the record of a run for each of `systems`, by default each system once."""
    systems = np.arange(len(fleet.limits)) if systems is None else systems
    states = np.zeros((0, layout.state_size)) if states is None else states
    work = np.empty(2 * layout.state_size + len(fleet.triggers))
    arguments = _risks(layout, theta), fleet, systems, states, key
    parts: list[Floats] = []

    def fill(first_run: int, room: int) -> int:
        record = np.empty((room, 4))
        used, next_run, ending = simulator.simulate_fleet(*arguments, first_run, work, record)
        parts.append(record[:used])
        if ending not in (simulator.COMPLETE, simulator.FULL):
            raise ModelError(_ENDINGS[ending])
        return next_run

    room = min(64 * len(systems), 500_000)
    if (run := fill(0, room)) == len(systems):
        return parts[0]
    with task("Simulating") as report:
        while run < len(systems):
            report(run / len(systems))
            if sum(map(len, parts)) > _MOST_ROWS:
                raise ModelError(_ENDINGS[simulator.FULL])
            room = min(4 * room, simulator.MOST_EVENTS + 2)
            run = fill(run, room)
    return np.concatenate(parts)


def covariate_steps(
    layout: Layout, theta: Floats, table: Covariates, systems: int
) -> tuple[Ints, Floats, Floats]:
    """Return a fleet's step offsets, step times and linear predictors."""
    if not layout.model.covariates:
        return np.zeros(systems + 1, np.int64), np.zeros(0), np.zeros(0)
    linear = table.columns(layout.model.covariates) @ theta[layout.first_gamma :]
    return table.system.searchsorted(np.arange(systems + 1)), np.array(table.time), linear


def events_from(layout: Layout, fleet: Fleet, record: Floats, covariates: Covariates) -> Events:
    """Turn a record into Events, with the START and END rows that the limits call for."""
    system, action = record[:, SYSTEM].astype(np.int64), record[:, DONE].astype(np.int64)
    kinds = layout.actions[1:] if isinstance(layout.model.pm, Mapping) else ()
    kind = action - 1 if kinds else np.full(len(action), NO_KIND)
    rows = Rows(
        system, record[:, TIME].copy(), np.array([INSPECTION, CM, PM])[np.sign(action) + 1], kind
    )
    limits = fleet.limits
    failures = np.bincount(system[action == FAILURE], minlength=len(limits))
    late = np.flatnonzero(limits[:, simulator.RECORD_FROM])
    timed = np.flatnonzero(failures < limits[:, simulator.FAILURES_WANTED])
    if len(late) or len(timed):
        markers = Rows(
            np.append(late, timed),
            np.append(limits[late, simulator.RECORD_FROM], limits[timed, simulator.UNTIL]),
            np.repeat([START, END], [len(late), len(timed)]),
            np.full(len(late) + len(timed), NO_KIND),
        )
        rows = Rows(*map(np.append, rows, markers))
        rows = rows.take(np.lexsort((rows.type, rows.time, rows.system)))
    return Events(numbered(len(limits)), rows, kinds, covariates, description="Simulated.")


@lru_cache(maxsize=8)
def numbered(systems: int) -> tuple[str, ...]:
    """The names of simulated systems."""
    return tuple(str(number + 1) for number in range(systems))


def fleet_like(layout: Layout, theta: Floats, events: Events) -> Fleet:
    """Each system's own PM dates, covariates and censoring.

    A system whose record stops at a failure is simulated up to as many failures.
    """
    rows, size = events.rows, len(events.systems)
    by_count = rows.type[events.offsets[1:] - 1] == CM
    failures = np.bincount(rows.system[rows.type == CM], minlength=size)
    until, wanted = np.where(by_count, np.inf, events.ends), np.where(by_count, failures, np.inf)
    action = actions_of(layout, events)
    if layout.model.inspections:
        action[rows.type == INSPECTION] = PM_ACTION
    planned = (action > FAILURE) & (layout.model.pm_risk is None)
    return Fleet(
        np.column_stack([np.zeros(size), events.starts, until, wanted]),
        rows.system[planned].searchsorted(np.arange(size + 1)),
        rows.time[planned],
        action[planned],
        *covariate_steps(layout, theta, events.covariate_table, size),
        np.zeros((0, 4)),
        0.0,
        fails_unrecorded=False,  # as in the likelihood
    )


class Scenario:
    """Everything about a simulation but its seed, checked once and drawn from many times."""

    def __init__(
        self,
        model: Model,
        params: Params,
        *,
        systems: int = 1,
        failures: int | None = None,
        until: float | None = None,
        start: float = 0.0,
        pm: Policy = None,
        covariates: Any = None,
        time_step: float | None = None,
    ) -> None:
        self.systems = require_count("systems", systems)
        if failures is None and until is None:
            raise ModelError("Say when to stop: failures= per system, until= a time, or both.")
        wanted = np.inf if failures is None else require_count("failures", failures)
        self.until = np.inf if until is None else require_positive("until", until)
        start = require_number("start", start, 0, self.until)
        self.laws: dict[str, Law] = {}
        self.table = Covariates()
        if covariates is None or isinstance(covariates, Mapping):
            self.laws = _checked_laws(layout_of(model).model, covariates or {})
        else:
            self.table = read_covariates(covariates, numbered(systems))[0]
            model = replace(model, covariates=self.table.expand(model.covariates))
        self.layout = layout_of(model)
        self.theta = self.layout.vector(params)
        triggers, dates, actions = compile_policy(self.layout, pm)
        if time_step and model.pm_risk:
            raise ModelError("time_step= is for planned PM. Competing risks are simulated exactly.")
        self.design = {
            "failures": failures,
            "until": until,
            "start": start,
            "pm": pm,
            "time_step": time_step,
        }
        self.fleet = Fleet(
            np.tile([0.0, start, self.until, wanted], (systems, 1)),
            np.arange(systems + 1) * len(dates),
            np.tile(dates, systems),
            np.tile(actions, systems),
            np.zeros(systems + 1, np.int64),
            np.zeros(0),
            np.zeros(0),
            triggers,
            0.0 if time_step is None else require_positive("time_step", time_step),
        )

    def draw(self, seed: np.random.SeedSequence) -> tuple[Events, Floats]:
        """Return the events and the kernel's record of them."""
        steps, key = 64, streams.key_of(seed)
        while True:
            drawn = [
                law.table(name, streams.child(seed, index), self.systems, steps)
                for index, (name, law) in enumerate(self.laws.items())
            ]
            known_until = min((known for _, known in drawn), default=np.inf)
            steps *= 4
            table = reduce(Covariates.joined, (table for table, _ in drawn), self.table)
            offsets, times, linear = covariate_steps(self.layout, self.theta, table, self.systems)
            fleet = self.fleet._replace(step_offsets=offsets, step_times=times, step_linear=linear)
            if known_until < self.until:
                # Stop where the paths end, and start again with longer ones if a system gets there.
                fleet = fleet._replace(
                    limits=np.minimum(fleet.limits, [0, np.inf, known_until, np.inf])
                )
            events = events_from(
                self.layout, fleet, record := run_fleet(self.layout, self.theta, fleet, key), table
            )
            if known_until >= self.until or not (events.rows.type == END).any():
                return events, record

    def outcomes(self, events: Events, record: Floats) -> pd.DataFrame:
        """The BP maintenances of a draw, and whether each renewed the system."""
        record = record[record[:, DONE] != simulator.INSPECTED]
        hidden = self.layout.rules[record[:, DONE].astype(int), effects.HIDDEN] != 0
        maintenances = events.rows.take(np.isin(events.rows.type, (CM, PM)))
        return events.frame_of(maintenances.take(hidden)).assign(
            renewed=record[hidden, RENEWED] != 0
        )


def _checked_laws(model: Model, given: Mapping[str, Any]) -> dict[str, Law]:
    for name, law in given.items():
        if name not in model.covariates:
            known = listing(model.covariates) or "none"
            raise ModelError(f"The model has no covariate {name!r}. Its covariates are: {known}.")
        if not isinstance(law, Law):
            raise ModelError(f"The covariate {name!r} needs a law from vamlab.laws, not {law!r}.")
    return {name: given.get(name, Constant()) for name in model.covariates}


@overload
def simulate(
    model: Model, params: Params, *, outcomes: Literal[False] = ..., **options: Any
) -> Events: ...
@overload
def simulate(
    model: Model, params: Params, *, outcomes: Literal[True], **options: Any
) -> tuple[Events, pd.DataFrame]: ...
def simulate(  # type: ignore[misc]
    model: Model,
    params: Params,
    *,
    systems: int = 1,
    failures: int | None = None,
    until: float | None = None,
    start: float = 0.0,
    pm: Policy = None,
    covariates: Any = None,
    time_step: float | None = None,
    outcomes: bool = False,
    seed: Seed = None,
) -> Events | tuple[Events, pd.DataFrame]:
    """Simulate systems named 1, 2, ... until each has `failures` failures or reaches `until`.

    Failures before `start` happen but go unrecorded. `pm` is a period, a policy from
    `vamlab.policies` or a list of them. `covariates` maps names to laws from `vamlab.laws`
    (by default one uniform value in [0, 1] per system), or is a covariate table. Failure times are
    exact, unless `time_step` asks for a draw at each multiple of it. With `outcomes=True`, also
    return the table of BP maintenances with a column `renewed`.
    """
    scenario = Scenario(
        model,
        params,
        systems=systems,
        failures=failures,
        until=until,
        start=start,
        pm=pm,
        covariates=covariates,
        time_step=time_step,
    )
    events, record = scenario.draw(streams.sequence(seed))
    return (events, scenario.outcomes(events, record)) if outcomes else events
