"""Sums and updates over short runs of an array, eight numbers at a time.

The runs are tens of cells long, where a compiler's own vector loop spends most of its time on the
scalar remainder. These loops read whole vectors and blank the lanes past the end, so every array
passed in needs `SPARE` spare cells after the last run.
"""

import math

import numpy as np

from hsmm._types import Floats
from hsmm.kernels.compile import inlined
from hsmm.kernels.vectors import (
    LANES,
    Vector,
    correlated,
    first_lanes,
    get,
    if_above,
    lane_maximum,
    lane_sum,
    larger,
    later_lanes,
    load,
    mirrored,
    plus,
    smaller,
    splat,
    stepped,
    store,
    times,
)

SPARE = 2 * LANES
_PLACES = np.arange(LANES, dtype=np.float64)


@inlined
def dot(a: Floats, i: int, b: Floats, j: int, n: int) -> float:
    """Σ a[i + k] b[j + k] over k < n."""
    even, odd, k = splat(0.0), splat(0.0), 0
    while k + 2 * LANES < n:
        even = plus(even, times(load(a, i + k), load(b, j + k)))
        odd = plus(odd, times(load(a, i + k + LANES), load(b, j + k + LANES)))
        k = stepped(k, 2 * LANES)
    even = plus(even, times(first_lanes(load(a, i + k), n - k, 0.0), load(b, j + k)))
    k += LANES
    odd = plus(odd, times(first_lanes(load(a, i + k), n - k, 0.0), load(b, j + k)))
    return lane_sum(plus(even, odd))


@inlined
def total(a: Floats, i: int, n: int) -> float:
    """Σ a[i + k] over k < n."""
    lanes, k = splat(0.0), 0
    while k < n:
        lanes, k = plus(lanes, first_lanes(load(a, i + k), n - k, 0.0)), stepped(k, LANES)
    return lane_sum(lanes)


@inlined
def correlate(a: Floats, i: int, b: Floats, j: int, n: int) -> Vector:
    """In lane q, Σ a[i + k] b[j + k + q] over k < n."""
    lanes, low, k = splat(0.0), load(b, j), 0
    while k < n:
        high = load(b, j + k + LANES)
        lanes = plus(lanes, correlated(first_lanes(load(a, i + k), n - k, 0.0), low, high))
        low, k = high, stepped(k, LANES)
    return lanes


@inlined
def add_in_rows(sums: Floats, j: int, terms: Vector) -> None:
    """Add `terms` to the sums from position j, which are kept in LANES rows for `gather`.

    A store that straddles two vectors would stall the next load, so row r holds position j in
    column j - r.
    """
    at = (j & (LANES - 1)) * sums.shape[1] + (j & -LANES)
    store(sums, at, plus(load(sums, at), terms))


@inlined
def spread(
    factor: float, a: Floats, a_sums: Floats, i: int, b: Floats, b_sums: Floats, j: int, n: int
) -> None:
    """Add factor · a[i + k] b[j + k] to a_sums[i + k] and to b's sums in rows, for k < n."""
    lead = i & (LANES - 1)  # whole vectors of a_sums, which the next call reads back
    k, weights = -lead, later_lanes(load(a, i - lead), lead)
    while k < n:
        terms = times(times(first_lanes(weights, n - k, 0.0), load(b, j + k)), splat(factor))
        store(a_sums, i + k, plus(load(a_sums, i + k), terms))
        add_in_rows(b_sums, j + k, terms)
        k = stepped(k, LANES)
        weights = load(a, i + k)


@inlined
def _add_products(sums: Floats, at: int, values: Vector, factors: Vector) -> None:
    # Only a value of 0 can have an infinite factor.
    store(sums, at, plus(load(sums, at), times(values, smaller(factors, splat(1e308)))))


@inlined
def spread_lagged(
    factors: Vector, a: Floats, a_sums: Floats, i: int, b: Floats, b_sums: Floats, j: int, n: int
) -> None:
    """`spread` with each lane of `factors`, lane q taking b from j - q. It uses row 0 alone."""
    backwards, before, k = mirrored(factors), splat(0.0), 0
    while k < n:
        values, at = first_lanes(load(a, i + k), n - k, 0.0), j + k - LANES
        lagged = correlated(backwards, load(b, at + 1), load(b, at + 1 + LANES))
        _add_products(a_sums, i + k, values, lagged)
        _add_products(b_sums, at, load(b, at), correlated(factors, before, values))
        before, k = values, stepped(k, LANES)
    at = j + k - LANES
    _add_products(b_sums, at, load(b, at), correlated(factors, before, splat(0.0)))


def gather(b_sums: Floats) -> Floats:
    """The sums that `add_in_rows` has kept in rows."""
    sums = b_sums[0].copy()
    for row in range(1, LANES):
        sums[row:] += b_sums[row, :-row]
    return sums


@inlined
def mix(weights: Floats, i: int, n: int, rows: Floats, mixture: Floats) -> None:
    """mixture = Σ max(weights[i + c], 0) rows[c] over c < n. The rows are whole vectors long."""
    width, k = len(mixture), 0
    while k < width:
        lanes, c = splat(0.0), 0
        while c < n:
            weight = larger(splat(get(weights, i + c)), splat(0.0))
            lanes, c = plus(lanes, times(weight, load(rows, c * width + k))), stepped(c, 1)
        store(mixture, k, lanes)
        k = stepped(k, LANES)


@inlined
def unmix(
    weights: Floats, i: int, n: int, rows: Floats, ratios: Floats, sums: Floats, shares: Floats
) -> None:
    """With term[j, c] = ratios[j] rows[j, c] max(weights[i + c], 0) for c < n: add it to `sums`,
    and set shares[c] to its total over j. The rows are whole vectors long."""
    width, k = rows.shape[1], 0
    while k < width:
        positive = first_lanes(larger(load(weights, i + k), splat(0.0)), n - k, 0.0)
        lanes, j = splat(0.0), 0
        while j < len(rows):
            at = j * width + k
            terms = times(times(positive, load(rows, at)), splat(get(ratios, j)))
            store(sums, at, plus(load(sums, at), terms))
            lanes, j = plus(lanes, terms), stepped(j, 1)
        store(shares, k, lanes)
        k = stepped(k, LANES)


@inlined
def largest_sum(a: Floats, i: int, b: Floats, j: int, n: int) -> tuple[float, int]:
    """The largest a[i + k] + b[j + k] over k < n, and its k; (-inf, 0) if none is finite."""
    best, places, k = splat(-math.inf), splat(0.0), 0
    here = load(_PLACES, 0)
    while k < n:
        sums = first_lanes(plus(load(a, i + k), load(b, j + k)), n - k, -math.inf)
        places, best = if_above(sums, best, here, places), larger(sums, best)
        here, k = plus(here, splat(LANES)), stepped(k, LANES)
    top = lane_maximum(best)
    return top, int(lane_maximum(if_above(splat(top), best, splat(0.0), places)))


@inlined
def mix_largest(scores: Floats, i: int, n: int, rows: Floats, mixture: Floats) -> None:
    """mixture = max of scores[i + c] + rows[c] over c < n. The rows are whole vectors long."""
    width, k = len(mixture), 0
    while k < width:
        lanes, c = splat(-math.inf), 0
        while c < n:
            lanes = larger(plus(splat(get(scores, i + c)), load(rows, c * width + k)), lanes)
            c = stepped(c, 1)
        store(mixture, k, lanes)
        k = stepped(k, LANES)


def padded(n: int) -> int:
    """The least whole number of vectors' worth of cells that holds n."""
    return -(-n // LANES) * LANES


def aligned(*shape: int) -> Floats:
    """A new array of zeros that begins on a whole vector."""
    size = math.prod(shape)
    cells = np.zeros(size + LANES)
    skip = -cells.__array_interface__["data"][0] // cells.itemsize % LANES
    return cells[skip : skip + size].reshape(shape)
