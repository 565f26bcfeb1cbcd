"""The backward sweep: it hands posterior probability back along the forward sweep's own terms.

What entered a state is shared among the channels that fed it, and what left by a window among the
steps at which it could have entered. So every quantity is a probability, built from sums of
positive terms: nothing is rescaled and nothing cancels. The emissions are not needed again.
"""

import math

from numba import int64

from hsmm._types import Floats, Ints
from hsmm.kernels import simd
from hsmm.kernels.batch import step_backward
from hsmm.kernels.channels import (
    SAFE_SUM,
    log_inflow,
    point_elders,
    set_young_exits,
    state_of,
    stored_channels,
)
from hsmm.kernels.compile import helper, inlined, merged, sweep
from hsmm.kernels.forward import forward
from hsmm.kernels.layout import DONE, FILTER, IMPOSSIBLE, SMOOTH, Chain, Counts, Front, State, Trail
from hsmm.kernels.vectors import LANES, get, likely, prefetch, put
from hsmm.kernels.wide import log_of
from hsmm.kernels.window import Entries, WideTable, spread, table_at, weight_at

_AHEAD = 64


@inlined
def _add(array: Floats, offset: int, value: float) -> None:
    put(array, offset, get(array, offset) + value)


@helper
def _share_window(
    entries: Entries,
    table: WideTable,
    state: State,
    i: int,
    t: int,
    oldest: int,
    youngest_age: int,
    mass: float,
    by_entry: Floats,
    by_age: Floats,
) -> None:
    """Share `mass` among a state's entries, in full generality."""
    newest = min(state.newest, t + 1 - youngest_age)
    while newest > oldest and entries.weight[i, newest] == 0:
        newest -= 1
    state.newest, state.oldest = newest, min(state.oldest, oldest)
    spread(entries, table, i, t, oldest, newest, state.block, mass, by_entry, by_age)


@inlined
def _count_elder(chain: Chain, counts: Counts, i: int, seen: int, mass: float) -> int:
    """Count a first sojourn as censored after `seen` steps, and return where."""
    horizon = state_of(chain, i).horizon
    at = table_at(chain.pmf, i, min(seen, horizon))
    _add(counts.censored, at, mass)
    counts.tail_stays[i] += mass * max(seen - horizon, 0)
    return at


@inlined
def _end(chain: Chain, trail: Trail, counts: Counts, t: int) -> None:
    """Share out the last step, where every sojourn is censored."""
    for i in chain.windows:
        state = state_of(chain, i)
        oldest, state.oldest = state.oldest, t + 1
        if state.in_window > 0:
            table, mass, sums = chain.survival, state.in_window, counts.censored
            youngest = int64(1)  # a literal would compile the callee a second time
            _share_window(
                trail.entries, table, state, i, t, oldest, youngest, mass, trail.pending, sums
            )
    for i in chain.pools:
        state = state_of(chain, i)
        _add(counts.censored, table_at(chain.pmf, i, state.horizon), state.in_pool)
    for i in chain.elders:
        mass = state_of(chain, i).in_elder
        _add(counts.spans, _count_elder(chain, counts, i, t + 1, mass), mass)


@helper
def _share_faint_inflow(
    inflow: Floats, j: int, exits: Floats, row: int, n: int, mass: float, flow: Floats, sums: Floats
) -> None:
    peak, multiple = log_inflow(inflow, j, exits, row, n)
    for c in range(n):
        if exits[row + c] != 0 and inflow[j, c] > 0:
            share = math.exp(log_of(exits[row + c]) + math.log(inflow[j, c]) - peak) / multiple
            flow[c] += mass * share
            sums[j, c] += mass * share


@inlined
def _share_inflows(
    chain: Chain, trail: Trail, front: Front, counts: Counts, row: int, negligible: float
) -> None:
    """From what entered each state at the next step, what left by each channel at this one."""
    channels, faint = len(front.leaving), False
    simd.mix(trail.exits, row, channels, chain.outflow, front.entering)
    for j in range(len(chain.states)):
        mass, total = state_of(chain, j).entered, get(front.entering, j)
        put(
            front.ratio, j, mass * (1 / total) if (mass > negligible) & (total >= SAFE_SUM) else 0.0
        )
        faint |= (mass > negligible) & (total < SAFE_SUM)
    simd.unmix(trail.exits, row, channels, chain.inflow, front.ratio, counts.inflow, front.flow)
    if not likely(not faint):
        for j, state in enumerate(chain.states):
            if state.entered > negligible and front.entering[j] < SAFE_SUM:
                _share_faint_inflow(
                    chain.inflow,
                    j,
                    trail.exits,
                    row,
                    channels,
                    state.entered,
                    front.flow,
                    counts.inflow,
                )


@helper
def _share_young(chain: Chain, trail: Trail, front: Front, counts: Counts, t: int) -> None:
    stored = stored_channels(chain)
    for c in range(stored, len(front.leaving)):
        if front.flow[c] > 0:
            k, i = divmod(c - stored, len(chain.states))
            state = state_of(chain, i)
            state.oldest = min(state.oldest, t - k)
            trail.pending[i, t - k] += front.flow[c]
            state.in_older += front.flow[c] * (t - k < state.batch_start)
            _add(counts.exits, table_at(chain.pmf, i, k + 1), front.flow[c])


@helper
def _share_elders(chain: Chain, front: Front, counts: Counts, t: int) -> None:
    base, last = len(chain.windows) + len(chain.pools), len(counts.elder_jumps) - 1
    for c, i in enumerate(chain.elders):
        state_of(chain, i).in_elder += front.flow[base + c]
        if t >= last:
            _count_elder(chain, counts, i, t + 1, front.flow[base + c])
        for j in range(len(chain.states)):
            counts.elder_jumps[min(t, last), i, j] += counts.inflow[j, base + c]
            counts.inflow[j, base + c] = 0.0


@inlined
def _split_pool(
    chain: Chain, trail: Trail, counts: Counts, i: int, t: int, flow: float, negligible: float
) -> float:
    """Split a pool's probability into what was there and what has just come; return the whole."""
    state = state_of(chain, i)
    _add(counts.exits, table_at(chain.pmf, i, state.horizon), flow)
    mass, odds = state.in_pool + flow, get(trail.pool_odds, weight_at(trail.entries, i, t))
    stayed = 1 / (1 + odds)
    came = odds * stayed if odds < 1e100 else 1.0
    old, new = (mass * stayed, mass * came) if mass > negligible else (0.0, 0.0)
    state.in_pool, state.entered = old, new
    _add(counts.tail_stays, i, old)
    if state.horizon > 1 and new > 0:
        trail.pending[i, t - state.horizon + 1] += new
        state.oldest = min(state.oldest, t - state.horizon + 1)
    return mass


@inlined
def _step_window(
    chain: Chain,
    trail: Trail,
    front: Front,
    counts: Counts,
    i: int,
    t: int,
    flow: float,
    older: float,
) -> float:
    """Share `flow` among a window's entries, and return the probability of the state."""
    state, here = state_of(chain, i), weight_at(trail.entries, i, t)
    if likely(get(trail.lane, here) >= 0):
        mass = step_backward(chain, trail, front, counts, state, i, t, flow, older)
    else:
        if flow > 0:
            oldest = int64(get(trail.oldest, here))  # another type would compile all anew
            youngest, sums = state.first_exit, counts.exits
            _share_window(
                trail.entries, chain.pmf, state, i, t, oldest, youngest, flow, trail.pending, sums
            )
        mass = simd.total(trail.pending, here + state.oldest - t, t - state.oldest + 1)
        state.entered = get(trail.pending, here)
    if not likely(state.block_start < t) and state.block > 0:
        state.block -= 1
        state.block_start = trail.entries.block_start[i, state.block]
    return mass + state.in_pool + state.in_elder


@inlined
def _fetch_ahead(chain: Chain, trail: Trail, posterior: Floats, first: int, t: int) -> None:
    """The processor does not foresee this many rows being read backward."""
    for i in chain.windows:
        here = weight_at(trail.entries, i, t)
        oldest = weight_at(trail.entries, i, min(state_of(chain, i).oldest, t))
        prefetch(trail.entries.weight, oldest - _AHEAD)
        prefetch(trail.pending, oldest - _AHEAD)
        prefetch(trail.oldest, here - _AHEAD)
        prefetch(trail.lane, here - 2 * _AHEAD)
        prefetch(posterior, i * posterior.shape[1] + first + t - _AHEAD)


@merged
def backward(
    chain: Chain,
    posterior: Floats,
    first: int,
    n: int,
    elder_steps: int,
    trail: Trail,
    front: Front,
    counts: Counts,
    negligible: float,
) -> None:
    """Follow `forward` with the posterior of each state, and add to the expected counts.

    A jump whose posterior probability is below `negligible` is not followed up.
    """
    windows, stored, width = len(chain.windows), stored_channels(chain), posterior.shape[1]
    has_young = len(front.leaving) > stored
    for i in chain.windows:
        trail.pending[i, :n] = 0.0
    _end(chain, trail, counts, n - 1)
    for state in chain.states:
        state.entered, state.batch_start = 0.0, n
    for t in range(n - 1, -1, -1):
        if t & (LANES - 1) == 0:
            _fetch_ahead(chain, trail, posterior, first, t)
        if not likely(t >= elder_steps):
            point_elders(chain, t)
        if not likely(not has_young):
            set_young_exits(chain, trail, front, t, t * stored)
        _share_inflows(chain, trail, front, counts, t * stored, negligible)
        if not likely(t >= elder_steps):
            _share_elders(chain, front, counts, t)
        if not likely(not has_young):
            _share_young(chain, trail, front, counts, t)
        for c in range(len(chain.pools)):
            i = get(chain.pools, c)
            mass = _split_pool(chain, trail, counts, i, t, get(front.flow, windows + c), negligible)
            put(posterior, i * width + first + t, mass if state_of(chain, i).horizon == 1 else 0.0)
        for c in range(windows):
            i, flow = get(chain.windows, c), get(front.flow, c)
            at = i * width + first + t
            flow, older = flow if flow > negligible else 0.0, get(posterior, at)
            put(posterior, at, _step_window(chain, trail, front, counts, i, t, flow, older))
    for i, state in enumerate(chain.states):
        counts.starts[i] += state.in_elder
        counts.initial[i] += state.in_elder + state.entered


@sweep
def sweep_sequences(
    chain: Chain,
    emitted: Floats,
    bounds: Ints,
    trail: Trail,
    front: Front,
    counts: Counts,
    mode: int,
    negligible: float,
) -> tuple[int, int, float]:
    """`forward`, and `backward` if `mode` asks for it, over each sequence in turn."""
    total = 0.0
    for q in range(len(bounds) - 1):
        first, n = bounds[q], bounds[q + 1] - bounds[q]
        status, step, loglik = forward(chain, emitted, first, n, trail, front, mode == FILTER)
        if status != DONE:
            return status, step + (first if status == IMPOSSIBLE else 0), loglik
        total += loglik
        if mode == SMOOTH:
            backward(chain, emitted, first, n, step, trail, front, counts, negligible)
    return DONE, 0, total
