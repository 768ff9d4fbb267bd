"""What the modem asks of a channel code."""

import functools
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from ..arrays import Array, Bits, Floats, Indices
from .interleaver import inverse, reorder

SURE_LLR = (
    30  # The largest LLR that goes back to the detector; float32 cannot tell it from certain.
)


class SoftOutput(NamedTuple):
    """What `Code.decode` gives. Every array has the frames on its first axis.

    Attributes:
        info: (frames, info_bits), posterior LLRs.
        extrinsic: (frames, coded_bits); each LLR leaves out that bit's own input.
        state: whatever the decoder wants back at the next turbo iteration.
    """

    info: Array
    extrinsic: Array
    state: Array | None = None


class Decoded(NamedTuple):
    """A decoder's answer to the turbo loop.

    Attributes:
        bits: (frames, info_bits), decisions.
        priors: (frames, coded_bits), extrinsic LLRs in the order sent.
        expected_errors: (frames,), among `bits`.
        state: as in `SoftOutput`.
        checked: what a check made of each frame's bits, if there is one.
    """

    bits: Bits
    priors: Floats
    expected_errors: Array
    state: Array | None = None
    checked: list[Any] | None = None


class Code:
    """A channel code that fills a frame. Define `encode` and `decode`.

    `Config(code=YourCode)` calls `YourCode(coded_bits)`. Threads share the object, so whatever
    changes from one turbo iteration to the next belongs in the decoder's state.
    """

    def __init__(self, coded_bits: int, info_bits: int) -> None:
        self.coded_bits = coded_bits
        self.info_bits = info_bits

    @property
    def rate(self) -> float:
        """Information bits for each coded bit."""
        return self.info_bits / self.coded_bits

    def encode(self, bits: Bits) -> Bits:
        """(..., info_bits) to (..., coded_bits)."""
        raise NotImplementedError(f"{type(self).__name__} must define encode()")

    def decode(self, llrs: Floats, state: Array | None = None) -> SoftOutput:
        """Decode LLRs (frames, coded_bits). `state` is None at the first turbo iteration."""
        raise NotImplementedError(f"{type(self).__name__} must define decode()")

    def decoder(self, permutation: Indices, exact: bool = False) -> "Decoder":
        """The turbo loop's decoder. Override it where a faster one than `decode` will do."""
        return InterleavedDecoder(self, permutation)


class Decoder:
    """Decodes LLRs (frames, coded_bits) in the order in which the bits were sent."""

    def decode(self, llrs: Floats, state: Array | None = None) -> Decoded:
        """One turbo iteration's work."""
        raise NotImplementedError

    def decide(self, llrs: Floats) -> Bits | None:
        """Decisions alone, if they come much cheaper than `decode`; else None."""
        return None


class InterleavedDecoder(Decoder):
    """`Code.decode` between a deinterleaver and an interleaver."""

    def __init__(self, code: Code, permutation: Indices) -> None:
        self._code = code
        self._permutation = permutation

    @functools.cached_property
    def _inverse(self) -> Indices:
        return inverse(self._permutation)

    def decode(self, llrs: Floats, state: Array | None = None) -> Decoded:
        code = self._code
        soft = SoftOutput(*code.decode(reorder(llrs, self._inverse), state))
        shapes = (np.shape(soft.info), np.shape(soft.extrinsic))
        if shapes != ((len(llrs), code.info_bits), llrs.shape):
            raise ValueError(
                f"{type(code).__name__}.decode must give LLRs of the shapes "
                f"{len(llrs), code.info_bits} and {llrs.shape}, not {shapes[0]} and {shapes[1]}"
            )
        extrinsic = np.clip(soft.extrinsic, -SURE_LLR, SURE_LLR).astype(np.float32)
        return by_sign(soft.info, reorder(extrinsic, self._permutation), soft.state)


class Uncoded(Decoder):
    """Without a code, the detector's own extrinsic LLRs are its next priors."""

    def decode(self, llrs: Floats, state: Array | None = None) -> Decoded:
        llrs = np.clip(llrs, -SURE_LLR, SURE_LLR)
        return by_sign(llrs, llrs)


def by_sign(info: Array, priors: Floats, state: Array | None = None) -> Decoded:
    """Decide on the information bits' LLRs (frames, info_bits)."""
    errors = scipy.special.expit(-np.minimum(np.abs(info), SURE_LLR)).sum(axis=1)
    return Decoded((info < 0).view(np.uint8), priors, errors, state)
