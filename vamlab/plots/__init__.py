"""Bokeh figures from results. Show one with `bokeh.io.show`, or `vamlab.panels.show`."""

from vamlab.plots import checks, history, surface
from vamlab.plots.spec import drawn

__all__ = [
    "covariates",
    "efficiencies",
    "failures",
    "forecast",
    "intensity",
    "likelihood",
    "mcf",
    "next_failure",
    "residuals",
    "residuals_by_age",
    "virtual_age",
]

likelihood = drawn(surface.likelihood)
efficiencies = drawn(history.efficiencies)
intensity = drawn(history.intensity)
virtual_age = drawn(history.virtual_age)
covariates = drawn(history.covariates)
failures = drawn(history.failures)
mcf = drawn(checks.mcf)
residuals = drawn(checks.residuals)
residuals_by_age = drawn(checks.residuals_by_age)
forecast = drawn(checks.forecast)
next_failure = drawn(checks.next_failure)
