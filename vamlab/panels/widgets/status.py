"""The line that runs a panel's work and reports on it: progress, Cancel, messages and errors."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import ipywidgets as widgets
from numba.core.compiler_lock import global_compiler_lock

from vamlab.compiled import compilation_watchers
from vamlab.panels.widgets import text
from vamlab.progress import Cancelled, watch

Result = TypeVar("Result")

# Handlers and finished jobs take turns, so that neither sees the other's half-made changes.
TURN = threading.RLock()
_drawing = threading.local()
_SECONDS_BETWEEN_REPORTS = 0.2  # each one makes the browser repaint
_SECONDS_TO_LEARN_PACE = 4
_COMPILING = "Compiling this kind of model: up to a minute, the first time only."


@contextmanager
def drawing() -> Iterator[None]:
    """While views are brought up to date, the changes to controls are not the user's."""
    with TURN:
        outer, _drawing.active = getattr(_drawing, "active", False), True
        try:
            yield
        finally:
            _drawing.active = outer


class _Job(threading.Thread):
    cancelled = False
    reported_at = 0.0
    on_failure: Callable[[], None] | None = None
    _origin = (0.0, math.inf)  # when progress was first seen, and where it stood

    def time_left(self, fraction: float) -> str:
        """What to add to the job's name, once its pace is known and the wait is long."""
        now = time.monotonic()
        if fraction < self._origin[1]:
            self._origin = now, fraction
        elapsed, done = now - self._origin[0], fraction - self._origin[1]
        if elapsed < _SECONDS_TO_LEARN_PACE or done <= 0:
            return ""
        minutes = elapsed * (1 - fraction) / done / 60
        return f", about {minutes:,.0f} min left" if minutes > 0.75 else ""


class Status(widgets.HBox):
    """Runs work in threads. A new job replaces a running one of the same name."""

    def __init__(self) -> None:
        self._message = widgets.HTML().add_class("vamlab-message").add_class("vamlab-fill")
        self._bar = widgets.FloatProgress(
            max=1, style={"description_width": "initial"}, layout={"width": "400px"}
        )
        self._cancel = widgets.Button(
            description="Cancel", tooltip="Stop the work in progress", layout={"width": "80px"}
        )
        self._cancel.on_click(lambda _: self.cancel())
        self._busy = widgets.HBox(
            [self._bar, self._cancel], layout={"display": "none", "flex": "none"}
        )
        self._notice = widgets.HTML(layout={"flex": "none"}).add_class("vamlab-notice")
        super().__init__([self._message, self._notice, self._busy])
        self.add_class("vamlab-status")
        self._jobs: dict[str, _Job] = {}
        self._shown: set[_Job] = set()
        self._resting, self.error = "", ""

    def say(self, message: str | None = None) -> None:
        """Show a message, or the last one again in place of an error."""
        self._resting, self.error = self._resting if message is None else message, ""
        self._message.value = text.muted(self._resting)

    def fail(self, error: Exception) -> None:
        self.error = text.explain(error)
        self._message.value = (
            f'<span class="vamlab-error" role="alert">{text.safe(self.error)}</span>'
        )

    def _announce_compilation(self) -> None:
        """Runs under Numba's lock, so it must not wait for its turn."""

        def withdraw() -> None:
            time.sleep(0.5)  # kernels are compiled one after another, and it should not flicker
            with global_compiler_lock:
                self._notice.value = ""

        if not self._notice.value:
            self._notice.value = text.paragraphs([_COMPILING])
            threading.Thread(target=withdraw, daemon=True).start()

    def guarded(self, action: Callable[..., Any]) -> Callable[..., None]:
        """Wrap a handler: it waits its turn, ignores redrawing, and its errors show here."""

        def handle(*arguments: Any) -> None:
            with TURN:
                if not getattr(_drawing, "active", False):
                    try:
                        action(*arguments)
                    except Exception as error:
                        self.fail(error)

        return handle

    def on(self, controls: Any, action: Callable[[], Any]) -> None:
        """Call `action` when the user presses or changes any of the controls."""
        handle = self.guarded(lambda _: action())
        for control in controls if isinstance(controls, list) else [controls]:
            if isinstance(control, widgets.Button):
                control.on_click(handle)
            else:
                control.observe(handle, "value")

    def run(
        self,
        name: str,
        work: Callable[[], Result],
        then: Callable[[Result], Any],
        *,
        otherwise: Callable[[], None] | None = None,
        delay: float = 0.0,
        quiet: bool = False,
    ) -> None:
        """Do `work` in a thread, then pass its result to `then`.

        `otherwise` is called if it fails or the user cancels it. `delay` waits out a drag.
        """

        def listen(label: str, fraction: float) -> None:
            if job.cancelled:
                raise Cancelled
            if not quiet and time.monotonic() > job.reported_at + _SECONDS_BETWEEN_REPORTS:
                self._bar.value, job.reported_at = fraction, time.monotonic()
                self._bar.description = name + job.time_left(fraction)

        def body() -> None:
            compilation_watchers.append(self._announce_compilation)
            try:
                time.sleep(delay)
                listen(name, 0)
                with watch(listen):
                    result = work()
                with TURN:
                    listen(name, 1)
                    then(result)
            except Exception as error:
                with TURN:
                    if not job.cancelled:
                        self.fail(error)
                        if otherwise:
                            otherwise()
            finally:
                compilation_watchers.remove(self._announce_compilation)
                with TURN:
                    self._finish(job)

        with TURN:
            self.drop(name)
            job = self._jobs[name] = _Job(target=body, name=name, daemon=True)
            job.on_failure = otherwise
            if not quiet:
                self._shown.add(job)
                self._bar.description, self._bar.value, self._busy.layout.display = name, 0, "flex"
            job.start()

    def _finish(self, job: _Job) -> None:
        if self._jobs.get(job.name) is job:
            del self._jobs[job.name]
        self._shown.discard(job)
        self._busy.layout.display = "flex" if self._shown else "none"

    def drop(self, *names: str) -> None:
        """Abandon jobs whose results are no longer wanted."""
        with TURN:
            for job in [self._jobs[name] for name in names if name in self._jobs]:
                job.cancelled = True
                self._finish(job)

    def cancel(self) -> None:
        """Stop what the progress bar shows."""
        with TURN:
            jobs = list(self._shown)
            self.drop(*(job.name for job in jobs))
            for job in jobs:
                if job.on_failure:
                    job.on_failure()
            self._message.value = text.muted("Cancelled.")

    def awaited(self, get: Callable[[], Result | None]) -> Result | None:
        """In a job: what `get` returns, once there is something or no other job is left.

        A click on a button also ends the typing in a box, and so starts the work it has to follow.
        """
        job = threading.current_thread()
        while True:
            with TURN:
                found, others = get(), [it for it in self._jobs.values() if it is not job]
                if found is not None or not others or job not in self._jobs.values():
                    return found
            others[0].join(0.1)

    def wait(self) -> None:
        """Block until no job is left."""
        while True:
            with TURN:
                job = next(iter(self._jobs.values()), None)
            if job is None:
                return
            job.join()
