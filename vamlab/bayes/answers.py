"""Curves, efficiencies, forecasts and findings, averaged over a posterior."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from vamlab.bayes import policies  # noqa: F401 - registers the planning functions
from vamlab.bayes.plans import chance
from vamlab.bayes.posteriors import Posterior, posterior
from vamlab.compiled import Floats
from vamlab.data.events import Events
from vamlab.diagnostics.findings import findings
from vamlab.diagnostics.wear import direction_of
from vamlab.engine import streams
from vamlab.engine.engine import Engine
from vamlab.engine.paths import mean_multipliers, renewal_probabilities
from vamlab.errors import Message, ModelError
from vamlab.estimation import curves
from vamlab.estimation.fitting import Fit
from vamlab.estimation.resampling import percentiles
from vamlab.estimation.subjects import answers
from vamlab.forecast import Forecast, forecast, forecast_over
from vamlab.model.effects import WHOLE_LIFE
from vamlab.model.parameters import FRAILTY, GAMMA, RATIO, RHO, P, Parameter
from vamlab.progress import task

__all__ = ["posterior"]
_MOST_DRAWS, _FEWEST_DRAWS, _FORECAST_DRAWS = 1000, 40, 200
_PATIENCE = 2e9  # nanoseconds
# Prepares for one model's fit, and returns what to work out for each of its thetas.
Measure = Callable[[Fit], Callable[[Floats], Floats]]


def _affordable(
    post: Posterior, most: int, events: Events | None = None
) -> list[tuple[Fit, Floats]]:
    """`groups`, with fewer draws where following the histories is slow."""
    fits = [it for it, _ in post.groups(most, events)]
    each = max(it.engine().step_cost * (30 if it.model.frailty else 3) + 1e6 for it in fits)
    return list(post.groups(int(np.clip(_PATIENCE / each, _FEWEST_DRAWS, most)), events))


def _measured(post: Posterior, measure: Measure, events: Events | None = None) -> Floats:
    """A row for each of as many draws as can be afforded."""
    groups, rows = _affordable(post, _MOST_DRAWS, events), list[Floats]()
    with task("Averaging over the posterior") as report:
        for fit, thetas in groups:
            of_theta = measure(fit)
            for theta in thetas:
                report(len(rows) / sum(len(it) for _, it in groups))
                with suppress(ModelError):  # ARI can run out of intensity beyond the record
                    rows.append(of_theta(theta.copy()))
    if not rows:
        raise ModelError("No draw of the posterior allows this: ask for earlier times.", "no_draws")
    return np.array(rows)


def curve_band(
    post: Posterior,
    field: str,
    times: Any,
    system: object,
    level: float = 0.95,
    renewals: str = "unknown",
) -> dict[str, Floats]:
    """The mean of one of a `Path`'s curves, as `estimate`, with its pointwise band."""

    def measure(fit: Fit) -> Callable[[Floats], Floats]:
        tracer = curves.Tracer(fit, system, times)
        return lambda theta: getattr(tracer.trace(theta, renewals), field)

    rows = _measured(
        post, measure, post.events.select(post.events.systems[post.events.index_of(system)])
    )
    return {"estimate": rows.mean(axis=0), **percentiles(rows, level)}


def _answer_for_curve(function: Callable[..., Floats], field: str) -> None:
    @answers(function)
    def mean(post: Posterior, times: Any, *, system: object = None, **options: Any) -> Floats:
        function(post.fits(1)[0], [], system=system, **options)  # for its checks
        return curve_band(post, field, times, system, **options)["estimate"]


_answer_for_curve(curves.intensity, "intensity")
_answer_for_curve(curves.virtual_age, "age")
_answer_for_curve(curves.expected_failures, "exposure")
_answer_for_curve(curves.pm_intensity, "pm_intensity")


def _renewed(engine: Engine, theta: Floats) -> Floats:
    """Among many draws, each system's mean multiplier can stand for its whole law."""
    if engine.is_late or not (engine.layout.model.frailty and engine.layout.hidden):
        return renewal_probabilities(engine, theta)
    return engine.weights(np.log(mean_multipliers(engine, theta))).renewed


@answers(curves.efficiencies)
def efficiencies(post: Posterior, *, system: object = None, level: float = 0.95) -> pd.DataFrame:
    """Where only some of the models have BP, the others count as they renew: always or never."""
    events = post.events if system is None else post.events.select(system)
    fits = [post.fit_at(it.layout, it.layout.blank, events) for it in post.parts]
    engines = [it.engine() for it in fits]
    hidden = np.any([it.hidden[it.timeline.position] for it in engines], axis=0)
    if not hidden.any():
        return curves.efficiencies(next(post.groups(_MOST_DRAWS, events))[0])

    def measure(fit: Fit) -> Callable[[Floats], Floats]:
        engine = fit.engine()
        rows = engine.timeline.position[hidden]
        renews = np.array([it.renews for it in fit.layout.effects])[engine.timeline.action[rows]]
        return lambda theta: np.where(engine.hidden[rows], _renewed(engine, theta)[rows], renews)

    rows, table = _measured(post, measure, events), events.frame_of(events.rows.take(hidden))
    table.insert(3, "probability", rows.mean(axis=0))
    return table.assign(**percentiles(rows, level))


@answers(forecast)
def _forecast(
    post: Posterior,
    horizon: float,
    *,
    uncertainty: Any = True,
    seed: streams.Seed = None,
    **options: Any,
) -> Forecast:
    note = Message("This allows for what the data leave unknown.", "allows_for_uncertainty")
    groups = _affordable(post, _FORECAST_DRAWS)
    return forecast_over(groups, horizon, streams.sequence(seed), [note], post.notes, **options)


def chance_of_wear(post: Posterior) -> float:
    """The probability that the failure rate rises with age."""
    directions = [
        direction_of(fit.layout, it) for fit, thetas in post.groups(_MOST_DRAWS) for it in thetas
    ]
    return float(np.mean(np.greater(directions, 0)))


def _about(values: Any, shown: Callable[[float], str] = "{:.2g}".format) -> tuple[str, str]:
    low, middle, high = map(shown, np.quantile(values, [0.025, 0.5, 0.975]))
    return middle, f"(95% sure: {low} to {high})"


def _wear(post: Posterior, draws: pd.DataFrame) -> str:
    wears, layout = chance_of_wear(post), post.likeliest.layout
    shape = layout.parameters[layout.baseline.shape]
    if shape.name not in post.likeliest.prior.drawn:
        held = f"{shape.label.lower()} = {draws[shape.name].iloc[0]:.3g}"
        return f"whether the equipment wears out was set ({held})"
    verdict = "the data do not show whether the equipment wears out"
    for limit, words in ((0.1, "probably does not wear out"), (0.01, "does not wear out")):
        verdict = f"the equipment {words}" if wears < limit else verdict
    for limit, words in ((0.9, "probably wears out"), (0.995, "wears out")):
        verdict = f"the equipment {words}" if wears > limit else verdict
    if any(
        it.code == "prior_decides" and shape.name in it.fields["parameters"] for it in post.notes
    ):
        verdict = "the prior, more than the data, says whether the equipment wears out"
    middle, span = _about(draws[shape.name])
    symbol = shape.label.split()[-1]
    return (
        f"{verdict}: the chance that failures come faster with age is {chance(wears)}, and "
        f"{symbol} is about {middle} {span}"
    )


def _clause(parameter: Parameter, values: Floats, post: Posterior) -> str:
    subject = {"cm": "a repair", "pm": "a PM"}.get(
        parameter.owner, f"a PM of kind '{parameter.owner}'"
    )
    if parameter.kind is GAMMA:
        middle, span = _about(np.exp(values.clip(max=700)), "{:.3g}".format)
        unit = f"one more unit of '{parameter.owner}'"
        return f"{unit} multiplies the failure rate by about {middle} {span}"
    if parameter.kind is FRAILTY:
        middle, span = _about(np.sqrt(values), "{:.0%}".format)
        return f"the systems' own failure rates differ by about {middle} {span}"
    if parameter.kind is RATIO:
        middle, span = _about(values, "{:.3g}".format)
        return f"{subject} makes each life about {middle} times the last {span}"
    middle, span = _about(values, "{:.0%}".format)
    if np.std(values) > 0.25:  # nearly that of a uniform law
        return f"the data cannot tell how much {subject} does"
    if parameter.kind is P:
        return f"{subject} renews it about {middle} of the time {span}"
    effect = post.likeliest.layout.effects[parameter.action]
    what = "failure intensity" if effect.on_intensity else "age"
    what = f"recently gained {what}" if effect.memory < WHOLE_LIFE else what
    return f"{subject} takes off about {middle} of the {what} {span}"


@answers(findings)
def _findings(post: Posterior) -> list[str]:
    """With several models, the chance of wear is that of all, and the rest the likeliest's."""
    part = post.likeliest
    layout = part.layout
    draws = pd.DataFrame(layout.values(part.thetas), columns=list(layout.names))

    def clauses(*kinds: Any) -> Iterator[str]:
        for name in layout.of_kind(*kinds):
            if name in part.prior.drawn and not (
                layout.model.separate_effects and name.endswith("_on_pm")
            ):
                yield _clause(layout.parameters[name], draws[name].to_numpy(), post)

    effects = [*clauses(RHO, RATIO, P)] or [
        f"the effect of maintenance is assumed, not estimated ({layout.model})"
    ]
    if post.parts[1:]:
        effects[0] = f"under the likeliest model ({post.weights.max():.0%}), {effects[0]}"
    sentences = [
        "; ".join(it)
        for it in ([_wear(post, draws)], effects, [*clauses(FRAILTY, GAMMA)][:3])
        if it
    ]
    return [f"{it[0].upper()}{it[1:]}." for it in sentences]
