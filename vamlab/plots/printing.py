"""Plots laid out by Matplotlib, which needs no browser. `pictures` loads this on first use."""

from __future__ import annotations

import io
import re
import textwrap
from collections.abc import Sequence
from contextlib import nullcontext
from datetime import UTC, datetime, timedelta
from threading import Lock
from typing import Any

import matplotlib
from matplotlib import dates, ticker
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.text import Text

from vamlab.plots.print_glyphs import GLYPHS
from vamlab.plots.spec import BLACK, Plot, log_marks

_TITLE_POINTS, _POINTS = 10, 8.5
_LETTERS_PER_INCH = 15  # at _POINTS
# Text stays text that can be searched and edited, and the same plot gives the same file.
_VECTOR = {"svg.fonttype": "none", "svg.hashsalt": "vamlab", "pdf.fonttype": 42}
_METADATA: dict[str, Any] = {
    "svg": dict.fromkeys(["Date", "Creator", "Format", "Type"]),
    "pdf": {"CreationDate": None},
}
# Names may be in scripts that Matplotlib's own font lacks.
_WIDER_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Arial Unicode MS")
_FONTS = ["DejaVu Sans", *sorted({it.name for it in fontManager.ttflist} & {*_WIDER_FONTS})]
_PLAIN = {"parse_math": False, "usetex": False, "fontfamily": [*_FONTS, "sans-serif"]}
_NOT_IN_XML = re.compile("[\x00-\x09\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_ONE_AT_A_TIME = Lock()  # Matplotlib is not safe in threads


def _plain(words: str) -> str:
    return _NOT_IN_XML.sub(" ", words)


def _wrapped(words: str, inches: float, points: float = _POINTS) -> str:
    return textwrap.fill(words, max(int(inches * _LETTERS_PER_INCH * _POINTS / points), 8))


def _mark_axis(axis: Any, scale: str, names: Sequence[str], limits: Any, most: int) -> None:
    if names:
        axis.set_ticks(range(len(names)), [*map(_plain, names)], **_PLAIN)
    elif scale == "datetime":  # in milliseconds, as Bokeh has them
        ends = (_EPOCH + timedelta(milliseconds=it) for it in limits)
        locator = dates.AutoDateLocator(minticks=2, maxticks=most + 1)
        days = locator.tick_values(*ends)
        places = [(it - _EPOCH) / timedelta(milliseconds=1) for it in dates.num2date(days)]
        formats = ["%Y", "%b %Y", "%d %b %Y", "%d %b %H:%M", "%H:%M", "%H:%M:%S"]
        formatter = dates.ConciseDateFormatter(locator, formats=formats, zero_formats=formats)
        axis.set_ticks(places, formatter.format_ticks(days))
    elif scale == "log" and (marks := log_marks(limits)):
        axis.set_major_locator(ticker.LogLocator(subs=marks))
        axis.set_major_formatter("{x:,g}")
        axis.set_minor_formatter(ticker.NullFormatter())
    elif scale == "linear":
        axis.set_major_locator(ticker.MaxNLocator(most, steps=[1, 2, 5, 10]))
        axis.get_major_formatter().set_useOffset(False)
        axis.get_major_formatter().set_powerlimits((-5, 6))


def _draw(plot: Plot, place: Any, width: float, height: float) -> None:
    axes = place.add_subplot(facecolor="white")
    for name, most in (("x", int(1.3 * width)), ("y", int(2 * height))):
        scale, limits = getattr(plot, f"{name}_scale"), plot.extent(name)
        axes.set(**{f"{name}scale": "log" if scale == "log" else "linear"})
        names = getattr(plot, f"{name}_ticks")
        _mark_axis(getattr(axes, f"{name}axis"), scale, names, limits, max(most, 3))
        axes.set(**{f"{name}lim": limits})
    if plot.y_format and plot.y_format.endswith("%"):
        axes.yaxis.set_major_formatter(ticker.PercentFormatter(1))

    legend = []
    for order, layer in enumerate(plot.layers.values(), 3):
        before = set(axes.get_children())
        handle = GLYPHS[layer.glyph](axes, layer.style | layer.columns)
        for artist in set(axes.get_children()) - before:
            artist.set(zorder=order, in_layout=False)
        if layer.legend and handle:
            legend.append((handle, layer.legend))

    words = {"color": BLACK, "fontsize": _POINTS}
    labels = [
        place.suptitle(
            _wrapped(plot.title, 0.88 * width, _TITLE_POINTS),
            x=0.015,
            ha="left",
            color=BLACK,
            fontsize=_TITLE_POINTS,
            fontweight="bold",
        ),
        axes.set_xlabel(_wrapped(plot.x_label, width - 0.7), **words),
        axes.set_ylabel(_wrapped(plot.y_label, height - 0.5), **words),
        *axes.texts,
    ]
    if legend:
        labels += _add_legend(axes, legend, width).findobj(Text)
    for label in labels:
        label.set(text=_plain(label.get_text()), **_PLAIN)
    axes.tick_params(labelsize=_POINTS - 0.5, colors="#444", length=2.5)
    axes.grid(color="#E8E8E8", linewidth=0.6)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color("#444")
    if not (plot.framed and plot.layers):
        axes.set_axis_off()


def _add_legend(axes: Any, entries: Sequence[tuple[Any, str]], width: float) -> Any:
    handles, labels = zip(*entries)
    room, sizes = (width - 0.7) * (_LETTERS_PER_INCH + 1), sorted(len(it) + 5 for it in labels)
    columns = max(sum(sum(sizes[-count:]) <= room for count in range(1, len(sizes) + 1)), 1)
    spacing = {"borderpad": 0, "borderaxespad": 0.4, "columnspacing": 1, "handletextpad": 0.4}
    legend = axes.legend(
        handles,
        ["-"] * len(labels),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        fontsize=_POINTS - 0.5,
        labelcolor=BLACK,
        handlelength=1.6,
        **spacing,
    )
    for text, label in zip(legend.get_texts(), labels):  # a leading "_" would hide the entry
        text.set_text(label)
    return legend


def render(
    plots: Sequence[Plot], kind: str, size: tuple[float, float], dpi: float, columns: int = 1
) -> bytes:
    """A "png", "svg" or "pdf" file of the plots in a grid, `size` inches in all."""
    rows, file = -(-len(plots) // columns), io.BytesIO()
    # Settings are global, so the pictures that are drawn in the background leave them alone.
    settings: Any = nullcontext() if kind == "png" else matplotlib.rc_context(_VECTOR)
    with _ONE_AT_A_TIME, settings:
        figure = Figure(size, dpi=dpi if kind == "png" else 72, layout="constrained")
        places = figure.subfigures(rows, columns, squeeze=False, facecolor="white")
        for plot, place in zip(plots, places.flat):
            _draw(plot, place, size[0] / columns, size[1] / rows)
        figure.savefig(
            file, format=kind, dpi="figure", facecolor="white", metadata=_METADATA.get(kind)
        )
    return file.getvalue()
