"""A bar for each maintenance, in a colour for each kind."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from vamlab.compiled import Floats, Ints
from vamlab.plots.labels import shortened
from vamlab.plots.spec import GREEN, GREY, PURPLE, SKY, Plot

MOST_BARS = 120
# The curves that PMs are drawn among take the other colours.
_KIND_COLOURS = (GREEN, PURPLE, SKY, GREY)


class Series(NamedTuple):
    """Maintenances that are drawn alike."""

    suffix: str  # ends the names of its layers
    label: str
    colour: str
    rows: Any


def series_by_kind(codes: Ints, kinds: Sequence[str]) -> list[Series]:
    """A series for each kind among these PMs, or one for all if colours cannot tell them apart."""
    if not 1 < len(kinds) + (codes < 0).any() <= len(_KIND_COLOURS):
        return [Series("", "PM", GREEN, slice(None))]
    # PMs of no kind have the code -1, and so the last label and colour.
    labels = [*(shortened(kind, kinds, 16) for kind in kinds), "other PM"]
    return [
        Series(f"_{code}", labels[code], _KIND_COLOURS[code], codes == code)
        for code in np.unique(codes)
    ]


def add_bars(
    plot: Plot,
    series: list[Series],
    times: Floats,
    shares: Floats,
    to_x: Callable[[Floats], Floats],
    to_words: Callable[[float], str],
    end: float,
) -> None:
    """Draw the shares at their times. In a series with too many, neighbours are averaged."""
    half = end * min(0.012, 0.25 / np.clip(len(times), 1, MOST_BARS))
    if any(len(times[it.rows]) > MOST_BARS for it in series):
        plot.title += ", averaged in groups"
    for it in series:
        at, tops = times[it.rows], shares[it.rows]
        if len(at) > MOST_BARS:
            # Larger groups are spread out: side by side, they would look like a change of pace.
            groups = np.split(np.arange(len(at)), np.arange(1, MOST_BARS) * len(at) // MOST_BARS)
            at, tops = (np.array([values[rows].mean() for rows in groups]) for values in (at, tops))
            names = [f"{it.label} ×{len(rows)} near" for rows in groups]
        else:
            names = [f"{it.label} {rank + 1} at" for rank in range(len(at))]
        tips = [f"{name} {to_words(time)}: {top:.1%}" for name, time, top in zip(names, at, tops)]
        sides = {"left": to_x(at - half), "right": to_x(at + half), "top": tops, "bottom": 0 * at}
        legend = it.label if it.suffix else None
        plot.add(f"bars{it.suffix}", "quad", legend, **sides, tip=tips, color=it.colour)
        # A bar of no height would be invisible.
        dots = {"size": 7 if len(times) < 40 else 3, "color": it.colour, "line_color": "#333"}
        plot.points(f"efficiency{it.suffix}", None, to_x(at), tops, **dots)
