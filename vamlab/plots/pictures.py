"""Still pictures of plots: files for print, SVG for a page, and small ones for a notebook."""

from __future__ import annotations

import base64
import io
import re
from collections.abc import Sequence
from html import escape
from typing import Any

from vamlab.plots.spec import Plot

FORMATS = ("png", "svg", "pdf")
PRINT_DPI = 300
_SCREEN_DPI = 110
_SCREEN_COLOURS = 256
# In inches, by the number of columns: the width of all, and the height of each row.
_SIZES = {1: (6.5, 3.8), 2: (9.0, 2.9), 3: (9.6, 2.7)}


def picture(
    plots: Sequence[Plot],
    kind: str,
    width: float | None = None,
    height: float | None = None,
    dpi: float = PRINT_DPI,
) -> bytes:
    """The plots in a grid, as a file of one of the `FORMATS`. Sizes are in inches."""
    from vamlab.plots.printing import render  # Matplotlib takes half a second to load

    columns = 2 if len(plots) == 4 else min(len(plots), 3)
    usual_width, row = _SIZES[columns]
    width = width or usual_width
    height = height or -(-len(plots) // columns) * row * (width / usual_width) ** 0.5
    return render(plots, kind, (width, height), dpi, columns)


def inline_svg(plot: Plot, width: float | None = None, height: float | None = None) -> str:
    """An <svg> element to put in HTML. It shrinks to fit, and its text is escaped."""
    svg = picture([plot], "svg", width, height).decode()
    # Within a page, the style would apply to everything and the groups' names would repeat.
    svg = re.sub(r'<style.*?</style>|(?<=<g) id="[^"]*"', "", svg[svg.index("<svg") + 4 :])
    style = "max-width:100%;height:auto;stroke-linejoin:round"
    return f'<svg role="img" aria-label="{escape(plot.title)}" style="{style}"{svg}'


def small_png(plots: Sequence[Plot]) -> str:
    """A picture for the screen, in base 64. With a palette it takes a third of the space."""
    from PIL import Image

    image = Image.open(io.BytesIO(picture(plots, "png", dpi=_SCREEN_DPI))).convert("RGB")
    # This method keeps white white, and rare colours apart.
    reduced = image.quantize(_SCREEN_COLOURS, Image.Quantize.MAXCOVERAGE)
    reduced.save(file := io.BytesIO(), "png", optimize=True)
    return base64.b64encode(file.getvalue()).decode()


def bundle(plots: Sequence[Plot]) -> dict[str, Any]:
    """The plots as a notebook's output."""
    return {"image/png": small_png(plots), "text/plain": " | ".join(it.title for it in plots)}
