"""When a radio will have sent what it was given.

No driver says so, and all of them discard their queue when the sink stops. So it is reckoned from
the sample rate and the computer's clock.
"""

import time

_CLOCK_ERROR = 5e-5  # the share by which a radio's clock may differ from the computer's
_DEEPEST_QUEUE = 1 << 23  # samples: twice LimeSuite's, which is the deepest that we know
# Beyond a driver's queue lie transfers in flight, 4 × 131072 samples on a HackRF, and the buffers
# and threads between us and the driver.
_IN_FLIGHT_SAMPLES = 5 << 17
_IN_FLIGHT_SECONDS = 0.25


class Airtime:
    """Follows the samples on their way to a radio.

    Attributes:
        rate: the radio's sample rate. With None, samples count as aired at once.
    """

    def __init__(self) -> None:
        self.rate: float | None = None
        self._soonest = self._latest = 0.0  # when a fast and a slow radio run out of samples
        self._aired_at: float | None = None

    def add(self, samples: int, matters: bool) -> None:
        """Count samples. Those that do not matter, as zeros while idle, need not air."""
        if not (rate := self.rate):
            return
        now = time.monotonic()
        seconds = samples / rate
        # A sink that has taken more than any queue holds is faster than we reckon.
        limit = now + seconds + _DEEPEST_QUEUE / rate
        self._soonest = min(max(self._soonest, now) + seconds * (1 - _CLOCK_ERROR), limit)
        self._latest = min(max(self._latest, now) + seconds * (1 + _CLOCK_ERROR), limit)
        if matters:
            self._aired_at = self._latest

    def backlog(self) -> float:
        """Seconds for which the radio is sure to have samples."""
        return max(self._soonest - time.monotonic(), 0.0)

    def remaining(self, to_be_sure: bool = True) -> float:
        """Seconds until all samples that matter have aired."""
        if not (rate := self.rate) or self._aired_at is None:
            return 0.0
        margin = to_be_sure * (_IN_FLIGHT_SECONDS + _IN_FLIGHT_SAMPLES / rate)
        return max(self._aired_at + margin - time.monotonic(), 0.0)
