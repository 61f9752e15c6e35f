"""The explorer's column for the posterior: what the user believes, and what the data add."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import ipywidgets as widgets

from vamlab.bayes.posteriors import Posterior
from vamlab.bayes.priors import probably_between
from vamlab.model.parameters import LIFE
from vamlab.panels.session import Session
from vamlab.panels.uncertainty import Belief, can_vary, notes_on, open_parameters, posterior_of
from vamlab.panels.widgets import parts, text
from vamlab.panels.widgets.number_box import NumberBox
from vamlab.panels.widgets.pane import Pane
from vamlab.panels.widgets.status import Status, drawing
from vamlab.plots import beliefs
from vamlab.plots.history import Bands, History
from vamlab.plots.spec import Plot

_SAMPLING = "Sampling the posterior"


class PosteriorColumn(widgets.VBox):
    """Shown while `tick` is on. It calls `redraw` when `bands` and the draws have changed."""

    def __init__(self, session: Session, status: Status, redraw: Callable[[], None]) -> None:
        self._session, self._status, self._redraw = session, status, redraw
        self.tick = parts.tick(
            "Posterior", "Show every set of parameters that the data allow, and add what you know"
        )
        self._name = parts.menu("", "The parameter that you know something of", label_width="0")
        hint = "You are 90% sure that it lies between these. Empty both for a weak default"
        self._ends = [NumberBox(it, hint, 0, zero="any") for it in ("probably from", "to")]
        for box, width in zip(self._ends, ("156px", "84px")):
            box.style.description_width, box.layout.width = "initial", width
        self.pane, self._notes = Pane("posterior"), widgets.HTML(layout={"max_height": "30%"})
        controls = [parts.heading("What you know already"), self._name, parts.bar(*self._ends)]
        super().__init__([*controls, self.pane, parts.styled(self._notes, "scroll")])
        parts.styled(self, "posterior")
        parts.show_if(self, False)
        status.on(self.tick, session.change)
        status.on(self._name, self._show_belief)
        status.on(self._ends, self._state_belief)
        self._key: tuple[object, ...] = ()
        self._post: Posterior | None = None
        self.bands: Bands | None = None

    def over(self, plot: Plot, names: Sequence[str]) -> Plot:
        """A plot of the likelihood, with the draws if they are shown."""
        return beliefs.with_draws(plot, self._post, names) if self._post else plot

    def _show_belief(self) -> None:
        stated = {it.name: (it.low, it.high) for it in self._session.state.beliefs}
        with drawing():
            for box, end in zip(self._ends, stated.get(self._name.value, (None, None))):
                box.value = "" if end is None else f"{end:.12g}"

    def _state_belief(self) -> None:
        state, name = self._session.state, self._name.value
        typed = [it.read() for it in self._ends if it.value.strip()]
        kept = [it for it in state.beliefs if it.name != name]
        if len(typed) == 1:
            return self._status.say("Fill in both ends of the range, or empty both.")
        if typed:
            parameter = state.best.layout.parameters.get(name)
            probably_between(self._name.label, parameter.kind if parameter else LIFE, *typed)
            kept.append(Belief(name, self._name.label, *typed))
        self._status.say("The posterior, Forecast and Plan use what you state; the fit does not.")
        return self._session.change(beliefs=tuple(kept))

    def follow(self, history: History) -> None:
        """Bring the column up to date, while the views are drawn."""
        state = self._session.state
        best = state.best
        if not self._key or self._key[0] is not best:
            self.tick.value &= can_vary(best)
            parts.show_if(self.tick, can_vary(best))
            labels = open_parameters(best)
            chosen = self._name.value if self._name.value in labels else next(iter(labels), None)
            parts.set_options(self._name, [(it, name) for name, it in labels.items()], chosen)
            self._show_belief()
        if (key := (best, state.beliefs, history, self.tick.value)) == self._key:
            return None
        self._key, self._post, self.bands, self._notes.value = key, None, None, ""
        parts.show_if(self, self.tick.value)
        self.pane.show(Plot(""))
        if not self.tick.value:
            return self._status.drop(_SAMPLING)

        def work() -> tuple[Posterior, Bands]:
            post = posterior_of(best, state.beliefs)
            return post, beliefs.bands(post, history)

        def show(found: tuple[Posterior, Bands]) -> None:
            self._post, self.bands = found
            self.pane.show(beliefs.posterior(self._post))
            self._notes.value = text.paragraphs(notes_on(self._post, state.beliefs), "vamlab-note")
            self._redraw()

        def untick() -> None:
            with drawing():
                self.tick.value = False
                self._session.change()

        return self._status.run(_SAMPLING, work, show, otherwise=untick)
