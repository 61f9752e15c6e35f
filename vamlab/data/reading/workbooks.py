"""Sheets of xlsx, xls and ods workbooks."""

from __future__ import annotations

import io
from typing import Any

import pandas as pd
from python_calamine import CalamineWorkbook, SheetVisibleEnum

from vamlab.data.reading import archives, values
from vamlab.data.reading.questions import question
from vamlab.data.report import name_rows
from vamlab.errors import DataError, Message, listing

_ROWS_SEEN = 200


def is_workbook(content: bytes) -> bool:
    """Whether the bytes open like a zip archive or an old Excel file."""
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def _may_hold_a_log(rows: list[list[Any]]) -> bool:
    """A sheet of notes has hardly a number or a date; a log has one in most rows."""
    filled = [row for row in rows if any(cell != "" for cell in row)]
    with_data = sum(any(map(values.is_data, row)) for row in filled)
    return with_data > 2 or 2 * with_data >= len(filled) > 1


def _choose_sheet(book: Any) -> str:
    """The one sheet that is filled, visible and like a table."""
    sheets = {it.name: book.get_sheet_by_name(it.name) for it in book.sheets_metadata}
    shown = {it.name for it in book.sheets_metadata if it.visible == SheetVisibleEnum.Visible}
    filled = [name for name, sheet in sheets.items() if sheet.height]
    tables = [it for it in filled if _may_hold_a_log(sheets[it].to_python(nrows=_ROWS_SEEN))]
    names = [it for it in tables if it in shown] or tables or filled or list(sheets)[:1]
    if len(names) > 1:
        raise question(
            f"The workbook has several sheets with data: {listing(names, 20)}.",
            "which_sheet",
            {f"the log is on {name!r}": {"sheet": name} for name in names[:20]},
            sheets=tuple(sheets),
        )
    return str(names[0])


def _inner_blanks(cells: pd.DataFrame) -> list[str]:
    filled = (cells != "").any(axis=1)
    blank = cells.index[~filled & filled.cummax() & filled[::-1].cummax()[::-1]]
    fact = (
        f"Nothing was read in {name_rows(blank)}. In this format an error such as #N/A looks "
        "like an empty cell: check there, or save the file as xlsx."
    )
    return [Message(fact, "blank_or_error")] if len(blank) else []


def read_sheet(
    content: bytes, sheet: str | int | None
) -> tuple[pd.DataFrame, tuple[str, ...], tuple[str, ...]]:
    """Return a sheet's cells, the names of all sheets, and remarks."""
    try:
        errors = archives.inspect(content) if content.startswith(b"PK") else None
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = tuple(book.sheet_names)
        if sheet is None:
            sheet = _choose_sheet(book)
        elif isinstance(sheet, int) and 0 <= sheet < len(names):
            sheet = names[sheet]
        if sheet not in names:
            choices = {f"the log is on {name!r}": {"sheet": name} for name in names[:20]}
            raise question(f"There is no sheet {sheet!r}.", "no_sheet", choices, sheets=names)
        rows = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
    except (DataError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # each parser has its own errors, and a panic is no Exception
        raise DataError(
            f"The workbook cannot be opened ({error}). If it is damaged or has a password, save "
            "it again as xlsx or CSV.",
            "bad_workbook",
        ) from None
    for (row, column), text in (errors or {}).get(sheet, {}).items():
        rows += [[] for _ in range(row - len(rows))]
        rows[row - 1] += [""] * (column - len(rows[row - 1]))
        rows[row - 1][column - 1] = text
    cells = values.as_cells(rows)
    remarks = _inner_blanks(cells) if errors is None else []
    if others := [repr(name) for name in names if name != sheet]:
        remarks.append(Message(f"Read the sheet {sheet!r}, not {listing(others)}.", "sheet_read"))
    return cells, names, tuple(remarks)
