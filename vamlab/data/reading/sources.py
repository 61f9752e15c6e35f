"""From a path, a file object or a DataFrame to a grid of raw cells."""

from __future__ import annotations

import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vamlab.data.reading import limits, text, values, workbooks
from vamlab.data.reading.vocabulary import HEADERS, TYPE_OF_WORD, plain
from vamlab.errors import DataError

_FEW_ROWS = 20_000


class Grid(NamedTuple):
    """Cells as found. The index numbers the rows as the file does."""

    cells: pd.DataFrame
    header: tuple[str, ...] | None = None  # when the source itself names its columns
    separator: str | None = None
    sheets: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()


def read_content(source: Any, *, limited: bool = True) -> bytes | str:
    """Return the contents of a path or file object, by default within the size limit."""
    most = limits.MOST_BYTES + 1 if limited else -1
    if isinstance(source, str) and ("\n" in source or not source):
        content: bytes | str = source
    elif isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        try:
            with path.open("rb") as file:
                content = file.read(most)
        except OSError as error:
            raise DataError(
                f"Cannot open {path}: {error.strerror}. Check the path.", "no_file"
            ) from None
    elif isinstance(source, bytes | bytearray | memoryview):
        content = bytes(source)
    elif hasattr(source, "read"):
        try:
            content = source.read(most)
        except UnicodeDecodeError:
            raise DataError(
                "The file was opened in the wrong encoding: open it as 'rb'.", "bad_encoding"
            ) from None
    else:
        raise DataError(
            f"Cannot read a {type(source).__name__}: give a path, an open file or a DataFrame.",
            "bad_source",
        )
    if limited:
        limits.check_size(len(content))
    return content


class File:
    """A source that can be read many times, and is split into cells once for each format."""

    def __init__(self, source: Any) -> None:
        self.content = _as_frame(source)
        if not isinstance(self.content, pd.DataFrame | Grid):
            self.content = read_content(source)
        self._last: tuple[dict[str, Any], Grid] | None = None

    @classmethod
    def of(cls, source: Any) -> File:
        return source if isinstance(source, File) else cls(source)

    @property
    def is_small(self) -> bool:
        """Whether trying several readings costs little."""
        return len(self.content) < (
            _FEW_ROWS if isinstance(self.content, pd.DataFrame) else 50 * _FEW_ROWS
        )

    @property
    def sheets(self) -> tuple[str, ...]:
        """The sheets of a workbook, once one has been read."""
        return self._last[1].sheets if self._last else ()

    def grid(self, **form: Any) -> Grid:
        last = self._last
        if last is None or last[0] != form:
            content = io.StringIO(self.content) if isinstance(self.content, str) else self.content
            last = self._last = form, load_grid(content, **form)
        return last[1]


def _is_list(source: Any) -> bool:
    return isinstance(source, list | tuple | pd.Series | np.ndarray)


def _as_frame(source: Any) -> Any:
    """Lists of failure times, of one system or of each, and lists of rows, as tables."""
    if isinstance(source, Grid):
        return source
    if _is_list(source) and len(source):
        if all(isinstance(it, Mapping) for it in source):
            return pd.DataFrame(list(source))
        if all(map(_is_list, source)):
            if any(
                isinstance(cell, str) and not values.is_data(cell) for it in source for cell in it
            ):
                return Grid(values.as_cells(source))
            source = dict(enumerate(source, 1))
    if isinstance(source, Mapping):
        if any(plain(name) in HEADERS["time"] for name in source):
            return pd.DataFrame(source)
        rows = [[name, *times] for name, times in source.items()]
        cells = values.as_cells(rows)
        cells = cells.reindex(columns=range(max(cells.shape[1], 3)))
        return Grid(cells, ("system", *(f"failure {it}" for it in cells.columns[1:])))
    return pd.DataFrame({"time": np.asarray(source)}) if _is_list(source) else source


def files_of(source: Any) -> dict[str, File]:
    """The files of a log, by their keys; a single one is "log"."""
    if isinstance(source, Mapping) and source and not all(map(_is_list, source.values())):
        return {str(key): File.of(it) for key, it in source.items()}
    if (
        isinstance(source, Mapping)
        and source
        and all(
            plain(str(it).partition(":")[0]) in TYPE_OF_WORD and len(str(it)) > 1 for it in source
        )
    ):
        return {str(key): File(it) for key, it in source.items()}
    return {"log": File.of(source)}


def load_grid(
    source: Any,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
) -> Grid:
    """Read the cells of any supported source."""
    if isinstance(source, File):
        return source.grid(sheet=sheet, encoding=encoding, separator=separator, decimal=decimal)
    if isinstance(source := _as_frame(source), Grid):
        return source
    if isinstance(source, pd.DataFrame):
        limits.check_rows(len(source))
        frame = source.reset_index() if any(source.index.names) else source
        if not (pd.api.types.is_integer_dtype(frame.index) and frame.index.is_unique):
            frame = frame.reset_index(drop=True)
        return Grid(frame.set_axis(range(frame.shape[1]), axis=1), tuple(map(str, frame.columns)))

    content = read_content(source)
    if isinstance(content, bytes) and workbooks.is_workbook(content):
        cells, sheets, remarks = workbooks.read_sheet(content, sheet)
        return Grid(cells, sheets=sheets, remarks=remarks)
    decoded, remarks = text.decode(content, encoding)
    if (cells := text.report_layout(decoded)) is not None:
        return Grid(cells, ("system", "type", "time"), remarks=remarks)
    if found := text.plain_table(decoded, separator, decimal):
        return Grid(*found, remarks=remarks)
    cells, separator = text.split_cells(decoded, separator, decimal)
    return Grid(cells, separator=separator, remarks=remarks)
