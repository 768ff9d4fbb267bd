"""Checks what a user's detector returns. Kernels would read past an array that is too small."""

import inspect
from typing import Any

import numpy as np

from ..arrays import Array

_SURE = 1e4  # An infinite LLR is cut to this, so that sums of LLRs stay numbers.


def checked_estimate(method: Any, result: Any, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The estimates and variances that `method` returned for (frames, symbols), or ValueError."""
    if not (isinstance(result, tuple | list) and len(result) == 2):
        raise _fault(method, f"a {type(result).__name__}, not a pair of estimates and variances")
    symbols = _array(method, "estimates", result[0], {"(frames, symbols)": shape})
    shapes = {"(frames, symbols)": shape, "(frames, 1)": (shape[0], 1)}
    noise = _array(method, "variances", result[1], shapes)
    if np.isinf(symbols).any():
        raise _fault(method, "infinite estimates")
    return symbols, noise.real


def checked_detection(method: Any, result: Any, shape: tuple[int, ...], coded_bits: int) -> Any:
    """The `Detection` that `method` returned, with the types that kernels take, or ValueError."""
    if not isinstance(getattr(result, "memory", None), dict):
        raise _fault(method, f"a {type(result).__name__}, not a Detection with a dict as memory")
    frames = shape[0]
    symbols, noise = checked_estimate(method, (result.symbols, result.noise), shape)
    llrs = _array(method, "LLRs", result.llrs, {"(frames, coded_bits)": (frames, coded_bits)})
    for name, values in result.memory.items():
        if np.shape(values)[:1] != (frames,):
            raise _fault(method, f"memory[{name!r}] without the {frames} frames on its first axis")
    llrs = np.ascontiguousarray(llrs.real.clip(-_SURE, _SURE), np.float32)
    return result._replace(llrs=llrs, symbols=symbols, noise=noise)


def _array(method: Any, what: str, values: Any, shapes: dict[str, tuple[int, ...]]) -> Array:
    array = np.asarray(values)
    if array.shape not in shapes.values():
        wanted = " or ".join(f"{axes} = {shape}" for axes, shape in shapes.items())
        raise _fault(method, f"{what} of the shape {array.shape}, not {wanted}")
    if array.dtype.kind not in "iufc":
        raise _fault(method, f"{what} of the type {array.dtype}, not numbers")
    if missing := np.count_nonzero(np.isnan(array)):
        raise _fault(method, f"NaN in {missing} of its {array.size} {what}")
    return array


def _fault(method: Any, what: str) -> ValueError:
    code = getattr(inspect.unwrap(method), "__code__", None)
    place = f" ({code.co_filename}, line {code.co_firstlineno})" if code else ""
    return ValueError(f"{getattr(method, '__qualname__', method)}{place} returned {what}")
