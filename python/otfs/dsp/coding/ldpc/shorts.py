"""Thirty-two int16 values as one number inside a kernel: the integer kin of `lanes`.

They are one AVX-512 register, two of AVX2 or four of NEON; LLVM splits them to suit the processor.
They mix with integers under + - * ^ | and >>, and wrap on overflow. As in `lanes`, indices are
checked only where NUMBA_BOUNDSCHECK=1 is set.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import TypingError, config, types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_jitable,
    register_model,
    type_callable,
)
from numpy.typing import NDArray

from ...jit import inline

Shorts = NDArray[np.int16]

WIDTH = 32
_VECTOR = ir.VectorType(ir.IntType(16), WIDTH)


class _Shorts(types.Type):
    """The Numba type of the vector."""


SHORTS = _Shorts("short_lanes")


@register_model(_Shorts)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Shorts) -> None:
        super().__init__(manager, kind, _VECTOR)


def _splat(builder: Any, scalar: Any) -> Any:
    empty = ir.VectorType(scalar.type, WIDTH)(None)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """A vector as it is, or an integer in every lane."""
    if kind == SHORTS:
        return value
    return _splat(builder, context.cast(builder, value, kind, types.int16))


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """The code of an operation, given `emit(builder, *vectors)`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = zip(values, signature.args, strict=True)
        return emit(builder, *(_vector(context, builder, *argument) for argument in arguments))

    return lower


def _define(function: Any, emit: Callable[..., Any]) -> None:
    """Give a two-argument operator its meaning for these lanes."""
    type_callable(function)(lambda _: lambda a, b: SHORTS if SHORTS in (a, b) else None)
    for kinds in (_Shorts, _Shorts), (_Shorts, types.Integer), (types.Integer, _Shorts):
        lower_builtin(function, *kinds)(_lanewise(emit))


_define(operator.add, ir.IRBuilder.add)
_define(operator.sub, ir.IRBuilder.sub)
_define(operator.mul, ir.IRBuilder.mul)
_define(operator.xor, ir.IRBuilder.xor)
_define(operator.or_, ir.IRBuilder.or_)
_define(operator.rshift, ir.IRBuilder.ashr)


def _negative(builder: Any, x: Any) -> Any:
    return builder.icmp_signed("<", x, _VECTOR(None))


def _pick(comparison: str) -> Callable[..., Any]:
    return _lanewise(
        lambda builder, a, b: builder.select(builder.icmp_signed(comparison, a, b), a, b)
    )


@intrinsic
def spread(_: Any, scalar: Any) -> Any:
    """The same value in every lane."""
    return SHORTS(scalar), _lanewise(lambda _, vector: vector)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """The smaller value in each lane."""
    return SHORTS(a, b), _pick("<")


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """The larger value in each lane."""
    return SHORTS(a, b), _pick(">")


@intrinsic
def magnitude(_: Any, x: Any) -> Any:
    """|x| in each lane."""

    def emit(builder: Any, x: Any) -> Any:
        return builder.select(_negative(builder, x), builder.sub(_VECTOR(None), x), x)

    return SHORTS(x), _lanewise(emit)


@intrinsic
def excess(_: Any, a: Any, b: Any) -> Any:
    """max(a − b, 0) in each lane, with a and b read as unsigned."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR, _VECTOR])
        name = f"llvm.usub.sat.v{WIDTH}i16"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [a, b])

    return SHORTS(a, b), _lanewise(emit)


@intrinsic
def sign_bits(_: Any, x: Any) -> Any:
    """A number whose bit i says whether lane i is negative."""

    def emit(builder: Any, x: Any) -> Any:
        return builder.bitcast(_negative(builder, x), ir.IntType(WIDTH))

    return types.uint32(x), _lanewise(emit)


def _address(
    context: Any, builder: Any, kind: Any, array: Any, index: Any, dtype: Any, count: int = WIDTH
) -> Any:
    """Point at array[index], the first of `count` items that will be touched."""
    if (kind.dtype, kind.ndim, kind.layout) != (dtype, 1, "C"):
        raise TypingError(f"these lanes need a contiguous vector of {dtype}, not {kind}")
    view = context.make_array(kind)(context, builder, array)
    if config.BOUNDSCHECK:
        for end in index, builder.add(index, cgutils.intp_t(count - 1)):
            # Taken as unsigned, a negative index is too large as well.
            with builder.if_then(builder.icmp_unsigned(">=", end, view.nitems), likely=False):
                message = f"lanes are out of bounds in {builder.function.name}"
                context.call_conv.return_user_exc(builder, IndexError, (message,))
    return builder.gep(view.data, [index])


def _write(builder: Any, lanes: Any, address: Any) -> None:
    builder.store(lanes, builder.bitcast(address, lanes.type.as_pointer()), align=1)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """array[index : index + WIDTH]."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, values[0], values[1], types.int16)
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=1)

    return SHORTS(array, types.intp), lower


@intrinsic
def store(_: Any, array: Any, index: Any, x: Any) -> Any:
    """Set array[index : index + WIDTH]."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _write(
            builder, values[2], _address(context, builder, array, values[0], values[1], types.int16)
        )

    return types.void(array, types.intp, SHORTS), lower


@intrinsic
def store_signs(_: Any, array: Any, index: Any, x: Any) -> Any:
    """Set array[index : index + WIDTH], of uint8, to x < 0."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        signs = builder.zext(_negative(builder, values[2]), ir.VectorType(ir.IntType(8), WIDTH))
        _write(builder, signs, _address(context, builder, array, values[0], values[1], types.uint8))

    return types.void(array, types.intp, SHORTS), lower


@intrinsic
def store_scaled(_: Any, array: Any, index: Any, x: Any, scale: Any) -> Any:
    """Set array[index : index + WIDTH], of float32, to x·scale."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        factor = _splat(builder, values[3])
        scaled = builder.fmul(builder.sitofp(values[2], factor.type), factor)
        _write(
            builder, scaled, _address(context, builder, array, values[0], values[1], types.float32)
        )

    return types.void(array, types.intp, SHORTS, types.float32), lower


@intrinsic
def gather(_: Any, array: Any, places: Any, index: Any) -> Any:
    """array[places[index : index + WIDTH]], for uint32 places."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # One load a lane: no processor gathers 16-bit values.
        lanes = _VECTOR(None)
        first = _address(context, builder, places, values[1], values[2], types.uint32)
        for lane in map(ir.IntType(32), range(WIDTH)):
            place = builder.zext(builder.load(builder.gep(first, [lane])), cgutils.intp_t)
            item = _address(context, builder, array, values[0], place, types.int16, count=1)
            lanes = builder.insert_element(lanes, builder.load(item), lane)
        return lanes

    return SHORTS(array, places, types.intp), lower


@inline
def clip(x: Any, limit: int) -> Any:
    """Hold each lane within ±limit."""
    return minimum(maximum(x, -limit), limit)


@inline
def with_sign(size: Any, sign: Any) -> Any:
    """`size`, negated in the lanes where `sign` is negative."""
    negative = sign >> 15
    return (size ^ negative) - negative


@register_jitable
def padded(length: int) -> int:
    """The least multiple of the lane count that holds `length`."""
    return (length + WIDTH - 1) // WIDTH * WIDTH
