"""What a fit says about each system's past: efficiencies, intensity, age and residuals."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from vamlab.compiled import Flags, Floats
from vamlab.data.events import CM, PM, Events
from vamlab.engine.engine import Engine
from vamlab.engine.paths import Path, path, renewal_probabilities
from vamlab.engine.timeline import as_modelled, scattered
from vamlab.errors import ModelError, require_ages, require_choice
from vamlab.estimation.fitting import Fit, require_fit
from vamlab.estimation.per_system import for_each_system
from vamlab.estimation.subjects import or_posterior

RENEWALS = ("unknown", "likely", "all")
_QUADRATURE_POINTS = 1000
_NO_BP = (
    "The table is empty: only under BP does a maintenance have a chance of having renewed. "
    "vamlab.reductions(fit) gives what each one took off, and fit.params their efficiency."
)


@or_posterior
def efficiencies(fit: Fit) -> pd.DataFrame:
    """Return, for each BP maintenance, the probability given all the data that it renewed.

    The columns are system, time, type, probability and kind, and date if the log had dates. With
    separate effects, probability_pm_risk is that of having renewed the PM risk.
    """
    engine, events = require_fit(fit).engine(), fit.events
    if not fit.layout.hidden:
        warnings.warn(_NO_BP, stacklevel=3)
    renewed = renewal_probabilities(engine, fit.theta)
    probability = renewed[engine.timeline.position]
    hidden = ~np.isnan(probability)
    table = events.frame_of(events.rows.take(hidden))
    table.insert(3, "probability", probability[hidden])
    if fit.model.separate_effects:
        twins = engine.timeline.position[hidden] + engine.timeline.twin
        table["probability_pm_risk"] = renewed[twins]
    return table


class Tracer:
    """Traces one system at chosen times, for any parameters."""

    def __init__(self, fit: Fit, system: object, times: Any) -> None:
        events = require_fit(fit).events
        events = events.select(events.systems[events.index_of(system)])
        self.events: Events = as_modelled(fit.layout, events)
        self.times = require_ages("times", times)
        probes = self.times.ravel()
        if fit.model.pm_risk:  # the two risks' integrals are told apart by quadrature
            probes = np.append(probes, np.linspace(0, probes.max(initial=0), _QUADRATURE_POINTS))
        self.engine = Engine.of(fit.model, self.events, probes)
        position = self.engine.timeline.position[len(self.events) :]
        self._probes = position[: self.times.size].reshape(self.times.shape)

    def trace(
        self, theta: Floats, renewals: str = "unknown", outcomes: Flags | None = None
    ) -> Path:
        """The path at the times, its exposure cumulated. `outcomes` says which BPs renewed."""
        engine, layout = self.engine, self.engine.layout
        known = require_choice("renewals", renewals, RENEWALS) != "unknown" or outcomes is not None
        if known and layout.hidden:
            renewed = np.ones(len(engine.hidden), bool)
            if renewals == "likely":
                renewed = renewal_probabilities(engine, theta) > 0.5
            if outcomes is not None:
                renewed[engine.hidden] = outcomes
            outcome = np.where(renewed, layout.as_new, layout.as_old)
            action = np.where(
                engine.hidden & (engine.timeline.time >= 0), outcome, engine.timeline.action
            )
            engine = Engine(layout, engine.timeline._replace(action=action))
        found = path(engine, theta)
        return Path(*(it[self._probes] for it in found._replace(exposure=found.exposure.cumsum())))


@for_each_system
@or_posterior
def pm_intensity(fit: Fit, times: Any, *, system: object = None) -> Floats:
    """Return the intensity of PM just before each of `times`, when PM is a competing risk."""
    if not require_fit(fit).model.pm_risk:
        raise ModelError(
            "In this model PM is planned, and has no intensity.",
            "pm_has_no_intensity",
            "See Model(pm_risk=...).",
            ["pm_risk"],
        )
    return Tracer(fit, system, times).trace(fit.theta).pm_intensity


@for_each_system
@or_posterior
def intensity(fit: Fit, times: Any, *, system: object = None, renewals: str = "unknown") -> Floats:
    """Return the failure intensity just before each of `times`, as an array.

    With BP it is the intensity given the events observed so far. `renewals="likely"` takes as
    renewals the maintenances whose efficiency is above one half, and `"all"` every one.
    Beyond the end of the record, no further event is assumed. Here and in the other curves, a
    list for `system` gives a row for each.
    """
    return Tracer(fit, system, times).trace(fit.theta, renewals).intensity


@for_each_system
@or_posterior
def virtual_age(
    fit: Fit, times: Any, *, system: object = None, renewals: str = "unknown"
) -> Floats:
    """Return the virtual age just before each of `times`; with BP, its mean. See `intensity`."""
    return Tracer(fit, system, times).trace(fit.theta, renewals).age


@for_each_system
@or_posterior
def expected_failures(fit: Fit, times: Any, *, system: object = None) -> Floats:
    """Return the integral of the intensity from the start of the record to each of `times`."""
    return Tracer(fit, system, times).trace(fit.theta).exposure


@for_each_system
def reductions(fit: Fit, *, system: object = None) -> pd.DataFrame:
    """Return, for each maintenance of a system, the virtual age before and after it.

    `share` is the part taken off. Under ARI the columns hold intensities; under BP, means.
    Without `system`, the table has every system.
    """
    if system is None and len(systems := require_fit(fit).events.systems) > 1:
        return reductions(fit, system=systems)
    rows = Tracer(fit, system, []).events.rows
    rows = rows.take(np.isin(rows.type, (CM, PM)))
    return trace_reductions(
        Tracer(fit, system, [rows.time, np.nextafter(rows.time, np.inf)]), fit.theta
    )


def trace_reductions(tracer: Tracer, theta: Floats) -> pd.DataFrame:
    """`reductions`, from a tracer whose two rows of times are just before and after each one."""
    traced, rows = tracer.trace(theta), tracer.events.rows
    before, after = traced.intensity if tracer.engine.layout.on_intensity else traced.age
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.nan_to_num(1 - after / before, nan=0, posinf=0, neginf=0).round(10)
    table = tracer.events.frame_of(rows.take(np.isin(rows.type, (CM, PM))))
    return table.assign(before=before, after=after, share=share)


def cumulative_exposure(engine: Engine, theta: Floats) -> tuple[Floats, Floats]:
    """Return the integrated intensity between failures: up to each failure, and after the last."""
    line = engine.timeline
    opens = np.zeros(len(line.time), bool)
    opens[1:] = line.failed[:-1]
    opens[line.offsets[:-1]] = True
    starts = np.flatnonzero(opens)
    sums = np.add.reduceat(path(engine, theta).exposure, starts)
    complete = line.failed[np.append(starts[1:], len(opens)) - 1]
    return sums[complete], sums[~complete]


def residuals(fit: Fit) -> pd.DataFrame:
    """Return, for each failure, the integrated intensity since the previous one.

    Under the true model these are independent standard exponentials. The stretch after a system's
    last failure is censored and left out, which shortens them when systems have few failures.
    Failures that were only counted are scattered over their intervals first.
    """
    events = require_fit(fit).events
    table = events.frame_of(events.rows.take(events.rows.type == CM))
    gaps, _ = cumulative_exposure(Engine.of(fit.model, scattered(events)), fit.theta)
    return table.drop(columns=["type", "kind"]).assign(residual=gaps)
