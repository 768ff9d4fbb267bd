"""A first look at a frame's pilots, by a matched filter for every delay and Doppler shift."""

import math

import numpy as np

from ...arrays import Floats
from ...jit import inline, kernel
from ...lanes import LANES, load, log, spread, total
from ..measures import moments
from .basis import Basis, Part, columns, line_count, oversampling
from .observation import Observation, misfit, weigh
from .parts import around_pilots, occupied
from .prior import (
    delay_profile,
    doppler_profile,
    excess_of,
    floor_of,
    learn_prior,
    significant,
    without_twins,
)
from .solver import Work, find_gradient

_GHOST_SWEEPS = 8
_GHOST_MARGIN = 1.6  # A true tap that is taken for a ghost is found a round later, at less cost.
_WINDOW_SPREADS = 2.5  # RMS delay spreads by which a window outlasts a pilot
_EDGE = 0.02  # of the strongest bin: a path's first sidelobes stand above this, and later ones not
_EDGE_DEVIATIONS = 7  # of the noise in a Doppler profile, which the data's echoes make heavy-tailed


@kernel
def survey(basis: Basis, seen: Observation, work: Work) -> tuple[Part, Floats, Floats, float]:
    """Where the channel lies, its taps' powers, a prior, and the evidence that there is one."""
    origin, segments = around_pilots(basis, 0.0, basis.max_delay)
    wide = Part(origin, segments, 0, basis.taps, 0, len(basis.lines))
    no_powers = np.zeros(columns(basis), np.float32)
    no_taps = Part(origin, segments, 0, 0, 0, 0)
    energies = weigh(basis, no_taps, seen, no_powers, 1.0, work.weights)
    find_gradient(basis, wide, seen, work)
    level, _ = misfit(basis, wide, work.residual, work.weights, 0.0)
    floor = floor_of(basis, energies, level)
    excess = excess_of(basis, wide, work.spectrum, work.gradient, energies, floor, 1.0)

    lines = line_count(basis)
    central = (len(basis.lines) - lines) // 2
    matched = delay_profile(basis, excess, central, central + lines)
    alone = without_twins(basis, matched, no_powers)
    powers = _without_ghosts(basis, matched)
    for column in range(basis.taps):
        alone[column] = powers[column] if alone[column] else 0.0
    powers = significant(basis, powers, alone, floor, lines)
    deviation = math.sqrt(np.count_nonzero(powers)) * floor[basis.latest]
    first_bin = _place_band(basis, doppler_profile(excess, powers), deviation)

    delays = basis.latest - np.arange(len(powers)) * 1.0
    delay, delay_spread = moments(delays, powers.astype(np.float64))
    origin, segments = around_pilots(basis, delay, _WINDOW_SPREADS * delay_spread)
    part = occupied(origin, segments, powers, first_bin, first_bin + basis.band)
    prior = learn_prior(part, excess, powers, np.bool_(False))
    return part, powers, prior, _evidence(basis, part, excess, floor, prior)


@inline
def _without_ghosts(basis: Basis, matched: Floats) -> Floats:
    """The delay profile that a matched filter would show as `matched`, by Gauss-Seidel sweeps."""
    powers = np.zeros_like(matched)
    left = matched.copy()
    for _ in range(_GHOST_SWEEPS):
        for column in range(basis.taps):
            change = max(left[column] - powers[column], -powers[column])
            if change:
                powers[column] += change
                for other in range(basis.taps):
                    left[other] -= change * _GHOST_MARGIN * basis.ghosts[abs(other - column)]
    return powers


@inline
def _place_band(basis: Basis, profile: Floats, deviation: float) -> int:
    """The first bin of the band that holds the channel, by a Doppler profile with this much noise.

    Within any block rate of bins each path shows once: at its own bin, or more weakly at an alias. So
    the right band has the most power in and around it. It is then centred on the paths that it holds.
    """
    band = basis.band
    lines = line_count(basis)
    gap = (lines - band) // 2
    below = np.zeros(len(profile) + 1)
    for q in range(len(profile)):
        below[q + 1] = below[q] + profile[q]
    best = -np.inf
    low = gap
    for start in range(len(profile) - lines + 1):
        inside = below[start + gap + band] - below[start + gap]
        around = below[start + lines] - below[start]
        if inside + around > best:
            best = inside + around
            low = start + gap

    high = low + band - 1
    least = max(_EDGE * profile[low : high + 1].max(), _EDGE_DEVIATIONS * deviation)
    while low < high and profile[low] < least:
        low += 1
    while low < high and profile[high] < least:
        high -= 1
    if profile[low] < least:
        return (len(profile) - band) // 2
    return min(max((low + high + 1 - band) // 2, 0), len(profile) - band)


@inline
def _evidence(basis: Basis, part: Part, excess: Floats, floor: Floats, prior: Floats) -> float:
    """The log-likelihood ratio of the matched filter's output under `prior` against noise alone."""
    evidence = spread(0.0)
    for column in range(part.first_column, part.end_column, LANES):
        scale = 1 / load(floor, column)
        for q in range(part.first_bin, part.end_bin):
            expected = load(prior, (q, column)) * scale
            found = load(excess, (q, column)) * scale + 1.0
            evidence += found * expected / (expected + 1.0) - log(expected + 1.0)
    return total(evidence) / oversampling(basis)
