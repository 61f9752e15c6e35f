"""The screen's words for what the library calls by a code name."""

from __future__ import annotations

from collections.abc import Mapping

from vamlab.errors import Message
from vamlab.estimation.fitting import Fit
from vamlab.model.layout import Layout
from vamlab.panels.widgets import text


def labels_of(layout: Layout) -> dict[str, str]:
    """Each parameter's label, as on its slider."""
    labels = {name: it.label for name, it in layout.parameters.items()}
    return {"eta": "Characteristic life η"} | labels


def lowered(label: str) -> str:
    """A label, for the middle of a sentence."""
    return label if label[:2].isupper() else label[0].lower() + label[1:]


def note_in_words(note: Message, labels: Mapping[str, str], *, under: str = "") -> str:
    """A note on a fit, with labels for the parameters that it names."""
    if note.code == "taken_as_new":  # a log that comes that way has no tick to undo it
        return note.fact
    said, *rest = note.pieces
    for name, words in zip(rest[::2], rest[1::2]):
        label = labels.get(name, name)
        said += (label if not said or said.endswith(". ") else lowered(label)) + words
    return text.for_the_screen(note.saying(said), under=under)


def notes_on(fit: Fit, *, under: str = "") -> list[str]:
    """A fit's notes, in the words of its sliders."""
    return [note_in_words(it, labels_of(fit.layout), under=under) for it in fit.notes]
