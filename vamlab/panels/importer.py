"""The import step: all the reader's questions at once, over what it understood of the file."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import ipywidgets as widgets
import numpy as np

from vamlab.data.events import Events
from vamlab.data.reading import answers
from vamlab.data.reading.preview import Preview, Survey, preview, survey
from vamlab.data.reading.questions import Options, in_python, merged
from vamlab.data.reading.reader import read_events, with_pm_file
from vamlab.data.reading.sources import File
from vamlab.errors import DataError, Message, listing
from vamlab.panels.session import Source
from vamlab.panels.widgets import parts, text
from vamlab.panels.widgets.import_controls import ImportControls
from vamlab.panels.widgets.pane import Pane
from vamlab.panels.widgets.status import Status, drawing
from vamlab.plots.spec import Plot
from vamlab.plots.timeline import timeline

_PASTED = "Pasted text"
_MORE_FILES = {
    "pm_file": ("PM file", "The PMs, if they are in a file of their own"),
    "register": (text.CONTROLS["register"], "Every system, failed or not, with its class or dates"),
    "covariates": (text.CONTROLS["covariates"], "System, time if they vary, and a column for each"),
}


def _code(name: str, content: Any, options: Options, more: dict[str, tuple[str, Any]]) -> str:
    source, named = with_pm_file(
        content if name == _PASTED else name, options | {k: it[0] for k, it in more.items()}
    )
    return f"vl.read_events({', '.join(filter(None, [repr(source), in_python(named)]))})"


def read_source(name: str, content: Any, options: Options, /, **more: Any) -> Source:
    """Read a log, with the code that would read it again. `more` has (name, content) pairs."""
    source, given = with_pm_file(content, options | {key: it[1] for key, it in more.items()})
    return Source(name, read_events(source, **given), _code(name, content, options, more))


class _Reading(NamedTuple):
    options: Options
    seen: Preview | None
    found: Survey
    sheets: tuple[str, ...]
    plot: Plot


def _totals(events: Events) -> list[str]:
    """What else was understood, beyond the counts."""
    lines = []
    for name, title, unit in (
        ("cost", "Costs", ""),
        ("downtime", "Downtime", " hours" * bool(events.origins is not None)),
    ):
        if (amounts := events.detail(name)) is not None:
            lines.append(f"{title}: {np.nansum(amounts):,.0f}{unit} in all.")
    lines += [f"Kinds of PM: {listing(events.kinds)}."] * (len(events.kinds) > 1)
    table = events.covariate_table
    indicators = {it: name for name, columns in table.indicators.items() for it in columns}
    names = dict.fromkeys(indicators.get(it, it) for it in table.names)
    return lines + [f"Covariates: {listing(names)}."] * bool(names)


class Importer(widgets.HBox):
    """Calls `use` with the log once the user accepts it, `close` when they leave, and `tell` with
    a sentence on where the import stands."""

    def __init__(
        self,
        status: Status,
        use: Callable[[Source], None],
        close: Callable[[], None],
        tell: Callable[[str], None],
    ) -> None:
        self._status, self._use, self._tell = status, use, tell
        self._name = ""
        self._file: File | None = None
        self._more: dict[str, tuple[str, File]] = {}
        self._options: Options = {}
        self._remembered: list[answers.Answers] = []
        self._last: _Reading | None = None
        self._reading = self._accepted = self._reused = False
        self.controls = ImportControls(status, self._change)
        self._questions, self._preview = widgets.VBox(), widgets.HTML()
        self._verdict, self._timeline = widgets.HTML().add_class("vamlab-verdict"), Pane("timeline")
        self._questions.add_class("vamlab-questions")
        self._paste = widgets.Textarea(
            placeholder="…or paste cells from a spreadsheet here",
            tooltip="Paste a log as text",
            rows=2,
            layout={"width": "auto"},
        )
        accept = parts.button("Use these data", "Fit the log as it is read here", primary=True)
        again = parts.button("Clear answers", "Put every option back to automatic")
        back = parts.button("Back", "Return to the analysis without changing it")
        status.on(self._paste, self._pasted)
        status.on(accept, self._accept)
        status.on(again, lambda: self._answer(None))
        status.on(back, close)
        hint = "CSV, text, xlsx, xls or ods, up to 100 MB; or saved answers"
        buttons = [
            parts.Upload("Choose a file…", hint, status, self.take),
            *(
                parts.Upload(f"{label}…", about, status, partial(self._add, key))
                for key, (label, about) in _MORE_FILES.items()
            ),
            parts.Download(
                "Save answers", "For the next file with the same columns", status, self._saved
            ),
        ]
        self._plot_box = widgets.HBox([self._timeline], layout={"height": "230px"})
        self._preview.layout.overflow = "auto hidden"
        main = parts.column(
            parts.bar(*buttons, again, back, accept),
            *(self._paste, self._questions, self.controls.types, self.controls.record),
            *(self._preview, self._plot_box, self._verdict),
        )
        super().__init__(
            [parts.styled(widgets.VBox(self.controls.side), "side"), parts.styled(main, "scroll")]
        )
        parts.styled(self, "fill", "importer")
        parts.show_if(self._plot_box, False)
        with drawing():
            self.controls.show({}, None, ())

    def load(self, name: str, content: Any) -> None:
        """Take a new file, with every option back at automatic; or take saved answers."""
        if isinstance(content, bytes) and answers.are_answers(content):
            self._remembered.insert(0, saved := answers.loads(content))
            if self._file and not saved.suit(self._file):
                raise DataError(
                    "These answers are kept for a file with other columns: "
                    f"{listing(saved.headers)}.",
                    "other_columns",
                )
        else:
            self._name, self._file, self._more = name, File(content), {}
            with drawing():
                self._paste.value = self._paste.value if name == _PASTED else ""
        self._options, self._last, self._reused = {}, None, False
        self._recall()

    def remember(self, source: Source) -> Source:
        """Keep the answers with which a log was read, for the next file with its columns."""
        if "import" in source.settings:
            self._remembered.insert(0, answers.loads(source.settings["import"]))
        return source

    def _recall(self) -> None:
        for saved in self._remembered:
            if self._file and saved.suit(self._file):
                self._options, self._reused = dict(saved.options), True
                return

    def as_it_stands(self) -> Source | None:
        """The file just loaded, if it raises no question and no earlier answers apply to it."""
        if self._file and not self._reused:
            with suppress(DataError):
                return Source(self._name, read_events(self._file), _code(self._name, None, {}, {}))
        return None

    def take(self, name: str, content: Any) -> None:
        self.load(name, content)
        self.refresh()

    def _pasted(self) -> None:
        if self._paste.value.strip():
            self.take(_PASTED, self._paste.value + "\n")

    def _add(self, key: str, name: str, content: bytes) -> None:
        self._more = self._more | {key: (name, File(content))}
        self.refresh()

    def _change(self, option: str, value: Any, key: str | None = None) -> None:
        if key is not None:
            entries = {**self._options.get(option, {}), key: value}
            value = {name: it for name, it in entries.items() if it != ""} or ""
        self._options = {
            name: it for name, it in {**self._options, option: value}.items() if it != ""
        }
        self.refresh()

    def _answer(self, answer: Options | None) -> None:
        self._options = {} if answer is None else merged(self._options, answer)
        self._reused &= answer is not None
        self.refresh()

    def _answers(self) -> answers.Answers:
        if self._file is None:
            raise DataError("There is no file yet, so there are no answers to save.", "no_file")
        return answers.Answers(answers.headers_of(self._file, self._options), self._options)

    def _saved(self) -> tuple[str, bytes]:
        return "import_answers.json", self._answers().dumps()

    def _accept(self) -> None:
        # The click may have ended the typing of an option, and then has to wait for its reading.
        self._accepted = self._reading
        if self._reading:
            return
        found = self._last.found if self._last else None
        if not (self._file and found and found.events and not found.questions):
            raise DataError("There are no data to use yet: see the questions below.", "unanswered")
        kept = {"import": self._answers().dumps().decode()} if self._options else {}
        code = _code(self._name, self._file.content, self._options, self._more)
        self._use(self.remember(Source(self._name, found.events, code, kept)))

    def refresh(self) -> None:
        if (file := self._file) is None:
            self._tell(
                "Choose a file, or paste a log: a row for each event, with its system, time and "
                "type."
            )
            return
        options, more = self._options, {key: it[1] for key, it in self._more.items()}
        self._reading, self._accepted = True, False
        names = listing([self._name, *(it[0] for it in self._more.values())])
        reused = " Earlier answers for these columns are filled in." * self._reused
        self._status.say(
            f"Importing {names}.{reused} The last analysis is kept until you use these data."
        )

        def work() -> _Reading:
            found, seen = survey(*with_pm_file(file, options | more)), None
            with suppress(DataError):
                seen = preview(file, found.assumed)
            offered = (it.fields["sheets"] for it in found.questions if "sheets" in it.fields)
            plot = timeline(found.events) if found.events else Plot("")
            return _Reading(options, seen, found, next(offered, file.sheets), plot)

        if self._last is None:
            self._tell(f"Reading {self._name}…")
        self._status.run("Reading", work, self._show, otherwise=self._give_up, delay=0.1)

    def _give_up(self) -> None:
        self._reading, self._last = False, None
        self._tell(f"{self._name} was not read.")

    def _show(self, reading: _Reading) -> None:
        self._last, self._reading = reading, False
        seen, (questions, events, _) = reading.seen, reading.found
        remarks = events.report.remarks if events and events.report else ()
        doubts = [it for it in remarks if isinstance(it, Message) and it.fields.get("choices")]
        with drawing():
            self.controls.show(reading.options, seen, reading.sheets)
            rows = [
                *(self._asking(it, "vamlab-error") for it in questions),
                *(self._asking(it, "vamlab-note") for it in doubts),
            ]
            parts.replace_children(self._questions, rows)
        head = seen.head.rename_axis("row ").reset_index() if seen else None
        cells = text.table(head, {"row ": "d"}) if head is not None else ""
        self._preview.value = f'<div style="white-space: nowrap">{cells}</div>'
        parts.show_if(self._paste, self._name == _PASTED)
        parts.show_if(self._plot_box, events)
        self._timeline.show(reading.plot)
        self._verdict.value = ""
        if questions:
            count = f"{len(questions)} questions" if questions[1:] else "one question"
            likely = (
                f" On the likeliest answers, it would hold {events.headline()}, as drawn below."
                if events
                else ""
            )
            self._tell(f"{self._name} is not analysed yet: it raises {count}.{likely}")
        elif events:
            totals = " ".join([f"{self._name}: {events.headline()}.", *_totals(events)])
            self._tell(f"{totals} Check the timeline, then use these data.")
            lines = text.paragraphs(text.report_lines(events))
            self._verdict.value = f"<p><b>Understood: {events.headline()}.</b></p>{lines}"
        if self._accepted:
            self._accept()

    def _asking(self, message: Message, style: str) -> Any:
        """A question, with a button for each answer."""
        choices = message.fields.get("answers", message.fields.get("choices", {}))
        buttons = []
        for case, answer in choices.items():
            # Codes are explained one by one, under their own heading.
            if not (message.code == "unknown_types" and "types" in answer):
                buttons.append(parts.button(case[0].upper() + case[1:], "Answer so"))
                self._status.on(buttons[-1], partial(self._answer, answer))
        said = text.for_the_screen(message)
        if choices:
            typed: list[str] = [it for it in ("origin", "start", "end") if it in message.options]
            typed = ["types"] if message.code == "unknown_types" else typed
            pointer = [
                f"Answer under “{text.CONTROLS[it]}”{', or:' if buttons else '.'}"
                for it in typed[:1]
            ]
            said = " ".join(filter(None, [message.fact, message.fields.get("by_hand"), *pointer]))
        words = widgets.HTML(text.paragraphs([said], style), layout={"max_width": "100%"})
        return parts.bar(words, *buttons)
