"""The LDPC codes as a `Code`, and their names."""

import functools
import re
from fractions import Fraction

import numpy as np

from ...arrays import Array, Bits, Floats, Indices
from ..base import Code, Decoded, Decoder, SoftOutput
from .decoder import LayeredDecoder
from .encoder import Encoder
from .layers import UNIT
from .layout import Layout

MAX_SWEEPS = 50  # in one call; a block that converges at all hardly ever needs more
_LOWEST_RATE = Fraction(1, 20)
_HIGHEST_RATE = Fraction(11, 12)  # base graph 1 with its four core rows alone


def is_ldpc(name: object) -> bool:
    """Whether `Config.code` asks for one of these codes."""
    return isinstance(name, str) and name.strip().lower().startswith("ldpc")


def named_rate(name: str) -> Fraction:
    """The rate of a name such as "ldpc-3/4".

    >>> named_rate("ldpc"), named_rate("ldpc-3/4")
    (Fraction(1, 2), Fraction(3, 4))
    """
    match = re.fullmatch(r"ldpc(?:-([0-9]{1,4}/[1-9][0-9]{0,3}))?", name.strip().lower())
    if match is None:
        raise ValueError(f'an LDPC code is "ldpc", or has a rate as in "ldpc-3/4"; not {name!r}')
    rate = Fraction(match[1] or "1/2")
    if not _LOWEST_RATE <= rate <= _HIGHEST_RATE:
        raise ValueError(f"the rate of {name} must be from {_LOWEST_RATE} to {_HIGHEST_RATE}")
    return rate


class LdpcCode(Code):
    """The 5G NR code of this rate that fills `coded_bits`, for symbols of `bits_per_symbol` bits.

    >>> LdpcCode(4096, Fraction(3, 4), bits_per_symbol=2).info_bits
    3072
    """

    def __init__(self, coded_bits: int, rate: Fraction, bits_per_symbol: int) -> None:
        self._rate = rate
        self.layout = Layout(coded_bits, rate, bits_per_symbol)
        if self.layout.info_bits < 1 or not self.layout.decodable():
            raise ValueError(
                f"{coded_bits} bits are too few for an LDPC code of rate {rate}: "
                "enlarge M or N, or choose another rate"
            )
        super().__init__(coded_bits, self.layout.info_bits)

    @property
    def rate(self) -> float:
        """The nominal rate."""
        return float(self._rate)

    def encode(self, bits: Bits) -> Bits:
        if bits.shape[-1] != self.info_bits:
            raise ValueError(f"a frame takes {self.info_bits} bits, not {bits.shape[-1]}")
        frames = np.ascontiguousarray(bits, np.uint8).reshape(-1, self.info_bits)
        return self._encoder(frames).reshape(*bits.shape[:-1], self.coded_bits)

    def decode(
        self, llrs: Floats, state: Array | None = None, sweeps: int = MAX_SWEEPS
    ) -> SoftOutput:
        """As `Code.decode`. A block is left when its checks hold, or after `sweeps` passes."""
        result = self._decoder(llrs, sweeps, state)
        return SoftOutput(result.posterior / np.float32(UNIT), result.extrinsic, result.messages)

    def decoder(self, permutation: Indices, exact: bool = False) -> Decoder:
        return _TurboDecoder(LayeredDecoder(self.layout, permutation), patient=exact)

    @functools.cached_property
    def _encoder(self) -> Encoder:
        return Encoder(self.layout)

    @functools.cached_property
    def _decoder(self) -> LayeredDecoder:
        return LayeredDecoder(self.layout, np.arange(self.coded_bits))


class _TurboDecoder(Decoder):
    """Unless it is `patient`, it hands a block back to the detector as soon as it stalls."""

    def __init__(self, layered: LayeredDecoder, patient: bool) -> None:
        self._layered = layered
        self._patient = patient

    def decode(self, llrs: Floats, state: Array | None = None) -> Decoded:
        result = self._layered(llrs, MAX_SWEEPS, state, self._patient)
        return Decoded(result.bits, result.extrinsic, result.errors, result.messages)
