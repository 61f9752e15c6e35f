"""A widget that shows a plot, offline, in Voilà, JupyterLab and Notebook."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from dataclasses import replace
from importlib.resources import files
from threading import Lock
from typing import Any

import anywidget
import bokeh
import numpy as np
import traitlets
from bokeh.embed import json_item

from vamlab.plots import figures, pictures
from vamlab.plots.spec import Plot, as_text


def static(name: str) -> str:
    """The text of a script or style sheet shipped with the panels."""
    return files("vamlab.panels").joinpath("static", name).read_text(encoding="utf-8")


def bokeh_script() -> bytes:
    """BokehJS, from the installed package."""
    return files("bokeh").joinpath("server", "static", "js", "bokeh.min.js").read_bytes()


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, list):
        return bool(first == second)
    return first is second or np.array_equal(first, second, equal_nan=True)


class Pane(anywidget.AnyWidget):
    """Each view asks for the current figure when it appears, so a reloaded page is never stale."""

    _esm = static("pane.js")
    _css = static("style.css")
    bokeh_version = traitlets.Unicode(bokeh.__version__).tag(sync=True)
    adapts = traitlets.Bool(True).tag(sync=True)  # whether ticks and legend follow the width
    saves = traitlets.Bool(True).tag(sync=True)

    def __init__(self, name: str, on_tap: Callable[[float, float], None] | None = None) -> None:
        super().__init__()
        self.plot, self._on_tap = Plot(""), on_tap
        self._lock, self._viewed = Lock(), False
        self.add_class("vamlab-pane")
        self.add_class(f"vamlab-plot-{name}")
        self.on_msg(self._receive)

    def show(self, plot: Plot) -> None:
        """Show a plot, sending no more than what differs from the last one."""
        with self._lock:
            old, self.plot = self.plot, plot
            if not self._viewed:
                return
            if old.structure == plot.structure:
                self._send_patch(old)
            else:
                self._send_figure(None)

    def _figure(self) -> Any:
        # The pane has its own buttons to save with.
        return self.plot.figure(
            sizing_mode="stretch_both", tools="box_zoom,reset", toolbar_inner=True
        )

    def plots(self) -> list[Plot]:
        """What a picture of this pane shows."""
        return [self.plot] if self.plot.layers else []

    def _send_picture(self, view: str, kind: str, zoom: dict[str, Any]) -> None:
        plots = self.plots()
        if self.adapts:
            plots = [replace(it, x_limits=zoom["x"], y_limits=zoom["y"]) for it in plots]
        if plots and kind in pictures.FORMATS:
            name = "_".join(re.findall(r"\w+", plots[0].title.lower())) or "plot"
            message = {"type": "file", "view": view, "name": f"{name}.{kind}"}
            self.send(message, [pictures.picture(plots, kind)])

    def _send_figure(self, view: str | None) -> None:
        self.send({"type": "figure", "view": view, "item": json.dumps(json_item(self._figure()))})

    def _send_patch(self, old: Plot | None) -> None:
        plot, layers, buffers = self.plot, {}, list[bytes]()
        for name, layer in plot.layers.items():
            if old and all(
                _same(it, old.layers[name].columns[key]) for key, it in layer.columns.items()
            ):
                continue
            columns: dict[str, Any] = {}
            for key, column in layer.columns.items():
                columns[key] = column if isinstance(column, list) else len(buffers)
                buffers += [] if isinstance(column, list) else [column.tobytes()]
            layers[name] = columns
        # A range is left alone unless it changes, which keeps the user's zoom.
        ranges = {axis: plot.extent(axis) for axis in "xy"}
        ranges = {axis: it for axis, it in ranges.items() if not old or it != old.extent(axis)}
        if layers or ranges or not old or old.title != plot.title:
            self.send(
                {"type": "patch", "layers": layers, "ranges": ranges, "title": as_text(plot.title)},
                buffers,
            )

    def _receive(self, _: Any, message: dict[str, Any], buffers: Any) -> None:
        if message["type"] == "bokeh":
            self.send({"type": "bokeh"}, [bokeh_script()])
        elif message["type"] == "figure":
            with self._lock:
                self._viewed = True
                self._send_figure(message["view"])
        elif message["type"] == "picture":
            self._send_picture(message["view"], message["kind"], message["zoom"])
        elif self._on_tap and None not in (message["x"], message["y"]):
            self._on_tap(message["x"], message["y"])


class FigurePane(Pane):
    """Shows a finished Bokeh figure."""

    def __init__(self, figure: Any) -> None:
        super().__init__("figure")
        self._finished, self.adapts = figure, False
        self._plots = figures.plots_in(figure)
        self.saves = bool(self._plots)
        self.add_class("vamlab-alone")

    def plots(self) -> list[Plot]:
        return self._plots

    def _figure(self) -> Any:
        return self._finished


def show(figure: Any) -> Pane:
    """Return a widget that shows a Bokeh figure in a notebook, without any network."""
    return FigurePane(figure)
