"""The receiver's stages before `deframer`, for flowgraphs that replace or watch a stage.

Each frame's metadata travels as a dictionary in an `otfs_frame` tag on its first item.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pmt

from ..dsp import checks
from ..dsp.arrays import Array, Floats
from ..dsp.equalizers.turbo import Algorithm
from ..dsp.estimation.base import ChannelEstimator, Pilots
from ..dsp.link.detector import Capture, FrameDetector, capture_length
from ..dsp.link.equalizer import LinkEqualizer
from ..dsp.link.link import Link
from ..dsp.link.reception import Reception
from ..dsp.sync.interference import Removed
from .base import BIT, SAMPLE
from .clock import RadioClock
from .gather import Gatherer
from .metadata import frame_fields
from .modes import mode_tags
from .pool import WorkerPool
from .spool import SpoolBlock, Tags
from .tags import dictionary, read_fields, read_number

_FRAME = pmt.intern("otfs_frame")
_LOUDEST = 1e6  # Captures have unit power, so a larger symbol is damage.


class frame_detector(SpoolBlock):
    """Samples to each frame's symbols, at unit power and without DC, interference and offset.

    Where a burst was blanked, the frame's tag has `erased`: the share of each symbol that is lost.

    Args:
        link, sample_rate, radio_rate, remove_interference: as in `receiver`.
    """

    def __init__(
        self,
        link: Link,
        sample_rate: float | None = None,
        radio_rate: float | None = None,
        remove_interference: bool = True,
    ) -> None:
        checks.instance("link", link, Link)
        super().__init__([SAMPLE], SAMPLE)
        self.link = link
        self._remove_interference = remove_interference
        self._clock = RadioClock(self, link.samples_per_symbol, sample_rate, radio_rate)
        self.begin_stream()
        self._detector.warm_up()

    def set_sample_rate(self, sample_rate: float | None, radio_rate: float | None = None) -> None:
        """Set both rates while running."""
        self._clock.set_rates(sample_rate, radio_rate)

    def begin_stream(self) -> None:
        super().begin_stream()
        self._detector = FrameDetector(self.link, self._remove_interference)
        self._clock.begin_stream()

    def refill(self, inputs: list[Array]) -> None:
        self._clock.follow(len(inputs[0]))
        for capture in self._detector.push(inputs[0]):
            fields = self._clock.describe(capture, capture.offset)
            if self._clock.rate:
                fields["symbol_rate"] = self._clock.rate / self.link.samples_per_symbol
            if capture.erased is not None:
                fields["erased"] = pmt.init_f32vector(len(capture.erased), capture.erased.tolist())
            self.spool(capture.symbols, [(0, _FRAME, dictionary(**fields))])
        self.consume(0, len(inputs[0]))


class link_equalizer(SpoolBlock):
    """`frame_detector`'s frames to their information bits. In format 2 the first has `otfs_mode`.

    A false alarm gives a frame of zeros, and says so in its tag. The arguments are as in `receiver`.
    """

    def __init__(
        self,
        link: Link,
        algorithm: Algorithm = "ep",
        iterations: int = 6,
        workers: int = 1,
        channel_estimator: Callable[[Pilots], ChannelEstimator] | None = None,
        **options: Any,
    ) -> None:
        self.equalizer = LinkEqualizer(link, algorithm, iterations, channel_estimator, **options)
        self._pool = WorkerPool(workers, link.frame_symbols)
        super().__init__([SAMPLE], BIT)
        self._length = capture_length(link)
        self._gatherer = Gatherer(self, SAMPLE, self._length)
        self.equalizer.warm_up()

    def set_iterations(self, iterations: int) -> None:
        """Set the most turbo iterations while running."""
        self.equalizer.set_iterations(iterations)

    @property
    def frame_count(self) -> int:
        """Frames processed in this run."""
        return self._gatherer.count

    def begin_stream(self) -> None:
        super().begin_stream()
        self._gatherer.reset()

    def stop(self) -> bool:
        self._pool.close()
        self._gatherer.report()
        return super().stop()

    def refill(self, inputs: list[Array]) -> None:
        frames = self._gatherer.peek(inputs[0], 2 * self._pool.workers * self._pool.largest_batch)
        if len(frames) == 0:
            return
        tags = self._gatherer.tags(len(frames))

        def receive(part: slice) -> list[Reception | None]:
            usable = self.checked_numbers(frames[part], np.abs(frames[part]) < _LOUDEST)
            captures = map(_capture, usable, map(_detected, tags[part]))
            return self.equalizer.receive(list(captures))

        results = self._pool.first(receive, len(frames))
        for frame, own_tags in zip(results, self._gatherer.take(len(results)), strict=True):
            bits = frame.bits if frame else np.zeros(self.equalizer.link.config.info_bits, BIT)
            others = [
                (tag.offset % self._length * len(bits) // self._length, tag.key, tag.value)
                for tag in own_tags
                if not pmt.eq(tag.key, _FRAME)
            ]
            self.spool(bits, self._describe(frame, _detected(own_tags)) + others)

    def _describe(self, frame: Reception | None, fields: dict[str, Any]) -> Tags:
        """The tags of a frame's first bit, given the detector's `fields`."""
        fields.pop("erased", None)
        symbol_rate = _number(fields.pop("symbol_rate", None))
        if frame is None:
            return [(0, _FRAME, dictionary(**fields | {"false_alarm": True}))]
        fields |= frame_fields(self, frame, symbol_rate)
        return [(0, _FRAME, dictionary(**fields)), *mode_tags(frame.mode)]


def _detected(tags: list[Any]) -> dict[str, Any]:
    """The PMT values in a frame's `otfs_frame` tags."""
    fields: dict[str, Any] = {}
    for tag in tags:
        if pmt.eq(tag.key, _FRAME):
            fields |= read_fields(tag.value)
    return fields


def _capture(symbols: Array, fields: dict[str, Any]) -> Capture:
    """What the equalizer needs of a capture. A user's own detector need not tag its frames."""
    capture = Capture(symbols.copy(), 0, _number(fields.get("frequency_offset")), 1.0)
    removed = Removed(notched=min(max(_number(fields.get("notched")), 0.0), 1.0))
    return capture._replace(removed=removed, erased=_shares(fields.get("erased"), len(symbols)))


def _shares(value: Any, count: int) -> Floats | None:
    """A PMT's `count` numbers from 0 to 1, or None where it has no such vector."""
    if value is None or not pmt.is_f32vector(value) or pmt.length(value) != count:
        return None
    return np.nan_to_num(np.array(pmt.f32vector_elements(value), np.float32)).clip(0, 1)


def _number(value: Any) -> float:
    """A PMT's number, or zero where there is none."""
    try:
        return 0.0 if value is None else read_number(value)
    except ValueError:
        return 0.0
