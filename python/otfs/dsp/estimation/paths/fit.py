"""Channel estimation: paths off the grid, fitted by weighted least squares.

Paths are added at the peaks of the residual's ambiguity and refined in turn by Gauss-Newton steps.
A sparse channel ends as its few true paths. Rich scattering ends as a few dozen, which are then a
basis adapted to it. Unknown data disturbs some delay rows more than others, so each row is
weighted by the inverse of the residual that it shows.
"""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Doubles, Floats, Gains, Samples, Split, copy_to_split, get, norm2
from ...channel.taps import TILE, add_tone, pulse_weights, tiled
from ...jit import inline, kernel
from ...lanes import LANES, conj, load, load_split, power, spread, store, total
from ...structs import Struct, array
from .search import Windows, ambiguity, doppler_penalty, width_of

MAX_PATHS = 64
_SIGNIFICANT = 9.0  # The log-likelihood that a new path must gain; noise seldom offers this much.
_ROUNDS, _SWEEPS = 8, 4
_QUIET_ROWS = 10


@dataclass(frozen=True)
class Paths(Struct):
    """Room for the paths of a fit. Those in use come first, and the others have zero gain."""

    gains: Gains = array(np.complex128, "paths")
    delays: Doubles = array(np.float64, "paths")
    frequencies: Doubles = array(np.float64, "paths")


class _Fit(NamedTuple):
    """A fit in progress. Path p adds gains[p]·exp(jω·(n − middle))·sent[n − delays[p]]."""

    windows: Windows
    sent: Split  # (2, lead + length + lead)
    lead: int
    pulse: Floats
    residual: Split  # (2, size): in each window, end to end
    weights: Floats  # (width,): for each row
    gains: Gains
    delays: Doubles
    frequencies: Doubles
    shapes: Split  # (paths, 2, size): each path's signal at unit gain
    slopes: Split  # and its derivative by delay


@kernel
def fit_paths(
    w: Windows, received: Samples, sent: Samples, pulse: Floats, weakest: float, paths: Paths
) -> tuple[int, float, float]:
    """Improve and add to `paths`, in place.

    Args:
        w: where to look.
        received: a capture's symbols.
        sent: the mean of what was sent at each of them.
        pulse: the table of the pulse.
        weakest: paths with less than this power are not worth their cost.

    Returns:
        The number of paths, the noise variance, and the log-likelihood ratio against no signal.
    """
    gains, delays, frequencies = paths.gains, paths.delays, paths.frequencies
    size, lead = w.N * w.width + w.last_width, w.reach + 2 * LANES
    fit = _Fit(
        w, np.zeros((2, len(sent) + 2 * lead), np.float32), lead, pulse,
        np.empty((2, size), np.float32), np.ones(w.width, np.float32), gains, delays, frequencies,
        np.empty((len(gains), 2, size), np.float32), np.empty((len(gains), 2, size), np.float32),
    )  # fmt: skip
    copy_to_split(sent, fit.sent, lead)
    for block in range(w.N + 1):
        start = w.first + block * w.M
        copy_to_split(received[start : start + width_of(w, block)], fit.residual, block * w.width)
    count = 0
    while count < len(gains) and gains[count] != 0:
        _synthesize(fit, count)
        _add(fit, count, -gains[count])
        count += 1
    noise, energy = _weigh(fit, count)
    for _ in range(_ROUNDS):
        for _ in range(_SWEEPS if count else 0):
            progress = 0.0
            for p in range(count):
                progress += _refine(fit, p, max(0.5, 0.02 * weakest * energy))
            noise, energy = _weigh(fit, count)
            if progress < max(count, 0.5 * weakest * energy):
                break
        before, count = count, _add_paths(fit, count, energy, max(_SIGNIFICANT, weakest * energy))
        if count == before:
            break
    strength = 0.0
    for p in range(count):
        strength += norm2(gains[p]) * energy
    return count, noise, strength


@kernel
def _synthesize(fit: _Fit, p: int) -> None:
    """Compute path p's shape and slope."""
    w, nudge = fit.windows, 1e-2
    taps, slopes = (
        np.empty(fit.pulse.shape[1], np.float32),
        np.empty(fit.pulse.shape[1], np.float32),
    )
    first = pulse_weights(fit.pulse, fit.delays[p], taps)
    nudge = nudge if fit.delays[p] % 1 < 0.5 else -nudge  # stays on the same taps
    pulse_weights(fit.pulse, fit.delays[p] + nudge, slopes)
    for j in range(len(taps)):
        slopes[j] = (slopes[j] - taps[j]) / nudge
    turns, frequency = np.zeros((2, tiled(w.width)), np.float32), fit.frequencies[p]
    add_tone(turns, np.empty((2, TILE), np.float32), 1 + 0j, frequency)
    turn, step = cmath.exp(1j * frequency * (w.first - w.middle)), cmath.exp(1j * frequency * w.M)
    for block in range(w.N + 1):
        origin = fit.lead + w.first + block * w.M - first
        for row in range(0, width_of(w, block), LANES):
            shape = slope = spread(0j)
            for j in range(len(taps)):
                x = load_split(fit.sent, origin + row - j)
                shape += x * taps[j]
                slope += x * slopes[j]
            phase = load_split(turns, row) * turn
            store(fit.shapes, (p, block * w.width + row), shape * phase)
            store(fit.slopes, (p, block * w.width + row), slope * phase)
        turn *= step


@inline
def _add(fit: _Fit, p: int, gain: complex) -> None:
    """Add `gain` times path p's shape to the residual."""
    for n in range(0, fit.residual.shape[1], LANES):
        store(fit.residual, n, load_split(fit.residual, n) + load_split(fit.shapes, (p, n)) * gain)


@kernel
def _settle(fit: _Fit, p: int) -> float:
    """Give path p its best gain, and return how much of the weighted residual that removes."""
    w, match, energy = fit.windows, spread(0j), spread(0.0)
    for block in range(w.N + 1):
        for row in range(0, width_of(w, block), LANES):
            shape, weight = (
                load_split(fit.shapes, (p, block * w.width + row)),
                load(fit.weights, row),
            )
            match += load_split(fit.residual, block * w.width + row) * conj(shape) * weight
            energy += power(shape) * weight
    change = total(match) / (total(energy) + 1e-20)
    fit.gains[p] += change
    _add(fit, p, -change)
    return norm2(change) * total(energy)


@kernel
def _refine(fit: _Fit, p: int, worthwhile: float) -> float:
    """Move path p if that promises a `worthwhile` gain, refit its gain, and return the progress."""
    w, gain = fit.windows, fit.gains[p]
    by_row = np.empty((2, w.width), np.float32)  # the match with the residual plus this path
    late, fast, slope_energy, time_energy, energy = (
        spread(0j),
        spread(0j),
        spread(0.0),
        spread(0.0),
        spread(0.0),
    )
    for row in range(0, w.width, LANES):
        weight, match, own = load(fit.weights, row), spread(0j), spread(0.0)
        for block in range(w.N + (row < w.last_width)):
            at, time = (
                block * w.width + row,
                np.float32(w.first + block * w.M + row + 3.5 - w.middle),
            )
            residual, shape, slope = (
                load_split(fit.residual, at),
                load_split(fit.shapes, (p, at)),
                load_split(fit.slopes, (p, at)),
            )
            product, size = residual * conj(shape), power(shape)
            match += product
            own += size
            fast += product * (weight * time)
            time_energy += size * weight * (time * time)
            late += residual * conj(slope) * weight
            slope_energy += power(slope) * weight
        store(by_row, row, (match + spread(gain) * own) * weight)
        energy += own * weight
    size = norm2(gain) + 1e-20
    shift = (total(late) * gain.conjugate()).real / (size * total(slope_energy) + 1e-20)
    speed = (total(fast) * gain.conjugate()).imag / (size * total(time_energy) + 1e-20)
    promise = size * (shift**2 * total(slope_energy) + speed**2 * total(time_energy))

    # Shifts one turn a block apart look alike from pilot to pilot, but not within a pilot.
    best, here, alias = -np.inf, 0.0, 0.0
    for jump in 0.0, -2 * np.pi / w.M, 2 * np.pi / w.M:
        match_sum, turn, step = 0j, 1 + 0j, cmath.exp(-1j * jump)
        for row in range(w.width):
            match_sum, turn = match_sum + get(by_row, row) * turn, turn * step
        score = norm2(match_sum) / (total(energy) + 1e-20) - doppler_penalty(
            w, fit.frequencies[p] + jump
        )
        here = score if jump == 0 else here
        if score > best:
            best, alias = score, jump
    promise += best - here
    if promise < worthwhile:
        return _settle(fit, p)
    _add(fit, p, gain)
    fit.gains[p] = 0
    fit.delays[p] = min(
        max(fit.delays[p] + min(max(shift, -0.4), 0.4), -w.reach - 0.5), w.reach + 0.5
    )
    fit.frequencies[p] += alias + min(max(speed, -w.step), w.step)
    _synthesize(fit, p)
    _settle(fit, p)
    return promise


@kernel
def _weigh(fit: _Fit, count: int) -> tuple[float, float]:
    """Reweigh the rows. Returns the noise in the quietest, and a unit path's weighted energy."""
    w = fit.windows
    rows, known = np.empty(w.width, np.float32), np.empty(w.width, np.float32)
    for row in range(0, w.width, LANES):
        blocks, residual, sent = w.N + (row < w.last_width), spread(0.0), spread(0.0)
        for block in range(blocks):
            residual += power(load_split(fit.residual, block * w.width + row))
            sent += power(load_split(fit.sent, fit.lead + w.first + block * w.M + row))
        store(rows, row, residual * (1 / blocks) + 1e-5)
        store(known, row, sent)
    # The paths have absorbed some of the noise: two complex parameters' worth each.
    rows *= np.float32(1 + min(2 * count / known.sum(), 0.3) * 1.5)
    noise, energy = np.inf, 0.0
    for row in range(w.width):
        fit.weights[row] = 1 / rows[max(row - 2, 0) : row + 3].mean()
        energy += fit.weights[row] * known[row]
        if row + _QUIET_ROWS <= w.last_width:
            noise = min(noise, rows[row : row + _QUIET_ROWS].mean())
    return noise * (1 + 0.8 / math.sqrt(_QUIET_ROWS * w.N)), energy  # A minimum reads low.


@kernel
def _add_paths(fit: _Fit, count: int, energy: float, least: float) -> int:
    """Add paths that gain at least `least`, at the residual's highest peaks; return the new count."""
    w = fit.windows
    heights = ambiguity(w, fit.residual, fit.weights, fit.sent, fit.lead)
    bins, delays, scale = len(heights), 2 * w.reach + 1, np.float32(1 / energy)
    floor, peaks = 0.7 * least, [(0.0, 0, 0)]  # Between grid points, a peak reads low.
    for k in range(1, bins - 1):
        penalty = doppler_penalty(w, (k - bins // 2) * w.step)
        for j in range(delays):
            score = heights[k, j] * scale - penalty
            if (
                score > floor
                and heights[k, j] >= heights[k - 1 : k + 2, max(j - 1, 0) : j + 2].max()
            ):
                peaks.append((score, k, j))
                floor = max(
                    floor, 0.15 * score
                )  # Lower ones may be sidelobes; a later round tells.
    scores, added = np.array([peak[0] for peak in peaks]), count
    while added < len(fit.gains) and scores.max() >= floor:
        _, k, j = peaks[scores.argmax()]
        for i, (_, other_k, other_j) in enumerate(peaks):
            if abs(other_j - j) <= 1 and (other_k - k + 1) % (2 * w.N) <= 2:
                scores[i] = 0.0  # this peak and its aliases
        below, top, above = np.sqrt(heights[k - 1 : k + 2, j])
        between = 0.5 * (above - below) / (2 * top - above - below + 1e-20)
        later, earlier = (
            math.sqrt(heights[k, max(j - 1, 0)]),
            math.sqrt(heights[k, min(j + 1, delays - 1)]),
        )
        side = max(later, earlier)
        fit.delays[added] = (
            w.reach
            - j
            + (side - min(later, earlier) * 0.5) / (top + side) * np.sign(later - earlier)
        )
        fit.frequencies[added], fit.gains[added] = (k - bins // 2 + between) * w.step, 0
        _synthesize(fit, added)
        if _settle(fit, added) > least:
            added += 1
        else:
            _add(fit, added, fit.gains[added])
            fit.gains[added] = 0
    return added
