"""What a receiver asks of a channel estimator."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Samples
from ..channel.state import State

LEAST_EVIDENCE = 40.0  # Pilots that explain less log-likelihood than this are a false alarm.
_NONE = np.zeros(0, np.float32)
_LEAST_KEPT = 1e-4  # of an erased symbol, which keeps its noise finite


@dataclass(frozen=True, eq=False)
class Pilots:
    """What is known of a frame before it is decoded. Times are places in its received symbols.

    Attributes:
        known: (length,), what was sent at each time, with zeros for data.
        first, rows, M, N: N + 1 pilots of `rows` symbols start at first, first + M, ...
        reach: delays lie from −reach to reach, because timing falls somewhere among the paths.
        max_delay: from the first path to the last.
        max_doppler: in cycles a symbol.
        pulse: the table that gives a path's fractional delay its meaning.
        bits: that a data symbol carries.
    """

    known: Samples
    first: int
    rows: int
    M: int
    N: int
    reach: int
    max_delay: int
    max_doppler: float
    pulse: Floats
    bits: int


class Received(NamedTuple):
    """One frame as it came.

    Attributes:
        symbols: (length,), at unit power.
        erased: (length,), the share of each that was blanked with some interference, or None. A
            symbol that is partly there has been brought back to full size.
    """

    symbols: Samples
    erased: Floats | None = None

    @property
    def extra_noise(self) -> Floats:
        """(length,), the noise variance that erasures add; (0,) without any."""
        if self.erased is None:
            return _NONE
        return self.erased / np.maximum(1 - self.erased, np.float32(_LEAST_KEPT))


class ChannelEstimate(NamedTuple):
    """One frame's channel.

    Attributes:
        state: paths or taps, with n = 0 at the first received symbol. Delays may be negative.
            `noise_var` is the noise alone.
        error: the mean power of the estimate's error, which acts as more noise.
        evidence: the log-likelihood ratio against there being no frame.
        memory: what the estimator wants back in `refine`.
    """

    state: State
    error: float = 0.0
    evidence: float = math.inf
    memory: Any = None


class ChannelEstimator:
    """Base class. Define `estimate`, and `refine` if soft symbols can help.

    One object serves several threads at once, so whatever changes belongs in an estimate's `memory`.
    """

    def __init__(self, pilots: Pilots) -> None:
        self.pilots = pilots

    def estimate(self, received: Received) -> ChannelEstimate:
        """A first estimate, from the pilots."""
        raise NotImplementedError(f"{type(self).__name__} must define estimate()")

    def refine(
        self, received: Received, mean: Samples, variance: Floats, last: ChannelEstimate
    ) -> ChannelEstimate:
        """A better one, given the mean and the variance (length,) of what was sent at each time."""
        return last
