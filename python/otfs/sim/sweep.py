"""Monte Carlo sweeps. Frames are counted in their own order, so workers do not change the result."""

import collections
import itertools
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from typing import Any

from tqdm import tqdm

from ..dsp import checks
from . import scope
from .results import Point, identity
from .trials import Batch, Settings, estimator_for, run_batch, trial
from .workers import Workers, hire

_SAVE_SECONDS = 5


def combinations(
    choices: Mapping[str, list[Any]], spell: Callable[[str], str] = str
) -> list[Settings]:
    """Every distinct run. A setting that does not apply to a run is left out of it, with a warning."""
    for algorithm in choices.get("algorithm", []):
        estimator_for(algorithm)  # A user's detector must be loaded to say what it takes.
    names = sorted(choices, key=lambda name: name == "ebn0_db")
    values = itertools.product(*(choices[name] for name in names))
    runs = [dict(zip(names, chosen, strict=True)) for chosen in values]
    scope.warn_of_ignored(runs, spell)
    return list({identity(run): scope.applied(run) for run in runs}.values())


class Sweep:
    """Simulates each of `settings` (see `Trial`) until it has enough frames or frame errors.

    >>> sweep = Sweep([{"ebn0_db": 0, "algorithm": "ep"}], frames=1000, frame_errors=10)
    >>> sweep.run()[0].frame_errors
    10
    """

    def __init__(
        self, settings: list[Settings], frames: int, frame_errors: int | None = None
    ) -> None:
        self.frames = checks.whole("frames", frames, 1)
        self.frame_errors = (
            self.frames if frame_errors is None else checks.whole("frame_errors", frame_errors, 1)
        )
        self.points, self._sizes = [], []
        for one in settings:
            checked = trial(one)
            checked.check()
            self.points.append(Point(one, checked.cfg.info_bits, checked.turbo.iterations))
            self._sizes.append(checked.size)
        scope.warn_of_ignored(settings)

    def run(
        self, workers: Workers | None = None, save: Callable[[], Any] = lambda: None
    ) -> list[Point]:
        """Run on `workers`, or in this process. `save` is called often, and on any way out."""
        if workers is None:
            with hire(1) as alone:
                return self.run(alone, save)
        jobs = self._jobs(workers)
        running: collections.deque[tuple[Point, int, Future[Batch]]] = collections.deque()
        bar = tqdm(
            total=self.frames * len(self.points),
            initial=self._progress(),
            unit=" frames",
            disable=None,
            leave=False,
        )
        saved = time.monotonic()
        try:
            while True:
                running.extend(itertools.islice(jobs, 4 * workers.slots - len(running)))
                if not running:
                    return self.points
                self._count(*running.popleft())
                bar.update(self._progress() - bar.n)
                if time.monotonic() > saved + _SAVE_SECONDS:
                    save()
                    saved = time.monotonic()
        finally:
            bar.close()
            save()

    def _jobs(self, workers: Workers) -> Iterator[tuple[Point, int, "Future[Batch]"]]:
        """Start one batch after another, and give its point, its first frame and its future."""
        for point, size in zip(self.points, self._sizes, strict=True):
            for first in range(point.frames - point.frames % size, self.frames, size):
                if self._finished(point):
                    break
                batch = point.settings, first // size, min(size, self.frames - first)
                yield point, first, workers.executor.submit(run_batch, *batch)

    def _count(self, point: Point, first: int, job: "Future[Batch]") -> None:
        if self._finished(point):
            return
        errors, weights, channel_errors = job.result()
        for f, weight in enumerate(weights):
            if first + f == point.frames and not self._finished(point):
                point.add(errors[f], weight, None if channel_errors is None else channel_errors[f])

    def _finished(self, point: Point) -> bool:
        return point.frames >= self.frames or point.frame_errors >= self.frame_errors

    def _progress(self) -> int:
        return sum(self.frames if self._finished(point) else point.frames for point in self.points)
