"""The panel that plans preventive maintenance."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import ipywidgets as widgets
import numpy as np
import pandas as pd

from vamlab import planning
from vamlab.errors import require_number
from vamlab.estimation.fitting import Fit
from vamlab.panels import exports
from vamlab.panels.session import FitScreen, Session
from vamlab.panels.widgets import parts, text
from vamlab.panels.widgets.number_box import NumberBox
from vamlab.panels.widgets.pane import Pane
from vamlab.panels.widgets.status import drawing
from vamlab.planning import imperfect
from vamlab.planning.comparisons import policy_table
from vamlab.planning.results import PeriodicPlan
from vamlab.planning.setting import make_setting
from vamlab.plots import advice
from vamlab.plots.labels import time_unit, unit_sentence
from vamlab.plots.spec import Plot

_PRECISION = 0.004
_CYCLES = 10_000
_REPLICATES = 100
_INVITATION = "Press “How sure is this advice?” to find out."
_NO_PLAN = "No plan. Change a setting to start one."
_JOBS = ("Planning", "Comparing policies", "Replanning")


def fit_notes(fit: Fit) -> str:
    """A fit's notes as HTML, for a screen whose results rest on it."""
    lines = (f"Note on the fit: {text.for_the_screen(it, under='Explore')}" for it in fit.notes)
    return text.paragraphs(lines, "vamlab-note")


class Planner(FitScreen):
    """The best period for the fitted model, other policies, and each system's due date."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._plan: PeriodicPlan | None = None
        self._kind_planned: str | None = None
        self._typed: dict[str | None, tuple[str, str]] = {}  # each kind's cost and current period
        self._suggested_life = ""
        self._tables: dict[str, pd.DataFrame] = {}
        self._pm_cost = NumberBox(
            "Cost of a PM", "In any currency; only the ratio of the two costs matters", 1
        )
        self._cm_cost = NumberBox(
            "Cost of a failure", "The repair and all that the failure causes", 3
        )
        self._current = NumberBox("Current period", "The time between PMs today", 0, zero="no PM")
        self._life = NumberBox(
            "Service life", "The time until the system is scrapped", 0, zero="no end"
        )
        self._kind = parts.menu(
            "Kind of PM", "The kind to plan, as if it were the only one", label_width="80px"
        )
        self._about, self._spread = parts.styled(widgets.HTML(), "muted"), widgets.HTML()
        self._notes = widgets.HTML()
        again = parts.button(
            "How sure is this advice?",
            f"Plan again for {_REPLICATES} bootstrap estimates of the parameters",
        )
        self._policies = parts.sheet()
        self._due = parts.styled(parts.sheet(), "due")
        self._panes = [Pane("cost"), Pane("periods")]
        self._due.layout.max_width = "36%"
        self.status.on([self._pm_cost, self._cm_cost, self._current, self._life], self._compute)
        self.status.on(self._kind, partial(self._start, new_data=False))
        self.status.on(again, self._replan)
        files = [
            exports.table_button(name, self.status, partial(self._tables.get, name))
            for name in ("policies", "due dates")
        ]
        side = [
            parts.heading("Costs and practice"),
            self._kind,
            self._pm_cost,
            self._cm_cost,
            self._current,
            self._life,
        ]
        plots = parts.row(*self._panes)
        plots.layout.min_height = "58%"
        self._arrange(
            [*side, self._about, again, self._spread, *files, self._notes],
            parts.column(plots, parts.row(self._policies, self._due)),
        )

    def _start(self, new_data: bool) -> None:
        fit, pm = self._fit, self._fit.model.pm
        kinds = list(pm) if isinstance(pm, Mapping) else []
        kind = self._kind.value if self._kind.value in kinds else _strongest(fit, kinds)
        with drawing():
            parts.set_options(self._kind, kinds, kind)
            parts.show_if(self._kind, kinds)
            self._turn_to(kind, new_data)
            unsettled = imperfect.needs_life(make_setting(fit, None, 1, 1, None, 0, kind))
            if new_data or self._life.value in ("", self._suggested_life):
                self._life.put(text.rounded(fit.events.ends.max(), 2) if unsettled else 0)
                self._suggested_life = self._life.value
        about = [
            unit_sentence(fit.events),
            "A PM has its fitted effect."
            if pm
            else "The model has no PM, so a PM is taken to be a replacement.",
        ]
        about += [
            "With this effect the system keeps ageing, so the plan needs a service life."
        ] * unsettled
        about += ["The plan replaces PM by condition with PM by the calendar."] * bool(
            fit.layout.timing
        )
        self._notes.value = fit_notes(fit)
        self._about.value = text.safe(" ".join(about))
        self._compute()

    def _turn_to(self, kind: str | None, new_data: bool) -> None:
        """Put aside what was typed for one kind of PM, and bring out the other's."""
        self._typed[self._kind_planned] = self._pm_cost.value, self._current.value
        self._typed, self._kind_planned = {} if new_data else self._typed, kind
        if kind in self._typed:
            self._pm_cost.value, self._current.value = self._typed[kind]
        else:
            self._current.put(text.rounded(self._fit.events.usual_period(kind) or 0, 4))

    def _options(self) -> dict[str, Any]:
        life = require_number("The service life", self._life.read(), 0) or None
        return {
            "pm_cost": self._pm_cost.read(),
            "cm_cost": self._cm_cost.read(),
            "kind": self._kind.value,
            "life": life,
        }

    def _compute(self) -> None:
        self.status.drop(*_JOBS)
        self.status.say()
        self._plan = None
        self._tables.clear()
        self._policies.value = self._due.value = self._spread.value = ""
        self._panes[0].show(Plot(""))
        self._panes[1].show(advice.message("How far could the advice move?", _INVITATION))
        self._conclude(_NO_PLAN)
        require_number("The current period", self._current.read(), 0)
        fit, options = self._fit, self._options()

        def work() -> PeriodicPlan:
            plan = planning.periodic(fit, precision=_PRECISION, **options)
            plan.caveats  # noqa: B018 - worked out here, off the thread that draws
            return plan

        self._conclude("Looking for the best period…")
        self.status.run(
            _JOBS[0], work, self._show_plan, otherwise=partial(self._conclude, _NO_PLAN)
        )

    def _advice(self, plan: PeriodicPlan) -> str:
        if not plan.maintain:
            return f"{plan.headline} {plan.proviso}".strip()
        low, high = (text.roughly(end, 3) for end in plan.near_optimal)
        near = f"; anything from {low} to {high} costs within 1% of the best" if low != high else ""
        return (
            f"At these costs, do a PM about every {text.roughly(plan.period, 3)} "
            f"{time_unit(self._fit.events)}{near}. {plan.proviso}"
        ).strip()

    def _show_plan(self, plan: PeriodicPlan) -> None:
        fit, options, self._plan = self._fit, self._options(), plan
        self._conclude(self._advice(plan), *(it.fact for it in plan.caveats))
        self._panes[0].show(advice.cost_curve(plan, unit=time_unit(fit.events)))
        due = planning.next_pm(fit, plan).sort_values("wait", kind="stable")
        self._tables["due dates"] = due.reset_index()
        self._due.value = text.table(_due_dates(due)) if plan.maintain else ""
        setting = make_setting(
            fit, None, options["pm_cost"], options["cm_cost"], None, 0, options["kind"]
        )
        self.status.run(
            _JOBS[1],
            partial(
                policy_table, setting, plan, self._current.read() or None, options["life"], _CYCLES
            ),
            self._show_policies,
        )

    def _show_policies(self, table: pd.DataFrame) -> None:
        plan = self._plan
        assert plan is not None
        current = "current period, no other PM" if plan.left_out else "current period"
        table = table.rename(index={"current period": current})
        self._tables["policies"] = table.reset_index()
        level = [
            f"{'at intensity' if 'threshold' in name else 'every'} {text.figure(it)}"
            if np.isfinite(it)
            else ""
            for name, it in table.level.items()
        ]
        simulated = table.standard_error.where(table.standard_error > 1e-12 * table.cost_rate, 0)
        errors = simulated.map(lambda it: text.figure(it, ".1g") if it else "–")
        columns = {
            "Policy": table.index,
            "PM": level,
            "Cost rate": table.cost_rate,
            "± simulation": errors,
            "Saving": table.saving,
        }
        self._policies.value = text.table(pd.DataFrame(columns), {"Saving": ".1%"})
        if current in table.index:
            now, saving = table.loc[current], max(table.saving.iloc[1], 0)
            self._panes[0].show(
                advice.cost_curve(
                    plan, current=(now.level, now.cost_rate), unit=time_unit(self._fit.events)
                )
            )
            against = ""
            if plan.left_out:
                against = "It may cost more than today's mix of PMs: try mixes under Forecast."
            elif plan.cost_rate == 0:
                against = "Without PM the model's failures die away, hence a long-run cost of 0."
            elif plan.cost_rate < np.inf:
                share = "over 99%" if saving > 0.99 else f"{saving:.0%}"
                against = f"Against the current period, that would save {share}."
            self._conclude(self._advice(plan), against, *(it.fact for it in plan.caveats))
        # Unasked only when it is quick: small refits, and plans that need no simulation.
        fit = self._fit
        small = fit.events.n_failures < 100 and not (fit.layout.timing or fit.layout.on_intensity)
        if small and fit.model.cm == "ABAO" and not plan.standard_error:
            self._replan()

    def _replan(self) -> None:
        if (plan := self._plan) is None:
            return

        work = partial(planning.uncertainty, self._fit, replicates=_REPLICATES, **self._options())
        self.status.run(_JOBS[2], work, partial(self._show_spread, plan))

    def _show_spread(self, plan: PeriodicPlan, table: pd.DataFrame) -> None:
        periods, lines = table.period[np.isfinite(table.period)], []
        if len(periods):
            low, high = (text.roughly(it, 2) for it in periods.quantile([0.05, 0.95]))
            lines.append(
                f"Over {len(table)} plausible sets of parameters, the best period mostly lies "
                f"between {low} and {high}."
            )
        if len(periods) < len(table):
            lines.append(
                f"PM would not pay in {1 - len(periods) / len(table):.0%} of plausible cases."
            )
        lines += map(text.for_the_screen, table.attrs["notes"])
        self._spread.value = text.paragraphs(lines, "vamlab-note")
        if periods.empty:
            return self._panes[1].show(advice.message("How far could the advice move?", lines[0]))
        return self._panes[1].show(
            advice.histogram(
                periods,
                mark=plan.period if plan.maintain else periods.median(),
                label=f"Best period ({time_unit(self._fit.events)})",
                title="How far could the advice move?",
                legend="At the estimates" if plan.maintain else "Median",
            )
        )


def _strongest(fit: Fit, kinds: list[str]) -> str | None:
    """The kind of PM that does most, and so can best stand alone."""

    def strength(kind: str) -> float:
        setting = make_setting(fit, None, 1, 1, None, 0, kind)
        return 1.0 if setting.pm_action is None else setting.strength(setting.pm_action)

    return max(kinds, key=strength, default=None)


def _due_dates(due: pd.DataFrame) -> pd.DataFrame:
    waits = due.wait.map(lambda it: text.figure(it) if it else "now")
    when = {"On": due.date.dt.strftime("%Y-%m-%d")} if "date" in due else {"At age": due.due}
    return pd.DataFrame({"System": due.index, "Next PM in": waits, **when})
