"""The parametric bootstrap."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Floats
from vamlab.data.events import Events
from vamlab.engine.paths import renewal_probabilities
from vamlab.engine.streams import Seed, key_of
from vamlab.errors import Message, ModelError, require_probability
from vamlab.estimation import runner
from vamlab.estimation.curves import Tracer, efficiencies
from vamlab.estimation.fitting import Fit, refit, require_fit
from vamlab.estimation.per_system import for_each_system
from vamlab.estimation.replicas import Replicas
from vamlab.progress import task
from vamlab.results import Result


class Resampler:
    """Draws data sets like a fit's own, from the fitted model. Called, it refits one."""

    def __init__(self, fit: Fit) -> None:
        self.fit = require_fit(fit)
        self.replicas = Replicas(fit.layout, fit.theta, fit.events)

    def draw(self, seed: np.random.SeedSequence) -> Events:
        return self.replicas.draw(key_of(seed))

    def __call__(self, seed: np.random.SeedSequence) -> Floats:
        return refit(self.fit, self.draw(seed)).theta


def percentiles(draws: Any, level: float) -> dict[str, Any]:
    """The central `level` of the draws down the rows."""
    tail = (1 - require_probability("level", level)) / 2
    lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0, method="inverted_cdf")
    return {"lower": lower, "upper": upper}


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Result):
    """Estimates refitted on data simulated from a fit. Get one from `bootstrap`."""

    fit: Fit
    _replicates: runner.Replicates

    @property
    def thetas(self) -> Floats:
        """The same as `estimates`, in the engine's terms."""
        return self._replicates.values

    @property
    def estimates(self) -> pd.DataFrame:
        """A row of parameters for each replicate that succeeded."""
        values = self.fit.layout.values(self.thetas)
        return pd.DataFrame(values, index=self._replicates.numbers, columns=self.fit.params.index)

    @property
    def failed(self) -> int:
        """How many replicates could not be simulated or fitted."""
        return self._replicates.failed

    @property
    def notes(self) -> list[Message]:
        """Why replicates failed."""
        return self._replicates.notes()

    def _band(self, measure: Callable[[Floats], Floats], level: float) -> dict[str, Any]:
        """Percentiles of a measure of the real history, over the estimates that allow it."""
        draws = []
        with task("Computing bands") as report:
            for index, theta in enumerate(self.thetas):
                with suppress(ModelError):
                    draws.append(measure(theta.copy()))
                report(index / len(self.thetas))
        return percentiles(draws or [measure(self.fit.theta)], level)

    def efficiencies(self, *, system: object = None, level: float = 0.95) -> pd.DataFrame:
        """Return `efficiencies` with the columns lower and upper."""
        fit = self.fit.narrowed(system)
        engine = fit.engine()
        rows = engine.timeline.position
        rows = rows[engine.hidden[rows]]
        band = self._band(lambda theta: renewal_probabilities(engine, theta)[rows], level)
        return efficiencies(fit).assign(**band)

    def _curve(self, field: str, times: Any, system: object, level: float) -> pd.DataFrame:
        tracer = Tracer(self.fit, system, np.ravel(times))

        def measure(theta: Floats) -> Floats:
            return getattr(tracer.trace(theta), field)

        columns = {"estimate": measure(self.fit.theta), **self._band(measure, level)}
        return pd.DataFrame(columns, index=pd.Index(tracer.times, name="time"))

    @for_each_system
    def intensity(self, times: Any, *, system: object = None, level: float = 0.95) -> pd.DataFrame:
        """Return the intensity at `times` with a pointwise band: estimate, lower, upper."""
        return self._curve("intensity", times, system, level)

    @for_each_system
    def expected_failures(
        self, times: Any, *, system: object = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Return the expected failures by `times` with a pointwise band."""
        return self._curve("exposure", times, system, level)

    def _headline(self) -> str:
        return f"Bootstrap: {len(self.thetas):,} replicates, {self.failed:,} failed"

    def table(self) -> pd.DataFrame:
        """Return a row per parameter: its estimate, and its mean and std over the replicates."""
        return self.fit.params.to_frame().join(self.estimates.agg(["mean", "std"]).T)


def bootstrap(
    fit: Fit, *, replicates: int = 999, seed: Seed = None, executor: Executor | None = None
) -> Bootstrap:
    """Refit on data simulated from `fit`, with each system's PM dates, covariates and censoring."""
    job = Resampler(fit)
    return Bootstrap(
        fit, runner.run([job], replicates, label="Bootstrap", seed=seed, executor=executor)[0]
    )


def plausible_thetas(fit: Fit, uncertainty: bool | Bootstrap, count: int, seed: Seed) -> Floats:
    """The fit's own theta, or up to `count` bootstrap estimates."""
    if not uncertainty:
        return fit.theta[None]
    if not isinstance(uncertainty, Bootstrap):
        uncertainty = bootstrap(fit, replicates=count, seed=seed)
    if uncertainty.fit.model != fit.model:
        raise ModelError(
            "uncertainty= is the bootstrap of another model. Pass this fit's own.",
            "bootstrap_of_another_model",
        )
    return uncertainty.thetas[:count]
