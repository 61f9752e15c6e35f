"""The table of baselines: the hazard of a system that is never maintained.

A baseline's formulas take an age and then its parameters, in order. They may use `math` and
`scipy.special`, and are compiled when first needed. docs/architecture.md shows how to add one.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum

import scipy

from vamlab.model.codes import Clock
from vamlab.model.parameters import ALPHA, GROWTH, LIFE, SHAPE, SHIFT, Kind

Formula = Callable[..., float]


class Trend(Enum):
    """What a hazard does as the system ages."""

    FALLS = "falls"
    CONSTANT = "stays constant"
    RISES = "rises"
    HUMP = "rises, then falls"
    BATHTUB = "falls, then rises"

    @classmethod
    def of(cls, slope: float) -> Trend:
        """The trend of a hazard that keeps one direction."""
        return cls.RISES if slope > 0 else cls.FALLS if slope < 0 else cls.CONSTANT

    @property
    def wears(self) -> bool:
        """Whether the hazard rises anywhere, so that a younger system can fail less."""
        return self not in (Trend.FALLS, Trend.CONSTANT)


@dataclass(frozen=True, eq=False)
class Baseline:
    """One row of the table. It has either a `clock`, or `cumulative` and `log_hazard`."""

    label: str
    parameters: Mapping[str, Kind]
    trend: Callable[[Mapping[str, float]], Trend]  # given the parameters by name
    shape: str = "beta"  # the parameter that says most about wear
    cumulative: Formula | None = None
    log_hazard: Formula | None = None
    inverse: Formula | None = None  # the age at a cumulative hazard; solved for if left out
    constant_at: Mapping[str, float] = field(default_factory=dict)  # values that stop all ageing
    compared: bool = False  # does `compare` try it unasked?
    dips: bool = False  # can it fall and then rise? ARI is not defined if so
    # The fast path: alpha times an exponential of beta times this function of the age.
    clock: Clock = Clock.NONE


def _lognormal_cumulative(age: float, eta: float, sigma: float) -> float:
    return -scipy.special.log_ndtr(-math.log(age / eta) / sigma)


def _lognormal_log_hazard(age: float, eta: float, sigma: float) -> float:
    z = math.log(age / eta) / sigma
    log_density = -z * z / 2 - math.log(math.sqrt(2 * math.pi) * sigma * age)
    return log_density - scipy.special.log_ndtr(-z)


def _lognormal_inverse(cumulative: float, eta: float, sigma: float) -> float:
    return eta * math.exp(-sigma * scipy.special.ndtri_exp(-cumulative))


def _bathtub_cumulative(
    age: float, eta: float, beta: float, eta_early: float, beta_early: float
) -> float:
    return (age / eta_early) ** beta_early + (age / eta) ** beta


def _bathtub_log_hazard(
    age: float, eta: float, beta: float, eta_early: float, beta_early: float
) -> float:
    return math.log(
        (beta_early * (age / eta_early) ** beta_early + beta * (age / eta) ** beta) / age
    )


def _bathtub_trend(params: Mapping[str, float]) -> Trend:
    if params["beta"] > 1:
        return Trend.BATHTUB if params["beta_early"] < 1 else Trend.RISES
    return Trend.of(min(params["beta"], params["beta_early"]) - 1)


_WEIBULL = Baseline(
    "Weibull",
    {"alpha": ALPHA, "beta": replace(SHAPE, concave=True)},
    trend=lambda params: Trend.of(params["beta"] - 1),
    constant_at={"beta": 1.0},
    clock=Clock.LOG_AGE,
)
BASELINES = {
    "weibull": _WEIBULL,
    "loglinear": Baseline(
        "Log-linear",
        {"alpha": ALPHA, "beta": GROWTH},
        trend=lambda params: Trend.of(params["beta"]),
        constant_at={"beta": 0.0},
        compared=True,
        clock=Clock.AGE,
    ),
    "weibull3": replace(
        _WEIBULL, label="Weibull with shift", parameters={**_WEIBULL.parameters, "shift": SHIFT}
    ),
    "lognormal": Baseline(
        "Lognormal",
        {
            "eta": replace(
                LIFE, label="Median life η", hint="Half of new systems fail by this age"
            ),
            "sigma": Kind(
                "Spread of lives σ",
                "Small: lives are alike, and wear is sharp",
                grid=(0.1, 0.25, 0.6, 1.5, 4),
            ),
        },
        trend=lambda params: Trend.HUMP,
        shape="sigma",
        cumulative=_lognormal_cumulative,
        log_hazard=_lognormal_log_hazard,
        inverse=_lognormal_inverse,
    ),
    "bathtub": Baseline(
        "Bathtub",
        {
            "eta": replace(LIFE, label="Wear-out life η", runaway="The data show no wear-out"),
            "beta": replace(
                SHAPE,
                searched=(1, 100),
                closed=(True, False),
                grid=(1.7, 3, 5.5, 12, 30),
                prior=("above_one", 1.5, 0.8),
                at_ends={1: "the data show no wear-out"},
            ),
            "eta_early": replace(
                LIFE,
                label="Early-failure life η",
                hint="The age by which a new system has had about one early failure",
                searched=(1e-9, 1e12),
                runaway="The data show no early failures, and the Weibull baseline fits as well",
            ),
            "beta_early": Kind(
                "Early-failure shape β",
                "Near 0 early failures come at once; at 1 they come at a steady rate",
                allowed=(0, 1),
                searched=(0.02, 1),
                closed=(False, True),
                start=0.7,
                prior=("beta", 3, 1.5),
                at_ends={1: "beside wear-out, failures come at a steady rate"},
                slider=lambda seen: (min(seen.least, 0.05), 1.0),
            ),
        },
        trend=_bathtub_trend,
        cumulative=_bathtub_cumulative,
        log_hazard=_bathtub_log_hazard,
        constant_at={"beta": 1.0, "beta_early": 1.0},
        compared=True,
        dips=True,
    ),
}
