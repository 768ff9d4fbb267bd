"""What the detector needs of A⁻¹ ≈ L·Lᴴ: its product with a vector, and each symbol's ξ."""

import numpy as np

from ...arrays import Floats, Indices, Samples
from ...jit import kernel
from ...lanes import LANES, conj, less_bits, load, load_split, power, spread, store, total
from ..sparse import Cells, wrapped
from .fspai import Factor


@kernel
def solve(factor: Factor, wrap: Indices, vector: Samples, solved: Samples) -> None:
    """solved = L·Lᴴ·vector, both (N, M). `wrap` is as in `Cells`."""
    N, M = vector.shape
    values, shifts = factor.values, factor.shifts
    width = values.shape[3]
    given = np.empty((N, 2, width), np.float32)
    for k in range(N):
        for m in range(0, M - LANES + 1, LANES):
            store(given, (k, m), load(vector, (k, m)))
        for m in range(M - M % LANES, width):
            given[k, 0, m] = vector[k, wrap[m]].real
            given[k, 1, m] = vector[k, wrap[m]].imag

    sums = np.zeros_like(given)
    projections = np.empty((2, width), np.float32)
    for k in range(N):
        for m in range(0, M, LANES):
            projection = spread(0j)
            for s in range(len(shifts)):
                if k + shifts[s, 1] < N:
                    at = k + shifts[s, 1], wrap[np.uint64(m + shifts[s, 0])]
                    projection += load_split(given, at) * conj(load_split(values, (k, s, m)))
            store(projections, m, projection * load(factor.weights, (k, m)))
        for s in range(len(shifts)):
            for m in range(0, M if k + shifts[s, 1] < N else 0, LANES):
                at = k + shifts[s, 1], wrap[np.uint64(m + shifts[s, 0])]
                term = load_split(values, (k, s, m)) * load_split(projections, m)
                store(sums, at, load_split(sums, at) + term)

    for k in range(N):
        for m in range(M, width):
            sums[k, 0, wrap[m]] += sums[k, 0, m]
            sums[k, 1, wrap[m]] += sums[k, 1, m]
        for m in range(M):
            solved[k, m] = complex(sums[k, 0, m], sums[k, 1, m])


@kernel
def symbol_gains(factor: Factor, h: Cells, gains: Floats) -> None:
    """gains = ξ_n = ‖Lᴴ·h_n‖², (N, M)."""
    N, M = gains.shape
    values, shifts, entries, wrap = factor.values, factor.shifts, h.values, h.wrap
    width = values.shape[3]
    cells = len(h.shifts)

    # Entry s of a column of L meets, through cell q, the symbol at a fixed offset from the column.
    numbers = np.full((N, M), -1, np.int32)
    offsets = np.empty((len(shifts) * cells, 2), np.int64)
    meets = np.empty((len(shifts), cells), np.uint32)
    count = 0
    for s in range(len(shifts)):
        for q in range(cells):
            m = wrapped(shifts[s, 0] - h.shifts[q, 0] + M, M)
            k = wrapped(shifts[s, 1] - h.shifts[q, 1] + N, N)
            if numbers[k, m] < 0:
                numbers[k, m] = count
                offsets[count, 0] = m
                offsets[count, 1] = k
                count += 1
            meets[s, q] = numbers[k, m]

    products = np.zeros((count, 2, width), np.float32)  # a block of rows of Lᴴ·H_DD
    met = np.zeros(count, np.bool_)
    sums = np.zeros((N, width), np.float32)
    trace = spread(0.0)
    for k in range(N):
        for s in range(len(shifts)):
            block = k + shifts[s, 1]
            used = False
            for m in range(0, M if block < N else 0, LANES):
                value = conj(load_split(values, (k, s, m)))
                if not less_bits(0, power(value)):
                    continue
                used = True
                trace += power(value) * load(factor.weights, (k, m))
                place = wrap[np.uint64(m + shifts[s, 0])]
                for q in range(cells):
                    term = load_split(entries, (block, q, place)) * value
                    store(products, (meets[s, q], m), load_split(products, (meets[s, q], m)) + term)
            for q in range(cells if used else 0):
                met[meets[s, q]] = True
        for i in range(count):
            block = wrapped(k + offsets[i, 1], N)
            delay = offsets[i, 0]
            for m in range(0, M if met[i] else 0, LANES):
                at = block, wrap[np.uint64(m + delay)]
                share = power(load_split(products, (i, m))) * load(factor.weights, (k, m))
                store(sums, at, load(sums, at) + share)
                store(products, (i, m), spread(0j))
            met[i] = False

    scattered = np.float32(h.lost * total(trace) / (M * N) + 1e-12)  # what the lost cells bring
    for k in range(N):
        for m in range(M, width):
            sums[k, wrap[m]] += sums[k, m]
        for m in range(M):
            gains[k, m] = sums[k, m] + scattered
