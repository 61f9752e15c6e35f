"""The menus that describe a model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import ipywidgets as widgets

from vamlab.data.events import INSPECTION, Events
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
_MOST_KINDS = 8
_WIDTH = "62px"


def effect_options(*extra: str | None) -> list[tuple[str, str]]:
    """The menu of effects, with any unusual one that is in use."""
    words = {**dict.fromkeys(filter(None, extra), "Other"), **EFFECTS}
    return [(f"{words[name]} ({name})", name) for name in dict.fromkeys([*EFFECTS, *words])]


class ModelMenus(widgets.VBox):
    """Shows a model for some events, and calls `changed` when the user edits it."""

    def __init__(self, status: Status, changed: Callable[[], None]) -> None:
        super().__init__()
        self._status, self._changed = status, changed
        self._cm = parts.menu(
            "Repair", "What a repair after a failure does", effect_options(), _WIDTH
        )
        self._pm = parts.menu("PM", "What a preventive maintenance does", effect_options(), _WIDTH)
        baselines = [(it.label, name) for name, it in BASELINES.items()]
        self._baseline = parts.menu(
            "Ageing",
            "How the failure rate of an unmaintained system changes with age",
            baselines,
            _WIDTH,
        )
        self._timing = parts.menu(
            text.CONTROLS["inspections"],
            "Whether PM follows a plan, or the system's condition",
            list(TIMINGS),
            _WIDTH,
        )
        self._by_kind = parts.tick(
            "An effect for each kind of PM", "Give each kind of PM its own effect"
        )
        self.as_new = parts.tick(
            text.CONTROLS["new_at_start"],
            "Forget the time before failures were recorded. This misleads if systems were worn",
        )
        self.harmful = parts.tick(
            text.CONTROLS["bounds"], "Let ρ go down to −1: maintenance that ages the system"
        )
        status.on(
            [
                self._cm,
                self._pm,
                self._timing,
                self._baseline,
                self._by_kind,
                self.as_new,
                self.harmful,
            ],
            changed,
        )
        self._frailty = parts.tick(
            text.CONTROLS["frailty"], "Give each system its own multiplier of the failure rate"
        )
        status.on(self._frailty, changed)
        self._made: dict[tuple[str, str], Any] = {}
        self._kinds: dict[str, Any] = {}
        self._covariates: dict[str, Any] = {}

    def _control(self, sort: str, name: str) -> Any:
        if (sort, name) not in self._made:
            if sort == "kind":
                control = parts.menu(
                    "", f"What a PM of kind {name} does", effect_options(), "100px"
                )
            else:
                control = parts.tick(
                    f"Covariate: {name}", f"Let {name} raise or lower the failure rate"
                )
            self._status.on(control, self._changed)
            self._made[sort, name] = control
        return self._made[sort, name]

    def show(self, model: Model, events: Events, *, as_new: bool | None, harmful: bool) -> None:
        """`as_new` is None for a log that is recorded from age 0."""
        by_kind = isinstance(model.pm, Mapping)
        effects = (
            dict(model.pm)
            if isinstance(model.pm, Mapping)
            else dict.fromkeys(events.kinds, model.pm)
        )
        self._kinds = {
            kind: self._control("kind", kind)
            for kind in list(effects)[: None if by_kind else _MOST_KINDS]
        }
        for kind, control in self._kinds.items():
            control.description = shortened(kind, list(self._kinds), 12)
        self._covariates = {name: self._control("covariate", name) for name in events.covariates}
        single: Any = next(iter(effects.values())) if by_kind else model.pm
        for control, effect in [
            (self._cm, model.cm),
            (self._pm, single),
            *zip(self._kinds.values(), effects.values()),
        ]:
            parts.set_options(control, effect_options(effect), effect or "BP")
        for name, control in self._covariates.items():
            control.value = name in model.covariates
        self._baseline.value = model.baseline
        self._by_kind.value = by_kind
        self._frailty.value = bool(model.frailty)
        self._has_pm = model.pm is not None
        self.as_new.value, self.harmful.value = bool(as_new), harmful
        offered = list(TIMINGS)[
            : None if model.inspections or (events.rows.type == INSPECTION).any() else -1
        ]
        timing = next(name for name, it in TIMINGS.items() if it == _timing_of(model))
        parts.set_options(self._timing, offered, timing)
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


def _timing_of(model: Model) -> dict[str, Any]:
    return {
        name: it
        for name in ("pm_risk", "separate_effects", "inspections")
        if (it := getattr(model, name))
    }
