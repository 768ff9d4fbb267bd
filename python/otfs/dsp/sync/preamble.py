"""A known preamble that makes each of a `Config`'s frames a burst of its own."""

import math

import numpy as np

from .. import checks
from ..arrays import Samples
from ..config import Config
from ..sequences import top_bits
from .pilots import Pattern

_SEED = 11
_SHORTEST_WORD = 16  # samples
_WORD_STEP = 8
_FEWEST_WORDS = 8  # With fewer, chance would pass for a preamble.
# L known samples at an SNR of 5 dB give a frequency to within this over L^1.5, in cycles a sample.
_FREQUENCY_ERROR = 0.225
_WANTED_ERROR = 0.15  # Doppler bins
_HELD_BACK = 36  # samples that the search and a radio's filters need after a frame's last echo
_FULL_SCALE = 0.999


class Preamble:
    """Words of QPSK, each sent twice: the second time as itself or as its negative.

    A word is as long as the channel's echo, and a longer frame gets more words.

    Attributes:
        echo: the longest delay that a frame allows for, in samples.
        samples: the preamble, at unit power.
        lead, tail: a burst's samples before the frame, and its zeros after it.

    >>> preamble = Preamble(Config())
    >>> preamble.lead, preamble.tail, preamble.burst_samples
    (256, 68, 2388)
    """

    def __init__(self, cfg: Config) -> None:
        checks.instance("cfg", cfg, Config)
        self.cfg = cfg
        self.echo = cfg.pilot_delay if cfg.pilot else cfg.cp
        lag = max(_WORD_STEP * math.ceil(self.echo / _WORD_STEP), _SHORTEST_WORD)
        least = (cfg.symbols * _FREQUENCY_ERROR / _WANTED_ERROR) ** (2 / 3)
        count = max(2 * math.ceil(least / (4 * lag)), _FEWEST_WORDS)
        words = np.exp(0.5j * np.pi * (top_bits(_SEED, count * lag, 2) + 0.5)).reshape(count, lag)
        # Thue and Morse's signs cancel in pairs, and so does whatever DC or a tone adds to them.
        signs = np.array([(-1) ** n.bit_count() for n in range(count)], np.float32)
        pilots = np.hstack([words, words * signs[:, None]]).astype(np.complex64)
        self.pattern = Pattern(pilots, 2 * lag, lag, signs, self.echo)
        self.samples: Samples = pilots.ravel()
        self.lead = len(self.samples) + cfg.cp - cfg.lead  # A frame with no prefix gets a gap.
        self.tail = 2 * self.echo + _HELD_BACK
        self.burst_samples = self.lead + cfg.samples + self.tail

    def bursts(self, frames: Samples, amplitude: float = 0.25) -> Samples:
        """Frames (frames, cfg.samples) to (frames, burst_samples), times `amplitude`.

        A burst whose peak would pass full scale is turned down as a whole, so that nothing clips.
        """
        bursts = np.zeros((len(frames), self.burst_samples), np.complex64)
        bursts[:, : len(self.samples)] = self.samples
        bursts[:, self.lead : -self.tail] = frames
        peaks = np.abs(bursts).max(axis=1, keepdims=True)
        bursts *= np.minimum(amplitude, _FULL_SCALE / peaks)
        return bursts
