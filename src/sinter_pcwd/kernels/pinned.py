"""Named tuples that kernels take by reference.

Numba passes a tuple by value, as seven numbers for each of its arrays, and a model has a hundred
arrays. That is slow to compile, and to convert in every call. A *pinned* tuple is converted once,
and kernels get a pointer. Its fields are read as before, and those that are tuples are pinned too.
"""

import hashlib
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

from sinter_pcwd.kernels.jit import kernel
from sinter_pcwd.kernels.numba_internals import AttributeTemplate, Typed

CAPACITY = 8192  # In bytes.
Value = TypeVar("Value")


def pinned(value: Value) -> Value:
    """Pass it as an argument of its own. It cannot be unpacked, and `_replace` gives a plain
    tuple."""
    return cast(Value, _Pinned(value))


class _PinnedType(types.Type):
    def __init__(self, inner: Any) -> None:
        self.inner = inner
        super().__init__(name=f"Pinned({inner})")

    @property
    def key(self) -> Any:
        return self.inner


register_model(_PinnedType)(models.OpaqueModel)
_TYPES: dict[tuple[type, int], _PinnedType] = {}


class _Pinned(Typed):
    __slots__ = ("_address", "_bytes", "_value")

    def __init__(self, value: Any) -> None:
        self._value, self._bytes = value, np.empty(CAPACITY // 8, np.int64)
        self._address, fingerprint = _pin(self._bytes, value)
        if (key := (type(value), fingerprint)) not in _TYPES:  # `typeof` takes a millisecond.
            _TYPES[key] = _PinnedType(numba.typeof(value))
        super().__init__(_TYPES[key])

    def __getattr__(self, name: str) -> Any:
        return getattr(self._value, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Pinned, (self._value,)  # A plain copy would point at the arrays of this one.


@unbox(_PinnedType)
def _unbox(_: Any, value: Any, unboxer: Any) -> Any:
    address = unboxer.pyapi.object_getattr_string(value, "_address")
    pointer = unboxer.pyapi.long_as_voidptr(address)
    unboxer.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _PinnedType

    def generic_resolve(self, owner: _PinnedType, name: str) -> Any:
        field = owner.inner[owner.inner.fields.index(name)]
        return _PinnedType(field) if isinstance(field, types.BaseNamedTuple) else field


@lower_getattr_generic(_PinnedType)
def _field(context: Any, builder: Any, owner: _PinnedType, pointer: Any, name: str) -> Any:
    number = owner.inner.fields.index(name)
    whole = builder.bitcast(pointer, context.get_value_type(owner.inner).as_pointer())
    if isinstance(owner.inner[number], types.BaseNamedTuple):
        return builder.bitcast(_element(builder, whole, number), pointer.type)
    return _load(builder, _element(builder, whole, number))


def _element(builder: Any, pointer: Any, number: int) -> Any:
    return builder.gep(pointer, [ir.IntType(32)(0), ir.IntType(32)(number)], inbounds=True)


def _load(builder: Any, pointer: Any) -> Any:
    """Number by number, each marked as constant, so that LLVM can move it out of loops."""
    kind = pointer.type.pointee
    if not isinstance(kind, ir.Aggregate):
        value = builder.load(pointer)
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value
    value = kind(ir.Undefined)
    for number in range(len(kind.elements)):
        element = _load(builder, _element(builder, pointer, number))
        value = builder.insert_value(value, element, number)
    return value


@intrinsic
def _store(_: Any, address: Any, value: Any = None) -> Any:
    """Returns a fingerprint of the value's type."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        assert context.get_abi_sizeof(args[1].type) <= CAPACITY
        builder.store(args[1], builder.inttoptr(args[0], args[1].type.as_pointer()), align=8)
        digest = hashlib.sha256(str(value).encode()).digest()
        return context.get_constant(types.int64, int.from_bytes(digest[:7], "little"))

    return types.int64(types.uintp, value), generate


@kernel
def _pin(target: np.ndarray, value: Any) -> tuple[int, int]:
    return target.ctypes.data, _store(target.ctypes.data, value)
