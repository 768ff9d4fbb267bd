"""FSPAI, the paper's Algorithm 2: a sparse lower triangular L with L·Lᴴ ≈ A⁻¹.

Eight columns grow at once, one in each lane. Adding row r to column k is a step of Gaussian
elimination with r as its pivot, which leaves a_rᴴ·l_k for every other candidate, so no system is
solved twice. Candidates come from the pruned graph, but the values are A's own: pruned values need
not be positive definite.
"""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, Indices, Samples, Split
from ...jit import inline, kernel
from ...lanes import (
    LANES,
    conj,
    less,
    less_bits,
    load,
    load_split,
    maximum,
    power,
    spread,
    store,
)
from ..sparse import wrapped
from .covariance import Covariance, Graph

_RAMP = np.arange(LANES, dtype=np.float32)


class Factor(NamedTuple):
    """L, as columns with a one on the diagonal, each to be scaled by the root of its weight.

    Attributes:
        shifts: (shifts, 2), from a column's diagonal to its entries. The first is no shift.
        values: (N, shifts, 2, width), for column m + M·k at [k, :, :, m].
        weights: (N, width), l_kk², and zero from M on.
        degrees: (N, width), each column's entries below the diagonal.
    """

    shifts: Indices
    values: Split
    weights: Floats
    degrees: Floats


def factor_matrix(factor: Factor, M: int) -> Samples:
    """L as a dense matrix, for a small grid of M delay rows."""
    N = len(factor.weights)
    k, m = np.divmod(np.arange(M * N), M)
    matrix = np.zeros((M * N, M * N), np.complex64)
    for s, (delay, doppler) in enumerate(factor.shifts):
        rows = (m + delay) % M + M * ((k + doppler) % N)
        matrix[rows, m + M * k] = factor.values[k, s, 0, m] + 1j * factor.values[k, s, 1, m]
    return matrix * np.sqrt(factor.weights[k, m])


class _Candidates(NamedTuple):
    """The rows that eight columns k may take. The first axis is the candidate r, and the last the lane.

    Attributes:
        shift, block, place: r's index in `Factor.shifts`, and where the first lane's r lies.
        links: (candidates, candidates), the slot of A that leads from one to another.
        diagonal: a_rr.
        free: 1/a_rr where r may still be taken, else zero.
        merit: the same once an edge joins r to the column.
        rest: a_rᴴ·l_k, for l_kk = 1.
        gain: η, for l_kk = 1.
    """

    shift: Indices
    block: Indices
    place: Indices
    links: Indices
    diagonal: Floats
    free: Floats
    merit: Floats
    rest: Split
    gain: Floats


class _Steps(NamedTuple):
    """The elimination so far. The first axis is the step, and the last the lane.

    Attributes:
        counts, picks, masks: how many candidates the lanes took, which, and a one in their lanes.
        pivots: what was left of a_rr.
        columns: (steps, candidates, 2, lanes), what was left of A's column r.
        lower: (steps, steps, 2, lanes), the small system's unit triangular factor.
        solution: the paper's q.
    """

    counts: Indices
    picks: Indices
    masks: Floats
    pivots: Floats
    columns: Split
    lower: Split
    solution: Split


@kernel
def fspai(
    a: Covariance, graph: Graph, candidates: Indices, eps_f: float, zeta: int, noise: float
) -> Factor:
    """Grow each column until it has `zeta` entries below the diagonal or none gains `eps_f`.

    `candidates` (shifts, 2) is where to look. `noise` bounds A's eigenvalues from below, and so
    guards the pivots against rounding.
    """
    N, M = a.slots.shape
    width = a.diagonal.shape[1]
    size = len(candidates)
    shifts = np.zeros((size + 1, 2), np.int64)
    for s in range(size):
        shifts[s + 1, 0] = candidates[s, 0]
        shifts[s + 1, 1] = candidates[s, 1]
    values = np.zeros((N, size + 1, 2, width), np.float32)
    weights = np.zeros((N, width), np.float32)
    degrees = np.zeros((N, width), np.float32)
    c = _Candidates(
        np.empty(size, np.uint32),
        np.empty(size, np.uint32),
        np.empty(size, np.uint32),
        np.empty((size, size), np.uint32),
        np.empty((size, LANES), np.float32),
        np.empty((size, LANES), np.float32),
        np.empty((size, LANES), np.float32),
        np.empty((size, 2, LANES), np.float32),
        np.empty((size, LANES), np.float32),
    )
    steps = _Steps(
        np.empty(zeta, np.int64),
        np.empty((zeta, LANES + 1), np.uint32),
        np.empty((zeta, LANES + 1, LANES), np.float32),
        np.empty((zeta, LANES), np.float32),
        np.empty((zeta, size, 2, LANES), np.float32),
        np.empty((zeta, zeta, 2, LANES), np.float32),
        np.empty((zeta, 2, LANES), np.float32),
    )
    ramp = load(_RAMP.copy(), 0)
    count = 0
    for k in range(N):
        count = _list_later_rows(a, shifts, k, c, count)
        for m in range(0, M, LANES):
            on_grid = less(ramp + m, M)
            connected = on_grid * less(0, load(graph.degrees, (k, m)))
            schur = load(a.diagonal, (k, m))  # 1/l_kk²
            degree = spread(0.0)
            taken = 0
            if less_bits(0, connected):
                best = _start(a, graph, shifts, k, m, ramp, connected, c, count)
                while taken < zeta and less_bits(schur * eps_f, best):
                    growing = less(schur * eps_f, best)
                    _pick(c, count, best, growing, steps, taken)
                    schur = maximum(schur - _solve_pivot(c, steps, taken, noise), noise)
                    degree += growing
                    taken += 1
                    if taken < zeta:
                        best = _eliminate(a, graph, c, count, steps, taken - 1)
            _write_columns(c, steps, taken, values, k, m)
            store(values, (k, 0, m), spread(1 + 0j))
            store(weights, (k, m), on_grid / schur)
            store(degrees, (k, m), degree)
    return Factor(shifts, values, weights, degrees)


@inline
def _list_later_rows(a: Covariance, shifts: Indices, k: int, c: _Candidates, before: int) -> int:
    """List the shifts that can lead below the diagonal from block k, and return how many.

    The list of the block before, `before` long, has them all.
    """
    N, M = a.slots.shape
    count = 0
    for s in range(1, len(shifts)):
        if k + shifts[s, 1] < N:
            c.shift[count] = s
            c.block[count] = k + shifts[s, 1]
            count += 1
    for r in range(count if count != before else 0):
        for s in range(count):
            m = wrapped(shifts[c.shift[s], 0] - shifts[c.shift[r], 0] + M, M)
            c.links[r, s] = a.slots[shifts[c.shift[s], 1] - shifts[c.shift[r], 1], m]
    return count


@inline
def _start(
    a: Covariance,
    graph: Graph,
    shifts: Indices,
    k: int,
    m: int,
    ramp: Any,
    connected: Any,
    c: _Candidates,
    count: int,
) -> Any:
    """Rate the candidates for the diagonal columns from (k, m) on. Returns the best gains."""
    M = a.slots.shape[1]
    weakest = load(a.diagonal, (k, m)) * graph.least
    best = spread(0.0)
    for r in range(count):
        delay, doppler = shifts[c.shift[r], 0], shifts[c.shift[r], 1]
        c.place[r] = a.wrap[np.uint64(m + delay)]
        at = c.block[r], c.place[r]
        diagonal = load(a.diagonal, at)
        below = less(ramp, np.float32((M - m - delay) if doppler == 0 else LANES))
        free = connected * below * less(0, load(graph.degrees, at)) / diagonal
        rest = conj(load_split(a.values, (k, a.slots[np.uint64(doppler), np.uint64(delay)], m)))
        merit = free * less(weakest, power(rest) * free)
        gain = power(rest) * merit
        store(c.diagonal, (r, 0), diagonal)
        store(c.free, (r, 0), free)
        store(c.merit, (r, 0), merit)
        store(c.rest, (r, 0), rest)
        store(c.gain, (r, 0), gain)
        best = maximum(gain, best)
    return best


@inline
def _pick(c: _Candidates, count: int, best: Any, growing: Any, steps: _Steps, step: int) -> None:
    """Note the first candidate that reaches `best` in each lane that is `growing`."""
    found = np.uint64(0)
    for r in range(count):
        left = growing * less(load(c.gain, (r, 0)), best)
        steps.picks[step, found] = r
        store(steps.masks, (step, found, 0), growing - left)
        found += np.uint64(less_bits(left, growing) != 0)
        growing = left
    steps.counts[step] = found


@inline
def _solve_pivot(c: _Candidates, steps: _Steps, step: int, noise: float) -> Any:
    """Add the picked rows to the small systems. Returns what that takes from 1/l_kk²."""
    pivot = spread(0.0)
    rest = spread(0j)
    for i in range(steps.counts[step]):
        r = steps.picks[step, i]
        mask = load(steps.masks, (step, i, 0))
        pivot += load(c.diagonal, (r, 0)) * mask
        rest += load_split(c.rest, (r, 0)) * mask
        store(c.free, (r, 0), load(c.free, (r, 0)) * (1 - mask))
        store(c.merit, (r, 0), load(c.merit, (r, 0)) * (1 - mask))
    for earlier in range(step):
        entry = spread(0j)
        for i in range(steps.counts[step]):
            column = load_split(steps.columns, (earlier, steps.picks[step, i], 0))
            entry += column * load(steps.masks, (step, i, 0))
        inverse = 1 / load(steps.pivots, (earlier, 0))
        store(steps.lower, (step, earlier, 0), entry * inverse)
        pivot -= power(entry) * inverse
    pivot = maximum(pivot, noise)
    store(steps.pivots, (step, 0), pivot)
    store(steps.solution, (step, 0), rest * (1 / pivot))
    return power(rest) * (1 / pivot)


@inline
def _eliminate(
    a: Covariance, graph: Graph, c: _Candidates, count: int, steps: _Steps, step: int
) -> Any:
    """Take the picked rows' part out of every candidate. Returns the best gains."""
    weakest = spread(0.0)
    for s in range(count):
        store(steps.columns, (step, s, 0), spread(0j))
    for i in range(steps.counts[step]):
        r = steps.picks[step, i]
        block, place = c.block[r], c.place[r]
        mask = load(steps.masks, (step, i, 0))
        weakest += load(c.diagonal, (r, 0)) * mask * graph.least
        for s in range(count):
            entry = conj(load_split(a.values, (block, c.links[r, s], place)))
            store(
                steps.columns, (step, s, 0), load_split(steps.columns, (step, s, 0)) + entry * mask
            )

    solution = load_split(steps.solution, (step, 0))
    best = spread(0.0)
    for s in range(count):
        column = load_split(steps.columns, (step, s, 0))
        free = load(c.free, (s, 0))
        merit = maximum(free * less(weakest, power(column) * free), load(c.merit, (s, 0)))
        for earlier in range(step):
            factor = conj(load_split(steps.lower, (step, earlier, 0)))
            column -= load_split(steps.columns, (earlier, s, 0)) * factor
        rest = load_split(c.rest, (s, 0)) - column * solution
        gain = power(rest) * merit
        store(steps.columns, (step, s, 0), column)
        store(c.merit, (s, 0), merit)
        store(c.rest, (s, 0), rest)
        store(c.gain, (s, 0), gain)
        best = maximum(gain, best)
    return best


@inline
def _write_columns(
    c: _Candidates, steps: _Steps, taken: int, values: Split, k: int, m: int
) -> None:
    """Finish the small systems by back substitution, and put −q in each lane's own rows."""
    for step in range(taken - 1, -1, -1):
        q = load_split(steps.solution, (step, 0))
        for later in range(step + 1, taken):
            factor = conj(load_split(steps.lower, (later, step, 0)))
            q -= load_split(steps.solution, (later, 0)) * factor
        store(steps.solution, (step, 0), q)
        for i in range(steps.counts[step]):
            at = k, c.shift[steps.picks[step, i]], m
            store(values, at, load_split(values, at) - q * load(steps.masks, (step, i, 0)))
