"""The explorer's four plots, and the menus that choose what they show."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import ipywidgets as widgets

from vamlab.errors import ModelError
from vamlab.estimation.resampling import bootstrap
from vamlab.panels.session import Session
from vamlab.panels.widgets import parts
from vamlab.panels.widgets.pane import Pane
from vamlab.panels.widgets.status import Status, drawing
from vamlab.plots.history import Bands, History
from vamlab.plots.spec import Plot
from vamlab.plots.surface import FINE, Surface

_COARSE = 13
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
    """Draws the session's state. `move` is called with the values under a click on the contours."""

    def __init__(
        self, session: Session, status: Status, move: Callable[[dict[str, float]], None]
    ) -> None:
        self._session, self._status, self._move = session, status, move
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
        self._search = parts.field(
            widgets.Text,
            "",
            "Type any system's name",
            placeholder="or type its name",
            continuous_update=False,
            layout={"width": "120px"},
        )
        self._banded = parts.tick(
            "95% bands", "Bootstrap the uncertainty of the fitted curves and efficiencies"
        )
        self.toolbar = parts.bar(
            self._x, self._y, self._curve, self._system, self._search, self._banded
        )
        status.on([self._x, self._y, self._curve], self.draw)
        status.on(self._system, lambda: session.change(system=self._system.value))
        status.on(self._search, self._find_system)
        status.on(self._banded, self._toggle_bands)

        self._best: Any = None
        self._history: Any = None
        self._surface: Surface | None = None
        self._surface_key: Any = None
        self._bands: Bands | None = None
        self._point_cost = 0.0
        session.subscribe(self.draw)

    @property
    def axes(self) -> list[str]:
        return list(dict.fromkeys(filter(None, (self._x.value, self._y.value))))

    @property
    def curve_name(self) -> str:
        return str(_CURVES[self._curve.value].__name__)

    def _tapped(self, *position: float) -> None:
        ranges = self._session.state.viewport.ranges
        self._move(
            {
                name: min(max(at, ranges[name][0]), ranges[name][1])
                for name, at in zip(self.axes, position)
            }
        )

    def _find_system(self) -> None:
        if name := self._search.value.strip():
            events = self._session.state.best.events
            if name not in events.systems:
                raise ModelError(f"No system is called {name!r}. Check its spelling.")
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
            self._draw_surface()
            self._draw_history()

    def _prepare_fit(self) -> None:
        state = self._session.state
        self._best, self._engine = state.best, state.best.engine()
        self._surface = self._surface_key = None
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
        # The bands describe the best fit, so they would mislead beside any other curve.
        bands = self._bands if state.point.loglik >= state.best.loglik - 1e-9 else None
        drawings = History.efficiencies, _CURVES[self._curve.value], History.failures_plot
        for pane, describe in zip(self.panes[1:], drawings):
            try:
                pane.show(describe(self._history, state.point, bands))
            except ModelError:
                pane.show(Plot("The data are impossible with these values"))

    def _draw_surface(self) -> None:
        """Recompute the contours if a parameter off their axes moved: roughly now, finely later."""
        state, names = self._session.state, self.axes
        others = state.point.theta.copy()
        others[[state.best.layout.slots[name] for name in (*state.best.layout.scales, *names)]] = 0
        if (key := (names, others.tobytes())) != self._surface_key:
            size = min(int((_SECONDS_WHILE_DRAGGING / self._point_cost) ** 0.5), FINE)
            if self._point_cost * _COARSE**2 < 5 * _SECONDS_WHILE_DRAGGING:
                began = time.perf_counter()
                self._surface = Surface(
                    state.viewport, state.point, names, max(size, _COARSE), self._engine
                )
                self._point_cost = (time.perf_counter() - began) / self._surface.size**2
            elif self._surface and self._surface.names != names:
                self._surface = None
            self._surface_key = key
            self._refine(size < FINE)
        self.likelihood.show(
            self._surface.plot(state.point)
            if self._surface
            else Plot("Computing the log-likelihood…")
        )

    def _refine(self, needed: bool) -> None:
        state, names, label = self._session.state, self.axes, "Drawing contours"
        if not needed:
            return self._status.drop(label)
        size = min(max(int((5 / self._point_cost) ** 0.5), _COARSE), FINE)

        def show(surface: Surface) -> None:
            self._surface = surface
            self.likelihood.show(surface.plot(self._session.state.point))

        def give_up() -> None:
            self._surface = self._surface_key = None
            self.likelihood.show(Plot("Contours not drawn; move a slider to try again"))

        return self._status.run(
            label,
            lambda: Surface(state.viewport, state.point, names, size, state.point.engine()),
            show,
            otherwise=give_up,
            delay=0.25,
            quiet=self._point_cost * size**2 < 1,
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
            self._status.say(
                " ".join(
                    [
                        f"Bands from {_BAND_REPLICATES} simulated logs, shown while the "
                        "sliders are at the fit.",
                        *draws.notes,
                    ]
                )
            )
            self._session.change(bootstrap=draws)

        def untick() -> None:
            with drawing():
                self._banded.value = False

        return self._status.run("Bootstrap", work, show, otherwise=untick)
