"""The table of parameters: each kind's range, search, words and slider."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from vamlab.errors import require_number, require_positive
from vamlab.model.codes import Curve

Range = tuple[float, float]
ANY: Range = (-math.inf, math.inf)
_TINY = 1e-10


class SliderFacts(NamedTuple):
    """What a slider has to show of one parameter."""

    least: float
    most: float
    interval: Range | None  # Wald's, where it exists
    bounds: Range  # the user's
    unit: float


def _rounded(low: float, high: float) -> Range:
    step = 10 ** math.floor(math.log10(high - low) - 0.5)
    return math.floor(low / step) * step, math.ceil(high / step) * step


def up_to_one(seen: SliderFacts) -> Range:
    """A slider from 0 to 1, or from lower if the bounds allow it."""
    floor = seen.bounds[0] if seen.bounds != ANY else 0.0
    return max(min(floor, seen.least, 0.0), min(-1.0, seen.least)), 1.0


def from_zero(seen: SliderFacts) -> Range:
    """A slider for a size that may be 0."""
    return _rounded(0, max(2 * seen.most, seen.unit / 4))


def above_zero(seen: SliderFacts) -> Range:
    """A slider for a shape."""
    return min(seen.least, 0.1), _rounded(0, max(1.9 * seen.most, 3))[1]


def in_proportion(seen: SliderFacts) -> Range:
    """A slider for a positive size, over a few times its interval."""
    low, high = seen.interval or (0.0, math.inf)
    reach = min(math.sqrt(high / low) ** 3, 3) if low > 0 else 1.5
    low, high = seen.least / reach, seen.most * reach
    return max(_rounded(low, high)[0], low / 2), _rounded(low, high)[1]


def about_zero(seen: SliderFacts) -> Range:
    """A slider for a size of either sign."""
    low, high = seen.interval or ANY
    if not 0 < (reach := 1.2 * (high - low)) < math.inf:
        reach = max(abs(seen.least), abs(seen.most)) or seen.unit
    return _rounded(min(seen.least - reach, -reach / 10), max(seen.most + reach, reach / 10))


@dataclass(frozen=True, eq=False)
class Kind:
    """One row of the table. The defaults suit a positive number, searched by its logarithm.

    `searched`, `start` and `grid` are in multiples of `unit`, which is measured on the data. A
    parameter with a grid is scanned for several maxima; one without is only climbed.
    """

    label: str  # words, then the symbol; {owner} stands for the action or the covariate
    hint: str = ""
    allowed: Range = (0.0, math.inf)
    positive: bool = True  # 0 is not allowed
    neutral: float | None = None  # the value that changes nothing

    unit: Literal["", "time", "rate", "covariate", "pace"] = ""
    curve: Curve = Curve.EXPONENTIAL
    origin: float = 0.0
    sign: float = 1.0
    searched: Range = (1e-3, 100.0)
    closed: tuple[bool, bool] = (False, False)  # is an end the model's, or only the search's?
    widest: Range | None = None  # how far an open bound takes the search, if beyond `searched`
    start: float = 1.0
    grid: tuple[float, ...] = ()
    cost: int = 2  # how much a change makes the engine redo, from 0 to 5
    is_scale: bool = False  # a factor of the hazard: stored as a logarithm, and follows the others
    concave: bool = False  # is the plain likelihood concave in it, so that the grid can be skipped?

    # The default prior: a family of `bayes.priors` and its numbers. docs/bayes.md says why.
    prior: tuple[Any, ...] = ("lognormal", 1.0, 1.0)
    at_ends: Mapping[float, str] = field(default_factory=dict)  # what an estimate there means
    runaway: str = "The data are too few to settle it"
    slider: Callable[[SliderFacts], Range] = in_proportion


class Parameter(NamedTuple):
    """One parameter of a model: `owner` is its action or covariate, `slot` its place in theta."""

    name: str
    kind: Kind
    slot: int
    label: str
    owner: str = ""
    action: int = -1

    def checked(self, value: Any) -> float:
        """Return `value` if it is allowed."""
        if self.kind.positive:
            require_positive(self.name, value)
        return require_number(self.name, value, *self.kind.allowed)

    def stored(self, value: float) -> float:
        """The value as theta holds it."""
        if not self.kind.is_scale:
            return value
        return math.log(value) if value > 0 else -math.inf

    def shown(self, stored: float) -> float:
        """The value as users see it."""
        if not self.kind.is_scale or stored == math.inf:
            return float(stored)
        return math.exp(min(stored, 709.7))


def mirrored(*values: float) -> tuple[float, ...]:
    """A grid on both sides of 0."""
    return (*(-value for value in reversed(values)), 0.0, *values)


ALPHA = Kind("Scale α", is_scale=True)
LIFE = Kind(
    "Characteristic life η",
    "The age by which a new system has had about one failure",
    unit="time",
    searched=(1e-9, 1e6),
    prior=("lognormal", 1.0, 2.5),
)
SHAPE = Kind(
    "Wear-out shape β",
    "Above 1 failures come faster with age; below, slower",
    start=1.5,
    grid=(0.03, 0.15, 0.35, 0.55, 0.75, 0.9, 1.1, 1.3, 1.6, 2, 2.5, 3.2, 4.2, 5.5, 8, 13, 25, 50),
    runaway="Failures that are very few, evenly spaced or bunched together do this",
    prior=("lognormal", 1.8, 0.55),
    slider=above_zero,
)
_SIGNED = Kind("", allowed=ANY, positive=False, curve=Curve.HYPERBOLIC, start=0, slider=about_zero)
_SHARE = Kind(
    "",
    allowed=(0, 1),
    positive=False,
    curve=Curve.STRAIGHT,
    searched=(0, 1),
    closed=(True, True),
    start=0.5,
    cost=1,
    prior=("beta", 1, 1),
    slider=up_to_one,
)
GROWTH = replace(
    _SIGNED,
    label="Wear-out rate β",
    hint="Above 0 failures come faster with age; below, slower",
    unit="rate",
    prior=("student", 2, 1.0),
    searched=(-1e6, 1e6),
    grid=mirrored(0.5, 1.5, 3, 6, 12, 25, 60, 200),
    concave=True,
    runaway=SHAPE.runaway,
)
SHIFT = Kind(
    "Age when new (shift)",
    "The age that a new system already behaves as having",
    positive=False,
    unit="time",
    origin=-_TINY,
    searched=(0, 100),
    closed=(True, False),
    start=0.1,
    grid=(1e-7, 1e-5, 3e-4, 3e-3, 0.02, 0.08, 0.3, 1, 4, 20),
    cost=3,
    at_ends={0: "the plain Weibull baseline fits as well"},
    runaway="The log-linear baseline is the limit of a growing shift",
    prior=("lognormal", 0.3, 1.5),
    slider=from_zero,
)
RHO = replace(
    _SHARE,
    label="{owner} efficiency ρ",
    hint="0: the maintenance does nothing. 1: it takes off all it can",
    allowed=(-math.inf, 1),
    neutral=0.0,
    # With beta < 1 peaks crowd under rho = 1, which the logarithm of 1 - rho spreads out.
    curve=Curve.EXPONENTIAL,
    origin=1 + _TINY,
    sign=-1,
    widest=(-10, 1),
    grid=(
        *(0.004, 0.015, 0.045, 0.1, 0.17, 0.26, 0.36, 0.47, 0.58, 0.69, 0.79, 0.87, 0.93, 0.97),
        *(1 - gap for gap in (1e-2, 2e-3, 3e-4, 3e-5, 2e-6, 5e-8)),
    ),
    cost=5,
    at_ends={
        0: "the data suggest no benefit",
        1: "the maintenance does all that this effect allows",
    },
)
RATIO = Kind(
    "{owner} life ratio",
    "Each life is this many times the last: below 1, lives get shorter",
    neutral=1.0,
    unit="pace",
    prior=("lognormal", 1.0, 1.5),
    grid=mirrored(0.7, 1.6, 3, 6),  # the logarithm of the change of speed over a whole history
    cost=4,
    slider=lambda it: in_proportion(it._replace(least=min(it.least, 1), most=max(it.most, 1))),
)
P = replace(
    _SHARE,
    label="{owner} renewal chance p",
    hint="The chance that one such maintenance makes the system as good as new",
    neutral=0.0,
    grid=(0.04, 0.2, 0.45, 0.7, 0.92),
    at_ends={
        0: "the data suggest that it never renews the system",
        1: "the data suggest that it always renews the system",
    },
)
GAMMA = replace(
    _SIGNED,
    label="Effect of {owner} γ",
    hint="One more unit of the covariate multiplies the failure rate by exp(γ)",
    neutral=0.0,
    unit="covariate",
    prior=("student", 5, 0.8),
    searched=(-30, 30),
    cost=3,
    runaway="This happens when the failures all fall on one side of the covariate",
)
FRAILTY = Kind(
    "Spread between systems θ",
    "The variance of each system's own multiplier of the failure rate. 0: all are alike",
    positive=False,
    neutral=0.0,
    origin=-0.1,
    searched=(0, 100),
    closed=(True, False),
    start=0.3,
    cost=1,
    at_ends={0: "the systems differ no more than chance explains"},
    runaway="This happens when nearly all the failures belong to one system",
    prior=("exponential", 0.6),
    slider=lambda seen: from_zero(seen._replace(unit=8)),
)
ALPHA_PM = replace(ALPHA, label="PM risk scale α")
SHAPE_PM = replace(
    SHAPE,
    label="PM risk shape β",
    hint="Above 1 PMs come faster with age; below, slower",
    runaway="PMs at regular intervals do this, and are better taken as planned",
)
Q = replace(
    _SHARE,
    label="Share caught by PM q",
    hint="The chance that a new system's first maintenance is a PM, not a failure",
)
P0 = replace(
    _SHARE,
    label="Failures after no PM p₀",
    hint="Of the inspections followed by a failure, the share that led to no PM",
    at_ends={0: "every inspection led to a PM", 1: "no inspection led to a PM"},
)
