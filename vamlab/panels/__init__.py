"""Widgets for notebooks and Voilà.

A panel about a log takes a Fit, Events or anything `read_events` reads, and by default EDF's
unit U2. Given an explorer instead, it follows that explorer's data and model.
"""

from typing import Any

from vamlab.degradation.inspections import Inspections
from vamlab.model.model import Model
from vamlab.panels.app import App
from vamlab.panels.compare import CompareScreen
from vamlab.panels.degradation import DegradationScreen
from vamlab.panels.explore import Explorer
from vamlab.panels.fleet import PLANT, FleetScreen
from vamlab.panels.forecast import ForecastScreen
from vamlab.panels.plan import Planner
from vamlab.panels.repair_laws import RepairLaws
from vamlab.panels.session import FitScreen, Session, bundled, first_state
from vamlab.panels.simulation_lab import Lab
from vamlab.panels.widgets.pane import show
from vamlab.panels.widgets.stills import leave_stills

__all__ = [
    "app",
    "compare",
    "degradation",
    "explore",
    "fleet",
    "forecast",
    "plan",
    "repair_laws",
    "show",
    "simulation_lab",
]

leave_stills()


def _session(data: Any, model: Model | None) -> Session:
    return data._session if isinstance(data, Explorer) else Session(first_state(data, model))


def _opened(screen: FitScreen) -> FitScreen:
    screen._set_open(True)
    return screen


def explore(data: Any = None, model: Model | None = None) -> Explorer:
    """Return the explorer, fitted. Its `fit` attribute is the fit on screen.

    Its `controls`, `likelihood`, `efficiencies`, `intensity` and `failures` can be displayed alone.
    """
    return Explorer(_session(data, model))


def fleet(data: Any = None) -> FitScreen:
    """Return the panel that reviews a plant, by default the bundled simulated one."""
    return _opened(FleetScreen(_session(bundled(PLANT) if data is None else data, None)))


def compare(data: Any = None, model: Model | None = None) -> FitScreen:
    """Return the panel that ranks models and checks the fitted one."""
    return _opened(CompareScreen(_session(data, model)))


def forecast(data: Any = None, model: Model | None = None) -> FitScreen:
    """Return the panel that forecasts failures."""
    return _opened(ForecastScreen(_session(data, model)))


def plan(data: Any = None, model: Model | None = None) -> FitScreen:
    """Return the panel that plans preventive maintenance."""
    return _opened(Planner(_session(data, model)))


def simulation_lab() -> Lab:
    """Return the panel in which to set the truth, simulate logs and fit them."""
    return Lab()


def repair_laws() -> RepairLaws:
    """Return the panel on the laws of Brown and Proschan's model."""
    return RepairLaws()


def degradation(data: Inspections | None = None) -> DegradationScreen:
    """Return the degradation panel, by default on the bundled simulated seals."""
    return DegradationScreen(data)


def app(data: Any = None, model: Model | None = None) -> App:
    """Return all the panels behind one row of buttons."""
    return App(_session(data, model))
