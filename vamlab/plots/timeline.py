"""A line for each system: when it was recorded, and its events."""

from typing import Any

import numpy as np

from vamlab.data.events import CM, PM, Events, time_unit
from vamlab.plots.labels import shortened
from vamlab.plots.spec import BLUE, GREY, RED, Plot

_MOST_SYSTEMS, _MOST_MARKS = 60, 5000


def timeline(events: Events, most_named: int = 12) -> Plot:
    """The records of the first systems, by date if the log has dates."""
    size, dated = len(events.systems), events.origins is not None
    title = f"The first {_MOST_SYSTEMS} of {size:,} systems" if size > _MOST_SYSTEMS else ""
    events = events.select(events.systems[:_MOST_SYSTEMS])
    names, rows = events.systems, events.rows
    plot = Plot(
        title, "" if dated else f"Age ({time_unit(events)})", y_limits=(len(names) - 0.4, -0.6)
    )
    plot.x_scale = "datetime" if dated else "linear"
    step = -(-len(names) // most_named)
    plot.y_ticks = tuple(
        " " if place % step else shortened(name, names, 16) for place, name in enumerate(names)
    )

    def along(system: Any, age: Any) -> Any:
        return events.dates_of(system, age) if dated else age

    system, first, last = events.windows()
    ends = {"x0": along(system, first), "x1": along(system, last), "y0": system, "y1": system}
    plot.add("recorded", "segment", "Recorded", **ends, color=GREY, alpha=0.5, line_width=2)
    given = events.detail("assumed")
    assumed = np.zeros(len(events), bool) if given is None else given == 1
    for name, legend, shown, marker, colour in (
        ("assumed", "Assumed PM", assumed, "diamond", GREY),
        ("pms", "PM", (rows.type == PM) & ~assumed, "diamond", BLUE),
        ("failures", "Failure", rows.type == CM, "x", RED),
    ):
        if (count := int(shown.sum())) > _MOST_MARKS:
            legend += f" (one in {-(-count // _MOST_MARKS)})"
        if count:
            marks = rows.take(np.flatnonzero(shown)[:: -(-count // _MOST_MARKS)])
            x, tips = along(marks.system, marks.time), events.names_of(marks.system)
            plot.points(
                name, legend, x, marks.system, tip=tips, marker=marker, color=colour, size=7
            )
    return plot
