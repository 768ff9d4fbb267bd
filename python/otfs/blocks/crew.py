"""Shares frames among threads, in calls short enough for a flowgraph to stop promptly."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from ..dsp import checks

MAX_WORKERS = 64
_BATCH_SYMBOLS = 1 << 16  # Enough to make Python's share small.
_CALL_SECONDS = 0.25

Result = TypeVar("Result")


class Crew:
    """Threads that work on frames of `symbols` symbols.

    Attributes:
        allowance: how many frames the next call should take, judged by the pace of the last.
    """

    def __init__(self, workers: int, symbols: int) -> None:
        self.workers = self.allowance = checks.whole("workers", workers, 1, MAX_WORKERS)
        self.batch = max(_BATCH_SYMBOLS // symbols, 1)
        self._pool: ThreadPoolExecutor | None = None

    def share(self, job: Callable[[slice], Result], count: int) -> list[Result]:
        """Run `job` on slices that cover `count` frames, and return its results in order."""
        started, size = time.monotonic(), min(self.batch, -(-count // self.workers) or 1)
        parts = [slice(first, min(first + size, count)) for first in range(0, count, size)]
        if self.workers > 1 and self._pool is None:
            self._pool = ThreadPoolExecutor(self.workers, "otfs")
        results = list(self._pool.map(job, parts) if self._pool else map(job, parts))
        affordable = (
            int(count * _CALL_SECONDS / max(time.monotonic() - started, 1e-6)) if count else 8
        )
        self.allowance = max(min(affordable, 4 * self.allowance), self.workers)
        return results

    def dismiss(self) -> None:
        """End the threads. The next `share` starts new ones."""
        if self._pool:
            self._pool.shutdown()
        self._pool, self.allowance = None, self.workers
