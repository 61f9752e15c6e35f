"""Plots of a posterior: beside its prior, over the likelihood's contours, and as bands."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from vamlab.bayes.answers import curve_band, efficiencies
from vamlab.bayes.posteriors import Posterior
from vamlab.compiled import Floats
from vamlab.plots.history import Bands, History
from vamlab.plots.labels import shortened
from vamlab.plots.spec import BLUE, GREY, PURPLE, Plot

_BINS, _MOST_ROWS, _MOST_DOTS = 80, 8, 400
_HEIGHT = 0.55  # of a row; the rest is for its words


def _figure(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.6g}"


def _densities(law: Any, draws: Floats) -> tuple[Floats, Floats, Floats]:
    """The edges of bins that hold most of both laws, and the height of each law in each."""
    ends = np.quantile(draws, [0.002, 0.998])
    low, high = min(ends[0], law.ppf(0.03)), max(ends[1], law.isf(0.03))
    if np.isfinite(law.support()).all() and law.ppf(0.5) > np.mean(law.support()) / 3:
        low, high = law.support()
    is_wide = low > 0 and high > 30 * low
    edges = (np.geomspace if is_wide else np.linspace)(low, high, _BINS + 1)
    counts = np.histogram(draws, edges)[0].astype(float)
    places = np.searchsorted(edges, draws)
    after = gaussian_filter1d(counts, max(1.2 * places.std() * len(draws) ** -0.2, 0.5)) / len(
        draws
    )
    before = np.diff(law.cdf(edges))
    # Beside a sharp posterior, a prior drawn to scale would be a flat line.
    before *= max(0.2 * after.max() / before.max(), 1)
    top = max(before.max(), after.max())
    return edges, before / top, after / top


def posterior(post: Posterior) -> Plot:
    """Plot each parameter's prior beside its posterior; of several models, the likeliest's."""
    part = post.likeliest
    names, values = part.prior.drawn[:_MOST_ROWS], part.prior.values(part.thetas)
    labels = [part.prior.label(it) for it in names]
    title = "What did the data add?" + f" (first {_MOST_ROWS})" * (part.prior.drawn != names)
    plot = Plot(title, x_limits=(-0.09, 1.09), y_limits=(-0.25, len(names) - 0.1), framed=False)
    x, words, ticks = np.linspace(0, 1, _BINS), [], []
    for index, (name, label) in enumerate(zip(names, labels)):
        floor = len(names) - 1 - index
        edges, *heights = _densities(part.prior.laws[name], values[name])
        for legend, colour, height in zip(("Prior", "Posterior"), (GREY, BLUE), heights):
            shape = {"x": x, "y1": 0 * x + floor, "y2": floor + _HEIGHT * height}
            shown = None if index else legend
            plot.add(f"{legend.lower()}_{index}", "varea", shown, **shape, color=colour, alpha=0.5)
        middle = _figure(float(np.median(values[name])))
        words.append(
            (-0.06, floor + _HEIGHT + 0.02, f"{shortened(label, labels, 26)}: about {middle}")
        )
        ticks += [(it / _BINS, floor, _figure(edges[it])) for it in range(0, _BINS + 1, _BINS // 4)]
    under = {
        "text_font_size": "11px",
        "text_align": "center",
        "text_baseline": "top",
        "y_offset": 2,
    }
    for name, rows, style in (
        ("names", words, {"text_font_size": "13px"}),
        ("ticks", ticks, under),
    ):
        plot.add(name, "text", **dict(zip(("x", "y", "text"), zip(*rows))), **style)
    return plot


def with_draws(plot: Plot, post: Posterior, names: Sequence[str]) -> Plot:
    """A plot of the likelihood along `names`, with the posterior's draws as dots."""
    part = post.likeliest
    values = part.prior.values(part.thetas[:_MOST_DOTS])
    plot = replace(plot, layers={**plot.layers})
    x = values[names[0]]
    y = values[names[1]] if names[1:] else np.linspace(0.2, 2, len(x)) + plot.extent("y")[0]
    marks = {it: plot.layers.pop(it) for it in ("maxima", "point")}
    plot.points("draws", "Posterior", x, y, size=4, color=PURPLE, line_color="#5c2247", alpha=0.6)
    plot.layers.update(marks)
    return plot


def bands(post: Posterior, history: History) -> Bands:
    """The posterior's 95% bands for one system."""
    times, system = history.times[history.recorded], history.name
    ends = (pd.DataFrame(curve_band(post, it, times, system)) for it in ("intensity", "exposure"))
    hidden = any(it.layout.hidden for it in post.parts)
    return Bands(efficiencies(post, system=system) if hidden else pd.DataFrame(), *ends)
