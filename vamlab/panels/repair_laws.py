"""The panel on the laws of Brown-Proschan's model."""

from vamlab.model.brown_proschan import BrownProschan
from vamlab.model.parameters import SHAPE, P
from vamlab.panels.widgets import parts
from vamlab.panels.widgets.pane import Pane
from vamlab.plots import laws

_PLOTS = (laws.gap_hazard, laws.gap_survival, laws.effective_age, laws.settling)


class RepairLaws(parts.Screen):
    """Sliders for beta and p; time is counted in characteristic lives."""

    def __init__(self) -> None:
        super().__init__()
        beta = parts.Slider(SHAPE.label, SHAPE.hint, 3, 0.5, 5, step=0.01)
        p = parts.Slider("Repair renewal chance p", P.hint, 0.3, 0.01, 1, step=0.01)
        self._beta, self._p = self._wire("beta", beta, self._draw), self._wire("p", p, self._draw)
        ranks = [("in the long run", 0), *((f"number {n}", n) for n in (1, 2, 3, 5, 10, 30))]
        hint = "The time leading to this failure, and the age after its repair"
        self._rank = parts.narrow_menu("Failure", hint, ranks)
        self._panes = [Pane(plot.__name__) for plot in _PLOTS]
        self.status.on(self._rank, self._draw)
        self.status.say(
            "Brown and Proschan's model: each repair makes the system new with probability p, "
            "and otherwise changes nothing. No data are used here; α is 1."
        )
        plots = parts.column(parts.row(*self._panes[:2]), parts.row(*self._panes[2:]))
        self._arrange([self._beta, self._p, self._rank], plots)
        self._draw()

    def _draw(self) -> None:
        law = BrownProschan(1, self._beta.value, self._p.value, self._rank.value or None)
        for pane, plot in zip(self._panes, _PLOTS):
            pane.show(plot(law))
        hazard = law.gap_hazard([0, 0.1, 0.2, 0.3, 0.5])
        excess = (
            "Failures are in excess just after a repair: if it did not renew, the system is still "
            "old and soon fails again."
        )
        self._conclude(
            f"The mean time between failures is {law.mean_gap:.2f}, against "
            f"{BrownProschan(1, law.beta, 1).mean_gap:.2f} for a new system,",
            f"and the mean age after a repair is {law.mean_age:.2f}.",
            excess if law.beta > 1 and hazard[0] > hazard[1:].min() else "",
        )
