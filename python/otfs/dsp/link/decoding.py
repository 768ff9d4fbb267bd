"""Decodes frames in one mode: equalize, check, and while that fails, refine the channel."""

import dataclasses

import numpy as np

from ..arrays import Floats, Samples
from ..coding.ldpc.code import is_ldpc
from ..equalizers.estimator import Detection
from ..equalizers.frames import Frames
from ..equalizers.operator import matched, residuals
from ..equalizers.turbo import TurboEqualizer, TurboLoop
from ..estimation.base import ChannelEstimator
from ..modem import map_bits
from .giving_up import hopeless
from .grid import Grid
from .modes import Mode
from .reception import Reception


class ModeDecoder:
    """The turbo loop and the channel estimator at work together. Threads may share one.

    Args:
        mode: what the frames are taken to be in.
        turbo: for the mode's frame, with a check.
        channel_estimator: refines the frames' estimates.
    """

    def __init__(
        self, mode: Mode, turbo: TurboEqualizer, channel_estimator: ChannelEstimator
    ) -> None:
        self.mode = mode
        self.turbo = turbo
        self.grid = Grid(mode.link, mode)
        self._channel_estimator = channel_estimator
        turbo.estimator.expect_check()

    def frames(self, found: list[Reception]) -> Frames:
        """What the turbo loop is given of these frames."""
        received = [Reception.received_in(frame.capture) for frame in found]
        return self.grid.frames(received, [frame.estimate for frame in found])

    def decode(self, found: list[Reception], frames: Frames | None = None) -> None:
        """Fill in each reception. `frames` saves making them again."""
        loop = TurboLoop(self.turbo, frames or self.frames(found))
        while loop.running:
            last_noise = loop.result.noise[loop.which]
            step = loop.iterate()
            for f, place in enumerate(step.which):
                found[place].record(step.bits[f], step.checked[f], step.detection.symbols[f])
            going = np.array([body is None for body in step.checked])
            if going.any():
                going &= ~hopeless(self.mode, step, last_noise)
            loop.keep(going)
            if loop.running:
                unfinished = [found[place] for place in loop.which]
                soft_symbols = self._soft_symbols(step.priors[going], step.detection.select(going))
                self._refine(unfinished, *soft_symbols)
                loop.frames = self.frames(unfinished)

    def sharpened(self, frame: Reception) -> Reception:
        """A copy of a good frame, for display.

        Its channel is estimated once more from its decoded symbols, whose interference is then
        cancelled. That is where further iterations would have led.
        """
        copy = dataclasses.replace(frame)
        sent = map_bits(self.mode.config, frame.bits[None])
        self._refine([copy], sent, np.zeros(sent.shape, np.float32))
        frames = self.frames([copy])
        errors = frames.to_grid(matched(frames, residuals(frames, frames.to_time(sent))))
        copy.symbols = (sent + errors)[0]
        return copy

    def _soft_symbols(self, priors: Floats, detection: Detection) -> tuple[Samples, Floats]:
        """What the channel estimator is told was sent.

        An LDPC decoder says little until it is nearly done. The detector's estimates would then
        dominate, and the channel would be fitted to their noise.
        """
        if is_ldpc(self.mode.config.code):
            return self.mode.config.constellation.moments(priors)
        return self.turbo.estimator.posterior_moments(priors, detection)

    def _refine(self, found: list[Reception], mean: Samples, variance: Floats) -> None:
        """Estimate each frame again, with its soft symbols (frames, symbols) as more pilots."""
        for frame, *sent in zip(found, *self.grid.soft_captures(mean, variance), strict=True):
            received = Reception.received_in(frame.capture)
            frame.estimate = self._channel_estimator.refine(
                received, sent[0], sent[1], frame.estimate
            )
