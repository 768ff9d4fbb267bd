"""What a receiver counts."""

import collections
from dataclasses import dataclass

_RUNS = 1024  # of undecoded frames, remembered for senders that have not been heard since


@dataclass
class Counters:
    """What a receiver has seen in its life.

    Attributes:
        detected: frames found; each is then good, failed or dropped.
        good, failed: frames that passed their CRC, and that did not.
        missed: frames never found, as the numbers in the good frames' headers show. In format 1 it
            falls again if a jump in the numbers turns out to have been another sender.
        dropped: frames passed over to keep up with a radio.
        incomplete: PDUs of which only some frames came.
        malformed: headers, PDUs and tags that made no sense.
        overflows: gaps in a radio's stream.
        repeated: good frames that had been found already, and were not delivered again.
        interfered: good and failed frames from which interference was removed.
    """

    detected: int = 0
    good: int = 0
    failed: int = 0
    missed: int = 0
    dropped: int = 0
    incomplete: int = 0
    malformed: int = 0
    overflows: int = 0
    repeated: int = 0
    interfered: int = 0

    def __str__(self) -> str:
        shown = [item for i, item in enumerate(vars(self).items()) if i < 5 or item[1]]
        return ", ".join(f"{count} {name}" for name, count in shown)


@dataclass
class SenderCounters:
    """What a receiver has had from one sender of format 2, between its first good frame and its last.

    Attributes:
        frames, lost_frames: those that were good, and all others.
        pdus, lost_pdus: those that were delivered, and those that never will be.
        restarts: times that its numbers began anew.
    """

    frames: int = 0
    lost_frames: int = 0
    pdus: int = 0
    lost_pdus: int = 0
    restarts: int = 0


class Undecoded:
    """Frames that were found but not decoded. Each can account for one gap in a sender's numbers.

    Attributes:
        count: how many there have been, which also serves as a clock.
    """

    def __init__(self) -> None:
        self.count = 0
        self._unclaimed: collections.deque[range] = collections.deque(maxlen=_RUNS)

    def add(self, frames: int) -> None:
        """Take note of some more."""
        start = self.count
        if self._unclaimed and self._unclaimed[-1].stop == start:
            start = self._unclaimed.pop().start
        self.count += frames
        self._unclaimed.append(range(start, self.count))

    def claim(self, frames: int, since: int) -> int:
        """Account for up to so many lost frames by those after the first `since`. Returns how many."""
        later = []
        while self._unclaimed and self._unclaimed[-1].stop > since:
            later.append(self._unclaimed.pop())
        claimed = 0
        for run in reversed(later):  # The earliest go first: fewer other gaps could claim them.
            start = max(run.start, since)
            stop = min(run.stop, start + frames - claimed)
            claimed += stop - start
            self._unclaimed.extend(filter(None, [range(run.start, start), range(stop, run.stop)]))
        return claimed
