"""A block that works on whole frames."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import gr

from ..dsp.arrays import Array
from .base import ITEMS_A_CALL, Block
from .gather import Gatherer

_CALLED_PRODUCE = -2  # what `general_work` returns when its outputs differ in length


class FrameBlock(Block):
    """Turns each frame of input into one frame on each output, however the stream is cut.

    Args:
        source: the input's item type and frame length.
        results: the same for each output. All but the first are optional.
    """

    def __init__(self, source: tuple[type, int], *results: tuple[type, int]) -> None:
        self._item, self._length = source
        super().__init__([self._item], [item for item, _ in results], optional=len(results) - 1)
        self._lengths = [length for _, length in results]
        self._room = max(self._lengths)  # The scheduler offers every output the same room.
        self._gatherer = Gatherer(self, self._item, self._length)
        self.set_relative_rate(self._room, self._length)
        self.ask_for_buffers(self._room, max(ITEMS_A_CALL // max(self._length, self._room), 2))
        self._reads_tags = len(results) > 1
        if self._reads_tags:  # The scheduler knows one rate, and these outputs have several.
            self.set_tag_propagation_policy(gr.TPP_DONT)

    @property
    def frame_count(self) -> int:
        """Frames processed in this run."""
        return self._gatherer.count

    def process(self, frames: Array, ports: int) -> Sequence[Array]:
        """Return each output's frames, for the first `ports` outputs at least.

        The results may cover only the first frames; the others are then offered again.
        """
        raise NotImplementedError

    def prepare(self) -> None:
        """Run one empty frame, so that kernels compile before samples flow."""
        self.process(np.zeros((1, self._length), self._item), len(self._lengths))

    def frame_tags(self, count: int) -> list[list[Any]]:
        """The tags on each of the next `count` frames, in a block that reads tags."""
        return self._gatherer.tags(count)

    def passes_on(self, tag: Any) -> bool:
        """Whether a block with several outputs copies this tag to them."""
        return True

    def begin_stream(self) -> None:
        self._gatherer.reset()

    def stop(self) -> bool:
        self._gatherer.report()
        return super().stop()

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        most = min(len(outputs[0]) // self._room, self._at_once)
        frames = self._gatherer.peek(inputs[0], most, self._reads_tags)
        if len(frames) == 0:
            return 0
        results = self.process(frames, len(outputs))
        for out, result in zip(outputs, results, strict=False):
            out[: result.size] = result.ravel()
        tags = self._gatherer.take(len(results[0]))
        if (
            len(self._lengths) == 1
        ):  # `produce` would show the items before the scheduler tags them.
            return results[0].size
        for port, length in enumerate(self._lengths[: len(outputs)]):
            self._copy_tags(tags, port, length)
            self.produce(port, len(tags) * length)
        return _CALLED_PRODUCE

    def _copy_tags(self, tags: list[list[Any]], port: int, length: int) -> None:
        """Put each frame's tags at the same share of its frame on an output."""
        for f, on_frame in enumerate(tags):
            for tag in filter(self.passes_on, on_frame):
                place = tag.offset % self._length * length // self._length
                offset = self.nitems_written(port) + f * length + place
                self.add_item_tag(port, offset, tag.key, tag.value, tag.srcid)

    def checked_bits(self, frames: Array) -> Array:
        """`frames` as zeros and ones."""
        if frames.max() > 1:
            self.complain(
                "the input has bytes above 1, of which only the lowest bit is sent. "
                "Put an Unpack K Bits block (K = 8) before this one."
            )
            return frames & 1
        return frames
