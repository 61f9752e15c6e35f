"""Parameters with their log-likelihood, and the maximisation that finds them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from vamlab.compiled import Floats
from vamlab.data.events import Events
from vamlab.engine.engine import Engine
from vamlab.errors import DataError, ModelError
from vamlab.estimation.axes import Axis, axis_for
from vamlab.estimation.em import em_peaks
from vamlab.estimation.search import Peak, Search
from vamlab.model.layout import Layout, Params, layout_of
from vamlab.model.model import Model
from vamlab.model.parameters import ANY, GAMMA, Parameter, Range

Bounds = Mapping[str, tuple[float | None, float | None]]
_CLOSELY = 1e-7  # enough for a profile, where a fit needs its parameters to many digits
_CLOSELY_IF_LATE = 1e-2  # of the last step's gain; what is left after it is far less


@dataclass(frozen=True)
class Constraints:
    """What the user fixed and bounded, as stored in theta."""

    fixed: Mapping[str, float]
    ranges: Mapping[str, Range]

    @classmethod
    def parse(cls, layout: Layout, fixed: Params | None, bounds: Bounds | None) -> Constraints:
        values, ranges = layout.encode({} if fixed is None else fixed), {}
        for name, pair in (bounds or {}).items():
            low, high = _checked_range(layout.parameter(name), pair)
            if name in values and not low <= values[name] <= high:
                raise ModelError(
                    f"{name} is fixed outside its bounds. Drop one of the two.",
                    "fixed_outside_bounds",
                    name=name,
                )
            if low == high:
                values[name] = low
            elif name not in values:
                ranges[name] = low, high
        return cls(values, ranges)

    def fixing(self, values: Mapping[str, float]) -> Constraints:
        ranges = {name: pair for name, pair in self.ranges.items() if name not in values}
        return Constraints({**self.fixed, **values}, ranges)


def _checked_range(parameter: Parameter, pair: Any) -> Range:
    try:
        low, high = pair
    except (TypeError, ValueError):
        raise ModelError(
            f"The bounds of {parameter.name} must be a pair (low, high).",
            "bounds_not_a_pair",
            name=parameter.name,
        ) from None
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    for end in (low, high):
        if end not in ANY and not (end == 0 and high != 0):
            parameter.checked(end)
    if low > high:
        raise ModelError(
            f"The bounds of {parameter.name} are the wrong way round: give (low, high).",
            "bounds_reversed",
            name=parameter.name,
        )
    return parameter.stored(float(low)), parameter.stored(float(high))


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """The inner interface of a `Fit`: theta, what was `free` to move, and the `peaks` found."""

    model: Model
    events: Events
    loglik: float
    theta: Floats
    constraints: Constraints
    free: tuple[str, ...]
    peaks: tuple[Peak, ...]

    @classmethod
    def maximise(
        cls, engine: Engine, events: Events, constraints: Constraints, by_em: bool = False
    ) -> Self:
        """Fit the engine's model to its events: globally, or by EM."""
        layout, ranges = engine.layout, constraints.ranges
        theta = layout.moved(layout.blank, constraints.fixed)
        free = [name for name in layout.names if name not in constraints.fixed]
        if not free:
            value = engine.value(theta)
            return cls(layout.model, events, value, theta, constraints, (), (Peak(value, theta),))
        _require_information(engine, events)
        for name in _without_information(engine, free):
            free.remove(name)
            theta[layout.slots[name]] = np.clip(
                layout.parameters[name].kind.neutral or 0, *ranges.get(name, ANY)
            )
        search = Search(engine, theta, free, ranges)
        if not (peaks := tuple(em_peaks(search) if by_em else search.peaks())):
            raise ModelError(
                "No allowed parameters give these data a finite likelihood.",
                "no_finite_likelihood",
                "Loosen fixed= or bounds=, or, if two failures share a time, merge them "
                "(merge_repeats=True when reading).",
                ["fixed", "bounds", "merge_repeats"],
            )
        if layout.model.frailty:  # the search's quadrature may be rougher than a result's
            exact = (Peak(engine.value(it.theta), it.theta) for it in peaks)
            peaks = tuple(sorted(exact, key=lambda it: -it.value))
        return cls(layout.model, events, *peaks[0], constraints, tuple(free), peaks)

    @property
    def layout(self) -> Layout:
        return layout_of(self.model)

    def engine(self) -> Engine:
        return Engine.of(self.model, self.events)

    def narrowed(self, system: object) -> Self:
        """The same parameters, with the record of one system or a list of them; None is all."""
        return self if system is None else replace(self, events=self.events.select(system))

    def axis(self, name: str, engine: Engine) -> Axis:
        """The axis along which a parameter was searched."""
        return axis_for(engine, name, self.constraints.ranges.get(name))

    def value_of(self, name: str) -> float:
        """A parameter's value, as theta holds it."""
        return float(self.theta[self.layout.slots[name]])

    def is_at(self, peak: Peak) -> bool:
        """Whether the parameters are those of a maximum."""
        return np.array_equal(self.layout.packed(peak.theta), self.layout.packed(self.theta))

    @property
    def best(self) -> Self:
        """This fit, back at its maximum."""
        top = self.peaks[0]
        return self if self.is_at(top) else replace(self, loglik=top.value, theta=top.theta)

    def moved(self, values: Mapping[str, float], engine: Engine | None = None) -> Self:
        """This fit with some stored values changed, and its free alphas following."""
        following = {name: np.nan for name in self.layout.scales if name in self.free}
        theta = self.layout.moved(self.theta, {**following, **values})
        return replace(self, loglik=(engine or self.engine()).value(theta), theta=theta)

    @property
    def contenders(self) -> list[Peak]:
        """The maxima that could be the highest once a parameter is held elsewhere."""
        return [it for it in self.peaks if it.value > self.peaks[0].value - 10][:5]

    @property
    def is_smooth(self) -> bool:
        """Whether there is so much data that climbing from the contenders replaces a scan."""
        return self.events.n_failures > 100 and not self.layout.on_intensity

    def refitter(self, names: Sequence[str], engine: Engine | None = None) -> Refitter:
        """Prepare to maximise again and again, with these parameters held."""
        free = [name for name in self.free if name not in names]
        return Refitter(
            Search(engine or self.engine(), self.theta, free, self.constraints.ranges), names
        )


@dataclass(frozen=True)
class Refitter:
    """Maximises over a fit's free parameters but `names`. Get one from `Estimate.refitter`."""

    search: Search
    names: Sequence[str]

    def __call__(
        self, values: Sequence[float], starts: Sequence[Peak] = (), or_search: bool = True
    ) -> Peak:
        """The maximum with `names` at these stored values: near `starts`, or else global."""
        search = self.search
        search.theta = search.engine.layout.moved(search.theta, dict(zip(self.names, values)))
        closely = _CLOSELY_IF_LATE if search.engine.is_late else _CLOSELY
        peaks = search.peaks_near(starts, closely) if starts else []
        peaks = peaks or (search.peaks(closely) if or_search else [])
        return peaks[0] if peaks else Peak(-math.inf, search.theta)


def _require_information(engine: Engine, events: Events) -> None:
    if not events.n_failures:
        raise DataError(
            "There is no failure in the data, so nothing can be estimated. Add systems that have "
            "failed, or check that failures have the type CM.",
            "no_failures",
        )
    if not engine.timeline.observed.any():
        raise DataError(
            "The systems are observed for no time at all. Add END rows, or check times.", "no_time"
        )
    if engine.layout.model.pm_risk and not events.n_pms:
        raise ModelError(
            "There is no PM in the data, so its risk cannot be estimated. Use planned PM.", "no_pms"
        )


def _without_information(engine: Engine, names: list[str]) -> list[str]:
    """Those of `names` on which the likelihood cannot depend, or only as it does on alpha."""
    layout, line = engine.layout, engine.timeline
    followed = line.action.copy()
    followed[line.offsets[1:] - 1] = -1
    uses = np.append(np.bincount(followed + 1, minlength=len(layout.effects) + 1)[1:], 1)
    silent = [name for name in names if not uses[layout.parameters[name].action]]
    if gammas := layout.of_kind(GAMMA, among=names):
        columns = [layout.slots[name] - layout.first_gamma for name in gammas]
        values = line.covariates[line.observed][:, columns]
        values = values - values[0] if layout.names[0] in names else values
        values /= np.maximum(np.linalg.norm(values, axis=0), 1e-300)
        basis = np.zeros((len(values), 0))
        for name, column in zip(gammas, values.T):
            rest = column - basis @ (basis.T @ column)
            if (length := np.linalg.norm(rest)) < 1e-8:
                silent.append(name)
            else:
                basis = np.column_stack([basis, rest / length])
    return silent
