"""The panel that reviews a plant: what to do about each class, and how each system stands."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from io import BytesIO
from typing import Any

import ipywidgets as widgets

from vamlab import datasets, saving
from vamlab.errors import DataError, ModelError, require_positive
from vamlab.panels.doubts import class_column
from vamlab.panels.session import FitScreen, Session, Source, State, bundled, default_model, fitted
from vamlab.panels.widgets import parts, text
from vamlab.panels.widgets.number_box import NumberBox
from vamlab.panels.widgets.review_views import Links, ReviewViews
from vamlab.panels.widgets.status import drawing
from vamlab.plots.labels import unit_sentence
from vamlab.reviews.plant import Review, review

PLANT = "simulated_plant"
_REVIEWING, _OPENING = "Reviewing", "Fitting"
_NO_REVIEW = "No review. Press “Review again”, or change a setting."
_MOST_ADVICE = 30
_NO_CAUTION = ("too_little_data", "mean_unsteady")  # already said, or not about the advice
_SPARES = {f"{it:.0%} of futures": it for it in (0.5, 0.8, 0.9, 0.95, 0.99)}


def _answer(found: Review) -> str:
    """The headline, then each class's advice with its cautions, the largest saving first."""
    guessed = [it.fact for it in found.assumptions if it.code == "costs_assumed"]
    lines = [f"<b>{text.safe(found.headline)}</b> {text.safe(' '.join(guessed))}"]
    ranked = found.groups.sort_values("saving", ascending=False, kind="stable")
    for name, advice in ranked.advice.head(_MOST_ADVICE).items():
        cautions = [it.fact for it in found.details[name].notes if it.code not in _NO_CAUTION]
        label = f"<b>{text.safe(name)}:</b> " * bool(found.by)
        lines.append(label + text.safe(" ".join([advice, *cautions])))
    lines += ["The other classes are in the table."] * (len(ranked) > _MOST_ADVICE)
    return "".join(f"<p>{it}</p>" for it in lines)


class FleetScreen(FitScreen):
    """Reviews the whole log, whatever model or class the other panels are on."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._source: Source | None = None
        self._review: Review | None = None
        self._by = parts.menu("Classes by", "The column that says which systems are alike")
        self._priced = parts.menu("Costs of", "Type costs for every class, or for one")
        self._costs = {
            "pm_cost": NumberBox("Cost of a PM", "In the log's currency", 0, zero="the log's"),
            "cm_cost": NumberBox(
                "Cost of a failure", "The repair and all that it causes", 0, zero="the log's"
            ),
        }
        self._spans = {
            "horizon": NumberBox("Horizon", "How far ahead to forecast", 0, zero="automatic"),
            "life": NumberBox(
                "Service life", "The time over which costs are averaged", 0, zero="automatic"
            ),
        }
        self._spares = parts.menu(
            "Spares cover", "The chance that they last the horizon", _SPARES, value=0.95
        )
        self._unit, self._views = parts.styled(widgets.HTML(), "muted"), ReviewViews(self.status)
        self._again = parts.button("Review again", "Start the review", primary=True)
        example = parts.button("Try the simulated plant", "Load simulated work orders")
        self.status.on([*self._costs.values(), *self._spans.values(), self._again], self._compute)
        self.status.on(self._by, self._regroup)
        self.status.on(self._priced, self._show_costs)
        self.status.on(self._spares, self._show_spares)
        self.status.on(example, self._load_example)
        files = [
            parts.Download("Download the report", "As HTML, to print", self.status, self._report),
            parts.Download("Download the workbook", "For Excel", self.status, self._workbook),
            parts.Download("Save the analysis", "To reopen", self.status, self._analysis),
        ]
        side = [self._by, self._priced, *self._costs.values(), *self._spans.values(), self._unit]
        side += [self._spares, self._again, parts.heading("Save and share"), *files]
        side += [parts.heading("Example"), example]
        self._arrange(side, self._views)
        parts.styled(self, "fleet")

    @property
    def _whole(self) -> State:
        return self._session.state.source.whole or self._session.state

    @property
    def _typed(self) -> dict[str, str]:
        return self._whole.source.settings

    def _follow(self) -> None:
        if (source := self._whole.source) is self._source:
            return
        self.status.drop(_REVIEWING, _OPENING)
        self._source = None
        if not self._open:
            return
        self._source, events = source, source.events
        self.status.say(f"{source.title}: {events.headline()}. {events.description}")
        columns = [it for it, labels in events.labels.items() if len(set(labels)) > 1]
        by = self._typed.get("fleet.by")
        by = by if by in ("", *columns) else class_column(events) or ""
        parts.set_options(self._by, [("none: all alike", ""), *zip(columns, columns)], by)
        self._unit.value = text.safe(unit_sentence(events))
        for name, box in self._spans.items():
            box.value = self._typed.get(f"fleet.{name}", "")
        self._spares.value = _SPARES.get(self._typed.get("fleet.spares", ""), 0.95)
        self._regroup()

    def _classes(self) -> list[str]:
        by = self._by.value
        return sorted(set(self._whole.source.events.classes(by))) if by else []

    def _regroup(self) -> None:
        names = self._classes()
        with drawing():
            parts.set_options(self._priced, [("every class", ""), *zip(names, names)], "")
        parts.show_if(self._priced, names)
        self._show_costs()
        self._compute()

    def _key(self, cost: str, name: str) -> str:
        return f"fleet.{cost}.{self._by.value}={name}" if name else f"fleet.{cost}"

    def _show_costs(self) -> None:
        """Bring out what was typed for the chosen class; an empty box shows the cost in use."""
        name = self._priced.value
        with drawing():
            for cost, box in self._costs.items():
                box.value = self._typed.get(self._key(cost, name), "")
        self._show_defaults()

    def _show_defaults(self) -> None:
        for span, box in self._spans.items():
            box.placeholder = (
                text.figure(getattr(self._review, span)) if self._review else "automatic"
            )
        for cost, box in self._costs.items():
            box.placeholder = "the log's"
            if self._review:
                used, name = self._review.groups[cost], self._priced.value
                if name or used.nunique() == 1:
                    box.placeholder = text.figure(used[name] if name else used.iloc[0])

    def _options(self) -> dict[str, Any]:
        def read(box: NumberBox, *keys: str) -> float | None:
            typed = next(filter(None, (self._typed.get(it, "").strip() for it in keys)), None)
            return require_positive(f"“{box.description}”", box.read(typed)) if typed else None

        options: dict[str, Any] = {it: read(box, f"fleet.{it}") for it, box in self._spans.items()}
        names = self._classes()
        for cost, box in self._costs.items():
            every = self._key(cost, "")
            by_class = {it: read(box, self._key(cost, it), every) for it in names}
            options[cost] = by_class or read(box, every)
        return options | {"by": self._by.value or None}

    def _compute(self) -> None:
        self.status.drop(_REVIEWING, _OPENING)
        self.status.say()
        typed = {f"fleet.{name}": box for name, box in {**self._spans, "by": self._by}.items()}
        typed |= {self._key(cost, self._priced.value): box for cost, box in self._costs.items()}
        self._typed.update({key: box.value for key, box in typed.items()})
        self._review = None
        self._views.clear()
        self._stopped()
        work = partial(review, self._whole.source.events, **self._options())
        self._conclude("Reviewing each class…")
        parts.show_if(self._again, False)
        self.status.run(_REVIEWING, work, self._show, otherwise=self._stopped)

    def _stopped(self) -> None:
        self._conclude(_NO_REVIEW)
        self._show_defaults()
        parts.show_if(self._again, True)

    @property
    def _links(self) -> Links:
        links: Links = {"Class": self._explore, "System": self._explore_system}
        return links if self._session.has_explorer else {}

    def _show(self, found: Review) -> None:
        self._review, self.finding.value = found, _answer(found)
        self._show_defaults()
        self._views.show(found, self._spares.value, self._links)

    def _show_spares(self) -> None:
        self._typed["fleet.spares"] = self._spares.label
        if self._review:
            self._views.show_classes(self._review, self._spares.value, self._links)

    def _explore_system(self, system: str) -> None:
        if self._review:
            self._explore(self._review.systems["class"][system], system)

    def _explore(self, name: str, system: str | None = None) -> None:
        """Open a class in the other panels, with its likeliest model and its costs."""
        if not (found := self._review):
            return
        whole, where = self._whole, {found.by: name} if found.by else None
        title, events, code = whole.source.title, whole.source.events, whole.source.code
        if where:
            title, events = f"{name}, in {title}", events.select(where=where)
            code = code and f"{code}.select(where={where!r})"
        costs = {f"plan.{it}": f"{found.groups[it][name]:.6g}" for it in self._costs}
        source = Source(title, events, code, costs, whole)

        def work() -> State:
            try:
                state = fitted(source, found.details[name].model)
            except (DataError, ModelError):  # a prior can carry a model that the data alone cannot
                state = fitted(source, replace(default_model(source), covariates=()))
            return replace(state, system=system or state.system)

        def show(state: State) -> None:
            self._session.publish(state)
            self._session.turn_to("Explore")

        self.status.say()
        self.status.run(_OPENING, work, show)

    def _load_example(self) -> None:
        if self._whole.source.title != datasets.BUNDLED[PLANT].title:
            self.status.run("Loading", lambda: fitted(bundled(PLANT)), self._session.publish)

    def _finished(self) -> Review:
        if (found := self.status.awaited(lambda: self._review)) is None:
            raise ModelError(self.status.error or "There is no review yet.", "nothing_to_download")
        return found

    def _report(self) -> tuple[str, bytes]:
        title = f"Maintenance review: {self._whole.source.title}"
        page = self._finished().to_html(title=title, spares=self._spares.value)
        return "review.html", page.encode(errors="replace")

    def _workbook(self) -> tuple[str, bytes]:
        self._finished().to_excel(file := BytesIO(), spares=self._spares.value)
        return "review.xlsx", file.getvalue()

    def _analysis(self) -> tuple[str, bytes]:
        return "analysis.json", saving.dumps(self._whole.point, self._typed | {"page": "Fleet"})
