"""Where a frame's bits go: segmentation, filler bits and rate matching (TS 38.212, 5.2.2 and 5.4.2).

A frame is the standard's transport block with its CRC, if the sender wants one, already attached.
It is sent as redundancy version 0, on one layer, from a full circular buffer.
"""

from fractions import Fraction

import numpy as np

from ...arrays import Indices
from .crc import CRC_BITS
from .graph import CORE_ROWS, INFO_COLUMNS, LIFTING_SIZES, PUNCTURED_COLUMNS, ROWS, Graph


class Layout:
    """As many information bits as `rate` allows in `coded_bits`, cut into equal code blocks.

    Attributes:
        info_bits: the frame's information bits (the standard's B).
        blocks: code blocks (C).
        crc_bits: CRC bits that end each block (L); none if there is one block.
        block_bits: a block's information and CRC bits (K′). Filler bits, all zero, follow them.
        graph: the rows of the code whose parity bits are sent.
        block, position: (coded_bits,), each sent bit's block, and its place in that codeword.

    >>> layout = Layout(6260, Fraction(1, 2), bits_per_symbol=2)
    >>> layout.info_bits, layout.blocks, layout.graph
    (3130, 1, Graph(base=2, Z=320, rows=12))
    """

    def __init__(self, coded_bits: int, rate: Fraction, bits_per_symbol: int) -> None:
        self.info_bits = int(coded_bits * rate)
        base = base_graph(self.info_bits, rate)
        while self.info_bits % _blocks(self.info_bits, base):
            self.info_bits -= 1
        self.blocks = _blocks(self.info_bits, base)
        self.crc_bits = CRC_BITS if self.blocks > 1 else 0
        self.block_bits = self.info_bits // self.blocks + self.crc_bits
        columns = _filled_columns(self.info_bits, base)
        Z = next(size for size in LIFTING_SIZES if columns * size >= self.block_bits)

        # The last blocks take the symbols that are left over, one each.
        symbols = (coded_bits // bits_per_symbol + np.arange(self.blocks)) // self.blocks
        buffer = self._circular_buffer(Graph(base, Z, ROWS[base]))
        self.block: Indices = np.repeat(np.arange(self.blocks), symbols * bits_per_symbol)
        self.position: Indices = np.concatenate(
            # Bit interleaving: the buffer's start goes to the best-protected bit of each symbol.
            [np.resize(buffer, (bits_per_symbol, count)).T.ravel() for count in symbols]
        )
        rows = int(self.position.max()) // Z + 1 - INFO_COLUMNS[base]
        self.graph = Graph(base, Z, max(rows, CORE_ROWS))

    @property
    def filler(self) -> Indices:
        """The filler bits' places in a codeword."""
        return np.arange(self.block_bits, self.graph.info_columns * self.graph.Z)

    def decodable(self) -> bool:
        """Whether a frame without noise can be decoded. A short one at a high rate may not be."""
        erased = np.ones(self.graph.columns * self.graph.Z, bool)
        erased[self.position[self.block == 0]] = False  # No block is shorter than the first.
        erased[self.filler] = False
        return self.graph.recovers(erased)

    def _circular_buffer(self, whole: Graph) -> Indices:
        """The places in a codeword that can be sent, in order."""
        places = np.arange(PUNCTURED_COLUMNS * whole.Z, whole.columns * whole.Z)
        return places[(places < self.block_bits) | (places >= whole.info_columns * whole.Z)]


def base_graph(info_bits: int, rate: Fraction) -> int:
    """The choice of 7.2.2. Its sizes, 292 and 3824, leave out a 16-bit CRC that these count."""
    return 2 if info_bits <= 308 or (info_bits <= 3840 and rate <= 0.67) or rate <= 0.25 else 1


def _blocks(info_bits: int, base: int) -> int:
    longest = INFO_COLUMNS[base] * LIFTING_SIZES[-1]
    return 1 if info_bits <= longest else -(-info_bits // (longest - CRC_BITS))


def _filled_columns(info_bits: int, base: int) -> int:
    """The standard's Kb: short blocks of base graph 2 leave some columns to filler bits."""
    if base == 1 or info_bits > 640:
        return INFO_COLUMNS[base]
    return 9 if info_bits > 560 else 8 if info_bits > 192 else 6
