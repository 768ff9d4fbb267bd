"""Two-dimensional Wiener estimation of an OFDM frame's channel.

The gains' covariance is one over time ⊗ one over frequency. In their eigenvectors a frame has a few
hundred independent unknowns, so the filter is solved exactly, with a weight for each cell. Pilots
and soft symbols then differ only in their weights.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...dsp.arrays import Array, Doubles
from .waveform import Grid

_WEAKEST = 1e-6  # An eigenvalue under this share of the largest is left out.
_DROWNED = 0.01  # An unknown whose SNR over the whole frame is under this is not estimated.
_MOST_UNKNOWNS = 4000  # Solving for these takes seconds a frame.


class Scattering(NamedTuple):
    """A channel's statistics, as many rays: mean powers, delays in samples, radians a sample."""

    powers: Doubles
    delays: Doubles
    frequencies: Doubles


class Estimate(NamedTuple):
    """One frame's channel. Arrays are (symbols, subcarriers).

    Attributes:
        gains: each cell's mean gain over its symbol, estimated without that cell's own help.
        errors: the variance of their errors.
        slopes: the gains' change within the symbol, as a multiple of `Grid.ramp`.
        slope_error: the mean variance of their errors.
    """

    gains: Array
    errors: Doubles
    slopes: Array
    slope_error: float


class Wiener:
    """The estimator for one grid and one channel model, whose frames begin at sample `start`.

    Attributes:
        power: of a cell's gain.
        slope_power: of the interference between subcarriers that the slopes make.
        rest_power: of all other interference: faster change, and echoes beyond the prefix.
    """

    def __init__(self, grid: Grid, scattering: Scattering, start: int) -> None:
        powers, delays, frequencies = scattering
        delays = delays - start
        inside = np.clip(1 - np.maximum(delays - grid.lead, 0) / grid.size, 0, 1)
        turns = np.exp(1j * np.outer(frequencies, np.arange(grid.size) - (grid.size - 1) / 2))
        mean = turns.mean(axis=1) * inside
        slope = turns @ grid.ramp / grid.size * inside
        self.power = float(powers @ np.abs(mean) ** 2)
        self.slope_power = float(powers @ np.abs(slope) ** 2)
        self.rest_power = max(powers.sum() - self.power - self.slope_power, 0.0)

        in_time = np.exp(1j * np.outer(np.arange(grid.symbols) * grid.stride, frequencies))
        in_frequency = np.exp(-2j * np.pi * np.outer(grid.bins, delays) / grid.size)
        self._time = _root(_covariance(in_time, powers * np.abs(mean) ** 2))
        self._frequency = _root(_covariance(in_frequency, powers / powers.sum()))
        cross = _covariance(in_time, powers * slope * mean.conj())
        self._slope = cross @ self._time / _energies(self._time)
        self._sizes = np.outer(_energies(self._time), _energies(self._frequency)).ravel()
        if len(self._sizes) > _MOST_UNKNOWNS:
            raise ValueError(
                f"OFDM would have {len(self._sizes)} unknowns of the channel a frame: shrink the grid"
            )
        self._time_pairs = _pairs(self._time)
        self._frequency_pairs = _pairs(self._frequency)
        self._mean_slope_pairs = _pairs(self._slope).mean(axis=0, keepdims=True)

    def estimate(self, received: Array, sent: Array, noise: Doubles) -> Estimate:
        """The channel, given received = gains·sent + noise of this variance, cell by cell."""
        weights = np.abs(sent) ** 2 / noise
        evidence = sent.conj() * received / noise
        A, B = self._time.shape[1], self._frequency.shape[1]
        used = np.flatnonzero(self._sizes * weights.mean() > _DROWNED)
        among_used = np.ix_(used, used)

        gram = self._time_pairs.T @ (weights @ self._frequency_pairs)
        gram = gram.reshape(A, A, B, B).transpose(0, 2, 1, 3).reshape(A * B, A * B)
        covariance = np.eye(A * B, dtype=complex)
        covariance[among_used] = np.linalg.inv(gram[among_used] + np.eye(len(used)))
        seen = (self._time.conj().T @ evidence @ self._frequency.conj()).ravel()
        unknowns = np.zeros(A * B, complex)
        unknowns[used] = (covariance @ seen)[used]
        across = unknowns.reshape(A, B) @ self._frequency.T

        paired = covariance.conj().reshape(A, B, A, B).transpose(0, 2, 1, 3).reshape(A * A, B * B)
        spread = paired @ self._frequency_pairs.T
        errors = (self._time_pairs @ spread).real
        others = 1 - errors * weights  # the share of what is known that came from other cells
        return Estimate(
            gains=(self._time @ across - errors * evidence) / others,
            errors=errors / others,
            slopes=self._slope @ across,
            slope_error=float((self._mean_slope_pairs @ spread).real.mean()),
        )


def _covariance(tones: Array, powers: Array) -> Array:
    """(n, n), of independent tones (n, rays)."""
    return (tones * powers) @ tones.conj().T


def _root(covariance: Array) -> Array:
    """Orthogonal columns R (n, rank), with R·Rᴴ the covariance."""
    values, vectors = scipy.linalg.eigh(covariance)
    kept = values > _WEAKEST * values[-1]
    return vectors[:, kept] * np.sqrt(values[kept])


def _energies(columns: Array) -> Doubles:
    return np.sum(np.abs(columns) ** 2, axis=0)


def _pairs(basis: Array) -> Array:
    """(n, rank²): conj(basis[n, a])·basis[n, c], for each a and c."""
    return (basis.conj()[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
