"""From a path, a file object or a DataFrame to a grid of raw cells."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vamlab.data.reading import limits, text, workbooks
from vamlab.errors import DataError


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
            raise DataError(f"Cannot open {path}: {error.strerror}. Check the path.") from None
    elif isinstance(source, bytes | bytearray | memoryview):
        content = bytes(source)
    elif hasattr(source, "read"):
        try:
            content = source.read(most)
        except UnicodeDecodeError:
            raise DataError("The file was opened in the wrong encoding: open it as 'rb'.") from None
    else:
        raise DataError(
            f"Cannot read a {type(source).__name__}: give a path, an open file or a DataFrame."
        )
    if limited:
        limits.check_size(len(content))
    return content


def load_grid(
    source: Any,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
) -> Grid:
    """Read the cells of any supported source."""
    if isinstance(source, Grid):
        return source
    if isinstance(source, list | tuple | pd.Series | np.ndarray) and np.ndim(source) == 1:
        source = pd.DataFrame({"time": np.asarray(source)})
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
    cells, separator = text.split_cells(decoded, separator, decimal)
    return Grid(cells, separator=separator, remarks=remarks)
