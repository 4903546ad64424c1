"""Tuples of arrays that are converted for kernels once, and not in every call.

Numba takes a third of a microsecond to type and unbox an array, and a model has a hundred.
"""

import hashlib
from typing import Any, Generic, TypeVar

import numba
import numpy as np
from numba import types
from numba.extending import NativeValue, intrinsic, models, register_model, unbox

from sinter_pcwd.kernels.jit import kernel
from sinter_pcwd.kernels.numba_internals import Typed

CAPACITY = 8192  # In bytes.
Value = TypeVar("Value")


class _PinnedType(types.Type):
    def __init__(self, inner: Any) -> None:
        self.inner = inner
        super().__init__(name=f"Pinned({inner})")

    @property
    def key(self) -> Any:
        return self.inner


register_model(_PinnedType)(models.OpaqueModel)
_TYPES: dict[tuple[type, int], _PinnedType] = {}


class Pinned(Typed, Generic[Value]):
    """Pass it as an argument of its own. The kernel reads it with `contents`."""

    __slots__ = ("_bytes", "address", "value")

    def __init__(self, value: Value) -> None:
        self.value, self._bytes = value, np.empty(CAPACITY // 8, np.int64)
        self.address, fingerprint = _pin(self._bytes, value)
        if (key := (type(value), fingerprint)) not in _TYPES:  # `typeof` takes a millisecond.
            _TYPES[key] = _PinnedType(numba.typeof(value))
        super().__init__(_TYPES[key])

    def __reduce__(self) -> tuple[Any, ...]:
        return Pinned, (self.value,)  # A plain copy would point at the arrays of this one.


@unbox(_PinnedType)
def _unbox(_: Any, pinned: Any, unboxer: Any) -> Any:
    address = unboxer.pyapi.object_getattr_string(pinned, "address")
    pointer = unboxer.pyapi.long_as_voidptr(address)
    unboxer.pyapi.decref(address)
    return NativeValue(pointer)


@intrinsic
def contents(_: Any, pinned: Any = None) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = builder.bitcast(args[0], context.get_value_type(pinned.inner).as_pointer())
        return builder.load(pointer, align=8)

    return pinned.inner(pinned), generate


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
