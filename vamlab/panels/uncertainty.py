"""The posterior of the fit on screen, and the tick that allows for it."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import ipywidgets as widgets
import numpy as np

from vamlab.bayes.posteriors import Posterior, posterior_around
from vamlab.diagnostics.findings import findings
from vamlab.estimation.fitting import Fit
from vamlab.panels.widgets import parts, text
from vamlab.panels.widgets.status import drawing

ALLOW = "Allow for uncertainty"
_PATIENCE = 1.5e9  # nanoseconds of likelihood
_FEWEST_DRAWS, _MOST_DRAWS = 150, 1000
_EVALUATIONS_A_DRAW, _FEWEST_EVALUATIONS = 6, 1500
_MOST_QUOTED = 4


class Belief(NamedTuple):
    """An engineer's statement that a parameter is probably between two values."""

    name: str
    label: str
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.label} is probably between {self.low:,.6g} and {self.high:,.6g}."


def open_parameters(fit: Fit) -> dict[str, str]:
    """The label of each parameter about which a belief can be stated."""
    layout, held = fit.layout, fit.constraints.fixed
    names = [it for it in layout.names if it not in (*held, *layout.scales)]
    labels = {it: layout.parameters[it].label for it in names}
    has_life = layout.derives_eta and "alpha" not in (*held, *fit.constraints.ranges)
    return labels | ({"eta": "Characteristic life η"} if has_life else {})


def still_held(beliefs: tuple[Belief, ...], fit: Fit) -> tuple[Belief, ...]:
    """The beliefs that mean the same under another fit's model."""
    return tuple(it for it in beliefs if open_parameters(fit).get(it.name) == it.label)


def _cost(fit: Fit) -> float:
    is_integrated = fit.model.frailty and fit.layout.sums_branches
    return float(fit.engine().step_cost * (6 if is_integrated else 1))


def can_vary(fit: Fit) -> bool:
    """Whether any parameter is left to be uncertain about."""
    return len(fit.constraints.fixed) < len(fit.layout.names)


def is_quick(fit: Fit) -> bool:
    """Whether the posterior takes no more than a few seconds."""
    return can_vary(fit) and _FEWEST_EVALUATIONS * _cost(fit) < _PATIENCE


@lru_cache(maxsize=2)
def posterior_of(fit: Fit, beliefs: tuple[Belief, ...]) -> Posterior:
    """With fewer draws where the likelihood is slow."""
    draws = np.clip(_PATIENCE / (_EVALUATIONS_A_DRAW * _cost(fit)), _FEWEST_DRAWS, _MOST_DRAWS)
    return posterior_around(fit, {it.name: (it.low, it.high) for it in beliefs}, int(draws), 1)


def opening(fit: Fit, beliefs: tuple[Belief, ...], is_asked: bool) -> list[str]:
    """What the data show. The posterior says it if asked to, or if an interval is in pieces."""
    plain = findings(fit)
    if not (is_asked or (is_quick(fit) and any(it.code == "split_interval" for it in plain))):  # type: ignore[attr-defined]
        return plain
    names = [it for it in fit.free if it not in fit.layout.scales][:_MOST_QUOTED]
    symbols = [fit.layout.parameters[it].label.split()[-1] for it in names]
    if len({*symbols}) < len(symbols):
        symbols = [fit.layout.parameters[it].label for it in names]
    values = [
        f"{symbol} = {text.roughly(it, 2 if abs(it) < 1 else 3)}"
        for symbol, it in zip(symbols, fit.params[names])
    ]
    best = [f"The single best fit has {', '.join(values)}."] * bool(values)
    failed_pms = [it for it in plain if it.code == "failed_pms"]  # type: ignore[attr-defined]
    return [*findings(posterior_of(fit, beliefs)), *best, *failed_pms]  # type: ignore[arg-type]


def notes_on(post: Posterior, beliefs: tuple[Belief, ...]) -> list[str]:
    """What a result that rests on the posterior should say of it."""
    stated = [f"As you stated: {it}" for it in beliefs]
    return [*stated, *(it.fact for it in post.notes)]


class Allowance(widgets.VBox):
    """A tick that is on by default, unless the model is too slow for that."""

    def __init__(self) -> None:
        self.tick = parts.tick(
            ALLOW,
            "Average over all the parameters that the data allow. Untick to take the estimates as "
            "exact",
            True,
        )
        self._notes, self._was_quick = widgets.HTML(), True
        super().__init__([self.tick, self._notes])

    def suit(self, fit: Fit) -> None:
        """Follow a new fit. The user's choice stays for as long as fits are alike in speed."""
        with drawing():
            if is_quick(fit) != self._was_quick or not can_vary(fit):
                self.tick.value = self._was_quick = is_quick(fit)
            parts.show_if(self, can_vary(fit))

    def subject(self, state: Any) -> Callable[[], Any]:
        """A function for a job to call: it gives the posterior, or else the fit."""

        def sampled() -> Posterior:
            post = posterior_of(state.best, state.beliefs)
            self._notes.value = text.paragraphs(notes_on(post, state.beliefs), "vamlab-note")
            return post

        slow = "With this model and log that is slow, so it is not ticked for you."
        self._notes.value = text.paragraphs([slow] * (not self._was_quick), "vamlab-muted")
        return sampled if self.tick.value else lambda: state.best
