"""The sentences that say how far a fit can be trusted."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from vamlab.data.events import INSPECTION
from vamlab.engine.engine import Engine
from vamlab.engine.segments import SHARE_LEFT, SPAN
from vamlab.errors import counted, listing
from vamlab.estimation.axes import Axis, axis_for
from vamlab.model.baselines import BETA, LOG_ALPHA, WEIBULL
from vamlab.model.effects import WHOLE_LIFE
from vamlab.model.layout import role

if TYPE_CHECKING:
    from vamlab.estimation.fitting import Fit

RIVAL_GAP = 2.0
DROP_95 = 1.920729410347062  # half the 95% point of chi-square with one degree of freedom

_MEANING_OF_ENDS = {
    ("rho", 0.0): "the data suggest no benefit; bounds= can allow a harmful effect, rho < 0",
    ("rho", 1.0): "the maintenance does all that this effect allows",
    ("p", 0.0): "the data suggest that it never renews the system",
    ("p", 1.0): "the data suggest that it always renews the system",
    ("p0", 0.0): "every inspection led to a PM",
    ("p0", 1.0): "no inspection led to a PM",
    ("shift", 0.0): "the plain Weibull baseline fits as well",
}
_CAUSE_OF_RUNAWAY = {
    "beta": "Failures that are very few, evenly spaced or bunched together do this",
    "beta_pm": "PMs at regular intervals do this, and are better taken as planned",
    "gamma": "This happens when the failures all fall on one side of the covariate",
    "shift": "The log-linear baseline is the limit of a growing shift",
}


def write_notes(fit: Fit) -> Iterator[str]:
    """Yield the notes."""
    layout, engine = fit.layout, fit.engine()
    if fit.unbounded or fit.loglik == math.inf:
        yield (
            "The likelihood is unbounded: a failure at virtual age 0 (two failures at one time, or "
            "one at time 0) has infinite intensity when beta < 1. This is the best finite maximum. "
            "Merge such failures (merge_repeats=True when reading), or record finer times."
        )
    if fit.loglik == -math.inf:
        yield "These parameters make the data impossible: an intensity is zero or negative."
    for name in layout.names:
        if name not in fit.free and name not in fit.constraints.fixed:
            yield _held_note(fit, name)
    for name in fit.free:
        if name not in layout.scales:
            yield from _edge_notes(
                fit, engine, axis_for(engine, name, fit.constraints.ranges.get(name))
            )
    if np.isclose(fit.theta[LOG_ALPHA], fit.constraints.ranges.get("alpha", ())).any():
        yield "alpha is on a bound that you set; the likelihood is higher beyond it."
    if not fit.model.inspections and (
        ignored := np.count_nonzero(fit.events.rows.type == INSPECTION)
    ):
        yield (
            f"This model ignores the log's {counted(int(ignored), 'INSPECTION row')}. "
            "Model(inspections=True) uses them."
        )
    yield from _unknown_gap_notes(fit)
    yield from _wall_notes(fit, engine)
    yield from _rival_notes(fit)
    yield from _ageing_notes(fit, engine)
    if fit.free and fit.events.n_failures < 2 * len(fit.free):
        yield (
            f"With {counted(fit.events.n_failures, 'failure')} for "
            f"{counted(len(fit.free), 'parameter')}, "
            "the estimates mean little. Pool similar systems, or fix some parameters."
        )
    if abs(fit.theta[LOG_ALPHA]) > 700:
        yield (
            f"alpha is exp({fit.theta[LOG_ALPHA]:.6g}), beyond what a float can show. The fit is "
            "not affected. Use a unit of time nearer the ages, and centre the covariates."
        )


def _unknown_gap_notes(fit: Fit) -> Iterator[str]:
    counts_gaps = any(0 < it.memory < WHOLE_LIFE for it in fit.layout.effects)
    if counts_gaps and fit.events.starts.any():
        yield (
            "This PM effect acts on the last gaps between maintenances, and the repairs before "
            "START are unknown. The gaps are taken as if there had been none."
        )


def _held_note(fit: Fit, name: str) -> str:
    value = fit.theta[fit.layout.slots[name]]
    if role(name) == "gamma":
        cause = "the covariate is constant, or follows from the other covariates"
    else:
        action = name.partition("_")[2]
        what = {"cm": "repair", "pm": "PM"}.get(action, f"PM of kind {action!r}")
        cause = f"the data have no {what} with any history after it"
    return f"{name} cannot be identified: {cause}. It was held at {value:g}."


def _edge_notes(fit: Fit, engine: Engine, axis: Axis) -> Iterator[str]:
    name, value = axis.name, fit.theta[axis.slot]
    trials = np.array([fit.theta] * 3)
    trials[:, axis.slot] = axis.value(np.linspace(axis.low, axis.high, 3))
    if np.all(np.abs(engine.values(trials) - fit.loglik) < 1e-8):
        yield f"{name} cannot be identified: every value fits these data equally well."
    elif value in axis.limits:
        key = name if name in _CAUSE_OF_RUNAWAY else role(name)
        cause = _CAUSE_OF_RUNAWAY.get(key, "The data are too few to settle it")
        yield (
            f"{name} ran to the limit of the search, {value:.3g}: the likelihood has no maximum in "
            f"that direction. {cause}. Fix {name}, or use a simpler model."
        )
    elif value in (axis.at_low, axis.at_high):
        meaning = _MEANING_OF_ENDS.get((role(name), value), "the likelihood is higher beyond it")
        yield f"{name} is on its bound, {value:g}: {meaning}."


def _wall_notes(fit: Fit, engine: Engine) -> Iterator[str]:
    if not (fit.free and fit.layout.on_intensity and math.isfinite(engine.value(fit.theta.copy()))):
        return
    shares = engine.problem.extra[SHARE_LEFT, engine.problem.segments[SPAN] > 0]
    if shares.min() < 1e-5 * np.median(shares):
        yield (
            "The estimates are on a bound: any further, and ARI would make the intensity negative. "
            "ARI suits equipment that wears out; for these data, prefer an ARA effect."
        )


def _rival_notes(fit: Fit) -> Iterator[str]:
    best, slots = fit.peaks[0], fit.layout.slots
    shown = [name for name in fit.free if role(name) != "alpha"]
    for rival in fit.peaks[1:3]:
        if best.value - rival.value < RIVAL_GAP:
            where = listing(f"{name} {rival.theta[slots[name]]:.4g}" for name in shown)
            yield (
                f"A rival maximum ({where}) is only {best.value - rival.value:.2f} log units "
                "lower: the data do not settle between the two."
            )


def _ageing_notes(fit: Fit, engine: Engine) -> Iterator[str]:
    layout = fit.layout
    of_age = ("p",) if layout.on_intensity else ("rho", "p")
    affected = [name for name in fit.free if role(name) in of_age]
    if fit.model.pm_risk == "independent":
        # The PM risk ages too, and informs on every effect that acts on it.
        affected = [
            name for name in affected if fit.model.separate_effects and not name.endswith("_on_pm")
        ]
    if not affected or fit.model.pm_risk == "langseth-lindqvist":
        return
    ageless = 1.0 if layout.family == WEIBULL else 0.0
    if "beta" in fit.free:
        # Without ageing these parameters change nothing, so they need no search.
        values = {name: fit.theta[layout.slots[name]] for name in affected}
        starts = fit.contenders if fit.is_smooth else []
        flat = fit.best_with({**values, "beta": ageless}, starts, engine)
        near = flat.value > fit.loglik - DROP_95
    else:
        near = fit.theta[BETA] == ageless
    if near:
        yield (
            f"The data are consistent with no ageing (beta = {ageless:g}). Taking age off then "
            f"changes nothing, so {listing(affected)} cannot be identified with confidence."
        )
