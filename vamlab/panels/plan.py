"""The panel that plans preventive maintenance."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import ipywidgets as widgets
import numpy as np
import pandas as pd

from vamlab import planning
from vamlab.bayes.plans import UncertainPlan, policy_rows
from vamlab.data.events import time_unit
from vamlab.errors import require_number
from vamlab.estimation.fitting import Fit
from vamlab.panels import exports
from vamlab.panels.session import FitScreen, Session
from vamlab.panels.uncertainty import Allowance
from vamlab.panels.widgets import parts, text, wording
from vamlab.panels.widgets.linked_plots import system_choices
from vamlab.panels.widgets.number_box import NumberBox
from vamlab.panels.widgets.pane import Pane
from vamlab.panels.widgets.status import drawing
from vamlab.planning import imperfect
from vamlab.planning.comparisons import policy_table
from vamlab.planning.results import PeriodicPlan
from vamlab.planning.setting import Setting, make_setting
from vamlab.plots import advice
from vamlab.plots.labels import unit_sentence
from vamlab.plots.spec import Plot

_PRECISION = 0.004
_CYCLES = 10_000
_REPLICATES = 100
_QUICK = 1e7
_FAR_BEYOND = 3  # times the log's own rate of failures
_SPREAD = "How far could the advice move?"
_POLICIES = {"Gilardoni's threshold": "threshold: mean intensity at the best period"}
_NO_PLAN = "No plan. Change a setting to start one."
_NO_SAVING = (
    "No saving is quoted: at the current period the model expects far more failures than the log "
    "has had, by carrying the wear on beyond the ages seen."
)
_NO_PM = "The model has no PM, so a PM is taken to be a replacement."
_NEEDS_LIFE = "With this effect the system keeps ageing, so the plan needs a service life."
_PLANNING, _COMPARING, _REPLANNING = "Planning", "Comparing policies", "Replanning"


def fit_notes(fit: Fit) -> str:
    """A fit's notes as HTML, for a screen whose results rest on it."""
    notes = wording.notes_on(fit, under="Explore")
    return text.paragraphs((f"Note on the fit: {it}" for it in notes), "vamlab-note")


class Planner(FitScreen):
    """The best period for the fitted model, other policies, and each system's due date."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._plan: PeriodicPlan | None = None
        self._kind_planned: str | None = None
        self._typed: dict[str | None, tuple[str, str]] = {}  # each kind's cost and current period
        self._suggested_life = ""
        self._tables: dict[str, pd.DataFrame] = {}
        hint = "In any currency; only the ratio of the two costs matters"
        self._pm_cost = NumberBox("Cost of a PM", hint, 1)
        self._cm_cost = NumberBox("Cost of a failure", "The repair and all that it causes", 3)
        self._current = NumberBox("Current period", "The time between PMs today", 0, zero="no PM")
        self._life = NumberBox("Service life", "The time until it is scrapped", 0, zero="no end")
        menu = partial(parts.menu, label_width="80px")
        self._kind = menu("Kind of PM", "The kind to plan, as if it were the only one")
        self._system = menu("For", "One period for the fleet, or a system's own")
        self._about, self._spread = parts.styled(widgets.HTML(), "muted"), widgets.HTML()
        self._notes = widgets.HTML()
        hint = f"Plan again for {_REPLICATES} plausible sets of parameters"
        again = parts.button("How sure is this advice?", hint)
        self._policies, self._uncertain = parts.sheet(), Allowance()
        self.status.on(self._uncertain.tick, self._compute)
        self._due = parts.styled(parts.sheet(), "due")
        self._panes = [Pane("cost"), Pane("periods")]
        self._due.layout.max_width = "36%"
        boxes = [self._pm_cost, self._cm_cost, self._current, self._life]
        self.status.on([*boxes, self._system], self._compute)
        self.status.on(self._kind, partial(self._start, new_data=False))
        self.status.on(again, self._replan)
        files = [
            exports.table_button(name, self.status, partial(self._tables.get, name))
            for name in ("policies", "due dates")
        ]
        side = [parts.heading("Costs and practice"), self._system, self._kind, *boxes, self._about]
        side += [self._uncertain, again, self._spread, *files, self._notes]
        results = parts.plots_above(self._panes, parts.row(self._policies, self._due))
        self._arrange(side, parts.column(self._warning, results))

    def _start(self, new_data: bool) -> None:
        fit, pm = self._fit, self._fit.model.pm
        kinds = list(pm) if isinstance(pm, Mapping) else []
        kind = self._kind.value if self._kind.value in kinds else _strongest(fit, kinds)
        with drawing():
            parts.set_options(self._kind, kinds, kind)
            parts.show_if(self._kind, kinds)
            # Without frailty or covariates, every system's period is the same.
            unlike = len(fit.events.systems) > 1 and (fit.model.frailty or fit.model.covariates)
            names = system_choices(self._session) if unlike else []
            kept = self._system.value if self._system.value in names and not new_data else ""
            parts.set_options(self._system, [("all systems", ""), *zip(names, names)], kept)
            parts.show_if(self._system, names)
            self._turn_to(kind, new_data)
            self._recall(self._costs)
            unsettled = imperfect.needs_life(_setting(fit, kind))
            if new_data or self._life.value in ("", self._suggested_life):
                self._life.put(text.rounded(fit.events.ends.max(), 2) if unsettled else 0)
                self._suggested_life = self._life.value
        about = [unit_sentence(fit.events), "A PM has its fitted effect." if pm else _NO_PM]
        if unsettled:
            about.append(_NEEDS_LIFE)
        if fit.layout.timing:
            about.append("The plan replaces PM by condition with PM by the calendar.")
        self._notes.value = fit_notes(fit)
        self._uncertain.suit(fit)
        self._about.value = text.safe(" ".join(about))
        self._compute()
        self._try_rivals()

    def _turn_to(self, kind: str | None, new_data: bool) -> None:
        """Put aside what was typed for one kind of PM, and bring out the other's."""
        self._typed[self._kind_planned] = self._pm_cost.value, self._current.value
        self._typed, self._kind_planned = {} if new_data else self._typed, kind
        if kind in self._typed:
            self._pm_cost.value, self._current.value = self._typed[kind]
        else:
            self._current.put(text.rounded(self._fit.events.usual_period(kind) or 0, 4))

    @property
    def _costs(self) -> dict[str, NumberBox]:
        kind = f".{self._kind_planned}" if self._kind_planned else ""
        return {f"plan.pm_cost{kind}": self._pm_cost, "plan.cm_cost": self._cm_cost}

    def _options(self) -> dict[str, Any]:
        life = require_number("The service life", self._life.read(), 0) or None
        costs = {"pm_cost": self._pm_cost.read(), "cm_cost": self._cm_cost.read()}
        return dict(costs, kind=self._kind.value, life=life, system=self._system.value or None)

    def _compute(self) -> None:
        self.status.drop(_PLANNING, _COMPARING, _REPLANNING)
        self.status.say()
        self._plan = None
        self._keep(self._costs)
        self._tables.clear()
        self._policies.value = self._due.value = self._spread.value = ""
        self._panes[0].show(Plot(""))
        parts.show_if(self._panes[1], False)
        self._conclude(_NO_PLAN)
        require_number("The current period", self._current.read(), 0)
        subject, options = self._uncertain.subject(self._session.state), self._options()
        if self._uncertain.tick.value:
            options["current"] = self._current.read() or np.inf

        def work() -> PeriodicPlan:
            plan = planning.periodic(subject(), precision=_PRECISION, **options)
            plan.caveats  # noqa: B018 - worked out here, off the thread that draws
            return plan

        self._conclude("Looking for the best period…")
        self.status.run(
            _PLANNING, work, self._show_plan, otherwise=partial(self._conclude, _NO_PLAN)
        )

    def _advice(self, plan: PeriodicPlan) -> str:
        if not plan.maintain:
            return f"{plan.headline} {plan.proviso}".strip()
        low, high = (text.roughly(end, 3) for end in plan.near_optimal)
        near = f"; anything from {low} to {high} costs within 1% of the best" if low != high else ""
        whose = f" on {plan.system}" if plan.system else ""
        return (
            f"At these costs, do a PM{whose} about every {text.roughly(plan.period, 3)} "
            f"{time_unit(self._fit.events)}{near}. {plan.proviso}"
        ).strip()

    def _show_plan(self, plan: PeriodicPlan) -> None:
        fit, options, self._plan = self._fit, self._options(), plan
        self._conclude(self._advice(plan), *(it.fact for it in plan.caveats))
        self._panes[0].show(advice.cost_curve(plan, unit=time_unit(fit.events)))
        due = planning.next_pm(fit, plan).sort_values("wait", kind="stable")
        self._tables["due dates"] = due.reset_index()
        self._due.value = text.table(_due_dates(due)) if plan.maintain else ""
        if isinstance(plan, UncertainPlan):
            self._show_policies(plan, policy_rows(plan))
            return
        setting = _setting(fit, **{name: it for name, it in options.items() if name != "life"})
        period = self._current.read() or None
        work = partial(policy_table, setting, plan, period, options["life"], _CYCLES)
        self.status.run(_COMPARING, work, partial(self._show_policies, plan))

    def _show_policies(self, plan: PeriodicPlan, table: pd.DataFrame) -> None:
        current = "current period, no other PM" if plan.left_out else "current period"
        fit, table = self._fit, table.rename(index={"current period": current})
        if far := current in table.index and self._is_far_beyond_the_log(plan, table.loc[current]):
            table = table.assign(saving=np.nan, saving_error=np.nan)
        self._tables["policies"] = table.reset_index()
        self._policies.value = text.table(_policy_rows(table), {"Saving": ".1%"})
        if current in table.index:
            now, saving = table.loc[current], max(table.saving.iloc[1], 0)
            mark, unit = (now.level, now.cost_rate), time_unit(fit.events)
            self._panes[0].show(advice.cost_curve(plan, current=mark, unit=unit))
            against = ""
            if plan.left_out:
                against = "It may cost more than today's mix of PMs: try mixes under Forecast."
            elif plan.cost_rate == 0:
                against = "Without PM the model's failures die away, hence a long-run cost of 0."
            elif far:
                against = _NO_SAVING
            elif plan.cost_rate < np.inf:
                share = "over 99%" if saving > 0.99 else f"{saving:.0%}"
                against = f"Against the current period, that would save {share}."
            self._conclude(self._advice(plan), against, *(it.fact for it in plan.caveats))
        if isinstance(plan, UncertainPlan) and plan.is_exact:
            self._replan()
        # Unasked only when it is quick: small refits, and plans that need no simulation.
        if fit.model.cm == "ABAO" and not plan.standard_error and _refits_quickly(fit):
            self._replan()

    def _is_far_beyond_the_log(self, plan: PeriodicPlan, current: pd.Series) -> bool:
        events = self._fit.events.select(plan.system) if plan.system else self._fit.events
        _, first, last = events.windows()
        rate = (current.cost_rate - self._pm_cost.read() / current.level) / self._cm_cost.read()
        return bool(rate * (last - first).sum() > _FAR_BEYOND * (events.n_failures + 2))

    def _replan(self) -> None:
        if plan := self._plan:
            options = self._options()
            subject = self._uncertain.subject(self._session.state)
            if isinstance(plan, UncertainPlan):
                options["life"] = plan.life

            def work() -> pd.DataFrame:
                return planning.uncertainty(subject(), replicates=_REPLICATES, **options)

            self.status.run(_REPLANNING, work, partial(self._show_spread, plan))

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
        parts.show_if(self._panes[1], len(periods))
        if periods.empty:
            return None
        mark = plan.period if plan.maintain else periods.median()
        legend = "Advised" if plan.maintain else "Median"
        label = f"Best period ({time_unit(self._fit.events)})"
        plot = advice.histogram(periods, mark=mark, label=label, title=_SPREAD, legend=legend)
        return self._panes[1].show(plot)


def _setting(
    fit: Fit, kind: str | None, pm_cost: float = 1, cm_cost: float = 1, system: object = None
) -> Setting:
    return make_setting(fit, None, pm_cost, cm_cost, None, seed=0, kind=kind, system=system)


def _refits_quickly(fit: Fit) -> bool:
    """A search takes some four times more evaluations with each parameter."""
    return bool(fit.layout.baseline.clock) and fit.engine().cost * 4 ** len(fit.free) < _QUICK


def _strongest(fit: Fit, kinds: list[str]) -> str | None:
    """The kind of PM that does most, and so can best stand alone."""

    def strength(kind: str) -> float:
        setting = _setting(fit, kind)
        return 1.0 if setting.pm_action is None else setting.strength(setting.pm_action)

    return max(kinds, key=strength, default=None)


def _policy_rows(table: pd.DataFrame) -> pd.DataFrame:
    def when(name: str, level: float) -> str:
        words = "at intensity" if "threshold" in name else "every"
        return f"{words} {text.figure(level)}" if np.isfinite(level) else ""

    simulated = table.standard_error.where(table.standard_error > 1e-12 * table.cost_rate, 0)
    columns = {
        "Policy": [_POLICIES.get(it, it) for it in table.index],
        "PM": [when(*it) for it in table.level.items()],
        "Cost rate": table.cost_rate,
        "± simulation": simulated.map(lambda it: text.figure(it, ".1g") if it else "–"),
        "Saving": table.saving,
    }
    return pd.DataFrame(columns)


def _due_dates(due: pd.DataFrame) -> pd.DataFrame:
    waits = due.wait.map(lambda it: text.figure(it) if it else "now")
    when = {"On": due.date.dt.strftime("%Y-%m-%d")} if "date" in due else {"At age": due.due}
    return pd.DataFrame({"System": due.index, "Next PM in": waits, **when})
