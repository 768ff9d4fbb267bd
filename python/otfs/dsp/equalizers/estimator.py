"""What the turbo loop asks of a symbol detector."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Floats, Samples
from ..config import Config
from ..ignored import Ignored
from ..plugins import is_users
from .boundary import checked_estimate
from .frames import Frames

ONE_PASS_WITHOUT_A_CODE = Ignored(
    "iterations early_stop", "by {algorithm} without a code", lambda s: s.code is None
)


class Default(float):
    """An option's default, which a detector can tell from the same number given by a user."""


class Detection(NamedTuple):
    """One pass over a batch of frames. Every array has the frames on its first axis.

    Attributes:
        llrs: (frames, coded_bits), extrinsic, of the bits on the air.
        symbols: (frames, symbols), unbiased estimates.
        noise: the variance of their error, (frames, symbols) or (frames, 1).
        memory: what the detector keeps for its next pass, or measures of its work.
    """

    llrs: Floats
    symbols: Samples
    noise: Floats
    memory: dict[str, Array]

    def select(self, which: Array) -> "Detection":
        """The frames that an index or a mask picks."""
        memory = {name: values[which] for name, values in self.memory.items()}
        return Detection(self.llrs[which], self.symbols[which], self.noise[which], memory)


class Estimator:
    """A symbol detector. Override `estimate` for a linear one, or `detect` for any other.

    One object serves several threads at once, so whatever changes belongs in `Detection.memory`.
    """

    max_iterations: int | None = None
    ignores: tuple[Ignored, ...] = ()  # settings that have no effect with this detector

    def __init__(self, cfg: Config) -> None:
        self.cfg = cfg

    def expect_check(self) -> None:
        """Called once by a receiver that iterates until a CRC passes, so that speed may come first."""

    def estimate(self, frames: Frames, mean: Samples, variance: Floats) -> tuple[Array, Array]:
        """Return each symbol's estimate and error variance, given the *other* symbols' priors.

        All four arrays are (frames, symbols); the error variance may be (frames, 1).
        """
        raise NotImplementedError(f"{type(self).__name__} must define estimate() or detect()")

    def detect(self, frames: Frames, priors: Floats | None, last: Detection | None) -> Detection:
        """One pass. `priors` are the decoder's extrinsic LLRs; at first they and `last` are None."""
        mean, variance = self.prior_moments(frames, priors)
        estimates = self.estimate(frames, mean, variance)
        if is_users(type(self)):
            estimates = checked_estimate(self.estimate, estimates, mean.shape)
        return self.demap(*estimates, priors)

    def prior_moments(self, frames: Frames, priors: Floats | None) -> tuple[Samples, Floats]:
        """Each symbol's mean and variance (frames, symbols), by the decoder alone."""
        if priors is not None:
            return self.cfg.constellation.moments(priors)
        shape = (len(frames), self.cfg.data_symbols)
        return np.zeros(shape, np.complex64), np.ones(shape, np.float32)

    def posterior_moments(self, priors: Floats | None, last: Detection) -> tuple[Samples, Floats]:
        """The same by the decoder and a detection together."""
        return self.cfg.constellation.moments(self._from_code(priors), last.symbols, last.noise)

    def demap(
        self, symbols: Array, noise: Array, priors: Floats | None, **memory: Array
    ) -> Detection:
        """Turn estimates into a `Detection`."""
        llrs = self.cfg.constellation.demap(symbols, noise, self._from_code(priors))
        return Detection(llrs, symbols, noise, memory)

    def _from_code(self, priors: Floats | None) -> Floats | None:
        """Without a code the priors are this detector's own last output, and would count twice."""
        return priors if self.cfg.code else None
