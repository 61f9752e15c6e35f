"""What every result shares: a headline, a table, notes, and one way to display them."""

from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd


class Headline(str):
    """A sentence. Both `result.headline` and `result.headline()` give it."""

    def __call__(self) -> str:
        return str(self)


def _rounded(value: float) -> str:
    return f"{value:,.2f}".removesuffix(".00") if 100 <= abs(value) < 1e9 else f"{value:.4g}"


class Display(NamedTuple):
    """What is shown of a result: a paragraph, perhaps a table, then a line for each note."""

    paragraph: str
    table: pd.DataFrame | pd.Series | None
    notes: Sequence[str]
    label: str = "Note"
    caption: str = ""

    def text(self) -> str:
        rows = [] if self.table is None else self.table.to_string(max_rows=60).splitlines()
        notes = [f"{self.label}: {note}" for note in self.notes]
        return "\n".join(
            [self.paragraph, *map(str.rstrip, rows + self.caption.splitlines()), *notes]
        )

    def html(self) -> str:
        table, label = "", f"{self.label}: " * bool(self.label)
        if self.table is not None:
            table = pd.DataFrame(self.table).to_html(max_rows=60, float_format=_rounded, na_rep="–")
        notes = "".join(f"<li>{label}{escape(note)}</li>" for note in self.notes)
        table += f"<p><small>{escape(self.caption)}</small></p>" * bool(self.caption)
        # Without these classes, Jupyter typesets what lies between two $ signs as mathematics.
        return (
            f'<div class="mathjax_ignore tex2jax_ignore"><p><b>{escape(self.paragraph)}</b></p>'
            f"{table}<ul>{notes}</ul></div>"
        )


def advice_display(sentences: Sequence[str], fit_notes: Sequence[str]) -> Display:
    """Advice in a paragraph, then the notes of the fit that it rests on."""
    return Display(" ".join(filter(None, sentences)), None, fit_notes, "Note on the fit")


class Result:
    """A subclass gives `_headline`, `table` and `notes`, and may arrange its own `_display`."""

    _main = "summary"  # the attribute that `table` returns, unless a subclass builds one

    if TYPE_CHECKING:  # a field of some results, and a property of others

        @property
        def notes(self) -> Sequence[str]: ...

    @property
    def headline(self) -> Headline:
        """The result in a sentence, without its reservations."""
        return Headline(self._headline())

    def _headline(self) -> str:
        raise NotImplementedError

    def table(self) -> pd.DataFrame:
        """Return the result's main figures."""
        return getattr(self, self._main)

    def _display(self) -> Display:
        return Display(self.headline, self.table(), self.notes)

    def __repr__(self) -> str:
        return self._display().text()

    def _repr_html_(self) -> str:
        return self._display().html()
