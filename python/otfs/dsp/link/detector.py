"""Finds frames in a stream, with their timing and frequency offset, at any level.

Each pilot repeats after `PILOT_LAG` symbols, with a sign. Over so short a lag every path turns by
nearly the same phase, so the correlation coefficients of all the pilots add up, whatever the
channel. The sum's size marks a frame and its phase gives the offset. DC and tones correlate alike
in every pilot, so the signs cancel them. Every decision depends on nearby samples only.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array, copy_from_split, copy_to_split
from ..channel.taps import TILE, tiled
from ..jit import kernel
from ..lanes import LANES, conj, load, load_split, power, spread, store
from .frontend import extract, matched_filter, split_phases
from .link import FILTER_SPAN, PREAMBLE, Link
from .waveform import PILOT_LAG, PulseShaper, known_symbols, pilot_signs, root_raised_cosine

PULSE_REACH = 4  # Symbols on each side of a path that the receiver's model of the pulse covers.
_PIECE = 1 << 15  # samples searched at a time, which stay in the cache
_THRESHOLD = 4.4  # standard deviations of the sum on noise


def search_reach(link: Link) -> int:
    """How far a path can lie from the detected timing, which falls somewhere among the paths."""
    return link.max_delay + 2


def margin(link: Link) -> int:
    """Symbols that a capture holds before the first pilot and after the last."""
    return search_reach(link) + PULSE_REACH + 2


def capture_length(link: Link) -> int:
    """Symbols in a capture."""
    return link.M * link.N + link.pilot_rows + 2 * margin(link)


class Capture(NamedTuple):
    """A detected frame.

    Attributes:
        symbols: `capture_length` symbols at unit power, with DC and the offset removed.
        sample: where in the stream its first pulse starts, to within the delay spread.
        offset: the frequency offset that was removed, in cycles a symbol.
        level: the power of its samples.
        mirrored: whether `symbols` were conjugated to undo a swap of I and Q.
    """

    symbols: Array
    sample: int
    offset: float
    level: float
    mirrored: bool = False

    @property
    def level_db(self) -> float:
        """The level in dB from full scale."""
        return 10 * math.log10(self.level + 1e-30)

    def mirror(self) -> "Capture":
        """The capture that a stream with I and Q exchanged would have given."""
        return Capture(
            self.symbols.conj(), self.sample, -self.offset, self.level, not self.mirrored
        )


class FrameDetector:
    """Takes a stream in pieces of any size, and gives each frame as soon as its samples are in."""

    def __init__(self, link: Link) -> None:
        self.link, self._margin = link, margin(link)
        self._pulse, self._signs = (
            root_raised_cosine(link.samples_per_symbol, link.rolloff),
            pilot_signs(link.N),
        )
        products = (link.pilot_rows - PILOT_LAG) * len(self._signs)
        self._threshold = _THRESHOLD / math.sqrt(products)
        # Both buffers start at symbol `_first`, a margin before the next candidate. Zeros lead in.
        self._first = -2 * self._margin
        self._samples: Array = np.zeros(-self._first * link.samples_per_symbol, np.complex64)
        self._coefficients: Array = np.zeros(0, np.complex64)
        self._quiet_until, self._last_height = self._first, 0.0

    def push(self, samples: Array) -> list[Capture]:
        """Take the stream's next samples."""
        starts = range(0, len(samples), _PIECE)
        return [
            capture for start in starts for capture in self._search(samples[start : start + _PIECE])
        ]

    def _search(self, samples: Array) -> list[Capture]:
        link, oversampling, length = (
            self.link,
            self.link.samples_per_symbol,
            capture_length(self.link),
        )
        self._samples = np.concatenate([self._samples, samples], dtype=np.complex64)
        symbols = len(self._samples) // oversampling - FILTER_SPAN - 1
        candidates = symbols - length + 1
        if candidates <= 0:
            return []
        fresh = self._samples[len(self._coefficients) * oversampling :]
        new = _coefficients(fresh, oversampling, self._pulse, link.pilot_rows)
        self._coefficients = np.concatenate([self._coefficients, new])
        captures = []
        for index, total in _peaks(
            self._coefficients,
            self._signs,
            link.M,
            self._margin,
            candidates,
            link.max_delay,
            self._threshold,
        ):
            # A lesser peak close behind is the same frame. A much higher one follows a false alarm.
            if self._first + index < self._quiet_until and abs(total) < 1.5 * self._last_height:
                continue
            self._quiet_until, self._last_height = self._first + index + link.M // 2, abs(total)
            offset, out = (
                cmath.phase(total) / (2 * np.pi * PILOT_LAG),
                np.empty(length, np.complex64),
            )
            span = self._samples[
                index * oversampling : (index + length + FILTER_SPAN + 1) * oversampling
            ]
            level = extract(span, oversampling, self._pulse, offset, out)
            start = (self._first + index + self._margin - PREAMBLE) * oversampling
            captures.append(Capture(out, max(start, 0), float(offset), level))
        self._first += candidates
        self._samples, self._coefficients = (
            self._samples[candidates * oversampling :],
            self._coefficients[candidates:],
        )
        return captures

    def warm_up(self) -> None:
        """Compile, or load from the cache, all that `push` will call."""
        FrameDetector(self.link).push(PulseShaper(self.link).shape(known_symbols(self.link), True))


@kernel
def _coefficients(samples: Array, oversampling: int, pulse: Array, pilot_rows: int) -> Array:
    """For a pilot at each symbol, its correlation coefficient with itself `PILOT_LAG` later."""
    length, window = len(samples) // oversampling - FILTER_SPAN - 1, pilot_rows - PILOT_LAG
    out = np.empty(length - pilot_rows + 1, np.complex64)
    y = matched_filter(split_phases(samples, oversampling), pulse, 0, length)
    products, sums, energies = np.zeros_like(y), np.zeros_like(y), np.zeros(y.shape[1], np.float32)
    for k in range(0, length, LANES):
        store(products, k, load_split(y, k + PILOT_LAG) * conj(load_split(y, k)))
        store(energies, k, power(load_split(y, k)))
    for k in range(0, length - window + 1, LANES):
        product, mean, energy = spread(0j), spread(0j), spread(0.0)
        for i in range(k, k + window):
            product += load_split(products, i)
            mean += load_split(y, i)
            energy += load(energies, i)
        store(products, k, product)
        store(sums, k, mean)
        store(energies, k, energy * 1.0001 - power(mean) * (1 / window))  # The mean is DC.
    for k in range(0, len(out), LANES):
        dc = load_split(sums, k + PILOT_LAG) * conj(load_split(sums, k)) * (1 / window)
        scale = (load(energies, k) + load(energies, k + PILOT_LAG)) * 0.5 + 1e-30
        store(y, k, (load_split(products, k) - dc) / scale)
    copy_from_split(y, 0, out)
    return out


@kernel
def _peaks(
    coefficients: Array, signs: Array, M: int, lead: int, count: int, reach: int, threshold: float
) -> list[tuple[int, complex]]:
    """The captures, of the `count` first, whose mean coefficient is over `threshold` and a peak."""
    u = np.zeros((2, len(coefficients) + 2 * TILE), np.float32)
    copy_to_split(coefficients, u, 0)
    totals = np.zeros((2, tiled(count + 2 * reach)), np.float32)
    heights = np.empty(totals.shape[1], np.float32)
    for t in range(0, len(heights), 2 * LANES):
        a = b = spread(0j)
        for n in range(len(signs)):
            a += load_split(u, lead - reach + t + n * M) * signs[n]
            b += load_split(u, lead - reach + t + n * M + LANES) * signs[n]
        store(totals, t, a)
        store(totals, t + LANES, b)
        store(heights, t, power(a))
        store(heights, t + LANES, power(b))
    least = (threshold * len(signs)) ** 2
    return [
        (t - reach, complex(totals[0, t], totals[1, t]))
        for t in range(reach, count + reach)
        if heights[t] > least and heights[t] >= heights[t - reach : t + reach + 1].max()
    ]
