"""A frame's symbols as a linear function of its taps' knots, and the weight that each deserves.

Times count from `margin` symbols before the frame's first, so that no window leaves the arrays.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Samples, Split, copy_to_split
from ...jit import inline, kernel
from ...lanes import LANES, conj, load, load_split, padded, power, spread, store, total
from .basis import Basis, Part, block_length, columns, per_block

_UNSEEN = 1e9  # the noise variance of a symbol outside the frame
_RAMP = np.arange(LANES, dtype=np.float32)


class Observation(NamedTuple):
    """What came, and what is believed to have been sent. Each is (length,).

    Attributes:
        received: the symbols.
        mean, variance: of what was sent.
        extra_noise: the variance that erasures add.
    """

    received: Split
    mean: Split
    variance: Floats
    extra_noise: Floats


@inline
def margin(basis: Basis) -> int:
    """Symbols before the frame's first."""
    return block_length(basis)


@kernel
def observe(
    basis: Basis, received: Samples, mean: Samples, variance: Floats, extra_noise: Floats
) -> Observation:
    """Lay a frame out between margins. An empty `extra_noise` stands for zeros."""
    start = margin(basis)
    length = padded(len(received) + 2 * start + columns(basis))
    seen = Observation(
        np.zeros((2, length), np.float32),
        np.zeros((2, length), np.float32),
        np.ones(length, np.float32),
        np.full(length, _UNSEEN, np.float32),
    )
    copy_to_split(received, seen.received, start)
    copy_to_split(mean, seen.mean, start)
    variances = seen.variance[start:]
    for n in range(len(received)):
        variances[n] = variance[n]
    noises = seen.extra_noise[start : start + len(received)]
    noises[:] = 0.0
    for n in range(len(extra_noise)):
        noises[n] = extra_noise[n]
    return seen


@inline
def window(basis: Basis, part: Part, block: int) -> range:
    """The times of `part` in one block, one for each eight lanes."""
    start = part.origin + block * block_length(basis)
    return range(start, start + part.segments * basis.step, LANES)


@kernel
def weigh(
    basis: Basis, part: Part, seen: Observation, powers: Floats, noise: float, weights: Floats
) -> Floats:
    """Set each weight to one over the noise and the echoes of what is unknown of the sent symbols.

    Args:
        powers: (columns,), of the taps.

    Returns:
        (columns,): the weighted energy Σ w·|x|² of the known symbols that each tap carries.
    """
    span = part.segments * basis.step
    summed_weights = np.zeros(span, np.float32)
    mean_energy = np.zeros(span + columns(basis), np.float32)
    for block in range(basis.blocks):
        start = part.origin + block * block_length(basis)
        for i in range(0, span, LANES):
            variance = load(seen.extra_noise, start + i) + noise
            column = part.first_column
            while column < part.end_column:
                unknown = load(seen.variance, start + i - basis.latest + column)
                variance += unknown * powers[np.uint64(column)]
                column += 1
            store(weights, start + i, 1 / variance)
            store(summed_weights, i, load(summed_weights, i) + 1 / variance)
        for i in range(0, len(mean_energy), LANES):
            energy = power(load_split(seen.mean, start + i - basis.latest))
            store(mean_energy, i, load(mean_energy, i) + energy * (1 / basis.blocks))

    energies = np.empty(columns(basis), np.float32)
    for column in range(0, len(energies), LANES):
        energy = spread(1 / _UNSEEN)
        for i in range(span):
            energy += load(mean_energy, i + column) * summed_weights[i]
        store(energies, column, energy)
    return energies


@kernel
def convolve(basis: Basis, part: Part, knots: Split, mean: Split, echo: Split) -> None:
    """echo[t] = Σ_d g_d[t]·mean[t − d] in the windows of `part`, with g straight between knots."""
    ramp = load(_RAMP.copy(), 0)
    for block in range(basis.blocks):
        for segment in range(part.segments):
            k = np.uint64(block * per_block(basis) + segment)
            following = k + np.uint64(1)
            start = part.origin + np.int64(k) * basis.step
            for i in range(0, basis.step, LANES):
                # The knots' real and imaginary parts have sums of their own, which run side by side.
                before = after = before_j = after_j = spread(0j)
                column = part.first_column
                while column < part.end_column:
                    c = np.uint64(column)
                    sent = load_split(mean, start + i - basis.latest + column)
                    before += sent * knots[k, 0, c]
                    before_j += sent * knots[k, 1, c]
                    after += sent * knots[following, 0, c]
                    after_j += sent * knots[following, 1, c]
                    column += 1
                before += before_j * 1j
                after += after_j * 1j
                share = (ramp + i) * np.float32(1 / basis.step)
                store(echo, start + i, before + (after - before) * share)


@kernel
def correlate(basis: Basis, part: Part, values: Split, mean: Split, knots: Split) -> None:
    """The adjoint of `convolve`."""
    stride = per_block(basis)
    for column in range(part.first_column, part.end_column, LANES):
        carried = spread(0j)
        for block in range(basis.blocks):
            for k in range(block * stride, block * stride + part.segments):
                start = part.origin + k * basis.step
                # A sum of running sums weights each term by its distance from the next knot.
                running = ramped = running_j = ramped_j = spread(0j)
                for t in range(start, start + basis.step, LANES):
                    for i in range(LANES):  # a fixed length, which the compiler unrolls
                        sent = load_split(mean, t + i - basis.latest + column)
                        running += sent * values[0, np.uint64(t + i)]
                        running_j += sent * values[1, np.uint64(t + i)]
                        ramped += running
                        ramped_j += running_j
                running = conj(running) + conj(running_j) * 1j
                ramped = conj(ramped) + conj(ramped_j) * 1j
                own = ramped * np.float32(1 / basis.step)
                store(knots, (k, column), carried + own)
                carried = running - own
            store(knots, (block * stride + part.segments, column), carried)
            if part.segments < stride:
                carried = spread(0j)


@kernel
def misfit(
    basis: Basis, part: Part, residual: Split, weights: Floats, change: float
) -> tuple[float, float]:
    """The residual's power over what the weights expect, and the number of symbols that count.

    Both are as they would be with the weights' noise variance raised by `change`.
    """
    squares = summed = summed_squares = spread(0.0)
    for block in range(basis.blocks):
        for t in window(basis, part, block):
            weight = load(weights, t)
            weight /= weight * change + 1.0
            squares += power(load_split(residual, t) * weight)
            summed += weight
            summed_squares += weight * weight
    weight_sum = np.float64(total(summed))
    return total(squares) / weight_sum, weight_sum**2 / total(summed_squares)
