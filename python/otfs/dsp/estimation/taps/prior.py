"""Learns from the frame itself where in delay and Doppler its power lies.

An *excess* is a map (bins, columns) of the power that a matched filter finds beyond its noise, scaled
so that a tap's bins add up to its power. A *floor* (columns,) is that noise, scaled alike.
"""

import math

import numpy as np

from ...arrays import Floats, Split
from ...jit import inline, kernel
from ...lanes import LANES, load, load_split, maximum, minimum, power, spread, store, total
from .basis import Basis, Part, columns, oversampling

# A tap's power must be so many deviations of its noise: few beside another tap, as a pulse's tail is.
_ALONE = 4.5
_BESIDE = 2.5
_TWIN_GHOST = 0.1  # Taps whose pilots correlate more than this are twins.
_TWIN_SHARE = 0.5  # A twin with this share of a new tap's power explains it.
_TWIN_SLACK = 2  # symbols by which pulses widen a channel
_SMOOTHING = np.array([1, 2, 2, 2, 1], np.float32) / 8  # over about two of a frame's own bins
_EVERYWHERE = 0.01  # of a tap's power is allowed at any Doppler shift
_MOST_OWN = 1.3  # A tap's own excess may raise the shared guess by this factor,
_LEAST_OWN = 0.02  # or lower it by this one.
_LEAST_SCALE = 1e-30


@inline
def floor_of(basis: Basis, energies: Floats, level: float) -> Floats:
    """The floor of taps that carry these energies, when the weighted noise has this level."""
    floor = np.empty_like(energies)
    for column in range(len(floor)):
        floor[column] = max(level / (oversampling(basis) * energies[column]), _LEAST_SCALE)
    return floor


@kernel
def excess_of(
    basis: Basis,
    part: Part,
    spectrum: Split,
    gradient: Split,
    energies: Floats,
    floor: Floats,
    unspent: float,
) -> Floats:
    """The excess of each tap's own fit and its share of the residual, free of the other taps.

    `unspent` is the share of the noise that the fit has left in the residual.
    """
    excess = np.zeros((len(spectrum), columns(basis)), np.float32)
    finer = np.float32(oversampling(basis))
    for column in range(part.first_column, part.end_column, LANES):
        scale = 1 / (load(energies, column) * unspent)
        for q in range(part.first_bin, part.end_bin):
            at = (q, column)
            matched = load_split(spectrum, at) * finer
            matched += load_split(gradient, at) * scale
            store(excess, at, power(matched) * (1 / finer) - load(floor, column))
    return excess


@kernel
def delay_profile(basis: Basis, excess: Floats, first_bin: int, end_bin: int) -> Floats:
    """(columns,): each tap's excess within these bins."""
    powers = np.zeros(columns(basis), np.float32)
    for column in range(0, basis.taps, LANES):
        summed = spread(0.0)
        for q in range(first_bin, end_bin):
            summed += load(excess, (q, column))
        store(powers, column, summed)
    powers[basis.taps :] = 0.0
    return powers


@kernel
def without_twins(basis: Basis, powers: Floats, fitted: Floats) -> Floats:
    """A profile with zeros for new taps that may only mirror one nearer to the strongest.

    Pilots repeat, so where no data reaches them, two taps a repeat apart look alike. Where the link
    covers no such spread, only one can be true. `fitted` holds the powers of the taps so far.
    """
    strongest = powers.argmax()
    kept = powers.copy()
    for lag in range(basis.max_delay + _TWIN_SLACK + 1, basis.taps):
        if basis.ghosts[lag] < _TWIN_GHOST:
            continue
        for column in range(basis.taps):
            twin = column + lag if column < strongest else column - lag
            nearer = abs(twin - strongest) < abs(column - strongest)
            if fitted[column] or not (nearer and 0 <= twin < basis.taps):
                continue
            if powers[twin] > _TWIN_SHARE * powers[column]:
                kept[column] = 0.0
    return kept


@kernel
def significant(basis: Basis, powers: Floats, alone: Floats, floor: Floats, bins: int) -> Floats:
    """A profile over so many bins, with zeros for the taps that may well be noise.

    `alone` holds the powers of those taps that may stand with no other beside them.
    """
    deviation = math.sqrt(bins * oversampling(basis))
    kept = np.zeros_like(powers)
    for column in range(basis.taps):
        if alone[column] > _ALONE * deviation * floor[column]:
            kept[column] = powers[column]
            for direction in (-1, 1):
                near = column + direction
                while 0 <= near < basis.taps and not kept[near]:
                    if not powers[near] > _BESIDE * deviation * floor[near]:
                        break
                    kept[near] = powers[near]
                    near += direction
    return kept


@kernel
def doppler_profile(excess: Floats, powers: Floats) -> Floats:
    """(bins,): the excess of the taps that have power."""
    present = np.empty_like(powers)
    for column in range(len(powers)):
        present[column] = powers[column] > 0
    profile = np.empty(len(excess), np.float32)
    for q in range(len(excess)):
        summed = spread(0.0)
        for column in range(0, len(powers), LANES):
            summed += load(excess, (q, column)) * load(present, column)
        profile[q] = total(summed)
    return profile


@inline
def _smoothed(part: Part, profile: Floats) -> Floats:
    """A Doppler profile within `part`, smoothed and adding up to one."""
    shape = np.zeros_like(profile)
    summed = 0.0
    for q in range(part.first_bin, part.end_bin):
        for i in range(len(_SMOOTHING)):
            near = min(max(q + i - len(_SMOOTHING) // 2, 0), len(profile) - 1)
            shape[q] += _SMOOTHING[i] * profile[near]
        shape[q] = max(shape[q], 0.0)
        summed += shape[q]
    for q in range(part.first_bin, part.end_bin):
        shape[q] /= max(summed, _LEAST_SCALE)
    return shape


@kernel
def learn_prior(part: Part, excess: Floats, powers: Floats, fitted: bool) -> Floats:
    """The variance (bins, columns) of each value of the spectrum.

    It joins two guesses. That all taps share one Doppler profile is the steadier, and suits rich
    scattering. A tap's own excess near the bin suits a few paths, but may lower the first guess only
    once the other taps are `fitted`, and so out of its way.
    """
    shape = _smoothed(part, doppler_profile(excess, powers))
    everywhere = _EVERYWHERE / (part.end_bin - part.first_bin)
    prior = np.zeros_like(excess)
    for column in range(part.first_column, part.end_column, LANES):
        for q in range(part.first_bin, part.end_bin):
            own = spread(0.0)
            for i in range(len(_SMOOTHING)):
                near = min(max(q + i - len(_SMOOTHING) // 2, 0), len(excess) - 1)
                own += load(excess, (near, column)) * _SMOOTHING[i]
            shared = load(powers, column) * (shape[q] + everywhere)
            lowest = shared * (_LEAST_OWN if fitted else 1.0)
            store(prior, (q, column), maximum(minimum(own, shared * _MOST_OWN), lowest))
    return prior


@kernel
def freedom_of(
    basis: Basis, part: Part, prior: Floats, energies: Floats, unspent: float
) -> tuple[float, float]:
    """How many complex values a fit under `prior` in effect chooses, and its error's power.

    The taps disturb each other, so each has only the `unspent` share of its energy to itself.
    """
    freedom = error = spread(0.0)
    for column in range(part.first_column, part.end_column, LANES):
        energy = load(energies, column) * unspent
        diagonal = energy * oversampling(basis)
        for q in range(part.first_bin, part.end_bin):
            variance = load(prior, (q, column))
            left = variance / (variance * diagonal + 1.0)
            freedom += left * energy
            error += left
    return np.float64(total(freedom)), np.float64(total(error))  # type: ignore[return-value]
