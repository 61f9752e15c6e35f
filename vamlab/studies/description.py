"""A study's settings as JSON, by which a folder of results is recognised."""

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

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
        return describe(
            {
                "Smooth": np.asarray(value.function(np.arange(1000.0) * value.step)).ravel(),
                "step": value.step,
            }
        )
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
