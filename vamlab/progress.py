"""Progress and cancellation of long work, shown by tqdm unless a listener takes over."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np
from tqdm import tqdm

from vamlab.compiled import Records, record

Result = TypeVar("Result")
Listener = Callable[[str, float], None]

# Through this a compiled loop reports its progress, and is told to stop.
_CONTROL = record(floats="done", flags="stop")

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


class Cancelled(Exception):
    """Raised by a progress listener to stop the work it watches."""


class _NotebookLine:
    """Where tqdm writes in a notebook. On stderr, a finished bar would leave an empty red band."""

    encoding = "utf-8"
    _output: Any = None

    def write(self, text: str) -> None:
        from IPython.display import display, publish_display_data

        shown = {"text/plain": line} if (line := text.strip()) else {}
        if self._output:  # `display` would skip an empty update
            publish_display_data(
                shown, transient={"display_id": self._output.display_id}, update=True
            )
        elif shown:
            self._output = display(shown, raw=True, display_id=True)

    def flush(self) -> None:
        pass


def _bar(label: str) -> Any:
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
    style: dict[str, Any] = {"delay": 2, "mininterval": 0.5, "leave": False, "bar_format": layout}
    if (ipython := sys.modules.get("IPython")) and hasattr(ipython.get_ipython(), "kernel"):
        style |= {"file": _NotebookLine(), "ncols": 70}
    return tqdm(desc=label, total=1.0, **style)


@contextmanager
def watch(listener: Listener) -> Iterator[None]:
    """Send progress to `listener(label, fraction)` in place of the terminal's bar.

    The listener stops the work by raising, for instance `Cancelled`.
    """
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def task(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the fraction done. Inner tasks only check for cancellation."""
    listener = _listener.get()
    bar = None if listener else _bar(label)
    done = 0.0

    def report(fraction: float) -> None:
        nonlocal done
        done = min(fraction, 1.0)
        if listener:
            listener(label, done)
        elif bar is not None and done != bar.n:
            bar.update(done - bar.n)

    try:
        with watch(lambda *_: report(done)):
            yield report
    finally:
        if bar is not None:
            bar.close()


def run_kernel(label: str, work: Callable[[Records], Result], *, long: bool) -> Result:
    """Call `work(control)`; if it is long, in a thread, so that it can be watched and stopped."""
    control = np.zeros(1, _CONTROL)
    if not long:
        return work(control)
    with task(label) as report, ThreadPoolExecutor(1) as pool:
        future = pool.submit(work, control)
        try:
            while not wait([future], timeout=0.1).done:
                report(control["done"][0])
        finally:
            control["stop"] = True
        return future.result()
