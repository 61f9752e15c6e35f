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
from vamlab.panels import exports, parts, text
from vamlab.panels.pane import Pane
from vamlab.panels.session import FitScreen, Session
from vamlab.panels.status import drawing
from vamlab.planning import imperfect
from vamlab.planning.contests import policy_table
from vamlab.planning.results import PeriodicPlan
from vamlab.planning.setting import make_setting
from vamlab.plots import advice
from vamlab.plots.labels import time_unit, unit_sentence
from vamlab.plots.spec import Plot

_PRECISION = 0.004
_CYCLES = 10_000
_REPLICATES = 100
_INVITATION = "Press “How sure is this advice?” to find out."
_JOBS = ("Planning", "Comparing policies", "Replanning")


class Planner(FitScreen):
    """The best period for the fitted model, other policies, and each system's due date."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._plan: PeriodicPlan | None = None
        self._kind_planned: str | None = None
        self._suggested_life = 0.0
        self._tables: dict[str, pd.DataFrame] = {}
        self._pm_cost = parts.number(
            "Cost of a PM", "In any currency; only the ratio of the two costs matters", 1
        )
        self._cm_cost = parts.number(
            "Cost of a failure", "The repair and all that the failure causes", 3
        )
        self._current = parts.number(
            "Current period", "The time between PMs today; 0 if there are none", 0
        )
        self._life = parts.number(
            "Service life", "The time until the system is scrapped; 0 for no end", 0
        )
        self._kind = parts.menu(
            "Kind of PM", "The kind to plan, as if it were the only one", label_width="150px"
        )
        self._about, self._spread = parts.styled(widgets.HTML(), "muted"), widgets.HTML()
        again = parts.button(
            "How sure is this advice?",
            f"Plan again for {_REPLICATES} bootstrap estimates of the parameters",
        )
        self._policies = parts.sheet()
        self._due = parts.sheet()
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
            self._pm_cost,
            self._cm_cost,
            self._current,
            self._life,
            self._kind,
        ]
        plots = parts.row(*self._panes)
        plots.layout.min_height = "58%"
        self._arrange(
            [*side, self._about, again, self._spread, *files],
            parts.column(plots, parts.row(self._policies, self._due)),
        )

    def _start(self, new_data: bool) -> None:
        fit, pm = self._fit, self._fit.model.pm
        kinds, earlier = list(pm) if isinstance(pm, Mapping) else [], self._kind_planned
        with drawing():
            parts.set_options(
                self._kind,
                kinds,
                self._kind.value if self._kind.value in kinds else next(iter(kinds), None),
            )
            parts.show_if(self._kind, kinds)
            self._kind_planned = kind = self._kind.value
            if new_data or kind != earlier:
                self._current.value = text.rounded(fit.events._usual_period(kind) or 0, 4)
            unsettled = imperfect.needs_life(make_setting(fit, None, 1, 1, None, 0, kind))
            if new_data or self._life.value in (0, self._suggested_life):
                self._suggested_life = text.rounded(fit.events._ends.max(), 2) if unsettled else 0
                self._life.value = self._suggested_life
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
            fit._layout.variant
        )
        self._about.value = text.safe(" ".join(about))
        self._compute()

    def _options(self) -> dict[str, Any]:
        life = require_number("The service life", self._life.value, 0) or None
        return {
            "pm_cost": self._pm_cost.value,
            "cm_cost": self._cm_cost.value,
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
        self._conclude("No plan.")
        require_number("The current period", self._current.value, 0)
        work = partial(planning.periodic, self._fit, precision=_PRECISION, **self._options())
        self._conclude("Looking for the best period…")
        self.status.run(
            _JOBS[0], work, self._show_plan, otherwise=partial(self._conclude, "No plan.")
        )

    def _advice(self, plan: PeriodicPlan) -> str:
        subject = f"This plans the PM of kind '{plan.kind}' alone. " if plan.kind else ""
        if not plan.maintain:
            return subject + plan.advice
        low, high = (text.roughly(end, 3) for end in plan.near_optimal)
        near = f"; anything from {low} to {high} costs within 1% of the best" if low != high else ""
        return (
            f"{subject}At these costs, do a PM about every {text.roughly(plan.period, 3)} "
            f"{time_unit(self._fit.events)}{near}."
        )

    def _show_plan(self, plan: PeriodicPlan) -> None:
        fit, options, self._plan = self._fit, self._options(), plan
        self._conclude(self._advice(plan))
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
                policy_table, setting, plan, self._current.value or None, options["life"], _CYCLES
            ),
            self._show_policies,
        )

    def _show_policies(self, table: pd.DataFrame) -> None:
        plan, self._tables["policies"] = self._plan, table.reset_index()
        assert plan is not None
        level = [
            f"{'at intensity' if 'threshold' in name else 'every'} {text.figure(it)}"
            if np.isfinite(it)
            else ""
            for name, it in table.level.items()
        ]
        errors = table.standard_error.map(lambda it: text.figure(it, ".1g") if it else "exact")
        columns = {
            "Policy": table.index,
            "PM": level,
            "Cost rate": table.cost_rate,
            "±": errors,
            "Saving": table.saving,
        }
        self._policies.value = text.table(pd.DataFrame(columns), {"Saving": ".1%"})
        if "current period" in table.index:
            now, saving = table.loc["current period"], max(table.saving.iloc[1], 0)
            self._panes[0].show(
                advice.cost_curve(
                    plan, current=(now.level, now.cost_rate), unit=time_unit(self._fit.events)
                )
            )
            against = ""
            if plan.cost_rate == 0:
                against = "Without PM the model's failures die away, hence a long-run cost of 0."
            elif plan.cost_rate < np.inf:
                against = f"Against the current period, that saves {saving:.0%}."
            self._conclude(self._advice(plan), against, "This takes the estimates as exact.")
        # Unasked only when it is quick: small refits, and plans that need no simulation.
        fit = self._fit
        small = fit.events.n_failures < 100 and not (
            fit._layout.variant or fit._layout.on_intensity
        )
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


def _due_dates(due: pd.DataFrame) -> pd.DataFrame:
    waits = due.wait.map(lambda it: text.figure(it) if it else "now")
    when = {"On": due.date.dt.strftime("%Y-%m-%d")} if "date" in due else {"At age": due.due}
    return pd.DataFrame({"System": due.index, "Next PM in": waits, **when})
