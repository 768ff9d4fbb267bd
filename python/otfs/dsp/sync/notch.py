"""Estimates narrowband interference that is no steady tone: modulated, keyed, swept or hopping.

The samples are cut into overlapping segments. Wherever a segment's spectrum stands well over the
signal's, a Wiener gain takes the excess. A notch so lasts only as long as its cause, and rings for
less than a segment.
"""

import functools

import numpy as np
import scipy.fft
import scipy.signal

from ..arrays import Floats, Samples
from ..jit import inline, kernel
from ..lanes import LANES, load, log, maximum, minimum, padded, power, spread, store, total
from .levels import MEAN_OVER_GEOMETRIC, SILENCE
from .spectrum import IN_BAND

_HOP_SYMBOLS = 96  # Longer segments make narrower notches, and shorter ones follow keying better.
_OVERLAP = 3  # Squared Hann windows a third apart add up to a constant.
# Over three bins and three segments, as multiples of the floor: the notch opens between these.
_OPENS, _OPEN = 3.5, 6.0


def narrowband_part(samples: Samples, floor: Floats, oversampling: int) -> tuple[Samples, float]:
    """The interference in `samples`, and the share of the signal's band and time that it takes.

    Args:
        samples: a multiple of 8 of them.
        floor: from a `Survey`.
    """
    window = _window(_OVERLAP * _HOP_SYMBOLS * oversampling)
    spectra = scipy.fft.fft(_cut(samples, window), overwrite_x=True)
    share = _keep_excess(spectra, floor, oversampling)
    return _join(scipy.fft.ifft(spectra, overwrite_x=True), window, len(samples)), share


@functools.cache
def _window(size: int) -> Floats:
    """A Hann window of unit energy."""
    window = scipy.signal.windows.hann(size, sym=False)
    return (window / np.linalg.norm(window)).astype(np.float32)


@kernel
def _cut(samples: Samples, window: Floats) -> Samples:
    """Windowed segments (count, size). The first one ends a hop into the samples."""
    hop = len(window) // _OVERLAP
    segments = np.zeros(((len(samples) - 1) // hop + _OVERLAP, len(window)), np.complex64)
    for s in range(len(segments)):
        start = (s + 1 - _OVERLAP) * hop
        for n in range(max(-start, 0), min(len(window), len(samples) - start), LANES):
            store(segments, (s, n), load(samples, start + n) * load(window, n))
    return segments


@kernel
def _join(segments: Samples, window: Floats, length: int) -> Samples:
    """The inverse of `_cut`."""
    hop = len(window) // _OVERLAP
    samples = np.zeros(length, np.complex64)
    for s in range(len(segments)):
        start = (s + 1 - _OVERLAP) * hop
        for n in range(max(-start, 0), min(len(window), length - start), LANES):
            part = load(segments, (s, n)) * (load(window, n) * hop)
            store(samples, start + n, load(samples, start + n) + part)
    return samples


@kernel
def _keep_excess(spectra: Samples, floor: Floats, oversampling: int) -> float:
    """Scale each bin to its interference, and return the mean gain within the symbol rate."""
    count, size = spectra.shape
    ratios = _over_floor(spectra, floor, oversampling)
    lasting = np.empty(size + 2, np.float32)  # over three segments; cyclic, from bin −1 on
    half_band = size // (2 * oversampling)
    taken = spread(0.0)
    for s in range(count):
        for k in range(0, size, LANES):
            three = load(ratios, (s, k)) + load(ratios, (s + 1, k)) + load(ratios, (s + 2, k))
            store(lasting, k + 1, three * (1 / 3))
        lasting[0] = lasting[size]
        lasting[size + 1] = lasting[1]
        for k in range(0, size, LANES):
            here = load(lasting, k + 1)
            nearby = (load(lasting, k) + here + load(lasting, k + 2)) * (1 / 3)
            opening = minimum(maximum((nearby - _OPENS) * (1 / (_OPEN - _OPENS)), 0.0), 1.0)
            gain = opening - opening / maximum(here, 1.0)
            store(spectra, (s, k), load(spectra, (s, k)) * gain)
            if k < half_band or k >= size - half_band:
                taken += gain
    return total(taken) / (count * 2 * half_band)


@inline
def _over_floor(spectra: Samples, floor: Floats, oversampling: int) -> Floats:
    """Each bin's power over the floor, as rows with one of zeros before and after.

    A fade's peak or a burst lifts all of a segment's bins, and its floor with them.
    """
    count, size = spectra.shape
    scale = np.empty(size, np.float32)
    for k in range(size):
        scale[k] = 1 / floor[k * len(floor) // size]
    edge = padded(int(IN_BAND * size / oversampling))
    ratios = np.zeros((count + 2, size), np.float32)
    for s in range(count):
        for k in range(0, size, LANES):
            store(ratios, (s + 1, k), minimum(power(load(spectra, (s, k))) * load(scale, k), 1e30))
        logs = spread(0.0)
        for k in range(0, edge, LANES):
            logs += log(load(ratios, (s + 1, k)) + SILENCE)
            logs += log(load(ratios, (s + 1, size - edge + k)) + SILENCE)
        lift = max(np.exp(total(logs) / (2 * edge)) * MEAN_OVER_GEOMETRIC, 1.0)
        for k in range(0, size, LANES):
            store(ratios, (s + 1, k), load(ratios, (s + 1, k)) * (1 / lift))
    return ratios
