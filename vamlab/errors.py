"""Notes, and the errors vamlab raises for input it cannot use."""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

Kind = TypeVar("Kind")
_MARK = "\0"  # the readers let no file's text hold one


def named(parameter: str) -> str:
    """Mark a parameter's name in the fact of a `Message`, so that a screen can give its label."""
    return f"{_MARK}{parameter}{_MARK}"


class Message(str):
    """A note, or the text of an error. It is a string, with a `code` and `fields` for programs.

    `fact` names no Python option. `remedy` does, and `options` lists those that it names, so that a
    panel can point to its controls and the command line to its flags.
    """

    code: str
    fact: str
    remedy: str
    options: tuple[str, ...]
    fields: dict[str, Any]
    pieces: list[str]  # of the fact: words, a parameter's name, words, and so on

    def __new__(
        cls, fact: str, code: str = "", remedy: str = "", options: Iterable[str] = (), **fields: Any
    ) -> "Message":
        pieces, fact = fact.split(_MARK), fact.replace(_MARK, "")
        self = super().__new__(cls, f"{fact} {remedy}" if remedy else fact)
        self.pieces = pieces
        vars(self).update(code=code, fact=fact, remedy=remedy, options=(*options,), fields=fields)
        return self

    def prefixed(self, text: str) -> "Message":
        """The same message, opening with `text`."""
        return self.saying(text + _MARK.join(self.pieces))

    def saying(self, fact: str) -> "Message":
        """The same message, with other words for its fact."""
        return Message(fact, self.code, self.remedy, self.options, **self.fields)


class Refusal(ValueError):
    """Takes a `Message`, or the arguments of one."""

    def __init__(self, fact: Any = "", code: str = "", *more: Any, **fields: Any) -> None:
        if not isinstance(fact, Message):
            fact = Message(str(fact), code or type(self).__name__, *more, **fields)
        super().__init__(fact)
        self.message, self.code, self.fields = fact, fact.code, fact.fields


class DataError(Refusal):
    """The data cannot be read or used. The message names the cause and the remedy."""


class ModelError(Refusal):
    """The model, a parameter or an option is impossible. The message says what is allowed."""


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items for a message, cutting a long list short."""
    words = [str(item) for item in items]
    more = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def in_unit(figure: str, unit: str) -> str:
    """A figure with a plural unit, such as "days"."""
    return f"{figure} {unit.removesuffix('s') if figure == '1' else unit}"


def counted(count: int, noun: str) -> str:
    """Return "1 failure" or "3 failures"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def require_instance(value: object, kind: type[Kind], remedy: str) -> Kind:
    """Return `value` if it is of that class."""
    if not isinstance(value, kind):
        raise ModelError(
            f"Expected {kind.__name__}, not {type(value).__name__}: {remedy}.",
            "wrong_class",
            expected=kind.__name__,
        )
    return value


def require_number(name: str, value: Any, low: float = -np.inf, high: float = np.inf) -> float:
    """Return `value` if it is a finite number in [low, high]."""
    is_duration = isinstance(value, np.timedelta64)  # which NumPy counts among its integers
    if is_duration or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise ModelError(
            f"{name} must be a finite number, not {value!r}.", "not_a_number", name=name
        )
    if not low <= float(value) <= high:
        allowed = f"between {low:g} and {high:g}"
        if np.isinf(low) or np.isinf(high):
            allowed = f"at most {high:g}" if np.isinf(low) else f"at least {low:g}"
        raise ModelError(
            f"{name} must be {allowed}, not {float(value):g}.",
            "out_of_range",
            name=name,
            low=low,
            high=high,
        )
    return float(value)


def require_ages(name: str, values: Any) -> Any:
    """Return `values` as an array if they are finite numbers, 0 or more."""
    try:
        # NumPy would turn dates and durations into counts of some tiny unit.
        given = np.asarray(values)
        ages = None if given.dtype.kind in "mM" else given.astype(float)
    except (TypeError, ValueError):
        ages = None
    if ages is None:
        raise ModelError(
            f"{name} must be numbers, not dates or text: ages since commissioning, in the unit of "
            "the data.",
            "not_a_number",
            name=name,
        )
    if not (np.isfinite(ages) & (ages >= 0)).all():
        raise ModelError(f"{name} must be finite ages, 0 or more.", "not_an_age", name=name)
    return ages


def require_positive(name: str, value: Any) -> float:
    """Return `value` if it is a finite number above 0."""
    if require_number(name, value) <= 0:
        raise ModelError(f"{name} must be above 0, not {value:g}.", "not_positive", name=name)
    return float(value)


def require_probability(name: str, value: Any) -> float:
    """Return `value` if it lies strictly between 0 and 1."""
    if not 0 < require_number(name, value) < 1:
        raise ModelError(
            f"{name} must lie strictly between 0 and 1, not {value:g}.",
            "not_a_probability",
            name=name,
        )
    return float(value)


def require_count(name: str, value: Any, low: int = 1) -> int:
    """Return `value` if it is a whole number of at least `low`."""
    if not isinstance(value, Integral) or int(value) < low:
        raise ModelError(
            f"{name} must be a whole number of at least {low}, not {value!r}.",
            "not_a_count",
            name=name,
            low=low,
        )
    return int(value)


def require_choice(name: str, value: Any, choices: Iterable[str]) -> str:
    """Return `value` if it is one of `choices`."""
    allowed = list(choices)
    if value not in allowed:
        raise ModelError(
            f"Unknown {name} {value!r}. Choose from: {listing(allowed, 30)}.",
            "unknown_choice",
            name=name,
            allowed=allowed,
        )
    return str(value)
