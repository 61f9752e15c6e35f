"""A plot as plain data, and the Bokeh figure for it.

Describing a plot is cheap and building a figure is not. So a panel describes its plots on every
change, and sends only the new numbers while their `structure` stays the same.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from bokeh import models
from bokeh.plotting import figure

Limits = tuple[float | None, float | None]

# Okabe and Ito's colours, which stay distinct under colour blindness.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PURPLE, BLACK, GREY = "#56B4E9", "#CC79A7", "#1A1A1A", "#8A8A8A"
SERIES = (BLUE, RED, GREEN, PURPLE, ORANGE, SKY, BLACK)

_ALONG = {"x": ("x", "x0", "x1", "left", "right"), "y": ("y", "y0", "y1", "y2", "top", "bottom")}


def as_text(text: str) -> str:
    """Keep Bokeh from reading a user's text as LaTeX."""
    return re.sub(r"\$(?=\$)|\\(?=[(\[])", "\\g<0>\u200b", text)


def log_marks(limits: tuple[float, float]) -> tuple[int, ...]:
    """The leading digits to label on a logarithmic axis; none if powers of ten will do."""
    low, high = sorted(limits)
    if not 1e-3 < low < high < min(1e6, 300 * low):
        return ()
    return (1, 2, 3, 5, 7) if high < 5 * low else (1, 2, 5) if high < 40 * low else (1, 3)


@dataclass
class Layer:
    """A Bokeh glyph with its columns. A column called `tip` is shown on hover, as text."""

    glyph: str
    columns: dict[str, Any]
    legend: str | None
    style: dict[str, Any]


@dataclass
class Plot:
    """Titles, axes and named layers. A limit of None follows the data."""

    title: str
    x_label: str = ""
    y_label: str = ""
    x_scale: str = "linear"
    y_scale: str = "linear"
    x_limits: Limits = (None, None)
    y_limits: Limits = (None, None)
    y_format: str | None = None
    x_ticks: tuple[str, ...] = ()  # labels for the positions 0, 1, ...
    y_ticks: tuple[str, ...] = ()
    framed: bool = True  # whether axes and grid are drawn
    layers: dict[str, Layer] = field(default_factory=dict)

    def add(self, name: str, glyph: str, legend: str | None = None, /, **properties: Any) -> None:
        """Add a layer. Arrays and lists are columns; other properties are style."""
        columns = {key: _column(it) for key, it in properties.items() if np.ndim(it) == 1}
        style = {key: it for key, it in properties.items() if key not in columns}
        self.layers[name] = Layer(glyph, columns, legend, style)

    def line(self, name: str, legend: str | None, x: Any, y: Any, **style: Any) -> None:
        """Add a curve, by default the main one of its plot."""
        self.add(name, "line", legend, x=x, y=y, **{"color": BLUE, "width": 3, **style})

    def steps(self, name: str, legend: str | None, x: Any, y: Any, colour: str) -> None:
        """Add a curve that holds each value until the next."""
        self.add(name, "step", legend, x=x, y=y, mode="after", color=colour, line_width=2)

    def points(self, name: str, legend: str | None, x: Any, y: Any, **style: Any) -> None:
        """Add markers."""
        self.add(name, "scatter", legend, x=x, y=y, **style)

    def level(self, name: str, legend: str | None = None, **where: Any) -> None:
        """Add dashed lines right across the plot, at the values `x` or `y`."""
        glyph = "vspan" if "x" in where else "hspan"
        self.add(name, glyph, legend, **where, color=BLACK, line_dash="dashed")

    def intervals(self, name: str, legend: str | None, x: Any, ends: Any, **style: Any) -> None:
        """Add upright strokes between the columns lower and upper of `ends`."""
        low, high = ends["lower"], ends["upper"]
        self.add(name, "segment", legend, x0=x, x1=x, y0=low, y1=high, color=BLACK, **style)

    def band(self, name: str, legend: str | None, x: Any, band: Any, colour: str = BLUE) -> None:
        """Shade between the columns lower and upper of `band`."""
        low, high = band["lower"], band["upper"]
        self.add(name, "varea", legend, x=x, y1=low, y2=high, color=colour, alpha=0.18)

    @property
    def structure(self) -> tuple[Any, ...]:
        """All that cannot change without building a new figure."""
        layers = [
            (name, it.glyph, [*it.columns], it.legend, it.style) for name, it in self.layers.items()
        ]
        axes = self.x_label, self.y_label, self.x_scale, self.y_scale, self.x_ticks, self.y_ticks
        return *axes, self.y_format, self.framed, layers

    def extent(self, axis: str) -> tuple[float, float]:
        """The range of "x" or "y"."""
        low, high = getattr(self, f"{axis}_limits")
        if low is None or high is None:
            logged = getattr(self, f"{axis}_scale") == "log"
            columns = [
                it.columns.get(key, ()) for it in self.layers.values() for key in _ALONG[axis]
            ]
            values = np.concatenate([[], *columns])
            values = values[np.isfinite(values)]
            values = np.log(values[values > 0]) if logged else values
            least, most = (values.min(), values.max()) if len(values) else (0.0, 1.0)
            least = least if low is None or logged else low
            margin = 0.05 * ((most - least) or abs(most) or 1.0)
            ends = np.array([least - margin, most + margin])
            least, most = np.exp(ends) if logged else ends
            low, high = least if low is None else low, most if high is None else high
        return float(low), float(high if high != low else low + 1)

    def figure(self, **options: Any) -> Any:
        """Build the Bokeh figure."""
        drawn = figure(
            title=as_text(self.title),
            x_axis_label=as_text(self.x_label),
            y_axis_label=as_text(self.y_label),
            x_axis_type=self.x_scale,
            y_axis_type=self.y_scale,
            x_range=self.extent("x"),
            y_range=self.extent("y"),
            min_border_right=8,
            **{"tools": "box_zoom,reset,save"} | (options or {"width": 620, "height": 360}),
        )
        items, hovered = [], []
        for name, layer in self.layers.items():
            source = models.ColumnDataSource(dict(layer.columns), name=name)
            fields = {key: key for key in layer.columns if key != "tip"}
            renderer = getattr(drawn, layer.glyph)(source=source, **fields, **layer.style)
            if layer.legend:
                label = {"value": as_text(layer.legend)}
                items.append(models.LegendItem(label=label, renderers=[renderer]))
            if "tip" in layer.columns:
                hovered.append(renderer)
        if hovered:
            drawn.add_tools(models.HoverTool(renderers=hovered, tooltips="@tip", visible=False))
        if items:
            drawn.add_layout(_legend(items), "above")
        self._style(drawn)
        return drawn

    def _style(self, drawn: Any) -> None:
        drawn.toolbar.update(logo=None, autohide=True)
        drawn.title.update(text_font_size="14px", standoff=2)
        drawn.grid.grid_line_alpha = 0.5
        drawn.axis.visible = drawn.grid.visible = self.framed and bool(self.layers)
        drawn.axis.axis_label_text_font_style = "normal"
        drawn.axis.axis_label_text_font_size = "13px"
        drawn.axis.major_label_text_font_size = "12px"
        drawn.axis.minor_tick_line_color = None
        for axis, scale, ticks, limits in (
            (drawn.xaxis, self.x_scale, self.x_ticks, self.extent("x")),
            (drawn.yaxis, self.y_scale, self.y_ticks, self.extent("y")),
        ):
            if ticks:
                axis.ticker = list(range(len(ticks)))
                axis.major_label_overrides = {place: as_text(it) for place, it in enumerate(ticks)}
            elif scale == "linear":
                axis.formatter = models.BasicTickFormatter(power_limit_low=-4, power_limit_high=6)
            elif scale == "log" and (marks := log_marks(limits)):
                axis.ticker = [it * 10.0**power for power in range(-4, 8) for it in marks]
                axis.formatter = models.NumeralTickFormatter(format="0,0.[0000]")
        if self.y_format:
            drawn.yaxis.formatter = models.NumeralTickFormatter(format=self.y_format)


def _legend(items: list[Any]) -> Any:
    width = sum(len(item.label.value) + 5 for item in items)
    return models.Legend(
        items=items,
        orientation="horizontal",
        nrows=1 if width < 76 else 2,
        location="top_left",
        label_text_font_size="12px",
        border_line_color=None,
        margin=0,
        padding=1,
        spacing=6,
        glyph_width=16,
        glyph_height=14,
        label_height=14,
        label_standoff=3,
    )


def _column(values: Any) -> Any:
    array = np.asarray(values)
    if array.dtype.kind in "OUS":
        return [str(value) for value in array]
    if array.dtype.kind == "M":
        return array.astype("datetime64[ms]").astype(float)
    # One infinite value would blank the whole glyph.
    return np.where(np.isfinite(array), array, np.nan).astype(float)
