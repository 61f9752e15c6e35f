"""The future of the covariates: a given scenario, or the smoothed mean of those observed."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vamlab.compiled import Floats, Ints
from vamlab.degradation.design import source_of
from vamlab.degradation.inspections import Inspections
from vamlab.errors import ModelError, listing

Scenario = Mapping[str, Any] | None
_SMOOTHED_POINTS = 200


class CovariatePath(NamedTuple):
    """A covariate as a function of the step. A rising one never falls in any unit."""

    at: Callable[[Ints], Floats]
    rising: bool = False


def _smoothed_mean(data: Inspections, name: str) -> CovariatePath:
    """A cubic through the mean over the units in service, then its mean slope or its mean level."""
    table, ends = data.covariate_table, data._time[data._last]
    changes = np.diff(table.columns([name])[:, 0])[np.diff(table.system) == 0]
    rising = bool(changes.any() and (changes >= 0).all())
    steps = np.unique(np.linspace(0, max(np.quantile(ends, 0.95), 1), _SMOOTHED_POINTS).round())
    units = np.arange(len(ends))[:: len(ends) // 2000 + 1]
    values = table.at([name], np.repeat(units, len(steps)), np.tile(steps, len(units)))
    values = values.reshape(len(units), -1)
    serving = (ends[units, None] >= steps) | (ends[units] == ends[units].max())[:, None]
    if not changes.any():
        return CovariatePath(lambda step: np.full(len(step), values.mean()))
    if rising:  # averaging the increments keeps the mean from jumping when a unit leaves
        increments = np.average(np.diff(values), 0, serving[:, 1:])
        mean = values[:, 0].mean() + np.append(0, increments.cumsum())
    else:
        mean = np.average(values, 0, serving)
    cubic = np.polynomial.Polynomial.fit(steps, mean, min(3, len(steps) - 1))
    smooth = cubic(steps).clip(mean.min(), mean.max())
    if not rising:
        return CovariatePath(lambda step: np.interp(step, steps, smooth, right=mean.mean()))
    smooth, slope = np.maximum.accumulate(smooth), (mean[-1] - mean[0]) / steps[-1]
    return CovariatePath(
        lambda step: np.interp(step, steps, smooth) + slope * (step - steps[-1]).clip(0), True
    )


def _given(name: str, given: Any) -> CovariatePath:
    def at(step: Ints) -> Floats:
        with suppress(TypeError, ValueError, IndexError):
            if callable(given):
                values = np.broadcast_to(given(step), step.shape)
            else:
                values = np.asarray(given, float).take(step, mode="clip")
            if np.isfinite(values).all():
                return np.array(values, float)
        raise ModelError(
            f"The scenario for {name!r} must be a number, a value per step, or a function of "
            "an array of steps.",
            "bad_scenario",
            name=name,
        )

    return CovariatePath(at)


class Paths:
    """The paths of the covariates that a chain names."""

    def __init__(self, names: Sequence[str], data: Inspections | None, scenario: Scenario) -> None:
        given = dict(scenario) if scenario is not None else {}
        observed = data.covariates if data else ()
        known = [*given, *observed]
        self.sources = [source_of(name, known) for name in names]
        needed = dict.fromkeys(source for source, _ in self.sources)
        if strangers := [it for it in given if it not in (*needed, *observed)]:
            raise ModelError(
                f"The scenario names covariates that the chain lacks: {listing(strangers)}.",
                "unknown_covariate",
                names=sorted(strangers),
            )
        if missing := [name for name in needed if name not in known]:
            raise ModelError(
                f"Give scenario= a path for: {listing(missing)}.",
                "scenario_missing",
                names=list(missing),
            )
        self.given = given.keys()
        self.paths = {name: _smoothed_mean(data, name) for name in needed - self.given if data}
        self.paths |= {name: _given(name, path) for name, path in given.items()}

    def matrix(self, steps: int, history: Callable[[str], Floats] | None = None) -> Floats:
        """A row per step. `history` gives a unit's own first values, from which the paths go on."""
        columns = []
        for source, cumulated in self.sources:
            path = self.paths[source]
            values = path.at(np.arange(steps))
            if history:
                own = history(source)
                values += own[-1] - values[len(own) - 1] if path.rising else 0
                if source not in self.given and not path.rising and not np.ptp(values):
                    values[:] = own[-1]
                values[: len(own)] = own
            columns.append(values.cumsum() - values if cumulated else values)
        return np.reshape(columns, (len(columns), steps)).T


def mean_paths(data: Inspections, steps: int) -> pd.DataFrame:
    """Return the smoothed mean path of each covariate, which `life` uses by default."""
    paths = Paths(data.covariates, data, None).matrix(steps)
    return pd.DataFrame(paths, columns=list(data.covariates)).rename_axis("time")
