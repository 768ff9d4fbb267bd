"""A simulated radio's pace."""

import math
import time

from ..dsp import checks
from ..dsp.arrays import Array
from .base import ITEMS_A_CALL, SAMPLE, Block

_PIECE_SECONDS = 0.01  # Shorter pieces cost calls downstream, and longer ones add delay.


class pacer(Block):
    """Passes samples on when a radio would have sent them.

    A Throttle keeps only the mean rate, so after a pause it lets a burst through in no time. Here
    each burst takes its airtime, and a simulated link has a real one's delay.

    Args:
        sample_rate: in Hz.
    """

    def __init__(self, sample_rate: float = 2e6) -> None:
        self.set_sample_rate(sample_rate)
        super().__init__([SAMPLE], [SAMPLE])
        self.ask_for_buffers(1, ITEMS_A_CALL // 8)  # A usual buffer would cut the pieces short.
        self.begin_stream()

    def set_sample_rate(self, sample_rate: float) -> None:
        """Set the rate while running."""
        self.sample_rate = checks.positive("sample_rate", sample_rate)

    def begin_stream(self) -> None:
        self._aired_at = 0.0
        self._backlog = False

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        rate = self.sample_rate
        count = min(len(inputs[0]), len(outputs[0]), math.ceil(_PIECE_SECONDS * rate))
        if not self._backlog:  # With one, the air was never idle, however late this call is.
            self._aired_at = time.monotonic()
        self._aired_at += count / rate
        self._backlog = count < len(inputs[0])
        time.sleep(max(self._aired_at - time.monotonic(), 0.0))
        outputs[0][:count] = inputs[0][:count]
        self.consume(0, count)
        return count
