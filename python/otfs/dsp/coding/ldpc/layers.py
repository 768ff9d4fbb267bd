"""Layered sum-product decoding of one code block, in 16-bit fixed point.

A layer is a row of the base graph: Z checks that share no bit, and so fill vector lanes. Each
column's posterior LLRs are a ring, left at the shift of the last layer that wrote it.
"""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...jit import inline, kernel
from .graph import PUNCTURED_COLUMNS, Graph
from .ring import store_ring
from .shorts import (
    WIDTH,
    excess,
    load,
    magnitude,
    maximum,
    minimum,
    padded,
    sign_bits,
    spread,
    store,
    with_sign,
)

UNIT = 32  # An LLR of 1.
# A bit has at most 30 checks, so these keep its posterior within int16. One check can overrule
# the channel, as it must for a parity bit that has no other.
MESSAGE_LIMIT = 30 * UNIT
CHANNEL_LIMIT = 20 * UNIT

# log(1 + e^−x) is taken as max(_REACH − x, 0)²/16, which is never 0.05 off.
_REACH = 106
_SHIFT = 9  # log2(16·UNIT)

# The columns of `Schedule.edges`: where in the rings an edge writes, where it reads during a
# sweep, and where it reads between sweeps.
_WRITE, _READ, _CHECK = range(3)


class Schedule(NamedTuple):
    """A graph's layers in the order that they are updated.

    Attributes:
        bounds: (layers + 1,), each layer's first edge.
        edges: (edges, 3), places in the rings.
        rest: (columns,), each ring's shift between sweeps: it then starts with that bit.
    """

    bounds: Array
    edges: Array
    rest: Array


def schedule(graph: Graph) -> Schedule:
    """Layers with few punctured bits go first, then short ones: they have most to tell."""
    layers = sorted(
        graph.edges(),
        key=lambda row: (sum(column < PUNCTURED_COLUMNS for column, _ in row), len(row)),
    )
    order = [edge for layer in layers for edge in layer]
    rest = dict(order)
    current = dict(rest)
    edges = []
    for column, shift in order:
        start = column * 2 * padded(graph.Z)
        read = start + (shift - current[column]) % graph.Z
        check = start + (shift - rest[column]) % graph.Z
        edges.append((start, read, check))
        current[column] = shift
    return Schedule(
        np.cumsum([0, *map(len, layers)]),
        np.array(edges),
        np.array([rest[column] for column in range(graph.columns)]),
    )


@inline
def box_plus(a: Any, b: Any) -> Any:
    """The size of the LLR of the sum of two bits, given the sizes of theirs.

    It is min(a, b) − log(1 + e^−|a − b|) + log(1 + e^−(a + b)). Min-sum drops the logarithms.
    """
    least = minimum(a, b)
    near = excess(_REACH, maximum(a, b) - least)
    far = excess(_REACH, a + b)
    return least - ((near * near - far * far + (1 << _SHIFT - 1)) >> _SHIFT)


@inline
def _capped(llrs: Any) -> Any:
    """The sizes at a layer's first or last edge. One of the two bounds every message."""
    return minimum(magnitude(llrs), MESSAGE_LIMIT)


@kernel
def sweep(
    bounds: Array, edges: Array, Z: int, rings: Array, messages: Array, scratch: Array
) -> None:
    """Update every layer once.

    A pass up a layer's edges takes its old messages out of the posteriors, and keeps what is left
    in their place. A pass back down gives each edge the box-plus of all the others.

    Args:
        bounds, edges: of a `Schedule`.
        Z: the lifting size.
        rings: the posterior LLRs.
        messages: a column for each edge, from its checks to its bits.
        scratch: two more columns than the longest layer has edges.
    """
    length = padded(Z)
    # Scratch column 0 is the sign of the whole layer, 1 the box-plus of the edges after the one
    # in hand, and 2 + k that of the edges before edge k.
    signs = 0
    after = length
    for layer in range(len(bounds) - 1):
        first = bounds[layer]
        last = bounds[layer + 1] - 1
        for edge in range(first, last + 1):
            read = edges[edge, _READ]
            own = edge * length
            before = (2 + edge - first) * length
            for n in range(0, length, WIDTH):
                incoming = load(rings, read + n) - load(messages, own + n)
                store(messages, own + n, incoming)
                if edge == first:
                    store(scratch, signs + n, incoming)
                    store(scratch, before + length + n, _capped(incoming))
                    continue
                store(scratch, signs + n, load(scratch, signs + n) ^ incoming)
                if edge < last:
                    so_far = box_plus(load(scratch, before + n), magnitude(incoming))
                    store(scratch, before + length + n, so_far)
        for edge in range(last, first - 1, -1):
            write = edges[edge, _WRITE]
            own = edge * length
            before = (2 + edge - first) * length
            for n in range(length - WIDTH, -1, -WIDTH):
                incoming = load(messages, own + n)
                if edge == last:
                    size = load(scratch, before + n)
                    store(scratch, after + n, _capped(incoming))
                elif edge == first:
                    size = load(scratch, after + n)
                else:
                    later = load(scratch, after + n)
                    size = box_plus(load(scratch, before + n), later)
                    store(scratch, after + n, box_plus(later, magnitude(incoming)))
                outgoing = with_sign(size, load(scratch, signs + n) ^ incoming)
                store(messages, own + n, outgoing)
                store_ring(rings, write + n, Z, incoming + outgoing)


@kernel
def checks_hold(bounds: Array, edges: Array, Z: int, rings: Array) -> bool:
    """Whether every bit is decided and every check is met. An LLR of zero decides nothing."""
    for layer in range(len(bounds) - 2, -1, -1):
        for n in range(0, Z, WIDTH):
            parity = spread(0)
            undecided = spread(0)
            for edge in range(bounds[layer], bounds[layer + 1]):
                llrs = load(rings, edges[edge, _CHECK] + n)
                parity = parity ^ llrs
                undecided = undecided | (magnitude(llrs) - 1)
            in_column = (1 << min(Z - n, WIDTH)) - 1
            if sign_bits(parity | undecided) & in_column:
                return False
    return True
