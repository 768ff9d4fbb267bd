"""Where batches run: this process, a process for each core, or a Dask cluster."""

import contextlib
import multiprocessing
import os
import signal
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from typing import NamedTuple

from ..dsp import checks

_MOST = 61 if os.name == "nt" else 1024  # Windows cannot wait for more processes at once.


class Workers(NamedTuple):
    """An executor, and how many jobs it runs at once."""

    executor: Executor
    slots: int


@contextlib.contextmanager
def hire(count: int | None = None, scheduler: str | None = None) -> Iterator[Workers]:
    """`count` workers (by default one for each core), or those of the Dask `scheduler`."""
    if scheduler:
        with _cluster(scheduler) as workers:
            yield workers
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = checks.whole("workers", min(cores or 1, _MOST) if count is None else count, 1, _MOST)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers, which have a core each
    executor: Executor = ThreadPoolExecutor(1)
    if count > 1:
        deaf = signal.SIGINT, signal.SIG_IGN  # Ctrl-C is the parent's to handle.
        executor = ProcessPoolExecutor(
            count, multiprocessing.get_context("spawn"), signal.signal, deaf
        )
    others = set(multiprocessing.active_children())
    try:
        yield Workers(executor, count)
    finally:
        for child in set(multiprocessing.active_children()) - others:
            child.terminate()
        executor.shutdown(cancel_futures=count == 1)  # A broken pool trips over cancelled jobs.


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    try:
        import distributed
    except ImportError:
        raise ValueError(
            "--scheduler needs Dask: install python3-distributed, or the dask extra"
        ) from None
    with distributed.Client(address, timeout=10) as client:
        threads = sum(client.nthreads().values())
        if not threads:
            raise ValueError(
                f"the scheduler at {address} has no workers: start some with `dask worker`"
            )
        yield Workers(client.get_executor(pure=False), threads)
