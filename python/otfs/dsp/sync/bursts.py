"""Finds impulses and bursts: samples much louder than those around them.

A fade's peak can be as loud as a burst, but it rises slowly. So a loud region counts only if its
edges are sharp, or if it is louder than fading ever makes a signal.
"""

import math

import numpy as np

from ..arrays import Floats, Samples
from ..jit import inline, kernel
from ..lanes import LANES, load, minimum, power, spread, store, total
from .levels import MEAN_OVER_GEOMETRIC, mean_log_power, median

# Powers below are multiples of the signal's level. Lengths are in grains, of about four symbols.
_STRETCH = 4  # grains that share one level
_IMPULSE = 20.0  # A Gaussian sample passes this once in 500 million.
_IMPULSE_AMONG_MANY = 8.0  # and this once in 3000, a fair price where impulses abound
_MANY = 0.004  # of the samples
_CONTOURS = 40.0, 10.0, 2.5  # Regions are outlined at each of these.
_GAP = 2  # grains under the contour that do not end a region
_SHARP = 4.2  # Both edges must step by this, and by more if the region is short.
_CLIFF = 10.0  # One such edge is enough, as where an AGC overshoots and then settles.
_PAUSE = 0.25  # An edge with this little beyond it may be the signal's own start or end.
_ROUNDED = 0.6  # A region whose ends have under this share of its mean is a fade's peak.
_BEYOND_FADING = 30.0


@kernel
def blank_bursts(samples: Samples, grain: int, longest: int, keep: Floats) -> int:
    """Set `keep` to zero wherever `samples` has an impulse or a burst.

    Args:
        samples, keep: of one length, a multiple of 8.
        grain: samples in about four symbols, a multiple of 8.
        longest: what is loud for more samples than this, of twice as many, is taken for the signal.

    Returns:
        How many impulses and bursts there were.
    """
    levels = _levels(samples, grain)
    level = _highest_median(levels, max(2 * longest // (grain * _STRETCH), 4))
    around = _greater_side(levels, level)
    powers = np.empty(len(samples) // grain, np.float32)
    impulses = _grain_powers(samples, grain, around, powers)
    found = 0
    if impulses:
        found += _blank_impulses(samples, grain * _STRETCH, around, keep)
    for contour in _CONTOURS:
        first, last = _next_region(powers, 0, contour * level)
        while first < last:
            if (last - first) * grain <= longest:
                sharp = _has_sharp_edges(powers, first, last, level)
                towering = contour < _BEYOND_FADING < _mean(powers, first, last) / level
                if sharp or towering:
                    _blank_region(samples, first * grain, last * grain, contour * level, keep)
                    powers[first:last] = level
                    found += 1
            first, last = _next_region(powers, last, contour * level)
    return found


@inline
def _levels(samples: Samples, grain: int) -> Floats:
    """The power in each stretch, from the geometric mean."""
    stretch = grain * _STRETCH
    levels = np.empty(math.ceil(len(samples) / stretch), np.float32)
    for s in range(len(levels)):
        stop = min((s + 1) * stretch, len(samples))
        levels[s] = mean_log_power(samples, s * stretch, stop, grain, 0j)
    for s in range(len(levels)):
        levels[s] = np.exp(levels[s]) * np.float32(MEAN_OVER_GEOMETRIC)
    return levels


@inline
def _highest_median(levels: Floats, width: int) -> float:
    """The signal's level, even among pauses: the highest median of `width` levels in a row."""
    spare = max(len(levels) - width, 0)
    steps = 4 * spare // width + 1
    level = 0.0
    for step in range(steps + 1):
        first = spare * step // steps
        level = max(level, median(levels[first : first + width]))
    return level


@inline
def _greater_side(levels: Floats, least: float) -> Floats:
    """For each stretch, the level just before it or just after, so that an onset is no outlier."""
    around = np.full(len(levels), least, np.float32)
    for s in range(len(levels) - 1):
        pair = np.sqrt(levels[s]) * np.sqrt(levels[s + 1])
        if s > 0:
            around[s - 1] = max(around[s - 1], pair)
        if s + 2 < len(levels):
            around[s + 2] = max(around[s + 2], pair)
    return around


@inline
def _grain_powers(samples: Samples, grain: int, around: Floats, powers: Floats) -> bool:
    """Fill in each grain's mean power, with impulses cut down, and say whether there were any."""
    excess = spread(0.0)
    for g in range(len(powers)):
        ceiling = np.float32(_IMPULSE) * around[g // _STRETCH]
        energy = spread(0.0)
        for n in range(g * grain, (g + 1) * grain, LANES):
            each = power(load(samples, n))
            energy += minimum(each, ceiling)
            excess += minimum(ceiling - each, 0.0)
        powers[g] = total(energy) / np.float32(grain)
    return total(excess) < 0


@kernel
def _blank_impulses(samples: Samples, stretch: int, around: Floats, keep: Floats) -> int:
    ratios = np.empty(len(samples), np.float32)
    for n in range(0, len(samples), LANES):
        store(ratios, n, power(load(samples, n)) / around[n // stretch])
    count = 0
    for n in range(1, len(ratios)):
        count += (ratios[n] > _IMPULSE) & (ratios[n - 1] <= _IMPULSE_AMONG_MANY)
    limit = _IMPULSE_AMONG_MANY if count > _MANY * len(ratios) else _IMPULSE
    for n in range(len(ratios)):
        keep[n] *= np.float32(ratios[n] <= limit)
    return max(count, 1)


@kernel
def _next_region(powers: Floats, start: int, contour: float) -> tuple[int, int]:
    """The next run of grains, from `start` on, where pairs lie over `contour`. It may be empty."""
    first = start
    while first + 1 < len(powers) and powers[first] + powers[first + 1] <= 2 * contour:
        first += 1
    last = g = first
    while g + 1 < len(powers) and g <= last + _GAP:
        if powers[g] + powers[g + 1] > 2 * contour:
            last = g + 2
        g += 1
    return first, last


@kernel
def _mean(powers: Floats, first: int, last: int) -> float:
    """The mean of those of these grains that exist, or infinity."""
    part = powers[max(first, 0) : last]
    return float(part.sum()) / len(part) if len(part) else np.inf


@inline
def _has_sharp_edges(powers: Floats, first: int, last: int, level: float) -> bool:
    inside = min(last - first, _STRETCH + 1)
    before = _mean(powers, first - _STRETCH, first)
    after = _mean(powers, last, last + _STRETCH)
    opening = _mean(powers, first, first + inside)
    closing = _mean(powers, last - inside, last)
    rise = opening / max(before, level)
    fall = closing / max(after, level)
    if max(rise, fall) > _CLIFF:
        return True
    at_an_end = (before < _PAUSE * level) != (after < _PAUSE * level)
    rounded = max(opening, closing) < _ROUNDED * _mean(powers, first, last)
    return min(rise, fall) > _SHARP * (1 + 2 / (last - first)) and not (at_an_end or rounded)


@inline
def _blank_region(samples: Samples, start: int, stop: int, contour: float, keep: Floats) -> None:
    """Blank from the sample before the first loud one to that after the last."""
    while start < stop and abs(samples[start]) ** 2 <= contour:
        start += 1
    while start < stop and abs(samples[stop - 1]) ** 2 <= contour:
        stop -= 1
    keep[max(start - 1, 0) : stop + 1] = 0.0
