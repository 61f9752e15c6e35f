"""Alphas that cannot be solved for: the optimiser moves their offsets from a usual value.

Unlike alpha itself, an offset barely changes with beta or with the unit of time.
"""

import math

from vamlab.compiled import Floats, Record, inlined_kernel
from vamlab.engine import numerics
from vamlab.engine.numerics import rows_as
from vamlab.engine.problem import Problem, Segments
from vamlab.model.codes import ALPHA_OFFSET, LOG_ALPHA


@inlined_kernel
def centre_scale(problem: Problem, scale: Record, count: float, exposure: Floats) -> None:
    """Take as usual the value that would be best if every BP maintenance renewed."""
    segments = rows_as(Segments, problem.segments)
    always = numerics.dot(exposure, segments.always_renewed)
    scale.centre = math.log(count / always) - scale.log_unit
    scale.spread = math.log(always / numerics.dot(exposure, segments.never_renewed))


@inlined_kernel
def place_scales(problem: Problem, theta: Floats) -> None:
    """Write both log alphas into theta, from their offsets."""
    for index in range(2):
        scale = problem.scales[index]
        origin = scale.centre + scale.anchor * scale.spread if scale.anchor else scale.centre
        free = numerics.clip(origin + theta[ALPHA_OFFSET + index], scale.low, scale.high)
        scale.log_factor = theta[LOG_ALPHA + index] = scale.low if scale.low == scale.high else free
