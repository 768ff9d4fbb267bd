"""Conjugate gradients for A = H·V·Hᴴ + N0·I, in the time domain. V holds the symbols' variances."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Split
from ..jit import kernel
from ..lanes import LANES, conj, load, load_split, power, real, spread, store, total
from ..transform import Dft, dft
from .operator import Operator, adjoint, energy, forward, vector

_SOLVED = 1e-20  # a residual's energy that leaves nothing to do


class Variances(NamedTuple):
    """V: `common` for every symbol, unless `each` (N, rows padded to lanes) has any rows.

    `plan` is the forward DFT along Doppler.
    """

    common: float
    each: Floats
    plan: Dft


@kernel
def weigh(op: Operator, v: Variances, x: Split, out: Split) -> float:
    """out = V·x, for variances that differ from symbol to symbol. Returns xᴴ·V·x."""
    N = len(v.each)
    bins = np.empty((N, 2, LANES), np.float32)
    blocks = np.empty_like(bins)
    quadratic = spread(0.0)
    # From the last rows down, so that lanes that spill into the next block are written over.
    for m in range(v.each.shape[1] - LANES, -1, -LANES):
        for n in range(N):
            store(bins, (v.plan.order[n], 0), load_split(x, op.start + m + op.M * n))
        dft(v.plan, bins)
        for k in range(N):
            symbols = load_split(bins, (k, 0))
            weighted = conj(symbols) * (load(v.each, (k, m)) * (1 / N))
            quadratic += real(weighted * symbols)
            store(blocks, (v.plan.order[k], 0), weighted)
        dft(v.plan, blocks)  # The inverse DFT is the conjugate of a conjugate's DFT.
        for n in range(N):
            store(out, op.start + m + op.M * n, conj(load_split(blocks, (n, 0))))
    return float(total(quadratic))


@kernel
def conjugate_gradients(
    op: Operator,
    v: Variances,
    noise: float,
    residual: Split,
    result: Split,
    scale: float,
    enough: float,
    max_steps: int,
) -> int:
    """Add scale·Hᴴ·A⁻¹·residual to `result`, using `residual` up. Returns the steps taken.

    It stops once a step changes Hᴴ·A⁻¹·residual by an energy of no more than `enough`.
    """
    uniform = len(v.each) == 0
    common = v.common if uniform else 1.0
    direction = residual.copy()
    back = vector(op)
    weighted = back if uniform else vector(op)
    product = vector(op)
    residual_energy = direction_energy = energy(op, residual)
    steps = 0
    while residual_energy > _SOLVED:
        adjoint(op, direction, back)
        back_energy = energy(op, back)
        curvature = common * back_energy if uniform else weigh(op, v, back, weighted)
        size = residual_energy / (curvature + noise * direction_energy)
        for n in range(op.start, op.stop, LANES):
            store(result, n, load_split(result, n) + load_split(back, n) * (size * scale))
        steps += 1
        if size * size * back_energy <= enough or steps == max_steps:
            break
        forward(op, weighted, product)
        lanes = spread(0.0)
        for n in range(op.start, op.stop, LANES):
            new = load_split(residual, n) - load_split(product, n) * (size * common)
            new -= load_split(direction, n) * (size * noise)
            store(residual, n, new)
            lanes += power(new)
        keep = total(lanes) / residual_energy
        residual_energy = np.float64(total(lanes))
        for n in range(op.start, op.stop, LANES):
            store(direction, n, load_split(residual, n) + load_split(direction, n) * keep)
        direction_energy = residual_energy + keep * keep * direction_energy
        if uniform and residual_energy <= 4 * enough * common * noise:
            break  # ‖Hᴴ·A⁻¹‖² is at most 1/(4·v·N0), so no further step can change that much.
    return steps
