"""Searches a stream for frames with repeating pilots, at any level and under interference."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Gains, Samples, Split
from .conditioning import BLOCK, HOP, ORDER, limit, whiten
from .matched import matched_filter, shortened
from .pilots import Pattern, match
from .ramp import fit_ramp
from .repeats import correlate_repeats, find_peaks

_PIECE = 1 << 14  # symbols searched at a time
# The first stage's sum, in standard deviations on noise. The second stage looks at all over the
# first figure, and over the other it also tries every offset, and I and Q exchanged.
_CANDIDATE, _STRONG = 3.3, 5.0
_CLEAR = 3.0  # times the score of the next best offset
_RETIMING = 8  # symbols by which the second stage may move a frame
_DRIFT_HEADROOM = 1.3  # An estimate may lie this far beyond the limit.
_OFFSET_ERROR = 0.01  # cycles a symbol: the first stage's, at worst


def _aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, which NumPy does not see to."""
    spare = np.zeros(math.prod(shape) + 16, np.float32)
    return spare[-spare.ctypes.data % 64 // 4 :][: math.prod(shape)].reshape(shape)


class Limits(NamedTuple):
    """What a search looks for. Frequencies are in cycles a symbol, and drifts are their rise with each.

    Attributes:
        max_offset: frames further off are found only when strong.
        least_drift, max_drift: the least that is worth removing, and the most that is sought.
        least_score: the second stage's, times the number of pilots. With 33, chance gives under 50.
        apart: of peaks of the first stage within so many symbols, only the highest is tried.
    """

    max_offset: float
    least_drift: float = 0.0
    max_drift: float = 0.0
    least_score: float = 72.0
    apart: int = 0


class Sighting(NamedTuple):
    """A frame that was found, with all that it takes to get its symbols.

    Attributes:
        samples: its own copy of them, as they came.
        symbol: where in the stream the first pilot's first pulse starts.
        offset: in cycles a symbol, at the frame's middle. `drift` is its rise with each symbol.
        measured_drift: `drift`, even where it is too small or too doubtful to remove.
        dc: the stream's, of late.
        mirrored: whether I and Q are exchanged.
        suspect: whether to search it for interference even if it looks plain.
    """

    samples: Samples
    symbol: int
    offset: float
    drift: float
    measured_drift: float
    dc: complex
    mirrored: bool
    suspect: bool = True


class PilotSearch:
    """Takes a stream in pieces of any size, and gives each frame as soon as its samples are in.

    Args:
        pulses: a `pulse_table`.
        before, after: symbols that a sighting covers before the first pilot and after the last.
        on_lull: gets a frame's worth of samples, and all the first stage's coefficients, of each
            stretch of a few frames' time in which no frame was.

    Attributes:
        near_misses: how many strong frames repeated like the pattern, but had other pilots.
    """

    def __init__(
        self,
        pattern: Pattern,
        oversampling: int,
        pulses: Floats,
        before: int,
        after: int,
        limits: Limits,
        on_lull: Callable[[Samples, Split], None] | None = None,
    ) -> None:
        self._pattern = pattern
        self._oversampling = oversampling
        self._pulses, cut = shortened(pulses, oversampling)
        self._timing = float(cut * oversampling)
        self._before = before
        self._extent = pattern.span + after  # symbols of a sighting, from the first pilot on
        self._limits = limits
        self.max_offset = limits.max_offset + _OFFSET_ERROR
        self._words = pattern.words(mirrored=False)
        self._mirrored_words = pattern.words(mirrored=True)
        self._shape = pattern.period, pattern.pilots.shape[1], pattern.lag
        self._window = pattern.pilots.shape[1] - pattern.lag
        self._deviation = math.sqrt(len(pattern.signs) / self._window)
        self._reach = min(pattern.echo + 6, before + _RETIMING)
        self._apart = max(self._reach, min(limits.apart, after))
        self._pulse_symbols = pulses.shape[1] // oversampling + 1
        self._on_lull = on_lull
        self.near_misses = 0

        # Places count symbols from the buffers' start, which is `_origin` in the stream.
        self._history = BLOCK * math.ceil(2 + (2 * before + self._apart) / BLOCK)
        self._origin = -self._history  # Zeros lead in.
        self._room = self._history + self._extent + max(_PIECE, self._extent) + 2 * BLOCK
        length = BLOCK * (self._room // BLOCK + 2)
        self._samples: Samples = np.zeros(length * oversampling, np.complex64)
        self._phases = _aligned_zeros(oversampling, 2, length)
        self._filtered, self._white, self._coefficients = _aligned_zeros(3, 2, length)
        self._levels = np.zeros(length // HOP + 1, np.float32)
        self._tallies = np.zeros((length // HOP + 1, 2), np.complex128)
        self._correlations = np.zeros(ORDER + 1, np.complex128)
        self._taps = np.zeros(ORDER + 1, np.complex64)
        self._held = self._history * oversampling  # samples
        self._ready = self._history - self._pulse_symbols  # symbols that are filtered
        self._next = self._history - before  # the first place not yet tried for a frame
        self._quiet_until = self._origin
        self._last_height = 0.0

    def push(self, samples: Samples) -> list[Sighting]:
        """Take the stream's next samples."""
        sightings: list[Sighting] = []
        while len(samples):
            if self._held == self._room * self._oversampling:
                self._report_lull()
                self._forget()
            count = min(len(samples), self._room * self._oversampling - self._held)
            self._samples[self._held : self._held + count] = samples[:count]
            self._held += count
            samples = samples[count:]
            sightings += self._search()
        return sightings

    def _search(self) -> Iterator[Sighting]:
        pattern = self._pattern
        whole = self._held // self._oversampling
        stop = whole - self._pulse_symbols - self._extent - _RETIMING + 1
        if stop <= self._next:
            return
        self._condition(whole)
        least = _CANDIDATE * self._deviation
        places = self._next, stop, self._apart
        for place, height, terms in find_peaks(
            self._coefficients, pattern.signs, pattern.period, *places, least
        ):
            # A lesser peak close behind is the same frame. A much higher one is a stronger frame.
            if self._origin + place < self._quiet_until and height < 1.5 * self._last_height:
                continue
            if sighting := self._confirm(place, height, terms):
                self._quiet_until = self._origin + place + pattern.period // 2
                self._last_height = height
                yield sighting
        self._next = stop

    def _condition(self, whole: int) -> None:
        """Work out the coefficients, as far as `whole` symbols' samples allow."""
        start = self._ready
        stop = self._ready = whole - self._pulse_symbols
        limit(self._samples, start, whole, self._levels, self._tallies, self._phases)
        matched_filter(self._phases, self._pulses, self._timing, 0.0, start, stop, self._filtered)
        whiten(self._filtered, start, stop, self._correlations, self._taps, self._white)
        lag = self._pattern.lag
        rows = lag + self._window
        correlate_repeats(
            self._white, start - rows, stop - rows + 1, lag, self._window, self._coefficients
        )

    def _confirm(self, place: int, height: float, terms: Gains) -> Sighting | None:
        """The frame at a peak of the first stage, if its pilots are there."""
        strong = height > _STRONG * self._deviation
        trials = [(False, self.max_offset)] + strong * [(False, 0.5), (True, 0.5)]
        nearest, drift, measured = self._frequency(terms)
        for mirrored, max_offset in trials:
            words = self._mirrored_words if mirrored else self._words
            pilots = words, self._pattern.signs, self._shape
            best, second, offset, delay = match(
                self._white, place, *pilots, self._reach, nearest, drift, max_offset
            )
            if best > max(self._limits.least_score / len(terms), _CLEAR * second):
                place += min(max(round(delay), -_RETIMING), _RETIMING)
                return self._sighting(place, (offset, drift, measured), mirrored)
        self.near_misses += strong
        return None

    def _frequency(self, terms: Gains) -> tuple[float, float, float]:
        """The offset nearest zero that the terms allow, the drift, and that as measured."""
        radians = 2 * math.pi * self._pattern.lag  # in a term, for an offset of a cycle a symbol
        slopes = radians * self._pattern.period  # from term to term, for a drift of one
        steepest = _DRIFT_HEADROOM * self._limits.max_drift * slopes
        phase, slope, measured = fit_ramp(terms, steepest, self._limits.least_drift * slopes)
        return phase / radians, slope / slopes, measured / slopes

    def _sighting(
        self, place: int, frequency: tuple[float, float, float], mirrored: bool
    ) -> Sighting:
        start = place - self._before
        stop = place + self._extent + self._pulse_symbols
        samples = self._samples[start * self._oversampling : stop * self._oversampling].copy()
        summed, weight = self._tallies[stop // HOP].tolist()
        dc = summed / weight.real if weight else 0j
        return Sighting(samples, self._origin + place, *frequency, dc, mirrored)

    def _report_lull(self) -> None:
        if self._on_lull and self._quiet_until <= self._origin:
            # Later samples may hold the start of a frame that is yet to be found.
            stop = self._next - self._before
            start = max(stop - self._pattern.span, 0)
            samples = self._samples[start * self._oversampling : stop * self._oversampling]
            self._on_lull(samples, self._coefficients[:, : self._ready - BLOCK].copy())

    def _forget(self) -> None:
        """Move what is still needed to the buffers' start, by whole blocks."""
        shift = (self._next - self._history) // BLOCK * BLOCK + BLOCK
        shift_samples = shift * self._oversampling
        self._samples[: self._held - shift_samples] = self._samples[shift_samples : self._held]
        self._held -= shift_samples
        for symbols in self._white, self._coefficients:
            symbols[:, : self._room - shift] = symbols[:, shift : self._room]
        fresh = self._ready - 2 * BLOCK
        self._filtered[:, fresh - shift : self._room - shift] = self._filtered[
            :, fresh : self._room
        ]
        for hops in self._levels, self._tallies:
            hops[: len(hops) - shift // HOP] = hops[shift // HOP :]
        self._origin += shift
        self._ready -= shift
        self._next -= shift
