"""A review's tables, under the headings that an engineer uses."""

from __future__ import annotations

import numpy as np
import pandas as pd

from vamlab.data.events import SECONDS_PER_UNIT
from vamlab.reviews.conclusions import Conclusions
from vamlab.reviews.wording import verdict

SHARES = ("Availability", "Chance of saving", "Share", "Cumulative share")
NO_PM = "no PM"


def _headed(table: pd.DataFrame, headings: dict[str, str]) -> pd.DataFrame:
    return table[[it for it in headings if it in table]].rename(columns=headings)


def class_table(review: Conclusions, spares: float = 0.95) -> pd.DataFrame:
    """A row per class. An infinite period means no PM, and a missing chance, no change."""
    groups, unit = review.groups, review.unit
    table = groups.assign(
        name=groups.index,
        wears=groups.wears.map(verdict),
        pm_helps=groups.pm_helps.map(verdict),
        spares=review.spares(spares),
    )
    headings = {
        "name": "Class",
        "systems": "Systems",
        "failures": "Failures",
        "wears": "Wears?",
        "pm_helps": "PM helps?",
        "current": f"PM today ({unit})",
        "period": f"PM advised ({unit})",
        "saving": f"Saving {review.per}",
        "saving_lower": "Saving, at least",
        "saving_upper": "Saving, at most",
        "chance_better": "Chance of saving",
        "pm_cost": "Cost of a PM",
        "cm_cost": "Cost of a failure",
        "expected": "Failures to come",
        "lower": "At least",
        "upper": "At most",
        "spares": f"Spares ({spares:.0%})",
        "advice": "Advice",
    }
    return _headed(table, headings).reset_index(drop=True)


def system_table(review: Conclusions) -> pd.DataFrame:
    """A row per system, the worst for its class first. With no failure, the MTBF is missing."""
    systems, unit = review.systems, review.unit
    table = systems.assign(name=systems.index, mtbf=systems.mtbf.replace(np.inf, np.nan))
    hours = " (hours)" * (review.events.unit in SECONDS_PER_UNIT)
    headings = {
        "name": "System",
        "class": "Class",
        "failures": "Failures",
        "ordinary": "Usual for its class",
        "multiplier": "Multiplier",
        "multiplier_lower": "Multiplier, at least",
        "multiplier_upper": "Multiplier, at most",
        "mtbf": f"MTBF ({unit})",
        "cost": "Cost",
        "downtime": f"Downtime{hours}",
        "availability": "Availability",
        "expected": "Failures to come",
        "lower": "At least",
        "upper": "At most",
        "next_pm": "Next PM" if review.events.origins is not None else "Age at next PM",
    }
    worst_first = table.sort_values("multiplier", ascending=False, kind="stable")
    return _headed(worst_first, headings).reset_index(drop=True)


def mode_table(review: Conclusions) -> pd.DataFrame:
    """A row per failure mode, commonest first."""
    names = ("mode", "failures", "cost", "downtime", "share")
    headings = {it: it.capitalize() for it in names} | {"cumulative": "Cumulative share"}
    return _headed(review.modes.reset_index(), headings)
