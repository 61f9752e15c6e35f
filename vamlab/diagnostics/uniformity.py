"""Statistics that measure how far transformed gaps are from independent uniforms."""

import math

import numpy as np

from vamlab.compiled import Floats, Ints, allocating_kernel, kernel
from vamlab.engine import streams

_SHUFFLES = 1000
_MOST_SHUFFLED_VALUES = 300_000


def distribution_statistics(uniforms: Floats) -> dict[str, float]:
    """Kolmogorov-Smirnov, Cramér-von Mises and Anderson-Darling."""
    u, n = np.sort(uniforms).clip(1e-300, 1 - 1e-16), len(uniforms)
    middles = (np.arange(n) + 0.5) / n
    return {
        "KS": math.sqrt(n) * (np.abs(u - middles).max() + 0.5 / n),
        "CvM": ((u - middles) ** 2).sum() + 1 / (12 * n),
        "AD": -n - 2 * middles @ (np.log(u) + np.log1p(-u[::-1])),
    }


@kernel
def _spreads(values: Floats, group: Ints, sums: Floats) -> tuple[float, float]:
    """The mean of the groups' standard deviations, and the standard deviation of their means."""
    for index in range(len(sums)):
        sums[index, 0] = sums[index, 1] = sums[index, 2] = 0.0
    for index in range(len(values)):
        sums[group[index], 0] += 1
        sums[group[index], 1] += values[index]
        sums[group[index], 2] += values[index] ** 2
    within = means = squares = several = 0.0
    for index in range(len(sums)):
        count, mean = sums[index, 0], sums[index, 1] / sums[index, 0]
        means += mean
        squares += mean * mean
        if count > 1:
            within += math.sqrt(max(sums[index, 2] - count * mean * mean, 0.0) / (count - 1))
            several += 1
    between = max(squares - means * means / len(sums), 0.0) / max(len(sums) - 1, 1)
    return within / max(several, 1.0), math.sqrt(between)


@allocating_kernel
def _shuffle_distances(
    values: Floats, group: Ints, groups: int, shuffles: int
) -> tuple[float, float]:
    sums = np.empty((groups, 3))
    within, between = _spreads(values, group, sums)
    first = second = 0.0
    for shuffle in range(shuffles):
        for index in range(1, len(values)):
            other = int(streams.uniform(len(values), shuffle * len(values) + index) * (index + 1))
            values[index], values[other] = values[other], values[index]
        shuffled_within, shuffled_between = _spreads(values, group, sums)
        first += abs(within - shuffled_within)
        second += abs(between - shuffled_between)
    return first / shuffles, second / shuffles


def shuffle_statistics(uniforms: Floats, system: Ints, by_rank: bool) -> dict[str, float]:
    """S1 and S3, which group by system, or S2 and S4, which group by the rank of the failure.

    Each is the mean distance between a spread and its value once the uniforms are shuffled.
    """
    rank = np.arange(len(system)) - system.searchsorted(system)
    group = rank if by_rank else (rank == 0).cumsum() - 1
    shuffles = min(_SHUFFLES, max(_MOST_SHUFFLED_VALUES // len(uniforms), 30))
    distances = _shuffle_distances(uniforms.copy(), group, group.max() + 1, shuffles)
    return dict(zip(("S2", "S4") if by_rank else ("S1", "S3"), distances))
