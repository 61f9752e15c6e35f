"""One system's past under a fit: efficiencies, intensity, age, covariates and failures."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vamlab.compiled import Floats
from vamlab.data.events import CM, PM, time_unit
from vamlab.engine.paths import Path
from vamlab.engine.timeline import as_modelled
from vamlab.errors import ModelError
from vamlab.estimation import curves
from vamlab.estimation.fitting import Fit, require_fit
from vamlab.estimation.resampling import Bootstrap
from vamlab.plots.bars import MOST_BARS, Series, add_bars, series_by_kind
from vamlab.plots.labels import per_time_unit, shortened
from vamlab.plots.spec import BLACK, BLUE, GREEN, GREY, ORANGE, RED, SERIES, Plot

_MOST_MARKS = 1500
_MOST_PM_LINES = 80
_POINTS = 400
# Under BP: the curves for given outcomes of the maintenances.
_OUTCOMES = {
    "all": ("All perfect", {"color": ORANGE, "line_dash": "dashed"}),
    "likely": ("Likeliest", {"color": BLUE, "line_dash": "solid"}),
}


def thinned(values: Any, most: int) -> Any:
    """At most `most` of the values, evenly picked, the first and last included."""
    if len(values) <= most:
        return values
    return values.take(np.linspace(0, len(values) - 1, most).round().astype(int), axis=0)


class Bands(NamedTuple):
    """Bootstrap bands for one system."""

    efficiencies: pd.DataFrame
    intensity: pd.DataFrame
    expected: pd.DataFrame


class History:
    """Prepares a system once, then plots it for any values of the parameters."""

    def __init__(self, fit: Fit, system: object = None, recorded_only: bool = False) -> None:
        self.recorded_only = recorded_only
        fleet = require_fit(fit).events
        self.name = fleet.systems[0 if system is None else fleet.index_of(system)]
        self.events = events = as_modelled(fit.layout, fleet.select(self.name))
        name = shortened(self.name, fleet.systems, 24)
        self.suffix = f" ({name})" if len(fleet.systems) > 1 else ""
        self._dated = events.origins is not None
        rows, self.start, self.end = events.rows, events.starts[0], events.ends[0]
        _, opens, closes = events.windows()
        between = np.array([np.append(0, closes), np.append(opens, self.end)])
        self._unrecorded = between[:, between[1] > between[0]]
        self.failures, self.pms = rows.time[rows.type == CM], rows.time[rows.type == PM]
        self._pm_series = series_by_kind(rows.kind[rows.type == PM], events.kinds)
        jumps = np.concatenate([rows.time, events.covariate_table.time])
        jumps = jumps[jumps <= self.end] if len(jumps) < _MOST_MARKS else jumps[:0]
        times = np.union1d(np.linspace(0, self.end, _POINTS), jumps)
        # A hair after each jump, and not at it, the intensity is finite even when beta < 1.
        after = np.minimum(np.append(jumps, 0) + self.end * 1e-4, self.end)
        self.times = np.union1d(times[times > 0], after)
        self.recorded = self.times >= self.start
        self.tracer = curves.Tracer(fit, self.name, self.times)
        maintained = rows.time[np.isin(rows.type, (CM, PM))]
        self._around = curves.Tracer(fit, self.name, [maintained, np.nextafter(maintained, np.inf)])
        self._traced: tuple[Fit, Path] | None = None

    def bands(self, draws: Bootstrap) -> Bands:
        times = self.times[self.recorded]
        return Bands(
            draws.efficiencies(system=self.name) if draws.fit.layout.hidden else pd.DataFrame(),
            draws.intensity(times, system=self.name),
            draws.expected_failures(times, system=self.name),
        )

    def _path(self, fit: Fit) -> Path:
        if not self._traced or self._traced[0] is not fit:
            self._traced = fit, self.tracer.trace(fit.theta)
        return self._traced[1]

    def _x(self, times: Any) -> Any:
        return self.events.dates_of(0, times).astype(float) if self._dated else times

    def _when(self, time: float) -> str:
        return str(self.events.dates_of(0, time))[:10] if self._dated else f"{time:,.6g}"

    def frame(self, title: str, y_label: str, marks: bool = True) -> Plot:
        plot = Plot(title + self.suffix, f"Age ({time_unit(self.events)})", y_label)
        if self._dated:
            plot.x_label, plot.x_scale = "Date", "datetime"
        first = self.start * self.recorded_only
        plot.x_limits = tuple(self._x(first + np.array([-0.01, 1.02]) * (self.end - first)))
        if self.events.origin_unknown and not self._dated:
            plot.x_label = f"Time on record ({time_unit(self.events)})"
        if self._unrecorded.size:
            x0, x1 = (self._x(it) for it in self._unrecorded)
            shade = {"fill_color": GREY, "fill_alpha": 0.16, "line_color": None}
            plot.add("unrecorded", "vstrip", x0=x0, x1=x1, **shade)
            if marks:
                middle = ((x0 + x1) / 2)[np.argmax(x1 - x0)]
                label = {"x": [middle], "y": {"value": 0}, "text": ["failures not recorded"]}
                font = {"text_align": "center", "text_font_size": "12px", "text_color": "#555"}
                plot.add("unrecorded_label", "text", **label, y_offset=-24, **font)
        if marks and 0 < len(self.pms) <= _MOST_PM_LINES:
            dotted = {"line_dash": "dotted", "width": 1.5}
            for suffix, legend, colour, rows in self._pm_series:
                x = self._x(self.pms[rows])
                plot.add(f"pms{suffix}", "vspan", legend, x=x, color=colour, **dotted)
        return plot

    def _curve(self, fit: Fit, field: str, plot: Plot, band: pd.DataFrame | None = None) -> Plot:
        shown = self.recorded if field == "intensity" else slice(None)
        x, values = self._x(self.times[shown]), getattr(self._path(fit), field)[shown]
        if band is not None:
            plot.band("band", "95% band", x, band.clip(upper=1e30))
        drawn = [values]
        if fit.layout.hidden:
            for renewals, (legend, style) in _OUTCOMES.items():
                with suppress(ModelError):  # outcomes that these parameters rule out
                    drawn.append(getattr(self.tracer.trace(fit.theta, renewals), field)[shown])
                    plot.line(renewals, legend, x, drawn[-1], width=1.5, **style)
        plot.line(field, "Given the log", x, values, color=BLACK, width=2.5)
        self.finish_curve(plot, x, drawn, 1.08 if band is None else 1.6)
        return plot

    def finish_curve(
        self, plot: Plot, x: Floats, lines: list[Floats], headroom: float = 1.08
    ) -> None:
        """Mark the failures, and set the height by the first curve's usual values."""
        times = thinned(self.failures, _MOST_MARKS)
        marks = {"marker": "x", "size": 9, "line_width": 2, "color": RED}
        plot.points("failures", "Failure", self._x(times), np.zeros(len(times)), **marks)
        # With beta < 1 the spikes at age 0 would flatten everything else.
        values = np.concatenate(lines)
        evenly = np.interp(np.linspace(x[0], x[-1], 200), x, np.nan_to_num(lines[0], posinf=0))
        highest = values[np.isfinite(values)].max(initial=0)
        top = headroom * (min(highest, 6 * np.quantile(evenly, 0.9) or np.inf) or 1.0)
        plot.y_limits = (-0.04 * top, top)

    def pm_intensity(self, fit: Fit, bands: Bands | None = None) -> Plot:
        plot = self.frame("How likely is a PM? Its intensity", f"PMs {per_time_unit(self.events)}")
        return self._curve(fit, "pm_intensity", plot)

    def intensity(self, fit: Fit, bands: Bands | None = None) -> Plot:
        plot = self.frame(
            "How likely is a failure? Intensity", f"Failures {per_time_unit(self.events)}"
        )
        return self._curve(fit, "intensity", plot, bands and bands.intensity)

    def virtual_age(self, fit: Fit, bands: Bands | None = None) -> Plot:
        label = f"Virtual age ({time_unit(self.events)})"
        return self._curve(fit, "age", self.frame("How old does it behave? Virtual age", label))

    def covariates(self, fit: Fit, bands: Bands | None = None) -> Plot:
        plot, table = self.frame("Covariates", "Value"), self.events.covariate_table
        times = thinned(np.append(table.time[table.time < self.end], self.end), _MOST_MARKS)
        for index, name in enumerate((fit.model.covariates or table.names)[: len(SERIES)]):
            values = table.at([name], np.zeros(len(times), int), times)[:, 0]
            legend = shortened(name, table.names, 20)
            plot.steps(f"covariate_{index}", legend, self._x(times), values, SERIES[index])
        return plot

    def failures_plot(self, fit: Fit, bands: Bands | None = None) -> Plot:
        plot = self.frame("Does the model follow the failures?", "Failures so far")
        x = self._x(self.times[self.recorded])
        if bands:
            plot.band("band", "95% band", x, bands.expected)
        expected = self._path(fit).exposure[self.recorded]
        plot.line("expected", "Expected", x, expected, width=2.5)
        times = np.array([self.start, *self.failures, self.end])
        counts = np.arange(len(times)).clip(max=len(self.failures))
        times, counts = thinned(times, _MOST_MARKS), thinned(counts, _MOST_MARKS)
        plot.steps("observed", "Observed", self._x(times), counts, RED)
        most = max(counts[-1], min(expected[-1], 3 * counts[-1] + 10), 1)
        plot.y_limits = (-0.04 * most, 1.15 * most)
        return plot

    def efficiencies(self, fit: Fit, bands: Bands | None = None) -> Plot:
        # PMs are the question when there are any; otherwise the repairs are.
        type_, noun = ("PM", "PM") if len(self.pms) else ("CM", "repair")
        table = curves.efficiencies(replace(fit, events=self.events)) if fit.layout.hidden else None
        count = len(self.pms) or len(self.failures)
        if table is not None and (table.type == type_).sum() == count:
            table = bands.efficiencies.assign(probability=table.probability) if bands else table
            table, label = table.rename(columns={"probability": "share"}), "Chance that it renewed"
        else:
            table = curves.trace_reductions(self._around, fit.theta)
            label = f"{'Intensity' if fit.layout.on_intensity else 'Virtual age'} taken off"
        table = table[table.type == type_]
        plot = self.frame(f"Did each {noun} help?", label, marks=False)
        plot.y_format = "0%"
        plot.y_limits = (max(table.share.to_numpy().min(initial=0), -2) - 0.04, 1.05)
        series = self._pm_series if len(self.pms) else [Series("", noun, GREEN, slice(None))]
        times, shares = table.time.to_numpy(), table.share.to_numpy()
        add_bars(plot, series, times, shares, self._x, self._when, self.end)
        if "lower" in table and len(table) <= MOST_BARS:
            plot.intervals("band", "95% interval", self._x(times), table, width=2)
        return plot


def efficiencies(
    fit: Fit,
    *,
    system: object = None,
    bootstrap: Bootstrap | None = None,
    recorded_only: bool = False,
) -> Plot:
    """Plot what each PM did, or each repair if there is no PM. `system` defaults to the first.

    Here and in the other histories, `recorded_only` starts the axis where the record does.
    """
    history = History(fit, system, recorded_only)
    return history.efficiencies(fit, history.bands(bootstrap) if bootstrap else None)


def intensity(
    fit: Fit,
    *,
    system: object = None,
    bootstrap: Bootstrap | None = None,
    recorded_only: bool = False,
) -> Plot:
    """Plot the intensity; under BP, also with the likeliest renewals and with all of them."""
    history = History(fit, system, recorded_only)
    return history.intensity(fit, history.bands(bootstrap) if bootstrap else None)


def failures(
    fit: Fit,
    *,
    system: object = None,
    bootstrap: Bootstrap | None = None,
    recorded_only: bool = False,
) -> Plot:
    """Plot the failures observed against those expected."""
    history = History(fit, system, recorded_only)
    return history.failures_plot(fit, history.bands(bootstrap) if bootstrap else None)


def virtual_age(fit: Fit, *, system: object = None, recorded_only: bool = False) -> Plot:
    """Plot the virtual age."""
    return History(fit, system, recorded_only).virtual_age(fit)


def covariates(fit: Fit, *, system: object = None) -> Plot:
    """Plot a system's covariates over its life."""
    return History(fit, system).covariates(fit)


def pm_intensity(fit: Fit, *, system: object = None) -> Plot:
    """Plot the intensity of PM, when PM is a competing risk."""
    history = History(fit, system)
    curves.pm_intensity(fit, [], system=history.name)  # refuses a model of planned PM
    return history.pm_intensity(fit)
