"""Plots of plans and of studies."""

from __future__ import annotations

from typing import Any, cast

import numpy as np
import pandas as pd
from bokeh.palettes import Cividis256

from vamlab.errors import ModelError, require_choice
from vamlab.planning.results import PeriodicPlan, Plan, ThresholdPlan
from vamlab.plots.spec import BLACK, BLUE, GREEN, RED, Plot
from vamlab.studies.quality import Estimation

_BINS = 36
_INSPECTION_AXES = {
    "fraction": "Date of the inspection, as a fraction of the cycle",
    "inspections": "Inspections per cycle",
}
_MEASURES = {
    "bias": "bias",
    "std": "spread",
    "mse": "mean squared error",
    "nmse": "relative mean squared error",
}
_SIZES = {"systems": "Systems", "failures": "Failures each", "until": "Time watched"}
_STAR = {"marker": "star", "size": 18, "color": GREEN, "line_color": BLACK}


def _within_error(table: pd.DataFrame) -> dict[str, pd.Series]:
    reach = 2 * table.standard_error
    return {"lower": table.cost_rate - reach, "upper": table.cost_rate + reach}


def message(title: str, sentence: str) -> Plot:
    """A sentence in the place of a plot that has nothing to show."""
    plot = Plot(title, x_limits=(-1, 1), y_limits=(-1, 1), framed=False)
    plot.add("message", "text", x=[0], y=[0], text=[sentence], text_align="center")
    return plot


def cost_curve(
    plan: Plan, *, current: tuple[float, float] | None = None, unit: str = "time units"
) -> Plot:
    """Plot a plan's cost against its period or threshold; `current` is a (period, cost) to mark."""
    if not plan.maintain and plan.curve.empty:
        reason = "At these parameters and costs, PM does not pay"
        return message("No period beats repairs alone", reason)
    if isinstance(plan, ThresholdPlan):
        level, across = plan.threshold, "Threshold on the intensity"
    else:
        level, across = cast(PeriodicPlan, plan).period, f"Time between PMs ({unit})"
    curve = plan.curve[plan.curve.cost_rate < 3 * plan.cost_rate]
    plot = Plot("What does each choice cost?", across, f"Cost per {unit.removesuffix('s')}")
    if plan.maintain:
        low, high = np.clip(plan.near_optimal, curve.index.min(), curve.index.max())
        shade = {"color": GREEN, "alpha": 0.18}
        plot.add("near", "vstrip", "Within 1% of the best", x0=[low], x1=[high], **shade)
    plot.band("band", None, curve.index, _within_error(curve))
    line = curve.cost_rate
    if current and len(line) and not line.index[0] <= current[0] <= line.index[-1]:
        # Dotted, as nothing in between was computed.
        end = 0 if current[0] < line.index[0] else -1
        x, y = [line.index[end], current[0]], [line.iloc[end], current[1]]
        plot.line("beyond", None, x, y, width=2, line_dash="dotted")
    plot.line("cost", None, line.index, line)
    if plan.maintain:
        plot.points("best", "Chosen", [level], [plan.cost_rate], **_STAR)
    if current and np.isfinite(current[1]):
        plot.points("current", "Current", current[:1], current[1:], size=12, color=RED)
    return plot


def inspection_costs(table: pd.DataFrame) -> Plot:
    """Plot the table of `planning.inspections` or `planning.single_inspection`, with error bars."""
    if table.index.name not in _INSPECTION_AXES:
        raise ModelError(
            "Give the table of planning.inspections or planning.single_inspection.", "wrong_table"
        )
    across, cost = _INSPECTION_AXES[table.index.name], table.cost_rate
    plot = Plot("When is it worth looking?", across, "Cost per unit of time")
    plot.intervals("errors", None, table.index, _within_error(table))
    plot.line("cost", None, table.index, cost, width=2.5)
    plot.points("best", None, [cost.idxmin()], [cost.min()], **_STAR)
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
    sides = {"left": edges[:-1], "right": edges[1:], "top": counts, "bottom": 0 * counts}
    plot.add("bars", "quad", **sides, color=BLUE, line_color="white")
    plot.add("mark", "vspan", legend, x=[mark], color=RED, width=3)
    return plot


def heat_map(study: Estimation, parameter: str, *, measure: str = "mse") -> Plot:
    """Plot a column of an estimation study's summary over the one or two things it varied."""
    summary = study.summary
    require_choice("parameter", parameter, summary.parameter.unique())
    require_choice("measure", measure, tuple(_MEASURES))
    if len(study.varied) not in (1, 2):
        raise ModelError(
            "A heat map needs a study that varies one or two things.", "not_for_a_heat_map"
        )
    cells = summary[summary.parameter == parameter]
    x, across = pd.factorize(cells[study.varied[0]], sort=True)
    y, up = pd.factorize(cells[study.varied[1]], sort=True) if study.varied[1:] else (0 * x, [])
    values = cells[measure].to_numpy()
    shade = pd.Series(np.abs(values)).rank(pct=True).fillna(1).to_numpy()
    words = {**study.labels, **_SIZES}
    title = f"{words.get(parameter, parameter)}: {_MEASURES[measure]}; yellower is larger"
    x_label, y_label, *_ = (words.get(it, it) for it in [*study.varied, ""])
    plot = Plot(title, x_label, y_label)
    plot.x_ticks = tuple(f"{it:g}" for it in across)
    plot.y_ticks = tuple(f"{it:g}" for it in up) or ("",)
    colours = [Cividis256[int(255 * it)] for it in shade]
    sides = {"left": x - 0.5, "right": x + 0.5, "bottom": y - 0.5, "top": y + 0.5}
    plot.add("cells", "quad", **sides, fill_color=colours, line_color="white")
    ink = [BLACK if it > 0.55 else "white" for it in shade]
    centred = {"text_align": "center", "text_baseline": "middle", "text_font_size": "12px"}
    labels = [f"{it:.2g}" for it in values]
    plot.add("values", "text", x=x, y=y, text=labels, text_color=ink, **centred)
    return plot
