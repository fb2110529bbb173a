"""Vectors of 16 float32 lanes, for kernels whose loops are too short or too tangled for the compiler.

These work only inside kernels, on contiguous one-dimensional arrays, and check no bounds. LLVM maps them
to whatever vector instructions the processor has.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, imputils
from numba.core.datamodel.models import PrimitiveModel

LANES = 16
AHEAD = 1024  # values by which a sweep through memory prefetches
# An intrinsic's first argument is numba's own.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic
_FLOATS, _INDEX = ir.VectorType(ir.FloatType(), LANES), ir.IntType(32)
_FUSED = ("contract",)


def aligned(shape: tuple[int, ...]) -> Any:
    """Return zeros that are aligned so that no vector straddles two cache lines. Kernels cannot call this."""
    room = np.zeros(math.prod(shape) + LANES, np.float32)
    return room[-room.ctypes.data // 4 % LANES :][: len(room) - LANES].reshape(shape)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__("Vector")


_vector = _Vector()


@extending.register_model(_Vector)
class _VectorModel(PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)  # type: ignore[no-untyped-call]


def _lanes(numbers: Any) -> Any:
    numbers = list(numbers)
    return ir.Constant(ir.VectorType(_INDEX, len(numbers)), numbers)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, first: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(
        builder.gep(data, [first]), ir.VectorType(context.get_data_type(kind.dtype), LANES).as_pointer()
    )


def _everywhere(builder: Any, value: Any) -> Any:
    single = builder.insert_element(ir.Constant(ir.VectorType(value.type, LANES), None), value, _INDEX(0))
    return builder.shuffle_vector(single, single, _lanes([0] * LANES))


@intrinsic
def flat(_: Any, array: Any) -> Any:
    """A contiguous array as one row. numba's own ``reshape`` calls a function, and empties the registers."""
    row = array.copy(ndim=1)

    def build(context: Any, builder: Any, __: Any, arguments: Any) -> Any:
        old = context.make_array(array)(context, builder, *arguments)
        new = context.make_array(row)(context, builder)
        sizes = {"shape": [old.nitems], "strides": [old.itemsize], "itemsize": old.itemsize}
        context.populate_array(new, data=old.data, meminfo=old.meminfo, **sizes)
        return imputils.impl_ret_borrowed(context, builder, row, new._getvalue())

    return (row(array), build) if array.layout == "C" else None


@intrinsic
def load(_: Any, array: Any, first: Any) -> Any:
    """Load one vector from an array of integers or floats, starting at the index ``first``."""

    def build(context: Any, builder: Any, __: Any, arguments: Any) -> Any:
        values, kind = builder.load(_pointer(context, builder, array, *arguments), align=1), array.dtype
        if isinstance(kind, types.Integer):
            return (builder.sitofp if array.dtype.signed else builder.uitofp)(values, _FLOATS)
        return values if kind == types.float32 else builder.fptrunc(values, _FLOATS)

    return (_vector(array, types.intp), build) if array.layout == "C" and array.ndim == 1 else None


@intrinsic
def store(_: Any, array: Any, first: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, __: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(context, builder, array, *arguments[:2]), align=1)

    return (types.none(array, types.intp, _vector), build) if array == types.float32[::1] else None


@intrinsic
def prefetch(_: Any, array: Any, first: Any) -> Any:
    """Have the processor fetch this place into its cache. It may lie beyond the array."""

    def build(context: Any, builder: Any, __: Any, arguments: Any) -> None:
        place = builder.bitcast(_pointer(context, builder, array, *arguments), cgutils.voidptr_t)
        operands = place, _INDEX(0), _INDEX(3), _INDEX(1)  # to be read, kept in all caches, and data
        kind = ir.FunctionType(ir.VoidType(), [own.type for own in operands])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), operands)

    return types.none(array, types.intp), build


def _masked(builder: Any, name: str, first: Any, stop: Any, *operands: Any) -> Any:
    """LLVM's masked load or store, on the lanes that lie before ``stop``."""
    room = _everywhere(builder, builder.trunc(builder.sub(stop, first), _INDEX))
    arguments = [*operands, _INDEX(4), builder.icmp_signed("<", _lanes(range(LANES)), room)]
    arguments += [ir.Constant(_FLOATS, None)] * (name == "load")
    kind = ir.FunctionType(_FLOATS if name == "load" else ir.VoidType(), [a.type for a in arguments])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.masked.{name}.v16f32.p0"), arguments
    )


@intrinsic
def load_until(_: Any, array: Any, first: Any, stop: Any) -> Any:
    """Load one vector from a float32 array, with zeros in the lanes from the index ``stop`` on."""

    def build(context: Any, builder: Any, __: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, array, *arguments[:2])
        return _masked(builder, "load", *arguments[1:], pointer)

    return (
        (_vector(array, types.intp, types.intp), build)
        if array.dtype == types.float32 and array.layout == "C"
        else None
    )


@intrinsic
def store_until(_: Any, array: Any, first: Any, stop: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, __: Any, arguments: Any) -> None:
        pointer = _pointer(context, builder, array, *arguments[:2])
        _masked(builder, "store", *arguments[1:3], arguments[3], pointer)

    return (
        (types.none(array, types.intp, types.intp, _vector), build) if array == types.float32[::1] else None
    )


@intrinsic
def transpose_block(_: Any, source: Any, first: Any, stride: Any, target: Any, place: Any, step: Any) -> Any:
    """Copy 16 vectors that lie ``stride`` apart to 16 that lie ``step`` apart, swapping vectors and lanes."""

    def build(context: Any, builder: Any, __: Any, arguments: Any) -> None:
        def pointers(kind: Any, array: Any, start: Any, gap: Any) -> list[Any]:
            return [
                _pointer(context, builder, kind, array, builder.add(start, builder.mul(gap, gap.type(i))))
                for i in range(LANES)
            ]

        rows, half = (
            [builder.load(pointer, align=1) for pointer in pointers(source, *arguments[:3])],
            LANES // 2,
        )
        zips = [_lanes(k + i // 2 + i % 2 * LANES for i in range(LANES)) for k in (0, half)]
        for _ in range(4):
            rows = [
                builder.shuffle_vector(rows[i], rows[i + half], lanes) for i in range(half) for lanes in zips
            ]
        for row, pointer in zip(rows, pointers(target, *arguments[3:]), strict=True):
            builder.store(row, pointer, align=1)

    kinds = source, types.intp, types.intp, target, types.intp, types.intp
    return (types.none(*kinds), build) if source == target == types.float32[::1] else None


@intrinsic
def filled(_: Any, value: Any) -> Any:
    return _vector(types.float32), lambda _, builder, __, arguments: _everywhere(builder, arguments[0])


@intrinsic
def total(_: Any, vector: Any) -> Any:
    def build(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        sums = arguments[0]
        for half in (8, 4, 2, 1):
            sums = builder.fadd(
                *(builder.shuffle_vector(sums, sums, _lanes(range(k, k + half))) for k in (0, half))
            )
        return builder.extract_element(sums, _INDEX(0))

    return types.float32(_vector), build


@intrinsic
def paired(_: Any, vector: Any, following: Any) -> Any:
    """The sums of neighbouring lanes in the two vectors, laid end to end."""

    def build(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.fadd(
            *(builder.shuffle_vector(*arguments, _lanes(range(k, 2 * LANES, 2))) for k in (0, 1))
        )

    return _vector(_vector, _vector), build


@intrinsic
def spliced(_: Any, vector: Any, other: Any, lane: Any) -> Any:
    """The first vector's lanes before ``lane``, and the other's from there on."""

    def build(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        early = builder.icmp_signed("<", _lanes(range(LANES)), _everywhere(builder, arguments[2]))
        return builder.select(early, *arguments[:2])

    return _vector(_vector, _vector, types.int32), build


def _chosen(comparison: str) -> Callable[..., Any]:
    @intrinsic
    def choose(_: Any, vector: Any, other: Any) -> Any:
        def build(_: Any, builder: Any, __: Any, both: Any) -> Any:
            return builder.select(builder.fcmp_ordered(comparison, *both), *both)

        return _vector(_vector, _vector), build

    return choose


larger, smaller = _chosen(">"), _chosen("<")


def _define(sign: Any, name: str) -> None:
    @intrinsic
    def apply(_: Any, one: Any, other: Any) -> Any:
        return _vector(_vector, _vector), lambda _, builder, __, both: getattr(builder, name)(
            *both, flags=_FUSED
        )

    @extending.overload(sign)
    def choose(one: Any, other: Any) -> Any:
        def both(one: Any, other: Any) -> Any:
            return apply(one, other)

        return both if one == other == _vector else None


for _sign, _name in (
    (operator.add, "fadd"),
    (operator.iadd, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
):
    _define(_sign, _name)
