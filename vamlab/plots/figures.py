"""The Bokeh figures that users get: each shows itself in a notebook, and can be saved."""

from __future__ import annotations

import functools
import inspect
import math
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ParamSpec

from bokeh.layouts import column
from bokeh.util.serialization import convert_datetime_type, is_datetime_type

from vamlab.data.events import several
from vamlab.errors import ModelError, require_positive
from vamlab.files import write_atomically
from vamlab.plots import pictures
from vamlab.plots.spec import Plot

Arguments = ParamSpec("Arguments")

_MOST_INCHES = 50
_ORIGINS = {
    "Fit": "the result of vamlab.fit",
    "Posterior": "the result of vamlab.posterior",
    "Events": "events, such as a fit's .events",
    "Forecast": "the result of vamlab.forecast",
    "Plan": "the result of planning.periodic or planning.threshold",
    "DataFrame": "the table that its help names",
    "Growth": "the result of a review's growth()",
    "Estimation": "the result of studies.estimation",
    "Life": "the result of degradation.life",
    "BrownProschan": "a vamlab.BrownProschan",
}


def _number(end: Any) -> float | None:
    """The end of a range, which may be a date, or NaN to follow the data."""
    number = float(convert_datetime_type(end) if is_datetime_type(end) else end)
    return None if math.isnan(number) else number


def _as_changed(figure: Any) -> Plot:
    changes: dict[str, Any] = {"title": getattr(figure.title, "text", "")}
    for axis in "xy":
        span = getattr(figure, f"{axis}_range")
        changes[f"{axis}_label"] = getattr(figure, f"{axis}axis")[0].axis_label or ""
        changes[f"{axis}_limits"] = tuple(map(_number, (span.start, span.end)))
    return replace(figure._vamlab_plot, **changes)


def _figures_in(given: Any) -> list[Any]:
    """The figures of a list or of one of Bokeh's layouts, whose grids hold tuples."""
    inner = given if isinstance(given, list | tuple) else getattr(given, "children", None)
    if inner is None:
        return [given]
    return [it for part in inner if not isinstance(part, int) for it in _figures_in(part)]


def plots_in(given: Any) -> list[Plot]:
    """The plots of vamlab's figures, with the user's changes to titles, labels and ranges."""
    return [_as_changed(it) for it in _figures_in(given) if hasattr(it, "_vamlab_plot")]


def _whole_plots(given: Any) -> list[Plot]:
    figures, plots = _figures_in(given), plots_in(given)
    if len(plots) < max(len(figures), 1):
        raise ModelError(
            f"This {type(given).__name__} cannot be saved as a picture.",
            "not_a_figure",
            "Give a figure from vamlab.plots, such as vamlab.plots.intensity(fit).",
        )
    if any(len(figure.renderers) > len(plot.layers) for figure, plot in zip(figures, plots)):
        warnings.warn(
            "The picture lacks what was added to the figure with Bokeh. "
            "vamlab.panels.show(figure) shows it all.",
            stacklevel=3,
        )
    return plots


def _bundle(figure: Any, **_: Any) -> Any:
    return pictures.bundle(_whole_plots(figure))


def _figure_of(plots: Sequence[Plot]) -> Any:
    figures = [it.figure() for it in plots]
    whole = column(figures) if figures[1:] else figures[0]
    # On the instances, since BokehJS would not know a subclass.
    for figure, plot in zip(figures, plots):
        figure._vamlab_plot = plot
    whole._repr_mimebundle_, whole._repr_html_ = functools.partial(_bundle, whole), None
    return whole


def save(
    figure: Any,
    path: str | os.PathLike[str],
    *,
    width: float | None = None,
    height: float | None = None,
    dpi: float = pictures.PRINT_DPI,
) -> None:
    """Write a figure of `vamlab.plots`, or a list of them in a grid, as PNG, SVG or PDF.

    The ending of `path` chooses the format. `width` and `height` are in inches, by default 6.5 by
    3.8 for one figure. Changes to a figure's title, axis labels and ranges are kept.
    """
    if (kind := Path(path).suffix.lower()[1:]) not in pictures.FORMATS:
        raise ModelError(
            f"The name {Path(path).name!r} does not say what kind of picture to write.",
            "unknown_picture_format",
            "End it with .png, .svg or .pdf.",
        )
    for name, value in {"width": width, "height": height, "dpi": dpi}.items():
        if value is not None:
            require_positive(name, value)
    if max(width or 0, height or 0) > _MOST_INCHES:
        raise ModelError(
            f"A picture cannot be over {_MOST_INCHES} inches long.",
            "picture_too_large",
            "Give width= and height= in inches, not in pixels.",
            ["width", "height"],
        )
    write_atomically(path, pictures.picture(_whole_plots(figure), kind, width, height, dpi))


def drawn(describe: Callable[Arguments, Plot]) -> Callable[Arguments, Any]:
    """Turn a function that describes a plot into one that returns its Bokeh figure.

    A list for `system` gives a column of figures.
    """
    # Going by the annotation's name spares this file from importing every kind of result.
    signature = inspect.signature(describe)
    subject = next(iter(signature.parameters.values()))
    wanted = subject.annotation.rpartition(".")[2]

    @functools.wraps(describe)
    def draw(*arguments: Arguments.args, **options: Arguments.kwargs) -> Any:
        given = type(signature.bind(*arguments, **options).arguments[subject.name])
        if wanted not in (it.__name__ for it in given.__mro__):
            raise ModelError(
                f"plots.{describe.__name__} draws {_ORIGINS[wanted]}, not a {given.__name__}.",
                "wrong_class",
            )
        systems = [{"system": it} for it in several(options.get("system"))]
        each = systems if "system" in options and systems else [{}]
        return _figure_of([describe(*arguments, **options | it) for it in each])  # type: ignore[arg-type]

    draw.__signature__ = signature.replace(return_annotation="figure")  # type: ignore[attr-defined]
    return draw
