"""Array type names, and helpers for kernels that work on eight values at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import inline
from .lanes import LANES, load, store

Array = NDArray[Any]  # where several dtypes will do
Bits = NDArray[np.uint8]  # one bit a byte
Mask = NDArray[np.bool_]
Indices = NDArray[Any]  # of any integer dtype
Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Samples = NDArray[np.complex64]  # symbols too
Gains = NDArray[np.complex128]
Split = NDArray[np.float32]  # complex values as (..., 2, length): real parts, then imaginary ones


def whole_lanes(array: Array) -> Floats:
    """`array` as contiguous float32 whose last axis is padded with zeros to a multiple of 8."""
    array = np.ascontiguousarray(array, np.float32)
    missing = -array.shape[-1] % LANES
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, missing)]) if missing else array


@inline
def get(split: Split, n: int) -> complex:
    """One value of a split array of shape (2, length)."""
    return complex(split[0, n], split[1, n])


@inline
def put(split: Split, n: int, value: complex) -> None:
    """Set one value of a split array of shape (2, length)."""
    split[0, n] = value.real
    split[1, n] = value.imag


@inline
def norm2(z: complex) -> float:
    """|z|² without the square root."""
    return z.real * z.real + z.imag * z.imag


@inline
def copy_to_split(source: Samples, split: Split, start: int) -> None:
    """Write a complex64 vector into a split array from `start` on."""
    body = len(source) - len(source) % LANES
    for n in range(0, body, LANES):
        store(split, start + n, load(source, n))
    for n in range(body, len(source)):
        put(split, start + n, source[n])


@inline
def copy_from_split(split: Split, start: int, target: Samples) -> None:
    """Fill a complex64 vector from a split array."""
    for n in range(len(target)):
        target[n] = complex(split[0, np.uint64(start + n)], split[1, np.uint64(start + n)])
