"""Sheets of xlsx, xls and ods workbooks."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from xml.parsers import expat

import pandas as pd
from python_calamine import CalamineWorkbook

from vamlab.data.reading import limits
from vamlab.errors import DataError, listing

_CELL_ADDRESS = re.compile(rb"""[<:](?:c|row)\s[^>]*?\br=["']([A-Za-z]*)([0-9]+)""")


def is_workbook(content: bytes) -> bool:
    """Whether the bytes open like a zip archive or an old Excel file."""
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def _chunks(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    with archive.open(name) as part:
        while chunk := part.read(2**22):
            yield chunk


def _check_xlsx_extent(chunks: Iterator[bytes]) -> None:
    rows, columns, tail = 0, 1, b""
    for chunk in chunks:
        if addresses := _CELL_ADDRESS.findall(tail + chunk):
            letters, numbers = map(set, zip(*addresses))
            rows = max(rows, *map(int, numbers))
            for name in letters:
                places = enumerate(reversed(name.upper()))
                columns = max(columns, sum((letter - 64) * 26**place for place, letter in places))
            limits.check_rows(rows, columns)
        tail = chunk[-500:]


def _check_ods_extent(chunks: Iterator[bytes]) -> None:
    """An ods file can repeat a row or a cell millions of times in a few bytes."""
    row = column = widest = cells = 0

    def visit(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, widest, cells
        if tag == "table:table":
            row = widest = 0
        elif tag == "table:table-row":
            row, column = row + int(attributes.get("table:number-rows-repeated", 1)), 0
        elif tag.endswith("table-cell"):
            column += int(attributes.get("table:number-columns-repeated", 1))
            if "office:value-type" in attributes:
                widest = max(widest, column)
                limits.check_rows(row, widest)

    parser = expat.ParserCreate()
    parser.StartElementHandler = visit
    for chunk in chunks:
        parser.Parse(chunk)


def _check_archive(content: bytes) -> None:
    """Refuse what would fill the memory, before the parser lays the sheet out in full."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > limits.MOST_UNPACKED_BYTES:
            raise DataError(
                f"The workbook expands beyond the limit of {limits.MOST_UNPACKED_BYTES >> 20} MB. "
                "Save the sheet with the log as CSV."
            )
        for name in archive.namelist():
            if name == "content.xml":
                _check_ods_extent(_chunks(archive, name))
            elif "worksheets/" in name and name.endswith(".xml"):
                _check_xlsx_extent(_chunks(archive, name))


def read_sheet(
    content: bytes, sheet: str | int | None
) -> tuple[pd.DataFrame, tuple[str, ...], str]:
    """Return a sheet's cells, the names of all sheets, and its own name."""
    try:
        if content.startswith(b"PK"):
            _check_archive(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = tuple(book.sheet_names)
        if sheet is None:
            filled = [name for name in names if book.get_sheet_by_name(name).height]
            if len(filled) > 1:
                raise SheetNeeded(tuple(filled))
            sheet = (filled or names)[0]
        elif isinstance(sheet, int) and 0 <= sheet < len(names):
            sheet = names[sheet]
        if sheet not in names:
            raise DataError(f"There is no sheet {sheet!r}. Choose sheet= from: {listing(names)}.")
        rows = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
    except DataError:
        raise
    except Exception as error:  # each parser has errors of its own
        raise DataError(
            f"The workbook cannot be opened ({error}). If it is damaged or has a password, save "
            "it again as xlsx or CSV."
        ) from None
    return pd.DataFrame(rows, index=range(1, len(rows) + 1), dtype=object), names, sheet


class SheetNeeded(DataError):
    """Several sheets have data, and none was chosen."""

    def __init__(self, sheets: tuple[str, ...]) -> None:
        super().__init__(sheets)
        self.sheets = sheets

    def __str__(self) -> str:
        return f"The workbook has several sheets. Choose sheet= from: {listing(self.sheets, 20)}."
