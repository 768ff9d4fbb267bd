"""PDUs to frames of bits and back: header, fragments, CRC-32 and scrambling."""

import functools
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import checks
from ..arrays import Array
from ..sequences import top_bits
from .link import CRC_BYTES, HEADER_BYTES, Link

VERSION = 1
_FIELD_BYTES = 1, 2, 4, 3, 2
_SCRAMBLER_SEED = 1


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
        values, start = [], 0
        for size in _FIELD_BYTES:
            values.append(int.from_bytes(data[start : start + size], "big"))
            start += size
        return cls(*values)


@functools.cache
def _scrambler(length: int) -> Array:
    return top_bits(_SCRAMBLER_SEED, length, 1)


def seal(link: Link, header: Header, payload: bytes) -> Array:
    """One frame's information bits."""
    body = header.pack() + payload.ljust(link.max_payload, b"\0")
    data = np.frombuffer(body + zlib.crc32(body).to_bytes(CRC_BYTES, "big"), np.uint8)
    return np.unpackbits(data, count=link.config.info_bits) ^ _scrambler(link.config.info_bits)


def unseal(bits: Array) -> bytes | None:
    """A frame's header and padded payload, or None if its CRC fails."""
    data = np.packbits(bits ^ _scrambler(len(bits)))[: len(bits) // 8].tobytes()
    body = data[:-CRC_BYTES]
    return body if zlib.crc32(body).to_bytes(CRC_BYTES, "big") == data[-CRC_BYTES:] else None


def fragments(link: Link, length: int) -> int:
    """Frames that a PDU of this length takes."""
    return max(-(-length // link.max_payload), 1)


class Splitter:
    """Numbers PDUs and cuts them into frames."""

    def __init__(self, link: Link) -> None:
        self.link, self._frames, self._pdus = link, 0, 0

    def split(self, data: bytes) -> Iterator[Array]:
        """The information bits of each of a PDU's frames."""
        checks.whole("a PDU's length", len(data), 0, self.link.max_pdu)
        count, size = fragments(self.link, len(data)), self.link.max_payload
        frame, sequence = self._frames, self._pdus
        self._frames, self._pdus = frame + count, sequence + 1
        return (
            seal(
                self.link,
                Header(VERSION, frame + i, sequence, len(data), i),
                data[i * size : (i + 1) * size],
            )
            for i in range(count)
        )


@dataclass
class Counters:
    """What a receiver has seen in its life.

    Attributes:
        detected: frames found; each is then good, failed or dropped.
        good, failed: frames that passed their CRC, and that did not.
        missed: frames never found, as the numbers in the good frames' headers show.
        dropped: frames passed over to keep up with a radio.
        incomplete: PDUs of which only some frames came.
        malformed: headers and tags that made no sense.
        overflows: gaps in a radio's stream.
    """

    detected: int = 0
    good: int = 0
    failed: int = 0
    missed: int = 0
    dropped: int = 0
    incomplete: int = 0
    malformed: int = 0
    overflows: int = 0

    def __str__(self) -> str:
        shown = [item for i, item in enumerate(vars(self).items()) if i < 5 or item[1]]
        return ", ".join(f"{count} {name}" for name, count in shown)


class Joiner:
    """Counts frames and rejoins PDUs. It holds one at a time, and only bytes that have arrived."""

    def __init__(self, link: Link) -> None:
        self.link, self.counters = link, Counters()
        self._last: Header | None = None
        self._pieces: list[bytes] = []
        self._detected_at_last = 0

    def drop(self, frames: int) -> None:
        """Count frames that were found but not decoded."""
        self.counters.detected += frames
        self.counters.dropped += frames

    def add(self, body: bytes | None) -> tuple[int, bytes] | None:
        """Take what `unseal` gave. Returns the sequence number and bytes of a PDU that it completes.

        Raises:
            ValueError: the header is of another version or contradicts itself.
        """
        self.counters.detected += 1
        if body is None:
            self.counters.failed += 1
            return None
        self.counters.good += 1
        header, last = self._checked(Header.unpack(body)), self._last
        step = (header.frame - last.frame) % 65536 if last else 1
        restarted = (
            not last or header.sequence < last.sequence or header.frame == header.sequence == 0
        )
        if not restarted:
            self.counters.missed += max(step - self.counters.detected + self._detected_at_last, 0)
        self._last, self._detected_at_last = header, self.counters.detected

        same_pdu = last is not None and header[2:4] == last[2:4] and header.fragment > last.fragment
        if not (same_pdu and step == 1 and header.fragment == len(self._pieces)):
            self.abandon()
            if header.fragment:
                self.counters.incomplete += not same_pdu
                return None
        self._pieces.append(body[HEADER_BYTES:])
        if len(self._pieces) < fragments(self.link, header.length):
            return None
        data, self._pieces = b"".join(self._pieces)[: header.length], []
        return header.sequence, data

    def abandon(self) -> None:
        """Give up the PDU in progress, if any."""
        self.counters.incomplete += bool(self._pieces)
        self._pieces = []

    @property
    def waiting(self) -> bool:
        """Whether a PDU has begun and not ended."""
        return bool(self._pieces)

    def _checked(self, header: Header) -> Header:
        if header.version == VERSION and header.fragment < fragments(self.link, header.length):
            return header
        self.counters.malformed += 1
        if header.version != VERSION:
            raise ValueError(
                f"its air format is {header.version}, and this receiver reads {VERSION}"
            )
        raise ValueError("its fragment number lies beyond its PDU's length")
