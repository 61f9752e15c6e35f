"""The sentences that say how far a fit can be trusted."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from vamlab.data.events import INSPECTION
from vamlab.engine.engine import Engine
from vamlab.engine.problem import Lowered, Segments
from vamlab.engine.timeline import find_ties
from vamlab.errors import Message, counted, listing, named
from vamlab.estimation import record_notes
from vamlab.estimation.estimates import Estimate
from vamlab.estimation.spread import systems_differ
from vamlab.model.baselines import Trend
from vamlab.model.codes import LOG_ALPHA, REPAIR, Clock
from vamlab.model.parameters import GAMMA, RHO, P

RIVAL_GAP = 2.0
DROP_95 = 1.920729410347062  # half the 95% point of chi-square with one degree of freedom


def write_notes(fit: Estimate) -> Iterator[Message]:
    """Yield the notes."""
    engine = fit.engine()
    for writer in (
        _unlike_systems,
        _ties,
        _failures_at_pms,
        record_notes.assumed_past,
        record_notes.coarse_times,
        record_notes.integration_error,
        _parameters,
        _unused_data,
        _ari_limit,
        _rivals,
        _no_ageing,
        _size,
    ):
        yield from writer(fit, engine)


def _unlike_systems(fit: Estimate, engine: Engine) -> Iterator[Message]:
    several = len(fit.events.systems) > 1 and fit.free and math.isfinite(fit.loglik)
    if several and not fit.model.frailty and systems_differ(fit, engine):
        yield Message(
            "The systems differ more than chance allows, but this model takes them as alike. That "
            "can hide wear and the benefit of PM, and forecasts too few failures for the worst."
            + " Only planned PM can be fitted with systems that differ."
            * bool(fit.model.timing),
            "systems_differ",
            "Model(frailty='gamma') lets them differ.",
            ["frailty"],
        )


def _ties(fit: Estimate, engine: Engine) -> Iterator[Message]:
    line, events = engine.timeline, fit.events
    if (ties := find_ties(fit.layout, line)) and fit.layout.baseline.clock != Clock.AGE:
        rows = np.flatnonzero(ties.tied)
        systems = (line.offsets.searchsorted(rows, "right") - 1) % len(events.systems)
        where = [(events.systems[it], float(at)) for it, at in zip(systems, line.time[rows])]
        places = listing((f"{it} at {at:,.6g}" for it, at in where), 3)
        repeats = bool(line.time[rows].any())
        fact = (
            f"The log has {counted(len(rows), 'event')} with no time since the system was new or "
            f"last maintained ({places}). Taken as exact, that can make the likelihood 0 or "
            "unbounded. It is put down to rounding, and the rate is read at an age of at least "
            f"{ties.least_age:.3g}, half the shortest other wait for a failure."
        )
        remedy = "If one failure was entered twice, merge them (merge_repeats=True when reading)."
        yield Message(fact, "ties", remedy * repeats, ["merge_repeats"] * repeats, events=where)
    if fit.loglik == -math.inf:
        fact = "These parameters make the data impossible: an intensity is zero or negative."
        yield Message(fact, "impossible")


def _failures_at_pms(fit: Estimate, engine: Engine) -> Iterator[Message]:
    line = engine.timeline
    shared = line.failed[:-1] & (line.action[1:] > REPAIR) & (line.duration[1:] == 0)
    if (count := int(shared.sum())) > max(0.03 * fit.events.n_failures, 1):
        yield Message(
            f"{count:,} of the {fit.events.n_failures:,} failures share their time with a PM, and "
            "are taken to have come before it. If some came after, wear is overstated. Record "
            "finer times.",
            "failures_at_pms",
            count=count,
        )


def _parameters(fit: Estimate, engine: Engine) -> Iterator[Message]:
    for name, parameter in fit.layout.parameters.items():
        if name not in fit.free and name not in fit.constraints.fixed:
            what = {"cm": "repair", "pm": "PM"}.get(
                parameter.owner, f"PM of kind {parameter.owner!r}"
            )
            cause = f"the data have no {what} with any history after it"
            if parameter.kind is GAMMA:
                cause = "the covariate is constant, or follows from the other covariates"
            value = fit.theta[parameter.slot]
            fact = f"{named(name)} cannot be identified: {cause}. It was held at {value:g}."
            yield Message(fact, "held", parameter=name)
    for name in fit.free:
        if name not in fit.layout.scales:
            yield from _edges(fit, engine, name)
    if np.isclose(fit.theta[LOG_ALPHA], fit.constraints.ranges.get("alpha", ())).any():
        fact = f"{named('alpha')} is on a bound that you set; the likelihood is higher beyond it."
        yield Message(fact, "on_bound", parameter="alpha")


def _edges(fit: Estimate, engine: Engine, name: str) -> Iterator[Message]:
    axis = fit.axis(name, engine)
    value, kind, its_name = fit.theta[axis.slot], axis.kind, named(name)
    trials = np.array([fit.theta] * 3)
    trials[:, axis.slot] = axis.value(np.linspace(axis.low, axis.high, 3))
    if np.all(np.abs(engine.values(trials) - fit.loglik) < 1e-8):
        fact = f"{its_name} cannot be identified: every value fits these data equally well."
        yield Message(fact, "flat", parameter=name)
    elif value in axis.limits:
        fact = (
            f"{its_name} ran to the limit of the search, {value:.3g}: the likelihood has no "
            f"maximum in that direction. {kind.runaway}. Fix {its_name}, or use a simpler model."
        )
        yield Message(fact, "runaway", parameter=name)
    elif value in (axis.at_low, axis.at_high):
        meaning = kind.at_ends.get(value, "the likelihood is higher beyond it")
        harm = kind is RHO and not value
        remedy = "bounds= can allow a harmful effect, rho < 0." * harm
        fact = f"{its_name} is on its bound, {value:g}: {meaning}."
        yield Message(fact, "on_bound", remedy, ["bounds"] * harm, parameter=name)


def _unused_data(fit: Estimate, engine: Engine) -> Iterator[Message]:
    ignored = int(np.count_nonzero(fit.events.rows.type == INSPECTION))
    if ignored and not fit.model.inspections:
        fact = f"This model ignores the log's {counted(ignored, 'INSPECTION row')}."
        yield Message(
            fact, "inspections_ignored", "Model(inspections=True) uses them.", ["inspections"]
        )


def _ari_limit(fit: Estimate, engine: Engine) -> Iterator[Message]:
    if fit.free and engine.has_limit and math.isfinite(engine.value(fit.theta.copy())):
        shares = Lowered(*engine.problem.extra).share[Segments(*engine.problem.segments).gained > 0]
        if shares.min() < 1e-5 * np.median(shares):
            yield Message(
                "The estimates are on a bound: any further, and ARI would make the intensity "
                "negative. ARI suits equipment that wears out; for these data, prefer ARA.",
                "ari_limit",
            )


def _rivals(fit: Estimate, engine: Engine) -> Iterator[Message]:
    shown = [name for name in fit.free if name not in fit.layout.scales]
    for rival in fit.peaks[1:3]:
        if (drop := fit.peaks[0].value - rival.value) < RIVAL_GAP:
            values = {name: float(rival.theta[fit.layout.slots[name]]) for name in shown}
            where = listing(f"{named(name)} {value:.4g}" for name, value in values.items())
            fact = (
                f"A rival maximum ({where}) is only {drop:.2f} lower in log-likelihood: the data "
                "do not settle between the two."
            )
            yield Message(fact, "rival_maximum", values=values, drop=drop)


def _no_ageing(fit: Estimate, engine: Engine) -> Iterator[Message]:
    layout, ageless = fit.layout, fit.layout.baseline.constant_at
    affected = layout.of_kind(P, *[RHO] * (not layout.on_intensity), among=fit.free)
    if fit.model.pm_risk == "independent":
        # The PM risk ages too, and informs on every effect that acts on it.
        affected = [
            it for it in affected if fit.model.separate_effects and not it.endswith("_on_pm")
        ]
    if not (affected and ageless) or fit.model.pm_risk == "langseth-lindqvist":
        return
    near = layout.trend(fit.theta) == Trend.CONSTANT
    if set(ageless) <= set(fit.free):
        # Without ageing these parameters change nothing, so they need no search.
        values = {name: fit.value_of(name) for name in affected} | dict(ageless)
        flat = fit.refitter(list(values), engine)(
            list(values.values()), fit.contenders * fit.is_smooth
        )
        near = flat.value > fit.loglik - DROP_95
    if near:
        where = listing(f"{named(name)} = {value:g}" for name, value in ageless.items())
        fact = (
            f"The data are consistent with no ageing ({where}). Taking age off then changes "
            f"nothing, so {listing(map(named, affected))} cannot be identified with confidence."
        )
        yield Message(fact, "no_ageing", parameters=affected)


def _size(fit: Estimate, engine: Engine) -> Iterator[Message]:
    if fit.free and fit.events.n_failures < 2 * len(fit.free):
        yield Message(
            f"With {counted(fit.events.n_failures, 'failure')} for "
            f"{counted(len(fit.free), 'parameter')}, "
            "the estimates mean little. Pool similar systems, or fix some parameters.",
            "few_failures",
        )
    if abs(fit.theta[LOG_ALPHA]) > 700:
        yield Message(
            f"{named('alpha')} is exp({fit.theta[LOG_ALPHA]:.6g}), beyond what a float can show. "
            "The fit is not affected. Use a unit of time nearer the ages, and centre the "
            "covariates.",
            "alpha_overflows",
        )
