"""Widgets for notebooks and Voilà.

A panel about a log takes a Fit, Events or anything `read_events` reads, and by default EDF's
unit U2. Given an explorer instead, it follows that explorer's data and model.
"""

from typing import Any

from vamlab.models.model import Model
from vamlab.panels.checking import Checking
from vamlab.panels.explorer import Explorer
from vamlab.panels.navigation import App
from vamlab.panels.outlook import Outlook
from vamlab.panels.pane import show
from vamlab.panels.session import FitScreen, Session, first_state

__all__ = ["app", "compare", "explore", "forecast", "show"]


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


def compare(data: Any = None, model: Model | None = None) -> FitScreen:
    """Return the panel that ranks models and checks the fitted one."""
    return _opened(Checking(_session(data, model)))


def forecast(data: Any = None, model: Model | None = None) -> FitScreen:
    """Return the panel that forecasts failures."""
    return _opened(Outlook(_session(data, model)))


def app(data: Any = None, model: Model | None = None) -> App:
    """Return all the panels behind one row of buttons."""
    return App(_session(data, model))
