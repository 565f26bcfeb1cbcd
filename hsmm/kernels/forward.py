"""The forward sweep over one sequence.

Each state first tries its step in plain floats (for a window, in `hsmm.kernels.batch`), and takes
the general step of `hsmm.kernels.channels` if any number would leave their range.
"""

import math

from hsmm._types import Floats
from hsmm.kernels import simd
from hsmm.kernels.batch import step_forward
from hsmm.kernels.channels import (
    SAFE_SUM,
    advance_elders,
    advance_lone_pool,
    advance_window,
    feed_pool,
    leave_window,
    log_inflow,
    point_elders,
    set_exit,
    set_multiplier,
    set_young_exits,
    state_of,
    stored_channels,
    window_mass,
)
from hsmm.kernels.compile import helper, inlined, merged
from hsmm.kernels.layout import DONE, IMPOSSIBLE, TABLE_TOO_SHORT, TAIL, Chain, Front, State, Trail
from hsmm.kernels.vectors import get, likely, put
from hsmm.kernels.wide import (
    LOG_RADIX,
    RADIX,
    SMALLEST_PLAIN,
    Wide,
    add,
    normal,
    plain,
    settled,
    times,
    unpack,
)
from hsmm.kernels.window import weight_at

# The largest exit is kept within this factor of 1.
_DRIFT = 2.0**100


@inlined
def _step_pool(
    trail: Trail, front: Front, state: State, i: int, t: int, row: int, c: int, emitted: float
) -> float:
    """The packed mass leaving a pool. If the state has a window, that has fed the pool already."""
    if state.horizon == 1:
        entering = get(front.entering, i)
        old = state.pool * state.tail_stay
        mass = (old + entering) * emitted
        leaving = mass * state.tail_exit
        if likely(
            (state.pool_e == 0)
            & (min(entering, emitted, state.tail_stay, state.tail_exit) >= 0)
            & (mass > SMALLEST_PLAIN)
            & (mass < RADIX)
            & ((leaving >= SMALLEST_PLAIN) | (state.tail_exit == 0))
        ):
            state.pool = mass
            put(trail.pool_odds, weight_at(trail.entries, i, t), entering / old)
            put(trail.exits, row + c, leaving)
            return leaving
        odds = advance_lone_pool(state, entering, emitted)
        put(trail.pool_odds, weight_at(trail.entries, i, t), odds)
    m, e = times(state.pool, state.pool_e, state.tail_exit)
    return set_exit(trail, front, row, c, m, e)


@helper
def _alive(chain: Chain, trail: Trail, front: Front, t: int) -> Wide:
    """The total mass at step t. Each state's shares of it are set too."""
    total, total_e = 0.0, 0.0
    exponents = front.flow
    for i, state in enumerate(chain.states):
        window = window_mass(trail.entries, chain.survival, state, i, t, state.newest)
        elder = (0.0, 0.0)
        if state.elder > 0:
            elder = times(
                state.elder, state.elder_e, chain.elder_alive[i, min(t, state.horizon - 1)]
            )
        state.in_window, exponents[2 * i] = window
        state.in_elder, exponents[2 * i + 1] = elder
        for m, e in (window, elder, (state.pool, state.pool_e)):
            total, total_e = add(total, total_e, m, e)
    for i, state in enumerate(chain.states):
        state.in_window = plain(state.in_window / total, exponents[2 * i] - total_e)
        state.in_elder = plain(state.in_elder / total, exponents[2 * i + 1] - total_e)
        state.in_pool = plain(state.pool / total, state.pool_e - total_e)
    return total, total_e


@inlined
def _divided(m: float, e: float, divisor: Wide) -> Wide:
    m, e = normal(m, e)
    m, e = normal(m / divisor[0], e - divisor[1])
    return settled(m, e)


@helper
def _recentre(chain: Chain, trail: Trail, front: Front, t: int, row: int) -> Wide:
    """Divide all mass by what is leaving, and return the divisor; 0 if no mass is left."""
    divisor = (0.0, 0.0)
    for c, leaving in enumerate(front.leaving):
        if 0 <= trail.exits[row + c] < RADIX:
            leaving[0], leaving[1] = trail.exits[row + c], 0.0
        divisor = add(divisor[0], divisor[1], leaving[0], leaving[1])
    if divisor[0] == 0 or divisor[1] < -4:  # what stays may dwarf it, and would lose its digits
        divisor = _alive(chain, trail, front, t)
    if divisor[0] > 0:
        for state in chain.states:
            m, e = _divided(state.multiplier, state.multiplier_e, divisor)
            set_multiplier(state, m, e)
            state.pool, state.pool_e = _divided(state.pool, state.pool_e, divisor)
            state.elder, state.elder_e = _divided(state.elder, state.elder_e, divisor)
        for c, leaving in enumerate(front.leaving):
            m, e = _divided(leaving[0], leaving[1], divisor)
            set_exit(trail, front, row, c, m, e)
    return divisor


@helper
def _step_young(chain: Chain, trail: Trail, front: Front, t: int, row: int) -> None:
    """Keep the multipliers, from which both sweeps derive the young channels."""
    for i in chain.windows:
        state = state_of(chain, i)
        trail.multiplier[0, i, t], trail.multiplier[1, i, t] = state.multiplier, state.multiplier_e
    set_young_exits(chain, trail, front, t, row)


@inlined
def _begin(chain: Chain, trail: Trail, front: Front) -> None:
    for i, state in enumerate(chain.states):
        front.entering[i] = state.initial
        state.multiplier = 1.0
        state.multiplier_e = state.pool = state.pool_e = state.elder = state.elder_e = 0.0
        state.oldest = state.block = state.block_start = state.batch_start = 0
        state.newest = -1
    for i in chain.windows:
        trail.entries.block_start[i, 0] = 0
    for i in chain.elders:
        state = state_of(chain, i)
        state.elder, state.elder_e = unpack(state.initial)
        front.entering[i] = 0.0


@merged
def forward(
    chain: Chain, emitted: Floats, first: int, n: int, trail: Trail, front: Front, filtering: bool
) -> tuple[int, int, float]:
    """Sweep the n columns of packed emission factors from `first`.

    Returns how it ended; the step at fault, or for a short table the state, or on success the
    number of steps with an elder; and the log-likelihood. Each emission factor is replaced by the
    state's probability if `filtering`, and else, in a batch, by the older entries' sum.
    """
    states, windows, pools = len(chain.states), len(chain.windows), len(chain.pools)
    stored, channels, width = stored_channels(chain), len(front.leaving), emitted.shape[1]
    elder_steps = n if len(chain.elders) else 0
    log_scale, scale_e = 0.0, 0.0
    _begin(chain, trail, front)
    for t in range(n):
        column, row, largest = first + t, t * stored, 0.0
        if t < elder_steps:
            for i in range(states):
                front.flow[i] = emitted[i, column]
        for c in range(windows):
            i = get(chain.windows, c)
            state, factor = state_of(chain, i), get(emitted, i * width + column)
            leaving, older = step_forward(chain, trail, front, state, i, t, factor)
            if likely(leaving > 0):
                put(trail.exits, row + c, leaving)
                put(emitted, i * width + column, older)
            else:
                if not advance_window(trail.entries, state, i, t, get(front.entering, i), factor):
                    return TABLE_TOO_SHORT, i, 0.0
                if state.beyond == TAIL:
                    feed_pool(chain, trail, state, i, t, factor)
                m, e = leave_window(trail.entries, chain.pmf, state, i, t)
                leaving = set_exit(trail, front, row, c, m, e)
                put(trail.oldest, weight_at(trail.entries, i, t), state.oldest)
                put(trail.lane, weight_at(trail.entries, i, t), -1)
                state.batch_start = t + 1
            largest = max(largest, leaving)
        for c in range(pools):
            i = get(chain.pools, c)
            factor = get(emitted, i * width + column)
            leaving = _step_pool(trail, front, state_of(chain, i), i, t, row, windows + c, factor)
            largest = max(largest, leaving)
        if not likely(channels == windows + pools):
            if t < elder_steps:
                left = advance_elders(chain, trail, front, front.flow, t, row)
                if left < 0:
                    return TABLE_TOO_SHORT, -1 - left, 0.0
                if t < len(chain.elder_jumps):
                    point_elders(chain, t)
                elder_steps = n if left else t
            else:
                for c in range(windows + pools, stored):
                    put(trail.exits, row + c, 0.0)
            if channels > stored:
                _step_young(chain, trail, front, t, row)
            for c in range(windows + pools, channels):
                largest = max(largest, get(trail.exits, row + c))

        if not likely((largest > 1 / _DRIFT) & (largest < _DRIFT)):
            m, e = _recentre(chain, trail, front, t, row)
            if m == 0:
                return IMPOSSIBLE, t, -math.inf
            log_scale, scale_e = log_scale + math.log(m), scale_e + e
            if channels > stored:
                _step_young(chain, trail, front, t, row)

        simd.mix(trail.exits, row, channels, chain.outflow, front.entering)
        for j in range(states):
            if not likely(get(front.entering, j) >= SAFE_SUM):
                peak, multiple = log_inflow(chain.inflow, j, trail.exits, row, channels)
                log_mass = peak + math.log(multiple)
                put(front.entering, j, log_mass if multiple > 0 else 0.0)
        if not likely(not filtering):
            _alive(chain, trail, front, t)
            for i, state in enumerate(chain.states):
                emitted[i, column] = state.in_window + state.in_pool + state.in_elder
    m, e = _alive(chain, trail, front, n - 1)
    return DONE, elder_steps, log_scale + math.log(m) + (scale_e + e) * LOG_RADIX
