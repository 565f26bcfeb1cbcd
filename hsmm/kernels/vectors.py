"""Operations on eight floats at once, and unchecked access to arrays, as numba intrinsics.

LLVM lowers the vectors to whatever the processor has. Positions are flat offsets into
C-contiguous arrays.
"""

from collections.abc import Iterable
from functools import partial, reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

LANES = 8
Vector = Any
"""LANES floats, which exist only inside compiled code."""
_INDEX = ir.IntType(32)
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="hsmm.vector")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


def _cell(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [offset])


def _address(context: Any, builder: Any, *place: Any) -> Any:
    return builder.bitcast(_cell(context, builder, *place), _DOUBLES.as_pointer())


def _repeat(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, LANES), None)
    first = builder.insert_element(empty, value, _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INDEX, LANES), None))


@intrinsic
def splat(typing_context: Any, value: Any) -> Any:
    return _vector(types.float64), lambda context, builder, _, args: _repeat(builder, args[0])


@intrinsic
def load(typing_context: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=8)

    return _vector(array, types.int64), generate


@intrinsic
def store(typing_context: Any, array: Any, offset: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=8)

    return types.void(array, types.int64, _vector), generate


def _keep(builder: Any, vector: Any, relation: str, count: Any, rest: Any) -> Any:
    lanes = ir.Constant(ir.VectorType(count.type, LANES), list(range(LANES)))
    wanted = builder.icmp_signed(relation, lanes, _repeat(builder, count))
    return builder.select(wanted, vector, _repeat(builder, rest))


@intrinsic
def first_lanes(typing_context: Any, vector: Any, count: Any, rest: Any) -> Any:
    """The first `count` lanes, and `rest` after them."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _keep(builder, args[0], "<", args[1], args[2])

    return _vector(_vector, types.int64, types.float64), generate


@intrinsic
def later_lanes(typing_context: Any, vector: Any, count: Any) -> Any:
    """Zeros in the first `count` lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _keep(builder, args[0], ">=", args[1], ir.DoubleType()(0.0))

    return _vector(_vector, types.int64), generate


@intrinsic
def plus(typing_context: Any, a: Any, b: Any) -> Any:
    return _vector(a, b), lambda context, builder, _, args: builder.fadd(*args, flags=["contract"])


@intrinsic
def times(typing_context: Any, a: Any, b: Any) -> Any:
    return _vector(a, b), lambda context, builder, _, args: builder.fmul(*args, flags=["contract"])


def _picked(builder: Any, low: Any, high: Any, places: Iterable[int]) -> Any:
    chosen = list(places)
    mask = ir.Constant(ir.VectorType(_INDEX, len(chosen)), chosen)
    return builder.shuffle_vector(low, high, mask)


@intrinsic
def mirrored(typing_context: Any, vector: Any) -> Any:
    """The lanes in reverse order."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _picked(builder, args[0], args[0], reversed(range(LANES)))

    return _vector(_vector), generate


@intrinsic
def correlated(typing_context: Any, factors: Any, low: Any, high: Any) -> Any:
    """In lane p, Σ factors[q] x[p + q], where x is `low` followed by `high`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        factors, low, high = args
        terms = [
            builder.fmul(
                _picked(builder, factors, factors, [q] * LANES),
                _picked(builder, low, high, range(q, q + LANES)),
                flags=["contract"],
            )
            for q in range(LANES)
        ]
        add = partial(builder.fadd, flags=["contract"])
        return add(reduce(add, terms[::2]), reduce(add, terms[1::2]))

    return _vector(_vector, _vector, _vector), generate


@intrinsic
def smaller(typing_context: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args), *args)

    return _vector(a, b), generate


@intrinsic
def larger(typing_context: Any, a: Any, b: Any) -> Any:
    return _vector(a, b), lambda context, builder, _, args: _select_larger(builder, *args)


@intrinsic
def if_above(typing_context: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args[:2]), *args[2:])

    return _vector(a, b, then, otherwise), generate


def _select_larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _fold(builder: Any, vector: Any, combine: Any) -> Any:
    width = LANES
    while width > 1:
        width //= 2
        vector = combine(
            *(_picked(builder, vector, vector, range(at, at + width)) for at in (0, width))
        )
    return builder.extract_element(vector, _INDEX(0))


@intrinsic
def lane_sum(typing_context: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _fold(builder, args[0], builder.fadd)

    return types.float64(_vector), generate


@intrinsic
def lane_maximum(typing_context: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _fold(builder, args[0], partial(_select_larger, builder))

    return types.float64(_vector), generate


@intrinsic
def get(typing_context: Any, array: Any, offset: Any) -> Any:
    """array.flat[offset], without numba's test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_cell(context, builder, array, *args))

    return array.dtype(array, types.int64), generate


@intrinsic
def put(typing_context: Any, array: Any, offset: Any, value: Any) -> Any:
    """array.flat[offset] = value, likewise."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _cell(context, builder, array, *args[:2]))

    return types.void(array, types.int64, array.dtype), generate


@intrinsic
def prefetch(typing_context: Any, array: Any, offset: Any) -> Any:
    """Ask for array.flat[offset] to be brought into the cache. Any offset is safe."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = builder.bitcast(_cell(context, builder, array, *args), ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [place.type, *[_INDEX] * 3])
        fetch = builder.module.declare_intrinsic("llvm.prefetch", [place.type], kind)
        builder.call(fetch, [place, _INDEX(0), _INDEX(3), _INDEX(1)])  # read, keep, data

    return types.void(array, types.int64), generate


@intrinsic
def likely(typing_context: Any, condition: Any) -> Any:
    """`condition`, with a hint to keep the registers for the case that it holds."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bit = ir.IntType(1)
        hint = builder.module.declare_intrinsic(
            "llvm.expect", [bit], ir.FunctionType(bit, [bit] * 2)
        )
        return builder.call(hint, [args[0], bit(1)])

    return types.boolean(types.boolean), generate


@intrinsic
def stepped(typing_context: Any, counter: Any, step: Any) -> Any:
    """counter + step, hidden from LLVM, which would unroll these short loops eightfold."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total = builder.add(*args)
        return builder.asm(ir.FunctionType(total.type, [total.type]), "", "=r,0", [total], False)

    return types.int64(types.int64, types.int64), generate
