"""What a radio's tags say of its stream: the time, the sample rate, and gaps."""

import collections
import itertools
import re
from typing import Any, NamedTuple

import pmt

from ..dsp import checks
from ..dsp.link.detector import Capture
from ..dsp.link.senders import tilt_db
from .base import Block
from .tags import read_number, read_time, time_value

_RADIO = re.compile("usrp|uhd|soapy", re.IGNORECASE)
_ANCHORS = 256  # times kept; a frame is described long before so many more can come
_SAME_RATE = 1e-4  # Rates that differ by a smaller share are within a crystal's error.
_RESAMPLED_SLACK = 64  # samples by which a resampler may misplace a tag


class _Anchor(NamedTuple):
    """The time at a sample, the rate from there on, and the samples lost before it."""

    sample: int
    whole: int
    fraction: float
    rate: float | None
    lost: int

    def fraction_at(self, sample: int) -> float:
        """Seconds from `whole` to a later sample; samples if the rate is unknown."""
        return self.fraction + (sample - self.sample) / (self.rate or 1)


def checked_rates(
    sample_rate: float | None, radio_rate: float | None
) -> tuple[float | None, float | None]:
    """The link's and the radio's sample rate, as a block was given them."""
    if sample_rate is not None:
        sample_rate = checks.positive("sample_rate", sample_rate)
    if radio_rate is not None:
        if sample_rate is None:
            raise ValueError("radio_rate needs sample_rate, the link's own rate")
        radio_rate = checks.positive("radio_rate", radio_rate)
    return sample_rate, radio_rate


class RadioClock:
    """Follows `rx_time`, `rx_rate` and `rx_freq` for a block, and complains on its behalf.

    Args:
        block: reads the tags of its input 0.
        oversampling: samples a symbol.
        sample_rate: of the block's input, as the user expects it.
        radio_rate: the radio's own rate, if a resampler brings it to `sample_rate`.

    Attributes:
        radio: whether a tag has come from a radio's source block.
        rate: the input's rate as the radio gives it, else the expected one, else None.
    """

    def __init__(
        self,
        block: Block,
        oversampling: int,
        sample_rate: float | None,
        radio_rate: float | None = None,
    ) -> None:
        self._block = block
        self._oversampling = oversampling
        self.set_rates(sample_rate, radio_rate)
        self.begin_stream()

    def begin_stream(self) -> None:
        """Forget all that tags have said."""
        self._expected, self._radio_rate = self._asked
        self.radio = False
        self.rate = self._expected
        self._anchors = collections.deque([_Anchor(0, 0, 0.0, self.rate, 0)], _ANCHORS)
        self._timed = False  # whether the radio has told the time
        self._tuning: dict[str, Any] = {}

    def set_rates(self, sample_rate: float | None, radio_rate: float | None = None) -> None:
        """Expect other rates from the next samples on. Any thread may call this."""
        self._asked = checked_rates(sample_rate, radio_rate)

    def follow(self, count: int) -> tuple[int, int]:
        """Read the tags on the block's next `count` samples. Returns the overflows and bad tags."""
        if (asked := self._asked) != (self._expected, self._radio_rate):
            self._expected, self._radio_rate = asked
            self._change_rate(self._block.nitems_read(0), self._expected or self.rate)
        overflows = malformed = 0
        tags = sorted(self._block.get_tags_in_window(0, 0, count), key=lambda tag: tag.offset)
        for sample, together in itertools.groupby(tags, key=lambda tag: tag.offset):
            values, bad = self._read(list(together))
            malformed += bad
            if values and self._take(sample, values):
                overflows += 1
                self._block.complain(
                    "the radio overflowed and lost samples", ": lower the sample rate"
                )
        return overflows, malformed

    def describe(self, capture: Capture, offset: float) -> dict[str, Any]:
        """A frame's time, level, interference and frequency `offset` (cycles a symbol), as metadata."""
        fields = self.locate(capture.sample, offset) | capture.removed.fields()
        fields["frequency_drift"] = capture.drift
        return fields | {"level_db": capture.level_db, "tilt_db": tilt_db(capture.symbols)}

    def locate(self, sample: int, offset: float) -> dict[str, Any]:
        """The time of a frame's first `sample`, and its frequency `offset`, as metadata."""
        earlier = (anchor for anchor in reversed(self._anchors) if anchor.sample <= sample)
        anchor = next(earlier, self._anchors[0])
        fraction = anchor.fraction_at(sample)
        fields = {"sample": sample, "time": anchor.whole + fraction, "frequency_offset": offset}
        if anchor.lost:
            fields["lost_samples"] = anchor.lost
        if anchor.rate:
            fields["frequency_offset_hz"] = offset * anchor.rate / self._oversampling
            fields["rx_time"] = time_value(anchor.whole, fraction)
        return fields

    def _read(self, tags: list[Any]) -> tuple[dict[str, Any], int]:
        """The values of one sample's radio tags by key, and how many were malformed."""
        values: dict[str, Any] = {}
        malformed = 0
        for tag in tags:
            key = str(tag.key)
            try:
                if key == "rx_time":
                    values[key] = read_time(tag.value)
                elif key == "rx_rate":
                    values[key] = checks.number("its value", read_number(tag.value), 1e-3)
                elif key == "rx_freq":
                    values[key] = str(tag.value)  # It is only compared.
                else:
                    continue
            except ValueError as error:
                malformed += 1
                self._block.complain(f"a malformed {key} tag was skipped", f": {error}")
                continue
            self.radio |= bool(_RADIO.search(str(tag.srcid)))
        # gr-soapy leaves its tags unsigned, unlike gr-uhd and the File Meta Source.
        unsigned = {str(tag.key) for tag in tags if not pmt.is_symbol(tag.srcid)}
        self.radio |= unsigned & values.keys() >= {"rx_rate", "rx_freq"}
        return values, malformed

    def _take(self, sample: int, values: dict[str, Any]) -> bool:
        """Follow one sample's tags. Returns whether samples were lost before it."""
        time = values.pop("rx_time", None)
        retuned = values != self._tuning
        self._tuning |= values
        if "rx_rate" in values:
            self._change_rate(sample, self._input_rate(values["rx_rate"]))
        if time:
            return self._set_time(sample, *time)
        # A radio with no clock shows an overflow only by repeating its tags.
        return self.radio and not retuned

    def _input_rate(self, radio_rate: float) -> float:
        """The rate of the block's input when the radio runs at this one."""
        before = self._radio_rate or self._expected or self.rate
        if before and abs(radio_rate / before - 1) > _SAME_RATE:
            self._block.complain(
                "the radio changed the sample rate",
                f" from {before:.9g} to {radio_rate:.9g} Hz. Choose a rate that both radios can "
                "make, or resample and set radio_rate.",
            )
        if self._expected and self._radio_rate:
            return radio_rate * self._expected / self._radio_rate
        return radio_rate

    def _change_rate(self, sample: int, rate: float | None) -> None:
        if rate == self.rate:
            return
        last = self._anchors[-1]
        if last.rate is None:  # Time has been counted in samples so far.
            last = last._replace(rate=rate)
        self._anchors.append(
            last._replace(sample=sample, fraction=last.fraction_at(sample), rate=rate)
        )
        self.rate = rate

    def _set_time(self, sample: int, whole: int, fraction: float) -> bool:
        """Returns whether samples were lost before this one. Retuning sets the time with no loss."""
        last = self._anchors[-1]
        overflowed = self._timed
        lost = 0
        if self._timed and self.rate:
            jump = (whole - last.whole + fraction - last.fraction_at(sample)) * self.rate
            overflowed = jump > (_RESAMPLED_SLACK if self._radio_rate else 1)
            lost = round(jump) if overflowed else 0
        self._anchors.append(
            _Anchor(sample, whole, fraction, self.rate, min(last.lost + lost, 2**62))
        )
        self._timed = True
        return overflowed
