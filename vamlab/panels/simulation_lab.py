"""The simulation lab: set the truth, draw a history, fit it, and repeat."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import ipywidgets as widgets
import numpy as np
import pandas as pd

from vamlab.compiled import Floats
from vamlab.estimation import runner
from vamlab.estimation.fitting import Fit, fit
from vamlab.model.layout import layout_of
from vamlab.model.model import Model
from vamlab.panels.widgets import parts, text
from vamlab.panels.widgets.model_menus import effect_options
from vamlab.panels.widgets.pane import Pane
from vamlab.panels.widgets.status import TURN
from vamlab.plots import advice, truth
from vamlab.simulation import Scenario
from vamlab.studies.quality import Reestimate

REPLICATES = 1000
_RANGES = {
    "beta": (2.5, 0.5, 5),
    "rho_cm": (0.5, 0, 1),
    "rho_pm": (0.6, 0, 1),
    "p_pm": (0.6, 0, 1),
    "gamma_x": (1, -2, 2),
}
_PARAMETERS = (
    layout_of(Model("ARAinf", "BP")).parameters
    | layout_of(Model("ARAinf", "ARAinf", covariates="x")).parameters
)
_NO_PM = "none"
_PM_PERIOD = 1.0
_SECONDS_BETWEEN_DRAWINGS = 0.15


class Lab(parts.Screen):
    """A new system lives for about one unit of time, and a PM comes once per unit."""

    def __init__(self) -> None:
        super().__init__()
        self._seed = 1

        def effects(*names: str) -> list[tuple[str, str]]:
            return [option for option in effect_options() if option[1] in names]

        self._cm = parts.menu(
            "Repair",
            "What a repair truly does",
            effects("ABAO", "ARAinf", "ARA1"),
            "62px",
            value="ARAinf",
        )
        self._pm = parts.menu(
            "PM",
            "What a PM, done once per unit of time, truly does",
            [("No PM", _NO_PM), *effects("BP", "ARAinf")],
            "62px",
        )
        self._covariate = parts.tick(
            "A covariate x, between 0 and 1", "Each system draws its own value of x", True
        )
        self._systems = parts.menu(
            "Systems", "The number of systems in each log", [1, 2, 5, 10, 20, 50], "112px", value=5
        )
        self._failures = parts.menu(
            "Failures each",
            "Each system is followed until this many failures",
            [5, 10, 20, 50],
            "112px",
            value=10,
        )
        self._sliders = {}
        for name, numbers in _RANGES.items():
            self._sliders[name] = parts.Slider(
                "True " + _lowered(_PARAMETERS[name].label),
                _PARAMETERS[name].kind.hint,
                *numbers,
                step=0.01,
            )
            parts.styled(self._sliders[name], f"slider-{name.partition('_')[0]}")
        draw = parts.button("Draw another", "Simulate a new log from the same truth")
        estimate = parts.button("Fit it", "Estimate the parameters from this log alone")
        repeat = parts.button(
            f"Repeat {REPLICATES:,} times",
            "Simulate and fit many logs, and watch the estimates gather",
            primary=True,
        )
        settings = [self._cm, self._pm, self._covariate, self._systems, self._failures]
        self.status.on(
            [*settings, *(it.control for it in self._sliders.values())], self._change_truth
        )
        self.status.on(draw, self._draw_another)
        self.status.on(estimate, self._fit)
        self.status.on(repeat, self._repeat)

        self._panes = [Pane(name) for name in ("lab-age", "lab-intensity", "lab-effects")]
        self._histograms = {name: Pane(f"lab-{name}") for name in _RANGES}
        self._estimates = widgets.HTML()
        side = [
            parts.heading("The truth"),
            *settings[:3],
            *self._sliders.values(),
            parts.heading("The log"),
            *settings[3:],
        ]
        self._arrange(
            [*side, parts.bar(draw, estimate), repeat, self._estimates],
            parts.column(parts.row(*self._panes), parts.row(*self._histograms.values())),
        )
        self._change_truth()

    def _change_truth(self) -> None:
        self.status.drop("Simulating and fitting")
        pm = None if self._pm.value == _NO_PM else self._pm.value
        model = Model(self._cm.value, pm, covariates=["x"] * self._covariate.value)
        self._true = {name: self._sliders[name].value for name in model.parameters[1:]}
        design = {
            "systems": self._systems.value,
            "failures": self._failures.value,
            "pm": _PM_PERIOD if pm else None,
        }
        self._scenario = Scenario(model, {"alpha": 1, **self._true}, **design)
        for name, slider in self._sliders.items():
            parts.show_if(slider, name in self._true)
            parts.show_if(self._histograms[name], name in self._true)
        self._show_estimates(np.zeros((0, len(self._scenario.layout.names))))
        self._draw()

    def _draw_another(self) -> None:
        self._seed += 1
        self._draw()

    def _draw(self) -> None:
        self.status.drop("Fitting")
        self._events, record = self._scenario.draw(np.random.SeedSequence(self._seed))
        self._outcomes = self._scenario.outcomes(self._events, record)
        self.status.say(
            f"Simulated log number {self._seed}: {self._events.headline()}. The upper plots "
            "show its first system."
        )
        self._show_history(None)
        self._conclude(
            "Here you know the truth. Move the sliders to see what they do to a system's "
            "history, then fit the log to see how much of the truth it reveals."
        )

    def _show_history(self, estimate: Fit | None) -> None:
        true = fit(self._scenario.layout.model, self._events, fixed={"alpha": 1, **self._true})
        for pane, plot in zip(self._panes, truth.against_truth(true, self._outcomes, estimate)):
            pane.show(plot)
        table = pd.DataFrame({"": list(self._true), "true": list(self._true.values())})
        self._estimates.value = (
            text.table(table.assign(estimate=estimate.params[1:].to_numpy()), {"estimate": ".2f"})
            if estimate
            else ""
        )

    def _fit(self) -> None:
        def work() -> tuple[Fit, Sequence[str]]:
            found = fit(model, events)
            return found, found.notes

        def show(found: tuple[Fit, Sequence[str]]) -> None:
            self._show_history(found[0])
            pairs = (
                f"{_symbol(name)} = {found[0].params[name]:.2f} (truly {value:g})"
                for name, value in self._true.items()
            )
            self._conclude(
                f"This log gives {', '.join(pairs)}.",
                *map(text.for_the_screen, found[1][:1]),
                "Another log would give other values.",
            )

        model, events = self._scenario.layout.model, self._events
        self.status.run("Fitting", work, show)

    def _show_estimates(self, packed: Floats) -> None:
        layout = self._scenario.layout
        for name, value in self._true.items():
            values = packed[:, layout.names.index(name)]
            title = (
                f"{len(values):,} estimates of {_symbol(name)}" if len(values) else "Press Repeat"
            )
            self._histograms[name].show(
                advice.histogram(values, mark=value, label=_PARAMETERS[name].label, title=title)
            )

    def _repeat(self) -> None:
        scenario, drawn_at = self._scenario, 0.0

        def watch(packed: Floats) -> None:
            nonlocal drawn_at
            with TURN:
                if (
                    scenario is self._scenario
                    and len(packed)
                    and time.monotonic() > drawn_at + _SECONDS_BETWEEN_DRAWINGS
                ):
                    self._show_estimates(packed)
                    drawn_at = time.monotonic()

        def show(results: Any) -> None:
            packed, names = results[0].values, scenario.layout.names
            self._show_estimates(packed)
            spans = {
                name: np.quantile(packed[:, names.index(name)], [0.025, 0.975])
                for name in self._true
            }
            ranges = (
                f"{_symbol(name)} from {low:.2f} to {high:.2f} (truly {self._true[name]:g})"
                for name, (low, high) in spans.items()
            )
            self._conclude(
                f"In 95% of {len(packed):,} logs of this size, the estimates ran: "
                f"{'; '.join(ranges)}.",
                "Try more systems, or more failures each.",
                *results[0].notes(),
            )

        options: dict[str, Any] = {
            "label": "Simulating and fitting",
            "seed": self._seed,
            "on_batch": watch,
        }
        self.status.run(
            options["label"],
            lambda: runner.run([Reestimate(scenario)], REPLICATES, **options),
            show,
        )


def _lowered(label: str) -> str:
    return label if label.startswith("PM") else label[0].lower() + label[1:]


def _symbol(name: str) -> str:
    return "PM ρ" if name == "rho_pm" else _PARAMETERS[name].label[-1]
