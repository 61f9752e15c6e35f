"""Bokeh's glyphs, drawn by Matplotlib. Each takes the axes and a layer's properties."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.transforms import offset_copy

from vamlab.plots.spec import BLUE

Properties = dict[str, Any]

POINTS_PER_PIXEL = 0.62  # a little finer than on screen
_MARKERS = {"circle": "o", "x": "x", "star": "*", "diamond": "d", "square": "s", "triangle": "^"}


def _colours(given: Properties, part: str) -> Any:
    """The colours of the "line" or the "fill"."""
    colour = given.get(f"{part}_color", given.get("color", BLUE))
    alpha = given.get(f"{part}_alpha", given.get("alpha", 1))
    return np.zeros((1, 4)) if colour is None else to_rgba_array(colour, alpha)


def _stroke(given: Properties) -> Properties:
    width: Any = given.get("line_width", given.get("width", 1))
    return {"linewidth": POINTS_PER_PIXEL * width, "linestyle": given.get("line_dash", "solid")}


def _columns(given: Properties, *names: str) -> Any:
    values = (it["value"] if isinstance(it, dict) else it for it in map(given.get, names))
    return np.broadcast_arrays(*map(np.atleast_1d, values))  # type: ignore[arg-type]


def _line(axes: Any, given: Properties, **more: Any) -> Any:
    colour = _colours(given, "line")[0]
    return axes.plot(given["x"], given["y"], color=colour, **_stroke(given), **more)[0]


def _scatter(axes: Any, given: Properties) -> Any:
    marker, size = _MARKERS[given.get("marker", "circle")], POINTS_PER_PIXEL * given.get("size", 4)
    paint = {"facecolors": _colours(given, "line" if marker == "x" else "fill")}
    if marker != "x":
        paint["edgecolors"] = _colours(given, "line")
    width = _stroke(given)["linewidth"]
    return axes.scatter(*_columns(given, "x", "y"), size**2, marker=marker, lw=width, **paint)


def _strokes(axes: Any, given: Properties, transform: Any = None) -> Any:
    ends = np.column_stack(_columns(given, "x0", "y0", "x1", "y1")).reshape(-1, 2, 2)
    colours = _colours(given, "line")
    lines = LineCollection(list(ends), colors=colours, **_stroke(given))
    axes.add_collection(lines, autolim=False).set_transform(transform or axes.transData)
    return Line2D([], [], color=colours[0] if len(colours) else BLUE, **_stroke(given))


def _vspan(axes: Any, given: Properties) -> Any:
    ends = {"x0": given["x"], "x1": given["x"], "y0": 0, "y1": 1}
    return _strokes(axes, given | ends, axes.get_xaxis_transform())


def _hspan(axes: Any, given: Properties) -> Any:
    ends = {"y0": given["y"], "y1": given["y"], "x0": 0, "x1": 1}
    return _strokes(axes, given | ends, axes.get_yaxis_transform())


def _quad(axes: Any, given: Properties, transform: Any = None) -> Any:
    left, right, bottom, top = _columns(given, "left", "right", "bottom", "top")
    corners = np.column_stack([left, bottom, right, bottom, right, top, left, top])
    fill, edge = _colours(given, "fill"), _colours(given, "line")
    boxes = PolyCollection(list(corners.reshape(-1, 4, 2)), fc=fill, ec=edge, lw=0.5)
    axes.add_collection(boxes, autolim=False).set_transform(transform or axes.transData)
    return Patch(facecolor=fill[0] if len(fill) else BLUE)


def _vstrip(axes: Any, given: Properties) -> Any:
    sides = {"left": given["x0"], "right": given["x1"], "bottom": 0, "top": 1}
    return _quad(axes, given | sides, axes.get_xaxis_transform())


def _varea(axes: Any, given: Properties) -> Any:
    # A band may reach 1e30, which no renderer can place.
    low, high = sorted(axes.get_ylim())
    x, *edges = _columns(given, "x", "y1", "y2")
    edges = np.clip(edges, low - 100 * (high - low), high + 100 * (high - low))
    return axes.fill_between(x, *edges, facecolor=_colours(given, "fill"), linewidth=0)


def _patch(axes: Any, given: Properties) -> Any:
    """Rings are separated by NaN, and one that turns the other way is a hole."""
    points = np.column_stack(_columns(given, "x", "y"))
    pieces = np.split(points, np.flatnonzero(np.isnan(points[:, 0])))
    rings = [Path(it[~np.isnan(it[:, 0])]) for it in pieces if len(it) > 2]
    paint = {"facecolor": _colours(given, "fill")[0], "edgecolor": _colours(given, "line")[0]}
    return axes.add_artist(PathPatch(Path.make_compound_path(*rings), **paint))


def _text(axes: Any, given: Properties) -> None:
    lift = -POINTS_PER_PIXEL * given.get("y_offset", 0)
    style = {
        "transform": offset_copy(axes.transData, axes.figure, y=lift, units="points"),
        "ha": given.get("text_align", "left"),
        "va": given.get("text_baseline", "bottom").replace("middle", "center"),
        "fontsize": POINTS_PER_PIXEL * float(given.get("text_font_size", "15px")[:-2]),
        "clip_on": True,
    }
    given = {"text_color": "#444"} | given
    for x, y, words, colour in zip(*_columns(given, "x", "y", "text", "text_color")):
        axes.text(x, y, str(words), color=str(colour), **style)


# Each returns what stands for it in a legend.
GLYPHS: dict[str, Callable[[Any, Properties], Any]] = {
    "line": _line,
    "step": partial(_line, drawstyle="steps-post"),
    "scatter": _scatter,
    "segment": _strokes,
    "vspan": _vspan,
    "hspan": _hspan,
    "quad": _quad,
    "vstrip": _vstrip,
    "varea": _varea,
    "patch": _patch,
    "text": _text,
}
