"""Removes interference from a stream, without knowing where its frames are."""

import numpy as np

from ..arrays import Samples
from .interference import Canceller, Removed

_DC_MEMORY = 32  # pieces


class StreamCanceller:
    """Cleans a stream piece by piece, each with the samples around it in view.

    The view reaches twice the longest burst to each side, so that it holds enough of any frame
    that touches the piece to tell that frame from a burst. The output is in step with the input.
    """

    def __init__(self, canceller: Canceller) -> None:
        self._canceller = canceller
        self._context = 2 * canceller.longest_burst
        self._piece = 3 * canceller.longest_burst
        self._samples: Samples = np.zeros(0, np.complex64)
        self._done = 0  # of `_samples`, which are kept as context
        self._dc = 0j
        self._pieces = 0

    @property
    def waiting(self) -> int:
        """Samples that have been taken and not given back."""
        return len(self._samples) - self._done

    def push(self, samples: Samples) -> list[tuple[Samples, Removed]]:
        """Take the next samples. Returns the pieces that are ready, and what went from each one's view."""
        self._samples = np.concatenate([self._samples, samples], dtype=np.complex64)
        pieces = []
        while self.waiting >= self._piece + self._context:
            pieces.append(self._clean(self._piece))
        return pieces

    def flush(self) -> list[tuple[Samples, Removed]]:
        """Give all that waits, without the view ahead. The stream may go on afterwards."""
        return [self._clean(self.waiting)] if self.waiting else []

    def _clean(self, count: int) -> tuple[Samples, Removed]:
        stop = self._done + count
        view = self._samples[: stop + self._context]
        # Silence fills a view that is too short for a spectrum.
        view = np.pad(view, (0, max(self._piece - len(view), 0)))
        cleaned = self._canceller.clean(view, self._dc)
        mean = cleaned.dc + cleaned.samples.sum() / max(cleaned.keep.sum(), 1)
        self._pieces += 1
        self._dc += complex(mean - self._dc) / min(self._pieces, _DC_MEMORY)
        piece = cleaned.samples[self._done : stop]
        self._done = min(stop, self._context)
        self._samples = self._samples[stop - self._done :]
        return piece, cleaned.removed
