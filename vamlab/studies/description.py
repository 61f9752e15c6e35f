"""Running a study, whose settings are kept as JSON so that its folder can be recognised."""

import dataclasses
import hashlib
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from vamlab.engine.streams import Seed
from vamlab.estimation import runner
from vamlab.laws import Smooth
from vamlab.simulation import Scenario


def describe(value: Any) -> Any:
    """Describe settings by their values, never by where they are in memory."""
    if isinstance(value, Scenario):
        table = [value.table.system, value.table.time, value.table.values]
        params = dict(zip(value.layout.names, value.layout.values(value.theta)))
        settings = {"model": value.layout.model, "params": params, "systems": value.systems}
        return describe({**settings, **value.design, "covariates": value.laws or table})
    if isinstance(value, np.ndarray) and value.size > 100:
        return hashlib.sha256(value.astype("<f8").tobytes()).hexdigest()
    if isinstance(value, Smooth):
        values = np.ravel(value.function(np.arange(1000.0) * value.step))
        return describe({"Smooth": values, "step": value.step})
    if dataclasses.is_dataclass(value):
        fields = {
            name: it for name, it in vars(value).items() if it is not None and it is not False
        }
        return {type(value).__name__: describe(fields)}
    if isinstance(value, Mapping):
        return {str(key): describe(it) for key, it in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [describe(it) for it in value]
    return value if value is None or isinstance(value, str | bool) else f"{value:.12g}"


class Study(NamedTuple):
    """How to run a study. `label` shows on its progress bar."""

    label: str
    seed: Seed
    executor: Executor | None
    folder: runner.Folder

    def run(
        self, jobs: Sequence[runner.Job], count: int, **settings: Any
    ) -> list[runner.Replicates]:
        """Run each job `count` times. `settings` tell this study's folder from another's."""
        return runner.run(jobs, count, study=describe(settings), **self._asdict())
