"""Confidence intervals for the parameters."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from concurrent.futures import Executor
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

from vamlab.compiled import Floats
from vamlab.engine.climb import HYPERBOLIC, STRAIGHT
from vamlab.engine.streams import Seed
from vamlab.errors import require_choice, require_probability
from vamlab.estimation.axes import Axis, Range, axis_for
from vamlab.estimation.confidence_sets import ConfidenceSet
from vamlab.estimation.fitting import Fit, require_fit
from vamlab.estimation.resampling import bootstrap, percentiles
from vamlab.model.baselines import LOG_ALPHA
from vamlab.model.layout import role
from vamlab.progress import task

METHODS = ("profile", "wald", "bootstrap")


class Interval(NamedTuple):
    """A confidence set: its pieces in order, and what to say about it."""

    pieces: tuple[Range, ...]
    note: str = ""

    @property
    def lower(self) -> float:
        return self.pieces[0][0]

    @property
    def upper(self) -> float:
        return self.pieces[-1][1]


def critical_value(level: float) -> float:
    """The normal quantile of a two-sided interval."""
    return NormalDist().inv_cdf((1 + require_probability("level", level)) / 2)


def _axis(fit: Fit, name: str) -> Axis:
    asked = fit.constraints.ranges.get(name)
    if role(name) != "alpha":
        return axis_for(fit.engine(), name, asked)
    slot = fit.layout.slots[name]
    low, high = np.clip(asked or (-np.inf, np.inf), *(fit.theta[slot] + np.array([-3e3, 3e3])))
    limits = tuple(end for end in (low, high) if end not in (asked or ()))
    return Axis(slot, STRAIGHT, 0.0, 1.0, low, high, low, high, name, 0.0, (), limits)


def _shown(fit: Fit, axis: Axis, z: float) -> float:
    """The parameter at z. A limit of the search stands for the open end of its range."""
    value = float(axis.value(np.array(z)))
    if value in axis.limits:
        positive = axis.curve != STRAIGHT and role(axis.name) != "gamma" and min(axis.limits) > 0
        value = (
            math.inf if value == max(axis.at_low, axis.at_high) else 0.0 if positive else -math.inf
        )
    return math.exp(min(value, 709.7)) if role(axis.name) == "alpha" and value < math.inf else value


def _is_on_edge(fit: Fit, axis: Axis) -> bool:
    return fit.theta[axis.slot] in (axis.at_low, axis.at_high)


def profile_interval(fit: Fit, name: str, level: float = 0.95) -> Interval:
    """The values that a likelihood-ratio test does not reject, all other parameters refitted."""
    axis = _axis(fit, name)
    ends = ConfidenceSet(fit, axis, critical_value(level)).ends()
    values = sorted(_shown(fit, axis, z) for z in ends)
    pieces = tuple(zip(values[::2], values[1::2]))

    notes = []
    if len(pieces) > 1:
        spans = " and ".join(f"{low:.3g} to {high:.3g}" for low, high in pieces)
        notes.append(f"in {len(pieces)} pieces: {spans}")
    if _is_on_edge(fit, axis):
        notes.append("one-sided: the estimate is on a bound")
    elif ends[0] == axis.low or ends[-1] == axis.high:
        notes.append("reaches the end of the range")
    return Interval(pieces, "; ".join(notes))


def _covariance(fit: Fit, axes: list[Axis]) -> tuple[Floats, float] | None:
    """The covariance of the axes' coordinates and the variance of log alpha, if there is a peak.

    Differencing with alpha maximised avoids its near-perfect correlation with beta.
    """
    engine, step, size = fit.engine(), 5e-4, len(axes)
    theta = fit.peaks[0].theta.copy()
    engine.value(theta)
    follows = "alpha" in fit.free

    def at(*moves: tuple[int, float]) -> tuple[float, float]:
        moved = theta.copy()
        moved[LOG_ALPHA] = np.nan if follows else theta[LOG_ALPHA]
        for index, sign in moves:
            axis = axes[index]
            moved[axis.slot] = axis.value(axis.coordinate(moved[axis.slot]) + sign * step)
        return engine.values(moved[None])[0], moved[LOG_ALPHA]

    information = np.zeros((size, size))
    for i, j in itertools.combinations_with_replacement(range(size), 2):
        corners = [a * b * float(at((i, a), (j, b))[0]) for a in (1, -1) for b in (1, -1)]
        information[i, j] = information[j, i] = -sum(corners) / (2 * step) ** 2
    if not np.isfinite(information).all() or np.linalg.eigvalsh(information).min(initial=1) < 1e-6:
        return None
    covariance = np.linalg.inv(information)
    drift = np.array([(at((i, 1))[1] - at((i, -1))[1]) / (2 * step) for i in range(size)])
    nudged = np.array([theta] * 3)
    nudged[:, LOG_ALPHA] += [-step, 0, step]
    curvature = engine.values(nudged) @ [-1, 2, -1] / step**2
    return covariance, float(1 / curvature + drift @ covariance @ drift)


def wald_intervals(fit: Fit, level: float) -> dict[str, Interval]:
    """Symmetric intervals, on the log scale for positive parameters; none on a bound."""
    axes = [_axis(fit, name) for name in fit.free if name != "alpha"]
    axes = [axis for axis in axes if not _is_on_edge(fit, axis)]
    if (found := _covariance(fit, axes)) is None:
        return {}
    critical, intervals = critical_value(level), {}
    spreads = np.sqrt(np.diag(found[0])).tolist()
    if "alpha" in fit.free and not _is_on_edge(fit, alpha := _axis(fit, "alpha")):
        axes, spreads = [*axes, alpha], [*spreads, math.sqrt(found[1])]
    for axis, spread in zip(axes, spreads):
        value = fit.peaks[0].theta[axis.slot]
        z, reach = float(axis.coordinate(value)), critical * spread * np.array([-1, 1])
        ends = z + reach
        if role(axis.name) in ("rho", "shift", "gamma") or axis.curve == HYPERBOLIC:
            slope = (axis.value(np.array(z + 1e-6)) - value) / 1e-6
            least, most = sorted((axis.at_low, axis.at_high))
            ends = axis.coordinate(np.clip(value + slope * reach, least, most))
        low, high = sorted(_shown(fit, axis, end) for end in np.clip(ends, axis.low, axis.high))
        intervals[axis.name] = Interval(((low, high),))
    return intervals


def _bootstrap_intervals(fit: Fit, level: float, **options: object) -> dict[str, Interval]:
    draws = bootstrap(fit, **options)  # type: ignore[arg-type]
    intervals = {}
    for name in fit.free:
        band, axis = percentiles(draws.estimates[name], level), _axis(fit, name)
        low, high = float(band["lower"]), float(band["upper"])
        notes = [f"{draws.failed} replicates failed"] if draws.failed else []
        if _is_on_edge(fit, axis):
            low, high = min(low, fit.params[name]), max(high, fit.params[name])
            notes.append("one-sided: the estimate is on a bound")
        intervals[name] = Interval(((low, high),), "; ".join(notes))
    return intervals


def confint(
    fit: Fit,
    *,
    method: str = "profile",
    level: float = 0.95,
    parameters: Sequence[str] | None = None,
    replicates: int = 999,
    seed: Seed = None,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """Return a row per parameter: lower, upper, and a note.

    `method` is "profile", "wald" or "bootstrap"; `replicates`, `seed` and `executor` belong to the
    last. When the confidence set is in several pieces, the interval spans them all and the note
    lists them. Where Wald's interval is not defined, the profile's is given and noted.
    """
    fit = require_fit(fit).best
    layout = fit.layout
    method = require_choice("method", str(method).lower(), METHODS)
    critical_value(level)
    names = [parameters] if isinstance(parameters, str) else list(parameters or layout.names)
    for name in names:
        layout.require_name(name)
    found: dict[str, Interval] = {}
    if method == "wald" and fit.free:
        found = wald_intervals(fit, level)
    elif method == "bootstrap" and fit.free:
        found = _bootstrap_intervals(
            fit, level, replicates=replicates, seed=seed, executor=executor
        )
    with task("Confidence intervals") as report:
        for index, name in enumerate(names):
            report(index / len(names))
            if name in fit.constraints.fixed:
                found[name] = Interval(((fit.params[name],) * 2,), "fixed")
            elif name not in fit.free:
                axis = _axis(fit, name)
                low, high = sorted(_shown(fit, axis, end) for end in (axis.low, axis.high))
                found[name] = Interval(((low, high),), "cannot be identified")
            elif name not in found:
                interval = profile_interval(fit, name, level)
                reason = ["by profile, as Wald's is not defined here"] if method == "wald" else []
                found[name] = interval._replace(
                    note="; ".join(filter(None, [interval.note, *reason]))
                )
    rows = [(found[name].lower, found[name].upper, found[name].note) for name in names]
    return pd.DataFrame(rows, index=names, columns=["lower", "upper", "note"])
