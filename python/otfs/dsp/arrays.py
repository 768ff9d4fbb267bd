"""Array type names, and helpers for kernels that work on eight values at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import inline
from .lanes import LANES, load, store

Array = NDArray[Any]


def whole_lanes(array: Array) -> Array:
    """`array` as contiguous float32 whose last axis is padded with zeros to a multiple of 8."""
    array = np.ascontiguousarray(array, np.float32)
    missing = -array.shape[-1] % LANES
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, missing)]) if missing else array


@inline
def get(split: Array, n: int) -> complex:
    """One value of a split array of shape (2, length)."""
    return complex(split[0, n], split[1, n])


@inline
def put(split: Array, n: int, value: complex) -> None:
    """Set one value of a split array of shape (2, length)."""
    split[0, n], split[1, n] = value.real, value.imag


@inline
def norm2(z: complex) -> float:
    """|z|² without the square root."""
    return z.real * z.real + z.imag * z.imag


@inline
def copy_to_split(source: Array, split: Array, start: int) -> None:
    """Write a complex64 vector into a split array from `start` on."""
    body = len(source) - len(source) % LANES
    for n in range(0, body, LANES):
        store(split, start + n, load(source, n))
    for n in range(body, len(source)):
        put(split, start + n, source[n])


@inline
def copy_from_split(split: Array, start: int, target: Array) -> None:
    """Fill a complex64 vector from a split array."""
    for n in range(len(target)):
        target[n] = complex(split[0, np.uint64(start + n)], split[1, np.uint64(start + n)])
