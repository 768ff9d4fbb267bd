"""What the turbo loop asks of an estimator."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..config import Config
from .frames import Frames


class Detection(NamedTuple):
    """One pass over a batch of frames. Every array has the frames on its first axis.

    Attributes:
        llrs: extrinsic LLRs of the bits on the air.
        symbols: unbiased estimates of the symbols.
        noise: the variance of their error, for each symbol or (frames, 1).
        memory: what the estimator keeps for its next pass, or measures of its work.
    """

    llrs: Array
    symbols: Array
    noise: Array
    memory: dict[str, Array]

    def select(self, which: Array) -> "Detection":
        """The frames that an index or a mask picks."""
        memory = {name: values[which] for name, values in self.memory.items()}
        return Detection(self.llrs[which], self.symbols[which], self.noise[which], memory)


class Estimator:
    """Base class. Override `estimate` for a linear estimator, or `detect` for any other.

    One object serves several threads at once, so whatever changes belongs in `Detection.memory`.
    """

    max_iterations: int | None = None

    def __init__(self, cfg: Config) -> None:
        self.cfg = cfg

    def estimate(self, frames: Frames, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Return each symbol's estimate and error variance, given the *other* symbols' priors.

        All four arrays are (frames, symbols); the error variance may be (frames, 1).
        """
        raise NotImplementedError(f"{type(self).__name__} must define estimate() or detect()")

    def detect(self, frames: Frames, priors: Array | None, last: Detection | None) -> Detection:
        """One pass. `priors` are the decoder's extrinsic LLRs; at first they and `last` are None."""
        return self.demap(*self.estimate(frames, *self.prior_moments(frames, priors)), priors)

    def prior_moments(self, frames: Frames, priors: Array | None) -> tuple[Array, Array]:
        """Each symbol's mean and variance."""
        if priors is not None:
            return self.cfg.constellation.moments(priors)
        shape = len(frames.samples), self.cfg.symbols
        return np.zeros(shape, np.complex64), np.ones(shape, np.float32)

    def demap(
        self, symbols: Array, noise: Array, priors: Array | None, **memory: Array
    ) -> Detection:
        """Turn estimates into a `Detection`."""
        # Without a code the priors are this estimator's own last output, and would count twice.
        llrs = self.cfg.constellation.demap(symbols, noise, priors if self.cfg.code else None)
        return Detection(llrs, symbols, noise, memory)
