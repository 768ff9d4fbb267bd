"""Stopwatches and memory gauges."""

import contextlib
import logging
import multiprocessing
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from gnuradio import blocks, gr

Clock = Callable[[], float]


class Row(NamedTuple):
    """One figure, and what the project asks of it."""

    name: str
    value: float
    unit: str
    target: str = ""


def seconds_to_run(*chain: Any, tb: Any = None, clock: Clock = time.perf_counter) -> float:
    """The time of a flowgraph of these blocks, ending in a null sink; by default the wall clock's."""
    tb = tb or gr.top_block()
    tb.connect(*chain, blocks.null_sink(chain[-1].output_signature().sizeof_stream_item(0)))
    started = clock()
    tb.run()
    return clock() - started


def cpu_seconds(job: Callable[[], Any]) -> tuple[float, Any]:
    """The processor time of all threads while `job` runs, and its result."""
    started = time.process_time()
    result = job()
    return time.process_time() - started, result


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Keep the blocks' warnings out of a table whose cases are meant to provoke them."""
    log = logging.getLogger("gnuradio.otfs")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


def megabytes(peak: bool = False) -> float:
    """This process's resident memory, now or at its highest."""
    status = Path(f"/proc/{os.getpid()}/status").read_text()
    return int(status.split("VmHWM:" if peak else "VmRSS:")[1].split()[0]) * 1024 / 1e6


def new_process() -> ProcessPoolExecutor:
    """An executor with one fresh Python process."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
