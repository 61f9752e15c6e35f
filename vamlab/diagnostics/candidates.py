"""Which models `compare` tries: the usual effects, then stages that vary the leaders."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from vamlab.data.events import Events
from vamlab.diagnostics.wear import rests_on_longest_waits
from vamlab.errors import ModelError
from vamlab.estimation.fitting import Fit, fit
from vamlab.estimation.spread import HINT, gain_at_estimates
from vamlab.model.baselines import BASELINES
from vamlab.model.effects import parse_effect
from vamlab.model.model import Model

_CM_EFFECTS = ("ABAO", "AGAN", "ARA1", "ARAinf", "ARI1", "ARIinf", "QR", "BP")
_PM_EFFECTS = ("ABAO", "AGAN", "ARA1", "ARAinf", "BP")
_MOST_COVARIATES = 10
_ALWAYS_TRIED = 3
_MOST_DEAR_FRAILTIES = 4


def usual_family(events: Events) -> list[Model]:
    """The usual effects, in each pairing that is defined and not too slow."""
    family, refused = [], set()
    for cm, pm in itertools.product(_CM_EFFECTS, _PM_EFFECTS if events.n_pms else [None]):
        # Following ARA1's newest gap through an unrecorded past takes ten times as long.
        is_slow = cm != "ABAO" and "ARA1" in (cm, pm) and pm not in (None, "AGAN")
        try:
            model = Model(cm, pm)
        except ModelError:
            continue
        try:
            model.adapted_to(events)
        except ModelError:  # one row for each repair is enough to say why
            family += [model] * (cm not in refused)
            refused.add(cm)
        else:
            family += [model] * (not (is_slow and events.has_unrecorded_time))
    return family


def ageless(events: Events) -> Events:
    """The log for a model with no steady state, where ages matter little: a constant rate."""
    return replace(events, origin_unknown=False) if events.origin_unknown else events


class Trials:
    """The models tried on one log: their fits, or why there is none."""

    def __init__(self, events: Events, report: Callable[[float], None]) -> None:
        self.events, self._report, self._done = events, report, 0.0
        self.fits: dict[Model, Fit] = {}
        self.refusals: dict[Model, ModelError] = {}

    def add(self, models: Iterable[Model], later: int = 0) -> None:
        """Fit those that were not tried yet. About `later` more fits will follow.

        With none to follow, the models are the user's own, and all that can be fitted are kept.
        """
        new = [it for it in dict.fromkeys(models) if it not in self.fits | self.refusals]
        for index, model in enumerate(new):
            self._report(self._done)
            try:
                self.fits[model] = fit(model, self.events)
            except ModelError as error:
                self.refusals[model] = error
            if later and model in self.fits and rests_on_longest_waits(self.fits[model]):
                del self.fits[model]
                fact = "Its wear-out rests on the longest wait or two, as it often does in noise."
                self.refusals[model] = ModelError(fact, "wear_out_is_a_cliff")
            self._done += (1 - self._done) / (len(new) - index + later)

    def ranked(self) -> list[Fit]:
        """Best first. Rounding keeps models that tie in their given order."""
        return sorted(self.fits.values(), key=lambda it: round(it.aic, 5))

    def leaders(self, count: int | None) -> list[Model]:
        """The best model of each pairing of effects, best first."""
        best: dict[object, Model] = {}
        for found in self.ranked():
            best.setdefault((found.model.cm, found.model.pm), found.model)
        return list(best.values())[:count]

    @cached_property
    def covariate_gains(self) -> dict[tuple[str, ...], float]:
        """The AIC that each covariate gains alone in the cheapest model, for the most promising.

        A covariate is given as its columns, so that the levels of a text stay together.
        """
        texts = self.events.covariate_table.indicators.values()
        group_of = {column: columns for columns in texts for column in columns}
        groups = dict.fromkeys(group_of.get(name, (name,)) for name in self.events.covariates)
        plain, events, gains = Model(pm="ABAO"), ageless(self.events), {}
        with suppress(ModelError):
            without = fit(plain, events).aic if groups else 0.0
            for group in groups:
                gains[group] = without - fit(replace(plain, covariates=group), events).aic
        return dict(sorted(gains.items(), key=lambda it: -it[1])[:_MOST_COVARIATES])

    @cached_property
    def dear_frailties(self) -> list[Model]:
        """Of the leaders in which frailty needs a quadrature, those that are worth it."""
        gains = {}
        for found in (self.fits[it] for it in self.leaders(None) if not it.frailty):
            if _is_dear(found):
                gains[found] = gain_at_estimates(found, found.engine())
        ranked = sorted(gains, key=lambda it: it.aic - 2 * gains[it])[:_MOST_DEAR_FRAILTIES]
        if not self.ranked()[0].model.frailty:
            untried = not any(it.frailty for it in self.fits)
            ranked = [it for it in ranked if gains[it] > HINT] or ranked[:untried]
        return [it.model for it in ranked]

    def with_columns(self, model: Model, columns: set[str]) -> Model:
        """`model` with these covariates, in the order of the data."""
        return replace(model, covariates=[it for it in self.events.covariates if it in columns])


def _is_dear(found: Fit) -> bool:
    return found.layout.hidden or found.engine().is_late


def _frailty_in_closed_form(model: Model, trials: Trials) -> Iterator[Model]:
    if len(trials.events.systems) > 1 and not _is_dear(trials.fits[model]):
        yield replace(model, frailty="gamma")


def _frailty_by_quadrature(model: Model, trials: Trials) -> Iterator[Model]:
    if len(trials.events.systems) > 1 and model in trials.dear_frailties:
        yield replace(model, frailty="gamma")


def _without_frailty(model: Model, trials: Trials) -> Iterator[Model]:
    yield replace(model, frailty=None)


def _promising_covariates(model: Model, trials: Trials) -> Iterator[Model]:
    gains = enumerate(trials.covariate_gains.items())
    chosen = [
        group
        for rank, (group, gain) in gains
        if gain > 0 or (rank < _ALWAYS_TRIED and gain > -10)  # which leaves out idle long texts
    ]
    yield trials.with_columns(model, set().union(*chosen))


def _one_covariate_more_or_less(model: Model, trials: Trials) -> Iterator[Model]:
    for group in trials.covariate_gains:
        yield trials.with_columns(model, {*model.covariates} ^ {*group})


def _covariates_of_the_best(model: Model, trials: Trials) -> Iterator[Model]:
    yield replace(model, covariates=trials.ranked()[0].model.covariates)


def _other_baselines(model: Model, trials: Trials) -> Iterator[Model]:
    found = trials.fits[model]
    is_dear = found.engine().is_late or (model.frailty and _is_dear(found))
    for name in (name for name, baseline in BASELINES.items() if baseline.compared):
        if BASELINES[name].clock or not is_dear:  # both together would take minutes
            with suppress(ModelError):
                yield replace(model, baseline=name)
        # Repairs that seem to do something may only be standing in for early failures.
        if BASELINES[name].dips and not (is_dear and model.frailty):
            yield replace(model, cm="ABAO", baseline=name)


def _effect_per_kind(model: Model, trials: Trials) -> Iterator[Model]:
    kinds = trials.events.kinds
    if len(kinds) > 1 and isinstance(model.pm, str) and parse_effect(model.pm)[1].parameters:
        yield replace(model, pm=dict.fromkeys(kinds, model.pm))


class Stage(NamedTuple):
    """A way to vary a model, and how many of the leaders it is applied to (None: all)."""

    vary: Callable[[Model, Trials], Iterable[Model]]
    leaders: int | None
    repeats: bool = False  # for as long as it finds a new best model


# A term that a wrong effect can mimic, as it can a covariate, must be tried with every effect.
STAGES = (
    Stage(_promising_covariates, None),
    Stage(_frailty_in_closed_form, None),
    Stage(_frailty_by_quadrature, None),
    Stage(_one_covariate_more_or_less, 1, repeats=True),
    Stage(_covariates_of_the_best, 8),
    Stage(_other_baselines, 3),
    Stage(_effect_per_kind, 3),
    Stage(_frailty_in_closed_form, 3),
    Stage(_without_frailty, 1),
)


def search(trials: Trials) -> None:
    """Try the usual effects, then each of the stages."""
    family = usual_family(trials.events)
    passes = bool(trials.events.covariates) + (len(trials.events.systems) > 1)
    trials.add(family, later=len(STAGES) + len(family) * passes)
    for index, stage in enumerate(STAGES):
        while True:
            leaders = trials.leaders(stage.leaders)
            varied = [new for model in leaders for new in stage.vary(model, trials)]
            trials.add(varied, later=2 * (len(STAGES) - index))
            if not stage.repeats or trials.leaders(stage.leaders) == leaders:
                break
