"""Modes in messages and tags, and streams whose frames are as long as their modes say."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pmt

from ..dsp.arrays import Array
from ..dsp.link.link import Link
from ..dsp.link.modes import Mode
from .base import Block
from .spool import Tags
from .tags import read_fields

_TAG = pmt.intern("otfs_mode")


def read_mode(link: Link, value: Any) -> Mode:
    """The mode of a name, or of a PMT: a name alone, a pair's value, or a dictionary's `mode`.

    Raises:
        ValueError: it names none that this link has.
    """
    if not isinstance(value, pmt.pmt_base):
        return Mode(link, value)
    fields = read_fields(value)
    if "mode" in fields:
        value = fields["mode"]
    elif pmt.is_pair(value) and pmt.is_symbol(pmt.car(value)):
        value = pmt.cdr(value)
    return Mode(link, None if pmt.is_null(value) else str(value))


def mode_tags(mode: Mode) -> Tags:
    """The tags of a frame's first item. A frame with none is of format 1."""
    return [] if mode.format == 1 else [(0, _TAG, pmt.intern(str(mode)))]


class ModeGatherer:
    """Cuts a block's input into frames, by the `otfs_mode` tag on each one's first item.

    Args:
        block: reads and consumes its input 0.
        link: the frame.
        length: gives the items in a frame of a mode.
    """

    def __init__(self, block: Block, link: Link, length: Callable[[Mode], int]) -> None:
        self._block = block
        self._link = link
        self._length = length
        self.reset()

    def reset(self) -> None:
        """Begin a new stream."""
        self._mode = Mode(self._link)
        self._parts: list[Array] = []
        self._tags: Tags = []

    def take(self, items: Array, most: int) -> list[tuple[Mode, Array, Tags]]:
        """Consume up to `most` whole frames, or else the start of one. Gives each with its tags."""
        first = self._block.nitems_read(0)
        frames: list[tuple[Mode, Array, Tags]] = []
        used = 0
        while used < len(items) and len(frames) < most:
            held = sum(map(len, self._parts))
            if not held:
                self._mode = self._mode_at(first + used)
            missing = self._length(self._mode) - held
            if frames and missing > len(items) - used:
                break
            part = items[used : used + missing].copy()
            for tag in self._block.get_tags_in_range(0, first + used, first + used + len(part)):
                self._tags.append((tag.offset - first - used + held, tag.key, tag.value))
            self._parts.append(part)
            used += len(part)
            if len(part) == missing:
                frames.append((self._mode, np.concatenate(self._parts), self._tags))
                self.reset()
        self._block.consume(0, used)
        return frames

    def report(self) -> None:
        """Tell of a frame that the stream did not finish, if there is one."""
        self._block.report_partial(sum(map(len, self._parts)), self._length(self._mode))

    def _mode_at(self, offset: int) -> Mode:
        for tag in self._block.get_tags_in_range(0, offset, offset + 1, _TAG):
            try:
                return read_mode(self._link, tag.value)
            except ValueError as error:
                self._block.complain("a frame's otfs_mode tag was skipped", f": {error}")
        return Mode(self._link)
