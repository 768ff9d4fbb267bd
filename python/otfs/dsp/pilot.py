"""The embedded impulse pilot and its guard (Raviteja, Phan and Hong, 2019)."""

import functools
from dataclasses import dataclass

import numpy as np

from .arrays import Array, Indices, Mask, Samples
from .transform import to_time

PILOTS = ("embedded",)
PILOT_GUARDS = ("reduced", "full")


@dataclass(frozen=True)
class EmbeddedPilot:
    """One strong cell in an empty rectangle, which fills the grid's first delay rows.

    The guard reaches `delay` rows and twice `doppler` bins to each side. A channel within those
    spreads then copies the pilot to cells that no data can reach.

    Attributes:
        M, N: the grid.
        delay, doppler: the spreads covered, in the grid's rows and bins.
        full: whether the guard spans all Doppler bins.
        power: the pilot's energy over a data symbol's.
    """

    M: int
    N: int
    delay: int
    doppler: int
    full: bool
    power: float

    @property
    def row(self) -> int:
        """The pilot's delay."""
        return self.delay

    @property
    def bin(self) -> int:
        """The pilot's Doppler bin: the farthest from bin 0, where a radio's DC offset falls."""
        return self.N // 2

    @property
    def rows(self) -> int:
        """Delay rows that the guard spans."""
        return 2 * self.delay + 1

    @functools.cached_property
    def guarded_bins(self) -> Mask:
        """(N,): the Doppler bins that the guard spans."""
        return self.full | (np.abs(np.arange(self.N) - self.bin) <= 2 * self.doppler)

    @functools.cached_property
    def data_cells(self) -> Indices:
        """The cells m + M·n that carry data, rising."""
        return np.flatnonzero(~np.outer(self.guarded_bins, np.arange(self.M) < self.rows))

    @functools.cached_property
    def samples(self) -> Samples:
        """(M·N,): the pilot alone in time, which is one impulse in each block."""
        return to_time(self.insert(np.zeros(len(self.data_cells), np.complex64)), self.N)

    def insert(self, data: Array) -> Samples:
        """Data symbols (..., data cells) to whole frames (..., M·N)."""
        frames = np.zeros((*data.shape[:-1], self.M * self.N), np.complex64)
        frames[..., self.data_cells] = data
        frames[..., self.row + self.M * self.bin] = self.power**0.5
        return frames

    def energy_of_rows(self) -> Array:
        """(M,): the mean energy in each delay row."""
        energy = np.bincount(self.data_cells % self.M, minlength=self.M).astype(float)
        energy[self.row] += self.power
        return energy
