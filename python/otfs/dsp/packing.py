"""A stream of bytes of any length in a `Config`'s frames.

A frame's bytes are a header, the data, zeros, and the CRC-32 of all those, with numbers big-endian.
The header is the data's place in the stream (32 bits, wrapping), a bit that says more was waiting,
and the data's length (15 bits). Bytes are sent highest bit first, whitened by the top bits of
SplitMix64 from seed 0: a run of equal bytes would otherwise be sent as one great peak.
"""

import struct
import zlib
from typing import NamedTuple

import numpy as np

from .arrays import Bits
from .config import Config
from .sequences import top_bits

PLACES = 1 << 32
_HEADER = struct.Struct(">IH")
_CRC = struct.Struct(">I")
_MORE = 1 << 15


class Piece(NamedTuple):
    """One frame's share of the stream: where it starts, its bytes, and whether more were waiting."""

    place: int
    data: bytes
    more: bool


class Packing:
    """Pieces to information bits and back.

    Attributes:
        capacity: bytes of data in a frame.

    >>> Packing(Config(pilot="embedded")).capacity
    180
    """

    def __init__(self, cfg: Config) -> None:
        overhead = _HEADER.size + _CRC.size
        self.capacity = min(cfg.info_bits // 8 - overhead, _MORE - 1)
        if self.capacity < 1:
            raise ValueError(
                f"a frame of {cfg.info_bits} bits has no room beside {overhead} bytes of header and "
                "CRC: enlarge M or N"
            )
        self._size = self.capacity + overhead
        self._whitening = top_bits(0, cfg.info_bits, 1)

    def pack(self, piece: Piece) -> Bits:
        """(info_bits,), of a piece of at most `capacity` bytes."""
        header = _HEADER.pack(piece.place % PLACES, len(piece.data) + _MORE * piece.more)
        body = header + piece.data.ljust(self.capacity, b"\0")
        frame = np.frombuffer(body + _CRC.pack(zlib.crc32(body)), np.uint8)
        return np.unpackbits(frame, count=len(self._whitening)) ^ self._whitening

    def unpack(self, bits: Bits) -> Piece | None:
        """The piece in (info_bits,), or None if its CRC fails."""
        frame = np.packbits(bits ^ self._whitening)[: self._size].tobytes()
        body = frame[: -_CRC.size]
        if frame[-_CRC.size :] != _CRC.pack(zlib.crc32(body)):
            return None
        place, length = _HEADER.unpack_from(body)
        return Piece(place, body[_HEADER.size :][: length % _MORE], length >= _MORE)
