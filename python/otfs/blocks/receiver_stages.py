"""The receiver as three blocks, for flowgraphs that replace or watch a stage.

Each frame's metadata travels as a dictionary in an `otfs_frame` tag on its first item.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from ..dsp import checks
from ..dsp.arrays import Array
from ..dsp.equalizers.turbo import Algorithm
from ..dsp.link.detector import Capture, FrameDetector, capture_length
from ..dsp.link.equalizer import LinkEqualizer, Reception
from ..dsp.link.link import Link
from ..dsp.link.packets import unseal
from .base import BIT, SAMPLE
from .clock import RadioClock
from .crew import Crew
from .delivery import PduSink
from .framed import FrameBlock
from .spool import SpoolBlock
from .tags import dictionary, read_fields

_FRAME = pmt.intern("otfs_frame")


class frame_detector(SpoolBlock):
    """Samples to each frame's symbols, at unit power and with DC and the frequency offset removed.

    Args:
        link, sample_rate: as in `receiver`.
    """

    def __init__(self, link: Link, sample_rate: float | None = None) -> None:
        checks.instance("link", link, Link)
        super().__init__([SAMPLE], SAMPLE)
        self.link, self._sample_rate = link, sample_rate
        self.begin_stream()
        self._detector.warm_up()

    def begin_stream(self) -> None:
        super().begin_stream()
        self._detector = FrameDetector(self.link)
        self._clock = RadioClock(self, self._sample_rate, self.link.samples_per_symbol)

    def refill(self, inputs: list[Array]) -> None:
        self._clock.follow(len(inputs[0]))
        for capture in self._detector.push(inputs[0]):
            fields = self._clock.describe(capture, capture.offset)
            self.spool(capture.symbols, [(0, _FRAME, dictionary(**fields))])
        self.consume(0, len(inputs[0]))


class link_equalizer(FrameBlock):
    """`frame_detector`'s frames to `link.config.info_bits` bits each; a false alarm gives zeros.

    The arguments are as in `receiver`.
    """

    def __init__(
        self,
        link: Link,
        algorithm: Algorithm = "ep",
        iterations: int = 6,
        workers: int = 1,
        **options: Any,
    ) -> None:
        self.equalizer = LinkEqualizer(link, algorithm, iterations, **options)
        self._crew = Crew(workers, link.frame_symbols)
        super().__init__((SAMPLE, capture_length(link)), (BIT, link.config.info_bits))
        self.equalizer.warm_up()

    def set_iterations(self, iterations: int) -> None:
        """Set the most turbo iterations while running."""
        self.equalizer.turbo.set_iterations(iterations)

    def stop(self) -> bool:
        self._crew.dismiss()
        return super().stop()

    def process(self, frames: Array, ports: int) -> Sequence[Array]:
        def receive(part: slice) -> list[Reception | None]:
            usable = self.checked_numbers(frames[part], np.abs(frames[part]) < 1e6)
            return self.equalizer.receive(
                [Capture(symbols.copy(), 0, 0.0, 1.0) for symbols in usable]
            )

        results = self._crew.first(receive, len(frames))
        bits = np.zeros((len(results), self._room), BIT)
        for f, frame in enumerate(results):
            if frame:
                bits[f] = frame.bits
                fields = dictionary(snr_db=frame.paths.snr_db, iterations=frame.iterations)
                self.add_item_tag(0, self.nitems_written(0) + f * self._room, _FRAME, fields)
        return [bits]


class deframer(PduSink):
    """Frames of `link.config.info_bits` bits to PDUs on port `out`: checks the CRC and rejoins."""

    def __init__(self, link: Link) -> None:
        super().__init__(link, BIT)
        self.begin_stream()

    def begin_stream(self) -> None:
        self._bits: Array = np.zeros(0, BIT)
        self._fields: dict[str, Any] = {}

    def stop(self) -> bool:
        self.report_partial(len(self._bits), self.link.config.info_bits)
        return super().stop()

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        items = inputs[0][: self.link.config.info_bits - len(self._bits)]
        self._bits = np.concatenate([self._bits, items & 1])
        for tag in self.get_tags_in_window(0, 0, len(items), _FRAME):
            self._fields |= read_fields(tag.value)
        self.consume(0, len(items))
        if len(self._bits) == self.link.config.info_bits:
            self.deliver(unseal(self._bits), self._fields)
            self.publish_counters()
            self._bits, self._fields = self._bits[:0], {}
        return 0
