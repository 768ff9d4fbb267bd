"""From captured frames to checked bits: estimate the channel, read the mode, and decode in it."""

import dataclasses
import logging
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from .. import checks, plugins
from ..arrays import Samples
from ..equalizers.turbo import Algorithm, TurboEqualizer
from ..estimation.base import LEAST_EVIDENCE, ChannelEstimator, Pilots
from ..estimation.taps import TapFit
from .decoding import ModeDecoder
from .detector import Capture
from .field import FieldReader
from .grid import Grid
from .link import Link
from .modes import Mode, usable_modes
from .reception import Reception
from .sealing import unseal

log = logging.getLogger("gnuradio.otfs")

_SNR_ERROR_DB = 1.0  # The pilots hardly ever read an SNR lower than it is by more.


class LinkEqualizer:
    """Estimates and equalizes captured frames, of either format. Threads may share one.

    Args:
        link: the frame.
        algorithm, iterations, options: as in `TurboEqualizer`.
        channel_estimator: a subclass of `ChannelEstimator`; None is the usual one.

    Attributes:
        decoders: one for each mode.
        turbo: format 1's turbo equalizer.
    """

    def __init__(
        self,
        link: Link,
        algorithm: Algorithm = "ep",
        iterations: int = 6,
        channel_estimator: Callable[[Pilots], ChannelEstimator] | None = None,
        **options: Any,
    ) -> None:
        checks.instance("link", link, Link)
        if not (channel_estimator is None or callable(channel_estimator)):
            raise ValueError(
                "channel_estimator must be a subclass of otfs.ChannelEstimator, not "
                f"{channel_estimator!r}"
            )
        self.link = link
        self.channel_estimator = (channel_estimator or TapFit)(Grid(link).pilots)

        def decoder(mode: Mode) -> ModeDecoder:
            turbo = TurboEqualizer(mode.config, algorithm, iterations, check=unseal, **options)
            return ModeDecoder(mode, turbo, self.channel_estimator)

        self._format_1 = decoder(Mode(link))
        own = plugins.is_users(type(self._format_1.turbo.estimator))
        others = _that_work(decoder, link) if own else map(decoder, usable_modes(link))
        self.decoders = {one.mode: one for one in (self._format_1, *others)}
        self.turbo = self._format_1.turbo
        self._field = FieldReader(link, [mode for mode in self.decoders if mode.format == 2])

    def set_iterations(self, iterations: int) -> None:
        """Set the most turbo iterations, from the next batch on."""
        for decoder in self.decoders.values():
            decoder.turbo.set_iterations(iterations)

    def receive(self, captures: Sequence[Capture]) -> list[Reception | None]:
        """The frame in each capture, or None for a false alarm."""
        estimated = [self._estimate(capture) for capture in captures]
        found = [frame for frame in estimated if frame]
        decoded = iter(self._decode(found) if found else [])
        return [next(decoded) if frame else None for frame in estimated]

    def sharpened(self, frame: Reception) -> Reception:
        """A frame for display: a good one as further iterations would have left it."""
        return frame if frame.body is None else self.decoders[frame.mode].sharpened(frame)

    def from_pilots(self, capture: Capture) -> Reception:
        """A frame with its first channel estimate."""
        estimate = self.channel_estimator.estimate(Reception.received_in(capture))
        return Reception(self.link, capture, estimate, self._format_1.mode)

    def without_pilots(self, frame: Reception) -> tuple[Samples, int]:
        """What a frame's estimate leaves of its grid once the pilots are out, and its first delay."""
        decoder = self._format_1
        return decoder.frames([frame]).samples[0], decoder.grid.earliest_tap(frame.estimate.state)

    def warm_up(self) -> None:
        """Compile, or load from the cache, all that `receive` will call."""
        *_, fastest = self.decoders.values()
        for decoder in self._format_1, fastest:
            decoder.turbo.warm_up()
        capture = Capture(self._format_1.grid.pilots.known, 0, 0.0, 1.0)
        for frame in filter(None, self.receive([capture])):
            self.sharpened(dataclasses.replace(frame, body=b""))
            _ = frame.spreads

    def _estimate(self, capture: Capture) -> Reception | None:
        """Estimate from the pilots. If they explain nothing, see whether I and Q were swapped."""
        frame = self.from_pilots(capture)
        if not frame.estimate.evidence > LEAST_EVIDENCE:
            frame = self.from_pilots(capture.mirror())
        return frame if frame.estimate.evidence > LEAST_EVIDENCE else None

    def _decode(self, found: list[Reception]) -> list[Reception]:
        """Decode each frame in its likeliest mode, and if that fails, in the others that it may be."""
        frames = self._format_1.frames(found)
        candidates = list(map(_within_reach, found, self._field.candidates(frames)))
        tries = [frame.taken_as(modes[0]) for frame, modes in zip(found, candidates, strict=True)]
        for mode in dict.fromkeys(frame.mode for frame in tries):
            group = [frame for frame in tries if frame.mode == mode]
            as_read = mode.format == 1 and len(group) == len(found)
            self.decoders[mode].decode(group, frames if as_read else None)
        return list(map(self._retried, tries, found, candidates))

    def _retried(self, first: Reception, frame: Reception, modes: list[Mode]) -> Reception:
        """The first try, unless it failed and another mode does not."""
        for mode in modes[1:] if first.body is None else []:
            other = frame.taken_as(mode)
            self.decoders[mode].decode([other])
            if other.body is not None:
                return other
        return first


def _that_work(decoder: Callable[[Mode], ModeDecoder], link: Link) -> Iterator[ModeDecoder]:
    """The modes' decoders that a user's detector runs in. It may be made for one frame alone."""
    faults = {}
    for mode in usable_modes(link):
        try:
            made = decoder(mode)
            made.turbo.warm_up()
        except Exception as error:
            faults[str(mode)] = error
        else:
            yield made
    if faults:
        first = next(iter(faults.values()))
        log.warning("%s will not be received: the detector says %r", ", ".join(faults), first)


def _within_reach(frame: Reception, modes: list[Mode]) -> list[Mode]:
    """The modes that a frame's SNR allows, or else the likeliest alone."""
    return [mode for mode in modes if mode.shannon_db < frame.snr_db + _SNR_ERROR_DB] or modes[:1]
