"""Refusals that offer their answers, as options that a program can apply."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from vamlab.errors import DataError, Message

Options = dict[str, Any]


def in_python(options: Options) -> str:
    """Options as the arguments of a call."""
    return ", ".join(f"{name}={value!r}" for name, value in options.items())


def offer(choices: Mapping[str, Options], write: Callable[[Options], str] = in_python) -> str:
    """The sentence that lists each answer with the case in which it is right."""
    return f"Give {'; or '.join(f'{write(it)} if {case}' for case, it in choices.items())}."


def question(fact: str, code: str, choices: Mapping[str, Options], **fields: Any) -> DataError:
    """`choices` maps what may be the case, likeliest first, to the options that say so.

    The field `also` is advice that follows them, and `by_hand` a remedy that needs no option.
    """
    remedy = " ".join(filter(None, [fields.get("by_hand"), offer(choices), fields.get("also")]))
    names = dict.fromkeys(name for options in choices.values() for name in options)
    return DataError(Message(fact, code, remedy, names, choices=dict(choices), **fields))


def merged(given: Options, answer: Options) -> Options:
    """Add an answer to the options given so far. Dicts add up."""
    both = {**given, **answer}
    for name in given.keys() & answer.keys():
        if isinstance(given[name], Mapping) and isinstance(answer[name], Mapping):
            both[name] = {**given[name], **answer[name]}
    return both
