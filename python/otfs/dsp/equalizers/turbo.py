"""The turbo loop: a symbol detector and a decoder trade extrinsic LLRs."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import checks, plugins
from ..arrays import Array, Bits, Doubles, Floats, Indices, Mask, Samples
from ..channel.paths import channel_state
from ..channel.state import State
from ..coding.decoder import Check, decoder
from ..config import Config
from ..estimation.base import ChannelEstimate, ChannelEstimator
from ..estimation.embedded import Method, make_estimator
from ..ignored import Ignored
from .boundary import checked_detection
from .dismmse import DiSMmse, Lmmse
from .ep import ExpectationPropagation
from .estimator import Detection, Estimator
from .frames import Frames
from .immse import IterativeMmse
from .mpa import Mpa
from .mrc import Mrc
from .spa import Spa
from .tracking import Tracker, estimate_channels

ALGORITHMS: dict[str, Callable[..., Estimator]] = {
    "di-s-mmse": DiSMmse,
    "ep": ExpectationPropagation,
    "lmmse": Lmmse,
    "i-mmse": IterativeMmse,
    "mpa": Mpa,
    "spa": Spa,
    "mrc": Mrc,
}
Algorithm = str | Callable[..., Estimator]
MAX_ITERATIONS = 100

# Early stopping. Together these cost about 0.01 dB.
_SURE_BER = 1e-6  # a frame whose decoder expects less is right
_LEAST_PROGRESS = 0.02  # a smaller change in the expected errors is a stall
_NEAR_BOUND = 1.03  # an error variance this close to N0 has no interference left in it

_NEARLY_RIGHT = 0.5  # With fewer errors expected at first, a second pass needs no better channel.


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
        estimates: the channels that the pass used, where `equalize` runs the loop.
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
    estimates: Sequence[ChannelEstimate] = ()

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
        symbols: (frames, data_symbols), as equalized.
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
        algorithm: a name from `ALGORITHMS`, or an `Estimator` class, or its name as "module:Class".
        iterations: the most iterations.
        early_stop: leave a frame once more iterations would not help it.
        exact_decoder: decode in float64 over the whole frame, where the code has a faster way.
        check: true of one frame's bits only if they are right, as a CRC is.
        channel_estimator: for frames with a pilot that come without their channel: "fit",
            "threshold" or a subclass of `ChannelEstimator`.
        refine: estimate the channel again between iterations, from the soft symbols. None does so
            for estimates that state their error, as those of "fit" do, unless the frame is nearly right.
        options: for the detector.
    """

    ignores = (Ignored("exact_decoder", "without a code", lambda s: s.code is None),)

    def __init__(
        self,
        cfg: Config,
        algorithm: Algorithm = "di-s-mmse",
        iterations: int = 5,
        early_stop: bool = True,
        exact_decoder: bool = False,
        check: Check | None = None,
        channel_estimator: Method = "fit",
        refine: bool | None = None,
        **options: Any,
    ) -> None:
        checks.instance("cfg", cfg, Config)
        self.cfg = cfg
        self.estimator = _make_detector(algorithm, cfg, options)
        self.decode = decoder(cfg, exact_decoder, check)
        self.early_stop = early_stop
        self.refine = refine
        self.channel_estimator: ChannelEstimator | None = None
        self._refiner: ChannelEstimator | None = None
        if cfg.pilot or refine or channel_estimator != "fit":
            self.channel_estimator = make_estimator(cfg, channel_estimator)
            own = type(self.channel_estimator).refine is not ChannelEstimator.refine
            self._refiner = self.channel_estimator if own else make_estimator(cfg, "fit")
        self.set_iterations(iterations)

    def set_iterations(self, iterations: int) -> None:
        """Set the most iterations, from the next batch on."""
        iterations = checks.whole("iterations", iterations, 1, MAX_ITERATIONS)
        self.iterations = min(iterations, self.estimator.max_iterations or iterations)

    def equalize(
        self,
        symbols: Array,
        states: Sequence[State | ChannelEstimate] | None = None,
        settled: Callable[[Pass], Mask] | None = None,
    ) -> Equalized:
        """Equalize demodulated symbols (frames, M·N).

        With no `states`, each frame's channel is estimated from its pilot. `settled` is as in `run`.
        """
        return self.follow(self.tracker(symbols, states), settled)

    def tracker(self, symbols: Array, states: Sequence[State | ChannelEstimate] | None) -> Tracker:
        """The first half of `equalize`: the frames with their channels."""
        shape = len(symbols if states is None else states), self.cfg.symbols
        if symbols.shape != shape:
            raise ValueError(f"symbols must have shape {shape}, not {symbols.shape}")
        if states is None:
            if self.channel_estimator is None:
                raise ValueError(
                    "the receiver needs each frame's channel: give states, or set "
                    'pilot="embedded" in the Config'
                )
            states = estimate_channels(self.channel_estimator, symbols)
        return Tracker(self.cfg, symbols, states)

    def follow(self, tracker: Tracker, settled: Callable[[Pass], Mask] | None = None) -> Equalized:
        """The second half: run the loop, and leave the refined estimates in `tracker`."""

        def settled_with_estimates(step: Pass) -> Mask:
            estimates = [tracker.estimates[f] for f in step.which]
            return (settled or self.converged)(step._replace(estimates=estimates))

        frames, faults = tracker.frames()
        refines = self._refiner is not None and (
            any(estimate.error for estimate in tracker.estimates)
            if self.refine is None
            else self.refine
        )
        refine = functools.partial(self._refined, tracker) if refines else None
        return self.run(frames, settled_with_estimates, refine, faults)

    def _refined(self, tracker: Tracker, step: Pass, going: Mask) -> Frames:
        """The unfinished frames of a pass, with their channels estimated again."""
        assert self._refiner is not None
        which = step.which[going]
        worthwhile = (step.number > 1) | (step.expected_errors[going] > _NEARLY_RIGHT)
        asking = np.array([tracker.estimates[f].error > 0 for f in which])
        chosen = bool(self.refine) | (asking & worthwhile)
        if not chosen.any():
            return step.frames.select(going)
        # Extrinsic beliefs do not echo the noise of the samples that they are correlated with.
        mean, variance = self.cfg.constellation.moments(step.priors[going][chosen])
        tracker.refine(self._refiner, which[chosen], mean, variance)
        frames, faults = tracker.frames(which)
        for fault in filter(None, faults):
            raise ValueError(f"the channel estimator's refine() gave what cannot be used: {fault}")
        return frames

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
        data = np.full((1, self.cfg.data_symbols), self.cfg.constellation.points[0])
        symbols = self.cfg.with_pilot(data)
        states = None if self.cfg.pilot else [channel_state(1, 0, 0, 0.1)]
        self.equalize(symbols, states, lambda step: np.array([step.number > 1]))
        if self.cfg.pilot:  # A radio brings fractional delays, and frames that need refining.
            rough = ChannelEstimate(channel_state(1, 0.5, 0, 0.1), error=0.1)
            self.equalize(symbols, [rough], lambda step: np.array([step.number > 2]))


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
            symbols=np.zeros((count, turbo.cfg.data_symbols), np.complex64),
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
        detection = self._detect()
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

    def _detect(self) -> Detection:
        detector, cfg = self._turbo.estimator, self._turbo.cfg
        detection = detector.detect(self.frames, self._priors, self._detection)
        if not plugins.is_users(type(detector)):
            return detection
        shape = len(self.frames), cfg.data_symbols
        return checked_detection(detector.detect, detection, shape, cfg.coded_bits)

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
    if plugins.is_name(algorithm):
        algorithm = plugins.load(str(algorithm))
    if not callable(algorithm):
        algorithm = ALGORITHMS[checks.choice("algorithm", algorithm, ALGORITHMS)]
    signature = inspect.signature(algorithm)
    try:
        signature.bind(cfg, **options)
    except TypeError as error:
        if "missing" in str(error):
            raise ValueError(f"the detector needs more options: {error}") from None
        known = ", ".join(list(signature.parameters)[1:]) or "none"
        raise ValueError(
            f"the detector does not take all of {', '.join(options)}; its options: {known}"
        ) from None
    detector = algorithm(cfg, **options)
    if not hasattr(detector, "detect"):
        raise ValueError(f"{type(detector).__name__} is no detector: subclass otfs.Estimator")
    return detector
