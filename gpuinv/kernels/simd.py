"""Vectors of 16 float32 values for Numba, with arithmetic and comparisons.

LLVM maps them onto whatever the processor has: one AVX-512 register, two of AVX2, or four of NEON.
Writing the vectors out avoids the overlap checks and remainder loops of automatic vectorisation,
which cost as much as the work on rows this short. Nothing here checks bounds.
"""

import mmap
import operator
import platform
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

LANES = 16
_FLOATS, _INTEGERS, _HALVES, _BITS = (
    ir.VectorType(t, LANES) for t in (ir.FloatType(), ir.IntType(32), ir.IntType(16), ir.IntType(1))
)
_LARGE = 2**21  # bytes
_FLUSH_DENORMALS = 0x8040


class _Lanes(types.Type):
    pass


VECTOR, MASK = _Lanes("float32x16"), _Lanes("boolx16")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS if kind == VECTOR else _BITS)


def aligned(size: int, dtype: type = np.float32) -> np.ndarray:
    """Zeros that start on a cache line.

    Large ones come straight from the system, and go back to it. From malloc, each thread's heap
    would keep them, and memory would grow with every gradient.
    """
    if (length := size * np.dtype(dtype).itemsize) >= _LARGE and sys.platform == "linux":
        pages = mmap.mmap(-1, length, mmap.MAP_PRIVATE)
        with suppress(OSError):
            pages.madvise(mmap.MADV_HUGEPAGE)
        return np.frombuffer(pages, dtype)
    raw: np.ndarray = np.zeros(size + 32, dtype)
    start = -raw.ctypes.data % 64 // raw.itemsize
    return raw[start : start + size]


def _pointer(context: Any, builder: Any, signature: Any, values: Any, kind: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), kind.as_pointer())


def _each(value: int) -> Any:
    return ir.Constant(_INTEGERS, [value] * LANES)


def _on_vectors(build: Callable[..., Any]) -> Callable[..., Any]:
    """A code generator that first spreads any plain numbers over the lanes."""

    def spread(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, _Lanes):
            return value
        number = context.cast(builder, value, kind, types.float32)
        first = builder.insert_element(ir.Constant(_FLOATS, None), number, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _each(0))

    return lambda context, builder, signature, values: build(
        builder, *(spread(context, builder, *p) for p in zip(signature.args, values, strict=True))
    )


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

    return VECTOR(types.float32), _on_vectors(lambda _builder, vector: vector)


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


@intrinsic
def transpose(_: Any, array: Any, index: Any) -> Any:
    """Turn the 16 vectors from a flat position, so that each holds one lane of them all."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first = _pointer(context, builder, signature, values, _FLOATS)
        places = [builder.gep(first, [ir.IntType(32)(row)]) for row in range(LANES)]
        rows, half = [builder.load(place, align=4) for place in places], LANES // 2
        zips = [[start + n // 2 + LANES * (n % 2) for n in range(LANES)] for start in (0, half)]
        for _round in range(4):
            rows = [
                builder.shuffle_vector(rows[n], rows[n + half], ir.Constant(_INTEGERS, lanes))
                for n in range(half)
                for lanes in zips
            ]
        for row, place in zip(rows, places, strict=True):
            builder.store(row, place, align=4)

    return types.void(array, types.intp), build


@intrinsic
def select(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the lanes where a comparison holds, and `other` in the rest."""
    return VECTOR(MASK, chosen, other), _on_vectors(lambda builder, *v: builder.select(*v))


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    """A comparison as a number, with lane 0 as its lowest bit."""
    return types.uint16(MASK), _on_vectors(lambda builder, v: builder.bitcast(v, ir.IntType(LANES)))


def _function(name: str) -> Any:
    def build(builder: Any, vector: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v16f32"), [vector]
        )

    return intrinsic(lambda _, vector: (VECTOR(VECTOR), _on_vectors(build)))


sqrt, floor = _function("sqrt"), _function("floor")


def _define(operation: Callable[..., Any], result: Any, build: Callable[..., Any]) -> None:
    """Give vectors an operator, which also takes a plain number on either side."""

    def typed(*kinds: Any) -> Any:
        return result(*kinds) if any(isinstance(kind, _Lanes) for kind in kinds) else None

    infer_global(operation)(
        type("Template", (AbstractTemplate,), {"generic": lambda _, kinds, __: typed(*kinds)})
    )
    for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes), (_Lanes,)):
        lower_builtin(operation, *kinds)(_on_vectors(build))


for _operator, _name in {
    operator.add: "fadd",
    operator.sub: "fsub",
    operator.mul: "fmul",
    operator.truediv: "fdiv",
}.items():
    _define(
        _operator,
        VECTOR,
        lambda builder, a, b, n=_name: getattr(builder, n)(a, b, flags=["contract"]),
    )
for _operator, _name in {
    operator.lt: "<",
    operator.le: "<=",
    operator.gt: ">",
    operator.ge: ">=",
}.items():
    _define(_operator, MASK, lambda builder, a, b, n=_name: builder.fcmp_ordered(n, a, b))
_define(operator.neg, VECTOR, lambda builder, a: builder.fneg(a))
_define(operator.and_, MASK, lambda builder, a, b: builder.and_(a, b))
_define(operator.or_, MASK, lambda builder, a, b: builder.or_(a, b))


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
