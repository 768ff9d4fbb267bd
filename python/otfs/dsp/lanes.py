"""Eight float32 or complex64 values as one number inside a kernel.

Whether Numba vectorizes a loop changes with its version and with small edits. These types are
LLVM vectors, so code written with them is SIMD code on every version and processor. They mix
with scalars under + - * /, and the functions here work inside kernels only.

A *split* array holds complex values as float32 of shape (..., 2, length): real parts, then
imaginary parts. Its index leaves that axis out.

An index must not be negative, and all eight values must lie within the last axis. That is checked,
like Numba's own indexing, only where NUMBA_BOUNDSCHECK=1 is set; a fault then raises IndexError.
"""

import functools
import itertools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import TypingError, config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .jit import FAST_MATH, inline

LANES = 8
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_PAIR = ir.ArrayType(_FLOATS, 2)
_ZEROS = _FLOATS(None)

# A float32 is a sign, an exponent with a bias of 127, and 23 bits of fraction.
_BIAS = 127.0
_FRACTION_BITS = _INTEGERS([23] * LANES)
_BITS_OF_ROOT_HALF = _INTEGERS([0x3F3504F3] * LANES)
_LN_2 = 0.69314718
_LOG2_E = 1.44269504


class _Lanes(types.Type):
    """The Numba type of a real or a complex vector."""


REAL = _Lanes("real_lanes")
COMPLEX = _Lanes("complex_lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _FLOATS if kind == REAL else _PAIR)


class _Emitter:
    """Writes vector code. A value is a list of parts: [real] or [real, imaginary]."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context = context
        self.ir = builder
        self.add, self.sub, self.mul, self.div = (
            functools.partial(emit, flags=FAST_MATH)
            for emit in (builder.fadd, builder.fsub, builder.fmul, builder.fdiv)
        )

    def shuffle(self, first: Any, second: Any, order: Any) -> Any:
        mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), list(order))
        return self.ir.shuffle_vector(first, second, mask)

    def parts(self, value: Any, kind: Any) -> list[Any]:
        if isinstance(kind, _Lanes):
            return [value] if kind == REAL else cgutils.unpack_tuple(self.ir, value, 2)
        if isinstance(kind, types.Complex):
            pair = self.context.cast(self.ir, value, kind, types.complex64)
            scalars = cgutils.unpack_tuple(self.ir, pair, 2)
        else:
            scalars = [self.context.cast(self.ir, value, kind, types.float32)]
        firsts = [self.ir.insert_element(_ZEROS, x, ir.IntType(32)(0)) for x in scalars]
        return [self.shuffle(first, first, [0] * LANES) for first in firsts]

    def join(self, parts: list[Any]) -> Any:
        return parts[0] if len(parts) == 1 else cgutils.pack_array(self.ir, parts)

    def product(self, a: list[Any], b: list[Any]) -> list[Any]:
        if len(a) == 1 or len(b) == 1:
            return [self.mul(x, y) for x in a for y in b]
        return [
            self.sub(self.mul(a[0], b[0]), self.mul(a[1], b[1])),
            self.add(self.mul(a[0], b[1]), self.mul(a[1], b[0])),
        ]

    def each(self, emit: Any, a: list[Any], b: list[Any]) -> list[Any]:
        """Add or subtract. Beside a complex value, a real one has an imaginary part of zero."""
        return [emit(x, y) for x, y in itertools.zip_longest(a, b, fillvalue=_ZEROS)]

    def quotient(self, a: list[Any], b: list[Any]) -> list[Any]:
        if len(b) == 2:
            conjugate = [b[0], self.sub(_ZEROS, b[1])]
            return self.quotient(self.product(a, conjugate), self.product(b, conjugate)[:1])
        return [self.div(x, b[0]) for x in a]

    def pick(self, comparison: str, a: Any, b: Any) -> Any:
        return self.ir.select(self.ir.fcmp_ordered(comparison, a, b), a, b)

    def address(self, kinds: Any, values: Any, part: int | None = None, of: Any = _FLOATS) -> Any:
        """Point at array[index], or at one part of it in a split array."""
        array_kind, index_kind = kinds
        array, index = values[:2]
        if isinstance(index_kind, types.BaseTuple):
            given = list(zip(cgutils.unpack_tuple(self.ir, index), index_kind, strict=True))
        else:
            given = [(index, index_kind)]
        indices = [self.context.cast(self.ir, value, kind, types.intp) for value, kind in given]
        if part is not None:
            indices.insert(-1, cgutils.intp_t(part))
        view = self.context.make_array(array_kind)(self.context, self.ir, array)
        if config.BOUNDSCHECK:
            self.check(indices, cgutils.unpack_tuple(self.ir, view.shape))
        item = cgutils.get_item_pointer(self.context, self.ir, array_kind, view, indices)
        return self.ir.bitcast(item, of.as_pointer())

    def check(self, indices: list[Any], shape: list[Any]) -> None:
        """Raise IndexError unless the first lane and the last are both within the array."""
        last_lane = self.ir.add(indices[-1], cgutils.intp_t(LANES - 1))
        for index, length in zip([*indices, last_lane], [*shape, shape[-1]], strict=True):
            # Taken as unsigned, a negative index is too large as well.
            with self.ir.if_then(self.ir.icmp_unsigned(">=", index, length), likely=False):
                message = f"lanes are out of bounds in {self.ir.function.name}"
                self.context.call_conv.return_user_exc(self.ir, IndexError, (message,))


def _require_array(array: Any, index: Any, dtypes: list[Any], split: bool = False) -> None:
    """Refuse at compilation what a load or a store would misread."""
    axes = split + (len(index) if isinstance(index, types.BaseTuple) else 1)
    fits = isinstance(array, types.Array) and array.dtype in dtypes and array.ndim == axes
    if not fits or array.layout != "C":
        names = " or ".join(map(str, dtypes))
        raise TypingError(f"lanes need a C-contiguous {axes}-d array of {names} here, not {array}")


def _require_real(*kinds: Any) -> None:
    if _widest(*kinds) == COMPLEX:
        raise TypingError("complex lanes have no order: compare real ones")


def _widest(*kinds: Any) -> _Lanes:
    return COMPLEX if any(k == COMPLEX or isinstance(k, types.Complex) for k in kinds) else REAL


def _define(function: Any, emit: Callable[..., list[Any]]) -> None:
    """Give a two-argument built-in its meaning for lanes."""

    @type_callable(function)
    def _type(_: Any) -> Any:
        return lambda a, b: _widest(a, b) if {a, b} & {REAL, COMPLEX} else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        e = _Emitter(context, builder)
        return e.join(emit(e, *map(e.parts, values, signature.args)))

    for kinds in (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes):
        lower_builtin(function, *kinds)(lower)


for _function in operator.add, operator.iadd:
    _define(_function, lambda e, a, b: e.each(e.add, a, b))
for _function in operator.sub, operator.isub:
    _define(_function, lambda e, a, b: e.each(e.sub, a, b))
for _function in operator.mul, operator.imul:
    _define(_function, _Emitter.product)
for _function in operator.truediv, operator.itruediv:
    _define(_function, _Emitter.quotient)


def _primitive(result: Any, emit: Callable[..., Any], *kinds: Any) -> Any:
    """The signature and the code of an intrinsic."""
    return result(*kinds), lambda context, builder, _, values: emit(
        _Emitter(context, builder), values
    )


@intrinsic
def spread(_: Any, scalar: Any) -> Any:
    """The same value in every lane."""
    return _primitive(_widest(scalar), lambda e, v: e.join(e.parts(v[0], scalar)), scalar)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """The larger value in each lane, and `b` where `a` is NaN."""
    _require_real(a, b)
    return _primitive(REAL, lambda e, v: e.pick(">", *e.parts(v[0], a), *e.parts(v[1], b)), a, b)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """The smaller value in each lane, and `b` where `a` is NaN."""
    _require_real(a, b)
    return _primitive(REAL, lambda e, v: e.pick("<", *e.parts(v[0], a), *e.parts(v[1], b)), a, b)


@intrinsic
def real(_: Any, z: Any) -> Any:
    """The real parts."""
    return _primitive(REAL, lambda e, v: e.parts(v[0], z)[0], z)


@intrinsic
def conj(_: Any, z: Any) -> Any:
    """The complex conjugates."""

    def emit(e: _Emitter, values: Any) -> Any:
        re, im = e.parts(values[0], z)
        return e.join([re, e.sub(_ZEROS, im)])

    return _primitive(COMPLEX, emit, z)


@intrinsic
def total(_: Any, x: Any) -> Any:
    """The sum over the lanes, as a scalar."""
    result = {REAL: types.float32, COMPLEX: types.complex64}[x]

    def emit(e: _Emitter, values: Any) -> Any:
        sums = []
        for part in e.parts(values[0], x):
            for gap in 4, 2, 1:
                part = e.ir.fadd(part, e.shuffle(part, part, [i ^ gap for i in range(LANES)]))
            sums.append(e.ir.extract_element(part, ir.IntType(32)(0)))
        return sums[0] if x == REAL else cgutils.make_anonymous_struct(e.ir, sums)

    return _primitive(result, emit, x)


@intrinsic
def less(_: Any, a: Any, b: Any) -> Any:
    """1 in the lanes where a < b, and 0 in the others."""
    _require_real(a, b)

    def emit(e: _Emitter, values: Any) -> Any:
        below = e.ir.fcmp_ordered("<", *e.parts(values[0], a), *e.parts(values[1], b))
        return e.ir.select(below, _FLOATS([1.0] * LANES), _ZEROS)

    return _primitive(REAL, emit, a, b)


@intrinsic
def less_bits(_: Any, a: Any, b: Any) -> Any:
    """A byte whose bit i says whether a < b in lane i."""
    _require_real(a, b)

    def emit(e: _Emitter, values: Any) -> Any:
        less = e.ir.fcmp_ordered("<", *e.parts(values[0], a), *e.parts(values[1], b))
        return e.ir.bitcast(less, ir.IntType(LANES))

    return _primitive(types.uint8, emit, a, b)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Eight values of a float32 or complex64 array, from `index` on along its last axis."""
    _require_array(array, index, [types.float32, types.complex64])

    def emit(e: _Emitter, values: Any) -> Any:
        if array.dtype == types.float32:
            return e.ir.load(e.address((array, index), values), align=4)
        wide = ir.VectorType(ir.FloatType(), 2 * LANES)
        both = e.ir.load(e.address((array, index), values, of=wide), align=4)
        return e.join([e.shuffle(both, both, range(part, 2 * LANES, 2)) for part in (0, 1)])

    return _primitive(_widest(array.dtype), emit, array, index)


@intrinsic
def load_split(_: Any, array: Any, index: Any) -> Any:
    """Eight complex values of a split array."""
    _require_array(array, index, [types.float32], split=True)

    def emit(e: _Emitter, values: Any) -> Any:
        return e.join([e.ir.load(e.address((array, index), values, p), align=4) for p in (0, 1)])

    return _primitive(COMPLEX, emit, array, index)


@intrinsic
def store(_: Any, array: Any, index: Any, x: Any) -> Any:
    """Write eight values: real ones to float32, complex ones to complex64 or to a split array."""
    split = _widest(x) == COMPLEX and array.dtype == types.float32
    interleaved = _widest(x) == COMPLEX and not split
    _require_array(array, index, [types.complex64 if interleaved else types.float32], split)

    def emit(e: _Emitter, values: Any) -> None:
        parts = e.parts(values[2], x)
        if interleaved:
            both = e.shuffle(parts[0], parts[1], [i // 2 + i % 2 * LANES for i in range(2 * LANES)])
            e.ir.store(both, e.address((array, index), values, of=both.type), align=4)
        else:
            for p, part in enumerate(parts):
                e.ir.store(part, e.address((array, index), values, p if split else None), align=4)

    return _primitive(types.void, emit, array, index, x)


@intrinsic
def _exponent(_: Any, x: Any) -> Any:
    """The whole e that puts x / 2**e in [1/√2, √2)."""

    def emit(e: _Emitter, values: Any) -> Any:
        above = e.ir.sub(e.ir.bitcast(values[0], _INTEGERS), _BITS_OF_ROOT_HALF)
        return e.ir.sitofp(e.ir.ashr(above, _FRACTION_BITS), _FLOATS)

    return _primitive(REAL, emit, x)


@intrinsic
def _truncate(_: Any, x: Any) -> Any:
    return _primitive(REAL, lambda e, v: e.ir.sitofp(e.ir.fptosi(v[0], _INTEGERS), _FLOATS), x)


@intrinsic
def _power_of_two(_: Any, biased: Any) -> Any:
    """2**(biased - 127) for whole `biased` from 1 to 254."""

    def emit(e: _Emitter, values: Any) -> Any:
        bits = e.ir.shl(e.ir.fptosi(values[0], _INTEGERS), _FRACTION_BITS)
        return e.ir.bitcast(bits, _FLOATS)

    return _primitive(REAL, emit, biased)


@inline
def power(z: Any) -> Any:
    """|z|² in each lane."""
    return real(z * conj(z))


@inline
def clip(x: Any, limit: float) -> Any:
    """Hold each lane within ±limit."""
    return minimum(maximum(x, -limit), limit)


@inline
def exp(x: Any) -> Any:
    """e**x to a relative 1e-4, for |x| up to 80."""
    biased = _truncate(x * _LOG2_E + (_BIAS + 0.5))
    rest = x - (biased - _BIAS) * _LN_2
    taylor_series = (((rest * (1 / 24) + 1 / 6) * rest + 0.5) * rest + 1.0) * rest + 1.0
    return _power_of_two(biased) * taylor_series


@inline
def log(x: Any) -> Any:
    """The natural logarithm to 1e-5, for x from 1e-37 to 1e37."""
    exponent = _exponent(x)
    scale = _power_of_two(exponent + _BIAS)
    z = (x - scale) / (x + scale)
    return exponent * _LN_2 + z * ((z * z * 0.4 + 2 / 3) * (z * z) + 2.0)  # the series of 2·atanh z


@inline
def padded(length: int) -> int:
    """The least multiple of the lane count that holds `length`."""
    return (length + LANES - 1) // LANES * LANES
