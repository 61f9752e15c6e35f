"""A review's conclusions, in an engineer's words."""

from __future__ import annotations

import math
from typing import Any

from vamlab.bayes.plans import chance
from vamlab.errors import in_unit

SURE = 0.8  # the chance of saving above which a change is advised outright


def rough(value: float) -> str:
    """A figure to three significant digits."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if abs(rounded) >= 100 else f"{rounded:g}"


def span(length: float, unit: str) -> str:
    """A length of time, roughly."""
    return in_unit(rough(length), unit)


def verdict(probability: float) -> str:
    """Yes or no, as firmly as a probability allows."""
    if math.isnan(probability):
        return "not tried"
    limits = {"yes": 0.975, "probably": 0.8, "unclear": 0.35, "probably not": 0.05}
    return next((word for word, limit in limits.items() if probability >= limit), "no")


def practice(period: float, unit: str) -> str:
    """A period as a practice."""
    return f"a PM every {span(period, unit)}" if period < math.inf else "no PM"


def advice(row: Any, unit: str, per: str, money: str) -> str:
    """What to do about one class. `per` is the span of its saving, and `money` its unit."""
    today = practice(row.current, unit)
    if not row.enough_data:
        return f"Keep to {today}: the log says too little to advise a change."
    if row.period == row.current:
        return f"Keep to {today}: no change is expected to save anything."
    action = f"Do {practice(row.period, unit)}" if row.period < math.inf else "Run to failure"
    if row.chance_better < SURE:
        action = f"Not settled, but the data lean to {practice(row.period, unit)}"
    ends = rough(row.saving_lower), rough(row.saving_upper)
    return (
        f"{action}, in place of {today}. That should save about {rough(row.saving)}{money} {per}"
        f"{f' ({ends[0]} to {ends[1]})' * (ends[0] != ends[1])}; the chance that it saves "
        f"anything is {chance(row.chance_better)}."
    )
