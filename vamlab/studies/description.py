"""A study's settings as JSON, by which a folder of results is recognised."""

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from vamlab.models.laws import Smooth
from vamlab.models.simulation import Scenario


def describe(value: Any) -> Any:
    """Describe settings by their values, never by where they are in memory."""
    if isinstance(value, Scenario):
        arrays = [*value.fleet, value.table.system, value.table.time, value.table.values]
        digest = hashlib.sha256(b"|".join(np.asarray(it, float).tobytes() for it in arrays))
        params = dict(zip(value.layout.names, value.layout.values(value.theta)))
        settings = {"model": value.layout.model, "params": params, "systems": value.systems}
        return describe({**settings, "covariates": value.laws, "design": digest.hexdigest()})
    if isinstance(value, Smooth):
        sample = np.asarray(value.function(np.arange(1000.0) * value.step), float)
        return {"Smooth": hashlib.sha256(sample.tobytes()).hexdigest(), "step": value.step}
    if dataclasses.is_dataclass(value):
        fields = {name: it for name, it in vars(value).items() if it is not None}
        return {type(value).__name__: describe(fields)}
    if isinstance(value, Mapping):
        return {str(key): describe(it) for key, it in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [describe(it) for it in value]
    return value if value is None or isinstance(value, str | bool) else f"{value:.12g}"
