"""Covariates as step functions of each system's age."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from vamlab.compiled import Floats, Ints
from vamlab.errors import ModelError, listing


def latest_rows(system: Ints, time: Floats, at_system: Ints, at_time: Floats) -> Ints:
    """For each (at_system, at_time), find the last sorted (system, time) row not after it."""
    # Complex numbers sort by real part, then imaginary part.
    return np.searchsorted(system + 1j * time, at_system + 1j * at_time, side="right") - 1


@dataclass(frozen=True, eq=False)
class Covariates:
    """Rows sorted by system and time; each system's first row is at time 0."""

    names: tuple[str, ...] = ()
    system: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    time: Floats = field(default_factory=lambda: np.zeros(0))
    values: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    # The indicator columns that stand for each text covariate.
    indicators: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def expand(self, wanted: Sequence[str]) -> tuple[str, ...]:
        """Replace text covariates by their indicators, and refuse unknown names."""
        names = [name for asked in wanted for name in self.indicators.get(asked, (asked,))]
        for name in names:
            if name not in self.names:
                known = f"They have: {listing(self.names)}." if self.names else "They have none."
                raise ModelError(
                    f"The data have no covariate {name!r}. {known} A covariate is a column with "
                    "one value per system, or comes in a second table given as covariates=.",
                    "unknown_covariate",
                )
        return tuple(dict.fromkeys(names))

    def columns(self, names: Sequence[str]) -> Floats:
        return self.values[:, [self.names.index(name) for name in names]]

    def at(self, names: Sequence[str], system: Ints, time: Floats) -> Floats:
        """Return the values in force for each system and time."""
        if not names:
            return np.zeros((len(time), 0))
        return self.columns(names)[latest_rows(self.system, self.time, system, time)]

    def of_systems(self, chosen: Ints) -> Covariates:
        kept = np.isin(self.system, chosen)
        system = chosen.searchsorted(self.system[kept])
        return replace(self, system=system, time=self.time[kept], values=self.values[kept])

    def shifted(self, starts: Floats) -> Covariates:
        """Restart each system's clock at its `starts`."""
        if not self.names:
            return self
        time = self.time - starts[self.system]
        kept = time > 0
        kept[latest_rows(self.system, self.time, np.arange(len(starts)), starts)] = True
        return replace(
            self, system=self.system[kept], time=time[kept].clip(0), values=self.values[kept]
        )

    def joined(self, other: Covariates) -> Covariates:
        """Return both sets of covariates, on the union of their steps."""
        if not (self.names and other.names):
            return self if self.names else other
        keys = np.union1d(self.system + 1j * self.time, other.system + 1j * other.time)
        system, time = keys.real.astype(np.int64), keys.imag.copy()
        values = np.hstack([table.at(table.names, system, time) for table in (self, other)])
        indicators = {**self.indicators, **other.indicators}
        return Covariates(self.names + other.names, system, time, values, indicators)
