"""One model on one timeline, as the likelihood's kernels see it.

A branch follows a system from commissioning, or from a BP maintenance taken to have renewed it,
through later BP maintenances taken not to have. Without BP each system is one branch. A segment
is one row of the timeline on one branch. Tables have a column for each segment, and the named
tuples here name their rows.
"""

from typing import NamedTuple

from vamlab.compiled import Flags, Floats, Ints, Records, kernel, record
from vamlab.engine.hazards import Formulas
from vamlab.engine.numerics import rows_as

# The flags serve late records. An unrecorded row `continues` into the next if nothing parts them.
ROW = record(floats="duration", whole="action", flags="recorded failed tied continues")
SYSTEM = record(
    # Under frailty: the log of E z^failures at a variance, and roughly the mean z given the record.
    floats="failures exposure log_events variance log_moment multiplier gap step",
    # In a late record: the usual gap between failures, the lattice's step, and the particles left.
    whole="first_row stop_row first_branch stop_branch first_recorded particles",
    flags="shares_past",  # with the system before
)
NODE = record(floats="score weight")
COHORT = record(floats="born", whole="low high")
# A failure known only to lie in an interval: the segments that cover it, and its length. With
# no length, a SPLIT scores it.
COUNTED = record(floats="width", whole="segment first stop")
# A BP maintenance within the interval of `count` failures: its segment, and those that cover the
# interval before it, after it on the same branch, and after it on the branch that it starts.
SPLIT = record(floats="width count", whole="segment first stop new_first new_stop")
# `origin` is the row that renewed the system, or -1. A row's segment is `shift` further on.
BRANCH = record(whole="origin first_row stop_row shift system")
# An event that can fall at virtual age 0. Where that is one of BP's outcomes, it is `optional`.
TIE = record(whole="segment", flags="optional")
# The log-sum of the weights arriving at a row is top + log mass. `mean` and `square` accumulate
# moments of the cumulative intensity, which give the derivatives in log alpha.
ARRIVAL = record(floats="top mass mean square future log_stay", flags="gathers")
PROBE = record(floats="at value slope")
# A risk's log alpha: its allowed range; its events; the log unit of its exposures; the lowest
# value in that unit which the cap leaves exact; the readings from which the unit is chosen; and
# for random PM, its usual value, how far below that it may lie, the share of that way from which a
# climb measures its offset, and the factor in force.
SCALE = record(floats="low high count log_unit safe top usual_top centre spread anchor log_factor")
# With `beyond_limit`, a negative ARI intensity counts as 0, not as impossible.
# In a late record, the row `must_renew` is taken to renew, and the particles at the start of one
# record are `saved` for the next if `sharing`. Whole states that fail are gathered in `bins`.
STATUS = record(
    floats="top_linear least_age saved_value",
    whole="must_renew saved bins",
    flags="feasible beyond_limit tracing sharing",
)


class Segments(NamedTuple):
    """The masks are 1 on the true segments if no BP maintenance renews, and if all do."""

    never_renewed: Floats
    always_renewed: Floats
    start_age: Floats
    gained: Floats
    log_speed: Floats
    linear: Floats
    log_renewal: Floats  # what a renewal at its end adds, beyond its chance; see SPLIT


class Risk(NamedTuple):
    """The baseline's risk of failure or of PM, without alpha. It ends with its `Scores`."""

    observed: Floats
    happened: Floats
    reading: Floats  # of the clock, at the segment's end
    span: Floats
    log_rate: Floats  # at the segment's end
    exposure: Floats
    log_event: Floats


class Scores(NamedTuple):
    """The integrated intensity in the scale's unit, and what the closing event adds."""

    exposure: Floats
    log_event: Floats


class Lowered(NamedTuple):
    """`extra` under ARI. As in every `extra`, the first row multiplies the rate of failure."""

    log_share: Floats
    share: Floats
    hazard: Floats
    weight: Floats  # the exposure that one unit of offset takes away
    offset: Floats


class Alerts(NamedTuple):
    """`extra` when PM is a competing risk; all 0 unless it is Langseth and Lindqvist's."""

    log_share: Floats
    log_share_at_start: Floats
    log_pm_share: Floats
    latent: Floats  # the baseline's integral from age 0 to the segment's start
    zeros: Floats


class Decisions(NamedTuple):
    """`extra` under inspections: ages and exposures until the next, by what this one leads to."""

    zeros: Floats
    horizon: Floats
    age_without: Floats
    gained_without: Floats
    age_with: Floats
    gained_with: Floats
    exposure_without: Floats
    exposure_with: Floats
    exposure_renewed: Floats


class Particles(NamedTuple):
    """The law of a system's age, a column for each particle. `lived` is its exposure so far."""

    age: Floats
    newest: Floats
    log_weight: Floats
    lived: Floats
    gained: Floats
    weight: Floats
    work: Floats
    zeros: Floats


class Cells(NamedTuple):
    """A column for each age of the lattice."""

    fails: Floats
    fails_again: Floats
    arrived: Floats
    arrived_again: Floats
    start: Floats
    gained: Floats
    zeros: Floats


class Traced(NamedTuple):
    """For each row: the log weight of the record before its stretch, after it, and after its event;
    and the mean intensity and age at its end."""

    entering: Floats
    surviving: Floats
    leaving: Floats
    rate: Floats
    age: Floats


class Past(NamedTuple):
    """The work arrays of a late record. The lattice has a row for each cohort."""

    particles: Floats
    saved: Floats
    cells: Floats
    traced: Floats
    lattice: Floats
    cohorts: Records  # and two more, for the mass that has just been repaired


class Problem(NamedTuple):
    """The data, and the work arrays that the kernels fill."""

    evaluate: int  # the address of the kernel (problem, theta, nearby) for its log-likelihood
    conditional: int  # and of (problem, theta, system, log z), for one system at one multiplier
    baseline: Formulas
    timing: int
    effects: Records
    rows: Records
    covariates: Floats
    systems: Records
    branches: Records
    ties: Records
    counted: Records
    splits: Records
    nodes: Records  # of the quadrature over a multiplier
    segments: Floats
    failure: Floats
    pm: Floats  # empty unless PM is random
    extra: Floats
    scores: Floats  # what the likelihood sums: the failure's own, unless ARI or random PM adds more
    arrivals: Records  # one for each row, if branches are summed
    probes: Records
    states: Floats  # at the end of each branch, and a spare
    pm_theta: Floats
    computed_for: Floats  # the theta that the tables reflect
    scales: Records  # of failure and of PM
    status: Records
    past: Past


@kernel
def plan_branches(
    offsets: Ints, hidden: Ints, window: int, systems: Records, branches: Records
) -> tuple[int, int]:
    """Fill in the branches, and return how many there are of them and of segments.

    `hidden` lists the rows of BP maintenances. A branch born at one is followed for `window` more.
    """
    used = segments = upcoming = 0
    for index in range(len(systems)):
        system, origin = systems[index], -1
        first = system.first_row = offsets[index]
        stop = end = system.stop_row = offsets[index + 1]
        system.first_branch = used
        while True:
            if first < end:
                branch = branches[used]
                branch.origin, branch.first_row, branch.stop_row = origin, first, stop
                branch.shift, branch.system = segments - first, index
                used, segments = used + 1, segments + stop - first
            if upcoming == len(hidden) or hidden[upcoming] >= end:
                break
            origin, first = hidden[upcoming], hidden[upcoming] + 1
            stop = (
                min(end, hidden[upcoming + window] + 1) if upcoming + window < len(hidden) else end
            )
            upcoming += 1
        system.stop_branch = used
    return used, segments


@kernel
def mark_segments(branches: Records, hidden: Flags, table: Floats, rows: Ints) -> None:
    """Fill the masks, and each segment's row."""
    segments = rows_as(Segments, table)
    for branch in branches:
        fresh = True
        for row in range(branch.first_row, branch.stop_row):
            at = row + branch.shift
            segments.never_renewed[at], segments.always_renewed[at] = branch.origin < 0, fresh
            rows[at], fresh = row, fresh and not hidden[row]
