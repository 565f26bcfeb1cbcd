"""The forward sweep over one sequence."""

import math

from hsmm._types import Floats
from hsmm.kernels.compile import helper, inlined
from hsmm.kernels.layout import (
    DONE,
    ELDER,
    IMPOSSIBLE,
    POOL,
    TABLE_TOO_SHORT,
    TAIL,
    UNKNOWN,
    WINDOW,
    Chain,
    Front,
    Trail,
)
from hsmm.kernels.wide import (
    LOG_RADIX,
    LOG_SMALLEST_PLAIN,
    RADIX,
    Wide,
    add,
    from_log,
    log_of,
    normal,
    pack,
    plain,
    times,
    unpack,
)
from hsmm.kernels.window import Entries, WideTable, window_sum

# The largest exit is kept within this factor of 1.
_DRIFT = 2.0**60
# A plain sum this large has lost nothing to the terms that were packed as logarithms.
SAFE_SUM = math.exp(LOG_SMALLEST_PLAIN + 50)


@inlined
def plain_inflow(inflow: Floats, j: int, packed: Floats, channels: int) -> float:
    """The mass entering state j; exact if it is at least SAFE_SUM."""
    total = 0.0
    for c in range(channels):
        total += max(packed[c], 0.0) * inflow[j, c]
    return total


@helper
def log_inflow(inflow: Floats, j: int, packed: Floats, channels: int) -> tuple[float, float]:
    """The mass entering state j, however small, as (log of its largest term, multiple of it)."""
    peak, total = -math.inf, 0.0
    for c in range(channels):
        if packed[c] != 0 and inflow[j, c] > 0:
            term = log_of(packed[c]) + math.log(inflow[j, c])
            if term > peak:
                peak, total = term, total * math.exp(peak - term) + 1
            else:
                total += math.exp(term - peak)
    return peak, total


@helper
def general_sum(
    entries: Entries, table: WideTable, i: int, t: int, oldest: int, newest: int, block: int
) -> Wide:
    """`window_sum` away from the hot path, compiled once."""
    m, e, _ = window_sum(entries, table, i, t, oldest, newest, block, 0.0, 0.0)
    return m, e


@helper
def young_exits(chain: Chain, trail: Trail, front: Front, t: int) -> None:
    """Set the mass leaving by each young channel."""
    states, ages = len(chain.horizon), chain.pmf.exponent.shape[1]
    base = len(chain.windows) + len(chain.pools)
    young = len(chain.elder_jumps) - 1
    front.leaving[base : base + young * states] = 0.0
    for i in chain.windows:
        block, e = front.block[i], trail.multiplier[1, i, t]
        for k in range(min(young, t - trail.oldest[i, t] + 1)):
            while trail.entries.block_start[i, block] > t - k:
                e += trail.entries.block_link[i, block]
                block -= 1
            term = trail.entries.weight[i, t - k] * chain.pmf.reversed[i, ages - 1 - k]
            term, term_e = normal(term, e + chain.pmf.exponent[i, k])
            c = base + k * states + i
            front.leaving[c, 0], front.leaving[c, 1] = normal(
                term * trail.multiplier[0, i, t], term_e
            )


@helper
def point_elders(chain: Chain, t: int) -> None:
    """Set the elders' rows of jumps for step t."""
    base = chain.inflow.shape[1] - len(chain.elders)
    for place, i in enumerate(chain.elders):
        for j in range(len(chain.horizon)):
            chain.inflow[j, base + place] = chain.elder_jumps[
                min(t, len(chain.elder_jumps) - 1), i, j
            ]


@helper
def _alive(chain: Chain, trail: Trail, front: Front, t: int) -> Wide:
    """The total mass at step t. Its shares go to `front.share`."""
    total, total_e = 0.0, 0.0
    exponents = front.flow
    states = len(chain.horizon)
    for i in range(states):
        m, e = general_sum(
            trail.entries, chain.survival, i, t, front.oldest[i], front.newest[i], front.block[i]
        )
        window = normal(m * front.held[WINDOW, i, 0], e + front.held[WINDOW, i, 1])
        elder = (front.held[ELDER, i, 0], front.held[ELDER, i, 1])
        if elder[0] > 0:
            elder = times(elder[0], elder[1], chain.elder_alive[i, min(t, chain.horizon[i] - 1)])
        for kind, (m, e) in enumerate(
            (window, (front.held[POOL, i, 0], front.held[POOL, i, 1]), elder)
        ):
            front.share[kind, i], exponents[kind * states + i] = m, e
            total, total_e = add(total, total_e, m, e)
    for kind in range(3):
        for i in range(states):
            ratio = front.share[kind, i] / total
            front.share[kind, i] = plain(ratio, exponents[kind * states + i] - total_e)
    return total, total_e


@helper
def _recentre(chain: Chain, trail: Trail, front: Front, t: int, channels: int) -> Wide:
    """Divide all mass by about the largest exit, and return the divisor; 0 if no mass is left."""
    m, e = 0.0, 0.0
    for c in range(channels):
        m, e = add(m, e, front.leaving[c, 0], front.leaving[c, 1])
    if m == 0 or e < -4:  # what stays may dwarf what leaves, and would lose its digits
        m, e = _alive(chain, trail, front, t)
    if m > 0:
        for wides in (
            front.held[WINDOW],
            front.held[POOL],
            front.held[ELDER],
            front.leaving[:channels],
        ):
            for row in range(len(wides)):
                wides[row, 0], wides[row, 1] = normal(wides[row, 0] / m, wides[row, 1] - e)
    return m, e


@inlined
def _advance_window(
    chain: Chain, trail: Trail, front: Front, i: int, t: int, emitted: float
) -> bool:
    """Record the sojourn that begins at t, and apply the emission. False if the table ran out."""
    entries = trail.entries
    m, e = front.held[WINDOW, i, 0], front.held[WINDOW, i, 1]
    weight = 0.0
    if front.entering[i, 0] > 0:
        ratio = front.entering[i, 0] / m
        weight = plain(ratio, front.entering[i, 1] - e)
        if not 1 / RADIX <= weight <= RADIX:
            weight, block_e = normal(ratio, front.entering[i, 1])
            front.block[i] += 1
            entries.block_start[i, front.block[i]] = t
            entries.block_link[i, front.block[i]] = e - block_e
            e = block_e
        front.newest[i] = t
    entries.weight[i, t] = weight
    if emitted != 0:
        m, e = times(m, e, emitted)
    if emitted == 0 or front.newest[i] < front.oldest[i]:
        front.oldest[i] = t + 1
    front.held[WINDOW, i, 0], front.held[WINDOW, i, 1] = m, e
    if t - front.oldest[i] >= chain.horizon[i]:
        if chain.beyond[i] == UNKNOWN and entries.weight[i, front.oldest[i]] > 0:
            return False
        front.oldest[i] += 1
    return True


@inlined
def _advance_pool(chain: Chain, trail: Trail, front: Front, i: int, t: int, emitted: float) -> Wide:
    """Age the pool, add the sojourn that reaches the tail at t, and return the mass leaving."""
    m, e = times(front.held[POOL, i, 0], front.held[POOL, i, 1], chain.tail[i, 0])
    if chain.horizon[i] == 1:
        new_m, new_e = front.entering[i, 0], front.entering[i, 1]
        trail.pool_odds[i, t] = new_m / m if new_e == e else plain(new_m / m, new_e - e)
        m, e = add(m, e, new_m, new_e)
        m, e = times(m, e, emitted)
    else:
        m, e = times(m, e, emitted)
        s = t - chain.horizon[i] + 1
        trail.pool_odds[i, t] = 0.0
        if s >= front.oldest[i]:
            new_m, new_e = general_sum(trail.entries, chain.survival, i, t, s, s, front.block[i])
            new_m, new_e = normal(
                new_m * front.held[WINDOW, i, 0], new_e + front.held[WINDOW, i, 1]
            )
            trail.pool_odds[i, t] = plain(new_m / m, new_e - e)
            m, e = add(m, e, new_m, new_e)
            front.oldest[i] = s + 1
    front.held[POOL, i, 0], front.held[POOL, i, 1] = m, e
    return times(m, e, chain.tail[i, 1])


@inlined
def _leave_window(chain: Chain, trail: Trail, front: Front, i: int, t: int) -> Wide:
    """The mass leaving by the window's channel. Entries that can never matter are dropped."""
    m, e = 0.0, 0.0
    newest = min(front.newest[i], t + 1 - chain.first_exit[i])
    if newest >= front.oldest[i]:
        m, e, front.oldest[i] = window_sum(
            trail.entries,
            chain.pmf,
            i,
            t,
            front.oldest[i],
            newest,
            front.block[i],
            chain.cutoff[i, 0],
            chain.cutoff[i, 1],
        )
    trail.oldest[i, t] = front.oldest[i]
    return normal(m * front.held[WINDOW, i, 0], e + front.held[WINDOW, i, 1])


@helper
def _advance_elders(chain: Chain, front: Front, emitted: Floats, column: int, t: int) -> int:
    """Age the elders and set their exits. Returns how many are left, or -1 - a state's number if
    its table ran out."""
    base, left = chain.inflow.shape[1] - len(chain.elders), 0
    for c, i in enumerate(chain.windows):
        m, e = times(front.held[ELDER, i, 0], front.held[ELDER, i, 1], emitted[i, column])
        if m > 0 and t >= chain.horizon[i]:
            if chain.beyond[i] == UNKNOWN:
                return -1 - i
            m, e = times(m, e, chain.tail[i, 0] if chain.beyond[i] == TAIL else 0.0)
        out_m, out_e = times(m, e, chain.elder_exit[i, min(t, chain.horizon[i] - 1)])
        if chain.elder_fades[i] and t + 1 >= chain.first_exit[i]:
            rival = front.leaving[c, 0] * chain.cutoff[i, 0]
            if out_m < plain(rival, front.leaving[c, 1] + chain.cutoff[i, 1] - out_e):
                m = out_m = 0.0
        front.held[ELDER, i, 0], front.held[ELDER, i, 1] = m, e
        front.leaving[base + c, 0], front.leaving[base + c, 1] = out_m, out_e
        if m > 0:
            front.elder_end[i] = t + 1
            left += 1
    if t < len(chain.elder_jumps):
        point_elders(chain, t)
    return left


@helper
def _begin(chain: Chain, trail: Trail, front: Front) -> None:
    front.held[:] = 0.0
    for i in range(len(chain.horizon)):
        front.held[WINDOW, i, 0] = 1.0
        front.entering[i, 0], front.entering[i, 1] = unpack(chain.initial[i])
        front.oldest[i], front.newest[i], front.block[i], front.elder_end[i] = 0, -1, 0, 0
    for i in chain.windows:
        trail.entries.block_start[i, 0] = 0
    for i in chain.elders:
        front.held[ELDER, i, 0], front.held[ELDER, i, 1] = unpack(chain.initial[i])
        front.entering[i, 0] = 0.0


@helper
def forward(
    chain: Chain, emitted: Floats, first: int, n: int, trail: Trail, front: Front, filtering: bool
) -> tuple[int, int, float]:
    """Sweep the n columns of packed emission factors from `first`.

    Returns how it ended, the step (or, for a short table, the state) at fault, and the
    log-likelihood. With `filtering`, state probabilities replace the emission factors.
    """
    states, windows = len(chain.horizon), len(chain.windows)
    stored, all_channels = windows + len(chain.pools), chain.inflow.shape[1]
    young_end = all_channels - len(chain.elders)
    channels = all_channels
    log_scale, scale_e = 0.0, 0.0
    _begin(chain, trail, front)
    for t in range(n):
        column = first + t
        for c in range(windows):
            i = chain.windows[c]
            if not _advance_window(chain, trail, front, i, t, emitted[i, column]):
                return TABLE_TOO_SHORT, i, 0.0
        for c in range(windows, stored):
            i = chain.pools[c - windows]
            front.leaving[c, 0], front.leaving[c, 1] = _advance_pool(
                chain, trail, front, i, t, emitted[i, column]
            )
        for c in range(windows):
            front.leaving[c, 0], front.leaving[c, 1] = _leave_window(
                chain, trail, front, chain.windows[c], t
            )
        if channels > young_end:
            left = _advance_elders(chain, front, emitted, column, t)
            if left < 0:
                return TABLE_TOO_SHORT, -1 - left, 0.0
            channels = all_channels if left else young_end
        if young_end > stored:
            _keep_multipliers(chain, trail, front, t)

        largest = 0.0
        for c in range(channels):
            front.packed[c] = pack(front.leaving[c, 0], front.leaving[c, 1])
            largest = max(largest, front.packed[c])
        if not 1 / _DRIFT < largest < _DRIFT:
            m, e = _recentre(chain, trail, front, t, channels)
            if m == 0:
                return IMPOSSIBLE, t, -math.inf
            log_scale, scale_e = log_scale + math.log(m), scale_e + e
            if young_end > stored:
                _keep_multipliers(chain, trail, front, t)
            for c in range(channels):
                front.packed[c] = pack(front.leaving[c, 0], front.leaving[c, 1])
        for c in range(stored):
            trail.exits[c, t] = front.packed[c]
        for c in range(young_end, channels):
            trail.exits[stored + c - young_end, t] = front.packed[c]

        for j in range(states):
            m, e = plain_inflow(chain.inflow, j, front.packed, channels), 0.0
            if m < SAFE_SUM:
                peak, multiple = log_inflow(chain.inflow, j, front.packed, channels)
                m, e = from_log(peak)
                m, e = normal(m * multiple, e)
            front.entering[j, 0], front.entering[j, 1] = m, e
        if filtering:
            _alive(chain, trail, front, t)
            for i in range(states):
                emitted[i, column] = (
                    front.share[WINDOW, i] + front.share[POOL, i] + front.share[ELDER, i]
                )
    m, e = _alive(chain, trail, front, n - 1)
    return DONE, 0, log_scale + math.log(m) + (scale_e + e) * LOG_RADIX


@helper
def _keep_multipliers(chain: Chain, trail: Trail, front: Front, t: int) -> None:
    """Store the multipliers, from which both sweeps derive the young channels."""
    for i in chain.windows:
        trail.multiplier[0, i, t] = front.held[WINDOW, i, 0]
        trail.multiplier[1, i, t] = front.held[WINDOW, i, 1]
    young_exits(chain, trail, front, t)
