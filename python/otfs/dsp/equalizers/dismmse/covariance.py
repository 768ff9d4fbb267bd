"""The covariance A = H_DD·V·H_DDᴴ + N0·I, and its graph under the paper's two guidelines.

Every row of A has its entries at the same shifts on the grid, the differences between cells. So A
is stored as one plane (see `sparse`) for each such shift, its *slot*.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Doubles, Floats, Indices, Split
from ...jit import inline, kernel
from ...lanes import LANES, conj, less, load, load_split, power, real, spread, store, total
from ..sparse import Cells, wrapped

_CERTAIN = 1e-6  # A variance under this share of N0 is zero, which keeps denormals out.


class Covariance(NamedTuple):
    """A. For row i at (k, m) and the row j that is `shifts[s]` further, A[i, j] is values[k, s, :, m].

    Attributes:
        diagonal: one plane, (N, width).
        values: planes, (N, slots, 2, width). Slot 0 is all zeros.
        slots: (N, M), each shift's slot; 0 where A has no entries off its diagonal.
        shifts: (slots, 2), in delay and Doppler.
        wrap: as in `Cells`.
    """

    diagonal: Floats
    values: Split
    slots: Indices
    shifts: Indices
    wrap: Indices


class Graph(NamedTuple):
    """What pruning leaves of A's graph.

    Attributes:
        degrees: one plane, (N, width).
        strengths: (slots,), the mean of |A[i, j]|²/(A[i, i]·A[j, j]) over each slot's edges and
            gaps.
        least: ε_A². An edge's strength is above this.
    """

    degrees: Floats
    strengths: Doubles
    least: float


@inline
def _pair_cells(h: Cells) -> tuple[Indices, Indices, Indices, Indices]:
    """`slots` and `shifts`, then the pairs of cells in each slot as linked lists.

    Pair (p, q) is p·cells + q. A slot's list starts at heads[slot], and runs by `links` to −1.
    """
    cells = len(h.shifts)
    slots = np.zeros((h.N, h.M), np.int32)
    shifts = np.zeros((cells * cells + 1, 2), np.int64)
    heads = np.full(len(shifts), -1)
    links = np.empty((len(shifts), 3), np.int64)
    count = 1
    for p in range(cells):
        for q in range(cells):
            m = wrapped(h.shifts[q, 0] - h.shifts[p, 0] + h.M, h.M)
            k = wrapped(h.shifts[q, 1] - h.shifts[p, 1] + h.N, h.N)
            if (m or k) and not slots[k, m]:
                slots[k, m] = count
                shifts[count, 0] = m
                shifts[count, 1] = k
                count += 1
            pair = p * cells + q
            links[pair, 0] = p
            links[pair, 1] = q
            links[pair, 2] = heads[slots[k, m]]
            heads[slots[k, m]] = pair
    return slots, shifts[:count], heads, links


@kernel
def covariance(h: Cells, variance: Floats, noise: float) -> Covariance:
    """Form A from the variances (N, rows) of the grid's first delay rows. The others have none."""
    entries, wrap = h.values, h.wrap
    N, cells, _, width = entries.shape
    slots, shifts, heads, links = _pair_cells(h)
    plane = np.zeros((N, width), np.float32)
    for k in range(N):
        for m in range(variance.shape[1]):
            plane[k, m] = variance[k, m] if variance[k, m] > _CERTAIN * noise else 0
        for m in range(h.M, width):
            plane[k, m] = plane[k, wrap[m]]

    diagonal = np.empty((N, width), np.float32)
    values = np.empty((N, len(shifts), 2, width), np.float32)
    scaled = np.empty((cells, 2, width), np.float32)  # a block of rows of H_DD·V
    for k in range(N):
        for p in range(cells):
            source = wrapped(k - h.shifts[p, 1] + N, N)
            back = h.M - h.shifts[p, 0]
            for m in range(0, width, LANES):
                v = load(plane, (source, wrap[np.uint64(m + back)]))
                store(scaled, (p, m), load_split(entries, (k, p, m)) * v)
        for slot in range(len(shifts)):
            other = wrapped(k + shifts[slot, 1], N)
            delay = shifts[slot, 0]
            for m in range(0, width, LANES):
                store(values, (k, slot, m), spread(0j))
            pair = heads[slot]
            while pair >= 0:
                p, q, pair = links[pair, 0], links[pair, 1], links[pair, 2]
                for m in range(0, width, LANES):
                    theirs = load_split(entries, (other, q, wrap[np.uint64(m + delay)]))
                    term = load_split(scaled, (p, m)) * conj(theirs)
                    store(values, (k, slot, m), load_split(values, (k, slot, m)) + term)
        for m in range(0, width, LANES):
            store(diagonal, (k, m), real(load_split(values, (k, 0, m))) + noise)
            store(values, (k, 0, m), spread(0j))
    return Covariance(diagonal, values, slots, shifts, wrap)


@kernel
def prune(a: Covariance, eps_a: float, eps_d: float) -> Graph:
    """Guideline 1 drops edges up to `eps_a` after Jacobi scaling; 2 isolates degrees up to `eps_d`."""
    values, wrap = a.values, a.wrap
    N, width = a.diagonal.shape
    inverse = np.empty((N, width), np.float32)
    for k in range(N):
        for m in range(0, width, LANES):
            store(inverse, (k, m), 1 / load(a.diagonal, (k, m)))
    degrees = np.zeros((N, width), np.float32)
    strengths = np.zeros(len(a.shifts))
    least = np.float32(eps_a * eps_a)
    for k in range(N):
        for slot in range(1, len(a.shifts)):
            other = wrapped(k + a.shifts[slot, 1], N)
            delay = a.shifts[slot, 0]
            summed = spread(0.0)
            for m in range(0, width, LANES):
                scale = load(inverse, (k, m)) * load(inverse, (other, wrap[np.uint64(m + delay)]))
                strength = power(load_split(values, (k, slot, m))) * scale
                edge = less(least, strength)
                store(degrees, (k, m), load(degrees, (k, m)) + edge)
                summed += strength * edge
            strengths[slot] += total(summed) / (N * width)
        for m in range(0, width, LANES):
            degree = load(degrees, (k, m))
            store(degrees, (k, m), degree * less(eps_d, degree))
    return Graph(degrees, strengths, eps_a * eps_a)
