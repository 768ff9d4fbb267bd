"""A channel as a list of paths, and the pulses that give a fractional delay its meaning."""

import functools
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse
import scipy.special

from .. import checks
from ..arrays import Array

if TYPE_CHECKING:
    from ..config import Config

MAX_PATHS = 1024
MAX_DELAY = 4096
SINC_REACH = 8
MATRIX_FLOOR = 1e-6  # Taps are float32, so anything smaller in a channel's matrix is rounding.
_PHASES = 256


class ChannelState(NamedTuple):
    """One frame's channel: y[n] = Σ h·exp(j2π·k·(n − l)/MN)·x[n − l] + z[n].

    Attributes:
        gains: h, complex.
        delays: l, in samples.
        dopplers: k, in bins of 1/MN cycles a sample.
        noise_var: E|z|².
    """

    gains: Array
    delays: Array
    dopplers: Array
    noise_var: float = 0.0

    def later(self, time: float) -> "ChannelState":
        """The same paths, with n counted from time·MN samples on."""
        return self._replace(gains=self.gains * np.exp(2j * np.pi * time * self.dopplers))

    def matrix(self, cfg: "Config", floor: float = MATRIX_FLOOR) -> scipy.sparse.csr_matrix:
        """H (M·N, M·N), such that demodulate(y) = H @ demodulate(x) + noise.

        It is exact for any delay, Doppler shift and guard. Only what a short guard lets in from the
        frame before is not in it. Entries under `floor` times the channel's RMS gain are left out.
        """
        from .matrix import delay_doppler_matrix  # which imports this module

        return delay_doppler_matrix(self, cfg, floor)


def channel_state(gains: Any, delays: Any, dopplers: Any, noise_var: Any = 0.0) -> ChannelState:
    """Build a `ChannelState` from a user's lists, or raise ValueError."""
    try:
        gains = np.array(gains, np.complex128, ndmin=1)
        delays, dopplers = (np.array(x, np.float64, ndmin=1) for x in (delays, dopplers))
    except (TypeError, ValueError) as error:
        raise ValueError(f"gains, delays and dopplers must be lists of numbers: {error}") from None
    if not gains.shape == delays.shape == dopplers.shape == (len(gains),):
        raise ValueError(
            "gains, delays and dopplers need one entry for each path, but have "
            f"{gains.size}, {delays.size} and {dopplers.size}"
        )
    checks.whole("the number of paths", len(gains), 1, MAX_PATHS)
    if not (np.isfinite(gains).all() and np.isfinite(dopplers).all()):
        raise ValueError("gains and dopplers must be finite")
    if not ((delays >= 0) & (delays <= MAX_DELAY)).all():
        raise ValueError(f"delays must be from 0 to {MAX_DELAY} samples, not {delays.tolist()}")
    return ChannelState(gains, delays, dopplers, checks.number("noise_var", noise_var, 0))


def _offsets(reach: int) -> Array:
    """A pulse table's time axis. Row i is for the delay i/256; column j is tap j − reach + 1."""
    return np.arange(1 - reach, reach + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES


@functools.cache
def sinc_pulse() -> Array:
    """The band-limited delay: 16 taps of a Kaiser-windowed sinc, flat to 3% up to 0.43 cycles."""
    t, beta = _offsets(SINC_REACH), 3.0
    window = scipy.special.i0(beta * np.sqrt(1 - (t / SINC_REACH) ** 2)) / scipy.special.i0(beta)
    return (np.sinc(t) * window).astype(np.float32)


@functools.cache
def raised_cosine_pulse(rolloff: float, reach: int) -> Array:
    """What a root-raised-cosine filter at each end makes of a fractional delay."""
    t = _offsets(reach)
    taper = np.pi / 4 * (np.sinc(rolloff * t + 0.5) + np.sinc(rolloff * t - 0.5))
    return (np.sinc(t) * taper).astype(np.float32)
