"""The most probable path of states, by the forward sweep's recursion with max in place of sum.

Logarithms need no wide numbers. An older sojourn that trails a younger one of its own state by
more than the law's departure from log-concavity can never catch up, so it is dropped. The unseen
age at an equilibrium start is summed over: it is no part of the path.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hsmm._types import Floats, Ints
from hsmm.kernels import simd
from hsmm.kernels.compile import helper, inlined, sweep
from hsmm.kernels.layout import DONE, IMPOSSIBLE, TABLE_TOO_SHORT, TAIL, UNKNOWN
from hsmm.kernels.vectors import get, likely, put

# Scores and running sums are brought back to zero before they cost digits.
_DRIFT = 1e4
_PRUNE_EVERY = 8

STATE = np.dtype(
    [
        *((name, "i8") for name in ("horizon", "beyond", "first_exit", "has_elder", "elder_fades")),
        *((name, "f8") for name in ("slack", "catch_up", "tail_stay", "tail_exit", "initial")),
        # The present step. An entry's score is its stored one plus `running`.
        *((name, "f8") for name in ("running", "pool", "elder")),
        *((name, "i8") for name in ("oldest", "newest", "pool_since")),
    ]
)
State = Any


class LogChain(NamedTuple):
    """`hsmm.kernels.layout.Chain` in logarithms."""

    states: np.ndarray
    pmf: Floats
    """Oldest age first, and then spare cells."""
    survival: Floats
    elder_exit: Floats
    elder_alive: Floats
    elder_jumps: Floats
    jumps: Floats
    last_jumps: Floats
    """The last slice of `jumps`, in padded rows."""


class Trail(NamedTuple):
    """Work space for one sequence."""

    entering: Floats
    entries: Floats
    """By (state, step)."""
    leaving: Floats
    since: NDArray[np.int32]
    """By (step, state): the best score of leaving, and the first step of that sojourn."""
    young: NDArray[np.int32]
    """By (step, state entered): the state and first step of a young sojourn that did better."""


@inlined
def _pmf_at(chain: LogChain, i: int, age: int) -> int:
    return (i + 1) * chain.pmf.shape[1] - simd.SPARE - age


@inlined
def _add_to_entries(trail: Trail, state: State, i: int, t: int, score: float) -> None:
    if likely(abs(state.running + score) < _DRIFT):
        state.running += score
        return
    if score == -math.inf:
        state.oldest = t + 1
    for s in range(state.oldest, t + 1):
        trail.entries[i, s] = (trail.entries[i, s] + state.running) + score
    state.running = 0.0


@inlined
def _leave_window(
    chain: LogChain, trail: Trail, state: State, i: int, t: int, entering: float, emitted: float
) -> tuple[float, int]:
    """The best score of leaving and its first step, which is -1 if the table ran out."""
    row, fresh = i * trail.entries.shape[1], entering - state.running
    if not likely(state.catch_up == math.inf) and state.oldest <= state.newest:
        hope = fresh + state.catch_up * (t - state.oldest)
        fresh = fresh if hope > trail.entries[i, state.oldest] else -math.inf
    if likely(fresh > -math.inf):
        state.newest = t
    elif state.newest < state.oldest:
        state.oldest = t + 1
    if not likely(t - state.oldest < state.horizon):
        if state.beyond == UNKNOWN and trail.entries[i, state.oldest] > -math.inf:
            return 0.0, -1
        state.oldest += 1
    oldest = state.oldest
    table = _pmf_at(chain, i, t - oldest + 1)
    # The new entry goes in by itself: reading it back in a vector would stall the processor.
    n = min(state.newest, t + 1 - max(state.first_exit, 2)) - oldest + 1
    best, place = simd.largest_sum(trail.entries, row + oldest, chain.pmf, table, n)
    at_once = fresh + get(chain.pmf, _pmf_at(chain, i, 1)) if state.first_exit == 1 else -math.inf
    place = t - oldest if at_once > best else place
    best = max(best, at_once)
    put(trail.entries, row + t, fresh)
    if t % _PRUNE_EVERY == 0 and state.slack < math.inf:
        k, threshold = 0, best - state.slack
        while (
            k < place
            and get(trail.entries, row + oldest + k) + get(chain.pmf, table + k) <= threshold
        ):
            k += 1
        state.oldest += k
    best += state.running + emitted
    _add_to_entries(trail, state, i, t, emitted)
    return best, oldest + place


@inlined
def _step_pool(
    chain: LogChain, trail: Trail, state: State, i: int, t: int, entering: float, emitted: float
) -> None:
    """Age the pool, and let the sojourn that reaches the tail replace it if that scores better."""
    since, arriving = t - state.horizon + 1, -math.inf
    if state.horizon == 1:
        arriving = entering
    elif since == state.oldest:
        arriving = trail.entries[i, since] + state.running + chain.survival[i, t - since]
        state.oldest += 1
    staying = state.pool + state.tail_stay
    state.pool_since = since if arriving > staying else state.pool_since
    state.pool = max(arriving, staying) + emitted


@helper
def _leave_elder(
    exits: Floats, state: State, i: int, t: int, emitted: float, rival: float
) -> float:
    """The elder's score of leaving; NaN if the table ran out."""
    state.elder += emitted
    if t >= state.horizon:
        if state.beyond == UNKNOWN:
            return math.nan
        state.elder += state.tail_stay if state.beyond == TAIL else -math.inf
    score = state.elder + exits[i, min(t, state.horizon - 1)]
    if state.elder_fades and score < rival - state.slack:
        state.elder = -math.inf
    return score


@helper
def _enter_from_young(chain: LogChain, trail: Trail, t: int) -> None:
    young = len(chain.jumps) - 1
    for j in range(len(chain.states)):
        best, source, since = trail.entering[j], -1, 0
        for i, state in enumerate(chain.states):
            for s in range(max(state.oldest, t - young + 1), min(state.newest, t) + 1):
                score = trail.entries[i, s] + state.running + chain.jumps[t - s, i, j]
                score += get(chain.pmf, _pmf_at(chain, i, t - s + 1))
                if score > best:
                    best, source, since = score, i, s
            if t < young and state.elder > -math.inf:
                score = state.elder + chain.elder_exit[i, t] + chain.elder_jumps[t, i, j]
                if score > best:
                    best, source, since = score, i, 0
        trail.entering[j], trail.young[t, j, 0], trail.young[t, j, 1] = best, source, since


@helper
def _best_alive(chain: LogChain, trail: Trail, t: int) -> tuple[float, int, int]:
    """(score, state, first step) of the best sojourn that is under way at step t."""
    best = (-math.inf, 0, 0)
    for i, state in enumerate(chain.states):
        if state.pool > best[0]:
            best = (state.pool, i, state.pool_since)
        if state.elder > -math.inf:
            score = state.elder + chain.elder_alive[i, min(t, state.horizon - 1)]
            if score > best[0]:
                best = (score, i, 0)
        for s in range(state.oldest, state.newest + 1):
            score = trail.entries[i, s] + state.running + chain.survival[i, t - s]
            if score > best[0]:
                best = (score, i, s)
    return best


@inlined
def _climb(chain: LogChain, scores: Floats, first: int, n: int, trail: Trail) -> tuple[int, int]:
    """The forward pass over one sequence. Returns how it ended, and the step or state at fault."""
    states, young = len(chain.states), len(chain.jumps) - 1
    for i, state in enumerate(chain.states):
        state.running, state.pool, state.oldest, state.newest = 0.0, -math.inf, 0, -1
        state.elder = state.initial if state.has_elder else -math.inf
        trail.entering[i] = -math.inf if state.has_elder else state.initial
    level = 0.0
    for t in range(n):
        top = -math.inf
        for i in range(states):
            state, entering = chain.states[np.uint64(i)], get(trail.entering, i)
            emitted = get(scores, i * scores.shape[1] + first + t) - level
            best, since = -math.inf, 0
            if state.beyond == TAIL:
                _step_pool(chain, trail, state, i, t, entering, emitted)
            if state.beyond != TAIL or state.horizon > 1:
                best, since = _leave_window(chain, trail, state, i, t, entering, emitted)
                if not likely(since >= 0):
                    return TABLE_TOO_SHORT, i
            if not likely(state.elder == -math.inf):
                score = _leave_elder(chain.elder_exit, state, i, t, emitted, best)
                if math.isnan(score):
                    return TABLE_TOO_SHORT, i
                if t >= young and score > best:
                    best, since = score, 0
            if state.beyond == TAIL:
                since = state.pool_since if state.pool + state.tail_exit > best else since
                best, top = max(best, state.pool + state.tail_exit), max(top, state.pool)
            put(trail.leaving, t * states + i, best)
            put(trail.since, t * states + i, since)
            top = max(top, best)
        simd.mix_largest(trail.leaving, t * states, states, chain.last_jumps, trail.entering)
        if not likely(young == 0):
            _enter_from_young(chain, trail, t)
        level = 0.0
        if not likely(abs(top) < _DRIFT):
            level = _best_alive(chain, trail, t)[0]
            if level == -math.inf:
                return IMPOSSIBLE, first + t
    return DONE, 0


@inlined
def _trace(chain: LogChain, trail: Trail, path: Ints) -> None:
    """Read the path off the trail, from its end."""
    end = len(path)
    _, state, begin = _best_alive(chain, trail, end - 1)
    path[begin:end] = state
    while begin > 0:
        t, entered, end = begin - 1, state, begin
        if len(chain.jumps) > 1 and trail.young[t, entered, 0] >= 0:
            state, begin = trail.young[t, entered, 0], trail.young[t, entered, 1]
        else:
            best = -math.inf
            for i in range(len(chain.states)):
                score = trail.leaving[t, i] + chain.last_jumps[i, entered]
                if score > best:
                    best, state, begin = score, i, trail.since[t, i]
        path[begin:end] = state


@sweep
def best_paths(
    chain: LogChain, scores: Floats, bounds: Ints, trail: Trail, path: Ints
) -> tuple[int, int]:
    """Fill `path` from scores by (state, step) whose largest in each step is 0."""
    for q in range(len(bounds) - 1):
        status, fault = _climb(chain, scores, bounds[q], bounds[q + 1] - bounds[q], trail)
        if status != DONE:
            return status, fault
        _trace(chain, trail, path[bounds[q] : bounds[q + 1]])
    return DONE, 0


def empty_trail(states: int, steps: int) -> Trail:
    return Trail(
        simd.aligned(simd.padded(states)),
        np.empty((states, steps + simd.SPARE)),
        np.empty((steps, states)),
        np.empty((steps, states), np.int32),
        np.empty((steps, states, 2), np.int32),
    )
