"""When to maintain and when to inspect, from given parameters or from a fit."""

from vamlab.planning.comparisons import cost_rate, inspections, policies, single_inspection
from vamlab.planning.due import next_pm
from vamlab.planning.periods import periodic, uncertainty
from vamlab.planning.schedules import schedule
from vamlab.planning.thresholds import threshold

__all__ = [
    "cost_rate",
    "inspections",
    "next_pm",
    "periodic",
    "policies",
    "schedule",
    "single_inspection",
    "threshold",
    "uncertainty",
]
