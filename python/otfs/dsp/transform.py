"""The OTFS transform: a unitary DFT along the N axis of frames whose item m + M·n is (n, m).

For N a power of two, a kernel transforms eight delay rows at once, about four times faster than
SciPy does on a strided axis.
"""

import functools

import numpy as np
import scipy.fft

from .arrays import Array
from .jit import kernel
from .lanes import LANES, load, load_split, store


def to_time(symbols: Array, N: int) -> Array:
    """The inverse DFT along Doppler: (F_Nᴴ ⊗ I_M)·x."""
    return _transform(symbols, N, 1)


def to_grid(samples: Array, N: int) -> Array:
    """The DFT along time: (F_N ⊗ I_M)·y."""
    return _transform(samples, N, -1)


def _transform(frames: Array, N: int, sign: int) -> Array:
    grids = frames.reshape(-1, N, frames.shape[-1] // N)
    if frames.dtype == np.complex64 and N > 1 and N.bit_count() == 1 and grids.shape[2] >= LANES:
        return _radix_two(np.ascontiguousarray(grids), *_tables(N, sign)).reshape(frames.shape)
    transform = scipy.fft.ifft if sign > 0 else scipy.fft.fft
    return transform(grids, axis=1, norm="ortho").reshape(frames.shape)


@functools.cache
def _tables(N: int, sign: int) -> tuple[Array, Array]:
    """The twiddle factors, and the bit-reversed order."""
    order = np.arange(N).reshape([2] * (N.bit_length() - 1)).T.ravel()
    return np.exp(sign * 2j * np.pi * np.arange(N // 2) / N).astype(np.complex64), order


@kernel
def _radix_two(grids: Array, turns: Array, order: Array) -> Array:
    _, N, M = grids.shape
    out, rows, scale = (
        np.empty_like(grids),
        np.empty((N, 2, LANES), np.float32),
        np.float32(N**-0.5),
    )
    for f in range(len(grids)):
        for first in range(0, M, LANES):
            m = min(first, M - LANES)  # The last group may overlap the one before.
            for n in range(0, N, 2):
                a, b = load(grids, (f, order[n], m)), load(grids, (f, order[n + 1], m))
                store(rows, (n, 0), (a + b) * scale)
                store(rows, (n + 1, 0), (a - b) * scale)
            half, stride = 2, N // 4
            while half < N:
                for j in range(half):
                    turn, n = turns[j * stride], j
                    while n < N:
                        a, b = load_split(rows, (n, 0)), load_split(rows, (n + half, 0)) * turn
                        store(rows, (n, 0), a + b)
                        store(rows, (n + half, 0), a - b)
                        n += 2 * half
                half, stride = 2 * half, stride // 2
            for n in range(N):
                store(out, (f, n, m), load_split(rows, (n, 0)))
    return out
