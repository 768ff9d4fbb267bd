"""Says why a receiver decodes nothing."""

import math

import numpy as np

from ..arrays import Array

_LOOK = 2048  # samples examined at a time, evenly spread
_CLIPPED = 0.02  # of the values at the very peak; noise and tones put far fewer there
_LEAST_FULL_SCALE = 0.1  # Under this, values pile up at the peak by rounding instead.


class Symptoms:
    """What the input has looked like since the last good frame."""

    def __init__(self) -> None:
        self.samples = self.failed = 0
        self._values = self._clipped = self._unusable = 0
        self._energy = 0.0

    def look_at(self, samples: Array) -> None:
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

    def diagnosis(self) -> tuple[str, str]:
        """The likely cause, and the evidence with what to do about it."""
        values = max(self._values, 1)
        if self._unusable > 0.01 * values:
            return "the samples are NaN or infinite", "check the sample format and what is upstream"
        if self._energy < 1e-24 * values:
            return "no signal", "the input is constant. Check that the source is running"
        level = f"{10 * math.log10(self._energy / values):.0f} dBFS"
        if self._clipped > _CLIPPED * values:
            share = self._clipped / values
            return "the input is clipping", f"{share:.0%} of it is at its peak. Lower the gain"
        if self.failed:
            return "frames fail their CRC", (
                f"{self.failed} were found at {level}. Raise the SNR, and check that both ends have "
                "the same Link and sample rate"
            )
        return "no signal", (
            f"no frame is in the input, at {level}. Check the frequency, gain and antenna, and that "
            "both ends have the same Link and sample rate"
        )
