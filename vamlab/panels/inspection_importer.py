"""The import step of the degradation panel: the reader's options, over the file's first rows."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import ipywidgets as widgets
import pandas as pd

from vamlab.data.reading import values
from vamlab.data.reading.sources import load_grid
from vamlab.data.reading.tables import Table
from vamlab.degradation.inspections import Inspections, read_inspections
from vamlab.errors import DataError, counted, listing
from vamlab.panels.widgets import parts, text
from vamlab.panels.widgets.import_controls import format_menus
from vamlab.panels.widgets.status import Status, drawing

_AUTOMATIC = ("automatic", "")
_FORMAT = ("sheet", "decimal", "separator", "encoding")
_ROLES = {
    "system": ("Unit", "names the unit"),
    "time": ("Time", "gives the whole steps since the unit was new"),
    "state": ("State", "gives the state: 0 for new and so on, or END"),
}
_PASTED = "Pasted text"
_INVITATION = (
    "Choose a file, or paste a table: a row for each inspection, with unit, time and state."
)


class Reading(NamedTuple):
    """The inspections, or else the `problem` with them."""

    data: Inspections | None
    problem: str
    head: pd.DataFrame
    sheets: tuple[str, ...]


class InspectionImporter(widgets.HBox):
    """Calls `use` with a title and inspections once the user accepts them, `upload` with
    another file, `close` when they leave, and `tell` with a sentence on where the import stands."""

    def __init__(
        self,
        status: Status,
        use: Callable[[str, Inspections], None],
        upload: Callable[[str, bytes], None],
        close: Callable[[], None],
        tell: Callable[[str], None],
    ) -> None:
        self._status, self._use, self._tell = status, use, tell
        self._files: dict[str, tuple[str, Any]] = {}
        self._data: Inspections | None = None
        self._columns = {
            role: parts.menu(label, f"The column that {does}", [_AUTOMATIC])
            for role, (label, does) in _ROLES.items()
        }
        self._format = {name: it for name, it in format_menus().items() if name in _FORMAT}
        hint = "Leave out rows that cannot be read; they are listed"
        self._skip = parts.tick(text.CONTROLS["skip_unreadable"], hint)
        self._paste = widgets.Textarea(
            placeholder="…or paste cells from a spreadsheet here",
            tooltip="Paste inspections as text",
            layout={"width": "auto"},
        )
        self._verdict, self._head = parts.styled(widgets.HTML(), "verdict"), widgets.HTML()
        accept = parts.button("Use these data", "Fit the inspections as read here", primary=True)
        back = parts.button("Back", "Return to the analysis without changing it")
        status.on([*self._columns.values(), *self._format.values(), self._skip], self.refresh)
        status.on(self._paste, self._pasted)
        status.on(accept, self._accept)
        status.on(back, close)
        choose = parts.Upload("Inspections…", "CSV, text, xlsx, xls or ods", status, upload)
        side = [parts.heading(text.CONTROLS["columns"]), *self._columns.values(), self._skip]
        side += [parts.heading("Format"), *self._format.values()]
        main = parts.column(parts.bar(choose, back, accept), self._paste, self._head, self._verdict)
        super().__init__([parts.styled(widgets.VBox(side), "side"), parts.styled(main, "scroll")])
        parts.styled(self, "fill", "importer")
        parts.show_if(self._format["sheet"], False)

    @property
    def title(self) -> str:
        return " with ".join(name for name, _ in self._files.values())

    def load(self, name: str, content: Any) -> None:
        """Take a new file, with every option back at automatic."""
        self._files, self._data = {"source": (name, content)}, None
        with drawing():
            self._skip.value = False
            self._paste.value = self._paste.value if name == _PASTED else ""
            for menu in (*self._columns.values(), *self._format.values()):
                menu.value = ""

    def add_covariates(self, name: str, content: bytes) -> None:
        if not self._files:
            raise DataError(
                "Upload the inspections first, then their covariates.",
                "covariates_before_inspections",
            )
        self._files["covariates"] = name, content

    def _pasted(self) -> None:
        if self._paste.value.strip():
            self.load(_PASTED, (self._paste.value + "\n").encode())
            self.refresh()

    def read(self) -> Reading:
        """Read the files with the options on screen."""
        files = {key: content for key, (_, content) in self._files.items()}
        form = {name: it.value or None for name, it in self._format.items()}
        columns = {role: it.value for role, it in self._columns.items() if it.value}
        head, sheets = pd.DataFrame(), tuple[str, ...]()
        with suppress(DataError):
            sheets = (grid := load_grid(files["source"], **form)).sheets
            head = Table(grid).cells.head(5).map(lambda cell: values.label(cell) or "")
        try:
            options = {"columns": columns, "skip_unreadable": self._skip.value, **form}
            return Reading(read_inspections(**files, **options), "", head, sheets)
        except DataError as error:
            sheets = error.fields.get("sheets", sheets)
            return Reading(None, text.for_the_screen(error.message), head, sheets)

    def refresh(self) -> None:
        self._data = None
        self._tell(f"Reading {self.title}…" if self._files else _INVITATION)
        self._status.say("The last analysis is kept until you use these data.")
        if self._files:
            self._status.run("Reading", self.read, self.show, delay=0.1)

    def show(self, reading: Reading) -> None:
        self._data = data = reading.data
        with drawing():
            choices = [(it, list(reading.head)) for it in self._columns.values()]
            for menu, names in (*choices, (self._format["sheet"], reading.sheets)):
                chosen = menu.value if menu.value in names else ""
                parts.set_options(menu, [_AUTOMATIC, *zip(names, names)], chosen)
        parts.show_if(self._format["sheet"], reading.sheets[1:])
        self._head.value = text.table(reading.head)
        if data is None:
            self._verdict.value = text.paragraphs([reading.problem], "vamlab-error")
            return self._tell(f"{self.title} is not analysed yet: see the question below.")
        lines = [
            f"Understood: {data.headline()}, in {counted(data.state.max() + 1, 'state')}.",
            *[f"Covariates: {listing(data.covariates)}."] * bool(data.covariates),
            *map(text.for_the_screen, data.report.lines() if data.report else []),
        ]
        self._verdict.value = text.paragraphs(lines)
        return self._tell(f"{self.title}: {data.headline()}. Check the rows, then use these data.")

    def _accept(self) -> None:
        if self._data is None:
            raise DataError("There are no data to use yet: see below.", "nothing_to_use")
        self._use(self.title, self._data)
