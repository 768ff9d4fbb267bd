"""The CP-OFDM frame: which cells are pilots, and the way from cells to samples and back."""

import functools
from dataclasses import dataclass

import numpy as np
import scipy.fft

from ...dsp.arrays import Array, Doubles, Indices, Mask
from ...dsp.coding.interleaver import permutation
from ...dsp.sequences import top_bits

_PILOT_SEED = 3
_SHUFFLE_SEED = 4
# Each symbol's pilots move on by this share of their spacing. No ratio repeats itself less, so no
# pair of delay and Doppler shift is mistaken for another.
_STAGGER = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Grid:
    """A frame of cells (symbols, subcarriers). Those that the data leaves free are scattered pilots.

    Attributes:
        symbols: OFDM symbols.
        subcarriers: all are in use, in the FFT's order, and together span the symbol rate.
        prefix: of each symbol, in periods of the symbol rate.
        data_cells: how many cells carry data.
        oversampling: samples in a period.
        shuffled: whether data symbols take their cells in random order, so that a fade hits no
            neighbours even where the bits are not interleaved.
    """

    symbols: int
    subcarriers: int
    prefix: int
    data_cells: int
    oversampling: int = 1
    shuffled: bool = False

    @property
    def size(self) -> int:
        """Samples in the FFT."""
        return self.subcarriers * self.oversampling

    @property
    def lead(self) -> int:
        """Samples in a prefix."""
        return self.prefix * self.oversampling

    @property
    def stride(self) -> int:
        """Samples from one symbol to the next."""
        return self.lead + self.size

    @property
    def samples(self) -> int:
        """Samples in the frame."""
        return self.symbols * self.stride

    @functools.cached_property
    def bins(self) -> Indices:
        """(subcarriers,): each one's frequency, in cycles over the FFT's length."""
        return np.rint(scipy.fft.fftfreq(self.subcarriers) * self.subcarriers).astype(int)

    @functools.cached_property
    def ramp(self) -> Doubles:
        """(size,): time within a symbol, with zero mean and unit power."""
        time = np.arange(self.size) - (self.size - 1) / 2
        return time / (time.std() or 1)

    @functools.cached_property
    def is_data(self) -> Mask:
        """(symbols, subcarriers). Every symbol has its share of the pilots, evenly spaced."""
        mask = np.ones((self.symbols, self.subcarriers), bool)
        so_far = np.arange(self.symbols + 1) * (mask.size - self.data_cells) // self.symbols
        for n, count in enumerate(np.diff(so_far)):
            places = (np.arange(count) + n * _STAGGER % 1) * self.subcarriers / max(count, 1)
            mask[n, places.astype(int)] = False
        return scipy.fft.ifftshift(mask, axes=1)

    @functools.cached_property
    def places(self) -> Indices:
        """(data_cells,): each data symbol's place among a frame's cells."""
        order = permutation(
            "random" if self.shuffled else "none", self.data_cells, _SHUFFLE_SEED, 1
        )
        return np.flatnonzero(self.is_data)[order]

    @functools.cached_property
    def pilots(self) -> Array:
        """(symbols, subcarriers): QPSK as strong as the data, and zeros in the data's cells."""
        phases = top_bits(_PILOT_SEED, self.is_data.size, 2).reshape(self.is_data.shape)
        return np.where(self.is_data, 0, np.exp(0.5j * np.pi * (phases + 0.5))).astype(np.complex64)

    def fill(self, data: Array, rest: Array | float) -> Array:
        """Cells (frames, symbols, subcarriers) with `data` (frames, data_cells), and else `rest`."""
        cells = np.empty((len(data), *self.is_data.shape), data.dtype)
        cells[:] = rest
        cells.reshape(len(data), -1)[:, self.places] = data
        return cells

    def data_of(self, cells: Array) -> Array:
        """What `fill` was given: (frames, data_cells)."""
        return cells.reshape(len(cells), -1)[:, self.places]

    def modulate(self, data: Array) -> Array:
        """Data symbols (frames, data_cells) to (frames, samples) of unit power."""
        bodies = self._to_time(self.fill(data, self.pilots))
        guarded = bodies[..., np.arange(-self.lead, self.size) % self.size]
        return guarded.reshape(len(data), self.samples)

    def demodulate(self, samples: Array, start: int = 0) -> Array:
        """Cells (frames, symbols, subcarriers), of the frames that begin at samples[:, start]."""
        guarded = samples[:, start : start + self.samples].reshape(-1, self.symbols, self.stride)
        return self._to_cells(guarded[..., self.lead :])

    def leakage(self, cells: Array) -> Array:
        """What reaches each cell from the others, when their gains grow like `ramp`."""
        return self._to_cells(self._to_time(cells) * self.ramp.astype(np.float32))

    def _to_time(self, cells: Array) -> Array:
        spectra = np.zeros((*cells.shape[:-1], self.size), cells.dtype)
        spectra[..., self.bins] = cells
        return scipy.fft.ifft(spectra, norm="ortho") * self.oversampling**0.5

    def _to_cells(self, bodies: Array) -> Array:
        return scipy.fft.fft(bodies, norm="ortho")[..., self.bins] / self.oversampling**0.5
