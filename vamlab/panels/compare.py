"""The panel that compares models and checks the fitted one."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

import ipywidgets as widgets
import pandas as pd

from vamlab.data.events import Events
from vamlab.diagnostics.comparison import compare, scores
from vamlab.diagnostics.goodness import GoodnessOfFit, goodness_of_fit
from vamlab.diagnostics.means import mcf
from vamlab.diagnostics.trends import trend_tests
from vamlab.diagnostics.wear import wear_verdict
from vamlab.errors import DataError, listing
from vamlab.estimation.fitting import Fit, fit
from vamlab.estimation.intervals import confint
from vamlab.model.model import PM_RISKS, Model
from vamlab.panels import exports
from vamlab.panels.session import FitScreen, Session, State, held_values
from vamlab.panels.widgets import parts, text, wording
from vamlab.panels.widgets.model_menus import EFFECTS
from vamlab.panels.widgets.pane import Pane
from vamlab.panels.widgets.status import drawing
from vamlab.plots import checks

_TESTS = {
    "Rival models (LR)": "LR",
    "Anderson-Darling": "AD",
    "Cramér-von Mises": "CvM",
    "Kolmogorov-Smirnov": "KS",
    "System spread (S1)": "S1",
    "Rank spread (S2)": "S2",
    "System means (S3)": "S3",
    "Rank means (S4)": "S4",
}
_METHODS = {
    "profile likelihood": "profile",
    "normal (Wald)": "wald",
    "simulated logs": "bootstrap",
}


def _trend(events: Events) -> str:
    try:
        tests = trend_tests(events)
    except DataError:
        return ""
    laplace, renewal = tests.loc["Laplace"], tests.loc["Lewis-Robinson"]
    if laplace.pvalue < 0.05 <= renewal.pvalue:
        return (
            f"Before any model, the log shows {laplace.trend} (Laplace p = {laplace.pvalue:.2g}), "
            f"unless repairs renew (Lewis-Robinson p = {renewal.pvalue:.2g})."
        )
    seen = "no clear trend" if renewal.pvalue >= 0.05 else renewal.trend
    return f"Before any model, the log shows {seen} (Lewis-Robinson p = {renewal.pvalue:.2g})."


def _intervals(best: Fit, **options: Any) -> pd.DataFrame:
    """`confint`, with a warning where the interval would pass for proof of ageing."""
    table, wear = confint(best, **options), wear_verdict(best)
    name, flat = best.layout.baseline.shape, best.layout.baseline.constant_at
    if wear.state == "open" and name in table.index and name in flat:
        lower, upper, note = table.loc[name]
        if not lower <= flat[name] <= upper:
            warning = "too narrow to rule out a constant rate, as noise can mimic ageing"
            table.loc[name, "note"] = "; ".join(filter(None, [note, warning]))
    return table


def _key(models: Collection[Model]) -> str:
    """The ranking's abbreviations in words."""
    used = {name for model in models for name in model.planned.actions.values()}
    effects = [f"{name}: {words.lower()}" for name, words in EFFECTS.items() if name in used]
    if any(it.frailty for it in models):
        effects.append("frailty: systems differ")
    return f"{text.ABOUT_AIC} CM is a repair, PM a preventive maintenance. {'; '.join(effects)}."


def _peers(model: Model) -> list[Model] | None:
    """The models to rank beside one whose likelihood covers the PMs too."""
    if model.inspections:
        effects = dict.fromkeys([model.pm, "BP", "ARA1", "ARAinf", "AGAN"])
        return [replace(model, pm=it) for it in effects]
    peers = (replace(model, pm_risk=risk, separate_effects=False) for risk in PM_RISKS)
    return list(dict.fromkeys([model, *peers])) if model.pm_risk else None


class CompareScreen(FitScreen):
    """Ranks the usual models, plots the trend and residuals, and runs a test on request."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._ranking = pd.DataFrame()
        self._table, self._verdict, self._intervals = parts.sheet(), widgets.HTML(), widgets.HTML()
        self._panes = [Pane(name) for name in ("mcf", "residuals", "drift")]
        self._choice = parts.menu("", "A model from the ranking", label_width="0")
        adopt = parts.button("Use this model", "Make it the model of every panel")
        menu = partial(parts.menu, label_width="80px")
        hint = "LR tells models apart best; the others look at residuals"
        self._statistic = menu("Test", hint, _TESTS)
        hint = "How many logs to simulate and refit"
        self._replicates = menu("Replicates", hint, [99, 999, 4999], value=999)
        hint = "Compare the log with logs simulated from the fitted model"
        test = parts.button("Test the model", hint, primary=True)
        self._method = menu("Method", "Profile is the most reliable on small logs", _METHODS)
        download = exports.table_button(
            "ranking", self.status, lambda: None if self._ranking.empty else self._ranking
        )
        self.status.on(adopt, self._adopt)
        self.status.on(test, self._test)
        self.status.on(self._method, self._compute_intervals)
        self.status.on([self._statistic, self._replicates], self._clear_test)
        side = [parts.heading("Change model"), self._choice, adopt, download]
        side += [parts.heading("Does the model hold?"), self._statistic, self._replicates]
        side += [test, self._verdict]
        side += [parts.heading("95% intervals"), self._method, self._intervals]
        self._key = parts.styled(widgets.HTML(layout={"flex": "none"}), "scroll")
        self._arrange(side, parts.column(self._key, self._table, parts.row(*self._panes)))

    def _start(self, new_data: bool) -> None:
        best = self._fit
        self._clear_test()
        self._compute_intervals()
        self._panes[0].show(checks.mcf(best.events))
        self._panes[1].show(checks.residuals(best))
        self._panes[2].show(checks.residuals_by_age(best))
        is_stale = new_data or self._ranking.empty or self._ranking.model[0].timing
        if not (is_stale or best.model.timing):
            return self._show_ranking(self._ranking)
        self._ranking, self._table.value, self._choice.options = pd.DataFrame(), "", ()
        self._conclude("Fitting the usual models…")
        stopped = partial(self._conclude, "The models were not compared.")
        work = partial(compare, best.events, models=_peers(best.model))
        return self.status.run("Comparing models", work, self._show_ranking, otherwise=stopped)

    def _show_ranking(self, ranking: pd.DataFrame) -> None:
        self._ranking, best = ranking, self._fit
        fitted, refused = ranking[ranking.aic.notna()], ranking[ranking.aic.isna()]
        # The fit in use gets a row of its own if it holds values, or is not among the usual ones.
        in_use = (fitted.model == best.model) & ((fitted.aic - best.aic).abs() < 0.01)
        rows = fitted.assign(mark=in_use.map({True: " ◄ in use", False: ""}))
        if not in_use.any():
            own = {"delta": best.aic - fitted.aic[0], "mark": f"{held_values(best)} ◄ in use"}
            rows = pd.concat([rows, pd.DataFrame([scores(best) | own])])
            rows = rows.sort_values("aic", kind="stable")
        names = [f"{it.model}{it.mark}" for it in rows.itertuples()]
        lines = [
            f"{text.for_the_screen(note, under='Explore')} This leaves out: "
            f"{'; '.join(map(str, models))}."
            for note, models in refused.groupby("note").model
        ]
        lines += mcf(best.events).attrs["notes"]
        shown = rows.assign(model=names).rename(columns={"model": "Model"})
        self._table.value = text.ranking(shown, "Model", ",.1f") + text.muted(*lines)
        with drawing():
            parts.set_options(self._choice, [(str(it), it) for it in fitted.model], fitted.model[0])
        self._key.value = text.muted(_key(rows.model))
        self._session.doubts.ranked(best.events, fitted.model[0], fitted.aic[0])
        gap = best.aic - fitted.aic[0]
        standing = f"is {gap:,.1f} behind" if gap > 0.05 else "does as well as any"
        self._conclude(
            f"By AIC the best model is {fitted.model[0]}{text.tie(fitted.delta)}.",
            f"The model in use {standing}.",
            *ranking.attrs["notes"],
            _trend(best.events),
        )

    def _adopt(self) -> None:
        state, model = self._session.state, self._choice.value

        def work() -> State:
            return State.of(state.source, fit(model, state.best.events), state.as_new, state.system)

        if model is not None:
            self.status.run("Fitting", work, self._session.publish)

    def _clear_test(self) -> None:
        self.status.drop("Testing")
        self._verdict.value = ""

    def _test(self) -> None:
        best, name, count = self._fit, self._statistic.label, self._replicates.value

        def show(result: GoodnessOfFit) -> None:
            self._session.doubts.tested(best, name, result.pvalue)
            verdict = "no evidence against the model, which does not prove it"
            if result.pvalue <= 0.05:
                verdict = "the model is rejected at the 5% level"
            rivals = listing(f"({it})" for it in result.rivals)
            details = text.muted(*[f"Rivals: {rivals}."] * bool(rivals), *result.notes)
            self._verdict.value = (
                text.paragraphs([f"p = {result.pvalue:.3g}: {verdict}."]) + details
            )

        self._clear_test()
        self.status.say()
        work = partial(goodness_of_fit, best, statistic=_TESTS[name], replicates=count, seed=1)
        self.status.run("Testing", work, show)

    def _compute_intervals(self) -> None:
        best, self._intervals.value = self._fit, ""

        def show(table: pd.DataFrame) -> None:
            labels = wording.labels_of(best.layout)
            columns = {"": table.index.map(labels), "estimate": best.params[table.index]}
            shown = pd.DataFrame({**columns, "from": table.lower, "to": table.upper})
            notes = text.muted(*(f"{labels[name]}: {it}." for name, it in table.note.items() if it))
            self._intervals.value = text.table(shown, dict.fromkeys(shown, ".3g")) + notes

        names = list(self._session.state.viewport.ranges)
        options = {"method": self._method.value, "replicates": self._replicates.value}
        work = partial(_intervals, best, parameters=names, seed=1, **options)
        self.status.run("Confidence intervals", work, show)
