"""The laws of Brown-Proschan's model of repairs, with a Weibull baseline."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from vamlab.compiled import Floats
from vamlab.errors import ModelError, require_count, require_number, require_positive


@dataclass(frozen=True)
class BrownProschan:
    """The effective age after repair `n`, and the time from failure n - 1 to failure `n`.

    Each repair renews with probability `p`, and the hazard is alpha beta t^(beta - 1). With
    `n=None` these are the limits after many failures, which exist only if p > 0.
    """

    alpha: float
    beta: float
    p: float
    n: int | None = None

    def __post_init__(self) -> None:
        require_positive("alpha", self.alpha)
        require_positive("beta", self.beta)
        require_number("p", self.p, 0, 1)
        if self.n is not None:
            require_count("n", self.n)
        elif self.p == 0:
            raise ModelError(
                "With p = 0 the age grows for ever, so there is no limit.",
                "no_limiting_age",
                "Give n=.",
                ["n"],
            )

    def _cumulative(self, age: Any) -> Floats:
        return self.alpha * np.asarray(age, float).clip(0) ** self.beta

    def _unfinished(self, repairs: float, cumulative: Floats) -> Any:
        """The chance of fewer than `repairs` minimal repairs in a row by that cumulative hazard."""
        return special.gammaincc(repairs, (1 - self.p) * cumulative) if self.n else 1.0

    def age_cdf(self, age: Any) -> Floats:
        """P(effective age <= age). It jumps to p at 0."""
        cumulative = self._cumulative(age)
        unfinished = self._unfinished(self.n or 0, cumulative)
        older = (1 - self.p) * np.exp(-self.p * cumulative) * unfinished
        return np.where(np.asarray(age) < 0, 0, 1 - older)

    def _mean_age_at_failure(self, failure: int | None) -> float:
        shape, scale = 1 / self.beta, self.alpha ** (-1 / self.beta)
        if failure is None:
            return float(scale * math.gamma(1 + shape) / self.p**shape)
        k = np.arange(failure)
        return float(scale * shape * ((1 - self.p) ** k * special.poch(k + 1, shape - 1)).sum())

    @property
    def mean_age(self) -> float:
        """The mean effective age."""
        return (1 - self.p) * self._mean_age_at_failure(self.n)

    @property
    def mean_gap(self) -> float:
        """The mean time between failures."""
        previous = self._mean_age_at_failure(self.n and self.n - 1)
        return self._mean_age_at_failure(self.n) - (1 - self.p) * previous

    @cached_property
    def _starting_ages(self) -> tuple[Floats, Floats]:
        """The law of the age at which the gap begins, as nodes and weights."""
        if self.n == 1:
            return np.zeros(1), np.ones(1)
        p, repairs = self.p, (self.n or 1) - 1
        # In u, the cumulative hazard at that age, the density is a mixture of gamma laws.
        top = min(45 / p if p else math.inf, 45 + 2 * repairs if self.n else math.inf)
        bulk = (repairs + np.linspace(-8, 8, 33) * math.sqrt(repairs)).clip(0, top)
        edges = np.union1d(np.geomspace(1e-30, top, 120), bulk)
        nodes, weights = np.polynomial.legendre.leggauss(8)
        half = np.diff(edges)[:, None] / 2
        u, weights = (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()
        density = p * (1 - p) * np.exp(-p * u) * self._unfinished(repairs, u)
        if self.n:
            log_gamma_density = special.xlogy(repairs - 1, u) - u - special.gammaln(repairs)
            density += np.exp(special.xlog1py(repairs + 1, -p) + log_gamma_density)
        return np.append(0, (u / self.alpha) ** (1 / self.beta)), np.append(p, weights * density)

    def _log_weights(self, time: Any) -> tuple[Floats, Floats]:
        """For each starting age: the age reached, and the log chance of starting and surviving."""
        ages, weights = (it[self._starting_ages[1] > 0] for it in self._starting_ages)
        reached = np.asarray(time, float).clip(0)[..., None] + ages
        return reached, np.log(weights) + self._cumulative(ages) - self._cumulative(reached)

    def gap_survival(self, time: Any) -> Floats:
        """P(time between failures > time)."""
        return np.exp(special.logsumexp(self._log_weights(time)[1], axis=-1))

    def gap_hazard(self, time: Any) -> Floats:
        """The hazard of the time between failures. With wear it can start high, then dip."""
        reached, log_weights = self._log_weights(time)
        with np.errstate(divide="ignore"):
            hazards = self.alpha * self.beta * reached ** (self.beta - 1)
        return (special.softmax(log_weights, axis=-1) * hazards).sum(axis=-1)
