"""Fits a steadily turning phase to a short row of noisy complex values."""

import cmath
import math

from ..arrays import Gains
from ..jit import inline, kernel

_SIGNIFICANT = 5.0  # standard errors, for a long row. A short one knows its noise less well.


@kernel
def fit_ramp(values: Gains, limit: float, least: float) -> tuple[float, float, float]:
    """The phase at the middle of `values`, its rise from one to the next, and that as measured.

    All are in radians. The rise is sought within ±`limit`, and counts as zero unless it is over
    `least` and clear of the noise.
    """
    count = len(values)
    steps = math.ceil(limit * count)
    slope = height = 0.0
    for i in range(-steps, steps + 1):
        trial = abs(_turned_sum(values, i / count))
        if trial > height:
            slope = i / count
            height = trial

    # What the grid missed is a straight line in the values' imaginary parts.
    step = cmath.exp(-1j * slope)
    turn = cmath.exp(1j * (slope * (count - 1) / 2 - cmath.phase(_turned_sum(values, slope))))
    moment = scatter = leverage = inertia = 0.0
    for i in range(count):
        time = i - (count - 1) / 2
        value = values[i] * turn
        moment += time * value.imag
        scatter += value.imag**2
        leverage += time * time * value.real
        inertia += time * time
        turn *= step
    leverage = max(leverage, 1e-30)
    slope += moment / leverage
    error = math.sqrt(max(scatter - moment**2 / inertia, 0.0) / (count - 2) * inertia) / leverage
    clear = max(least, _SIGNIFICANT * (1 + 5 / count) * error) < abs(slope) < limit
    rise = slope if clear else 0.0
    return cmath.phase(_turned_sum(values, rise)), rise, min(max(slope, -limit), limit)


@inline
def _turned_sum(values: Gains, slope: float) -> complex:
    step = cmath.exp(-1j * slope)
    turn = cmath.exp(0.5j * slope * (len(values) - 1))
    result = 0j
    for value in values:
        result += value * turn
        turn *= step
    return result
