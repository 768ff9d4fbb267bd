"""Corrects FSPAI's solution where a sparse inverse is too coarse.

The paper treats QPSK and whole delays. With QAM the symbols stay uncertain at an SNR where A is far
from diagonal, and a fractional delay makes A dense. L·Lᴴ then leaves interference that the error
variances do not count, and the loop diverges on its own overconfidence.
"""

import numpy as np

from ...arrays import Floats, Samples, copy_from_split, copy_to_split, whole_lanes
from ...jit import kernel
from ...lanes import LANES, load_split, store
from ...transform import FORWARD, Dft, dft_plan
from ..cg import Variances, conjugate_gradients, weigh
from ..frames import Frames
from ..operator import adjoint, build, forward, vector

_SPREAD = 0.7  # Error variances differ little between symbols; more than this is FSPAI's error.
_MARGIN = 0.05  # 1 − v·ξ is known no better than this.


def polished(
    frames: Frames,
    steps: int,
    residuals: Samples,
    solution: Samples,
    gains: Floats,
    mean: Samples,
    variance: Floats,
) -> tuple[Samples, Floats]:
    """Estimates and their error variances after `steps` of conjugate gradients on the exact A.

    `residuals` (y − H·m) and FSPAI's `solution` are time samples (frames, M·N). Its ξ_n in `gains`,
    the priors and the results are (frames, symbols).
    """
    by_row = whole_lanes(frames.on_grid(variance).reshape(len(frames), frames.N, frames.rows))
    filtered = _filter(frames, residuals, solution, by_row, dft_plan(frames.N, FORWARD), steps)
    rough = np.maximum(1 / gains - variance, frames.noise[:, None].astype(np.float32))
    usual = rough.mean(axis=1, keepdims=True)
    errors = np.clip(rough, usual * _SPREAD, usual / _SPREAD)
    return mean + frames.to_grid(filtered) * (errors + variance), errors + _MARGIN * variance


@kernel
def _filter(
    frames: Frames, residuals: Samples, solutions: Samples, variances: Floats, plan: Dft, steps: int
) -> Samples:
    """Hᴴ·A⁻¹·residuals as time samples (frames, M·N), starting from `solutions` for A⁻¹·residuals."""
    out = np.empty_like(residuals)
    for f in range(len(out)):
        op = build(frames, f)
        noise = frames.channel.noise[f]
        v = Variances(0.0, variances[f], plan)
        solution, result, residual, product = vector(op), vector(op), vector(op), vector(op)
        copy_to_split(solutions[f], solution, op.start)
        adjoint(op, solution, result)
        weigh(op, v, result, residual)
        forward(op, residual, product)
        copy_to_split(residuals[f], residual, op.start)
        for n in range(op.start, op.stop, LANES):
            explained = load_split(product, n) + load_split(solution, n) * noise
            store(residual, n, load_split(residual, n) - explained)
        conjugate_gradients(op, v, noise, residual, result, 1.0, 0.0, steps)
        copy_from_split(result, op.start, out[f])
    return out
