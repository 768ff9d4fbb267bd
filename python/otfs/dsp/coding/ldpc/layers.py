"""Layered sum-product decoding of one code block, in 16-bit fixed point.

A layer is a row of the base graph: Z checks that share no bit, and so fill vector lanes. Each
column's posterior LLRs are a ring, left at the shift of the last layer that wrote it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Indices
from ...jit import inline, kernel
from ...structs import Struct, array
from .graph import PUNCTURED_COLUMNS, Graph
from .ring import store_ring
from .shorts import (
    WIDTH,
    Shorts,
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

_LEAST_PROGRESS = 0.005  # A sweep that cuts the uncertainty by a smaller share has gained nothing.
_SETTLED = 6 * UNIT  # An LLR of this size has no uncertainty left.

# The columns of `Schedule.edges`: where in the rings an edge writes, where it reads during a
# sweep, and where it reads between sweeps.
_WRITE, _READ, _CHECK = range(3)


@dataclass(frozen=True)
class Schedule(Struct):
    """A graph's layers in the order that they are updated.

    Attributes:
        Z, info_columns: as in `Graph`.
        bounds: each layer's first edge.
        edges: places in the rings.
        rest: each ring's shift between sweeps: it then starts with that bit.
    """

    Z: int
    info_columns: int
    bounds: Indices = array(np.int64, "layers + 1")
    edges: Indices = array(np.int64, "edges", "3")
    rest: Indices = array(np.int64, "columns")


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
        graph.Z,
        graph.info_columns,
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
def sweep(layers: Schedule, rings: Shorts, messages: Shorts, scratch: Shorts) -> None:
    """Update every layer once.

    A pass up a layer's edges takes its old messages out of the posteriors, and keeps what is left
    in their place. A pass back down gives each edge the box-plus of all the others.

    Args:
        layers: the graph.
        rings: the posterior LLRs.
        messages: a column for each edge, from its checks to its bits.
        scratch: two more columns than the longest layer has edges.
    """
    Z = layers.Z
    bounds = layers.bounds
    edges = layers.edges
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
def checks_hold(layers: Schedule, rings: Shorts) -> bool:
    """Whether every bit is decided and every check is met. An LLR of zero decides nothing."""
    for layer in range(len(layers.bounds) - 2, -1, -1):
        for n in range(0, layers.Z, WIDTH):
            parity = spread(0)
            undecided = spread(0)
            for edge in range(layers.bounds[layer], layers.bounds[layer + 1]):
                llrs = load(rings, layers.edges[edge, _CHECK] + n)
                parity = parity ^ llrs
                undecided = undecided | (magnitude(llrs) - 1)
            in_column = (1 << min(layers.Z - n, WIDTH)) - 1
            if sign_bits(parity | undecided) & in_column:
                return False
    return True


@inline
def _uncertainty(layers: Schedule, rings: Shorts, scratch: Shorts) -> int:
    """How far the information bits' LLRs fall short of `_SETTLED`, in all."""
    length = padded(layers.Z)
    for n in range(0, length, WIDTH):
        short = spread(0)
        for column in range(layers.info_columns):
            short = short + excess(_SETTLED, magnitude(load(rings, 2 * column * length + n)))
        store(scratch, n, short)
    total = 0
    for i in range(layers.Z):
        total += scratch[np.uint32(i)]
    return total


@kernel
def converge(
    layers: Schedule, rings: Shorts, messages: Shorts, scratch: Shorts, most: int, patient: bool
) -> tuple[bool, int]:
    """`sweep` until the checks hold, `most` times at most, and unless `patient` until a stall.

    A block has stalled when it has gained nothing for longer than it gained. One that has come far
    often rests on a plateau before it converges, while a hopeless one stops gaining at once.

    Returns:
        Whether the checks hold, and the sweeps that were made.
    """
    least = np.inf
    last_gain = 1
    for done in range(1, most + 1):
        sweep(layers, rings, messages, scratch)
        if checks_hold(layers, rings):
            return True, done
        if patient:
            continue
        uncertainty = _uncertainty(layers, rings, scratch)
        if uncertainty < (1 - _LEAST_PROGRESS) * least:
            least = uncertainty
            last_gain = done
        elif done > 2 * last_gain:
            return False, done
    return False, most
