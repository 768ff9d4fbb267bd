"""Yardsticks that are not OTFS receivers: the matched-filter bound and CP-OFDM."""

import numpy as np
import scipy.fft

from ..dsp.arrays import Array
from ..dsp.channel.paths import ChannelState, channel_state
from ..dsp.config import Config
from ..dsp.equalizers.estimator import Estimator
from ..dsp.equalizers.frames import Frames
from ..dsp.equalizers.operator import linear_system
from ..dsp.transform import to_grid


def one_path(state: ChannelState) -> ChannelState:
    """All of a channel's power on a single path, which leaves no interference."""
    _, cell = np.unique(
        np.column_stack([state.delays, state.dopplers]), axis=0, return_inverse=True
    )
    gains = np.zeros(cell.max() + 1, complex)
    np.add.at(gains, cell.ravel(), state.gains)
    return channel_state(np.linalg.norm(gains), 0, 0)


class MatchedFilterBound(Estimator):
    """`mfb`: the receiver of a frame that went over `one_path`."""

    def estimate(self, frames: Frames, mean: Array, variance: Array) -> tuple[Array, Array]:
        return frames.to_grid(frames.samples), frames.noise[:, None]


def as_ofdm(cfg: Config, symbols: Array) -> Array:
    """What makes the OTFS modulator send symbol m + M·n on subcarrier m of OFDM symbol n."""
    blocks = scipy.fft.ifft(symbols.reshape(-1, cfg.N, cfg.M), norm="ortho")
    return to_grid(blocks.reshape(symbols.shape), cfg.N)


class Ofdm(Estimator):
    """`ofdm`: one known tap for each subcarrier, with the interference between them as noise."""

    max_iterations = 1

    def estimate(self, frames: Frames, mean: Array, variance: Array) -> tuple[Array, Array]:
        M, N = frames.M, frames.N
        symbols, errors = np.empty_like(mean), np.empty_like(variance)
        for f, noise in enumerate(frames.noise):
            matrix, y = linear_system(frames, f)
            h, taps = matrix.tocoo(), np.zeros((N, M), complex)
            np.add.at(taps, (h.row // M, (h.row - h.col) % M), h.data / M)
            power = np.bincount(h.row // M, np.abs(h.data) ** 2, N) / M
            leaked = np.maximum(power - np.sum(np.abs(taps) ** 2, axis=1), 0)
            response = scipy.fft.fft(taps) + 1e-9
            symbols[f] = (scipy.fft.fft(y.reshape(N, M), norm="ortho") / response).ravel()
            errors[f] = ((noise + leaked[:, None]) / np.abs(response) ** 2).ravel()
        return symbols, errors


REFERENCES = {"mfb": MatchedFilterBound, "ofdm": Ofdm}
