"""The panel that forecasts failures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import ipywidgets as widgets
import pandas as pd

from vamlab.data.events import time_unit
from vamlab.errors import Message, in_unit, require_number, require_positive
from vamlab.forecast import Forecast, forecast
from vamlab.panels import exports
from vamlab.panels.plan import fit_notes
from vamlab.panels.session import FitScreen, Session
from vamlab.panels.uncertainty import ALLOW, Allowance
from vamlab.panels.widgets import parts, text
from vamlab.panels.widgets.linked_plots import system_choices
from vamlab.panels.widgets.number_box import NumberBox
from vamlab.panels.widgets.pane import Pane
from vamlab.plots import checks, differences
from vamlab.plots.labels import shortened, unit_sentence
from vamlab.plots.spec import Plot
from vamlab.policies import Periodic

_MOST_RANKED = 12
_HEADERS = {
    "system": "System",
    "expected": "Expected failures",
    "median": "Median",
    "lower": "95% from",
    "upper": "to",
    "probability": "Chance of at least one",
}


class ForecastScreen(FitScreen):
    """Forecasts from the best fit, for a horizon and a PM period."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._result: Forecast | None = None
        self._horizon = NumberBox(
            "Horizon", "How far ahead to look, from the end of each record", 1
        )
        self._periods: dict[str | None, NumberBox] = {}
        self._scheduled: Any = None
        self._schedule = widgets.VBox()
        self._system = parts.menu("For", "The whole fleet, or one system", label_width="150px")
        self._uncertain = Allowance()
        self._table, self._panes = parts.sheet(), [Pane("forecast"), Pane("next")]
        self._ranking = Pane("multipliers")
        download = exports.table_button("forecast", self.status, self._systems)
        self.status.on([self._horizon, self._system, self._uncertain.tick], self._compute)
        self._notes = widgets.HTML()
        self._unit = parts.styled(widgets.HTML(), "muted")
        side = [parts.heading("Look ahead"), self._horizon, self._schedule, self._system]
        side += [self._unit, self._uncertain, download, self._notes]
        results = parts.plots_above([*self._panes, self._ranking], self._table)
        self._arrange(side, parts.column(self._warning, results))

    def _systems(self) -> pd.DataFrame | None:
        return None if self._result is None else self._result.systems.reset_index()

    def _start(self, new_data: bool) -> None:
        self._clear()
        self._notes.value = fit_notes(self._fit)
        self._uncertain.suit(self._fit)
        events, model = self._fit.events, self._fit.model
        parts.show_if(self._ranking, model.frailty)
        if model.frailty:
            self._ranking.show(differences.multipliers(self._fit, most=_MOST_RANKED))
        kinds: list[str | None] = [None] if model.pm and not model.pm_risk else []
        if isinstance(model.pm, Mapping):
            kinds = list(model.pm)
        if new_data:
            self._horizon.put(text.rounded(events.ends.mean() / 5, 1))
            self._recall({"forecast.horizon": self._horizon})
            systems = [(name, name) for name in system_choices(self._session)]
            parts.set_options(self._system, [("all systems", ""), *systems], "")
            parts.show_if(self._system, len(events.systems) > 1)
            self._unit.value = text.safe(unit_sentence(events))
        inspected = model.inspections
        if new_data or (kinds, inspected) != self._scheduled:
            self._scheduled = kinds, inspected
            names = {kind: kind or ("Inspection" if inspected else "PM") for kind in kinds}
            self._periods = {
                kind: NumberBox(
                    f"{shortened(name, list(names.values()), 13)} every",
                    f"{name}: its future period, counted from the last one; empty for none",
                    text.rounded(events.usual_period(kind, inspected) or 0, 4),
                    zero="never",
                )
                for kind, name in names.items()
            }
            self._schedule.children = list(self._periods.values())
            self.status.on(list(self._periods.values()), self._compute)
        self._compute()
        self._try_rivals()

    def _clear(self) -> None:
        self._result, self._table.value = None, ""
        self._conclude("No forecast. Change a setting to start one.")
        for pane in self._panes:
            pane.show(Plot(""))

    def _compute(self) -> None:
        subject, system = self._uncertain.subject(self._session.state), self._system.value or None

        def work() -> Forecast:
            horizon = require_positive("The horizon", self._horizon.read())
            pm = [
                Periodic(period, kind=kind)
                for kind, box in self._periods.items()
                if (period := require_number("The period", box.read(), 0))
            ]
            return forecast(subject(), horizon, pm=pm or None, system=system, seed=1)

        self._result = None
        self._keep({"forecast.horizon": self._horizon})
        self.status.say()
        self._conclude("Simulating the future…")
        self.status.run("Forecasting", work, self._show, otherwise=self._clear)

    def _worded(self, note: str) -> str:
        if isinstance(note, Message) and "uncertainty" in note.options:
            return f"{note.fact} Tick “{ALLOW}”."
        return text.for_the_screen(note)

    def _show(self, result: Forecast) -> None:
        self._result, unit, total = result, time_unit(self._fit.events), result.fleet
        who = "the fleet" if len(result.systems) > 1 else f"system {result.systems.index[0]}"
        self._conclude(
            f"Over the next {in_unit(text.figure(result.horizon), unit)}, expect about",
            f"{total.expected:,.{1 if total.expected >= 1 else 2}f} failures for {who};",
            f"the 95% prediction interval is {total.lower:,.0f} to {total.upper:,.0f}.",
            *map(self._worded, result.notes),
        )
        self._panes[0].show(checks.forecast(result, unit=unit))
        self._panes[1].show(checks.next_failure(result, unit=unit))
        table: pd.DataFrame = result.systems.sort_values("expected", ascending=False).reset_index()
        styles = {_HEADERS["probability"]: ".0%", _HEADERS["expected"]: ",.2f"}
        self._table.value = text.table(table[list(_HEADERS)].rename(columns=_HEADERS), styles)
