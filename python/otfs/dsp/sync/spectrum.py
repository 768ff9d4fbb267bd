"""Looks through the spectrum of a frame's samples for what multipath cannot have put there.

Echoes within a delay spread of D samples make the signal's spectrum smooth on the scale 1/D: at
1/(4·D) from its highest point it still has half the power. Narrower peaks are interference.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.signal

from ..arrays import Doubles, Floats, Samples, norm2
from ..jit import inline, kernel
from ..lanes import LANES, conj, load, load_split, maximum, power, spread, store, total
from .levels import SILENCE, median

CELL = 8  # bins. Eight short transforms side by side take half the time of one long one.
IN_BAND = 0.4  # cycles a symbol: the spectrum is flat this far out, at any usual offset
_TAPER = 0.15  # of the samples. More would hide weak tones, and less spread strong ones.
_LINE = 24.0  # times the floor. A bin of the signal passes this once in a million frames.
_LINE_OVER_NEIGHBOURS = 10.0
_MOST_LINES = 12
_NARROW = 4.0  # times the flanks: twice what multipath can do
_RIPPLE = 4.0  # times the median. A floor higher than this is itself interference.
_TONAL = 0.55  # correlation beyond the echoes: six standard deviations of the signal's
_TONAL_SYMBOLS = 128


class Survey(NamedTuple):
    """What a spectrum holds. Powers are scaled so that white noise has its variance in each bin.

    Attributes:
        floor: (cells,) the power that signal and noise may have, from frequency 0 to 1.
        lines: the frequencies of what may be tones, in cycles a sample, strongest first.
        narrow: whether a peak is too narrow to be the signal's.
        height: the highest smoothed power over the median within the band.
    """

    floor: Floats
    lines: Doubles
    narrow: bool
    height: float


def survey(samples: Samples, oversampling: int, echo: int) -> Survey:
    """Examine samples whose channel has echoes up to `echo` samples late."""
    length = _fast_length(len(samples))
    middle = samples[(len(samples) - length) // 2 :][:length]
    rows = scipy.fft.fft(_first_stage(middle, *_tables(length)), overwrite_x=True)
    return Survey(*_read(rows, oversampling, echo))


@functools.lru_cache(maxsize=8)
def _fast_length(count: int) -> int:
    """The most of `count` samples that make whole lanes of cells, with factors of 2, 3 and 5 alone."""
    groups = count // (CELL * LANES)
    while scipy.fft.next_fast_len(groups, real=True) != groups:
        groups -= 1
    return groups * CELL * LANES


@kernel
def is_tonal(samples: Samples, oversampling: int, echo: int) -> bool:
    """Whether the samples anywhere resemble themselves later than any echo.

    That shows a carrier that hops or sweeps, and so leaves no peak in the whole spectrum.
    """
    lag = echo + 3 * oversampling
    span = _TONAL_SYMBOLS * oversampling
    for start in range(0, len(samples) - span - lag, span):
        product = spread(0j)
        energy = spread(SILENCE)
        for n in range(start, start + span, LANES):
            early, late = load(samples, n), load(samples, n + lag)
            product += late * conj(early)
            energy += power(early) + power(late)
        if 2 * abs(total(product)) > _TONAL * total(energy):
            return True
    return False


@functools.lru_cache(maxsize=8)
def _tables(length: int) -> tuple[Floats, Samples, Floats]:
    """The window, the DFT across rows, and the twiddle factors as split rows."""
    window = scipy.signal.windows.tukey(length, _TAPER)
    rows = np.arange(CELL)
    across = np.exp(-2j * np.pi * np.outer(rows, rows) / CELL)
    turns = np.exp(-2j * np.pi * np.outer(rows, np.arange(length // CELL)) / length)
    return (
        (window / np.linalg.norm(window)).astype(np.float32),
        across.astype(np.complex64),
        np.stack([turns.real, turns.imag], axis=1).astype(np.float32),
    )


@kernel
def _first_stage(samples: Samples, window: Floats, across: Samples, turns: Floats) -> Samples:
    """Rows (CELL, cells) whose DFTs hold bin CELL·k + r at (r, k)."""
    cells = len(samples) // CELL
    rows = np.empty((CELL, cells), np.complex64)
    halves = np.empty((CELL, 2, LANES), np.float32)  # sums of opposite rows, and differences
    for k in range(0, cells, LANES):
        for r in range(CELL // 2):
            n = r * cells + k
            opposite = n + len(samples) // 2
            early = load(samples, n) * load(window, n)
            late = load(samples, opposite) * load(window, opposite)
            store(halves, (2 * r, 0), early + late)
            store(halves, (2 * r + 1, 0), early - late)
        for row in range(CELL):
            value = load_split(halves, (row % 2, 0))
            for r in range(1, CELL // 2):
                value += load_split(halves, (2 * r + row % 2, 0)) * across[row, r]
            store(rows, (row, k), value * load_split(turns, (row, k)))
    return rows


@kernel
def _read(rows: Samples, oversampling: int, echo: int) -> tuple[Floats, Doubles, bool, float]:
    cells = rows.shape[1]
    width = max(cells // (12 * echo), 4)  # cells that are averaged
    wrap = 5 * width + LANES
    means = np.empty(cells + 2 * wrap, np.float32)  # cyclic, from cell −wrap on
    peaks = np.empty(cells, np.float32)
    for k in range(0, cells, LANES):
        energy = highest = spread(0.0)
        for row in range(CELL):
            each = power(load(rows, (row, k)))
            energy += each
            highest = maximum(highest, each)
        store(means, wrap + k, energy * (1 / CELL))
        store(peaks, k, highest)
    for k in range(wrap):
        means[wrap - 1 - k] = means[wrap + cells - 1 - k]
        means[wrap + cells + k] = means[wrap + k]
    smooth = _moving_mean(means, width)

    edge = int(IN_BAND * cells / oversampling)
    in_band = np.empty(2 * edge, np.float32)
    for k in range(edge):
        in_band[k] = smooth[wrap + k]
        in_band[edge + k] = smooth[wrap + cells - 1 - k]
    middle = median(in_band)

    floor = np.empty(cells, np.float32)
    tallest = narrowest = finest = spread(0.0)
    for k in range(0, cells, LANES):
        at = wrap + k - width // 2
        below = load(smooth, at - 3 * width) + load(smooth, at - 4 * width)
        above = load(smooth, at + 3 * width) + load(smooth, at + 4 * width)
        flanks = maximum(maximum(below, above) * 0.5, middle)
        store(floor, k, flanks)
        tallest = maximum(tallest, load(smooth, at))
        narrowest = maximum(narrowest, load(smooth, at) / flanks)
        finest = maximum(finest, load(peaks, k) / flanks)
    lines = np.empty(0)
    if _highest(finest) > _LINE:
        lines = _lines(rows, peaks, floor, means[wrap - 3 :])
    for k in range(cells):
        floor[k] = min(floor[k], np.float32(_RIPPLE * middle))
    return floor, lines, _highest(narrowest) > _NARROW, _highest(tallest) / middle


@inline
def _moving_mean(values: Floats, width: int) -> Floats:
    """Item k is the mean of `width` values from k on. The last few items are not set."""
    means = np.empty_like(values)
    for k in range(0, len(values) - width - LANES + 2, LANES):
        running = spread(0.0)
        for i in range(k, k + width):
            running += load(values, i)
        store(means, k, running * (1 / width))
    return means


@inline
def _highest(lanes: object) -> float:
    values = np.empty(LANES, np.float32)
    store(values, 0, lanes)
    return float(values.max())


@kernel
def _lines(rows: Samples, peaks: Floats, floor: Floats, means: Floats) -> Doubles:
    """The frequencies of the strongest isolated peaks. `means` starts at cell −3."""
    cells = len(peaks)
    heights = np.zeros(cells, np.float32)
    for k in range(cells):
        if peaks[k] > _LINE * floor[k] and peaks[k - 1] < peaks[k] >= peaks[(k + 1) % cells]:
            near = min(means[k] + means[k + 1], means[k + 5] + means[k + 6]) / 2
            heights[k] = peaks[k] * (peaks[k] > _LINE_OVER_NEIGHBOURS * near)
    lines = np.empty(min(np.count_nonzero(heights), _MOST_LINES))
    for i in range(len(lines)):
        k = int(np.argmax(heights))
        heights[k] = 0
        best = 0
        for row in range(CELL):
            if norm2(rows[row, k]) > norm2(rows[best, k]):
                best = row
        lines[i] = (k + best / CELL) / cells
    return lines
