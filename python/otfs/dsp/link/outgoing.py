"""A transmitter's frames in the order that they go out, whatever their modes."""

import collections

from ..arrays import Bits
from .link import Link
from .modes import LABEL_BYTES, Mode
from .packets import Splitter, fragments
from .packing import Packer

_LEAST_ROOM = 16  # bytes that a PDU counts for, so that a queue of empty ones is bounded too


def room_for(length: int, mode: Mode) -> int:
    """Bytes of payload that a PDU takes up. In format 1 that is whole frames."""
    if mode.format == 1:
        return fragments(mode.link, length) * mode.max_payload
    return max(length + LABEL_BYTES, _LEAST_ROOM)


def longest_in(room: int, mode: Mode) -> int:
    """The longest PDU that takes up no more than `room`."""
    spare = room % mode.max_payload if mode.format == 1 else LABEL_BYTES
    return min(room - spare, mode.link.max_pdu)


class Outgoing:
    """PDUs in, frames out. Each format numbers its own.

    Attributes:
        sender: the id in frames of format 2.
        waiting_bytes: the payload of the frames that `pop` has yet to give, were they full.
    """

    def __init__(self, link: Link, sender: int | None = None) -> None:
        self._splitter = Splitter(link)
        self._packer = Packer(sender)
        self._modes: collections.deque[Mode] = collections.deque()  # of each waiting frame
        self.sender = self._packer.sender
        self.waiting_bytes = 0

    @property
    def waiting(self) -> int:
        """Frames that `pop` has yet to give."""
        return len(self._modes)

    @property
    def sent(self) -> int:
        """PDUs whose last frame it has given."""
        return self._splitter.sent + self._packer.sent

    def add(self, data: bytes, mode: Mode) -> None:
        """Take a PDU."""
        if mode.format == 1:
            self._splitter.add(data)
            self._packer.close()  # A later PDU must not overtake this one.
        else:
            self._packer.add(data, mode)
        frames = self._splitter.waiting + self._packer.waiting - self.waiting
        self._modes.extend([mode] * frames)
        self.waiting_bytes += frames * mode.max_payload

    def pop(self) -> tuple[Mode, Bits]:
        """The next frame's mode and information bits."""
        mode = self._modes.popleft()
        self.waiting_bytes -= mode.max_payload
        return mode, (self._splitter if mode.format == 1 else self._packer).pop()
