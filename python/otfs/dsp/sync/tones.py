"""Subtracts steady tones and DC, which costs the signal one part in a frame's symbols for each.

A tone's envelope is a polynomial of as many terms as stand out of the noise, so it may drift and
fade a little. One that this does not describe is left for the notch.
"""

import cmath

import numpy as np

from ..arrays import Doubles, Floats, Gains, Samples, norm2
from ..jit import inline, kernel
from ..lanes import LANES, conj, load, power, spread, store, total

CHUNK = 64  # samples that are summed into one point of an envelope
_MOST_TERMS = 14
_TERM_COST = 5.0  # times the floor: the energy that a further term must explain
_UNEXPLAINED = 0.05  # of a tone's energy. With more left over, it is not steady.
_DC_DOUBT = 3.0  # variances by which the mean must differ from the expected DC to count


@kernel
def subtract_dc(samples: Samples, keep: Floats, expected: complex, oversampling: int) -> complex:
    """Take DC out of `samples`, in place, and return it.

    The signal has a mean of its own, 36 dB down in 4096 symbols. So the `expected` DC, known from
    a longer time, is taken unless the mean speaks against it.

    Args:
        samples, keep: of a length that is a multiple of 64. Both are zero where samples are missing.
    """
    summed = 0j
    energy = count = 1e-30
    for start in range(0, len(samples), CHUNK):
        values = spread(0j)
        powers = weights = spread(0.0)
        for n in range(start, start + CHUNK, LANES):
            values += load(samples, n)
            powers += power(load(samples, n))
            weights += load(keep, n)
        summed += total(values)
        energy += total(powers)
        count += total(weights)
    mean = summed / count
    variance = max(energy / count - norm2(mean), 0.0) * oversampling / count
    trust = max(1 - _DC_DOUBT * variance / (norm2(mean - expected) + 1e-60), 0.0)
    dc = expected + trust * (mean - expected)
    for n in range(0, len(samples), LANES):
        store(samples, n, load(samples, n) - load(keep, n) * dc)
    return dc


@kernel
def subtract_tones(
    samples: Samples, keep: Floats, lines: Doubles, floor: Floats, model: Samples
) -> int:
    """Move the steady tones from `samples` to `model`, and count them.

    Args:
        samples, keep: as in `subtract_dc`. `model` also gets the tones where samples are missing.
        lines, floor: from a `Survey`.
    """
    chunks = len(samples) // CHUNK
    weights = np.empty(chunks)
    for c in range(chunks):
        weights[c] = keep[c * CHUNK : (c + 1) * CHUNK].sum()
    terms = _polynomials(weights, min(_MOST_TERMS, chunks // 4 + 1))

    # All tones go roughly at first, so that none leaks into another's envelope.
    frequencies = np.empty(len(lines))
    amplitudes = np.empty(len(lines), np.complex128)
    for t in range(len(lines)):
        frequencies[t] = lines[t] + _detuning(_mix_down(samples, lines[t]))
        amplitudes[t] = _mix_down(samples, frequencies[t]).sum() / (weights.sum() + 1e-30)
        _move(samples, keep, frequencies[t], np.full(chunks + 1, amplitudes[t]), model)

    steady = 0
    for t in range(len(lines)):
        noise = floor[int(lines[t] * len(floor))]
        sums = _mix_down(samples, frequencies[t])
        envelope, explained, left = _fit(sums, weights, terms, noise)
        explained += norm2(amplitudes[t]) * weights.sum()
        if left - 2 * chunks * noise < _UNEXPLAINED * explained:
            steady += 1
        else:
            envelope[:] = -amplitudes[t]
        _move(samples, keep, frequencies[t], envelope, model)
    return steady


@inline
def _carrier(frequency: float) -> Samples:
    """A tone over one chunk."""
    table = np.empty(CHUNK, np.complex64)
    step = cmath.exp(2j * np.pi * frequency)
    turn = 1 + 0j
    for n in range(CHUNK):
        table[n] = turn
        turn *= step
    return table


@kernel
def _mix_down(samples: Samples, frequency: float) -> Gains:
    """Each chunk's sum, once `frequency` is shifted to zero."""
    sums = np.empty(len(samples) // CHUNK, np.complex128)
    table = _carrier(frequency)
    step = cmath.exp(-2j * np.pi * frequency * CHUNK)
    turn = 1 + 0j
    for c in range(len(sums)):
        values = spread(0j)
        for n in range(0, CHUNK, LANES):
            values += load(samples, c * CHUNK + n) * conj(load(table, n))
        sums[c] = total(values) * turn
        turn *= step
    return sums


@kernel
def _move(
    samples: Samples, keep: Floats, frequency: float, envelope: Gains, model: Samples
) -> None:
    """Move a tone, whose envelope is given at the chunks' ends, from `samples` to `model`."""
    table = _carrier(frequency)
    ramp = np.empty(CHUNK, np.float32)
    for n in range(CHUNK):
        ramp[n] = (n + 0.5) / CHUNK
    step = cmath.exp(2j * np.pi * frequency * CHUNK)
    turn = 1 + 0j
    for c in range(len(envelope) - 1):
        start = spread(envelope[c] * turn)
        rise = spread((envelope[c + 1] - envelope[c]) * turn)
        for n in range(0, CHUNK, LANES):
            at = c * CHUNK + n
            tone = (start + rise * load(ramp, n)) * load(table, n)
            store(samples, at, load(samples, at) - tone * load(keep, at))
            store(model, at, load(model, at) + tone)
        turn *= step


@kernel
def _detuning(sums: Gains) -> float:
    """The frequency of a tone within a bin of zero, in cycles a sample, by Newton's method."""
    angle = 0.0  # radians a chunk
    limit = np.pi / (2 * len(sums))  # a quarter of a bin
    for _ in range(4):
        step = cmath.exp(-1j * angle)
        turn = 1 + 0j
        value = slope = curve = 0j
        for c in range(len(sums)):
            time = c - len(sums) / 2
            value += sums[c] * turn
            slope += sums[c] * turn * time
            curve += sums[c] * turn * (time * time)
            turn *= step
        bend = (curve * value.conjugate()).real - norm2(slope)
        change = (slope * value.conjugate()).imag / max(bend, 1e-60)
        angle += min(max(change, -limit), limit)
    return angle / (2 * np.pi * CHUNK)


@kernel
def _polynomials(weights: Doubles, count: int) -> Doubles:
    """Polynomials (count, 2·chunks + 1) at the chunks' ends and middles, orthonormal under `weights`."""
    points = 2 * len(weights) + 1
    terms = np.zeros((count, points))
    for order in range(count):
        for i in range(points):
            terms[order, i] = terms[order - 1, i] * (2 * i / (points - 1) - 1) if order else 1.0
        for lower in range(max(order - 2, 0), order + 1):
            inner = 0.0
            for c in range(len(weights)):
                inner += weights[c] * terms[order, 2 * c + 1] * terms[lower, 2 * c + 1]
            for i in range(points):
                if lower < order:
                    terms[order, i] -= inner * terms[lower, i]
                else:
                    terms[order, i] /= np.sqrt(inner + 1e-9)
    return terms


@kernel
def _fit(sums: Gains, weights: Doubles, terms: Doubles, noise: float) -> tuple[Gains, float, float]:
    """The envelope at the chunks' ends, the energy that it explains, and the energy left."""
    coefficients = np.zeros(len(terms), np.complex128)
    count = 0
    energy = explained = 0.0
    for order in range(len(terms)):
        for c in range(len(sums)):
            coefficients[order] += sums[c] * terms[order, 2 * c + 1]
        energy += norm2(coefficients[order])
        if order == 0 or energy - explained > _TERM_COST * noise * (order + 1 - count):
            count = order + 1
            explained = energy
    envelope = np.zeros(len(sums) + 1, np.complex128)
    for order in range(count):
        for c in range(len(envelope)):
            envelope[c] += coefficients[order] * terms[order, 2 * c]
    left = -explained
    for c in range(len(sums)):
        left += norm2(sums[c]) / max(weights[c], 1.0)
    return envelope, explained, left
