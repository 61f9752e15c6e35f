"""The explorer: data, model and sliders beside four linked plots."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import ipywidgets as widgets

from vamlab import datasets, saving
from vamlab.data.reading.answers import are_answers
from vamlab.engine.engine import Engine
from vamlab.errors import ModelError
from vamlab.estimation.estimates import Constraints
from vamlab.estimation.fitting import Fit
from vamlab.model.layout import layout_of
from vamlab.model.model import Model
from vamlab.model.parameters import RHO
from vamlab.panels import exports
from vamlab.panels.importer import Importer
from vamlab.panels.session import Session, Source, State, bundled, fitted, reopened
from vamlab.panels.uncertainty import opening, still_held
from vamlab.panels.widgets import parts, text
from vamlab.panels.widgets.linked_plots import LinkedPlots
from vamlab.panels.widgets.model_menus import ModelMenus
from vamlab.panels.widgets.sliders import Sliders
from vamlab.panels.widgets.status import drawing

_OWN_DATA, _CLASS = "own", "class"
_HARMFUL = (-1.0, 1.0)


class Explorer(parts.Screen):
    """The explorer widget. `fit` is what is on screen.

    `controls`, `likelihood`, `efficiencies`, `intensity` and `failures` can each be displayed
    alone, and stay linked.
    """

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, status = session, self.status
        session.has_explorer = True
        self._drawn_for: Fit | None = None
        self._own: State | None = None
        self._findings: tuple[str, ...] = ()
        self._found_for: tuple[object, ...] = ()
        self._data = parts.narrow_menu("Data", "A bundled example, or the log you loaded")
        self._menus = ModelMenus(status, self._refit)
        self._sliders = Sliders(session, status, self._refit)
        self._plots = LinkedPlots(session, status, self._sliders)
        self._importer = Importer(status, self._imported, self._show_analysis, self._conclude)
        self._importer.remember(session.state.source)
        hint = "Open a log (CSV, text, xlsx, xls, ods) or a saved analysis"
        upload = parts.Upload("Upload…", hint, status, self._uploaded, self._refused)
        options = parts.button("Import options…", "Paste a log, or say how to read a file")
        status.on(options, self._show_importer)
        status.on(self._data, self._choose_data)
        self._back = parts.button("Back to the whole fleet", "Leave this class", primary=True)
        status.on(self._back, self._leave_class)

        self._files = exports.files_of(session, self._plots)
        fills = {"flex": "1 1 0", "min_width": "0"}
        self._file = parts.menu("", "What to download", list(self._files), "0", layout=fills)
        download = parts.Download(
            "Download", "Save the chosen file", status, lambda: self._files[self._file.value]()
        )
        side = [self._data, self._back, parts.bar(upload, options)]
        side += [parts.heading("Model"), self._menus, parts.heading("Parameters"), self._sliders]
        side += [parts.heading("Save and share"), parts.bar(self._file, download)]
        first, second, third, fourth = self._plots.panes
        plots = parts.column(parts.row(first, second), parts.row(third, fourth))
        results = parts.column(self._plots.toolbar, parts.row(plots, self._plots.posterior))
        self._arrange(side, results)

        self.controls = widgets.VBox([status, *side], layout={"max_width": "520px"})
        self.controls.add_class("vamlab")
        self.likelihood, self.efficiencies, self.intensity, self.failures = (
            parts.styled(widgets.HBox([pane]), "alone") for pane in self._plots.panes
        )
        session.subscribe(self._draw)
        session.publish(session.state)

    @property
    def fit(self) -> Fit:
        """The fit on screen, at the sliders' values."""
        return self._session.state.point

    def _load(self, label: str, work: Callable[[], State]) -> None:
        """Compute a new state; if that fails, the old one stays and the menus return to it."""

        def show(state: State) -> None:
            self._session.publish(state)
            self._show_analysis()

        self.status.run(label, work, show, otherwise=self._draw_menus)

    def _imported(self, source: Source) -> None:
        self.status.run("Fitting", lambda: fitted(source), self._land, otherwise=self._draw_menus)

    def _land(self, state: State, is_analysis: bool = False) -> None:
        """Show an upload. A log of several systems, or an analysis saved there, goes to Fleet."""
        self._session.publish(state)
        self._show_analysis()
        was_there = state.source.settings.pop("page", "") == "Fleet"
        if was_there if is_analysis else len(state.source.events.systems) > 1:
            self._session.turn_to("Fleet")

    def _leave_class(self) -> None:
        if whole := self._session.state.source.whole:
            self.status.drop("Fitting")
            self._session.publish(whole)
            self._session.turn_to("Fleet")

    def _choose_data(self) -> None:
        if self._data.value in datasets.BUNDLED:
            source = bundled(self._data.value)
            self._load("Fitting", lambda: fitted(source))
        elif self._data.value == _CLASS:
            self.status.drop("Fitting")
        elif own := self._own:
            self._load("Fitting", lambda: own)

    def _uploaded(self, name: str, content: bytes) -> None:
        def reopen() -> State:
            self._importer.remember((state := reopened(name, content)).source)
            return state

        def read() -> State | None:
            source = self._importer.as_it_stands()
            return fitted(source) if source else None

        def show(state: State | None) -> None:
            return self._show_importer() if state is None else self._land(state, is_analysis)

        is_analysis = saving.is_analysis(content) and not are_answers(content)
        if not is_analysis:
            self._importer.load(name, content)
        work = reopen if is_analysis else (lambda: None) if are_answers(content) else read
        self.status.run("Fitting", work, show, otherwise=lambda: self._refused(name))

    def _refused(self, name: str) -> None:
        title = self._session.state.source.title
        self._conclude(
            f"{name} was not analysed. What follows is still about {title}.", *self._findings
        )

    def _find(self, *sentences: str) -> None:
        """Keep the conclusion, and show it unless another file is being imported."""
        self._findings = sentences
        if self._importer not in self.children:
            self._conclude(*sentences)

    def _refit(self) -> None:
        try:
            self._change_model(self._menus.model(), self._menus.as_new.value)
        except ModelError:
            self._draw_menus()
            raise

    def _change_model(self, model: Model, as_new: bool) -> None:
        state = self._session.state
        bounded = state.best.constraints.ranges
        ranges = {name: it for name, it in bounded.items() if name in model.parameters}
        for name in (rhos := layout_of(model).of_kind(RHO)):
            if self._menus.harmful.value != (ranges.get(name, (0,))[0] < 0):
                ranges[name] = _HARMFUL if self._menus.harmful.value else (0.0, 1.0)
        # A held value belongs to the model in which it was chosen.
        held = self._sliders.held() if model == state.best.model else {}
        if not self._menus.harmful.value:
            held = {name: it for name, it in held.items() if name not in rhos or it >= 0}

        def work() -> State:
            events = state.best.events
            if as_new != state.as_new:
                events = state.source.events.new_at_start() if as_new else state.source.events
            found = Fit.maximise(Engine.of(model, events), events, Constraints(held, ranges))
            changed = State.of(state.source, found, as_new, state.system)
            return replace(changed, beliefs=still_held(state.beliefs, found))

        self._load("Fitting", work)

    def _show_importer(self) -> None:
        self.children = [self.finding, self.status, self._importer]
        self._importer.refresh()

    def _show_analysis(self) -> None:
        self.status.drop("Reading")
        self.children = [self.finding, self.status, self._body]
        self._conclude(*self._findings)
        state, events = self._session.state, self._session.state.source.events
        lines = [f"{state.source.title}: {self.fit.events.headline()}."]
        lines += ["Each system is treated as new at the start of its record."] * state.as_new
        read = text.report_lines(events, under="“Import options…”")
        self.status.say(" ".join(lines + ([events.description] if events.description else read)))

    def _draw_menus(self) -> None:
        state = self._session.state
        options = {it.title: name for name, it in datasets.BUNDLED.items()}
        is_bundled = (state.source.code or "").startswith("vl.datasets")
        if state.source.whole:
            options[state.source.title] = _CLASS
        elif not is_bundled:
            self._own = state
        parts.show_if(self._back, state.source.whole)
        own = [(self._own.source.title, _OWN_DATA)] if self._own else []
        chosen = options[state.source.title] if is_bundled or state.source.whole else _OWN_DATA
        with drawing():
            parts.set_options(self._data, [*options.items(), *own], chosen)
            ranges, given = state.viewport.ranges, state.source.events
            self._menus.show(
                state.best.model,
                state.best.events,
                harmful=any(ranges[name][0] < 0 for name in state.best.layout.of_kind(RHO)),
                as_new=state.as_new if given.starts.any() or given.origin_unknown else None,
            )

    def _draw(self) -> None:
        best = self._session.state.best
        if best is not self._drawn_for:
            self._drawn_for = best
            self._draw_menus()
            self._show_analysis()
        asked = best, self._session.state.beliefs, self._plots.posterior.tick.value
        if asked == self._found_for:
            return
        self._found_for = asked
        self._find("Working out what the data show…")
        self.status.run(
            "Confidence intervals",
            lambda: opening(*asked),
            lambda sentences: self._find(*sentences),
            otherwise=lambda: self._find("The confidence intervals were not computed."),
        )
