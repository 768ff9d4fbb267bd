"""The first iteration, where V = I: two systems solved by GMRES stand for A's inverse."""

import functools
import math

import numpy as np

from ...arrays import Doubles, Floats, Indices, Samples, copy_from_split, copy_to_split
from ...jit import kernel
from ...lanes import LANES, conj, load_split, real, spread, store, total
from ..frames import Frames
from ..operator import adjoint, build, energy, forward, residual, vector
from .gmres import gmres

MOST_STEPS = 4000  # enough to reach the noise at 60 dB


def probe(frames: Frames, everywhere: bool) -> Samples:
    """A signal (M·N,) of unit energy whose ξ stands for every symbol's.

    The paper's is any one symbol. One with a random phase `everywhere` gives the symbols' mean.
    """
    grid = np.zeros((1, frames.N, frames.M), np.complex64)
    grid[0, 0, (frames.layout.known.rows + frames.rows) // 2] = 1
    symbols = frames.data_rows(grid)
    if everywhere or not symbols.any():
        symbols = _random_phases(symbols.shape[1])
    return frames.to_time(symbols)[0]


@functools.cache
def _random_phases(count: int) -> Samples:
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (1, count))
    return (np.exp(1j * phases) / np.sqrt(count)).astype(np.complex64)


@kernel
def first_pass(
    frames: Frames, symbol: Samples, tolerances: Doubles, restart: int
) -> tuple[Samples, Floats, Indices]:
    """Solve A·f₁ = y and A·f₂ = h_n in the time domain; one ξ serves all symbols.

    Args:
        frames, restart: the frames, and j_m.
        symbol: the `probe`, whose echo is h_n.
        tolerances: (frames,), ε_g.

    Returns:
        The estimates as time samples (frames, M·N), their error variance (frames, 1), and the steps
        that f₁ took.
    """
    out = np.empty_like(frames.samples)
    errors = np.empty((len(out), 1), np.float32)
    steps = np.empty(len(out), np.int64)
    history = np.empty(MOST_STEPS)
    for f in range(len(out)):
        op = build(frames, f)
        noise = frames.channel.noise[f]
        eps_g = tolerances[f]
        back = vector(op)
        column = vector(op)
        copy_to_split(symbol, back, op.start)
        forward(op, back, column)

        # ξ = 2·Re(h_nᴴ·f₂) − f₂ᴴ·A·f₂ is off by ‖residual‖²/N0 at most, so f₂ may be rougher.
        rough = max(min(noise / 4, math.sqrt(eps_g)), eps_g)
        solution = gmres(op, noise, column, rough, restart, history)[0]
        adjoint(op, solution, back)
        overlap = spread(0.0)
        for n in range(op.start, op.stop, LANES):
            overlap += real(load_split(column, n) * conj(load_split(solution, n)))
        gain = max(2 * total(overlap) - energy(op, back) - noise * energy(op, solution), 1e-12)
        errors[f] = max(1 / gain - 1, noise)

        y = residual(op, frames.samples[f], out[f, :0])
        solution, steps[f] = gmres(op, noise, y, eps_g, restart, history)
        adjoint(op, solution, back)
        for n in range(op.start, op.stop, LANES):
            store(back, n, load_split(back, n) * (1 / gain))
        copy_from_split(back, op.start, out[f])
    return out, errors, steps
