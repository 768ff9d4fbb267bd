"""The channel estimator that fits taps."""

import numpy as np

from ...arrays import Floats, Samples
from ...channel.state import TapState
from ..base import ChannelEstimate, ChannelEstimator, Pilots, Received
from .basis import Basis
from .fit import Result, from_pilots, from_symbols


class TapFit(ChannelEstimator):
    """Time-varying taps, by a Wiener filter whose prior is learned from each frame.

    The taps are a symbol apart, so it needs no model of the pulse, and has no floor from one.
    """

    def __init__(self, pilots: Pilots) -> None:
        super().__init__(pilots)
        self._basis = Basis.of(pilots)
        self._unknown = (pilots.known == 0).astype(np.float32)

    def estimate(self, received: Received) -> ChannelEstimate:
        known = self.pilots.known
        fit = from_pilots(self._basis, received.symbols, known, self._unknown, received.extra_noise)
        return self._estimate_of(fit, fit.evidence)

    def refine(
        self, received: Received, mean: Samples, variance: Floats, last: ChannelEstimate
    ) -> ChannelEstimate:
        old: Result = last.memory
        start = old.spectrum, old.powers, old.first, old.noise, old.freedom
        fit = from_symbols(
            self._basis, received.symbols, mean, variance, received.extra_noise, *start
        )
        return self._estimate_of(fit, last.evidence) if len(fit.delays) else last

    def _estimate_of(self, fit: Result, evidence: float) -> ChannelEstimate:
        state = TapState(fit.gains, fit.delays, self._basis.step, fit.noise, fit.first)
        return ChannelEstimate(state, fit.error, evidence if len(fit.delays) else 0.0, fit)
