"""Between a capture's symbols and the delay-Doppler grid that the turbo loop works on."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array, Floats, Samples
from ..channel.batch import Channels
from ..channel.paths import ChannelState, raised_cosine_pulse
from ..channel.state import State, TapState
from ..equalizers.frames import Frames, Layout
from ..equalizers.operator import residuals
from ..estimation.base import ChannelEstimate, Pilots, Received
from ..lanes import LANES
from .detector import PULSE_REACH, capture_length, margin, search_reach
from .link import PREAMBLE, Link
from .modes import Mode
from .tap_frames import suits, tap_frames
from .waveform import build_frames


class Grid:
    """The geometry of a link's captures.

    The grid is N blocks of data rows and then pilot rows. The pilot before it is a copy of its last
    one, and so serves as a cyclic prefix. A mode's field counts as more pilot rows.

    Attributes:
        pilots: what a channel estimator is told.
    """

    def __init__(self, link: Link, mode: Mode | None = None) -> None:
        self._link = link
        self._mode = mode or Mode(link)
        cfg = self._mode.config
        no_data = np.zeros((1, cfg.symbols), np.complex64)
        self._size = link.M * link.N
        self._start = margin(link) + link.pilot_rows  # of the grid in a capture, at no delay
        self._layout = Layout(link.M, link.N, cfg.M, self._size, link.pilot_rows, False)
        self.pilots = Pilots(
            known=self._as_captured(build_frames(link, no_data, mode))[0],
            first=margin(link),
            rows=link.pilot_rows,
            M=link.M,
            N=link.N,
            reach=search_reach(link),
            max_delay=link.max_delay,
            max_doppler=link.max_doppler,
            pulse=raised_cosine_pulse(link.rolloff, PULSE_REACH),
            bits=cfg.constellation.bits,
        )
        self._room = 2 * margin(link) + LANES  # around the known symbols, for `tap_frames`
        known = np.pad(self.pilots.known, self._room)
        self._known = np.stack([known.real, known.imag])

    def frames(self, received: Sequence[Received], estimates: Sequence[ChannelEstimate]) -> Frames:
        """The grid of each capture, timed so that no tap is early, with the pilots taken out."""
        windows = []
        states: list[Any] = []
        for estimate in estimates:
            early = self.earliest_tap(estimate.state)
            start = self._start + early
            windows.append(slice(start, start + self._size))
            states.append(self._shifted(estimate, start, early))
        grids = [frame.symbols[window] for frame, window in zip(received, windows, strict=True)]
        if suits(states):
            known = self._known, self._room + self._start
            frames = tap_frames(self._layout, *known, grids, states, self.pilots.pulse)
        else:
            frames = self._through_the_operator(grids, states)
        if all(frame.erased is None for frame in received):
            return frames
        extra_noise = np.zeros(frames.samples.shape, np.float32)
        for f, frame in enumerate(received):
            if frame.erased is not None:
                extra_noise[f] = frame.extra_noise[windows[f]]
        channels = dataclasses.replace(frames.channel, extra_noise=extra_noise)
        return Frames(frames.samples, self._layout, channels)

    def _through_the_operator(self, grids: list[Samples], states: list[State]) -> Frames:
        channels = Channels.of(states, self._size, self.pilots.pulse)
        frames = Frames(np.array(grids), self._layout, channels).normalized()
        known = np.tile(self.pilots.known[self._start :][: self._size], (len(frames), 1))
        exact = frames.with_noise(np.zeros(len(frames)))  # No tap is then negligible.
        return frames.with_samples(residuals(exact, known))

    def soft_captures(self, mean: Samples, variance: Floats) -> tuple[Samples, Floats]:
        """The data symbols' moments (frames, symbols) as those of what was sent (frames, length)."""
        link = self._link
        by_row = variance.reshape(len(mean), link.N, -1).mean(axis=1, keepdims=True)
        in_time = np.zeros((len(mean), capture_length(link)), np.float32)
        blocks = in_time[:, self._start : self._start + self._size].reshape(len(mean), link.N, -1)
        blocks[..., : self._layout.rows] = by_row
        return self._as_captured(build_frames(link, mean, self._mode)), in_time

    def _as_captured(self, frames: Array) -> Array:
        """Frames (frames, frame_symbols), cut and padded to line up with captures."""
        captured = np.zeros((len(frames), capture_length(self._link)), frames.dtype)
        lead = margin(self._link) - PREAMBLE
        captured[:, max(lead, 0) :] = frames[:, max(-lead, 0) : captured.shape[1] - lead]
        return captured

    def earliest_tap(self, state: State) -> int:
        """The delay from which a frame's grid is timed."""
        delays: list[float] = np.ravel(state.delays).tolist()
        earliest = math.floor(min(delays))
        if not isinstance(state, TapState):
            earliest -= PULSE_REACH - 1
        if max(abs(earliest), max(delays)) > self.pilots.first:
            raise ValueError(
                f"a channel estimate has delays from {min(delays):g} to {max(delays):g}, outside the "
                f"capture: keep them within ±{self.pilots.reach}"
            )
        return earliest

    def _shifted(self, estimate: ChannelEstimate, start: int, early: int) -> State:
        """The channel with time counted from `start`, delay from `early`, and its error as noise."""
        state = estimate.state
        noise = state.noise_var + estimate.error
        delays = np.asarray(state.delays) - early
        if isinstance(state, TapState):
            gains = np.ascontiguousarray(state.gains, np.complex64)
            if gains.ndim != 2 or len(gains) != len(delays) or state.first > start:
                raise ValueError(
                    "a channel estimate's taps need gains (taps, knots), delays (taps,), and a first "
                    f"knot before the data, not {gains.shape}, {delays.shape} and {state.first}"
                )
            whole = delays.astype(np.int64, copy=False)
            return TapState(gains, whole, int(state.step), noise, int(state.first - start))
        turns = np.exp(2j * np.pi * np.asarray(state.dopplers) * (start - early) / self._size)
        return ChannelState(state.gains * turns, delays, state.dopplers, noise)
