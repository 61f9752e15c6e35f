"""Looking at the failures before choosing a model."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from vamlab.compiled import Floats
from vamlab.data.events import CM, Events, require_events
from vamlab.engine.timeline import scattered
from vamlab.errors import DataError, Message
from vamlab.estimation.intervals import critical_value

_SYSTEMS_FOR_ROBUST_VARIANCE = 5
_ASSUMES_ALIKE = Message(
    f"With fewer than {_SYSTEMS_FOR_ROBUST_VARIANCE} systems, the band assumes that they are alike "
    "and that repairs change nothing. It is too narrow if systems differ.",
    "band_assumes_alike",
)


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


def _robust_reach(
    events: Events, times: Floats, at_risk: Floats, counts: Floats, level: float
) -> Floats:
    """Half the band's width, by Student's law: the spread is estimated from a few systems."""
    from scipy.special import stdtrit  # slow to import

    poisson = counts / at_risk**2
    # The number at risk, averaged as the variance weighs it.
    systems = np.maximum(poisson.cumsum() / (poisson / at_risk).cumsum(), 3)
    spread = _robust_variance(events, times, at_risk, counts) * systems / (systems - 1)
    # A system on its own shows no spread, and nor do a few whose counts happen to agree.
    alone = (poisson * (at_risk == 1)).cumsum()
    variance = np.maximum(spread + alone, poisson.cumsum() / systems)
    return stdtrit(systems - 1, (1 + level) / 2) * np.sqrt(variance)


def mcf(events: Events, *, level: float = 0.95) -> pd.DataFrame:
    """Return the mean cumulative number of failures per system at each failure time.

    The columns are time, at_risk, mcf, lower and upper. The band is pointwise. Its variance is
    Lawless and Nadeau's from five systems on, which lets them differ. For fewer it is Poisson's,
    and `attrs["notes"]` says what that assumes.
    """
    require_events(events)
    times, counts = np.unique(events.rows.time[events.rows.type == CM], return_counts=True)
    if not len(times):
        raise DataError("There is no failure in the data. Check that failures have the type CM.")
    ones = np.ones(len(events.systems))
    at_risk = _running(events.starts, ones, times) - _running(events.ends, ones, times, "left")
    mean = (counts / at_risk).cumsum()
    reach = critical_value(level) * np.sqrt((counts / at_risk**2).cumsum())
    if robust := np.count_nonzero(events.ends > events.starts) >= _SYSTEMS_FOR_ROBUST_VARIANCE:
        reach = _robust_reach(events, times, at_risk, counts, level)
    factor = np.exp(reach / mean)
    band = {"mcf": mean, "lower": mean / factor, "upper": mean * factor}
    table = pd.DataFrame({"time": times, "at_risk": at_risk.astype(int), **band})
    table.attrs["notes"] = [] if robust else [_ASSUMES_ALIKE]
    return table


def _lewis_robinson(events: Events) -> float:
    """How early the long gaps come in each system, against all the orders of its complete gaps.

    Under a renewal process those orders are equally likely, wherever the record stops and however
    systems differ. The textbook's centre, the middle of the record, is off by a little for each
    system, which adds up over a fleet.
    """
    failures, (owner, starts, ends) = events.rows.take(events.rows.type == CM), events.windows()
    # Each window stands alone, and the gap that spans its start began at an unknown time.
    window = np.searchsorted(owner + 1j * ends, failures.system + 1j * failures.time)
    window = window.clip(max=len(owner) - 1)
    first = np.diff(window, prepend=-1) != 0
    complete = ~first | ((starts[window] == 0) & (not events.origin_unknown))
    gaps = np.where(first, failures.time, np.diff(failures.time, prepend=0))[complete]
    system = window[complete]
    size, total = np.bincount(system)[system], np.bincount(system, gaps)[system]
    excess = np.divide(gaps - total / size, total, out=np.zeros(len(gaps)), where=total > 0)
    rank = np.arange(len(system)) - system.searchsorted(system)
    # One record that stops at a failure is the textbook's case, and keeps the textbook's variance.
    textbook = len(events.systems) == 1 and events.rows.type[-1] == CM
    variance = (excess**2 * size * (size if textbook else size + 1)).sum() / 12
    return float(-(rank * excess).sum() / math.sqrt(variance)) if variance > 1e-18 else 0.0


def trend_tests(events: Events) -> pd.DataFrame:
    """Test whether failures come faster or slower with age, all systems pooled.

    Laplace's test takes no trend to be a Poisson process, Lewis and Robinson's any renewal
    process; it learns only from systems with two complete gaps between failures, or more. The rows
    give the statistic, its two-sided pvalue, and the trend at the 5% level.
    """
    rows, size = require_events(events).rows, len(events.systems)
    # The mean and variance of an age drawn evenly from each system's windows.
    owner, starts, ends = events.windows()
    share, centres = (ends - starts) / np.bincount(owner, ends - starts)[owner], (starts + ends) / 2
    middle = np.bincount(owner, share * centres, size)
    scatter = (centres - middle[owner]) ** 2 + (ends - starts) ** 2 / 12
    variance = np.bincount(owner, share * scatter, size)
    # A failure that ends the record says nothing about where failures fall within it.
    counted = rows.type == CM
    counted[events.offsets[1:] - 1] = False
    system = rows.system[counted]
    spread = math.sqrt(variance[system].sum())
    if len(system) < 2 or not spread:
        raise DataError(
            "A trend test needs at least two failures before the end of the record.",
            "too_few_for_trend",
        )
    laplace = float((rows.time[counted] - middle[system]).sum() / spread)
    statistics = {"Laplace": laplace, "Lewis-Robinson": _lewis_robinson(scattered(events))}
    table = pd.DataFrame({"statistic": statistics})
    table["pvalue"] = [math.erfc(abs(value) / math.sqrt(2)) for value in table.statistic]
    direction = np.where(table.statistic > 0, "more failures with age", "fewer failures with age")
    return table.assign(trend=np.where(table.pvalue < 0.05, direction, "none shown"))
