"""A fit in plain sentences, worded no more firmly than its confidence intervals allow."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress

from vamlab.diagnostics.trends import trend_tests
from vamlab.diagnostics.wear import Wear, wear_verdict
from vamlab.errors import DataError, Message, counted
from vamlab.estimation.curves import efficiencies
from vamlab.estimation.fitting import Fit
from vamlab.estimation.intervals import profile_interval
from vamlab.estimation.multipliers import multipliers
from vamlab.estimation.subjects import or_posterior
from vamlab.model.baselines import Trend
from vamlab.model.effects import WHOLE_LIFE
from vamlab.model.parameters import FRAILTY, GAMMA, RATIO, RHO, P
from vamlab.progress import task

_MOST_COVARIATES = 2
_CLEAR_TREND = 0.01
_COURSES = {
    Trend.BATHTUB: ", after a stretch in which the fitted rate falls",
    Trend.HUMP: ", though this baseline's rate falls again at great ages",
}


@dataclass(frozen=True)
class _Span:
    """A parameter's value and its 95% confidence set, which has no pieces if it was set."""

    value: float
    pieces: tuple[tuple[float, float], ...] = ()
    cuts: tuple[float, ...] = ()  # ends that come from the user's bounds, not from the data

    @classmethod
    def estimated(cls, fit: Fit, name: str) -> _Span:
        pieces = profile_interval(fit, name).pieces
        bounds = {*fit.constraints.ranges.get(name, ())}
        kind = fit.layout.parameters[name].kind
        bounds -= {*compress(kind.searched, kind.closed)}  # the model's own
        ends = pieces[0][0], pieces[-1][1]
        cuts = tuple(end for end in ends if end in bounds and math.isfinite(end))
        return cls(fit.params[name], pieces, cuts)

    def reaches(self, value: float) -> bool:
        """Whether the data allow `value`, or a bound hides whether they do."""
        if not self.pieces:
            return value == self.value
        low, high = self.pieces[0][0], self.pieces[-1][1]
        return (low <= value or low in self.cuts) and (value <= high or high in self.cuts)

    def is_forced(self, neutral: float) -> bool:
        """Whether a bound holds the estimate, or keeps the interval from the neutral value."""
        if self.value in self.cuts and self.value != neutral:
            return True
        return self.reaches(neutral) and not replace(self, cuts=()).reaches(neutral)

    def text(self, shown: Callable[[float], str] = "{:.3g}".format) -> str:
        def end(value: float) -> str:
            return "no limit" if value == math.inf else shown(value)

        spans = ", or ".join(f"{end(low)} to {end(high)}" for low, high in self.pieces)
        return f"{spans}, cut short by your bounds" if self.cuts else spans or "as set"


def _percent(share: float) -> str:
    """A share that is not 0 is never shown as 0%."""
    if share == -math.inf:
        return "no limit"
    return f"{100 * share:.1g}%" if 0 < abs(share) < 0.01 else f"{share:.0%}"


def _overall_trend(fit: Fit) -> int:
    """1 if the log itself shows failures speeding up, -1 if slowing down, else 0."""
    try:
        test = trend_tests(fit.events).loc["Lewis-Robinson"]
    except DataError:
        return 0
    return 0 if test.pvalue > _CLEAR_TREND else 1 if test.statistic > 0 else -1


def _wear(fit: Fit, wear: Wear, span: _Span) -> str:
    baseline, rises = fit.layout.baseline, wear.direction > 0
    kind, flat = baseline.parameters[baseline.shape], baseline.constant_at.get(baseline.shape)
    estimate = f"{kind.label.split()[-1]} = {span.value:.3g}"
    if kind.unit == "rate":
        unit = (fit.events.unit or "unit").removesuffix("s")
        estimate = f"growth of the log failure rate = {span.value:.3g} per {unit} of age"
    figures = f"({estimate}; 95% interval {span.text()})"
    moves = ("staying constant", "rising with age", "falling with age")[wear.direction]
    # A shape speaks of the time between maintenances, and the whole record may go the other way.
    trend = _overall_trend(fit) if span.pieces else 0
    overall = f"failures are {'speeding up' if trend > 0 else 'slowing down'} over the record"

    if wear.state == "set":
        source = "your bounds" if span.pieces else "the value that was set"
        return f"a failure rate {moves} is assumed by {source}, not shown by the data ({estimate})"
    if wear.state != "open" and trend == -wear.direction:
        return f"{overall}, though between maintenances the rate is {moves} {figures}"
    if wear.state == "wears":
        shares_shape = fit.model.pm_risk not in (None, "independent")
        proviso = ", if the dates of PM reflect wear as this model assumes" * shares_shape
        course = _COURSES.get(fit.layout.trend(fit.theta), "")
        return f"the equipment wears out with age{course} {figures}{proviso}"
    if wear.state == "improves":
        unlike = ", or systems differ" * (len(fit.events.systems) > 1 and not fit.model.frailty)
        return (
            "the equipment fails less as it ages: failures cluster early or after "
            f"maintenance{unlike} {figures}"
        )
    hint = f"the data hint at {'wear' if rises else 'a rate that falls with age'}"
    if flat is None or any(low <= flat <= high for low, high in span.pieces):
        doubt = f"the data do not show whether the equipment wears out {figures}"
    elif span.reaches(flat):
        doubt = f"{hint}, but the opposite is not ruled out {figures}"
    else:  # the usual interval is too narrow here, and would contradict the sentence
        doubt = f"{hint} ({estimate}), but chance is not ruled out"
    return f"{doubt}{f'; {overall}' if trend else ''}"


def _effect(fit: Fit, name: str, span: _Span) -> str:
    parameter = fit.layout.parameters[name]
    value, action, kind = span.value, parameter.owner, parameter.kind
    subject = {"cm": "a repair", "pm": "a PM"}.get(action, f"a PM of kind '{action}'")
    if span.is_forced(kind.neutral or 0):
        shown = span.text() if kind is RATIO else span.text(_percent)
        return f"your bounds, not the data, decide how much {subject} does ({shown})"
    if kind is RATIO:
        if span.reaches(1):
            return f"{subject} has no clear effect on the pace of life (ratio {span.text()})"
        change = "shortens" if value < 1 else "lengthens"
        return f"{subject} {change} the lives that follow (ratio {value:.3g}; {span.text()})"
    figures = f"({span.text(_percent)})"
    if span.pieces and span.reaches(0) and span.reaches(1):
        return f"the data cannot tell how much {subject} does"
    effect = fit.layout.effects[parameter.action]
    what = "failure intensity" if effect.on_intensity else "age"
    what = f"recently gained {what}" if effect.memory < WHOLE_LIFE else what

    def does(amount: str, helps: bool = True) -> str:
        if kind is P:
            return f"renews it {amount} of the time"
        return f"{'takes off' if helps else 'adds'} {amount} of the {what}"

    if value == 0 and span.pieces and span.pieces[-1][1] not in span.cuts:
        return f"{subject} {does(f'at most {_percent(span.pieces[-1][1])}')}, and may do nothing"
    doubt = ", though it may do nothing" if span.pieces and span.reaches(0) else ""
    return f"{subject} {does(f'about {_percent(abs(value))}', value >= 0)}{doubt} {figures}"


def _covariate(fit: Fit, name: str, span: _Span) -> str:
    def factor(gamma: float) -> str:
        return f"{math.exp(min(gamma, 700)):.3g}"

    column = fit.layout.parameters[name].owner
    subject = f"one more unit of '{column}'"
    for text, columns in fit.events.covariate_table.indicators.items():
        if column in columns:
            whole = {*columns} <= {*fit.model.covariates}
            level = column.removeprefix(f"{text}_")
            subject = f"{text} '{level}', against the {'first' if whole else 'rest'},"
    figures = span.text(factor)
    if span.is_forced(neutral=0):
        return f"your bounds, not the data, decide what {subject} does (a factor of {figures})"
    if span.pieces and span.reaches(0):
        return f"{subject} has no clear effect (a factor of {figures})"
    return f"{subject} multiplies the failure rate by {factor(span.value)} ({figures})"


def _spread(fit: Fit, span: _Span) -> str:
    figures = f"(θ = {span.value:.2g}; {span.text('{:.2g}'.format)})"
    if not span.pieces or span.is_forced(neutral=0):
        return f"how much the systems differ is assumed, not shown by the data {figures}"
    if span.reaches(0):
        return f"the data do not show that the systems differ {figures}"
    means = multipliers(fit)["mean"]
    worst = f"{means.idxmax()}, fails about {means.max():.2g} times as often as an average one"
    return f"the systems differ {figures}: the worst, {worst}"


def _failed_pms(fit: Fit) -> list[str]:
    """Single out the PMs whose efficiency stands far below the rest."""
    if not fit.layout.hidden:
        return []
    table = efficiencies(fit).query("type == 'PM'")
    failed = table[table.probability < 0.05]
    if not 0 < len(failed) <= len(table) / 2:
        return []
    if len(failed) > 2 or len(fit.events.systems) > 1:
        return [
            f"at these estimates, {len(failed):,} of the {len(table):,} PMs did next to nothing"
        ]
    when = failed.time.map("at age {:,.6g}".format)
    when = failed.date.dt.strftime("on %Y-%m-%d") if "date" in failed else when
    return [f"at these estimates, the PM {' and the PM '.join(when)} did next to nothing"]


def _strongest_first(fit: Fit, gammas: list[str]) -> list[str]:
    """By how far the likelihood falls when each is set to 0."""
    if len(gammas) < 2:
        return gammas
    engine = fit.engine()
    return sorted(gammas, key=lambda name: fit.moved({name: 0.0}, engine).loglik)


def _maintenance(fit: Fit, wear: Wear, spans: dict[str, _Span]) -> list[str]:
    if not spans:
        return [f"the effect of maintenance is assumed, not estimated ({fit.model})"]
    clauses = [_effect(fit, name, span) for name, span in spans.items()]
    on_age = [spans[name] for name in fit.layout.of_kind(RHO, P, among=spans)]
    told = [it for it in on_age if not (it.pieces and it.reaches(0) and it.reaches(1))]
    if told and wear.state == "open":
        clauses[0] = f"if age matters, {clauses[0]}"
    if wear.direction < 0 and not fit.layout.on_intensity and any(it.value > 0 for it in told):
        clauses.append("with a falling rate, a younger system fails more, not less")
    return clauses


@or_posterior
def findings(fit: Fit) -> list[str]:
    """Return up to three sentences: on wear, on maintenance, and on the rest.

    The rest is the spread between systems, and the two strongest covariates or else failed PMs.
    The ranges are 95% profile-likelihood intervals.
    A fit that was moved with `at` is described at its own values, which have no intervals.
    """
    wear, moved = wear_verdict(fit), fit.best is not fit
    gammas = _strongest_first(fit, fit.layout.of_kind(GAMMA, among=fit.free))
    named = gammas[:_MOST_COVARIATES]
    effects = fit.layout.of_kind(RHO, RATIO, P, among=fit.free)
    if fit.model.separate_effects:
        effects = [name for name in effects if not name.endswith("_on_pm")]
    spread = fit.layout.of_kind(FRAILTY)
    wanted, spans = [fit.layout.baseline.shape, *effects, *named, *spread], {}
    with task("Confidence intervals") as report:
        for index, name in enumerate(wanted):
            report(index / len(wanted))
            is_set = moved or name not in fit.free
            spans[name] = _Span(fit.params[name]) if is_set else _Span.estimated(fit, name)

    maintenance = _maintenance(fit, wear, {name: spans[name] for name in effects})
    covariates = [_covariate(fit, name, spans[name]) for name in named]
    if others := len(gammas[_MOST_COVARIATES:]):
        covariates.append(f"the model has {counted(others, 'weaker covariate')} besides")
    last = covariates or (_failed_pms(fit) if wear.direction > 0 else [])
    last = [*(_spread(fit, spans[name]) for name in spread), *last]
    first = [_wear(fit, wear, spans[fit.layout.baseline.shape])]
    is_split = spans[fit.layout.baseline.shape].pieces[1:]
    codes = (
        "split_interval" if is_split else "wear",
        "effects",
        "covariates" if covariates else "failed_pms",
    )
    clauses = zip(map("; ".join, (first, maintenance, last)), codes)
    return [Message(f"{text[0].upper()}{text[1:]}.", code) for text, code in clauses if text]
