"""Confidence intervals for the parameters."""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

from vamlab.compiled import Floats
from vamlab.engine.climb import AFRESH, differentiate, height
from vamlab.engine.engine import Engine
from vamlab.engine.streams import Seed
from vamlab.errors import require_choice, require_probability
from vamlab.estimation.axes import Axis
from vamlab.estimation.confidence_sets import ConfidenceSet
from vamlab.estimation.fitting import Fit, require_fit
from vamlab.estimation.life_interval import life_ends
from vamlab.estimation.resampling import Bootstrap, bootstrap, percentiles
from vamlab.model.codes import BETA, LOG_ALPHA
from vamlab.model.parameters import Range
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
    parameter, asked = fit.layout.parameters[name], fit.constraints.ranges.get(name)
    if not parameter.kind.is_scale:
        return fit.axis(name, fit.engine())
    reach = fit.theta[parameter.slot] + np.array([-3e3, 3e3])
    low, high = np.clip(asked or (-np.inf, np.inf), *reach)
    limits = tuple(end for end in (low, high) if end not in (asked or ()))
    return Axis(name, parameter.kind, parameter.slot, low, high, low, high, limits=limits)


def _shown(fit: Fit, axis: Axis, z: float) -> float:
    """The parameter at z. A limit of the search stands for the open end of its range."""
    value = float(axis.value(np.array(z)))
    if value in axis.limits:
        low, high = axis.kind.allowed
        return high if value == max(axis.at_low, axis.at_high) else low
    return fit.layout.parameters[axis.name].shown(value)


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


def _life_interval(fit: Fit, level: float, shape: Interval | None) -> Interval:
    """The profile interval of a derived eta. `shape` is that of beta, if it is at hand."""
    if "beta" in fit.free:
        shape = shape or profile_interval(fit, "beta", level)
    elif "alpha" not in fit.free:
        return Interval(((fit.eta,) * 2,), "fixed")
    low, high = life_ends(fit, critical_value(level), shape.pieces if shape else ())
    return Interval(((low, high),), "reaches the end of the range" * (not low or high == math.inf))


def _standard_errors(fit: Fit, engine: Engine, held: list[str]) -> dict[str, float]:
    """Those of the axes' coordinates, each log alpha and log eta, if the maximum is a true peak.

    Differencing with alpha maximised avoids its near-perfect correlation with beta.
    """
    theta, step = fit.theta.copy(), 5e-4
    engine.value(theta)
    search = fit.refitter(held, engine).search
    if not engine.solves_alpha:  # a saved fit does not keep its offsets
        theta = next(iter(search.peaks_near(fit.peaks[:1])), fit.peaks[0]).theta.copy()
    axes, given = search.grid.axes, (engine.problem, search.grid.table, theta)
    z, hessians = np.array([it.place(theta) for it in axes]), np.zeros((2, len(axes), len(axes)))
    search.bound_scales()
    value = height(*given, z, AFRESH)
    # Each difference is one-sided; their mean is not.
    for side, hessian in zip((step, -step), hessians):
        if not differentiate(*given, z, value, side, np.empty((3, len(z))), hessian):
            return {}
    if np.linalg.eigvalsh(information := -hessians.mean(axis=0)).min(initial=1) < 1e-6:
        return {}

    derives_eta = fit.layout.derives_eta and "alpha" in search.free

    def log_alphas(move: Floats) -> Floats:
        height(*given, z + move, AFRESH)
        log_eta = -theta[LOG_ALPHA] / theta[BETA] if derives_eta else 0
        return np.append(theta[LOG_ALPHA : LOG_ALPHA + 2], log_eta)

    covariance, moves = np.linalg.inv(information), step * np.eye(len(z))
    drift = np.reshape([log_alphas(it) - log_alphas(-it) for it in moves], (-1, 3)) / (2 * step)
    variances = {axis.name: it for axis, it in zip(axes, np.diag(covariance))}
    variances |= dict(
        zip(("alpha", "alpha_pm", "derived eta"), np.diag(drift.T @ covariance @ drift))
    )
    if engine.solves_alpha:  # alpha was solved for, and has a spread about that value too
        nudged = np.array([fit.theta] * 3)
        nudged[:, LOG_ALPHA] += [-step, 0, step]
        spread = step**2 / max(float(engine.values(nudged) @ [-1, 2, -1]), 1e-300)
        variances["alpha"] += spread
        variances["derived eta"] += spread / fit.theta[BETA] ** 2 if derives_eta else 0
    errors = {name: math.sqrt(variances[name]) for name in search.free}
    return errors | ({"eta": math.sqrt(variances["derived eta"])} if derives_eta else {})


def wald_intervals(fit: Fit, level: float) -> dict[str, Interval]:
    """Symmetric intervals, on the log scale for positive parameters; none on a bound."""
    axes, intervals = {name: _axis(fit, name) for name in fit.free}, {}
    held = [name for name, axis in axes.items() if _is_on_edge(fit, axis)]
    for name, error in _standard_errors(fit, fit.engine(), held).items():
        reach = critical_value(level) * error * np.array([-1, 1])
        if (axis := axes.get(name)) is None:  # a derived eta
            with np.errstate(over="ignore"):
                low, high = np.exp(reach - fit.theta[LOG_ALPHA] / fit.theta[BETA])
            intervals[name] = Interval(((low, high),))
            continue
        value, z = fit.theta[axis.slot], axis.place(fit.theta)
        ends = z + reach
        if not axis.kind.positive:
            slope = (axis.value(np.array(z + 1e-6)) - value) / 1e-6
            least, most = sorted((axis.at_low, axis.at_high))
            ends = axis.coordinate(np.clip(value + slope * reach, least, most))
        low, high = sorted(_shown(fit, axis, end) for end in np.clip(ends, axis.low, axis.high))
        intervals[name] = Interval(((low, high),))
    return intervals


def _bootstrap_intervals(draws: Bootstrap, level: float) -> dict[str, Interval]:
    fit, intervals = draws.fit, {}
    for name in fit.free:
        band, axis = percentiles(draws.estimates[name], level), _axis(fit, name)
        low, high = float(band["lower"]), float(band["upper"])
        notes = [f"{draws.failed} replicates failed"] if draws.failed else []
        if _is_on_edge(fit, axis):
            low, high = min(low, fit.params[name]), max(high, fit.params[name])
            notes.append("one-sided: the estimate is on a bound")
        intervals[name] = Interval(((low, high),), "; ".join(notes))
    if fit.layout.derives_eta and {"alpha", "beta"} & {*fit.free}:
        band = percentiles(fit.layout.eta(draws.thetas), level)
        intervals["eta"] = Interval(((float(band["lower"]), float(band["upper"])),))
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
    `parameters` may also name a Weibull's eta.
    """
    fit = require_fit(fit).best
    layout = fit.layout
    method = require_choice("method", str(method).lower(), METHODS)
    critical_value(level)
    names = [parameters] if isinstance(parameters, str) else list(parameters or layout.names)
    derived = {"eta"} if layout.derives_eta else set()
    for name in set(names) - derived:
        layout.parameter(name)
    found: dict[str, Interval] = {}
    if method == "wald" and fit.free:
        found = wald_intervals(fit, level)
    elif method == "bootstrap" and fit.free:
        draws = bootstrap(fit, replicates=replicates, seed=seed, executor=executor)
        found = _bootstrap_intervals(draws, level)
    with task("Confidence intervals") as report:
        for index, name in enumerate(names):
            report(index / len(names))
            if name in fit.constraints.fixed:
                found[name] = Interval(((fit.params[name],) * 2,), "fixed")
            elif name not in {*fit.free, *derived}:
                axis = _axis(fit, name)
                low, high = sorted(_shown(fit, axis, end) for end in (axis.low, axis.high))
                found[name] = Interval(((low, high),), "cannot be identified")
            elif name not in found:
                if name in derived:
                    shape = found.get("beta") if method == "profile" else None
                    interval = _life_interval(fit, level, shape)
                else:
                    interval = profile_interval(fit, name, level)
                notes = [interval.note] if interval.note else []
                if method == "wald" and interval.note != "fixed":
                    notes.append("by profile, as Wald's is not defined here")
                found[name] = interval._replace(note="; ".join(notes))
    rows = [(found[name].lower, found[name].upper, found[name].note) for name in names]
    return pd.DataFrame(rows, index=names, columns=["lower", "upper", "note"])
