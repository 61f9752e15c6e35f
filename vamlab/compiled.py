"""How kernels are compiled and cached."""

import hashlib
import inspect
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numpy.typing import NDArray

# NumPy's stubs lose track of dtypes too often for these to be any stricter.
Floats = NDArray[Any]
Ints = NDArray[Any]
Flags = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

_fingerprints: dict[str, str] = {}


class _FirstUseNotice(event.Listener):
    """Explains, once, the pause while kernels that are not in the cache are compiled."""

    given = False

    def on_start(self, compilation: Any) -> None:
        if not self.given and compilation.data["dispatcher"].py_func.__module__ in _fingerprints:
            self.given = True
            logging.getLogger("vamlab").warning(
                "vamlab is compiling its engine. This takes up to a minute, once per installation."
            )

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _FirstUseNotice())


def _fingerprint(function: Callable[..., Any]) -> str:
    """Digest the function's file, and the files of the kernels that its module imports."""
    module = function.__module__
    if module not in _fingerprints:
        used = {
            value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
            for value in function.__globals__.values()
        }
        digest = hashlib.sha256(Path(function.__code__.co_filename).read_bytes())
        for name in sorted(used & _fingerprints.keys(), key=str):
            digest.update(_fingerprints[str(name)].encode())
        _fingerprints[module] = digest.hexdigest()[:10]
    return _fingerprints[module]


def _compiler(**options: Any) -> Callable[[Function], Function]:
    def compile_lazily(function: Function) -> Function:
        # Numba checks a kernel's own file only, so after an upgrade it would keep stale callees.
        function.__qualname__ += "_" + _fingerprint(function)
        settings = {"fastmath": False, "_nrt": False, "no_cfunc_wrapper": True, **options}
        jit = numba.njit(cache=True, nogil=True, error_model="numpy", **settings)
        return cast(Function, jit(function))

    return compile_lazily


# Without reference counting (_nrt), a call that passes arrays costs no atomic operations.
kernel = _compiler()
allocating_kernel = _compiler(_nrt=True)
inlined_kernel = _compiler(forceinline=True, fastmath={"contract"})
elementwise_kernel = _compiler(fastmath={"contract"})
reducing_kernel = _compiler(fastmath=True)
