"""The largest input that is read."""

from vamlab.errors import DataError

MOST_BYTES = 100 * 2**20
MOST_ROWS = 2_000_000
MOST_CELLS = 30_000_000
MOST_UNPACKED_BYTES = 1000 * 2**20


def check_size(size: int) -> None:
    """Refuse a file that is too large."""
    if size > MOST_BYTES:
        raise DataError(
            f"The file is larger than the limit of {MOST_BYTES >> 20} MB. Remove the columns that "
            "are not needed, or split the fleet.",
            "too_large",
        )


def check_unpacked(size: int) -> None:
    """Refuse a workbook whose parts, or the text of whose cells, would be too large."""
    if size > MOST_UNPACKED_BYTES:
        raise DataError(
            f"The workbook expands beyond the limit of {MOST_UNPACKED_BYTES >> 20} MB. "
            "Save the sheet with the log as CSV.",
            "too_large",
        )


def check_rows(rows: int, columns: int = 1) -> None:
    """Refuse a table with too many rows or cells."""
    if rows > MOST_ROWS + 100:  # titles and the header do not count
        raise DataError(
            f"The table has {rows:,} rows; the limit is {MOST_ROWS:,}. Split the fleet.",
            "too_large",
        )
    if rows * columns > MOST_CELLS:
        raise DataError(
            f"The table spans {rows:,} rows by {columns:,} columns; the limit is {MOST_CELLS:,} "
            "cells. Remove unused columns, and any stray cell far from the data.",
            "too_large",
        )
