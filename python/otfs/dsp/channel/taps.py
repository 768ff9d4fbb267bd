"""Time-varying taps, y[n] = Σ_d g_d[n]·x[n − d]: the form that channel and equalizers use.

Nothing is truncated in Doppler, so fractional Doppler costs no more than integer Doppler.
"""

import cmath
import math

import numpy as np

from ..arrays import Doubles, Floats, Gains, Indices, Samples, Split, norm2, put
from ..jit import inline, kernel
from ..lanes import LANES, conj, load, load_split, spread, store

TILE = 64  # samples of a tone that are tabled; taps come in whole tiles
_ROUNDING = 1e-6  # A pulse's weight under this is a zero that was computed inexactly.
_RAMP = np.arange(LANES, dtype=np.float32)


@inline
def tiled(length: int) -> int:
    """The least multiple of the tile length that holds `length`."""
    return (length + TILE - 1) // TILE * TILE


@inline
def pulse_weights(pulse: Floats, delay: float, weights: Floats) -> int:
    """Fill `weights` with the taps of one delay, and return the delay of the first."""
    whole = math.floor(delay + 1e-9)
    position = max(delay - whole, 0.0) * (len(pulse) - 1)
    row = int(position)
    for j in range(pulse.shape[1]):
        weights[j] = pulse[row, j] + (position - row) * (pulse[row + 1, j] - pulse[row, j])
    return whole + 1 - pulse.shape[1] // 2


@inline
def add_tone(fading: Split, table: Split, first: complex, frequency: float) -> None:
    """Add first·exp(j·frequency·n). Phase advances in float64, so it does not drift."""
    step, turn = cmath.exp(1j * frequency), 1 + 0j
    for n in range(LANES):
        put(table, n, turn)
        turn *= step
    for done in LANES, 2 * LANES, 4 * LANES:
        for n in range(0, done, LANES):
            store(table, done + n, load_split(table, n) * turn)
        turn *= turn
    for tile in range(0, fading.shape[1], TILE):
        for n in range(0, TILE, LANES):
            store(fading, tile + n, load_split(fading, tile + n) + load_split(table, n) * first)
        first *= turn


@kernel
def time_varying_taps(
    gains: Gains,
    delays: Doubles,
    frequencies: Doubles,
    pulse: Floats,
    start: int,
    length: int,
    negligible: float,
) -> tuple[Indices, Split, int]:
    """Turn paths into taps for the samples from n = `start` on.

    Args:
        gains, delays, frequencies: of each path, the last in radians a sample. Neighbours of one
            delay share their interpolation.
        pulse: a table from `paths`.
        start, length: which samples.
        negligible: a path is left out of the taps where its power is no more than this.

    Returns:
        The taps' delays (D,), the taps as a split array (D, 2, margin + length + margin) that is
        zero in its margins, and the margin, which no delay exceeds.
    """
    weights = np.empty(pulse.shape[1], np.float32)
    lowest = math.floor(delays.min()) - len(weights)
    slots = np.full(math.ceil(delays.max()) + len(weights) - lowest, -1)
    for p in range(len(gains)):
        first = pulse_weights(pulse, delays[p], weights) - lowest
        for j in range(len(weights)):
            if norm2(gains[p]) * weights[j] ** 2 > negligible and abs(weights[j]) > _ROUNDING:
                slots[first + j] = 0
    count = reach = 0
    tap_delays = np.empty(len(slots), np.int64)
    for i in range(len(slots)):
        if slots[i] == 0:
            slots[i], tap_delays[count] = count, i + lowest
            count, reach = count + 1, max(reach, abs(i + lowest))

    margin = tiled(reach + 1)
    taps = np.zeros((count, 2, tiled(length) + 2 * margin), np.float32)
    fading, table = np.empty((2, tiled(length)), np.float32), np.empty((2, TILE), np.float32)
    p = 0
    while p < len(gains):
        delay, strongest = delays[p], 0.0
        fading[:] = 0.0
        while p < len(gains) and delays[p] == delay:
            if norm2(gains[p]) > negligible:
                phase = frequencies[p] * (start - delay)
                add_tone(fading, table, gains[p] * cmath.exp(1j * phase), frequencies[p])
                strongest = max(strongest, norm2(gains[p]))
            p += 1
        first = pulse_weights(pulse, delay, weights) - lowest
        for j in range(len(weights)):
            if strongest * weights[j] ** 2 > negligible and abs(weights[j]) > _ROUNDING:
                tap, weight = slots[first + j], spread(weights[j])
                for n in range(0, length, LANES):
                    at = (tap, margin + n)
                    store(taps, at, load_split(taps, at) + load_split(fading, n) * weight)
    taps[:, :, margin + length :] = 0.0
    return tap_delays[:count], taps, margin


@kernel
def interpolated_taps(
    knots: Samples, delays: Indices, step: int, first: int, length: int, negligible: float
) -> tuple[Indices, Split, int]:
    """Join `knots` (taps, knots), at n = first + k·step, by straight lines.

    The other arguments and the results are as in `time_varying_taps`.
    """
    kept = np.empty(len(knots), np.int64)
    count = reach = 0
    for d in range(len(knots)):
        energy = np.float32(0)
        for part in knots[d].view(np.float32):
            energy += part * part
        if energy > negligible * knots.shape[1]:
            kept[count] = d
            count += 1
            reach = max(reach, abs(delays[d]))

    margin = tiled(reach + 1)
    taps = np.empty((count, 2, tiled(length) + 2 * margin), np.float32)
    ramp = load(_RAMP.copy(), 0)
    last = knots.shape[1] - 1
    per_sample = np.float32(1 / step)
    for tap in range(count):
        line = knots[kept[tap]]
        knot = -first // step
        # Lanes that reach past the next knot are written over from there.
        for start in range(first + knot * step, length, step):
            value = line[min(knot, last)]
            slope = (line[min(knot + 1, last)] - value) * per_sample
            lanes = spread(value) + spread(slope) * (ramp + max(-start, 0))
            stride = spread(slope) * LANES
            for n in range(max(start, 0), min(start + step, length), LANES):
                store(taps, (tap, margin + n), lanes)
                lanes += stride
            knot += 1
    taps[:, :, :margin] = 0.0
    taps[:, :, margin + length :] = 0.0
    return delays[kept[:count]], taps, margin


@kernel
def convolve(delays: Indices, taps: Split, x: Split, y: Split, start: int, stop: int) -> None:
    """y[n] = Σ_d g_d[n]·x[n − d] for n from `start` to `stop`, rounded up to 16 samples."""
    for n in range(start, stop, 2 * LANES):
        a = b = spread(0j)
        for d in range(len(delays)):
            a += load_split(taps, (d, n)) * load_split(x, n - delays[d])
            b += load_split(taps, (d, n + LANES)) * load_split(x, n + LANES - delays[d])
        store(y, n, a)
        store(y, n + LANES, b)


@kernel
def correlate(delays: Indices, taps: Split, y: Split, x: Split, start: int, stop: int) -> None:
    """The adjoint of `convolve`: x[n] = Σ_d conj(g_d[n + d])·y[n + d]."""
    for n in range(start, stop, 2 * LANES):
        a = b = spread(0j)
        for d in range(len(delays)):
            at = n + delays[d]
            a += load_split(y, at) * conj(load_split(taps, (d, at)))
            b += load_split(y, at + LANES) * conj(load_split(taps, (d, at + LANES)))
        store(x, n, a)
        store(x, n + LANES, b)
