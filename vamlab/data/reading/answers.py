"""The answers given for one file, kept for the next one with the same columns."""

from __future__ import annotations

import inspect
import json
from contextlib import suppress
from typing import Any, NamedTuple

from vamlab.data.reading.questions import Options
from vamlab.data.reading.reader import read_events, table_of
from vamlab.data.reading.sources import files_of
from vamlab.errors import DataError

FORMAT, VERSION = "vamlab-import", 1
# Answers never name a file, so that opening them reads nothing else.
OPTIONS = tuple(
    it
    for it in inspect.signature(read_events).parameters
    if it not in ("source", "covariates", "register")
)


def headers_of(source: Any, options: Options) -> list[str]:
    """The names of a log's columns."""
    key, file = next(iter(files_of(source).items()))
    return list(table_of(file, key, options | {"skip_unreadable": True}).cells)


class Answers(NamedTuple):
    """Options of `read_events`, with the columns of the file for which they were chosen."""

    headers: list[str]
    options: Options

    def suit(self, source: Any) -> bool:
        with suppress(DataError):
            return set(headers_of(source, self.options)) == set(self.headers)
        return False

    def dumps(self) -> bytes:
        document = {"format": FORMAT, "version": VERSION, **self._asdict()}
        return json.dumps(document, indent=1, ensure_ascii=False).encode()


def are_answers(content: bytes) -> bool:
    """Whether a file opens like saved answers."""
    return (
        content.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{") and FORMAT.encode() in content[:200]
    )


def loads(content: bytes | str) -> Answers:
    """Read saved answers."""
    with suppress(ValueError, KeyError, TypeError, AttributeError, RecursionError):
        document = json.loads(content)
        known = (document["format"], document["version"]) == (FORMAT, VERSION)
        if known and document["options"].keys() <= set(OPTIONS):
            return Answers(list(map(str, document["headers"])), document["options"])
    fact = "These are not import answers that this vamlab can read. Save them again from the app."
    raise DataError(fact, "bad_answers")
