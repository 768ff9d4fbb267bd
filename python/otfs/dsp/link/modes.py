"""The modes of air format 2, and the field by which a frame names its own."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from .. import checks
from ..arrays import Samples
from ..config import Config
from ..sequences import top_bits
from .link import CRC_BYTES, Link

# A mode's number on the air is its place here.
MODES = (
    "qpsk-1/5",
    "qpsk-1/3",
    "qpsk-1/2",
    "qpsk-3/4",
    "16qam-1/2",
    "16qam-3/4",
    "64qam-2/3",
    "64qam-5/6",
)
FORMAT_1 = "format-1"  # stands for None in metadata, messages and menus

HEADER_BYTES = 9
LABEL_BYTES = 2  # before each piece of a PDU
_LEAST_PAYLOAD = 8
_FIELD_SYMBOLS = 32  # at least: they are read rightly 999 times in 1000 where qpsk-1/5 gives out
_FIELD_SEED = 3


@dataclass(frozen=True)
class Mode:
    """One way to fill a link's frames.

    Args:
        link: the frame.
        name: one of `MODES`. None or "format-1" is air format 1, with the link's own code.

    >>> Mode(Link(), "64qam-2/3").max_payload, Mode(Link(), None).max_payload
    (1537, 375)
    """

    link: Link
    name: str | None = FORMAT_1

    def __post_init__(self) -> None:
        checks.instance("link", self.link, Link)
        name = FORMAT_1 if self.name is None else self.name
        object.__setattr__(self, "name", checks.choice("mode", name, (*MODES, FORMAT_1)))
        if self.format == 2 and not _fits(self.link, str(self)):
            raise ValueError(
                f"a frame of {self.link.M} × {self.link.N} is too small for mode {self}: "
                "enlarge M or N, or choose a faster mode"
            )

    def __str__(self) -> str:
        return str(self.name)

    @property
    def format(self) -> int:
        """The air format's version."""
        return 1 if self.name == FORMAT_1 else 2

    @functools.cached_property
    def config(self) -> Config:
        """The data rows as a frame of their own, for the encoder, interleaver and mapper."""
        return self.link.config if self.format == 1 else _config(self.link, str(self))

    @functools.cached_property
    def max_payload(self) -> int:
        """Bytes of the longest PDU that fits in one frame."""
        return self.link.max_payload if self.format == 1 else _payload(self.config)

    @property
    def bits_per_symbol(self) -> float:
        """Payload bits for each symbol period, in full frames."""
        return 8 * self.max_payload / self.link.frame_symbols

    @property
    def shannon_db(self) -> float:
        """The Es/N0 under which no code of this rate works, even in plain noise."""
        return 10 * math.log10(2 ** (self.config.rate * self.config.constellation.bits) - 1)

    def esn0_db(self, ebn0_db: float) -> float:
        """Es/N0 at this Eb/N0, for full frames, with all overhead counted in Eb."""
        return ebn0_db + 10 * math.log10(self.bits_per_symbol)

    @property
    def field(self) -> Samples:
        """(N, rows), the symbols that end each data block. Format 1 has no rows of them."""
        if self.format == 1:
            return np.zeros((self.link.N, 0), np.complex64)
        return fields(self.link.N)[MODES.index(str(self))]


def usable_modes(link: Link) -> list[Mode]:
    """The modes of format 2 for which this link's frame is large enough."""
    return [Mode(link, name) for name in MODES if _fits(link, name)]


def field_rows(N: int) -> int:
    """Delay rows that the field takes from the data."""
    return -(-_FIELD_SYMBOLS // N)


@functools.cache
def fields(N: int) -> Samples:
    """(modes, N, rows): each mode's field, in time.

    They are one QPSK word under the Walsh functions. Any eight symbols in a row are orthogonal, so
    a fade over most of the frame still leaves them apart.
    """
    count = N * field_rows(N)
    word = np.exp(0.5j * np.pi * (top_bits(_FIELD_SEED, count, 2) + 0.5))
    signs = [[(-1) ** (mode & i).bit_count() for i in range(count)] for mode in range(len(MODES))]
    return (word * signs).astype(np.complex64).reshape(len(MODES), N, -1)


def _config(link: Link, name: str) -> Config:
    return _shared_config(link.config.M - field_rows(link.N), link.N, name)


@functools.lru_cache(maxsize=8 * len(MODES))
def _shared_config(rows: int, N: int, name: str) -> Config:
    """A code's tables take milliseconds to make, and a PDU may name its mode."""
    modulation, rate = name.split("-")
    # One row leaves the bits in the code's own order, which gains 0.5 dB with 16-QAM and 64-QAM.
    return Config(rows, N, 0, modulation, f"ldpc-{rate}", interleaver="block", interleaver_rows=1)


def _payload(config: Config) -> int:
    return config.info_bits // 8 - HEADER_BYTES - LABEL_BYTES - CRC_BYTES


def _fits(link: Link, name: str) -> bool:
    try:
        return _payload(_config(link, name)) >= _LEAST_PAYLOAD
    except ValueError:  # too short for the code
        return False
