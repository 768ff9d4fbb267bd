"""Makes a stream fit to be searched, whatever interferes, with no look ahead.

DC is subtracted, a limiter holds impulses down, and a prediction-error filter flattens tones and
narrowband signals. All learn from what came before, at fixed places in the stream, so that it does
not matter how it is cut. They distort a little: frames are decoded from the samples as they came.
"""

import numpy as np

from ..arrays import Floats, Gains, Indices, Samples, Split, norm2
from ..jit import inline, kernel
from ..lanes import (
    LANES,
    conj,
    exp,
    less_bits,
    load,
    load_split,
    log,
    maximum,
    power,
    spread,
    store,
    total,
)
from .levels import MEAN_OVER_GEOMETRIC, SILENCE, copy_numbers, mean_log_power
from .matched import GROUP, split_phases

HOP = 64  # symbols that share a limit
BLOCK = 256  # symbols that share a filter
ORDER = 24  # Each tone costs the signal about one part in this many.
_RUN = 16  # hops that are worked on at a time, which stay in the cache
_LIMIT = 8.0  # times the power of the hop before
_DC_MEMORY = 1 - 1 / 2048  # a hop: 32 frames of the usual size
_FILTER_MEMORY = 0.6  # a block
# Four lags tell whether a block is worth a closer look: their squares must add up to this.
_COLOURED = 0.15
_TELLING = np.array([3, 11, 16, 23])
_OTHERS = np.setdiff1d(np.arange(1, ORDER + 1), _TELLING).reshape(-1, 4)
_LOADING = 1e-4  # of the power. It bounds the depth of the notches.
_WINDOW = np.sin(np.pi * (np.arange(BLOCK) + 0.5) / BLOCK).astype(np.float32)


@kernel
def limit(
    samples: Samples, start: int, stop: int, levels: Floats, tallies: Gains, phases: Split
) -> None:
    """Put the samples of the symbols from `start` to `stop` into `phases`, without DC and limited.

    Args:
        levels: (hops,) gets the power of the hop before each.
        tallies: (hops, 2) gets a weighted sum of all samples before each hop, and that of the
            weights. Their ratio is the DC. Quiet hops count most.
    """
    oversampling = len(phases)
    size = HOP * oversampling
    hops = (stop + HOP - 1) // HOP
    run = np.empty(_RUN * size, np.complex64)
    for first in range(start // HOP, hops, _RUN):
        last = min(first + _RUN, hops)
        copy_numbers(samples[first * size : last * size], run)
        for hop in range(first, last):
            heard = levels[hop] > 10 * SILENCE
            weight = 1 / levels[hop] if heard else 0.0
            ceiling = _LIMIT * levels[hop] if heard else np.inf
            dc = tallies[hop, 0] * (1 / (tallies[hop, 1].real + SILENCE**2))
            at = (hop - first) * size
            levels[hop + 1] = _level(run, at, at + size, LANES * oversampling, dc)
            summed = dc * size + _hold_under(run, at, at + size, dc, ceiling)
            tallies[hop + 1, 0] = _DC_MEMORY * tallies[hop, 0] + weight * summed
            tallies[hop + 1, 1] = _DC_MEMORY * tallies[hop, 1] + weight * size
        split_phases(run[: (last - first) * size], phases, first * HOP)


@inline
def _level(samples: Samples, start: int, stop: int, step: int, dc: complex) -> float:
    """The power around `dc`, from the geometric mean, which impulses hardly move."""
    logs = np.float32(mean_log_power(samples, start, stop, step, dc))
    return float(np.exp(logs)) * MEAN_OVER_GEOMETRIC


@inline
def _hold_under(samples: Samples, start: int, stop: int, dc: complex, ceiling: float) -> complex:
    """Subtract `dc`, limit the power of what is left, and return its sum."""
    summed = spread(0j)
    for n in range(start, stop, LANES):
        values = load(samples, n) - dc
        if less_bits(spread(ceiling), power(values)):
            values *= exp(0.5 * (log(spread(ceiling)) - log(maximum(power(values), ceiling))))
        store(samples, n, values)
        summed += values
    return complex(total(summed))


@kernel
def whiten(symbols: Split, start: int, stop: int, memory: Gains, taps: Samples, out: Split) -> None:
    """Fill `out` from `start` to `stop` with what the symbols before each do not predict.

    Args:
        memory, taps: (ORDER + 1,) the correlations so far and their filter, kept between calls.
            The first tap is 1, or 0 while the filter is out of use.
    """
    for first in range(start // BLOCK * BLOCK, stop, BLOCK):
        if first >= start:
            taps[0] = 0
            if _learn(symbols, first - BLOCK, memory):
                _predictor(memory, taps)
        order = ORDER if taps[0] else 0
        for k in range(max(first, start // GROUP * GROUP), min(first + BLOCK, stop), GROUP):
            a = load_split(symbols, k)
            b = load_split(symbols, k + LANES)
            c = load_split(symbols, k + 2 * LANES)
            d = load_split(symbols, k + 3 * LANES)
            for lag in range(1, order + 1):
                a += load_split(symbols, k - lag) * taps[lag]
                b += load_split(symbols, k - lag + LANES) * taps[lag]
                c += load_split(symbols, k - lag + 2 * LANES) * taps[lag]
                d += load_split(symbols, k - lag + 3 * LANES) * taps[lag]
            store(out, k, a)
            store(out, k + LANES, b)
            store(out, k + 2 * LANES, c)
            store(out, k + 3 * LANES, d)


@inline
def _learn(symbols: Split, first: int, memory: Gains) -> bool:
    """Mix in a block's correlation coefficients. They are at most 1, so damage is soon forgotten.

    Returns:
        Whether there is anything to flatten.
    """
    block = np.empty((2, BLOCK + ORDER), np.float32)
    block[:, BLOCK:] = 0.0
    energy = spread(SILENCE)
    for k in range(0, BLOCK, LANES):
        value = load_split(symbols, first + k) * load(_WINDOW, k)
        energy += power(value)
        store(block, k, value)
    scale = 1 / total(energy)
    fresh = np.zeros(ORDER + 1, np.complex128)
    fresh[0] = 1
    coloured = _correlate(block, _TELLING, scale, fresh) > _COLOURED
    if coloured:
        for group in range(len(_OTHERS)):
            _correlate(block, _OTHERS[group], scale, fresh)
    colour = 0.0
    for lag in range(ORDER + 1):
        memory[lag] += (fresh[lag] * (coloured or lag == 0) - memory[lag]) * (1 - _FILTER_MEMORY)
        colour += norm2(memory[lag]) * (lag > 0)
    return colour > _COLOURED


@inline
def _correlate(block: Split, lags: Indices, scale: float, out: Gains) -> float:
    """Fill `out` at four lags, and return the sum of the squares there."""
    a = b = c = d = spread(0j)
    for k in range(0, BLOCK, LANES):
        earlier = conj(load_split(block, k))
        a += load_split(block, k + lags[0]) * earlier
        b += load_split(block, k + lags[1]) * earlier
        c += load_split(block, k + lags[2]) * earlier
        d += load_split(block, k + lags[3]) * earlier
    colour = 0.0
    for i, lanes in enumerate((a, b, c, d)):
        out[lags[i]] = scale * total(lanes)
        colour += norm2(out[lags[i]])
    return colour


@inline
def _predictor(correlations: Gains, taps: Samples) -> None:
    """The prediction-error filter, by Levinson's recursion."""
    exact = np.zeros(ORDER + 1, np.complex128)
    exact[0] = 1
    error = correlations[0].real * (1 + _LOADING)
    for order in range(1, ORDER + 1):
        miss = 0j
        for lag in range(order):
            miss += exact[np.uint64(lag)] * correlations[np.uint64(order - lag)]
        reflection = miss * (-1 / error)
        for lag in range(order // 2 + 1):
            low = exact[np.uint64(lag)]
            high = exact[np.uint64(order - lag)]
            exact[np.uint64(lag)] = low + reflection * high.conjugate()
            exact[np.uint64(order - lag)] = high + reflection * low.conjugate()
        error *= 1 - norm2(reflection)
    for lag in range(ORDER + 1):
        taps[lag] = exact[lag]
