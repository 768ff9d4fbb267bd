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
        self._tags: dict[int, list[Any]] = {}
        self.frame_count = self._tags_read = 0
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
        return [self._tags.get(self.frame_count + f, []) for f in range(count)]

    def passes_on(self, tag: Any) -> bool:
        """Whether a block with several outputs copies this tag to them."""
        return True

    def begin_stream(self) -> None:
        self._partial, self._tags = self._partial[:0], {}
        self.frame_count = self._tags_read = 0

    def stop(self) -> bool:
        self.report_partial(len(self._partial), self._length)
        return super().stop()

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        held, length = len(self._partial), self._length
        count = min((held + len(inputs[0])) // length, len(outputs[0]) // self._room, self._at_once)
        items = inputs[0][: count * length - held] if count else inputs[0]
        if self._reads_tags and (end := self.nitems_read(0) + len(items)) > self._tags_read:
            for tag in self.get_tags_in_range(0, self._tags_read, end):
                self._tags.setdefault(tag.offset // length, []).append(tag)
            self._tags_read = end
        if count == 0:  # Take the piece in, so that `stop` can tell of it if no more comes.
            self._partial = np.concatenate([self._partial, items])
            self.consume(0, len(items))
            return 0
        if held:
            items = np.concatenate([self._partial, items])
        results = self.process(items.reshape(count, -1), len(outputs))
        count = len(results[0])
        tags = [self._tags.pop(self.frame_count + f, []) for f in range(count)]
        for out, result in zip(outputs, results, strict=False):
            out[: result.size] = result.ravel()
        self._partial, self.frame_count = self._partial[:0], self.frame_count + count
        self.consume(0, count * length - held)
        # `produce` would show the items before the scheduler tags them.
        if len(self._lengths) == 1:
            return results[0].size
        passing = [(f, tag) for f in range(count) for tag in tags[f] if self.passes_on(tag)]
        for port, size in enumerate(self._lengths[: len(outputs)]):
            for f, tag in passing:
                offset = self.nitems_written(port) + f * size + tag.offset % length * size // length
                self.add_item_tag(port, offset, tag.key, tag.value, tag.srcid)
            self.produce(port, count * size)
        return _CALLED_PRODUCE

    def checked_bits(self, frames: Array) -> Array:
        """`frames` as zeros and ones."""
        if frames.max() > 1:
            self.complain(
                "the input has bytes above 1, of which only the lowest bit is sent. "
                "Put an Unpack K Bits block (K = 8) before this one."
            )
            return frames & 1
        return frames
