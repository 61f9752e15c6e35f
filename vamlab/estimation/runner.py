"""The one runner of replicates, for every bootstrap and study.

Each replicate's seed depends only on its number, so results do not depend on the workers.
"""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from vamlab.compiled import Floats
from vamlab.engine.streams import Seed, child, sequence
from vamlab.errors import DataError, Message, ModelError, require_count
from vamlab.estimation.checkpoints import Checkpoints, Outcome
from vamlab.progress import Cancelled, task, watch

Job = Callable[[np.random.SeedSequence], Any]
Folder = str | os.PathLike[str] | None
_BATCH = 25
_MOST_PENDING = 512


class Replicates(NamedTuple):
    """The rows of the replicates that succeeded, their numbers, and why the others failed."""

    values: Floats
    numbers: Any
    reasons: Counter[str]

    @property
    def failed(self) -> int:
        return self.reasons.total()

    def notes(self) -> list[Message]:
        notes, total = [], self.failed + len(self.values)
        for reason, count in self.reasons.most_common(3):
            why = _as_message(reason)
            fact = f"{count:,} of {total:,} replicates failed and were left out: {why.fact}"
            notes.append(Message(fact, "replicates_failed", why.remedy, why.options, count=count))
        return notes


def _as_message(reason: str) -> Message:
    """A reason that was read back from a study's folder is plain text."""
    return reason if isinstance(reason, Message) else Message(reason, "saved_reason")


def cores() -> int:
    """The number of cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Threads:
    """What batches in this process share with their caller. A batch can take minutes."""

    stopped = False
    finished = 0

    def stop(self) -> None:
        self.stopped = True


def _run_batch(
    job: Job, seed: np.random.SeedSequence, cell: int, batch: range, threads: _Threads | None
) -> list[Outcome]:
    def check(*_: Any) -> None:
        if threads and threads.stopped:
            raise Cancelled

    outcomes: list[Outcome] = []
    with watch(check):
        for number in batch:
            check()
            try:
                outcomes.append(np.ravel(job(child(seed, cell, number))).tolist())
            except (DataError, ModelError) as error:
                outcomes.append(error.message)
            if threads:
                threads.finished += 1
    return outcomes


class _Collector:
    """Gathers one job's outcomes in whatever order they arrive."""

    def __init__(self, count: int) -> None:
        self.values, self.kept = np.zeros((count, 0)), np.zeros(count, bool)
        self.reasons: Counter[str] = Counter()

    def add(self, batch: range, outcomes: list[Outcome]) -> None:
        for number, outcome in zip(batch, outcomes):
            if isinstance(outcome, str):
                self.reasons[outcome] += 1
                continue
            if not self.values.size:
                self.values = np.zeros((len(self.kept), len(outcome)))
            self.values[number], self.kept[number] = outcome, True

    def result(self) -> Replicates:
        reasons = Counter(dict(sorted(self.reasons.items())))
        if not self.kept.any():
            why = _as_message(reasons.most_common(1)[0][0])
            fact = f"Every replicate failed: {why.fact}"
            raise ModelError(fact, "every_replicate_failed", why.remedy, why.options)
        return Replicates(self.values[self.kept], np.flatnonzero(self.kept), reasons)


def run(
    jobs: Sequence[Job],
    replicates: int,
    *,
    label: str,
    seed: Seed,
    executor: Executor | None = None,
    folder: Folder = None,
    study: Any = None,
    on_batch: Callable[[Floats], None] | None = None,
) -> list[Replicates]:
    """Call each job `replicates` times with a seed. A job returns numbers, or raises our errors.

    `study` describes the jobs, in JSON's terms, to the `folder` that keeps their results.
    `on_batch` is shown the rows so far of the job that has just advanced.
    """
    require_count("replicates", replicates)
    if executor is not None and not hasattr(executor, "submit"):
        raise ModelError("executor= must be a concurrent.futures executor.", "not_an_executor")
    # A Dask client's own futures are not concurrent.futures ones.
    executor = getattr(executor, "get_executor", lambda: executor)()
    root, store = sequence(seed), None
    if folder is not None:
        store = Checkpoints(folder, study, [root.entropy, root.spawn_key], any_seed=seed is None)
        root = np.random.SeedSequence(store.seed[0], spawn_key=store.seed[1])
    collectors = [_Collector(replicates) for _ in jobs]
    waiting: Iterator[tuple[int, range]] = (
        (cell, range(first, min(first + _BATCH, replicates)))
        for cell in range(len(jobs))
        for first in range(0, replicates, _BATCH)
    )
    pending: dict[Future[list[Outcome]], tuple[int, range]] = {}
    done = 0

    def collect(cell: int, batch: range, outcomes: list[Outcome]) -> None:
        nonlocal done
        collectors[cell].add(batch, outcomes)
        done += len(batch)
        if on_batch:
            on_batch(collectors[cell].values[collectors[cell].kept])

    with ExitStack() as stack:
        report, threads, most = stack.enter_context(task(label)), None, _MOST_PENDING
        if executor is None:
            # Kernels release the interpreter's lock, so threads use every core.
            executor, threads = stack.enter_context(ThreadPoolExecutor(cores())), _Threads()
            stack.callback(threads.stop)
            most = 2 * cores()
        stack.callback(lambda: [future.cancel() for future in pending])
        while done < replicates * len(jobs):
            while len(pending) < most and (item := next(waiting, None)):
                if store and (saved := store.load(*item)):
                    collect(*item, saved)
                else:
                    pending[executor.submit(_run_batch, jobs[item[0]], root, *item, threads)] = item
            for future in wait(pending, timeout=0.1, return_when=FIRST_COMPLETED).done:
                cell, batch = pending.pop(future)
                if store:
                    store.save(cell, batch, future.result())
                collect(cell, batch, future.result())
            report(max(done, threads.finished if threads else 0) / (replicates * len(jobs)))
    return [collector.result() for collector in collectors]
