"""Li and Yu's doubly-iterative sparsified MMSE estimator.

Symbol n is estimated as m_n + h_nᴴ·A⁻¹·(y − H·m)/ξ_n, in noise of variance 1/ξ_n − v_n, where
ξ_n = h_nᴴ·A⁻¹·h_n. This is the paper's estimate with its bias divided out, and gives its LLRs.
"""

import math

import numpy as np

from .. import checks
from ..arrays import Array, copy_from_split, norm2, put
from ..config import Config
from ..jit import Fields, kernel
from ..lanes import LANES, load_split, store
from ..transform import to_grid, to_time
from .covariance import covariance, prune
from .estimator import Detection, Estimator
from .frames import Frames
from .fspai import Factor, fspai
from .gmres import gmres
from .operator import Operator, adjoint, build, forward, matched, residual, residuals, vector
from .polish import polished
from .sparse import SparseChannel, sparse_channel

MAX_STEPS = 500
MAX_ZETA = 256
_LARGEST_P = 16  # Defaults that grow with the number of paths stop growing here.
_LARGEST_A = 1 << 24  # Entries that A may take with cells beyond the paths' own.


class DiSMmse(Estimator):
    """The `di-s-mmse` estimator: GMRES at the first iteration, FSPAI afterwards.

    Args:
        cfg: the frame.
        eps_g: ε_g, GMRES's relative residual norm.
        restart: j_m, GMRES's steps in a cycle; None is full GMRES.
        eps_a: ε_A, the edge threshold of guideline 1.
        eps_d: ε_D, the degree threshold of guideline 2; None is P/4.
        eps_f: ε_f, the least gain for which FSPAI adds an entry.
        zeta: ζ, the most entries under L's diagonal in a column; None is P, or 3P for an uncoded
            frame whose paths are off the grid.
        polish: steps of conjugate gradients after FSPAI. The paper has none; None takes some for
            the frames it does not treat, those with QAM or a fractional delay.
    """

    def __init__(
        self,
        cfg: Config,
        eps_g: float = 1e-3,
        restart: int | None = None,
        eps_a: float = 1e-3,
        eps_d: float | None = None,
        eps_f: float = 1e-3,
        zeta: int | None = None,
        polish: int | None = None,
    ) -> None:
        super().__init__(cfg)
        self.eps_g = checks.number("eps_g", eps_g, 1e-12, 0.999)
        self.restart = MAX_STEPS if restart is None else checks.whole("restart", restart, 1)
        self.eps_a = checks.number("eps_a", eps_a, 0, 1)
        self.eps_d = -1.0 if eps_d is None else checks.number("eps_d", eps_d, 0)
        self.eps_f = checks.number("eps_f", eps_f, 0, 1)
        self.zeta = -1 if zeta is None else checks.whole("zeta", zeta, 0, MAX_ZETA)
        self.polish = None if polish is None else checks.whole("polish", polish, 0, MAX_STEPS)

    def detect(self, frames: Frames, priors: Array | None, last: Detection | None) -> Detection:
        mean, variance = self.prior_moments(frames, priors)
        # A solver that stops at ε_g leaves errors of about that size, however low the noise.
        frames = frames._replace(noise=np.maximum(frames.noise, self.eps_g * variance.mean(axis=1)))
        if priors is None:
            samples, noise, steps = _first_pass(*frames.halves(), self.eps_g, self.restart)
            return self.demap(frames.to_grid(samples), noise, priors, solver_steps=steps)
        errors = residuals(frames, frames.to_time(mean))
        settings = self.eps_a, self.eps_d, self.eps_f, self.zeta, self.cfg.code is None
        solved, gains, degrees = _later_pass(
            *frames.halves(), to_grid(errors, frames.N), variance, *settings
        )
        solution, gains = to_time(solved, frames.N), frames.data_rows(gains)
        symbols = frames.to_grid(matched(frames, solution))
        noise = _unbias(symbols, gains, mean, variance, frames.noise)
        if (rough := self._to_polish(frames)).any():
            parts = (x[rough] for x in (errors, solution, gains, mean, variance))
            steps = self.polish or max(2**self.cfg.constellation.bits // 2, 4)
            symbols[rough], noise[rough] = polished(frames.select(rough), steps, *parts)
        return self.demap(symbols, noise, priors, degrees=degrees)

    def _to_polish(self, frames: Frames) -> Array:
        if self.polish is not None:
            return np.full(len(frames.noise), self.polish > 0)
        return (frames.delays % 1 != 0).any(axis=1) | (self.cfg.constellation.bits > 2)


class Lmmse(DiSMmse):
    """The `lmmse` estimator: the first iteration of DI-S-MMSE, and no more."""

    max_iterations = 1


@kernel
def channel_column(op: Operator, N: int) -> tuple[Array, Array]:
    """One symbol in mid-grid as a time signal, and its column h_n."""
    symbol, column = vector(op), vector(op)
    for n in range(N):
        put(symbol, op.start + op.rows // 2 + op.M * n, 1 / math.sqrt(N) + 0j)
    forward(op, symbol, column)
    return symbol, column


@kernel
def _first_pass(
    head: Fields, tail: Fields, eps_g: float, restart: int
) -> tuple[Array, Array, Array]:
    """Solve A·f₁ = y and A·f₂ = h_n in the time domain; one ξ serves all symbols."""
    frames = Frames(*(head + tail))
    out, history = np.empty_like(frames.samples), np.empty(MAX_STEPS)
    errors, steps = np.empty((len(out), 1), np.float32), np.empty(len(out), np.int64)
    for f in range(len(out)):
        op, noise = build(frames, f), frames.noise[f]
        y = residual(op, frames.samples[f], out[f, :0])
        symbol, column = channel_column(op, frames.N)
        back = vector(op)
        adjoint(op, gmres(op, noise, column, eps_g, restart, history)[0], back)
        gain = 1e-12
        for n in range(op.start + op.rows // 2, op.stop, op.M):
            gain += symbol[0, n] * back[0, n]
        errors[f] = max(1 / gain - 1, noise)
        solution, steps[f] = gmres(op, noise, y, eps_g, restart, history)
        adjoint(op, solution, back)
        for n in range(op.start, op.stop, LANES):
            store(back, n, load_split(back, n) * (1 / gain))
        copy_from_split(back, op.start, out[f])
    return out, errors, steps


@kernel
def _later_pass(
    head: Fields,
    tail: Fields,
    errors: Array,
    variances: Array,
    eps_a: float,
    eps_d: float,
    eps_f: float,
    zeta: int,
    uncoded: bool,
) -> tuple[Array, Array, Array]:
    """L·Lᴴ·errors, each ξ_n, and how many columns of L have each degree."""
    frames = Frames(*(head + tail))
    solved, gains = np.zeros_like(errors), np.zeros(errors.shape, np.float32)
    degrees = np.zeros((len(errors), max(zeta, 3 * _LARGEST_P) + 1), np.int64)
    variance = np.zeros(errors.shape[1], np.float32)
    for f in range(len(errors)):
        paths, average = 0, 0.0
        for p in range(frames.gains.shape[1]):
            paths = min(paths + (frames.gains[f, p] != 0), _LARGEST_P)
        for k in range(frames.N):
            for m in range(frames.rows):
                variance[m + frames.M * k] = variances[f, m + frames.rows * k]
                average += variances[f, m + frames.rows * k] / len(variance)
        affordable = int(math.sqrt(_LARGEST_A / len(variance)))
        h = sparse_channel(frames, f, max(paths, min(max(4 * paths, 16), 32, affordable)))
        noise = frames.noise[f] + h.lost * average
        a = covariance(h, variance, noise, eps_a)
        graph = prune(a, eps_a, paths / 4 if eps_d < 0 else eps_d)
        usual = 3 * paths if uncoded and len(h.shifts) > paths else paths
        factor = fspai(a, graph, eps_f, usual if zeta < 0 else zeta, noise)
        _apply(h, factor, errors[f], solved[f], gains[f])
        for k in range(len(variance)):
            degrees[f, factor.degrees[k]] += 1
    return solved, gains, degrees


@kernel
def _apply(h: SparseChannel, factor: Factor, error: Array, solved: Array, gains: Array) -> None:
    """Add L·Lᴴ·error to `solved`, and ξ_n = ‖Lᴴ·h_n‖² to `gains`, a column of L at a time."""
    products, trace = np.zeros(len(error), np.complex64), 0.0
    for k in range(len(error)):
        entries, projection = factor.degrees[k] + 1, np.complex64(0)
        for i in range(entries):
            row, value = factor.rows[k, i], factor.values[k, i].conjugate()
            projection += value * error[row]
            trace += norm2(value)
            for q in range(len(h.shifts)):
                products[h.columns[row, q]] += value * h.values[h.columns[row, q], q]
        for i in range(entries):
            row = factor.rows[k, i]
            solved[row] += factor.values[k, i] * projection
            for q in range(len(h.shifts)):
                gains[h.columns[row, q]] += norm2(products[h.columns[row, q]])
                products[h.columns[row, q]] = 0
    gains += np.float32(h.lost * trace / len(error) + 1e-12)


@kernel
def _unbias(symbols: Array, gains: Array, mean: Array, variance: Array, noise: Array) -> Array:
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
