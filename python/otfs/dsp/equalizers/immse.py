"""The iterative MMSE detector with the exact inverse: DI-S-MMSE's yardstick."""

import numpy as np
import scipy.linalg

from ..arrays import Floats, Samples
from ..config import Config
from .estimator import Estimator
from .frames import Frames
from .operator import linear_system

MAX_SYMBOLS = 4096


class IterativeMmse(Estimator):
    """The `i-mmse` detector. It is dense and in float64, and takes seconds for a 64 × 32 frame."""

    def __init__(self, cfg: Config) -> None:
        super().__init__(cfg)
        if cfg.symbols > MAX_SYMBOLS:
            raise ValueError(
                f"i-mmse inverts a dense matrix and takes at most {MAX_SYMBOLS} symbols, not "
                f'{cfg.symbols}: shrink the grid, or use "di-s-mmse" or "ep"'
            )

    def estimate(self, frames: Frames, mean: Samples, variance: Floats) -> tuple[Samples, Floats]:
        symbols, errors = np.empty(mean.shape, np.complex128), np.empty(mean.shape)
        for f, noise in enumerate(frames.noise):
            h, y = linear_system(frames, f)
            sent = frames.to_time(mean[f : f + 1].astype(np.complex128))[0]
            back = frames.to_grid((h.conj().T @ (y - h @ sent))[None])[0]
            gram = frames.to_grid(frames.to_grid((h.T @ h.conj()).toarray()).conj().T).T

            # With B = I + √V·HᴴH·√V/N0, Woodbury's identity gives 1 − v_n·ξ_n = B⁻¹[n, n].
            v = np.maximum(variance[f].astype(np.float64), 1e-7 * noise)
            root = np.sqrt(v / noise)
            factor = scipy.linalg.cholesky(np.eye(len(v)) + root[:, None] * gram * root, lower=True)
            inverse = scipy.linalg.lapack.ztrtri(factor, lower=True)[0]
            rest = np.sum(inverse.real**2 + inverse.imag**2, axis=0)
            gain = np.maximum(1 - rest, 1e-15) / v
            filtered = (inverse @ (root * back)).conj() @ inverse
            symbols[f], errors[f] = mean[f] + filtered.conj() / (root * noise * gain), rest / gain
        return symbols.astype(np.complex64), errors.astype(np.float32)
