"""Measures of level that outliers do not move."""

import math

import numpy as np

from ..arrays import Floats, Samples
from ..jit import inline, kernel
from ..lanes import LANES, load, log, power, spread, total

SILENCE = 1e-30  # A power that stands for zero where zero would not do.
LOUDEST = 1e12  # Beyond this amplitude, sums of squares would overflow.
MEAN_OVER_GEOMETRIC = 1.781  # for the power of Gaussian samples: e to Euler's constant


@inline
def mean_log_power(samples: Samples, start: int, stop: int, step: int, dc: complex) -> float:
    """The mean of log |x − dc|² over eight samples in every `step`."""
    logs = spread(0.0)
    for n in range(start, stop, step):
        logs += log(power(load(samples, n) - dc) + SILENCE)
    return total(logs) / (LANES * math.ceil((stop - start) / step))


@kernel
def median(values: Floats) -> float:
    """The median of powers, to within 1%. Their bits, as integers, rise as their logarithms do."""
    bits = values.view(np.int32)
    middle = np.zeros(1, np.int32)
    for place in range(30, 15, -1):
        trial = np.int32(middle[0] + (1 << place))
        above = np.int32(0)
        for k in range(len(bits)):
            above = np.int32(above + (bits[k] >= trial))
        if 2 * above >= len(bits):
            middle[0] = trial
    return max(float(middle.view(np.float32)[0]), SILENCE)


@kernel
def energy_of(samples: Samples) -> float:
    """The sum of |x|², without what is NaN or huge."""
    parts = samples.view(np.float32)
    energy = np.float32(SILENCE)
    for i in range(len(parts)):
        energy += parts[i] * parts[i] if abs(parts[i]) < np.float32(LOUDEST) else np.float32(0)
    return float(energy)


@kernel
def copy_numbers(source: Samples, target: Samples) -> int:
    """Copy to the start of `target`, with zeros for NaN and huge parts, and count those."""
    parts = source.view(np.float32)
    copies = target.view(np.float32)
    damaged = np.int32(0)
    for i in range(len(parts)):
        usable = abs(parts[i]) < np.float32(LOUDEST)
        copies[i] = parts[i] if usable else np.float32(0)
        damaged = np.int32(damaged + (not usable))
    return int(damaged)
