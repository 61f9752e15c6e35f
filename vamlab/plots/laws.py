"""Plots of the laws of degradation and of Brown-Proschan's model."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from bokeh.palettes import cividis

from vamlab.compiled import Floats
from vamlab.plots.history import thinned
from vamlab.plots.spec import BLACK, BLUE, GREY, RED, Plot

if TYPE_CHECKING:
    from vamlab.degradation.lives import Life
    from vamlab.model.brown_proschan import BrownProschan

_POINTS = 300
_FAILURES_SHOWN = 15
_SINCE = "Time since the repair"
_CHANCES: dict[str, Any] = {"y_limits": (0, 1.02), "y_format": "0%"}
_REFERENCE_LINE = {"color": GREY, "width": 2, "line_dash": "dashed"}


def state_probabilities(life: Life) -> Plot:
    """Plot the probability of each state over time, stacked."""
    table = thinned(life.probabilities, _POINTS)
    plot = Plot(
        "What state is it in?", "Steps since new", "Probability", y_limits=(0, 1), y_format="0%"
    )
    plot.x_limits = (0, table.index[-1])
    edges = np.pad(table.to_numpy().cumsum(axis=1), ((0, 0), (1, 0)))
    for state, colour in enumerate(cividis(table.shape[1])[::-1]):
        name = {0: "0: new", table.shape[1] - 1: f"{state}: failed"}.get(
            state, str(state) if table.shape[1] < 12 else None
        )
        plot.add(
            f"state_{state}",
            "varea",
            name,
            x=table.index,
            y1=edges[:, state],
            y2=edges[:, state + 1],
            color=colour,
        )
    return plot


def survival(life: Life, *, reference: Life | None = None) -> Plot:
    """Plot the probability of not having failed, and that of a `reference`."""
    plot = Plot("Is it still working?", "Steps since new", "Probability", **_CHANCES)
    if reference is not None:
        curve = thinned(reference.survival, _POINTS)
        plot.add("reference", "line", "At the estimates", x=curve.index, y=curve, **_REFERENCE_LINE)
    curve = thinned(life.survival, _POINTS)
    plot.add("survival", "line", "Survival", x=curve.index, y=curve, color=BLUE, width=3)
    plot.add("median", "scatter", "Median life", x=[life.median], y=[0.5], size=10, color=RED)
    plot.x_limits = 0, curve.index[-1]
    return plot


def _scale(law: BrownProschan) -> float:
    return float(law.alpha ** (-1 / law.beta))


def _new_and_repaired(plot: Plot, law: BrownProschan, curve: str, times: Floats) -> Plot:
    new, repaired = (getattr(it, f"gap_{curve}")(times) for it in (replace(law, n=1), law))
    plot.add("new", "line", "New system", x=times, y=new, **_REFERENCE_LINE)
    plot.add(curve, "line", "After a repair", x=times, y=repaired, color=BLUE, width=3)
    return plot


def gap_hazard(law: BrownProschan) -> Plot:
    """Plot the hazard of the time between failures, beside that of a new system."""
    times = np.linspace(0, 1.6 * _scale(law), 161)[int(law.beta < 1) :]
    plot = Plot("How likely is a failure after a repair?", _SINCE, "Hazard", y_limits=(0, None))
    return _new_and_repaired(plot, law, "hazard", times)


def gap_survival(law: BrownProschan) -> Plot:
    """Plot the law of the time between failures, beside that of a new system."""
    plot = Plot("How long until the next failure?", _SINCE, "Chance of none yet", **_CHANCES)
    return _new_and_repaired(plot, law, "survival", np.linspace(0, 2.5 * _scale(law), 126))


def effective_age(law: BrownProschan) -> Plot:
    """Plot the law of the effective age after a repair."""
    ages = np.linspace(0, max(4 * _scale(law), 2.5 * law.mean_age), 201)
    title = "How old is it after a repair?"
    plot = Plot(title, "Effective age", "Chance of being no older", **_CHANCES)
    plot.add(
        "cdf", "line", x=np.append(0, ages), y=np.append(0, law.age_cdf(ages)), color=BLUE, width=3
    )
    return plot


def settling(law: BrownProschan) -> Plot:
    """Plot the mean time between failures and the mean effective age, failure after failure."""
    laws = [replace(law, n=n) for n in range(1, _FAILURES_SHOWN + 1)]
    plot = Plot("Does it settle?", "Failure number", "Time", y_limits=(0, None))
    ranks = [it.n for it in laws]
    for name, legend, colour in (
        ("mean_gap", "Mean time between failures", BLUE),
        ("mean_age", "Mean effective age", RED),
    ):
        plot.add(
            name,
            "line",
            legend,
            x=ranks,
            y=[getattr(it, name) for it in laws],
            color=colour,
            width=3,
        )
    limit = [replace(law, n=None).mean_gap, replace(law, n=None).mean_age] if law.p else []
    plot.add("limits", "hspan", "Limits", y=limit, color=BLACK, line_dash="dotted")
    return plot
