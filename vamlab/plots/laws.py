"""Plots of the laws of degradation and of Brown-Proschan's model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from bokeh.palettes import cividis

from vamlab.compiled import Floats
from vamlab.degradation.lives import Life
from vamlab.model.brown_proschan import BrownProschan
from vamlab.plots.history import thinned
from vamlab.plots.spec import BLACK, GREY, RED, Plot

_POINTS = 300
_FAILURES_SHOWN = 15
_SINCE = "Time since the repair"
_CHANCES: dict[str, Any] = {"y_limits": (0, 1.02), "y_format": "0%"}
_REFERENCE_LINE = {"color": GREY, "width": 2, "line_dash": "dashed"}


def state_probabilities(life: Life) -> Plot:
    """Plot the probability of each state over time, stacked."""
    table = thinned(life.probabilities, _POINTS)
    plot = Plot("What state is it in?", "Steps since new", "Probability", y_format="0%")
    plot.x_limits, plot.y_limits = (0, table.index[-1]), (0, 1)
    edges, failed = np.pad(table.to_numpy().cumsum(axis=1), ((0, 0), (1, 0))), table.columns[-1]
    names = {state: str(state) for state in table if failed < 11}
    names |= {0: "0: new", failed: f"{failed}: failed"}
    for state, colour in enumerate(cividis(failed + 1)[::-1]):
        area = {"x": table.index, "y1": edges[:, state], "y2": edges[:, state + 1]}
        plot.add(f"state_{state}", "varea", names.get(state), **area, color=colour)
    return plot


def survival(life: Life, *, reference: Life | None = None) -> Plot:
    """Plot the probability of not having failed, and that of a `reference`."""
    plot = Plot("Is it still working?", "Steps since new", "Probability", **_CHANCES)
    if reference is not None:
        curve = thinned(reference.survival, _POINTS)
        plot.line("reference", "At the estimates", curve.index, curve, **_REFERENCE_LINE)
    curve = thinned(life.survival, _POINTS)
    plot.line("survival", "Survival", curve.index, curve)
    plot.points("median", "Median life", [life.median], [0.5], size=10, color=RED)
    plot.x_limits = 0, curve.index[-1]
    return plot


def _scale(law: BrownProschan) -> float:
    return float(law.alpha ** (-1 / law.beta))


def _new_and_repaired(plot: Plot, law: BrownProschan, curve: str, times: Floats) -> Plot:
    new, repaired = (getattr(it, f"gap_{curve}")(times) for it in (replace(law, n=1), law))
    plot.line("new", "New system", times, new, **_REFERENCE_LINE)
    plot.line(curve, "After a repair", times, repaired)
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
    plot.line("cdf", None, np.append(0, ages), np.append(0, law.age_cdf(ages)))
    return plot


def settling(law: BrownProschan) -> Plot:
    """Plot the mean time between failures and the mean effective age, failure after failure."""
    laws = [replace(law, n=n) for n in range(1, _FAILURES_SHOWN + 1)]
    plot = Plot("Does it settle?", "Failure number", "Time", y_limits=(0, None))
    ranks = [it.n for it in laws]
    plot.line("mean_gap", "Mean time between failures", ranks, [it.mean_gap for it in laws])
    plot.line("mean_age", "Mean effective age", ranks, [it.mean_age for it in laws], color=RED)
    limit = [replace(law, n=None).mean_gap, replace(law, n=None).mean_age] if law.p else []
    plot.add("limits", "hspan", "Limits", y=limit, color=BLACK, line_dash="dotted")
    return plot
