"""One frame's channel estimate, and what it says of the signal."""

import cmath
import math

import numpy as np

from ..arrays import Array, copy_to_split
from ..channel.taps import TILE, add_tone, pulse_weights, tiled
from ..jit import kernel
from ..lanes import LANES, load, load_split, padded, spread, store
from .detector import Capture, margin
from .fit import MAX_PATHS, fit_paths
from .link import Link
from .search import Windows


class Paths:
    """A capture's paths, as far as they have been fitted.

    Attributes:
        gains, delays, frequencies: of `count` paths, and zeros; in symbols from the detected timing
            and radians a symbol.
        noise: the share of the power that they leave unexplained.
        strength: the log-likelihood ratio against no signal.
    """

    def __init__(self, capture: Capture) -> None:
        self.capture, self.gains = capture, np.zeros(MAX_PATHS, np.complex128)
        self.delays, self.frequencies = np.zeros((2, MAX_PATHS))

    def fit(self, where: Windows, sent: Array, pulse: Array, weakest: float) -> None:
        """Improve the paths and add to them; see `fit_paths`."""
        paths = self.gains, self.delays, self.frequencies
        self.count, self.noise, self.strength = fit_paths(
            tuple(where), self.capture.symbols, sent, pulse, weakest, *paths
        )

    def without_pilots(self, link: Link, known: Array, pulse: Array) -> Array:
        """The capture's symbols less the echoes of the pilots in `known`."""
        paths = (values[: self.count] for values in (self.gains, self.delays, self.frequencies))
        return _cancel(
            self.capture.symbols, known, pulse, margin(link), link.pilot_rows, link.M, *paths
        )

    @property
    def snr_db(self) -> float:
        """Es/N0, where all that the paths leave unexplained counts as noise."""
        return 10 * math.log10(max(1 / self.noise - 1, 1e-3))

    @property
    def offset(self) -> float:
        """The frequency offset in cycles a symbol: the paths' mean shift, weighted by power."""
        powers = np.abs(self.gains) ** 2
        return self.capture.offset + float(powers @ self.frequencies / powers.sum()) / (2 * np.pi)

    def response(self, link: Link) -> Array:
        """The magnitude on the grid, as (2·max_delay + 1 delays, N Doppler bins), both centred."""
        delays, bins = (
            np.arange(-link.max_delay, link.max_delay + 1),
            np.arange(link.N) - link.N // 2,
        )
        across = np.sinc(bins - self.frequencies[:, None] * link.M * link.N / (2 * np.pi))
        return np.abs(np.sinc(delays[:, None] - self.delays) * self.gains @ across).astype(
            np.float32
        )


@kernel
def _cancel(
    received: Array,
    known: Array,
    pulse: Array,
    first: int,
    rows: int,
    M: int,
    gains: Array,
    delays: Array,
    frequencies: Array,
) -> Array:
    taps, length = np.empty(pulse.shape[1], np.float32), len(received)
    width, lead = padded(rows + len(taps)), 2 * len(taps)
    sent, left = np.zeros((2, length + 4 * lead), np.float32), np.zeros(length + lead, np.complex64)
    copy_to_split(known, sent, lead)
    for n in range(length):
        left[n] = received[n]
    for p in range(len(gains)):
        delay = pulse_weights(pulse, delays[p], taps)
        turns, step = np.zeros((2, tiled(width)), np.float32), cmath.exp(1j * frequencies[p] * M)
        add_tone(turns, np.empty((2, TILE), np.float32), 1 + 0j, frequencies[p])
        turn = gains[p] * cmath.exp(1j * frequencies[p] * (first + delay - length / 2))
        for pilot in range(first, length - first - rows + 1, M):
            for row in range(0, width, LANES):
                echo, at = spread(0j), pilot + delay + row
                for j in range(len(taps)):
                    echo += load_split(sent, lead + pilot + row - j) * taps[j]
                store(left, at, load(left, at) - echo * (load_split(turns, row) * turn))
            turn *= step
    return left[:length]
