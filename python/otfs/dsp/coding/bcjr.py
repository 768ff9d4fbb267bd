"""The exact BCJR decoder: float64, in the log domain, over the whole frame."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array, Doubles, Indices
from ..jit import inline, kernel

if TYPE_CHECKING:
    from .code import ConvolutionalCode

CERTAIN = 1e6  # LLRs are held within this, so that infinite ones stay usable.
_IMPOSSIBLE = -1e30
_RESOLVED = 37  # float64 cannot tell 1 + e**−37 from 1.


def bcjr(code: "ConvolutionalCode", llrs: Array) -> tuple[Doubles, Doubles]:
    """Decode coded-bit LLRs (frames, coded_bits).

    Returns:
        The posterior LLRs of the information bits (frames, info_bits), and the extrinsic LLRs of
        the coded bits (frames, coded_bits): each leaves out that bit's own input and no other.
    """
    if np.shape(llrs)[1:] != (code.coded_bits,):
        raise ValueError(
            f"llrs must have the shape (frames, {code.coded_bits}), not {np.shape(llrs)}"
        )
    inputs = np.zeros((len(llrs), code.steps * code.n))
    inputs[:, code.sent] = np.clip(llrs[:, : len(code.sent)], -CERTAIN, CERTAIN)
    info, coded = _decode(inputs.reshape(len(llrs), code.steps, code.n), code.labels)
    extrinsic = np.full(llrs.shape, CERTAIN)
    extrinsic[:, : len(code.sent)] = (coded.reshape(inputs.shape) - inputs)[:, code.sent]
    return info[:, : code.info_bits], np.clip(extrinsic, -CERTAIN, CERTAIN)


@inline
def _log_add(a: float, b: float) -> float:
    gap = abs(a - b)
    return max(a, b) + (math.log(1 + math.exp(-gap)) if gap < _RESOLVED else 0.0)


@inline
def _score_labels(llrs: Doubles, scores: Doubles) -> None:
    for label in range(len(scores)):
        scores[label] = 0.0
        for j in range(len(llrs)):
            scores[label] -= llrs[j] * (label >> j & 1)


@kernel
def _decode(llrs: Doubles, labels: Indices) -> tuple[Doubles, Doubles]:
    """LLRs (frames, steps, n) to the posteriors of the inputs (frames, steps) and of the outputs."""
    frames, steps, n = llrs.shape
    states = len(labels) // 2
    info, coded = np.empty((frames, steps)), np.empty_like(llrs)
    alpha, beta = np.empty((steps + 1, states)), np.empty((2, states))
    gamma, mass = np.empty(1 << n), np.empty((2, 1 << n))
    for f in range(frames):
        alpha[0], beta[steps % 2] = _IMPOSSIBLE, _IMPOSSIBLE
        alpha[0, 0] = beta[steps % 2, 0] = 0.0
        for t in range(steps):
            _score_labels(llrs[f, t], gamma)
            for s in range(states):
                even = alpha[t, 2 * s % states] + gamma[labels[2 * s]]
                odd = alpha[t, 2 * s % states + 1] + gamma[labels[2 * s + 1]]
                alpha[t + 1, s] = _log_add(even, odd) - alpha[t, 0]
        for t in range(steps - 1, -1, -1):
            _score_labels(llrs[f, t], gamma)
            later = (t + 1) % 2
            mass[:] = _IMPOSSIBLE  # by input bit and label
            for s in range(states):
                onward = _IMPOSSIBLE
                for bit in range(2):
                    register = bit * states + s
                    branch = gamma[labels[register]] + beta[later, register >> 1]
                    mass[bit, labels[register]] = _log_add(
                        mass[bit, labels[register]], alpha[t, s] + branch
                    )
                    onward = _log_add(onward, branch)
                beta[t % 2, s] = onward - beta[later, 0]
            info[f, t] = _llr(mass, 1 << n)
            for j in range(n):
                coded[f, t, j] = _llr(mass, 1 << j)
    return info, coded


@inline
def _llr(mass: Doubles, mask: int) -> float:
    """The LLR of the bit that `mask` picks from the flat index of `mass`."""
    zero = one = _IMPOSSIBLE
    for index in range(mass.size):
        if index & mask:
            one = _log_add(one, mass.flat[index])
        else:
            zero = _log_add(zero, mass.flat[index])
    return zero - one
