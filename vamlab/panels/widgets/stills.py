"""Still pictures of the panels, which stay in a saved notebook.

JupyterLab prefers a widget to anything else in its output, even when the kernel is gone. So the
picture is a second output, which pane.js hides for as long as the widget is alive.
"""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Iterator
from html import escape
from typing import Any, NamedTuple

import ipywidgets as widgets
from IPython import get_ipython
from IPython.display import display

from vamlab.panels.widgets import parts, text
from vamlab.panels.widgets.pane import Pane
from vamlab.plots import pictures
from vamlab.plots.spec import Plot

_SECONDS_BETWEEN_LOOKS = 0.7
_QUIET_LOOKS = 4  # before a picture is redrawn, so that a pause in a drag is not enough
_MOST_ROWS = 10
# Hides what stands for a dead widget: "model not found", or nbconvert's copy of its controls.
_STYLE = """<style>.jp-OutputArea-child:has(+ * .vamlab-still) >
:is(.jp-OutputArea-output:not(:has(*)), :has(> script[type*="widget-view"])) {display: none}
</style>"""
_ABOUT = "A still picture. Run the cell for the live panel."


def _visible(widget: Any) -> Iterator[Any]:
    if isinstance(widget, widgets.DOMWidget) and getattr(widget.layout, "display", "") != "none":
        yield widget
        for child in getattr(widget, "children", ()):
            yield from _visible(child)


def _is_ours(widget: Any) -> bool:
    return any(name.startswith("vamlab") for name in widget._dom_classes)


def _first_rows(html: str) -> str:
    rows = html.split("</tr>")
    more = ["<tr><td>…</td>"] * (len(rows) > _MOST_ROWS + 2)
    return "</tr>".join([*rows[:-1][: _MOST_ROWS + 1], *more, rows[-1]])


class _Scene(NamedTuple):
    """What a widget shows. The words are HTML, escaped by those who wrote them."""

    plots: list[Plot]
    finding: str
    rest: str

    @classmethod
    def of(cls, root: Any) -> _Scene:
        shown = list(_visible(root))
        words = [it for it in shown if isinstance(it, widgets.HTML)]
        sliders = [it.reading for it in shown if isinstance(it, parts.Slider)]
        return cls(
            [plot for it in shown if isinstance(it, Pane) for plot in it.plots()],
            "".join(it.value for it in words if "vamlab-finding" in it._dom_classes),
            text.paragraphs(["; ".join(sliders)] if sliders else [])
            + "".join(it.value for it in words if 'class="vamlab-note"' in it.value)
            + "".join(_first_rows(it.value) for it in words if "<table>" in it.value),
        )

    def is_like(self, other: _Scene | None) -> bool:
        return bool(
            other
            and self[1:] == other[1:]
            and [*map(id, self.plots)] == [*map(id, other.plots)]  # `other` keeps its plots alive
        )


class _Still:
    """The second output of one display of a widget."""

    def __init__(self, root: Any) -> None:
        self.root = root
        self.handle: Any = None
        self._drawn: _Scene | None = None
        self._seen: _Scene | None = None
        self._quiet = 0

    def bundle(self, scene: _Scene | None = None) -> dict[str, str]:
        found, inside = {"text/plain": ""}, ""
        if scene and scene.plots:
            found = pictures.bundle(scene.plots)
            titles = found["text/plain"]
            image = f'src="data:image/png;base64,{found["image/png"]}"'
            inside = (
                f'{scene.finding}<img {image} alt="{escape(titles)}" style="max-width:100%">'
                f"{scene.rest}<p><small>{_ABOUT}</small></p>"
            )
        classes = f"vamlab-still vamlab-still-{self.root.model_id} mathjax_ignore tex2jax_ignore"
        return found | {"text/html": f'<div class="{classes}">{_STYLE}{inside}</div>'}

    def look(self) -> None:
        """Redraw if the widget has changed, and has since been left alone."""
        scene = _Scene.of(self.root)
        self._quiet, self._seen = (self._quiet + 1) * scene.is_like(self._seen), scene
        if self._quiet >= (_QUIET_LOOKS if self._drawn else 1) and not scene.is_like(self._drawn):
            self._drawn = scene
            self.handle.update(self.bundle(scene), raw=True)


def _follow(still: _Still) -> None:
    """Looking now and then costs a moving slider nothing."""
    while still.root.comm:
        still.look()
        time.sleep(_SECONDS_BETWEEN_LOOKS)


def _display(root: Any) -> None:
    under_voila = "VOILA_PREHEAT" in os.environ
    if under_voila or not any(map(_is_ours, _visible(root))):
        raise NotImplementedError  # which tells IPython to display it as usual
    root.add_class(f"vamlab-live-{root.model_id}")
    view = root._repr_mimebundle_()  # anywidget pairs it with metadata
    display((view[0] if isinstance(view, tuple) else view) | {"text/plain": ""}, raw=True)
    still = _Still(root)
    # A program that runs a notebook takes no input, and would not wait for a later picture.
    if get_ipython().kernel.get_parent().get("content", {}).get("allow_stdin", True):
        still.handle = display(still.bundle(), raw=True, display_id=True)
        threading.Thread(target=_follow, args=[still], name="Still picture", daemon=True).start()
    else:
        for screen in list(parts.SCREENS):
            screen.wait()
        display(still.bundle(_Scene.of(root)), raw=True)


def leave_stills() -> None:
    """In a kernel, give a picture to every widget that is, or holds, part of a panel."""
    if hasattr(shell := get_ipython(), "kernel"):
        shell.display_formatter.ipython_display_formatter.for_type(widgets.DOMWidget, _display)
