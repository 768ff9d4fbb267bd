"""Li and Yu's doubly-iterative sparsified MMSE detector.

Symbol n is estimated as m_n + h_nᴴ·A⁻¹·(y − H·m)/ξ_n, in noise of variance 1/ξ_n − v_n, where
ξ_n = h_nᴴ·A⁻¹·h_n. This is the paper's estimate with its bias divided out, and gives its LLRs.
"""

from typing import Any

import numpy as np

from ... import checks
from ...arrays import Doubles, Floats, Mask, Samples
from ...config import Config
from ...jit import kernel
from ...transform import FORWARD, dft_plan, to_grid, to_time
from ..estimator import Default, Detection, Estimator
from ..frames import Frames
from ..operator import matched, residuals
from .first_pass import MOST_STEPS, first_pass, probe
from .later_pass import BY_PATHS, Sparsity, later_pass
from .polish import overconfidence, polished

MAX_POLISH = 500
MAX_ZETA = 256
MAX_CANDIDATES = 2048
_FEWEST_POLISH_STEPS = 4
_MOST_SEPARATE_PATHS = 8  # the paper's largest P
_EPS_G = Default(1e-3)

# Under a CRC, the first pass resolves 3 dB for each bit of a symbol, plus one of these.
_ROUGH_MARGIN_DB = 4
_HIGH_RATE_MARGIN_DB = 14  # above rate 1/2


class DiSMmse(Estimator):
    """The `di-s-mmse` detector: GMRES at the first iteration, FSPAI afterwards.

    Args:
        cfg: the frame.
        eps_g: ε_g, GMRES's relative residual norm.
        restart: j_m, GMRES's steps in a cycle; None is full GMRES.
        eps_a: ε_A, the edge threshold of guideline 1.
        eps_d: ε_D, the degree threshold of guideline 2; None is P/4.
        eps_f: ε_f, the least gain for which FSPAI adds an entry.
        zeta: ζ, the most entries under L's diagonal in a column; None is P, or 3P for an uncoded
            frame whose paths are off the grid, or at most 4 for one that is polished too.
        polish: the most steps of conjugate gradients after FSPAI. The paper has none; None takes some for
            the frames it does not treat, those with QAM or a fractional delay.
        candidates: how many shifts on the grid FSPAI searches for a column's entries. None is 4ζ,
            or 2ζ where that is as good. M·N is all that the paper searches.
    """

    def __init__(
        self,
        cfg: Config,
        eps_g: float = _EPS_G,
        restart: int | None = None,
        eps_a: float = 1e-3,
        eps_d: float | None = None,
        eps_f: float = 1e-3,
        zeta: int | None = None,
        polish: int | None = None,
        candidates: int | None = None,
    ) -> None:
        super().__init__(cfg)
        self.eps_g = checks.number("eps_g", eps_g, 1e-12, 0.999)
        self.restart = MOST_STEPS if restart is None else checks.whole("restart", restart, 1)
        self.polish = None if polish is None else checks.whole("polish", polish, 0, MAX_POLISH)
        self.sparsity = Sparsity(
            eps_a=checks.number("eps_a", eps_a, 0, 1),
            eps_d=BY_PATHS if eps_d is None else checks.number("eps_d", eps_d, 0),
            eps_f=checks.number("eps_f", eps_f, 0, 1),
            zeta=BY_PATHS if zeta is None else checks.whole("zeta", zeta, 0, MAX_ZETA),
            candidates=BY_PATHS
            if candidates is None
            else checks.whole("candidates", candidates, 1, MAX_CANDIDATES),
            uncoded=cfg.code is None,
        )
        self._own_eps_g = isinstance(eps_g, Default)
        # GMRES's tolerance follows the noise within this range. QAM needs more than QPSK's ε_g.
        self._tolerances = self.eps_g * min(4 / len(cfg.constellation.points), 1), self.eps_g

    def expect_check(self) -> None:
        """Start roughly: the CRC will tell if that was not enough."""
        if self._own_eps_g:
            margin = _ROUGH_MARGIN_DB if self.cfg.rate <= 0.5 else _HIGH_RATE_MARGIN_DB
            snr_db = 3 * self.cfg.constellation.bits + margin
            self._tolerances = 10 ** -(snr_db / 10), 10 ** -(snr_db / 10)

    def detect(self, frames: Frames, priors: Floats | None, last: Detection | None) -> Detection:
        if priors is None:
            return self._first_detection(frames)
        mean, variance = self.prior_moments(frames, priors)
        # An approximate inverse leaves errors of about ε_g, however low the noise.
        frames = frames.with_noise(np.maximum(frames.noise, self.eps_g * variance.mean(axis=1)))
        errors = residuals(frames, frames.to_time(mean))
        rough = self._to_polish(frames)
        if rough.any():
            variance += (overconfidence(frames, errors, variance) * rough)[:, None]
        plan = dft_plan(frames.N, FORWARD)
        solved, gains, degrees = later_pass(
            frames, to_grid(errors, frames.N), frames.on_grid(variance), rough, plan, self.sparsity
        )
        solution = to_time(solved, frames.N)
        gains = frames.data_rows(gains)
        steps = self.polish or max(len(self.cfg.constellation.points) // 2, _FEWEST_POLISH_STEPS)
        if rough.all():
            symbols, noise = polished(frames, steps, errors, solution, gains, mean, variance)
            return self.demap(symbols, noise, priors, degrees=degrees)
        symbols = frames.to_grid(matched(frames, solution))
        noise = _unbias(symbols, gains, mean, variance, frames.noise)
        if rough.any():
            parts: list[Any] = [x[rough] for x in (errors, solution, gains, mean, variance)]
            symbols[rough], noise[rough] = polished(frames.select(rough), steps, *parts)
        return self.demap(symbols, noise, priors, degrees=degrees)

    def _first_detection(self, frames: Frames) -> Detection:
        finest, roughest = self._tolerances
        frames = frames.with_noise(np.maximum(frames.noise, finest))
        symbol = probe(frames, everywhere=self.cfg.constellation.bits > 2)
        tolerances = np.minimum(frames.noise, roughest)
        samples, noise, steps = first_pass(frames, symbol, tolerances, self.restart)
        return self.demap(frames.to_grid(samples), noise, None, solver_steps=steps)

    def _to_polish(self, frames: Frames) -> Mask:
        if self.polish is not None:
            return np.full(len(frames), self.polish > 0)
        off_grid = (frames.delays % 1 != 0).any(axis=1) | frames.channel.tapped
        if self.cfg.pilot:  # An estimate has a fractional delay as many paths of whole delay.
            off_grid |= np.count_nonzero(frames.gains, axis=1) > _MOST_SEPARATE_PATHS
        return off_grid | (self.cfg.constellation.bits > 2)


@kernel
def _unbias(
    symbols: Samples, gains: Floats, mean: Samples, variance: Floats, noise: Doubles
) -> Floats:
    """Turn h_nᴴ·f into estimates in place, and return their error variances.

    With an approximate inverse 1/ξ − v can fall to zero or below, which would flip LLRs. It is held
    at N0, what a symbol with no interference at all would have.
    """
    errors = np.empty_like(gains)
    for f in range(len(symbols)):
        for n in range(symbols.shape[1]):
            scale = np.float32(1) / gains[f, n]
            symbols[f, n] = mean[f, n] + symbols[f, n] * scale
            errors[f, n] = max(scale - variance[f, n], np.float32(noise[f]))
    return errors
