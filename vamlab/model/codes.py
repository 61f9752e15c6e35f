"""What a description and the compiled engine agree on: the slots of theta, and some codes.

theta holds all of a model's parameters as one vector. The engine imports nothing else from this
package, so an edit to a baseline or to a parameter's words does not compile it again.
"""

from enum import IntEnum

# The two offsets belong to the optimiser; see `engine.scales`. Q holds q or p0.
LOG_ALPHA, LOG_ALPHA_PM, ALPHA_OFFSET, ALPHA_OFFSET_PM, Q, BETA_PM, FRAILTY = range(7)
FIRST_BASELINE = FRAILTY + 1
BASELINE_SLOTS = 6
# A baseline with a clock has these two; any other has its own, in order.
BETA, SHIFT = FIRST_BASELINE, FIRST_BASELINE + 1
# Each action then has three slots, and each covariate one.
FIRST_ACTION = FIRST_BASELINE + BASELINE_SLOTS
RHO, RATIO, P, ACTION_SLOTS = range(4)

# An action is the repair or one kind of PM.
NO_ACTION, REPAIR, FIRST_PM = -1, 0, 1


class Clock(IntEnum):
    """The function of the age in which a baseline is exponential, if there is one."""

    NONE = 0
    LOG_AGE = 1
    AGE = 2


class Pace(IntEnum):
    """After k maintenances the speed of ageing is 1, or ratio ** -b with b = k, √k or log(1+k)."""

    STEADY = 0
    GEOMETRIC = 1
    SQUARE_ROOT = 2
    LOGARITHMIC = 3


class Timing(IntEnum):
    """How the dates of PM arise."""

    PLANNED = 0
    INDEPENDENT = 1
    PROPORTIONAL = 2
    LANGSETH_LINDQVIST = 3
    INSPECTIONS = 4


class Curve(IntEnum):
    """A parameter is searched along z, and is origin + scale * curve(z)."""

    STRAIGHT = 0
    EXPONENTIAL = 1
    HYPERBOLIC = 2


class Trigger(IntEnum):
    """What makes a PM fall due."""

    PERIOD = 0
    AGE = 1
    INTENSITY = 2
    EXPOSURE = 3
