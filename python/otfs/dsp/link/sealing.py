"""A frame's bytes to its information bits and back: CRC-32 and scrambling, in either air format."""

import functools
import zlib

import numpy as np

from ..arrays import Bits
from ..sequences import top_bits
from .link import CRC_BYTES

_SCRAMBLER_SEED = 1


@functools.cache
def _scrambler(length: int) -> Bits:
    return top_bits(_SCRAMBLER_SEED, length, 1)


def with_crc(data: bytes) -> bytes:
    """`data`, and then its CRC."""
    return data + zlib.crc32(data).to_bytes(CRC_BYTES, "big")


def without_crc(data: bytes) -> bytes | None:
    """What `with_crc` was given, or None if the CRC fails."""
    body = data[:-CRC_BYTES]
    return body if zlib.crc32(body).to_bytes(CRC_BYTES, "big") == data[-CRC_BYTES:] else None


def sealed(body: bytes, info_bits: int) -> Bits:
    """The information bits of a frame that starts with these bytes, and goes on with zeros."""
    data = with_crc(body.ljust(info_bits // 8 - CRC_BYTES, b"\0"))
    return np.unpackbits(np.frombuffer(data, np.uint8), count=info_bits) ^ _scrambler(info_bits)


def unseal(bits: Bits) -> bytes | None:
    """A frame's header and padded payload, or None if its CRC fails."""
    return without_crc(np.packbits(bits ^ _scrambler(len(bits)))[: len(bits) // 8].tobytes())
