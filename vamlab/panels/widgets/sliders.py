"""The explorer's sliders, Fit button and log-likelihood."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import ipywidgets as widgets

from vamlab.estimation.fitting import Fit
from vamlab.panels.session import Session
from vamlab.panels.widgets import parts, text, wording
from vamlab.panels.widgets.status import Status


class Sliders(widgets.VBox):
    """`refit` is called when the held parameters are no longer those of the best fit."""

    def __init__(self, session: Session, status: Status, refit: Callable[[], None]) -> None:
        self._session, self._status, self._refit = session, status, refit
        self._best: Any = None
        self.sliders: dict[str, parts.Slider] = {}
        self._holds: dict[str, Any] = {}
        self._box, self._score, self._notes = widgets.VBox(), widgets.HTML(), widgets.HTML()
        self._score.add_class("vamlab-score")
        self.fit_button = parts.button(
            "Fit", "Move the sliders to the values that fit best; held ones stay", primary=True
        )
        self.fit_button.layout.width = "64px"
        self._maxima = parts.menu(
            "Go to", "The likelihood has several peaks: move the sliders to one", label_width="62px"
        )
        status.on(self.fit_button, self._fit)
        status.on(self._maxima, self._go_to_maximum)
        score = widgets.HBox(
            [self.fit_button, parts.styled(self._score, "fill")], layout={"align_items": "center"}
        )
        super().__init__([self._box, parts.styled(score, "pinned"), self._maxima, self._notes])
        session.subscribe(self.draw)

    def held(self) -> dict[str, float]:
        """The values to keep in the next fit, as stored."""
        point = self._session.state.point
        held = {name: it for name, it in point.constraints.fixed.items() if name not in self._holds}
        ticked = (name for name, hold in self._holds.items() if hold.value)
        return held | {name: point.value_of(name) for name in ticked}

    def move(self, values: dict[str, float]) -> None:
        self._session.change(point=self._session.state.point.moved(values, self._engine))
        self._status.say()

    def _slid(self, name: str) -> None:
        point, slider = self._session.state.point, self.sliders[name]
        if not slider.shows(point.value_of(name)):
            self.move({name: slider.value})

    def _fit(self) -> None:
        if self.held() != self._best.constraints.fixed:
            return self._refit()
        self._status.say()
        return self._session.change(point=self._best)

    def _go_to_maximum(self) -> None:
        if self._maxima.value >= 0:
            theta, slots = self._best.peaks[self._maxima.value].theta, self._best.layout.slots
            self.move({name: theta[slots[name]] for name in self._best.layout.names})

    def _build(self, best: Fit) -> None:
        self._best, self._engine, self.sliders, self._holds = best, best.engine(), {}, {}
        for name, (low, high) in self._session.state.viewport.ranges.items():
            hold = self._holds[name] = parts.tick(
                "hold", "Keep this value when fitting the others", name in best.constraints.fixed
            )
            self._status.on(hold, self._session.change)
            parameter = best.layout.parameters[name]
            slider = parts.Slider(parameter.label, parameter.kind.hint, low, low, high, hold)
            self.sliders[name] = parts.styled(slider, f"slider-{name.partition('_')[0]}")
            self._status.on(slider.control, partial(self._slid, name))
        parts.replace_children(self._box, list(self.sliders.values()))
        drops = [best.loglik - peak.value for peak in best.peaks]
        self._maxima.options = [("another peak…", -1), ("the highest peak", 0)] + [
            (f"peak {rank + 1}, {drop:.2f} lower", rank) for rank, drop in enumerate(drops) if rank
        ]
        parts.show_if(self._maxima, drops[1:])
        self._notes.value = text.paragraphs(wording.notes_on(best), "vamlab-note")

    def draw(self) -> None:
        state = self._session.state
        point = state.point
        if state.best is not self._best:
            self._build(state.best)
        for name, slider in self.sliders.items():
            slider.put(point.value_of(name))
        ranks = (rank for rank, it in enumerate(state.best.peaks) if point.is_at(it))
        self._maxima.value = next(ranks, -1)

        score = text.score(point.loglik, state.best.loglik)
        scale = (
            f"α = {text.figure(point.params['alpha'], '.3g')}" if "alpha" in point.params else ""
        )
        if point.layout.derives_eta:
            scale += f", life η = {text.figure(point.eta)}"
        self._score.value = f'{score}<br><span class="vamlab-muted">{text.safe(scale)}</span>'
