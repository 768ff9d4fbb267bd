"""A channel as the Doppler spectra of its taps, which is how the echoes of an impulse show it.

Tap d is seen once a block, at the times starts[d] + period·n. Its spectrum is the mean over n of
g_d·exp(−j2π·k·(n − middle)/N), for k from −(N // 2) up. With time counted from the middle block, a
path of gain c and shift ν adds c·D(ν − k), where Dirichlet's kernel D is real and D(0) = 1.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Doubles, Gains, Samples
from ...channel.paths import SINC_REACH, ChannelState, sinc_pulse
from ...config import Config
from ...pilot import EmbeddedPilot
from ...transform import to_grid
from ..base import Pilots

LEAST_NOISE = 1e-7  # of the samples' power: what float32 can resolve


@dataclass(frozen=True, eq=False)
class ImpulsePilots(Pilots):
    """`Pilots` of a frame with an embedded pilot. Received frames are M·N samples, without guards."""

    cfg: Config
    embedded: EmbeddedPilot


def pilots_of(cfg: Config) -> ImpulsePilots:
    """What an estimator is told of this frame."""
    pilot = cfg.embedded
    assert pilot is not None
    return ImpulsePilots(
        known=pilot.samples,
        first=pilot.row,
        rows=1,
        M=cfg.M,
        N=cfg.N,
        reach=pilot.delay,
        max_delay=pilot.delay,
        max_doppler=cfg.pilot_doppler / cfg.symbols,
        pulse=sinc_pulse(),
        bits=cfg.constellation.bits,
        cfg=cfg,
        embedded=pilot,
    )


class Echoes:
    """Between samples, spectra (taps, N) and paths.

    Attributes:
        taps: delays from 0 that are looked at: all that the guards cover, and a pulse's tail.
        bins: (N,), each k.
        covered: (taps, N), the cells that the pilot's guard keeps free of data.
        noisiness: (taps, 1), the noise in each row over N0. Zero padding doubles it in some.
        starts: (taps,), when the first impulse arrives over each tap.
        per_bin: a `ChannelState`'s Doppler shift for one of the grid's bins.
    """

    def __init__(self, pilots: ImpulsePilots) -> None:
        cfg = self._cfg = pilots.cfg
        pilot = self._pilot = pilots.embedded
        self.taps = min(max(pilot.delay, cfg.cp) + SINC_REACH + 1, cfg.M - pilot.row)
        self.bins = np.arange(cfg.N) - cfg.N // 2
        clear = pilot.guarded_bins.all() | (np.abs(self.bins) <= pilot.doppler)
        self.covered = np.outer(np.arange(self.taps) <= pilot.delay, clear)
        self.starts: Doubles = np.arange(pilot.row, pilot.row + self.taps, dtype=np.float64)
        self.noisiness = 1.0 + (cfg.guard == "zeros") * (self.starts[:, None] < cfg.cp)
        self.per_bin = cfg.M / cfg.period
        self._middle = (cfg.N - 1) / 2
        self._centred = np.exp(2j * np.pi * self.bins * self._middle / cfg.N) / math.sqrt(cfg.N)
        self._inverse = 1 / pilot.samples[pilot.row :: cfg.M, None]

    def of_pilot(self, samples: Samples) -> Gains:
        """The spectra that the pilot's echoes in one frame (M·N,) show."""
        rows = samples.reshape(self._cfg.N, -1)[:, self._pilot.row :][:, : self.taps]
        return self.spectra(rows * self._inverse)

    def spectra(self, taps: Samples) -> Gains:
        """The taps' values in each block (N, taps) to their spectra (taps, N)."""
        lines = to_grid(taps.ravel(), len(taps)).reshape(taps.shape)
        return np.ascontiguousarray(lines[self.bins].T * self._centred)

    def noise_in(self, spectra: Gains, power: float) -> float:
        """A rough N0, from the median covered cell: paths leave most of them empty."""
        cells = (np.abs(spectra) ** 2 / self.noisiness)[self.covered]
        middle = len(cells) // 2
        noise = np.partition(cells, middle)[middle] * self._pilot.power / math.log(2)
        return max(float(noise), LEAST_NOISE * power)

    def state(
        self, gains: Gains, delays: Array, shifts: Doubles, starts: Doubles, noise: float
    ) -> ChannelState:
        """Paths as spectra show them, with `shifts` in the grid's bins, as a channel state."""
        cfg = self._cfg
        dopplers = shifts * self.per_bin
        times = starts[delays] + cfg.period * self._middle - delays
        turns = np.exp(times * dopplers * (-2j * np.pi / cfg.symbols))
        return ChannelState(gains * turns, delays.astype(float), dopplers, noise)


def mean_power(samples: Samples) -> float:
    """The mean of |samples|², summed in float64 so that any level will do."""
    parts = samples.view(np.float32).astype(np.float64)
    return float(parts @ parts) / len(samples)
