"""The link's waveform: known symbols around an OTFS frame, and pulse shaping."""

import functools
import itertools
from fractions import Fraction

import numpy as np
import scipy.signal

from ..arrays import Bits, Floats, Samples
from ..modem import map_bits
from ..sequences import top_bits
from ..transform import to_time
from .link import FILTER_SPAN, PREAMBLE, Link
from .modes import Mode

PILOT_LAG = 14  # A pilot repeats after this many symbols, which shows offsets up to ±1/28.
_KNOWN_SEED = 2
_PEAK = 0.999  # the largest magnitude sent, which stays under full scale when rounded
_PEAK_POWER = 0.998
_RATE_ERROR = 2e-6  # the share by which a resampled rate may be off: less than a crystal's
_FINEST_BITS = 16  # A symbol has at most 2¹⁶ steps, which meet any rate to 16 ppm.
MAX_RATE_RATIO = 100  # of a radio's sample rate to the link's


@functools.cache
def pilot_signs(N: int) -> Floats:
    """Whether each of the N + 1 pilots repeats itself (1) or its negative (−1).

    A Legendre sequence turned by a quarter has low sidelobes, so it shows where a frame starts.
    """
    prime = next(p for p in itertools.count(N - 1) if all(p % d for d in range(2, p)))
    squares = {i * i % prime for i in range(prime)}
    return np.array(
        [1 if (n % N + prime // 4) % prime in squares else -1 for n in range(N + 1)], np.float32
    )


@functools.cache
def known_symbols(link: Link) -> Samples:
    """A frame at the symbol rate with zeros for data. The first pilot is the last one's copy."""
    ends = PREAMBLE + link.postamble
    phases = top_bits(_KNOWN_SEED, ends + link.N * PILOT_LAG, 2)
    symbols = np.exp(0.5j * np.pi * (phases + 0.5))
    repeat, place = np.divmod(np.arange(link.pilot_rows), PILOT_LAG)
    words = symbols[ends:].reshape(link.N, PILOT_LAG)
    blocks = np.zeros((link.N + 1, link.M), complex)
    blocks[:, : link.pilot_rows] = (
        words[np.arange(link.N + 1) % link.N][:, place] * pilot_signs(link.N)[:, None] ** repeat
    )
    body = blocks.ravel()[: link.M * link.N + link.pilot_rows]
    return np.concatenate([symbols[:PREAMBLE], body, symbols[PREAMBLE:ends]]).astype(np.complex64)


def build_frames(link: Link, symbols: Samples, mode: Mode | None = None) -> Samples:
    """Delay-Doppler data symbols (frames, mode.config.symbols) to (frames, frame_symbols) in time."""
    mode = mode or Mode(link)
    frames = np.tile(known_symbols(link), (len(symbols), 1))
    blocks = frames[:, PREAMBLE + link.pilot_rows : -link.postamble].reshape(
        len(symbols), link.N, link.M
    )
    blocks[..., : mode.config.M] = to_time(symbols, link.N).reshape(len(symbols), link.N, -1)
    blocks[..., mode.config.M : link.config.M] = mode.field
    return frames


@functools.lru_cache(maxsize=16)
def root_raised_cosine(samples_per_symbol: int, rolloff: float) -> Floats:
    """The pulse over `FILTER_SPAN` symbols, with unit energy."""
    half = FILTER_SPAN * samples_per_symbol // 2
    t = np.arange(-half, half + 1) / samples_per_symbol
    skirts = sum(np.cos(np.pi * (t + side)) * np.sinc(rolloff * t + side) for side in (0.25, -0.25))
    pulse = (1 - rolloff) * np.sinc((1 - rolloff) * t) + rolloff * skirts
    return (pulse / np.linalg.norm(pulse)).astype(np.float32)


def usable_rates(link: Link, sample_rate: float) -> tuple[float, float]:
    """The lowest and highest rate at which a radio can carry a link that has this `sample_rate`."""
    bandwidth = sample_rate / link.samples_per_symbol * (1 + link.rolloff)
    return bandwidth, MAX_RATE_RATIO * sample_rate


def _sample_period(samples_per_symbol: float) -> Fraction:
    """A sample's length in symbols, with a small denominator: the pulse's table grows with it."""
    exact = 1 / Fraction(samples_per_symbol)
    for bits in range(8, _FINEST_BITS + 1):
        period = exact.limit_denominator(1 << bits)
        if abs(period / exact - 1) <= _RATE_ERROR:
            break
    return period


class PulseShaper:
    """Frames to samples. Within a burst, each frame's last pulses overlap the next frame.

    Args:
        link: the frame and its pulse.
        ratio: the radio's sample rate over the link's. The pulse is sampled at the radio's rate, so
            no other filter is needed.
    """

    def __init__(self, link: Link, ratio: float = 1.0) -> None:
        self.link = link
        self.ratio = ratio
        # Time runs in steps of which a symbol and a sample both take a whole number.
        period = _sample_period(ratio * link.samples_per_symbol)
        self._symbol_steps = period.denominator
        self._sample_steps = period.numerator
        self._lag = 0  # steps from the next sample to the next frame's start
        self._tail = np.zeros(self._samples(FILTER_SPAN, round_up=True), np.complex64)
        self.set_amplitude(link.amplitude)

    def set_amplitude(self, amplitude: float) -> None:
        """Set the RMS level, from the next frame on."""
        pulse = root_raised_cosine(self._symbol_steps, self.link.rolloff)
        self._pulse = pulse * np.float32(amplitude * self._symbol_steps**0.5)

    def burst_samples(self, frames: int) -> int:
        """The length of a burst of this many frames."""
        return self._samples(frames * self.link.frame_symbols) + len(self._tail)

    def shape(self, frame: Samples, ends_burst: bool) -> Samples:
        """A frame's samples, and the pulse's tail too at the end of a burst."""
        pulse = np.pad(self._pulse, (self._lag, 0)) if self._lag else self._pulse
        symbols = np.append(frame, np.zeros(2, np.complex64))  # so that the tail is whole
        samples = scipy.signal.upfirdn(pulse, symbols, self._symbol_steps, self._sample_steps)
        count, lag = divmod(self._lag + len(frame) * self._symbol_steps, self._sample_steps)
        samples = samples[: count + len(self._tail)]
        samples[: len(self._tail)] += self._tail
        self._tail = samples[count:] * np.float32(not ends_burst)
        self._lag = 0 if ends_burst else lag
        peaks = np.flatnonzero(samples.real**2 + samples.imag**2 > _PEAK_POWER)
        samples[peaks] *= _PEAK / np.abs(samples[peaks])
        return samples if ends_burst else samples[:count]

    def _samples(self, symbols: int, round_up: bool = False) -> int:
        steps = symbols * self._symbol_steps + round_up * (self._sample_steps - 1)
        return steps // self._sample_steps


def lone_burst(link: Link, bits: Bits, mode: Mode | None = None) -> Samples:
    """The samples of one frame's information bits, as a burst of its own."""
    mode = mode or Mode(link)
    frames = build_frames(link, map_bits(mode.config, bits[None]), mode)
    return PulseShaper(link).shape(frames[0], True)
