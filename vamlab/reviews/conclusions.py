"""What a review finds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vamlab.compiled import Ints
from vamlab.data.events import SECONDS_PER_UNIT, Events, time_unit
from vamlab.diagnostics.growth import Growth, crow_amsaa
from vamlab.errors import (
    Message,
    listing,
    require_probability,
)
from vamlab.estimation.resampling import percentiles
from vamlab.results import Display, Result
from vamlab.reviews import ledger, wording
from vamlab.reviews.groups import GroupReview


@dataclass(frozen=True, eq=False, repr=False)
class Conclusions(Result):
    """Advice for each class and figures for each system.

    docs/review.md lists the columns of `groups` and `systems`. Savings are for a `year`, which is
    the horizon if the log's time is not the calendar's. `assumptions` are the review's own notes.
    """

    events: Events
    by: str | None
    horizon: float
    life: float
    year: float
    groups: pd.DataFrame
    systems: pd.DataFrame
    details: Mapping[str, GroupReview]
    assumptions: tuple[Message, ...]

    @property
    def notes(self) -> tuple[Message, ...]:
        """What each class's advice should be read with, then the assumptions."""
        own = [
            note.prefixed(f"{name}: " * bool(self.by))
            for name, it in self.details.items()
            for note in it.notes
        ]
        return (*own, *self.assumptions)

    @property
    def advice(self) -> list[str]:
        """What to do, for each class."""
        return [f"{name}: " * bool(self.by) + it for name, it in self.groups.advice.items()]

    @property
    def remarks(self) -> list[str]:
        """The notes without their remedies in Python, then how the log was read."""
        read = self.events.report.lines()[1:] if self.events.report else []
        return [getattr(it, "fact", it) for it in (*self.notes, *read)]

    @property
    def unit(self) -> str:
        """The log's unit of time, in words."""
        return time_unit(self.events)

    @property
    def per(self) -> str:
        """The span that savings are for, in words."""
        return span_of_savings(self.events, self.horizon)

    @property
    def _totals(self) -> Ints:
        return np.sum([it.totals for it in self.details.values()], axis=0)

    @property
    def fleet(self) -> pd.Series:
        """All failures over the horizon, under today's practice: expected, lower, upper."""
        figures = {"expected": self.systems.expected.sum(), **percentiles(self._totals, 0.95)}
        return pd.Series(figures, name="fleet", dtype=float)

    @property
    def modes(self) -> pd.DataFrame:
        """A row per failure mode, commonest first, with its failures, cost and share."""
        return ledger.modes(self.events)

    @property
    def bad_actors(self) -> pd.DataFrame:
        """The systems that clearly fail more than their class, worst first."""
        found = self.systems[self.systems.multiplier_lower > 1]
        return found.sort_values("multiplier", ascending=False, kind="stable")

    def growth(self, level: float = 0.9) -> Growth:
        """Return the fleet's Crow-AMSAA curve, with its present MTBF and Crow's bounds."""
        return crow_amsaa(self.events, level)

    def spares(self, probability: float = 0.95) -> pd.Series:
        """Return, by class, the spares that cover the horizon's failures with this probability."""
        require_probability("probability", probability)
        counts = [
            np.quantile(it.totals, probability, method="inverted_cdf")
            for it in self.details.values()
        ]
        return pd.Series(counts, self.groups.index, dtype=int, name="spares")

    def _headline(self) -> str:
        sure, total, sentences = self.groups.chance_better, self.fleet, []
        for verb, chosen in (("Change", sure >= wording.SURE), ("Reconsider", sure < wording.SURE)):
            where = f" for {listing(sure.index[chosen], 5)}" * bool(self.by)
            sentences += [f"{verb} the PM{where}."] * int(chosen.any())
        advice = " ".join(sentences) or "Keep today's practice."
        actors = f" Bad actors: {listing(self.bad_actors.index, 5)}." * bool(len(self.bad_actors))
        return (
            f"{advice}{actors} As things are, expect about {wording.rough(total.expected)} "
            f"failures ({total.lower:,.0f} to {total.upper:,.0f}) in the next "
            f"{wording.span(self.horizon, self.unit)}."
        )

    def table(self) -> pd.DataFrame:
        """Return `groups`."""
        return self.groups

    def _display(self) -> Display:
        return Display(" ".join([self.headline, *self.advice]), None, self.notes)


def year_of(events: Events) -> float | None:
    """A year in the log's unit, unless that is unknown or may be running hours."""
    seconds = SECONDS_PER_UNIT.get(events.unit or "", 0)
    is_calendar = seconds and (events.origins is not None or seconds >= SECONDS_PER_UNIT["days"])
    return SECONDS_PER_UNIT["years"] / seconds if is_calendar else None


def span_of_savings(events: Events, horizon: float) -> str:
    """A year, or else the horizon, in words."""
    return "a year" if year_of(events) else f"every {wording.span(horizon, time_unit(events))}"
