"""The receiver's removal of interference, as a block of its own."""

import time

import pmt
from gnuradio import gr

from ..dsp import checks
from ..dsp.arrays import Array, Samples
from ..dsp.link.detector import canceller
from ..dsp.link.link import Link
from ..dsp.sync.interference import Removals, Removed
from ..dsp.sync.stream import StreamCanceller
from .base import SAMPLE
from .outbox import POLL_SECONDS
from .spool import SpoolBlock
from .tags import dictionary

_REMOVED = pmt.intern("otfs_interference")
_STATS = pmt.intern("stats")
# A Python block is not told that its input has ended, so a pause of this many seconds stands for that.
_PAUSE = 0.2


class interference_canceller(SpoolBlock):
    """Samples to the same samples without DC, tones, narrowband signals and bursts.

    `receiver` and `frame_detector` do this themselves. Use the block to look at the cleaned stream,
    or before a detector of your own. Samples and tags keep their places.

    Each stretch, about a frame long, in or near which something was removed starts with an
    `otfs_interference` tag. Port `stats` gives the counters.

    Args:
        link: the transmitter's, which says what the signal itself may look like.

    Attributes:
        counters: how many stretches there were, and how many had each kind removed.
    """

    def __init__(self, link: Link) -> None:
        checks.instance("link", link, Link)
        super().__init__([SAMPLE], SAMPLE)
        self.set_tag_propagation_policy(gr.TPP_ALL_TO_ALL)
        self.message_port_register_out(_STATS)
        self.counters = Removals()
        self._canceller = canceller(link)
        self._canceller.warm_up()
        self.begin_stream()

    def begin_stream(self) -> None:
        super().begin_stream()
        self._stream = StreamCanceller(self._canceller)
        self._last_input = time.monotonic()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0] if self._stream.waiting else super().forecast(noutput_items, ninputs)

    def refill(self, inputs: list[Array]) -> None:
        if len(inputs[0]):
            self._hand_on(self._stream.push(inputs[0]))
            self.consume(0, len(inputs[0]))
            self._last_input = time.monotonic()
        elif time.monotonic() - self._last_input > _PAUSE:
            self._hand_on(self._stream.flush())
        else:
            time.sleep(POLL_SECONDS)

    def _hand_on(self, pieces: list[tuple[Samples, Removed]]) -> None:
        for samples, removed in pieces:
            self.counters.add_look(removed)
            self.spool(samples, [(0, _REMOVED, dictionary(**removed.fields()))] if removed else [])
        if pieces and self.has_listeners(_STATS):
            counts = {key: value for key, value in vars(self.counters).items() if value is not None}
            self.message_port_pub(_STATS, dictionary(**counts))
