"""PDUs to frames of bits and back: header, fragments, CRC-32 and scrambling."""

import collections
import functools
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import checks
from ..arrays import Bits
from ..sequences import top_bits
from .link import CRC_BYTES, HEADER_BYTES, Link
from .senders import Mark, Place, Senders, back_to_back, sent_once

VERSION = 1
_FIELD_BYTES = 1, 2, 4, 3, 2
_SCRAMBLER_SEED = 1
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


@functools.cache
def _scrambler(length: int) -> Bits:
    return top_bits(_SCRAMBLER_SEED, length, 1)


def seal(link: Link, header: Header, payload: bytes) -> Bits:
    """One frame's information bits."""
    body = header.pack() + payload.ljust(link.max_payload, b"\0")
    data = np.frombuffer(body + zlib.crc32(body).to_bytes(CRC_BYTES, "big"), np.uint8)
    return np.unpackbits(data, count=link.config.info_bits) ^ _scrambler(link.config.info_bits)


def unseal(bits: Bits) -> bytes | None:
    """A frame's header and padded payload, or None if its CRC fails."""
    data = np.packbits(bits ^ _scrambler(len(bits)))[: len(bits) // 8].tobytes()
    body = data[:-CRC_BYTES]
    return body if zlib.crc32(body).to_bytes(CRC_BYTES, "big") == data[-CRC_BYTES:] else None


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


@dataclass
class Counters:
    """What a receiver has seen in its life.

    Attributes:
        detected: frames found; each is then good, failed or dropped.
        good, failed: frames that passed their CRC, and that did not.
        missed: frames never found, as the numbers in the good frames' headers show. It falls again
            if a jump in the numbers turns out to have been another sender.
        dropped: frames passed over to keep up with a radio.
        incomplete: PDUs of which only some frames came.
        malformed: headers and tags that made no sense.
        overflows: gaps in a radio's stream.
        repeated: good frames that had been found already, and were not delivered again.
    """

    detected: int = 0
    good: int = 0
    failed: int = 0
    missed: int = 0
    dropped: int = 0
    incomplete: int = 0
    malformed: int = 0
    overflows: int = 0
    repeated: int = 0

    def __str__(self) -> str:
        shown = [item for i, item in enumerate(vars(self).items()) if i < 5 or item[1]]
        return ", ".join(f"{count} {name}" for name, count in shown)


class Joiner:
    """Counts frames and rejoins PDUs. It holds one at a time, and only bytes that have arrived.

    No check covers a whole PDU, and all senders count from 0. So frames are joined only if they
    also follow each other on the air.
    """

    def __init__(self, link: Link) -> None:
        self.link = link
        self.counters = Counters()
        self._pieces: list[bytes] = []
        self._recent: collections.deque[tuple[bytes, Place | None]] = collections.deque(
            maxlen=_RECENT
        )
        self._senders = Senders(link)
        self._followed = 0  # frames that `_senders` has seen, or their repeats

    def begin_stream(self) -> None:
        """Forget the frames so far, whose places say nothing of a new stream's."""
        self.abandon()
        self._recent.clear()
        self._senders = Senders(self.link)

    def drop(self, frames: int) -> None:
        """Count frames that were found but not decoded."""
        self.counters.detected += frames
        self.counters.dropped += frames

    def add(self, body: bytes | None, place: Place | None = None) -> tuple[int, bytes] | None:
        """Take what `unseal` gave. Returns the sequence number and bytes of a PDU that it completes.

        Without a `place`, the headers alone decide.

        Raises:
            ValueError: the header is of another version or contradicts itself.
        """
        self.counters.detected += 1
        if body is None:
            self.counters.failed += 1
            return None
        self.counters.good += 1
        header = self._checked(Header.unpack(body))
        repeats = self._repeats(body, place)
        continues = self._continues(header, place)
        self._recent.append((body, place))
        self._followed += 1
        if repeats:
            self.counters.repeated += 1
            return None

        count = fragments(self.link, header.length)
        mark = Mark(header.frame, header.sequence, header.fragment, count, place)
        before, missed = self._senders.follow(mark, self.counters.detected - self._followed)
        self.counters.missed += missed
        if not continues:
            self.abandon()
            if header.fragment:  # The PDU is counted already if another of its frames came.
                self.counters.incomplete += before is None or before.sequence != header.sequence
                return None
        self._pieces.append(body[HEADER_BYTES:])
        if len(self._pieces) < count:
            return None
        data = b"".join(self._pieces)[: header.length]
        self._pieces = []
        return header.sequence, data

    def abandon(self) -> None:
        """Give up the PDU in progress, if any."""
        self.counters.incomplete += bool(self._pieces)
        self._pieces = []

    @property
    def waiting(self) -> bool:
        """Whether a PDU has begun and not ended."""
        return bool(self._pieces)

    def _repeats(self, body: bytes, place: Place | None) -> bool:
        """Whether this frame has been found already. One that is sent again is no repeat."""
        return place is not None and any(
            body == earlier and there is not None and sent_once(self.link, there, place)
            for earlier, there in self._recent
        )

    def _continues(self, header: Header, place: Place | None) -> bool:
        """Whether this is the next frame of the PDU in progress."""
        if not self._pieces:
            return False
        body, there = self._recent[-1]
        last = Header.unpack(body)
        frame = (last.frame + 1) % 2**16
        if header != Header(VERSION, frame, last.sequence, last.length, len(self._pieces)):
            return False
        return there is None or place is None or back_to_back(self.link, there, place)

    def _checked(self, header: Header) -> Header:
        if header.version == VERSION and header.fragment < fragments(self.link, header.length):
            return header
        self.counters.malformed += 1
        if header.version != VERSION:
            raise ValueError(
                f"its air format is {header.version}, and this receiver reads {VERSION}"
            )
        raise ValueError("its fragment number lies beyond its PDU's length")
