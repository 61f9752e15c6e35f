"""A review as one HTML file that prints well, with no script and no link to anything."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress
from html import escape
from typing import Any

import pandas as pd

from vamlab.bayes.plans import chance
from vamlab.errors import DataError, counted
from vamlab.plots import review as plots
from vamlab.plots.pictures import inline_svg
from vamlab.plots.spec import Plot
from vamlab.plots.timeline import timeline
from vamlab.reviews import tables
from vamlab.reviews.conclusions import Conclusions
from vamlab.reviews.wording import rough

_MOST_CURVES, _MOST_ROWS = 12, 500
_STYLE = """@page{margin:16mm}
body{font:10.5pt/1.4 sans-serif;color:#1a1a1a;max-width:186mm;margin:2em auto;
overflow-wrap:break-word}
h1{font-size:18pt;margin:0}h2{font-size:13pt;margin:1.3em 0 .4em;break-after:avoid}
.lead{font-size:12pt;background:#eef5fa;padding:.6em .8em;border-left:4px solid #0072b2}
table{border-collapse:collapse;width:100%;font-size:8.5pt;margin:.6em 0}
td,th{padding:2px 5px;text-align:right;border-bottom:1px solid #ddd}th{vertical-align:bottom}
td:not(:first-child){white-space:nowrap}td:first-child,th:first-child{text-align:left}
tr,figure,li{break-inside:avoid}li{margin:.3em 0}
figure{display:inline-block;margin:.3em 0;width:50%}figure.wide{width:100%}
svg{width:100%;height:auto}@media print{body{margin:0}.page{break-before:page}}"""
_METHOD = (
    "Each class is fitted with a family of models: a constant failure rate, wear, and a bathtub "
    "curve; repairs that leave the age as it was or take some off; PMs that always work, sometimes "
    "work, partly work or do nothing; and systems that differ from one another. Failures from "
    "before the record are allowed for. Each model counts as much as the data support it.",
    "The advised period has the least expected cost over all that the data leave open. A saving's "
    "range holds 90% of the probability, and its figure is the mean, held within that range. A "
    "forecast follows today's practice, and its range holds 95%. Spares count one per failure.",
    "A multiplier is a system's failure rate over that of its class at the same age. A bad actor's "
    "is above 1 with a probability of 97.5% or more. MTBF is the time watched over the failures.",
)


def _cell(value: Any, heading: str) -> str:
    if isinstance(value, str):
        return escape(value)
    if pd.isna(value):
        return "–"
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d}"
    if heading in tables.SHARES:
        return escape(chance(value)) if heading == "Chance of saving" else f"{value:.1%}"
    if value == math.inf:
        return tables.NO_PM
    if isinstance(value, int):
        return f"{value:,}"
    return rough(value) if abs(value) >= 10 else f"{value:.2g}"


def _table(table: pd.DataFrame, *ranges: tuple[str, str, str]) -> str:
    """Each of `ranges` names a column, and the two whose values follow its own in brackets."""
    shown = table.head(_MOST_ROWS)
    cells = {name: [_cell(it, name) for it in values] for name, values in shown.items()}
    for name, low, high in ranges:
        ends = zip(cells[name], cells.pop(low), cells.pop(high))
        cells[name] = [
            it if least == most else f"{it} ({least} to {most})" for it, least, most in ends
        ]
    head = "".join(f"<th>{escape(it)}</th>" for it in cells)
    rows = "".join(f"<tr><td>{'</td><td>'.join(it)}</td></tr>" for it in zip(*cells.values()))
    rest = f"<p>The workbook has all {len(table):,} rows.</p>" * (len(table) > len(shown))
    return f"<table><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table>{rest}"


def _paragraphs(texts: Iterable[str], tag: str = "p") -> str:
    return "".join(f"<{tag}>{escape(it)}</{tag}>" for it in texts if it)


def _figure(plot: Plot, *, wide: bool = False) -> str:
    picture = inline_svg(plot, 7.2 if wide else 3.6, 2.9)
    return f"<figure{' class=wide' * wide}>{picture}</figure>"


def _decisions(review: Conclusions, classes: pd.DataFrame) -> str:
    items = []
    for name, advice in review.groups.advice.items():
        cautions = [it.fact for it in review.details[name].notes if it.code != "too_little_data"]
        label = f"<b>{escape(name)}.</b> " * bool(review.by)
        items.append(f"<li>{label}{escape(' '.join([advice, *cautions]))}</li>")
    saving = (f"Saving {review.per}", "Saving, at least", "Saving, at most")
    guessed = [it.fact for it in review.assumptions if it.code == "costs_assumed"]
    table = _table(classes.loc[:, :"Chance of saving"], saving)
    return f"<h2>Decisions</h2><ul>{''.join(items)}</ul>{_paragraphs(guessed)}{table}"


def _curves(review: Conclusions) -> str:
    advised = review.groups[review.groups.enough_data].nlargest(_MOST_CURVES, "saving")
    words = {"unit": review.unit, "per": review.per}
    return "".join(
        _figure(plots.cost_curve(name, review.details[name].curve, row, review.year, **words))
        for name, row in advised.iterrows()
    )


def _bad_actors(review: Conclusions, systems: pd.DataFrame) -> str:
    worst = systems[systems["Multiplier, at least"] > 1].loc[:, :"Failures to come"].iloc[:, :-1]
    found = "<p>No system clearly fails more than the others of its class.</p>"
    if len(worst):
        found = _table(worst, ("Multiplier", "Multiplier, at least", "Multiplier, at most"))
    figures = [plots.ranking(review.systems)] * (len(systems) > 1)
    figures += [plots.pareto(review.modes)] * (not review.modes.empty)
    drawn = "".join(map(_figure, figures)) + _figure(timeline(review.events), wide=True)
    return f"<h2 class=page>Bad actors</h2>{found}{drawn}"


def _forecast(review: Conclusions, classes: pd.DataFrame) -> str:
    coming = ("Failures to come", "At least", "At most")
    table = _table(classes[["Class", *coming, classes.columns[-2]]], coming)
    trend = ""
    with suppress(DataError):  # too few failures for a trend
        growth = review.growth()
        trend = _figure(plots.growth(growth, unit=review.unit))
        trend += _paragraphs([f"{growth.headline} {growth.notes[0]}"])
    title = f"Forecast for the next {rough(review.horizon)} {escape(review.unit)}"
    return f"<h2>{title}</h2>{table}{trend}"


def report(review: Conclusions, title: str, spares: float) -> str:
    """The page: decisions and money first, then bad actors, forecast, assumptions and method."""
    events = review.events
    classes, systems = tables.class_table(review, spares), tables.system_table(review)
    size = f"{counted(len(events.systems), 'system')}, {counted(events.n_failures, 'failure')}."
    costs = _table(classes[["Class", "Cost of a PM", "Cost of a failure"]])
    every = systems.drop(
        columns=["Usual for its class", "Multiplier, at least", "Multiplier, at most"]
    )
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><title>{escape(title)}</title>
<link rel="icon" href="data:,"><style>{_STYLE}</style></head><body>
<h1>{escape(title)}</h1>{_paragraphs([f"{size} {events.description}"])}
<p class=lead>{escape(review.headline)}</p>
{_decisions(review, classes)}{_curves(review)}
{_bad_actors(review, systems)}
{_forecast(review, classes)}
<h2>Assumptions</h2><ul>{_paragraphs(review.remarks, "li")}</ul>{costs}
<h2>Method</h2>{_paragraphs(_METHOD)}
<h2 class=page>Every system</h2>{_table(every, ("Failures to come", "At least", "At most"))}
</body></html>
"""
