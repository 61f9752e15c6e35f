"""What a plan is made for: a model with parameters, costs, and the law of the covariates."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from vamlab.compiled import Floats
from vamlab.data.events import several
from vamlab.engine import states, streams
from vamlab.engine.engine import Engine
from vamlab.engine.processes import new_states, process_of
from vamlab.errors import ModelError, listing, require_choice, require_number, require_positive
from vamlab.estimation.estimates import Constraints
from vamlab.estimation.fitting import Fit
from vamlab.estimation.multipliers import gamma_atoms, multiplier_atoms
from vamlab.laws import Constant, GammaProcess
from vamlab.model.baselines import Trend
from vamlab.model.codes import FRAILTY
from vamlab.model.layout import Layout, Params, layout_of
from vamlab.model.model import Model

_MOST_ATOMS = 16
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Setting:
    """The intensity has two constant multipliers, each given as a law of its logarithm.

    `lasting`, with its `shares` of the fleet, stays with a system for good: its own covariates and
    its frailty. `linear`, with its `weights`, is drawn again at each renewal.
    """

    layout: Layout
    theta: Floats
    pm_cost: float
    cm_cost: float
    linear: Floats
    weights: Floats
    key: int
    lasting: Floats = field(default_factory=lambda: np.zeros(1))
    shares: Floats = field(default_factory=lambda: np.ones(1))
    process: GammaProcess | None = None
    process_gamma: float = 0.0
    pm_action: int | None = None  # None: PM is perfect

    @property
    def cost_ratio(self) -> float:
        return self.pm_cost / self.cm_cost

    @property
    def minimal_repair(self) -> bool:
        """Whether a repair changes nothing, so that failures need not be simulated."""
        repair = self.layout.effects[0]
        idle = self.strength(0) == 0 and not repair.pace
        return idle and not repair.renews

    def strength(self, action: int) -> float:
        """The p or rho of an action; 1 if it renews, 0 if it does nothing."""
        effect = self.layout.effects[action]
        loaded = self.compiled.effects[action]
        if effect.hidden or effect.memory:
            return float(loaded["chance"] if effect.hidden else 1 - loaded["kept"])
        return float(effect.renews)

    @cached_property
    def compiled(self) -> states.Process:
        """The model and its parameters, as kernels take them."""
        return process_of(self.layout, self.theta)

    @cached_property
    def trend(self) -> Trend:
        """What the baseline does with age."""
        return self.layout.trend(self.theta)

    @property
    def worsens_otherwise(self) -> bool:
        """Whether repairs or a covariate can make the system worse even without wear."""
        return bool(self.process or self.layout.effects[0].pace or self.strength(0) < 0)

    def require_lasting_intensity(self) -> None:
        """Refuse to cost a future in which ARI takes more intensity off than is left."""
        lowers = (
            it.on_intensity and self.strength(k) > 0 for k, it in enumerate(self.layout.effects)
        )
        if self.trend in (Trend.FALLS, Trend.HUMP) and any(lowers):
            raise ModelError(
                "Unless wear goes on, ARI sooner or later makes the intensity negative, so periods "
                "cannot be costed. Use an ARA effect.",
                "negative_intensity",
            )

    @property
    def atoms(self) -> list[tuple[float, float]]:
        """The law of the logarithm of both multipliers together: values and their weights."""
        values = np.add.outer(self.lasting, self.linear)
        return list(zip(values.flat, np.outer(self.shares, self.weights).flat))

    @cached_property
    def log_mean_factor(self) -> float:
        """The logarithm of the mean of both multipliers together."""
        return _log_mean(self.lasting, self.shares) + _log_mean(self.linear, self.weights)

    def for_system(self, lasting: float) -> Setting:
        """The setting of one system, given the logarithm of its own multiplier."""
        return replace(self, lasting=np.array([lasting]), shares=np.ones(1))

    def _new_system(self, log_factor: float) -> tuple[states.Process, Floats, float]:
        return self.compiled, new_states(self.layout, 1)[0], float(log_factor)

    def hazard(self, age: float, log_factor: float = 0.0) -> float:
        return states.intensity_after(*self._new_system(log_factor), float(age))

    def integral(self, start: float, end: float, log_factor: float = 0.0) -> float:
        process, state, linear = self._new_system(log_factor)
        state[states.AGE] = start
        return states.exposure_over(process, state, linear, float(end - start))

    @property
    def typical_life(self) -> float:
        """The age by which a new system has had about one failure."""
        for amount in np.geomspace(1, 1e-12, 7):
            life = states.time_to_exposure(*self._new_system(self.log_mean_factor), amount)
            if 0 < life < math.inf:
                return life
        raise ModelError(
            "These parameters give no usable scale of time. Check alpha and beta.", "no_time_scale"
        )


def _log_mean(values: Floats, weights: Floats) -> float:
    return float(np.logaddexp.reduce(values + np.log(weights)))


def compressed(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Reduce the law of a log multiplier to its Gaussian quadrature, by Lanczos's method.

    n points keep 2n - 1 moments, so a few bad actors still count; merging neighbours loses them.
    """
    values, which = np.unique(values, return_inverse=True)
    weights = np.bincount(which, weights) / weights.sum()
    if len(values) <= _MOST_ATOMS:
        return values, weights
    centred, basis = values - values.mean(), np.sqrt(weights)[None]
    while len(basis) < _MOST_ATOMS:
        rest = centred * basis[-1]
        for _ in range(2):  # once leaves rounding errors that grow
            rest -= basis @ rest @ basis
        if (length := np.linalg.norm(rest)) < 1e-9:
            break
        basis = np.vstack([basis, rest / length])
    nodes, vectors = np.linalg.eigh(basis * centred @ basis.T)
    masses = np.maximum(vectors[0] ** 2, 1e-300)
    return nodes + _log_mean(values, weights) - _log_mean(nodes, masses), masses


def _atoms(name: str, law: Any) -> tuple[Floats, Floats]:
    if not isinstance(law, Constant):
        what = f"The covariate {name!r} (a number, Constant or GammaProcess)"
        return np.array([require_number(what, law)]), np.ones(1)
    if law.values is not None:
        return np.array(law.values), np.ones(len(law.values))
    nodes, weights = np.polynomial.legendre.leggauss(_MOST_ATOMS)
    return law.low + (law.high - law.low) * (nodes + 1) / 2, weights


def _lasting_law(theta: Floats, fit: Fit | None, linear: Floats) -> tuple[Floats, Floats]:
    """Join each system's gamma . x to its multiplier: given its record, if there is one."""
    if not theta[FRAILTY]:
        return compressed(linear, np.ones(len(linear)))
    if fit:
        values, weights = multiplier_atoms(fit.engine(), fit.theta.copy())
    else:
        values, weights = gamma_atoms(1 / theta[[FRAILTY]], np.ones(1))
    kept = weights > _NEGLIGIBLE
    return compressed((values + linear[:, None])[kept], weights[kept])


def _covariate_law(
    layout: Layout, theta: Floats, given: Mapping[str, Any], fit: Fit | None
) -> dict[str, Any]:
    gammas = dict(zip(layout.model.covariates, theta[layout.first_gamma :]))
    if strangers := given.keys() - gammas.keys():
        raise ModelError(
            f"The model has no covariate {listing(sorted(strangers))}.",
            "unknown_covariate",
            names=sorted(strangers),
        )
    linear, weights, found = np.zeros(1), np.ones(1), dict[str, Any]()
    lasting = np.zeros(1)
    if rest := [name for name in gammas if name not in given]:
        if fit is None:
            raise ModelError(
                f"The covariate {rest[0]!r} has no value.",
                "covariate_without_value",
                f"Give a value or a law for each covariate, as in covariates={{{rest[0]!r}: 0.5}}.",
                ["covariates"],
            )
        events = fit.events
        latest = events.covariate_table.at(rest, np.arange(len(events.systems)), events.ends)
        lasting = latest @ [gammas[name] for name in rest]
    found["lasting"], found["shares"] = _lasting_law(theta, fit, lasting)
    for name, law in given.items():
        if not isinstance(law, GammaProcess):
            values, masses = _atoms(name, law)
            linear, weights = compressed(
                np.add.outer(linear, gammas[name] * values).ravel(),
                np.outer(weights, masses).ravel(),
            )
        elif "process" in found or not 0 <= gammas[name] < law.b:
            raise ModelError(
                "Planning takes one gamma-process covariate, with 0 <= gamma < b: from b on, the "
                "mean intensity is infinite.",
                "gamma_process_unusable",
            )
        else:
            found |= {"process": law, "process_gamma": float(gammas[name])}
    return {"linear": linear, "weights": weights, **found}


def planned(layout: Layout, theta: Floats) -> tuple[Layout, Floats]:
    """The failure's own hazard and the effects, without the PM that the model itself triggers."""
    plain = layout_of(layout.model.planned)
    return plain, plain.moved(plain.blank, {it: theta[layout.slots[it]] for it in plain.names})


def as_planned(fit: Fit) -> Fit:
    """A fit with the parameters of `planned`, which are held: they are no maximum of that model."""
    if not fit.model.timing:
        return fit
    model = fit.model.planned
    held = Constraints({name: fit.value_of(name) for name in model.parameters}, {})
    return Fit.maximise(Engine.of(model, fit.events), fit.events, held)


def whose(system: object) -> str | tuple[str, ...] | None:
    """What a plan keeps of `system=`."""
    names = () if system is None else tuple(map(str, several(system)))
    return names[0] if len(names) == 1 else names or None


def make_setting(
    model: Model | Fit,
    params: Params | None,
    pm_cost: float,
    cm_cost: float,
    covariates: Mapping[str, Any] | None,
    seed: streams.Seed,
    kind: str | None = None,
    perfect_pm: bool = False,
    system: object = None,
) -> Setting:
    """Check the arguments that the planning functions share."""
    fit = model if isinstance(model, Fit) else None
    layout = fit.layout if fit else layout_of(model)  # type: ignore[arg-type]
    if (fit is None) == (params is None):
        raise ModelError(
            "Give either a model and its parameters, or a fit alone.", "fit_or_parameters"
        )
    if system is not None and (fit is None or covariates):
        raise ModelError(
            "A system's own state, multiplier and covariates come from a fit's data.",
            "system_needs_fit",
            "Give system= with a fit, and without covariates=.",
            ["system", "covariates"],
        )
    theta = fit.theta.copy() if fit else layout.vector(params)  # type: ignore[arg-type]
    if layout.timing:
        layout, theta = planned(layout, theta)
    action, kinds = None, layout.actions[1:]
    if kinds and not perfect_pm:
        if kind is None and len(kinds) > 1:
            raise ModelError(
                "The model has several kinds of PM.",
                "kind_needed",
                f"Say which PM to plan: kind= one of {listing(kinds)}.",
                ["kind"],
            )
        by_kind = kind is not None and isinstance(layout.model.pm, Mapping)
        if kind is not None and not by_kind and fit and kind not in (*fit.events.kinds, *kinds):
            raise ModelError(
                f"The log has no kind of PM called {kind!r}.",
                "unknown_kind",
                "Leave out kind=.",
                ["kind"],
            )
        action = 1 + kinds.index(require_choice("kind", kind, kinds)) if by_kind else 1
        effect = layout.effects[action]
        always = effect.hidden and theta[layout.slots[f"p_{layout.actions[action]}"]] == 1
        action = None if effect.renews or always else action
    return Setting(
        layout,
        theta,
        require_positive("The cost of a PM", pm_cost),
        require_positive("The cost of a failure", cm_cost),
        key=streams.key_of(streams.sequence(seed)),
        pm_action=action,
        **_covariate_law(layout, theta, covariates or {}, fit and fit.narrowed(system)),
    )
