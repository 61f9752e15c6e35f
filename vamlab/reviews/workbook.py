"""A review's tables as a workbook."""

from __future__ import annotations

import io
import math
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Font

from vamlab.reviews import tables
from vamlab.reviews.conclusions import Conclusions


def _write(cell: Any, value: Any, heading: str) -> None:
    if isinstance(value, str):
        cell.value = ILLEGAL_CHARACTERS_RE.sub(" ", value)
        cell.data_type = "s"  # or a leading = would make it a formula
    elif isinstance(value, pd.Timestamp):
        cell.value = value.date()
    elif not pd.isna(value):
        cell.value = tables.NO_PM if value == math.inf else value
        plain = "#,##0" if abs(value) >= 100 or value == round(value) else "0.00"
        cell.number_format = "0.0%" if heading in tables.SHARES else plain


def workbook(review: Conclusions, spares: float) -> bytes:
    """An .xlsx file with the classes, systems, failure modes and notes."""
    sheets = {
        "Classes": tables.class_table(review, spares),
        "Systems": tables.system_table(review),
        "Modes": tables.mode_table(review),
        "Notes": pd.DataFrame({"Notes": [review.headline, *review.remarks]}),
    }
    book, file = Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, table in sheets.items():
        if table.empty:
            continue
        sheet = book.create_sheet(title)
        for column, (heading, values) in enumerate(table.items(), 1):
            for row, value in enumerate([heading, *values], 1):
                _write(sheet.cell(row, column), value, heading)
            top = sheet.cell(1, column)
            top.font, top.alignment = Font(bold=True), Alignment(wrap_text=True)
            longest = max((len(it) for it in values if isinstance(it, str)), default=0)
            sheet.column_dimensions[top.column_letter].width = min(max(13, longest + 2), 150)
        sheet.freeze_panes, sheet.auto_filter.ref = "B2", sheet.dimensions
    book.save(file)
    return file.getvalue()
