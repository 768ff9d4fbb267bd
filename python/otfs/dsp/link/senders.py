"""Tells senders apart in air format 1, whose frames do not name them.

All that there is to go by is where a frame lay on the air, and the numbers in its header.
"""

import collections
import math
from typing import NamedTuple

from ..arrays import Samples
from ..sync.levels import energy_of
from .link import Link

_TIMING_SLACK = 4  # symbols beyond the delay spread, within which the detected timing wanders
_CLOCK_ERROR = 2e-4  # the share by which two radios' sample rates may differ
_CUT_DB = 4.0  # An end of a frame this far under the other holds noise alone.
_END = 8  # A frame's ends are this part of it each. A half that decodes lacks more than that.
_SHORT_GAP = 16  # frames that may be missing with no time to show for it, as after an overflow
_REMEMBERED = 32  # senders, and gaps in their numbers


class Place(NamedTuple):
    """Where a frame lay on the air.

    Attributes:
        sample: its start.
        frequency: its offset, in cycles a symbol.
        tilt_db: see `tilt_db`.
        drift: the rise of `frequency` with each symbol.
    """

    sample: float
    frequency: float
    tilt_db: float = 0.0
    drift: float = 0.0


def tilt_db(symbols: Samples) -> float:
    """The power at a frame's end over that at its start."""
    count = len(symbols) // _END
    start, end = (energy_of(part) + 1e-9 for part in (symbols[:count], symbols[-count:]))
    return 10 * math.log10(end / start)


def _slack(link: Link) -> float:
    """Samples by which two frames of a burst may seem nearer or further than they are."""
    symbols = link.max_delay + _TIMING_SLACK + _CLOCK_ERROR * link.frame_symbols
    return symbols * link.samples_per_symbol


def _same_frequency(link: Link, one: Place, other: Place) -> bool:
    """Fading moves the paths' mean shift from frame to frame, by a part of the Doppler range."""
    drift = (one.drift + other.drift) / 2
    if abs(drift) * link.frame_symbols < link.max_doppler / 2:  # It may be noise.
        drift = 0.0
    drifted = drift * (other.sample - one.sample) / link.samples_per_symbol
    rise = other.frequency - one.frequency
    # A measured drift is rough, so any rise up to twice what it predicts will do.
    return abs(rise - drifted) <= link.max_doppler + abs(drifted)


def back_to_back(link: Link, first: Place, second: Place) -> bool:
    """Whether two frames follow each other as those of one burst do."""
    late = second.sample - first.sample - link.frame_samples
    return abs(late) <= _slack(link) and _same_frequency(link, first, second)


def sent_once(link: Link, first: Place, second: Place) -> bool:
    """Whether two frames with the same bytes are one: an echo, or the two sides of a gap."""
    overlap = second.sample - first.sample < link.frame_samples - _slack(link)
    return overlap or (first.tilt_db < -_CUT_DB and second.tilt_db > _CUT_DB)


class Mark(NamedTuple):
    """A good frame's numbers, and its place if that is known. Its PDU takes `fragments` frames."""

    frame: int
    sequence: int
    fragment: int
    fragments: int
    place: Place | None

    def frames_since(self, last: "Mark") -> int | None:
        """How many frames after `last` its sender would have sent this, or None if it never would."""
        step = (self.frame - last.frame) % 2**16
        pdus = (self.sequence - last.sequence) % 2**32
        if pdus == 0:
            fits = self.fragments == last.fragments and 0 < step == self.fragment - last.fragment
        else:
            between = step - (last.fragments - last.fragment) - self.fragment
            fits = between == 0 if pdus == 1 else between >= pdus - 1
        return step if fits else None


class _Track(NamedTuple):
    """A sender's last frame, and the count of undecoded frames by then.

    One that a gap follows also has the gap's `step`, and the frames counted as `missed` in it.
    """

    last: Mark
    undecoded: int
    step: float = math.inf
    missed: int = 0


class Senders:
    """Follows each sender's frame numbers, to count the frames that were never found.

    A jump in the numbers may be a loss or another sender. It counts as a loss until a frame from
    within the jump shows otherwise.
    """

    def __init__(self, link: Link) -> None:
        self._link = link
        self._tracks: collections.deque[_Track] = collections.deque(maxlen=_REMEMBERED)
        self._gaps: collections.deque[_Track] = collections.deque(maxlen=_REMEMBERED)
        self._explained = 0  # undecoded frames that have been matched with gaps

    def follow(self, mark: Mark, undecoded: int) -> tuple[Mark | None, int]:
        """Take a good frame, after `undecoded` frames in all were found and not decoded.

        Returns:
            Its sender's frame before it, if any; and the change in the count of missed frames.
        """
        track, step = self._nearest(mark)
        if track:
            (self._tracks if track in self._tracks else self._gaps).remove(track)
        self._tracks.appendleft(_Track(mark, undecoded))
        if track is None:
            return None, 0
        missed = 0
        if step > 1:
            first = max(track.undecoded, self._explained)
            found = min(step - 1, undecoded - first)
            self._explained = first + found
            missed = step - 1 - found
            self._gaps.appendleft(track._replace(step=step, missed=missed))
        return track.last, missed - track.missed

    def _nearest(self, mark: Mark) -> tuple[_Track | None, int]:
        """The track that `mark` goes on with the fewest frames lost, and the step to it."""
        nearest: tuple[_Track | None, int] = None, 0
        least = math.inf
        # A short loss is likelier than an old jump having been another sender.
        for tracks, handicap in (self._tracks, 0), (self._gaps, _SHORT_GAP):
            for track in tracks:
                step = mark.frames_since(track.last)
                if step is None or step >= track.step or step + handicap >= least:
                    continue
                if step + handicap == 1:
                    return track, step
                if self._could_have_sent(step, track.last.place, mark.place):
                    nearest = track, step
                    least = step + handicap
        return nearest

    def _could_have_sent(self, frames: int, first: Place | None, last: Place | None) -> bool:
        if first is None or last is None:
            return True
        had_time_for = max(last.sample - first.sample, 0) / self._link.frame_samples
        return frames <= had_time_for + _SHORT_GAP and _same_frequency(self._link, first, last)
