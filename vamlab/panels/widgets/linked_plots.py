"""The explorer's four plots, and the menus that choose what they show."""

from __future__ import annotations

import time
from typing import Any

from vamlab.errors import ModelError
from vamlab.estimation.regions import COARSE, FINE
from vamlab.estimation.resampling import bootstrap
from vamlab.panels.session import Session
from vamlab.panels.widgets import parts
from vamlab.panels.widgets.beliefs import PosteriorColumn
from vamlab.panels.widgets.pane import Pane
from vamlab.panels.widgets.sliders import Sliders
from vamlab.panels.widgets.status import Status, drawing
from vamlab.plots.history import Bands, History
from vamlab.plots.spec import Plot
from vamlab.plots.surface import PATIENT_SECONDS, Surface

_SECONDS_FOR_CONTOURS = 2
_CONTOURS = "Drawing contours"
_SECONDS_WHILE_DRAGGING = 0.008
_MOST_LISTED_SYSTEMS = 500
_BAND_REPLICATES = 399
_ABOUT_CURVES = (
    "What the lower left plot shows. Under BP, “Likeliest” takes the maintenances that probably "
    "renewed as sure to have, and “All perfect” every one"
)
_CURVES = {
    "Intensity": History.intensity,
    "Virtual age": History.virtual_age,
    "Covariates": History.covariates,
    "PM intensity": History.pm_intensity,
}


def system_choices(session: Session) -> list[str]:
    """The systems to offer in a menu: all, or in a large fleet those that fail most."""
    events = session.state.best.events
    if len(events.systems) <= _MOST_LISTED_SYSTEMS:
        return list(events.systems)
    busiest = events.summary().failures.nlargest(_MOST_LISTED_SYSTEMS).index
    return list(dict.fromkeys([*busiest, session.state.system]))


class LinkedPlots:
    """Draws the session's state. A click on the contours moves the sliders."""

    def __init__(self, session: Session, status: Status, sliders: Sliders) -> None:
        self._session, self._status, self._sliders = session, status, sliders
        self.likelihood = Pane("likelihood", status.guarded(self._tapped))
        self.efficiency, self.curve, self.failures = map(Pane, ("efficiency", "curve", "failures"))
        self.panes = self.likelihood, self.efficiency, self.curve, self.failures

        def menu(label: str, hint: str, width: int) -> Any:
            return parts.menu(label, hint, label_width="initial", layout={"width": f"{width}px"})

        self._x = menu("Contours", "The parameter across the log-likelihood plot", 236)
        self._y = menu("by", "The parameter up the log-likelihood plot", 220)
        self._curve = menu("Curve", _ABOUT_CURVES, 160)
        self._system = menu(
            "System", "The system whose history is drawn; the fit uses them all", 170
        )
        self._system.layout.flex, self._system.layout.max_width = "1 1 170px", "440px"
        self._search = parts.text_box(
            "", "Type any system's name", "or type its name", width="120px"
        )
        self._banded = parts.tick(
            "95% bands", "Bootstrap the uncertainty of the fitted curves and efficiencies"
        )
        self._recorded = parts.tick(
            "Recorded time only", "Leave out the time before failures were recorded"
        )
        self._finer = parts.button(
            "Find 95% region", "This model is slow to refit: give the contours a minute or so"
        )
        status.on(self._finer, lambda: self._profile(PATIENT_SECONDS))
        self.posterior = PosteriorColumn(session, status, self.draw)
        menus = self._x, self._y, self._finer, self._curve, self._system, self._search
        self.toolbar = parts.bar(*menus, self._banded, self.posterior.tick, self._recorded)
        status.on([self._x, self._y, self._curve, self._recorded], self.draw)
        status.on(self._system, lambda: session.change(system=self._system.value))
        status.on(self._search, self._find_system)
        status.on(self._banded, self._toggle_bands)

        self._best: Any = None
        self._history: Any = None
        self._surface: Surface | None = None
        self._surface_key: Any = None
        self._profiles: dict[Any, Surface] = {}
        self._bands: Bands | None = None
        self._point_cost, self._placeholder = 0.0, ""
        session.subscribe(self.draw)

    @property
    def axes(self) -> list[str]:
        return list(dict.fromkeys(filter(None, (self._x.value, self._y.value))))

    @property
    def curve_name(self) -> str:
        return str(_CURVES[self._curve.value].__name__)

    def _tapped(self, *position: float) -> None:
        ranges = self._session.state.viewport.ranges
        values = {
            name: min(max(at, ranges[name][0]), ranges[name][1])
            for name, at in zip(self.axes, position)
        }
        if self._surface:
            values |= self._surface.landscape.others_at(list(values.values()))
        self._sliders.move(values)

    def _find_system(self) -> None:
        if name := self._search.value.strip():
            events = self._session.state.best.events
            if name not in events.systems:
                raise ModelError(
                    f"No system is called {name!r}. Check its spelling.", "unknown_system"
                )
            self._session.change(system=name)

    def draw(self) -> None:
        state = self._session.state
        with drawing():
            if new_fit := state.best is not self._best:
                self._prepare_fit()
            if new_fit or state.system != self._history.name:
                self._history = History(state.best, state.system)
                parts.set_options(self._system, system_choices(self._session), state.system)
                self._request_bands()
            self.posterior.follow(self._history)
            self._draw_surface()
            self._draw_history()

    def _prepare_fit(self) -> None:
        state = self._session.state
        self._best, self._engine = state.best, state.best.engine()
        self._surface = self._surface_key = None
        self._profiles = {}
        events, ranges = state.best.events, state.viewport.ranges
        options = [(state.viewport.labels[name], name) for name in ranges]
        chosen = self.axes if tuple(options) == self._x.options else state.viewport.default_axes()
        parts.set_options(self._x, options, chosen[0])
        parts.set_options(self._y, options, chosen[-1])
        applies = {"Covariates": events.covariates, "PM intensity": state.best.model.pm_risk}
        curves = [name for name in _CURVES if applies.get(name, True)]
        parts.set_options(
            self._curve, curves, self._curve.value if self._curve.value in curves else curves[0]
        )
        parts.show_if(self._y, len(ranges) > 1)
        parts.show_if(self._system, len(events.systems) > 1)
        parts.show_if(self._search, len(events.systems) > _MOST_LISTED_SYSTEMS)
        self._banded.value = False
        self._point_cost = 1e-9 * self._engine.cost

    def _draw_history(self) -> None:
        state = self._session.state
        self._history.recorded_only = self._recorded.value
        parts.show_if(self._recorded, self._history.start)
        # The bands describe the best fit, so they would mislead beside any other curve.
        bands = self._bands if state.point.loglik >= state.best.loglik - 1e-9 else None
        bands = bands or self.posterior.bands
        drawings = History.efficiencies, _CURVES[self._curve.value], History.failures_plot
        for pane, describe in zip(self.panes[1:], drawings):
            try:
                pane.show(describe(self._history, state.point, bands))
            except ModelError:
                pane.show(Plot("The data are impossible with these values"))

    def _held(self) -> dict[str, float]:
        return {name: it for name, it in self._sliders.held().items() if name not in self.axes}

    def _draw_surface(self) -> None:
        """The profile depends on the axes and what is held. A slice stands in until it comes."""
        state, names, held = self._session.state, self.axes, self._held()
        if (key := (*names, *held.items())) != self._surface_key:
            self._status.drop(_CONTOURS)
            parts.show_if(self._finer, False)
            self._surface_key, size = key, int((_SECONDS_WHILE_DRAGGING / self._point_cost) ** 0.5)
            if key in self._profiles:
                return self._keep(self._profiles[key])
            if self._point_cost * COARSE**2 < 5 * _SECONDS_WHILE_DRAGGING:
                began, size = time.perf_counter(), min(max(size, COARSE), FINE)
                self._surface = state.viewport.sliced(state.point, names, held, size, self._engine)
                self._point_cost = (time.perf_counter() - began) / size**2
            elif self._surface:
                self._surface = self._surface.outdated() if self._surface.names == names else None
            if not (self._surface and self._surface.has_region and size >= FINE):
                self._profile(_SECONDS_FOR_CONTOURS)
        return self.likelihood.show(
            self._contours(self._surface) if self._surface else Plot(self._placeholder)
        )

    def _contours(self, surface: Surface) -> Plot:
        return self.posterior.over(surface.plot(self._session.state.point), surface.names)

    def _keep(self, surface: Surface) -> None:
        self._surface = self._profiles[self._surface_key] = surface
        parts.show_if(self._finer, not surface.has_region)
        self.likelihood.show(self._contours(surface))

    def _profile(self, seconds: float) -> None:
        state, names, held = self._session.state, self.axes, self._held()
        parts.show_if(self._finer, False)

        def show(surface: Surface) -> None:
            self._keep(surface)
            if seconds == PATIENT_SECONDS and not surface.has_region:
                parts.show_if(self._finer, False)
                self._status.say("The 95% region could not be placed. Hold a parameter or two.")

        def give_up() -> None:
            self._placeholder = "Contours not drawn"
            parts.show_if(self._finer, True)
            self._draw_surface()

        self._placeholder = "Computing the log-likelihood…"
        self._status.run(
            _CONTOURS,
            lambda: state.viewport.profiled(state.point, names, held, seconds),
            show,
            otherwise=give_up,
            delay=0.25,
            quiet=bool(self._surface and self._surface.has_region),
        )

    def _toggle_bands(self) -> None:
        self._request_bands()
        self._session.change(point=self._best if self._banded.value else self._session.state.point)

    def _request_bands(self) -> None:
        state, history, self._bands = self._session.state, self._history, None
        if not self._banded.value:
            return self._status.drop("Bootstrap")

        def work() -> tuple[Any, Bands]:
            draws = state.bootstrap or bootstrap(state.best, replicates=_BAND_REPLICATES, seed=1)
            return draws, history.bands(draws)

        def show(found: tuple[Any, Bands]) -> None:
            draws, self._bands = found
            about = f"Bands from {_BAND_REPLICATES} simulated logs, shown while the sliders are"
            self._status.say(" ".join([about, "at the fit.", *draws.notes]))
            self._session.change(bootstrap=draws)

        def untick() -> None:
            with drawing():
                self._banded.value = False

        return self._status.run("Bootstrap", work, show, otherwise=untick)
