"""The message passing algorithm of Raviteja, Phan, Hong and Viterbo (2018), on the graph of H_DD.

Each received value is a check on the symbols that reach it, and takes all but one of them as
Gaussian. A message to a check is then a mean and a variance, and one to a symbol is an estimate and
its error variance, whatever the alphabet.
"""

import numpy as np

from .. import checks
from ..arrays import Floats, Indices, Samples, norm2
from ..config import Config
from ..jit import kernel
from ..transform import to_grid
from .estimator import ONE_PASS_WITHOUT_A_CODE, Detection, Estimator
from .frames import Frames
from .operator import residuals
from .sparse import sparse_channel

_SWEEPS, _CODED_SWEEPS = 15, 4  # A code's turbo iterations go on where the sweeps stopped.
_PATIENCE = 8  # times as many, for a frame whose symbols do not yet explain it
_MOST_CELLS = 64
_LARGEST_GRAPH = 1 << 21  # edges, for one frame
_SETTLED = 0.01  # A symbol has converged when another value has no more probability than this.
_EXPLAINED = 1.2  # A residual of up to this many times N0 is noise.
_RELAPSE = 1.05  # A residual that grows by this much starts an oscillation,
_CAUTION = 0.7  # and the weight of new messages is cut by this factor,
_LEAST_WEIGHT = 0.3  # down to this share of `damping`.
_NO_PRECISION = np.float32(1e-12)


class MessagePassing(Estimator):
    """What `mpa` and `spa` share.

    Args:
        cfg: the frame.
        sweeps: the most passes over the graph in a turbo iteration. None is 15, or 4 with a code,
            and `mpa` goes on from there while more than noise is unexplained.
        damping: weight of each new message against the last. `mpa` lowers it when it oscillates.
    """

    ignores = (ONE_PASS_WITHOUT_A_CODE,)

    def __init__(self, cfg: Config, sweeps: int | None = None, damping: float = 0.8) -> None:
        super().__init__(cfg)
        usual = _CODED_SWEEPS if cfg.code else _SWEEPS
        self.sweeps = checks.whole("sweeps", usual if sweeps is None else sweeps, 1, 1000)
        self.most_sweeps = _PATIENCE * _SWEEPS if sweeps is None else self.sweeps
        self.damping = checks.number("damping", damping, 0.01, 1)
        self.max_iterations = None if cfg.code else 1

    @staticmethod
    def check_layout(frames: Frames) -> None:
        """Refuse the link's frames."""
        if frames.rows != frames.M:
            raise ValueError(
                'mpa and spa need a known channel: on the link use "ep", "di-s-mmse" or "mrc"'
            )


class Mpa(MessagePassing):
    """The `mpa` detector. Cells that are too weak for the graph are cancelled with the means."""

    def detect(self, frames: Frames, priors: Floats | None, last: Detection | None) -> Detection:
        self.check_layout(frames)
        symbols = np.empty((len(frames), self.cfg.data_symbols), np.complex64)
        noise = np.empty(symbols.shape, np.float32)
        for f in range(len(frames)):
            own = None if priors is None else priors[f : f + 1]
            symbols[f], noise[f] = self._exchange(frames.select(np.array([f])), own)
        return self.demap(symbols, noise, priors)

    def _exchange(self, frame: Frames, priors: Floats | None) -> tuple[Samples, Floats]:
        """One frame's estimates and error variances, at its best sweep.

        That is the surest of those that leave only noise, or else the one that leaves the least.
        """
        constellation = self.cfg.constellation
        spacing = np.abs(constellation.points[1:] - constellation.points[0]).min()
        room = min(_MOST_CELLS, _LARGEST_GRAPH // self.cfg.symbols)
        h = sparse_channel(frame, 0, max(room, np.count_nonzero(frame.gains), 1))
        data = self.cfg.data_of(np.arange(self.cfg.symbols))
        rows = np.ascontiguousarray(h.rows[data].T, np.uint32)
        values = np.ascontiguousarray(h.values[data].T, np.complex64)
        edge_priors = None if priors is None else np.repeat(priors, len(rows), axis=0)

        mean, variance = self.prior_moments(frame, priors)
        means = np.repeat(mean, len(rows), axis=0)
        variances = np.repeat(variance, len(rows), axis=0)
        weight = self.damping
        left = _unexplained(frame, mean)
        power = least = np.inf
        best_rank = np.inf, np.inf
        for sweep in range(1, self.most_sweeps + 1):
            noise = frame.noise[0] + h.lost * variance.mean()
            seen, errors = _to_symbols(rows, values, left, mean[0], means, variances, noise)
            mean, variance = constellation.moments(priors, seen[-1:], errors[-1:])
            left = _unexplained(frame, mean)
            before, power = power, float(np.vdot(left, left).real) / len(left)
            explained = power < _EXPLAINED * frame.noise[0]
            rank = max(power, _EXPLAINED * frame.noise[0]), variance.mean()
            if sweep == 1 or rank < best_rank:
                best_rank = rank
                least = power
                best = seen[-1], errors[-1]
            converged = variance.max() < _SETTLED * spacing**2
            if not len(rows) or (explained and (converged or sweep >= self.sweeps)):
                break
            if power > _RELAPSE * before and not explained:
                weight = max(weight * _CAUTION, _LEAST_WEIGHT * self.damping)
            new = constellation.moments(edge_priors, seen[:-1], errors[:-1])
            _damp(means, variances, *new, np.float32(weight))
        # Sweeps that never explained the frame are sure of their errors.
        return best[0], np.maximum(best[1], least - frame.noise[0])


def _unexplained(frame: Frames, mean: Samples) -> Samples:
    """y − H·mean on the grid, (M·N,), with nothing of H left out."""
    return to_grid(residuals(frame, frame.to_time(mean)), frame.N)[0]


@kernel
def _to_symbols(
    rows: Indices,
    values: Samples,
    unexplained: Samples,
    mean: Samples,
    means: Samples,
    variances: Floats,
    noise: float,
) -> tuple[Samples, Floats]:
    """Each symbol's estimate and its error variance, both (cells + 1, symbols).

    Row q is by all the symbol's checks but that of cell q, and the last row by all.

    Args:
        rows, values: (cells, symbols), each edge's check and entry of H_DD.
        unexplained, mean: y − H·mean, and that mean.
        means, variances: (cells, symbols), the messages to the checks.
        noise: N0.
    """
    cells, size = rows.shape
    rests = unexplained.copy()
    spreads = np.zeros(len(rests))
    for q in range(cells):
        for n in range(size):
            rests[rows[q, n]] += values[q, n] * (mean[n] - means[q, n])
            spreads[rows[q, n]] += norm2(values[q, n]) * variances[q, n]

    seen = np.zeros((cells + 1, size), np.complex64)  # times the precision, at first
    errors = np.zeros((cells + 1, size), np.float32)  # the precision, at first
    for q in range(cells):
        for n in range(size):
            gain = norm2(values[q, n])
            weight = np.float32(1 / (max(spreads[rows[q, n]] - gain * variances[q, n], 0) + noise))
            rest = rests[rows[q, n]] + values[q, n] * means[q, n]
            seen[q, n] = values[q, n].conjugate() * rest * weight
            errors[q, n] = gain * weight
            seen[cells, n] += seen[q, n]
            errors[cells, n] += errors[q, n]
    for q in range(cells + 1):
        own = np.float32(q < cells)
        for n in range(size):
            error = np.float32(1) / max(errors[cells, n] - errors[q, n] * own, _NO_PRECISION)
            seen[q, n] = (seen[cells, n] - seen[q, n] * own) * error
            errors[q, n] = error
    return seen, errors


@kernel
def _damp(
    means: Samples, variances: Floats, new_means: Samples, new_variances: Floats, weight: float
) -> None:
    """Replace each message by the moments of its mixture with the new one."""
    keep = np.float32(1) - weight
    for q in range(len(means)):
        for n in range(means.shape[1]):
            change = new_means[q, n] - means[q, n]
            mixed = keep * (variances[q, n] + weight * norm2(change))
            variances[q, n] = mixed + weight * new_variances[q, n]
            means[q, n] += change * weight
