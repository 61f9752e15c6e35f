"""Bokeh figures from results.

At the end of a cell a figure shows as a picture. `vamlab.panels.show` and `bokeh.io.show` make it
one to zoom and hover on, and `save` writes it to a file.
"""

from vamlab.plots import advice, beliefs, checks, differences, history, laws, review, surface
from vamlab.plots.figures import drawn, save

__all__ = [
    "cost_curve",
    "covariates",
    "efficiencies",
    "failures",
    "forecast",
    "gap_hazard",
    "growth",
    "heat_map",
    "inspection_costs",
    "intensity",
    "likelihood",
    "mcf",
    "mcf_difference",
    "multipliers",
    "next_failure",
    "pareto",
    "pm_intensity",
    "posterior",
    "ranking",
    "residuals",
    "residuals_by_age",
    "save",
    "state_probabilities",
    "survival",
    "virtual_age",
]

likelihood = drawn(surface.likelihood)
efficiencies = drawn(history.efficiencies)
intensity = drawn(history.intensity)
virtual_age = drawn(history.virtual_age)
covariates = drawn(history.covariates)
failures = drawn(history.failures)
mcf = drawn(checks.mcf)
mcf_difference = drawn(differences.mcf_difference)
multipliers = drawn(differences.multipliers)
residuals = drawn(checks.residuals)
residuals_by_age = drawn(checks.residuals_by_age)
forecast = drawn(checks.forecast)
next_failure = drawn(checks.next_failure)
posterior = drawn(beliefs.posterior)
pm_intensity = drawn(history.pm_intensity)
cost_curve = drawn(advice.cost_curve)
inspection_costs = drawn(advice.inspection_costs)
heat_map = drawn(advice.heat_map)
state_probabilities = drawn(laws.state_probabilities)
survival = drawn(laws.survival)
gap_hazard = drawn(laws.gap_hazard)
ranking = drawn(review.ranking)
pareto = drawn(review.pareto)
growth = drawn(review.growth)
