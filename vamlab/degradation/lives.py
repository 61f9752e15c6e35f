"""State probabilities, times to each state, and remaining life."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from vamlab.compiled import Floats
from vamlab.degradation.chain import Chain
from vamlab.degradation.estimation import ChainFit
from vamlab.degradation.inspections import STILL_WORKING
from vamlab.degradation.passes import propagate
from vamlab.degradation.scenarios import Paths, Scenario
from vamlab.errors import ModelError, require_count, require_instance
from vamlab.progress import task
from vamlab.results import Display, Result

_MOST_STEPS = 2**17


@dataclass(frozen=True, eq=False, repr=False)
class Life(Result):
    """The life of a new unit.

    `probabilities` has a row per step and a column per state. `arrivals` is the law of the step at
    which each state is reached, and `summary` its mean and median.
    """

    probabilities: pd.DataFrame
    arrivals: pd.DataFrame
    summary: pd.DataFrame
    notes: tuple[str, ...] = ()

    @property
    def survival(self) -> pd.Series:
        """The probability of not having failed, at each step."""
        return (1 - self.probabilities.iloc[:, -1]).rename("survival")

    @property
    def mean(self) -> float:
        """The mean time to failure."""
        return float(self.summary["mean"].iloc[-1])

    @property
    def median(self) -> float:
        """The first step by which half the units have failed; infinite if beyond all reach."""
        return float(self.summary["median"].iloc[-1])

    def _headline(self) -> str:
        return "Steps until each state is reached"

    def _display(self) -> Display:
        return Display(self.headline, self.summary.round(2), self.notes)


def _evolve(start: Floats, chances: Floats) -> Floats:
    probabilities = np.empty((len(chances) + 1, len(start)))
    probabilities[0] = start
    propagate(np.ascontiguousarray(chances), probabilities)
    return probabilities


def _until_failed(
    start: Floats, chances_for: Callable[[int], Floats], least: int = 0
) -> tuple[Floats, Floats, Floats]:
    """Return the state probabilities, and the mean and median time to each later state."""
    steps = 1024
    while True:
        chances = chances_for(max(steps, least))
        probabilities = _evolve(start, chances)
        if probabilities[-1, -1] > 1 - 1e-7 or steps >= _MOST_STEPS:
            break
        steps *= 4 if steps < _MOST_STEPS // 2 else 2
    short_of = probabilities[:, :-1].cumsum(axis=1)
    # Beyond the last step the chances hold, so each state still to be left lasts 1 / chance.
    means = short_of[:-1].sum(axis=0) + (short_of[-1] / chances[-1]).cumsum()
    medians = np.where(short_of[-1] <= 0.5, (short_of <= 0.5).argmax(axis=0), math.inf)
    return probabilities, means, medians


def life(
    chain: Chain | ChainFit,
    params: Mapping[str, float] | None = None,
    *,
    scenario: Scenario = None,
    steps: int | None = None,
) -> Life:
    """Return the life of a new unit, from a fit or from a chain and its parameters.

    `scenario` maps a covariate to a number, a value per step (the last one holds), or a function of
    the step. A fit's other covariates follow their smoothed mean path, and `params` replaces its
    estimates. The tables run for `steps`, by default until 99.9% have failed.
    """
    data = chain.data if isinstance(chain, ChainFit) else None
    if isinstance(chain, ChainFit):
        params = {**chain.params, **dict({} if params is None else params)}
        chain = chain.chain
    if not isinstance(chain, Chain) or params is None:
        raise ModelError("Give a fit, or a Chain and its parameters.", "fit_or_parameters")
    return life_along(chain, params, Paths(chain.covariate_names, data, scenario), steps)


def life_along(chain: Chain, params: Mapping[str, float], paths: Paths, steps: int | None) -> Life:
    """`life`, for paths already prepared."""
    coefficients = chain.coefficients(params)
    least = 0 if steps is None else require_count("steps", steps)

    def chances(count: int) -> Floats:
        return chain._chances(coefficients, paths.matrix(count))

    found, means, medians = _until_failed(np.eye(chain.states)[0], chances, least)
    found = found[: 1 + (steps or found[:, -1].searchsorted(0.999))]
    times = pd.RangeIndex(len(found), name="time")
    states = pd.RangeIndex(chain.states, name="state")
    arrivals = -np.diff(found[:, :-1].cumsum(axis=1), axis=0, prepend=1)
    return Life(
        pd.DataFrame(found, times, states),
        pd.DataFrame(arrivals.clip(0), times, states[1:]),
        pd.DataFrame({"mean": means, "median": medians}, states[1:]),
    )


def remaining_life(
    fit: ChainFit, *, scenario: Scenario = None, within: int | None = None
) -> pd.DataFrame:
    """Return a row per unit that has not failed: its last time and state, and its steps to failure.

    `mean` and `median` count from the unit's last row; after an END, `state` is the last one seen.
    Covariates go on from the unit's own values along the mean path, or follow `scenario`. With
    `within`, `probability` is that of failing in so many steps.
    """
    require_instance(fit, ChainFit, "get one from vamlab.degradation.fit")
    chain, data, rows = fit.chain, fit.data, {}
    coefficients = chain.coefficients(fit.params)
    paths = Paths(chain.covariate_names, data, scenario)
    least, (before, was) = 0 if within is None else require_count("within", within), data._previous

    def chances(unit: int, now: int, first: int, count: int) -> Floats:
        def history(name: str) -> Floats:
            own = data.covariate_table.of_systems(np.array([unit]))
            return own.at([name], np.zeros(now + 1), np.arange(now + 1.0))[:, 0]

        values = paths.matrix(max(first + count, now + 1), history)
        return chain._chances(coefficients, values[first : first + count])

    with task("Remaining lives") as report:
        for unit, last in enumerate(data._last.tolist()):
            report(unit / len(data.systems))
            now, state = data._time[last], data.state[last]
            seen_at, seen = (before[last], was[last]) if state == STILL_WORKING else (now, state)
            if seen == chain.states - 1:
                continue
            since_seen = chances(unit, now, seen_at, now - seen_at)
            start = _evolve(np.eye(chain.states)[seen], since_seen)[-1]
            start[-1] = 0
            start = start / start.sum() if start.any() else np.eye(chain.states)[-2]
            found, means, medians = _until_failed(start, partial(chances, unit, now, now), least)
            rows[data.systems[unit]] = now, seen, means[-1], medians[-1], found[least, -1]
    columns = ["time", "state", "mean", "median", "probability"]
    table = pd.DataFrame.from_dict(rows, "index", columns=columns)
    return table.rename_axis("system").iloc[:, : 5 if within else 4]
