"""Columns of Z values that can be read at any cyclic shift.

A *ring* holds its column twice, end to end, so a shifted column is a plain run of lanes. Z need
not be a whole number of lanes: the lanes past its end hold junk, which never reaches the others.
A column therefore takes padded(Z) values, and a ring twice that.
"""

from typing import Any

import numpy as np

from ...jit import inline
from .shorts import Shorts, store

_CACHE_LINE = 64  # bytes


@inline
def store_ring(rings: Shorts, index: int, Z: int, x: Any) -> None:
    """Write lanes to both halves of a ring. Fill a ring from its end, to overwrite the junk."""
    store(rings, index, x)
    store(rings, index + Z, x)


@inline
def aligned_empty(length: int) -> Shorts:
    """An int16 vector that starts on a cache line: lanes that straddle two take twice as long."""
    spare = np.empty(length + _CACHE_LINE // 2, np.int16)
    start = -np.int64(spare.ctypes.data) % _CACHE_LINE // 2
    return spare[start : start + length]


@inline
def aligned_zeros(length: int) -> Shorts:
    """The same, cleared."""
    vector = aligned_empty(length)
    vector[:] = 0
    return vector
