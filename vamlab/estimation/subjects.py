"""Letting a function of a fit take a posterior too, without this layer knowing what one is."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])
_answers: dict[str, Callable[..., Any]] = {}


class Uncertain:
    """A subject whose parameters have a law, and not one value."""


def or_posterior(function: Function) -> Function:
    """Send a call whose first argument is a posterior to the function that `answers` for it."""
    first = next(iter(inspect.signature(function).parameters))

    @functools.wraps(function)
    def either(*arguments: Any, **options: Any) -> Any:
        if not isinstance(arguments[0] if arguments else options.get(first), Uncertain):
            return function(*arguments, **options)
        return _answers[function.__name__](*(arguments or [options.pop(first)]), **options)

    return cast(Function, either)


def answers(function: Callable[..., Any]) -> Callable[[Function], Function]:
    """Mark a function as the posterior's version of one that is marked `or_posterior`."""

    def register(version: Function) -> Function:
        _answers[function.__name__] = version
        return version

    return register
