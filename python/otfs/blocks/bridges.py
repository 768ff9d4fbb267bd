"""Python iterators and functions as the ends of a flowgraph."""

from collections.abc import Callable, Iterable
from typing import Any

import pmt

from ..dsp.arrays import Array
from .base import DONE, SAMPLE, Block
from .spool import SpoolBlock
from .tags import read_pdu


class ArraySource(SpoolBlock):
    """Streams the arrays that `pieces` gives, and then ends."""

    def __init__(self, pieces: Iterable[Array], item: type = SAMPLE) -> None:
        super().__init__([], item)
        self._pieces = (piece for piece in pieces if len(piece))

    def refill(self, inputs: list[Array]) -> None:
        if (piece := next(self._pieces, None)) is not None:
            self.spool(piece, [])

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        return super().step(inputs, outputs) or DONE


class ArraySink(Block):
    """Calls `take` with each piece of a stream, which is valid only during the call."""

    def __init__(self, take: Callable[[Array], Any], item: type = SAMPLE) -> None:
        super().__init__([item], [])
        self._take = take

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        self._take(inputs[0])
        self.consume(0, len(inputs[0]))
        return 0


class pdu_callback(Block):
    """Calls `take(data, metadata)` with the bytes and the dictionary of each PDU on port `in`."""

    def __init__(self, take: Callable[[bytes, dict[str, Any]], Any]) -> None:
        super().__init__([], [])
        self._take = take
        self._port = pmt.intern("in")
        self.message_port_register_in(self._port)
        self.set_msg_handler(self._port, self.handle)

    def handle(self, message: Any) -> None:
        """The handler of port `in`."""
        try:
            fields, data = read_pdu(message)
            self._take(data, pmt.to_python(fields) or {})
        except Exception as error:
            self.error = error
            self.complain("a PDU could not be handed on", f": {error!r}")

    def stop(self) -> bool:
        for message in self.unhandled(self._port):
            self.handle(message)
        return super().stop()
