"""Monte Carlo studies, on all cores or on any concurrent.futures executor."""

from vamlab.studies.chains import normality
from vamlab.studies.quality import estimation
from vamlab.studies.readings import covariate_readings
from vamlab.studies.testing import power

__all__ = ["covariate_readings", "estimation", "normality", "power"]
