"""A fit in plain sentences, worded no more firmly than its confidence intervals allow."""

from __future__ import annotations

import math

from vamlab.errors import counted
from vamlab.estimation.curves import efficiencies
from vamlab.estimation.fitting import Fit, require_fit
from vamlab.estimation.intervals import Interval, profile_interval
from vamlab.model.baselines import WEIBULL
from vamlab.model.effects import WHOLE_LIFE
from vamlab.model.layout import role
from vamlab.progress import task

_MOST_COVARIATES = 2


def _number(value: float, style: str) -> str:
    return "no limit" if math.isinf(value) else format(value, style)


def _range(interval: Interval, style: str) -> str:
    spans = (f"{_number(low, style)} to {_number(high, style)}" for low, high in interval.pieces)
    return ", or ".join(spans)


def _wear(fit: Fit, interval: Interval | None) -> tuple[str, bool]:
    """Return the sentence, and whether taking age off would help."""
    beta, flat = fit.params["beta"], 1 if fit.layout.family == WEIBULL else 0
    if interval is None:
        return f"The wear-out shape β is set to {beta:.3g}.", beta >= flat
    figures = f"(β = {beta:.3g}; 95% interval {_range(interval, '.3g')})"
    wears = beta > flat
    trend = (
        "wears out with age"
        if wears
        else "fails less as it ages: failures cluster early or after maintenance"
    )
    if interval.lower > flat or interval.upper < flat:
        return f"The equipment {trend} {figures}.", wears
    if not any(low <= flat <= high for low, high in interval.pieces):
        return (
            f"The equipment probably {trend}, but the opposite is not ruled out {figures}.",
            wears,
        )
    return f"The data do not show whether the equipment wears out {figures}.", wears


def _effect(fit: Fit, name: str, interval: Interval) -> str:
    value, action = fit.params[name], name.partition("_")[2]
    subject = {"cm": "a repair", "pm": "a PM"}.get(action, f"a PM of kind '{action}'")
    if role(name) == "ratio":
        if interval.lower <= 1 <= interval.upper:
            return (
                f"{subject} has no clear effect on the pace of ageing (ratio "
                f"{_range(interval, '.3g')})"
            )
        pace = "speeds up" if value < 1 else "slows"
        return f"{subject} {pace} ageing (ratio {value:.3g}; {_range(interval, '.3g')})"
    figures = f"({_range(interval, '.0%')})"
    if interval.lower <= 0 and interval.upper >= 1:
        return f"the data cannot tell how much {subject} does"
    doubt = ", though it may do nothing" if interval.lower <= 0 <= interval.upper else ""
    if value == 0:
        return f"{subject} shows no effect {figures}"
    if role(name) == "p":
        return f"{subject} renews it about {value:.0%} of the time{doubt} {figures}"
    effect = fit.layout.effects[fit.layout.action_of(name)]
    what = "failure intensity" if effect.on_intensity else "age"
    what = f"recently gained {what}" if effect.memory < WHOLE_LIFE else what
    return (
        f"{subject} {'takes off' if value > 0 else 'adds'} about {abs(value):.0%} of the "
        f"{what}{doubt} {figures}"
    )


def _covariate(fit: Fit, name: str, interval: Interval) -> str:
    covariate = name.partition("_")[2]
    if interval.lower <= 0 <= interval.upper:
        return f"'{covariate}' has no clear effect"
    low, value, high = (
        math.exp(min(it, 700)) for it in (interval.lower, fit.params[name], interval.upper)
    )
    return (
        f"one more unit of '{covariate}' multiplies the failure rate by {value:.3g} ({low:.3g} "
        f"to {high:.3g})"
    )


def _failed_pms(fit: Fit) -> list[str]:
    """Single out the PMs whose efficiency stands far below the rest."""
    table = efficiencies(fit).query("type == 'PM'")
    failed = table[table.probability < 0.05]
    if not 0 < len(failed) <= len(table) / 2:
        return []
    if len(failed) > 2 or len(fit.events.systems) > 1:
        return [
            f"at these estimates, {len(failed):,} of the {len(table):,} PMs did next to nothing"
        ]
    when = (
        failed.date.dt.strftime("on %Y-%m-%d")
        if "date" in failed
        else failed.time.map("at age {:,.6g}".format)
    )
    return [f"at these estimates, the PM {' and the PM '.join(when)} did next to nothing"]


def _strongest_first(fit: Fit, gammas: list[str]) -> list[str]:
    """By how far the likelihood falls when each is set to 0."""
    if len(gammas) < 2:
        return gammas
    engine = fit.engine()
    return sorted(gammas, key=lambda name: fit.moved({name: 0.0}, engine).loglik)


def findings(fit: Fit) -> list[str]:
    """Return up to three sentences: on wear, on maintenance, and on covariates or failed PMs.

    The ranges in them are 95% profile-likelihood intervals. The two strongest covariates are named.
    """
    fit = require_fit(fit).best
    gammas = _strongest_first(fit, [name for name in fit.free if role(name) == "gamma"])
    effects = [name for name in fit.free if role(name) in ("rho", "ratio", "p")]
    if fit.model.separate_effects:
        effects = [name for name in effects if not name.endswith("_on_pm")]
    wanted = [name for name in fit.free if name in ("beta", *effects, *gammas[:_MOST_COVARIATES])]
    intervals = {}
    with task("Confidence intervals") as report:
        for index, name in enumerate(wanted):
            report(index / len(wanted))
            intervals[name] = profile_interval(fit, name)

    wear, renewal_helps = _wear(fit, intervals.get("beta"))
    maintenance = [_effect(fit, name, intervals[name]) for name in effects]
    if not maintenance:
        maintenance = [f"the effect of maintenance is assumed, not estimated ({fit.model})"]
    elif not renewal_helps and any(
        role(name) != "ratio" and fit.params[name] > 0 for name in effects
    ):
        maintenance.append("with this β, a younger system fails more, not less")
    covariates = [_covariate(fit, name, intervals[name]) for name in gammas[:_MOST_COVARIATES]]
    if others := len(gammas[_MOST_COVARIATES:]):
        covariates.append(f"the model has {counted(others, 'weaker covariate')} besides")
    last = covariates or (_failed_pms(fit) if renewal_helps else [])
    clauses = ["; ".join(parts) for parts in (maintenance, last) if parts]
    return [wear, *(f"{text[0].upper()}{text[1:]}." for text in clauses)]
