"""The blocks that carry a byte stream of any length through the paper's chain."""

import time

import numpy as np
import pmt

from ..dsp import checks
from ..dsp.arrays import Array
from ..dsp.config import Config
from ..dsp.packing import PLACES, Packing, Piece
from .base import BIT, checked_config
from .gather import Gatherer
from .spool import SpoolBlock

_LOST = pmt.intern("otfs_lost")
_FRAMES_A_CALL = 32
_POLL_SECONDS = 0.002


class packer(SpoolBlock):
    """Bytes to frames of `cfg.info_bits` bits, each with its place, its length and a CRC.

    Args:
        cfg: the frame.
        max_wait: seconds for which the last bytes wait for more, before they go in a frame that is
            not full. That is how the end of a file is sent.

    Attributes:
        capacity: bytes in a frame.
    """

    def __init__(self, cfg: Config, max_wait: float = 0.05) -> None:
        self._packing = Packing(checked_config(cfg))
        self.capacity = self._packing.capacity
        self._max_wait = checks.number("max_wait", max_wait, 0, 60)
        super().__init__([np.uint8], BIT)
        self.begin_stream()

    def begin_stream(self) -> None:
        super().begin_stream()
        self._held = b""
        self._place = 0
        self._deadline = 0.0

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """GNU Radio does not tell of an input's end, but keeps calling a block that needs none."""
        return [0] * ninputs if self._held else super().forecast(noutput_items, ninputs)

    def refill(self, inputs: list[Array]) -> None:
        new = inputs[0][: _FRAMES_A_CALL * self.capacity]
        if len(new) and not self._held:
            self._deadline = time.monotonic() + self._max_wait
        self._held += new.tobytes()
        self.consume(0, len(new))
        while len(self._held) > self.capacity:
            self._send(more=True)
        if self._spool or not self._held or len(new):
            return
        if time.monotonic() < self._deadline:
            time.sleep(_POLL_SECONDS)
        else:
            self._send(more=False)

    def _send(self, more: bool) -> None:
        data = self._held[: self.capacity]
        self._held = self._held[self.capacity :]
        self.spool(self._packing.pack(Piece(self._place, data, more)), [])
        self._place += len(data)
        self._deadline = time.monotonic() + self._max_wait


class unpacker(SpoolBlock):
    """`packer`'s frames back to its bytes. Only frames whose CRC passes give any.

    Lost bytes are logged, and the byte after them has an `otfs_lost` tag with their number.

    Attributes:
        good, failed: frames in this run, by their CRC.
        lost_bytes: those known to be missing between the good frames.
        complete: whether bytes came, none were lost, and the sender had no more waiting.
    """

    def __init__(self, cfg: Config) -> None:
        self._packing = Packing(checked_config(cfg))
        super().__init__([BIT], np.uint8)
        self._gatherer = Gatherer(self, BIT, cfg.info_bits)
        self.begin_stream()

    @property
    def complete(self) -> bool:
        return self.good > 0 and not self.lost_bytes and not self._more

    def summary(self) -> str:
        """The counts, as a line of text."""
        ending = "; more was to come" if self._more else ""
        return (
            f"{self.good} frames good, {self.failed} failed; {self.lost_bytes} bytes lost{ending}"
        )

    def begin_stream(self) -> None:
        super().begin_stream()
        self._gatherer.reset()
        self.good = self.failed = self.lost_bytes = 0
        self._place = 0
        self._more = False

    def stop(self) -> bool:
        self._gatherer.report()
        if self._more:
            self.complain("the stream stopped before its end", f", after {self._place} bytes")
        return super().stop()

    def refill(self, inputs: list[Array]) -> None:
        frames = self._gatherer.peek(inputs[0], _FRAMES_A_CALL, with_tags=False)
        for bits in frames:
            piece = self._packing.unpack(bits)
            if piece is None:
                self.failed += 1
                self.complain("a frame failed its CRC, and gives no bytes")
            else:
                self._deliver(piece)
        self._gatherer.take(len(frames))

    def _deliver(self, piece: Piece) -> None:
        lost = (piece.place - self._place) % PLACES
        if lost > PLACES // 2:
            self.complain("the sender has started again", f", after {self._place} bytes")
            lost = piece.place
        if lost:
            self.complain("bytes were lost", f": {lost} before byte {piece.place}")
        self.spool(
            np.frombuffer(piece.data, np.uint8), [(0, _LOST, pmt.from_long(lost))] if lost else []
        )
        self.good += 1
        self.lost_bytes += lost
        self._place = (piece.place + len(piece.data)) % PLACES
        self._more = piece.more
