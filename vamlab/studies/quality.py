"""How well the parameters are estimated (the thesis, sections 3.1 to 3.3)."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Floats
from vamlab.engine.streams import Seed
from vamlab.errors import ModelError, counted, listing, require_positive
from vamlab.estimation import runner
from vamlab.estimation.fitting import fit
from vamlab.model.layout import Layout, Params, layout_of
from vamlab.model.model import Model
from vamlab.model.parameters import LIFE
from vamlab.policies import Policy
from vamlab.results import Result
from vamlab.simulation import Scenario
from vamlab.studies.description import Study

_SIZES = ("systems", "failures", "until")


def _reported(layout: Layout, thetas: Floats) -> pd.DataFrame:
    table = pd.DataFrame(layout.values(thetas), columns=list(layout.names))
    return table.assign(eta=layout.eta(thetas)) if layout.derives_eta else table


def truth_and_errors(scenario: Scenario, packed: Floats) -> tuple[pd.Series, pd.DataFrame]:
    """The true parameters, with eta for a Weibull baseline, and each row of estimates less them."""
    true = _reported(scenario.layout, scenario.theta[None]).iloc[0]
    return true, _reported(scenario.layout, scenario.layout.unpacked(packed)) - true


@dataclass(frozen=True, eq=False, repr=False)
class Estimation(Result):
    """`estimates` has a row per replicate, indexed also by what was varied.

    `summary` has a row per cell and parameter: true, mean, bias, std, mse, its Monte Carlo error
    mse_error, nmse (mse over the true value squared), replicates and failed.
    """

    estimates: pd.DataFrame
    summary: pd.DataFrame
    varied: tuple[str, ...]
    failed: int
    notes: tuple[str, ...]
    labels: Mapping[str, str] = field(default_factory=dict)  # the words for each parameter

    def _headline(self) -> str:
        return f"Quality of the estimates, over {counted(len(self.estimates), 'simulated log')}"


@dataclass(frozen=True)
class Reestimate:
    """Simulates a scenario and fits its own model. Returns the packed estimates."""

    scenario: Scenario

    def __call__(self, seed: np.random.SeedSequence) -> Floats:
        layout = self.scenario.layout
        return layout.packed(fit(layout.model, self.scenario.draw(seed)[0]).theta)


def _spanning(
    model: Model, params: dict[str, float], span: float, options: dict[str, Any]
) -> Scenario:
    """Choose eta so that the last failure comes at `span` on average."""
    if not layout_of(model).derives_eta or not options["failures"] or options["until"]:
        raise ModelError(
            "span= needs a Weibull baseline, failures=, and no until=.", "span_unusable"
        )
    params = {name: value for name, value in params.items() if name != "alpha"}
    params["eta"] = span / options["failures"]
    has_table = not isinstance(options["covariates"], Mapping | None)  # which names its systems
    pilot = options if has_table else {**options, "systems": 2000}
    for _ in range(8):
        events = Scenario(model, params, **pilot).draw(np.random.SeedSequence(0))[0]
        params["eta"] *= span / events.ends.mean()
    return Scenario(model, params, **options)


def _estimates(layout: Layout, drawn: runner.Replicates) -> pd.DataFrame:
    values = layout.values(layout.unpacked(drawn.values))
    return pd.DataFrame(values, pd.Index(drawn.numbers, name="replicate"), list(layout.names))


def _summarise(scenario: Scenario, drawn: runner.Replicates) -> pd.DataFrame:
    true, errors = truth_and_errors(scenario, drawn.values)
    with np.errstate(all="ignore"):
        bias, squares = errors.mean(), errors**2
        table = true.to_frame("true").assign(mean=bias + true, bias=bias, std=errors.std(ddof=0))
        table["mse"], table["mse_error"] = squares.mean(), squares.std(ddof=0) / len(errors) ** 0.5
        table = table.assign(nmse=table.mse / true**2, replicates=len(errors), failed=drawn.failed)
    return table.rename_axis("parameter").reset_index()


def estimation(
    model: Model,
    params: Params,
    *,
    systems: int = 1,
    failures: int | None = None,
    until: float | None = None,
    start: float = 0.0,
    pm: Policy = None,
    covariates: Any = None,
    vary: Mapping[str, Sequence[float]] | None = None,
    span: float | None = None,
    replicates: int = 1000,
    seed: Seed = None,
    executor: Executor | None = None,
    folder: runner.Folder = None,
) -> Estimation:
    """Simulate and refit many times; the design is given as to `simulate`.

    `vary` maps parameters, or "systems", "failures" and "until", to values whose every combination
    is studied. `span` sets eta in each so that the last failure comes at that time on average.
    `executor` is any concurrent.futures executor. `folder` keeps results as they come, and a run
    with the same settings resumes from it.
    """
    layout = layout_of(model)
    grid = {name: np.ravel(values).tolist() for name, values in (vary or {}).items()}
    for name, values in grid.items():
        if name not in (allowed := (*layout.names, "eta", *_SIZES)) or not values:
            raise ModelError(
                f"vary= takes lists of values for any of: {listing(allowed, 30)}.",
                "cannot_vary",
                allowed=allowed,
            )
    cells = list(itertools.product(*grid.values()))
    sizes = dict(zip(_SIZES, (systems, failures, until)))
    scenarios = []
    for cell in cells:
        chosen = dict(zip(grid, cell))
        options = {name: chosen.pop(name, size) for name, size in sizes.items()}
        options |= {"start": start, "pm": pm, "covariates": covariates}
        if span is None:
            scenarios.append(Scenario(model, {**params, **chosen}, **options))
        else:
            span = require_positive("span", span)
            scenarios.append(_spanning(model, {**params, **chosen}, span, options))
    study = Study("Estimation study", seed, executor, folder)
    results = study.run([Reestimate(it) for it in scenarios], replicates, estimation=scenarios)

    tables = [_estimates(it.layout, drawn) for it, drawn in zip(scenarios, results)]
    summaries = [_summarise(*pair) for pair in zip(scenarios, results)]
    estimates, summary = tables[0], summaries[0]
    if grid:
        levels = [name if name in _SIZES else f"true_{name}" for name in grid]
        estimates = pd.concat(tables, keys=cells, names=levels)
        summary = pd.concat(summaries, keys=cells, names=list(grid))
        summary = summary.reset_index(list(grid)).reset_index(drop=True)
    notes = tuple(dict.fromkeys(note for drawn in results for note in drawn.notes()))
    labels = {name: it.label for name, it in scenarios[0].layout.parameters.items()}
    failed = sum(it.failed for it in results)
    return Estimation(estimates, summary, tuple(grid), failed, notes, {"eta": LIFE.label} | labels)
