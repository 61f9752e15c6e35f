"""Plots of plans and of studies."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from bokeh.palettes import Cividis256

from vamlab.errors import ModelError, require_choice
from vamlab.plots.spec import BLACK, BLUE, GREEN, RED, Plot

if TYPE_CHECKING:
    from vamlab.planning.results import Plan
    from vamlab.studies.quality import Estimation

_BINS = 36


def message(title: str, sentence: str) -> Plot:
    """A sentence in the place of a plot that has nothing to show."""
    plot = Plot(title, x_limits=(-1, 1), y_limits=(-1, 1), framed=False)
    plot.add("message", "text", x=[0], y=[0], text=[sentence], text_align="center")
    return plot


def cost_curve(
    plan: Plan, *, current: tuple[float, float] | None = None, unit: str = "time units"
) -> Plot:
    """Plot a plan's cost against its period or threshold; `current` is a (period, cost) to mark."""
    level = getattr(plan, "period", None) or plan.threshold  # type: ignore[attr-defined]
    across = (
        f"Time between PMs ({unit})" if hasattr(plan, "period") else "Threshold on the intensity"
    )
    if not plan.maintain and plan.curve.empty:
        return message(
            "No period beats repairs alone", "At these parameters and costs, PM does not pay"
        )
    curve = plan.curve[plan.curve.cost_rate < 3 * plan.cost_rate]
    plot = Plot("What does each choice cost?", across, f"Cost per {unit.removesuffix('s')}")
    if plan.maintain:
        low, high = np.clip(plan.near_optimal, curve.index.min(), curve.index.max())
        plot.add(
            "near", "vstrip", "Within 1% of the best", x0=[low], x1=[high], color=GREEN, alpha=0.18
        )
    reach = 2 * curve.standard_error
    plot.band(
        "band",
        None,
        curve.index,
        {"lower": curve.cost_rate - reach, "upper": curve.cost_rate + reach},
    )
    line = curve.cost_rate
    if current and len(line) and not line.index[0] <= current[0] <= line.index[-1]:
        # Dotted, as nothing in between was computed.
        end = 0 if current[0] < line.index[0] else -1
        x, y = [line.index[end], current[0]], [line.iloc[end], current[1]]
        plot.add("beyond", "line", x=x, y=y, color=BLUE, width=2, line_dash="dotted")
    plot.add("cost", "line", x=line.index, y=line, color=BLUE, width=3)
    if plan.maintain:
        plot.add(
            "best",
            "scatter",
            "Chosen",
            x=[level],
            y=[plan.cost_rate],
            marker="star",
            size=18,
            color=GREEN,
            line_color=BLACK,
        )
    if current and np.isfinite(current[1]):
        plot.add("current", "scatter", "Current", x=current[:1], y=current[1:], size=12, color=RED)
    return plot


def inspection_costs(table: pd.DataFrame) -> Plot:
    """Plot the table of `planning.inspections` or `planning.single_inspection`, with error bars."""
    if table.index.name not in ("fraction", "inspections"):
        raise ModelError(
            "Give the table of planning.inspections or planning.single_inspection.", "wrong_table"
        )
    single = table.index.name == "fraction"
    across = (
        "Date of the inspection, as a fraction of the cycle" if single else "Inspections per cycle"
    )
    plot = Plot("When is it worth looking?", across, "Cost per unit of time")
    x = table.index
    cost = table.cost_rate
    reach = 2 * table.standard_error
    plot.add("errors", "segment", x0=x, x1=x, y0=cost - reach, y1=cost + reach, color=BLACK)
    plot.add("cost", "line", x=x, y=cost, color=BLUE, width=2.5)
    plot.add(
        "best",
        "scatter",
        x=[cost.idxmin()],
        y=[cost.min()],
        marker="star",
        size=18,
        color=GREEN,
        line_color=BLACK,
    )
    return plot


def histogram(values: Any, *, mark: float, label: str, title: str, legend: str = "Truth") -> Plot:
    """Plot how values gather round a mark. The farthest 2% count in the outer bars."""
    values = np.asarray(values, float)
    values = values[np.isfinite(values)]
    low, high = np.quantile(values, [0.01, 0.99]) if len(values) else (mark, mark)
    low, high = min(low, mark), max(high, mark)
    margin = 0.02 * (high - low) or 0.5 * abs(mark) or 0.5
    counts, edges = np.histogram(values.clip(low, high), _BINS, (low - margin, high + margin))
    plot = Plot(title, label, "Count", y_limits=(0, 1.1 * max(counts.max(), 1)))
    plot.add(
        "bars",
        "quad",
        left=edges[:-1],
        right=edges[1:],
        top=counts,
        bottom=0 * counts,
        color=BLUE,
        line_color="white",
    )
    plot.add("mark", "vspan", legend, x=[mark], color=RED, width=3)
    return plot


def heat_map(study: Estimation, parameter: str, *, measure: str = "mse") -> Plot:
    """Plot a column of an estimation study's summary over the one or two things it varied."""
    summary = study.summary
    require_choice("parameter", parameter, summary.parameter.unique())
    require_choice("measure", measure, ("bias", "std", "mse", "nmse"))
    if len(study.varied) not in (1, 2):
        raise ModelError(
            "A heat map needs a study that varies one or two things.", "not_for_a_heat_map"
        )
    cells = summary[summary.parameter == parameter]
    (x, across), (y, up) = [
        *(pd.factorize(cells[name], sort=True) for name in study.varied),
        (np.zeros(len(cells)), []),
    ][:2]
    values = cells[measure].to_numpy()
    shade = pd.Series(np.abs(values)).rank(pct=True).fillna(1).to_numpy()
    ticks: dict[str, Any] = {
        "x_ticks": tuple(f"{it:g}" for it in across),
        "y_ticks": tuple(f"{it:g}" for it in up) or ("",),
    }
    plot = Plot(
        f"{measure} of {parameter}; lighter is larger",
        study.varied[0],
        "".join(study.varied[1:]),
        **ticks,
    )
    colours = [Cividis256[int(255 * it)] for it in shade]
    plot.add(
        "cells",
        "quad",
        left=x - 0.5,
        right=x + 0.5,
        bottom=y - 0.5,
        top=y + 0.5,
        fill_color=colours,
        line_color="white",
    )
    ink = [BLACK if it > 0.55 else "white" for it in shade]
    centred = {"text_align": "center", "text_baseline": "middle", "text_font_size": "12px"}
    plot.add(
        "values", "text", x=x, y=y, text=[f"{it:.2g}" for it in values], text_color=ink, **centred
    )
    return plot
