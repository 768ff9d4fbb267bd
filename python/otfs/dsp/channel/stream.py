"""A channel applied to a stream of samples, as a true convolution."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Indices, Samples, Split, copy_from_split, copy_to_split
from ..config import Config
from ..jit import kernel
from ..lanes import LANES
from .models import Channel, Fading
from .paths import MAX_DELAY, SINC_REACH, ChannelState, sinc_pulse
from .taps import convolve, time_varying_taps

_HISTORY = MAX_DELAY + 16 * SINC_REACH  # the longest delay, its pulse, and rounding up to a tile


class ChannelStream:
    """Adds multipath and noise. The output is the same however the input is cut into calls.

    Args:
        fading: gives the frame length and, unless `draw` does, each frame's paths.
        noise_var: E|z|². It may be set at any time, and holds from the next frame on.
        rng: the source of the noise.
        draw: a source of paths to use instead of `next(fading)`.
    """

    def __init__(
        self,
        fading: Fading,
        noise_var: float,
        rng: np.random.Generator,
        draw: Callable[[], ChannelState] | None = None,
    ) -> None:
        self.fading, self.noise_var, self._rng = fading, noise_var, rng
        self._draw = draw or fading.__next__
        self._input = np.zeros(_HISTORY + fading.length, np.complex64)
        self._noise = np.zeros(fading.length, np.complex64)
        self._position = 0

    def process(self, samples: Samples, out: Samples) -> list[tuple[int, ChannelState]]:
        """Fill `out`, and return the index and the state of each frame that starts in it."""
        states, done = [], 0
        while done < len(samples):
            if self._position == 0:
                states.append((done, self._start_frame()))
            start = self._position
            count = min(len(samples) - done, self.fading.length - start)
            piece = slice(done, done + count)
            self._input[_HISTORY + start : _HISTORY + start + count] = samples[piece]
            _filter(*self._taps, self._input, start, out[piece])
            out[piece] += self._noise[start : start + count]
            done, self._position = done + count, (start + count) % self.fading.length
        return states

    def _start_frame(self) -> ChannelState:
        state = self._draw()._replace(noise_var=self.noise_var)
        frequencies = state.dopplers * (2 * np.pi / self.fading.bins)
        self._taps = time_varying_taps(
            state.gains,
            state.delays,
            frequencies,
            sinc_pulse(),
            -self.fading.lead,
            self.fading.length,
            0.0,
        )
        self._input[:_HISTORY] = self._input[-_HISTORY:]
        parts = self._noise.view(np.float32)
        if state.noise_var:
            self._rng.standard_normal(dtype=np.float32, out=parts)
        parts *= np.float32(math.sqrt(state.noise_var / 2))
        return state


def propagate(
    cfg: Config,
    sent: Samples,
    states: Sequence[ChannelState],
    noise_var: float,
    rng: np.random.Generator,
) -> tuple[Samples, list[ChannelState]]:
    """Frames (frames, cfg.samples), end to end, through one given channel each.

    Returns:
        The samples in the same shape, and the channels with their noise.
    """
    stream = ChannelStream(Fading(Channel(), cfg, rng), noise_var, rng, iter(states).__next__)
    samples = np.empty(sent.size, np.complex64)
    starts = stream.process(sent.ravel(), samples)
    return samples.reshape(sent.shape), [state for _, state in starts]


@kernel
def _filter(
    delays: Indices, taps: Split, margin: int, history: Samples, start: int, out: Samples
) -> None:
    x, y = np.zeros((2, taps.shape[2]), np.float32), np.empty((2, taps.shape[2]), np.float32)
    stop = start + len(out)
    copy_to_split(history[_HISTORY + start - margin : _HISTORY + stop], x, start)
    convolve(delays, taps, x, y, margin + start - start % (2 * LANES), margin + stop)
    copy_from_split(y, margin + start, out)
