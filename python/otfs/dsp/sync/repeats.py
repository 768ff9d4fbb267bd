"""The first stage of detection: pilots that repeat themselves after a short lag, with known signs.

Over so short a lag every path turns by nearly the same phase, so the correlation coefficients of
all the pilots add up, whatever the channel and the frequency offset. A coefficient is at most 1, so
a burst spoils only the pilots that it hits.
"""

import numpy as np

from ..arrays import Floats, Gains, Split, get, norm2
from ..jit import inline, kernel
from ..lanes import LANES, conj, less_bits, load, load_split, padded, power, spread, store
from .levels import SILENCE
from .matched import GROUP

_COHERENT = 0.2  # of what the terms could add up to, squared. A strong frame's sidelobes give less.
_CLEAR = 0.6  # a squared coefficient that noise passes once in a million, in a window of 16
_FEWEST_PILOTS = 6  # evenly spaced ones, which chance does not give
_RUN = 512  # coefficients worked out at a time, which stay in the cache


@kernel
def correlate_repeats(
    symbols: Split, start: int, stop: int, lag: int, window: int, out: Split
) -> None:
    """For k from `start` to `stop`, the coefficient between `window` symbols from k and k + lag."""
    room = _RUN + window + 2 * LANES
    products = np.zeros((2, room), np.float32)
    energies = np.zeros(room, np.float32)
    for first in range(start, stop, _RUN):
        count = min(stop - first, _RUN)
        for k in range(0, count + window, LANES):
            early = load_split(symbols, first + k)
            late = load_split(symbols, first + k + lag)
            store(products, k, late * conj(early))
            store(energies, k, power(early) + power(late))
        _sum_windows(products, energies, count, window, out, first)


@inline
def _sum_windows(
    products: Split, energies: Floats, count: int, window: int, out: Split, first: int
) -> None:
    """Sums of four neighbours come first, in place: an even window then needs a quarter of the work."""
    step = 4 if window % 4 == 0 else 2 if window % 2 == 0 else 1
    for gap in range(1, step // 2 + 1):
        for k in range(0, count + window, LANES):
            store(products, k, load_split(products, k) + load_split(products, k + gap))
            store(energies, k, load(energies, k) + load(energies, k + gap))
    for k in range(0, count, LANES):
        product = spread(0j)
        energy = spread(SILENCE)
        for i in range(k, k + window, step):
            product += load_split(products, i)
            energy += load(energies, i)
        store(out, first + k, product * (2.0 / energy))


@kernel
def find_peaks(
    coefficients: Split, signs: Floats, period: int, start: int, stop: int, reach: int, least: float
) -> list[tuple[int, float, Gains]]:
    """Where, from `start` to `stop`, the signed sum is over `least` and the highest within `reach`.

    Returns:
        Each such place of the first pilot, the sum's size, and its terms. Their phase is the
        frequency offset's over the lag.
    """
    base = (start - reach) // LANES * LANES  # Aligned loads are faster.
    count = stop + reach - base
    heights = np.empty(padded(count) + GROUP, np.float32)
    for t in range(0, count, GROUP):
        a = b = c = d = spread(0j)
        for n in range(len(signs)):
            at = base + t + n * period
            a += load_split(coefficients, at) * signs[n]
            b += load_split(coefficients, at + LANES) * signs[n]
            c += load_split(coefficients, at + 2 * LANES) * signs[n]
            d += load_split(coefficients, at + 3 * LANES) * signs[n]
        store(heights, t, power(a))
        store(heights, t + LANES, power(b))
        store(heights, t + 2 * LANES, power(c))
        store(heights, t + 3 * LANES, power(d))
    peaks = []
    for first in range(start - base, stop - base, LANES):
        if less_bits(spread(least**2), load(heights, first)):
            for t in range(first, min(first + LANES, stop - base)):
                if heights[t] > least**2 and _is_highest(heights, t, reach):
                    terms, energy = _terms(coefficients, signs, period, base + t)
                    if heights[t] > _COHERENT * len(terms) * energy:
                        peaks.append((base + t, float(np.sqrt(heights[t])), terms))
    return peaks


@inline
def _is_highest(heights: Floats, t: int, reach: int) -> bool:
    """Of equal heights, the first counts."""
    for gap in range(1, reach + 1):
        if heights[t - gap] >= heights[t] or heights[t + gap] > heights[t]:
            return False
    return True


@inline
def _terms(coefficients: Split, signs: Floats, period: int, place: int) -> tuple[Gains, float]:
    terms = np.empty(len(signs), np.complex128)
    energy = 0.0
    for n in range(len(signs)):
        terms[n] = get(coefficients, place + n * period) * signs[n]
        energy += norm2(terms[n])
    return terms, energy


@kernel
def pilot_spacing(coefficients: Split, step: int, longest: int) -> int:
    """The usual distance between strong pilots, whatever their signs; 0 if there is none.

    It is rounded to a multiple of `step`, and pilots more than `longest` apart do not count.
    """
    votes = np.zeros(longest // step + 1, np.int64)
    began = last = -2 * longest
    pilots = 0
    for k in range(0, coefficients.shape[1] - LANES, LANES):
        if less_bits(spread(_CLEAR), power(load_split(coefficients, k))):
            if k - last > 2 * LANES:
                multiple = (k - began + step // 2) // step
                if multiple < len(votes):
                    votes[multiple] += 1
                    pilots += 1
                began = k
            last = k
    best = np.argmax(votes)
    return int(best * step) if votes[best] >= max(_FEWEST_PILOTS, pilots // 3) else 0
