"""The covariance A = H_DD·V·H_DDᴴ + N0·I, and its graph under the paper's two guidelines.

Every row of A has its entries at the same shifts on the grid, the differences between cells, so
A is stored as (rows, shifts).
"""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, Indices, Mask, Samples, norm2
from ...jit import inline, kernel
from ..sparse import SparseChannel


class Covariance(NamedTuple):
    """A, with `values[i, slots[shift from i to j]]` as A[i, j] in the rows that are `filled`."""

    diagonal: Floats
    values: Samples
    filled: Mask
    slots: Indices  # (N, M); -1 where A has no entries
    shifts: Indices  # (slots, 2)
    places: Indices  # (rows, 2): each row's delay and Doppler index


class Graph(NamedTuple):
    """The edges left after pruning: row i has `degrees[i]` of `neighbours[i]` and `values[i]`."""

    degrees: Indices
    neighbours: Indices
    values: Samples


@kernel
def covariance(h: SparseChannel, variance: Floats, noise: float, eps_a: float) -> Covariance:
    """Form A. A symbol too certain to make an edge above `eps_a` adds to the diagonal only."""
    size, cells = h.values.shape
    slots, shifts = np.full((h.N, h.M), -1, np.int32), np.zeros((cells * cells + 1, 2), np.int32)
    pair_slots, count = np.empty((cells, cells), np.uint32), 1
    slots[0, 0] = 0
    for p in range(cells):
        for q in range(cells):
            m, k = (h.shifts[q, 0] - h.shifts[p, 0]) % h.M, (h.shifts[q, 1] - h.shifts[p, 1]) % h.N
            if slots[k, m] < 0:
                slots[k, m], shifts[count, 0], shifts[count, 1] = count, m, k
                count += 1
            pair_slots[p, q] = slots[k, m]

    diagonal = np.full(size, noise, np.float32)
    values, filled = np.empty((size, count), np.complex64), np.zeros(size, np.bool_)
    for n in range(size):
        if cells == 0 or variance[n] * norm2(h.values[n, 0]) <= eps_a * noise:
            for p in range(cells):
                diagonal[h.rows[n, p]] += variance[n] * norm2(h.values[n, p])
            continue
        for p in range(cells):
            row, scaled = h.rows[n, p], h.values[n, p] * variance[n]
            if not filled[row]:
                filled[row] = True
                for slot in range(count):
                    values[row, slot] = 0
            for q in range(cells):
                values[row, pair_slots[p, q]] += scaled * h.values[n, q].conjugate()
    places = np.empty((size, 2), np.int32)
    for k in range(h.N):
        for m in range(h.M):
            i = m + h.M * k
            places[i, 0], places[i, 1] = m, k
            if filled[i]:
                diagonal[i] += values[i, 0].real
    return Covariance(diagonal, values, filled, slots, shifts[:count], places)


@inline
def entry(a: Covariance, i: Any, j: Any) -> Any:
    """A[i, j] off the diagonal, for a row that has an edge."""
    slot = a.slots[a.places[j, 1] - a.places[i, 1], a.places[j, 0] - a.places[i, 0]]
    return a.values[i, slot] if slot >= 0 else np.complex64(0)


@kernel
def prune(a: Covariance, eps_a: float, eps_d: float) -> Graph:
    """Guideline 1 drops edges up to `eps_a` after Jacobi scaling; 2 isolates degrees up to `eps_d`."""
    (N, M), size = a.slots.shape, len(a.diagonal)
    degrees = np.zeros(size, np.int32)
    neighbours, values = np.empty(a.values.shape, np.uint32), np.empty_like(a.values)
    for i in range(size):
        if not a.filled[i]:
            continue
        count, limit = 0, np.float32(eps_a * eps_a) * a.diagonal[i]
        for slot in range(1, len(a.shifts)):
            m, k = a.places[i, 0] + a.shifts[slot, 0], a.places[i, 1] + a.shifts[slot, 1]
            j = np.uint32((m - M if m >= M else m) + M * (k - N if k >= N else k))
            value, at = a.values[i, slot], np.uint32(count)
            neighbours[i, at], values[i, at] = j, value
            count += norm2(value) > limit * a.diagonal[j]
        degrees[i] = count if count > eps_d else 0
    return Graph(degrees, neighbours, values)
