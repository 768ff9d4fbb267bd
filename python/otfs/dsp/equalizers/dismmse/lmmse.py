"""The linear MMSE filter, which is the first iteration of DI-S-MMSE."""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from ...arrays import Array, Floats
from ...ignored import Ignored
from ..estimator import Detection
from ..frames import Frames
from ..operator import linear_system
from .detector import DiSMmse
from .first_pass import first_pass, probe

_LARGEST_DIRECT = 1 << 20  # M·M·N, the values that ξ of every delay row takes: 128 × 64


class Lmmse(DiSMmse):
    """The `lmmse` detector.

    No later pass mends what GMRES leaves, so where N0 is under ε_g it solves down to N0. ξ then
    differs between delay rows by enough to matter to QAM, whose frames get a direct solver.
    """

    max_iterations = 1
    ignores = (Ignored("eps_a eps_d eps_f zeta polish candidates", "by lmmse"),)

    def detect(self, frames: Frames, priors: Floats | None, last: Detection | None) -> Detection:
        qam = self.cfg.constellation.bits > 2
        all_data = self.cfg.data_symbols == frames.M * frames.N
        affordable = frames.M * frames.M * frames.N <= _LARGEST_DIRECT
        direct = (frames.noise < self.eps_g) & (qam and all_data and affordable)
        tolerances = np.where(direct, 1.0, np.minimum(frames.noise, self.eps_g))  # 1 takes no step
        samples, noise, steps = first_pass(frames, probe(frames, qam), tolerances, self.restart)
        if direct.any():
            noise = np.repeat(noise, samples.shape[1], axis=1)
        for f in np.flatnonzero(direct):
            samples[f], noise[f] = _solve_directly(frames, f)
        return self.demap(frames.to_grid(samples), noise, None, solver_steps=steps)


def _solve_directly(frames: Frames, f: int) -> tuple[Array, Array]:
    """Frame `f`'s unbiased estimates in the time domain, and their error variances, both (M·N,)."""
    h, y = linear_system(frames, f)
    noise = frames.noise[f]
    gram = h.conj().T @ h + noise * scipy.sparse.identity(len(y))
    solve = scipy.sparse.linalg.splu(gram.tocsc()).solve
    symbols = np.tile(np.eye(frames.M, dtype=complex), (frames.N, 1))  # one of each delay row
    shortfall = noise * np.sum(symbols * solve(symbols), axis=0).real / frames.N  # 1 − ξ
    gains = np.tile(np.maximum(1 - shortfall, 1e-12), frames.N)
    return solve(h.conj().T @ y) / gains, np.tile(shortfall, frames.N) / gains
