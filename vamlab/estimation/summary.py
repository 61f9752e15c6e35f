"""A fit's estimates beside their intervals."""

from __future__ import annotations

from typing import Any

import pandas as pd

from vamlab.estimation.fitting import WITH_INTERVALS, Fit
from vamlab.estimation.intervals import confint, wald_intervals

# Of `Engine.cost` times the square of the number of free parameters. It does not depend on the
# machine, so a fit always displays alike.
_CHEAP = 1e6


def summary(fit: Fit, **options: Any) -> pd.DataFrame:
    """The maximum's estimates, eta included, beside `confint`."""
    estimates = fit.best.table().estimate
    options.setdefault("parameters", list(estimates.index))
    intervals = confint(fit, **options)
    intervals.insert(0, "estimate", estimates)
    return intervals


def displayed(fit: Fit) -> tuple[pd.DataFrame, str]:
    """The table that a fit shows, as text, and what its intervals are."""
    table, about = fit.table(), ""
    shown = table.estimate.map("{:.5g}".format).to_frame()
    notes = table.fixed.map({True: "fixed", False: ""})
    if fit.free and fit.best is fit:
        if fit.engine().cost * len(fit.free) ** 2 < _CHEAP:
            found, about = summary(fit), "The intervals are from the profile likelihood."
        elif any(it.code == "rival_maximum" for it in fit.notes):  # Wald's would ignore the rival
            return shown.assign(**{"": notes}), "For the intervals, which are slow, use summary()."
        else:
            rows = {
                name: (it.lower, it.upper, "") for name, it in wald_intervals(fit, 0.95).items()
            }
            found = pd.DataFrame.from_dict(rows, "index", columns=["lower", "upper", "note"])
            about = "The intervals are Wald's; summary() takes longer, and gives the profile's."
        spans = [f"{low:.3g} to {high:.3g}" for low, high in zip(found.lower, found.upper)]
        found = found.assign(span=spans)[found.note != "fixed"].reindex(table.index)
        shown["95% interval"] = found.span.fillna("")
        notes = notes.where(table.fixed, found.note.fillna("see summary()"))
    return shown.assign(**{"": notes}), about


WITH_INTERVALS.update(summary=summary, displayed=displayed)
