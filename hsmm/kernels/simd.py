"""Sums and updates over short runs of an array, eight numbers at a time.

The runs are tens of cells long, where a compiler's own vector loop spends most of its time on the
scalar remainder. These loops read whole vectors and blank the lanes past the end, so every array
passed in needs `SPARE` spare cells after the last run. LLVM lowers the vectors to whatever the
processor has. Positions are flat offsets into C-contiguous arrays.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from hsmm._types import Floats
from hsmm.kernels.compile import inlined

LANES = 8
SPARE = 2 * LANES
_PLACES = np.arange(LANES, dtype=np.float64)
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


def _keep(builder: Any, vector: Any, relation: str, count: Any, rest: Any) -> Any:
    lanes = ir.Constant(ir.VectorType(count.type, LANES), list(range(LANES)))
    wanted = builder.icmp_signed(relation, lanes, _repeat(builder, count))
    return builder.select(wanted, vector, _repeat(builder, rest))


@intrinsic
def _first(typing_context: Any, vector: Any, count: Any, rest: Any) -> Any:
    """The first `count` lanes, and `rest` after them."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _keep(builder, args[0], "<", args[1], args[2])

    return _vector(_vector, types.int64, types.float64), generate


@intrinsic
def _after(typing_context: Any, vector: Any, count: Any) -> Any:
    """Zeros in the first `count` lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _keep(builder, args[0], ">=", args[1], ir.DoubleType()(0.0))

    return _vector(_vector, types.int64), generate


@intrinsic
def _plus(typing_context: Any, a: Any, b: Any) -> Any:
    return _vector(a, b), lambda context, builder, _, args: builder.fadd(*args, flags=["contract"])


@intrinsic
def _times(typing_context: Any, a: Any, b: Any) -> Any:
    return _vector(a, b), lambda context, builder, _, args: builder.fmul(*args, flags=["contract"])


@intrinsic
def _larger(typing_context: Any, a: Any, b: Any) -> Any:
    return _vector(a, b), lambda context, builder, _, args: _select_larger(builder, *args)


@intrinsic
def _if_above(typing_context: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args[:2]), *args[2:])

    return _vector(a, b, then, otherwise), generate


def _select_larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _fold(builder: Any, vector: Any, combine: Any) -> Any:
    width = LANES
    while width > 1:
        width //= 2
        halves = [
            ir.Constant(ir.VectorType(_INDEX, width), list(range(start, start + width)))
            for start in (0, width)
        ]
        vector = combine(*(builder.shuffle_vector(vector, vector, half) for half in halves))
    return builder.extract_element(vector, _INDEX(0))


@intrinsic
def _sum(typing_context: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _fold(builder, args[0], builder.fadd)

    return types.float64(_vector), generate


@intrinsic
def _maximum(typing_context: Any, vector: Any) -> Any:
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
def _next(typing_context: Any, counter: Any, step: Any) -> Any:
    """counter + step, hidden from LLVM, which would unroll these short loops eightfold."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total = builder.add(*args)
        return builder.asm(ir.FunctionType(total.type, [total.type]), "", "=r,0", [total], False)

    return types.int64(types.int64, types.int64), generate


@inlined
def dot(a: Floats, i: int, b: Floats, j: int, n: int) -> float:
    """Σ a[i + k] b[j + k] over k < n."""
    even, odd, k = _splat(0.0), _splat(0.0), 0
    while k + 2 * LANES < n:
        even = _plus(even, _times(_load(a, i + k), _load(b, j + k)))
        odd = _plus(odd, _times(_load(a, i + k + LANES), _load(b, j + k + LANES)))
        k = _next(k, 2 * LANES)
    even = _plus(even, _times(_first(_load(a, i + k), n - k, 0.0), _load(b, j + k)))
    k += LANES
    odd = _plus(odd, _times(_first(_load(a, i + k), n - k, 0.0), _load(b, j + k)))
    return _sum(_plus(even, odd))


@inlined
def total(a: Floats, i: int, n: int) -> float:
    """Σ a[i + k] over k < n."""
    lanes, k = _splat(0.0), 0
    while k < n:
        lanes, k = _plus(lanes, _first(_load(a, i + k), n - k, 0.0)), _next(k, LANES)
    return _sum(lanes)


@inlined
def spread(
    factor: float, a: Floats, a_sums: Floats, i: int, b: Floats, b_sums: Floats, j: int, n: int
) -> float:
    """Add factor · a[i + k] b[j + k] to a_sums[i + k] and to b's sums, for 0 ≤ k < n.

    Returns the new total of those a_sums. A store that straddles two vectors would stall the next
    call, so the loop starts up to LANES - 1 cells early, at a whole vector of `a`; and `b_sums`
    has LANES rows, row r holding the sum for b[j] in column j - r. `gather` adds them up.
    """
    lead = i & (LANES - 1)
    i, j, n = i - lead, j - lead, n + lead
    sums_at = (j & (LANES - 1)) * b_sums.shape[1] + (j & -LANES)
    factors, lanes, k = _splat(factor), _splat(0.0), 0
    weights = _after(_load(a, i), lead)
    while k + LANES < n:
        terms = _times(_times(weights, _load(b, j + k)), factors)
        sums = _plus(_load(a_sums, i + k), terms)
        _store(a_sums, i + k, sums)
        _store(b_sums, sums_at + k, _plus(_load(b_sums, sums_at + k), terms))
        lanes = _plus(lanes, sums)
        k = _next(k, LANES)
        weights = _load(a, i + k)
    terms = _times(_times(_first(weights, n - k, 0.0), _load(b, j + k)), factors)
    sums = _plus(_load(a_sums, i + k), terms)
    _store(a_sums, i + k, sums)
    _store(b_sums, sums_at + k, _plus(_load(b_sums, sums_at + k), terms))
    return _sum(_plus(lanes, _first(sums, n - k, 0.0)))


def gather(b_sums: Floats) -> Floats:
    """The sums that `spread` has kept in rows."""
    sums = b_sums[0].copy()
    for row in range(1, LANES):
        sums[row:] += b_sums[row, :-row]
    return sums


@inlined
def mix(weights: Floats, i: int, n: int, rows: Floats, mixture: Floats) -> None:
    """mixture = Σ max(weights[i + c], 0) rows[c] over c < n. The rows are whole vectors long."""
    width, k = len(mixture), 0
    while k < width:
        lanes, c = _splat(0.0), 0
        while c < n:
            weight = _larger(_splat(get(weights, i + c)), _splat(0.0))
            lanes, c = _plus(lanes, _times(weight, _load(rows, c * width + k))), _next(c, 1)
        _store(mixture, k, lanes)
        k = _next(k, LANES)


@inlined
def unmix(
    weights: Floats, i: int, n: int, rows: Floats, ratios: Floats, sums: Floats, shares: Floats
) -> None:
    """With term[j, c] = ratios[j] rows[j, c] max(weights[i + c], 0) for c < n: add it to `sums`,
    and set shares[c] to its total over j. The rows are whole vectors long."""
    width, k = rows.shape[1], 0
    while k < width:
        positive = _first(_larger(_load(weights, i + k), _splat(0.0)), n - k, 0.0)
        lanes, j = _splat(0.0), 0
        while j < len(rows):
            at = j * width + k
            terms = _times(_times(positive, _load(rows, at)), _splat(get(ratios, j)))
            _store(sums, at, _plus(_load(sums, at), terms))
            lanes, j = _plus(lanes, terms), _next(j, 1)
        _store(shares, k, lanes)
        k = _next(k, LANES)


@inlined
def largest_sum(a: Floats, i: int, b: Floats, j: int, n: int) -> tuple[float, int]:
    """The largest a[i + k] + b[j + k] over k < n, and its k; (-inf, 0) if none is finite."""
    best, places, k = _splat(-math.inf), _splat(0.0), 0
    here = _load(_PLACES, 0)
    while k < n:
        sums = _first(_plus(_load(a, i + k), _load(b, j + k)), n - k, -math.inf)
        places, best = _if_above(sums, best, here, places), _larger(sums, best)
        here, k = _plus(here, _splat(LANES)), _next(k, LANES)
    top = _maximum(best)
    return top, int(_maximum(_if_above(_splat(top), best, _splat(0.0), places)))


@inlined
def mix_largest(scores: Floats, i: int, n: int, rows: Floats, mixture: Floats) -> None:
    """mixture = max of scores[i + c] + rows[c] over c < n. The rows are whole vectors long."""
    width, k = len(mixture), 0
    while k < width:
        lanes, c = _splat(-math.inf), 0
        while c < n:
            lanes = _larger(_plus(_splat(get(scores, i + c)), _load(rows, c * width + k)), lanes)
            c = _next(c, 1)
        _store(mixture, k, lanes)
        k = _next(k, LANES)


def padded(n: int) -> int:
    """The least whole number of vectors' worth of cells that holds n."""
    return -(-n // LANES) * LANES


def aligned(*shape: int, zeroed: bool = True) -> Floats:
    """A new array that begins on a whole vector."""
    size = math.prod(shape)
    cells = np.zeros(size + LANES) if zeroed else np.empty(size + LANES)
    skip = -cells.__array_interface__["data"][0] // cells.itemsize % LANES
    return cells[skip : skip + size].reshape(shape)
