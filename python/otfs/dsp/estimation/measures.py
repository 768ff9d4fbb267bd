"""What a channel state says of the signal. Doppler bins are 1/`bins` cycles a symbol."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..arrays import Doubles, Floats, Indices, Samples, norm2
from ..channel.state import State, TapState
from ..jit import kernel


class Spreads(NamedTuple):
    """A channel's moments, weighted by power.

    Attributes:
        doppler: the mean shift, in cycles a symbol.
        doppler_spread, delay_spread: RMS, in cycles a symbol and in symbols.
    """

    doppler: float
    doppler_spread: float
    delay_spread: float


def spreads(state: State, bins: int) -> Spreads:
    """The moments over the `bins` symbols of a frame."""
    if not isinstance(state, TapState):
        powers = np.abs(state.gains) ** 2
        doppler, doppler_spread = _moments(np.asarray(state.dopplers, float) / bins, powers)
        return Spreads(
            doppler, doppler_spread, _moments(np.asarray(state.delays, float), powers)[1]
        )
    gains = np.ascontiguousarray(state.gains, np.complex64)
    powers, likeness = _from_knot_to_knot(gains, bins // state.step + 1)
    # The correlation of neighbouring knots is the characteristic function of the Doppler spectrum.
    turn = 2 * math.pi * state.step
    doppler_spread = math.sqrt(2 * max(1 - abs(likeness), 0)) / turn
    delay_spread = _moments(np.asarray(state.delays, float), powers)[1]
    return Spreads(cmath.phase(likeness) / turn, doppler_spread, delay_spread)


@kernel
def _moments(values: Doubles, weights: Doubles) -> tuple[float, float]:
    """The mean and the standard deviation."""
    summed = first = second = 0.0
    for n in range(len(values)):
        summed += weights[n]
        first += weights[n] * values[n]
        second += weights[n] * values[n] ** 2
    if not summed > 0:
        return 0.0, 0.0
    return first / summed, math.sqrt(max(second / summed - (first / summed) ** 2, 0.0))


@kernel
def _from_knot_to_knot(gains: Samples, knots: int) -> tuple[Doubles, complex]:
    """Over the first `knots`: each tap's energy, and how a knot correlates with the one before."""
    knots = min(knots, gains.shape[1])
    energies = np.zeros(len(gains))
    product = 0j
    paired = 0.0
    for tap in range(len(gains)):
        line = gains[tap]
        energy = np.float64(norm2(line[0]))
        for k in range(knots - 1):
            energy += norm2(line[k + 1])
            product += line[k + 1] * line[k].conjugate()
        energies[tap] = energy
        paired += energy - (norm2(line[0]) + norm2(line[knots - 1])) / 2
    return energies, product / paired if paired > 0 else 1 + 0j


def tap_powers(state: State) -> tuple[Doubles, Doubles]:
    """The delays of the taps or the paths, and their mean powers."""
    powers = np.abs(np.asarray(state.gains, np.complex128)) ** 2
    return np.asarray(state.delays, float), powers.reshape(len(powers), -1).mean(axis=1)


def response(state: State, bins: int, delays: Indices, dopplers: Indices) -> Floats:
    """The magnitude (delays, dopplers) at these whole delays and these Doppler bins."""
    if isinstance(state, TapState):
        times = state.step * np.arange(state.gains.shape[1])
        across = np.exp(-2j * np.pi * np.outer(times, dopplers) / bins) / len(times)
    else:
        across = np.sinc(dopplers - state.dopplers[:, None])
    spectra = state.gains @ across if isinstance(state, TapState) else state.gains[:, None] * across
    return np.abs(np.sinc(delays[:, None] - state.delays) @ spectra).astype(np.float32)
