"""What every kind of recording is opened as."""

import logging
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np

from ...dsp.arrays import Samples
from ..formats import scale_of

log = logging.getLogger("gnuradio.otfs")

_SAMPLES_A_READ = 1 << 16


class Span(NamedTuple):
    """A run of samples in a file, in bytes."""

    start: int
    size: int


class Recording(NamedTuple):
    """An open recording.

    Attributes:
        file, spans: where the samples lie. Headers lie between the spans.
        dtype: of I and of Q.
        rate: its sample rate, if it says.
        sent_rate, link: the transmitter's sample rate and `Link` fields, if it says.
    """

    file: IO[bytes]
    spans: list[Span]
    dtype: np.dtype
    rate: float | None = None
    sent_rate: float | None = None
    link: dict[str, Any] | None = None

    @property
    def width(self) -> int:
        """Bytes in a sample."""
        return 2 * self.dtype.itemsize

    def pieces(self) -> Iterator[Samples]:
        """The samples, with full scale at 1."""
        left_over = b""
        for data in self._chunks():
            data = left_over + data
            whole = len(data) - len(data) % self.width
            left_over = data[whole:]
            if whole:
                yield self._decoded(data[:whole])
        if left_over:
            log.warning("The recording ends in %d bytes of a partial sample.", len(left_over))

    def _chunks(self) -> Iterator[bytes]:
        step = self.width * _SAMPLES_A_READ
        for start, size in self.spans:
            self.file.seek(start)
            for done in range(0, size, step):
                yield self.file.read(min(step, size - done))

    def _decoded(self, data: bytes) -> Samples:
        middle, scale = scale_of(self.dtype)
        with np.errstate(all="ignore"):  # The receiver passes over a few bad values.
            values = np.frombuffer(data, self.dtype).astype(np.float32)
            return ((values - middle) / scale).view(np.complex64)
