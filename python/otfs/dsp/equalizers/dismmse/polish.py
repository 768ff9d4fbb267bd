"""Corrects FSPAI's solution where a sparse inverse is too coarse.

The paper treats QPSK and whole delays. With QAM the symbols stay uncertain at an SNR where A is far
from diagonal, and a fractional delay makes A dense. L·Lᴴ then leaves interference that the error
variances do not count, and the loop diverges on its own overconfidence.
"""

import numpy as np

from ...arrays import Doubles, Floats, Samples, copy_from_split, copy_to_split, norm2, whole_lanes
from ...jit import kernel
from ...lanes import LANES, load_split, store
from ...transform import FORWARD, Dft, dft_plan
from ..cg import Variances, conjugate_gradients, weigh
from ..frames import Frames
from ..operator import adjoint, build, forward, vector

_SPREAD = 0.7  # Error variances differ little between symbols; more than this is FSPAI's error.
_MARGIN = 0.05  # 1 − v·ξ is known no better than this.
_TOLERANCE = 2e-3  # Steps end once one changes the estimates by this share of their error variance.
_LOW_NOISE = 0.01  # Under this N0, a small step says less and less about the steps to come.
_USUAL_EXCESS = 1.2  # A power may exceed its expected value by this factor by chance.
_CAUTION = 2  # Wrong priors are few and large, and so do more harm than their power says.


def overconfidence(frames: Frames, residuals: Samples, variance: Floats) -> Floats:
    """What to add to each frame's variances (frames,) where the decoder is sure of wrong symbols.

    That shows as `residuals` y − H·m larger than the variances and the noise account for.
    """
    parts = residuals.view(np.float32)
    size = residuals.shape[1]
    expected = frames.noise + variance.sum(axis=1) / size
    excess = np.einsum("fn,fn->f", parts, parts) / size - _USUAL_EXCESS * expected
    return np.clip(_CAUTION * excess, 0, 1).astype(np.float32)


def polished(
    frames: Frames,
    steps: int,
    residuals: Samples,
    solution: Samples,
    gains: Floats,
    mean: Samples,
    variance: Floats,
) -> tuple[Samples, Floats]:
    """Estimates and their error variances after up to `steps` of conjugate gradients on the exact A.

    `residuals` (y − H·m) and FSPAI's `solution` are time samples (frames, M·N). Its ξ_n in `gains`,
    the priors and the results are (frames, symbols).
    """
    by_row = whole_lanes(frames.on_grid(variance).reshape(len(frames), frames.N, frames.rows))
    rough = np.maximum(1 / gains - variance, frames.noise[:, None].astype(np.float32))
    usual = rough.mean(axis=1, keepdims=True)
    errors = np.clip(rough, usual * _SPREAD, usual / _SPREAD)
    tolerance = _TOLERANCE * np.minimum(frames.noise / _LOW_NOISE, 1)
    enough = tolerance * (errors * gains * gains).sum(axis=1)
    plan = dft_plan(frames.N, FORWARD)
    filtered = _filter(frames, residuals, solution, by_row, plan, enough, steps)
    return _estimates(frames.to_grid(filtered), errors, mean, variance), errors + _MARGIN * variance


@kernel
def _estimates(filtered: Samples, errors: Floats, mean: Samples, variance: Floats) -> Samples:
    """m + h_nᴴ·f/ξ with 1/ξ = error + v, in the place of `filtered`, which is h_nᴴ·f.

    Where FSPAI overrates the errors, that would overshoot. But |h_nᴴ·f|² has the mean ξ, so the
    symbols whose v is small show by how much.
    """
    for f in range(len(filtered)):
        shown = weights = np.float32(0)
        for n in range(filtered.shape[1]):
            spread = errors[f, n] + variance[f, n]
            weight = (errors[f, n] / spread) ** 2
            shown += weight * norm2(filtered[f, n]) * spread
            weights += weight
        scale = np.float32(
            _USUAL_EXCESS * weights / shown if shown > _USUAL_EXCESS * weights else 1
        )
        for n in range(filtered.shape[1]):
            filtered[f, n] = mean[f, n] + filtered[f, n] * (errors[f, n] * scale + variance[f, n])
    return filtered


@kernel
def _filter(
    frames: Frames,
    residuals: Samples,
    solutions: Samples,
    variances: Floats,
    plan: Dft,
    enough: Doubles,
    steps: int,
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
        conjugate_gradients(op, v, noise, residual, result, 1.0, enough[f], steps)
        copy_from_split(result, op.start, out[f])
    return out
