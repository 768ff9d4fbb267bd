"""Li and Yu's doubly-iterative sparsified MMSE detector.

Symbol n is estimated as m_n + h_nᴴ·A⁻¹·(y − H·m)/ξ_n, in noise of variance 1/ξ_n − v_n, where
ξ_n = h_nᴴ·A⁻¹·h_n. This is the paper's estimate with its bias divided out, and gives its LLRs.
"""

import math
from typing import Any

import numpy as np

from ... import checks
from ...arrays import Doubles, Floats, Indices, Mask, Samples, Split, copy_from_split, put
from ...config import Config
from ...jit import kernel
from ...lanes import LANES, load_split, store
from ...transform import FORWARD, Dft, dft_plan, to_grid, to_time
from ..estimator import Detection, Estimator
from ..frames import Frames
from ..operator import Operator, adjoint, build, forward, matched, residual, residuals, vector
from ..sparse import strongest_cells
from .candidates import candidate_shifts
from .covariance import covariance, prune
from .fspai import fspai
from .gmres import gmres
from .inverse import solve, symbol_gains
from .polish import polished

MAX_STEPS = 500
MAX_ZETA = 256
MAX_CANDIDATES = 2048
_LARGEST_P = 16  # Defaults that grow with the number of paths stop growing here.
_LARGEST_A = 1 << 24  # Entries that A may take with cells beyond the paths' own.
_CELLS_A_PATH = 4  # A path off the grid has most of its power in this many.
_FEWEST_CELLS, _MOST_CELLS = 16, 32  # that H_DD may keep; A's cost grows with their square
_SHIFTS_AN_ENTRY = 4  # Half of them lead above the diagonal. More lower the BER by 2% at most.
_FEWEST_POLISH_STEPS = 4
_MOST_SEPARATE_PATHS = 8  # the paper's largest P
_BY_PATHS = -1  # an option of None, to a kernel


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
            frame whose paths are off the grid.
        polish: steps of conjugate gradients after FSPAI. The paper has none; None takes some for
            the frames it does not treat, those with QAM or a fractional delay.
        candidates: how many shifts on the grid FSPAI searches for a column's entries. None is 4ζ,
            and M·N is all that the paper searches.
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
        candidates: int | None = None,
    ) -> None:
        super().__init__(cfg)
        self.eps_g = checks.number("eps_g", eps_g, 1e-12, 0.999)
        self.restart = MAX_STEPS if restart is None else checks.whole("restart", restart, 1)
        self.eps_a = checks.number("eps_a", eps_a, 0, 1)
        self.eps_d = float(_BY_PATHS) if eps_d is None else checks.number("eps_d", eps_d, 0)
        self.eps_f = checks.number("eps_f", eps_f, 0, 1)
        self.zeta = _BY_PATHS if zeta is None else checks.whole("zeta", zeta, 0, MAX_ZETA)
        self.polish = None if polish is None else checks.whole("polish", polish, 0, MAX_STEPS)
        self.candidates = (
            _BY_PATHS
            if candidates is None
            else checks.whole("candidates", candidates, 1, MAX_CANDIDATES)
        )

    def detect(self, frames: Frames, priors: Floats | None, last: Detection | None) -> Detection:
        mean, variance = self.prior_moments(frames, priors)
        # A solver that stops at ε_g leaves errors of about that size, however low the noise.
        frames = frames.with_noise(np.maximum(frames.noise, self.eps_g * variance.mean(axis=1)))
        if priors is None:
            samples, noise, steps = _first_pass(frames, self.eps_g, self.restart)
            return self.demap(frames.to_grid(samples), noise, priors, solver_steps=steps)

        errors = residuals(frames, frames.to_time(mean))
        solved, gains, degrees = _later_pass(
            frames,
            to_grid(errors, frames.N),
            frames.on_grid(variance),
            dft_plan(frames.N, FORWARD),
            self.eps_a,
            self.eps_d,
            self.eps_f,
            self.zeta,
            self.candidates,
            self.cfg.code is None,
        )
        solution = to_time(solved, frames.N)
        gains = frames.data_rows(gains)
        symbols = frames.to_grid(matched(frames, solution))
        noise = _unbias(symbols, gains, mean, variance, frames.noise)
        if (rough := self._to_polish(frames)).any():
            parts: list[Any] = [x[rough] for x in (errors, solution, gains, mean, variance)]
            steps = self.polish or max(
                len(self.cfg.constellation.points) // 2, _FEWEST_POLISH_STEPS
            )
            symbols[rough], noise[rough] = polished(frames.select(rough), steps, *parts)
        return self.demap(symbols, noise, priors, degrees=degrees)

    def _to_polish(self, frames: Frames) -> Mask:
        if self.polish is not None:
            return np.full(len(frames), self.polish > 0)
        off_grid = (frames.delays % 1 != 0).any(axis=1) | frames.channel.tapped
        if self.cfg.pilot:  # An estimate has a fractional delay as many paths of whole delay.
            off_grid |= np.count_nonzero(frames.gains, axis=1) > _MOST_SEPARATE_PATHS
        return off_grid | (self.cfg.constellation.bits > 2)


class Lmmse(DiSMmse):
    """The `lmmse` detector: the first iteration of DI-S-MMSE, and no more."""

    max_iterations = 1


@kernel
def channel_column(op: Operator, N: int) -> tuple[Split, Split]:
    """One symbol in mid-grid as a time signal, and its column h_n."""
    symbol, column = vector(op), vector(op)
    for n in range(N):
        put(symbol, op.start + (op.known_rows + op.rows) // 2 + op.M * n, 1 / math.sqrt(N) + 0j)
    forward(op, symbol, column)
    return symbol, column


@kernel
def _first_pass(frames: Frames, eps_g: float, restart: int) -> tuple[Samples, Floats, Indices]:
    """Solve A·f₁ = y and A·f₂ = h_n in the time domain; one ξ serves all symbols."""
    out, history = np.empty_like(frames.samples), np.empty(MAX_STEPS)
    errors, steps = np.empty((len(out), 1), np.float32), np.empty(len(out), np.int64)
    for f in range(len(out)):
        op, noise = build(frames, f), frames.channel.noise[f]
        y = residual(op, frames.samples[f], out[f, :0])
        symbol, column = channel_column(op, frames.layout.N)
        back = vector(op)
        adjoint(op, gmres(op, noise, column, eps_g, restart, history)[0], back)
        gain = 1e-12
        for n in range(op.start + (op.known_rows + op.rows) // 2, op.stop, op.M):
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
    frames: Frames,
    errors: Samples,
    variances: Floats,
    plan: Dft,
    eps_a: float,
    eps_d: float,
    eps_f: float,
    zeta: int,
    candidates: int,
    uncoded: bool,
) -> tuple[Samples, Floats, Indices]:
    """L·Lᴴ·errors, each ξ_n, and how many columns of L have each degree."""
    M, N = frames.layout.M, frames.layout.N
    solved = np.empty_like(errors)
    gains = np.empty(errors.shape, np.float32)
    degrees = np.zeros((len(errors), max(zeta, 3 * _LARGEST_P) + 1), np.int64)
    for f in range(len(errors)):
        paths = min(np.count_nonzero(frames.channel.gains[f]), _LARGEST_P)
        affordable = min(int(math.sqrt(_LARGEST_A / (M * N))), _MOST_CELLS)
        wanted = max(_CELLS_A_PATH * paths, _FEWEST_CELLS) if paths else _MOST_CELLS
        h = strongest_cells(frames, f, max(paths, min(wanted, affordable)), plan)
        paths = paths or min(len(h.shifts), _LARGEST_P)  # Of taps, each cell counts as a path.
        noise = frames.channel.noise[f] + h.lost * variances[f].sum() / (M * N)
        a = covariance(h, variances[f].reshape(N, -1), noise)
        graph = prune(a, eps_a, paths / 4 if eps_d == _BY_PATHS else eps_d)
        usual = 3 * paths if uncoded and len(h.shifts) > paths else paths
        entries = usual if zeta == _BY_PATHS else zeta
        searched = _SHIFTS_AN_ENTRY * max(entries, 1) if candidates == _BY_PATHS else candidates
        factor = fspai(a, graph, candidate_shifts(a, graph, searched), eps_f, entries, noise)
        solve(factor, h.wrap, errors[f].reshape(N, M), solved[f].reshape(N, M))
        symbol_gains(factor, h, gains[f].reshape(N, M))
        for k in range(N):
            for m in range(M):
                degrees[f, np.uint32(factor.degrees[k, m])] += 1
    return solved, gains, degrees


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
