"""A control for each option of the reader. They show the options, and report changes to them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import ipywidgets as widgets

from vamlab.data.events import PM, SECONDS_PER_UNIT, several
from vamlab.data.reading.event_types import OTHERS, code_key
from vamlab.data.reading.layouts import LAYOUTS
from vamlab.data.reading.preview import Preview
from vamlab.data.reading.questions import Options
from vamlab.panels.widgets import parts
from vamlab.panels.widgets.status import Status
from vamlab.panels.widgets.text import CONTROLS
from vamlab.plots.labels import shortened

# A dropdown cannot hold None as a value.
_AUTOMATIC = ("automatic", "")
_NO_COLUMN = False
MEANINGS = {
    "CM": "Failure (CM)",
    "PM": "Preventive (PM)",
    "INSPECTION": "Inspection, no PM",
    "RESTORED": "End of a repair",
    "START": "Start of record",
    "END": "End of record",
    "NEW": "Commissioning",
    "ignore": "Ignore these rows",
}
_ROLES = {
    "system": ("System", "names the system"),
    "time": ("Time", "gives the age or the date"),
    "type": ("Type", "tells failures from other events"),
    "cost": ("Cost", "gives each event's cost"),
    "downtime": ("Downtime", "gives the hours out of service"),
    "mode": ("Failure mode", "tells how it failed"),
    "status": ("Order status", "tells which orders were cancelled"),
    "kind": ("Kind of PM", "tells sorts of PM apart"),
    "count": ("Count", "tells how many events or systems a row stands for"),
    "clock": ("Time of day", "goes with the date"),
    "new": ("Commissioned", "tells when each system was new"),
    "start": ("Watched from", "gives the entry age, or the start of a row's span"),
    "end": ("Watched until", "gives the end of each system's record"),
    "restored": ("Back in service", "tells when each repair ended"),
}
_MOST_CODES = 24
_BLANK = "(blank)"
_WIDE = {"layout": {"width": "auto", "margin": "2px 12px 2px 4px"}}
_FILLS = {"width": "auto", "flex": "1 1 0", "min_width": "0"}
# For each option that is typed: a hint, and an example.
_TYPED = {
    "origin": (
        "When the systems were new. 'unknown': long before the log. 'first': at each one's first "
        "row",
        "a date, or unknown",
    ),
    "start": ("Nothing was recorded before this", "a time, or first"),
    "end": ("When observation stopped. 'last' is the last row of the whole log", "a time, or last"),
    "pm_rhythm": ("The period of PMs before the record, or 'none'", "as recorded"),
}
_TICKED = {
    "merge_repeats": "Count a system's events of one type on one day, or at one age, once",
    "skip_unreadable": "Leave out rows that cannot be read; they are listed",
}
_ENCODINGS = ("utf-8", "cp1252", "mac_roman", "cp850", "cp1250", "cp1251", "utf-16")
_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "spaces": " ", "bar": "|"}
_TIMES = {"ages or dates": False, "gaps between events": True}
_COUNTS = {"at one time": False, "totals since the row before": True}
_UNITS = {it: it for it in SECONDS_PER_UNIT}
# For each option that is chosen: a hint, and the value of each choice.
_CHOSEN: dict[str, tuple[str, dict[str, Any]]] = {
    "sheet": ("The sheet of the workbook that holds the log", {}),
    "layout": ("How the events are laid out", {words: it for it, words in LAYOUTS.items()}),
    "gaps": ("Ages since new, or gaps since the previous event", _TIMES),
    "grouped": ("What a count of failures means", _COUNTS),
    "unit": ("The unit of the ages, or in which to count dates", _UNITS),
    "dayfirst": ("How to read 01/02/2020", {"day first": True, "month first": False}),
    "decimal": ("The mark before the decimals", {"point: 1.5": ".", "comma: 1,5": ","}),
    "separator": ("What stands between columns", _SEPARATORS),
    "encoding": ("Change this if accents look wrong", {it: it for it in _ENCODINGS}),
}


def format_menus() -> dict[str, Any]:
    """A menu for each option on the format of a file."""
    return {
        option: parts.menu(CONTROLS[option], hint, [_AUTOMATIC, *choices.items()])
        for option, (hint, choices) in _CHOSEN.items()
    }


class ImportControls:
    """Calls `change(option, value)`, or `change(option, value, key)` for one entry of a dict.

    An empty value withdraws the option. `side`, `record` and `types` are to be laid out.
    """

    def __init__(self, status: Status, change: Callable[..., None]) -> None:
        self._status, self._change = status, change
        self._options: Options = {}
        self._seen: Preview | None = None
        boxes = {name: parts.text_box(CONTROLS[name], *it, **_FILLS) for name, it in _TYPED.items()}
        ticks = {name: parts.tick(CONTROLS[name], hint) for name, hint in _TICKED.items()}
        menus = format_menus()
        self._simple = boxes | menus | ticks
        self._columns = {
            role: parts.menu(label, f"The column that {does}", [_AUTOMATIC])
            for role, (label, does) in _ROLES.items()
        }
        self._by = parts.menu(
            CONTROLS["drop"], "A column by which to leave rows out", [("choose a column…", "")]
        )
        self._dropped = parts.field(
            widgets.SelectMultiple,
            "Values",
            "Rows with these values are left out. Ctrl-click for several, or for none",
            rows=4,
        )
        self.codes: dict[str, Any] = {}
        for name, control in self._simple.items():
            status.on(control, partial(self._set, name))
        for role, control in self._columns.items():
            status.on(control, partial(self._set_column, role))
        status.on(self._by, lambda: change("drop", self._options.get("drop", "")))
        status.on(
            self._dropped, lambda: change("drop", list(self._dropped.value) or "", self._by.value)
        )
        self.side = [
            *(parts.heading("Rows"), *ticks.values(), self._by, self._dropped),
            *(parts.heading(CONTROLS["columns"]), *self._columns.values()),
            *(parts.heading("Format"), *menus.values()),
        ]
        self.record, self.types = parts.bar(*boxes.values()), parts.bar()

    def _set(self, name: str) -> None:
        control = self._simple[name]
        value = control.value.strip() if isinstance(control, widgets.Text) else control.value
        self._change(name, value or "" if isinstance(control, widgets.Checkbox) else value)

    def _set_column(self, role: str) -> None:
        value = self._columns[role].value
        self._change("columns", None if value is _NO_COLUMN else value, role)

    def _set_types(self) -> None:
        """Several codes for PM are kept apart, as its kinds."""
        assert self._seen
        chosen = {code: it.value for code, it in self.codes.items() if it.value}
        usual = [code for code, type_ in self._seen.understood.items() if type_ == PM]
        pms = [code for code, it in (dict.fromkeys(usual, "PM") | chosen).items() if it == "PM"]
        if len(pms) > 1 and "PM" in chosen.values():
            chosen |= {code: f"PM:{code or _BLANK}" for code in pms}
        shown = set(map(code_key, self.codes))
        others = {
            k: v for k, v in self._options.get("types", {}).items() if code_key(k) not in shown
        }
        self._change("types", others | chosen or "")

    def show(self, options: Options, seen: Preview | None, sheets: tuple[str, ...]) -> None:
        """Bring the controls up to date; to be called while drawing."""
        self._options, self._seen = options, seen
        parts.set_options(self._simple["sheet"], [_AUTOMATIC, *zip(sheets, sheets)], "")
        parts.show_if(self._simple["sheet"], sheets[1:])
        for name, control in self._simple.items():
            value = options.get(name, "")
            if isinstance(control, widgets.Dropdown):
                control.value = value if any(value == it for _, it in control.options) else ""
            else:
                control.value = bool(value) if isinstance(control, widgets.Checkbox) else str(value)
        names, asked = list(seen.head.columns) if seen else [], options.get("columns", {})
        for role, control in self._columns.items():
            found = seen.roles.get(role) if seen else None
            value = asked.get(role, "")
            value = _NO_COLUMN if value is None else value if value in names else ""
            first = f"{found} (automatic)" if found and value == "" else "automatic"
            parts.set_options(
                control, [(first, ""), *zip(names, names), ("there is none", _NO_COLUMN)], value
            )
        self._show_filter(options.get("drop", {}), seen.levels if seen else {})
        self._show_types(options.get("types", {}), seen)

    def _show_filter(self, drop: dict[str, Any], levels: dict[str, list[str]]) -> None:
        by = next((it for it in (self._by.value, *drop) if it in levels), "")
        parts.set_options(self._by, [("choose a column…", ""), *zip(levels, levels)], by)
        values, dropped = levels.get(by, []), set(map(code_key, several(drop.get(by, []))))
        parts.set_options(
            self._dropped, values, tuple(it for it in values if code_key(it) in dropped)
        )
        parts.show_if(self._dropped, by)

    def _show_types(self, types: dict[Any, Any], seen: Preview | None) -> None:
        counts = dict(list(seen.codes.items())[:_MOST_CODES]) if seen else {}
        labels = [
            f"{shortened(code, list(counts), 32) or _BLANK} ×{n:,}" for code, n in counts.items()
        ]
        if labels != [it.description for it in self.codes.values()]:
            self.codes = {}
            for code, label in zip(counts, labels):
                first = "as usual" if seen and code in seen.understood else "choose…"
                choices = [(first, ""), *zip(MEANINGS.values(), MEANINGS)]
                self.codes[code] = parts.menu(
                    label, f"What {code} means", choices, "initial", **_WIDE
                )
            self._status.on(list(self.codes.values()), self._set_types)
            heading = [parts.heading(f"{CONTROLS['types']}:")] if counts else []
            parts.replace_children(self.types, [*heading, *self.codes.values()])
        given = {code_key(code): str(it).partition(":")[0] for code, it in types.items()}
        for code, menu in self.codes.items():
            meaning = given.get(code_key(code), given.get(OTHERS, ""))
            menu.value = meaning if meaning in MEANINGS else ""
