"""The iterative rake of Thaj and Viterbo (2020): maximal-ratio combining with decision feedback.

A *sweep* takes the delay rows in turn. It combines a row's echoes in the time domain, decides its
symbols on the grid, and takes those decisions out of the received samples before the next row.
"""

import math
from typing import NamedTuple

import numpy as np

from .. import checks
from ..arrays import Floats, Indices, Samples, Split, copy_from_split, get, norm2, put
from ..config import Config
from ..jit import inline, kernel
from ..lanes import LANES
from ..transform import FORWARD, Dft, dft, dft_plan
from .cg import Variances, conjugate_gradients
from .estimator import ONE_PASS_WITHOUT_A_CODE, Detection, Estimator
from .frames import Frames
from .operator import Operator, build, energy, residual, vector

_SWEEPS = 16
_START_STEPS_A_POINT = 2  # Denser alphabets need a cleaner start.
_START_TOLERANCE = 1e-3  # The start is done once a step changes it by this share of N0.


class Mrc(Estimator):
    """The `mrc` detector.

    Args:
        cfg: the frame.
        sweeps: the most sweeps in a turbo iteration; None is 16. Over the first half, the weight
            of the decisions against the combiner's output rises to one.
        start_steps: the most steps of conjugate gradients towards the LMMSE estimate, where the
            sweeps start. None is twice the alphabet's size, and 0 starts from nothing.
    """

    ignores = (ONE_PASS_WITHOUT_A_CODE,)

    def __init__(
        self, cfg: Config, sweeps: int | None = None, start_steps: int | None = None
    ) -> None:
        super().__init__(cfg)
        points = cfg.constellation.points
        self.sweeps = _SWEEPS if sweeps is None else checks.whole("sweeps", sweeps, 1, 1000)
        self.start_steps = (
            _START_STEPS_A_POINT * len(points)
            if start_steps is None
            else checks.whole("start_steps", start_steps, 0, 1000)
        )
        self.max_iterations = None if cfg.code else 1
        self._corner = complex(points.real.max(), points.imag.max())
        self._spacing = float(2 * np.abs(points.real).min())

    def detect(self, frames: Frames, priors: Floats | None, last: Detection | None) -> Detection:
        plan = dft_plan(frames.N, FORWARD)
        if priors is None:
            sent = _linear_start(frames, plan, self.start_steps)
            sweeps = self.sweeps
        else:
            mean = self.prior_moments(frames, priors)[0]
            if last is not None:
                mean = self.posterior_moments(priors, last)[0]
            sent = frames.to_time(mean)
            sweeps = 0  # The decoder's decisions are better than the rake's own.
        is_data = frames.on_grid(np.ones((1, self.cfg.data_symbols), np.float32))
        symbols, noise = _rake(
            frames, sent, is_data.reshape(frames.N, -1), self._corner, self._spacing, sweeps, plan
        )
        return self.demap(frames.data_rows(symbols), frames.data_rows(noise), priors)


class _Fingers(NamedTuple):
    """H by columns: sample n of delay row m reaches `rows[m, n, d]` with `gains[m, n, d]`."""

    rows: Indices
    gains: Samples


@kernel
def _linear_start(frames: Frames, plan: Dft, steps: int) -> Samples:
    """Time samples (frames, M·N) on their way to the LMMSE estimate."""
    out = np.zeros_like(frames.samples)
    unit = Variances(1.0, np.empty((0, 0), np.float32), plan)
    for f in range(len(out) if steps else 0):
        op = build(frames, f)
        noise = frames.channel.noise[f]
        enough = _START_TOLERANCE * noise * out.shape[1]
        result = vector(op)
        y = residual(op, frames.samples[f], out[f, :0])
        conjugate_gradients(op, unit, noise, y, result, 1.0, enough, steps)
        copy_from_split(result, op.start, out[f])
    return out


@inline
def _fingers(op: Operator, N: int) -> _Fingers:
    rows = np.empty((op.M, N, len(op.delays)), np.uint32)
    gains = np.empty(rows.shape, np.complex64)
    for m in range(op.M):
        for n in range(N):
            for d in range(len(op.delays)):
                row = op.start + m + op.M * n + op.delays[d]
                rows[m, n, d] = row
                gains[m, n, d] = complex(op.taps[d, 0, row], op.taps[d, 1, row])
    for i in range(len(op.wrapped)):
        n, m = divmod(op.wrapped[i, 2] - op.start, op.M)
        rows[m, n, op.wrapped[i, 0]] = op.wrapped[i, 1]
        gains[m, n, op.wrapped[i, 0]] = op.wrapped_values[i]
    return _Fingers(rows, gains)


@inline
def _nearest(value: float, largest: float, spacing: float) -> float:
    """The nearest of the levels from −`largest` to `largest`."""
    return min(max(spacing * (math.floor(value / spacing) + 0.5), -largest), largest)


@kernel
def _rake(
    frames: Frames,
    sent: Samples,
    is_data: Floats,
    corner: complex,
    spacing: float,
    sweeps: int,
    plan: Dft,
) -> tuple[Samples, Floats]:
    """The combiner's outputs on the grid and their error variances, both (frames, M·N).

    Args:
        frames, sweeps, plan: the frames, the most sweeps, and the forward DFT along Doppler.
        sent: (frames, M·N), the time samples to start from. They are used up.
        is_data: (N, rows), one for a data symbol and zero for a known cell.
        corner, spacing: the alphabet's largest levels, and the distance between two.
    """
    M, N = frames.layout.M, frames.layout.N
    symbols = np.zeros_like(sent)
    errors = np.ones(sent.shape, np.float32)
    line = np.zeros((N, 2, LANES), np.float32)
    spectrum = np.empty(N, np.complex64)
    scale = np.float32(N**-0.5)
    for f in range(len(sent)):
        op = build(frames, f)
        noise = np.float32(frames.channel.noise[f])
        fingers = _fingers(op, N)
        rest = residual(op, frames.samples[f], sent[f])
        x = sent[f].reshape(N, M)
        grid = symbols[f].reshape(N, M)
        power = np.inf
        for sweep in range(1, sweeps + 1):
            weight = np.float32(min(2 * sweep / sweeps, 1.0))
            for m in range(op.rows):
                _combine(fingers, rest, x, m, noise, plan, line)
                for k in range(N):
                    value = complex(line[k, 0, 0], line[k, 1, 0]) * scale
                    decided = complex(
                        _nearest(value.real, corner.real, spacing),
                        _nearest(value.imag, corner.imag, spacing),
                    )
                    spectrum[k] = (value + (decided - value) * weight) * is_data[k, m]
                _feed_back(fingers, rest, x, m, spectrum, plan, line)
            before, power = power, energy(op, rest)
            if weight == 1 and power >= before and 2 * (sweep - 1) >= sweeps:
                break

        # What is unexplained counts as noise, so that wrong decisions lower the LLRs.
        level = max(energy(op, rest) / (M * N), noise)
        for m in range(op.rows):
            enhancement = _combine(fingers, rest, x, m, noise, plan, line)
            for k in range(N):
                grid[k, m] = complex(line[k, 0, 0], line[k, 1, 0]) * scale
                errors[f, m + M * k] = level * enhancement
    return symbols, errors


@kernel
def _combine(
    fingers: _Fingers, rest: Split, x: Samples, m: int, noise: float, plan: Dft, line: Split
) -> float:
    """Put the DFT of row m's estimate in the first lane of `line`. Returns its gain for noise.

    Where a row fades for a while, N0 keeps the division by its power in bounds.
    """
    rows, gains = fingers
    N = len(x)
    kept = enhancement = np.float32(1e-12)
    for n in range(N):
        combined = np.complex64(0)
        power = np.float32(0)
        for d in range(rows.shape[2]):
            combined += gains[m, n, d].conjugate() * get(rest, rows[m, n, d])
            power += norm2(gains[m, n, d])
        share = np.float32(1) / (power + noise)
        kept += np.float32(power * share)
        enhancement += np.float32(power * share * share)
        line[plan.order[n], 0, 0] = combined.real * share
        line[plan.order[n], 1, 0] = combined.imag * share
    unbias = N / kept
    for n in range(N):
        line[plan.order[n], 0, 0] = x[n, m].real + line[plan.order[n], 0, 0] * unbias
        line[plan.order[n], 1, 0] = x[n, m].imag + line[plan.order[n], 1, 0] * unbias
    dft(plan, line)
    return float(enhancement * unbias / kept)


@kernel
def _feed_back(
    fingers: _Fingers, rest: Split, x: Samples, m: int, symbols: Samples, plan: Dft, line: Split
) -> None:
    """Make `symbols` row m of `x`, and take the change out of `rest`."""
    rows, gains = fingers
    N = len(x)
    for k in range(N):  # The inverse DFT is the conjugate of a conjugate's DFT.
        line[plan.order[k], 0, 0] = symbols[k].real
        line[plan.order[k], 1, 0] = -symbols[k].imag
    dft(plan, line)
    scale = np.float32(N**-0.5)
    for n in range(N):
        sample = complex(line[n, 0, 0] * scale, -line[n, 1, 0] * scale)
        change = sample - x[n, m]
        x[n, m] = sample
        for d in range(rows.shape[2]):
            put(rest, rows[m, n, d], get(rest, rows[m, n, d]) - gains[m, n, d] * change)
