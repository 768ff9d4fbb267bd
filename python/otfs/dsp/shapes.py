"""Checks of the arrays that users bring. Each error names the argument and the shape that would do."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .arrays import Array


def frames_of(name: str, values: Any, length: int, size: str) -> Array:
    """`values` as an array (..., length), or ValueError.

    Args:
        name: the argument.
        values: what was given for it.
        length, size: a frame's length, and where a user finds it, such as "cfg.samples".
    """
    array = np.asarray(values)
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} must be an array of numbers, not {type(values).__name__}")
    if array.shape[-1:] == (length,):
        return array
    fix = ""
    if array.ndim > 1 and array.shape[-2] * array.shape[-1] == length:
        fix = ": flatten each frame. Of a grid indexed [Doppler, delay], use grid.ravel()"
    elif array.ndim == 2 and len(array) == length:
        fix = ": transpose it"
    elif array.ndim and array.size and array.shape[-1] % length == 0:
        fix = f": for frames end to end, use reshape(-1, {length})"
    raise ValueError(
        f"{name} must have {size} = {length} items on its last axis, "
        f"but has the shape {array.shape}{fix}"
    )


def batch_of(name: str, values: Any, length: int, size: str) -> Array:
    """The same as (frames, length). One frame alone is a batch of one."""
    array = frames_of(name, values, length, size)
    if array.ndim > 2:
        raise ValueError(
            f"{name} must have the shape (frames, {length}), not {array.shape}: "
            f"use reshape(-1, {length})"
        )
    return array.reshape(-1, length)


def one_state_each(states: Any, frames: int) -> Sequence[Any]:
    """`states` as a list with a channel state for each of `frames`, or ValueError."""
    if hasattr(states, "noise_var"):
        states = [states]
    if not (isinstance(states, Sequence) and all(hasattr(s, "noise_var") for s in states)):
        raise ValueError(
            "states must be a list of otfs.ChannelState or otfs.TapState, as Channel.apply gives"
        )
    if len(states) != frames:
        raise ValueError(f"states must have one entry a frame, so {frames}, not {len(states)}")
    return states
