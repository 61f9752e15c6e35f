"""A box in which to type a number."""

from __future__ import annotations

import math

import ipywidgets as widgets
import pandas as pd

from vamlab.data.reading import values
from vamlab.errors import DataError, ModelError


class NumberBox(widgets.Text):
    """Reads a number as the file reader does: a browser's own box would take 5,5 for 55.

    With `zero`, the box may be left empty, which stands for 0 and shows those words.
    """

    def __init__(self, label: str, hint: str, number: float, *, zero: str = "") -> None:
        super().__init__(
            description=label,
            tooltip=hint,
            placeholder=zero,
            continuous_update=False,
            style={"description_width": "150px"},
            layout={"width": "auto"},
        )
        self._may_be_empty = bool(zero)
        self.put(number)

    def put(self, number: float) -> None:
        self.value = "" if self._may_be_empty and not number else f"{number:.12g}"

    def read(self, typed: str | None = None) -> float:
        """The number in the box, or in what it once held; or an error that names the box."""
        typed = (self.value if typed is None else typed).strip()
        if not typed and self._may_be_empty:
            return 0.0
        try:
            (number,) = values.numbers(pd.Series([typed]), values.Dialect(), self.description)
        except DataError:
            raise ModelError(
                f"In “{self.description}”, {typed} can be read in two ways. Write "
                f"{typed.replace(',', '')} or {typed.replace(',', '.')}.",
                "ambiguous_number",
                name=self.description,
            ) from None
        if math.isnan(number):
            raise ModelError(
                f"“{self.description}” takes a number, such as 2.5, not {typed!r}.",
                "not_a_number",
                name=self.description,
            )
        return float(number)
