"""OFDM's symbol detectors, for the turbo loop: with the channel known, and from pilots."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft

from ...dsp.arrays import Array, Doubles, Floats
from ...dsp.channel.batch import Channels, frame_taps
from ...dsp.equalizers.estimator import Detection, Estimator
from ...dsp.equalizers.frames import NOISE_FLOOR
from .waveform import Grid
from .wiener import Wiener

_FAINTEST = 1e-9  # added to a gain before dividing by it


@dataclass(frozen=True)
class Cells:
    """A batch of received OFDM frames, which stands for `Frames` in the turbo loop.

    Attributes:
        values: (frames, symbols, subcarriers).
        noise: (frames,), its variance in a cell.
        told: what the receiver knows: each frame's channel, or only an estimator for its model.
    """

    grid: Grid
    values: Array
    noise: Doubles
    told: Any

    def __len__(self) -> int:
        return len(self.values)

    def select(self, which: Array) -> "Cells":
        """The frames that an index or a mask picks."""
        told = self.told.select(which) if isinstance(self.told, Channels) else self.told
        return Cells(self.grid, self.values[which], self.noise[which], told)


class KnownChannel(Estimator):
    """One known tap for each subcarrier, with the interference between them as noise."""

    max_iterations = 1

    def detect(self, frames: Any, priors: Floats | None, last: Detection | None) -> Detection:
        responses = [_response(frames.grid, frames.told, f) for f in range(len(frames))]
        gains, leaked = map(np.array, zip(*responses, strict=True))
        noise = frames.noise[:, None, None] + leaked
        return self.demap(*_divided(frames.grid, frames.values, gains, noise), priors)


class FromPilots(Estimator):
    """One estimated tap for each subcarrier. Its error and the interference count as noise.

    From the second pass on, the soft symbols serve as more pilots, and the interference that they
    make is cancelled.
    """

    def detect(self, frames: Any, priors: Floats | None, last: Detection | None) -> Detection:
        grid: Grid = frames.grid
        wiener: Wiener = frames.told
        if last is None:
            mean, variance = self.prior_moments(frames, None)
        else:
            mean, variance = self.posterior_moments(priors, last)
        sent = grid.fill(mean, grid.pilots)
        unknown = grid.fill(variance, 0)

        def cleaned(slopes: Array, slope_errors: Doubles) -> tuple[Array, Doubles]:
            """The cells less the interference that is known, and the variance of what is left."""
            share = unknown.mean(axis=(1, 2))
            left = wiener.rest_power + share * wiener.slope_power + (1 - share) * slope_errors
            values = frames.values - grid.leakage(slopes * sent)
            return values, (frames.noise + left + NOISE_FLOOR)[:, None, None]

        if last is None:
            values, noise = cleaned(np.zeros_like(sent), np.full(len(sent), wiener.slope_power))
            power = np.array(wiener.power)
        else:
            values, noise = cleaned(last.memory["slopes"], last.memory["slope_errors"])
            power = last.memory["power"]
        estimates = map(wiener.estimate, values, sent, noise + unknown * power)
        gains, errors, slopes, slope_errors = map(np.array, zip(*estimates, strict=True))

        values, noise = cleaned(slopes, slope_errors)
        return self.demap(
            *_divided(grid, values, gains, noise + errors),
            priors,
            slopes=slopes,
            slope_errors=slope_errors,
            power=np.abs(gains) ** 2 + errors,
        )


def _divided(grid: Grid, values: Array, gains: Array, noise: Array) -> tuple[Array, Floats]:
    """Each data symbol's estimate and error variance, (frames, data_cells)."""
    gains = gains + _FAINTEST
    symbols = grid.data_of(values / gains)
    variances = grid.data_of(noise / np.abs(gains) ** 2)
    return symbols.astype(np.complex64), variances.astype(np.float32)


def _response(grid: Grid, channels: Channels, f: int) -> tuple[Array, Doubles]:
    """Frame `f`'s gains (symbols, subcarriers), and the interference in each symbol (symbols, 1)."""
    length = grid.samples - grid.lead  # The channel's time starts after the first prefix.
    delays, split, margin = frame_taps(channels, f, length, 0.0)
    time = np.arange(grid.size)
    windows = margin + np.arange(grid.symbols)[:, None] * grid.stride + time
    taps = split[:, 0, windows] + 1j * split[:, 1, windows]  # (delays, symbols, size)
    own = time - delays[:, None, None] >= -grid.lead  # not an echo of the symbol before
    response = np.zeros((grid.size, grid.symbols), complex)
    np.add.at(response, delays % grid.size, np.mean(taps * own, axis=2))
    leaked = np.mean(np.abs(taps) ** 2, axis=2).sum(axis=0) - np.sum(np.abs(response) ** 2, axis=0)
    return scipy.fft.fft(response.T)[:, grid.bins], np.maximum(leaked, 0)[:, None]
