"""The encoder: each parity column is a sum of shifted columns that are already known."""

from collections import Counter

import numpy as np

from ...arrays import Array
from ...jit import inline, kernel
from .crc import crc_weights, remainder
from .graph import CORE_ROWS, Graph
from .layout import Layout
from .ring import aligned_zeros, store_ring
from .shorts import WIDTH, load, padded, spread


class Encoder:
    """Segments, encodes and rate-matches frames of one layout."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        graph = layout.graph
        self._ring = 2 * padded(graph.Z)
        sums = _parity_sums(graph)
        self._bounds = np.cumsum([0, *map(len, sums)])
        self._terms = np.array([column * self._ring + shift for s in sums for column, shift in s])
        column, offset = np.divmod(layout.position, graph.Z)
        self._sent = (column * self._ring + offset).astype(np.uint32)
        self._block_starts = np.searchsorted(layout.block, np.arange(layout.blocks + 1))
        self._crc_weights = crc_weights(layout.block_bits)

    def __call__(self, bits: Array) -> Array:
        """Contiguous uint8 (frames, info_bits) to (frames, coded_bits)."""
        layout = self._layout
        return _encode(
            bits.reshape(len(bits), layout.blocks, layout.info_bits // layout.blocks),
            self._crc_weights,
            layout.graph.info_columns,
            layout.graph.Z,
            self._ring,
            self._bounds,
            self._terms,
            self._block_starts,
            self._sent,
        )


def _parity_sums(graph: Graph) -> list[list[tuple[int, int]]]:
    """For each parity column in turn, the (column, shift) of the earlier ones that add up to it."""
    rows = graph.edges()
    # In the sum of the core rows all parity columns cancel, but for one shift of the first.
    counts = Counter(edge for row in rows[:CORE_ROWS] for edge in row)
    *known, (_, own_shift) = sorted(edge for edge, count in counts.items() if count % 2)
    first = [(column, (shift - own_shift) % graph.Z) for column, shift in known]
    # That makes the last core row redundant. Each other row ends in a new column, unshifted.
    del rows[CORE_ROWS - 1]
    return [first, *(row[:-1] for row in rows)]


@inline
def _attach_crc(bits: Array, weights: Array, block: Array) -> None:
    """Fill a block with `bits`, and with their CRC if `weights` is longer than they are."""
    for i in range(len(bits)):
        block[i] = bits[i] & 1
    if len(weights) > len(bits):
        crc = remainder(block, weights[: len(bits)])
        for i in range(len(bits), len(weights)):
            block[i] = crc >> (len(weights) - 1 - i) & 1


@kernel
def _encode(
    bits: Array,
    weights: Array,
    info_columns: int,
    Z: int,
    ring: int,
    bounds: Array,
    terms: Array,
    block_starts: Array,
    sent: Array,
) -> Array:
    """(frames, blocks, bits of a block) to (frames, coded_bits)."""
    coded = np.empty((len(bits), len(sent)), np.uint8)
    rows = len(bounds) - 1
    block = aligned_zeros(info_columns * Z + WIDTH)
    rings = aligned_zeros((info_columns + rows) * ring)
    last = ring // 2 - WIDTH
    for f in range(len(bits)):
        for b in range(bits.shape[1]):
            _attach_crc(bits[f, b], weights, block)
            for column in range(info_columns):
                for n in range(last, -1, -WIDTH):
                    store_ring(rings, column * ring + n, Z, load(block, column * Z + n))
            for row in range(rows):
                for n in range(last, -1, -WIDTH):
                    parity = spread(0)
                    for term in range(bounds[row], bounds[row + 1]):
                        parity = parity ^ load(rings, terms[term] + n)
                    store_ring(rings, (info_columns + row) * ring + n, Z, parity)
            for i in range(np.uint64(block_starts[b]), np.uint64(block_starts[b + 1])):
                coded[f, i] = rings[sent[i]]
    return coded
