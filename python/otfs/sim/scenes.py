"""What the air and two cheap radios do to a transmitter's samples. No GNU Radio is needed."""

import functools
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.special

from ..dsp.arrays import Doubles, Gains, Samples
from ..dsp.channel.models import Channel, Fading
from ..dsp.channel.stream import ChannelStream
from ..dsp.link.link import Link
from .interference import Interferer, noise

Multipath = Literal["none", "flat", "four paths", "four Jakes taps", "dense", "EVA", "ETU"]
_SPEEDS_KMH = {"EVA": 120, "ETU": 500}
_RAYS = 16  # in a Jakes tap
_REACH = 8  # samples on each side of one that is interpolated
_STEPS = 4096  # of a sample, in the interpolator's table
_KAISER = 9.0  # The interpolator's error is then under −70 dB in the signal's band.


@dataclass(frozen=True)
class Scene:
    """The conditions that a burst meets.

    Args:
        multipath: "flat" is one Jakes tap, and "four paths" have equal and steady gains. These and
            the four taps are drawn over the link's range. "dense" has an equal Jakes tap for each
            symbol of that range. "EVA" is at 120 km/h and "ETU" at 500, at 5.9 GHz and 2 MS/s.
        offset: of frequency, in cycles a symbol at the burst's middle. `drift` is its rise a symbol.
        clock: the share by which the sender's clock is slow.
        dc_db: relative to the signal.
    """

    esn0_db: float = 20
    multipath: Multipath = "four paths"
    interferer: Interferer | None = None
    offset: float = 0
    drift: float = 0
    clock: float = 0
    dc_db: float = -np.inf

    def apply(
        self, link: Link, burst: Samples, rng: np.random.Generator, pause: int = 1000
    ) -> Samples:
        """One draw of the scene, with `pause` samples before the burst and after it."""
        oversampling = link.samples_per_symbol
        faded = np.pad(burst, pause)
        if self.multipath != "none":
            fading = Fading(draw_channel(link, self.multipath, rng), None, rng)
            ChannelStream(fading, 0, rng).process(faded.copy(), faded)
        time = (np.arange(len(faded)) - len(faded) / 2) / oversampling
        turns = np.exp(2j * np.pi * time * (self.offset + self.drift * time / 2))
        samples = turns * (_stretched(faded, self.clock) if self.clock else faded)
        samples += link.noise_var(self.esn0_db) ** 0.5 * noise(len(samples), rng)
        samples += link.amplitude * 10 ** (self.dc_db / 20) * np.exp(2j * np.pi * rng.random())
        if self.interferer:
            samples += link.amplitude * self.interferer(len(samples), oversampling, rng)
        return np.asarray(samples, np.complex64)


def draw_channel(link: Link, multipath: Multipath, rng: np.random.Generator) -> Channel:
    """A scene's multipath, with delays in samples and shifts in cycles a sample."""
    oversampling = link.samples_per_symbol
    if multipath in _SPEEDS_KMH:
        speed = _SPEEDS_KMH[multipath]
        rate = 1e6 * oversampling
        return Channel(profile=multipath, sample_rate=rate, carrier=5.9e9, speed_kmh=speed)
    taps = {"flat": 1, "dense": link.max_delay + 1}.get(multipath, 4)
    rays = 1 if multipath == "four paths" else _RAYS
    shares = np.cos(np.pi * (np.arange(rays) + rng.random((taps, 1))) / rays).ravel()
    gains = np.exp(2j * np.pi * rng.random(len(shares))) / len(shares) ** 0.5
    places = rng.random(taps)
    if multipath == "dense":
        places = (places + np.arange(taps)) / taps
    return Channel(
        gains=list(gains),
        delays=list(np.repeat(places * link.max_delay * oversampling, rays)),
        dopplers=list(shares * link.max_doppler / oversampling),
    )


@functools.cache
def _interpolator(tap: int) -> Doubles:
    """(_STEPS,): a tap's weight at each fraction of a sample."""
    gaps = tap - np.arange(_STEPS) / _STEPS
    window = scipy.special.i0(_KAISER * np.sqrt(1 - (gaps / _REACH) ** 2))
    return np.asarray(np.sinc(gaps) * window / scipy.special.i0(_KAISER))


def _stretched(samples: Samples, clock: float) -> Gains:
    """The same signal, taking 1 + `clock` times as long."""
    whole, step = np.divmod(
        np.rint(np.arange(len(samples)) * _STEPS / (1 + clock)).astype(int), _STEPS
    )
    result = np.zeros(len(samples), np.complex128)
    for tap in range(1 - _REACH, _REACH + 1):
        result += _interpolator(tap)[step] * samples.take(whole + tap, mode="clip")
    return result
