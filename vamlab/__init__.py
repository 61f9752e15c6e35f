"""Imperfect maintenance of repairable systems.

The names in `__all__`, here and in the modules listed there, are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from vamlab.data import datasets
from vamlab.data.events import Events
from vamlab.data.reading import read_events
from vamlab.errors import DataError, ModelError
from vamlab.inference.comparison import compare
from vamlab.inference.curves import (
    efficiencies,
    expected_failures,
    intensity,
    reductions,
    residuals,
    virtual_age,
)
from vamlab.inference.findings import findings
from vamlab.inference.fitting import Fit, fit
from vamlab.inference.forecasting import forecast
from vamlab.inference.goodness import goodness_of_fit
from vamlab.inference.intervals import confint
from vamlab.inference.profiles import profile
from vamlab.inference.resampling import bootstrap
from vamlab.inference.trends import mcf, trend_tests
from vamlab.models import laws, policies
from vamlab.models.engine import loglik
from vamlab.models.model import Model
from vamlab.models.simulation import simulate
from vamlab.saving import load, save

if TYPE_CHECKING:
    from vamlab import degradation, panels, planning, plots, studies
    from vamlab.panels import explore

__version__ = "0.1.0"
__all__ = [
    "DataError",
    "Events",
    "Fit",
    "Model",
    "ModelError",
    "bootstrap",
    "compare",
    "confint",
    "datasets",
    "degradation",
    "efficiencies",
    "expected_failures",
    "explore",
    "findings",
    "fit",
    "forecast",
    "goodness_of_fit",
    "intensity",
    "laws",
    "load",
    "loglik",
    "mcf",
    "panels",
    "planning",
    "plots",
    "policies",
    "profile",
    "read_events",
    "reductions",
    "residuals",
    "save",
    "simulate",
    "studies",
    "trend_tests",
    "virtual_age",
]


def __getattr__(name: str) -> Any:
    # Bokeh, ipywidgets and SciPy take seconds to import, so what needs them loads on first use.
    if name == "explore":
        return import_module("vamlab.panels").explore
    if name in __all__:
        return import_module(f"vamlab.{name}")
    raise AttributeError(f"module 'vamlab' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
