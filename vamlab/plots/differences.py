"""Plots of how systems, and groups of them, differ."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from vamlab.data.events import Events, time_unit
from vamlab.diagnostics import means
from vamlab.estimation import multipliers as estimated
from vamlab.estimation.fitting import Fit
from vamlab.plots.history import thinned
from vamlab.plots.labels import shortened
from vamlab.plots.spec import BLUE, GREY, RED, Plot

_MOST_POINTS = 1000


def multipliers(fit: Fit, *, most: int = 20) -> Plot:
    """Plot the `most` systems with the highest multipliers, worst on top, with 95% intervals."""
    return ranked(estimated.multipliers(fit), most, "Times the average failure rate")


def ranked(whole: pd.DataFrame, most: int, across: str) -> Plot:
    """The same, from a table of multipliers with the columns mean, lower and upper."""
    table = whole.sort_values("mean", ascending=False, kind="stable").head(most)[::-1]
    title = "Which systems fail most?"
    if whole.attrs.get("notes"):
        title = "The systems are alike in this fit"
    elif len(table) < len(whole):
        title = f"Which fail most? The worst {len(table)} of {len(whole):,}"
    names, places = list(table.index), np.arange(len(table))
    plot = Plot(title, across, x_limits=(0, None))
    plot.y_ticks = tuple(shortened(name, names, 16) for name in names)
    plot.y_limits = (-0.6, len(table) - 0.4)
    plot.level("average", x=[1])
    ends = {"x0": table.lower, "x1": table.upper, "y0": places, "y1": places}
    plot.add("intervals", "segment", "95% interval", **ends, color=GREY, width=2)
    tips = np.array(
        [f"{it[0]}: {it[1]:.2f} ({it[2]:.2f} to {it[3]:.2f})" for it in table.itertuples()]
    )
    worse = (table.lower > 1).to_numpy()
    for name, legend, colour, rows in (
        ("means", None, BLUE, ~worse),
        ("worse", "Clearly worse" if worse.any() else None, RED, worse),
    ):
        x = table["mean"][rows]
        plot.points(name, legend, x, places[rows], tip=tips[rows], size=8, color=colour)
    return plot


def mcf_difference(
    first: Events,
    second: Events,
    *,
    of: str = "failures",
    names: Sequence[str] = ("the first group", "the second"),
) -> Plot:
    """Plot one group's mean cumulative failures or cost less another's, with its band."""
    whole = means.mcf_difference(first, second, of=of)
    table = thinned(whole, _MOST_POINTS)
    steps, x = table.loc[table.index.repeat(2)[:-1]], table.time.to_numpy().repeat(2)[1:]
    title = f"Do they differ? {names[0]}, less {names[1]}"
    plot = Plot(title, f"Age ({time_unit(first)})", f"Difference in {of} per system")
    alike = any(it.code == "band_assumes_alike" for it in whole.attrs["notes"])
    plot.level("zero", y=[0])
    plot.band("band", "95% band" + ", if a group's systems are alike" * alike, x, steps)
    plot.line("difference", "Difference", x, steps.difference, width=2.5)
    return plot
