"""The frame that every stage agrees on."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import checks
from .arrays import Array, Indices, Samples
from .coding.base import Code
from .coding.code import ConvolutionalCode
from .coding.interleaver import INTERLEAVERS, permutation
from .coding.ldpc.code import LdpcCode, is_ldpc, named_rate
from .constellation import BITS_PER_SYMBOL, Constellation, constellation
from .ignored import Ignored
from .pilot import PILOT_GUARDS, PILOTS, EmbeddedPilot

MAX_SYMBOLS = 1 << 20
GUARDS = ("frame", "block", "zeros")


@dataclass(frozen=True)
class Config:
    """An M × N delay-Doppler grid with its guard, modulation, code and interleaver.

    Args:
        M: delay bins (subcarriers).
        N: Doppler bins (blocks of M samples).
        cp: length of each guard, in samples.
        modulation: "bpsk", "qpsk", "16qam" or "64qam".
        code: octal generators of a feed-forward convolutional code; "ldpc" or such as "ldpc-3/4"
            for a 5G NR code; a subclass of `otfs.Code`; or None for no code.
        puncture: "2/3", "3/4" or "5/6" to raise a rate-1/2 code to that rate.
        guard: a cyclic prefix for each "frame" or each "block", or "zeros" after each block.
        interleaver: "random" or "block". Uncoded frames are not interleaved.
        interleaver_seed: which random interleaver.
        interleaver_rows: rows of the block interleaver.
        pilot: "embedded" for an impulse pilot in a guard of empty cells, or None.
        pilot_delay, pilot_doppler: the longest delay in samples, and the largest Doppler shift in
            bins, that the pilot's guard covers.
        pilot_guard: "reduced" to twice the Doppler spread, or "full", across all Doppler bins.
        pilot_power_db: the pilot's energy over a data symbol's. The default is near the least sum of
            what it adds to Eb and what the estimate's error costs before it is refined.

    >>> Config().info_bits, Config(code=None).info_bits, Config(pilot="embedded").info_bits
    (2046, 4096, 1521)
    """

    M: int = 64
    N: int = 32
    cp: int = 16
    modulation: str = "qpsk"
    code: str | Callable[[int], Code] | None = "5,7"
    puncture: str | None = None
    guard: str = "frame"
    interleaver: str = "random"
    interleaver_seed: int = 0
    interleaver_rows: int = 64
    pilot: str | None = None
    pilot_delay: int = 10
    pilot_doppler: int = 6
    pilot_guard: str = "reduced"
    pilot_power_db: float = 22.0

    ignores = (
        Ignored(
            "puncture interleaver interleaver_seed interleaver_rows",
            "without a code",
            lambda s: s.code is None,
        ),
        Ignored("puncture", "by LDPC, whose rate is in its name", lambda s: is_ldpc(s.code)),
        Ignored("interleaver_seed", "by the block interleaver", lambda s: s.interleaver == "block"),
        Ignored(
            "interleaver_rows", "by the random interleaver", lambda s: s.interleaver == "random"
        ),
        Ignored(
            "pilot_delay pilot_doppler pilot_guard pilot_power_db channel_estimator refine",
            "without a pilot",
            lambda s: s.pilot is None,
        ),
    )

    def __post_init__(self) -> None:
        tidy: dict[str, Any] = {
            "M": checks.whole("M", self.M, 1),
            "N": checks.whole("N", self.N, 1),
            "cp": checks.whole("cp", self.cp),
            "modulation": checks.choice("modulation", self.modulation, BITS_PER_SYMBOL),
            "guard": checks.choice("guard", self.guard, GUARDS),
            "interleaver": checks.choice("interleaver", self.interleaver, INTERLEAVERS),
            "interleaver_seed": checks.whole("interleaver_seed", self.interleaver_seed, 0, 2**53),
            "interleaver_rows": checks.whole("interleaver_rows", self.interleaver_rows, 1),
            "pilot": None if self.pilot is None else checks.choice("pilot", self.pilot, PILOTS),
            "pilot_delay": checks.whole("pilot_delay", self.pilot_delay),
            "pilot_doppler": checks.whole("pilot_doppler", self.pilot_doppler),
            "pilot_guard": checks.choice("pilot_guard", self.pilot_guard, PILOT_GUARDS),
            "pilot_power_db": checks.number("pilot_power_db", self.pilot_power_db, 0, 60),
        }
        for name, value in tidy.items():
            object.__setattr__(self, name, value)
        if self.symbols > MAX_SYMBOLS:
            raise ValueError(
                f"M·N is {self.symbols}, over the limit of {MAX_SYMBOLS}: shrink the grid"
            )
        if self.cp > self.span:
            raise ValueError(
                f"cp is {self.cp}, longer than the {self.span} samples it guards: shorten it"
            )
        self._check_pilot()
        if self.code is None and self.puncture is not None:
            raise ValueError(
                "an uncoded frame cannot be punctured: give a code or set puncture=None"
            )
        if callable(self.code) and self.puncture is not None:
            raise ValueError("only a convolutional code can be punctured: set puncture=None")
        if is_ldpc(self.code) and self.puncture is not None:
            raise ValueError(
                f'an LDPC code has its rate in its name: set code="ldpc-{self.puncture}" '
                "and puncture=None"
            )
        if self.info_bits < 1:
            raise ValueError(
                f"a frame of {self.coded_bits} bits is too short for the tail of code {self.code}: "
                "enlarge M or N"
            )

    def _check_pilot(self) -> None:
        pilot = self.embedded
        if pilot is None:
            return
        if pilot.rows >= self.M:
            raise ValueError(
                f"the pilot's guard takes 2·pilot_delay + 1 = {pilot.rows} delay rows, and M is "
                f"{self.M}: lower pilot_delay or raise M"
            )
        if 2 * pilot.doppler >= self.N:
            raise ValueError(
                f"Doppler shifts of ±{pilot.doppler} bins do not fit in N = {self.N}: lower "
                "pilot_doppler or raise N"
            )

    def __str__(self) -> str:
        """Short enough for the face of a GRC block."""
        code = getattr(self.code, "__name__", self.code)
        return f"{self.M}×{self.N} {self.modulation} {code or 'uncoded'}" + (
            " pilot" if self.pilot else ""
        )

    @property
    def symbols(self) -> int:
        """Symbols in a frame: M·N."""
        return self.M * self.N

    @property
    def data_symbols(self) -> int:
        """Those that carry data: all but the pilot and its guard."""
        return self.symbols if self.embedded is None else len(self.embedded.data_cells)

    @property
    def period(self) -> int:
        """Samples from one block of M to the next."""
        return self.M if self.guard == "frame" else self.M + self.cp

    @property
    def span(self) -> int:
        """Samples that one guard protects."""
        return self.symbols if self.guard == "frame" else self.M

    @property
    def samples(self) -> int:
        """Samples in a frame, guards included."""
        return self.symbols // self.span * (self.span + self.cp)

    @property
    def lead(self) -> int:
        """Samples of a frame before the one at time n = 0."""
        return 0 if self.guard == "zeros" else self.cp

    @property
    def coded_bits(self) -> int:
        """Bits that a frame's symbols carry."""
        return self.data_symbols * BITS_PER_SYMBOL[self.modulation]

    @property
    def info_bits(self) -> int:
        """User bits in a frame."""
        return self.coded_bits if self.fec is None else self.fec.info_bits

    @property
    def constellation(self) -> Constellation:
        """The alphabet that `modulation` names."""
        return constellation(self.modulation)

    @property
    def rate(self) -> float:
        """The code's rate; 1 with no code."""
        return 1.0 if self.fec is None else self.fec.rate

    @functools.cached_property
    def fec(self) -> Code | None:
        """The code, made to fill this frame."""
        if self.code is None:
            return None
        if isinstance(self.code, str) and is_ldpc(self.code):
            return LdpcCode(self.coded_bits, named_rate(self.code), self.constellation.bits)
        if not callable(self.code):
            return ConvolutionalCode(self.code, self.coded_bits, self.puncture)
        code = self.code(self.coded_bits)
        checks.instance("what `code` makes", code, Code)
        return code

    @functools.cached_property
    def permutation(self) -> Indices:
        """The interleaver: bit i on the air is coded bit `permutation[i]`."""
        kind = "none" if self.code is None else self.interleaver
        return permutation(kind, self.coded_bits, self.interleaver_seed, self.interleaver_rows)

    @functools.cached_property
    def embedded(self) -> EmbeddedPilot | None:
        """Where the pilot and its guard lie."""
        if self.pilot is None:
            return None
        # A guard after each block stretches the frame, so a shift spans more of the grid's bins.
        doppler = math.ceil(self.pilot_doppler * self.period / self.M)
        full = self.pilot_guard == "full"
        power = 10 ** (self.pilot_power_db / 10)
        return EmbeddedPilot(self.M, self.N, self.pilot_delay, doppler, full, power)

    @functools.cached_property
    def energy(self) -> float:
        """A frame's mean energy, with its pilot and its prefixes."""
        copies = 0 if self.guard == "zeros" else self.symbols // self.span  # of a prefix
        if self.embedded is None:
            return self.symbols + copies * self.cp
        rows = self.embedded.energy_of_rows()
        prefix = rows[np.arange(-self.cp, 0) % self.M].sum() / self.N
        return float(rows.sum() + copies * prefix)

    def with_pilot(self, data: Samples) -> Samples:
        """Data symbols (..., data_symbols) to frames (..., M·N), with any pilot and its guard."""
        return data if self.embedded is None else self.embedded.insert(data)

    def data_of(self, frames: Array) -> Array:
        """The data cells (..., data_symbols) of frames (..., M·N)."""
        return frames if self.embedded is None else frames.take(self.embedded.data_cells, axis=-1)

    def noise_var(self, ebn0_db: float) -> float:
        """N0 at this Eb/N0. Eb counts all energy sent: pilot, prefixes and tail bits."""
        return self.energy / self.info_bits / 10 ** (ebn0_db / 10)
