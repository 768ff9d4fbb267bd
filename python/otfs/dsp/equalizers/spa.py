"""The sum-product algorithm on the graph of H_DD: the best of the paper's rivals.

Each received value is a check on the symbols that reach it, and sums over all their combinations.
Messages to symbols are log-likelihoods, and messages to checks are probabilities.
"""

import math

import numpy as np
import scipy.special

from ..arrays import Doubles, Floats, Indices, Samples, norm2
from ..jit import kernel
from ..transform import to_grid
from .estimator import Detection
from .frames import Frames
from .mpa import MessagePassing
from .operator import matched, residuals
from .sparse import SparseChannel, sparse_channel

_MAX_COMBINATIONS = 4096
_LARGEST_TABLE = 1 << 25  # entries, for one frame
_SETTLED = 0.99  # A symbol has converged when one value has this probability.
_RELAPSE = 0.2  # Sweeps stop once this share of the symbols has lost its convergence again.
_IMPOSSIBLE = -100.0  # a log-likelihood


class Spa(MessagePassing):
    """The `spa` detector. Its cost is exponential in the paths."""

    def detect(self, frames: Frames, priors: Floats | None, last: Detection | None) -> Detection:
        self.check_layout(frames)
        points, labels = self.cfg.constellation.points, self.cfg.constellation.labels
        shape = len(frames), self.cfg.data_symbols, -1
        own = np.zeros((*shape[:2], labels.shape[1])) if priors is None else priors.reshape(shape)
        scores = -(own.astype(np.float64) @ labels.T)
        seen = to_grid(residuals(frames, frames.samples[:, :0]), frames.N)
        data = self.cfg.data_of(np.arange(self.cfg.symbols))
        known = np.ones(self.cfg.symbols, bool)
        known[data] = False
        cells = np.zeros((self.cfg.symbols, len(points)))
        cells[known, 1:] = _IMPOSSIBLE  # A known cell has converged, and reaches no check.
        for f, noise in enumerate(frames.noise):
            h = self._graph(frames, f)
            h.values[known] = 0
            cells[data] = scores[f]
            scores[f] = _exchange(
                h, seen[f], noise + h.lost, points, cells, self.sweeps, self.damping
            )[data]
        zero, one = (
            np.stack(
                [scipy.special.logsumexp(scores[..., bit == value], axis=-1) for bit in labels.T],
                -1,
            )
            for value in (0, 1)
        )
        llrs = (zero - one - own).reshape(len(seen), -1).astype(np.float32)

        # For display: each symbol's matched filter, with the others' means cancelled.
        mean, variance = self.cfg.constellation.moments((zero - one).reshape(llrs.shape))
        correction = frames.to_grid(matched(frames, residuals(frames, frames.to_time(mean))))
        symbols: Samples = np.add(mean, correction)
        return Detection(llrs, symbols, (frames.noise + variance.mean(axis=1))[:, None], {})

    def _graph(self, frames: Frames, f: int) -> SparseChannel:
        if frames.channel.tapped[f]:
            raise ValueError(
                'spa needs the channel as paths on the grid, not as taps. Use "mpa", "di-s-mmse" '
                'or "ep"'
            )
        values = len(self.cfg.constellation.points)
        most = int(
            math.log(min(_MAX_COMBINATIONS, _LARGEST_TABLE / self.cfg.symbols), values) + 1e-9
        )
        h, paths = sparse_channel(frames, f, most), np.count_nonzero(frames.gains[f])
        infeasible = paths > most or h.lost > max(0.1 * frames.noise[f], 1e-4)
        # An estimate may have a stray path in any frame. What is left out then counts as noise.
        if infeasible and not self.cfg.pilot:
            cause = (
                f"P={paths} is infeasible" if paths > most else "paths off the grid are infeasible"
            )
            raise ValueError(
                f"spa sums over {values}^P combinations, and on this frame takes at most P={most} "
                f'paths of whole delay and Doppler: {cause}. Use "mpa", "di-s-mmse" or "ep"'
            )
        return h


@kernel
def _exchange(
    h: SparseChannel,
    seen: Samples,
    noise: float,
    points: Samples,
    priors: Doubles,
    sweeps: int,
    damping: float,
) -> Doubles:
    """Each symbol's log-posterior, at the sweep where most symbols had converged."""
    (size, cells), values = h.values.shape, len(points)
    to_checks, to_symbols = np.zeros((size, cells, values)), np.zeros((size, cells, values))
    echoes = np.empty((size, cells, values), np.complex64)  # by check, as the messages are
    for n in range(size):
        for q in range(cells):
            for a in range(values):
                echoes[h.rows[n, q], q, a] = h.values[n, q] * points[a]
    tables = _likelihoods(echoes, seen, noise)
    scores, best, best_share = priors.copy(), priors.copy(), -1.0
    _update_symbols(h.rows, priors, to_symbols, to_checks, scores, 1.0)
    for _ in range(sweeps):
        _sum_product(tables, to_checks, to_symbols)
        share = _update_symbols(h.rows, priors, to_symbols, to_checks, scores, damping)
        if share >= best_share:
            best, scores, best_share = scores, best, share
        if share == 1 or share < best_share - _RELAPSE:
            break
    return best


@kernel
def _update_symbols(
    rows: Indices,
    priors: Doubles,
    to_symbols: Doubles,
    to_checks: Doubles,
    scores: Doubles,
    damping: float,
) -> float:
    """Fill `scores`, update `to_checks`, and return the share of symbols that have converged."""
    (size, cells), values = rows.shape, priors.shape[1]
    chances, converged = np.empty(values), 0
    for n in range(size):
        for a in range(values):
            scores[n, a] = priors[n, a]
            for q in range(cells):
                scores[n, a] += to_symbols[rows[n, q], q, a]
        for q in range(cells + 1):  # The last round leaves no check out.
            top, mass = -np.inf, 0.0
            for a in range(values):
                chances[a] = scores[n, a] - (to_symbols[rows[n, q], q, a] if q < cells else 0.0)
                top = max(top, chances[a])
            for a in range(values):
                chances[a] = math.exp(max(chances[a] - top, -40.0))
                mass += chances[a]
            for a in range(values if q < cells else 0):
                to_checks[rows[n, q], q, a] += damping * (
                    chances[a] / mass - to_checks[rows[n, q], q, a]
                )
        converged += mass * _SETTLED < 1
    return converged / size


@kernel
def _likelihoods(echoes: Samples, seen: Samples, noise: float) -> Floats:
    """Each check's likelihood of each combination, whose last symbol changes fastest."""
    size, cells, values = echoes.shape
    combinations = values**cells
    tables, residual = (
        np.empty((size, combinations), np.float32),
        np.empty(combinations, np.complex64),
    )
    for i in range(size):
        residual[0], nearest = seen[i], np.inf
        for q in range(cells):
            for j in range(values**q - 1, -1, -1):
                for a in range(values - 1, -1, -1):
                    residual[j * values + a] = residual[j] - echoes[i, q, a]
        for j in range(combinations):
            nearest = min(nearest, norm2(residual[j]))
        for j in range(combinations):
            tables[i, j] = math.exp(max((nearest - norm2(residual[j])) / noise, -80.0))
    return tables


@kernel
def _sum_product(tables: Floats, to_checks: Doubles, to_symbols: Doubles) -> None:
    """Sum the symbols out from the last, weighting by the products of the earlier ones' messages."""
    size, cells, values = to_checks.shape
    earlier, rest, sums = (
        np.ones((cells + 1, tables.shape[1])),
        np.empty(tables.shape[1]),
        np.empty(values),
    )
    for i in range(size):
        count = 1
        for q in range(cells - 1):
            for j in range(count):
                for a in range(values):
                    earlier[q + 1, j * values + a] = earlier[q, j] * to_checks[i, q, a]
            count *= values
        for j in range(len(rest)):
            rest[j] = tables[i, j]
        for q in range(cells - 1, -1, -1):
            sums[:] = 1e-300
            for j in range(count):
                summed = 0.0
                for a in range(values):
                    sums[a] += earlier[q, j] * rest[j * values + a]
                    summed += to_checks[i, q, a] * rest[j * values + a]
                rest[j] = summed
            for a in range(values):
                to_symbols[i, q, a] = math.log(sums[a])
            count //= values
