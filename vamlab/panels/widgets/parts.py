"""Controls and layouts shared by the panels."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any
from weakref import WeakSet

import anywidget
import ipywidgets as widgets
import traitlets

from vamlab.data.reading import limits
from vamlab.errors import DataError
from vamlab.panels.widgets import text
from vamlab.panels.widgets.pane import static
from vamlab.panels.widgets.status import Status
from vamlab.saving import is_analysis

NARROW = "62px"  # the width of a label of one word
_MOST_ANALYSIS_BYTES = 1000 * 2**20
SCREENS: WeakSet[Screen] = WeakSet()


def styled(widget: Any, *classes: str) -> Any:
    """Give a widget some of the classes in style.css."""
    for name in classes:
        widget.add_class(f"vamlab-{name}")
    return widget


def field(kind: Any, label: str, hint: str, label_width: str = "112px", **options: Any) -> Any:
    """A labelled control that fills the width of its column."""
    options.setdefault("layout", {"width": "auto"})
    return kind(
        description=label, tooltip=hint, style={"description_width": label_width}, **options
    )


def menu(label: str, hint: str, options: Any = (), label_width: str = "112px", **more: Any) -> Any:
    """A dropdown."""
    return field(widgets.Dropdown, label, hint, label_width, options=options, **more)


def narrow_menu(label: str, hint: str, options: Any = (), **more: Any) -> Any:
    """A dropdown whose label is one word."""
    return menu(label, hint, options, NARROW, **more)


def text_box(label: str, hint: str, example: str, **layout: str) -> Any:
    """A line of text, which counts once the typing is over."""
    options = {"placeholder": example, "continuous_update": False, "layout": layout}
    return field(widgets.Text, label, hint, "initial", **options)


def tick(label: str, hint: str, value: bool = False) -> Any:
    """A checkbox."""
    return field(widgets.Checkbox, label, hint, "initial", value=value, indent=False)


def button(label: str, hint: str, *, primary: bool = False) -> Any:
    """A button as wide as its label, or as its column."""
    style, layout = "primary" if primary else "", {"width": "auto", "flex": "0 0 auto"}
    return widgets.Button(description=label, tooltip=hint, button_style=style, layout=layout)


def heading(title: str) -> Any:
    """The title of a group of controls."""
    return styled(widgets.HTML(text.safe(title)), "heading")


def show_if(widget: Any, visible: object) -> None:
    """Show or hide a widget."""
    widget.layout.display = None if visible else "none"


def set_options(control: Any, options: Sequence[Any], value: Any) -> None:
    """Bring a dropdown up to date."""
    if tuple(control.options) != tuple(options):
        control.options = tuple(options)
    control.value = value


def replace_children(box: Any, children: Sequence[Any]) -> None:
    """Fill a box anew, and free what it held: the kernel keeps every widget until it is closed."""
    old, box.children = list(box.children), children
    for widget in old:
        old += getattr(widget, "children", ())
        old += filter(None, [getattr(widget, it, None) for it in ("layout", "style")])
        widget.close()


def row(*children: Any) -> Any:
    """Children side by side, sharing the space that is left."""
    return styled(widgets.HBox(children), "fill")


def column(*children: Any) -> Any:
    """Children one above the other, sharing the space that is left."""
    return styled(widgets.VBox(children), "fill")


def plots_above(panes: Sequence[Any], tables: Any, height: str = "58%") -> Any:
    """A row of plots that keeps its share of the height, whatever the tables under it hold."""
    plots = row(*panes)
    plots.layout.min_height = height
    return column(plots, tables)


def bar(*children: Any) -> Any:
    """A line of controls."""
    return styled(widgets.HBox(children), "wrap")


def sheet() -> Any:
    """A place for a table, which scrolls within the space that is left."""
    return styled(widgets.HTML(), "fill", "scroll")


class _SliderAids(anywidget.AnyWidget):
    _esm = static("slider.js")
    label = traitlets.Unicode().tag(sync=True)


class Slider(widgets.VBox):
    """A slider under its label; `control` is the slider itself."""

    def __init__(
        self,
        label: str,
        hint: str,
        value: float,
        low: float,
        high: float,
        *beside: Any,
        step: float | None = None,
    ) -> None:
        step = step or 10.0 ** math.floor(math.log10((high - low) / 200))
        self._label, self._low, self._high = label, float(low), float(high)
        self.control = widgets.FloatSlider(
            min=math.floor(low / step + 1e-6) * step,
            max=math.ceil(high / step - 1e-6) * step,
            step=step,
            readout_format=".3g",
            tooltip=hint,
            layout={"width": "auto", "margin": "0 2px"},
        )
        self._title = styled(widgets.HTML(tooltip=hint), "fill")
        header = widgets.HBox([self._title, *beside], layout={"align_items": "center"})
        super().__init__([header, self.control, _SliderAids(label=label)])
        styled(self, "slider").put(value)

    @property
    def value(self) -> float:
        return min(max(float(f"{self.control.value:.12g}"), self._low), self._high)

    @property
    def reading(self) -> str:
        return f"{self._label} = {self.value:.3g}"

    def shows(self, value: float) -> bool:
        """Whether the slider stands at the step nearest to `value`."""
        return bool(abs(self.control.value - value) <= self.control.step * 0.501)

    def put(self, value: float) -> None:
        """Move to the nearest step; the browser would round any other value and send it back."""
        step = self.control.step
        if not self.shows(value) or not self._title.value:
            self.control.value = round(value / step) * step
        looks_like_an_end = self.value in (self._low, self._high) and float(value) != self.value
        self._title.value = text.safe(self._label + f" ({value:.7g})" * looks_like_an_end)


class Screen(widgets.VBox):
    """A finding above a status line, then controls on the left and results on the right."""

    def __init__(self) -> None:
        super().__init__()
        self.status = Status()
        self.finding = styled(widgets.HTML(), "finding")
        styled(self.add_class("vamlab"), "screen")
        SCREENS.add(self)

    def _arrange(self, controls: Sequence[Any], results: Any) -> None:
        self._body = row(styled(widgets.VBox(controls), "side"), results)
        self.children = [self.finding, self.status, self._body]

    def _conclude(self, *sentences: str) -> None:
        self.finding.value = text.paragraphs([" ".join(sentences)])

    def _wire(self, name: str, slider: Slider, on_move: Callable[[], None]) -> Slider:
        """Make a slider that of the parameter `name`."""
        self.status.on(slider.control, on_move)
        return styled(slider, f"slider-{name.partition('_')[0]}")

    def wait(self) -> None:
        """Block until the panel's background work is done."""
        self.status.wait()


class _FileButton(anywidget.AnyWidget):
    _esm = static("files.js")
    label = traitlets.Unicode().tag(sync=True)
    hint = traitlets.Unicode().tag(sync=True)
    uploads = traitlets.Bool().tag(sync=True)

    def __init__(self, label: str, hint: str, status: Status, uploads: bool) -> None:
        super().__init__(label=label, hint=hint, uploads=uploads)
        self._status = status
        styled(self, "file")
        self.on_msg(status.guarded(lambda _, message, buffers: self._receive(message, buffers)))

    def _receive(self, message: dict[str, Any], buffers: list[Any]) -> None:
        raise NotImplementedError


class Upload(_FileButton):
    """Calls `then(name, content)`, or `refused(name)` for a file that is too large to be sent."""

    def __init__(
        self,
        label: str,
        hint: str,
        status: Status,
        then: Callable[[str, bytes], None],
        refused: Callable[[str], None] = lambda name: None,
    ) -> None:
        super().__init__(label, hint, status, uploads=True)
        self._then, self._refused = then, refused
        self._offer, self._content = dict[str, Any](), bytearray()

    def _receive(self, message: dict[str, Any], buffers: list[Any]) -> None:
        try:
            self._take(message, buffers)
        except DataError:
            self._refused(message.get("name", "The file"))
            raise

    def _take(self, message: dict[str, Any], buffers: list[Any]) -> None:
        if message["type"] == "offer":
            analysis = is_analysis(message["start"].encode())
            if not (analysis and message["size"] < _MOST_ANALYSIS_BYTES):
                limits.check_size(message["size"])
            self._offer, self._content = message, bytearray()
        elif not buffers or not len(buffers[0]):
            raise DataError(
                "The file changed while it was being sent. Upload it again.", "upload_changed"
            )
        else:
            self._content += buffers[0]
        if len(self._content) < self._offer["size"]:
            if self._content:
                self._status.say(f"Uploading: {len(self._content) / self._offer['size']:.0%}")
            self.send({"type": "more", "view": message["view"], "offset": len(self._content)})
        else:
            content, self._content = bytes(self._content), bytearray()
            self._then(self._offer["name"], content)


class Download(_FileButton):
    """Sends the browser the (name, content) that `make` returns."""

    def __init__(
        self, label: str, hint: str, status: Status, make: Callable[[], tuple[str, bytes]]
    ) -> None:
        super().__init__(label, hint, status, uploads=False)
        self._make = make

    def _receive(self, message: dict[str, Any], buffers: list[Any]) -> None:
        def deliver(file: tuple[str, bytes]) -> None:
            self.send({"type": "file", "view": message["view"], "name": file[0]}, [file[1]])

        self._status.run("Preparing the file", self._make, deliver)
