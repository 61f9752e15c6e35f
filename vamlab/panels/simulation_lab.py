"""The simulation lab: set the truth, draw a history, fit it, and repeat."""

from __future__ import annotations

import time
from collections.abc import Sequence
from functools import partial

import ipywidgets as widgets
import numpy as np
import pandas as pd

from vamlab.compiled import Floats
from vamlab.estimation import runner
from vamlab.estimation.fitting import Fit, fit
from vamlab.model.layout import layout_of
from vamlab.model.model import Model
from vamlab.panels.widgets import parts, text, wording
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
_REPEAT = "Simulating and fitting"
_PM_PERIOD = 1.0
_SECONDS_BETWEEN_DRAWINGS = 0.15


class Lab(parts.Screen):
    """A new system lives for about one unit of time, and a PM comes once per unit."""

    def __init__(self) -> None:
        super().__init__()
        self._seed = 1

        def effects(*names: str) -> list[tuple[str, str]]:
            return [option for option in effect_options() if option[1] in names]

        repairs = effects("ABAO", "ARAinf", "ARA1")
        self._cm = parts.narrow_menu("Repair", "What a repair truly does", repairs, value="ARAinf")
        pms = [("No PM", _NO_PM), *effects("BP", "ARAinf")]
        self._pm = parts.narrow_menu("PM", "What a PM, done once per unit of time, truly does", pms)
        self._covariate = parts.tick(
            "A covariate x, between 0 and 1", "Each system draws its own value of x", True
        )
        self._systems = parts.menu(
            "Systems", "The number of systems in each log", [1, 2, 5, 10, 20, 50], value=5
        )
        hint = "Each system is followed until this many failures"
        self._failures = parts.menu("Failures each", hint, [5, 10, 20, 50], value=10)
        self._sliders = {}
        for name, numbers in _RANGES.items():
            label = "True " + wording.lowered(_PARAMETERS[name].label)
            slider = parts.Slider(label, _PARAMETERS[name].kind.hint, *numbers, step=0.01)
            self._sliders[name] = self._wire(name, slider, self._change_truth)
        draw = parts.button("Draw another", "Simulate a new log from the same truth")
        estimate = parts.button("Fit it", "Estimate the parameters from this log alone")
        hint = "Simulate and fit many logs, and watch the estimates gather"
        repeat = parts.button(f"Repeat {REPLICATES:,} times", hint, primary=True)
        model, size = [self._cm, self._pm, self._covariate], [self._systems, self._failures]
        self.status.on([*model, *size], self._change_truth)
        self.status.on(draw, self._draw_another)
        self.status.on(estimate, self._fit)
        self.status.on(repeat, self._repeat)

        self._panes = [Pane(name) for name in ("lab-age", "lab-intensity", "lab-effects")]
        self._histograms = {name: Pane(f"lab-{name}") for name in _RANGES}
        self._estimates = widgets.HTML()
        side = [parts.heading("The truth"), *model, *self._sliders.values()]
        side += [parts.heading("The log"), *size, parts.bar(draw, estimate), repeat]
        self._rows = parts.row(*self._panes), parts.row(*self._histograms.values())
        self._arrange([*side, self._estimates], parts.column(*self._rows))
        self._change_truth()

    def _change_truth(self) -> None:
        self.status.drop(_REPEAT)
        pm = None if self._pm.value == _NO_PM else self._pm.value
        model = Model(self._cm.value, pm, covariates=["x"] * self._covariate.value)
        self._true = {name: self._sliders[name].value for name in model.parameters[1:]}
        size = {"systems": self._systems.value, "failures": self._failures.value}
        period = _PM_PERIOD if pm else None
        self._scenario = Scenario(model, {"alpha": 1, **self._true}, pm=period, **size)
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
            f"Simulated log number {self._seed}: {self._events.headline()}. The histories "
            "are those of its first system."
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
        self._estimates.value = ""
        if estimate:
            table = pd.DataFrame({"": map(_symbol, self._true), "true": self._true.values()})
            table["estimate"] = estimate.params[1:].to_numpy()
            self._estimates.value = text.table(table, {"estimate": ".2f"})

    def _fit(self) -> None:
        def work() -> tuple[Fit, Sequence[str]]:
            found = fit(model, events)
            return found, wording.notes_on(found)

        model, events = self._scenario.layout.model, self._events
        self.status.run("Fitting", work, lambda found: self._show_fit(*found))

    def _show_fit(self, found: Fit, notes: Sequence[str]) -> None:
        self._show_history(found)
        pairs = (
            f"{_symbol(name)} = {found.params[name]:.2f} (truly {value:g})"
            for name, value in self._true.items()
        )
        self._conclude(
            f"This log gives {', '.join(pairs)}.",
            *notes[:1],
            "Another log would give other values.",
        )

    def _show_estimates(self, packed: Floats) -> None:
        """Until there are estimates, the histories have all the room."""
        histories, histograms = self._rows
        parts.show_if(histograms, len(packed))
        (histories.remove_class if len(packed) else histories.add_class)("vamlab-two-rows")
        for name, value in self._true.items() if len(packed) else ():
            values = packed[:, self._scenario.layout.names.index(name)]
            label, title = _PARAMETERS[name].label, f"{len(values):,} estimates of {_symbol(name)}"
            plot = advice.histogram(values, mark=value, label=label, title=title)
            self._histograms[name].show(plot)

    def _repeat(self) -> None:
        scenario, drawn_at = self._scenario, 0.0

        def watch(packed: Floats) -> None:
            nonlocal drawn_at
            with TURN:
                due = time.monotonic() > drawn_at + _SECONDS_BETWEEN_DRAWINGS
                if due and scenario is self._scenario and len(packed):
                    self._show_estimates(packed)
                    drawn_at = time.monotonic()

        jobs = [Reestimate(scenario)]
        work = partial(runner.run, jobs, REPLICATES, label=_REPEAT, seed=self._seed, on_batch=watch)
        self.status.run(_REPEAT, work, lambda results: self._show_spread(*results))

    def _show_spread(self, drawn: runner.Replicates) -> None:
        self._show_estimates(drawn.values)
        ranges = []
        for name, true in self._true.items():
            values = drawn.values[:, self._scenario.layout.names.index(name)]
            low, high = np.quantile(values, [0.025, 0.975])
            ranges.append(f"{_symbol(name)} from {low:.2f} to {high:.2f} (truly {true:g})")
        self._conclude(
            f"In 95% of {len(drawn.values):,} logs of this size, the estimates ran: "
            f"{'; '.join(ranges)}.",
            "Try more systems, or more failures each.",
            *drawn.notes(),
        )


def _symbol(name: str) -> str:
    return "PM ρ" if name == "rho_pm" else _PARAMETERS[name].label[-1]
