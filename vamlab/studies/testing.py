"""The level and power of the goodness-of-fit tests (the thesis, algorithm 5.2)."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Floats
from vamlab.diagnostics.goodness import NullReplicate, Rivals, checked_statistics
from vamlab.engine.streams import Seed, child
from vamlab.errors import DataError, ModelError, require_count, require_probability
from vamlab.estimation import runner
from vamlab.estimation.fitting import fit
from vamlab.model.layout import Params, layout_of
from vamlab.model.model import Model
from vamlab.progress import task
from vamlab.simulation import Scenario
from vamlab.studies.description import Study


@dataclass(frozen=True)
class _TestOnce:
    scenario: Scenario
    tested: Model
    statistics: Sequence[str]
    rivals: Rivals
    replicates: int

    def __call__(self, seed: np.random.SeedSequence) -> Floats:
        found = fit(self.tested, self.scenario.draw(child(seed, 0))[0])
        null = NullReplicate(found, self.statistics, self.rivals)
        simulated = []
        with task("Testing") as report:
            for number in range(self.replicates):
                report(number / self.replicates)
                with suppress(DataError, ModelError):
                    simulated.append(null(child(seed, 1, number)))
        if not simulated:
            raise ModelError(
                "Every bootstrap replicate of a data set failed.", "every_replicate_failed"
            )
        return np.append(null.pvalues(np.array(simulated)), self.replicates - len(simulated))


def power(
    model: Model,
    params: Params,
    *,
    tested: Model | None = None,
    statistics: Sequence[str] = ("LR", "KS", "CvM", "AD"),
    rivals: Rivals = None,
    level: float = 0.05,
    datasets: int = 400,
    replicates: int = 99,
    seed: Seed = None,
    executor: Executor | None = None,
    folder: runner.Folder = None,
    **design: Any,
) -> pd.DataFrame:
    """Return how often each test rejects `tested` on data simulated from `model`.

    A test rejects when its p-value is at most `level`. By default `tested` is the true model, which
    gives the tests' actual level. `design` is as for `simulate`. The columns are rejected, its
    standard_error, the datasets tested, those that failed, and the failed_replicates within the
    others. See also `estimation`.
    """
    job = _TestOnce(
        Scenario(model, params, **design),
        layout_of(tested or model).model,
        checked_statistics([statistics] if isinstance(statistics, str) else statistics),
        rivals,
        require_count("replicates", replicates),
    )
    if require_probability("level", level) > 0.5:
        raise ModelError(
            f"level is the tests' significance level: give {1 - level:g}, not {level:g}.",
            "level_reversed",
            level=level,
        )
    study = Study("Power study", seed, executor, folder)
    (drawn,) = study.run([job], require_count("datasets", datasets), power=job)
    rejected, count = (drawn.values[:, :-1] <= level + 1e-12).mean(axis=0), len(drawn.values)
    columns = {
        "rejected": rejected,
        "standard_error": np.sqrt(rejected * (1 - rejected) / count),
        "datasets": count,
    }
    columns |= {"failed": drawn.failed, "failed_replicates": int(drawn.values[:, -1].sum())}
    return pd.DataFrame(columns, pd.Index(job.statistics, name="statistic"))
