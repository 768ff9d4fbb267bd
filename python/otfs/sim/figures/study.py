"""What every figure is given and gives."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ..results import Point
from ..sweep import Sweep
from ..workers import Workers


class Claim(NamedTuple):
    """Something the paper or this project states, beside what this run measured."""

    what: str
    stated: str
    measured: str


Drawing = tuple[Figure, list[Claim]]


class Study:
    """Runs simulations for figures. `effort` scales their length."""

    def __init__(self, workers: Workers, effort: float = 1, seed: int = 0) -> None:
        self.workers, self.seed, self._effort = workers, seed, effort
        self._curves: dict[str, list[Point]] = {}

    def count(self, quick: int) -> int:
        """How many to run, where a quick figure runs `quick`."""
        return max(round(quick * self._effort), 1)

    def curve(self, ebn0_db: Iterable[float], quick: int, **settings: Any) -> list[Point]:
        """Error rates by importance sampling. Curves of equal length meet the same frames."""
        points = [{"ebn0_db": x, "importance": True, "seed": self.seed} | settings for x in ebn0_db]
        if (key := f"{quick} {[sorted(point.items()) for point in points]}") not in self._curves:
            self._curves[key] = Sweep(points, self.count(quick)).run(self.workers)
        return self._curves[key]

    def each(self, job: Callable[..., Any], cases: Iterable[tuple[Any, ...]]) -> list[Any]:
        """`job(*case)` for each case, on the workers."""
        running = [self.workers.executor.submit(job, *case) for case in cases]
        return [job.result() for job in running]


def crossing(x: Sequence[float], rates: Sequence[float], level: float) -> float:
    """Where falling `rates` first pass `level`, by logarithmic interpolation; NaN if they do not."""
    logs = np.log(np.maximum(rates, 1e-30) / level)
    for i in range(len(logs) - 1):
        if logs[i] >= 0 > logs[i + 1]:
            return float(x[i] + (x[i + 1] - x[i]) * logs[i] / (logs[i] - logs[i + 1]))
    return float("nan")


def needed_db(points: list[Point], ber: float, iteration: int = 0) -> float:
    """The Eb/N0 at which a curve reaches `ber`."""
    return crossing(
        [p.settings["ebn0_db"] for p in points], [p.rates(iteration)["ber"] for p in points], ber
    )


def gap(
    worse: list[Point], better: list[Point], ber: float, iterations: tuple[int, int] = (0, 0)
) -> str:
    """How much more Eb/N0 the first curve needs than the second."""
    return f"{needed_db(worse, ber, iterations[0]) - needed_db(better, ber, iterations[1]):.2f} dB"
