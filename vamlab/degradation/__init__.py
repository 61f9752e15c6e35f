"""Degradation through ordered states, seen at inspections (Paroissin, Remy and Verrier)."""

from vamlab.degradation.chain import Chain
from vamlab.degradation.estimation import confint, fit, loglik
from vamlab.degradation.inspections import read_inspections, simulated_seals
from vamlab.degradation.lives import life, remaining_life
from vamlab.degradation.sampling import simulate
from vamlab.degradation.scenarios import mean_paths
from vamlab.degradation.selection import select
from vamlab.degradation.storage import load, save

__all__ = [
    "Chain",
    "confint",
    "fit",
    "life",
    "load",
    "loglik",
    "mean_paths",
    "read_inspections",
    "remaining_life",
    "save",
    "select",
    "simulate",
    "simulated_seals",
]
