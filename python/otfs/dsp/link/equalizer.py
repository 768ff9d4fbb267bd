"""From captured frames to checked bits: estimate, equalize, check, and while that fails, refine."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Floats, Mask, Samples
from ..equalizers.frames import Frames
from ..equalizers.operator import matched, residuals
from ..equalizers.turbo import Algorithm, Pass, TurboEqualizer, TurboLoop
from ..estimation.base import LEAST_EVIDENCE, ChannelEstimator, Pilots
from ..estimation.taps import TapFit
from ..modem import map_bits
from .detector import Capture
from .grid import Grid
from .link import Link
from .packets import unseal
from .reception import Reception

# A frame is given up when its decoder expects this share of its bits to be wrong: after one pass,
_HOPELESS_BER = 0.3
# or after a later one that took less than this share off them.
_STALLED_BER = 0.03
_LEAST_PROGRESS = 0.2
_SLOW_START_BER = 0.08  # The second pass does the most, so it must at least halve this many.
_LEAST_START = 0.55


class LinkEqualizer:
    """Estimates and equalizes captured frames. Threads may share one.

    Args:
        link: the frame.
        algorithm, iterations, options: as in `TurboEqualizer`.
        channel_estimator: a subclass of `ChannelEstimator`; None is the usual one.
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
        self.link = link
        self.turbo = TurboEqualizer(link.config, algorithm, iterations, check=unseal, **options)
        self.turbo.estimator.expect_check()
        self._grid = Grid(link)
        if not (channel_estimator is None or callable(channel_estimator)):
            raise ValueError(
                "channel_estimator must be a subclass of otfs.ChannelEstimator, not "
                f"{channel_estimator!r}"
            )
        self.channel_estimator = (channel_estimator or TapFit)(self._grid.pilots)

    def receive(self, captures: Sequence[Capture]) -> list[Reception | None]:
        """The frame in each capture, or None for a false alarm."""
        receptions = [self._estimate(capture) for capture in captures]
        found = [frame for frame in receptions if frame]
        if not found:
            return receptions
        loop = TurboLoop(self.turbo, self._frames(found))
        while loop.running:
            step = loop.iterate()
            for f, place in enumerate(step.which):
                found[place].record(step.bits[f], step.checked[f], step.detection.symbols[f])
            going = ~self._finished(step)
            loop.keep(going)
            if loop.running:
                unfinished = [found[place] for place in loop.which]
                soft_symbols = self.turbo.estimator.posterior_moments(
                    step.priors[going], step.detection.select(going)
                )
                self._refine(unfinished, *soft_symbols)
                loop.frames = self._frames(unfinished)
        return receptions

    def sharpened(self, frame: Reception) -> Reception:
        """A copy of a frame, for display.

        A good frame's channel is estimated once more from its decoded symbols, whose interference
        is then cancelled. That is where further iterations would have led.
        """
        if frame.body is None:
            return frame
        copy = dataclasses.replace(frame)
        sent = map_bits(self.link.config, frame.bits[None])
        self._refine([copy], sent, np.zeros(sent.shape, np.float32))
        frames = self._frames([copy])
        errors = frames.to_grid(matched(frames, residuals(frames, frames.to_time(sent))))
        copy.symbols = (sent + errors)[0]
        return copy

    def from_pilots(self, capture: Capture) -> Reception:
        """A frame with its first channel estimate."""
        estimate = self.channel_estimator.estimate(Reception.received_in(capture))
        return Reception(self.link, capture, estimate)

    def without_pilots(self, frame: Reception) -> tuple[Samples, int]:
        """What a frame's estimate leaves of its grid once the pilots are out, and its first delay."""
        return self._frames([frame]).samples[0], self._grid.earliest_tap(frame.estimate.state)

    def warm_up(self) -> None:
        """Compile, or load from the cache, all that `receive` will call."""
        self.turbo.warm_up()
        for frame in filter(None, self.receive([Capture(self._grid.pilots.known, 0, 0.0, 1.0)])):
            self.sharpened(dataclasses.replace(frame, body=b""))
            _ = frame.spreads

    def _estimate(self, capture: Capture) -> Reception | None:
        """Estimate from the pilots. If they explain nothing, see whether I and Q were swapped."""
        frame = self.from_pilots(capture)
        if not frame.estimate.evidence > LEAST_EVIDENCE:
            frame = self.from_pilots(capture.mirror())
        return frame if frame.estimate.evidence > LEAST_EVIDENCE else None

    def _finished(self, step: Pass) -> Mask:
        """A frame is done when its CRC passes, or when more passes would hardly ever help."""
        passed = np.array([body is not None for body in step.checked])
        ber = step.expected_errors / step.bits.shape[1]
        if step.number == 1:
            return passed | (ber > _HOPELESS_BER)
        second = step.number == 2
        many = ber > (_SLOW_START_BER if second else _STALLED_BER)
        progress = _LEAST_START if second else _LEAST_PROGRESS
        return passed | many & (step.expected_errors > (1 - progress) * step.last_expected_errors)

    def _refine(self, found: list[Reception], mean: Samples, variance: Floats) -> None:
        """Estimate each frame again, with its soft symbols (frames, symbols) as more pilots."""
        for frame, *sent in zip(found, *self._grid.soft_captures(mean, variance), strict=True):
            received = Reception.received_in(frame.capture)
            frame.estimate = self.channel_estimator.refine(
                received, sent[0], sent[1], frame.estimate
            )

    def _frames(self, found: list[Reception]) -> Frames:
        received = [Reception.received_in(frame.capture) for frame in found]
        return self._grid.frames(received, [frame.estimate for frame in found])
