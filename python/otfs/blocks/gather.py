"""Whole frames from a stream that the scheduler cuts anywhere."""

from typing import Any

import numpy as np

from ..dsp.arrays import Array
from .base import Block


class Gatherer:
    """Cuts a block's input into frames, and holds the start of one until its end comes.

    Args:
        block: reads and consumes its input 0.
        item: that input's type.
        length: items in a frame.

    Attributes:
        count: frames taken so far.
    """

    def __init__(self, block: Block, item: type, length: int) -> None:
        self._block = block
        self._item = item
        self._length = length
        self.reset()

    def reset(self) -> None:
        """Begin a new stream."""
        self.count = 0
        self._partial: Array = np.empty(0, self._item)
        self._tags: dict[int, list[Any]] = {}  # by the frame's number
        self._tags_read = 0

    def peek(self, items: Array, most: int, with_tags: bool = True) -> Array:
        """Up to `most` whole frames, as (frames, length). They are offered again until taken."""
        held = len(self._partial)
        count = min((held + len(items)) // self._length, most)
        if count:
            items = items[: count * self._length - held]
        if with_tags:
            self._read_tags(len(items))
        if count == 0:  # Take the piece in, so that `report` can tell of it if no more comes.
            self._partial = np.concatenate([self._partial, items])
            self._block.consume(0, len(items))
            return items[:0].reshape(0, self._length)
        if held:
            items = np.concatenate([self._partial, items])
        return items.reshape(count, self._length)

    def tags(self, count: int) -> list[list[Any]]:
        """The tags on each of the first `count` frames that `peek` gave."""
        return [self._tags.get(self.count + f, []) for f in range(count)]

    def take(self, count: int) -> list[list[Any]]:
        """Consume the first `count` frames that `peek` gave, and return the tags on each."""
        if count == 0:
            return []
        tags = [self._tags.pop(self.count + f, []) for f in range(count)]
        self._block.consume(0, count * self._length - len(self._partial))
        self._partial = self._partial[:0]
        self.count += count
        return tags

    def report(self) -> None:
        """Tell of a frame that the stream did not finish, if there is one."""
        self._block.report_partial(len(self._partial), self._length)

    def _read_tags(self, items: int) -> None:
        end = self._block.nitems_read(0) + items
        if end > self._tags_read:
            for tag in self._block.get_tags_in_range(0, self._tags_read, end):
                self._tags.setdefault(tag.offset // self._length, []).append(tag)
            self._tags_read = end
