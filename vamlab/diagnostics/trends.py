"""Looking at the failures before choosing a model."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from vamlab.compiled import Floats
from vamlab.data.events import CM, Events, require_events
from vamlab.errors import DataError
from vamlab.estimation.intervals import critical_value

_SYSTEMS_FOR_ROBUST_VARIANCE = 10


def _running(times: Floats, changes: Floats, at: Floats, side: str = "right") -> Floats:
    """The sum of the changes up to each of `at`; with side="left", strictly before."""
    order = np.argsort(times, kind="stable")
    return np.append(0, changes[order].cumsum())[times[order].searchsorted(at, side)]  # type: ignore[call-overload]


def _robust_variance(events: Events, times: Floats, at_risk: Floats, counts: Floats) -> Floats:
    """Lawless and Nadeau's sum over systems of (own weighted count - the fleet's) squared."""
    failures = events.rows.take(events.rows.type == CM)
    starts, ends, fleet = events.starts, events.ends, counts / at_risk**2
    weight = 1 / at_risk[times.searchsorted(failures.time)]
    entered = _running(times, fleet, starts, "left")
    own = entered[failures.system] + pd.Series(weight).groupby(failures.system).cumsum().to_numpy()
    final = entered + np.bincount(failures.system, weight, len(starts))

    def over_active(power: int) -> Floats:
        grown = _running(failures.time, own**power - (own - weight) ** power, times)
        return (
            _running(starts, entered**power, times)
            + grown
            - _running(ends, final**power, times, "left")
        )

    common = fleet.cumsum()
    finished = _running(ends, (final - _running(times, fleet, ends)) ** 2, times, "left")
    return (over_active(2) - 2 * common * over_active(1) + at_risk * common**2 + finished).clip(0)


def mcf(events: Events, *, level: float = 0.95) -> pd.DataFrame:
    """Return the mean cumulative number of failures per system at each failure time.

    The columns are time, at_risk, mcf, lower and upper. The band is pointwise. Its variance is
    Lawless and Nadeau's from ten systems on, and Poisson's for fewer.
    """
    require_events(events)
    times, counts = np.unique(events.rows.time[events.rows.type == CM], return_counts=True)
    if not len(times):
        raise DataError("There is no failure in the data. Check that failures have the type CM.")
    ones = np.ones(len(events.systems))
    at_risk = _running(events.starts, ones, times) - _running(events.ends, ones, times, "left")
    mean, variance = (counts / at_risk).cumsum(), (counts / at_risk**2).cumsum()
    if len(ones) >= _SYSTEMS_FOR_ROBUST_VARIANCE:
        variance = _robust_variance(events, times, at_risk, counts)
    factor = np.exp(critical_value(level) * np.sqrt(variance) / mean)
    band = {"mcf": mean, "lower": mean / factor, "upper": mean * factor}
    return pd.DataFrame({"time": times, "at_risk": at_risk.astype(int), **band})


def trend_tests(events: Events) -> pd.DataFrame:
    """Test whether failures come faster or slower with age, all systems pooled.

    Laplace's test takes no trend to be a Poisson process, Lewis and Robinson's any renewal
    process. The rows give the statistic, its two-sided pvalue, and the trend at the 5% level.
    """
    rows, starts, ends = require_events(events).rows, events.starts, events.ends
    failures = rows.take(rows.type == CM)
    first = np.diff(failures.system, prepend=-1) != 0
    gaps = np.where(
        first, failures.time - starts[failures.system], np.diff(failures.time, prepend=0)
    )
    # A failure that ends the record says nothing about where failures fall within it.
    counted = rows.type == CM
    counted[events.offsets[1:] - 1] = False
    system = rows.system[counted]
    spread = math.sqrt(((ends - starts)[system] ** 2).sum() / 12)
    if len(system) < 2 or not spread or not gaps.any():
        raise DataError("A trend test needs at least two failures before the end of the record.")
    laplace = float((rows.time[counted] - (starts + ends)[system] / 2).sum() / spread)
    variation = gaps.std(ddof=1) / gaps.mean()
    statistics = {
        "Laplace": laplace,
        "Lewis-Robinson": laplace / variation if variation > 1e-9 else 0.0,
    }
    table = pd.DataFrame({"statistic": statistics})
    table["pvalue"] = [math.erfc(abs(value) / math.sqrt(2)) for value in table.statistic]
    direction = np.where(table.statistic > 0, "more failures with age", "fewer failures with age")
    return table.assign(trend=np.where(table.pvalue < 0.05, direction, "none shown"))
