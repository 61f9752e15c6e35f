"""Fitting a chain, and confidence intervals for it."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Floats
from vamlab.degradation.chain import LINKS, Chain
from vamlab.degradation.design import Design
from vamlab.degradation.inspections import Inspections
from vamlab.engine.streams import Seed
from vamlab.errors import DataError, Message, named, require_choice, require_instance
from vamlab.estimation import runner
from vamlab.estimation.intervals import critical_value
from vamlab.estimation.resampling import percentiles
from vamlab.progress import task
from vamlab.results import Display, Result

_MOST_JACKKNIFE_GROUPS = 300


@dataclass(frozen=True, eq=False, repr=False)
class ChainFit(Result):
    """A chain with its estimates, on some inspections. Get one from `fit`."""

    chain: Chain
    data: Inspections
    loglik: float
    design: Design
    _standardised: Floats

    def _values(self, standardised: Floats) -> Floats:
        return self.design.original(standardised)[self.chain._cells(self.design.names)]

    @property
    def params(self) -> pd.Series:
        """The parameters by name."""
        return pd.Series(self._values(self._standardised), self.chain.parameters, name="estimate")

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the intercepts and the slopes that are not 0."""
        return aic_of(self.loglik, self._standardised)

    @property
    def notes(self) -> list[Message]:
        """What to know before trusting the estimates, in sentences."""
        design, notes = self.design, []
        for i, row in enumerate(self._standardised):
            chances = LINKS[self.chain.link].chance(design.matrix @ row)
            if not design.passed[i]:
                fact = (
                    f"No unit was seen to pass from state {i} to {i + 1}, so that chance cannot be "
                    "estimated, and lives beyond it mean nothing. Use fewer states, or more data."
                )
                notes.append(Message(fact, "transition_unseen", transition=i))
            elif chances.min() > 0.999:
                fact = f"Units leave state {i} as fast as the steps allow. Merge it with the next."
                notes.append(Message(fact, "transition_certain", transition=i))
            elif chances.max() > 1e8 * chances.min():
                fact = (
                    f"The covariates all but decide transition {i}, so its slopes are unreliable."
                )
                notes.append(Message(fact, "transition_decided", transition=i))
        for (i, name), value in zip(self.chain.slopes, self.params.iloc[self.chain.states - 1 :]):
            slope = f"slope_{i}_{name}"
            if design.constant[design.names.index(name)]:
                fact = f"{named(slope)} cannot be identified: the covariate is constant."
                notes.append(Message(fact, "constant_covariate", name=slope))
            elif value == 0 and design.passed[i]:
                fact = f"{named(slope)} is on its bound, 0, and does not count in the AIC."
                notes.append(Message(fact, "on_bound", name=slope))
        return notes

    def _headline(self) -> str:
        return (
            f"Chain ({self.chain}) on {self.data.headline()}: log-likelihood {self.loglik:.3f}, "
            f"AIC {self.aic:.2f}"
        )

    def table(self) -> pd.DataFrame:
        """Return a row per parameter, with its estimate."""
        return self.params.to_frame()

    def summary(self, **options: Any) -> pd.DataFrame:
        """Return the estimates beside `confint`, which takes the options."""
        return self.table().join(confint(self, **options))

    def _display(self) -> Display:
        table = self.summary()
        spans = [f"{low:.3g} to {high:.3g}" for low, high in zip(table.lower, table.upper)]
        shown = {"estimate": table.estimate.round(4), "95% interval": spans, "": table.note}
        return Display(self.headline, pd.DataFrame(shown), self.notes)


def count_parameters(standardised: Floats) -> int:
    """The intercepts and the slopes that are not 0."""
    return len(standardised) + int(np.count_nonzero(standardised[:, 1:]))


def aic_of(value: float, standardised: Floats) -> float:
    """The AIC of a maximum."""
    return 2 * count_parameters(standardised) - 2 * value


def fit_plain(design: Design) -> tuple[float, Floats]:
    """Maximise without covariates, which is where every other search starts."""
    if not design.passed.any():
        raise DataError(
            "No unit ever leaves state 0, so nothing can be estimated. Add degraded units.",
            "no_degradation",
        )
    return design.maximise(Chain(design.like.states, link=design.like.link), design.first_guess())


def loglik(chain: Chain, data: Inspections, params: Mapping[str, float]) -> float:
    """Return the log-likelihood of the inspections under the given parameters."""
    return Design(data, chain).loglik(params)


def fit(chain: Chain, data: Inspections) -> ChainFit:
    """Fit by maximum likelihood, starting from the fit without covariates."""
    design = Design(data, chain)
    value, found = fit_plain(design)
    if chain.covariates:
        value, found = design.maximise(chain, found)
    return ChainFit(chain, data, value, design, found)


def _wald_errors(found: ChainFit) -> Floats:
    """A slope at 0 is left out of the others' errors; its own is that of the full information."""
    design, cells = found.design, list(zip(*found.chain._cells(found.design.names)))
    columns, jacobian = [], []
    for cell in cells:
        nudge = np.zeros(found._standardised.shape)
        nudge[cell] = 1e-5
        above, below = (design.evaluate(found._standardised + it)[1] for it in (nudge, -nudge))
        columns.append([(below - above)[other] / 2e-5 for other in cells])
        jacobian.append(found._values(nudge) / 1e-5)
    information, to_original = np.array(columns), np.array(jacobian).T
    known = np.diag(information) > 1e-4
    is_zero_slope = [column > 0 and found._standardised[row, column] == 0 for row, column in cells]
    inside = known & ~np.array(is_zero_slope)
    errors = np.full(len(cells), np.inf)
    for index in np.flatnonzero(known):
        used = inside | (np.arange(len(cells)) == index)
        part, weights = information[np.ix_(used, used)], to_original[index, used]
        if np.linalg.eigvalsh(part).min() > 1e-6:
            errors[index] = np.sqrt(weights @ np.linalg.solve(part, weights))
    return errors


class _Refit:
    """Refits with each unit counted some number of times; called, on a bootstrap sample."""

    def __init__(self, found: ChainFit) -> None:
        self.found, self.size = found, len(found.data.systems)

    def weighted(self, counts: Floats) -> Floats:
        found = self.found
        return found._values(found.design.maximise(found.chain, found._standardised, counts)[1])

    def __call__(self, seed: np.random.SeedSequence) -> Floats:
        drawn = np.random.default_rng(seed).integers(self.size, size=self.size)
        counts = np.bincount(drawn, minlength=self.size)
        data = self.found.data
        if data.state[counts[data._system] > 0].max() < data.state.max():
            raise DataError(
                "The sample has no unit in the worst state observed.", "worst_state_unseen"
            )
        return self.weighted(counts.astype(float))


def _jackknife_errors(found: ChainFit) -> Floats:
    refit = _Refit(found)
    groups, estimates = min(refit.size, _MOST_JACKKNIFE_GROUPS), []
    with task("Jackknife") as report:
        for group in range(groups):
            report(group / groups)
            estimates.append(refit.weighted(1.0 * (np.arange(refit.size) % groups != group)))
    return np.sqrt(groups - 1) * np.std(estimates, axis=0)


def confint(
    fit: ChainFit,
    *,
    method: str = "wald",
    level: float = 0.95,
    replicates: int = 999,
    seed: Seed = None,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """Return a row per parameter: lower, upper, and a note.

    "wald" and "jackknife" give the estimate plus or minus normal multiples of a standard error;
    "bootstrap" gives percentiles over resampled units.
    """
    require_instance(fit, ChainFit, "get one from vamlab.degradation.fit")
    method = require_choice("method", str(method).lower(), ("wald", "jackknife", "bootstrap"))
    critical, values, notes = critical_value(level), fit.params, ""
    if method != "wald" and len(fit.data.systems) < 2:
        raise DataError(
            "Resampling needs at least two units.",
            "too_few_units",
            "Use method='wald'.",
            ["method"],
        )
    if method == "bootstrap":
        job = _Refit(fit)
        (drawn,) = runner.run([job], replicates, label="Bootstrap", seed=seed, executor=executor)
        ends = percentiles(drawn.values, level)
        notes = f"{drawn.failed} replicates failed" * bool(drawn.failed)
    else:
        errors = _wald_errors(fit) if method == "wald" else _jackknife_errors(fit)
        ends = {"lower": values - critical * errors, "upper": values + critical * errors}
    table = pd.DataFrame(ends, index=values.index).assign(note=notes)
    slopes = values.index[fit.chain.states - 1 :]
    if fit.chain.nonnegative:
        table.loc[slopes, "lower"] = table.lower[slopes].clip(lower=0)
        table.loc[slopes[values[slopes] == 0], "note"] = "one-sided: the estimate is on a bound"
    table.loc[np.isinf(table.upper), "note"] = "cannot be identified"
    return table
