"""The bytes of air format 1: a header, and one fragment of a PDU. And both formats' way back."""

import collections
from collections.abc import Iterator
from typing import NamedTuple

from .. import checks
from ..arrays import Bits
from .counters import Counters, SenderCounters, Undecoded
from .link import HEADER_BYTES, Link
from .packing import Contents
from .reassembly import Pdu, Reassembler
from .sealing import sealed, unseal
from .senders import Mark, Place, Senders, back_to_back, sent_once

__all__ = ["Counters", "Header", "Joiner", "Splitter", "fragments", "seal", "unseal"]

VERSION = 1
_FIELD_BYTES = 1, 2, 4, 3, 2
_RECENT = 8  # good frames that a new one is compared with: others may fill a gap in a frame


class Header(NamedTuple):
    """What each frame says of itself, in the order sent. Fields are big-endian and wrap around."""

    version: int
    frame: int
    sequence: int
    length: int
    fragment: int

    def pack(self) -> bytes:
        """The header's bytes."""
        return b"".join(
            (value % 256**size).to_bytes(size, "big")
            for value, size in zip(self, _FIELD_BYTES, strict=True)
        )

    @classmethod
    def unpack(cls, data: bytes) -> "Header":
        """Read the header at the start of `data`."""
        values = []
        start = 0
        for size in _FIELD_BYTES:
            values.append(int.from_bytes(data[start : start + size], "big"))
            start += size
        return cls(*values)


def seal(link: Link, header: Header, payload: bytes) -> Bits:
    """One frame's information bits."""
    return sealed(header.pack() + payload, link.config.info_bits)


def fragments(link: Link, length: int) -> int:
    """Frames that a PDU of this length takes."""
    return max(-(-length // link.max_payload), 1)


class Splitter:
    """Numbers PDUs and cuts them into frames.

    A transmitter calls `add` while few frames wait, and `pop` for each frame.

    Attributes:
        waiting: frames that `pop` has yet to give.
        sent: PDUs whose last frame it has given.
    """

    def __init__(self, link: Link) -> None:
        self.link = link
        self.waiting = self.sent = 0
        self._next_frame = self._next_sequence = 0
        self._added: collections.deque[tuple[Header, bytes]] = collections.deque()
        self._fragment = 0  # the next one of the oldest PDU

    def add(self, data: bytes) -> None:
        """Take a PDU."""
        checks.whole("a PDU's length", len(data), 0, self.link.max_pdu)
        self._added.append(
            (Header(VERSION, self._next_frame, self._next_sequence, len(data), 0), data)
        )
        count = fragments(self.link, len(data))
        self.waiting += count
        self._next_frame += count
        self._next_sequence += 1

    def pop(self) -> Bits:
        """The next frame's information bits."""
        first, data = self._added[0]
        header = first._replace(frame=first.frame + self._fragment, fragment=self._fragment)
        start = self._fragment * self.link.max_payload
        self._fragment += 1
        self.waiting -= 1
        if self._fragment == fragments(self.link, len(data)):
            self._added.popleft()
            self._fragment = 0
            self.sent += 1
        return seal(self.link, header, data[start : start + self.link.max_payload])

    def split(self, data: bytes) -> Iterator[Bits]:
        """The information bits of each of a PDU's frames."""
        self.add(data)
        return iter([self.pop() for _ in range(self.waiting)])


class Joiner:
    """Counts frames and rejoins PDUs. It holds only bytes that have arrived.

    In format 1 no check covers a whole PDU, and all senders count from 0. So it holds one such PDU
    at a time, and joins frames only if they also follow each other on the air.
    """

    def __init__(self, link: Link) -> None:
        self.link = link
        self.counters = Counters()
        self._undecoded = Undecoded()
        self._reassembler = Reassembler(self.counters, self._undecoded)
        self._recent: collections.deque[tuple[bytes, Place | None]] = collections.deque(
            maxlen=_RECENT
        )
        self._pieces: list[bytes] = []
        self._expected: tuple[Header, Place | None] | None = None  # and where the last piece lay
        self._senders = Senders(link)

    @property
    def senders(self) -> dict[int, SenderCounters]:
        """The counters of each sender of format 2, by its id."""
        return self._reassembler.senders

    @property
    def waiting(self) -> bool:
        """Whether a PDU has begun and not ended."""
        return bool(self._pieces) or self._reassembler.waiting

    def begin_stream(self) -> None:
        """Forget the frames so far, whose places say nothing of a new stream's."""
        self.abandon()
        self._recent.clear()
        self._senders = Senders(self.link)

    def abandon(self) -> None:
        """Give up the PDUs in progress, if any."""
        self._drop_pieces()
        self._reassembler.abandon()

    def drop(self, frames: int) -> None:
        """Count frames that were found but not decoded."""
        self.counters.detected += frames
        self.counters.dropped += frames
        self._undecoded.add(frames)

    def add(self, body: bytes | None, place: Place | None = None) -> tuple[int, bytes] | None:
        """`take` for format 1: the sequence number and bytes of a PDU that this completes."""
        return next((pdu[:2] for pdu in self.take(body, 1, place)), None)

    def take(self, body: bytes | None, air_format: int, place: Place | None = None) -> list[Pdu]:
        """Take what `unseal` made of a frame, and return the PDUs that it completes.

        Without a `place`, the headers alone decide.

        Raises:
            ValueError: the frame is of another version or contradicts itself.
        """
        self.counters.detected += 1
        if body is None:
            self.counters.failed += 1
            self._undecoded.add(1)
            return []
        self.counters.good += 1
        try:
            said = self._checked(Header.unpack(body)) if air_format == 1 else Contents.unpack(body)
        except ValueError:
            self.counters.malformed += 1
            self._undecoded.add(1)
            raise
        repeats = self._repeats(body, place)
        self._recent.append((body, place))
        if repeats:
            self.counters.repeated += 1
            return []
        if isinstance(said, Contents):
            return self._reassembler.add(said)
        return self._join(said, body[HEADER_BYTES:], place)

    def _join(self, header: Header, piece: bytes, place: Place | None) -> list[Pdu]:
        count = fragments(self.link, header.length)
        mark = Mark(header.frame, header.sequence, header.fragment, count, place)
        before, missed = self._senders.follow(mark, self._undecoded.count)
        self.counters.missed += missed
        if not self._continues(header, place):
            self._drop_pieces()
            if header.fragment:  # The PDU is counted already if another of its frames came.
                self.counters.incomplete += before is None or before.sequence != header.sequence
                return []
        self._pieces.append(piece)
        if len(self._pieces) < count:
            frame = (header.frame + 1) % 2**16
            following = Header(VERSION, frame, header.sequence, header.length, len(self._pieces))
            self._expected = following, place
            return []
        data = b"".join(self._pieces)[: header.length]
        self._pieces = []
        return [Pdu(header.sequence, data)]

    def _drop_pieces(self) -> None:
        self.counters.incomplete += bool(self._pieces)
        self._pieces = []

    def _repeats(self, body: bytes, place: Place | None) -> bool:
        """Whether this frame has been found already. One that is sent again is no repeat."""
        return place is not None and any(
            body == earlier and there is not None and sent_once(self.link, there, place)
            for earlier, there in self._recent
        )

    def _continues(self, header: Header, place: Place | None) -> bool:
        """Whether this is the next frame of the PDU in progress."""
        if not (self._pieces and self._expected and header == self._expected[0]):
            return False
        there = self._expected[1]
        return there is None or place is None or back_to_back(self.link, there, place)

    def _checked(self, header: Header) -> Header:
        if header.version == VERSION and header.fragment < fragments(self.link, header.length):
            return header
        if header.version != VERSION:
            raise ValueError(f"its air format is {header.version}, in a frame of format {VERSION}")
        raise ValueError("its fragment number lies beyond its PDU's length")
