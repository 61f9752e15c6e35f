"""The review of a whole plant."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor, wait
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from vamlab.bayes.plans import stated_life
from vamlab.compiled import Floats
from vamlab.data.events import CM, PM, Events, require_events, time_unit
from vamlab.engine import streams
from vamlab.errors import (
    DataError,
    Message,
    ModelError,
    counted,
    listing,
    require_positive,
)
from vamlab.files import write_atomically
from vamlab.progress import task
from vamlab.reviews import ledger, wording
from vamlab.reviews.conclusions import Conclusions, span_of_savings, year_of
from vamlab.reviews.groups import GroupJob, GroupReview

ALL = "all"
Price = float | Mapping[Any, float] | None
_USUAL_COST_RATIO = 3.0
_MOST_CLASSES = 200


class Review(Conclusions):
    """A plant's conclusions, which can be written to files. Get one from `review`."""

    def to_html(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        title: str = "Maintenance review",
        spares: float = 0.95,
    ) -> str:
        """Return a self-contained report that prints well, and write it to any `path`.

        `spares` is the probability with which the spares are to cover the horizon.
        """
        from vamlab.reviews.report import report  # plots take a second to import

        page = report(self, title, spares)
        if path is not None:
            write_atomically(path, page.encode(errors="replace"))
        return page

    def to_excel(self, file: str | os.PathLike[str] | BinaryIO, *, spares: float = 0.95) -> None:
        """Write the tables as an .xlsx workbook."""
        from vamlab.reviews.workbook import workbook

        if isinstance(file, str | os.PathLike):
            write_atomically(file, workbook(self, spares))
        else:
            file.write(workbook(self, spares))


def _given(price: Price, name: str, what: str) -> float | None:
    if isinstance(price, Mapping):
        price = {str(key): it for key, it in price.items()}.get(name)
    return None if price is None else require_positive(f"The cost of a {what}", price)


def _price(price: Price, type_: int, name: str, own: Events, whole: Events) -> float | None:
    """The cost given, or the class's own mean, or the plant's."""
    given = _given(price, name, "PM" if type_ == PM else "failure")
    return given or ledger.mean_cost(own, type_) or ledger.mean_cost(whole, type_)


def _run(jobs: Sequence[GroupJob], executor: Executor | None) -> list[GroupReview]:
    with task("Reviewing") as report:
        if executor is None:
            found: list[GroupReview] = []
            for job in jobs:
                report(len(found) / len(jobs))
                found.append(job())
            return found
        if not hasattr(executor, "submit"):
            raise ModelError("executor= must be a concurrent.futures executor.", "not_an_executor")
        # A Dask client's own futures are not concurrent.futures ones.
        pool = executor.get_executor() if hasattr(executor, "get_executor") else executor
        futures = [pool.submit(job) for job in jobs]
        try:
            while waiting := wait(futures, 0.1).not_done:
                report(1 - len(waiting) / len(jobs))
        finally:
            for future in futures:
                future.cancel()
        return [it.result() for it in futures]


def _next_pms(events: Events, periods: Floats, today: pd.Timestamp) -> dict[str, Any]:
    """A PM is due a period after the last one, and never before the record's end or today."""
    last, pms = events.starts.copy(), events.rows.take(events.rows.type == PM)
    last[pms.system] = pms.time
    now = events.ends
    if events.origins is not None:
        now = np.maximum(now, (today.timestamp() - events.origins) / events.unit_seconds)
    due, planned = np.maximum(last + periods, now), np.isfinite(periods)
    columns = {"overdue": last + periods < events.ends, "next_pm": due}
    if events.origins is not None:
        dates = pd.Series(events.dates_of(np.arange(len(due)), np.where(planned, due, now)))
        columns["next_pm"] = dates.dt.ceil("D").where(planned).to_numpy()
    return columns


def _assumptions(
    events: Events, guessed: list[str], life: float, is_stated: bool, today: pd.Timestamp
) -> tuple[Message, ...]:
    unit, notes = time_unit(events), []
    if guessed:
        fact = (
            f"The log does not give both costs, so a failure is taken to cost "
            f"{_USUAL_COST_RATIO:g} times as much as a PM. The advice depends on that."
        )
        remedy = "Give pm_cost= and cm_cost=."
        notes.append(
            Message(fact, "costs_assumed", remedy, ["pm_cost", "cm_cost"], classes=guessed)
        )
    fact = f"Costs are averaged over a service life of {wording.rough(life)} {unit}."
    notes.append(
        Message(
            fact, "life", "Give life= to change it." * is_stated, ["life"] * is_stated, life=life
        )
    )
    if events.origins is not None:
        ended = pd.Timestamp(events.dates_of(np.arange(len(events.systems)), events.ends).max())
        if today - ended > pd.Timedelta(days=31):
            fact = (
                f"The log ends on {ended:%Y-%m-%d}. Forecasts run from then, and PMs done since "
                "are not known, so a PM that would have fallen due is shown as due today."
            )
            notes.append(Message(fact, "log_is_old"))
    return tuple(notes)


def review(
    events: Events,
    *,
    by: str | None = None,
    pm_cost: Price = None,
    cm_cost: Price = None,
    horizon: float | None = None,
    life: float | None = None,
    today: Any = None,
    seed: streams.Seed = 0,
    executor: Executor | None = None,
) -> Review:
    """Review a plant: for each class, whether to change the PM; for each system, how it stands.

    `by` names the column of classes; without it all systems are one class. A cost is a number or a
    mapping by class, and defaults to the log's own mean. `horizon` defaults to a year, and `life`,
    over which costs are averaged, to twice the longest record. No PM is dated before `today`.
    Classes can run on any concurrent.futures `executor`, with the same results.
    """
    if not require_events(events).n_failures:
        raise DataError(
            "There is no failure to review. Check that failures have the type CM.", "no_failures"
        )
    labels = np.full(len(events.systems), ALL, object) if by is None else events.classes(by)
    if len(names := sorted(set(labels))) > _MOST_CLASSES:
        raise DataError(
            f"{by!r} makes {counted(len(names), 'group')}. Choose a column with fewer values.",
            "too_many_classes",
        )
    for price in (pm_cost, cm_cost):
        if isinstance(price, Mapping) and (strangers := {*map(str, price)} - {*names}):
            raise ModelError(
                f"No class is called {listing(sorted(strangers))}. They are: {listing(names, 20)}.",
                "unknown_class",
            )
    year = year_of(events)
    if horizon is None:
        horizon = year or float(f"{(events.ends - events.starts).mean() / 5:.1g}")
    horizon, is_stated = require_positive("horizon", horizon), life is None
    life = require_positive("life", stated_life(events) if life is None else life)
    if pd.isna(today := pd.to_datetime("today" if today is None else today, errors="coerce")):
        raise ModelError("today= must be a date, such as '2025-03-01'.", "not_a_date")
    today = today.normalize()

    root, jobs, guessed = streams.sequence(seed), [], []
    for index, name in enumerate(names):
        own = events if by is None else events.select(where={by: name})
        pm, cm = _price(pm_cost, PM, name, own, events), _price(cm_cost, CM, name, own, events)
        guessed += [name] * (not (pm and cm))
        low = pm or (cm / _USUAL_COST_RATIO if cm else 1.0)
        high, own_seed = cm or low * _USUAL_COST_RATIO, streams.child(root, index)
        jobs.append(GroupJob(own, low, high, bool(pm), horizon, life, year or horizon, own_seed))
    details = dict(zip(names, _run(jobs, executor)))

    groups = pd.DataFrame([it.row for it in details.values()], pd.Index(names, name=by or "class"))
    unit, per = time_unit(events), span_of_savings(events, horizon)
    groups["advice"] = [
        wording.advice(
            it, unit, per, " times the cost of a PM" * (it.Index in guessed and it.pm_cost == 1)
        )
        for it in groups.itertuples()
    ]
    systems = pd.concat([it.systems for it in details.values()]).loc[list(events.systems)]
    systems.insert(0, "class", labels)
    systems = systems.assign(**_next_pms(events, groups.period[labels].to_numpy(), today))
    guessed = [it for it in guessed if groups.enough_data[it]]
    notes = _assumptions(events, guessed, life, is_stated, today)
    return Review(events, by, horizon, life, year or horizon, groups, systems, details, notes)
