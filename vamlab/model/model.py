"""The description of a model: a baseline, an effect per action, and covariates."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any

import numpy as np

from vamlab.data.events import NO_KIND, PM, Events, require_events
from vamlab.errors import ModelError, listing, require_choice
from vamlab.model import codes, parameters
from vamlab.model.baselines import BASELINES
from vamlab.model.codes import Timing
from vamlab.model.effects import EFFECT_PARAMETERS, parse_effect
from vamlab.model.parameters import Parameter

PM_RISKS = {
    "independent": Timing.INDEPENDENT,
    "proportional": Timing.PROPORTIONAL,
    "langseth-lindqvist": Timing.LANGSETH_LINDQVIST,
}
_TIMING_PARAMETERS = {
    Timing.PLANNED: [],
    Timing.INDEPENDENT: [
        ("alpha_pm", parameters.ALPHA_PM, codes.LOG_ALPHA_PM),
        ("beta_pm", parameters.SHAPE_PM, codes.BETA_PM),
    ],
    Timing.PROPORTIONAL: [("q", parameters.Q, codes.Q)],
    Timing.LANGSETH_LINDQVIST: [("q", parameters.Q, codes.Q)],
    Timing.INSPECTIONS: [("p0", parameters.P0, codes.Q)],
}
_SUBJECTS = {"cm": "Repair", "pm": "PM"}
_SEPARATE_SUBJECTS = {"cm_on_pm": "For PM risk: repair", "pm_on_pm": "For PM risk: PM"}


class EffectsByKind(Mapping[str, str]):
    """A read-only, hashable mapping from kind of PM to effect."""

    def __init__(self, effects: Mapping[Any, str]) -> None:
        self._effects = {str(kind): parse_effect(name)[0] for kind, name in effects.items()}

    def __getitem__(self, kind: str) -> str:
        return self._effects[kind]

    def __iter__(self) -> Iterator[str]:
        return iter(self._effects)

    def __len__(self) -> int:
        return len(self._effects)

    def __eq__(self, other: object) -> bool:
        # The order of the kinds is the order of the parameters, so it tells two models apart.
        if isinstance(other, EffectsByKind):
            return list(self.items()) == list(other.items())
        return self._effects == other

    def __hash__(self) -> int:
        return hash(tuple(self._effects.items()))

    def __repr__(self) -> str:
        return repr(self._effects)


@dataclass(frozen=True, repr=False)
class Model:
    """A model whose failure intensity is V'(t) h(V(t)) exp(gamma . x(t)).

    `cm` is the effect of a repair. `pm` is the effect of a preventive maintenance, or a mapping
    from kind of PM to effect. `baseline` is "weibull", "loglinear", "weibull3", "lognormal" or
    "bathtub". `covariates` names columns of the data.

    With `frailty="gamma"`, each system's intensity has a multiplier of its own, of mean 1. The
    parameter `frailty` is its variance.

    PM dates are taken as planned, unless `pm_risk` makes PM a risk that competes with failure:
    "independent", "proportional" or "langseth-lindqvist". With `separate_effects`, a maintenance
    acts separately on two independent risks. With `inspections`, the dates of PM and INSPECTION
    rows are planned, and whether each leads to a PM is random.
    """

    cm: str = "ABAO"
    pm: str | Mapping[str, str] | None = None
    baseline: str = "weibull"
    covariates: Sequence[str] = ()
    _: KW_ONLY
    pm_risk: str | None = None
    separate_effects: bool = False
    inspections: bool = False
    frailty: str | None = None

    def __post_init__(self) -> None:
        pm: Any = self.pm
        if isinstance(pm, Mapping):
            pm = EffectsByKind(pm) or None
            if pm and "cm" in pm:
                raise ModelError(
                    "A kind of PM cannot be called 'cm': rename it in the data.", "kind_called_cm"
                )
        elif pm is not None:
            pm = parse_effect(pm)[0]
        names = [self.covariates] if isinstance(self.covariates, str) else self.covariates or ()
        tidied = {
            "cm": parse_effect(self.cm)[0],
            "pm": pm,
            "baseline": require_choice("baseline", str(self.baseline).lower(), BASELINES),
            "covariates": tuple(dict.fromkeys(map(str, names))),
            "frailty": require_choice("frailty", str(self.frailty).lower(), ["gamma"])
            if self.frailty
            else None,
            "pm_risk": self.pm_risk
            and require_choice("pm_risk", str(self.pm_risk).lower(), PM_RISKS),
        }
        for name, value in tidied.items():
            object.__setattr__(self, name, value)
        effects = {name: parse_effect(name)[1] for name in self.actions.values()}
        if self.pm_risk and self.inspections:
            raise ModelError(
                "PM follows either a competing risk or inspections, not both.",
                "risk_and_inspections",
            )
        if self.separate_effects and self.pm_risk != "independent":
            raise ModelError(
                "Separate effects are defined for pm_risk='independent' only.",
                "separate_effects_undefined",
            )
        if self.frailty and self.timing:
            timing = f"the {self.pm_risk} PM risk" if self.pm_risk else "PM decided at inspections"
            raise ModelError(
                f"Frailty is not defined with {timing}: nothing says how a system's multiplier "
                "acts on its PMs. Take PM as planned, or the systems as alike.",
                "undefined_model",
            )
        on_intensity = any(effect.on_intensity for effect in effects.values())
        if self.timing and (on_intensity or not isinstance(self.pm, str)):
            raise ModelError(
                "When PM is random, the model needs one effect for all PMs, and no ARI effect: "
                "for instance BP for both repairs and PM.",
                "random_pm_effect",
            )
        on_age = [name for name, it in effects.items() if it.memory and not it.on_intensity]
        if on_age and on_intensity:
            raise ModelError(
                f"ARI lowers the intensity and {on_age[0]} changes the age; the two together are "
                "not defined. Combine ARI with ABAO, AGAN, BP or another ARI.",
                "ari_with_age_effect",
            )
        if on_intensity and BASELINES[self.baseline].dips:
            raise ModelError(
                f"ARI is not defined with the {self.baseline} baseline: as its hazard falls, ARI "
                "would make the intensity negative. Use an ARA effect.",
                "undefined_model",
            )

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters, in order."""
        return tuple(parameter.name for parameter in self.described_parameters())

    def described_parameters(self) -> Iterator[Parameter]:
        """Each parameter with its kind, its slot in theta and its words."""
        slots = itertools.count(codes.FIRST_BASELINE)
        for name, kind in BASELINES[self.baseline].parameters.items():
            yield Parameter(
                name, kind, codes.LOG_ALPHA if kind.is_scale else next(slots), kind.label
            )
        subjects = _SUBJECTS | (_SEPARATE_SUBJECTS if self.separate_effects else {})
        for index, (action, effect) in enumerate(self.actions.items()):
            for name in parse_effect(effect)[1].parameters:
                kind, place = EFFECT_PARAMETERS[name]
                slot = codes.FIRST_ACTION + codes.ACTION_SLOTS * index + place
                label = kind.label.format(owner=subjects.get(action, f"PM '{action}'"))
                yield Parameter(f"{name}_{action}", kind, slot, label, action, index)
        for slot, name in enumerate(self.covariates, self.first_gamma):
            label = parameters.GAMMA.label.format(owner=name)
            yield Parameter(f"gamma_{name}", parameters.GAMMA, slot, label, name)
        if self.frailty:
            yield Parameter("frailty", parameters.FRAILTY, codes.FRAILTY, parameters.FRAILTY.label)
        for name, kind, slot in _TIMING_PARAMETERS[self.timing]:
            yield Parameter(name, kind, slot, kind.label)

    @property
    def first_gamma(self) -> int:
        """The first covariate's slot. BP's two outcomes count as actions; see `Layout`."""
        return codes.FIRST_ACTION + codes.ACTION_SLOTS * (len(self.actions) + 2)

    @property
    def timing(self) -> Timing:
        """How the dates of PM arise. Only planned PM is false."""
        if self.inspections:
            return Timing.INSPECTIONS
        return PM_RISKS.get(self.pm_risk or "", Timing.PLANNED)

    @property
    def explains(self) -> str:
        """What the likelihood is the probability of. Only likelihoods of the same thing compare."""
        if self.pm_risk:
            return "failures and PM dates"
        return "failures and the outcomes of inspections" if self.inspections else "failures alone"

    @property
    def planned(self) -> Model:
        """The same model with planned PM."""
        return replace(self, pm_risk=None, separate_effects=False, inspections=False)

    @property
    def actions(self) -> dict[str, str]:
        """The effect of each action, keyed by the suffix of its parameters."""
        if isinstance(self.pm, Mapping):
            return {"cm": self.cm, **self.pm}
        actions = {"cm": self.cm} if self.pm is None else {"cm": self.cm, "pm": self.pm}
        return actions | {
            f"{action}_on_pm": it for action, it in actions.items() if self.separate_effects
        }

    def adapted_to(self, events: Events) -> Model:
        """Check that the model can describe `events`, and expand its text covariates."""
        require_events(events)
        if self.pm is None and events.n_pms:
            raise ModelError(
                "The log has PM rows but the model does not say what a PM does.",
                "pm_effect_needed",
                "Give pm=, for instance 'BP', 'ARAinf', 'AGAN', or 'ABAO' for no effect.",
                ["pm"],
            )
        if isinstance(self.pm, Mapping):
            used = set(events.rows.kind[events.rows.type == PM].tolist())
            if NO_KIND in used:
                raise ModelError(
                    "Some PM rows have no kind.",
                    "pm_without_kind",
                    "Fill in the kind column, or give pm= one effect.",
                    ["pm"],
                    by_hand="Fill in the kind column.",
                )
            if missing := [events.kinds[k] for k in sorted(used) if events.kinds[k] not in self.pm]:
                raise ModelError(
                    f"pm= gives no effect for these kinds of PM: {listing(missing)}.",
                    "kinds_without_effect",
                    kinds=list(missing),
                )
        self._require_known_past(events)
        names = events.covariate_table.expand(self.covariates)
        return self if names == self.covariates else replace(self, covariates=names)

    def _require_known_past(self, events: Events) -> None:
        """Refuse unrecorded time through which this model's age cannot be followed."""
        if not events.has_unrecorded_time:
            return
        repair, *pms = (parse_effect(name)[1] for name in self.actions.values())
        broken = events.origin_unknown or events.has_pauses
        cause = remedy = ""
        if self.timing and (repair.acts or broken or self.timing == Timing.LANGSETH_LINDQVIST):
            cause, remedy = "this model ties the dates of PM to them", "Take PM as planned"
        elif not repair.acts_on_age_alone:
            cause = f"{self.cm} repairs cannot be followed through them"
            remedy = "Use ABAO, AGAN, BP, ARA1 or ARAinf"
        if cause:
            raise ModelError(
                f"Some failures were not recorded, and {cause}. {remedy}.",
                "unrecorded_past",
                "Or use events.new_at_start() to treat each system as new when recording began.",
                ["new_at_start"],
                brief=f"Some failures were not recorded, and {cause}.",
            )
        has_pm = events.pm_rhythm is not None and np.isfinite(events.pm_rhythm).any()
        settles = repair.forgets or (has_pm and any(it.forgets for it in pms))
        drifts = any(it.pace for it in pms) and not (repair.renews or repair.hidden)
        if events.origin_unknown and (drifts or not settles):
            raise ModelError(
                f"The systems' ages are unknown, and under this model ({self}) they change without "
                "end, so there is no steady state to start from. Use a repair or a regular "
                "PM that is AGAN, BP or ARAinf, or say when the systems were new.",
                "no_steady_state",
                "Give origin= a date when reading the log.",
                ["origin"],
                brief="The systems' ages are unknown, and this model has no steady state.",
            )

    def __str__(self) -> str:
        parts = [
            f"{action.upper() if action in ('cm', 'pm') else action} {name}"
            for action, name in self.planned.actions.items()
        ]
        parts += [f"{self.pm_risk} PM risk"] if self.pm_risk else []
        parts += [
            it.replace("_", " ") for it in ("separate_effects", "inspections") if getattr(self, it)
        ]
        parts += [self.baseline] if self.baseline != "weibull" else []
        parts += ["frailty"] if self.frailty else []
        return ", ".join(parts) + "".join(f" + {name}" for name in self.covariates)

    def __lt__(self, other: Model) -> bool:
        """By name, so that a table can be sorted by its models."""
        return str(self) < str(other)

    def __repr__(self) -> str:
        given = {it.name: getattr(self, it.name) for it in fields(self)}
        given.update(baseline=self.baseline != "weibull" and self.baseline)
        given.update(covariates=list(self.covariates))
        return f"Model({', '.join(f'{name}={it!r}' for name, it in given.items() if it)})"
