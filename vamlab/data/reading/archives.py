"""A pass over an xlsx or ods file before it is parsed: its true size, and its error cells.

The parser lays a sheet out in full, copies shared text into each cell, and gives an error as blank.
"""

from __future__ import annotations

import io
import posixpath
import re
import zipfile
from collections import Counter
from functools import cache
from xml.parsers import expat

from vamlab.data.reading import limits

# The text of the cells that hold no value, by row and column, both counted from 1.
Errors = dict[tuple[int, int], str]
_NO_RESULT = "#formula with no saved result"


@cache
def _column_number(letters: str) -> int:
    return sum((ord(it) - 64) * 26**place for place, it in enumerate(reversed(letters.upper())))


class _Part:
    """Walks an XML part, following the extent of the cells that hold something."""

    def __init__(self, archive: zipfile.ZipFile, name: str) -> None:
        self.row = self.column = self.height = self.width = 0
        self.text: list[str] = []
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler = lambda tag, given: self.open(tag.rpartition(":")[2], given)
        parser.EndElementHandler = lambda tag: self.close(tag.rpartition(":")[2])
        parser.CharacterDataHandler = self.text.append
        with archive.open(name) as part:
            parser.ParseFile(part)

    def reach(self) -> None:
        if self.row > self.height or self.column > self.width:
            self.height, self.width = max(self.row, self.height), max(self.column, self.width)
            limits.check_rows(self.height, self.width)

    def open(self, tag: str, given: dict[str, str]) -> None:
        raise NotImplementedError

    def close(self, tag: str) -> None:
        raise NotImplementedError


class _XlsxPart(_Part):
    """Any part, since the names of parts are free: a sheet, the shared text, or a list of links."""

    def __init__(self, archive: zipfile.ZipFile, name: str) -> None:
        self.errors: Errors = {}
        self.uses: Counter[int] = Counter()
        self.lengths: list[int] = []
        self.sheets: dict[str, str] = {}
        self.links: dict[str, str] = {}
        self._holds, self._formula, self._value = "", False, None
        super().__init__(archive, name)

    def open(self, tag: str, given: dict[str, str]) -> None:
        if tag == "c":
            self.column += 1
            if address := given.get("r"):
                letters = address.rstrip("0123456789")
                self.row, self.column = int(address[len(letters) :]), _column_number(letters)
            self._holds, self._formula, self._value = given.get("t", ""), False, None
        elif tag in ("v", "is", "si"):
            self.text.clear()
        elif tag == "f":
            self._formula = True
        elif tag == "row":
            self.row, self.column = int(given.get("r", self.row + 1)), 0
        elif tag == "sheet":
            link = next((it for key, it in given.items() if key.endswith(":id")), "")
            self.sheets[given.get("name", "")] = link
        elif tag == "Relationship":
            self.links[given["Id"]] = posixpath.basename(given["Target"])

    def close(self, tag: str) -> None:
        if tag in ("v", "is"):
            self._value = "".join(self.text)  # type: ignore[assignment]
        elif tag == "si":
            self.lengths.append(sum(map(len, self.text)))
        elif tag == "c" and (self._value is not None or self._formula):
            self.reach()
            if self._holds == "s" and self._value:
                self.uses[int(self._value)] += 1
            elif self._holds == "e" or (self._formula and not self._has_result()):
                self.errors[self.row, self.column] = self._value or _NO_RESULT

    def _has_result(self) -> bool:
        return bool(self._value) or (self._value is not None and self._holds == "str")


class _OdsContent(_Part):
    """An ods file can repeat a row or a cell millions of times in a few bytes."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.errors: dict[str, Errors] = {}
        self._sheet: Errors = {}
        self._cell: dict[str, str] = {}
        self._rows = self._columns = 1
        self._letters = self._blanks = 0
        super().__init__(archive, "content.xml")

    def open(self, tag: str, given: dict[str, str]) -> None:
        if tag == "table":
            self.row = self.height = self.width = 0
            self._sheet = self.errors.setdefault(given.get("table:name", ""), {})
        elif tag == "table-row":
            self._rows = int(given.get("table:number-rows-repeated", 1))
            self.row, self.column = self.row + self._rows, 0
        elif tag.endswith("table-cell"):
            self._columns = int(given.get("table:number-columns-repeated", 1))
            self._cell, self._blanks, self.column = given, 0, self.column + self._columns
            self.text.clear()
            if "office:value-type" in given or "table:formula" in given:
                self.reach()
        elif tag == "s":
            self._blanks += int(given.get("text:c", 1))

    def close(self, tag: str) -> None:
        if not tag.endswith("table-cell"):
            return
        cell, text = self._cell, "".join(self.text)
        length = len(text) + len(cell.get("office:string-value", "")) + self._blanks
        self._letters += length * self._rows * self._columns
        limits.check_unpacked(self._letters)
        uncached = "table:formula" in cell and "office:value-type" not in cell and not self.text
        if cell.get("calcext:value-type") == "error" or uncached:
            self._sheet[self.row, self.column] = text.strip() or _NO_RESULT


def inspect(content: bytes) -> dict[str, Errors] | None:
    """Refuse what would fill the memory. Return each sheet's errors, if they can be known."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.check_unpacked(sum(part.file_size for part in archive.infolist()))
        names = archive.namelist()
        if "content.xml" in names:
            return _OdsContent(archive).errors
        wanted = re.compile(r"(?i)xl/(?!media/|theme/|drawings/|pivot|styles|calc).*\.(xml|rels)")
        parts = {it: _XlsxPart(archive, it) for it in names if wanted.fullmatch(it)}
    lengths = max((part.lengths for part in parts.values()), key=len, default=[])
    uses = sum((part.uses for part in parts.values()), Counter[int]())
    limits.check_unpacked(sum(lengths[it] * uses[it] for it in uses if it < len(lengths)))
    by_name = {posixpath.basename(name).lower(): part for name, part in parts.items()}
    if not {"workbook.xml", "workbook.xml.rels"} <= by_name.keys():
        return None
    links = by_name["workbook.xml.rels"].links
    return {
        sheet: part.errors
        for sheet, link in by_name["workbook.xml"].sheets.items()
        if (part := by_name.get(links.get(link, "").lower()))
    }
