"""Frozen dataclasses that kernels take as one argument, and read by name.

Numba takes named tuples too, but spends 70 µs on finding a large one's type at every call. A
struct's type follows from its class, so its fields are converted and checked once, when it is made.
"""

import dataclasses
import functools
from typing import Any

import numba
import numpy as np
from numba import extending, types
from numba.core import cgutils

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}


def array(dtype: type, *axes: str) -> Any:
    """Declare a struct's field as an array of this dtype, with these named axes."""
    return dataclasses.field(metadata={"dtype": dtype, "axes": axes})


def nested() -> Any:
    """Declare a field that is a struct or a number, after one that is an array."""
    return dataclasses.field()


class Struct:
    """The base of a frozen dataclass whose fields are `array`s, numbers and other structs."""

    def __post_init__(self) -> None:
        kind: Any = type(self)
        for name, dtype, axes in _arrays_of(kind):
            value: Any = np.ascontiguousarray(getattr(self, name), dtype)
            if value.ndim != len(axes):
                raise ValueError(
                    f"{name} must have the shape ({', '.join(axes)}), not {value.shape}"
                )
            object.__setattr__(self, name, value)

    @property
    def _numba_type_(self) -> Any:
        """A short cut for Numba's dispatcher. One that does not take it asks `_typeof`."""
        kind: Any = type(self)
        return _type_of(kind)


@functools.cache
def _arrays_of(kind: Any) -> list[tuple[str, type, tuple[str, ...]]]:
    fields = [field for field in dataclasses.fields(kind) if field.metadata]
    return [(field.name, field.metadata["dtype"], field.metadata["axes"]) for field in fields]


class _StructType(types.Type):
    """The Numba type of one class of struct."""

    def __init__(self, name: str, members: list[tuple[str, Any]]) -> None:
        self.members = members
        super().__init__(f"{name}({', '.join(f'{key}: {kind}' for key, kind in members)})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        """Keeps the members out of the names of compiled functions."""
        return self.name.partition("(")[0], ()


@extending.register_model(_StructType)
class _Model(extending.models.StructModel):
    def __init__(self, manager: Any, kind: _StructType) -> None:
        super().__init__(manager, kind, kind.members)


@functools.cache
def _type_of(kind: Any) -> _StructType:
    members = []
    for field in dataclasses.fields(kind):
        if field.metadata:
            item = numba.from_dtype(np.dtype(field.metadata["dtype"]))
            members.append((field.name, types.Array(item, len(field.metadata["axes"]), "C")))
        else:
            members.append((field.name, _SCALARS.get(field.type) or _type_of(field.type)))  # type: ignore[arg-type]
        _expose(field.name)
    return _StructType(kind.__name__, members)


@functools.cache
def _expose(name: str) -> None:
    extending.make_attribute_wrapper(_StructType, name, name)


@extending.typeof_impl.register(Struct)
def _typeof(value: Any, _: Any) -> _StructType:
    return _type_of(value.__class__)


@extending.unbox(_StructType)
def _unbox(kind: _StructType, value: Any, c: Any) -> Any:
    struct = cgutils.create_struct_proxy(kind)(c.context, c.builder)
    failed = cgutils.false_bit
    for name, member in kind.members:
        field = c.pyapi.object_getattr_string(value, name)
        native = c.unbox(member, field)
        c.pyapi.decref(field)
        setattr(struct, name, native.value)
        failed = c.builder.or_(failed, native.is_error)
    return extending.NativeValue(struct._getvalue(), is_error=failed)
