"""Goodness of fit, by parametric bootstrap."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from vamlab.compiled import Floats
from vamlab.data.events import CM, Events
from vamlab.diagnostics.uniformity import distribution_statistics, shuffle_statistics
from vamlab.engine.streams import Seed
from vamlab.errors import DataError, ModelError, require_choice
from vamlab.estimation import fitting, runner
from vamlab.estimation.curves import cumulative_exposure
from vamlab.estimation.fitting import Fit, refit, require_fit
from vamlab.estimation.resampling import Resampler
from vamlab.model.layout import layout_of
from vamlab.model.model import Model
from vamlab.results import Result

STATISTICS = ("LR", "KS", "CvM", "AD", "S1", "S2", "S3", "S4")
Rivals = Sequence[Model | str] | None


@dataclass(frozen=True, repr=False)
class GoodnessOfFit(Result):
    """A test's result. A small `pvalue` speaks against the model."""

    statistic: str
    value: float
    pvalue: float
    replicates: int
    failed: int
    rivals: tuple[Model, ...]
    notes: tuple[str, ...]
    simulated: Floats = field(compare=False)

    def _headline(self) -> str:
        return f"Goodness of fit by {self.statistic}: p-value {self.pvalue:.3g}"

    def table(self) -> pd.DataFrame:
        """Return one row: the statistic's value, pvalue, replicates and failed."""
        row = {it: getattr(self, it) for it in ("value", "pvalue", "replicates", "failed")}
        return pd.DataFrame(row, pd.Index([self.statistic], name="statistic"))


def _usual_rivals(model: Model, events: Events) -> list[Model]:
    repairs, pms = ["ARA1", "ARAinf", "QR"], ["ARA1", "ARAinf", "BP"] * bool(events.n_pms)
    if events.has_unrecorded_time:  # following repairs through it, in every replicate, is slow
        repairs = [] if pms and model.cm == "ABAO" else ["ABAO", "AGAN", "ARAinf"]
        pms = pms[bool(repairs) :]
    pm = "ARAinf" if layout_of(model).on_intensity and model.pm else model.pm
    cm = "ABAO" if model.cm.startswith("ARI") else model.cm
    rivals = []
    for effects in [*((it, pm) for it in repairs), *((cm, it) for it in pms)]:
        with suppress(ModelError):
            rivals.append(replace(model, cm=effects[0], pm=effects[1]).adapted_to(events))
    return rivals or [replace(model, baseline=name) for name in ("weibull", "loglinear")]


def choose_rivals(model: Model, events: Events, rivals: Rivals) -> tuple[Model, ...]:
    """Check the rivals; an effect's name stands for the model with that effect of repair."""
    if rivals is None:
        rivals = _usual_rivals(model, events)
    given = [rivals] if isinstance(rivals, Model | str) else rivals
    models = (replace(model, cm=it) if isinstance(it, str) else layout_of(it).model for it in given)
    chosen = dict.fromkeys(it.adapted_to(events) for it in models)
    if any(it.explains != model.explains for it in chosen):
        raise ModelError(
            f"This model's likelihood is of {model.explains}; so must its rivals' be.",
            "rivals_not_comparable",
        )
    if not (others := tuple(it for it in chosen if it != model)):
        raise ModelError(
            "The likelihood ratio needs a rival other than the model itself.", "no_rival"
        )
    return others


def measure(fit: Fit, statistics: Sequence[str], rivals: Sequence[Model]) -> list[float]:
    """The value of each statistic for a fit; large values speak against it."""
    found: dict[str, float] = {}
    if "LR" in statistics:
        found["LR"] = 2 * (max(fitting.fit(it, fit.events).loglik for it in rivals) - fit.loglik)
    if set(statistics) != {"LR"}:
        uniforms = np.exp(-cumulative_exposure(fit.engine(), fit.theta)[0])
        if not len(uniforms):
            raise DataError(
                "There is no failure in the data, so there is nothing to test.", "no_failure"
            )
        found |= distribution_statistics(uniforms)
        system = fit.events.rows.system[fit.events.rows.type == CM]
        for by_rank, pair in enumerate([{"S1", "S3"}, {"S2", "S4"}]):
            if pair.intersection(statistics):
                found |= shuffle_statistics(uniforms, system, bool(by_rank))
    return [found[name] for name in statistics]


class NullReplicate(Resampler):
    """Simulates under the fitted model, refits it, and measures the statistics."""

    def __init__(self, fit: Fit, statistics: Sequence[str], rivals: Rivals) -> None:
        super().__init__(fit)
        self.statistics = checked_statistics(statistics)
        self.rivals = (
            choose_rivals(fit.model, fit.events, rivals) if "LR" in self.statistics else ()
        )
        failures = np.bincount(fit.events.rows.system[fit.events.rows.type == CM])
        shuffled = any(name.startswith("S") for name in self.statistics)
        if shuffled and (np.count_nonzero(failures) < 2 or failures.max() < 2):
            raise DataError(
                "S1 to S4 compare systems and successive failures, so they need two systems that "
                "failed, one of them twice. Use LR, KS, CvM or AD.",
                "too_few_to_shuffle",
            )
        self.observed = np.array(measure(fit, self.statistics, self.rivals))

    def __call__(self, seed: np.random.SeedSequence) -> Floats:
        return np.array(measure(refit(self.fit, self.draw(seed)), self.statistics, self.rivals))

    def pvalues(self, simulated: Floats) -> Floats:
        return (1 + (simulated >= self.observed - 1e-7).sum(axis=0)) / (1 + len(simulated))


def checked_statistics(names: Sequence[str]) -> list[str]:
    """The statistics in their usual spelling."""
    spelling = {name.lower(): name for name in STATISTICS}
    return [
        require_choice("statistic", spelling.get(str(it).lower(), it), STATISTICS) for it in names
    ]


def goodness_of_fit(
    fit: Fit,
    *,
    statistic: str = "LR",
    rivals: Rivals = None,
    replicates: int = 999,
    seed: Seed = None,
    executor: Executor | None = None,
) -> GoodnessOfFit:
    """Test the fitted model against data simulated from it and refitted.

    "LR" is twice the log-likelihood ratio of the best of `rivals` to the model; by default they are
    the model with the other usual effects. "KS", "CvM" and "AD" test whether the residuals are
    exponential, "S1" to "S4" whether they differ between systems or successive failures.
    """
    job = NullReplicate(require_fit(fit).best, [statistic], rivals)
    (drawn,) = runner.run([job], replicates, label="Testing", seed=seed, executor=executor)
    return GoodnessOfFit(
        job.statistics[0],
        float(job.observed[0]),
        float(job.pvalues(drawn.values)[0]),
        len(drawn.values),
        drawn.failed,
        job.rivals,
        tuple(drawn.notes()),
        drawn.values[:, 0],
    )
