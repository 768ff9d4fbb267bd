"""The turbo loop: an estimator and a decoder trade extrinsic LLRs."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..arrays import Array
from ..channel.paths import ChannelState, channel_state
from ..coding.decoder import decoder
from ..config import Config
from .dismmse import DiSMmse, Lmmse
from .ep import ExpectationPropagation
from .estimator import Detection, Estimator
from .frames import Frames, received_frames
from .immse import IterativeMmse
from .passing import Mpa, Spa

ALGORITHMS: dict[str, Callable[..., Estimator]] = {
    "di-s-mmse": DiSMmse,
    "ep": ExpectationPropagation,
    "lmmse": Lmmse,
    "i-mmse": IterativeMmse,
    "mpa": Mpa,
    "spa": Spa,
}
Algorithm = str | Callable[..., Estimator]
MAX_ITERATIONS = 100

# Early stopping: see `TurboEqualizer.converged`.
_SURE = 1e-6
_LEAST_PROGRESS = 0.02
_NEAR_BOUND = 1.03


class Pass(NamedTuple):
    """One iteration over the frames that are still in the loop.

    Attributes:
        number: 1 for the first iteration.
        which: the frames' places in the batch.
        frames, detection: the estimator's input and output.
        bits, priors: the decoder's decisions and extrinsic LLRs.
        doubt, last_doubt: the bit errors that the decoder expects, now and one iteration ago.
        noise: the mean error variance of the estimates.
    """

    number: int
    which: Array
    frames: Frames
    detection: Detection
    bits: Array
    priors: Array
    doubt: Array
    last_doubt: Array
    noise: Array


class Equalized(NamedTuple):
    """A batch's results: for each frame, those of its last `Pass`. A faulty frame has zeros."""

    bits: Array
    symbols: Array
    iterations: Array
    doubt: Array
    noise: Array
    faults: list[str | None]


class TurboEqualizer:
    """Demodulated frames and their channels in, information bits out. Threads may share one.

    Args:
        cfg: the frame.
        algorithm: a name from `ALGORITHMS`, or an `Estimator` class.
        iterations: the most iterations.
        early_stop: leave a frame once more iterations would not help it.
        exact_decoder, check: see `decoder`.
        options: for the estimator.
    """

    def __init__(
        self,
        cfg: Config,
        algorithm: Algorithm = "di-s-mmse",
        iterations: int = 5,
        early_stop: bool = True,
        exact_decoder: bool = False,
        check: Callable[[Array], Any] | None = None,
        **options: Any,
    ) -> None:
        checks.instance("cfg", cfg, Config)
        make = (
            algorithm
            if callable(algorithm)
            else ALGORITHMS[checks.choice("algorithm", algorithm, ALGORITHMS)]
        )
        try:
            inspect.signature(make).bind(cfg, **options)
        except TypeError:
            known = ", ".join(list(inspect.signature(make).parameters)[1:]) or "none"
            raise ValueError(
                f"the estimator does not take all of {', '.join(options)}; its options: {known}"
            ) from None
        self.cfg, self.estimator, self.early_stop = cfg, make(cfg, **options), early_stop
        self.set_iterations(iterations)
        self._decode = decoder(cfg, exact_decoder, check)

    def set_iterations(self, iterations: int) -> None:
        """Set the most iterations, from the next batch on."""
        iterations = checks.whole("iterations", iterations, 1, MAX_ITERATIONS)
        self.iterations = min(iterations, self.estimator.max_iterations or iterations)

    def equalize(
        self,
        symbols: Array,
        states: Sequence[ChannelState],
        settled: Callable[[Pass], Array] | None = None,
    ) -> Equalized:
        """Equalize demodulated symbols (frames, M·N). `settled` is as in `run`."""
        if symbols.shape != (len(states), self.cfg.symbols):
            raise ValueError(
                f"symbols must have shape {len(states), self.cfg.symbols}, not {symbols.shape}"
            )
        frames, faults = received_frames(self.cfg, symbols, states)
        return self.run(frames, settled, faults=faults)

    def run(
        self,
        frames: Frames,
        settled: Callable[[Pass], Array] | None = None,
        refine: Callable[[Pass, Array], Frames] | None = None,
        faults: list[str | None] | None = None,
    ) -> Equalized:
        """The loop itself.

        Args:
            frames: normalized frames.
            settled: says after each pass which frames are finished; `converged` by default.
            refine: given a pass and a mask of its unfinished frames, returns them with a better
                channel estimate.
            faults: places in the batch; `frames` are those that are None.
        """
        faults = faults or [None] * len(frames.samples)
        count, iterations = len(faults), self.iterations
        bits = np.zeros((count, self.cfg.info_bits), np.uint8)
        symbols = np.zeros((count, self.cfg.symbols), np.complex64)
        used, doubts, noises = np.zeros(count, int), np.full(count, np.inf), np.full(count, np.inf)
        which = np.flatnonzero([fault is None for fault in faults])
        priors = detection = None
        for number in range(1, iterations + 1 if len(which) else 0):
            detection = self.estimator.detect(frames, priors, detection)
            decided, priors, doubt = self._decode(detection.llrs)
            noise = detection.noise.sum(axis=1) / detection.noise.shape[1]
            step = Pass(
                number, which, frames, detection, decided, priors, doubt, doubts[which], noise
            )
            bits[which], symbols[which] = decided, detection.symbols
            used[which], doubts[which], noises[which] = number, doubt, noise
            going = ~(settled or self.converged)(step)
            if number == iterations or not going.any():
                break
            if refine is not None:
                frames = refine(step, going)
            elif not going.all():
                frames = frames.select(going)
            if not going.all():
                which, priors, detection = which[going], priors[going], detection.select(going)
        return Equalized(bits, symbols, used, doubts, noises, faults)

    def converged(self, step: Pass) -> Array:
        """Whether each frame is surely right, has stopped improving, or has no interference left."""
        if not self.early_stop:
            return np.zeros(len(step.which), bool)
        sure = step.doubt < _SURE * self.cfg.info_bits
        stalled = np.abs(step.doubt - step.last_doubt) < _LEAST_PROGRESS * step.doubt
        # Without a code the loop feeds on itself, and is sure of its errors before it mends them.
        clean = (step.noise < _NEAR_BOUND * step.frames.noise) & bool(
            step.number > 1 and self.cfg.code
        )
        return sure | stalled | clean

    def warm_up(self) -> None:
        """Compile, or load from the cache, all that the loop will call."""
        symbols = np.full((1, self.cfg.symbols), self.cfg.constellation.points[0])
        self.equalize(
            symbols, [channel_state(1, 0, 0, 0.1)], lambda step: np.array([step.number > 1])
        )
