"""Where FSPAI looks for the entries of L.

Each column chooses its own entries, but all choose among the same shifts on the grid. Eight
neighbouring columns then read A at neighbouring places, and are worked as one.
"""

import numpy as np

from ...arrays import Doubles, Indices
from ...jit import inline, kernel
from ..sparse import wrapped
from .covariance import Covariance, Graph


@kernel
def candidate_shifts(a: Covariance, graph: Graph, most: int) -> Indices:
    """Up to `most` shifts (shifts, 2) that the strongest walks on the pruned graph make.

    A walk is as strong as the product of its edges' mean strengths. Walks of two edges always
    compete, and longer ones while there is room.
    """
    N, M = a.slots.shape
    scores = np.zeros((N, M))
    shifts = np.empty((most + 1, 2), np.int64)
    listed = np.empty(most + 1)
    count = 0
    for edges in range(1, M * N):
        scores[:] = 0.0
        for slot in range(1, len(a.shifts)):
            delay, doppler = a.shifts[slot, 0], a.shifts[slot, 1]
            scores[doppler, delay] += graph.strengths[slot]
            for s in range(count):
                k = wrapped(shifts[s, 1] + doppler, N)
                m = wrapped(shifts[s, 0] + delay, M)
                scores[k, m] += listed[s] * graph.strengths[slot]
        scores[0, 0] = 0.0
        before = count
        count = _list_best(scores, shifts, listed)
        if count == before or (count == most and edges > 1):
            break
    return shifts[:count]


@inline
def _list_best(scores: Doubles, shifts: Indices, listed: Doubles) -> int:
    """Sort the best scores above zero into `listed`, whose last place is spare. Returns how many."""
    most = len(listed) - 1
    count = 0
    bar = 0.0
    for k in range(scores.shape[0]):
        for m in range(scores.shape[1]):
            if scores[k, m] <= bar:
                continue
            place = count
            while place and listed[place - 1] < scores[k, m]:
                listed[place] = listed[place - 1]
                shifts[place, 0] = shifts[place - 1, 0]
                shifts[place, 1] = shifts[place - 1, 1]
                place -= 1
            listed[place] = scores[k, m]
            shifts[place, 0] = m
            shifts[place, 1] = k
            count = min(count + 1, most)
            if count == most:
                bar = listed[most - 1]
    return count
