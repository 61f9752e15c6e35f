"""What the planning functions return, and how far a fit's data support it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from vamlab.data.events import several
from vamlab.diagnostics.wear import wear_verdict
from vamlab.errors import Message, counted, listing
from vamlab.estimation.fitting import Fit
from vamlab.policies import AtDates, AtIntensity, Periodic, Rule
from vamlab.results import Display, Result, advice_display

NO_WEAR = "the equipment does not wear out, so making it younger prevents no failure"
_NO_WEAR_FITTED = "age does not raise the failure rate, so a PM prevents no failure"
_AS_EXACT = Message(
    "This takes the estimates as exact.",
    "estimates_as_exact",
    "planning.uncertainty shows how far the best period could move.",
)


def caveats(fit: Fit | None, maintain: bool) -> tuple[Message, ...]:
    """What to add to the advice to maintain, or not to. It refits the model."""
    if fit is None or not fit.free or fit.best is not fit:
        return ()
    state = wear_verdict(fit).state
    if state == "set":
        fact = "Whether the equipment wears out was set, not found in the data."
        return Message(fact, "wear_set"), _AS_EXACT
    if state == "open":
        risk = "PM may save nothing" if maintain else "PM may yet pay"
        fact = f"The data do not show whether the equipment wears out, so {risk}."
        return Message(fact, "wear_open"), _AS_EXACT
    return (_AS_EXACT,)


class CostRate(NamedTuple):
    """A cost per unit of time; its standard error is 0 when nothing was simulated."""

    cost_rate: float
    standard_error: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan(Result):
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
    fit: Fit | None = None
    _main = "curve"

    @property
    def maintain(self) -> bool:
        """Whether preventive maintenance pays."""
        return not self.reason

    @cached_property
    def caveats(self) -> tuple[Message, ...]:
        """How far the fit's data support the plan; worked out when first asked for."""
        return caveats(self.fit, self.maintain)

    @property
    def proviso(self) -> str:
        """What the plan leaves out, if anything."""
        return ""

    def _headline(self) -> str:
        if not self.reason:
            error = f" ± {self.standard_error:.1g}" if self.standard_error else ""
            return f"{self._action()}, for a cost of {self.cost_rate:.4g}{error} per unit of time."
        if any(it.code == "wear_open" for it in self.caveats):
            return f"The data make no case for preventive maintenance: {self.reason}."
        return f"Do not maintain preventively: {self.reason}."

    @property
    def advice(self) -> str:
        """The plan, what it supposes and how far the data support it, then the fit's notes."""
        return repr(self)

    def _display(self) -> Display:
        return advice_display([self.headline, self.proviso, *self.caveats], self.notes)

    def _action(self) -> str:
        raise NotImplementedError


def resting_on(model: object, reason: str) -> dict[str, Any]:
    """The fields of a Plan that was made from a fit, whose reason holds only at the estimates."""
    if not isinstance(model, Fit):
        return {}
    if reason and model.free and model.best is model:
        reason = f"at the estimates, {_NO_WEAR_FITTED if reason == NO_WEAR else reason}"
    return {"fit": model, "notes": tuple(model.notes), "reason": reason}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PeriodicPlan(Plan):
    """A PM every `period`, which is infinite when PM does not pay."""

    period: float = math.inf
    kind: str | None = None
    left_out: tuple[str, ...] = ()  # the model's other kinds of PM
    system: str | tuple[str, ...] | None = None  # what it was made for, if not the whole fleet

    @property
    def proviso(self) -> str:
        if not self.left_out:
            return ""
        others = listing(map(repr, self.left_out))
        return f"This supposes that {self.kind!r} is the only PM, with no {others}."

    @property
    def policy(self) -> Rule | None:
        """What `pm=` makes of this plan."""
        return Periodic(self.period, kind=self.kind) if self.maintain else None

    def _action(self) -> str:
        where = f" on {listing(several(self.system))}" if self.system else ""
        return f"Do a PM{where} every {self.period:,.5g}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ThresholdPlan(Plan):
    """A renewal when the intensity reaches `threshold`, after `mean_cycle` on average.

    `nominal_cycle` is the thesis's tau_0, from which inspections are spaced.
    """

    threshold: float = math.inf
    mean_cycle: float = math.inf
    nominal_cycle: float = math.inf
    drift: dict[str, float] = field(default_factory=dict)  # a rising covariate's mean slope
    cheaper: PeriodicPlan | None = None  # the best period, where it does better

    @property
    def proviso(self) -> str:
        return f"A period does better. {self.cheaper.headline}" if self.cheaper else ""

    def _headline(self) -> str:
        if self.reason and self.cheaper:
            return f"Do not use a threshold: {self.reason}."
        return super()._headline()

    @cached_property
    def caveats(self) -> tuple[Message, ...]:
        """How far the fit's data support the plan; worked out when first asked for."""
        return caveats(self.fit, self.maintain or bool(self.cheaper))

    @property
    def policy(self) -> Rule | None:
        """What `pm=` makes of this plan. The PM then has the model's effect."""
        return AtIntensity(self.threshold) if self.maintain else None

    def _action(self) -> str:
        return (
            f"Renew when the intensity reaches {self.threshold:.4g}, on average after "
            f"{self.mean_cycle:,.4g}"
        )


class _Dates(NamedTuple):
    times: tuple[float, ...]
    cost: float
    standard_error: float


class Schedule(Result, _Dates):
    """The times of PM, counted from now, and the expected cost until the horizon.

    It unpacks as (times, cost, standard_error). `assumption` says what a PM is taken to do.
    """

    assumption: str = ""
    fit: Fit | None = None

    @property
    def advice(self) -> str:
        """The schedule, what it supposes and how far the data support it, then the fit's notes."""
        return repr(self)

    @property
    def notes(self) -> tuple[str, ...]:
        """Those of the fit that the schedule rests on."""
        return tuple(self.fit.notes) if self.fit else ()

    def _headline(self) -> str:
        dates = listing([f"{it:.5g}" for it in self.times])
        action = f"Do {counted(len(self.times), 'PM')}, at {dates}" if dates else "Do no PM"
        error = f" ± {self.standard_error:.1g}" if self.standard_error else ""
        return f"{action}, for an expected cost of {self.cost:.4g}{error} until the horizon."

    @property
    def policy(self) -> Rule | None:
        """What `pm=` makes of this schedule."""
        return AtDates(self.times) if self.times else None

    def table(self) -> pd.DataFrame:
        """Return a row per PM, with its time."""
        return pd.DataFrame({"time": self.times}, pd.RangeIndex(1, len(self.times) + 1, name="pm"))

    def _display(self) -> Display:
        sentences = [self.headline, self.assumption, *caveats(self.fit, bool(self.times))]
        return advice_display(sentences, self.notes)
