"""The backward sweep: it hands posterior probability back along the forward sweep's own terms.

What entered a state is shared among the channels that fed it, and what left by a window among the
steps at which it could have entered. So every quantity is a probability, built from sums of
positive terms: nothing is rescaled and nothing cancels. The emissions are not needed again.
"""

import math

from hsmm._types import Floats, Ints
from hsmm.kernels import simd
from hsmm.kernels.compile import helper, inlined, sweep
from hsmm.kernels.forward import (
    SAFE_SUM,
    forward,
    log_inflow,
    plain_inflow,
    point_elders,
    young_exits,
)
from hsmm.kernels.layout import (
    DONE,
    ELDER,
    FILTER,
    IMPOSSIBLE,
    POOL,
    SMOOTH,
    WINDOW,
    Chain,
    Counts,
    Front,
    Trail,
)
from hsmm.kernels.wide import log_of, pack
from hsmm.kernels.window import WideTable, spread


@inlined
def _column(counts: Counts, age: int) -> int:
    return counts.exits.shape[1] - simd.LANES - age


@inlined
def _share_window(
    table: WideTable,
    trail: Trail,
    front: Front,
    i: int,
    t: int,
    youngest: int,
    mass: float,
    by_age: Floats,
) -> None:
    oldest = trail.oldest[i, t]
    newest = min(front.newest[i], t + 1 - youngest)
    while newest > oldest and trail.entries.weight[i, newest] == 0:
        newest -= 1
    front.newest[i] = newest
    spread(trail.entries, table, i, t, oldest, newest, front.block[i], mass, trail.pending, by_age)
    front.oldest[i] = min(front.oldest[i], oldest)


@inlined
def _count_elder(chain: Chain, counts: Counts, i: int, seen: int, mass: float) -> int:
    """Count a first sojourn as censored after `seen` steps, and return its column."""
    column = _column(counts, min(seen, chain.horizon[i]))
    counts.censored[i, column] += mass
    counts.tail_stays[i] += mass * max(seen - chain.horizon[i], 0)
    return column


@helper
def _end(chain: Chain, trail: Trail, front: Front, counts: Counts, t: int) -> None:
    """Share out the last step, where every sojourn is censored."""
    for i in chain.windows:
        front.oldest[i], front.newest[i] = t + 1, t
        if front.share[WINDOW, i] > 0:
            _share_window(
                chain.survival, trail, front, i, t, 1, front.share[WINDOW, i], counts.censored
            )
    for i in chain.pools:
        counts.censored[i, _column(counts, chain.horizon[i])] += front.share[POOL, i]
    for i in chain.elders:
        mass = front.share[ELDER, i]
        counts.spans[i, _count_elder(chain, counts, i, t + 1, mass)] += mass


@helper
def _share_faint_inflow(
    chain: Chain, front: Front, counts: Counts, j: int, channels: int, mass: float
) -> None:
    peak, multiple = log_inflow(chain.inflow, j, front.packed, channels)
    for c in range(channels):
        if front.packed[c] != 0 and chain.inflow[j, c] > 0:
            term = log_of(front.packed[c]) + math.log(chain.inflow[j, c])
            flow = mass * math.exp(term - peak) / multiple
            front.flow[c] += flow
            counts.inflow[j, c] += flow


@helper
def _load_rare_channels(chain: Chain, trail: Trail, front: Front, t: int, channels: int) -> None:
    stored = len(chain.windows) + len(chain.pools)
    young_end = chain.inflow.shape[1] - len(chain.elders)
    if young_end > stored:
        young_exits(chain, trail, front, t)
    for c in range(stored, young_end):
        front.packed[c] = pack(front.leaving[c, 0], front.leaving[c, 1])
    for c in range(young_end, channels):
        front.packed[c] = trail.exits[stored + c - young_end, t]
    if channels > young_end:
        point_elders(chain, t)


@helper
def _share_rare_channels(
    chain: Chain, trail: Trail, front: Front, counts: Counts, t: int, channels: int
) -> None:
    states, stored = len(chain.horizon), len(chain.windows) + len(chain.pools)
    young_end = chain.inflow.shape[1] - len(chain.elders)
    for c in range(stored, young_end):
        if front.flow[c] > 0:
            k, i = divmod(c - stored, states)
            trail.pending[i, t - k] += front.flow[c]
            counts.exits[i, _column(counts, k + 1)] += front.flow[c]
            front.oldest[i] = min(front.oldest[i], t - k)
    for c in range(young_end, channels):
        i = chain.elders[c - young_end]
        front.share[ELDER, i] += front.flow[c]
        row = min(t, len(counts.elder_jumps) - 1)
        if row == len(counts.elder_jumps) - 1:
            _count_elder(chain, counts, i, t + 1, front.flow[c])
        for j in range(states):
            counts.elder_jumps[row, i, j] += counts.inflow[j, c]
            counts.inflow[j, c] = 0.0


@helper
def backward(
    chain: Chain,
    posterior: Floats,
    first: int,
    n: int,
    trail: Trail,
    front: Front,
    counts: Counts,
    negligible: float,
) -> None:
    """Follow `forward` with the posterior of each state, and add to the expected counts.

    A jump whose posterior probability is below `negligible` is not followed up.
    """
    states, windows = len(chain.horizon), len(chain.windows)
    stored, all_channels = windows + len(chain.pools), chain.inflow.shape[1]
    young_end = all_channels - len(chain.elders)
    elders_end = 0
    for i in chain.elders:
        elders_end = max(elders_end, front.elder_end[i])
    entered = front.entering
    _end(chain, trail, front, counts, n - 1)
    for t in range(n - 1, -1, -1):
        if t < n - 1:
            channels = all_channels if t < elders_end else young_end
            for c in range(windows):
                i = chain.windows[c]
                if trail.entries.block_start[i, front.block[i]] > t:
                    front.block[i] -= 1
            for c in range(stored):
                front.packed[c] = trail.exits[c, t]
            if channels > stored:
                _load_rare_channels(chain, trail, front, t, channels)
            for c in range(channels):
                front.flow[c] = 0.0
            for j in range(states):
                if entered[j, 0] > negligible:
                    total = plain_inflow(chain.inflow, j, front.packed, channels)
                    if total < SAFE_SUM:
                        _share_faint_inflow(chain, front, counts, j, channels, entered[j, 0])
                        continue
                    ratio = entered[j, 0] / total
                    for c in range(channels):
                        flow = max(front.packed[c], 0.0) * chain.inflow[j, c] * ratio
                        front.flow[c] += flow
                        counts.inflow[j, c] += flow
            for c in range(windows):
                if front.flow[c] > negligible:
                    i = chain.windows[c]
                    _share_window(
                        chain.pmf,
                        trail,
                        front,
                        i,
                        t,
                        chain.first_exit[i],
                        front.flow[c],
                        counts.exits,
                    )
            for c in range(windows, stored):
                i = chain.pools[c - windows]
                front.share[POOL, i] += front.flow[c]
                counts.exits[i, _column(counts, chain.horizon[i])] += front.flow[c]
            if channels > stored:
                _share_rare_channels(chain, trail, front, counts, t, channels)

        for i in chain.pools:
            mass, odds = front.share[POOL, i], trail.pool_odds[i, t]
            old = new = 0.0
            if mass > negligible:
                old = mass / (1 + odds)
                new = old * odds if odds < 1e100 else mass
            front.share[POOL, i] = old
            counts.tail_stays[i] += old
            if chain.horizon[i] == 1:
                posterior[i, first + t], entered[i, 0] = mass, new
            elif new > 0:
                s = t - chain.horizon[i] + 1
                trail.pending[i, s] += new
                front.oldest[i] = min(front.oldest[i], s)
        for i in chain.windows:
            mass = front.share[POOL, i] + front.share[ELDER, i]
            entered[i, 0] = 0.0
            if front.oldest[i] <= t:
                at = i * trail.pending.shape[1] + front.oldest[i]
                mass += simd.total(trail.pending, at, t - front.oldest[i] + 1)
                entered[i, 0], trail.pending[i, t] = trail.pending[i, t], 0.0
            posterior[i, first + t] = mass
    for i in range(states):
        counts.starts[i] += front.share[ELDER, i]
        counts.initial[i] += front.share[ELDER, i] + entered[i, 0]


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
        status, fault, loglik = forward(chain, emitted, first, n, trail, front, mode == FILTER)
        if status != DONE:
            return status, fault + (first if status == IMPOSSIBLE else 0), loglik
        total += loglik
        if mode == SMOOTH:
            backward(chain, emitted, first, n, trail, front, counts, negligible)
    return DONE, 0, total
