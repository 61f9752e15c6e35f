"""The panel for the Markov model of degradation."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import ipywidgets as widgets
import numpy as np
import pandas as pd

from vamlab import degradation
from vamlab.degradation.design import LINEAR_LIMITS
from vamlab.degradation.estimation import ChainFit
from vamlab.degradation.inspections import Inspections
from vamlab.degradation.lives import Life, life_along
from vamlab.degradation.scenarios import Paths
from vamlab.errors import DataError, ModelError
from vamlab.panels import exports
from vamlab.panels.widgets import parts, text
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


def _read(log: bytes, covariates: bytes | None = None) -> Inspections:
    try:
        return degradation.read_inspections(log, covariates=covariates)
    except DataError as error:
        remedy = "read the file in a notebook, where read_inspections has an option for this"
        raise DataError(text.for_the_screen(error.message, instead=remedy), error.code) from None


def _studied(
    title: str, data: Inspections, ranking: pd.DataFrame, chain: degradation.Chain
) -> _Study:
    found, paths = degradation.fit(chain, data), Paths(chain.covariate_names, data, None)
    return _Study(
        title,
        ranking,
        found,
        degradation.confint(found),
        paths,
        life_along(chain, found.params, paths, None),
    )


class Wear(parts.Screen):
    """Opens on the sub-model with the best AIC."""

    _study: Any = None

    def __init__(self, data: Inspections | None = None) -> None:
        super().__init__()
        self._log: tuple[str, bytes] | None = None
        self._sliders: dict[str, parts.Slider] = {}
        self._box = widgets.VBox()
        self._score = parts.styled(widgets.HTML(), "score", "fill")
        self._notes = widgets.HTML()
        self._states = parts.field(
            widgets.BoundedIntText,
            "States",
            "Counting new and failed: the highest is the failure",
            "62px",
            min=2,
            max=50,
        )
        self._link = parts.menu(
            "Link", "How covariates turn into a probability", ["logit", "probit"], "62px"
        )
        self._chain = parts.menu(
            "Model", "The covariates on each transition, from the ranking", label_width="62px"
        )
        upload = parts.Upload(
            "Inspections…", "A table of system, time and state", self.status, self._read_log
        )
        stresses = parts.Upload(
            "Covariates…",
            "Then a table of system, time and a column per covariate",
            self.status,
            self._read_covariates,
        )
        seals = parts.button("Example", "The bundled simulated seals")
        methods = [("every sub-model", "exhaustive"), ("forward selection", "forward")]
        self._method = parts.menu(
            "Search", "How to choose the covariates of each transition", methods, "62px"
        )
        reset = parts.button("Fit", "Move the sliders back to the estimates", primary=True)
        self.status.on(seals, lambda: self._search("Seals", degradation.simulated_seals))
        self.status.on([self._states, self._link, self._method], self._search_again)
        self.status.on(self._chain, self._choose_chain)
        self.status.on(reset, lambda: self._show(self._loaded()))
        files = [
            exports.table_button("ranking", self.status, lambda: self._loaded().ranking),
            exports.table_button(
                "remaining lives",
                self.status,
                lambda: degradation.remaining_life(self._loaded().fit).reset_index(),
            ),
        ]
        self._panes = [Pane("states"), Pane("survival")]
        self._ranking = parts.sheet()
        self._estimates = parts.sheet()
        self._estimates.layout.max_width = "42%"
        side = [
            parts.heading("Upload or use the example"),
            parts.bar(upload, stresses, seals),
            self._states,
            self._link,
            self._method,
            self._chain,
            self._box,
        ]
        side += [
            widgets.HBox([reset, self._score], layout={"align_items": "center"}),
            self._notes,
            *files,
        ]
        plots = parts.row(*self._panes)
        plots.layout.min_height = "55%"
        self._conclude("Fitting the sub-models…")
        self._arrange(side, parts.column(plots, parts.row(self._ranking, self._estimates)))
        self._search(
            "Seals" if data is None else "Your data",
            degradation.simulated_seals if data is None else lambda: data,
        )

    def _loaded(self) -> _Study:
        if self._study is None:
            raise ModelError(_EMPTY, "no_inspections")
        return self._study

    def _read_log(self, name: str, content: bytes) -> None:
        self._log = name, content
        self._search(name, partial(_read, content))

    def _read_covariates(self, name: str, content: bytes) -> None:
        if self._log is None:
            raise ModelError(
                "Upload the inspections first, then their covariates.",
                "covariates_before_inspections",
            )
        self._search(f"{self._log[0]} with {name}", partial(_read, self._log[1], content))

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
            quick = 2.0 ** (data.state.max() * len(data.covariates)) * len(data.systems) < 1e6
            chosen = method or ("exhaustive" if quick else "forward")
            ranking = degradation.select(data, method=chosen, states=states, link=link)
            return _studied(title, data, ranking, ranking.chain[0])

        self.status.run("Searching", work, self._show, otherwise=self._draw_menus)

    def _choose_chain(self) -> None:
        study, chain = self._study, self._chain.value
        self.status.run(
            "Searching",
            lambda: _studied(study.title, study.fit.data, study.ranking, chain),
            self._show,
            otherwise=self._draw_menus,
        )

    def _draw_menus(self) -> None:
        if self._study is None:
            self._conclude(_EMPTY)
        else:
            chain, distinct = self._study.fit.chain, self._study.distinct
            with drawing():
                self._states.value, self._link.value = chain.states, chain.link
                self._method.value = "forward" if "step" in distinct else "exhaustive"
                parts.set_options(
                    self._chain, [(str(it), it) for it in distinct.chain[:_MOST_LISTED]], chain
                )

    def _show(self, study: _Study) -> None:
        self._study, found, chain = study, study.fit, study.fit.chain
        self._draw_menus()
        report = found.data.report.lines()[1:] if found.data.report else []
        self.status.say(
            " ".join(
                [
                    f"{study.title}: {found.data.headline()}; state {chain.states - 1} "
                    "is the failure.",
                    found.data.description,
                    *report,
                ]
            )
        )
        labels = [f"Pace from state {i} to {i + 1}" for i in range(chain.states - 1)] + [
            f"Effect of {name} on {i}→{i + 1}" for i, name in chain.slopes
        ]
        self._sliders = {}
        for label, (name, value) in zip(labels, found.params.items()):
            reach = (
                LINEAR_LIMITS[chain.link] / 8
                if name.startswith("intercept")
                else 1.5 * abs(value) or 1
            )
            low = np.floor(value - reach) if name.startswith("intercept") else 0
            self._sliders[name] = parts.Slider(
                label,
                f"{name}, on the scale of the link: higher means a quicker transition",
                value,
                low,
                value + reach,
            )
            self.status.on(self._sliders[name].control, self._slid)
            parts.styled(self._sliders[name], f"slider-{name.partition('_')[0]}")
        parts.replace_children(self._box, list(self._sliders.values()))
        self._notes.value = text.paragraphs(found.notes, "vamlab-note")

        distinct = study.distinct
        ranking = {
            "Covariates": distinct.chain.map(str),
            "Params": distinct.parameters,
            "Log-lik.": distinct.loglik,
            "AIC": distinct.aic,
            "ΔAIC": distinct.delta,
        }
        searched = (
            f"{len(study.ranking):,} sub-models "
            f"tried{' by forward selection' * ('step' in study.ranking)}; 0→1 is the move from "
            f"state 0 to 1. {text.ABOUT_AIC}"
        )
        self._ranking.value = text.paragraphs([searched], "vamlab-muted") + text.table(
            pd.DataFrame(ranking), dict.fromkeys(["Log-lik.", "AIC", "ΔAIC"], ",.2f"), _MOST_LISTED
        )
        estimates = {
            "Parameter": found.params.index,
            "Estimate": found.params,
            "95% from": study.intervals.lower,
            "to": study.intervals.upper,
        }
        self._estimates.value = text.table(pd.DataFrame(estimates), dict.fromkeys(estimates, ".3g"))
        self._draw(found.params)

    def _slid(self) -> None:
        estimates = self._study.fit.params
        self._draw(
            pd.Series(
                {
                    name: estimates[name] if it.shows(estimates[name]) else it.value
                    for name, it in self._sliders.items()
                }
            )
        )

    def _draw(self, params: pd.Series) -> None:
        study, chain, design = self._study, self._study.fit.chain, self._study.fit.design
        life = life_along(
            chain, params, study.paths, max(int(study.life.survival.gt(0.02).sum()), 10)
        )
        self._panes[0].show(laws.state_probabilities(life))
        self._panes[1].show(laws.survival(life, reference=study.life))
        value = design.evaluate(design.standardised(chain.coefficients(params)))[0]
        self._score.value = text.score(value, study.fit.loglik)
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
        self._conclude(
            f"{lasts}.",
            best * bool(study.fit.data.covariates),
        )
