"""Letting a function of one system take a list of them."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from vamlab.data.events import several
from vamlab.errors import DataError

Function = TypeVar("Function", bound=Callable[..., Any])


def for_each_system(function: Function) -> Function:
    """With a list for `system`, arrays become the rows of one, and tables follow one another."""

    @functools.wraps(function)
    def each(*arguments: Any, system: Any = None, **options: Any) -> Any:
        if not pd.api.types.is_list_like(system):
            return function(*arguments, system=system, **options)
        if not (names := several(system)):
            raise DataError("The list of systems is empty. Name at least one.", "no_systems")
        found = [function(*arguments, system=it, **options) for it in names]
        if not isinstance(found[0], pd.DataFrame):
            return np.stack(found)
        if "system" in found[0]:
            return pd.concat(found, ignore_index=True)
        return pd.concat(found, keys=map(str, names), names=["system"])

    return cast(Function, each)
