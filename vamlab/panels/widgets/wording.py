"""The screen's words for what the library calls by a code name."""

from __future__ import annotations

import re
from collections.abc import Mapping

from vamlab.errors import Message
from vamlab.model.layout import Layout
from vamlab.panels.widgets import text


def labels_of(layout: Layout) -> dict[str, str]:
    """Each parameter's label, as on its slider."""
    labels = {name: it.label for name, it in layout.parameters.items()}
    return {"eta": "Characteristic life η"} | labels


def lowered(label: str) -> str:
    """A label, for the middle of a sentence."""
    return label if label[:2].isupper() else label[0].lower() + label[1:]


def note_in_words(note: str, labels: Mapping[str, str], *, under: str = "") -> str:
    """A note on a fit, with labels for the parameters that it is about."""
    said = text.for_the_screen(note, under=under)
    if not isinstance(note, Message):
        return said
    if note.code == "taken_as_new":  # a log that comes that way has no tick to undo it
        return note.fact
    fields = note.fields
    names = {fields.get("parameter"), fields.get("name"), "alpha", "beta"}
    names.update(fields.get("parameters", ()), fields.get("values", ()))
    known = sorted(names & labels.keys(), key=str, reverse=True)  # a name before its prefixes

    def label(match: re.Match[str]) -> str:
        opens = not match.start() or said[: match.start()].endswith(". ")
        return labels[match[0]] if opens else lowered(labels[match[0]])

    pattern = "|".join(re.escape(str(it)) for it in known)
    return re.sub(rf"(?<!\w)(?:{pattern})(?!\w)", label, said) if known else said
