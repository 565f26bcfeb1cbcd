"""The sojourns of one state that may still be running, and sums over them.

All ages of a state share its emission factors, so those are kept as one running multiplier, and
the sojourn that began at step s needs a single weight, written once. The mass that leaves at step
t is then the multiplier times Σ_s weight[s] f(t - s + 1).

Weights and tables both span more than a float's range. Each is cut into runs that share a wide
exponent, and a sum is taken piece by piece. Nearly always there is one piece.
"""

import math
from typing import NamedTuple

import numpy as np

from hsmm._types import Floats, Ints
from hsmm.kernels import simd
from hsmm.kernels.compile import inlined, kernel
from hsmm.kernels.vectors import get
from hsmm.kernels.wide import LOG_RADIX, RADIX, add, from_log, normal, plain


class WideTable(NamedTuple):
    """A function of (state, age - 1)."""

    reversed: Floats
    """Mantissas, oldest age first so that they line up with weights, between spare cells."""
    exponent: Floats
    run_end: Ints
    """The last column with the same exponent."""


class Entries(NamedTuple):
    """Weights by (state, step of entry), in blocks by (state, block)."""

    weight: Floats
    block_start: Ints
    block_link: Floats
    """The exponent of the block before, relative to this one. Absolute exponents would lose their
    last digits for good after one wild outlier."""


@kernel
def wide_table(logs: Floats, lengths: Ints) -> WideTable:
    """The table of exp(`logs`), whose row i is set in its first `lengths[i]` columns."""
    states, ages = logs.shape
    mantissa = np.zeros((states, ages + 2 * simd.SPARE))
    last = simd.SPARE + ages - 1
    exponent, run_end = np.zeros((states, ages)), np.empty((states, ages), np.int64)
    for i in range(states):
        e, end = 0.0, ages - 1
        run_end[i, lengths[i] :] = end
        for k in range(lengths[i] - 1, -1, -1):
            if logs[i, k] > -LOG_RADIX:
                mantissa[i, last - k], own = math.exp(logs[i, k]), 0.0
            elif logs[i, k] > -math.inf:
                mantissa[i, last - k], own = from_log(logs[i, k])
            else:
                own = e
            if own != e:
                e, end = own, k
            exponent[i, k], run_end[i, k] = e, end
    return WideTable(mantissa, exponent, run_end)


@inlined
def weight_at(entries: Entries, i: int, s: int) -> int:
    """The flat position of state i's entry at step s."""
    return i * entries.weight.shape[1] + s


@inlined
def table_at(table: WideTable, i: int, age: int) -> int:
    """The flat position of state i's mantissa at an age."""
    return (i + 1) * table.reversed.shape[1] - simd.SPARE - age


@inlined
def block_before(entries: Entries, i: int, block: int, e: float) -> tuple[int, float]:
    """The block before one of exponent e, and its own exponent."""
    return block - 1, e + get(entries.block_link, weight_at(entries, i, block))


@inlined
def _next_piece(
    entries: Entries, table: WideTable, i: int, t: int, oldest: int, s: int, block: int, e: float
) -> tuple[int, int, float, float]:
    """(first step, block, block's exponent, piece's exponent) of the piece that ends at step s."""
    while get(entries.block_start, weight_at(entries, i, block)) > s:
        block, e = block_before(entries, i, block, e)
    column = i * table.exponent.shape[1] + t - s
    block_start = get(entries.block_start, weight_at(entries, i, block))
    first = max(oldest, block_start, t - get(table.run_end, column))
    return first, block, e, e + get(table.exponent, column)


@inlined
def window_sum(
    entries: Entries,
    table: WideTable,
    i: int,
    t: int,
    oldest: int,
    newest: int,
    block: int,
    cutoff_m: float,
    cutoff_e: float,
) -> tuple[float, float, int]:
    """Σ weight[s] table[t - s] from `oldest` to `newest`, as a wide number relative to `block`.

    Also the oldest entry worth keeping: those before it are below the cutoff times the sum.
    """
    m, e, block_e = 0.0, 0.0, 0.0
    kept_from, kept_to, kept_e = oldest, oldest, 0.0
    s = newest
    while s >= oldest:
        first, block, block_e, piece_e = _next_piece(
            entries, table, i, t, oldest, s, block, block_e
        )
        at_weight, at_table = weight_at(entries, i, first), table_at(table, i, t - first + 1)
        piece = simd.dot(entries.weight, at_weight, table.reversed, at_table, s - first + 1)
        if m == 0 or piece > plain(m * cutoff_m, e + cutoff_e - piece_e):
            kept_from, kept_to, kept_e = first, s, piece_e
        piece, piece_e = normal(piece, piece_e)
        m, e = add(m, e, piece, piece_e)
        s = first - 1
    if cutoff_m == 0:
        return m, e, oldest
    threshold = plain(m * cutoff_m, e + cutoff_e - kept_e)
    weights, mantissas = weight_at(entries, i, 0), table_at(table, i, t + 1)
    while (
        kept_from < kept_to
        and get(entries.weight, weights + kept_from) * get(table.reversed, mantissas + kept_from)
        <= threshold
    ):
        kept_from += 1
    return m, e, kept_from


@inlined
def spread(
    entries: Entries,
    table: WideTable,
    i: int,
    t: int,
    oldest: int,
    newest: int,
    block: int,
    mass: float,
    by_entry: Floats,
    by_age: Floats,
) -> None:
    """Share `mass` out in proportion to the terms of `window_sum`.

    The shares are added to `by_entry`, laid out as the weights, and to `by_age`, as the table
    in the rows of `simd.add_in_rows`.
    """
    m, e, _ = window_sum(entries, table, i, t, oldest, newest, block, 0.0, 0.0)
    block_e = 0.0
    s = newest
    while s >= oldest and m > 0:
        first, block, block_e, piece_e = _next_piece(
            entries, table, i, t, oldest, s, block, block_e
        )
        # Only a piece of zeros can have a factor above RADIX², and 0 · inf must not arise.
        factor = mass * min(plain(1 / m, piece_e - e), 2 * RADIX**2)
        at_weight, at_table = weight_at(entries, i, first), table_at(table, i, t - first + 1)
        n = s - first + 1
        simd.spread(
            factor, entries.weight, by_entry, at_weight, table.reversed, by_age, at_table, n
        )
        s = first - 1
