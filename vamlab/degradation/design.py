"""Inspections laid out for the compiled pass, and its maximisation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.optimize import minimize

from vamlab.compiled import Floats, Ints
from vamlab.data.covariates import Covariates
from vamlab.degradation import passes
from vamlab.degradation.chain import CUMULATIVE, LINKS, Chain
from vamlab.degradation.inspections import Inspections
from vamlab.errors import ModelError

_SEARCH = {"method": "L-BFGS-B", "options": {"ftol": 1e-13, "gtol": 1e-6, "maxiter": 1000}}


def source_of(name: str, known: Sequence[str]) -> tuple[str, bool]:
    """The covariate behind a name, and whether it is to be cumulated."""
    cumulated = name not in known and name.startswith(CUMULATIVE)
    return name.removeprefix(CUMULATIVE) if cumulated else name, cumulated


def step_values(table: Covariates, names: Sequence[str], system: Ints, step: Ints) -> Floats:
    """The covariates on each step. Each unit's steps are listed in order from 0."""
    values = np.empty((len(step), len(names)))
    for column, name in enumerate(names):
        source, cumulated = source_of(name, table.names)
        if table.expand([source]) != (source,):
            raise ModelError(
                f"{source!r} is text. Name its indicators: {', '.join(table.expand([source]))}.",
                "text_covariate",
                name=source,
            )
        found = table.at([source], system, step.astype(float))[:, 0]
        earlier = found.cumsum() - found
        values[:, column] = earlier - earlier[np.arange(len(step)) - step] if cumulated else found
    return values


class Design:
    """Evaluates chains on some data. It works with standardised covariates, for the optimiser.

    `names` are the covariates that chains may use; by default, those of `like`.
    """

    def __init__(self, data: Inspections, like: Chain, names: Sequence[str] | None = None) -> None:
        if not isinstance(data, Inspections) or not isinstance(like, Chain):
            raise ModelError(
                "Expected a Chain and Inspections: see Chain and read_inspections.", "wrong_class"
            )
        (before, was), failed = data._previous, like.states - 1
        more = "Give the Chain more states, or correct the row."
        data._refuse(data.state > failed, f"The state is beyond the failed state, {failed},", more)
        data._refuse(was == failed, f"A row follows its unit's failure (state {failed})", more)
        names = like.covariate_names if names is None else names
        self.like, self.names, self.units = like, tuple(names), data._system

        sizes = data._time - before
        starts = sizes.cumsum() - sizes
        step = np.arange(sizes.sum()) + np.repeat(before - starts, sizes)
        values = step_values(data.covariate_table, names, np.repeat(data._system, sizes), step)
        opens = step % passes.LONGEST_RUN == 0
        opens[1:] |= (values[1:] != values[:-1]).any(axis=1)
        opens[starts[sizes > 0]] = True
        runs = np.flatnonzero(opens)
        self.lengths = np.diff(runs, append=len(step))
        first, stop = runs.searchsorted([starts, starts + sizes])
        self.intervals = np.column_stack([was, data.state, first, stop])
        self.longest, self.steps = int(sizes.max()), len(step)

        sample = values if self.steps else np.zeros((1, len(names)))
        self.centre, spread = sample.mean(0), sample.std(0)
        self.constant = spread <= 1e-12 * np.abs(self.centre)
        self.scale = np.where(self.constant, 1.0, spread)
        self.matrix = np.ones((len(runs), 1 + len(names)))
        self.matrix[:, 1:] = (values[runs] - self.centre) / self.scale
        self.passed = np.array([((was <= i) & (data.state > i)).sum() for i in range(failed)])

    def original(self, standardised: Floats) -> Floats:
        slopes = standardised[:, 1:] / self.scale
        return np.column_stack([standardised[:, 0] - slopes @ self.centre, slopes])

    def standardised(self, original: Floats) -> Floats:
        intercepts, slopes = original[:, 0], original[:, 1:]
        return np.column_stack([intercepts + slopes @ self.centre, slopes * self.scale])

    def evaluate(
        self, standardised: Floats, unit_counts: Floats | None = None
    ) -> tuple[float, Floats]:
        """The log-likelihood and its gradient, each unit counted once or `unit_counts` times."""
        states, gradient = self.like.states, np.zeros(standardised.shape)
        counts = np.ones(len(self.units)) if unit_counts is None else unit_counts[self.units]
        work = (
            np.empty((self.longest, 2, states)),
            np.empty((self.longest + 1, states)),
            np.empty((2, states + 1)),
        )
        probit, coefficients = self.like.link == "probit", np.ascontiguousarray(standardised)
        value = passes.loglik_and_gradient(
            coefficients, probit, self.intervals, counts, self.lengths, self.matrix, *work, gradient
        )
        return value, gradient

    def loglik(self, params: Mapping[str, float]) -> float:
        """The log-likelihood of the chain `like`, under these parameters."""
        return self.evaluate(self.standardised(self.like.coefficients(params)))[0]

    def first_guess(self) -> Floats:
        start = np.zeros((self.like.states - 1, 1 + len(self.names)))
        chances = (self.passed + 0.5) * len(start) / (self.steps + len(start))
        start[:, 0] = LINKS[self.like.link].inverse(chances.clip(1e-8, 0.5))
        return start

    def maximise(
        self, chain: Chain, start: Floats, unit_counts: Floats | None = None
    ) -> tuple[float, Floats]:
        """Climb from `start` over the chain's own parameters; the other slopes stay at 0."""
        cells, limit = chain._cells(self.names), LINKS[chain.link].limit
        matrix = np.zeros(start.shape)
        # Dividing by rough standard errors makes the curvature about 1 in every direction.
        stretch = np.sqrt(self.passed[cells[0]] + 1.0) * (20 / limit)

        def descent(point: Floats) -> tuple[float, Floats]:
            matrix[cells] = point / stretch
            value, gradient = self.evaluate(matrix, unit_counts)
            return -value, -gradient[cells] / stretch

        box = np.array([(-limit, limit)] * len(stretch))
        for index, (transition, column) in enumerate(zip(*cells)):
            if column and (self.constant[column - 1] or not self.passed[transition]):
                box[index] = 0
            elif column and chain.nonnegative:
                box[index, 0] = 0
        first, bounds = start[cells] * stretch, box * stretch[:, None]
        found = minimize(descent, first, jac=True, bounds=bounds, **_SEARCH)
        matrix[cells] = found.x / stretch
        return -float(found.fun), matrix
