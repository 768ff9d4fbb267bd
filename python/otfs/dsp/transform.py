"""The OTFS transform: a unitary DFT along the N axis of frames whose item m + M·n is (n, m).

For N a power of two, a kernel transforms eight delay rows at once, about four times faster than
SciPy does on a strided axis.
"""

import functools
from dataclasses import dataclass

import numpy as np
import scipy.fft

from .arrays import Array, Indices, Samples, Split
from .jit import inline, kernel
from .lanes import LANES, load, load_split, spread, store
from .structs import Struct, array

FORWARD, INVERSE = -1, 1  # the sign of a DFT's exponent


def to_time(symbols: Array, N: int) -> Array:
    """The inverse DFT along Doppler, (F_Nᴴ ⊗ I_M)·x, on (..., M·N)."""
    return _transform(symbols, N, INVERSE)


def to_grid(samples: Array, N: int) -> Array:
    """The DFT along time, (F_N ⊗ I_M)·y, on (..., M·N)."""
    return _transform(samples, N, FORWARD)


def _transform(frames: Array, N: int, sign: int) -> Array:
    grids = frames.reshape(-1, N, frames.shape[-1] // N)
    plan = dft_plan(N, sign)
    if frames.dtype == np.complex64 and plan.radix_two and grids.shape[2] >= LANES:
        return _transform_grids(np.ascontiguousarray(grids), plan).reshape(frames.shape)
    transform = scipy.fft.ifft if sign == INVERSE else scipy.fft.fft
    return transform(grids, axis=1, norm="ortho").reshape(frames.shape)


@dataclass(frozen=True)
class Dft(Struct):
    """The tables of one DFT.

    Attributes:
        twiddles: exp(sign·j2πn/N).
        order: the order in which `dft` wants its input. It is its own inverse.
        radix_two: whether N is a power of two. Any other length costs N².
    """

    twiddles: Samples = array(np.complex64, "N")
    order: Indices = array(np.int64, "N")
    radix_two: bool = False


@functools.cache
def dft_plan(N: int, sign: int) -> Dft:
    """The tables for this length and direction."""
    twiddles = np.exp(sign * 2j * np.pi * np.arange(N) / N)
    if N == 1 or N.bit_count() > 1:
        return Dft(twiddles, np.arange(N))
    bit_reversed = np.arange(N).reshape([2] * (N.bit_length() - 1)).T.ravel()
    return Dft(twiddles, bit_reversed, radix_two=True)


@kernel
def dft(plan: Dft, rows: Split) -> None:
    """Eight DFTs at once, in place and not scaled. `rows` (N, 2, 8) hold input order[n] at n."""
    N = len(rows)
    if plan.radix_two:
        _radix_four(plan, rows)
        return
    inputs = rows.copy()
    for k in range(N):
        line = spread(0j)
        for n in range(N):
            line += load_split(inputs, (n, 0)) * plan.twiddles[k * n % N]
        store(rows, (k, 0), line)


@inline
def _radix_four(plan: Dft, rows: Split) -> None:
    """An FFT that takes two radix-2 stages at a time, and so half the loads and stores."""
    N = len(rows)
    quarter = 1
    while 4 * quarter <= N:
        stride = N // (4 * quarter)
        j = 0
        while j < quarter:
            inner = spread(plan.twiddles[np.uint64(2 * j * stride)])
            even = spread(plan.twiddles[np.uint64(j * stride)])
            odd = spread(plan.twiddles[np.uint64((j + quarter) * stride)])
            n = j
            while n < N:
                a = load_split(rows, (n, 0))
                b = load_split(rows, (n + quarter, 0)) * inner
                c = load_split(rows, (n + 2 * quarter, 0))
                d = load_split(rows, (n + 3 * quarter, 0)) * inner
                summed = (c + d) * even
                apart = (c - d) * odd
                store(rows, (n, 0), a + b + summed)
                store(rows, (n + quarter, 0), a - b + apart)
                store(rows, (n + 2 * quarter, 0), a + b - summed)
                store(rows, (n + 3 * quarter, 0), a - b - apart)
                n += 4 * quarter
            j += 1
        quarter *= 4
    for n in range(N - quarter):  # one stage more, where N is no power of four
        a = load_split(rows, (n, 0))
        b = load_split(rows, (n + quarter, 0)) * plan.twiddles[n]
        store(rows, (n, 0), a + b)
        store(rows, (n + quarter, 0), a - b)


@inline
def _later_stages(plan: Dft, rows: Split) -> None:
    """The butterflies of a radix-2 FFT, after those of its first stage.

    The transmitter's samples are fixed to the last bit, and with them this order of operations.
    """
    N = len(rows)
    half = 2
    stride = N // 4
    while half < N:
        for j in range(half):
            twiddle = plan.twiddles[j * stride]
            n = j
            while n < N:
                a = load_split(rows, (n, 0))
                b = load_split(rows, (n + half, 0)) * twiddle
                store(rows, (n, 0), a + b)
                store(rows, (n + half, 0), a - b)
                n += 2 * half
        half *= 2
        stride //= 2


@kernel
def _transform_grids(grids: Samples, plan: Dft) -> Samples:
    """The unitary radix-2 transform along the middle axis of (frames, N, M)."""
    _, N, M = grids.shape
    out = np.empty_like(grids)
    rows = np.empty((N, 2, LANES), np.float32)
    scale = np.float32(N**-0.5)
    for f in range(len(grids)):
        for first in range(0, M, LANES):
            m = min(first, M - LANES)  # The last group may overlap the one before.
            for n in range(0, N, 2):
                a = load(grids, (f, plan.order[n], m))
                b = load(grids, (f, plan.order[n + 1], m))
                store(rows, (n, 0), (a + b) * scale)
                store(rows, (n + 1, 0), (a - b) * scale)
            _later_stages(plan, rows)
            for n in range(N):
                store(out, (f, n, m), load_split(rows, (n, 0)))
    return out
