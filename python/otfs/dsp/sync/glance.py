"""A quick look at a frame's samples, which spares clean air the search for interference."""

import numpy as np

from ..arrays import Floats, Samples, norm2
from ..jit import inline, kernel
from ..lanes import LANES, conj, less_bits, load, maximum, power, spread, store, total
from .levels import SILENCE, median

_STRETCH = 32  # symbols that share a level
_STEP = 3.0  # times the level two stretches away, and times the median
_PEAK = 15.0  # for one sample, times the level on either side
_LAGS = 3, 10  # symbols beyond the last echo
# The squared correlations at those lags, times the number of symbols. A tone at −14 dBc gives this
# in the usual frame, and a signal with echoes in under one frame of a hundred.
_ALIKE = 12.0


@kernel
def glance(samples: Samples, oversampling: int, echo: int) -> tuple[bool, bool]:
    """Whether samples without DC may hold a burst, and whether they may hold something narrow.

    A step or spike in the level suggests the first, as fast fading also does. A likeness between
    samples more than `echo` apart suggests the second. Weak tones do not show.
    """
    stretch = _STRETCH * oversampling
    near = echo + _LAGS[0] * oversampling
    far = echo + _LAGS[1] * oversampling
    count = len(samples) // stretch - 1  # The last stretch may be padding.
    levels = np.empty(count, np.float32)
    peaks = np.empty((count, LANES), np.float32)
    with_near = with_far = spread(0j)
    for s in range(count):
        energy = peak = spread(SILENCE)
        for n in range(s * stretch, (s + 1) * stretch, LANES):
            value = load(samples, n)
            energy += power(value)
            peak = maximum(peak, power(value))
            if n >= far:
                with_near += value * conj(load(samples, n - near))
                with_far += value * conj(load(samples, n - far))
        levels[s] = total(energy) / stretch
        store(peaks, (s, 0), peak)
    scale = 1 / (levels.sum() * stretch)
    likeness = norm2(total(with_near) * scale) + norm2(total(with_far) * scale)
    return _stands_out(levels, peaks), likeness * count * _STRETCH > _ALIKE


@inline
def _stands_out(levels: Floats, peaks: Floats) -> bool:
    """Whether a stretch, or one of its `peaks` (stretches, lanes), is far over those around it."""
    usual = median(levels)
    last = len(levels) - 1
    for s in range(len(levels)):
        lower = min(levels[max(s - 2, 0)], levels[min(s + 2, last)])
        higher = max(levels[max(s - 1, 0)], levels[min(s + 1, last)])
        if levels[s] > _STEP * max(lower, usual):
            return True
        if less_bits(spread(_PEAK * max(higher, usual)), load(peaks, (s, 0))):
            return True
    return False
