"""Corrects FSPAI's solution where a sparse inverse is too coarse.

The paper treats QPSK and whole delays. With QAM the symbols stay uncertain at an SNR where A is far
from diagonal, and a fractional delay makes A dense. L·Lᴴ then leaves interference that the error
variances do not count, and the loop diverges on its own overconfidence.
"""

import numpy as np

from ..arrays import Array
from .frames import Frames
from .operator import matched, residuals

_SPREAD = 0.7  # Error variances differ little between symbols; more than this is FSPAI's error.
_MARGIN = 0.05  # 1 − v·ξ is known no better than this.


def polished(
    frames: Frames,
    steps: int,
    errors: Array,
    solution: Array,
    gains: Array,
    mean: Array,
    variance: Array,
) -> tuple[Array, Array]:
    """Estimates and their variances after `steps` of conjugate gradients on the exact A.

    `errors` (y − H·m) and FSPAI's `solution` are time samples; `gains` are its ξ_n.
    """
    noise, silent = frames.noise[:, None].astype(np.float32), frames._replace(samples=0 * errors)

    def times_a(x: Array) -> Array:
        return noise * x - residuals(
            silent, frames.to_time(variance * frames.to_grid(matched(frames, x)))
        )

    def dot(a: Array, b: Array) -> Array:
        return (a.view(np.float32) * b.view(np.float32)).sum(axis=1, keepdims=True) + np.float32(
            1e-20
        )

    left = direction = errors - times_a(solution)
    for _ in range(steps):
        product, before = times_a(direction), dot(left, left)
        size = before / dot(direction, product)
        solution, left = solution + size * direction, left - size * product
        direction = left + dot(left, left) / before * direction

    rough = np.maximum(1 / gains - variance, noise)
    usual = rough.mean(axis=1, keepdims=True)
    spread = np.clip(rough, usual * _SPREAD, usual / _SPREAD)
    return mean + frames.to_grid(matched(frames, solution)) * (
        spread + variance
    ), spread + _MARGIN * variance
