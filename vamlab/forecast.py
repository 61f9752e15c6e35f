"""Forecasts from each system's present state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Floats, Ints
from vamlab.data.events import Events
from vamlab.engine import streams
from vamlab.engine.engine import Engine
from vamlab.engine.fleets import compile_policy, limits_of, run_fleet
from vamlab.engine.logs import Fleet
from vamlab.engine.present import present_states
from vamlab.errors import (
    Message,
    ModelError,
    require_count,
    require_positive,
    require_probability,
)
from vamlab.estimation.fitting import Fit, require_fit
from vamlab.estimation.resampling import Bootstrap, percentiles, plausible_thetas
from vamlab.estimation.subjects import or_posterior
from vamlab.model.codes import REPAIR, Trigger
from vamlab.policies import AtDates, Policy, as_policy
from vamlab.progress import task
from vamlab.results import Display, Result, advice_display

_STEPS = 100
_PARAMETER_DRAWS = 100
_RUNS_AT_ONCE = 20_000
_MOST_PLANNED = 5_000_000
_AS_EXACT = Message(
    "This takes the estimates as exact, so the interval is too narrow, most of all on a short log.",
    "estimates_as_exact",
    "Give uncertainty=True to allow for their error.",
    ["uncertainty"],
)


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Result):
    """Failures to come within `horizon`, counted from the end of each system's record.

    `systems` has a row per system: expected failures and its standard_error, the prediction
    interval lower to upper, the probability of at least one, and the median. `fleet` is the same
    for their total, and `curve` the total over time. `next_failure` is the probability, over time
    and for each system, that its next failure has occurred. `notes` say what the forecast
    assumes, and `fit_notes` are those of the fit that it rests on.
    """

    horizon: float
    level: float
    systems: pd.DataFrame
    fleet: pd.Series
    curve: pd.DataFrame
    next_failure: pd.DataFrame
    notes: tuple[str, ...]
    fit_notes: tuple[str, ...]
    totals: Ints  # the fleet's failures in each future
    _main = "systems"

    def _headline(self) -> str:
        total = self.fleet
        return (
            f"Expect {total.expected:,.{1 if total.expected >= 1 else 2}f} failures "
            f"within {self.horizon:,.6g} "
            f"({self.level:.0%} prediction interval {total.lower:,.0f} to {total.upper:,.0f})."
        )

    def _display(self) -> Display:
        return advice_display([self.headline, *self.notes], self.fit_notes)

    def _repr_html_(self) -> str:
        return self._display()._replace(table=self.systems).html()


def last_maintenance(engine: Engine, action: int) -> Floats:
    """When each system last had this action; 0 if it never did."""
    line = engine.timeline
    done = line.horizon > 0 if engine.layout.model.inspections else line.action == action
    return np.maximum.reduceat(np.where(done, line.time, 0), line.offsets[:-1])


def _from_calendar(pm: Any, events: Events) -> tuple[Policy, Floats]:
    """Dates of the calendar as times after the last record ends, and how long before that each
    system's does."""
    pm = as_policy(pm)
    if not (isinstance(pm, list) and all(isinstance(it, str | date | np.datetime64) for it in pm)):
        return pm, np.zeros(len(events.systems))
    if events.origins is None:
        fact = "The log has no dates, so PM cannot be put on the calendar."
        raise ModelError(fact, "log_undated", "Give pm= times from the end of the record.", ["pm"])
    ends = pd.DatetimeIndex(events.dates_of(np.arange(len(events.systems)), events.ends))
    dates = pd.to_datetime(pm, format="ISO8601", errors="coerce", utc=True).tz_localize(None)
    if not (dates >= ends.max()).all():
        fact = f"Each date of PM must be written like {ends.max():%Y-%m-%d}, and not be before it."
        raise ModelError(fact, "bad_pm_date", "That is when the record ends.")
    unit = pd.Timedelta(seconds=events.unit_seconds)
    return AtDates(list((dates - ends.max()) / unit)), np.array((ends.max() - ends) / unit)


def _future_fleet(
    engine: Engine, events: Events, horizon: float, pm: Policy, lags: Floats
) -> Fleet:
    """Times count from each system's present. Periodic PM carries on from its last one."""
    triggers, dates, actions = compile_policy(engine.layout, pm, first_by_default=np.nan)
    size, periodic = len(events.systems), triggers["trigger"] == Trigger.PERIOD
    times, kinds = [dates + lags[:, None]], [actions]
    for period, first, _, action in triggers[periodic].tolist():
        if (count := int(horizon / period) + 2) * size > _MOST_PLANNED:
            raise ModelError(
                "That is millions of PMs. Lengthen the period, or shorten the horizon.",
                "too_many_pms",
            )
        due = (last_maintenance(engine, action) + period - events.ends).clip(0)
        times.append(
            (due if np.isnan(first) else np.full(size, first))[:, None] + period * np.arange(count)
        )
        kinds.append(np.full(count, int(action)))
    planned = np.hstack(times)
    order = planned.argsort(axis=1, kind="stable")
    return Fleet(
        limits_of(size, 0.0, horizon),
        np.arange(size + 1) * planned.shape[1],
        np.take_along_axis(planned, order, axis=1).flatten(),
        np.concatenate(kinds)[order].flatten(),
        np.arange(size + 1),
        np.zeros(size),
        np.zeros(size),
        triggers[~periodic],
    )


def _simulate_futures(
    engine: Engine,
    fleet: Fleet,
    theta: Floats,
    futures: int,
    seed: np.random.SeedSequence,
    rough: bool,
) -> tuple[Ints, Ints, Ints]:
    """Count failures by (future, system) and (future, step), and first ones by (system, step)."""
    present, size = present_states(engine, theta, rough), len(fleet.limits)
    fleet, horizon = fleet._replace(step_linear=present.linear), fleet.limits["until"][0]
    random = np.random.default_rng(seed)
    counts = np.zeros(futures * size, np.int32)
    totals, firsts = np.zeros((futures, _STEPS), np.int32), np.zeros((size, _STEPS), np.int32)
    with task("Forecasting") as report:
        for first in range(0, len(counts), _RUNS_AT_ONCE):
            report(first / len(counts))
            systems = np.arange(first, min(first + _RUNS_AT_ONCE, len(counts))) % size
            key = streams.key_of(streams.child(seed, first))
            risks = range(1 + engine.layout.model.separate_effects)
            states, log_z = zip(*(present.draw(systems + risk * size, random) for risk in risks))
            record = run_fleet(
                engine.layout, theta, fleet, key, systems, np.hstack(states), log_z[0]
            )
            record = record[record["action"] == REPAIR]
            run = record["run"]
            step = np.minimum(record["time"] * (_STEPS / horizon), _STEPS - 1).astype(np.int64)
            counts[first : first + len(systems)] = np.bincount(run, minlength=len(systems))
            np.add.at(totals, ((first + run) // size, step), np.int32(1))
            opening = np.diff(run, prepend=-1) != 0
            np.add.at(firsts, (systems[run[opening]], step[opening]), np.int32(1))
    return counts.reshape(futures, size), totals, firsts


def _summary(parts: list[Ints], level: float) -> dict[str, Floats]:
    """Each part holds the futures of one set of parameters, which are not independent of it."""
    counts = np.vstack(parts)
    units = np.array([it.mean(axis=0) for it in parts]) if parts[1:] else counts
    return {
        "expected": counts.mean(axis=0),
        "standard_error": units.std(axis=0, ddof=1) / np.sqrt(len(units)),
        **percentiles(counts, level),
        "probability": (counts > 0).mean(axis=0),
        "median": np.quantile(counts, 0.5, axis=0, method="inverted_cdf"),
    }


@or_posterior
def forecast(
    fit: Fit,
    horizon: float,
    *,
    pm: Policy = None,
    system: object = None,
    uncertainty: bool | Bootstrap = False,
    level: float = 0.95,
    replicates: int | None = None,
    seed: streams.Seed = None,
) -> Forecast:
    """Simulate each system's future from the end of its record, hidden BP state included.

    `pm` is the schedule to come: a period, a plan, policies, or a list of times or of dates, with
    no PM by default. A period carries on from each system's last PM; `first` and times count from
    the present. `system` is a name or a list. Covariates keep their latest values.
    `uncertainty=True`, or a `Bootstrap`, also varies the parameters. By default there are 20,000
    `replicates`, fewer for fleets of over a hundred.
    """
    root = streams.sequence(seed)
    require_positive("horizon", horizon)
    thetas = plausible_thetas(
        require_fit(fit), uncertainty, _PARAMETER_DRAWS, streams.child(root, 0)
    )
    notes = [_AS_EXACT] if fit.free and not uncertainty else []
    options: dict[str, Any] = {"pm": pm, "system": system, "level": level, "replicates": replicates}
    return forecast_over([(fit, thetas)], horizon, root, notes, fit.notes, **options)


def forecast_over(
    groups: Sequence[tuple[Fit, Floats]],
    horizon: float,
    root: np.random.SeedSequence,
    notes: list[Message],
    fit_notes: Sequence[str],
    *,
    pm: Policy = None,
    system: object = None,
    level: float = 0.95,
    replicates: int | None = None,
) -> Forecast:
    """`forecast`, over equally likely thetas, which are grouped by a fit of their model."""
    horizon, fit = require_positive("horizon", horizon), groups[0][0]
    require_probability("level", level)
    events, draws = fit.events if system is None else fit.events.select(system), []
    pm, lags = _from_calendar(pm, events)
    for own, thetas in groups:
        engine = replace(own, events=events).engine()
        fleet = _future_fleet(engine, events, horizon, pm, lags)
        draws += [(engine, fleet, theta.copy()) for theta in thetas]
    if replicates is None:
        replicates = int(np.clip(2e6 / len(events.systems), 200, 20_000))
    futures = -(-require_count("replicates", replicates, 2) // len(draws))

    counts, totals, problems = [], [], []
    firsts = np.zeros((len(events.systems), _STEPS), np.int64)
    with task("Forecasting") as report:
        for index, draw in enumerate(draws):
            report(index / len(draws))
            try:
                part = _simulate_futures(
                    *draw, futures, streams.child(root, 1, index), len(draws) > 1
                )
            except ModelError as error:
                problems.append(error)
                continue
            counts.append(part[0])
            totals.append(part[1])
            firsts += part[2]
    if not counts:
        raise problems[0]

    if pm is None and events.n_pms and not fit.model.pm_risk:
        notes.append(Message("No further PM is assumed.", "no_further_pm"))
    if (compile_policy(engine.layout, pm)[1] > horizon).any():
        fact = (
            "PM dates count from the end of the record, and those beyond the horizon did nothing."
        )
        notes.append(Message(fact, "dates_beyond_horizon"))
    if problems:
        fact = f"{len(problems)} of {len(draws)} parameter draws were left out. "
        notes.append(problems[0].message.prefixed(fact))
    names = pd.Index(events.systems, name="system")
    times = pd.Index(np.linspace(0, horizon, _STEPS + 1), name="time")
    running = [np.pad(it, ((0, 0), (1, 0))).cumsum(axis=1) for it in totals]
    curve = pd.DataFrame(_summary(running, level), times)
    total = curve.iloc[-1].rename("fleet")
    if draws[1:] and total.standard_error > 0.05 * total.expected:
        fact = (
            f"The parameters are so uncertain that the mean is only known to within about "
            f"{2 * total.standard_error:,.2g}; the median, {total['median']:,.0f}, is steadier."
        )
        notes.append(Message(fact, "mean_unsteady"))
    failed_by = np.pad(firsts, ((0, 0), (1, 0))).cumsum(axis=1).T / (futures * len(counts))
    return Forecast(
        horizon,
        level,
        pd.DataFrame(_summary(counts, level), names),
        total,
        curve,
        pd.DataFrame(failed_by, times, names),
        tuple(notes),
        tuple(fit_notes),
        np.concatenate([it[:, -1] for it in running]),
    )
