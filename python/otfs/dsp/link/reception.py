"""One received frame, and what can be measured of it."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Bits, Floats, Samples
from ..estimation import measures
from ..estimation.base import ChannelEstimate, Received
from .detector import Capture
from .link import Link
from .modes import Mode

_LOWEST_SNR = 1e-3
_MOST_ERASED = 0.7  # of a symbol. What is left of it then is mostly its neighbours.


@dataclass
class Reception:
    """A frame as far as it has been received.

    Attributes:
        capture, estimate: its symbols and its channel.
        mode: the one that it was decoded in, or else the likeliest.
        decisions: its information bits after each turbo iteration.
        body: what `unseal` made of the last ones; None if the CRC failed.
        symbols: (symbols,), the last iteration's estimates.
    """

    link: Link
    capture: Capture
    estimate: ChannelEstimate
    mode: Mode
    decisions: list[Bits] = field(default_factory=list)
    body: bytes | None = None
    symbols: Samples = field(default_factory=lambda: np.zeros(0, np.complex64))

    @staticmethod
    def received_in(capture: Capture) -> Received:
        """What a channel estimator is given of a capture."""
        if capture.erased is None:
            return Received(capture.symbols)
        kept = np.where(capture.erased < _MOST_ERASED, 1 - capture.erased, np.float32(np.inf))
        erased = np.where(capture.erased < _MOST_ERASED, capture.erased, np.float32(1))
        return Received(capture.symbols / kept, erased)

    def taken_as(self, mode: Mode) -> "Reception":
        """The same capture and estimate, to be decoded in this mode."""
        return Reception(self.link, self.capture, self.estimate, mode)

    def record(self, bits: Bits, body: bytes | None, symbols: Samples) -> None:
        """Take one iteration's results."""
        self.decisions.append(bits)
        self.body = body
        self.symbols = symbols

    @property
    def bits(self) -> Bits:
        """(info_bits,), the last decisions."""
        return self.decisions[-1]

    @property
    def iterations(self) -> int:
        """Turbo iterations used."""
        return len(self.decisions)

    @property
    def snr_db(self) -> float:
        """Es/N0, where all that the estimate leaves unexplained counts as noise."""
        return 10 * math.log10(max(1 / max(self.estimate.state.noise_var, 1e-9) - 1, _LOWEST_SNR))

    @property
    def spreads(self) -> measures.Spreads:
        """The channel's moments, with the offset that was removed counted in its mean Doppler shift."""
        found = measures.spreads(self.estimate.state, self.link.M * self.link.N)
        return found._replace(doppler=found.doppler + self.capture.offset)

    def response(self) -> Floats:
        """The magnitude on the grid, as (2·max_delay + 1 delays, N Doppler bins), both centred."""
        link = self.link
        delays = np.arange(-link.max_delay, link.max_delay + 1)
        dopplers = np.arange(link.N) - link.N // 2
        return measures.response(self.estimate.state, link.M * link.N, delays, dopplers)
