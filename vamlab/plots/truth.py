"""A simulated system's true history, beside what a fit makes of it."""

from __future__ import annotations

import pandas as pd

from vamlab.estimation.fitting import Fit
from vamlab.plots.history import History
from vamlab.plots.spec import BLACK, RED, Plot


def against_truth(true: Fit, outcomes: pd.DataFrame, estimate: Fit | None) -> list[Plot]:
    """The first system's virtual age, intensity and efficiencies. `outcomes` are the BP ones."""
    history = History(true)
    history.suffix, own = "", outcomes[outcomes.system == history.name]
    real = history.tracer.trace(true.theta, outcomes=own.renewed.to_numpy())
    fitted = history.tracer.trace(estimate.theta) if estimate else None
    plots = []
    for field, title in (("age", "Virtual age"), ("intensity", "Failure intensity")):
        plot, lines = history.frame(title, ""), [getattr(real, field)]
        plot.line("truth", "Truth", history.times, lines[0], color=BLACK, width=2)
        if fitted:
            lines.append(getattr(fitted, field))
            plot.line("fitted", "Fitted", history.times, lines[1], width=2)
        history.finish_curve(plot, history.times, lines)
        plots.append(plot)

    effects = history.efficiencies(estimate or true)
    if len(own):
        effects.title = "Which PMs really renewed?"
        effects.layers["bars"].legend = "Estimated" if estimate else "As the log suggests"
        marks = {"marker": "diamond", "size": 14, "color": RED, "line_color": BLACK}
        effects.points("truth", "Truth", own.time, own.renewed.astype(float), **marks)
    return [*plots, effects]
