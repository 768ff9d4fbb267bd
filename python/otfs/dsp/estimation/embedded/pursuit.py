"""Each tap's Doppler spectrum as a few tones, by weighted least squares.

Tones are added at the residual's highest peak while they are significant, and are moved in turn by
Gauss-Newton steps. A *score* is a log-likelihood: the weighted energy that a tone explains.
Spectra, bins and Dirichlet's kernel are as `echoes` defines them.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Doubles, Floats, Gains, Indices, norm2, whole_lanes
from ...channel.paths import MAX_PATHS
from ...jit import inline, kernel
from ...lanes import LANES, load, minimum, power, spread, store
from ...structs import Struct, array

# The score that a new tone needs. Noise offers the first in about one frame of ten.
_SIGNIFICANT = 8.0
_SIGNIFICANT_OUTSIDE = 13.0  # where the pilot's spreads expect no path
_OFF_GRID = 2.5  # A tone stays on a whole bin unless leaving it gains this much.
_SCALLOP = 0.8  # of its score, a peak between the searched half bins may show
_SETTLED = 0.3  # A sweep that gains less ends a tap's sweeps.
_SWEEPS = 8
_LONGEST_STEP = 0.3  # bins
_NUDGE = 1e-4  # bins, for a slope by differences


@dataclass(frozen=True)
class Search(Struct):
    """Where tones are looked for.

    Attributes:
        shifts: the half bins that are searched.
        shapes: D(shift − k) for each.
        beside: the places of the whole bins on either side of each.
        turns: exp(jπk/N).
        delay, doppler: the spreads within which paths are expected.
        whole: the bins from one whole Doppler shift to the next.
        most: tones in a tap.
    """

    shifts: Doubles = array(np.float64, "shifts")
    shapes: Floats = array(np.float32, "N", "shifts, padded to lanes")
    beside: Indices = array(np.int64, "shifts", "2")
    turns: Gains = array(np.complex128, "N")
    delay: int = 0
    doppler: int = 0
    whole: float = 1.0
    most: int = 1

    @classmethod
    def of(cls, bins: Indices, delay: int, doppler: int, whole: float) -> "Search":
        """Twice the expected Doppler spread, where the grid has room."""
        N = len(bins)
        reach = min(4 * doppler + 4, N)
        shifts = np.arange(-reach, min(reach + 1, N)) / 2 if N > 1 else np.zeros(1)
        distance = shifts - bins[:, None]
        shapes = whole_lanes(np.sinc(distance) / np.sinc(distance / N))
        most = min(2 * doppler + 5, max(N // 2, 1))  # a Jakes spectrum's degrees of freedom
        beside = (np.column_stack([np.floor(shifts), np.ceil(shifts)]) - bins[0]) % N
        turns = np.exp(1j * np.pi * bins / N)
        return cls(shifts, shapes, beside, turns, delay, doppler, whole, most)


class Tones(NamedTuple):
    """A fit.

    Attributes:
        gains, delays, shifts: (tones,), by rising delay.
        error: the expected power of the fit's error.
        score: of all tones together.
    """

    gains: Gains
    delays: Indices
    shifts: Doubles
    error: float
    score: float


@kernel
def fit_tones(search: Search, residual: Gains, weights: Doubles) -> Tones:
    """Fit spectra (taps, N) whose cells have the variances 1/`weights`, and subtract the fit.

    There is at least one tone, however weak.
    """
    taps, N = residual.shape
    gains = np.zeros(MAX_PATHS, np.complex128)
    delays = np.zeros(MAX_PATHS, np.int64)
    shifts = np.zeros(MAX_PATHS)
    shapes = np.empty((search.most + 1, N))  # of one tap's tones, and a spare row
    count = 0
    error = total = highest = 0.0
    for d in range(taps):
        first = count
        tap = _Tap(residual[d], weights[d], gains[first:], shifts[first:], shapes)
        while count < min(first + search.most, MAX_PATHS):
            score, shift = _highest_peak(search, tap, d)
            if count == 0 and score > highest:
                highest = score
                strongest = d, shift
            shortfall = (_SIGNIFICANT + _handicap(search, d, shift)) / score
            if not (
                shortfall < 1 / _SCALLOP and _add(search, tap, count - first, shift, shortfall)
            ):
                break
            count += 1
        for t in range(count - first):
            score, variance = _finish(search, tap, t)
            delays[first + t] = d
            total += score
            error += variance
    if count == 0:
        count = 1
        if highest > 0:
            delays[0], shift = strongest
            shifts[0] = round(shift)
            gains[0] = 0
            d = delays[0]
            total, error = _finish(search, _Tap(residual[d], weights[d], gains, shifts, shapes), 0)
    return Tones(gains[:count], delays[:count], shifts[:count], error, total)


class _Tap(NamedTuple):
    """One tap's fit in progress. Tone t is gains[t]·shapes[t], and is not in the residual."""

    residual: Gains
    weights: Doubles
    gains: Gains
    shifts: Doubles
    shapes: Doubles


@inline
def _handicap(search: Search, delay: int, shift: float) -> float:
    """The score that a tone needs beyond `_SIGNIFICANT`."""
    expected = delay <= search.delay and abs(shift) <= search.doppler + 1
    return 0.0 if expected else _SIGNIFICANT_OUTSIDE - _SIGNIFICANT


@kernel
def _highest_peak(search: Search, tap: _Tap, delay: int) -> tuple[float, float]:
    """The score and the shift of the half bin that is best after its handicap.

    Data with a fractional Doppler shift leaks into the quiet cells just as a tone's sidelobes would.
    So no cell counts for more here than those under the tone's own peak.
    """
    N = len(tap.weights)
    unit = 1 / tap.weights.max()  # keeps any level within float32
    weights = np.empty(N, np.float32)
    cells = np.empty(N, np.complex64)
    for k in range(N):
        weights[k] = tap.weights[k] * unit
        cells[k] = tap.residual[k] * (1 / math.sqrt(unit))
    scores = np.ones(search.shapes.shape[1], np.float32)  # at first each shift's own weight
    for i in range(len(search.shifts)):
        scores[i] = min(weights[search.beside[i, 0]], weights[search.beside[i, 1]])
    for i in range(0, len(scores), LANES):
        own = load(scores, i)
        match = spread(0j)
        energy = spread(0.0)
        for k in range(N):
            shape = load(search.shapes, (k, i))
            weighted = shape * minimum(own, weights[k])
            match += spread(cells[k]) * weighted
            energy += shape * weighted
        store(scores, i, power(match) / energy)
    best = -np.inf
    peak = 0.0, 0.0
    for i, shift in enumerate(search.shifts):
        if scores[i] - _handicap(search, delay, shift) > best:
            best = scores[i] - _handicap(search, delay, shift)
            peak = float(np.float64(scores[i])), shift
    return peak


@kernel
def _dirichlet(search: Search, shift: float, shape: Doubles) -> None:
    """shape[k] = D(shift − k) = sin(π·(shift − k))/(N·sin(π·(shift − k)/N))."""
    N = len(shape)
    if abs(shift - round(shift)) < 1e-7:
        shift = round(shift) + 1e-7  # D is 0/0 at a whole bin.
    sine = math.sin(math.pi * shift / N)
    cosine = math.cos(math.pi * shift / N)
    top = math.sin(math.pi * (shift + N // 2)) / N
    for k in range(N):
        shape[k] = top / (sine * search.turns[k].real - cosine * search.turns[k].imag)
        top = -top


@kernel
def _place(search: Search, tap: _Tap, t: int, shift: float) -> tuple[float, float]:
    """Give tone t this shift and its best gain. Returns its score, and its energy at unit gain."""
    shape = tap.shapes[t]
    if tap.gains[t] != 0:
        _subtract(tap, t, -tap.gains[t])
    _dirichlet(search, shift, shape)
    match = 0j
    energy = 0.0
    for k in range(len(shape)):
        match += tap.residual[k] * (tap.weights[k] * shape[k])
        energy += tap.weights[k] * shape[k] ** 2
    tap.shifts[t] = shift
    tap.gains[t] = match / energy
    _subtract(tap, t, tap.gains[t])
    return norm2(match) / energy, energy


@inline
def _subtract(tap: _Tap, t: int, gain: complex) -> None:
    for k in range(len(tap.residual)):
        tap.residual[k] -= gain * tap.shapes[t, k]


@kernel
def _move(search: Search, tap: _Tap, t: int) -> float:
    """One Gauss-Newton step on tone t's shift and gain. Returns the score that it gained."""
    shape = tap.shapes[t]
    nudged = tap.shapes[-1]
    _dirichlet(search, tap.shifts[t] + _NUDGE, nudged)
    pull = match = 0j
    energy = overlap = steepness = before = after = 0.0
    for k in range(len(shape)):
        weight = tap.weights[k]
        slope = (nudged[k] - shape[k]) / _NUDGE
        pull += tap.residual[k] * (weight * slope)
        match += tap.residual[k] * (weight * shape[k])
        energy += weight * shape[k] ** 2
        overlap += weight * shape[k] * slope
        steepness += weight * slope**2
        before += weight * norm2(tap.residual[k])
    # The part of the slope that lies along the shape is the gain's to take.
    pull -= match * (overlap / energy)
    curvature = norm2(tap.gains[t]) * (steepness - overlap**2 / energy)
    step = (pull * tap.gains[t].conjugate()).real / curvature if curvature > 0 else 0.0
    step = min(max(step, -_LONGEST_STEP), _LONGEST_STEP) if len(shape) > 1 else 0.0
    _place(search, tap, t, tap.shifts[t] + step)
    for k in range(len(shape)):
        after += tap.weights[k] * norm2(tap.residual[k])
    return before - after


@kernel
def _add(search: Search, tap: _Tap, t: int, shift: float, shortfall: float) -> bool:
    """Make tone t, if moving it off this shift multiplies its score by `shortfall`, and settle all."""
    tap.gains[t] = 0
    score, _ = _place(search, tap, t, shift)
    if score + max(_move(search, tap, t), 0.0) < score * shortfall:
        _subtract(tap, t, -tap.gains[t])
        return False
    for _ in range(_SWEEPS):
        progress = 0.0
        for other in range(t + 1):
            progress += _move(search, tap, other)
        if progress < _SETTLED:
            break
    return True


@kernel
def _finish(search: Search, tap: _Tap, t: int) -> tuple[float, float]:
    """Put tone t on a whole bin if that fits as well. Returns its score and its error's power."""
    shift = tap.shifts[t]
    free, _ = _place(search, tap, t, shift)
    score, energy = _place(search, tap, t, round(shift / search.whole) * search.whole)
    if score > free - _OFF_GRID:
        return score, 1 / energy
    _, energy = _place(search, tap, t, shift)
    return free, 1.5 / energy  # A free shift is half a complex parameter more.
