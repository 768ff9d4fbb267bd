"""What a channel state says of the signal. Doppler bins are 1/`bins` cycles a symbol."""

import numpy as np

from ..arrays import Floats, Indices
from ..channel.state import State, TapState


def mean_doppler(state: State, bins: int) -> float:
    """The Doppler shift in cycles a symbol, weighted by power."""
    if isinstance(state, TapState):
        turn = np.vdot(state.gains[:, :-1], state.gains[:, 1:])
        return float(np.angle(turn)) / (2 * np.pi * state.step)
    powers = np.abs(state.gains) ** 2
    return float(powers @ state.dopplers / powers.sum()) / bins


def response(state: State, bins: int, delays: Indices, dopplers: Indices) -> Floats:
    """The magnitude (delays, dopplers) at these whole delays and these Doppler bins."""
    if isinstance(state, TapState):
        times = state.step * np.arange(state.gains.shape[1])
        across = np.exp(-2j * np.pi * np.outer(times, dopplers) / bins) / len(times)
    else:
        across = np.sinc(dopplers - state.dopplers[:, None])
    spectra = state.gains @ across if isinstance(state, TapState) else state.gains[:, None] * across
    return np.abs(np.sinc(delays[:, None] - state.delays) @ spectra).astype(np.float32)
