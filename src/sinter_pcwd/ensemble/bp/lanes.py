"""A Numba type for 32 16-bit integers in one LLVM vector, and a narrow one for the first 8.

LLVM lowers it to whatever the CPU has, and it runs several times faster than loops left to
the automatic vectoriser. All arithmetic is exact, so every CPU gives the same answers.

Rows of int16 are wide, and rows of uint16 narrow. What is computed from a narrow value is narrow.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_cast, models, register_model

from sinter_pcwd.kernels.numba_internals import check_row, get_or_insert_function

LANES, NARROW = 32, 8
_I16, _I32, _I64 = ir.IntType(16), ir.IntType(32), ir.IntType(64)


class _LanesType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Lanes{width}")

    def unify(self, _: Any, other: Any) -> Any:
        return _narrowest(self, other) if isinstance(other, _LanesType) else None


def _narrowest(*kinds: Any) -> _LanesType:
    return _narrow if _narrow in kinds else _wide


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, ir.VectorType(_I16, numba_type.width))


_wide, _narrow = _LanesType(LANES), _LanesType(NARROW)


@lower_cast(_LanesType, _LanesType)
def _first_lanes(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    assert target.width <= source.width
    first = ir.Constant(ir.VectorType(_I32, target.width), list(range(target.width)))
    return builder.shuffle_vector(value, value, first)


def lane_rows(count: int) -> np.ndarray:
    """A zeroed (count, LANES) array in which each row fills one cache line."""
    buffer = np.zeros((count + 1) * LANES, np.int16)
    offset = -buffer.ctypes.data % buffer[:LANES].nbytes // buffer.itemsize
    return buffer[offset : offset + count * LANES].reshape(count, LANES)


def narrowed(rows: np.ndarray) -> np.ndarray:
    """As many rows of NARROW lanes, in the same memory. Load and store their view as uint16."""
    return rows.reshape(-1, NARROW)[: len(rows)]


def _lanes_of(rows: Any) -> _LanesType:
    return _wide if rows.dtype.signed else _narrow


def _row_pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    check_row(context, builder, array, args[1])
    row = context.get_value_type(_lanes_of(signature.args[0]))
    return builder.gep(builder.bitcast(array.data, row.as_pointer()), [args[1]])


def _zeros(width: int, element: Any = _I16) -> Any:
    return ir.Constant(ir.VectorType(element, width), None)


def _broadcast(builder: Any, value: Any, width: int = LANES) -> Any:
    first = builder.insert_element(_zeros(width), builder.trunc(value, _I16), _I32(0))
    return builder.shuffle_vector(first, first, _zeros(width, _I32))


@intrinsic
def load(_: Any, rows: Any, row: Any = None) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, args), align=2)

    return _lanes_of(rows)(rows, types.int64), generate


@intrinsic
def store(_: Any, rows: Any, row: Any, value: Any = None) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _row_pointer(context, builder, signature, args), align=2)

    return types.none(rows, types.int64, _lanes_of(rows)), generate


def _operation(arity: int, emit: Callable[..., Any], result: Any = None) -> Any:
    """An intrinsic of lanes and integers, whose code is `emit(builder, *arguments)`."""

    def typed(*given: Any) -> Any:
        lanes = _narrowest(*given)
        kinds = (lanes if isinstance(kind, _LanesType) else types.int64 for kind in given)
        return (result or lanes)(*kinds), lambda context, builder, _, args: emit(builder, *args)

    typers = (
        lambda _, a: typed(a),
        lambda _, a, b: typed(a, b),
        lambda _, a, b, c: typed(a, b, c),
        lambda _, a, b, c, d: typed(a, b, c, d),
    )
    return intrinsic(typers[arity - 1])


def _llvm(name: str) -> Any:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        shape = ir.FunctionType(a.type, [a.type, a.type])
        function = get_or_insert_function(builder.module, shape, f"llvm.{name}.v{a.type.count}i16")
        return builder.call(function, [a, b])

    return _operation(2, emit)


def _is_negative(builder: Any, a: Any) -> Any:
    return builder.icmp_signed("<", a, _zeros(a.type.count))


def _emit_absolute(builder: Any, a: Any) -> Any:
    return builder.select(_is_negative(builder, a), builder.sub(_zeros(a.type.count), a), a)


def _emit_with_sign(builder: Any, magnitude: Any, sign: Any) -> Any:
    negative = builder.ashr(sign, ir.Constant(sign.type, [15] * sign.type.count))
    return builder.sub(builder.xor(magnitude, negative), negative)


def _emit_scale(builder: Any, a: Any, factor: Any) -> Any:
    long, factors = ir.VectorType(_I32, a.type.count), _broadcast(builder, factor, a.type.count)
    product = builder.mul(builder.zext(a, long), builder.zext(factors, long))
    return builder.trunc(builder.lshr(product, ir.Constant(long, [16] * long.count)), a.type)


def _emit_negative_lanes(builder: Any, a: Any) -> Any:
    return builder.zext(builder.bitcast(_is_negative(builder, a), ir.IntType(a.type.count)), _I64)


def _emit_in_lanes(builder: Any, mask: Any, value: Any) -> Any:
    chosen = builder.trunc(mask, ir.IntType(LANES))
    chosen = builder.bitcast(chosen, ir.VectorType(ir.IntType(1), LANES))
    return builder.select(chosen, _broadcast(builder, value), _zeros(LANES))


add = _llvm("sadd.sat")
subtract = _llvm("ssub.sat")
minimum = _llvm("smin")
maximum = _llvm("smax")
# Unsigned, for magnitudes: that of -32768 has no signed form.
smaller_magnitude = _llvm("umin")
larger_magnitude = _llvm("umax")
absolute = _operation(1, _emit_absolute)
xor = _operation(2, lambda builder, a, b: builder.xor(a, b))
splat = _operation(1, _broadcast)
# with_sign(magnitude, sign): negated wherever sign is negative.
with_sign = _operation(2, _emit_with_sign)
# scale(magnitude, factor): times factor / 65536.
scale = _operation(2, _emit_scale)
shift_right = _operation(
    2, lambda builder, a, bits: builder.ashr(a, _broadcast(builder, bits, a.type.count))
)
# if_equal(a, b, then, otherwise)
if_equal = _operation(
    4, lambda builder, a, b, yes, no: builder.select(builder.icmp_signed("==", a, b), yes, no)
)
# if_less(a, b, then, otherwise)
if_less = _operation(
    4, lambda builder, a, b, yes, no: builder.select(builder.icmp_signed("<", a, b), yes, no)
)
# negative_lanes(a): a mask with one bit for each lane.
negative_lanes = _operation(1, _emit_negative_lanes, types.int64)
# in_lanes(mask, value): the value in the lanes of the mask, and 0 elsewhere.
in_lanes = _operation(2, _emit_in_lanes)
