"""What every figure is given and gives."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ..results import Point
from ..sweep import Sweep
from ..workers import Workers

_STEP_DB = 0.5
_LEAST_STEPS = 6  # A coded packet's loss falls from most to none within about 2.5 dB.
_MOST_STEPS = 20  # A curve that has not crossed within 10 dB has a floor.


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


def curve_through(
    level: float, rate_at: Callable[[float], float], start_db: float
) -> tuple[list[float], list[float]]:
    """A falling rate at half-dB steps from `start_db`, with more at either end until it passes `level`."""
    x = [start_db + step * _STEP_DB for step in range(_LEAST_STEPS)]
    rates = [rate_at(db) for db in x]
    while rates[0] < level and len(x) < _MOST_STEPS:
        x.insert(0, x[0] - _STEP_DB)
        rates.insert(0, rate_at(x[0]))
    while rates[-1] >= level and len(x) < _MOST_STEPS:
        x.append(x[-1] + _STEP_DB)
        rates.append(rate_at(x[-1]))
    return x, rates


def needed_db(points: list[Point], ber: float, iteration: int = 0) -> float:
    """The Eb/N0 at which a curve reaches `ber`."""
    return crossing(
        [p.settings["ebn0_db"] for p in points], [p.rates(iteration)["ber"] for p in points], ber
    )


def gap(
    worse: list[Point], better: list[Point], ber: float, iterations: tuple[int, int] = (0, 0)
) -> str:
    """How much more Eb/N0 the first curve needs than the second."""
    return in_db(needed_db(worse, ber, iterations[0]) - needed_db(better, ber, iterations[1]))


def in_db(*ends: float) -> str:
    """A claim's figure, or the two ends of a range. NaN stands for a `crossing` that was not found."""
    if not np.isfinite(ends).all():
        return "not reached: raise --effort"
    return " to ".join(f"{end:.2f}" for end in ends) + " dB"
