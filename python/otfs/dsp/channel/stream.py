"""A channel applied to a stream of samples, as a true convolution."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from ..arrays import Indices, Samples, Split, copy_from_split, copy_to_split
from ..config import Config
from ..jit import kernel
from ..lanes import LANES
from .paths import MAX_DELAY, SINC_REACH, sinc_pulse
from .state import State, TapState
from .taps import convolve, interpolated_taps, time_varying_taps

_HISTORY = MAX_DELAY + 16 * SINC_REACH  # the longest delay, its pulse, and rounding up to a tile


class Source(Protocol):
    """What a stream asks of a `Fading`: each frame's state, and how to read it.

    Attributes:
        length, lead: a frame's samples, and those of them before n = 0.
        bins: Doppler shifts are in units of 1/`bins` cycles a sample.
    """

    length: int
    lead: int
    bins: int

    def __next__(self) -> State: ...


class _Replay:
    """A `Source` of given states."""

    def __init__(self, cfg: Config, states: Sequence[State]) -> None:
        self.length = cfg.samples
        self.lead = cfg.lead
        self.bins = cfg.symbols
        self._states = iter(states)

    def __next__(self) -> State:
        return next(self._states)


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
        fading: Source,
        noise_var: float,
        rng: np.random.Generator,
        draw: Callable[[], State] | None = None,
    ) -> None:
        self.fading: Any = fading
        self.noise_var = noise_var
        self._rng = rng
        self._draw = draw or fading.__next__
        self._input = np.zeros(_HISTORY + fading.length, np.complex64)
        self._noise = np.zeros(fading.length, np.complex64)
        self._position = 0

    def process(self, samples: Samples, out: Samples) -> list[tuple[int, Any]]:
        """Fill `out`, and return the index and the state of each frame that starts in it."""
        if np.ndim(samples) != 1:
            raise ValueError(
                f"samples must be one stream, not of the shape {np.shape(samples)}: use ravel()"
            )
        if not np.iscomplexobj(out) or out.ndim != 1 or len(out) < len(samples):
            raise ValueError(
                f"out must be a complex array of the shape {np.shape(samples)}, not "
                f"{np.asarray(out).dtype} of the shape {np.shape(out)}"
            )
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

    def _start_frame(self) -> State:
        state = self._draw()._replace(noise_var=self.noise_var)
        self._taps = self._taps_of(state)
        self._input[:_HISTORY] = self._input[-_HISTORY:]
        parts = self._noise.view(np.float32)
        if state.noise_var:
            self._rng.standard_normal(dtype=np.float32, out=parts)
        parts *= np.float32(math.sqrt(state.noise_var / 2))
        return state

    def _taps_of(self, state: State) -> tuple[Indices, Split, int]:
        """The taps for a whole frame, from the first sample of its prefix on."""
        lead, length = self.fading.lead, self.fading.length
        if isinstance(state, TapState):
            early = max(-(-(state.first + lead) // state.step), 0)  # knots to cover the prefix
            knots = np.pad(state.gains, [(0, 0), (early, 0)], "edge")
            first = state.first + lead - early * state.step
            return interpolated_taps(knots, state.delays, state.step, first, length, 0.0)
        frequencies = state.dopplers * (2 * np.pi / self.fading.bins)
        return time_varying_taps(
            state.gains, state.delays, frequencies, sinc_pulse(), -lead, length, 0.0
        )


def propagate(
    cfg: Config,
    sent: Samples,
    states: Sequence[State],
    noise_var: float,
    rng: np.random.Generator,
) -> tuple[Samples, list[Any]]:
    """`Channel.apply`'s work: frames (frames, cfg.samples), end to end, through one state each.

    Returns:
        The samples in the same shape, and the channels with their noise.
    """
    stream = ChannelStream(_Replay(cfg, states), noise_var, rng)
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
