"""Error rates with confidence intervals."""

import json
from typing import Any

import numpy as np
import scipy.special

from ..dsp import checks, plugins
from ..dsp.arrays import Array
from .importance import MAX_WEIGHT
from .scope import spelled_out
from .trials import Settings

RATES = "ber", "ber_low", "ber_high", "fer", "fer_low", "fer_high"
_TAIL = 0.025
_EXACT = 1e-30  # stands for no error, whose logarithm JSON cannot hold


def as_json(value: Any) -> Any:
    """What stands for an estimator class, a complex gain or a NumPy number in JSON."""
    if hasattr(value, "__qualname__"):
        return f"{value.__module__}:{value.__qualname__}"
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


def identity(settings: Settings) -> str:
    """A text that is the same for runs that are the same, whether defaults are given or left out."""
    plain = {name: _plain(value) for name, value in spelled_out(settings).items()}
    return json.dumps(plain, sort_keys=True, default=as_json)


def _plain(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


class Point:
    """The frames simulated so far for one setting. A frame is the unit of every statistic."""

    def __init__(self, settings: Settings, info_bits: int, iterations: int) -> None:
        self.settings, self.info_bits, self.iterations = settings, info_bits, iterations
        self.frames = self.frame_errors = self.bit_errors = 0
        # Of each frame's weighted error share, for bits and frames: sum, sum of squares, largest.
        self.sums = np.zeros((3, 2, iterations))
        self.channel_errors: Array | None = None  # weighted sums, where the channel is estimated
        self.source: str | None = None  # a hash of the code that simulates it

    @classmethod
    def of(cls, record: dict[str, Any]) -> "Point":
        """A stored point, to be shown. It cannot count more frames."""
        point = cls(dict(record["settings"]), 0, len(record["iterations"]))
        checks.number("ebn0_db", point.settings["ebn0_db"])
        point.resume(record)
        point.source = record.get("source")
        return point

    def add(self, errors: Array, weight: float, channel_errors: Array | None = None) -> None:
        """Count one frame, given its bit errors and its estimate's error at each iteration."""
        if channel_errors is not None:
            before = 0 if self.channel_errors is None else self.channel_errors
            self.channel_errors = before + weight * channel_errors
        shares = weight * np.array([errors / self.info_bits, errors > 0])
        self.sums = np.array(
            [self.sums[0] + shares, self.sums[1] + shares**2, np.maximum(self.sums[2], shares)]
        )
        self.frames, self.bit_errors = self.frames + 1, self.bit_errors + int(errors[-1])
        self.frame_errors += bool(errors[-1])

    def rates(self, iteration: int = 0) -> dict[str, float]:
        """BER and frame error rate after an iteration (0 is the last), with 95% intervals."""
        frames, weighted = max(self.frames, 1), self.settings.get("importance")
        (bits, whole), worst = self.sums[..., iteration - 1].T, MAX_WEIGHT if weighted else 1
        fer = (
            _gamma_interval(whole, frames, worst) if weighted else _exact_interval(whole[0], frames)
        )
        values = *_gamma_interval(bits, frames, worst / 2), *fer
        return dict(zip(RATES, map(float, values), strict=True))

    def estimate_error(self, iteration: int = 0) -> dict[str, float]:
        """`nmse_db` of the channel estimate that an iteration used; nothing for a known channel."""
        if self.channel_errors is None:
            return {}
        mean = max(self.channel_errors[iteration - 1] / self.frames, _EXACT)
        return {"nmse_db": float(10 * np.log10(mean))}

    def record(self) -> dict[str, Any]:
        """The point as it stands in a result file."""
        numbers = range(1, self.iterations + 1)
        return {
            "ebn0_db": self.settings["ebn0_db"],
            **self.rates(),
            **self.estimate_error(),
            "frames": self.frames,
            "frame_errors": self.frame_errors,
            "bit_errors": self.bit_errors,
            "settings": self.settings,
            "iterations": [
                {"iteration": number, **self.rates(number), **self.estimate_error(number)}
                for number in numbers
            ],
            "sums": self.sums.tolist(),
            "source": self.source,
        }

    def resume(self, record: dict[str, Any]) -> None:
        """Go on from what `record` gave."""
        self.frames, self.frame_errors, self.bit_errors = (
            int(record[key]) for key in ("frames", "frame_errors", "bit_errors")
        )
        self.sums = np.array(record["sums"], float).reshape(self.sums.shape)
        if "nmse_db" in record:
            levels = np.array([row["nmse_db"] for row in record["iterations"]], float)
            self.channel_errors = self.frames * 10 ** (levels / 10)


def _exact_interval(errors: float, frames: int) -> tuple[float, float, float]:
    """The rate, and Clopper and Pearson's interval."""
    low = scipy.special.betaincinv(errors, frames - errors + 1, _TAIL) if errors else 0.0
    high = (
        scipy.special.betaincinv(errors + 1, frames - errors, 1 - _TAIL) if errors < frames else 1.0
    )
    return errors / frames, low, high


def _gamma_interval(sums: Array, frames: int, worst: float) -> tuple[float, float, float]:
    """The mean, and Fay and Feuer's interval.

    Its upper end allows for one more frame, twice as bad as the worst: a deeper fade may be unseen.
    With no errors yet, that frame counts `worst`.
    """

    def quantile(mean: float, variance: float, chance: float) -> float:
        return scipy.special.gammaincinv(mean**2 / variance, chance) * variance / mean / frames

    total, squares, largest = *sums[:2], sums[2] or worst / 2
    variance = max(squares - total**2 / frames, 0) + largest**2 / frames
    low = quantile(total, variance, _TAIL) if total else 0.0
    return (
        total / frames,
        low,
        min(quantile(total + 2 * largest, variance + 4 * largest**2, 1 - _TAIL), 1.0),
    )


def differences(points: list[Point], also: str | None = None) -> list[Settings]:
    """Each point's values of the settings in which the points differ, and of `also`, where they apply."""
    rows = [spelled_out(point.settings) for point in points]
    given = dict.fromkeys(name for point in points for name in point.settings)
    names = [n for n in given if len({repr(_plain(row[n])) for row in rows if n in row}) > 1]
    return [{n: _plain(row[n]) for n in [*names, also] if n and n in row} for row in rows]


def earlier_code(points: list[Point]) -> list[str]:
    """A note for each point whose algorithm has a later point that other code made, or else ""."""
    kinds = [
        repr([row["algorithm"], *filter(plugins.is_name, row.values())])
        for row in (spelled_out(point.settings) for point in points)
    ]
    sources: dict[str, list[str | None]] = {}  # the latest first
    for kind, point in zip(kinds[::-1], points[::-1], strict=True):
        if point.source not in sources.setdefault(kind, []):
            sources[kind].append(point.source)
    ages = [sources[kind].index(point.source) for kind, point in zip(kinds, points, strict=True)]
    return ["" if age == 0 else "earlier code" + f" ({age})" * (age > 1) for age in ages]
