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
_HEADERS = {
    "model": "Model",
    "parameters": "Params",
    "loglik": "Log-lik.",
    "aic": "AIC",
    "delta": "ΔAIC",
    "weight": "Weight",
    "aicc": "AICc",
    "bic": "BIC",
}
_STYLES = dict.fromkeys(["Log-lik.", "AIC", "ΔAIC", "AICc", "BIC"], ",.1f") | {"Weight": ".0%"}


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
        return [
            replace(model, pm=pm)
            for pm in dict.fromkeys([model.pm, "BP", "ARA1", "ARAinf", "AGAN"])
        ]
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
        self._statistic = parts.menu(
            "Test", "LR tells models apart best; the others look at residuals", _TESTS, "80px"
        )
        self._replicates = parts.menu(
            "Replicates", "How many logs to simulate and refit", [99, 999, 4999], "80px", value=999
        )
        test = parts.button(
            "Test the model",
            "Compare the log with logs simulated from the fitted model",
            primary=True,
        )
        self._method = parts.menu(
            "Method",
            "Profile is the most reliable on small logs",
            _METHODS,
            "80px",
        )
        download = exports.table_button(
            "ranking", self.status, lambda: None if self._ranking.empty else self._ranking
        )
        self.status.on(adopt, self._adopt)
        self.status.on(test, self._test)
        self.status.on(self._method, self._compute_intervals)
        self.status.on([self._statistic, self._replicates], self._clear_test)
        side = [parts.heading("Change model"), self._choice, adopt, download]
        side += [
            parts.heading("Does the model hold?"),
            self._statistic,
            self._replicates,
            test,
            self._verdict,
        ]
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
        if not (
            new_data or self._ranking.empty or self._ranking.model[0].timing or best.model.timing
        ):
            return self._show_ranking(self._ranking)
        self._ranking, self._table.value, self._choice.options = pd.DataFrame(), "", ()
        self._conclude("Fitting the usual models…")
        stopped = partial(self._conclude, "The models were not compared.")
        return self.status.run(
            "Comparing models",
            lambda: compare(best.events, models=_peers(best.model)),
            self._show_ranking,
            otherwise=stopped,
        )

    def _show_ranking(self, ranking: pd.DataFrame) -> None:
        self._ranking, best = ranking, self._fit
        fitted, refused = ranking[ranking.aic.notna()], ranking[ranking.aic.isna()]
        # The fit in use gets a row of its own if it holds values, or is not among the usual ones.
        in_use = (fitted.model == best.model) & ((fitted.aic - best.aic).abs() < 0.01)
        rows = fitted.assign(mark=in_use.map({True: " ◄ in use", False: ""}))
        if not in_use.any():
            own = scores(best) | {"delta": best.aic - fitted.aic[0]}
            rows = pd.concat(
                [rows, pd.DataFrame([own | {"mark": f"{held_values(best)} ◄ in use"}])]
            )
            rows = rows.sort_values("aic", kind="stable")
        names = [f"{it.model}{it.mark}" for it in rows.itertuples()]
        lines = [
            f"{text.for_the_screen(note, under='Explore')} This leaves out: "
            f"{'; '.join(map(str, models))}."
            for note, models in refused.groupby("note").model
        ]
        lines += mcf(best.events).attrs["notes"]
        shown = rows.assign(model=names)[list(_HEADERS)].rename(columns=_HEADERS)
        self._table.value = text.table(shown, _STYLES) + text.paragraphs(lines, "vamlab-muted")
        with drawing():
            parts.set_options(self._choice, [(str(it), it) for it in fitted.model], fitted.model[0])
        self._key.value = text.paragraphs([_key(rows.model)], "vamlab-muted")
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
        if model is not None:
            self.status.run(
                "Fitting",
                lambda: State.of(
                    state.source, fit(model, state.best.events), state.as_new, state.system
                ),
                self._session.publish,
            )

    def _clear_test(self) -> None:
        self.status.drop("Testing")
        self._verdict.value = ""

    def _test(self) -> None:
        options: dict[str, Any] = {
            "statistic": self._statistic.value,
            "replicates": self._replicates.value,
        }

        best, name = self._fit, self._statistic.label

        def show(result: GoodnessOfFit) -> None:
            self._session.doubts.tested(best, name, result.pvalue)
            verdict = (
                "the model is rejected at the 5% level"
                if result.pvalue <= 0.05
                else "no evidence against the model, which does not prove it"
            )
            rivals = [f"Rivals: {listing(f'({it})' for it in result.rivals)}."] * bool(
                result.rivals
            )
            self._verdict.value = text.paragraphs(
                [f"p = {result.pvalue:.3g}: {verdict}."]
            ) + text.paragraphs([*rivals, *result.notes], "vamlab-muted")

        self._clear_test()
        self.status.say()
        self.status.run("Testing", partial(goodness_of_fit, self._fit, seed=1, **options), show)

    def _compute_intervals(self) -> None:
        best, method = self._fit, self._method.value
        self._intervals.value = ""

        def show(table: pd.DataFrame) -> None:
            labels = wording.labels_of(best.layout)
            shown = pd.DataFrame(
                {
                    "": table.index.map(labels),
                    "estimate": best.params[table.index],
                    "from": table.lower,
                    "to": table.upper,
                }
            )
            notes = [f"{labels[name]}: {note}." for name, note in table.note.items() if note]
            self._intervals.value = text.table(
                shown, dict.fromkeys(shown, ".3g")
            ) + text.paragraphs(notes, "vamlab-muted")

        work = partial(
            _intervals,
            best,
            method=method,
            parameters=list(self._session.state.viewport.ranges),
            replicates=self._replicates.value,
            seed=1,
        )
        self.status.run("Confidence intervals", work, show)
