"""A block that works on whole frames."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import gr

from ..dsp.arrays import Array
from .base import ITEMS_A_CALL, Block

_CALLED_PRODUCE = -2


class FrameBlock(Block):
    """Turns each frame of input into one frame on each output, however the stream is cut.

    Args:
        source: the input's item type and frame length.
        results: the same for each output. All but the first are optional.
    """

    def __init__(self, source: tuple[type, int], *results: tuple[type, int]) -> None:
        super().__init__([source[0]], [kind for kind, _ in results], optional=len(results) - 1)
        self._length, self._lengths = source[1], [length for _, length in results]
        self._room = max(self._lengths)
        self._partial: Array = np.empty(0, source[0])
        self._tags: list[Any] = []
        self.frame_count = 0
        self.set_relative_rate(self._room, self._length)
        self.ask_for_buffers(self._room, max(ITEMS_A_CALL // max(self._length, self._room), 2))
        self._reads_tags = len(results) > 1
        if self._reads_tags:  # The scheduler knows one rate, and these outputs have several.
            self.set_tag_propagation_policy(gr.TPP_DONT)

    def process(self, frames: Array, ports: int) -> Sequence[Array]:
        """Return each output's frames, for the first `ports` outputs at least.

        The results may cover only the first frames; the others are then offered again.
        """
        raise NotImplementedError

    def prepare(self) -> None:
        """Run one empty frame, so that kernels compile before samples flow."""
        self.process(np.zeros((1, self._length), self._partial.dtype), len(self._lengths))

    def frame_tags(self, count: int) -> list[list[Any]]:
        """The tags on each of the next `count` frames, in a block that reads tags."""
        tags: list[list[Any]] = [[] for _ in range(count)]
        for tag in self._tags:
            if (index := tag.offset // self._length - self.frame_count) < count:
                tags[index].append(tag)
        return tags

    def passes_on(self, tag: Any) -> bool:
        """Whether a block with several outputs copies this tag to them."""
        return True

    def begin_stream(self) -> None:
        self._partial, self._tags, self.frame_count = self._partial[:0], [], 0

    def stop(self) -> bool:
        self.report_partial(len(self._partial), self._length)
        return super().stop()

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        held, read = len(self._partial), self.nitems_read(0)
        count = min(
            (held + len(inputs[0])) // self._length, len(outputs[0]) // self._room, self._at_once
        )
        items = (
            inputs[0][: count * self._length - held]
            if count
            else inputs[0][: self._length - held - 1]
        )
        if self._reads_tags:
            self._tags += self.get_tags_in_window(0, 0, len(items))
        if count == 0:  # Take the piece in, so that `stop` can tell of it if no more comes.
            self._partial = np.concatenate([self._partial, items])
            self.consume(0, len(items))
            return 0
        if held:
            items = np.concatenate([self._partial, items])
        results = self.process(items.reshape(count, -1), len(outputs))
        count = len(results[0])
        taken = count * self._length - held
        for port, (out, result) in enumerate(zip(outputs, results, strict=False)):
            out[: result.size] = result.ravel()
            if len(self._lengths) > 1:
                self._copy_tags(port, read + taken)
            self.produce(port, result.size)
        self._partial, self._tags = self._partial[:0], []
        self.frame_count += count
        self.consume(0, taken)
        return _CALLED_PRODUCE

    def _copy_tags(self, port: int, end: int) -> None:
        first, written = self.frame_count * self._length, self.nitems_written(port)
        for tag in self._tags:
            if self.passes_on(tag) and tag.offset < end:
                offset = written + (tag.offset - first) * self._lengths[port] // self._length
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
