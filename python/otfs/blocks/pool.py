"""Shares frames among threads, in batches short enough for a flowgraph to stop promptly."""

import collections
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from ..dsp import checks
from ..dsp.chain import MAX_WORKERS

_BATCH_SYMBOLS = 1 << 17  # Enough to make Python's share small, and few enough for the cache.
_BATCH_SECONDS = 0.1  # what `stop` may have to wait for
_GROWTH = 4  # A batch grows by no more at a time: the next frames may be much slower.

_HEAP_BYTES = 30 << 20  # just under the largest block by which glibc will set its thresholds

Job = Callable[[slice], Sequence[Any]]


def _keep_freed_memory() -> None:
    """Have glibc keep a batch's arrays for the next, which saves a fifth of the time in page faults.

    It returns memory to the system above twice the size of the largest block that was ever freed.
    """
    np.empty(_HEAP_BYTES, np.uint8)


class WorkerPool:
    """Threads that work on frames of `symbols` symbols. A job gives one result for each frame.

    Attributes:
        batch: frames in a job, judged by the pace of the last.
    """

    def __init__(self, workers: int, symbols: int) -> None:
        self.workers = checks.whole("workers", workers, 1, MAX_WORKERS)
        _keep_freed_memory()
        self.batch = 1
        self.largest_batch = max(_BATCH_SYMBOLS // symbols, 1)
        self._executor: ThreadPoolExecutor | None = None
        self._running: collections.deque[Future[Sequence[Any]]] = collections.deque()
        self._ready: list[Any] = []
        self._started = 0

    def first(self, job: Job, count: int) -> list[Any]:
        """The results of some of the first of `count` frames.

        Work on later ones goes on meanwhile, so the next call must offer those frames again.
        """
        if self.workers == 1:
            return list(self._timed(job, slice(min(count, self.batch))))
        size = min(self.batch, -(-count // self.workers))
        while self._started < count and len(self._running) < 2 * self.workers:
            if self._started + size > count and len(self._running) >= self.workers:
                break  # A whole batch will be there before a thread is free.
            part = slice(self._started, min(self._started + size, count))
            self._running.append(self._submit(self._timed, job, part))
            self._started = part.stop
        ready = self._ready or list(self._running.popleft().result())
        results, self._ready = ready[:count], ready[count:]
        self._started -= len(results)
        return results

    def all(
        self, job: Callable[[Sequence[Any]], Sequence[Any]], batches: Iterator[Sequence[Any]]
    ) -> list[Any]:
        """The result of each frame of `batches`, in order.

        The threads take turns at making the next batch, so that this too runs beside their work.
        """
        turn = threading.Lock()
        done: list[list[Any]] = []

        def work() -> None:
            while True:
                results: list[Any] = []
                with turn:
                    if (batch := next(batches, None)) is None:
                        return
                    done.append(results)
                results += self._timed(job, batch) if batch else []

        others = [self._submit(work) for _ in range(1, self.workers)]
        try:
            work()
        finally:
            for other in others:
                other.result()
        return [result for results in done for result in results]

    def close(self) -> None:
        """End the threads, and forget work on frames whose results were not taken."""
        if self._executor:
            self._executor.shutdown(cancel_futures=True)
        self._running.clear()
        self._executor = None
        self._ready = []
        self._started = 0

    def _submit(self, job: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Run a job in one of the threads, which start with the first."""
        self._executor = self._executor or ThreadPoolExecutor(self.workers, "otfs")
        return self._executor.submit(job, *arguments)

    def _timed(self, job: Callable[[Any], Sequence[Any]], part: Any) -> Sequence[Any]:
        started = time.monotonic()
        results = job(part)
        affordable = int(len(results) * _BATCH_SECONDS / max(time.monotonic() - started, 1e-6))
        self.batch = max(min(affordable, _GROWTH * self.batch, self.largest_batch), 1)
        return results
