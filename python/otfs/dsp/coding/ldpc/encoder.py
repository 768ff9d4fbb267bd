"""The encoder: each parity column is a sum of shifted columns that are already known."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ...arrays import Bits, Indices
from ...jit import inline, kernel
from ...structs import Struct, array
from .crc import crc_weights, remainder
from .graph import CORE_ROWS, Graph
from .layout import Layout
from .ring import aligned_zeros, store_ring
from .shorts import WIDTH, Shorts, load, padded, spread


@dataclass(frozen=True)
class _Plan(Struct):
    """The encoder's tables. A block's columns lie end to end, each in a ring.

    Attributes:
        bounds, terms: parity column r is the sum of the runs at terms[bounds[r] : bounds[r + 1]].
        block_starts, sent: where each block starts in a frame, and each sent bit's place.
    """

    Z: int
    info_columns: int
    crc_weights: Indices = array(np.uint32, "bits of a block")
    bounds: Indices = array(np.int64, "rows + 1")
    terms: Indices = array(np.int64, "terms")
    block_starts: Indices = array(np.uint64, "blocks + 1")
    sent: Indices = array(np.uint32, "coded_bits")


class Encoder:
    """Segments, encodes and rate-matches frames of one layout."""

    def __init__(self, layout: Layout) -> None:
        graph = layout.graph
        ring = 2 * padded(graph.Z)
        sums = _parity_sums(graph)
        columns, offsets = np.divmod(layout.position, graph.Z)
        self._shape = layout.blocks, layout.info_bits // layout.blocks
        self._plan = _Plan(
            Z=graph.Z,
            info_columns=graph.info_columns,
            crc_weights=crc_weights(layout.block_bits),
            bounds=np.cumsum([0, *map(len, sums)]),
            terms=np.array([column * ring + shift for terms in sums for column, shift in terms]),
            block_starts=np.searchsorted(layout.block, np.arange(layout.blocks + 1)),
            sent=columns * ring + offsets,
        )

    def __call__(self, bits: Bits) -> Bits:
        """Contiguous (frames, info_bits) to (frames, coded_bits)."""
        return _encode(bits.reshape(len(bits), *self._shape), self._plan)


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
def _attach_crc(bits: Bits, weights: Indices, block: Shorts) -> None:
    """Fill a block with `bits`, and with their CRC if `weights` is longer than they are."""
    for i in range(len(bits)):
        block[i] = bits[i] & 1
    if len(weights) > len(bits):
        crc = remainder(block, weights[: len(bits)])
        for i in range(len(bits), len(weights)):
            block[i] = crc >> (len(weights) - 1 - i) & 1


@kernel
def _encode(bits: Bits, plan: _Plan) -> Bits:
    """(frames, blocks, bits of a block) to (frames, coded_bits)."""
    Z = plan.Z
    ring = 2 * padded(Z)
    last = padded(Z) - WIDTH
    rows = len(plan.bounds) - 1
    coded = np.empty((len(bits), len(plan.sent)), np.uint8)
    block = aligned_zeros(plan.info_columns * Z + WIDTH)
    rings = aligned_zeros((plan.info_columns + rows) * ring)
    for f in range(len(bits)):
        for b in range(bits.shape[1]):
            _attach_crc(bits[f, b], plan.crc_weights, block)
            for column in range(plan.info_columns):
                for n in range(last, -1, -WIDTH):
                    store_ring(rings, column * ring + n, Z, load(block, column * Z + n))
            for row in range(rows):
                for n in range(last, -1, -WIDTH):
                    parity = spread(0)
                    for term in range(plan.bounds[row], plan.bounds[row + 1]):
                        parity = parity ^ load(rings, plan.terms[term] + n)
                    store_ring(rings, (plan.info_columns + row) * ring + n, Z, parity)
            for i in range(plan.block_starts[b], plan.block_starts[b + 1]):
                coded[f, i] = rings[plan.sent[i]]
    return coded
