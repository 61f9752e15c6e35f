"""Refusals that offer their answers, as options that a program can apply."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from vamlab.data.events import several
from vamlab.errors import DataError, Message

Options = dict[str, Any]


def in_python(options: Options) -> str:
    """Options as the arguments of a call."""
    return ", ".join(f"{name}={value!r}" for name, value in options.items())


def offer(choices: Mapping[str, Options], write: Callable[[Options], str] = in_python) -> str:
    """The sentence that lists each answer with the case in which it is right."""
    cases = "; or ".join(f"{write(it)} if {case}" for case, it in choices.items())
    return f"Give {cases}." if cases else ""


def with_choices(fact: str, code: str, choices: Mapping[str, Options], **fields: Any) -> Message:
    """`choices` maps what may be the case, likeliest first, to the options that say so.

    Among the fields, `by_hand` is a remedy that needs no option, `also` is advice that follows the
    choices, and `fault` says that the file is wrong rather than ambiguous.
    """
    remedy = " ".join(filter(None, [fields.get("by_hand"), offer(choices), fields.get("also")]))
    names = dict.fromkeys(name for options in choices.values() for name in options)
    return Message(fact, code, remedy, names, choices=dict(choices), **fields)


def question(fact: str, code: str, choices: Mapping[str, Options], **fields: Any) -> DataError:
    """The refusal that asks."""
    return DataError(with_choices(fact, code, choices, **fields))


def reworded(message: Message, choices: Mapping[str, Options], **more: Any) -> Message:
    """The same message, with other choices."""
    fields: dict[str, Any] = {**message.fields, **more, "choices": choices}
    return with_choices(message.fact, message.code, **fields)


def merged(given: Mapping[str, Any], answer: Mapping[str, Any]) -> Options:
    """Add an answer to the options given so far. Dicts add up, and so do the values to drop."""
    both = {**given, **answer}
    for name in given.keys() & answer.keys():
        old, new = given[name], answer[name]
        if name == "sheet" and isinstance(old, Mapping) != isinstance(new, Mapping):
            old, new = (it if isinstance(it, Mapping) else {"log": it} for it in (old, new))
        if isinstance(old, Mapping) and isinstance(new, Mapping):
            both[name] = merged(old, new)
            for column in old.keys() & new.keys() if name == "drop" else ():
                both[name][column] = list(dict.fromkeys([*several(old[column]), *new[column]]))
    return both
