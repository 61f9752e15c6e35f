"""What a period of PM costs under each draw of a posterior."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from vamlab.bayes.posteriors import Posterior
from vamlab.compiled import Floats
from vamlab.data.events import Events
from vamlab.engine import lifetimes, streams
from vamlab.engine.paths import mean_multipliers
from vamlab.engine.present import present_states
from vamlab.engine.processes import process_of, room_for_a_life
from vamlab.errors import ModelError, listing, require_number
from vamlab.estimation.fitting import Fit
from vamlab.model.codes import FRAILTY
from vamlab.model.effects import WHOLE_LIFE
from vamlab.planning.setting import make_setting, planned

_RUNS = 12
_EVENTS = 5e5  # about how many are simulated to cost one period


def event_rate(events: Events) -> float:
    """Failures and PMs per system and unit of time, as recorded."""
    _, first, last = events.windows()
    return float((events.n_failures + events.n_pms + 1) / ((last - first).sum() or 1))


def _log_factors(fit: Fit, thetas: Floats, given: Mapping[str, Any]) -> Floats:
    """For each draw and system: the log factor that its covariates and its record give."""
    names, events = fit.model.covariates, fit.events
    values = np.array(events.covariate_table.at(names, np.arange(len(events.systems)), events.ends))
    for index, name in enumerate(names):
        if name in given:
            values[:, index] = require_number(
                f"With a posterior, the covariate {name!r}", given[name]
            )
    factors = thetas[:, fit.layout.first_gamma :] @ values.T
    if fit.model.frailty:
        engine = fit.engine()
        engine.roughen()
        for theta, row in zip(thetas, factors):
            row += np.log(mean_multipliers(engine, theta))
    return factors


def _scattered(logs: Floats, fit: Fit, variances: Floats, random: np.random.Generator) -> Floats:
    """Spread each multiplier about its mean: when repairs act, failures are not linear in it."""
    copies = -(-4 * _RUNS // logs.shape[1])
    failures = np.tile(fit.events.summary().failures.to_numpy(), copies)
    shapes = 1 / variances.clip(1e-6)[:, None] + failures
    return np.tile(logs, copies) + np.log((random.gamma(shapes) / shapes).clip(1e-9))


class _Group:
    """The draws of one model."""

    def __init__(
        self,
        fit: Fit,
        thetas: Floats,
        options: Mapping[str, Any],
        from_present: bool,
        random: np.random.Generator,
    ) -> None:
        zeros = dict.fromkeys(fit.model.covariates, 0.0)
        params = {**dict(fit.params), **({"alpha": 1.0} if "alpha" in fit.params else {})}
        setting = make_setting(
            fit.model, params, 1, 1, zeros, 0, options["kind"], options["perfect_pm"]
        )
        self.layout = layout = setting.layout
        self.thetas = (
            np.array([planned(fit.layout, it)[1] for it in thetas]) if fit.layout.timing else thetas
        )
        self.action = layout.as_new if setting.pm_action is None else setting.pm_action
        effect = layout.effects[self.action]
        self.is_perfect = effect.renews
        self.exact = not (layout.effects[0].acts or from_present) and effect.memory in (
            0,
            WHOLE_LIFE,
        )
        self.starts = np.zeros((0, 0, 0))
        if from_present:
            engine, runs = fit.engine(), np.zeros(4 * _RUNS, int)
            presents = [present_states(engine, it.copy(), rough=True) for it in thetas]
            drawn = [it.draw(runs, random) for it in presents]
            self.starts = np.array([states for states, _ in drawn])
            self.linear = np.array(
                [it.linear[0] + log_z for it, (_, log_z) in zip(presents, drawn)]
            )
            return
        self.linear = _log_factors(fit, thetas, options["covariates"] or {})
        if fit.model.frailty and not self.exact:
            self.linear = _scattered(self.linear, fit, thetas[:, FRAILTY], random)
        self.linear.sort(axis=1)
        if not self.exact:  # equal shares of the fleet, each at its mean factor
            shares = np.repeat(self.linear, _RUNS, axis=1).reshape(len(thetas), _RUNS, -1)
            self.linear = np.logaddexp.reduce(shares, axis=2) - np.log(shares.shape[2])

    def failures(self, first: float, period: float, span: float, key: int, runs: int) -> Floats:
        found, linear = np.empty(len(self.thetas)), self.linear
        if not (self.exact or len(self.starts)):
            # With fewer runs than shares of the fleet, the draws take the shares in turns.
            shares = np.add.outer(np.arange(len(linear)), np.arange(runs) * _RUNS // runs)
            linear = np.take_along_axis(linear, shares % _RUNS, axis=1)
        timing = self.action, float(first), float(period), float(span), self.exact
        given = process_of(self.layout, self.thetas[0]), self.thetas, linear, self.starts
        arguments: Any = *given, *timing, key, *room_for_a_life(self.layout), found
        lifetimes.expected_failures(*arguments)
        return found


class DrawCosts:
    """Costs per system and unit of time, for about `most` draws, on common random numbers.

    The systems are new, unless `system` names one to start from its present state.
    """

    def __init__(
        self,
        post: Posterior,
        pm_cost: float,
        cm_cost: float,
        most: int,
        seed: streams.Seed,
        system: object = None,
        **options: Any,
    ) -> None:
        options = {"kind": None, "perfect_pm": False, "covariates": None, **options}
        known = {name for model in post.models for name in model.covariates}
        if strangers := (options["covariates"] or {}).keys() - known:
            raise ModelError(
                f"The model has no covariate {listing(sorted(strangers))}.", "unknown_covariate"
            )
        self.pm_cost, self.cm_cost, root = pm_cost, cm_cost, streams.sequence(seed)
        events = None if system is None else post.events.select(system)
        random, self._key = np.random.default_rng(root), streams.key_of(root)
        self._groups = [
            _Group(fit, thetas, options, system is not None, random)
            for fit, thetas in post.groups(most, events)
        ]
        self.renews = all(it.is_perfect for it in self._groups)
        self.is_exact = all(it.exact for it in self._groups)
        # Without a formula for the time to failure, an event takes some eight times longer.
        effort = sum(
            len(it.thetas) * (8 if it.layout.on_intensity or not it.layout.baseline.clock else 1)
            for it in self._groups
        )
        self._effort = effort * event_rate(post.events)

    def rates(
        self, period: float, life: float | None, first: float | None = None, repeats: int = 1
    ) -> Floats:
        """Each draw's cost rate over a life, or with no `life`, over one cycle of perfect PM.

        `repeats` multiplies the number of simulated lives; with 0, each draw gets a single one.
        """
        runs = _RUNS if life is None else int(np.clip(_EVENTS / (self._effort * life), 1, _RUNS))
        span = period if life is None else life
        period, first = min(period, span), min(period if first is None else first, span)
        pms = 1 if life is None else max(np.ceil((span - first) / period - 1e-9), 0)
        failures = np.concatenate(
            [
                it.failures(first, period, span, self._key, runs * repeats or 1)
                for it in self._groups
            ]
        )
        return (self.pm_cost * pms + self.cm_cost * failures) / span
