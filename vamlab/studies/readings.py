"""What is lost when a covariate is read only now and then (the thesis, section 3.4)."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Floats
from vamlab.data.covariates import Covariates
from vamlab.data.events import Events
from vamlab.engine.present import Question, present_states
from vamlab.engine.streams import Seed
from vamlab.errors import ModelError, require_number, require_positive
from vamlab.estimation import runner
from vamlab.estimation.fitting import Fit, fit
from vamlab.laws import RandomWalk
from vamlab.model.layout import Params, layout_of
from vamlab.model.model import Model
from vamlab.results import Result
from vamlab.simulation import Scenario
from vamlab.studies.description import Study
from vamlab.studies.quality import truth_and_errors

INDICATORS = ("nmse", "mean_gap", "ks_mean", "ks_median", "ks_max")
PERIODS = (0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.75, 0.8, 1, 1.2, 1.5, 1.6, 2, 2.4, 3)
# The thesis compares samples of 1,000 draws and scales their distance by this; we compare the laws.
_KS_SCALE = math.sqrt(1000)
_LEVELS = (np.arange(100) + 0.5) / 100


class _NextFailure:
    """Each system's law of the next failure, its covariates keeping their last known values."""

    def __init__(self, found: Fit) -> None:
        self._present = present_states(found.engine(), found.theta)
        amounts = np.tile(-np.log1p(-_LEVELS), (len(found.events.systems), 1))
        self.quantiles = self._present.ask(Question.TIME_TO_EXPOSURE, amounts)
        if not np.isfinite(self.quantiles).all():
            raise ModelError(
                "Under the estimates a system may never fail again.", "never_fails_again"
            )

    def distance_from(self, other: _NextFailure) -> Floats:
        exposures = self._present.ask(Question.EXPOSURE_OVER, other.quantiles)
        return np.abs(-np.expm1(-exposures) - _LEVELS).max(axis=1)


def _read_every(events: Events, period: float) -> Events:
    counts = (events.ends // period).astype(np.int64) + 1
    if counts.sum() > 5e6:
        raise ModelError(
            f"Reading every {period:g} makes millions of readings. Use longer periods.",
            "too_many_readings",
            period=period,
        )
    system = np.repeat(np.arange(len(counts)), counts)
    time = (np.arange(len(system)) - np.repeat(counts.cumsum() - counts, counts)) * period
    table = events.covariate_table
    values = table.at(table.names, system, time)
    changed = (time == 0) | (values != np.roll(values, 1, axis=0)).any(axis=1)
    read = Covariates(table.names, system[changed], time[changed], values[changed])
    return replace(events, covariate_table=read)


@dataclass(frozen=True)
class _Reread:
    scenario: Scenario
    periods: tuple[float, ...]

    def __call__(self, seed: np.random.SeedSequence) -> Floats:
        model, events = self.scenario.layout.model, self.scenario.draw(seed)[0]
        reference, rows = _NextFailure(fit(model, events)), []
        for period in self.periods:
            law = _NextFailure(found := fit(model, _read_every(events, period)))
            distances = _KS_SCALE * law.distance_from(reference)
            gap = np.abs((law.quantiles - reference.quantiles).mean(axis=1)).mean()
            readings = (events.ends // period).mean()
            indicators = gap, distances.mean(), np.median(distances), distances.max()
            rows.append([readings, *indicators, *found.layout.packed(found.theta)])
        return np.array(rows)


@dataclass(frozen=True, eq=False, repr=False)
class Readings(Result):
    """`indicators` has a row per period: readings per system, then the five indicators of error.

    `standard_errors` gives their Monte Carlo errors, and `mse` that of each parameter's estimate.
    """

    indicators: pd.DataFrame
    standard_errors: pd.DataFrame
    mse: pd.DataFrame
    failed: int
    notes: tuple[str, ...]
    _main = "indicators"

    def costs(self, error_cost: float, reading_cost: float = 1.0) -> pd.DataFrame:
        """Return reading_cost x readings + error_cost x indicator, by period and indicator."""
        errors = require_number("error_cost", error_cost, 0) * self.indicators[list(INDICATORS)]
        readings = require_number("reading_cost", reading_cost, 0) * self.indicators.readings
        return errors.add(readings, axis=0)

    def best_period(self, error_cost: float, reading_cost: float = 1.0) -> pd.Series:
        """Return the period of lowest cost, by each indicator."""
        return self.costs(error_cost, reading_cost).idxmin()

    def _headline(self) -> str:
        return "Errors by the period between readings of the covariates"


def covariate_readings(
    model: Model,
    params: Params,
    *,
    periods: Sequence[float] = PERIODS,
    systems: int = 50,
    failures: int = 20,
    covariates: Mapping[str, Any] | None = None,
    replicates: int = 1000,
    seed: Seed = None,
    executor: Executor | None = None,
    folder: runner.Folder = None,
) -> Readings:
    """Fit simulated data with the covariates known in full, then read only once per period.

    The indicators are the summed normalised MSE, and four distances between the two fits' laws of
    each system's next failure: the gap between their means, and the mean, median and maximum over
    systems of Kolmogorov-Smirnov's. Covariates default to a `RandomWalk`. See also `estimation`.
    """
    if layout_of(model).hidden or not model.covariates or not len(periods):
        raise ModelError(
            "This study needs periods, and a model with a covariate and without BP.",
            "nothing_to_read",
        )
    laws = {**dict.fromkeys(model.covariates, RandomWalk()), **(covariates or {})}
    scenario = Scenario(model, params, systems=systems, failures=failures, covariates=laws)
    job = _Reread(scenario, tuple(require_positive("periods", period) for period in periods))
    study = Study("Readings study", seed, executor, folder)
    (drawn,) = study.run([job], replicates, covariate_readings=job)

    by_period = np.split(drawn.values, len(job.periods), axis=1)
    tables, squares = {}, {}
    for period, rows in zip(job.periods, by_period):
        true, errors = truth_and_errors(scenario, rows[:, 5:])
        counted = [it for it in true.index if true[it] and (it != "alpha" or "eta" not in true)]
        tables[period] = pd.DataFrame(rows[:, :5], columns=["readings", *INDICATORS[1:]])
        tables[period].insert(1, "nmse", (errors[counted] ** 2 / true[counted] ** 2).sum(axis=1))
        squares[period] = (errors**2).mean()
    grouped = pd.concat(tables, names=["period"]).groupby("period")
    mse = pd.DataFrame(squares).T.rename_axis("period")
    return Readings(grouped.mean(), grouped.sem(ddof=0), mse, drawn.failed, tuple(drawn.notes()))
