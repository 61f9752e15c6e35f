"""A review's tables and plots, behind a row of tabs."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import ipywidgets as widgets
import numpy as np
import pandas as pd

from vamlab.bayes.plans import chance
from vamlab.errors import DataError
from vamlab.panels.widgets import parts, text
from vamlab.panels.widgets.pane import Pane
from vamlab.panels.widgets.sorted_table import SortedTable
from vamlab.panels.widgets.status import Status, drawing
from vamlab.plots import review as plots
from vamlab.plots.advice import message
from vamlab.plots.spec import Plot
from vamlab.plots.timeline import timeline
from vamlab.reviews import tables
from vamlab.reviews.plant import Review
from vamlab.reviews.wording import rough

_ABOUT_SYSTEMS = (
    "“Usual for its class” is what an ordinary system would have had in its place. The multiplier "
    "is its failure rate over its class's; a bad actor's whole range is above 1. Ranges hold 95%. "
    "Failures to come follow today's PM; the next PM follows the advice."
)
Links = dict[str, Callable[[str], None]]


def _word(heading: str, value: Any) -> str:
    if isinstance(value, str) or pd.isna(value):
        return value if isinstance(value, str) else "–"
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d}"
    if heading in tables.SHARES:
        return f"{value:.2%}" if heading == "Availability" else chance(value)
    if np.isinf(value):
        return tables.NO_PM
    if isinstance(value, int) or (heading.startswith("Cost") and value >= 100):
        return f"{value:,.0f}"
    return rough(value) if abs(value) >= 10 else f"{value:.2g}"


def _fill(view: SortedTable, table: pd.DataFrame, links: Links) -> None:
    """Show a table, with the two ends of each range in brackets after their figure."""
    words = {name: [_word(name, it) for it in column] for name, column in table.items()}
    for name, low, high in zip(table, table.columns[1:], table.columns[2:]):
        if low.lower().endswith("at least"):
            words[name] = [
                f"{it} ({least} to {most})" if least != most else it
                for it, least, most in zip(words[name], words.pop(low), words.pop(high))
            ]
    view.show(table[list(words)], pd.DataFrame(words), links)


class ReviewViews(widgets.VBox):
    """Only the open tab is drawn by the browser."""

    def __init__(self, status: Status) -> None:
        super().__init__()
        self._review: Review | None = None
        self.classes, self.systems = SortedTable("classes", status), SortedTable("systems", status)
        self.classes.layout.max_height = "45%"
        names = ("class-cost", "ranking", "fleet-timeline", "pareto", "growth")
        self.panes = [Pane(it) for it in names]
        cost, ranking, events, pareto, growth = self.panes
        self._curve = parts.menu(
            "Cost curve of", "The class whose cost is drawn", layout={"width": "320px"}
        )
        status.on(self._curve, self._draw_curve)
        self._trend, self._notes = widgets.HTML(), parts.sheet()
        self._key = widgets.HTML()
        self._tabs = {
            "Classes": [self.classes, parts.row(parts.column(self._curve, cost), ranking)],
            "Systems": [self.systems, self._key],
            "Timeline": [parts.row(events)],
            "Modes and trend": [parts.row(pareto, growth), self._trend],
            "Assumptions": [self._notes],
        }
        self._buttons = {it: parts.button(it, f"Show the {it.lower()}") for it in self._tabs}
        for name, button in self._buttons.items():
            status.on(button, partial(self._open, name))
        self._bar, self._tab = parts.bar(*self._buttons.values()), parts.column()
        self.children = [self._bar, self._tab]
        parts.styled(self, "fill", "review")
        self._open("Classes")

    def _open(self, chosen: str) -> None:
        for name, button in self._buttons.items():
            button.button_style = "primary" if name == chosen else ""
        self._tab.children = self._tabs[chosen]

    def clear(self) -> None:
        self._review = None
        self._trend.value = self._notes.value = self._key.value = ""
        parts.show_if(self._curve, False)
        self.classes.clear()
        self.systems.clear()
        for pane in self.panes:
            pane.show(Plot("", framed=False))

    def show_classes(self, review: Review, spares: float, links: Links) -> None:
        table = tables.class_table(review, spares)
        _fill(
            self.classes, table.drop(columns=["Advice", "Cost of a PM", "Cost of a failure"]), links
        )

    def show(self, review: Review, spares: float, links: Links) -> None:
        self._review, groups = review, review.groups
        self.show_classes(review, spares, links)
        systems = tables.system_table(review)
        _fill(self.systems, systems if review.by else systems.drop(columns="Class"), links)
        old = [it.fact for it in review.assumptions if it.code == "log_is_old"]
        self._key.value = text.muted(" ".join([_ABOUT_SYSTEMS, *old]))
        with drawing():
            chosen = self._curve.value if self._curve.value in groups.index else None
            parts.set_options(self._curve, list(groups.index), chosen or groups.saving.idxmax())
        parts.show_if(self._curve, len(groups) > 1)
        self._draw_curve()
        _, ranking, events, pareto, growth = self.panes
        ranking.show(plots.ranking(review.systems))
        events.show(timeline(review.events, most_named=30))
        pareto.show(plots.pareto(review.modes))
        try:
            found = review.growth()
            growth.show(plots.growth(found, unit=review.unit))
            about = f"The MTBF is that of one system, in {review.unit}."
            self._trend.value = text.paragraphs([" ".join([found.headline, about, *found.notes])])
        except DataError as error:
            growth.show(message("Crow-AMSAA", str(error)))
        lines = [
            *map(text.for_the_screen, review.notes),
            *text.report_lines(review.events, under="“Import options…” in Explore"),
        ]
        costs = tables.class_table(review)[["Class", "Cost of a PM", "Cost of a failure"]]
        self._notes.value = text.paragraphs(lines, "vamlab-note") + text.table(costs)

    def _draw_curve(self) -> None:
        if review := self._review:
            name, words = self._curve.value, {"unit": review.unit, "per": review.per}
            row, curve = review.groups.loc[name], review.details[name].curve
            self.panes[0].show(
                plots.cost_curve(name, curve, row, review.year, **words)
                if row.enough_data
                else message("What does each period cost?", "There is too little data to say")
            )
