"""The panel for the Markov model of degradation."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import ipywidgets as widgets
import numpy as np
import pandas as pd

from vamlab import degradation, saving
from vamlab.degradation import storage
from vamlab.degradation.chain import LINKS
from vamlab.degradation.estimation import ChainFit
from vamlab.degradation.inspections import MOST_STATES, Inspections
from vamlab.degradation.lives import Life, life_along
from vamlab.degradation.scenarios import Paths
from vamlab.errors import ModelError
from vamlab.panels import exports
from vamlab.panels.inspection_importer import InspectionImporter, Reading
from vamlab.panels.widgets import parts, text, wording
from vamlab.panels.widgets.pane import Pane
from vamlab.panels.widgets.status import drawing
from vamlab.plots import laws

_MOST_LISTED = 50
_EMPTY = "Nothing is fitted yet. Upload inspections, or press Example."


class _Study(NamedTuple):
    """What is on screen, but for the sliders."""

    title: str
    ranking: pd.DataFrame
    fit: ChainFit
    intervals: pd.DataFrame
    paths: Paths
    life: Life

    @property
    def distinct(self) -> pd.DataFrame:
        """The ranking without the sub-models that repeat a smaller one."""
        return self.ranking[self.ranking.zero_slopes == 0]


def _ranked(data: Inspections, method: str | None, states: int | None, link: str) -> pd.DataFrame:
    quick = 2.0 ** (data.state.max() * len(data.covariates)) * len(data.systems) < 1e6
    method = method or ("exhaustive" if quick else "forward")
    return degradation.select(data, method=method, states=states, link=link)


def _studied(
    title: str, data: Inspections, ranking: pd.DataFrame, chain: degradation.Chain
) -> _Study:
    found, paths = degradation.fit(chain, data), Paths(chain.covariate_names, data, None)
    intervals, life = degradation.confint(found), life_along(chain, found.params, paths, None)
    return _Study(title, ranking, found, intervals, paths, life)


def _ranking_html(study: _Study) -> str:
    table = study.distinct.assign(Covariates=study.distinct.chain.map(str))
    searched = (
        f"{len(study.ranking):,} sub-models "
        f"tried{' by forward selection' * ('step' in study.ranking)}; 0→1 is the move from "
        f"state 0 to 1. {text.ABOUT_AIC}"
    )
    return text.muted(searched) + text.ranking(table, "Covariates", ",.2f", _MOST_LISTED)


def _labels(chain: degradation.Chain) -> dict[str, str]:
    labels = [f"Pace from state {i} to {i + 1}" for i in range(chain.states - 1)]
    labels += [f"Effect of {name} on {i}→{i + 1}" for i, name in chain.slopes]
    return dict(zip(chain.parameters, labels))


def _sliders_for(found: ChainFit) -> Iterator[tuple[str, parts.Slider]]:
    chain = found.chain
    for label, (name, value) in zip(_labels(chain).values(), found.params.items()):
        low, reach = 0, 1.5 * abs(value) or 1
        if name.startswith("intercept"):
            reach = LINKS[chain.link].limit / 8
            low = np.floor(value - reach)
        hint = "On the scale of the link: higher means a quicker transition"
        yield name, parts.Slider(label, hint, value, low, value + reach)


class DegradationScreen(parts.Screen):
    """Opens on the sub-model with the best AIC."""

    _study: Any = None

    def __init__(self, data: Inspections | None = None) -> None:
        super().__init__()
        self._importer = InspectionImporter(
            self.status, self._use, self._read_log, self._close_importer, self._conclude
        )
        self._sliders: dict[str, parts.Slider] = {}
        self._box = widgets.VBox()
        self._score = parts.styled(widgets.HTML(), "score", "fill")
        self._notes = widgets.HTML()
        hint = "Counting new and failed: the highest is the failure"
        self._states = parts.field(
            widgets.BoundedIntText, "States", hint, parts.NARROW, min=2, max=MOST_STATES
        )
        self._link = parts.narrow_menu("Link", "How covariates turn into a probability", [*LINKS])
        hint = "The covariates on each transition, from the ranking"
        self._chain = parts.narrow_menu("Model", hint)
        hint = "A table of system, time and state; or a saved fit"
        upload = parts.Upload("Inspections…", hint, self.status, self._read_log)
        options = parts.button("Import options…", "Paste inspections, or say how to read a file")
        self.status.on(options, self._show_importer)
        hint = "Then a table of system, time and a column per covariate"
        stresses = parts.Upload("Covariates…", hint, self.status, self._read_covariates)
        seals = parts.button("Example", "The bundled simulated seals")
        methods = [("every sub-model", "exhaustive"), ("forward selection", "forward")]
        hint = "How to choose the covariates of each transition"
        self._method = parts.narrow_menu("Search", hint, methods)
        reset = parts.button("Fit", "Move the sliders back to the estimates", primary=True)
        self.status.on(seals, self._use_example)
        self.status.on([self._states, self._link, self._method], self._search_again)
        self.status.on(self._chain, self._choose_chain)
        self.status.on(reset, lambda: self._show(self._loaded()))
        files = [
            exports.table_button("ranking", self.status, lambda: self._loaded().ranking),
            exports.table_button("remaining lives", self.status, self._remaining_lives),
            parts.Download(
                "Download the fit", "With its data, to reopen", self.status, self._saved
            ),
        ]
        self._panes = [Pane("states"), Pane("survival")]
        self._ranking, self._estimates = parts.sheet(), parts.sheet()
        self._estimates.layout.max_width = "42%"
        score = widgets.HBox([reset, self._score], layout={"align_items": "center"})
        sources = parts.bar(upload, stresses, options, seals)
        side = [parts.heading("Upload or use the example"), sources]
        side += [self._states, self._link, self._method, self._chain, self._box, score, self._notes]
        tables = parts.row(self._ranking, self._estimates)
        self._conclude("Fitting the sub-models…")
        self._arrange([*side, *files], parts.plots_above(self._panes, tables, "55%"))
        if data is None:
            self._use_example()
        else:
            self._use("Your data", data)

    def _use_example(self) -> None:
        self._search("Seals", degradation.simulated_seals)

    def _remaining_lives(self) -> pd.DataFrame:
        return degradation.remaining_life(self._loaded().fit).reset_index()

    def _loaded(self) -> _Study:
        if self._study is None:
            raise ModelError(_EMPTY, "no_inspections")
        return self._study

    def _saved(self) -> tuple[str, bytes]:
        return "degradation.json", storage.dumps(self._loaded().fit)

    def _read_log(self, name: str, content: bytes) -> None:
        def reopen() -> _Study:
            found = degradation.load(content)
            chain, data = found.chain, found.data
            ranking = _ranked(data, None, chain.states, chain.link)
            return _studied(name, data, ranking, chain)

        if saving.is_analysis(content):
            self.status.run("Searching", reopen, self._show, otherwise=self._draw_menus)
        else:
            self._importer.load(name, content)
            self._import()

    def _read_covariates(self, name: str, content: bytes) -> None:
        self._importer.add_covariates(name, content)
        self._import()

    def _import(self) -> None:
        """Files that raise no question go straight to the fit."""

        def show(reading: Reading) -> None:
            if reading.data:
                self._use(self._importer.title, reading.data)
            else:
                self._show_importer()

        self.status.run("Reading", self._importer.read, show)

    def _use(self, title: str, data: Inspections) -> None:
        self._search(title, lambda: data)

    def _show_importer(self) -> None:
        self.status.drop("Searching")
        self.children = [self.finding, self.status, self._importer]
        self._importer.refresh()

    def _close_importer(self) -> None:
        self.status.drop("Reading")
        self.children = [self.finding, self.status, self._body]
        return self._show(self._study) if self._study else self._draw_menus()

    def _search_again(self) -> None:
        if study := self._study:
            self._search(
                study.title, lambda: study.fit.data, self._method.value, self._states.value
            )

    def _search(
        self, title: str, load: Any, method: str | None = None, states: int | None = None
    ) -> None:
        link = self._link.value

        def work() -> _Study:
            data = load()
            ranking = _ranked(data, method, states, link)
            return _studied(title, data, ranking, ranking.chain[0])

        self.status.run("Searching", work, self._show, otherwise=self._draw_menus)

    def _choose_chain(self) -> None:
        study = self._study
        work = partial(_studied, study.title, study.fit.data, study.ranking, self._chain.value)
        self.status.run("Searching", work, self._show, otherwise=self._draw_menus)

    def _draw_menus(self) -> None:
        if self._study is None:
            self._conclude(_EMPTY)
        else:
            chain, distinct = self._study.fit.chain, self._study.distinct
            chains = dict.fromkeys([*distinct.chain[:_MOST_LISTED], chain])
            listed = [(str(it), it) for it in chains]
            with drawing():
                self._states.value, self._link.value = chain.states, chain.link
                self._method.value = "forward" if "step" in distinct else "exhaustive"
                parts.set_options(self._chain, listed, chain)

    def _show(self, study: _Study) -> None:
        self._study, found, data = study, study.fit, study.fit.data
        self.children, labels = [self.finding, self.status, self._body], _labels(found.chain)
        self._draw_menus()
        about = f"{study.title}: {data.headline()}; state {found.chain.states - 1} is the failure."
        report = data.report.lines()[1:] if data.report else []
        report = [text.for_the_screen(it, under="“Import options…”") for it in report]
        self.status.say(" ".join([about, data.description, *report]))
        self._sliders = {name: self._wire(name, it, self._slid) for name, it in _sliders_for(found)}
        parts.replace_children(self._box, list(self._sliders.values()))
        notes = (wording.note_in_words(it, labels) for it in found.notes)
        self._notes.value = text.paragraphs(notes, "vamlab-note")
        self._ranking.value = _ranking_html(study)
        ends = {"95% from": study.intervals.lower, "to": study.intervals.upper}
        estimates = {"Parameter": list(labels.values()), "Estimate": found.params, **ends}
        self._estimates.value = text.table(pd.DataFrame(estimates), dict.fromkeys(estimates, ".3g"))
        self._draw(found.params)

    def _slid(self) -> None:
        params = self._study.fit.params
        for name, slider in self._sliders.items():
            if not slider.shows(params[name]):
                params[name] = slider.value
        self._draw(params)

    def _draw(self, params: pd.Series) -> None:
        study, chain, design = self._study, self._study.fit.chain, self._study.fit.design
        steps = max(int(study.life.survival.gt(0.02).sum()), 10)
        life = life_along(chain, params, study.paths, steps)
        self._panes[0].show(laws.state_probabilities(life))
        self._panes[1].show(laws.survival(life, reference=study.life))
        self._score.value = text.score(design.loglik(params), study.fit.loglik)
        acting = [
            f"{name} speeds up the move from state {i} to {i + 1}"
            for i, name in study.ranking.chain[0].slopes
        ]
        tie = text.tie(study.distinct.delta)
        best = f"By AIC, {' and '.join(acting) or 'no covariate acts'}{tie}."
        lasts = (
            f"A new unit lasts {text.figure(round(life.mean))} steps on average, and half fail "
            f"within {text.figure(life.median)}"
        )
        lasts += ", if covariates follow their mean path" if chain.covariates else ""
        if not design.passed.all():
            lasts = "Some transition was never seen, so a unit's life cannot be estimated"
        self._conclude(f"{lasts}.", best * bool(study.fit.data.covariates))
