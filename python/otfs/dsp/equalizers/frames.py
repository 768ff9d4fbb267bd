"""What a symbol detector works on: a batch of received frames, with their layout and channels."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Doubles, Gains, Indices, Samples
from ..channel.batch import Channels
from ..channel.paths import MAX_DELAY, MAX_PATHS, sinc_pulse
from ..channel.state import State
from ..config import Config
from ..jit import kernel
from ..pilot import EmbeddedPilot
from ..structs import Struct, array, nested
from ..transform import to_grid, to_time

NOISE_FLOOR = 1e-6  # of the channel's power: what float32 can resolve

# Beyond these, scaling a frame to unit power would overflow float32.
_POWER_RANGE = 1e60
_LOUDEST = 1e12  # the samples' power over the channel's
_FASTEST = 1e6  # radians a sample


@dataclass(frozen=True, eq=False)
class KnownCells(Struct):
    """The cells of an embedded pilot and its guard: some Doppler bins of the first `rows` delay rows.

    Attributes:
        data_cells: all the other cells, or none where no cell is known.
        tones: in time, the bins of those rows that carry data if `of_data`, else the known ones.
            It is whichever are fewer.
    """

    data_cells: Indices = array(np.int64, "data symbols")
    tones: Samples = array(np.complex64, "bins", "N")
    of_data: bool = False
    rows: int = 0

    @staticmethod
    @functools.cache
    def of(pilot: EmbeddedPilot | None) -> "KnownCells":
        """Those of this pilot, if there is one."""
        if pilot is None:
            return KnownCells(np.empty(0, np.int64), np.empty((0, 0), np.complex64))
        of_data = bool(pilot.guarded_bins.mean() > 0.5)
        bins = np.flatnonzero(pilot.guarded_bins != of_data)
        tones = np.exp(2j * np.pi * np.outer(bins, np.arange(pilot.N)) / pilot.N) / pilot.N**0.5
        return KnownCells(pilot.data_cells, tones, of_data, pilot.rows)


@dataclass(frozen=True)
class Layout(Struct):
    """Where a frame's symbols and guards lie.

    Attributes:
        M, N: the grid.
        rows: delay rows that carry unknown symbols; the rest are empty.
        span, cp, zeros: samples under one guard, its length, and whether it is zero padding.
        known: cells that detectors take as empty. The turbo loop cancels the pilot among them.
    """

    M: int
    N: int
    rows: int
    span: int
    cp: int
    zeros: bool
    known: KnownCells = KnownCells.of(None)  # noqa: RUF009 (it is frozen)

    @classmethod
    def of(cls, cfg: Config) -> "Layout":
        """The layout of the paper's chain."""
        return cls(
            cfg.M, cfg.N, cfg.M, cfg.span, cfg.cp, cfg.guard == "zeros", KnownCells.of(cfg.embedded)
        )


@dataclass(frozen=True)
class Frames(Struct):
    """Received frames in the time domain, guards removed. Detectors get them at unit channel power."""

    samples: Samples = array(np.complex64, "frames", "M·N")
    layout: Layout = nested()
    channel: Channels = nested()

    def __len__(self) -> int:
        return len(self.samples)

    def select(self, which: Array) -> "Frames":
        """The frames that an index or a mask picks."""
        return Frames(self.samples[which], self.layout, self.channel.select(which))

    def with_samples(self, samples: Samples) -> "Frames":
        """Other samples (frames, M·N) over the same channels."""
        return Frames(samples, self.layout, self.channel)

    def with_noise(self, noise: Doubles) -> "Frames":
        """The same frames, taken to have these noise variances (frames,)."""
        return Frames(self.samples, self.layout, dataclasses.replace(self.channel, noise=noise))

    def normalized(self) -> "Frames":
        """The same frames at unit channel power, with the noise held above `NOISE_FLOOR`."""
        power = self.channel.power()
        scale = 1 / np.sqrt(power)[:, None]
        channel = dataclasses.replace(
            self.channel,
            gains=self.channel.gains * scale,
            knots=_scaled(self.channel.knots, scale[..., None]),
            noise=np.clip(self.noise / power, NOISE_FLOOR, 1 / NOISE_FLOOR),
        )
        return Frames(_scaled(self.samples, scale), self.layout, channel)

    def to_time(self, symbols: Array) -> Array:
        """Modulate (frames, data symbols) to (frames, M·N) samples."""
        samples = to_time(self.on_grid(symbols), self.N)
        if self.rows == self.M:
            return samples
        blocks = np.zeros((len(symbols), self.N, self.M), samples.dtype)
        blocks[..., : self.rows] = samples.reshape(len(symbols), self.N, -1)
        return blocks.reshape(len(symbols), -1)

    def to_grid(self, samples: Array) -> Array:
        """The adjoint of `to_time`."""
        return self._data_cells(to_grid(self._first_rows(samples), self.N))

    def on_grid(self, values: Array) -> Array:
        """A value for each data symbol to (frames, rows·N), with zeros in the known cells."""
        known = self.layout.known
        if not known.rows:
            return values
        grid = np.zeros((len(values), self.rows * self.N), values.dtype)
        grid[:, known.data_cells] = values
        return grid

    def data_rows(self, grid: Array) -> Array:
        """Keep the data symbols' of (frames, M·N) values."""
        return self._data_cells(self._first_rows(grid))

    def _data_cells(self, grid: Array) -> Array:
        known = self.layout.known
        return grid.take(known.data_cells, axis=1) if known.rows else grid

    def _first_rows(self, grid: Array) -> Array:
        blocks = grid.reshape(len(grid), self.N, self.M)[..., : self.rows]
        return np.ascontiguousarray(blocks).reshape(len(grid), -1)

    # What detectors read most, by its short name.

    @property
    def M(self) -> int:
        return self.layout.M

    @property
    def N(self) -> int:
        return self.layout.N

    @property
    def rows(self) -> int:
        return self.layout.rows

    @property
    def noise(self) -> Doubles:
        return self.channel.noise

    @property
    def gains(self) -> Gains:
        return self.channel.gains

    @property
    def delays(self) -> Doubles:
        return self.channel.delays

    @property
    def frequencies(self) -> Doubles:
        return self.channel.frequencies


def _scaled(values: Samples, scale: Doubles) -> Samples:
    """A real product, which is several times faster than a complex one."""
    return (values.view(np.float32) * scale.astype(np.float32)).view(np.complex64)


def received_frames(
    cfg: Config, symbols: Array, states: Sequence[State]
) -> tuple[Frames, list[str | None]]:
    """Pair demodulated symbols (frames, M·N) with their channels, of paths or of taps.

    Returns:
        The frames that can be equalized, and for each given frame None or what is wrong with it.
    """
    if np.shape(symbols) != (len(states), cfg.symbols):
        raise ValueError(
            f"symbols must have shape {len(states), cfg.symbols}, not {np.shape(symbols)}"
        )
    samples = to_time(np.asarray(symbols, np.complex64), cfg.N)
    frames = Frames(samples, Layout.of(cfg), Channels.of(states, cfg.symbols, sinc_pulse()))
    faults = _find_faults(frames, frames.channel.power())
    if faults.any():
        frames = frames.select(faults == _SOUND)
    return frames.normalized(), [_FAULTS[fault] for fault in faults.tolist()]


_SOUND, _OUT_OF_RANGE, _SILENT, _NOT_FINITE = range(4)
_FAULTS = {
    _SOUND: None,
    _OUT_OF_RANGE: "the channel state is out of range: it needs finite values, delays from 0 to "
    f"{MAX_DELAY}, noise_var of 0 or more and at most {MAX_PATHS} paths",
    _SILENT: "the channel's gains are all zero, so nothing of the frame arrived",
    _NOT_FINITE: "the frame has NaN, infinite or huge samples",
}


@kernel
def _find_faults(frames: Frames, powers: Doubles) -> Indices:
    """(frames,): a key of `_FAULTS` for each."""
    channel = frames.channel
    faults = np.full(len(powers), _SOUND)
    for f in range(len(powers)):
        in_range = 0 <= channel.noise[f] < np.inf and powers[f] < _POWER_RANGE
        for p in range(channel.gains.shape[1]):
            in_range &= 0 <= channel.delays[f, p] <= MAX_DELAY
            in_range &= abs(channel.frequencies[f, p]) < _FASTEST
            in_range &= p < MAX_PATHS or channel.gains[f, p] == 0
        for delay in channel.tap_delays[f]:
            in_range &= 0 <= delay <= MAX_DELAY
        in_range &= channel.steps[f] >= 0 and channel.firsts[f] <= 0
        parts = frames.samples[f].view(np.float32)
        energy = np.float64(0)
        for n in range(len(parts)):
            energy += np.float64(parts[n]) ** 2
        if not in_range:
            faults[f] = _OUT_OF_RANGE
        elif powers[f] < 1 / _POWER_RANGE and energy < np.inf:
            faults[f] = _SILENT
        elif not energy < _LOUDEST * powers[f] * len(parts):
            faults[f] = _NOT_FINITE
    return faults
