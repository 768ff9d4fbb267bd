"""What a channel state says of the signal. Doppler bins are 1/`bins` cycles a symbol."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..arrays import Doubles, Floats, Indices, Samples, norm2
from ..channel.state import State, TapState
from ..jit import kernel
from ..lanes import LANES, conj, load, power, spread, total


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
        doppler, doppler_spread = moments(np.asarray(state.dopplers, float) / bins, powers)
        return Spreads(doppler, doppler_spread, moments(np.asarray(state.delays, float), powers)[1])
    gains = np.ascontiguousarray(state.gains, np.complex64)
    delays = np.asarray(state.delays, np.int64)
    return Spreads(*_tap_spreads(gains, delays, int(state.step), bins))


@kernel
def _tap_spreads(
    gains: Samples, delays: Indices, step: int, bins: int
) -> tuple[float, float, float]:
    """The correlation of neighbouring knots is the characteristic function of the Doppler spectrum."""
    knots = min(bins // step + 1, gains.shape[1])
    energies = np.zeros(len(gains))
    product = 0j
    paired = 0.0
    for tap in range(len(gains)):
        line = gains[tap]
        powers = spread(0.0)
        products = spread(0j)
        body = (knots - 1) // LANES * LANES
        for k in range(0, body, LANES):
            powers += power(load(line, k + 1))
            products += load(line, k + 1) * conj(load(line, k))
        energies[tap] = norm2(line[0]) + total(powers)
        product += total(products)
        for k in range(body, knots - 1):
            energies[tap] += norm2(line[k + 1])
            product += line[k + 1] * line[k].conjugate()
        paired += energies[tap] - (norm2(line[0]) + norm2(line[knots - 1])) / 2
    likeness = product / paired if paired > 0 else 1 + 0j
    turn = 2 * math.pi * step
    doppler_spread = math.sqrt(2 * max(1 - abs(likeness), 0)) / turn
    return cmath.phase(likeness) / turn, doppler_spread, moments(delays * 1.0, energies)[1]


@kernel
def moments(values: Doubles, weights: Doubles) -> tuple[float, float]:
    """The mean and the standard deviation."""
    summed = first = second = 0.0
    for n in range(len(values)):
        summed += weights[n]
        first += weights[n] * values[n]
        second += weights[n] * values[n] ** 2
    if not summed > 0:
        return 0.0, 0.0
    return first / summed, math.sqrt(max(second / summed - (first / summed) ** 2, 0.0))


def tap_powers(state: State) -> tuple[Doubles, Doubles]:
    """The delays of the taps or the paths, and their mean powers."""
    powers = np.abs(np.asarray(state.gains, np.complex128)) ** 2
    return np.asarray(state.delays, float), powers.reshape(len(powers), -1).mean(axis=1)


def response(state: State, bins: int, delays: Indices, dopplers: Indices) -> Floats:
    """The magnitude (delays, dopplers) at these whole delays and these Doppler bins."""
    if isinstance(state, TapState):
        times = state.step * np.arange(state.gains.shape[1])
        across = np.exp(-2j * np.pi * np.outer(times, dopplers) / bins) / len(times)
        spectra = state.gains @ across
    else:
        spectra = state.gains[:, None] * np.sinc(dopplers - state.dopplers[:, None])
    return np.abs(np.sinc(delays[:, None] - state.delays) @ spectra).astype(np.float32)
