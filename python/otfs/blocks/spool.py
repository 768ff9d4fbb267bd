"""A block whose output comes in pieces of no fixed rate."""

import collections
from collections.abc import Sequence
from typing import Any

from gnuradio import gr

from ..dsp.arrays import Array
from .base import ITEMS_A_CALL, Block

Tags = list[tuple[int, Any, Any]]  # index in the piece, key, value
_BUFFER = ITEMS_A_CALL // 8  # a few frames: what waits in a buffer is delay


class SpoolBlock(Block):
    """Calls `refill` for more output, and hands it out as the output buffer has room."""

    def __init__(self, inputs: Sequence[type], output: type) -> None:
        super().__init__(inputs, [output])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.ask_for_buffers(1, _BUFFER)
        self._spool: collections.deque[tuple[Array, Tags]] = collections.deque()
        self._given = 0  # items of the first piece

    def refill(self, inputs: list[Array]) -> None:
        """Call `spool` for some more pieces, if there are any, and consume the input they took."""
        raise NotImplementedError

    def spool(self, items: Array, tags: Tags) -> None:
        """Queue a piece of output."""
        self._spool.append((items, tags))

    def begin_stream(self) -> None:
        self._spool.clear()
        self._given = 0

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._spool else 1] * ninputs

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        if not self._spool:
            self.refill(inputs)
        out = outputs[0]
        done = 0
        while self._spool and done < len(out):
            items, tags = self._spool[0]
            first = self._given
            count = min(len(items) - first, len(out) - done)
            out[done : done + count] = items[first : first + count]
            for index, key, value in tags:
                if first <= index < first + count:
                    self.add_item_tag(0, self.nitems_written(0) + done + index - first, key, value)
            done += count
            self._given += count
            if self._given == len(items):
                self._spool.popleft()
                self._given = 0
        return done
