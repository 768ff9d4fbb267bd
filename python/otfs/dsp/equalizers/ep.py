"""Expectation propagation between the time domain and the delay-Doppler domain.

With one variance v for the whole frame, the LMMSE step is a banded system in the time domain,
whatever the Doppler. Conjugate gradients solve it only as far as the noise makes worthwhile.
"""

from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array, copy_from_split, norm2
from ..config import Config
from ..jit import Fields, kernel
from ..lanes import LANES, load_split, power, spread, store, total
from .estimator import Detection, Estimator
from .frames import Frames
from .operator import Operator, adjoint, build, energy, forward, residual, vector

_MAX_STEPS = 200

# A Fibonacci lattice, which covers time and frequency evenly with few points.
_POINTS, _STRIDE = 233, 144
_TURNS = np.exp(-2j * np.pi * np.arange(_POINTS) / _POINTS).astype(np.complex64)


class ExpectationPropagation(Estimator):
    """The `ep` estimator.

    Args:
        cfg: the frame.
        damping: weight of each new belief against the last.
        cg_tolerance: conjugate gradients stop when a step changes the estimates by less than this
            share of their error variance.
        first_snr_db: the first pass assumes no more SNR than this, and each later one 6 dB more.
            More than the alphabet needs only slows the solver. None suits the alphabet and code.
    """

    def __init__(
        self,
        cfg: Config,
        damping: float = 0.8,
        cg_tolerance: float = 0.03,
        first_snr_db: float | None = None,
    ) -> None:
        super().__init__(cfg)
        self.damping = checks.number("damping", damping, 0.01, 1)
        self.cg_tolerance = checks.number("cg_tolerance", cg_tolerance, 0, 1)
        if first_snr_db is None:
            first_snr_db = 3 * cfg.constellation.bits + (
                10 if cfg.code and not cfg.puncture else 18
            )
        self._first_floor = 10 ** -(checks.number("first_snr_db", first_snr_db, 0, 100) / 10)

    def detect(self, frames: Frames, priors: Array | None, last: Detection | None) -> Detection:
        count = len(frames.samples)
        sent: Array
        floor: Array
        if last is None:
            mean = sent = np.empty((count, 0), np.complex64)
            variance, floor = np.ones(count), np.full(count, self._first_floor)
        else:
            posterior = self.cfg.constellation.moments(
                priors if self.cfg.code else None, last.symbols, last.noise
            )
            mean, variance = _divide_out(
                *posterior,
                last.symbols,
                last.noise,
                last.memory["mean"],
                last.memory["variance"],
                self.damping,
            )
            sent, floor = frames.to_time(mean), last.memory["floor"] / 4
        assumed = frames._replace(noise=np.maximum(frames.noise, floor * variance))
        correction, noise, steps = _solve(*assumed.halves(), sent, variance, self.cg_tolerance)
        symbols = frames.to_grid(correction)
        if last is not None:
            symbols += mean
        return self.demap(
            symbols, noise, priors, mean=mean, variance=variance, floor=floor, solver_steps=steps
        )


@kernel
def _divide_out(
    means: Array,
    variances: Array,
    seen: Array,
    noise: Array,
    old_means: Array,
    old: Array,
    damping: float,
) -> tuple[Array, Array]:
    """Divide the posterior by the estimator's own message, and damp, in natural parameters."""
    out, variance = np.empty_like(means), np.empty(len(means))
    for f in range(len(means)):
        s, average = np.float64(noise[f, 0]), np.float32(0)
        for n in range(variances.shape[1]):
            average += variances[f, n]
        posterior: Any = min(max(average / variances.shape[1], 1e-6 * s), 0.95 * s)
        variance[f] = 1 / (damping * (1 / posterior - 1 / s) + (1 - damping) / old[f])
        a, b = np.float32(damping * variance[f] / posterior), np.float32(damping * variance[f] / s)
        c = np.float32((1 - damping) * variance[f] / old[f])
        parts, new, own = (
            out[f].view(np.float32),
            means[f].view(np.float32),
            seen[f].view(np.float32),
        )
        for n in range(len(parts)):
            parts[n] = a * new[n] - b * own[n]
        earlier = old_means[f].view(np.float32)
        for n in range(len(earlier)):
            parts[n] += c * earlier[n]
    return out, variance


@kernel
def _gain(op: Operator, span: int, variance: float, noise: float) -> tuple[float, float]:
    """ξ = tr(Hᴴ·(v·H·Hᴴ + N0·I)⁻¹·H)/MN and 1 − v·ξ, as means over the time-frequency response."""
    # Each point is a column of H; those near a span's edges miss their wrapped entries.
    inner = min(span, op.rows if op.rows < op.M else span)
    period = span if op.rows == op.M else op.M
    early, late = 0, 0
    if op.rows == op.M and len(op.delays) and max(op.delays[-1], 0) - min(op.delays[0], 0) < span:
        early, late = max(-op.delays[0], 0), max(op.delays[-1], 0)
    usable = inner - early - late
    columns = (op.stop - op.start) // period * usable
    gain = rest = 0.0
    for i in range(_POINTS):
        block, offset = divmod(i * columns // _POINTS, usable)
        column, frequency = op.start + block * period + early + offset, i * _STRIDE % _POINTS
        response = np.complex64(0)
        for d in range(len(op.delays)):
            n = np.uint64(column + op.delays[d])
            turn = _TURNS[np.uint32((op.delays[d] + 64 * _POINTS) * frequency) % np.uint32(_POINTS)]
            response += complex(op.taps[d, 0, n], op.taps[d, 1, n]) * turn
        share = 1 / (variance * norm2(response) + noise)
        gain += norm2(response) * share
        rest += noise * share
    return max(gain / _POINTS, 1e-12), rest / _POINTS


@kernel
def _solve(
    head: Fields, tail: Fields, sent: Array, variance: Array, tolerance: float
) -> tuple[Array, Array, Array]:
    """Hᴴ·(v·H·Hᴴ + N0·I)⁻¹·(y − H·sent)/ξ for each frame, its error variance, and the steps taken."""
    frames = Frames(*(head + tail))
    out = np.empty_like(frames.samples)
    errors, steps = np.empty((len(out), 1), np.float32), np.zeros(len(out), np.int64)
    for f in range(len(out)):
        op, v, noise = build(frames, f), variance[f], frames.noise[f]
        gain, rest = _gain(op, frames.span, v, noise)
        errors[f] = rest / gain
        enough = tolerance * rest * gain * frames.rows * frames.N
        r = residual(op, frames.samples[f], sent[f])
        p, back, there, result = r.copy(), vector(op), vector(op), vector(op)
        r_energy = p_energy = energy(op, r)
        while r_energy > 1e-20:
            adjoint(op, p, back)
            back_energy = energy(op, back)
            size = r_energy / (v * back_energy + noise * p_energy)
            for n in range(op.start, op.stop, LANES):
                store(result, n, load_split(result, n) + load_split(back, n) * (size / gain))
            steps[f] += 1
            if size * size * back_energy <= enough or steps[f] == _MAX_STEPS:
                break
            forward(op, back, there)
            left = spread(0.0)
            for n in range(op.start, op.stop, LANES):
                new = (
                    load_split(r, n)
                    - load_split(there, n) * (size * v)
                    - load_split(p, n) * (size * noise)
                )
                store(r, n, new)
                left += power(new)
            keep, r_energy = total(left) / r_energy, np.float64(total(left))
            for n in range(op.start, op.stop, LANES):
                store(p, n, load_split(r, n) + load_split(p, n) * keep)
            p_energy = r_energy + keep * keep * p_energy
            if r_energy * 0.25 <= enough * v * noise:
                break  # No further step can change the estimates by that much.
        copy_from_split(result, op.start, out[f])
    return out, errors, steps
