"""A table that sorts at a click on a heading."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import anywidget
import pandas as pd
import traitlets

from vamlab.panels.widgets import parts
from vamlab.panels.widgets.pane import static
from vamlab.panels.widgets.status import Status

_MOST_ROWS = 300


class SortedTable(anywidget.AnyWidget):
    """Sorts on the values, not on their text, and over every row, not only those shown."""

    _esm = static("table.js")
    content = traitlets.Dict().tag(sync=True)

    def __init__(self, name: str, status: Status) -> None:
        super().__init__()
        parts.styled(self, "sorted", "scroll", f"table-{name}")
        self._values = self._words = pd.DataFrame()
        self._links: Mapping[str, Callable[[str], None]] = {}
        self._by, self._ascending = "", True
        self.on_msg(status.guarded(lambda _, message, buffers: self._clicked(**message)))

    def show(
        self, values: pd.DataFrame, words: pd.DataFrame, links: Mapping[str, Callable[[str], None]]
    ) -> None:
        """`words` has the text of each value. A click in a column of `links` passes on the cell."""
        self._values, self._words = (it.reset_index(drop=True) for it in (values, words))
        self._links = links
        self._draw()

    def clear(self) -> None:
        self.show(pd.DataFrame(), pd.DataFrame(), {})

    def _is_text(self, heading: str) -> bool:
        return self._values[heading].dtype.kind not in "iufM"

    def _clicked(self, column: int, name: str | None = None) -> None:
        if column >= self._values.shape[1]:  # cleared since the click
            return None
        heading = self._values.columns[column]
        if name is not None:
            return self._links[heading](name)
        is_number = self._values[heading].dtype.kind in "iuf"
        self._ascending = not (self._ascending if heading == self._by else is_number)
        self._by = heading
        return self._draw()

    def _draw(self) -> None:
        values = self._values
        if self._by in values:
            values = values.sort_values(self._by, ascending=self._ascending, kind="stable")
        order = {self._by: "ascending" if self._ascending else "descending"}
        columns: list[dict[str, Any]] = [
            {
                "name": it,
                "is_text": self._is_text(it),
                "opens": it in self._links,
                "order": order.get(it),
            }
            for it in values
        ]
        more = f"The first {_MOST_ROWS} of {len(values):,} rows. The workbook has them all."
        self.content = {
            "columns": columns,
            "rows": self._words.loc[values.index[:_MOST_ROWS]].to_numpy().tolist(),
            "caption": more * (len(values) > _MOST_ROWS),
        }
