"""The posterior of one model, or of several averaged by their evidence."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from vamlab.bayes.priors import Prior, Priors, priors_of, require_known
from vamlab.bayes.sampler import Sample, Sampler
from vamlab.compiled import Floats, Ints
from vamlab.data.events import Events
from vamlab.engine import streams
from vamlab.engine.engine import Engine
from vamlab.errors import DataError, Message, ModelError, listing, require_count
from vamlab.estimation.estimates import Constraints
from vamlab.estimation.fitting import Fit, fit
from vamlab.estimation.search import Peak
from vamlab.estimation.subjects import Uncertain
from vamlab.model.layout import Layout, layout_of
from vamlab.model.model import Model
from vamlab.progress import task
from vamlab.results import Result

_USUAL_DRAWS, _FEWEST_DRAWS = 2000, 300
_PATIENCE = 2e10  # nanoseconds of likelihood that the default number of draws may take
_ROUGH_QUADRATURE = 0.02
_HOPELESS = 12.0  # log units of evidence behind the best model


class Part(NamedTuple):
    """One model's prior and weighted sample, and its equally weighted draws."""

    prior: Prior
    sample: Sample
    thetas: Floats
    odds: float = 1.0  # its weight beforehand, against the other models

    @property
    def layout(self) -> Layout:
        return self.prior.layout


def _systematic(weights: Floats, count: int, random: np.random.Generator) -> Ints:
    """Indices in proportion to the weights, with the least noise."""
    places = (np.arange(count) + random.random()) / count
    return weights.cumsum().searchsorted(places).clip(max=len(weights) - 1)


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result, Uncertain):
    """What the data and the priors say of the parameters. Get one from `posterior`."""

    events: Events
    parts: tuple[Part, ...]

    @property
    def models(self) -> tuple[Model, ...]:
        """The models, in the order given."""
        return tuple(it.layout.model for it in self.parts)

    @property
    def weights(self) -> pd.Series:
        """Each model's probability, given the data."""
        evidence = [it.sample.log_evidence + math.log(it.odds) for it in self.parts]
        index = pd.Index(self.models, dtype=object, name="model")
        return pd.Series(special.softmax(evidence), index, name="weight")

    @property
    def likeliest(self) -> Part:
        """The model with the highest weight."""
        return self.parts[int(self.weights.argmax())]

    @property
    def log_evidence(self) -> float:
        """The logarithm of the probability of the data under the priors."""
        evidence = [it.sample.log_evidence for it in self.parts]
        odds = np.array([it.odds for it in self.parts])
        return float(special.logsumexp(evidence, b=odds / odds.sum()))

    @property
    def evidence_error(self) -> float:
        """The standard error of `log_evidence`."""
        return math.hypot(*(self.weights * [it.sample.evidence_error for it in self.parts]))

    @property
    def effective_size(self) -> float:
        """How many independent draws the sample is worth."""
        return float(1 / (self.weights**2 / [it.sample.effective_size for it in self.parts]).sum())

    @property
    def priors(self) -> dict[str, Any]:
        """The distribution of each parameter before the data, defaults included."""
        return {name: law for it in self.parts[::-1] for name, law in it.prior.laws.items()}

    @cached_property
    def _draws(self) -> pd.DataFrame:
        tables = []
        for part in self.parts:
            table = pd.DataFrame(part.layout.values(part.thetas), columns=list(part.layout.names))
            if part.layout.derives_eta:
                table["eta"] = part.layout.eta(part.thetas)
            tables.append(table.assign(model=str(part.layout.model)) if self.parts[1:] else table)
        return pd.concat(tables, ignore_index=True)

    @property
    def draws(self) -> pd.DataFrame:
        """Equally weighted rows of parameters. With several models, `model` names each row's."""
        return self._draws.copy()

    def groups(self, most: int, events: Events | None = None) -> Iterator[tuple[Fit, Floats]]:
        """About `most` of the draws, by model: a fit at one of them, and their thetas."""
        total, most = sum(len(it.thetas) for it in self.parts), max(most, len(self.parts))
        for part in self.parts:
            if len(thetas := part.thetas[: round(len(part.thetas) * min(most / total, 1))]):
                yield self.fit_at(part.layout, thetas[0], events), thetas

    def fit_at(self, layout: Layout, theta: Floats, events: Events | None = None) -> Fit:
        """A fit with every parameter held at theta. Its log-likelihood is not worked out."""
        held = Constraints(dict(zip(layout.names, layout.packed(theta))), {})
        peaks = (Peak(0.0, theta),)
        return Fit(layout.model, events or self.events, 0.0, theta.copy(), held, (), peaks)

    def fits(self, most: int) -> list[Fit]:
        """About `most` of the draws, each as a fit."""
        return [
            self.fit_at(it.layout, theta) for it, thetas in self.groups(most) for theta in thetas
        ]

    @cached_property
    def notes(self) -> tuple[Message, ...]:
        """What to know before trusting the posterior, in sentences."""
        return (*self._sampling_notes(), *_prior_notes(self.likeliest))

    def _sampling_notes(self) -> Iterator[Message]:
        wanted = min(len(self._draws) / 2, 200)
        if self.effective_size < wanted or self.evidence_error > 0.2:
            yield Message(
                f"The sample is worth only {self.effective_size:,.0f} independent draws, and the "
                f"log evidence is known to within {2 * self.evidence_error:.1g}, so these figures "
                "are rough. Use fewer parameters or narrower priors.",
                "poor_sample",
                "A larger draws= samples for longer.",
                ["draws"],
            )

    def _headline(self) -> str:
        what = f"{len(self.parts)} models" if self.parts[1:] else self.models[0]
        return (
            f"Posterior of {what} on {self.events.headline()}: log evidence "
            f"{self.log_evidence:.2f} ± {self.evidence_error:.1g}, from "
            f"{self.effective_size:,.0f} effective draws"
        )

    def table(self) -> pd.DataFrame:
        """Return a row per parameter: mean, std, median, and the ends of its 95% interval."""
        draws = self._draws.select_dtypes("number")
        with np.errstate(all="ignore"):
            columns = {"mean": draws.mean(), "std": draws.std(), "median": draws.median()}
            return pd.DataFrame(
                columns | {"lower": draws.quantile(0.025), "upper": draws.quantile(0.975)}
            )


def _prior_notes(part: Part) -> Iterator[Message]:
    """In scores the prior is standard normal, so the posterior's moments show what the data add."""
    points, weights = part.sample[:2]
    means = weights @ points
    spreads = np.sqrt(weights @ (points - means) ** 2)
    names = np.array(part.prior.drawn)

    def note(code: str, fact: str, applies: Any) -> Iterator[Message]:
        if chosen := names[applies].tolist():
            labels = [part.prior.label(it) for it in chosen]
            words = listing([it[0].lower() + it[1:] if it[1].islower() else it for it in labels])
            yield Message(fact.format(f"the {words}"), code, parameters=chosen)

    yield from note(
        "prior_decides",
        "The data say little about {}, so there the prior decides the answer. Check that it "
        "states what you believe.",
        (spreads > 0.8) & (np.abs(means) < 0.6),
    )
    yield from note(
        "prior_conflicts",
        "The data pull {} to the edge of the prior, which holds the answer back. Widen it, unless "
        "you are sure of it.",
        np.abs(means) > 2.3,
    )


def _peaks_of(found: Fit) -> list[Floats]:
    return [it.theta for it in found.peaks[:6] if it.value > found.peaks[0].value - 8]


def _sought_peaks(model: Model, events: Events) -> list[Floats]:
    with suppress(DataError, ModelError):
        return _peaks_of(fit(model, events))
    return []


class _Run:
    """One model's sampling, in two stages so that a hopeless model can stop after the first."""

    def __init__(
        self, engine: Engine, priors: Priors, batch: int, seed: np.random.SeedSequence
    ) -> None:
        self.engine, self.prior = engine, Prior(engine, priors)
        if not (size := len(self.prior.drawn)):
            raise ModelError("Every parameter is held, so there is nothing to draw.", "all_held")
        self.random = np.random.default_rng(seed)
        self.sampler = Sampler(self._loglik, size, batch * max(size, 3) // 3, self.random)

    def _loglik(self, scores: Floats) -> Floats:
        thetas = self.prior.thetas(scores)
        values, usable = np.full(len(scores), -np.inf), np.isfinite(thetas).all(axis=1)
        values[usable] = self.engine.values(thetas[usable], "Sampling")
        return values

    def approach(self, peaks: Sequence[Floats], report: Callable[[float], None]) -> None:
        self.engine.roughen()
        best = self.sampler.approach([self.prior.scores(it) for it in peaks], report)
        theta = self.prior.thetas(best[None])[0]
        while self.engine.refine(theta, _ROUGH_QUADRATURE):
            pass


class Candidate(NamedTuple):
    """A model on the events, with its priors and its weight beforehand."""

    engine: Engine
    priors: Priors
    odds: float = 1.0
    peaks: Sequence[Floats] = ()  # thetas that are known to be worth a look


def sample_models(
    candidates: Sequence[Candidate],
    events: Events,
    draws: int,
    seed: streams.Seed,
    seeks_peaks: bool = True,
) -> Posterior:
    """`posterior`, for checked arguments. The likelier a model, the longer it is sampled."""
    root, batch = streams.sequence(seed), int(np.clip(draws / 3, 80, 600))
    runs = [_Run(*it[:2], batch, streams.child(root, index)) for index, it in enumerate(candidates)]
    with task("Sampling") as report:

        def part_of(stage: int) -> Callable[[float], None]:
            return lambda done: report((stage + min(done, 1)) / (2 * len(runs)))

        samples = []
        for index, run in enumerate(runs):
            sought = _sought_peaks(run.engine.layout.model, events) if seeks_peaks else []
            run.approach([*candidates[index].peaks, *sought], part_of(index))
            if runs[1:]:
                samples.append(run.sampler.sample(1, 1, lambda _: None))
        evidence = np.array([it.log_evidence for it in samples] or [0.0])
        evidence += np.log([it.odds for it in candidates])
        for index, (run, share) in enumerate(zip(runs, special.softmax(evidence / 2))):
            if evidence[index] > evidence.max() - _HOPELESS:
                wanted = max(draws * share / special.softmax(evidence / 2).max(), 30)
                found = run.sampler.sample(
                    wanted, int(12 * wanted + 2 * run.sampler.batch), part_of(len(runs) + index)
                )
                samples[index : index + 1] = [found]
    unweighted = Posterior(
        events,
        tuple(
            Part(it.prior, found, np.zeros(0), given.odds)
            for it, found, given in zip(runs, samples, candidates)
        ),
    )
    counts = np.bincount(
        _systematic(unweighted.weights.to_numpy(), draws, runs[0].random), minlength=len(runs)
    )
    parts = []
    for part, run, count in zip(unweighted.parts, runs, counts):
        chosen = run.random.permutation(_systematic(part.sample.weights, count, run.random))
        parts.append(part._replace(thetas=part.prior.thetas(part.sample.points[chosen])))
    return replace(unweighted, parts=tuple(parts))


def posterior_around(found: Fit, priors: Priors, draws: int, seed: streams.Seed) -> Posterior:
    """The posterior of a fit's model, within what the fit held and bounded."""
    candidate = Candidate(found.engine(), priors_of(found, priors), peaks=_peaks_of(found))
    return sample_models([candidate], found.events, draws, seed, seeks_peaks=False)


def posterior(
    model: Model | Sequence[Model],
    events: Events,
    *,
    priors: Priors | None = None,
    draws: int | None = None,
    seed: streams.Seed = None,
) -> Posterior:
    """Sample the posterior of a model, or of a list of models averaged by their evidence.

    `priors` maps a parameter, or eta, to a scipy.stats distribution, to a pair (low, high) that it
    probably lies between, or to a number at which to hold it. The others get weak defaults. There
    are 2,000 `draws` by default, and fewer where the likelihood is slow.
    """
    models = list(dict.fromkeys(model)) if isinstance(model, list | tuple) else [model]
    if not models:
        raise ModelError("The list of models is empty. Give at least one.", "no_models")
    if len(explained := dict.fromkeys(layout_of(it).model.explains for it in models)) > 1:  # type: ignore[arg-type]
        raise ModelError(
            f"These likelihoods are of different things ({'; '.join(explained)}), so they cannot "
            "be averaged. Take each group on its own.",
            "unlike_likelihoods",
        )
    engines = [Engine.of(it, events) for it in models]  # type: ignore[arg-type]
    require_known(priors or {}, [it.layout for it in engines])
    if draws is None:
        affordable = _PATIENCE / (6 * sum(it.step_cost for it in engines))
        draws = int(np.clip(affordable, _FEWEST_DRAWS, _USUAL_DRAWS))
    candidates = [Candidate(it, priors or {}) for it in engines]
    return sample_models(candidates, events, require_count("draws", draws, 10), seed)
