"""Choosing the covariates of each transition by AIC."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Floats
from vamlab.degradation.chain import Chain, distinct_names
from vamlab.degradation.design import Design
from vamlab.degradation.estimation import aic_of, count_parameters, fit_plain
from vamlab.degradation.inspections import Inspections
from vamlab.errors import ModelError, require_choice, require_instance
from vamlab.progress import task

_MOST_SLOPES = 16
Slope = tuple[int, str]


def _with(design: Design, slopes: Iterable[Slope]) -> Chain:
    covariates: dict[int, list[str]] = {}
    for transition, name in slopes:
        covariates.setdefault(transition, []).append(name)
    return replace(design.like, covariates=covariates)


def _row(chain: Chain, value: float, found: Floats, **more: Any) -> dict[str, Any]:
    size = count_parameters(found)
    scores = {"parameters": size, "loglik": value, "aic": aic_of(value, found)}
    return {"chain": chain, **scores, "zero_slopes": len(chain.parameters) - size, **more}


def _exhaustive(design: Design) -> Iterator[dict[str, Any]]:
    slopes = list(itertools.product(range(design.like.states - 1), design.names))
    if len(slopes) > _MOST_SLOPES:
        raise ModelError(
            f"That is 2^{len(slopes)} sub-models; the limit is 2^{_MOST_SLOPES}. Name fewer "
            "covariates, or use the forward method.",
            "too_many_submodels",
            slopes=len(slopes),
        )
    value, found = fit_plain(design)
    # A maximum with its gradient in every slope; bit k of its index stands for slope k.
    maxima = [(value, found, design.evaluate(found)[1])]
    yield _row(_with(design, []), value, found)
    with task("Fitting every sub-model") as report:
        for index in range(1, 2 ** len(slopes)):
            report(index / 2 ** len(slopes))
            bits = [bit for bit in range(len(slopes)) if index >> bit & 1]
            chain = _with(design, (slopes[bit] for bit in bits))
            added = max(bits, key=lambda bit: maxima[index ^ 1 << bit][0])
            value, found, gradient = maxima[index ^ 1 << added]
            # If the new slope wants to go below 0, the best smaller model is already the maximum.
            transition, name = slopes[added]
            if not chain.nonnegative or gradient[transition, 1 + design.names.index(name)] > 0:
                value, found = design.maximise(chain, found)
                gradient = design.evaluate(found)[1]
            maxima.append((value, found, gradient))
            yield _row(chain, value, found)


def _forward(design: Design) -> Iterator[dict[str, Any]]:
    """Offer one more covariate to every transition, and keep it where its slope is not 0."""
    value, found = fit_plain(design)
    kept: list[Slope] = []
    best = _row(_with(design, kept), value, found, step=0, added="")
    yield best
    with task("Forward selection") as report:
        for step in range(1, len(design.names) + 1):
            report(step / (len(design.names) + 1))
            trials = []
            for name in [it for it in design.names if it not in best["chain"].covariate_names]:
                offered = kept + [(i, name) for i in range(design.like.states - 1)]
                value, trial = design.maximise(_with(design, offered), found)
                used = [(i, it) for i, it in offered if trial[i, 1 + design.names.index(it)]]
                if any(it == name for _, it in used):
                    row = _row(_with(design, used), value, trial, step=step, added=name)
                    trials.append((row, used, trial))
                    yield row
            if not any(row["aic"] <= best["aic"] for row, _, _ in trials):
                return
            best, kept, found = min(trials, key=lambda it: it[0]["aic"])


def select(
    data: Inspections,
    *,
    method: str = "exhaustive",
    covariates: Sequence[str] | None = None,
    states: int | None = None,
    link: str = "logit",
    nonnegative: bool = True,
) -> pd.DataFrame:
    """Rank sub-models by AIC, best first: chain, parameters, loglik, aic, zero_slopes and delta.

    "exhaustive" tries every set of slopes; those with `zero_slopes` repeat a smaller one.
    "forward" adds one covariate at a time, and also gives the `step` and the covariate `added`.
    By default all the covariates are candidates, and the highest state seen is the failed one.
    """
    search = {"exhaustive": _exhaustive, "forward": _forward}
    method = require_choice("method", method, search)
    require_instance(data, Inspections, "get them from read_inspections")
    states = max(int(data.state.max()) + 1, 2) if states is None else states
    names = distinct_names(data.covariates if covariates is None else covariates)
    table = pd.DataFrame(search[method](Design(data, Chain(states, {}, link, nonnegative), names)))
    order = np.lexsort((table.zero_slopes, table.aic.round(4)))
    table = table.iloc[order].reset_index(drop=True)
    return table.assign(delta=(table.aic - table.aic[0]).clip(lower=0))
