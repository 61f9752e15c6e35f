"""Columns of raw cells as labels, numbers or dates."""

from __future__ import annotations

import datetime as dt
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vamlab.compiled import Floats
from vamlab.data.reading.questions import question
from vamlab.data.reading.vocabulary import MISSING, MONTHS, plain

_GROUPING = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
_PLAIN_SIGNS = str.maketrans("−０１２３４５６７８９．，", "-0123456789.,")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WRITTEN = {
    decimal: re.compile(
        rf"[-+]?(\d+|[1-9]\d{{0,2}}([{group}]\d{{3}})+|(?=[{decimal}]\d))"
        rf"([{decimal}]\d*)?([eE][-+]?\d+)?"
    )
    for decimal, group in (".,", ",.")
}
_YEARS, _SECOND = (1800, 2199), np.timedelta64(1, "s")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_DATE = re.compile(
    r"(?:[^\W\d]{3,}\.?,? (?=\S+ \S+ \d))?"  # a day of the week
    r"(\d{1,4}|[^\W\d]+)(?:er|st|nd|rd|th)?\.?[-/. ] "
    r"?(\d{1,2}|[^\W\d]+)(?:st|nd|rd|th)?[.,]?[-/. ] ?"
    r"(\d{1,4})(?:,?[ T]+(\d{1,2})[:h](\d\d)(?::(\d\d(?:\.\d+)?))? ?([AaPp][Mm])?)?"
)
_MONTH = re.compile(
    r"(?P<a>(?:19|20)\d\d)[-/M](?P<b>\d\d?)|"
    r"(?P<c>\d\d?(?=[-/])|[^\W\d]{3,})\.?[-/ ](?P<d>(?:19|20)\d\d)"
)
_CLOCK = re.compile(r"(\d+)[:h](\d\d)(?::(\d\d(?:\.\d+)?))? ?([AaPp][Mm])?")
_ISO_LINES = re.compile(r"(?:\d{4}-\d\d-\d\d[ T:.0-9]*+\n)*+")


class Dialect(NamedTuple):
    """How a file writes numbers and dates, as far as it is known."""

    separator: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None


def label(cell: Any) -> str | None:
    """A cell as trimmed text, with 7.0 as "7"; None if it is blank."""
    if isinstance(cell, str):
        if not cell.isascii():
            cell = unicodedata.normalize("NFC", cell).replace("\u200b", "").replace("\ufeff", "")
        return " ".join(cell.split()) or None
    if cell is None or (pd.api.types.is_scalar(cell) and pd.isna(cell)):
        return None
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def as_cells(rows: Sequence[Any]) -> pd.DataFrame:
    """Rows of any lengths as a table, numbered from 1."""
    width = max(map(len, rows), default=0)
    padded = [[*row, *[None] * (width - len(row))] for row in rows]
    return pd.DataFrame(padded, index=range(1, len(rows) + 1), dtype=object)


def distinct(column: pd.Series) -> tuple[Any, list[Any]]:
    """Return a code for each cell, and the distinct cells; the last one, None, has code -1."""
    codes, found = pd.factorize(column)
    return codes, [*found.tolist(), None]


def labels(column: pd.Series) -> Any:
    """Apply `label` to a column, giving an array of objects."""
    codes, found = distinct(column)
    return np.array([label(cell) for cell in found], dtype=object)[codes]


def is_missing(cell: Any) -> bool:
    """Whether a cell is blank or says that there is no value."""
    return (label(cell) or "").casefold() in MISSING


def _bare(text: str) -> str:
    if not text.isascii():
        text = text.translate(_PLAIN_SIGNS)
    text = text.strip().lstrip("'")
    return (
        text if text.isascii() and " " not in text and "'" not in text else _GROUPING.sub("", text)
    )


def is_number(cell: Any) -> bool:
    """Whether a cell reads as a number in some dialect."""
    if isinstance(cell, str):
        return any(form.fullmatch(_bare(cell)) for form in _WRITTEN.values())
    return isinstance(cell, Real) and not isinstance(cell, bool)


def is_date(cell: Any) -> bool:
    """Whether a cell looks like a calendar date."""
    if not isinstance(cell, str):
        return isinstance(cell, dt.date | np.datetime64)
    match = _DATE.fullmatch(text := label(cell) or "")
    named = match and all(part.isdigit() or plain(part) in MONTHS for part in match.groups()[:3])
    return bool(named and not is_number(text)) or bool(_ISO_DATE.match(text) or _month(text))


def _month(text: str) -> str | None:
    """The first day of a month written as 2020-03, 03/2020 or March 2020."""
    if not (match := _MONTH.fullmatch(text)):
        return None
    month = match["b"] or match["c"]
    number = int(month) if month.isdigit() else MONTHS.get(plain(month), 0)
    return f"{match['a'] or match['d']}-{number:02}-01" if 1 <= number <= 12 else None


def are_months(column: pd.Series) -> bool:
    """Whether dates are written without their day."""
    return all(_month(label(it) or "") for it in column.iloc[:200] if not is_missing(it))


def kind_of(cell: Any) -> str:
    """Whether a cell is a "date", a "number", a "clock" time or "text"."""
    if is_date(cell):
        return "date"
    if is_number(cell) or is_duration(cell):
        return "number"
    return "clock" if _CLOCK.fullmatch(label(cell) or "") else "text"


def clock_seconds(column: pd.Series, packed: bool = False) -> Floats:
    """Read 8:30 or 8:30 PM. `packed`: as a time of day, which may also be 0830 or Excel's 0.354."""

    def read(cell: Any) -> float:
        text = label(cell) or ""
        if is_duration(cell):
            return float(cell.total_seconds())
        if packed and re.fullmatch(r"0[.,]\d+", text):
            return round(float(text.replace(",", ".")) * 86400)
        if packed and re.fullmatch(r"\d{1,4}", text):
            text = f"{int(text) // 100}:{int(text) % 100:02}"
        if not (match := _CLOCK.fullmatch(text)) or int(match[2]) > 59:
            return np.nan
        hour = int(match[1]) % 12 + 12 * (match[4].lower() == "pm") if match[4] else int(match[1])
        return (
            np.nan
            if packed and hour > 24
            else 3600 * hour + 60 * int(match[2]) + float(match[3] or 0)
        )

    codes, found = distinct(column)
    return np.array(list(map(read, found)), float)[codes]


def is_data(cell: Any) -> bool:
    """Whether a cell is a number, a date or a duration."""
    return is_number(cell) or is_date(cell) or is_duration(cell)


def _decimal_mark(texts: list[str], dialect: Dialect, name: str) -> str:
    marked = [text for text in texts if "," in text or "." in text]
    votes = {".": 0, ",": 0}
    for text in marked:
        if not _EITHER_WAY.fullmatch(text):
            for mark, form in _WRITTEN.items():
                votes[mark] += bool(form.fullmatch(text))
            if sum(votes.values()) > 1000:
                break
    if any(votes.values()):
        return max(votes, key=lambda mark: votes[mark])
    if not (doubtful := next(filter(_EITHER_WAY.fullmatch, marked), None)):
        return "."
    mark, whole = doubtful[-4], [text for text in texts if text.isdigit()]
    if any(len(text) > 3 for text in whole):  # thousands are not grouped in this column
        return mark
    if mark == "." and (dialect.separator == "," or not (whole or dialect.separator == ";")):
        return "."
    if mark == "," and dialect.separator == "," and whole:
        return "."
    small, large = doubtful.replace(",", "."), doubtful.replace(mark, "")
    raise question(
        f"In the column {name!r}, {doubtful!r} could be {small} or {large}.",
        "which_decimal",
        {f"it is {small}": {"decimal": mark}, f"it is {large}": {"decimal": ".,"[mark == "."]}},
    )


def numbers(column: pd.Series, dialect: Dialect, name: str) -> Floats:
    """Read a column of numbers; what is not a finite number becomes NaN."""
    if pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(float, na_value=np.nan)
    else:
        codes, found = distinct(column)
        cells = [_bare(cell) if isinstance(cell, str) else cell for cell in found]
        texts = [cell for cell in cells if isinstance(cell, str)]
        decimal = dialect.decimal or _decimal_mark(texts, dialect, name)
        form, group = _WRITTEN[decimal], "," if decimal == "." else "."

        def number(cell: Any) -> float:
            if not isinstance(cell, str):
                return float(cell) if is_number(cell) else np.nan
            readable = form.fullmatch(cell)
            return float(cell.replace(group, "").replace(decimal, ".")) if readable else np.nan

        values = np.array([number(cell) for cell in cells])[codes]
    return np.where(np.isfinite(values), values, np.nan)


def _day_comes_first(parts: list[tuple[Any, ...]], dialect: Dialect, name: str) -> bool:
    if dialect.dayfirst is not None:
        return dialect.dayfirst
    pairs = [(int(a), int(b), c) for a, b, c, *_ in parts if (a + b).isdigit() and len(a) < 3]
    days_first = next((pair for pair in pairs if pair[1] <= 12 < pair[0]), None)
    months_first = next((pair for pair in pairs if pair[0] <= 12 < pair[1]), None)
    doubtful = next((pair for pair in pairs if pair[0] != pair[1]), None)
    if doubtful and bool(days_first) == bool(months_first):
        shown = ["/".join(map(str, pair)) for pair in (days_first, months_first, doubtful) if pair]
        cause = (
            f"mixes day-first dates ({shown[0]}) with month-first ones ({shown[1]})"
            if days_first
            else f"has dates such as {shown[0]} that read both day first and month first"
        )
        choices = {"the day comes first": {"dayfirst": True}, "the month does": {"dayfirst": False}}
        raise question(f"The column {name!r} {cause}.", "which_date_order", choices)
    return not months_first


def _as_iso(parts: tuple[Any, ...], dayfirst: bool) -> str | None:
    first, second, third, hour, minute, second_of_minute, half = parts
    if first.isdigit() and len(first) == 4:
        year, month, day = first, second, third
    elif not second.isdigit() or (dayfirst and first.isdigit()):
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    month = int(month) if month.isdigit() else MONTHS.get(plain(month))
    if not (month and day.isdigit() and len(year) in (2, 4)):
        return None
    year = int(year) if len(year) == 4 else 1969 + (int(year) - 69) % 100
    hour = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)
    return f"{year}-{month:02}-{int(day):02}T{hour:02}:{minute or '00'}:{second_of_minute or '00'}"


def _in_iso(cells: list[Any], dialect: Dialect, name: str) -> list[Any]:
    with suppress(TypeError):
        if _ISO_LINES.fullmatch("\n".join([*cells[:-1], ""])):
            return cells
    texts = [label(cell) or "" for cell in cells]
    matches = [None if _ISO_DATE.match(text) else _DATE.fullmatch(text) for text in texts]
    dayfirst = _day_comes_first([match.groups() for match in matches if match], dialect, name)
    return [
        _as_iso(match.groups(), dayfirst)
        if match
        else text
        if _ISO_DATE.match(text)
        else _month(text)
        for text, match in zip(texts, matches)
    ]


def dates(column: pd.Series, dialect: Dialect, name: str) -> Floats:
    """Read a column of dates, as seconds since 1970; what is not a date becomes NaN."""
    codes, found = distinct(column)
    iso = _in_iso(found, dialect, name)
    stamps = pd.to_datetime(
        pd.Series(iso, dtype=object), format="ISO8601", errors="coerce", utc=True
    )
    # A year such as 3020 is a slip, and 9999 stands for no date.
    stamps = stamps.where(stamps.dt.year.between(*_YEARS)).dt.tz_localize(None)
    return ((stamps.to_numpy("datetime64[us]") - np.datetime64(0, "s")) / _SECOND)[codes]


def is_duration(cell: Any) -> bool:
    """Whether a cell is a length of time, as in a workbook's [h]:mm format."""
    return isinstance(cell, dt.timedelta)


def holds_dates(column: pd.Series) -> bool:
    """Whether a column has more dates than numbers."""
    sample = column.iloc[:: max(len(column) // 200, 1)].tolist()
    return sum(map(is_date, sample)) > sum(map(is_number, sample))
