"""Looking at the failures before choosing a model."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from vamlab.data.events import CM, Events, require_events
from vamlab.engine.timeline import scattered
from vamlab.errors import DataError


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
