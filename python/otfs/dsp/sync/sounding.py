"""Finds the paths by which a known preamble came, and from them a frame's timing and frequency."""

import cmath
from typing import NamedTuple

import numpy as np

from ..arrays import Doubles, Floats, Gains, Indices, Samples, norm2, put
from ..jit import inline, kernel
from ..lanes import LANES, conj, load, load_split, padded, power, spread, store, total
from .levels import SILENCE

SEGMENT = 16  # samples over which a path's phase is taken to stand still
_ROUNDS = 3  # A strong path's sidelobes hide those 13 dB under it, until it is subtracted.
_MOST_PATHS = 48
_SEEN = 11.0  # A path's energy over the noise's power. Chance gives it in one preamble of 200.
_FAINTEST = 1e-4  # of the samples' power: weaker paths would not move the timing
_MEASURED = 40.0  # With this much energy, a path's frequency is known to 0.06 cycles a preamble.
_MINOR = 0.01  # of the power: so weak a path may be what the fit of another left over
# What a share of the power costs if it comes before the delays that a frame allows for, if it comes
# after them, and if it lies a whole range from the best place among them. An estimator can still find
# a late path, but never an early one.
_EARLY, _LATE, _OFF_CENTRE = 1.0, 0.05, 1e-3


class Paths(NamedTuple):
    """What a preamble shows of the channel.

    Attributes:
        gains: (paths,) at the preamble's middle.
        delays: (paths,) in whole samples. A path between two samples shows as several.
        frequencies: (paths,) in cycles a sample.
        noise: the power that they leave unexplained.
    """

    gains: Gains
    delays: Indices
    frequencies: Doubles
    noise: float


@kernel
def fit_paths(
    samples: Samples, known: Samples, reach: int, max_frequency: float
) -> tuple[Gains, Indices, Doubles, float]:
    """The fields of `Paths`, by matching pursuit.

    Args:
        samples: hold `known`, from somewhere in their first `reach` on.
        known: of unit size, in whole segments.
    """
    residual = samples[: padded(reach) + len(known)].copy()
    inside = residual[reach : len(known)]  # where every path brings the preamble and nothing else
    floor = _FAINTEST * _mean_power(inside)
    gains = np.zeros(_MOST_PATHS, np.complex128)
    delays = np.zeros(_MOST_PATHS, np.int64)
    frequencies = np.zeros(_MOST_PATHS)
    count = 0
    for _ in range(_ROUNDS):
        least = _least_powers(residual, len(known), reach, floor)
        powers, trials = _strongest_at_each_delay(residual, known, reach, max_frequency)
        before = count
        while count < _MOST_PATHS:
            delay = np.argmax(powers)
            if powers[delay] <= floor:
                break
            found = powers[delay] > least[delay]
            powers[delay] = 0
            if not found:
                continue
            gain, frequency = _fit_path(residual[delay:], known, trials[delay])
            if norm2(gain) > least[delay]:  # or it was a stronger path's sidelobe
                _add_path(residual[delay:], known, -gain, frequency)
                gains[count] = gain
                delays[count] = delay
                frequencies[count] = frequency
                count += 1
        if count == before:
            break
    for p in range(count):  # Each again, now that the others are out of its way.
        _add_path(residual[delays[p] :], known, gains[p], frequencies[p])
        gains[p], frequencies[p] = _fit_path(residual[delays[p] :], known, frequencies[p])
        _add_path(residual[delays[p] :], known, -gains[p], frequencies[p])
    return gains[:count], delays[:count], frequencies[:count], _mean_power(inside)


@kernel
def _mean_power(samples: Samples) -> float:
    energy = SILENCE
    for value in samples:
        energy += norm2(value)
    return energy / len(samples)


@inline
def _least_powers(residual: Samples, length: int, reach: int, floor: float) -> Doubles:
    """What a path must pass at each delay. Late ones overlap the frame, which is noise to them."""
    least = np.empty(reach)
    energy = _mean_power(residual[:length]) * length
    for delay in range(reach):
        least[delay] = max(_SEEN * energy / length**2, floor)
        energy += norm2(residual[delay + length]) - norm2(residual[delay])
    return least


@inline
def _strongest_at_each_delay(
    samples: Samples, known: Samples, reach: int, max_frequency: float
) -> tuple[Floats, Doubles]:
    """The power and the frequency of the ambiguity function's highest point at each delay."""
    segments = len(known) // SEGMENT
    sums = np.empty((segments, 2, padded(reach)), np.float32)
    for s in range(segments):
        for delay in range(0, reach, LANES):
            summed = spread(0j)
            for n in range(s * SEGMENT, (s + 1) * SEGMENT):
                summed += load(samples, delay + n) * known[n].conjugate()
            store(sums, (s, delay), summed * (1 / len(known)))
    powers = np.zeros(reach, np.float32)
    frequencies = np.zeros(reach)
    row = np.empty(padded(reach), np.float32)
    spacing = 1 / (3 * len(known))  # at which a path between two frequencies loses 0.4 dB
    steps = int(max_frequency / spacing) + 1
    for i in range(-steps, steps + 1):
        step = cmath.exp(-2j * np.pi * i * spacing * SEGMENT)
        for delay in range(0, reach, LANES):
            summed = spread(0j)
            for s in range(segments - 1, -1, -1):
                summed = summed * step + load_split(sums, (s, delay))
            store(row, delay, power(summed))
        for delay in range(reach):
            if row[delay] > powers[delay]:
                powers[delay] = row[delay]
                frequencies[delay] = i * spacing
    return powers, frequencies


@kernel
def _turned(known: Samples, frequency: float) -> Samples:
    """`known` on a carrier whose phase is zero at its middle."""
    seeds = np.empty((2, LANES), np.float32)
    step = cmath.exp(2j * np.pi * frequency)
    turn = cmath.exp(-1j * np.pi * frequency * (len(known) - 1))
    for lane in range(LANES):
        put(seeds, lane, turn)
        turn *= step
    turns = load_split(seeds, 0)
    leap = cmath.exp(2j * np.pi * frequency * LANES)
    turned = np.empty_like(known)
    for n in range(0, len(known), LANES):
        store(turned, n, load(known, n) * turns)
        turns *= leap
    return turned


@kernel
def _fit_path(samples: Samples, known: Samples, frequency: float) -> tuple[complex, float]:
    """The gain of a path near `frequency`, and its own frequency by one step of Newton's method."""
    turned = _turned(known, frequency)
    summed = moment = spread(0j)
    for n in range(0, len(known), LANES):
        product = load(samples, n) * conj(load(turned, n))
        summed += product
        moment += product * (n - (len(known) - LANES) / 2)
    gain = complex(total(summed)) / len(known)
    inertia = len(known) ** 3 / 12
    change = (total(moment) * gain.conjugate()).imag / (2 * np.pi * inertia * norm2(gain) + SILENCE)
    limit = 1 / (4 * len(known))
    return gain, frequency + min(max(change, -limit), limit)


@kernel
def _add_path(samples: Samples, known: Samples, gain: complex, frequency: float) -> None:
    turned = _turned(known, frequency)
    for n in range(0, len(known), LANES):
        store(samples, n, load(samples, n) + load(turned, n) * gain)


@kernel
def best_timing(powers: Doubles, delays: Indices, reach: int, echo: int, centre: int) -> int:
    """The delay, under `reach`, from which to count so that the paths lie from 0 to `echo`.

    Where there is room to spare, their mean lies at `centre`.
    """
    costs = np.zeros(reach)
    for start in range(reach):
        for p in range(len(powers)):
            delay = delays[p] - start
            cost = _EARLY * (delay < 0) + _LATE * (delay > echo)
            costs[start] += powers[p] * (cost + _OFF_CENTRE * ((delay - centre) / (echo + 1)) ** 2)
    return int(np.argmin(costs))


@kernel
def best_frequency(energies: Doubles, frequencies: Doubles, max_doppler: float) -> float:
    """The frequency nearest the paths' mean from which none is over `max_doppler` away.

    If there is none, it is halfway between the extremes. `energies` are over the noise's power.
    """
    summed = moment = 0.0
    for p in range(len(energies)):
        summed += energies[p]
        moment += energies[p] * frequencies[p]
    lowest = highest = mean = moment / summed
    for p in range(len(energies)):
        if energies[p] > max(_MEASURED, _MINOR * summed):
            lowest = min(lowest, frequencies[p])
            highest = max(highest, frequencies[p])
    slack = max(max_doppler - (highest - lowest) / 2, 0.0)
    middle = (lowest + highest) / 2
    return min(max(mean, middle - slack), middle + slack)
