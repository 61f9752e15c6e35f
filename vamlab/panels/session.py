"""The one state that the panels share. Controls replace it; views are redrawn from it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import ipywidgets as widgets

from vamlab import datasets, saving
from vamlab.data.events import Events
from vamlab.data.reading.reader import read_events
from vamlab.estimation.fitting import Fit, fit
from vamlab.estimation.resampling import Bootstrap
from vamlab.model.model import Model
from vamlab.panels.doubts import Doubts, quick_rivals
from vamlab.panels.uncertainty import Belief
from vamlab.panels.widgets import text
from vamlab.panels.widgets.parts import Screen, show_if
from vamlab.panels.widgets.status import drawing
from vamlab.plots.surface import Viewport

_MOST_DEFAULT_COVARIATES = 3


@dataclass(frozen=True, eq=False)
class Source:
    """A log, its name on the screen, and the Python expression that loads it, if there is one."""

    title: str
    events: Events
    code: str | None = None
    settings: dict[str, str] = field(default_factory=dict)  # what was typed about it, to be saved
    whole: State | None = None  # for a class, the fleet from which it was opened


@dataclass(frozen=True)
class State:
    """The data and the fit on screen."""

    source: Source
    as_new: bool
    best: Fit
    viewport: Viewport
    point: Fit  # where the sliders stand
    system: str
    bootstrap: Bootstrap | None = None
    beliefs: tuple[Belief, ...] = ()

    @classmethod
    def of(
        cls, source: Source, found: Fit, as_new: bool = False, system: str | None = None
    ) -> State:
        best = found.best
        best.notes  # noqa: B018 - worked out here, off the thread that draws
        if system not in found.events.systems:
            system = str(found.events.summary().failures.gt(0).idxmax())
        return cls(source, as_new, best, Viewport(found), found, str(system))


def bundled(name: str) -> Source:
    """A bundled data set."""
    return Source(datasets.BUNDLED[name].title, datasets.load(name), f"vl.datasets.load({name!r})")


def default_model(source: Source) -> Model:
    """The report's model for a log with PMs, the thesis's for one without."""
    events = source.events
    if source.title == datasets.BUNDLED["simulated_fleet"].title:
        return Model("ARAinf", "BP", covariates=events.covariates)
    covariates = events.covariates if len(events.covariates) <= _MOST_DEFAULT_COVARIATES else ()
    # Counts say little of repairs. An unknown origin needs a repair or a regular PM that forgets.
    is_minimal = events.n_pms or events.failure_intervals is not None
    is_regular = events.n_pms and events.pm_rhythm is not None and min(events.pm_rhythm) < math.inf
    cm = "ABAO" if is_minimal and (is_regular or not events.origin_unknown) else "ARAinf"
    return Model(cm, "BP" if events.n_pms else None, covariates=covariates)


def first_state(subject: Any, model: Model | None = None) -> State:
    """Start from a Fit, Events, anything that can be read, or by default EDF's unit U2."""
    if isinstance(subject, State):
        return subject if model is None else fitted(subject.source, model)
    if isinstance(subject, Fit):
        source = Source("Your data", subject.events)
        if model is None:
            return State.of(source, subject)
    elif subject is None or isinstance(subject, Source):
        source = subject or bundled("edf_u2")
    else:
        source = Source(
            "Your data", subject if isinstance(subject, Events) else read_events(subject)
        )
    for name, it in datasets.BUNDLED.items():
        if source.events.description == it.description and source.events.to_frame().equals(
            bundled(name).events.to_frame()
        ):
            source = bundled(name)
    return fitted(source, model)


def fitted(source: Source, model: Model | None = None) -> State:
    """Fit a log, by default with its usual model."""
    return State.of(source, fit(model or default_model(source), source.events))


def reopened(name: str, content: Any) -> State:
    """A saved analysis."""
    found, settings = saving.load_with_settings(content)
    return State.of(Source(name, found.events, f"vl.load({name!r}).events", settings), found)


def held_values(found: Fit) -> str:
    """What to add to the model's name if some of its parameters were not estimated."""
    held = [f"{name} = {found.params[name]:.3g}" for name in found.constraints.fixed]
    return f" (held: {', '.join(held)})" if held else ""


class Session:
    """Holds the state and tells the views when it changes."""

    def __init__(self, state: State) -> None:
        self.state, self.doubts = state, Doubts()
        self.has_explorer = False
        self.turn_to: Callable[[str], None] = lambda page: None  # only the app has pages
        self._views: list[Callable[[], None]] = []

    def subscribe(self, view: Callable[[], None]) -> None:
        self._views.append(view)

    def publish(self, state: State) -> None:
        with drawing():
            self.state = state
            for view in self._views:
                view()

    def change(self, **changes: Any) -> None:
        self.publish(replace(self.state, **changes))


class FitScreen(Screen):
    """A screen about the session's best fit, which computes only while it is open."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._open = session, False
        self._drawn_for: Fit | None = None
        self._beliefs: tuple[Belief, ...] = ()
        self._warning = widgets.HTML(layout={"flex": "none"}).add_class("vamlab-doubts")
        session.subscribe(self._follow)

    @property
    def _fit(self) -> Fit:
        return self._session.state.best

    def _set_open(self, is_open: bool) -> None:
        self._open = is_open
        with drawing():
            self._follow()

    def _keep(self, boxes: Mapping[str, Any]) -> None:
        self._session.state.source.settings.update({key: it.value for key, it in boxes.items()})

    def _recall(self, boxes: Mapping[str, Any]) -> None:
        with drawing():
            for key, box in boxes.items():
                box.value = self._session.state.source.settings.get(key, box.value)

    def _warn(self) -> None:
        doubts = self._session.doubts.about(self._fit)
        self._warning.value = text.paragraphs(doubts, "vamlab-note")
        show_if(self._warning, doubts)

    def _try_rivals(self) -> None:
        """Once the answer is on screen, see whether its model is far behind a usual one."""

        def work() -> list[Fit]:
            self.status.awaited(lambda: None)
            return quick_rivals(best)

        def keep(rivals: list[Fit]) -> None:
            for rival in rivals:
                doubts.ranked(rival.events, rival.model, rival.aic)
            doubts.rivalled = best
            self._warn()

        best, doubts = self._fit, self._session.doubts
        if doubts.rivalled is not best:
            self.status.run("Checking the model", work, keep, quiet=True)

    def _follow(self) -> None:
        if self._open:
            self._warn()
        beliefs = self._session.state.beliefs
        if self._open and (self._drawn_for is not self._fit or self._beliefs != beliefs):
            self._beliefs = beliefs
            previous, self._drawn_for = self._drawn_for, self._fit
            self.status.say(
                f"{self._session.state.source.title}: {self._fit.events.headline()}. Model: "
                f"{self._fit.model}{held_values(self._fit)}."
            )
            self._start(previous is None or previous.events is not self._fit.events)

    def _start(self, new_data: bool) -> None:
        """Clear what is shown and compute it again for the present fit."""
        raise NotImplementedError
