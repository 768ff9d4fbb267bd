"""Frames of symbols to bursts of samples, with the padding and the tags that radio sinks need."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pmt

from ..dsp import checks
from ..dsp.arrays import Samples
from ..dsp.link.link import Link
from ..dsp.link.modes import Mode
from ..dsp.link.waveform import PulseShaper, build_frames
from .base import SAMPLE
from .live import while_running
from .spool import Tags

TX_TIME = pmt.intern("tx_time")
_SOB = pmt.intern("tx_sob")
_EOB = pmt.intern("tx_eob")
_MAX_PADDING = 1 << 24  # samples


@dataclass(frozen=True)
class Padding:
    """Zeros around each burst, in samples: `before`, `after`, and then up to a `multiple`."""

    before: int = 0
    after: int = 0
    multiple: int = 1

    def __post_init__(self) -> None:
        for name, least in ("before", 0), ("after", 0), ("multiple", 1):
            value = checks.whole(f"pad_{name}", getattr(self, name), least, _MAX_PADDING)
            object.__setattr__(self, name, value)

    def ending(self, samples: int) -> int:
        """The zeros that end a burst which has so many samples so far."""
        return self.after + -(samples + self.after) % self.multiple


class Bursts:
    """Makes bursts, and hands each piece of them to `emit` with its tags.

    Args:
        link: the frame.
        emit: takes samples and their tags.
        padding: of each burst.
        length_tag: the name under which a burst's length is tagged, or "".
        endless: a burst goes on after its last frame, for `idle` to fill with zeros.

    Attributes:
        ratio: the radio's sample rate over the link's. A change waits for a pause between frames.
    """

    def __init__(
        self,
        link: Link,
        emit: Callable[[Samples, Tags], None],
        padding: Padding,
        length_tag: str = "",
        endless: bool = False,
    ) -> None:
        self.link = link
        self.ratio = 1.0
        self._emit = emit
        self._padding = padding
        self._length_tag = length_tag
        self._endless = endless
        self.reset()

    def reset(self) -> None:
        """Forget the burst in progress."""
        self._shaper = PulseShaper(self.link, self.ratio)
        self._amplitude = self.link.amplitude
        self._amid_frames = False
        self._samples: int | None = None  # in the burst so far, if one is open

    def set_link(self, link: Link) -> Link:
        """Take what can change of a link while running, and return the link now in use."""
        checks.instance("link", link, Link)
        wanted = {field.name: getattr(link, field.name) for field in dataclasses.fields(link)}
        self.link = while_running(self.link, wanted)
        return self.link

    def frame(self, symbols: Samples, mode: Mode, when: Any, left: int) -> None:
        """Send a frame's data symbols. The other arguments are as in `outbox.Frame`."""
        self._follow_settings()
        if when is not None and not self._amid_frames:
            self.end()
        tags = self._opening_tags(when, left)
        if tags and self._padding.before:
            self._put(np.zeros(self._padding.before, SAMPLE), tags)
            tags = []
        self._amid_frames = left > 1
        samples = self._shaper.shape(build_frames(self.link, symbols[None], mode)[0], left == 1)
        self._put(samples, tags, last=left == 1 and not self._endless)

    def idle(self, count: int) -> None:
        """Send zeros between the frames of an endless burst."""
        self._put(np.zeros(count, SAMPLE), self._opening_tags(None, 0))

    def end(self) -> None:
        """End an endless burst, if one is open."""
        if self._samples is not None:
            self._put(np.zeros(1, SAMPLE), [], last=True)  # a sample to carry the tag

    def _follow_settings(self) -> None:
        if self._shaper.ratio != self.ratio and not self._amid_frames:
            self._shaper = PulseShaper(self.link, self.ratio)
        if self._amplitude != self.link.amplitude:
            self._amplitude = self.link.amplitude
            self._shaper.set_amplitude(self._amplitude)

    def _opening_tags(self, when: Any, frames: int) -> Tags:
        """The tags of a burst that starts here, or none if one is open."""
        if self._samples is not None:
            return []
        tags: Tags = [(0, _SOB, pmt.PMT_T)]
        if when is not None:
            tags.append((0, TX_TIME, when))
        if self._length_tag:
            length = self._padding.before + self._shaper.burst_samples(frames)
            length += self._padding.ending(length)
            tags.append((0, pmt.intern(self._length_tag), pmt.from_long(length)))
        return tags

    def _put(self, samples: Samples, tags: Tags, last: bool = False) -> None:
        self._samples = (self._samples or 0) + len(samples)
        if last:
            if zeros := self._padding.ending(self._samples):
                samples = np.pad(samples, (0, zeros))
            tags = [*tags, (len(samples) - 1, _EOB, pmt.PMT_T)]
            self._samples = None
        self._emit(samples, tags)
