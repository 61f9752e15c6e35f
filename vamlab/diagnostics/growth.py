"""Crow-AMSAA: a power law through the fleet's failures, against its total time in service."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from vamlab.compiled import Floats
from vamlab.data.events import CM, Events
from vamlab.errors import DataError, require_probability
from vamlab.results import Result


@dataclass(frozen=True, eq=False, repr=False)
class Growth(Result):
    """`beta` above 1 means that failures are speeding up. `mtbf` is a system's, at the end.

    `times` has the fleet's total time in service at each failure, and `total` that at the end.
    """

    times: Floats
    total: float
    level: float
    beta: float
    beta_bounds: tuple[float, float]
    mtbf: float
    mtbf_bounds: tuple[float, float]
    notes = ("The bounds take the systems as alike, and repairs and PMs as changing nothing.",)

    def _headline(self) -> str:
        (least, most), (low, high) = self.beta_bounds, self.mtbf_bounds
        return (
            f"Crow-AMSAA: β = {self.beta:.2f} ({least:.2f} to {most:.2f}); present MTBF "
            f"{self.mtbf:,.4g} ({low:,.4g} to {high:,.4g}), with {self.level:.0%} bounds."
        )

    def table(self) -> pd.DataFrame:
        """Return beta and the present MTBF, with their bounds."""
        rows = {"beta": (self.beta, *self.beta_bounds), "mtbf": (self.mtbf, *self.mtbf_bounds)}
        return pd.DataFrame(rows, ["estimate", "lower", "upper"]).T


def _mtbf_factor(failures: int, most: int, chance: float) -> float:
    """Crow's factor for a record that ends at a set time. It inverts the law of the count."""
    counts = np.arange(1, 2 * failures + 200)

    def excess(log_product: float) -> float:
        terms = counts * log_product - special.gammaln(counts) - special.gammaln(counts + 1)
        return float(special.softmax(terms)[:most].sum()) - chance

    return failures**2 / np.exp(optimize.brentq(excess, -60, 2 * np.log(2 * failures + 150)))


def crow_amsaa(events: Events, level: float = 0.9) -> Growth:
    """Fit the power law on the calendar, or on the systems' ages if the log has no dates."""
    tail = (1 - require_probability("level", level)) / 2
    born = np.zeros(len(events.systems))
    if events.origins is not None:
        born = (events.origins - events.origins.min()) / events.unit_seconds
    (owner, opens, closes), failures = events.windows(), events.rows.take(events.rows.type == CM)
    if (count := len(failures.time)) < 3 or not len(owner):
        raise DataError("A growth curve needs at least three failures.", "too_few_failures")
    edges = np.append(opens + born[owner], closes + born[owner])
    order = edges.argsort(kind="stable")
    running = np.repeat([1, -1], len(owner))[order].cumsum()[:-1]
    served = np.append(0, (running * np.diff(edges[order])).cumsum())
    times = np.sort(np.interp(failures.time + born[failures.system], edges[order], served))
    # A failure dated on the very first day would otherwise decide beta.
    times = times.clip(times[times > 0].min(initial=served[-1]) / 2)
    beta = count / max(np.log(served[-1] / times).sum(), 1e-9)
    low, high = beta * stats.chi2.ppf([tail, 1 - tail], 2 * count) / (2 * count)
    mtbf = served[-1] / (count * beta)
    factors = _mtbf_factor(count, count, tail), _mtbf_factor(count, count - 1, 1 - tail)
    return Growth(
        times, served[-1], level, beta, (low, high), mtbf, (mtbf * factors[0], mtbf * factors[1])
    )
