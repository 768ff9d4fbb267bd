"""Bit interleavers."""

import numpy as np

from ..arrays import Array
from ..jit import kernel
from ..sequences import splitmix64

INTERLEAVERS = ("random", "block")


def permutation(kind: str, length: int, seed: int, rows: int) -> Array:
    """The input position of each output item.

    "random" sorts positions by SplitMix64 keys, so it is the same on every NumPy version.
    "block" writes `rows` rows and reads columns; the last row may be short.

    >>> permutation("block", 6, seed=0, rows=2).tolist()
    [0, 3, 1, 4, 2, 5]
    """
    keys: Array = np.arange(length)
    if kind == "random":
        keys = splitmix64(seed, length)
    elif kind == "block":
        keys %= -(-length // rows)
    order = np.argsort(keys, kind="stable").astype(np.uint32)
    order.flags.writeable = False
    return order


def inverse(order: Array) -> Array:
    """The permutation that undoes `order`."""
    undo = np.argsort(order).astype(np.uint32)
    undo.flags.writeable = False
    return undo


def reorder(items: Array, order: Array) -> Array:
    """`items[..., order]`, several times faster than NumPy."""
    if items.shape[-1] != len(order):
        raise ValueError(f"a frame has {len(order)} items, not {items.shape[-1]}")
    return _gather(np.ascontiguousarray(items).reshape(-1, len(order)), order).reshape(items.shape)


@kernel
def _gather(items: Array, order: Array) -> Array:
    out = np.empty_like(items)
    for f in range(len(items)):
        for i in range(len(order)):
            out[f, i] = items[f, order[i]]
    return out
