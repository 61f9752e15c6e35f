"""The import step: the reader's options over a preview, and what it understood."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import ipywidgets as widgets

from vamlab.data.events import PM, SECONDS_PER_UNIT
from vamlab.data.reading.preview import Preview, preview
from vamlab.data.reading.reader import read_events
from vamlab.data.reading.roles import ROLES
from vamlab.data.reading.sources import Grid, load_grid
from vamlab.errors import DataError, listing
from vamlab.panels.session import Source
from vamlab.panels.widgets import parts, text
from vamlab.panels.widgets.status import Status, drawing
from vamlab.panels.widgets.text import CONTROLS
from vamlab.plots.labels import shortened

# A dropdown cannot hold None as a value.
_AUTOMATIC = ("automatic", "")
_NO_COLUMN = False
_MEANINGS = [
    ("Failure (CM)", "CM"),
    ("Preventive (PM)", "PM"),
    ("Inspection, no PM", "INSPECTION"),
    ("Start of record", "START"),
    ("End of record", "END"),
    ("Commissioning", "NEW"),
    ("Ignore these rows", "ignore"),
]
_MOST_CODES = 24
_FORMAT_OPTIONS = ("sheet", "encoding", "separator", "decimal")
_PASTED, _BLANK = "Pasted text", "(blank)"


def _option_controls() -> dict[str, Any]:
    def menu(option: str, label: str, hint: str, choices: Any) -> Any:
        return parts.menu(CONTROLS.get(option, label), hint, [_AUTOMATIC, *choices])

    def box(option: str, hint: str, example: str) -> Any:
        return parts.field(
            widgets.Text, CONTROLS[option], hint, placeholder=example, continuous_update=False
        )

    separators = {"comma": ",", "semicolon": ";", "tab": "\t", "spaces": " ", "bar": "|"}
    encodings = ("utf-8", "cp1252", "mac_roman", "cp850", "cp1250", "cp1251", "utf-16")
    return {
        "sheet": menu("sheet", "", "The sheet of the workbook that holds the log", []),
        "encoding": menu(
            "encoding", "", "Change this if accents look wrong", zip(encodings, encodings)
        ),
        "separator": menu(
            "separator", "Separator", "What stands between columns", separators.items()
        ),
        "decimal": menu(
            "decimal",
            "",
            "The mark before the decimals",
            [("point: 1.5", "."), ("comma: 1,5", ",")],
        ),
        "dayfirst": menu(
            "dayfirst", "", "How to read 01/02/2020", [("day first", True), ("month first", False)]
        ),
        "gaps": menu(
            "gaps",
            "",
            "Ages since new, or gaps since the previous event",
            [("ages or dates", False), ("gaps between events", True)],
        ),
        "unit": menu(
            "unit",
            "Unit",
            "The unit of the ages, or in which to count dates",
            zip(SECONDS_PER_UNIT, SECONDS_PER_UNIT),
        ),
        "origin": box(
            "origin",
            "For dates: when the systems were new. 'first' counts from each one's first row",
            "2015-01-31, or first",
        ),
        "end": box(
            "end",
            "When observation stopped. 'last' is the last row of the whole log",
            "a time, or last",
        ),
        "merge_repeats": parts.tick(
            CONTROLS["merge_repeats"],
            "Count a system's events of one type on one day, or at one age, once",
        ),
        "skip_unreadable": parts.tick(
            CONTROLS["skip_unreadable"], "Leave out rows that cannot be read; they are listed"
        ),
    }


def read_source(
    name: str, content: Any, options: dict[str, Any], grid: Grid | None = None, /, **more: Any
) -> Source:
    """Read a log, with the code that would read it again. `more` holds the covariate table."""
    events = read_events(grid or content, **options, **{key: it[1] for key, it in more.items()})
    named = {**options, **{key: it[0] for key, it in more.items()}}
    arguments = [
        repr(content if name == _PASTED else name),
        *(f"{key}={it!r}" for key, it in named.items()),
    ]
    return Source(name, events, f"vl.read_events({', '.join(arguments)})")


class Importer(widgets.HBox):
    """Calls `use` with the log once the user accepts it, and `close` when they leave."""

    def __init__(
        self, status: Status, use: Callable[[Source], None], close: Callable[[], None]
    ) -> None:
        self._status = status
        self._name = ""
        self._content: Any = None
        self._grid: tuple[Any, Grid] | None = None
        self._source: Source | None = None
        self._more: dict[str, tuple[str, bytes]] = {}
        self._options = _option_controls()
        self._columns = {
            role: parts.menu(role.capitalize(), f"The column that gives the {role}", [_AUTOMATIC])
            for role in ROLES
        }
        self._codes: dict[str, Any] = {}
        self._usual_pms: list[str] = []
        self._use, self._reading, self._accepted = use, False, False
        self._types, self._preview, self._verdict = parts.bar(), widgets.HTML(), widgets.HTML()
        self._verdict.add_class("vamlab-verdict")
        self._paste = widgets.Textarea(
            placeholder="…or paste cells from a spreadsheet here",
            tooltip="Paste a log as text",
            rows=2,
            layout={"width": "auto"},
        )
        accept = parts.button("Use these data", "Fit the log as it is read here", primary=True)
        back = parts.button("Back", "Return to the analysis without changing it")
        status.on([*self._options.values(), *self._columns.values()], self.refresh)
        status.on(self._paste, self._pasted)
        status.on(accept, self._accept)
        status.on(back, close)
        upload = parts.Upload(
            "Choose a file…", "CSV, text, xlsx, xls or ods, up to 100 MB", status, self._take
        )
        covariates = parts.Upload(
            f"{CONTROLS['covariates']}…",
            "A second table: system, time if they vary, and a column each",
            status,
            self._add_covariates,
        )
        side = [
            parts.heading(CONTROLS["columns"]),
            *self._columns.values(),
            parts.heading("Format and times"),
            *self._options.values(),
        ]
        main = parts.column(
            parts.bar(upload, covariates, accept, back),
            self._paste,
            self._verdict,
            self._types,
            self._preview,
        )
        super().__init__([parts.styled(widgets.VBox(side), "side"), parts.styled(main, "scroll")])
        parts.styled(self, "fill", "importer")
        self._show(
            (
                None,
                DataError(
                    "Choose a file, or paste a log: a row for each event, with its system, "
                    "time and type."
                ),
            )
        )

    def load(self, name: str, content: Any) -> None:
        """Take a new file, with every option back at automatic."""
        self._name, self._content, self._grid, self._more, self._codes = name, content, None, {}, {}
        with drawing():
            self._options["sheet"].options = [_AUTOMATIC]
            for control in [*self._options.values(), *self._columns.values()]:
                control.value = False if isinstance(control, widgets.Checkbox) else ""
            self._paste.value = self._paste.value if name == _PASTED else ""

    def _take(self, name: str, content: Any) -> None:
        self.load(name, content)
        self.refresh()

    def _pasted(self) -> None:
        if self._paste.value.strip():
            self._take(_PASTED, self._paste.value + "\n")

    def _add_covariates(self, name: str, content: bytes) -> None:
        self._more = {"covariates": (name, content)}
        self.refresh()

    def _accept(self) -> None:
        # The click may have ended the typing of an option, and then has to wait for its reading.
        self._accepted = self._reading
        if self._source:
            self._use(self._source)
        elif not self._reading:
            raise DataError("There are no data to use yet: see the message below.")

    def _meanings(self) -> dict[str, str]:
        """What the user says the codes mean. Several codes for PM are kept apart, as its kinds."""
        chosen = {code: it.value for code, it in self._codes.items() if it.value}
        meant = dict.fromkeys(self._usual_pms, "PM") | chosen
        pms = [code for code, meaning in meant.items() if meaning == "PM"]
        if len(pms) > 1 and "PM" in chosen.values():
            chosen |= {code: f"PM:{code or _BLANK}" for code in pms}
        return chosen

    def _chosen(self) -> dict[str, Any]:
        given = {name: control.value for name, control in self._options.items()}
        options = {
            name: it.strip() if name in ("origin", "end") else it for name, it in given.items()
        }
        options["columns"] = {
            role: it.value or None for role, it in self._columns.items() if it.value != ""
        }
        options["types"] = self._meanings()
        return {
            name: it
            for name, it in options.items()
            if it or (it is False and name in ("dayfirst", "gaps"))
        }

    def refresh(self) -> None:
        if self._content is None:
            return
        name, content, options, more = self._name, self._content, self._chosen(), self._more
        self._source, self._reading, self._accepted = None, True, False
        self._status.say(
            f"Importing {name}. The analysis on screen is kept until you use these data."
        )

        def work() -> tuple[Any, Any]:
            seen, form = None, {key: options.get(key) for key in _FORMAT_OPTIONS}
            try:
                cached = self._grid
                grid = (
                    cached[1]
                    if cached and cached[0] == (form, content)
                    else load_grid(content, **form)
                )
                self._grid = (form, content), grid
                seen = preview(grid, options.get("columns", {}))
                return seen, read_source(name, content, options, grid, **more)
            except DataError as error:
                return seen, error

        self._status.run("Reading", work, self._show, otherwise=self._stop_reading, delay=0.1)

    def _stop_reading(self) -> None:
        self._reading = False

    def _show(self, found: tuple[Preview | None, Source | DataError]) -> None:
        seen, outcome = found
        with drawing():
            sheets = self._grid[1].sheets if self._grid else ()
            if isinstance(outcome, DataError):
                sheets = outcome.fields.get("sheets", sheets)
            sheet = self._options["sheet"]
            parts.set_options(
                sheet,
                [_AUTOMATIC, *zip(sheets, sheets)],
                sheet.value if sheet.value in sheets else "",
            )
            parts.show_if(sheet, sheets)
            self._show_preview(seen)
        if isinstance(outcome, DataError):
            style = "vamlab-error" if self._content is not None else ""
            self._verdict.value = text.paragraphs([text.explain(outcome)], style)
        else:
            events, self._source = outcome.events, outcome
            lines = text.report_lines(events)
            lines += [f"Kinds of PM: {listing(events.kinds)}."] * (len(events.kinds) > 1)
            lines += [f"Covariates: {', '.join(events.covariates)}."] * bool(events.covariates)
            self._verdict.value = (
                f"<p><b>Understood: {events.headline()}.</b></p>{text.paragraphs(lines)}"
            )
        self._stop_reading()
        if self._accepted:
            self._accept()

    def _show_preview(self, seen: Preview | None) -> None:
        self._preview.value = (
            text.table(seen.head.rename_axis("row ").reset_index(), {"row ": "d"}) if seen else ""
        )
        names = list(seen.head.columns) if seen else []
        for role, control in self._columns.items():
            found = seen.roles.get(role) if seen and control.value == "" else None
            options = [
                (f"automatic: {found}" if found else "automatic", ""),
                *zip(names, names),
                ("there is none", _NO_COLUMN),
            ]
            parts.set_options(
                control, options, control.value if control.value in (*names, _NO_COLUMN) else ""
            )
        counts = dict(list(seen.codes.items())[:_MOST_CODES]) if seen else {}
        if list(counts) != list(self._codes) and seen:
            self._codes = {}
            self._usual_pms = [code for code, it in seen.understood.items() if it == PM]
            for code, count in counts.items():
                first = "as usual" if code in seen.understood else "choose…"
                self._codes[code] = parts.menu(
                    f"{shortened(code, list(counts), 32) or _BLANK} ×{count:,}",
                    f"What {code} means",
                    [(first, ""), *_MEANINGS],
                    "initial",
                    layout={"width": "auto", "margin": "2px 14px 2px 4px"},
                )
            self._status.on(list(self._codes.values()), self.refresh)
        self._types.children = (
            [parts.heading(f"{CONTROLS['types']}:"), *self._codes.values()] if counts else []
        )
