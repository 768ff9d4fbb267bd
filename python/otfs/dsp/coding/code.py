"""Feed-forward convolutional codes: trellis, termination, puncturing and the encoder."""

import re

import numpy as np

from .. import checks
from ..arrays import Array, Bits, Floats, Indices, Mask
from ..jit import kernel
from .base import Code, Decoder, SoftOutput
from .bcjr import bcjr
from .windowed import WindowedDecoder

MAX_CONSTRAINT_LENGTH = 9
MAX_GENERATORS = 8

# One string for each generator; 1 is sent. These are DVB-S's, made for (171,133).
PUNCTURING = {"2/3": ("10", "11"), "3/4": ("101", "110"), "5/6": ("10101", "11010")}
_SHORT_CODE_PUNCTURING = PUNCTURING | {"5/6": ("10111", "11000")}


class ConvolutionalCode(Code):
    """A zero-terminated rate-1/n code that fills `coded_bits` bits; zeros pad what is left over.

    The register holds the newest bit highest, and the state is the register without it.

    Attributes:
        labels: for each register value, the outputs, with generator j in bit j.
        sent: which of the steps·n outputs are transmitted, in order.
        catastrophic: whether endless input ones can give endless output zeros.

    >>> ConvolutionalCode("5,7", 8).encode(np.array([1, 0])).tolist()
    [1, 1, 0, 1, 1, 1, 0, 0]
    """

    def __init__(self, generators: str, coded_bits: int, puncture: str | None = None) -> None:
        self.generators = _parse(generators)
        self.n = len(self.generators)
        self.memory = max(self.generators).bit_length() - 1
        self.labels: Array = np.array(
            [
                sum((register & g).bit_count() % 2 << j for j, g in enumerate(self.generators))
                for register in range(2 << self.memory)
            ],
            np.uint8,
        )
        self.pattern = self._pattern(puncture)
        self.catastrophic = self._has_silent_loop()
        if self.catastrophic and puncture is not None:
            raise ValueError(
                f"code {generators} punctured to {puncture} is catastrophic (one error can spread "
                'without end): use another rate, or the code "171,133"'
            )
        kept = np.resize(self.pattern, (coded_bits, self.n))
        self.steps = int(np.searchsorted(kept.sum(axis=1).cumsum(), coded_bits, side="right"))
        self.sent = np.flatnonzero(kept[: self.steps]).astype(np.uint32)
        super().__init__(coded_bits, info_bits=self.steps - self.memory)

    @property
    def rate(self) -> float:
        """The nominal rate, without the tail."""
        return len(self.pattern) / int(self.pattern.sum())

    def encode(self, bits: Bits) -> Bits:
        if bits.shape[-1] != self.info_bits:
            raise ValueError(f"a frame takes {self.info_bits} bits, not {bits.shape[-1]}")
        frames = np.ascontiguousarray(bits, np.uint8).reshape(-1, self.info_bits)
        coded = _encode(frames, self.labels, self.memory, self.n, self.sent, self.coded_bits)
        return coded.reshape(*bits.shape[:-1], -1)

    def decode(self, llrs: Floats, state: Array | None = None) -> SoftOutput:
        return SoftOutput(*bcjr(self, llrs))

    def decoder(self, permutation: Indices, exact: bool = False) -> Decoder:
        if (
            exact or self.catastrophic
        ):  # Such a code never forgets its state, as windows need it to.
            return super().decoder(permutation)
        return WindowedDecoder(self, permutation)

    def _pattern(self, puncture: str | None) -> Mask:
        """Whether each output is sent, as (period, n)."""
        if puncture is None:
            return np.ones((1, self.n), bool)
        table = _SHORT_CODE_PUNCTURING if self.memory <= 2 else PUNCTURING
        rows = table[checks.choice("puncture", puncture, table)]
        if self.n != 2:
            raise ValueError(
                f"puncturing needs a rate-1/2 code, not 1/{self.n}: give two generators"
            )
        return np.array([[mark == "1" for mark in row] for row in rows]).T

    def _has_silent_loop(self) -> bool:
        """Whether some path can stay off the zero register for ever and send only zeros."""
        states, registers = 1 << self.memory, np.arange(1, len(self.labels))
        masks = self.pattern @ (1 << np.arange(self.n))
        alive: Array = np.ones(states, bool)
        for _ in range(states):
            for mask in masks:
                silent = alive[registers % states] & (self.labels[registers] & mask == 0)
                alive = np.bincount(registers[silent] >> 1, minlength=states) > 0
        return bool(alive.any())


def _parse(generators: str) -> tuple[int, ...]:
    if not isinstance(generators, str) or not re.fullmatch(r" *[0-7]+( *, *[0-7]+)+ *", generators):
        raise ValueError(
            f'code must be two or more octal generators such as "5,7" or "171,133", "ldpc", or '
            f"None for no code; not {generators!r}"
        )
    values = tuple(int(digits, 8) for digits in generators.split(","))
    length = max(values).bit_length()
    if 0 in values or len(values) > MAX_GENERATORS:
        raise ValueError(
            f"code {generators} must have at most {MAX_GENERATORS} generators, none zero"
        )
    if not 2 <= length <= MAX_CONSTRAINT_LENGTH:
        raise ValueError(
            f"code {generators} has constraint length {length}: use 2 to {MAX_CONSTRAINT_LENGTH}"
        )
    return values


@kernel
def _encode(
    bits: Bits, labels: Indices, memory: int, n: int, sent: Indices, coded_bits: int
) -> Bits:
    coded = np.zeros((len(bits), coded_bits), np.uint8)
    outputs = np.empty((bits.shape[1] + memory) * n, np.uint8)
    for f in range(len(bits)):
        register = 0
        for t in range(bits.shape[1] + memory):
            register >>= 1
            if t < bits.shape[1]:
                register |= (bits[f, t] & 1) << memory
            for j in range(n):
                outputs[t * n + j] = labels[register] >> j & 1
        for i in range(len(sent)):
            coded[f, i] = outputs[sent[i]]
    return coded
