"""Plots of a plant's review."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from vamlab.diagnostics.growth import Growth
from vamlab.plots.advice import message
from vamlab.plots.differences import ranked
from vamlab.plots.labels import shortened
from vamlab.plots.spec import BLACK, BLUE, GREEN, RED, Plot

_MOST_MARKS = 1000


def _listed(title: str, across: str, names: pd.Index) -> Plot:
    """A plot with a row for each name, the first at the top."""
    labels = [*map(str, names)]
    plot = Plot(title, across, x_limits=(0, None), y_limits=(len(labels) - 0.4, -0.6))
    plot.y_ticks = tuple(shortened(it, labels, 22) for it in labels)
    return plot


def pareto(modes: pd.DataFrame, *, most: int = 10) -> Plot:
    """Plot the commonest failure modes of `Review.modes`, each with the share reached so far."""
    title = "Which modes fail most?"
    if modes.empty:
        return message(title, "The log names no failure mode")
    shown = modes.head(most)
    plot = _listed(title, "Failures", shown.index)
    place, counts = np.arange(len(shown)), shown.failures.to_numpy()
    plot.x_limits = (0, 1.45 * counts.max())
    sides = {"left": 0 * counts, "right": counts, "top": place - 0.35, "bottom": place + 0.35}
    tips = [f"{name}: {count:,}" for name, count in shown.failures.items()]
    plot.add("bars", "quad", **sides, tip=tips, color=BLUE)
    shares = [f" {it:,} ({share:.0%} so far)" for it, share in zip(counts, shown.cumulative)]
    style = {"text_baseline": "middle", "text_font_size": "12px"}
    plot.add("shares", "text", x=counts, y=place, text=shares, **style)
    return plot


def ranking(systems: pd.DataFrame, *, most: int = 12) -> Plot:
    """Plot the systems of `Review.systems` that fail most for their class, with 95% intervals."""
    table = systems[["multiplier", "multiplier_lower", "multiplier_upper"]]
    return ranked(
        table.set_axis(["mean", "lower", "upper"], axis=1), most, "Times its class's rate"
    )


def growth(found: Growth, *, unit: str = "time units") -> Plot:
    """Plot `Review.growth()`: Crow-AMSAA's cumulative failures on log scales."""
    title = f"Crow-AMSAA: β = {found.beta:.2f}, present MTBF {found.mtbf:,.4g}"
    plot = Plot(title, f"Total time in service ({unit})", "Failures so far", "log", "log")
    count = len(found.times)
    ranks = np.unique(np.geomspace(1, count, _MOST_MARKS).round().astype(int))
    plot.points("failures", "Recorded", found.times[ranks - 1], ranks, color=RED, size=4)
    ends = np.array([found.times[0], found.total])
    plot.line("law", "Power law", ends, count * (ends / found.total) ** found.beta, width=2)
    return plot


def cost_curve(
    name: str, curve: pd.DataFrame, row: pd.Series, year: float, *, unit: str, per: str
) -> Plot:
    """Plot a class's expected cost against its period, from its curve and its row of `groups`."""
    cost = curve.cost_rate[np.isfinite(curve.index)] * row.systems * year
    title = f"{'All systems' if name == 'all' else name}: what does each period cost?"
    plot = Plot(title, f"Time between PMs ({unit})", f"Cost {per}")
    marks = {"Today": (row.current, RED, "circle"), "Advised": (row.period, GREEN, "star")}
    # No PM at all costs what the longest period does.
    at = {it: min(period, cost.index[-1]) for it, (period, *_) in marks.items()}
    heights = {it: np.interp(x, cost.index, cost) for it, x in at.items()}
    shown = cost[cost <= max(2.5 * cost.min(), 1.3 * heights["Today"])]
    plot.x_scale, plot.y_limits = "log", (0, None)
    plot.line("cost", None, shown.index, shown)
    for label, (period, colour, marker) in marks.items():
        legend = label if period < math.inf else f"{label}: no PM"
        style = {"color": colour, "marker": marker, "size": 14, "line_color": BLACK}
        plot.points(label.lower(), legend, [at[label]], [heights[label]], **style)
    return plot
