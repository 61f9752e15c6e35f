"""The history of a fleet, as an immutable value."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Flags, Floats, Ints
from vamlab.data.covariates import Covariates, latest_rows
from vamlab.data.report import ReadReport
from vamlab.data.rows import (
    CM,
    END,
    INSPECTION,
    NEW,
    NO_KIND,
    PAUSE,
    PM,
    START,
    TYPES,
    Details,
    Rows,
)
from vamlab.errors import DataError, counted, listing, require_instance

__all__ = ["CM", "END", "INSPECTION", "NEW", "NO_KIND", "PAUSE", "PM", "START", "TYPES", "Rows"]

NO_LABEL = "(none)"
SECONDS_PER_UNIT = {
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": 86400.0,
    "weeks": 7 * 86400.0,
    "months": 365.25 * 86400 / 12,
    "years": 365.25 * 86400,
}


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
    details: Details | None = None
    # Each system's text in the columns that describe it, such as its class.
    labels: Mapping[str, tuple[str | None, ...]] = field(default_factory=dict)
    # Whether the systems were in service since long before age 0, where their record starts.
    origin_unknown: bool = False
    # For a late record: each system's usual period of PM before it, inf for none.
    pm_rhythm: Floats | None = None
    # The step to which times were rounded, where it is known.
    resolution: float | None = None
    # Whether models take unrecorded failures to have come evenly, as a review does for speed.
    imputes_past: bool = False
    # Whether an unrecorded past was dropped by `new_at_start`.
    taken_as_new: bool = False

    def __post_init__(self) -> None:
        for column in self.rows:
            column.flags.writeable = False
        if self.details and not self.details.describe(self.rows):  # the rows were replaced
            object.__setattr__(self, "details", None)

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
    def _switches(self) -> Rows:
        return self.rows.take((self.rows.type == START) | (self.rows.type == PAUSE))

    @cached_property
    def starts(self) -> Floats:
        """The age at which each system's record first begins."""
        starts, switches = np.zeros(len(self.systems)), self._switches
        first = (np.diff(switches.system, prepend=-1) > 0) & (switches.type == START)
        starts[switches.system[first]] = switches.time[first]
        return starts

    @cached_property
    def has_pauses(self) -> bool:
        """Whether some system's record stops and resumes."""
        return bool((self._switches.type == PAUSE).any())

    @property
    def has_unrecorded_time(self) -> bool:
        """Whether some system may have failed unrecorded: before its record, or in a pause."""
        return self.origin_unknown or self.has_pauses or bool(self.starts.any())

    def is_recorded(self, system: Any, time: Any) -> Flags:
        """For each system's index and age: whether the stretch that ends there is in a window."""
        begun = np.asarray(time > self.starts[system])
        if not self.has_pauses:
            return begun
        switches = self._switches
        last = latest_rows(switches.system, switches.time, system, np.nextafter(time, -np.inf))
        return begun & ~(
            (last >= 0) & (switches.system[last] == system) & (switches.type[last] == PAUSE)
        )

    def windows(self) -> tuple[Ints, Floats, Floats]:
        """The system, first age and last age of each stretch in which failures were recorded."""
        switches, everyone = self._switches, np.arange(len(self.systems))
        system = np.concatenate([everyone, switches.system, everyone])
        time = np.concatenate([self.starts, switches.time, self.ends])
        order = np.lexsort((time, system))
        system, time = system[order], time[order]
        inside = (np.diff(system) == 0) & (np.diff(time) > 0) & self.is_recorded(system, time)[1:]
        return system[1:][inside], time[:-1][inside], time[1:][inside]

    def detail(self, name: str) -> Any:
        """Each row's cost, downtime or mode, or None if the log did not give it."""
        return self.details.columns.get(name) if self.details else None

    @property
    def failure_intervals(self) -> Floats | None:
        """If failures were counted per interval: the ages between which each one lies."""
        if self.detail("earliest") is None:
            return None
        bounds = np.column_stack([self.detail("earliest"), self.detail("latest")])
        return np.where(np.isnan(bounds), self.rows.time[:, None], bounds)[self.rows.type == CM]

    def classes(self, column: str) -> Any:
        """Each system's label in a column that has one value per system, as an array of text."""
        if column in self.labels:
            return np.array([it or NO_LABEL for it in self.labels[column]], dtype=object)
        table = self.covariate_table
        constant = [
            name
            for name, values in zip(table.names, table.values.T)
            if not np.diff(values)[np.diff(table.system) == 0].any()
        ]
        if column not in constant:
            known = [*self.labels, *(it for it in constant if it not in self._indicators)]
            raise DataError(
                f"No column {column!r} has one value for each system. "
                + (f"These do: {listing(known, 20)}." if known else "Add one to the log."),
                "no_class",
            )
        values = table.columns([column])[table.time == 0, 0]
        return np.array([f"{it:.15g}" for it in values], dtype=object)

    @property
    def _indicators(self) -> set[str]:
        return {name for names in self.covariate_table.indicators.values() for name in names}

    @cached_property
    def ends(self) -> Floats:
        return self.rows.time[self.offsets[1:] - 1]

    def to_frame(self) -> pd.DataFrame:
        """Return a row per event: system, time, type, kind, and any date, cost, downtime, mode."""
        known = {it: self.detail(it) for it in ("cost", "downtime", "mode")}
        return self.frame_of(self.rows).assign(**{k: v for k, v in known.items() if v is not None})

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
        if self.has_pauses:
            system, first, last = self.windows()
            columns["recorded"] = np.bincount(system, last - first, size)
        for name in ("cost", "downtime"):
            if (amounts := self.detail(name)) is not None:
                columns[name] = np.bincount(rows.system, np.nan_to_num(amounts), size)
        return pd.DataFrame(columns, index=pd.Index(self.systems, name="system"))

    def select(
        self, *systems: object, where: Mapping[str, Any] | None = None, mode: Any = None
    ) -> Events:
        """Narrow to the named systems, to classes (`where={"class": "A"}`), or to failure modes.

        Each takes one value or a list. Failures of other modes are dropped; the records keep their
        length.
        """
        names = [name for given in systems for name in several(given)]
        if not (names or where or mode is not None) or (systems and not names):
            raise DataError(
                f"Name at least one system to select: {listing(self.systems)}.", "none_selected"
            )
        chosen = np.arange(len(self.systems))
        if names:
            chosen = np.unique([self.index_of(name) for name in names])
        for column, wanted in (where or {}).items():
            chosen = chosen[_among(self.classes(column), wanted, column)[chosen]]
        if not len(chosen):
            raise DataError("No system meets all of these conditions. Loosen one.", "none_selected")
        narrowed = self._of_systems(chosen)
        if mode is None:
            return narrowed
        if self.detail("mode") is None:
            raise DataError("The log gives no failure modes.", "no_modes")
        _among(self.detail("mode"), mode, "mode")
        wanted = pd.Series(narrowed.detail("mode")).isin(map(str, several(mode))).to_numpy()
        return narrowed._keeping(wanted | (narrowed.rows.type != CM))

    def _of_systems(self, chosen: Ints) -> Events:
        offsets = self.offsets
        which = np.concatenate([np.arange(offsets[it], offsets[it + 1]) for it in chosen.tolist()])
        rows = self.rows.take(which)
        rows = rows._replace(system=chosen.searchsorted(rows.system))
        details = self.details
        return replace(
            self,
            systems=tuple(self.systems[index] for index in chosen),
            rows=rows,
            details=details and Details(rows, {k: v[which] for k, v in details.columns.items()}),
            covariate_table=self.covariate_table.of_systems(chosen),
            labels={name: tuple(it[i] for i in chosen) for name, it in self.labels.items()},
            origins=None if self.origins is None else self.origins[chosen],
            pm_rhythm=None if self.pm_rhythm is None else self.pm_rhythm[chosen],
            report=None,
        )

    def _keeping(self, kept: Flags, shift: Any = 0.0) -> Events:
        """Keep some rows, less `shift` in age. A last row that goes leaves an END in its place."""
        closing = np.zeros(len(kept), bool)
        closing[self.offsets[1:] - 1] = True
        closing, old = closing & ~kept, self.rows
        kept = kept | closing
        rows = Rows(old.system, old.time - shift, np.where(closing, END, old.type), old.kind)
        columns = {}
        for name, column in (self.details.columns if self.details else {}).items():
            moved = column - shift if name in ("earliest", "latest") else column
            blank: Any = None if name == "mode" else np.nan
            columns[name] = np.where(closing, blank, moved)[kept]
        rows = rows.take(kept)
        return replace(self, rows=rows, details=Details(rows, columns) if columns else None)

    def without_rows(self, positions: Ints) -> Events:
        """The same records, less these positions of `rows`."""
        return self._keeping(~np.isin(np.arange(len(self.rows.time)), positions))

    def new_at_start(self) -> Events:
        """Pretend each system was new when recording began: drop earlier PMs, restart the clock."""
        starts, rows, origins = self.starts, self.rows, self.origins
        if not (starts.any() or self.origin_unknown):
            return self
        shift = starts[rows.system]
        kept = (rows.time > shift) | ((rows.time == shift) & (rows.type != START))
        return replace(
            self._keeping(kept, shift),
            covariate_table=self.covariate_table.shifted(starts),
            origins=None if origins is None else origins + starts * self.unit_seconds,
            origin_unknown=False,
            taken_as_new=True,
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
            if len(several(system)) > 1:
                cause = "This is for one system at a time"
            remedy = f"Choose system= from: {listing(self.systems)}."
            raise DataError(f"{cause}.", "which_system", remedy, ["system"]) from None

    def headline(self) -> str:
        assumed = int(
            np.nansum(self.detail("assumed") if self.detail("assumed") is not None else 0)
        )
        counts = [(len(self.systems), "system"), (self.n_failures, "failure")]
        recorded = ", ".join(counted(*it) for it in (*counts, (self.n_pms - assumed, "PM")))
        return recorded + f" (and {assumed:,} assumed before the record)" * bool(assumed)

    def __len__(self) -> int:
        return len(self.rows.time)

    def __repr__(self) -> str:
        return f"<Events: {self.headline()}>"

    def _repr_html_(self) -> str:
        table = self.summary().to_html(max_rows=10)
        body = f"<p><b>{self.headline()}.</b> {escape(self.description)}</p>{table}"
        return f'<div class="mathjax_ignore tex2jax_ignore">{body}</div>'


def several(given: Any) -> list[Any]:
    """One value, or a collection of them, as a list."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _among(labels: Any, wanted: Any, column: str) -> Flags:
    known = list(filter(None, pd.unique(labels)))
    names = [f"{it:.15g}" if isinstance(it, float) else str(it) for it in several(wanted)]
    if strangers := [repr(name) for name in names if name not in known]:
        raise DataError(
            f"There is no {column} {listing(strangers)}. Choose from: {listing(known, 20)}.",
            "no_such_label",
        )
    return np.asarray(pd.Series(labels).isin(names))


def require_events(value: object) -> Events:
    """Return `value` if it is Events."""
    return require_instance(value, Events, "get them from read_events, or a fit's events")


def time_unit(events: Events) -> str:
    """The unit of time, in the plural."""
    return events.unit or "time units"
