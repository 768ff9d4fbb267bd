"""Pseudo-random numbers that are part of the signal format, and so cannot come from NumPy's."""

import numpy as np

from .arrays import Array


def splitmix64(seed: int, count: int) -> Array:
    """The first `count` outputs of the SplitMix64 generator.

    >>> hex(splitmix64(0, 1)[0])
    '0xe220a8397b1dcdaf'
    """
    z = np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(seed)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def top_bits(seed: int, count: int, width: int) -> Array:
    """The highest `width` bits (8 at most) of each SplitMix64 output."""
    return (splitmix64(seed, count) >> np.uint64(64 - width)).astype(np.uint8)
