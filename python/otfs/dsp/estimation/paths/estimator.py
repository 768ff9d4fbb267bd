"""The channel estimator that fits paths."""

import numpy as np

from ...arrays import Floats, Samples
from ...channel.paths import ChannelState
from ..base import ChannelEstimate, ChannelEstimator, Pilots, Received
from .fit import MAX_PATHS, Paths, fit_paths
from .search import Windows, windows

# The first fit is quick, and leaves out paths this far under the signal, and 3 dB more for each bit.
_WEAKEST_DB = 14
_REFINED_DEPTH = 30  # A fit to the whole frame goes this much deeper.
# The fit's error, as a share of the noise for each path and pilot symbol: a path has two complex
# parameters, and half of the pilot rows are free of data.
_ERROR_A_PATH = 4


class PathFit(ChannelEstimator):
    """Paths off the grid, by weighted least squares. Its cost grows with their number."""

    def __init__(self, pilots: Pilots) -> None:
        super().__init__(pilots)
        self._around_pilots = windows(pilots, with_data=False)
        self._whole_frame = windows(pilots, with_data=True)
        self._weakest = 10 ** -((_WEAKEST_DB + 3 * pilots.bits) / 10)

    def estimate(self, received: Received) -> ChannelEstimate:
        paths = Paths(*np.zeros((3, MAX_PATHS)))
        return self._fit(self._around_pilots, received, self.pilots.known, self._weakest, paths)

    def refine(
        self, received: Received, mean: Samples, variance: Floats, last: ChannelEstimate
    ) -> ChannelEstimate:
        paths = Paths(*(values.copy() for values in vars(last.memory).values()))
        return self._fit(self._whole_frame, received, mean, self._weakest / _REFINED_DEPTH, paths)

    def _fit(
        self, where: Windows, received: Received, sent: Samples, weakest: float, paths: Paths
    ) -> ChannelEstimate:
        pilots = self.pilots
        count, noise, evidence = fit_paths(
            where, received.symbols, sent, pilots.pulse, weakest, paths
        )
        delays = paths.delays[:count]
        frequencies = paths.frequencies[:count]
        gains = paths.gains[:count] * np.exp(1j * frequencies * (delays - where.middle))
        dopplers = frequencies * (pilots.M * pilots.N / (2 * np.pi))
        error = noise * _ERROR_A_PATH * count / (pilots.N * pilots.rows)
        return ChannelEstimate(ChannelState(gains, delays, dopplers, noise), error, evidence, paths)
