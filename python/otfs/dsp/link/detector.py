"""Finds the link's frames in a stream, and gives each one's symbols without the interference."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Samples, Split
from ..sync.frontend import extract
from ..sync.interference import SUSPECT, Canceller, Cleaned, Removed, without_dc
from ..sync.levels import energy_of
from ..sync.matched import pulse_table
from ..sync.pilots import Pattern
from ..sync.repeats import pilot_spacing
from ..sync.search import Limits, PilotSearch, Sighting
from .heard import Heard
from .link import FILTER_SPAN, M_STEP, MAX_M, PREAMBLE, Link
from .waveform import PILOT_LAG, PulseShaper, known_symbols, pilot_signs, root_raised_cosine

PULSE_REACH = 4  # Symbols on each side of a path that the receiver's model of the pulse covers.
_HARMLESS_SWEEP = 0.25  # of the largest Doppler shift: a frame that drifts by less is left so
_WATCH = (
    16  # Of frames that follow each other closely, one in this many is searched for weak tones.
)
_BETTER = 1.25  # A doubtful notch stays if the pilots then repeat this much more clearly.


def search_reach(link: Link) -> int:
    """How far a path can lie from the detected timing, which falls somewhere among the paths."""
    return link.max_delay + 2


def margin(link: Link) -> int:
    """Symbols that a capture holds before the first pilot and after the last."""
    return search_reach(link) + PULSE_REACH + 2


def capture_length(link: Link) -> int:
    """Symbols in a capture."""
    return link.M * link.N + link.pilot_rows + 2 * margin(link)


class Capture(NamedTuple):
    """A detected frame.

    Attributes:
        symbols: `capture_length` symbols, at unit power where not erased. DC, interference, the
            frequency offset and its drift are removed.
        sample: where in the stream its first pulse starts, to within the delay spread.
        offset: the frequency offset that was removed, in cycles a symbol at the frame's middle.
        level: the power of its samples, without DC and interference.
        mirrored: whether `symbols` were conjugated to undo a swap of I and Q.
        removed: the interference.
        erased: the share of each symbol's energy that was blanked, or None if none was.
        drift: the rise of `offset` with each symbol. It was removed if it stood clear of the noise.
        clock: the share by which the sender's clock was slow, if that showed and was removed.
    """

    symbols: Samples
    sample: int
    offset: float
    level: float
    mirrored: bool = False
    removed: Removed = Removed()
    erased: Floats | None = None
    drift: float = 0.0
    clock: float = 0.0

    @property
    def level_db(self) -> float:
        """The level in dB from full scale."""
        return 10 * math.log10(self.level + 1e-30)

    def mirror(self) -> "Capture":
        """The capture that a stream with I and Q exchanged would have given."""
        return self._replace(
            symbols=self.symbols.conj(),
            offset=-self.offset,
            drift=-self.drift,
            mirrored=not self.mirrored,
        )


def canceller(link: Link) -> Canceller:
    """What tells interference from this link's signal."""
    oversampling = link.samples_per_symbol
    return Canceller(oversampling, link.max_delay * oversampling, link.frame_samples // 3)


@functools.cache
def _pattern(link: Link) -> Pattern:
    places = PREAMBLE + link.M * np.arange(link.N + 1)[:, None] + np.arange(link.pilot_rows)
    pilots = known_symbols(link)[places]
    return Pattern(pilots, link.M, PILOT_LAG, pilot_signs(link.N), link.max_delay)


@functools.cache
def _pulses(link: Link) -> Floats:
    shape = link.samples_per_symbol, link.rolloff
    return pulse_table(root_raised_cosine(*shape), *shape)


class FrameDetector:
    """Takes a stream in pieces of any size, and gives each frame as soon as its samples are in.

    `push` is `search` and then `capture` for each frame. Only `search` must see the stream in order.

    Args:
        remove_interference: if false, captures lose only their DC.

    Attributes:
        heard: running totals. Put a new `Heard` here to start them afresh.
    """

    def __init__(self, link: Link, remove_interference: bool = True) -> None:
        self.link = link
        self.heard = Heard()
        self._remove_interference = remove_interference
        self._canceller = canceller(link)
        self._pattern = _pattern(link)
        self._pulses = _pulses(link)
        self._margin = margin(link)
        self._length = capture_length(link)
        limits = Limits(
            max_offset=link.max_offset + link.max_doppler,
            least_drift=_HARMLESS_SWEEP * link.max_doppler / self._pattern.span,
            max_drift=link.max_drift,
        )
        self._search = PilotSearch(
            self._pattern,
            link.samples_per_symbol,
            self._pulses,
            before=self._margin,
            after=self._margin,
            limits=limits,
            on_lull=self._examine_lull,
        )
        self._last_symbol = -math.inf  # where the last frame was
        self._in_a_row = 0  # frames before it, each close to the next
        self._has_peaks = False  # whether the last that was watched had any

    def push(self, samples: Samples) -> list[Capture]:
        """Take the stream's next samples."""
        return [self.capture(sighting) for sighting in self.search(samples)]

    def search(self, samples: Samples) -> list[Sighting]:
        """Take the stream's next samples, and only find the frames."""
        samples = np.ascontiguousarray(samples, np.complex64)
        near_misses = self._search.near_misses
        sightings = self._search.push(samples)
        heard = self.heard
        heard.samples += len(samples)
        heard.energy += energy_of(samples)
        heard.near_misses += self._search.near_misses - near_misses
        for sighting in sightings:
            heard.frames += 1
            heard.far_off += abs(sighting.offset) > self._search.max_offset
            heard.offset = sighting.offset
        return [self._watch(each) for each in sightings] if self._remove_interference else sightings

    def capture(self, sighting: Sighting) -> Capture:
        """A frame's symbols. Any thread may call this, at any time."""
        if not self._remove_interference:
            plain = without_dc(sighting.samples, sighting.dc, self.link.samples_per_symbol)
            return self._extract(sighting, plain)
        cleaned = self._canceller.clean(sighting.samples, sighting.dc, suspect=sighting.suspect)
        capture = self._extract(sighting, cleaned)
        if cleaned.doubtful:
            cleaned = self._canceller.clean(sighting.samples, sighting.dc, SUSPECT)
            notched = self._extract(sighting, cleaned)
            if self._clarity(notched) > _BETTER * self._clarity(capture):
                capture = notched
        self.heard.add_look(capture.removed)
        return capture

    def warm_up(self) -> None:
        """Compile, or load from the cache, all that `push` will call."""
        burst = PulseShaper(self.link).shape(known_symbols(self.link), True)
        FrameDetector(self.link).push(burst)
        self._canceller.warm_up()
        pilot_spacing(np.zeros((2, 1), np.float32), M_STEP, MAX_M)

    def _watch(self, sighting: Sighting) -> Sighting:
        """Clear a frame of suspicion if it is one of many, and the last that was watched was clean.

        Only a spectrum shows a weak tone, and that costs half as much as all else that is done here.
        """
        close = sighting.symbol - self._last_symbol < 2 * self.link.frame_symbols
        self._last_symbol = sighting.symbol
        self._in_a_row = self._in_a_row + 1 if close else 0
        if self._in_a_row % _WATCH == 1:
            self._has_peaks = self._canceller.has_peaks(sighting.samples, sighting.dc)
        return sighting._replace(suspect=self._has_peaks or not close)

    def _examine_lull(self, samples: Samples, coefficients: Split) -> None:
        """Note what may be the reason that no frame came."""
        removed = self._canceller.clean(samples).removed
        self.heard.add_look(removed)
        if not removed.notched:  # A keyed or hopping carrier would pass for pilots.
            self.heard.other_M = pilot_spacing(coefficients, M_STEP, MAX_M) or self.heard.other_M

    def _extract(self, sighting: Sighting, cleaned: Cleaned) -> Capture:
        oversampling = self.link.samples_per_symbol
        # A lone frame in a noiseless stream has silence in its margins, which erases nothing.
        edge = (self._margin + FILTER_SPAN + 1) * oversampling
        whole = cleaned.keep[edge : len(sighting.samples) - edge].min() > 0
        symbols = np.empty(self._length, np.complex64)
        erased = np.empty(0 if whole else self._length, np.float32)
        frequency = sighting.offset, sighting.drift
        level, clock = extract(
            cleaned.samples, cleaned.keep, oversampling, self._pulses, *frequency, symbols, erased
        )
        capture = Capture(
            symbols,
            max(sighting.symbol - PREAMBLE, 0) * oversampling,
            sighting.offset,
            level,
            removed=cleaned.removed,
            erased=None if whole else erased,
            drift=sighting.measured_drift,
            clock=clock,
        )
        return capture.mirror() if sighting.mirrored else capture

    def _clarity(self, capture: Capture) -> float:
        """How clearly the pilots repeat, which falls with the share of noise and interference."""
        rows = np.arange(self.link.pilot_rows)
        starts = self._margin + self.link.M * np.arange(self.link.N + 1)
        pilots = capture.symbols[starts[:, None] + rows]
        products = pilots[:, PILOT_LAG:] * pilots[:, :-PILOT_LAG].conj()
        return float(abs(self._pattern.signs @ products.sum(axis=1)))
