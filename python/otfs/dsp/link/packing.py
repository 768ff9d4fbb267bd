"""The bytes of air format 2: a header, then pieces of PDUs end to end, each behind a label."""

import collections
import secrets
from dataclasses import dataclass, field
from typing import NamedTuple

from .. import checks
from ..arrays import Bits
from .link import CRC_BYTES
from .modes import HEADER_BYTES, LABEL_BYTES, Mode
from .sealing import sealed, with_crc

_NUMBER_BYTES = 3  # of each of the header's three numbers
NUMBERS = 1 << 8 * _NUMBER_BYTES  # They wrap around here.
MAX_PDU = (1 << 24) - 1  # bytes: what a receiver is asked to hold

# A label is two flags and a length. One of all zeros starts the padding.
_STARTS = 1 << 15
_ENDS = 1 << 14
_LONGEST_PIECE = _ENDS - 1
# To cut a PDU costs one more label and a CRC, so a smaller first piece would gain nothing.
_LEAST_FIRST_PIECE = LABEL_BYTES + CRC_BYTES + 1


class Piece(NamedTuple):
    """Bytes of one PDU. If a PDU has several pieces, their bytes end in its CRC."""

    starts: bool
    ends: bool
    data: bytes | memoryview

    def pack(self) -> bytes:
        """Its label and its bytes."""
        label = self.starts * _STARTS | self.ends * _ENDS | len(self.data)
        return label.to_bytes(LABEL_BYTES, "big") + self.data


class Contents(NamedTuple):
    """What a frame holds.

    Attributes:
        sender: who sent it.
        frame: rises by one a frame, from a random start. So a restart does not look like a loss.
        sequence: the number of the first piece's PDU, from 0.
    """

    sender: int
    frame: int
    sequence: int
    pieces: list[Piece]

    def pack(self) -> bytes:
        """The frame's bytes, without padding or CRC."""
        header = [(number % NUMBERS).to_bytes(_NUMBER_BYTES, "big") for number in self[:3]]
        return b"".join([*header, *map(Piece.pack, self.pieces)])

    @classmethod
    def unpack(cls, body: bytes) -> "Contents":
        """Read what `unseal` gave. Raises ValueError if it contradicts itself."""
        sender, frame, sequence = (
            int.from_bytes(body[start : start + _NUMBER_BYTES], "big")
            for start in range(0, HEADER_BYTES, _NUMBER_BYTES)
        )
        pieces: list[Piece] = []
        end = HEADER_BYTES
        while (start := end + LABEL_BYTES) <= len(body):
            label = int.from_bytes(body[end:start], "big")
            if label == 0:
                break
            end = start + (label & _LONGEST_PIECE)
            piece = Piece(bool(label & _STARTS), bool(label & _ENDS), body[start:end])
            if end > len(body):
                raise ValueError("a piece of a PDU is longer than the rest of its frame")
            if pieces and piece.starts != pieces[-1].ends:
                raise ValueError("a PDU in it lacks its start or its end")
            pieces.append(piece)
        if not pieces:
            raise ValueError("it holds no PDU")
        return cls(sender, frame, sequence, pieces)


@dataclass
class _Draft:
    """A frame that has not been sent. `room` is the bytes that a further piece could have."""

    mode: Mode
    sequence: int
    room: int
    pieces: list[Piece] = field(default_factory=list)


class Packer:
    """Packs PDUs end to end into frames. The last frame takes more until it is popped or closed.

    Args:
        sender: the id in every frame; None draws one.

    Attributes:
        sent: PDUs whose last frame `pop` has given.
    """

    def __init__(self, sender: int | None = None) -> None:
        if sender is None:
            sender = secrets.randbelow(NUMBERS)
        self.sender = checks.whole("sender", sender, 0, NUMBERS - 1)
        self.sent = 0
        self._next_frame = secrets.randbelow(NUMBERS)
        self._next_sequence = 0
        self._drafts: collections.deque[_Draft] = collections.deque()

    @property
    def waiting(self) -> int:
        """Frames that `pop` has yet to give."""
        return len(self._drafts)

    def room(self, mode: Mode) -> int:
        """Bytes of the longest PDU that would need no further frame; negative if any would."""
        if self._drafts and self._drafts[-1].mode.name == mode.name:
            return min(self._drafts[-1].room, _LONGEST_PIECE)
        return -1

    def add(self, data: bytes, mode: Mode) -> None:
        """Take a PDU."""
        checks.whole("a PDU's length", len(data), 0, MAX_PDU)
        if self.room(mode) < min(len(data), _LEAST_FIRST_PIECE):
            self._begin_frame(mode)
        rest = memoryview(data if len(data) <= self.room(mode) else with_crc(data))
        starts = True
        while len(rest) > (room := self.room(mode)):
            self._put(Piece(starts, False, rest[:room]))
            rest = rest[room:]
            starts = False
            if self.room(mode) < 1:
                self._begin_frame(mode)
        self._put(Piece(starts, True, rest))
        self._next_sequence += 1

    def close(self) -> None:
        """Put no more in the last frame."""
        if self._drafts:
            self._drafts[-1].room = -1

    def pop(self) -> Bits:
        """The next frame's information bits."""
        draft = self._drafts.popleft()
        contents = Contents(self.sender, self._next_frame, draft.sequence, draft.pieces)
        self._next_frame += 1
        self.sent += sum(piece.ends for piece in draft.pieces)
        return sealed(contents.pack(), draft.mode.config.info_bits)

    def _begin_frame(self, mode: Mode) -> None:
        self._drafts.append(_Draft(mode, self._next_sequence, mode.max_payload))

    def _put(self, piece: Piece) -> None:
        self._drafts[-1].pieces.append(piece)
        self._drafts[-1].room -= len(piece.data) + LABEL_BYTES
