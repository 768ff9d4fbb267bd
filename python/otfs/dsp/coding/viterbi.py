"""Hard decisions alone, by Viterbi's algorithm on the windows of `windowed`.

For a long code this is several times faster than BCJR, so a receiver with a CRC tries it first.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Bits, Floats, Indices
from ..jit import kernel
from ..lanes import LANES, clip, less_bits, load, maximum, spread, store

_LIMIT = 25.0  # LLRs are held within this, so that path scores keep float32's precision.


@functools.cache
def viterbi_kernel(label_values: tuple[int, ...], n: int) -> Callable[..., Any]:
    """Compile the decoder with the trellis as a constant."""
    labels = np.array(label_values, np.int64) * LANES
    states = len(labels) // 2
    half, row = states // 2, states * LANES
    # When every generator taps both ends, a butterfly's four branches score ± one value.
    symmetric = label_values[1] == label_values[states] == (1 << n) - 1

    @kernel
    def decide(llrs: Floats, gather: Indices, warm_up: int, info_bits: int) -> Bits:
        length = gather.shape[1] // (n * LANES)
        window, skip = length - 2 * warm_up, warm_up * 3 // 8  # BCJR needs the longer run-in.
        bits = np.empty((len(llrs), info_bits), np.uint8)
        extended = np.zeros(llrs.shape[1] + 2, np.float32)
        inputs = np.empty(gather.shape[1], np.float32)
        scores, branches = np.empty(2 * row, np.float32), np.empty(LANES << n, np.float32)
        from_odd = np.empty(length * states, np.uint8)  # a bit for each window
        state, decided = np.empty(LANES, np.int64), np.empty((LANES, length), np.uint8)
        extended[-1] = _LIMIT
        for f in range(len(llrs)):
            for i in range(llrs.shape[1]):
                extended[i] = llrs[f, i]
            for group in range(len(gather)):
                for i in range(len(inputs)):
                    inputs[i] = extended[gather[group, i]]
                scores[:] = 0.0
                for t in range(skip, length - skip):
                    for label in range(1 << n):
                        score = spread(0.0)
                        for j in range(n):
                            llr = clip(load(inputs, (t * n + j) * LANES), _LIMIT)
                            score = score - llr if label >> j & 1 else score + llr
                        store(branches, label * LANES, score)
                    now, later = (t & 1) * row, (~t & 1) * row
                    for s in range(half):
                        even = load(scores, now + 2 * s * LANES)
                        odd = load(scores, now + (2 * s + 1) * LANES)
                        branch = load(branches, labels[2 * s])
                        if symmetric:
                            a, b, c, d = even + branch, odd - branch, even - branch, odd + branch
                        else:
                            a, b = even + branch, odd + load(branches, labels[2 * s + 1])
                            c = even + load(branches, labels[states + 2 * s])
                            d = odd + load(branches, labels[states + 2 * s + 1])
                        store(scores, later + s * LANES, maximum(a, b))
                        store(scores, later + (half + s) * LANES, maximum(c, d))
                        from_odd[np.uint64(t * states + s)] = less_bits(a, b)
                        from_odd[np.uint64(t * states + half + s)] = less_bits(c, d)

                last = scores[(length - skip & 1) * row :][:row]
                for lane in range(LANES):
                    state[lane] = last[lane::LANES].argmax()
                for t in range(length - skip - 1, warm_up - 1, -1):
                    for lane in range(LANES):
                        s = state[lane]
                        decided[lane, np.uint64(t)] = s >= half
                        oldest = from_odd[np.uint64(t * states + s)] >> lane & 1
                        state[lane] = 2 * s & states - 1 | oldest
                for lane in range(LANES):
                    start = (group * LANES + lane) * window
                    for t in range(min(window, info_bits - start)):
                        bits[f, np.uint64(start + t)] = decided[lane, np.uint64(warm_up + t)]
        return bits

    return decide
