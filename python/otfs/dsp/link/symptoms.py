"""What a receiver keeps of its input while nothing decodes."""

import collections
import math
import statistics
from collections.abc import Callable

import numpy as np
import scipy.signal

from ..arrays import Samples
from .detector import Capture
from .heard import Heard
from .link import Link
from .modes import Mode
from .reception import Reception

_LOOK = 2048  # samples examined at a time, evenly spread
_LEAST_FULL_SCALE = 0.1  # Under this, values pile up at the peak by rounding instead.
_KEPT_FRAMES = 5
_WINDOW = scipy.signal.get_window("blackmanharris", 64)  # Its leakage is under any radio's noise.
_PASSBAND = 0.4  # of the sample rate on each side. A radio's filters take the noise beyond.
_FLOOR_PERCENTILE = 10  # At least a fifth of that band is outside the default signal.


class Symptoms:
    """What has come since the last good frame.

    Attributes:
        heard: the detector's totals.
        failed, last_failed: how many frames failed their CRC, and the last few.
        samples: how many were given to `look_at`.
    """

    def __init__(self, link: Link) -> None:
        self.link = link
        self.heard = Heard()
        self.samples = self.failed = 0
        self.last_failed: collections.deque[Reception] = collections.deque(maxlen=_KEPT_FRAMES)
        self._values = self._clipped = self._unusable = 0
        self._energy = 0.0
        self._spectrum = np.zeros(len(_WINDOW))

    def note_failure(self, frame: Reception) -> None:
        """Take note of a frame that failed its CRC."""
        self.failed += 1
        self.last_failed.append(frame)

    def estimate_again(self, from_pilots: Callable[[Capture], Reception]) -> None:
        """Drop what the kept frames' estimates took from soft symbols, which were wrong."""
        for n, frame in enumerate(list(self.last_failed)):
            self.last_failed[n] = from_pilots(frame.capture).taken_as(frame.mode)

    def look_at(self, samples: Samples) -> None:
        """Take note of the stream's next samples."""
        self.samples += len(samples)
        some = samples[:: len(samples) // _LOOK | 1]
        usable = some[np.isfinite(some)].astype(np.complex128)
        self._unusable += 2 * (len(some) - len(usable))
        self._values += 2 * len(some)
        if len(usable) > 1:
            self._energy += 2 * len(usable) * float(usable.var())
            sizes = np.abs(usable.view(np.float64))
            at_peak = np.count_nonzero(sizes >= max(sizes.max() * 0.99999, _LEAST_FULL_SCALE))
            self._clipped += max(at_peak - 1, 0)
            self._add_to_spectrum(samples, complex(usable.mean()))

    @property
    def unusable(self) -> float:
        """The share of the values that are NaN or infinite."""
        return self._unusable / max(self._values, 1)

    @property
    def clipped(self) -> float:
        """The share of the values that are at the very peak."""
        return self._clipped / max(self._values, 1)

    @property
    def power(self) -> float:
        """Of the samples, without DC."""
        return self._energy / max(self._values, 1)

    @property
    def mode(self) -> Mode:
        """The one that most of the failed frames seem to be in."""
        return statistics.mode([frame.mode for frame in self.last_failed] or [Mode(self.link)])

    @property
    def pilot_snr_db(self) -> float:
        """Es/N0 of the failed frames, with all that their channel estimates miss counted as noise."""
        return float(np.median([frame.snr_db for frame in self.last_failed] or [-math.inf]))

    @property
    def spectrum_snr_db(self) -> float:
        """Es/N0 by how far the spectrum stands above its floor, whatever the signal is."""
        band = self._spectrum[np.abs(np.fft.fftfreq(len(_WINDOW), 1.0)) < _PASSBAND]
        floor = float(np.percentile(band, _FLOOR_PERCENTILE))
        excess = float(np.sum(band - floor)) / len(_WINDOW) * self.link.samples_per_symbol
        return 10 * math.log10(excess / floor) if excess > 0 and floor > 0 else -math.inf

    def _add_to_spectrum(self, samples: Samples, dc: complex) -> None:
        """Loud stretches count the most, so that the pauses between bursts do not."""
        length = len(_WINDOW)
        stretches = samples[: len(samples) // length * length].reshape(-1, length)
        some = stretches[:: len(samples) // _LOOK | 1]
        some = some[np.isfinite(some).all(axis=1)].astype(np.complex128)
        spectra = np.abs(np.fft.fft((some - dc) * _WINDOW)) ** 2
        self._spectrum += spectra.sum(axis=1) @ spectra
