"""The delay-Doppler channel matrix H_DD in sparse form.

H_DD is a sum of *cells*. Each cell shifts the grid by whole delay and Doppler bins, so it puts one
entry in every row and column. A path on the grid is one cell; a path off it is spread over many,
of which the strongest are kept.
"""

import cmath
from typing import NamedTuple

import numpy as np

from ..arrays import Indices, Samples, get, norm2, put
from ..jit import kernel
from ..lanes import LANES, load_split, padded, spread, store
from .frames import Frames
from .operator import build

_NEGLIGIBLE = 1e-3  # A cell is left out when its power is under this share of the noise.


class SparseChannel(NamedTuple):
    """H_DD[rows[n, q], n] = values[n, q], and columns[i, q] is the n whose rows[n, q] is i.

    Attributes:
        rows, columns, values: (M·N, cells).
        shifts: (cells, 2), each cell's delay and Doppler shift, modulo M and N.
        lost: the power of the cells left out.
    """

    rows: Indices
    columns: Indices
    values: Samples
    shifts: Indices
    lost: float
    M: int
    N: int


@kernel
def sparse_channel(frames: Frames, f: int, max_cells: int) -> SparseChannel:
    """H_DD of frame `f`, without cells that are negligible beside the noise or past `max_cells`."""
    op = build(frames, f)
    M, N = frames.layout.M, frames.layout.N
    across_blocks = frames.layout.span > M
    for i in range(len(op.wrapped)):
        put(op.taps[op.wrapped[i, 0]], op.wrapped[i, 1], op.wrapped_values[i])
    turns = np.empty(N, np.complex64)
    for n in range(N):
        turns[n] = cmath.exp(-2j * np.pi * n / N)

    # One delay row shows each tap's Doppler spectrum.
    powers = np.empty(len(op.delays) * N)
    for d in range(len(op.delays)):
        tap = op.taps[d]
        for k in range(N):
            line, phase = 0j, 0
            for n in range(N):
                line += get(tap, op.start + M // 2 + M * n) * turns[phase]
                phase += k if phase + k < N else k - N
            powers[d * N + k] = norm2(line) / N**2
    cells = np.empty(min(max_cells, len(powers)), np.int64)
    count, least = 0, _NEGLIGIBLE * min(frames.channel.noise[f], 1.0)
    while count < len(cells) and powers.max() > least:
        cells[count] = powers.argmax()
        powers[cells[count]] = 0.0
        count += 1

    rows, columns = np.empty((M * N, count), np.uint32), np.empty((M * N, count), np.uint32)
    values, shifts = np.empty((M * N, count), np.complex64), np.empty((count, 2), np.int64)
    gains = np.empty((2, padded(M)), np.float32)
    for q in range(count):
        d, doppler = divmod(cells[q], N)
        shifts[q] = op.delays[d] % M, doppler
        for m in range(0, M, LANES):
            lanes = spread(0j)
            for n in range(N):
                lanes += load_split(op.taps, (d, op.start + m + M * n)) * turns[doppler * n % N]
            store(gains, m, lanes * (1 / N))
        for k in range(N):
            shifted = M * (k + doppler if k + doppler < N else k + doppler - N)
            # Under one prefix a frame, a delay reaches into earlier blocks, which turns the phase.
            blocks_back, source = divmod(-op.delays[d], M)
            turn = turns[-blocks_back * k % N if across_blocks else 0]
            for m in range(M):
                column, row = np.uint64(source + M * k), np.uint64(m + shifted)
                rows[column, q], columns[row, q] = row, column
                values[column, q] = get(gains, m) * turn
                source += 1
                if source == M:
                    source, turn = 0, turns[(-blocks_back - 1) * k % N if across_blocks else 0]
    return SparseChannel(rows, columns, values, shifts, powers.sum(), M, N)
