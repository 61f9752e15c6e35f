"""Whether a degradation chain's estimates are normal (Paroissin, Remy and Verrier, section 4.1)."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from vamlab import degradation
from vamlab.compiled import Floats
from vamlab.engine.streams import Seed, child
from vamlab.errors import ModelError, counted, require_count
from vamlab.estimation import runner
from vamlab.results import Result
from vamlab.studies.description import Study

_MOST_DRAWS = 200


@dataclass(frozen=True, eq=False, repr=False)
class Normality(Result):
    """`estimates` has a row per replicate; `summary` a row per parameter, with two p-values."""

    estimates: pd.DataFrame
    summary: pd.DataFrame
    failed: int
    notes: tuple[str, ...]

    def _headline(self) -> str:
        return (
            f"Normality of the estimates, over {counted(len(self.estimates), 'simulated sample')}"
        )


@dataclass(frozen=True)
class _Refit:
    chain: degradation.Chain
    params: Mapping[str, float]
    design: Mapping[str, Any]
    least_failures: int

    def __call__(self, seed: np.random.SeedSequence) -> Floats:
        for draw in range(_MOST_DRAWS):
            data = degradation.simulate(
                self.chain, self.params, seed=child(seed, draw), **self.design
            )
            if np.count_nonzero(data.state == self.chain.states - 1) >= self.least_failures:
                return degradation.fit(self.chain, data).params.to_numpy()
        raise ModelError(
            f"Samples hardly ever have {self.least_failures} failures.",
            "too_few_failures",
            "Lower least_failures.",
            ["least_failures"],
        )


def normality(
    chain: degradation.Chain,
    params: Mapping[str, float],
    *,
    least_failures: int = 5,
    replicates: int = 500,
    seed: Seed = None,
    executor: Executor | None = None,
    folder: runner.Folder = None,
    **design: Any,
) -> Normality:
    """Simulate and refit a chain, and test its estimates with Shapiro-Wilk and Lilliefors.

    `design` is as for `degradation.simulate`. A sample with fewer than `least_failures` failures is
    drawn again. See also `estimation`.
    """
    table = degradation.simulate(chain, params, seed=0, **design).covariate_table
    job = _Refit(chain, dict(params), design, require_count("least_failures", least_failures, 0))
    settings = {**vars(job), "design": {**design, "covariates": [table.time, table.values]}}
    require_count("replicates", replicates, 5)
    study = Study("Normality study", seed, executor, folder)
    (drawn,) = study.run([job], replicates, normality=settings)
    estimates, rows = pd.DataFrame(drawn.values, drawn.numbers, chain.parameters), {}
    for name, values in estimates.items():
        shapiro = lilliefors = 0.0  # estimates that never leave a bound are not normal
        if values.nunique() > 2:
            shapiro = stats.shapiro(values).pvalue
            lilliefors = stats.goodness_of_fit(
                stats.norm, values, statistic="ks", n_mc_samples=1999, rng=0
            ).pvalue
        rows[name] = params[name], values.mean(), values.std(), shapiro, lilliefors
    columns = ["true", "mean", "std", "shapiro_wilk", "lilliefors"]
    summary = pd.DataFrame.from_dict(rows, "index", columns=columns)
    return Normality(estimates, summary, drawn.failed, tuple(drawn.notes()))
