"""The menus that describe a model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import ipywidgets as widgets

from vamlab.data.events import INSPECTION, Events
from vamlab.errors import listing
from vamlab.model.baselines import BASELINES
from vamlab.model.model import Model
from vamlab.panels.widgets import parts, text
from vamlab.panels.widgets.status import Status
from vamlab.plots.labels import shortened

EFFECTS = {
    "ABAO": "As bad as old",
    "AGAN": "As good as new",
    "BP": "Sometimes renews",
    "ARAinf": "Trims total age",
    "ARA1": "Trims recent age",
    "ARA2": "Trims 2 gaps' age",
    "ARA3": "Trims 3 gaps' age",
    "AGAP": "Undoes the last gap",
    "QAGAN": "Age 0, same pace",
    "ARIinf": "Trims total intensity",
    "ARI1": "Trims recent intensity",
    "ARI2": "Trims 2 gaps' intensity",
    "QR": "Scales each life",
    "GQR-sqrt": "Scales lives, less",
    "GQR-log": "Scales lives, least",
    "GQR-log+ARAinf": "Scales and trims",
}
TIMINGS: dict[str, dict[str, Any]] = {
    "PM is planned": {},
    "By condition: own risk": {"pm_risk": "independent"},
    "Own risk, own effects": {"pm_risk": "independent", "separate_effects": True},
    "Proportional to failures": {"pm_risk": "proportional"},
    "Alerts (Langseth-Lindqvist)": {"pm_risk": "langseth-lindqvist"},
    "Decided at inspections": {"inspections": True},
}
_TIMING_TERMS = set().union(*TIMINGS.values())
_MOST_KINDS = 8


def effect_options(*extra: str | None) -> list[tuple[str, str]]:
    """The menu of effects, with any unusual one that is in use."""
    words = {**dict.fromkeys(filter(None, extra), "Other"), **EFFECTS}
    return [(f"{words[name]} ({name})", name) for name in dict.fromkeys([*EFFECTS, *words])]


def in_words(model: Model) -> str:
    """A model's choices, as the menus word them."""
    menus = {"cm": "repair", "pm": "PM"}
    choices = [
        f"{menus.get(action, action)} “{EFFECTS.get(effect, effect)}”"
        for action, effect in model.planned.actions.items()
    ]
    choices += [f"timing “{_timing_of(model)}”"] * bool(model.timing)
    choices += [f"ageing “{BASELINES[model.baseline].label}”"] * (model.baseline != "weibull")
    choices += [f"the covariate {name}" for name in model.covariates]
    return listing(choices + ["systems that differ"] * bool(model.frailty))


def _timing_of(model: Model) -> str:
    terms = {it: getattr(model, it) for it in _TIMING_TERMS if getattr(model, it)}
    return next(name for name, it in TIMINGS.items() if it == terms)


class ModelMenus(widgets.VBox):
    """Shows a model for some events, and calls `changed` when the user edits it."""

    def __init__(self, status: Status, changed: Callable[[], None]) -> None:
        super().__init__()
        self._status, self._changed = status, changed
        menu, tick = parts.narrow_menu, parts.tick
        self._cm = menu("Repair", "What a repair after a failure does", effect_options())
        self._pm = menu("PM", "What a preventive maintenance does", effect_options())
        hint = "How the failure rate of an unmaintained system changes with age"
        self._baseline = menu("Ageing", hint, [(it.label, name) for name, it in BASELINES.items()])
        hint = "Whether PM follows a plan, or the system's condition"
        self._timing = menu(text.CONTROLS["inspections"], hint, list(TIMINGS))
        self._by_kind = tick("An effect for each kind of PM", "Give each kind of PM its own effect")
        hint = "Forget the time before failures were recorded. This misleads if systems were worn"
        self.as_new = tick(text.CONTROLS["new_at_start"], hint)
        hint = "Let ρ go down to −1: maintenance that ages the system"
        self.harmful = tick(text.CONTROLS["bounds"], hint)
        hint = "Give each system its own multiplier of the failure rate"
        self._frailty = tick(text.CONTROLS["frailty"], hint)
        status.on([self._cm, self._pm, self._timing, self._baseline], changed)
        status.on([self._by_kind, self.as_new, self.harmful, self._frailty], changed)
        self._made: dict[str, Any] = {}
        self._kinds: dict[str, Any] = {}
        self._covariates: dict[str, Any] = {}

    def _control(self, make: Callable[..., Any], label: str, hint: str, *more: Any) -> Any:
        """A control that depends on the data, made when it is first needed."""
        if hint not in self._made:
            self._made[hint] = make(label, hint, *more)
            self._status.on(self._made[hint], self._changed)
        return self._made[hint]

    def show(self, model: Model, events: Events, *, as_new: bool | None, harmful: bool) -> None:
        """`as_new` is None for a log that is recorded from age 0."""
        by_kind = isinstance(model.pm, Mapping)
        effects: Any = model.pm if by_kind else dict.fromkeys(events.kinds, model.pm)
        kinds, self._kinds = list(effects)[: None if by_kind else _MOST_KINDS], {}
        single: Any = effects[kinds[0]] if by_kind else model.pm
        shown = {self._cm: model.cm, self._pm: single}
        for kind in kinds:
            menu = self._control(parts.menu, "", f"What a PM of kind {kind} does", (), "100px")
            self._kinds[kind], shown[menu] = menu, effects[kind]
            menu.description = shortened(kind, kinds, 12)
        for menu, effect in shown.items():
            parts.set_options(menu, effect_options(effect), effect or "BP")
        self._covariates = {}
        for name in events.covariates:
            hint = f"Let {name} raise or lower the failure rate"
            self._covariates[name] = self._control(parts.tick, f"Covariate: {name}", hint)
            self._covariates[name].value = name in model.covariates
        self._baseline.value = model.baseline
        self._by_kind.value = by_kind
        self._frailty.value = bool(model.frailty)
        self._has_pm = model.pm is not None
        self.as_new.value, self.harmful.value = bool(as_new), harmful
        inspected = model.inspections or (events.rows.type == INSPECTION).any()
        parts.set_options(
            self._timing, list(TIMINGS)[: None if inspected else -1], _timing_of(model)
        )
        self.children = [
            self._cm,
            *(self._kinds.values() if by_kind else [self._pm] * self._has_pm),
            *[self._timing] * self._has_pm,
            self._baseline,
            *[self._by_kind] * (by_kind or 1 < len(events.kinds) <= _MOST_KINDS),
            *[self._frailty] * (len(events.systems) > 1 or bool(model.frailty)),
            *self._covariates.values(),
            *[self.as_new] * (as_new is not None),
            *[self.harmful] * any(name.startswith("rho_") for name in model.parameters),
        ]

    def model(self) -> Model:
        by_kind = {kind: control.value for kind, control in self._kinds.items()}
        pm = by_kind if self._by_kind.value else self._pm.value if self._has_pm else None
        covariates = [name for name, control in self._covariates.items() if control.value]
        terms = {**TIMINGS[self._timing.value], "frailty": "gamma" if self._frailty.value else None}
        return Model(self._cm.value, pm, self._baseline.value, covariates, **terms)
