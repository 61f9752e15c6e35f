"""Adaptive importance sampling of a posterior whose prior is standard normal.

The likelihood is let in by degrees. At each degree a mixture of Student laws is fitted to the
weighted points and drawn from afresh, so it follows every peak and ridge, with nothing to tune.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from vamlab.compiled import Floats
from vamlab.errors import ModelError

_FREEDOM = 6
_FROM_PRIOR = 0.03
_KEPT = 0.2  # the share of a round's points that should still count at the next degree
_MOST_ROUNDS = 60
_PEAK_WIDTHS = (1.0, 0.25, 0.06)  # tried round a known peak, against the main one's


class Mixture(NamedTuple):
    """Student components, each with the Cholesky factor of its scale."""

    shares: Floats
    centres: Floats
    factors: Floats

    def log_terms(self, points: Floats) -> Floats:
        """A row for each component: the logarithm of its share times its density."""
        size = points.shape[1]
        whitened = np.linalg.inv(self.factors) @ (points.T - self.centres[:, :, None])
        constant = special.gammaln((_FREEDOM + size) / 2) - special.gammaln(_FREEDOM / 2)
        constant -= size / 2 * math.log(_FREEDOM * math.pi)
        logs = np.log(self.shares) - np.log(np.einsum("kii->ki", self.factors)).sum(axis=1)
        distances = np.einsum("kin,kin->kn", whitened, whitened)
        return constant + logs[:, None] - (_FREEDOM + size) / 2 * np.log1p(distances / _FREEDOM)

    def log_density(self, points: Floats) -> Floats:
        return _log_sum(self.log_terms(points))

    def draw(self, count: int, random: np.random.Generator) -> Floats:
        which = random.choice(len(self.shares), count, p=self.shares)
        normal = random.standard_normal((count, self.centres.shape[1]))
        normal /= np.sqrt(random.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
        return self.centres[which] + np.einsum("nij,nj->ni", self.factors[which], normal)

    def joined(self, other: Mixture, share: float) -> Mixture:
        """This mixture, with `share` of its mass given to another."""
        shares = np.append(self.shares * (1 - share), other.shares * share)
        return Mixture(shares, *map(np.concatenate, zip(self[1:], other[1:])))


class Sample(NamedTuple):
    """Points with weights that add up to 1, and the evidence with its standard error."""

    points: Floats
    weights: Floats
    log_evidence: float
    evidence_error: float

    @property
    def effective_size(self) -> float:
        return float(1 / (self.weights**2).sum())


def _log_sum(terms: Floats) -> Floats:
    top = terms.max(axis=0)
    return top + np.log(np.exp(terms - top).sum(axis=0))


def _normalised(log_weights: Floats) -> Floats:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def _effective(log_weights: Floats) -> float:
    return float(1 / (_normalised(log_weights) ** 2).sum())


def _fit_mixture(points: Floats, weights: Floats, random: np.random.Generator) -> Mixture:
    """A few steps of weighted EM, from centres that are spread over the points."""
    size, effective = points.shape[1], 1 / (weights**2).sum()
    heavy = weights > 1e-3 / len(weights)
    points, weights = points[heavy], weights[heavy] / weights[heavy].sum()
    whole = np.atleast_2d(np.cov(points.T, aweights=weights, ddof=0)) + 1e-12 * np.eye(size)
    whitened = np.linalg.solve(np.linalg.cholesky(whole), points.T).T
    distances: list[Floats] = []
    for _ in range(int(np.clip(effective / (5 * size + 15), 1, 6))):
        odds = weights * (np.min(distances, axis=0) + 1e-12 if distances else 1)
        chosen = random.choice(len(points), p=odds / odds.sum())
        distances.append(((whitened - whitened[chosen]) ** 2).sum(axis=1))
    belongs = np.equal.outer(np.arange(len(distances)), np.argmin(distances, axis=0)) * 1.0
    for _ in range(6 if len(belongs) > 1 else 1):
        own = (belongs * weights)[(belongs @ weights) > 1e-4]
        shares = own.sum(axis=1)
        own /= shares[:, None]
        centres = own @ points
        offsets = points - centres[:, None]
        scales = (offsets * own[:, :, None]).transpose(0, 2, 1) @ offsets
        # A component that rests on few points borrows its shape from all of them.
        borrowed = (size + 1) * (own**2).sum(axis=1)[:, None, None]
        scales = (scales + borrowed * whole / len(shares)) / (1 + borrowed)
        mixture = Mixture(shares / shares.sum(), centres, np.linalg.cholesky(scales))
        terms = mixture.log_terms(points)
        belongs = np.exp(terms - _log_sum(terms))
    return mixture


def _next_degree(log_ratio: Floats, loglik: Floats, degree: float) -> float:
    """The highest power of the likelihood at which enough of the points still count."""

    def effective(power: float) -> float:
        return _effective(
            log_ratio + np.where(loglik > -np.inf, power * loglik.clip(-1e300), -np.inf)
        )

    wanted = min(_KEPT * len(loglik), 0.7 * effective(degree))
    if effective(1.0) >= wanted:
        return 1.0
    low, high = math.log(max(degree, 1e-300)), 0.0
    for _ in range(16):
        middle = (low + high) / 2
        low, high = (middle, high) if effective(math.exp(middle)) >= wanted else (low, middle)
    return math.exp(low)


class Sampler:
    """`loglik` takes a row of scores for each point. `size` is their number of columns."""

    def __init__(
        self, loglik: Callable[[Floats], Floats], size: int, batch: int, random: np.random.Generator
    ) -> None:
        self.loglik, self.batch, self.random = loglik, batch, random
        self.broad = Mixture(np.ones(1), np.zeros((1, size)), np.eye(size)[None])
        self.proposal, self.evaluations = self.broad, 0

    def _round(self, count: int) -> tuple[Floats, Floats, Floats]:
        """New points, their log prior, and their log-likelihood."""
        points, self.evaluations = self.proposal.draw(count, self.random), self.evaluations + count
        log_prior = -(points**2).sum(axis=1) / 2 - points.shape[1] * math.log(2 * math.pi) / 2
        values, near = np.full(count, -np.inf), np.abs(points).max(axis=1) < 30
        values[near] = self.loglik(points[near])
        return points, log_prior, values

    def _adapt(self, points: Floats, log_weights: Floats) -> None:
        # Flattening the largest weights keeps one lucky point from being taken for the whole law.
        ceiling = np.sort(log_weights)[
            -min(3 * points.shape[1] + 5, np.isfinite(log_weights).sum())
        ]
        fitted = _fit_mixture(points, _normalised(log_weights.clip(max=ceiling)), self.random)
        self.proposal = fitted.joined(self.broad, _FROM_PRIOR)

    def approach(self, peaks: Sequence[Floats], report: Callable[[float], None]) -> Floats:
        """Bring the proposal close to the posterior, and return the best point seen.

        It then also looks round `peaks`, in case one was too narrow to have been met.
        """
        degree, best, highest = 0.0, self.broad.centres[0], -np.inf
        for done in range(_MOST_ROUNDS):
            report(1 - 0.85**done)
            points, log_prior, values = self._round(self.batch)
            if values.max() > highest:
                best, highest = points[values.argmax()], values.max()
            if np.isfinite(values).sum() > 2:
                log_ratio = log_prior - self.proposal.log_density(points)
                degree = _next_degree(log_ratio, values, degree)
                self._adapt(
                    points,
                    log_ratio + np.where(values > -np.inf, degree * values.clip(-1e300), -np.inf),
                )
            if degree == 1 or (done > 8 and highest == -np.inf):
                break
        if highest == -np.inf:
            raise ModelError(
                "The priors allow no parameters under which these data are possible. Widen them.",
                "impossible_prior",
            )
        if len(peaks):
            main = self.proposal.factors[self.proposal.shares.argmax()]
            centres = np.repeat(peaks, len(_PEAK_WIDTHS), axis=0)
            factors = np.tile(_PEAK_WIDTHS, len(peaks))[:, None, None] * main
            around = Mixture(np.full(len(centres), 1 / len(centres)), centres, factors)
            self.proposal = self.proposal.joined(around, 0.25)
        return best

    def sample(self, effective: float, most: int, report: Callable[[float], None]) -> Sample:
        """Draw until so many points count, or `most` were drawn, weighing all rounds together."""
        rounds: list[tuple[Floats, Floats]] = []
        proposals: list[Mixture] = []
        counts, count = [], self.batch
        densities = np.zeros((0, 0))
        while True:
            points, log_prior, values = self._round(count)
            rounds.append((points, log_prior + values))
            older = np.reshape([it.log_density(points) for it in proposals], (-1, count))
            proposals.append(self.proposal)
            counts.append(count)
            points, log_target = map(np.concatenate, zip(*rounds))
            densities = np.vstack(
                [np.hstack([densities, older]), self.proposal.log_density(points)]
            )
            log_weights = log_target - _log_sum(densities + np.log(counts)[:, None])
            reached = _effective(log_weights)
            report(max(reached / effective, len(points) / most))
            if reached >= effective or len(points) >= most:
                break
            self._adapt(points, log_weights)
            missing = 1.1 * (effective - reached) * len(points) / reached
            count = int(max(min(missing, 1.5 * len(points), most - len(points)), self.batch / 2))
        weights = _normalised(log_weights)
        error = math.sqrt(max(1 / reached - 1 / len(points), 0))
        return Sample(points, weights, float(_log_sum(log_weights)), error)
