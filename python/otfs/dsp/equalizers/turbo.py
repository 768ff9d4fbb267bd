"""The turbo loop: a symbol detector and a decoder trade extrinsic LLRs."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..arrays import Array, Bits, Doubles, Floats, Indices, Mask, Samples
from ..channel.paths import channel_state
from ..channel.state import State
from ..coding.decoder import Check, decoder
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

# Early stopping. Together these cost about 0.01 dB.
_SURE_BER = 1e-6  # a frame whose decoder expects less is right
_LEAST_PROGRESS = 0.02  # a smaller change in the expected errors is a stall
_NEAR_BOUND = 1.03  # an error variance this close to N0 has no interference left in it


class Pass(NamedTuple):
    """One iteration over the frames that are still in the loop. Arrays have them on their first axis.

    Attributes:
        number: 1 for the first iteration.
        which: the frames' places in the batch.
        frames, detection: the detector's input and output.
        bits, priors: the decoder's decisions and extrinsic LLRs.
        expected_errors, last_expected_errors: in `bits` by the decoder, now and one iteration ago.
        noise: the mean error variance of the estimates.
        checked: what the equalizer's `check` made of each frame's bits, or None without one.
    """

    number: int
    which: Indices
    frames: Frames
    detection: Detection
    bits: Bits
    priors: Floats
    expected_errors: Array
    last_expected_errors: Array
    noise: Floats
    checked: list[Any]

    @property
    def doubt(self) -> Array:
        """Another name for `expected_errors`."""
        return self.expected_errors

    @property
    def last_doubt(self) -> Array:
        """Another name for `last_expected_errors`."""
        return self.last_expected_errors


class Equalized(NamedTuple):
    """A batch's results: for each frame, those of its last `Pass`. A faulty frame has zeros.

    Attributes:
        bits: (frames, info_bits).
        symbols: (frames, symbols), as equalized.
        iterations, expected_errors, noise: (frames,).
        faults: None, or why a frame could not be equalized.
    """

    bits: Bits
    symbols: Samples
    iterations: Indices
    expected_errors: Doubles
    noise: Doubles
    faults: list[str | None]

    @property
    def doubt(self) -> Doubles:
        """Another name for `expected_errors`."""
        return self.expected_errors


class TurboEqualizer:
    """Demodulated frames and their channels in, information bits out. Threads may share one.

    Args:
        cfg: the frame.
        algorithm: a name from `ALGORITHMS`, or an `Estimator` class.
        iterations: the most iterations.
        early_stop: leave a frame once more iterations would not help it.
        exact_decoder: decode in float64 over the whole frame, where the code has a faster way.
        check: true of one frame's bits only if they are right, as a CRC is.
        options: for the detector.
    """

    def __init__(
        self,
        cfg: Config,
        algorithm: Algorithm = "di-s-mmse",
        iterations: int = 5,
        early_stop: bool = True,
        exact_decoder: bool = False,
        check: Check | None = None,
        **options: Any,
    ) -> None:
        checks.instance("cfg", cfg, Config)
        self.cfg = cfg
        self.estimator = _make_detector(algorithm, cfg, options)
        self.decode = decoder(cfg, exact_decoder, check)
        self.early_stop = early_stop
        self.set_iterations(iterations)

    def set_iterations(self, iterations: int) -> None:
        """Set the most iterations, from the next batch on."""
        iterations = checks.whole("iterations", iterations, 1, MAX_ITERATIONS)
        self.iterations = min(iterations, self.estimator.max_iterations or iterations)

    def equalize(
        self,
        symbols: Array,
        states: Sequence[State],
        settled: Callable[[Pass], Mask] | None = None,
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
        settled: Callable[[Pass], Mask] | None = None,
        refine: Callable[[Pass, Mask], Frames] | None = None,
        faults: list[str | None] | None = None,
    ) -> Equalized:
        """Run a `TurboLoop` to its end.

        Args:
            frames, faults: as `received_frames` gives them.
            settled: says after each pass which frames are finished; `converged` by default.
            refine: given a pass and a mask of its unfinished frames, returns them with a better
                channel estimate.
        """
        loop = TurboLoop(self, frames, faults)
        while loop.running:
            step = loop.iterate()
            going = ~(settled or self.converged)(step)
            loop.keep(going)
            if loop.running and refine is not None:
                loop.frames = refine(step, going)
        return loop.result

    def converged(self, step: Pass) -> Mask:
        """Whether each frame is surely right, has stopped improving, or has no interference left."""
        if not self.early_stop:
            return np.zeros(len(step.which), bool)
        errors = step.expected_errors
        sure = errors < _SURE_BER * self.cfg.info_bits
        stalled = np.abs(errors - step.last_expected_errors) < _LEAST_PROGRESS * errors
        # Without a code the loop feeds on itself, and is sure of its errors before it mends them.
        trusted = step.number > 1 and self.cfg.code is not None
        clean = trusted & (step.noise < _NEAR_BOUND * step.frames.noise)
        return sure | stalled | clean

    def warm_up(self) -> None:
        """Compile, or load from the cache, all that the loop will call."""
        symbols = np.full((1, self.cfg.symbols), self.cfg.constellation.points[0])
        states = [channel_state(1, 0, 0, 0.1)]
        self.equalize(symbols, states, lambda step: np.array([step.number > 1]))


class TurboLoop:
    """One batch on its way through the loop. Call `iterate` and `keep` in turn while it is `running`.

    Attributes:
        frames: those still in the loop. Between passes they may be given better channel estimates.
        which: their places in the batch.
        result: the whole batch so far.
    """

    def __init__(
        self, turbo: TurboEqualizer, frames: Frames, faults: list[str | None] | None = None
    ) -> None:
        faults = faults or [None] * len(frames)
        count = len(faults)
        self.frames = frames
        self.which = np.flatnonzero([fault is None for fault in faults])
        self.result = Equalized(
            bits=np.zeros((count, turbo.cfg.info_bits), np.uint8),
            symbols=np.zeros((count, turbo.cfg.symbols), np.complex64),
            iterations=np.zeros(count, int),
            expected_errors=np.full(count, np.inf),
            noise=np.full(count, np.inf),
            faults=faults,
        )
        self._turbo = turbo
        self._limit = turbo.iterations
        self._number = 0
        self._priors: Floats | None = None
        self._detection: Detection | None = None
        self._decoder_state: Array | None = None

    @property
    def running(self) -> bool:
        """Whether some frames are unfinished, and iterations are left."""
        return len(self.which) > 0 and self._number < self._limit

    def iterate(self) -> Pass:
        """Detect and decode once."""
        self._number += 1
        detection = self._turbo.estimator.detect(self.frames, self._priors, self._detection)
        decoded = self._turbo.decode(detection.llrs, self._decoder_state)
        self._detection = detection
        self._priors = decoded.priors
        self._decoder_state = decoded.state
        step = Pass(
            number=self._number,
            which=self.which,
            frames=self.frames,
            detection=detection,
            bits=decoded.bits,
            priors=decoded.priors,
            expected_errors=decoded.expected_errors,
            last_expected_errors=self.result.expected_errors[self.which],
            noise=detection.noise.sum(axis=1) / detection.noise.shape[1],
            checked=decoded.checked or [None] * len(self.which),
        )
        self.result.bits[self.which] = step.bits
        self.result.symbols[self.which] = detection.symbols
        self.result.iterations[self.which] = step.number
        self.result.expected_errors[self.which] = step.expected_errors
        self.result.noise[self.which] = step.noise
        return step

    def keep(self, going: Mask) -> None:
        """Go on with these frames of the last pass only."""
        assert self._priors is not None
        assert self._detection is not None
        self.which = self.which[going]
        if going.all() or not self.running:
            return
        self.frames = self.frames.select(going)
        self._priors = self._priors[going]
        self._detection = self._detection.select(going)
        if self._decoder_state is not None:
            self._decoder_state = self._decoder_state[going]


def _make_detector(algorithm: Algorithm, cfg: Config, options: dict[str, Any]) -> Estimator:
    if not callable(algorithm):
        algorithm = ALGORITHMS[checks.choice("algorithm", algorithm, ALGORITHMS)]
    signature = inspect.signature(algorithm)
    try:
        signature.bind(cfg, **options)
    except TypeError:
        known = ", ".join(list(signature.parameters)[1:]) or "none"
        raise ValueError(
            f"the detector does not take all of {', '.join(options)}; its options: {known}"
        ) from None
    return algorithm(cfg, **options)
