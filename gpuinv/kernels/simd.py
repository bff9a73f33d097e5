"""Vectors of 16 float32 values for Numba, with + - and *.

LLVM maps them onto whatever the processor has: one AVX-512 register, two of AVX2, or four of NEON.
Writing the vectors out avoids the overlap checks and remainder loops of automatic vectorisation,
which cost as much as the work on rows this short. Nothing here checks bounds.
"""

import operator
import platform
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
_FLOATS, _INTEGERS, _HALVES = (
    ir.VectorType(t, LANES) for t in (ir.FloatType(), ir.IntType(32), ir.IntType(16))
)
_FLUSH_DENORMALS = 0x8040


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__("float32x16")


VECTOR = _Vector()


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _pointer(context: Any, builder: Any, signature: Any, values: Any, kind: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), kind.as_pointer())


def _each(value: int) -> Any:
    return ir.Constant(_INTEGERS, [value] * LANES)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """16 values from a flat position in a contiguous float32 array, or a uint16 one of bfloat16."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if array.dtype == types.float32:
            return builder.load(_pointer(context, builder, signature, values, _FLOATS), align=4)
        halves = builder.load(_pointer(context, builder, signature, values, _HALVES), align=2)
        return builder.bitcast(builder.shl(builder.zext(halves, _INTEGERS), _each(16)), _FLOATS)

    return VECTOR(array, types.intp), build


@intrinsic
def load_square(_: Any, array: Any, index: Any, stride: Any) -> Any:
    """Four rows of four float32 values, `stride` apart."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts, at = [], values[1]
        for _row in range(4):
            kind = ir.VectorType(ir.FloatType(), 4)
            parts.append(
                builder.load(_pointer(context, builder, signature, (values[0], at), kind), align=4)
            )
            at = builder.add(at, values[2])
        for size in (8, 16):
            order = ir.Constant(ir.VectorType(ir.IntType(32), size), list(range(size)))
            parts = [
                builder.shuffle_vector(*parts[n : n + 2], order) for n in range(0, len(parts), 2)
            ]
        return parts[0]

    return VECTOR(array, types.intp, types.intp), build


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """The reverse of `load`, rounding to the nearest bfloat16 where it must."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        value, kind = values[2], _FLOATS
        if array.dtype != types.float32:
            rounded = builder.add(builder.bitcast(value, _INTEGERS), _each(0x8000))
            value, kind = builder.trunc(builder.lshr(rounded, _each(16)), _HALVES), _HALVES
        builder.store(value, _pointer(context, builder, signature, values, kind), align=2)

    return types.void(array, types.intp, VECTOR), build


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start a flat position on its way into the second-level cache. Any position is safe."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = _pointer(context, builder, signature, values, ir.IntType(8))
        builder.call(hint, [address, word(0), word(2), word(1)])  # read, level, data

    return types.void(array, types.intp), build


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """One number in every lane."""

    def build(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        first = builder.insert_element(ir.Constant(_FLOATS, None), values[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _each(0))

    return VECTOR(types.float32), build


def _shuffle(lanes: list[int]) -> Callable[..., Any]:
    order = ir.Constant(_INTEGERS, lanes)
    return lambda _context, builder, _signature, v: builder.shuffle_vector(v[0], v[1], order)


@intrinsic(prefer_literal=True)
def window(_: Any, first: Any, second: Any, start: Any) -> Any:
    """16 lanes of two vectors laid end to end, from a constant start."""
    if not isinstance(start, types.IntegerLiteral):
        return None
    return VECTOR(VECTOR, VECTOR, start), _shuffle([start.literal_value + i for i in range(LANES)])


@intrinsic
def mirror(_: Any, first: Any, second: Any) -> Any:
    """What comes before `first` if it is even about its lane 0; `second` is what follows it."""
    return VECTOR(VECTOR, VECTOR), _shuffle([LANES - i for i in range(LANES)])


@intrinsic
def sum_lanes(_: Any, vector: Any) -> Any:
    """The sum of the 16 values."""

    def build(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        total = values[0]
        for half in (8, 4, 2, 1):
            order = ir.Constant(_INTEGERS, [(lane + half) % LANES for lane in range(LANES)])
            total = builder.fadd(total, builder.shuffle_vector(total, total, order))
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float32(VECTOR), build


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def build(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*values, flags=["contract"])

        return VECTOR(VECTOR, VECTOR), build

    def choose(left: Any, right: Any) -> Any:
        def both(left: Any, right: Any) -> Any:
            return apply(left, right)

        return both if left == VECTOR and right == VECTOR else None

    overload(operation, strict=False)(choose)


for _pair in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _define(*_pair)


@intrinsic
def swap_float_mode(_: Any, mode: Any) -> Any:
    """Set this thread's x86 float mode and return the old one; -1 flushes denormals to zero.

    Ahead of a wavefront the field is full of denormals, which are many times slower.
    """

    def build(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        if platform.machine().lower() not in ("x86_64", "amd64"):
            return values[0]
        word = ir.IntType(32)
        slot = cgutils.alloca_once(builder, word)
        address = builder.bitcast(slot, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        read, write = (
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{name}")
            for name in ("stmxcsr", "ldmxcsr")
        )
        builder.call(read, [address])
        old = builder.load(slot)
        flush = builder.icmp_signed("<", values[0], word(0))
        builder.store(
            builder.select(flush, builder.or_(old, word(_FLUSH_DENORMALS)), values[0]), slot
        )
        builder.call(write, [address])
        return old

    return types.int32(types.int32), build
