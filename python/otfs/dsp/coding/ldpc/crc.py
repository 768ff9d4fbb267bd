"""The CRC that ends each code block of a segmented frame: CRC24B of TS 38.212, 5.1."""

import functools

import numpy as np

from ...arrays import Array, Indices
from ...jit import inline

CRC_BITS = 24
_GENERATOR = 0x1800063  # D²⁴ + D²³ + D⁶ + D⁵ + D + 1


@functools.lru_cache(maxsize=16)
def crc_weights(length: int) -> Indices:
    """(length,) uint32: what each bit of a block adds to its remainder."""
    weights = np.empty(length, np.uint32)
    power = 1
    for i in reversed(range(length)):
        weights[i] = power
        power <<= 1
        if power >> CRC_BITS:
            power ^= _GENERATOR
    return weights


@inline
def remainder(bits: Array, weights: Indices) -> int:
    """The first len(weights) bits modulo the generator: zero if they end in their CRC.

    The CRC is linear, so this is a sum that vectorizes, where a shift register would not.
    """
    total = np.uint32(0)
    for i in range(len(weights)):
        total = np.uint32(total ^ weights[i] * np.uint32(bits[i]))
    return int(total)
