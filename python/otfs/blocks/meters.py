"""Error rates and levels, for a Qt sink or a probe."""

import collections
import math
from typing import Any

import numpy as np
import pmt

from ..dsp import checks
from ..dsp.arrays import Array
from ..dsp.config import Config
from .base import BIT, ITEMS_A_CALL, LLR, SAMPLE, Block, checked_config
from .gather import Gatherer
from .spool import SpoolBlock
from .tags import dictionary, read_pdu

_MAX_WINDOW = 1 << 20  # values that a meter may hold, which bounds its memory
_LEVEL = pmt.intern("level")
_SILENCE = 1e-20  # the power shown for a constant input, or for one that is no numbers


class _Average:
    """The mean of the last `window` values."""

    def __init__(self, window: int) -> None:
        self._values: collections.deque[int] = collections.deque()
        self._window = checks.whole("window", window, 1, _MAX_WINDOW)
        self._sum = 0

    def add(self, value: int) -> float:
        self._values.append(value)
        self._sum += value
        if len(self._values) > self._window:
            self._sum -= self._values.popleft()
        return self._sum / len(self._values)


class error_meter(SpoolBlock):
    """Compares the bits sent (input 0) with those received (input 1), and gives a BER for each frame.

    Args:
        cfg: the frame.
        window: the BER is over this many frames.

    Attributes:
        bits, errors: totals.
    """

    def __init__(self, cfg: Config, window: int = 100) -> None:
        self._length = checked_config(cfg).info_bits
        self._average = _Average(window)
        self.bits = self.errors = 0
        super().__init__([BIT, BIT], LLR)
        # Input 0 must hold all that is on its way round through the modem.
        self.ask_for_buffers(1, max(ITEMS_A_CALL, 4 * self._length))
        self.begin_stream()

    def begin_stream(self) -> None:
        super().begin_stream()
        self._frame_bits = self._frame_errors = 0

    def refill(self, inputs: list[Array]) -> None:
        count = min(map(len, inputs))
        rates = []
        done = 0
        while done < count:
            size = min(self._length - self._frame_bits, count - done)
            piece = slice(done, done + size)
            errors = int(np.count_nonzero(inputs[0][piece] != inputs[1][piece]))
            done += size
            self.bits += size
            self.errors += errors
            self._frame_bits += size
            self._frame_errors += errors
            if self._frame_bits == self._length:
                rates.append(self._average.add(self._frame_errors) / self._length)
                self._frame_bits = self._frame_errors = 0
        if rates:
            self.spool(np.array(rates, LLR), [])
        self.consume_each(count)


class packet_meter(SpoolBlock):
    """Compares the PDUs on ports `sent` and `received`, and gives the share lost after each packet.

    A packet is lost when a later one arrives, or when `patience` more have been sent.

    Args:
        window: the share is of this many packets.
        patience: more than the packets that can be on their way at once.

    Attributes:
        delivered, lost, wrong: totals; a wrong packet is one that matches none on its way.
    """

    def __init__(self, window: int = 100, patience: int = 50) -> None:
        self._average = _Average(window)
        self._patience = checks.whole("patience", patience, 1, _MAX_WINDOW)
        super().__init__([], LLR)
        self.delivered = self.lost = self.wrong = 0
        self._on_the_way: collections.deque[bytes] = collections.deque()
        for port, handler in ("sent", self.take_sent), ("received", self.take_received):
            self.message_port_register_in(pmt.intern(port))
            self.set_msg_handler(pmt.intern(port), handler)

    def take_sent(self, message: Any) -> None:
        """The handler of port `sent`."""
        if (data := self._read(message)) is not None:
            self._on_the_way.append(data)
            if len(self._on_the_way) > self._patience:
                self._settle(lost=True)

    def take_received(self, message: Any) -> None:
        """The handler of port `received`."""
        for sent in self.unhandled(pmt.intern("sent")):  # Ports are served in no fixed order.
            self.take_sent(sent)
        if (data := self._read(message)) not in self._on_the_way:
            self.wrong += 1
            return
        while self._on_the_way[0] != data:
            self._settle(lost=True)
        self._settle(lost=False)

    def refill(self, inputs: list[Array]) -> None:
        """The handlers spool all output."""

    def _read(self, message: Any) -> bytes | None:
        try:
            return read_pdu(message)[1]
        except ValueError as error:
            self.complain("a malformed message was skipped", f": {error}")
            return None

    def _settle(self, lost: bool) -> None:
        self._on_the_way.popleft()
        self.lost += lost
        self.delivered += not lost
        self.spool(np.array([self._average.add(lost)], LLR), [])


class level_meter(Block):
    """Gives a stream's level on port `level`, whether or not anything in it decodes.

    A mean would hide short bursts. So each message has `floor_db` and `peak_db`, the power of the
    window's weakest and strongest piece of 1024 samples, in dB from full scale and without DC.

    Args:
        window: samples for each message.

    Attributes:
        floor_db, peak_db: as last given; None before that.
        readings: messages so far.
    """

    PIECE = 1024  # samples: a small part of a frame, and enough to read noise to half a dB

    def __init__(self, window: int = 2_000_000) -> None:
        self._pieces_a_window = checks.whole("window", window, self.PIECE) // self.PIECE
        super().__init__([SAMPLE], [])
        self.floor_db: float | None = None
        self.peak_db: float | None = None
        self.readings = 0
        self._gatherer = Gatherer(self, SAMPLE, self.PIECE)
        self.message_port_register_out(_LEVEL)
        self.begin_stream()

    def summary(self) -> str:
        """The last reading in one line, for a Function Probe."""
        if self.floor_db is None:
            return "not measured yet"
        return f"floor {self.floor_db:.0f} dBFS, peak {self.peak_db:.0f} dBFS"

    def begin_stream(self) -> None:
        self._gatherer.reset()
        self._begin_window()

    def _begin_window(self) -> None:
        self._pieces_left = self._pieces_a_window
        self._weakest = math.inf
        self._strongest = 0.0

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        pieces = self._gatherer.peek(inputs[0], self._pieces_left, with_tags=False)
        if len(pieces) == 0:
            return 0
        with np.errstate(all="ignore"):
            powers = np.fmax(pieces.var(axis=1), _SILENCE)
        self._gatherer.take(len(pieces))
        self._weakest = min(self._weakest, powers.min())
        self._strongest = max(self._strongest, powers.max())
        self._pieces_left -= len(pieces)
        if self._pieces_left == 0:
            self.peak_db = round(10 * math.log10(self._strongest), 1)
            self.floor_db = round(10 * math.log10(self._weakest), 1)
            self.readings += 1
            self.message_port_pub(_LEVEL, dictionary(floor_db=self.floor_db, peak_db=self.peak_db))
            self._begin_window()
        return 0
