"""Vectors of 16 float32 lanes, for kernels whose loops are too short or too tangled for the compiler.

These work only inside kernels, on contiguous one-dimensional arrays, and check no bounds. LLVM maps them
to whatever vector instructions the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core.datamodel.models import PrimitiveModel

LANES = 16
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = (
    extending.intrinsic
)  # its first argument is numba's
_FLOATS, _INDEX = ir.VectorType(ir.FloatType(), LANES), ir.IntType(32)
_FUSED = ("contract",)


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
def load(_: Any, array: Any, first: Any) -> Any:
    """From an array of integers or floats."""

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
def successors(_: Any, vector: Any, following: Any) -> Any:
    """The lanes that start one, two and three later in the two vectors, laid end to end."""
    result = types.UniTuple(_vector, 3)

    def build(context: Any, builder: Any, __: Any, arguments: Any) -> Any:
        later = [builder.shuffle_vector(*arguments, _lanes(range(k, k + LANES))) for k in (1, 2, 3)]
        return context.make_tuple(builder, result, later)

    return result(_vector, _vector), build


@intrinsic
def held(_: Any, vector: Any, first: Any, lowest: Any, highest: Any) -> Any:
    """The lanes from ``first`` on, with their numbers held between the two limits."""

    def build(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        start, low, high = (_everywhere(builder, value) for value in arguments[1:])
        numbers, out = builder.add(start, _lanes(range(LANES))), arguments[0]
        numbers = builder.select(builder.icmp_signed("<", numbers, low), low, numbers)
        numbers = builder.select(builder.icmp_signed(">", numbers, high), high, numbers)
        for lane in map(_INDEX, range(LANES)):
            value = builder.extract_element(arguments[0], builder.extract_element(numbers, lane))
            out = builder.insert_element(out, value, lane)
        return out

    return _vector(_vector, types.int32, types.int32, types.int32), build


@intrinsic
def spliced(_: Any, vector: Any, other: Any, lane: Any) -> Any:
    """The first vector's lanes before ``lane``, and the other's from there on."""

    def build(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        early = builder.icmp_signed("<", _lanes(range(LANES)), _everywhere(builder, arguments[2]))
        return builder.select(early, *arguments[:2])

    return _vector(_vector, _vector, types.int32), build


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
