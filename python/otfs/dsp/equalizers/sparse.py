"""The delay-Doppler channel matrix H_DD in sparse form.

H_DD is a sum of *cells*. Each cell shifts the grid by whole delay and Doppler bins, so it puts one
entry in every row and column. A path on the grid is one cell; a path off it is spread over many,
of which the strongest are kept.

A *plane* holds one value for each place on the grid. Its delay axis runs on cyclically past M, so
that eight neighbours can be loaded from any place, and a shifted plane is as cheap as any other.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Doubles, Indices, Samples, Split, get, put
from ..jit import inline, kernel
from ..lanes import LANES, load_split, padded, power, spread, store
from ..transform import FORWARD, Dft, dft, dft_plan
from .frames import Frames
from .operator import Operator, build

_NEGLIGIBLE = 1e-3  # A cell is left out when its power is under this share of the noise.


class Cells(NamedTuple):
    """H_DD by rows: `values[k, q, :, m]` is cell q's entry in row m + M·k.

    Attributes:
        values: planes, (N, cells, 2, width).
        shifts: (cells, 2), each cell's delay and Doppler shift, modulo M and N. Strongest first.
        lost: the power of the cells left out.
        wrap: (M + width,), each index modulo M.
    """

    values: Split
    shifts: Indices
    lost: float
    wrap: Indices
    M: int
    N: int


class SparseChannel(NamedTuple):
    """H_DD by columns: H_DD[rows[n, q], n] = values[n, q], both (M·N, cells). `lost` is as above."""

    rows: Indices
    values: Samples
    lost: float


def sparse_channel(frames: Frames, f: int, max_cells: int) -> SparseChannel:
    """The `strongest_cells` of frame `f`, by columns."""
    h = strongest_cells(frames, f, max_cells, dft_plan(frames.N, FORWARD))
    k, m = np.divmod(np.arange(h.M * h.N)[:, None], h.M)
    k = (k + h.shifts[:, 1]) % h.N
    m = (m + h.shifts[:, 0]) % h.M
    q = np.arange(len(h.shifts))
    return SparseChannel(m + h.M * k, h.values[k, q, 0, m] + 1j * h.values[k, q, 1, m], h.lost)


@inline
def wrapped(index: int, size: int) -> int:
    """An index from 0 to 2·size − 1, modulo `size`."""
    return index - size if index >= size else index


@kernel
def strongest_cells(frames: Frames, f: int, max_cells: int, plan: Dft) -> Cells:
    """H_DD of frame `f`, without cells that are negligible beside the noise or past `max_cells`.

    `plan` is the forward DFT along Doppler.
    """
    op = build(frames, f)
    M, N = frames.layout.M, frames.layout.N
    for i in range(len(op.wrapped)):
        put(op.taps[op.wrapped[i, 0]], op.wrapped[i, 1], op.wrapped_values[i])

    powers = _doppler_spectra(op, plan)
    chosen = np.empty(min(max_cells, len(powers)), np.int64)
    least = _NEGLIGIBLE * min(frames.channel.noise[f], 1.0)
    count = 0
    while count < len(chosen):
        chosen[count] = powers.argmax()
        if powers[chosen[count]] <= least:
            break
        powers[chosen[count]] = 0.0
        count += 1

    width = padded(M + LANES - 1)
    wrap = np.empty(M + width, np.uint32)
    for m in range(len(wrap)):
        wrap[m] = m % M
    values = np.empty((N, count, 2, width), np.float32)
    shifts = np.empty((count, 2), np.int64)
    gains = np.empty((2, width), np.float32)
    parts = np.empty((2, 2, width), np.float32)
    for q in range(count):
        d, doppler = divmod(chosen[q], N)
        blocks_back, delay = divmod(op.delays[d], M)
        shifts[q, 0] = delay
        shifts[q, 1] = doppler
        for m in range(0, M, LANES):
            line = spread(0j)
            phase = 0
            for n in range(N):
                line += load_split(op.taps, (d, op.start + m + M * n)) * plan.twiddles[phase]
                phase = wrapped(phase + doppler, N)
            store(gains, m, line * (1 / N))

        # Under one prefix a frame, a delay reaches into earlier blocks, which turns the phase.
        # The first `delay` rows reach one block further than the others.
        for m in range(width):
            first = wrap[m] < delay
            for part in range(2):
                parts[0, part, m] = 0 if first else gains[part, wrap[m]]
                parts[1, part, m] = gains[part, wrap[m]] if first else 0
        for k in range(N):
            source = k if frames.layout.span > M else 0
            near = plan.twiddles[blocks_back * source % N]
            far = near * plan.twiddles[source]
            for m in range(0, width, LANES):
                turned = load_split(parts, (0, m)) * near + load_split(parts, (1, m)) * far
                store(values, (wrapped(k + doppler, N), q, m), turned)
    return Cells(values, shifts, powers.sum(), wrap, M, N)


@inline
def _doppler_spectra(op: Operator, plan: Dft) -> Doubles:
    """The power of tap d in Doppler bin k, at d·N + k, as one delay row shows it."""
    N = len(plan.order)
    powers = np.empty(len(op.delays) * N)
    lines = np.zeros((N, 2, LANES), np.float32)
    line_powers = np.empty(LANES, np.float32)
    for first in range(0, len(op.delays), LANES):
        taps = min(LANES, len(op.delays) - first)
        for d in range(taps):
            for n in range(N):
                put(
                    lines[plan.order[n]],
                    d,
                    get(op.taps[first + d], op.start + op.M // 2 + op.M * n),
                )
        dft(plan, lines)
        for k in range(N):
            store(line_powers, 0, power(load_split(lines, (k, 0))))
            store(lines, (k, 0), spread(0j))
            for d in range(taps):
                powers[(first + d) * N + k] = line_powers[d] / N**2
    return powers
