"""The cross-ambiguity of a residual with the symbols sent: where in delay and Doppler a path hides."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Floats, Split, get
from ...jit import inline, kernel
from ...lanes import LANES, conj, load, load_split, padded, power, spread, store
from ...structs import Struct, array
from ..base import Pilots

SEGMENT = 16  # Symbols over which the phase of a path is taken as fixed while searching.
_DOPPLER_REACH = 2.1  # of max_doppler: the mean of the paths was removed, and it may lie at one end


@dataclass(frozen=True)
class Windows(Struct):
    """The symbols that a fit looks at: `width` around each pilot, and `last_width` around the last.

    Attributes:
        first: where the first window starts in a capture.
        reach: delays from −reach to reach are searched.
        step: Doppler bins are this many radians a symbol apart.
        turns: (bins, segments, 2), the cosine and sine of each bin from zero up at each segment.
        usual: the largest Doppler shift that the link is made for, in radians a symbol.
        middle: the symbol of a capture at which a fitted gain has its phase.
    """

    first: int
    width: int
    last_width: int
    M: int
    N: int
    reach: int
    step: float
    usual: float
    middle: float
    turns: Floats = array(np.float32, "bins", "segments", "2")


def windows(pilots: Pilots, with_data: bool) -> Windows:
    """Windows over the pilots alone, or over the whole frame."""
    narrow = -(-(pilots.rows + pilots.max_delay) // SEGMENT) * SEGMENT
    width = pilots.M if with_data else narrow
    starts: Array = (
        pilots.M * np.arange(pilots.N + 1)[:, None] + np.arange(0, width, SEGMENT)
    ).ravel()
    starts = starts[: (pilots.N * width + narrow) // SEGMENT]
    step, usual = np.pi / (pilots.M * pilots.N), 2 * np.pi * pilots.max_doppler
    angles = np.outer(np.arange(0, _DOPPLER_REACH * usual, step), starts)
    turns = np.stack([np.cos(angles), np.sin(angles)], axis=-1).astype(np.float32)
    first = pilots.first - (narrow - pilots.rows) // 2
    return Windows(
        first,
        width,
        narrow,
        pilots.M,
        pilots.N,
        pilots.reach,
        step,
        usual,
        len(pilots.known) / 2,
        turns,
    )


@inline
def width_of(w: Windows, block: int) -> int:
    """Symbols in one window."""
    return w.width if block < w.N else w.last_width


@inline
def doppler_penalty(w: Windows, frequency: float) -> float:
    """−log of a Doppler shift's prior. It settles between shifts that the pilots' rate confuses."""
    return 2 * (frequency / w.usual) ** 4


@kernel
def ambiguity(w: Windows, residual: Split, weights: Floats, sent: Split, lead: int) -> Floats:
    """|Σ weight·residual[n]·conj(sent[n − delay])·exp(−jωn)|², indexed by (bin, reach − delay).

    Bin 0 is the most negative shift. `residual` holds the windows end to end; `sent` is a split array
    with `lead` items before the capture's first symbol.
    """
    bins, delays = len(w.turns), 2 * padded(w.reach + 1)
    sums = np.empty((w.turns.shape[1], 2, delays), np.float32)
    weighted, segment = np.empty((2, SEGMENT), np.float32), 0
    for block in range(w.N + 1):
        for row in range(0, width_of(w, block), SEGMENT):
            at, origin = block * w.width + row, lead + w.first + block * w.M + row - w.reach
            for i in range(0, SEGMENT, LANES):
                store(weighted, i, load_split(residual, at + i) * load(weights, row + i))
            for j in range(0, delays, 2 * LANES):
                a = b = spread(0j)
                for i in range(SEGMENT):
                    a += conj(load_split(sent, origin + i + j)) * get(weighted, i)
                    b += conj(load_split(sent, origin + i + j + LANES)) * get(weighted, i)
                store(sums, (segment, j), a)
                store(sums, (segment, j + LANES), b)
            segment += 1
    heights = np.empty((2 * bins - 1, delays), np.float32)
    for k in range(bins):
        for j in range(0, delays, 2 * LANES):
            even = odd = next_even = next_odd = spread(0j)
            for s in range(len(sums)):
                a, b = load_split(sums, (s, j)), load_split(sums, (s, j + LANES))
                cosine, sine = w.turns[k, s, 0], w.turns[k, s, 1]
                even, next_even = even + a * cosine, next_even + b * cosine
                odd, next_odd = odd + a * sine, next_odd + b * sine
            for sign in -1, 1:
                row, turn = bins - 1 + sign * k, -1j * sign
                store(heights, (row, j), power(even + odd * turn))
                store(heights, (row, j + LANES), power(next_even + next_odd * turn))
    return heights
