"""The link's waveform: known symbols around an OTFS frame, and pulse shaping."""

import functools
import itertools

import numpy as np
import scipy.signal

from ..arrays import Array
from ..modem import map_bits
from ..sequences import top_bits
from ..transform import to_time
from .link import FILTER_SPAN, PREAMBLE, Link

PILOT_LAG = 14  # A pilot repeats after this many symbols, which shows offsets up to ±1/28.
_KNOWN_SEED = 2


@functools.cache
def pilot_signs(N: int) -> Array:
    """Whether each of the N + 1 pilots repeats itself (1) or its negative (−1).

    A Legendre sequence turned by a quarter has low sidelobes, so it shows where a frame starts.
    """
    prime = next(p for p in itertools.count(N - 1) if all(p % d for d in range(2, p)))
    squares = {i * i % prime for i in range(prime)}
    return np.array(
        [1 if (n % N + prime // 4) % prime in squares else -1 for n in range(N + 1)], np.float32
    )


@functools.cache
def known_symbols(link: Link) -> Array:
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


def build_frames(link: Link, symbols: Array) -> Array:
    """Delay-Doppler data symbols (frames, config.symbols) to (frames, frame_symbols) in time."""
    frames = np.tile(known_symbols(link), (len(symbols), 1))
    blocks = frames[:, PREAMBLE + link.pilot_rows : -link.postamble].reshape(
        len(symbols), link.N, link.M
    )
    blocks[..., : link.config.M] = to_time(symbols, link.N).reshape(len(symbols), link.N, -1)
    return frames


@functools.cache
def root_raised_cosine(samples_per_symbol: int, rolloff: float) -> Array:
    """The pulse over `FILTER_SPAN` symbols, with unit energy."""
    half = FILTER_SPAN * samples_per_symbol // 2
    t = np.arange(-half, half + 1) / samples_per_symbol
    skirts = sum(np.cos(np.pi * (t + side)) * np.sinc(rolloff * t + side) for side in (0.25, -0.25))
    pulse = (1 - rolloff) * np.sinc((1 - rolloff) * t) + rolloff * skirts
    return (pulse / np.linalg.norm(pulse)).astype(np.float32)


class PulseShaper:
    """Frames to samples. Within a burst, each frame's last pulses overlap the next frame."""

    def __init__(self, link: Link) -> None:
        self.link, oversampling = link, link.samples_per_symbol
        self._pulse = root_raised_cosine(oversampling, link.rolloff) * np.float32(
            link.amplitude * oversampling**0.5
        )
        self._tail = np.zeros(link.tail_samples, np.complex64)

    def shape(self, frame: Array, ends_burst: bool) -> Array:
        """`frame_samples` samples, and `tail_samples` more at the end of a burst."""
        link = self.link
        samples = scipy.signal.upfirdn(
            self._pulse, np.append(frame, np.complex64(0)), link.samples_per_symbol
        )
        samples = samples[: link.frame_samples + link.tail_samples]
        samples[: link.tail_samples] += self._tail
        self._tail = samples[link.frame_samples :] * np.float32(not ends_burst)
        peaks = np.flatnonzero(samples.real**2 + samples.imag**2 > 0.998)
        samples[peaks] *= 0.999 / np.abs(samples[peaks])
        return samples if ends_burst else samples[: link.frame_samples]


def lone_burst(link: Link, bits: Array) -> Array:
    """The samples of one frame's information bits, as a burst of its own."""
    return PulseShaper(link).shape(build_frames(link, map_bits(link.config, bits[None]))[0], True)
