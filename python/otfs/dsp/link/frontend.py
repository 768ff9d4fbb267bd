"""From a radio's samples to symbols: the matched filter, and DC, offset and level of one frame."""

import cmath
import math

import numpy as np

from ..arrays import Array, copy_from_split, copy_to_split
from ..channel.taps import TILE, add_tone, tiled
from ..jit import kernel
from ..lanes import LANES, load_split, spread, store

LOUDEST = 1e12  # Beyond this, sums of squares would overflow.


@kernel
def split_phases(samples: Array, oversampling: int) -> Array:
    """Sample k·oversampling + p as item k of split array p. NaN and huge samples become zero."""
    count = len(samples) // oversampling
    phases = np.empty((oversampling, 2, tiled(count) + TILE), np.float32)
    phases[:, :, count:] = 0.0
    one = np.empty(count, np.complex64)
    parts = one.view(np.float32)
    for p in range(oversampling):
        for k in range(count):
            one[k] = samples[np.uint64(k * oversampling + p)]
        for i in range(len(parts)):
            parts[i] = parts[i] if abs(parts[i]) < np.float32(LOUDEST) else np.float32(0)
        copy_to_split(one, phases[p], 0)
    return phases


@kernel
def matched_filter(phases: Array, pulse: Array, shift: int, count: int) -> Array:
    """`count` symbols, split; symbol k is the pulse from sample k·oversampling + shift on."""
    symbols = np.zeros((2, tiled(count) + TILE), np.float32)
    places = np.arange(shift, shift + len(pulse))
    phase, ahead = places % len(phases), places // len(phases)
    for k in range(0, count, 4 * LANES):
        a = b = c = d = spread(0j)
        for j in range(len(pulse)):
            p, at, weight = phase[j], k + ahead[j], pulse[j]
            a += load_split(phases, (p, at)) * weight
            b += load_split(phases, (p, at + LANES)) * weight
            c += load_split(phases, (p, at + 2 * LANES)) * weight
            d += load_split(phases, (p, at + 3 * LANES)) * weight
        store(symbols, k, a)
        store(symbols, k + LANES, b)
        store(symbols, k + 2 * LANES, c)
        store(symbols, k + 3 * LANES, d)
    return symbols


@kernel
def extract(samples: Array, oversampling: int, pulse: Array, offset: float, out: Array) -> float:
    """Fill `out` with one frame's symbols at unit power, and return the samples' power.

    DC goes first, then the frequency `offset` (cycles a symbol), so that the filter is centred.
    Of two sampling instants the stronger is taken: the other loses power to aliasing.
    """
    phases, count = split_phases(samples, oversampling), len(samples) // oversampling
    mean = 0j
    for p in range(oversampling):
        mean += complex(_sum(phases[p, 0]), _sum(phases[p, 1])) / (count * oversampling)
    turns, level = np.zeros((2, tiled(count)), np.float32), 0.0
    add_tone(turns, np.empty((2, TILE), np.float32), 1 + 0j, -2 * np.pi * offset)
    for p in range(oversampling):
        turn = cmath.exp(-2j * np.pi * offset * p / oversampling)
        for k in range(0, count, LANES):
            store(phases, (p, k), (load_split(phases, (p, k)) - mean) * load_split(turns, k) * turn)
        level += _power(phases[p], count) / oversampling
    early = matched_filter(phases, pulse, 0, len(out))
    late = matched_filter(phases, pulse, oversampling // 2, len(out))
    symbols = early if _power(early, len(out)) >= _power(late, len(out)) else late
    symbols *= np.float32(1 / math.sqrt(_power(symbols, len(out)) + 1e-30))
    copy_from_split(symbols, 0, out)
    return level


@kernel
def _sum(values: Array) -> float:
    result = np.float32(0)
    for k in range(len(values)):
        result += values[k]
    return float(result)


@kernel
def _power(split: Array, count: int) -> float:
    result = np.float32(0)
    for k in range(count):
        result += split[0, k] * split[0, k] + split[1, k] * split[1, k]
    return float(result) / count
