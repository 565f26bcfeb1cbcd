"""Sums and updates over short runs of an array, eight numbers at a time.

The runs are tens of cells long, where a compiler's own vector loop spends most of its time on the
scalar remainder. These loops read whole vectors and blank the lanes past the end, so every array
passed in needs `LANES` spare cells after the last run. LLVM lowers the vectors to whatever the
processor has. Positions are flat offsets into C-contiguous arrays.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from hsmm._types import Floats
from hsmm.kernels.compile import inlined

LANES = 8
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


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), _DOUBLES.as_pointer())


def _repeat(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, LANES), None)
    first = builder.insert_element(empty, value, _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INDEX, LANES), None))


@intrinsic
def _splat(typing_context: Any, value: Any) -> Any:
    return _vector(types.float64), lambda context, builder, _, args: _repeat(builder, args[0])


@intrinsic
def _load(typing_context: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=8)

    return _vector(array, types.int64), generate


@intrinsic
def _store(typing_context: Any, array: Any, offset: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=8)

    return types.void(array, types.int64, _vector), generate


@intrinsic
def _first(typing_context: Any, vector: Any, count: Any) -> Any:
    """The first `count` lanes, and zeros after them."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = ir.Constant(ir.VectorType(args[1].type, LANES), list(range(LANES)))
        wanted = builder.icmp_signed("<", lanes, _repeat(builder, args[1]))
        return builder.select(wanted, args[0], ir.Constant(_DOUBLES, None))

    return _vector(_vector, types.int64), generate


@intrinsic
def _plus(typing_context: Any, a: Any, b: Any) -> Any:
    return _vector(a, b), lambda context, builder, _, args: builder.fadd(*args, flags=["contract"])


@intrinsic
def _times(typing_context: Any, a: Any, b: Any) -> Any:
    return _vector(a, b), lambda context, builder, _, args: builder.fmul(*args, flags=["contract"])


@intrinsic
def _sum(typing_context: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total, width = args[0], LANES
        while width > 1:
            width //= 2
            halves = [
                ir.Constant(ir.VectorType(_INDEX, width), list(range(start, start + width)))
                for start in (0, width)
            ]
            total = builder.fadd(*(builder.shuffle_vector(total, total, half) for half in halves))
        return builder.extract_element(total, _INDEX(0))

    return types.float64(_vector), generate


@inlined
def dot(a: Floats, i: int, b: Floats, j: int, n: int) -> float:
    """Σ a[i + k] b[j + k] over k < n."""
    total = _splat(0.0)
    for k in range(0, n, LANES):
        total = _plus(total, _times(_first(_load(a, i + k), n - k), _load(b, j + k)))
    return _sum(total)


@inlined
def total(a: Floats, i: int, n: int) -> float:
    """Σ a[i + k] over k < n."""
    lanes = _splat(0.0)
    for k in range(0, n, LANES):
        lanes = _plus(lanes, _first(_load(a, i + k), n - k))
    return _sum(lanes)


@inlined
def spread(
    factor: float, a: Floats, a_sums: Floats, i: int, b: Floats, b_sums: Floats, j: int, n: int
) -> None:
    """Add factor · a[i + k] b[j + k] to both a_sums[i + k] and b_sums[j + k], for k < n."""
    factors = _splat(factor)
    for k in range(0, n, LANES):
        terms = _times(_times(_first(_load(a, i + k), n - k), _load(b, j + k)), factors)
        _store(a_sums, i + k, _plus(_load(a_sums, i + k), terms))
        _store(b_sums, j + k, _plus(_load(b_sums, j + k), terms))
