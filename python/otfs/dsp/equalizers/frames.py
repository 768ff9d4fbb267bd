"""What an estimator works on: a batch of received frames, each with its channel."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..channel.paths import MAX_DELAY, MAX_PATHS, ChannelState, sinc_pulse
from ..config import Config
from ..jit import Fields, kernel
from ..transform import to_grid, to_time

NOISE_FLOOR = 1e-6  # of the channel's power: what float32 can resolve


class Frames(NamedTuple):
    """Received frames in the time domain, scaled so that Σ|h|² = 1.

    Attributes:
        samples: (frames, M·N) complex64, guards removed.
        gains, delays, frequencies: (frames, paths), the last in radians a sample. Paths of zero
            gain pad the shorter lists.
        noise: (frames,) noise variances.
        pulse: the table that interpolates fractional delays.
        M, N: the grid.
        rows: delay rows that carry unknown symbols; the rest are empty.
        span, cp, zeros: samples under one guard, its length, and whether it is zero padding.
    """

    samples: Array
    gains: Array
    delays: Array
    frequencies: Array
    noise: Array
    pulse: Array
    M: int
    N: int
    rows: int
    span: int
    cp: int
    zeros: bool

    def halves(self) -> tuple[Fields, Fields]:
        """The fields as two arguments for a kernel."""
        return self[:4], self[4:]

    def select(self, which: Array) -> "Frames":
        """The frames that an index or a mask picks."""
        return Frames._make([*(array[which] for array in self[:5]), *self[5:]])

    def normalized(self) -> "Frames":
        """The same frames at unit channel power, with the noise held above `NOISE_FLOOR`."""
        power = np.sum(self.gains.real**2 + self.gains.imag**2, axis=1)
        scale = 1 / np.sqrt(power)[:, None]
        return self._replace(
            samples=(self.samples.view(np.float32) * scale.astype(np.float32)).view(np.complex64),
            gains=self.gains * scale,
            noise=np.clip(self.noise / power, NOISE_FLOOR, 1 / NOISE_FLOOR),
        )

    def to_time(self, symbols: Array) -> Array:
        """Modulate (frames, rows·N) symbols to (frames, M·N) samples."""
        samples = to_time(symbols, self.N)
        if self.rows == self.M:
            return samples
        blocks = np.zeros((len(symbols), self.N, self.M), samples.dtype)
        blocks[..., : self.rows] = samples.reshape(len(symbols), self.N, -1)
        return blocks.reshape(len(symbols), -1)

    def to_grid(self, samples: Array) -> Array:
        """The adjoint of `to_time`."""
        return to_grid(self.data_rows(samples), self.N)

    def data_rows(self, grid: Array) -> Array:
        """Keep the `rows` first delay rows of (frames, M·N) values."""
        blocks = grid.reshape(len(grid), self.N, self.M)[..., : self.rows]
        return np.ascontiguousarray(blocks).reshape(len(grid), -1)


def received_frames(
    cfg: Config, symbols: Array, states: Sequence[ChannelState]
) -> tuple[Frames, list[str | None]]:
    """Pair demodulated symbols (frames, M·N) with their channels.

    Returns:
        The frames that can be equalized, and for each given frame None or what is wrong with it.
    """
    paths = max(len(state.gains) for state in states)
    gains = np.zeros((len(states), paths), np.complex128)
    delays, dopplers = np.zeros((2, len(states), paths))
    for f, state in enumerate(states):
        count = len(state.gains)
        gains[f, :count], delays[f, :count], dopplers[f, :count] = state[:3]
    noise = np.array([state.noise_var for state in states], np.float64)
    samples = to_time(np.asarray(symbols, np.complex64), cfg.N)
    frequencies = dopplers * (2 * np.pi / cfg.symbols)
    shape = cfg.M, cfg.N, cfg.M, cfg.span, cfg.cp, cfg.guard == "zeros"
    frames = Frames(samples, gains, delays, frequencies, noise, sinc_pulse(), *shape)
    faults = _find_faults(samples.view(np.float32), gains, delays, frequencies, noise)
    if faults.any():
        frames = frames.select(faults == 0)
    return frames.normalized(), [_FAULTS[fault] for fault in faults.tolist()]


_FAULTS = (
    None,
    f"the channel state is out of range: it needs finite values, delays from 0 to {MAX_DELAY}, "
    f"noise_var of 0 or more and at most {MAX_PATHS} paths",
    "the channel's gains are all zero, so nothing of the frame arrived",
    "the frame has NaN, infinite or huge samples",
)


@kernel
def _find_faults(
    parts: Array, gains: Array, delays: Array, frequencies: Array, noise: Array
) -> Array:
    faults = np.zeros(len(parts), np.int64)
    for f in range(len(parts)):
        power, energy, sound = 0.0, np.float64(0), 0 <= noise[f] < np.inf
        for p in range(gains.shape[1]):
            power += gains[f, p].real ** 2 + gains[f, p].imag ** 2
            sound &= 0 <= delays[f, p] <= MAX_DELAY and abs(frequencies[f, p]) < 1e6
            sound &= p < MAX_PATHS or gains[f, p] == 0
        for n in range(parts.shape[1]):
            energy += np.float64(parts[f, n]) ** 2
        if not (sound and power < 1e60):
            faults[f] = 1
        elif power < 1e-60:
            faults[f] = 2
        elif not energy < 1e12 * power * parts.shape[1]:
            faults[f] = 3
    return faults
