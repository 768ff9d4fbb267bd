"""FSPAI, the paper's Algorithm 2: a sparse lower triangular L with L·Lᴴ ≈ A⁻¹.

Candidates come from the pruned graph, but the small systems use A's own values: pruned values need
not be positive definite. Each system's Cholesky factor grows by a row as its column gains an entry.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Indices, Samples, norm2
from ...jit import kernel
from .covariance import Covariance, Graph, entry


class Factor(NamedTuple):
    """Column k of L has `values[k, i]` in `rows[k, i]` for i up to `degrees[k]`; i = 0 is row k."""

    degrees: Indices
    rows: Indices
    values: Samples


@kernel
def fspai(a: Covariance, graph: Graph, eps_f: float, zeta: int, noise: float) -> Factor:
    """Grow each column until it has `zeta` entries below the diagonal or none gains `eps_f`.

    `noise` bounds A's eigenvalues from below, and so guards the pivots against rounding.
    """
    size = len(a.diagonal)
    degrees = np.zeros(size, np.int64)
    rows, values = np.empty((size, zeta + 1), np.uint32), np.empty((size, zeta + 1), np.complex64)
    cholesky = np.empty((zeta + 1, zeta + 1), np.complex128)
    half_solved, column = np.empty(zeta + 1, np.complex128), np.empty(zeta + 1, np.complex128)
    products = np.zeros(size, np.complex64)
    merit = np.empty(size, np.float32)  # 1/a_rr for a row that may be chosen, else zero
    for k in range(size):
        merit[k] = 1 / a.diagonal[k] if graph.degrees[k] else 0.0
    for k in range(size):
        rows[k, 0], column[0], merit[k] = k, 1.0, 0.0
        schur, count = 1.0 * a.diagonal[k], 0  # l_k is column/√schur
        while count < zeta and graph.degrees[k]:
            for i in range(count + 1):
                j, weight = rows[k, i], np.complex64(column[i])
                for e in range(graph.degrees[j]):
                    products[graph.neighbours[j, e]] += graph.values[j, e].conjugate() * weight
            best, r = np.float32(0), np.uint32(0)
            for i in range(count + 1):
                j = rows[k, i]
                for e in range(graph.degrees[j]):
                    candidate = graph.neighbours[j, e]
                    gain = norm2(products[candidate]) * merit[candidate]
                    products[candidate] = 0
                    if gain > best:
                        best, r = gain, candidate
            if best <= eps_f * schur:
                break

            count += 1
            rows[k, count], merit[r] = r, 0.0
            pivot, rest = 1.0 * a.diagonal[r], np.complex128(entry(a, r, k))
            for i in range(1, count):
                value = np.complex128(entry(a, r, rows[k, i]))
                for p in range(1, i):
                    value -= cholesky[count, p] * cholesky[i, p].conjugate()
                cholesky[count, i] = value = value * cholesky[i, i].real
                pivot -= norm2(value)
                rest -= value * half_solved[i]
            cholesky[count, count] = scale = 1 / math.sqrt(max(pivot, noise))  # kept inverted
            half_solved[count] = rest * scale
            schur = max(schur - norm2(half_solved[count]), noise)
            for i in range(count, 0, -1):
                value = -half_solved[i]
                for p in range(i + 1, count + 1):
                    value -= cholesky[p, i].conjugate() * column[p]
                column[i] = value * cholesky[i, i].real
        degrees[k], scale = count, 1 / math.sqrt(schur)
        values[k, 0] = scale
        for i in range(1, count + 1):
            values[k, i] = column[i] * scale
            merit[rows[k, i]] = 1 / a.diagonal[rows[k, i]]
    return Factor(degrees, rows, values)
