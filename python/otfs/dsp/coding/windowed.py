"""The turbo loop's BCJR decoder: float32 probabilities, eight windows of the frame at a time.

Each window starts its recursions early enough to forget that it did not know the state. The frame
is extended with certain zeros on both sides, which gives the first and last windows their true
boundary. Interleaving and puncturing are folded into the tables that gather the windows.
"""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array, Bits, Floats, Indices
from ..jit import inline, kernel
from ..lanes import LANES, clip, exp, load, log, minimum, spread, store, total
from .base import Decoded, Decoder
from .interleaver import inverse
from .viterbi import viterbi_kernel

if TYPE_CHECKING:
    from .code import ConvolutionalCode

# With these, no product leaves float32's normal range, where some processors slow down a lot.
_INPUT_LIMIT = 12.0
_FLOOR = 1e-12
_OUTPUT_LIMIT = 25.0

_LONGEST_WINDOW = 256  # steps; the forward probabilities of a longer one would leave the cache
_WARM_UP = 4  # constraint lengths of run-in, over the code's redundancy


class WindowedDecoder(Decoder):
    """Decodes LLRs that arrive in the order `permutation` gives them."""

    def __init__(self, code: "ConvolutionalCode", permutation: Indices) -> None:
        self._info_bits = code.info_bits
        self._run = _specialize(tuple(code.labels.tolist()), code.n)
        self._decide = viterbi_kernel(tuple(code.labels.tolist()), code.n)
        warm_up = _WARM_UP * (code.memory + 1) / min(1 - code.rate, 0.5)
        self._warm_up = min(round(warm_up), code.steps + code.memory)
        groups = -(-code.steps // (LANES * _LONGEST_WINDOW))
        window = -(-code.steps // (LANES * groups))
        starts = window * np.arange(groups * LANES).reshape(groups, 1, LANES)
        steps = starts + np.arange(-self._warm_up, window + self._warm_up)[:, None]

        # Two extra inputs follow the frame's LLRs: an erasure, and a certain zero.
        erased, zero = code.coded_bits, code.coded_bits + 1
        source = np.full((code.steps + 1, code.n), erased, np.uint32)
        source.flat[code.sent] = inverse(permutation)[: len(code.sent)]
        source[-1] = zero
        inside = np.where((steps >= 0) & (steps < code.steps), steps, -1)
        self._gather = np.ascontiguousarray(source[inside].swapaxes(2, 3)).reshape(groups, -1)

        # Results lie as (group, step, output, lane), and a certain zero follows them for padding.
        place = np.arange(groups * window * code.n * LANES).reshape(groups, window, code.n, LANES)
        result = np.full(code.coded_bits, place.size, np.uint32)
        result[: len(code.sent)] = place.transpose(0, 3, 1, 2).ravel()[code.sent]
        self._scatter = result[permutation]

    def decode(self, llrs: Floats, state: Array | None = None) -> Decoded:
        llrs = np.ascontiguousarray(llrs, np.float32)
        results = self._run(llrs, self._gather, self._scatter, self._warm_up, self._info_bits)
        return Decoded(*results)

    def decide(self, llrs: Floats) -> Bits:
        """The most likely bits, by Viterbi's algorithm."""
        llrs = np.ascontiguousarray(llrs, np.float32)
        return self._decide(llrs, self._gather, self._warm_up, self._info_bits)


@inline
def _branch_chances(ones: Floats, t: int, n: int, scale: Any, gamma: Floats) -> None:
    """Fill `gamma` with `scale` times each label's probability at step t."""
    for label in range(1 << n):
        chance = load(ones, (t * n * 2 + (label & 1)) * LANES)
        for j in range(1, n):
            chance *= load(ones, ((t * n + j) * 2 + (label >> j & 1)) * LANES)
        store(gamma, label * LANES, (chance if n == 2 else chance + _FLOOR) * scale)


@functools.cache
def _specialize(label_values: tuple[int, ...], n: int) -> Callable[..., Any]:
    """Compile the decoder with the trellis as a constant, so that its loops unroll."""
    labels = np.array(label_values, np.int64) * LANES
    states = len(labels) // 2
    half, row = states // 2, states * LANES

    @kernel
    def decode(
        llrs: Floats, gather: Indices, scatter: Indices, warm_up: int, info_bits: int
    ) -> Any:
        groups, length = len(gather), gather.shape[1] // (n * LANES)
        window = length - 2 * warm_up
        bits = np.empty((len(llrs), info_bits), np.uint8)
        extrinsic, expected_errors = np.empty_like(llrs), np.zeros(len(llrs), np.float32)
        extended = np.zeros(llrs.shape[1] + 2, np.float32)
        inputs = np.empty(gather.shape[1], np.float32)
        chances = np.empty(2 * gather.shape[1], np.float32)
        alpha = np.empty((warm_up + window + 1) * row, np.float32)
        beta = np.empty(2 * row, np.float32)
        gamma, mass = np.empty(LANES << n, np.float32), np.empty(LANES << n, np.float32)
        info = np.empty(window * LANES, np.float32)
        results = np.empty(groups * window * n * LANES + 1, np.float32)
        extended[-1] = results[-1] = _OUTPUT_LIMIT
        for f in range(len(llrs)):
            for i in range(llrs.shape[1]):
                extended[i] = llrs[f, i]
            for group in range(groups):
                for i in range(len(inputs)):
                    inputs[i] = extended[gather[group, i]]
                for i in range(0, len(inputs), LANES):
                    odds = exp(clip(load(inputs, i), _INPUT_LIMIT))
                    one = 1.0 / (odds + 1.0)
                    store(chances, 2 * i, odds * one)
                    store(chances, 2 * i + LANES, one)

                alpha[:row] = 1.0
                weight = spread(states)
                for t in range(warm_up + window):
                    _branch_chances(chances, t, n, 1.0 / weight, gamma)
                    weight = spread(0.0)
                    for s in range(half):
                        even = load(alpha, t * row + 2 * s * LANES)
                        odd = load(alpha, t * row + (2 * s + 1) * LANES)
                        for bit in range(2):
                            register = bit * states + 2 * s
                            new = even * load(gamma, labels[register]) + _FLOOR
                            new += odd * load(gamma, labels[register + 1])
                            store(alpha, (t + 1) * row + (bit * half + s) * LANES, new)
                            weight += new

                beta[:] = 1.0
                weight, errors = spread(states), spread(0.0)
                for t in range(length - 1, warm_up - 1, -1):
                    _branch_chances(chances, t, n, 1.0 / weight, gamma)
                    now, later = (t & 1) * row, (~t & 1) * row
                    weight = spread(0.0)
                    for s in range(half):
                        after_zero = load(beta, later + s * LANES)
                        after_one = load(beta, later + (half + s) * LANES)
                        for state in range(2 * s, 2 * s + 2):
                            new = after_zero * load(gamma, labels[state]) + _FLOOR
                            new += after_one * load(gamma, labels[states + state])
                            store(beta, now + state * LANES, new)
                            weight += new
                    if t >= warm_up + window:
                        continue
                    for label in range(1 << n):
                        store(mass, label * LANES, spread(0.0))
                    zero, one = spread(0.0), spread(0.0)
                    for s in range(half):
                        after_zero = load(beta, later + s * LANES)
                        after_one = load(beta, later + (half + s) * LANES)
                        zero += after_zero * load(alpha, (t + 1) * row + s * LANES)
                        one += after_one * load(alpha, (t + 1) * row + (half + s) * LANES)
                        for state in range(2 * s, 2 * s + 2):
                            before = load(alpha, t * row + state * LANES)
                            a, b = labels[state], labels[states + state]
                            store(mass, a, load(mass, a) + before * after_zero)
                            store(mass, b, load(mass, b) + before * after_one)
                    store(info, (t - warm_up) * LANES, zero - one)
                    errors += minimum(zero, one) / (zero + one)
                    for j in range(n):
                        zero, one = spread(1e-35), spread(1e-35)
                        for label in range(1 << n):
                            joint = load(mass, label * LANES) * load(gamma, label * LANES)
                            if label >> j & 1:
                                one += joint
                            else:
                                zero += joint
                        own = (t * n + j) * 2 * LANES
                        odds = zero / one * (load(chances, own + LANES) / load(chances, own))
                        store(results, ((group * window + t - warm_up) * n + j) * LANES, odds)
                expected_errors[f] += total(errors)
                for lane in range(LANES):
                    start = (group * LANES + lane) * window
                    for t in range(min(window, info_bits - start)):
                        bits[f, np.uint64(start + t)] = info[np.uint64(t * LANES + lane)] < 0
            for i in range(0, len(results) - 1, LANES):
                store(results, i, clip(log(load(results, i)), _OUTPUT_LIMIT))
            for i in range(len(scatter)):
                extrinsic[f, i] = results[scatter[i]]
        return bits, extrinsic, expected_errors

    return decode
