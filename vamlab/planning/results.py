"""What the planning functions return."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from vamlab.errors import listing
from vamlab.planning.optimum import Optimum


class CostRate(NamedTuple):
    """A cost per unit of time; its standard error is 0 when nothing was simulated."""

    cost_rate: float
    standard_error: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan:
    """`near_optimal` is the range within 1% of the best cost, and `curve` the cost around it.

    When PM does not pay, `maintain` is false, `reason` says why, and `cost_rate` is that of no PM.
    `notes` are those of the fit that the plan rests on.
    """

    cost_rate: float
    standard_error: float = 0.0
    near_optimal: tuple[float, float] = (math.inf, math.inf)
    curve: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=["cost_rate", "standard_error"], dtype=float)
    )
    reason: str = ""
    notes: tuple[str, ...] = ()

    @property
    def maintain(self) -> bool:
        """Whether preventive maintenance pays."""
        return not self.reason

    @property
    def advice(self) -> str:
        """The plan in a sentence."""
        if self.reason:
            return f"Do not maintain preventively: {self.reason}."
        error = f" ± {self.standard_error:.1g}" if self.standard_error else ""
        return f"{self._action()}, for a cost of {self.cost_rate:.4g}{error} per unit of time."

    def _action(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n".join([self.advice, *(f"Note on the fit: {note}" for note in self.notes)])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PeriodicPlan(Plan):
    """A PM every `period`, which is infinite when PM does not pay."""

    period: float = math.inf
    kind: str | None = None
    left_out: tuple[str, ...] = ()  # the model's other kinds of PM

    @property
    def proviso(self) -> str:
        if not self.left_out:
            return ""
        others = listing(map(repr, self.left_out))
        return f"This supposes that {self.kind!r} is the only PM, with no {others}."

    @property
    def advice(self) -> str:
        """The plan in a sentence, and another if it leaves out some kinds of PM."""
        return f"{super().advice} {self.proviso}".strip()

    def _action(self) -> str:
        return f"Do a PM every {self.period:,.5g}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ThresholdPlan(Plan):
    """A renewal when the intensity reaches `threshold`, after `mean_cycle` on average.

    `nominal_cycle` is the thesis's tau_0, from which inspections are spaced.
    """

    threshold: float = math.inf
    mean_cycle: float = math.inf
    nominal_cycle: float = math.inf
    drift: dict[str, float] = field(default_factory=dict)  # a rising covariate's mean slope

    def _action(self) -> str:
        return (
            f"Renew when the intensity reaches {self.threshold:.4g}, on average after "
            f"{self.mean_cycle:,.4g}"
        )


def described(found: Optimum) -> dict[str, Any]:
    """The fields of a Plan."""
    return {
        "cost_rate": float(found.costs.rate[0]),
        "standard_error": float(found.costs.error[0]),
        "near_optimal": found.near,
        "curve": found.curve,
    }


class Schedule(NamedTuple):
    """The times of PM, counted from now, and the expected cost until the horizon."""

    times: tuple[float, ...]
    cost: float
    standard_error: float
