"""What a radio's tags say of its stream: the time and the sample rate."""

import collections
import re
from typing import Any

from ..dsp import checks
from ..dsp.link.detector import Capture
from .base import Block
from .tags import read_number, read_time, time_value

_RADIO = re.compile("usrp|uhd|soapy", re.IGNORECASE)
_ANCHORS = 256  # times kept; a frame is described long before so many more can come
_SAME_RATE = 1e-4  # Rates that differ by a smaller share are within a crystal's error.


class RadioClock:
    """Follows `rx_time` and `rx_rate` for a block, and complains on its behalf.

    Attributes:
        radio: whether a tag has come from a radio's source block.
        rate: the radio's sample rate, else the expected one, else None.
    """

    def __init__(self, block: Block, sample_rate: float | None, oversampling: int) -> None:
        self._expected = (
            None if sample_rate is None else checks.positive("sample_rate", sample_rate)
        )
        self.rate = self._expected
        self.radio = False
        self._block = block
        self._oversampling = oversampling
        self._anchors: collections.deque[tuple[int, int, float]] = collections.deque(
            maxlen=_ANCHORS
        )

    def follow(self, count: int) -> tuple[int, int]:
        """Read the tags on the block's next `count` samples. Returns the overflows and bad tags."""
        overflows = malformed = 0
        tags = self._block.get_tags_in_window(0, 0, count)
        for tag in sorted(tags, key=lambda tag: (tag.offset, str(tag.key))):
            try:
                if str(tag.key) == "rx_rate":
                    self._set_rate(checks.number("its value", read_number(tag.value), 1e-3))
                elif str(tag.key) == "rx_time":
                    overflows += self._set_time(tag.offset, *read_time(tag.value))
                    self.radio |= bool(_RADIO.search(str(tag.srcid)))
            except ValueError as error:
                malformed += 1
                self._block.complain(f"a malformed {tag.key} tag was skipped", f": {error}")
        return overflows, malformed

    def describe(self, capture: Capture, offset: float) -> dict[str, Any]:
        """A frame's time, level and frequency `offset` (cycles a symbol), as metadata."""
        anchors = (anchor for anchor in reversed(self._anchors) if anchor[0] <= capture.sample)
        sample, whole, fraction = next(anchors, (0, 0, 0.0))
        fraction += (capture.sample - sample) / (self.rate or 1)
        fields = {
            "sample": capture.sample,
            "time": whole + fraction,
            "frequency_offset": offset,
            "level_db": capture.level_db,
        }
        if self.rate:
            fields["frequency_offset_hz"] = offset * self.rate / self._oversampling
            fields["rx_time"] = time_value(whole, fraction)
        return fields

    def _set_rate(self, rate: float) -> None:
        before = self._expected or self.rate
        if before and abs(rate / before - 1) > _SAME_RATE:
            self._block.complain(
                "the radio changed the sample rate",
                f" from {before:.9g} to {rate:.9g} Hz. Choose a rate that both radios can make.",
            )
        self.rate = rate

    def _set_time(self, sample: int, whole: int, fraction: float) -> bool:
        """Returns whether samples were lost before this one. Retuning sets the time with no loss."""
        lost = bool(self._anchors)
        if lost and self.rate:
            last, last_whole, last_fraction = self._anchors[-1]
            lost = (whole - last_whole + fraction - last_fraction) * self.rate > sample - last + 1
        self._anchors.append((sample, whole, fraction))
        if lost:
            self._block.complain("the radio overflowed and lost samples", ": lower the sample rate")
        return lost
