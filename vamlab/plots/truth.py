"""A simulated system's true history, beside what a fit makes of it."""

from __future__ import annotations

import pandas as pd

from vamlab.estimation.fitting import Fit
from vamlab.plots.history import History
from vamlab.plots.spec import BLACK, BLUE, RED, Plot


def against_truth(true: Fit, outcomes: pd.DataFrame, estimate: Fit | None) -> list[Plot]:
    """The first system's virtual age, intensity and efficiencies. `outcomes` are the BP ones."""
    history = History(true)
    history.suffix, own = "", outcomes[outcomes.system == history.name]
    paths = {"Truth": (history.tracer.trace(true.theta, outcomes=own.renewed.to_numpy()), BLACK)}
    if estimate:
        paths["Fitted"] = history.tracer.trace(estimate.theta), BLUE
    plots = []
    for field, title in (("age", "Virtual age"), ("intensity", "Failure intensity")):
        plot = history.frame(title, "")
        for legend, (path, colour) in paths.items():
            plot.add(
                legend.lower(),
                "line",
                legend,
                x=history.times,
                y=getattr(path, field),
                color=colour,
                width=2,
            )
        history.finish_curve(
            plot, history.times, [getattr(path, field) for path, _ in paths.values()]
        )
        plots.append(plot)

    effects = history.efficiencies(estimate or true)
    if len(own):
        effects.title = "Which PMs really renewed?"
        effects.layers["bars"].legend = "Estimated" if estimate else "As the log suggests"
        marks = {"marker": "diamond", "size": 14, "color": RED, "line_color": BLACK}
        effects.add("truth", "scatter", "Truth", x=own.time, y=own.renewed.astype(float), **marks)
    return [*plots, effects]
