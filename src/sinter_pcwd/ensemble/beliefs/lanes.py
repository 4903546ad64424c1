"""A Numba type for 32 16-bit integers in one LLVM vector.

LLVM lowers it to whatever the CPU has, and it runs several times faster than loops left to
the automatic vectoriser. All arithmetic is exact, so every CPU gives the same answers.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from sinter_pcwd.kernels.numba_internals import check_row, get_or_insert_function

LANES = 32
ALL_LANES = 2**LANES - 1
_I16, _I32, _I64 = ir.IntType(16), ir.IntType(32), ir.IntType(64)
_VECTOR = ir.VectorType(_I16, LANES)
_ZERO = ir.Constant(_VECTOR, None)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_lanes = _LanesType()


def lane_rows(count: int) -> np.ndarray:
    """A zeroed (count, LANES) array in which each row fills one cache line."""
    buffer = np.zeros((count + 1) * LANES, np.int16)
    offset = -buffer.ctypes.data % buffer[:LANES].nbytes // buffer.itemsize
    return buffer[offset : offset + count * LANES].reshape(count, LANES)


def _row_pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    check_row(context, builder, array, args[1])
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [args[1]])


def _broadcast(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_ZERO, builder.trunc(value, _I16), _I32(0))
    return builder.shuffle_vector(first, _ZERO, ir.Constant(ir.VectorType(_I32, LANES), None))


@intrinsic
def load(_: Any, rows: Any, row: Any = None) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, args), align=2)

    return _lanes(rows, types.int64), generate


@intrinsic
def store(_: Any, rows: Any, row: Any, value: Any = None) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _row_pointer(context, builder, signature, args), align=2)

    return types.none(rows, types.int64, _lanes), generate


def _operation(signature: Any, emit: Callable[..., Any]) -> Any:
    """An intrinsic of one to four arguments, whose code is `emit(builder, *arguments)`."""
    typed = signature, lambda context, builder, _, args: emit(builder, *args)
    typers = (
        lambda _, a: typed,
        lambda _, a, b: typed,
        lambda _, a, b, c: typed,
        lambda _, a, b, c, d: typed,
    )
    return intrinsic(typers[len(signature.args) - 1])


def _llvm(name: str) -> Any:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        shape = ir.FunctionType(_VECTOR, [_VECTOR, _VECTOR])
        function = get_or_insert_function(builder.module, shape, f"llvm.{name}.v{LANES}i16")
        return builder.call(function, [a, b])

    return _operation(_lanes(_lanes, _lanes), emit)


def _emit_absolute(builder: Any, a: Any) -> Any:
    return builder.select(builder.icmp_signed("<", a, _ZERO), builder.sub(_ZERO, a), a)


def _emit_with_sign(builder: Any, magnitude: Any, sign: Any) -> Any:
    negative = builder.ashr(sign, ir.Constant(_VECTOR, [15] * LANES))
    return builder.sub(builder.xor(magnitude, negative), negative)


def _emit_scale(builder: Any, a: Any, factor: Any) -> Any:
    wide = ir.VectorType(_I32, LANES)
    product = builder.mul(builder.zext(a, wide), builder.zext(_broadcast(builder, factor), wide))
    return builder.trunc(builder.lshr(product, ir.Constant(wide, [16] * LANES)), _VECTOR)


def _emit_negative_lanes(builder: Any, a: Any) -> Any:
    mask = builder.bitcast(builder.icmp_signed("<", a, _ZERO), ir.IntType(LANES))
    return builder.zext(mask, _I64)


def _emit_in_lanes(builder: Any, mask: Any, value: Any) -> Any:
    chosen = builder.trunc(mask, ir.IntType(LANES))
    chosen = builder.bitcast(chosen, ir.VectorType(ir.IntType(1), LANES))
    return builder.select(chosen, _broadcast(builder, value), _ZERO)


add = _llvm("sadd.sat")
subtract = _llvm("ssub.sat")
minimum = _llvm("smin")
maximum = _llvm("smax")
# Unsigned, for magnitudes: that of -32768 has no signed form.
smaller_magnitude = _llvm("umin")
larger_magnitude = _llvm("umax")
absolute = _operation(_lanes(_lanes), _emit_absolute)
xor = _operation(_lanes(_lanes, _lanes), lambda builder, a, b: builder.xor(a, b))
splat = _operation(_lanes(types.int64), _broadcast)
# with_sign(magnitude, sign): negated wherever sign is negative.
with_sign = _operation(_lanes(_lanes, _lanes), _emit_with_sign)
# scale(magnitude, factor): times factor / 65536.
scale = _operation(_lanes(_lanes, types.int64), _emit_scale)
shift_right = _operation(
    _lanes(_lanes, types.int64), lambda builder, a, bits: builder.ashr(a, _broadcast(builder, bits))
)
# if_equal(a, b, then, otherwise)
if_equal = _operation(
    _lanes(_lanes, _lanes, _lanes, _lanes),
    lambda builder, a, b, yes, no: builder.select(builder.icmp_signed("==", a, b), yes, no),
)
# if_less(a, b, then, otherwise)
if_less = _operation(
    _lanes(_lanes, _lanes, _lanes, _lanes),
    lambda builder, a, b, yes, no: builder.select(builder.icmp_signed("<", a, b), yes, no),
)
# negative_lanes(a): a mask with one bit a lane.
negative_lanes = _operation(types.int64(_lanes), _emit_negative_lanes)
# in_lanes(mask, value): the value in the lanes of the mask, and 0 elsewhere.
in_lanes = _operation(_lanes(types.int64, types.int64), _emit_in_lanes)
