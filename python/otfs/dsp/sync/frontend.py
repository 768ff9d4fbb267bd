"""From one frame's cleaned samples to its symbols: frequency, timing, clock and level."""

import cmath
import math

import numpy as np

from ..arrays import Floats, Samples, Split, copy_from_split, put
from ..jit import inline, kernel
from ..lanes import LANES, conj, load_split, power, real, spread, store, total
from .levels import SILENCE
from .matched import GROUP, matched_filter, shortened, split_phases
from .ramp import fit_ramp

MAX_CLOCK_OFFSET = 100e-6
_CLOCK_HEADROOM = 1.3  # An estimate may lie this far beyond the limit.
_LEAST_SLIP = 0.01  # symbols in a frame: less does no harm, even at 40 dB
_PIECES = 16  # of a frame, each with its own measure of timing
_RESEED = 64 * LANES  # symbols after which an oscillator's rounding errors are dropped


@kernel
def extract(
    samples: Samples,
    keep: Floats,
    oversampling: int,
    pulses: Floats,
    offset: float,
    drift: float,
    out: Samples,
    erased: Floats,
) -> tuple[float, float]:
    """Fill `out` with symbols, the first from the pulse that starts at about sample 0.

    The frequency offset goes first, so that the filter is centred. The symbols are taken where they
    are strongest, since other instants lose power to aliasing and spread each path over more taps.

    Args:
        samples, keep: from a `Canceller`.
        pulses: a `pulse_table`.
        offset, drift: in cycles a symbol at the middle, and the rise of that with each symbol.
        out: gets unit power where nothing was blanked.
        erased: gets the share of each pulse's energy that was blanked, unless it is empty.

    Returns:
        The samples' power, and the share by which the sender's clock was found to be slow.
    """
    count = len(out)
    lead = LANES + int(count * MAX_CLOCK_OFFSET)  # symbols of room for the timing to move
    symbols = len(samples) // oversampling
    phases = np.empty((oversampling, 2, symbols + 2 * (lead + GROUP)), np.float32)
    phases[:, :, :lead] = 0.0
    phases[:, :, lead + symbols :] = 0.0
    split_phases(samples, phases, lead)
    level = _turn_back(phases, lead, symbols, offset - drift * count / 2, drift)

    early = np.empty((2, count + 2 * GROUP), np.float32)
    late = np.empty_like(early)
    rough, cut = shortened(pulses, oversampling)
    matched_filter(phases, rough, float(lead + cut) * oversampling, 0.0, 0, count, early)
    matched_filter(phases, rough, (lead + cut + 0.5) * oversampling, 0.0, 0, count, late)
    timing, clock = _timing(early, late, count)
    timing = (lead + timing) * oversampling
    matched_filter(phases, pulses, timing, clock * oversampling, 0, count, early)
    copy_from_split(early, 0, out)

    heard = float(count)
    if len(erased):
        split_phases((1 - keep).astype(np.complex64), phases, lead)
        matched_filter(phases, pulses * pulses, timing, clock * oversampling, 0, count, late)
        for k in range(count):
            erased[k] = min(late[0, k], 1.0)
        heard = max(heard - _sum(erased), 1.0)
    _scale_to(out.view(np.float32), heard)
    return level / max(_sum(keep), 1.0), clock


@kernel
def turned_back(samples: Samples, frequency: float, gain: complex) -> Samples:
    """`samples` times `gain`, moved down by `frequency`, in cycles a sample."""
    phases = np.zeros((1, 2, len(samples) + LANES), np.float32)
    split_phases(samples, phases, 0)
    _turn_back(phases, 0, len(samples), frequency, 0.0)
    turned = np.empty_like(samples)
    copy_from_split(phases[0], 0, turned)
    for n in range(len(turned)):
        turned[n] *= np.complex64(gain)
    return turned


@inline
def _sum(values: Floats) -> float:
    """Numba's own sum makes no vector code."""
    summed = np.float32(0)
    for n in range(len(values)):
        summed += values[n]
    return float(summed)


@kernel
def _turn_back(phases: Split, start: int, count: int, frequency: float, drift: float) -> float:
    """Undo the phase 2π·(frequency·t + drift·t²/2), t symbols from `start`. Return the energy."""
    oversampling = len(phases)
    seeds = np.empty((2, 2 * LANES), np.float32)
    bend = cmath.exp(-2j * np.pi * drift * LANES**2)
    energy = spread(0.0)
    for p in range(oversampling):
        for first in range(0, count, _RESEED):
            time = first + p / oversampling
            now = frequency + drift * time
            turn = cmath.exp(-1j * np.pi * time * (frequency + now))
            step = cmath.exp(-2j * np.pi * (now + drift / 2))
            leap = cmath.exp(-2j * np.pi * LANES * (now + drift * LANES / 2))
            for lane in range(LANES):
                put(seeds, lane, turn * (1 - 1j * np.pi * drift * lane * (lane - 1)))
                put(seeds, LANES + lane, leap * (1 - 2j * np.pi * drift * lane * LANES))
                turn *= step
            turns = load_split(seeds, 0)
            leaps = load_split(seeds, LANES)
            leaps *= 1.5 - 0.5 * power(leaps)  # back to unit size
            for k in range(start + first, start + min(first + _RESEED, count), LANES):
                value = load_split(phases, (p, k))
                energy += power(value)
                store(phases, (p, k), value * turns)
                turns *= leaps
                leaps *= bend
    return float(total(energy))


@inline
def _timing(early: Split, late: Split, count: int) -> tuple[float, float]:
    """The best instant for symbol 0, in symbols after `early`, and how it moves with each symbol.

    The power rises and falls once a symbol. Two instants half a symbol apart give the cosine part
    of that swing, and their products its sine part (Lee's estimator).
    """
    size = (count - 1) // (_PIECES * LANES) * LANES
    start = (count - size * _PIECES) // 2
    swings = np.empty(_PIECES, np.complex128)
    for piece in range(_PIECES):
        cosine = sine = spread(0.0)
        for k in range(start + piece * size, start + (piece + 1) * size, LANES):
            before = load_split(early, k)
            between = load_split(late, k)
            after = load_split(early, k + 1)
            cosine += (power(before) + power(after)) * 0.5 - power(between)
            sine += real((before - after) * conj(between))
        swings[piece] = complex(total(cosine), total(sine))
    limit = 2 * np.pi * size * MAX_CLOCK_OFFSET * _CLOCK_HEADROOM
    phase, slope, _ = fit_ramp(swings, limit, 2 * np.pi * _LEAST_SLIP / _PIECES)
    clock = slope / (2 * np.pi * size)
    return phase / (2 * np.pi) - clock * count / 2, clock


@inline
def _scale_to(parts: Floats, energy: float) -> None:
    found = np.float32(SILENCE)
    for i in range(len(parts)):
        found += parts[i] * parts[i]
    scale = np.float32(math.sqrt(energy / found))
    for i in range(len(parts)):
        parts[i] *= scale
