"""How kernels are compiled and cached."""

import atexit
import hashlib
import inspect
import logging
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

# NumPy's stubs lose track of dtypes too often for these to be any stricter.
Floats = NDArray[Any]
Ints = NDArray[Any]
Flags = NDArray[Any]
Records = NDArray[Any]
Record = Any  # one element of Records; a kernel reads and writes its fields as attributes
Function = TypeVar("Function", bound=Callable[..., Any])

_fingerprints: dict[str, str] = {}
# Each is called when something has to be compiled.
compilation_watchers: list[Callable[[], None]] = []


def record(floats: str = "", whole: str = "", flags: str = "", keys: str = "") -> np.dtype[Any]:
    """The type of a record with these fields, each list separated by spaces."""
    groups = (floats, "f8"), (whole, "i8"), (keys, "u8"), (flags, "?")
    return np.dtype([(name, code) for names, code in groups for name in names.split()], align=True)


class _FirstUseNotice(event.Listener):
    """Explains, once, the pause while kernels that are not in the cache are compiled."""

    given = False

    def on_start(self, compilation: Any) -> None:
        if compilation.data["dispatcher"].py_func.__module__ not in _fingerprints:
            return
        for watcher in compilation_watchers:
            watcher()
        if not self.given:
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


def cached(function: Function, jit: Callable[[Function], Any]) -> Any:
    """Apply a Numba decorator that caches, even where the usual folders are read-only."""
    # Numba checks a kernel's own file only, so after an upgrade it would keep stale callees.
    function.__qualname__ += "_" + _fingerprint(function.__module__)
    try:
        return jit(function)
    except RuntimeError as error:
        if "no locator" not in str(error):
            raise
    # The processes that this one starts inherit the folder, and so compile nothing again.
    folder, owner = tempfile.mkdtemp(prefix="vamlab-"), os.getpid()
    os.environ["NUMBA_CACHE_DIR"] = numba.config.CACHE_DIR = folder
    atexit.register(lambda: shutil.rmtree(folder, True) if os.getpid() == owner else None)
    logging.getLogger("vamlab").warning(
        "vamlab has nowhere to keep its compiled code, and will compile at each start. To avoid "
        "that, set NUMBA_CACHE_DIR to a folder that you can write in."
    )
    return jit(function)


def address_of(function: Any, *arguments: Any) -> int:
    """Compile a kernel for arguments like these, and return where `numerics.call` finds it."""
    function.compile(signature := tuple(map(numba.typeof, arguments)))
    compiled = function.overloads[signature]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _compiler(**options: Any) -> Callable[[Function], Function]:
    settings = {"fastmath": False, "_nrt": False, "no_cfunc_wrapper": True, **options}
    jit = numba.njit(cache=True, nogil=True, error_model="numpy", **settings)
    return lambda function: cached(function, jit)


# Without reference counting (_nrt), a call that passes arrays costs no atomic operations.
kernel = _compiler()
allocating_kernel = _compiler(_nrt=True)
inlined_kernel = _compiler(forceinline=True, fastmath={"contract"})
elementwise_kernel = _compiler(fastmath={"contract"})
reducing_kernel = _compiler(fastmath=True)
# For kernels that only other kernels call: the wrapper for Python is much of the compiling.
inner_kernel = _compiler(no_cpython_wrapper=True)
