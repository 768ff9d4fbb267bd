"""Expectation propagation between the time domain and the delay-Doppler domain.

With one variance v for the whole frame, the LMMSE step is a banded system in the time domain,
whatever the Doppler. Conjugate gradients solve it only as far as the noise makes worthwhile.
"""

from typing import Any

import numpy as np

from .. import checks
from ..arrays import Doubles, Floats, Indices, Samples, copy_from_split, norm2
from ..coding.ldpc.code import is_ldpc
from ..config import Config
from ..jit import kernel
from ..transform import FORWARD, Dft, dft_plan
from .cg import Variances, conjugate_gradients
from .estimator import Default, Detection, Estimator
from .frames import Frames
from .operator import NEGLIGIBLE, Operator, build_without, residual, vector

_MAX_STEPS = 200
_TOLERANCE = Default(0.03)  # Steps that change less are lost in the noise.
_ROUGH_TOLERANCE = 0.3  # for a pass that a CRC will check
_AMPLE = 0.5  # of the noise that such a pass assumes. A frame with less has room for more error:
_ROUGHLY_NEGLIGIBLE = 0.04  # its taps under this share of that noise are left out.

# The passes assume a limited SNR, as v/N0. Far above this, ξ from the time-frequency response
# misses the few directions that H all but erases, and the detector is sure of its errors.
_FIRST_SNR_DB = 16
_MOST_SNR_DB = 22
_SNR_STEP = 4  # Each later pass may assume 6 dB more.

# Under a CRC, the first pass should be the last. It assumes 3 dB for each bit of a symbol, plus:
_ROUGH_MARGIN_DB = 2
_HIGH_RATE_MARGIN_DB = 8  # above rate 1/2

# The posterior variance is held within these shares of the estimates' error variance. Dividing out
# the detector's own message would otherwise give a variance of zero, or a negative one.
_LEAST_POSTERIOR = 1e-6
_MOST_POSTERIOR = 0.95

# A Fibonacci lattice, which covers time and frequency evenly with few points.
_POINTS, _STRIDE = 233, 144
_TURNS = np.exp(-2j * np.pi * np.arange(_POINTS) / _POINTS).astype(np.complex64)
_WHOLE_TURNS = 64 * _POINTS  # added to a delay, to make it positive


class ExpectationPropagation(Estimator):
    """The `ep` detector.

    Args:
        cfg: the frame.
        damping: weight of each new belief against the last.
        cg_tolerance: conjugate gradients stop when a step changes the estimates by less than this
            share of their error variance, or by 4/16 or 4/64 of that share with QAM.
        first_snr_db: the first pass assumes no more SNR than this; None is 16 dB. Each later one
            may assume 6 dB more, up to 22 dB.
    """

    def __init__(
        self,
        cfg: Config,
        damping: float = 0.8,
        cg_tolerance: float = _TOLERANCE,
        first_snr_db: float | None = None,
    ) -> None:
        super().__init__(cfg)
        self.damping = checks.number("damping", damping, 0.01, 1)
        self.cg_tolerance = checks.number("cg_tolerance", cg_tolerance, 0, 1)
        self._own_tolerance = isinstance(cg_tolerance, Default)
        self._own_snr = first_snr_db is None
        self._rough_where_ample = False
        self._strictness = min(4 / len(cfg.constellation.points), 1)
        if first_snr_db is None:
            first_snr_db = _FIRST_SNR_DB
        self.first_snr_db = checks.number("first_snr_db", first_snr_db, 0, 100)

    def expect_check(self) -> None:
        """Start roughly: the CRC will tell if that was not enough.

        An LDPC code works so near the limit that this would cost it 0.4 dB. It starts roughly only
        on frames that have more SNR than the first pass assumes.
        """
        low_rate = self.cfg.rate <= 0.5
        if self._own_tolerance:
            self._rough_where_ample = low_rate and is_ldpc(self.cfg.code)
            rough = low_rate and not self._rough_where_ample
            self.cg_tolerance = (_ROUGH_TOLERANCE if rough else _TOLERANCE) / self._strictness
        if self._own_snr:
            margin = _ROUGH_MARGIN_DB if low_rate else _HIGH_RATE_MARGIN_DB
            self.first_snr_db = 3 * self.cfg.constellation.bits + margin

    def detect(self, frames: Frames, priors: Floats | None, last: Detection | None) -> Detection:
        mean: Samples
        sent: Samples
        variance: Doubles
        floor: Doubles
        if last is None:
            mean = sent = np.empty((len(frames), 0), np.complex64)
            variance = np.ones(len(frames))
            floor = np.full(len(frames), 10 ** -(self.first_snr_db / 10))
        else:
            mean, variance = self._beliefs(priors, last)
            sent = frames.to_time(mean)
            lowest = 10 ** -(max(self.first_snr_db, _MOST_SNR_DB) / 10)
            floor = np.maximum(last.memory["floor"] / _SNR_STEP, lowest)
        assumed = frames.with_noise(np.maximum(frames.noise, floor * variance))
        plan = dft_plan(frames.N, FORWARD)
        tolerances = np.full(len(frames), self.cg_tolerance * self._strictness)
        if last is None and self._rough_where_ample:
            tolerances[frames.noise < floor] = _ROUGH_TOLERANCE
        rough = (tolerances >= _ROUGH_TOLERANCE) & (frames.noise < _AMPLE * floor) & (last is None)
        negligible = np.where(rough, _ROUGHLY_NEGLIGIBLE, NEGLIGIBLE)
        correction, noise, steps = _solve(assumed, sent, variance, plan, tolerances, negligible)
        symbols = frames.to_grid(correction)
        if last is not None:
            symbols += mean
        return self.demap(
            symbols, noise, priors, mean=mean, variance=variance, floor=floor, solver_steps=steps
        )

    def _beliefs(self, priors: Floats | None, last: Detection) -> tuple[Samples, Doubles]:
        """The means (frames, symbols) and the common variance (frames,) to cancel with."""
        means, variances = self.posterior_moments(priors, last)
        return _divide_out(
            means,
            variances,
            last.symbols,
            last.noise,
            last.memory["mean"],
            last.memory["variance"],
            self.damping,
        )


@kernel
def _divide_out(
    means: Samples,
    variances: Floats,
    seen: Samples,
    noise: Floats,
    old_means: Samples,
    old_variance: Doubles,
    damping: float,
) -> tuple[Samples, Doubles]:
    """Divide the posterior by the detector's own message, and damp, in natural parameters."""
    out = np.empty_like(means)
    variance = np.empty(len(means))
    for f in range(len(means)):
        error = np.float64(noise[f, 0])
        summed = np.float32(0)
        for n in range(variances.shape[1]):
            summed += variances[f, n]
        posterior: Any = max(summed / variances.shape[1], _LEAST_POSTERIOR * error)
        posterior = min(posterior, _MOST_POSTERIOR * error)
        variance[f] = 1 / (damping * (1 / posterior - 1 / error) + (1 - damping) / old_variance[f])
        new_weight = np.float32(damping * variance[f] / posterior)
        own_weight = np.float32(damping * variance[f] / error)
        old_weight = np.float32((1 - damping) * variance[f] / old_variance[f])
        parts = out[f].view(np.float32)
        new = means[f].view(np.float32)
        own = seen[f].view(np.float32)
        old = old_means[f].view(np.float32)
        for n in range(len(parts)):
            parts[n] = new_weight * new[n] - own_weight * own[n]
        for n in range(len(old)):
            parts[n] += old_weight * old[n]
    return out, variance


@kernel
def _gain(op: Operator, span: int, variance: float, noise: float) -> tuple[float, float]:
    """ξ = tr(Hᴴ·(v·H·Hᴴ + N0·I)⁻¹·H)/MN and 1 − v·ξ, as means over the time-frequency response."""
    # Each point is a column of H; those near a span's edges miss their wrapped entries.
    inner = min(span, op.rows if op.rows < op.M else span)
    period = span if op.rows == op.M else op.M
    early = late = 0
    if op.rows == op.M and len(op.delays) and max(op.delays[-1], 0) - min(op.delays[0], 0) < span:
        early = max(-op.delays[0], 0)
        late = max(op.delays[-1], 0)
    usable = inner - early - late
    columns = (op.stop - op.start) // period * usable
    gain = rest = 0.0
    for i in range(_POINTS):
        block, offset = divmod(i * columns // _POINTS, usable)
        column = op.start + block * period + early + offset
        frequency = i * _STRIDE % _POINTS
        response = np.complex64(0)
        for d in range(len(op.delays)):
            n = np.uint64(column + op.delays[d])
            turn = _TURNS[np.uint32((op.delays[d] + _WHOLE_TURNS) * frequency) % np.uint32(_POINTS)]
            response += complex(op.taps[d, 0, n], op.taps[d, 1, n]) * turn
        share = 1 / (variance * norm2(response) + noise)
        gain += norm2(response) * share
        rest += noise * share
    return max(gain / _POINTS, 1e-12), rest / _POINTS


@kernel
def _solve(
    frames: Frames,
    sent: Samples,
    variance: Doubles,
    plan: Dft,
    tolerances: Doubles,
    negligible: Doubles,
) -> tuple[Samples, Floats, Indices]:
    """Hᴴ·(v·H·Hᴴ + N0·I)⁻¹·(y − H·sent)/ξ, its error variance (frames, 1), and the steps taken."""
    layout = frames.layout
    out = np.empty_like(frames.samples)
    errors = np.empty((len(out), 1), np.float32)
    steps = np.zeros(len(out), np.int64)
    for f in range(len(out)):
        op = build_without(frames, f, negligible[f])
        noise = frames.channel.noise[f]
        gain, rest = _gain(op, layout.span, variance[f], noise)
        errors[f] = rest / gain
        enough = tolerances[f] * rest * gain * layout.rows * layout.N
        v = Variances(variance[f], np.empty((0, 0), np.float32), plan)
        y = residual(op, frames.samples[f], sent[f])
        result = vector(op)
        steps[f] = conjugate_gradients(op, v, noise, y, result, 1 / gain, enough, _MAX_STEPS)
        copy_from_split(result, op.start, out[f])
    return out, errors, steps
