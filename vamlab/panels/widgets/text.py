"""Text for the screen. Everything that passes through here is escaped."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from vamlab.data.events import Events
from vamlab.diagnostics.comparison import CLOSE_AIC
from vamlab.errors import DataError, Message, ModelError

ABOUT_AIC = (
    f"AIC weighs fit against complexity: lower is better, and within {CLOSE_AIC:g} is a tie."
)

_CRITERIA = {"loglik": "Log-lik.", "aic": "AIC", "delta": "ΔAIC", "weight": "Weight"}
_CRITERIA |= {"aicc": "AICc", "bic": "BIC"}

# The control that stands for each option of the library.
CONTROLS = {
    "new_at_start": "Treat as new at start of record",
    "columns": "Columns",
    "types": "Types of event",
    "origin": "New on",
    "start": "Recorded from",
    "end": "Observed until",
    "pm_rhythm": "Earlier PMs every",
    "register": "Register",
    "drop": "Leave out by",
    "layout": "Layout",
    "grouped": "Counts are",
    "unit": "Unit",
    "separator": "Separator",
    "gaps": "Times are",
    "merge_repeats": "Merge same-day repeats",
    "skip_unreadable": "Skip unreadable rows",
    "sheet": "Sheet",
    "dayfirst": "Dates",
    "decimal": "Decimal mark",
    "encoding": "Encoding",
    "covariates": "Covariate table",
    "inspections": "Timing",
    "frailty": "Systems differ (frailty)",
    "pm_cost": "Cost of a PM",
    "cm_cost": "Cost of a failure",
    "life": "Service life",
    "bounds": "Allow harmful maintenance",
}


def for_the_screen(message: str, *, under: str = "", instead: str = "") -> str:
    """Point to controls in place of a `Message`'s remedy in Python options.

    `under` names their panel, if it is another. `instead` is for a panel that has no such controls.
    """
    if not (isinstance(message, Message) and message.options):
        return str(message)
    controls = " or ".join(f"“{CONTROLS[it]}”" for it in message.options if it in CONTROLS)
    pointer = instead or (controls and f"see {controls}{f' under {under}' if under else ''}")
    by_hand = message.fields.get("by_hand", "").rstrip(".")
    remedy = ", or ".join(filter(None, [by_hand, pointer]))
    return f"{message.fact} {remedy[0].upper()}{remedy[1:]}." if remedy else message.fact


def report_lines(events: Events, *, under: str = "") -> list[str]:
    """What the reader understood of a log, with controls in place of Python options."""
    lines = events.report.lines() if events.report else []
    return [for_the_screen(line, under=under) for line in lines]


def explain(error: Exception) -> str:
    """What to tell the user in place of a traceback."""
    if isinstance(error, DataError | ModelError):
        return for_the_screen(error.message)
    if isinstance(error, MemoryError):
        return "There is not enough memory for this. Use fewer systems or replicates."
    return f"This did not work, through a fault in vamlab ({type(error).__name__}: {error})."


def safe(text: object) -> str:
    """Escape text for HTML, and keep MathJax from typesetting it."""
    return re.sub(r"[$\\]", r"<span>\g<0></span>", escape(str(text)))


def paragraphs(lines: Iterable[str], style: str = "") -> str:
    """A paragraph for each line."""
    return "".join(f'<p class="{style}">{safe(line)}</p>' for line in lines)


def muted(*lines: str) -> str:
    """Paragraphs in small print."""
    return paragraphs(lines, "vamlab-muted")


def figure(value: Any, style: str = ",.4g") -> str:
    """A number for reading; what is missing is a dash."""
    if pd.isna(value):
        return "–"
    if np.isinf(value):
        return "∞" if value > 0 else "−∞"
    return format(value, ",.0f" if style == ",.4g" and 1e4 <= abs(value) < 1e9 else style)


def roughly(value: float, digits: int) -> str:
    """`figure`, to so many significant digits."""
    return figure(rounded(value, digits))


def rounded(value: float, digits: int) -> float:
    """A number to so many significant digits."""
    return float(f"{value:.{digits}g}")


def tie(deltas: pd.Series) -> str:
    """What to add to the name of the best model, given each model's distance from it in AIC."""
    leaders = (deltas < CLOSE_AIC).sum()
    return f", but the data cannot separate the first {leaders} models" if leaders > 1 else ""


def score(value: float, maximum: float) -> str:
    """The log-likelihood, with its distance from the maximum."""
    if not np.isfinite(value):
        problem = "Impossible values" if value < 0 else "Infinite likelihood"
        return f"<b>{problem}</b><br>for these data"
    gap = maximum - value
    where = "at" if abs(gap) < 0.005 else f"{abs(gap):,.2f} {'below' if gap > 0 else 'above'}"
    return f"<b>Log-likelihood {value:,.2f}</b><br>{where} the maximum"


def table(frame: pd.DataFrame, styles: Mapping[str, str] | None = None, most: int = 200) -> str:
    """An HTML table of the columns, with a format for some of them."""
    shown, columns = frame.head(most), []
    for name, column in shown.items():
        if pd.api.types.is_numeric_dtype(column):
            cells, align = [figure(it, (styles or {}).get(name, ",.4g")) for it in column], ""
        else:
            cells, align = ["" if it is None else safe(it) for it in column], ' class="vamlab-text"'
        columns.append(
            [f"<th{align}>{safe(name)}</th>", *(f"<td{align}>{it}</td>" for it in cells)]
        )
    rows = "".join(f"<tr>{''.join(row)}</tr>" for row in zip(*columns))
    more = muted(f"The first {most} of {len(frame):,} rows.") if len(frame) > most else ""
    return f"<table>{rows}</table>{more}"


def ranking(frame: pd.DataFrame, first: str, style: str, most: int = 200) -> str:
    """A table of models, named in the column `first`, with those criteria that it has."""
    headers = {first: first, "parameters": "Params", **_CRITERIA}
    styles = dict.fromkeys(_CRITERIA.values(), style) | {"Weight": ".0%"}
    return table(frame.filter(list(headers)).rename(columns=headers), styles, most)
