"""One step of each kind of channel, in full generality. Both sweeps read the results alike."""

import math

import numpy as np

from hsmm._types import Floats
from hsmm.kernels.compile import helper, inlined
from hsmm.kernels.layout import LOG_EPSILON, TAIL, UNKNOWN, Chain, Front, State, Trail
from hsmm.kernels.vectors import get, put
from hsmm.kernels.wide import (
    LOG_RADIX,
    RADIX,
    SMALLEST_PLAIN,
    Wide,
    add,
    log_of,
    normal,
    pack,
    plain,
    settled,
    times,
    unpack,
)
from hsmm.kernels.window import Entries, WideTable, block_before, table_at, weight_at, window_sum

SAFE_SUM = SMALLEST_PLAIN * 1e22
"""A plain sum this large has lost nothing to the terms that were packed as logarithms."""


@inlined
def state_of(chain: Chain, i: int) -> State:
    return chain.states[np.uint64(i)]


@inlined
def stored_channels(chain: Chain) -> int:
    """How many channels come before the young ones."""
    return len(chain.windows) + len(chain.pools) + len(chain.elders)


@inlined
def set_multiplier(state: State, m: float, e: float) -> None:
    """Store a normal number, without an exponent if the plain step can use it so."""
    value = plain(m, e)
    state.multiplier, state.multiplier_e = (value, 0.0) if 1 / RADIX**2 < value < RADIX else (m, e)


@inlined
def times_multiplier(state: State, m: float, e: float) -> Wide:
    multiplier, multiplier_e = normal(state.multiplier, state.multiplier_e)
    return normal(m * multiplier, e + multiplier_e)


@inlined
def set_exit(trail: Trail, front: Front, row: int, c: int, m: float, e: float) -> float:
    """Record the mass leaving by channel c in the `row` of the present step."""
    put(front.leaving, 2 * c, m)
    put(front.leaving, 2 * c + 1, e)
    packed = pack(m, e)
    put(trail.exits, row + c, packed)
    return packed


@helper
def log_inflow(inflow: Floats, j: int, exits: Floats, row: int, channels: int) -> Wide:
    """The mass entering state j, however small, as (log of its largest term, multiple of it)."""
    peak, total = -math.inf, 0.0
    for c in range(channels):
        if exits[row + c] != 0 and inflow[j, c] > 0:
            term = log_of(exits[row + c]) + math.log(inflow[j, c])
            if term > peak:
                peak, total = term, total * math.exp(peak - term) + 1
            else:
                total += math.exp(term - peak)
    return peak, total


@helper
def window_mass(
    entries: Entries, table: WideTable, state: State, i: int, t: int, newest: int
) -> Wide:
    """The mass of a state's entries up to `newest`, weighted by `table`."""
    m, e, _ = window_sum(entries, table, i, t, state.oldest, newest, state.block, 0.0, 0.0)
    return times_multiplier(state, m, e)


@helper
def _never_catches_up(entries: Entries, state: State, i: int, t: int, m: float, e: float) -> bool:
    """Whether an entry of this wide weight stays negligible beside the oldest, whatever follows.

    In a state that has been left for good, every new entry is fainter than the last.
    """
    block = state.block
    while entries.block_start[i, block] > state.oldest:
        e -= entries.block_link[i, block]
        block -= 1
    lead = math.log(entries.weight[i, state.oldest]) - math.log(m) - e * LOG_RADIX
    return lead + LOG_EPSILON > state.catch_up * (t - state.oldest)


@inlined
def advance_window(
    entries: Entries, state: State, i: int, t: int, entering: float, emitted: float
) -> bool:
    """Record the sojourn that begins at t, and apply the emission. False if the table ran out."""
    m, e = normal(state.multiplier, state.multiplier_e)
    weight = 0.0
    if entering != 0:
        ratio, entering_e = unpack(entering)
        ratio /= m
        weight = plain(ratio, entering_e - e)
        faint = weight < 1 / RADIX and state.catch_up < math.inf and state.oldest <= state.newest
        if faint and _never_catches_up(entries, state, i, t, ratio, entering_e - e):
            weight = 0.0
        elif not 1 / RADIX <= weight <= RADIX:
            weight, block_e = normal(ratio, entering_e)
            state.block, state.block_start = state.block + 1, t
            put(entries.block_start, weight_at(entries, i, state.block), t)
            put(entries.block_link, weight_at(entries, i, state.block), e - block_e)
            e = block_e
        state.newest = t if weight > 0 else state.newest
    put(entries.weight, weight_at(entries, i, t), weight)
    if emitted != 0:
        m, e = times(m, e, emitted)
    if emitted == 0 or state.newest < state.oldest:
        state.oldest = t + 1
    set_multiplier(state, m, e)
    if t - state.oldest >= state.horizon:
        if state.beyond == UNKNOWN and entries.weight[i, state.oldest] > 0:
            return False
        state.oldest += 1
    return True


@inlined
def leave_window(entries: Entries, pmf: WideTable, state: State, i: int, t: int) -> Wide:
    """The mass leaving by the window's channel. Entries that can never matter are dropped."""
    newest = min(state.newest, t + 1 - state.first_exit)
    m, e, state.oldest = window_sum(
        entries, pmf, i, t, state.oldest, newest, state.block, state.cutoff, state.cutoff_e
    )
    return times_multiplier(state, m, e)


@inlined
def feed_pool(chain: Chain, trail: Trail, state: State, i: int, t: int, emitted: float) -> None:
    """Age the pool of a state with a window, and move into it the entry that reaches the tail."""
    m, e = times(state.pool, state.pool_e, state.tail_stay)
    m, e = times(m, e, emitted)
    trail.pool_odds[i, t] = 0.0
    if t - state.oldest + 1 == state.horizon:
        new_m, new_e = window_mass(trail.entries, chain.survival, state, i, t, state.oldest)
        trail.pool_odds[i, t] = plain(new_m / m, new_e - e)
        m, e = add(m, e, new_m, new_e)
        state.oldest += 1
    state.pool, state.pool_e = m, e


@inlined
def advance_lone_pool(state: State, entering: float, emitted: float) -> float:
    """Step a state that is a pool alone, and return the odds of the new mass against the old."""
    m, e = times(state.pool, state.pool_e, state.tail_stay)
    new_m, new_e = unpack(entering)
    odds = plain(new_m / m, new_e - e)
    m, e = add(m, e, new_m, new_e)
    m, e = times(m, e, emitted)
    state.pool, state.pool_e = settled(m, e)
    return odds


@helper
def advance_elders(
    chain: Chain, trail: Trail, front: Front, emitted: Floats, t: int, row: int
) -> int:
    """Age the elders and set their exits. Returns how many are left, or -1 - a state's number if
    its table ran out."""
    base, left = len(chain.windows) + len(chain.pools), 0
    for c, i in enumerate(chain.elders):
        state = state_of(chain, i)
        m, e = times(state.elder, state.elder_e, emitted[i])
        if m > 0 and t >= state.horizon:
            if state.beyond == UNKNOWN:
                return -1 - i
            m, e = times(m, e, state.tail_stay if state.beyond == TAIL else 0.0)
        out_m, out_e = times(m, e, chain.elder_exit[i, min(t, state.horizon - 1)])
        rival = trail.exits[row + c] if 0 < trail.exits[row + c] < RADIX else 0.0
        if state.elder_fades and out_m < plain(rival * state.cutoff, state.cutoff_e - out_e):
            m = out_m = 0.0
        state.elder, state.elder_e = m, e
        set_exit(trail, front, row, base + c, out_m, out_e)
        left += m > 0
    return left


@helper
def point_elders(chain: Chain, t: int) -> None:
    """Set the elders' rows of jumps for step t."""
    base = len(chain.windows) + len(chain.pools)
    jumps = chain.elder_jumps[min(t, len(chain.elder_jumps) - 1)]
    for c, i in enumerate(chain.elders):
        for j in range(len(chain.states)):
            chain.inflow[j, base + c] = chain.outflow[base + c, j] = jumps[i, j]


@helper
def set_young_exits(chain: Chain, trail: Trail, front: Front, t: int, row: int) -> None:
    """Set the mass leaving by each young channel. It spills into the next steps' rows."""
    states = len(chain.states)
    base, young = stored_channels(chain), len(chain.elder_jumps) - 1
    for c in range(base, base + young * states):
        set_exit(trail, front, row, c, 0.0, 0.0)
    for i in chain.windows:
        block, e = state_of(chain, i).block, 0.0
        multiplier, multiplier_e = normal(trail.multiplier[0, i, t], trail.multiplier[1, i, t])
        for k in range(min(young, t - trail.oldest[i, t] + 1)):
            while trail.entries.block_start[i, block] > t - k:
                block, e = block_before(trail.entries, i, block, e)
            term = trail.entries.weight[i, t - k] * get(
                chain.pmf.reversed, table_at(chain.pmf, i, k + 1)
            )
            term, term_e = normal(term, e + chain.pmf.exponent[i, k])
            term, term_e = normal(term * multiplier, term_e + multiplier_e)
            set_exit(trail, front, row, base + k * states + i, term, term_e)
