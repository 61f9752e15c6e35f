"""The mean cumulative function of failures or of cost, and the difference between two groups'."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from vamlab.compiled import Floats, Ints
from vamlab.data.events import CM, PM, Events, require_events
from vamlab.errors import DataError, Message, counted, require_choice
from vamlab.estimation.intervals import critical_value

_SYSTEMS_FOR_ROBUST_VARIANCE = 5
_ASSUMES_ALIKE = Message(
    f"With fewer than {_SYSTEMS_FOR_ROBUST_VARIANCE} systems, the band assumes that they are alike "
    "and that repairs change nothing. It is too narrow if systems differ.",
    "band_assumes_alike",
)


class _Amounts(NamedTuple):
    """What is summed, and the windows in which it was recorded. Both are sorted by system."""

    window: Ints
    time: Floats
    amount: Floats
    owner: Ints  # of each window
    starts: Floats
    ends: Floats
    notes: list[Message]


def _amounts(events: Events, of: str) -> _Amounts:
    rows, notes = require_events(events).rows, []
    amounts = 1.0 * (rows.type == CM)
    if require_choice("of", of, ("failures", "cost")) == "cost":
        if (costs := events.detail("cost")) is None:
            remedy = "Name their column when reading it, as in columns={'cost': 'Total'}."
            raise DataError("The log gives no costs.", "no_costs", remedy, ["columns"])
        recorded = events.is_recorded(rows.system, rows.time) | (rows.type == CM)
        amounts = np.nan_to_num(costs) * recorded
        if blank := int((np.isnan(costs) & recorded & np.isin(rows.type, (CM, PM))).sum()):
            fact = f"The log gives no cost for {counted(blank, 'event')}, taken as free."
            notes.append(Message(fact, "costs_missing", count=blank))
    owner, starts, ends = np.arange(len(events.systems)), events.starts, events.ends
    if events.has_pauses:
        owner, starts, ends = events.windows()
    rows, amounts = rows.take(amounts != 0), amounts[amounts != 0]
    # Complex numbers sort by real part, then imaginary part.
    window = np.searchsorted(owner + 1j * ends, rows.system + 1j * rows.time)
    return _Amounts(window.clip(max=len(owner) - 1), rows.time, amounts, owner, starts, ends, notes)


def _running(times: Floats, changes: Floats, at: Floats, side: str = "right") -> Floats:
    """The sum of the changes up to each of `at`; with side="left", strictly before."""
    order = np.argsort(times, kind="stable")
    return np.append(0, changes[order].cumsum())[times[order].searchsorted(at, side)]  # type: ignore[call-overload]


def _robust_variance(given: _Amounts, times: Floats, at_risk: Floats, totals: Floats) -> Floats:
    """Lawless and Nadeau's sum over systems of (own weighted amount - the fleet's) squared."""
    starts, ends, fleet = given.starts, given.ends, totals / at_risk**2
    weight = given.amount / at_risk[times.searchsorted(given.time)]
    before, after = _running(times, fleet, starts, "left"), _running(times, fleet, ends)
    gained = np.bincount(given.window, weight, len(starts))
    # A system's lead over the fleet is carried from one of its windows to the next.
    change = gained - (after - before)
    lead = pd.Series(change).groupby(given.owner).cumsum().to_numpy()
    entered = before + lead - change
    own = entered[given.window] + pd.Series(weight).groupby(given.window).cumsum().to_numpy()

    def over_active(power: int) -> Floats:
        grown = _running(given.time, own**power - (own - weight) ** power, times)
        left = _running(ends, (entered + gained) ** power, times, "left")
        return _running(starts, entered**power, times) + grown - left

    common = fleet.cumsum()
    idle = _running(ends, lead**2, times, "left") - _running(starts, (lead - change) ** 2, times)
    return (over_active(2) - 2 * common * over_active(1) + at_risk * common**2 + idle).clip(0)


def _curve(given: _Amounts, level: float) -> pd.DataFrame:
    """By time: at_risk, mcf, and `reach`, half the band's width."""
    from scipy.special import stdtrit  # slow to import

    times, place = np.unique(given.time, return_inverse=True)
    totals, ones = np.bincount(place, given.amount, len(times)), np.ones(len(given.owner))
    at_risk = _running(given.starts, ones, times) - _running(given.ends, ones, times, "left")
    poisson = np.bincount(place, given.amount**2, len(times)) / at_risk**2
    reach = critical_value(level) * np.sqrt(poisson.cumsum())
    watched = np.unique(given.owner[given.ends > given.starts])
    if (robust := len(watched) >= _SYSTEMS_FOR_ROBUST_VARIANCE) and len(times):
        # The number at risk, averaged as the variance weighs it.
        systems = np.maximum(poisson.cumsum() / (poisson / at_risk).cumsum(), 3)
        spread = _robust_variance(given, times, at_risk, totals) * systems / (systems - 1)
        # A system on its own shows no spread, and nor do a few whose counts happen to agree.
        alone = (poisson * (at_risk == 1)).cumsum()
        variance = np.maximum(spread + alone, poisson.cumsum() / systems)
        # Student's law, since the spread is estimated from a few systems.
        reach = stdtrit(systems - 1, (1 + level) / 2) * np.sqrt(variance)
    columns = {"at_risk": at_risk.astype(int), "mcf": (totals / at_risk).cumsum(), "reach": reach}
    table = pd.DataFrame(columns, pd.Index(times, name="time"))
    table.attrs["notes"] = [_ASSUMES_ALIKE] * (not robust) + given.notes
    return table


def mcf(events: Events, *, of: str = "failures", level: float = 0.95) -> pd.DataFrame:
    """Return the mean cumulative number of failures per system at each failure time.

    With `of="cost"`, it is the cost of repairs and PMs. The columns are time, at_risk, mcf, lower
    and upper. The band is pointwise. Its variance is Lawless and Nadeau's from five systems on,
    which lets them differ. For fewer it is Poisson's, and `attrs["notes"]` says what that assumes.
    """
    if not len((given := _amounts(events, of)).time):
        fact = "There is no failure in the data. Check that failures have the type CM."
        raise DataError(fact if of == "failures" else "Every cost is 0.", "nothing_to_sum")
    table = _curve(given, level)
    mean, reach = table.mcf, table.pop("reach")
    factor = np.exp(reach / mean.where(mean > 0))  # refunds can leave a cost at or below 0
    table["lower"] = (mean / factor).fillna(mean - reach)
    table["upper"] = (mean * factor).fillna(mean + reach)
    return table.reset_index()


def mcf_difference(
    first: Events, second: Events, *, of: str = "failures", level: float = 0.95
) -> pd.DataFrame:
    """Return the first group's `mcf` less the second's, over the ages at which both were watched.

    The columns are time, first, second, difference, lower and upper; the band is pointwise. The
    groups must be different systems, as from `events.select(where=...)`.
    """
    groups = [_amounts(it, of) for it in (first, second)]
    if first.unit and second.unit and first.unit != second.unit:
        fact = f"One group's times are in {first.unit}, the other's in {second.unit}."
        raise DataError(fact, "unlike_units", "Read both with the same unit=.", ["unit"])
    start, end = max(it.starts.min() for it in groups), min(it.ends.max() for it in groups)
    if not start < end:
        raise DataError("There is no age at which both groups were watched.", "no_common_ages")
    curves = []
    for it in groups:
        kept = (start <= it.time) & (it.time <= end)
        inside = it._replace(window=it.window[kept], time=it.time[kept], amount=it.amount[kept])
        curves.append(_curve(inside, level))
    times = np.union1d(np.union1d(curves[0].index, curves[1].index), [start, end])
    one, other = (it.reindex(times, method="ffill").fillna(0) for it in curves)
    gap, reach = one.mcf - other.mcf, np.hypot(one.reach, other.reach)
    columns = {"first": one.mcf, "second": other.mcf, "difference": gap}
    table = pd.DataFrame({**columns, "lower": gap - reach, "upper": gap + reach}).reset_index()
    table.attrs["notes"] = [*dict.fromkeys(note for it in curves for note in it.attrs["notes"])]
    return table
