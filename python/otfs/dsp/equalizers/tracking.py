"""A batch's channels on their way through the turbo loop: given or estimated, then refined."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, Floats, Indices, Samples
from ..channel.paths import channel_state
from ..channel.state import State
from ..config import Config
from ..estimation.base import ChannelEstimate, ChannelEstimator, Received
from ..transform import to_time
from .frames import Frames, received_frames
from .operator import cancelled

NOTHING = ChannelEstimate(channel_state(0, 0, 0), evidence=0.0)  # of a frame that was not heard


def estimate_channels(estimator: ChannelEstimator, symbols: Array) -> list[ChannelEstimate]:
    """From the pilot of each demodulated frame (frames, M·N)."""
    samples = to_time(np.asarray(symbols, np.complex64), estimator.pilots.N)
    usable = np.ravel(np.isfinite(samples.view(np.float32)).all(axis=1) & samples.any(axis=1))
    return [
        estimator.estimate(Received(frame)) if heard else NOTHING
        for frame, heard in zip(samples, usable, strict=True)
    ]


class Tracker:
    """Demodulated frames with what is known of their channels.

    Args:
        cfg: the frame.
        symbols: (frames, M·N).
        channels: a state or an estimate for each.

    Attributes:
        estimates: each frame's latest. A state that was given is an estimate with no error.
    """

    def __init__(
        self, cfg: Config, symbols: Array, channels: Sequence[State | ChannelEstimate]
    ) -> None:
        self._cfg = cfg
        self._symbols = symbols
        self.estimates = [
            channel if isinstance(channel, ChannelEstimate) else ChannelEstimate(channel)
            for channel in channels
        ]

    def frames(self, which: Indices | None = None) -> tuple[Frames, list[str | None]]:
        """All frames or some, as `received_frames` gives them, but without the pilot's echo."""
        symbols = self._symbols if which is None else self._symbols[which]
        estimates = self.estimates if which is None else [self.estimates[f] for f in which]
        states = [
            state._replace(noise_var=state.noise_var + error) if error else state
            for state, error, *_ in estimates
        ]
        frames, faults = received_frames(self._cfg, symbols, states)
        if self._cfg.embedded is not None:
            frames = frames.with_samples(cancelled(frames, self._cfg.embedded.samples))
        return frames, faults

    def refine(
        self, estimator: ChannelEstimator, which: Indices, mean: Samples, variance: Floats
    ) -> None:
        """Estimate these frames again, with their data's moments (frames, data_symbols) as pilots."""
        cfg = self._cfg
        pilot = cfg.embedded
        assert pilot is not None
        received = to_time(np.asarray(self._symbols[which], np.complex64), cfg.N)
        sent = to_time(pilot.insert(mean), cfg.N)
        cells = np.zeros((len(which), cfg.symbols), np.float32)
        cells[:, pilot.data_cells] = variance
        in_time = np.tile(cells.reshape(-1, cfg.N, cfg.M).mean(axis=1), cfg.N)
        for i, f in enumerate(which):
            last = self.estimates[f]
            self.estimates[f] = estimator.refine(Received(received[i]), sent[i], in_time[i], last)
