"""The history of a fleet, as an immutable value."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from html import escape
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vamlab.compiled import Floats, Ints
from vamlab.data.covariates import Covariates
from vamlab.data.report import ReadReport
from vamlab.errors import DataError, counted, listing, require_instance

# In the order they take at equal times.
TYPES = ("NEW", "START", "CM", "PM", "INSPECTION", "END")
NEW, START, CM, PM, INSPECTION, END = range(len(TYPES))
NO_KIND = -1

SECONDS_PER_UNIT = {
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": 86400.0,
    "weeks": 7 * 86400.0,
    "months": 365.25 * 86400 / 12,
    "years": 365.25 * 86400,
}


class Rows(NamedTuple):
    """Events as columns of codes, sorted by system, time and type."""

    system: Ints
    time: Floats
    type: Ints
    kind: Ints

    def take(self, which: Any) -> Rows:
        return Rows(*(column[which] for column in self))


@dataclass(frozen=True, eq=False, repr=False)
class Events:
    """Failures and maintenances of one or more systems. Get one from `read_events`."""

    systems: tuple[str, ...]
    rows: Rows
    kinds: tuple[str, ...] = ()
    covariate_table: Covariates = field(default_factory=Covariates)
    # For a log kept by date: when each system was new, in seconds since 1970.
    origins: Floats | None = None
    unit: str | None = None
    description: str = ""
    report: ReadReport | None = None

    def __post_init__(self) -> None:
        for column in self.rows:
            column.flags.writeable = False

    @property
    def covariates(self) -> tuple[str, ...]:
        """The names of the covariates; a text covariate appears as its indicator columns."""
        return self.covariate_table.names

    @cached_property
    def n_failures(self) -> int:
        """The number of CM rows."""
        return int(np.count_nonzero(self.rows.type == CM))

    @cached_property
    def n_pms(self) -> int:
        """The number of PM rows."""
        return int(np.count_nonzero(self.rows.type == PM))

    @cached_property
    def offsets(self) -> Ints:
        return self.rows.system.searchsorted(np.arange(len(self.systems) + 1))

    @cached_property
    def starts(self) -> Floats:
        starts = np.zeros(len(self.systems))
        marked = self.rows.type == START
        starts[self.rows.system[marked]] = self.rows.time[marked]
        return starts

    @cached_property
    def ends(self) -> Floats:
        return self.rows.time[self.offsets[1:] - 1]

    def to_frame(self) -> pd.DataFrame:
        """Return a row per event: system, time, type, kind, and date if the log had dates."""
        return self.frame_of(self.rows)

    def covariate_frame(self) -> pd.DataFrame:
        """Return the covariates: a row per system and time from which its values hold."""
        table = self.covariate_table
        keys = pd.DataFrame({"system": self.names_of(table.system), "time": table.time})
        return pd.concat([keys, pd.DataFrame(table.values, columns=list(table.names))], axis=1)

    def summary(self) -> pd.DataFrame:
        """Return a row per system: start and end of its record, failures and PMs."""
        rows, size = self.rows, len(self.systems)
        columns = {
            "start": self.starts,
            "end": self.ends,
            "failures": np.bincount(rows.system[rows.type == CM], minlength=size),
            "pms": np.bincount(rows.system[rows.type == PM], minlength=size),
        }
        return pd.DataFrame(columns, index=pd.Index(self.systems, name="system"))

    def select(self, *systems: object) -> Events:
        """Return the events of the named systems only."""
        if not systems:
            raise DataError(f"Name at least one system to select: {listing(self.systems)}.")
        chosen = np.unique([self.index_of(system) for system in systems])
        offsets = self.offsets
        rows = self.rows.take(
            np.concatenate(
                [np.arange(offsets[index], offsets[index + 1]) for index in chosen.tolist()]
            )
        )
        return replace(
            self,
            systems=tuple(self.systems[index] for index in chosen),
            rows=rows._replace(system=chosen.searchsorted(rows.system)),
            covariate_table=self.covariate_table.of_systems(chosen),
            origins=None if self.origins is None else self.origins[chosen],
            report=None,
        )

    def new_at_start(self) -> Events:
        """Pretend each system was new when recording began: drop earlier PMs, restart the clock."""
        starts, rows = self.starts, self.rows
        if not starts.any():
            return self
        ages = rows.time - starts[rows.system]
        kept = (ages >= 0) & (rows.type != START)
        # A system with nothing after its START stays in the fleet, observed for no time.
        last = self.offsets[1:] - 1
        types = rows.type.copy()
        types[last[~kept[last]]] = END
        kept[last] = True
        origins = self.origins
        return replace(
            self,
            rows=Rows(rows.system, ages, types, rows.kind).take(kept),
            covariate_table=self.covariate_table.shifted(starts),
            origins=None if origins is None else origins + starts * self.unit_seconds,
        )

    def usual_period(self, kind: str | None = None, inspections: bool = False) -> float | None:
        """The median time between PMs, of one kind or of any.

        None if there is no such practice: most systems that were watched for so long had none.
        """
        pms = self.rows.take(np.isin(self.rows.type, (PM, INSPECTION) if inspections else PM))
        if kind is not None:
            pms = pms.take(pms.kind == (self.kinds.index(kind) if kind in self.kinds else -2))
        gaps = np.diff(pms.time)[np.diff(pms.system) == 0]
        gaps = gaps[gaps > 0] if gaps.any() else pms.time[pms.time > 0]
        if not len(gaps):
            return None
        period = float(np.median(gaps))
        maintained = np.bincount(pms.system, minlength=len(self.systems)) > 0
        due = maintained | (self.ends - self.starts > period)
        return period if 2 * maintained.sum() >= due.sum() else None

    @property
    def unit_seconds(self) -> float:
        return SECONDS_PER_UNIT[self.unit or "days"]

    def dates_of(self, system: Any, time: Any) -> Any:
        assert self.origins is not None
        seconds = self.origins[system] + np.asarray(time) * self.unit_seconds
        return np.round(seconds * 1000).astype("datetime64[ms]")

    def names_of(self, system: Ints) -> Any:
        return np.array(self.systems, dtype=object)[system]

    def frame_of(self, rows: Rows) -> pd.DataFrame:
        columns = {
            "system": self.names_of(rows.system),
            "time": rows.time,
            "type": np.array(TYPES, dtype=object)[rows.type],
            "kind": np.array([*self.kinds, None], dtype=object)[rows.kind],
        }
        if self.origins is not None:
            columns["date"] = self.dates_of(rows.system, rows.time)
        return pd.DataFrame(columns)

    def index_of(self, system: object) -> int:
        if system is None and len(self.systems) == 1:
            return 0
        try:
            return self.systems.index(str(system))
        except ValueError:
            cause = "There are several systems" if system is None else f"No system is {system!r}"
            raise DataError(f"{cause}. Choose system= from: {listing(self.systems)}.") from None

    def headline(self) -> str:
        counts = [(len(self.systems), "system"), (self.n_failures, "failure"), (self.n_pms, "PM")]
        return ", ".join(counted(*count) for count in counts)

    def __len__(self) -> int:
        return len(self.rows.time)

    def __repr__(self) -> str:
        return f"<Events: {self.headline()}>"

    def _repr_html_(self) -> str:
        table = self.summary().to_html(max_rows=10)
        return f"<p><b>{self.headline()}.</b> {escape(self.description)}</p>{table}"


def require_events(value: object) -> Events:
    """Return `value` if it is Events."""
    return require_instance(value, Events, "get them from read_events, or a fit's events")
