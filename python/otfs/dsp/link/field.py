"""Reads the field by which a frame of air format 2 names its mode.

The field's symbols pass a matched filter, and are correlated with each mode's word. In a frame of
format 1 they are data, with random phases. So each correlation, over the symbols' norm, is then a
standard normal variable at any SNR, and no model of the noise or the interference is needed.
"""

import numpy as np

from ..arrays import Floats, Indices, Samples, get
from ..channel.batch import frame_taps
from ..equalizers.frames import Frames
from ..jit import inline, kernel
from .link import Link
from .modes import MODES, Mode, field_rows, fields

# Scores are in standard deviations. A field of 32 symbols scores about 4 where qpsk-1/5 gives out,
# 6 where qpsk-1/2 does, and never over 8.
_POSSIBLE = 2.0  # Under this, a mode is not tried.
_LIKELY = 3.6  # Format 1 scores more once in 800 frames. From here on it is tried second.
_CERTAIN = 5.0  # Format 1 scores more once in 400,000 frames, and is not tried.
_CLOSE = 1.0  # A second mode this near to the best is tried too.
_LIMIT = 2.0  # times the median magnitude: an impulse on one symbol must not drown the others
_NEGLIGIBLE = 1e-3  # of the channel's power, in a tap
_TINY = 1e-20


class FieldReader:
    """Says which of these modes, or format 1, a frame may be in."""

    def __init__(self, link: Link, modes: list[Mode]) -> None:
        self._format_1 = Mode(link)
        self._modes = modes
        numbers = [MODES.index(str(mode)) for mode in self._modes]
        self._words = fields(link.N).reshape(len(MODES), -1)[numbers]
        rows = np.arange(link.config.M - field_rows(link.N), link.config.M)
        self._times = (link.M * np.arange(link.N)[:, None] + rows).ravel()

    def candidates(self, frames: Frames) -> list[list[Mode]]:
        """For each frame, its pilots taken out, the modes that are worth a try, likeliest first."""
        return [self._ranked(scores.tolist()) for scores in self.scores(frames)]

    def scores(self, frames: Frames) -> Floats:
        """(frames, modes)."""
        matched = _matched_at(frames, self._times)
        sizes = np.abs(matched) + _TINY
        limit = _LIMIT * np.sort(sizes)[:, len(self._times) // 2, None]
        matched *= np.minimum(limit / sizes, 1)
        spread = np.linalg.norm(matched, axis=1, keepdims=True) / np.sqrt(2) + _TINY
        return (matched @ self._words.conj().T).real / spread

    def _ranked(self, scores: list[float]) -> list[Mode]:
        best = max(scores, default=0.0)
        order = sorted(range(len(scores)), key=scores.__getitem__, reverse=True)
        modes = [self._modes[i] for i in order[:2] if scores[i] >= max(_POSSIBLE, best - _CLOSE)]
        if best >= _CERTAIN:
            return modes
        return [*modes, self._format_1] if best >= _LIKELY else [self._format_1, *modes]


@inline
def _sample(frames: Frames, f: int, n: int) -> complex:
    """A sample, weighted down as far as it was erased. It is zero outside the frame."""
    if not 0 <= n < frames.samples.shape[1]:
        return 0j
    noise = frames.channel.noise[f]
    extra = frames.channel.extra_noise[f, n] if frames.channel.extra_noise.shape[1] else 0.0
    return frames.samples[f, n] * (noise / (noise + extra))  # type: ignore[no-any-return]


@kernel
def _matched_at(frames: Frames, times: Indices) -> Samples:
    """(frames, times): Hᴴ·samples, at these times alone."""
    channel = frames.channel
    matched = np.zeros((len(frames.samples), len(times)), np.complex64)
    for f in range(len(matched)):
        if channel.steps[f]:  # Taps need not be drawn out over the whole frame.
            last = channel.knots.shape[2] - 1
            for d, delay in enumerate(channel.tap_delays[f]):
                for i, n in enumerate(times + delay):
                    knot, part = divmod(n - channel.firsts[f], channel.steps[f])
                    before = channel.knots[f, d, min(knot, last)]
                    after = channel.knots[f, d, min(knot + 1, last)]
                    gain = before + (after - before) * (part / channel.steps[f])
                    matched[f, i] += gain.conjugate() * _sample(frames, f, n)
            continue
        length = frames.samples.shape[1]
        delays, taps, start = frame_taps(channel, f, length, _NEGLIGIBLE)
        for d, delay in enumerate(delays):
            for i, n in enumerate(times + delay):
                gain = get(taps[d], start + min(n, length))
                matched[f, i] += gain.conjugate() * _sample(frames, f, n)
    return matched
