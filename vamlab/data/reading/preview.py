"""A look at a file that may not be readable yet: its first rows, and all its questions at once."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vamlab.data.events import Events
from vamlab.data.reading import values
from vamlab.data.reading.event_types import usual_meanings
from vamlab.data.reading.logs import find_roles
from vamlab.data.reading.questions import Options, merged
from vamlab.data.reading.reader import read_events, table_of
from vamlab.data.reading.sources import files_of
from vamlab.errors import DataError, Message

_MOST_QUESTIONS, _MOST_VALUES = 12, 60


class Preview(NamedTuple):
    """The first rows, the roles found so far, and the codes of the type column."""

    head: pd.DataFrame
    roles: dict[str, str]
    codes: dict[str, int]  # with their counts, commonest first
    understood: dict[str, int]  # the type of event of those that leave no doubt
    levels: dict[str, list[str]]  # of the columns that have few


class Survey(NamedTuple):
    """What stands in the way of reading, and the reading if each got its likeliest answer."""

    questions: list[Message]
    events: Events | None
    assumed: Options  # the options given, with those answers


def survey(source: Any, options: Options) -> Survey:
    """Read on past each question, to find the next. The sources must be `File`s."""
    questions: list[Message] = []
    while len(questions) < _MOST_QUESTIONS:
        try:
            return Survey(questions, read_events(source, **options), options)
        except DataError as error:
            if any(it.fact == error.message.fact for it in questions):
                break
            questions.append(error.message)
            if not (answers := error.fields.get("answers")):
                break
            options = merged(options, next(iter(answers.values())))
    return Survey(questions, None, options)


def preview(source: Any, options: Options, rows: int = 3) -> Preview:
    """Look at the first file, going as far as its ambiguities allow."""
    key, file = next(iter(files_of(source).items()))
    table = table_of(file, key, options | {"skip_unreadable": True})
    head = table.cells.head(rows).map(lambda cell: values.label(cell) or "")
    columns = [
        table.column(name)
        for name in table.cells
        if table.cells[name].iloc[:2000].nunique() <= _MOST_VALUES
    ]
    levels = {it.name: list(it.levels) for it in columns if len(it.levels) <= _MOST_VALUES}
    with suppress(DataError):
        find_roles(table, options)
    codes = {}
    if table.roles.get("type") in head and not table.implied:
        column = table.column(table.roles["type"])
        codes = pd.Series(np.append(column.levels, "")[column.codes]).value_counts().to_dict()
    understood = {code: type_ for code, (type_, _) in usual_meanings(list(codes)).items()}
    return Preview(head, table.roles, codes, understood, levels)
