"""The blocks that carry a `Config`'s frames between radios: a preamble, and what finds it."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..dsp import checks
from ..dsp.arrays import Array
from ..dsp.config import Config
from ..dsp.sync.preamble import Preamble
from ..dsp.sync.synchronizer import Synchronizer
from .airtime import Airtime
from .base import SAMPLE, checked_config
from .clock import RadioClock, checked_rates
from .framed import FrameBlock
from .outbox import POLL_SECONDS
from .spool import SpoolBlock
from .tags import dictionary

_FRAME = pmt.intern("otfs_frame")
_SOB = pmt.intern("tx_sob")
_EOB = pmt.intern("tx_eob")
_PATIENCE = 1 << 22  # samples without a frame before the synchronizer says so


class add_preamble(FrameBlock):
    """Each frame of `cfg.samples` to a burst for a radio: a preamble, the frame, and a few zeros.

    A burst has `tx_sob` and `tx_eob` tags. A frame's `tx_time` moves to the start of its burst, and
    its other tags stay on their samples.

    Args:
        amplitude: the RMS level of the preamble, and of a frame of unit power. A burst whose peak
            would pass full scale, which is 1, is turned down as a whole.
        length_tag: the name under which a burst's length is tagged, or "".
        sample_rate: the radio's, in Hz. With it, a finite flowgraph ends only when all has aired.
    """

    def __init__(
        self,
        cfg: Config,
        amplitude: float = 0.25,
        length_tag: str = "",
        sample_rate: float | None = None,
    ) -> None:
        checks.instance("length_tag", length_tag, str)
        self._preamble = Preamble(checked_config(cfg))
        self._length_tag = length_tag
        self._airtime = Airtime()
        self.set_amplitude(amplitude)
        self.set_sample_rate(sample_rate)
        super().__init__((SAMPLE, cfg.samples), (SAMPLE, self._preamble.burst_samples))
        self._reads_tags = True
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def set_amplitude(self, amplitude: float) -> None:
        """Set the level while running."""
        self.amplitude = checks.number("amplitude", amplitude, 1e-4, 1)

    def set_sample_rate(self, sample_rate: float | None) -> None:
        """Set the rate while running."""
        self._airtime.rate, _ = checked_rates(sample_rate, None)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """A block that needs no input outlives its source."""
        return [0 if self._airtime.remaining() else 1]

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        if len(inputs[0]) == 0:
            time.sleep(POLL_SECONDS)
        count = super().step(inputs, outputs)
        self._airtime.add(count, matters=count > 0)
        return count

    def process(self, frames: Array, ports: int) -> Sequence[Array]:
        for f, tags in enumerate(self.frame_tags(len(frames))):
            self._tag_burst(self.nitems_written(0) + f * self._room, tags)
        usable = self.checked_numbers(frames, np.isfinite(frames))
        return [self._preamble.bursts(usable, self.amplitude)]

    def _tag_burst(self, start: int, tags: list[Any]) -> None:
        self.add_item_tag(0, start, _SOB, pmt.PMT_T)
        self.add_item_tag(0, start + self._room - 1, _EOB, pmt.PMT_T)
        if self._length_tag:
            self.add_item_tag(0, start, pmt.intern(self._length_tag), pmt.from_long(self._room))
        for tag in tags:
            key = str(tag.key)
            if key not in ("tx_sob", "tx_eob", self._length_tag):
                place = 0 if key == "tx_time" else self._preamble.lead + tag.offset % self._length
                self.add_item_tag(0, start + place, tag.key, tag.value, tag.srcid)


class synchronizer(SpoolBlock):
    """A radio's samples to the frame of each of `add_preamble`'s bursts, `cfg.samples` long.

    Level, DC and frequency offset are removed. With a pilot, the channel's paths come out centred
    in the delays and Doppler shifts that its guard covers. With none, the first comes at delay 0.
    A frame starts with an `otfs_frame` tag, a dictionary of what was measured.

    Args:
        sample_rate: in Hz, for that tag and to notice a radio that took another rate.

    Attributes:
        frame_count: frames found in this run.
    """

    def __init__(self, cfg: Config, sample_rate: float | None = None) -> None:
        self.cfg = checked_config(cfg)
        super().__init__([SAMPLE], SAMPLE)
        self._clock = RadioClock(self, 1, sample_rate)
        self.begin_stream()
        self._synchronizer.warm_up()

    def set_sample_rate(self, sample_rate: float | None) -> None:
        """Set the rate while running."""
        self._clock.set_rates(sample_rate)

    def begin_stream(self) -> None:
        super().begin_stream()
        self._synchronizer = Synchronizer(self.cfg)
        self._clock.begin_stream()
        self.frame_count = 0
        self._searched = 0  # samples since the last frame or complaint

    def stop(self) -> bool:
        if self._searched and not self.frame_count:
            self._say_none_came()
        return super().stop()

    def refill(self, inputs: list[Array]) -> None:
        self._clock.follow(len(inputs[0]))
        self._searched += len(inputs[0])
        for burst in self._synchronizer.push(inputs[0]):
            fields = self._clock.locate(burst.sample, burst.offset)
            tag = dictionary(**fields, level_db=burst.level_db, snr_db=burst.snr_db)
            self.spool(burst.samples, [(0, _FRAME, tag)])
            self.frame_count += 1
            self._searched = 0
        if self._searched > _PATIENCE:
            self._say_none_came()
        self.consume(0, len(inputs[0]))

    def _say_none_came(self) -> None:
        self.complain(
            "no preamble is in the input",
            ". Check the frequency, gain and antenna, that the sender has add_preamble, and that "
            "both ends have the same Config and sample rate.",
        )
        self._searched = 0
