"""Simulated maintenance logs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache, reduce
from typing import Any, Literal, Protocol, overload, runtime_checkable

import numpy as np
import pandas as pd

from vamlab.compiled import Floats, Ints, Records
from vamlab.data.covariates import Covariates
from vamlab.data.events import CM, END, INSPECTION, NO_KIND, PM, START, Events, Rows
from vamlab.data.reading.covariate_tables import read_covariates
from vamlab.engine import logs, streams
from vamlab.engine.fleets import compile_policy, limits_of, run_fleet
from vamlab.engine.logs import Fleet
from vamlab.engine.streams import Seed
from vamlab.errors import ModelError, listing, require_count, require_number, require_positive
from vamlab.laws import Constant, Law
from vamlab.model.codes import REPAIR
from vamlab.model.layout import Layout, Params, layout_of
from vamlab.model.model import Model
from vamlab.policies import Policy


def covariate_steps(
    layout: Layout, theta: Floats, table: Covariates, systems: int
) -> tuple[Ints, Floats, Floats]:
    """Return a fleet's step offsets, step times and linear predictors."""
    if not layout.model.covariates:
        return np.zeros(systems + 1, np.int64), np.zeros(0), np.zeros(0)
    linear = table.columns(layout.model.covariates) @ theta[layout.first_gamma :]
    return table.system.searchsorted(np.arange(systems + 1)), np.array(table.time), linear


def events_from(layout: Layout, fleet: Fleet, record: Records, covariates: Covariates) -> Events:
    """Turn a record into Events, with the START and END rows that the limits call for."""
    system, action = record["run"].copy(), record["action"].copy()
    kinds = layout.actions[1:] if isinstance(layout.model.pm, Mapping) else ()
    kind = (action - 1).clip(NO_KIND) if kinds else np.full(len(action), NO_KIND)
    rows = Rows(
        system, record["time"].copy(), np.array([INSPECTION, CM, PM])[np.sign(action) + 1], kind
    )
    limits = fleet.limits
    failures = np.bincount(system[action == REPAIR], minlength=len(limits))
    late = np.flatnonzero(limits["record_from"])
    timed = np.flatnonzero(failures < limits["failures"])
    if len(late) or len(timed):
        markers = Rows(
            np.append(late, timed),
            np.append(limits["record_from"][late], limits["until"][timed]),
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
            raise ModelError(
                "Say when to stop: failures= per system, until= a time, or both.", "no_end"
            )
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
            raise ModelError(
                "time_step= is for planned PM. Competing risks are simulated exactly.",
                "time_step_with_competing_risk",
            )
        self.design = {
            "failures": failures,
            "until": until,
            "start": start,
            "pm": pm,
            "time_step": time_step,
        }
        self.fleet = Fleet(
            limits_of(systems, start, self.until, wanted),
            np.arange(systems + 1) * len(dates),
            np.tile(dates, systems),
            np.tile(actions, systems),
            np.zeros(systems + 1, np.int64),
            np.zeros(0),
            np.zeros(0),
            triggers,
            0.0 if time_step is None else require_positive("time_step", time_step),
        )

    def draw(self, seed: np.random.SeedSequence) -> tuple[Events, Records]:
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
                fleet = fleet._replace(limits=fleet.limits.copy())
                fleet.limits["until"] = known_until
            events = events_from(
                self.layout, fleet, record := run_fleet(self.layout, self.theta, fleet, key), table
            )
            if known_until >= self.until or not (events.rows.type == END).any():
                return events, record

    def outcomes(self, events: Events, record: Records) -> pd.DataFrame:
        """The BP maintenances of a draw, and whether each renewed the system."""
        record = record[record["action"] != logs.INSPECTED]
        hidden = np.array([it.hidden for it in self.layout.effects])[record["action"]]
        maintenances = events.rows.take(np.isin(events.rows.type, (CM, PM)))
        return events.frame_of(maintenances.take(hidden)).assign(renewed=record["renewed"][hidden])


def _checked_laws(model: Model, given: Mapping[str, Any]) -> dict[str, Law]:
    for name, law in given.items():
        if name not in model.covariates:
            known = listing(model.covariates) or "none"
            raise ModelError(
                f"The model has no covariate {name!r}. Its covariates are: {known}.",
                "unknown_covariate",
                names=[name],
            )
        if not isinstance(law, Law):
            raise ModelError(
                f"The covariate {name!r} needs a law from vamlab.laws, not {law!r}.",
                "not_a_law",
                name=name,
            )
    return {name: given.get(name, Constant()) for name in model.covariates}


@runtime_checkable
class Fitted(Protocol):
    """What is needed of a `Fit`, which belongs to a later layer."""

    @property
    def model(self) -> Model: ...
    @property
    def params(self) -> pd.Series: ...
    def at(self, params: Params) -> Fitted: ...
    def replica(self, seed: np.random.SeedSequence) -> Events: ...


@overload
def simulate(
    model: Model | Fitted,
    params: Params | None = ...,
    *,
    outcomes: Literal[False] = ...,
    **options: Any,
) -> Events: ...
@overload
def simulate(
    model: Model | Fitted, params: Params | None = ..., *, outcomes: Literal[True], **options: Any
) -> tuple[Events, pd.DataFrame]: ...
def simulate(  # type: ignore[misc]
    model: Model | Fitted,
    params: Params | None = None,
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

    A fit can stand for the model and its parameters, of which `params` then changes some. With no
    other option than `seed`, the log has the fit's own systems, PM dates, covariates and record.
    """
    if isinstance(model, Fitted):
        fit = model if params is None else model.at(params)
        asked = any(it is not None for it in (failures, until, pm, covariates, time_step))
        if not (asked or start or outcomes or systems != 1):
            return fit.replica(streams.sequence(seed))
        model, params = fit.model, dict(fit.params)
    scenario = Scenario(
        model,
        {} if params is None else params,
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
