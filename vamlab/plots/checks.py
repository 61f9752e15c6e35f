"""Plots for choosing and checking a model, and for forecasts."""

from __future__ import annotations

import numpy as np
import pandas as pd

from vamlab.data.events import Events, time_unit
from vamlab.diagnostics import means
from vamlab.estimation import curves
from vamlab.estimation.fitting import Fit
from vamlab.forecast import Forecast
from vamlab.plots.history import thinned
from vamlab.plots.labels import shortened
from vamlab.plots.spec import BLACK, BLUE, SERIES, Plot

_MOST_POINTS = 1000
_DOTS = {"size": 7, "color": BLUE, "alpha": 0.7}


def mcf(events: Events, *, of: str = "failures") -> Plot:
    """Plot the mean cumulative failures, or cost, with a band. A straight line means no trend."""
    whole = means.mcf(events, of=of)
    table = thinned(whole, _MOST_POINTS)
    alike = any(it.code == "band_assumes_alike" for it in whole.attrs["notes"])
    assumed = ", if systems are alike" if alike and len(events.systems) > 1 else ""
    # The curve runs over the whole record: a quiet stretch at either end is evidence too.
    levels = np.pad(table[["mcf", "lower", "upper"]].to_numpy(), ((1, 0), (0, 0)))
    steps = pd.DataFrame(levels.repeat(2, axis=0), columns=["mcf", "lower", "upper"])
    x = np.concatenate([[events.starts.min()], table.time.repeat(2), [events.ends.max()]])
    plot = Plot(
        "Is there a trend? Straight means none",
        f"Age ({time_unit(events)})",
        f"{of.capitalize()} per system",
    )
    plot.y_limits = (0, None)
    plot.band("band", f"95% band{assumed}", x, steps)
    plot.line("mcf", f"Mean cumulative {of}", x, steps.mcf, width=2.5)
    return plot


def residuals(fit: Fit) -> Plot:
    """Plot the sorted residuals against the exponential law's; a good model gives the diagonal.

    The stretch after each system's last failure counts as censored, as in Nelson and Aalen's plot.
    """
    observed, censored = map(np.sort, curves.cumulative_exposure(fit.engine(), fit.theta))
    outlasting = len(censored) - censored.searchsorted(observed)
    expected = (1 / (np.arange(len(observed), 0, -1) + outlasting)).cumsum()
    x, y = thinned(np.column_stack([expected, observed]), _MOST_POINTS).T
    plot = Plot(
        "Residuals: on the line if the model holds", "Expected under the model", "Observed residual"
    )
    ends = [0, x.max(initial=1)]
    plot.add("diagonal", "line", x=ends, y=ends, color=BLACK, line_dash="dashed")
    plot.points("residuals", None, x, y, **_DOTS)
    return plot


def residuals_by_age(fit: Fit) -> Plot:
    """Plot residuals against age; a good model leaves them scattered round 1, with no drift."""
    table: pd.DataFrame = thinned(curves.residuals(fit).sort_values("time"), _MOST_POINTS)
    plot = Plot(
        "Residuals: no drift if the model holds", f"Age ({time_unit(fit.events)})", "Residual"
    )
    tips = [f"{name}: {value:.2f}" for name, value in zip(table.system, table.residual)]
    plot.level("mean", y=[1])
    plot.points("residuals", None, table.time, table.residual, tip=tips, **_DOTS)
    return plot


def forecast(result: Forecast, *, unit: str = "time units") -> Plot:
    """Plot the failures to come, with their prediction band."""
    curve = result.curve
    plot = Plot(
        "How many failures are coming?", f"Time from now ({unit})", "Failures", y_limits=(0, None)
    )
    plot.band("band", f"{result.level:.0%} prediction band", curve.index, curve)
    plot.line("expected", "Expected", curve.index, curve.expected)
    return plot


def next_failure(result: Forecast, *, unit: str = "time units") -> Plot:
    """Plot the law of the next failure, for the systems most likely to fail soon."""
    table = result.next_failure
    chosen = table.mean().nlargest(5).index
    title = "When is the next failure?" + (" The five soonest" if table.shape[1] > 5 else "")
    plot = Plot(title, f"Time from now ({unit})", "Chance of having failed")
    plot.y_limits, plot.y_format = (0, 1.03), "0%"
    for index, name in enumerate(chosen):
        style = {"color": SERIES[index], "width": 2.5}
        plot.line(f"system_{index}", shortened(name, chosen, 18), table.index, table[name], **style)
    return plot
