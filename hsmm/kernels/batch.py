"""A window's steps in plain floats, up to eight at a time.

The entries older than a *batch* of steps are known when it begins. One pass over them then gives
their part of all its sums, a step in each lane, and the backward sweep pays them all its shares in
one pass too. What is left for each step is a single vector: the entries made within the batch.

A batch ends early at a step whose numbers would leave the range of floats. That step is taken by
`hsmm.kernels.channels`, and the next one begins a new batch.
"""

from hsmm._types import Floats
from hsmm.kernels import simd
from hsmm.kernels.compile import inlined
from hsmm.kernels.layout import Chain, Counts, Front, State, Trail
from hsmm.kernels.vectors import (
    LANES,
    Vector,
    correlated,
    first_lanes,
    get,
    lane_maximum,
    lane_sum,
    likely,
    load,
    plus,
    put,
    smaller,
    splat,
    store,
    times,
)
from hsmm.kernels.wide import RADIX, SMALLEST_PLAIN, root_of_scale
from hsmm.kernels.window import Entries, block_before, table_at, weight_at


@inlined
def _begin(chain: Chain, entries: Entries, sums: Floats, state: State, i: int, t: int) -> None:
    """Set the older entries' sums for the batch that begins at t, its last step first."""
    lanes, end, block, e = splat(0.0), t, state.block, 0.0
    while end > state.oldest:
        first = max(state.oldest, get(entries.block_start, weight_at(entries, i, block)))
        at, table = weight_at(entries, i, first), table_at(chain.pmf, i, t + LANES - first)
        piece = simd.correlate(entries.weight, at, chain.window_pmf, table, end - first)
        root = splat(root_of_scale(e))
        lanes, end = plus(lanes, times(times(piece, root), root)), first
        block, e = block_before(entries, i, block, e)
    store(sums, 2 * LANES * i, lanes)
    store(sums, 2 * LANES * i + LANES, splat(0.0))


@inlined
def _prune(chain: Chain, entries: Entries, state: State, i: int, t: int, total: float) -> bool:
    """Drop the entries that can never matter. False if that takes wide numbers."""
    if state.oldest < state.block_start or state.cutoff_e != 0:
        return False
    weights, table = weight_at(entries, i, 0), table_at(chain.pmf, i, t + 1)
    s, threshold = state.oldest, total * state.cutoff
    while s < t and get(entries.weight, weights + s) * get(chain.window_pmf, table + s) < threshold:
        s += 1
    state.oldest = s
    return True


@inlined
def step_forward(
    chain: Chain, trail: Trail, front: Front, state: State, i: int, t: int, emitted: float
) -> tuple[float, float]:
    """The mass leaving, and the older entries' sum. With no mass, the step was not taken."""
    entering = get(front.entering, i)
    weight, multiplier = entering / state.multiplier, state.multiplier * emitted
    lane = t - state.batch_start
    if not likely(
        (state.multiplier_e == 0)
        & (weight > 1 / RADIX)
        & (weight < RADIX)
        & (multiplier > 1 / RADIX**2)
        & (lane < LANES)
        & (t - state.oldest < state.plain_ages)
    ):
        return 0.0, 0.0
    if lane == 0:
        _begin(chain, trail.entries, front.batch, state, i, t)
    recent_at = 2 * LANES * i + LANES
    older = get(front.batch, recent_at - 1 - lane)
    total = older + get(front.batch, recent_at + LANES - 1 - lane)
    # The new entry goes in by itself, so that the next step need not wait for the division.
    leaving = total * multiplier + entering * (state.first_pmf * emitted)
    if not likely((leaving >= SMALLEST_PLAIN) & (leaving < RADIX) & (older < RADIX)):
        return 0.0, 0.0
    exits = times(splat(weight), load(chain.window_pmf, table_at(chain.pmf, i, LANES - lane)))
    store(front.batch, recent_at, plus(load(front.batch, recent_at), exits))
    here = weight_at(trail.entries, i, t)
    put(trail.entries.weight, here, weight)
    put(trail.lane, here, lane)
    state.multiplier, state.newest = multiplier, t
    state.oldest = max(state.oldest, t + 1 - state.horizon)
    put(trail.oldest, here, state.oldest)
    if lane == LANES - 1 and _prune(
        chain, trail.entries, state, i, t, total + weight * state.first_pmf
    ):
        state.batch_start = t + 1
    return leaving, older


@inlined
def _open(chain: Chain, trail: Trail, front: Front, state: State, i: int, t: int) -> None:
    """Make ready to go back through the batch that begins at t."""
    start, table = weight_at(trail.entries, i, t), table_at(chain.pmf, i, LANES)
    low, high = load(chain.window_pmf, table), load(chain.window_pmf, table + LANES)
    recent = correlated(load(trail.entries.weight, start), low, high)
    store(front.batch, 2 * LANES * i, splat(0.0))
    store(front.batch, 2 * LANES * i + LANES, recent)
    state.batch_start, count = t, t - state.oldest
    state.in_older = simd.total(trail.pending, start - count, count)


@inlined
def _settle(
    chain: Chain, trail: Trail, counts: Counts, state: State, i: int, t: int, factors: Vector
) -> None:
    """Count what left in the batch that begins at t, and give the older entries their shares."""
    entries = trail.entries
    oldest, end, block, e = get(trail.oldest, weight_at(entries, i, t)), t + LANES, state.block, 0.0
    state.oldest = min(state.oldest, oldest)
    while end > oldest:
        first = max(oldest, get(entries.block_start, weight_at(entries, i, block)))
        root = splat(root_of_scale(e))
        simd.spread_lagged(
            # Only a piece of zeros can have a factor above RADIX², and 0 · inf must not arise.
            smaller(times(times(factors, root), root), splat(2 * RADIX**2)),
            entries.weight,
            trail.pending,
            weight_at(entries, i, first),
            chain.window_pmf,
            counts.exits,
            table_at(chain.pmf, i, t + 1 - first),
            end - first,
        )
        end = first
        block, e = block_before(entries, i, block, e)


@inlined
def step_backward(
    chain: Chain,
    trail: Trail,
    front: Front,
    counts: Counts,
    state: State,
    i: int,
    t: int,
    flow: float,
    older: float,
) -> float:
    """Share out the `flow` that left at a step of a batch; return the window's probability."""
    here = weight_at(trail.entries, i, t)
    lane = get(trail.lane, here)
    start, at_factors = here - lane, 2 * LANES * i
    if state.batch_start != t - lane:
        _open(chain, trail, front, state, i, t - lane)
    factor = flow * (1 / (older + get(front.batch, at_factors + 2 * LANES - 1 - lane)))
    put(front.batch, at_factors + lane, factor)
    # The next step waits for `entered`, so it takes the short way round the vectors.
    state.entered = get(trail.pending, here) + factor * (
        get(trail.entries.weight, here) * state.first_pmf
    )
    state.in_older += factor * older
    pmf = load(chain.window_pmf, table_at(chain.pmf, i, lane + 1))
    shares = times(times(load(trail.entries.weight, start), pmf), splat(factor))
    recent = plus(load(trail.pending, start), shares)
    store(trail.pending, start, recent)
    if lane == 0:
        factors = load(front.batch, at_factors)
        if lane_maximum(factors) > 0:
            _settle(chain, trail, counts, state, i, t, factors)
    return lane_sum(first_lanes(recent, lane + 1, 0.0)) + state.in_older
