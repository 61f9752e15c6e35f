"""What speaks against a fit, for the screens whose answers rest on it."""

from __future__ import annotations

import re
from contextlib import suppress
from itertools import product

from vamlab.data.events import Events
from vamlab.engine.engine import Engine
from vamlab.errors import DataError, ModelError
from vamlab.estimation.estimates import Constraints
from vamlab.estimation.fitting import Fit
from vamlab.model.model import Model
from vamlab.panels.widgets.model_menus import in_words

_FAR_AIC, _LEVEL = 10.0, 0.05
_QUICK = 1e5  # nanoseconds for one evaluation of a likelihood
_CLASS_WORDS = ("class", "type", "categor", "family", "group", "model", "kind", "make")


def class_column(events: Events) -> str | None:
    """The text column that most plausibly sorts the systems into classes, if any does."""

    def rank(name: str) -> int:
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name).lower()
        named = (i for i, it in enumerate(_CLASS_WORDS) if re.search(rf"\b{it}", spaced))
        return next(named, len(_CLASS_WORDS))

    def sorts(name: str) -> bool:
        size, is_named = len(events.systems), rank(name) < len(_CLASS_WORDS)
        most = min(size - 1, 200) if is_named else min(size // 3, 12)
        return 1 < len(set(events.labels[name])) <= most

    return min(filter(sorts, events.labels), key=rank, default=None)


def quick_rivals(fit: Fit) -> list[Fit]:
    """Fits of a few broad models, leaving out those that would be slow on this log."""
    events, found = fit.events, []
    pms = ("ARAinf", "BP") if events.n_pms else (None,)
    frailties = (None, "gamma") if len(events.systems) > 1 else (None,)
    for cm, pm, frailty in product(("ABAO", "ARAinf", "QR"), pms, frailties):
        with suppress(DataError, ModelError):
            model = Model(cm, pm, covariates=fit.model.covariates, frailty=frailty)
            if model.explains != fit.model.explains or (frailty and pm == "BP"):
                continue
            if (engine := Engine.of(model, events)).step_cost < _QUICK and not engine.is_late:
                found.append(Fit.maximise(engine, events, Constraints({}, {})))
    return found


class Doubts:
    """Remembers what “Compare and check” found, and the `quick_rivals`."""

    def __init__(self) -> None:
        self.rivalled: Fit | None = None  # the fit whose quick rivals were last tried
        self._leaders: list[tuple[Events, Model, float]] = []
        self._tests: list[tuple[Fit, str, float]] = []

    def ranked(self, events: Events, best: Model, aic: float) -> None:
        self._leaders.append((events, best, aic))

    def tested(self, fit: Fit, test: str, pvalue: float) -> None:
        self._tests.append((fit, test, pvalue))

    def about(self, fit: Fit) -> list[str]:
        """A warning for each reason not to rely on a fit."""
        rivals = {
            model: fit.aic - aic
            for events, model, aic in self._leaders
            if events is fit.events and model.explains == fit.model.explains
        }
        pvalues = {  # the last run of each test counts
            test: pvalue
            for it, test, pvalue in self._tests
            if it.events is fit.events and it.model == fit.model and abs(it.aic - fit.aic) < 0.01
        }
        faults = []
        if rivals and rivals[best := max(rivals, key=rivals.__getitem__)] >= _FAR_AIC:
            faults.append(
                f"fits the log far worse than one with {in_words(best)} (by {rivals[best]:,.0f} "
                f"points of the score AIC, where {_FAR_AIC:g} is already decisive)"
            )
        if failed := [f"{test}, p = {it:.2g}" for test, it in pvalues.items() if it <= _LEVEL]:
            faults.append(f"was rejected by a test: {'; '.join(failed)}")
        lines = [
            f"Do not rely on this. The model in use {' and '.join(faults)}. Choose another under "
            "“Compare and check”."
        ] * bool(faults)
        if column := class_column(fit.events):
            lines.append(
                f"One model is used here for systems that differ in “{column}”. “Fleet” treats "
                "each class on its own."
            )
        return lines
