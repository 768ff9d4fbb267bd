"""The channel states of a batch of frames, as arrays for kernels."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Doubles, Floats, Gains, Indices, Mask, Samples, Split
from ..jit import kernel
from ..structs import Struct, array
from .state import State, TapState
from .taps import interpolated_taps, time_varying_taps


@dataclass(frozen=True)
class Channels(Struct):
    """Each frame has either paths or taps. Gains of zero pad the shorter lists and the unused form.

    Attributes:
        gains, delays, frequencies: the paths, in samples and radians a sample.
        knots, tap_delays, steps, firsts: the taps, as in `TapState`. A frame of paths has step 0.
        noise: E|z|².
        extra_noise: what erasures add to that at each sample, over the channel's power. Most
            batches have none, and no columns.
        pulse: the table that gives a path's fractional delay its meaning.
    """

    gains: Gains = array(np.complex128, "frames", "paths")
    delays: Doubles = array(np.float64, "frames", "paths")
    frequencies: Doubles = array(np.float64, "frames", "paths")
    knots: Samples = array(np.complex64, "frames", "taps", "knots")
    tap_delays: Indices = array(np.int64, "frames", "taps")
    steps: Indices = array(np.int64, "frames")
    firsts: Indices = array(np.int64, "frames")
    noise: Doubles = array(np.float64, "frames")
    extra_noise: Floats = array(np.float32, "frames", "samples")
    pulse: Floats = array(np.float32, "phases", "taps")

    @classmethod
    def of(cls, states: Sequence[State], bins: int, pulse: Floats) -> "Channels":
        """Stack states whose Doppler shifts are in bins of 1/`bins` cycles a sample."""
        count = len(states)
        tapped = [np.shape(state.gains) for state in states if isinstance(state, TapState)]
        most_taps, length = map(max, zip((0, 0), *tapped, strict=True))
        paths = max((len(s.gains) for s in states if not isinstance(s, TapState)), default=0)
        gains = np.zeros((count, paths), np.complex128)
        delays, dopplers = np.zeros((2, count, paths))
        knots = np.zeros((count, most_taps, length), np.complex64)
        tap_delays = np.zeros((count, most_taps), np.int64)
        steps, firsts = np.zeros((2, count), np.int64)
        for f, state in enumerate(states):
            used = len(state.gains)
            if isinstance(state, TapState):
                knots[f, :used, : state.gains.shape[1]] = state.gains
                knots[f, :used, state.gains.shape[1] :] = state.gains[:, -1:]
                tap_delays[f, :used] = state.delays
                steps[f] = state.step
                firsts[f] = state.first
            else:
                gains[f, :used] = state.gains
                delays[f, :used] = state.delays
                dopplers[f, :used] = state.dopplers
        noise = np.array([state.noise_var for state in states], np.float64)
        frequencies = dopplers * (2 * np.pi / bins)
        taps = knots, tap_delays, steps, firsts
        return cls(
            gains, delays, frequencies, *taps, noise, np.zeros((count, 0), np.float32), pulse
        )

    @property
    def tapped(self) -> Mask:
        """(frames,): whether each frame's state is taps."""
        return self.steps > 0

    def power(self) -> Doubles:
        """(frames,): Σ|h|², averaged over the frame for taps."""
        return _powers(self)

    def select(self, which: Array) -> "Channels":
        """The frames that an index or a mask picks."""
        names = [name for name in vars(self) if name != "pulse"]
        return dataclasses.replace(self, **{name: getattr(self, name)[which] for name in names})


@kernel
def _powers(channels: Channels) -> Doubles:
    powers = np.zeros(len(channels.noise))
    for f in range(len(powers)):
        for gain in channels.gains[f]:
            powers[f] += gain.real**2 + gain.imag**2
        energy = np.float64(0)
        for part in channels.knots[f].reshape(-1).view(np.float32):
            energy += np.float64(part) ** 2
        powers[f] += energy / max(channels.knots.shape[2], 1)
    return powers


@kernel
def frame_taps(
    channels: Channels, f: int, length: int, negligible: float
) -> tuple[Indices, Split, int]:
    """The taps of frame `f` for n from 0 to `length`, as `time_varying_taps` gives them."""
    if channels.steps[f]:
        return interpolated_taps(
            channels.knots[f],
            channels.tap_delays[f],
            channels.steps[f],
            channels.firsts[f],
            length,
            negligible,
        )
    # The tails of many paths add up, so each must be held to less.
    crowding = max(np.count_nonzero(channels.gains[f]) / 16, 1.0) ** 2
    return time_varying_taps(
        channels.gains[f],
        channels.delays[f],
        channels.frequencies[f],
        channels.pulse,
        0,
        length,
        negligible / crowding,
    )
