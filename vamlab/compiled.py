"""How kernels are compiled and cached."""

import hashlib
import inspect
import logging
import re
import sys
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


def _fingerprint(module: str) -> str:
    """Digest a module's file and those it imports from; modules with kernels pass theirs on."""
    if module not in _fingerprints:
        source = _source(module)
        digest = hashlib.sha256(source)
        for package, names in re.findall(r"from (vamlab\S*) import (\([^)]*|.*)", source.decode()):
            for name in [package, *(f"{package}.{it}" for it in re.findall(r"\w+", names))]:
                if name in sys.modules:
                    digest.update(_fingerprints.get(name, "").encode() or _source(name))
        _fingerprints[module] = digest.hexdigest()[:10]
    return _fingerprints[module]


def _source(module: str) -> bytes:
    return Path(inspect.getfile(sys.modules[module])).read_bytes()


def _compiler(**options: Any) -> Callable[[Function], Function]:
    def compile_lazily(function: Function) -> Function:
        # Numba checks a kernel's own file only, so after an upgrade it would keep stale callees.
        function.__qualname__ += "_" + _fingerprint(function.__module__)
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
