"""The textbook channel estimator."""

import numpy as np

from ... import checks
from ..base import ChannelEstimate, ChannelEstimator, Received
from .echoes import Echoes, ImpulsePilots, mean_power


class Threshold(ChannelEstimator):
    """Each guarded cell above a threshold is a path (Raviteja, Phan and Hong, 2019).

    Args:
        pilots: the frame.
        threshold: in standard deviations of the noise.
        noise_var: N0, which the textbook takes as known; None measures it in the guard.
    """

    def __init__(
        self, pilots: ImpulsePilots, threshold: float = 3, noise_var: float | None = None
    ) -> None:
        super().__init__(pilots)
        self.threshold = checks.number("threshold", threshold, 0)
        self.noise_var = None if noise_var is None else checks.positive("noise_var", noise_var)
        self._echoes = Echoes(pilots)
        self._pilot_power = pilots.embedded.power

    def estimate(self, received: Received) -> ChannelEstimate:
        echoes = self._echoes
        spectra = echoes.of_pilot(received.symbols)
        noise = self.noise_var or echoes.noise_in(spectra, mean_power(received.symbols))
        heights = np.abs(spectra) * echoes.covered / np.sqrt(echoes.noisiness)
        least = self.threshold * (noise / self._pilot_power) ** 0.5
        # A frame in a deep fade keeps its strongest cell.
        delays, bins = np.nonzero((heights >= min(least, heights.max())) & echoes.covered)
        gains = spectra[delays, bins]
        shifts = echoes.bins[bins].astype(float)
        return ChannelEstimate(echoes.state(gains, delays, shifts, echoes.starts, noise))
