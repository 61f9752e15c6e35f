"""The app: every panel behind one row of buttons, sharing their data and model."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import ipywidgets as widgets

from vamlab.panels.compare import CompareScreen
from vamlab.panels.degradation import DegradationScreen
from vamlab.panels.explore import Explorer
from vamlab.panels.fleet import FleetScreen
from vamlab.panels.forecast import ForecastScreen
from vamlab.panels.plan import Planner
from vamlab.panels.repair_laws import RepairLaws
from vamlab.panels.session import FitScreen, Session
from vamlab.panels.simulation_lab import Lab
from vamlab.panels.widgets import parts
from vamlab.panels.widgets.status import TURN

PAGES: dict[str, tuple[Callable[[Session], parts.Screen], str]] = {
    "Explore": (Explorer, "Load a log, choose a model, and see what each maintenance did"),
    "Fleet": (FleetScreen, "Which PMs should change, and which systems are the bad actors?"),
    "Compare and check": (CompareScreen, "Which model fits best, and does it hold?"),
    "Forecast": (ForecastScreen, "How many failures are coming?"),
    "Plan": (Planner, "When should the next PM be?"),
    "Simulation lab": (lambda _: Lab(), "Set the truth and see what a log reveals; uses no data"),
    "Repair laws": (lambda _: RepairLaws(), "The laws of Brown and Proschan's model; uses no data"),
    "Degradation": (
        lambda _: DegradationScreen(),
        "Units that pass through states of wear; has its own data",
    ),
}


class App(widgets.VBox):
    """A panel is built when it is first opened."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._pages: dict[str, parts.Screen] = {}
        self._buttons = {name: parts.button(name, hint) for name, (_, hint) in PAGES.items()}
        for name, button in self._buttons.items():
            button.on_click(partial(self._open, name))
        self._bar = parts.styled(
            widgets.HBox([widgets.HTML("vamlab"), *self._buttons.values()]), "nav"
        )
        super().__init__()
        parts.styled(self.add_class("vamlab"), "app")
        session.turn_to = self._open
        self._open("Explore")

    def _open(self, chosen: str, _: object = None) -> None:
        with TURN:
            if chosen not in self._pages:
                self._pages[chosen] = PAGES[chosen][0](self._session)
            for name, page in self._pages.items():
                # Filled in before it is shown, or its defaults would overwrite what is being typed.
                if isinstance(page, FitScreen):
                    page.status.guarded(page._set_open)(name == chosen)
                parts.show_if(page, name == chosen)
                self._buttons[name].button_style = "primary" if name == chosen else ""
            self.children = [self._bar, *self._pages.values()]
