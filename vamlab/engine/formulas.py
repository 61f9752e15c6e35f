"""Compiling a baseline's formulas, so that kernels can call them."""

import re
from functools import cache
from types import FunctionType, ModuleType
from typing import Any

import numba
from llvmlite import binding
from numba.extending import get_cython_function_address

from vamlab.compiled import cached
from vamlab.engine.hazards import Formulas
from vamlab.model.baselines import Baseline, Formula


def _special_functions(names: tuple[str, ...]) -> ModuleType:
    """Those of `names` that are in scipy.special, bound to their C code for real arguments."""
    from scipy.special import cython_special  # slow to import

    module = ModuleType("special")
    for symbol, capsule in cython_special.__pyx_capi__.items():
        name = re.sub(r"^__pyx_fuse_[\d_]+", "", symbol)
        real = re.search(r'"double \(((?:double, )+)int __pyx_skip_dispatch\)"', repr(capsule))
        if name in names and real:
            # Cached code asks for the function by name, since its address changes with each run.
            address = get_cython_function_address(cython_special.__name__, symbol)
            binding.add_symbol(f"vamlab_{name}", address)
            signature = numba.float64(*[numba.float64] * real[1].count("double"))
            setattr(module, name, numba.types.ExternalFunction(f"vamlab_{name}", signature))
    return module


@cache
def _compiled(formula: Formula) -> Any:
    code, scipy = formula.__code__, ModuleType("scipy")
    if "special" in code.co_names:
        scipy.special = _special_functions(code.co_names)  # type: ignore[attr-defined]
    signature = numba.float64(*[numba.float64] * code.co_argcount)
    return cached(
        FunctionType(code, {**formula.__globals__, "scipy": scipy}),
        numba.cfunc(signature, cache=True, error_model="numpy"),
    )


def formulas_of(baseline: Baseline) -> Formulas:
    """The baseline as kernels take it. Its addresses hold in this process only."""
    given = baseline.cumulative, baseline.log_hazard, baseline.inverse
    return Formulas(int(baseline.clock), *(_compiled(it).address if it else 0 for it in given))
