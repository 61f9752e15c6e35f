"""Imperfect maintenance of repairable systems.

The names in `__all__`, here and in the modules listed there, are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from vamlab import datasets, laws, policies
from vamlab.data.events import Events
from vamlab.data.reading.reader import read_events
from vamlab.diagnostics.classes import fit_classes
from vamlab.diagnostics.comparison import compare
from vamlab.diagnostics.findings import findings
from vamlab.diagnostics.goodness import goodness_of_fit
from vamlab.diagnostics.means import mcf, mcf_difference
from vamlab.diagnostics.trends import trend_tests
from vamlab.engine.engine import loglik
from vamlab.errors import DataError, ModelError
from vamlab.estimation import summary as _summary  # noqa: F401 - gives a Fit its intervals
from vamlab.estimation.curves import (
    efficiencies,
    expected_failures,
    intensity,
    pm_intensity,
    reductions,
    residuals,
    virtual_age,
)
from vamlab.estimation.fitting import Fit, fit
from vamlab.estimation.intervals import confint
from vamlab.estimation.multipliers import multipliers
from vamlab.estimation.profiles import profile
from vamlab.estimation.resampling import bootstrap
from vamlab.forecast import forecast
from vamlab.model.model import Model
from vamlab.saving import load, save
from vamlab.simulation import simulate

if TYPE_CHECKING:
    from vamlab import degradation, panels, planning, plots, studies
    from vamlab.bayes.answers import posterior
    from vamlab.model.brown_proschan import BrownProschan
    from vamlab.reviews.plant import review

    explore = panels.explore

__version__ = "0.1.0"
__all__ = [
    "BrownProschan",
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
    "fit_classes",
    "forecast",
    "goodness_of_fit",
    "intensity",
    "laws",
    "load",
    "loglik",
    "mcf",
    "mcf_difference",
    "multipliers",
    "panels",
    "planning",
    "plots",
    "pm_intensity",
    "policies",
    "posterior",
    "profile",
    "read_events",
    "reductions",
    "residuals",
    "review",
    "save",
    "simulate",
    "studies",
    "trend_tests",
    "virtual_age",
]


def __getattr__(name: str) -> Any:
    # Bokeh, ipywidgets and SciPy take seconds to import, so what needs them loads on first use.
    homes = {
        "explore": "panels",
        "posterior": "bayes.answers",
        "review": "reviews.plant",
        "BrownProschan": "model.brown_proschan",
    }
    if name in homes:
        return getattr(import_module(f"vamlab.{homes[name]}"), name)
    if name in __all__:
        return import_module(f"vamlab.{name}")
    raise AttributeError(f"module 'vamlab' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
