"""The most probable path of states, by the forward sweep's recursion with max in place of sum.

Logarithms need no wide numbers. An older sojourn that trails a younger one of its own state by
more than the law's departure from log-concavity can never catch up, so it is dropped. The unseen
age at an equilibrium start is summed over: it is no part of the path.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hsmm._types import Floats, Ints
from hsmm.kernels.compile import kernel
from hsmm.kernels.layout import DONE, IMPOSSIBLE, TABLE_TOO_SHORT, TAIL, UNKNOWN

# A running sum of emission scores is folded into the entries before it costs them digits.
_FOLD_AT = 1e4


class LogChain(NamedTuple):
    """`hsmm.kernels.layout.Chain` in logarithms, by (state, age - 1)."""

    horizon: Ints
    beyond: Ints
    first_exit: Ints
    pmf: Floats
    survival: Floats
    slack: Floats
    has_elder: NDArray[np.bool_]
    elder_fades: NDArray[np.bool_]
    tail: Floats
    elder_exit: Floats
    elder_alive: Floats
    elder_jumps: Floats
    initial: Floats
    jumps: Floats


@kernel
def best_paths(chain: LogChain, scores: Floats, bounds: Ints, path: Ints) -> tuple[int, int]:
    """Fill `path` from emission scores by (state, step). Returns how it ended, and the fault."""
    states, young = len(chain.horizon), len(chain.jumps) - 1
    longest = 0
    for q in range(len(bounds) - 1):
        longest = max(longest, bounds[q + 1] - bounds[q])
    entry = np.empty((states, longest))
    # For the sojourn that begins at (step, state): the state and the first step of the one before.
    came_from = np.empty((longest + 1, states), np.int32)
    came_at = np.empty((longest + 1, states), np.int32)
    running, entering, leaving = np.empty(states), np.empty(states), np.empty(states)
    pool, elder = np.empty(states), np.empty(states)
    oldest, newest = np.empty(states, np.int64), np.empty(states, np.int64)
    pool_at, leaving_at = np.empty(states, np.int64), np.empty(states, np.int64)
    for q in range(len(bounds) - 1):
        first, n = bounds[q], bounds[q + 1] - bounds[q]
        for i in range(states):
            running[i], pool[i], oldest[i], newest[i], pool_at[i] = 0.0, -math.inf, 0, -1, 0
            elder[i] = chain.initial[i] if chain.has_elder[i] else -math.inf
            entering[i] = -math.inf if chain.has_elder[i] else chain.initial[i]
        top = 0.0
        for t in range(n):
            peak = -math.inf
            for i in range(states):
                peak = max(peak, scores[i, first + t])
            if peak == -math.inf:
                return IMPOSSIBLE, first + t
            level, top = top, -math.inf
            for i in range(states):
                emitted, horizon = scores[i, first + t] - peak - level, chain.horizon[i]
                low = oldest[i]
                entry[i, t] = entering[i] - running[i]
                if entering[i] > -math.inf:
                    newest[i] = t
                if emitted == -math.inf or newest[i] < low:
                    low, running[i] = t + 1, 0.0
                elif abs(running[i] + emitted) > _FOLD_AT:
                    for s in range(low, t + 1):
                        entry[i, s] = (entry[i, s] + running[i]) + emitted
                    running[i] = 0.0
                else:
                    running[i] += emitted

                best, best_at = -math.inf, 0
                if chain.beyond[i] == TAIL:
                    pool[i] += chain.tail[i, 0] + emitted
                    if low == t - horizon + 1:
                        arriving = entry[i, low] + running[i] + chain.survival[i, horizon - 1]
                        if arriving > pool[i]:
                            pool[i], pool_at[i] = arriving, low
                        low += 1
                    top = max(top, pool[i])
                elif t - low >= horizon:
                    if chain.beyond[i] == UNKNOWN and entry[i, low] > -math.inf:
                        return TABLE_TOO_SHORT, i
                    low += 1
                for s in range(low, min(newest[i], t + 1 - chain.first_exit[i]) + 1):
                    score = entry[i, s] + chain.pmf[i, t - s]
                    if score > best:
                        best, best_at = score, s
                if chain.slack[i] < math.inf:
                    threshold = best - chain.slack[i]
                    while low < best_at and entry[i, low] + chain.pmf[i, t - low] <= threshold:
                        low += 1
                best += running[i]
                oldest[i] = low

                if elder[i] > -math.inf:
                    elder[i] += emitted
                    if t >= horizon:
                        if chain.beyond[i] == UNKNOWN:
                            return TABLE_TOO_SHORT, i
                        elder[i] += chain.tail[i, 0] if chain.beyond[i] == TAIL else -math.inf
                    score = elder[i] + chain.elder_exit[i, min(t, horizon - 1)]
                    if t >= young and score > best:
                        best, best_at = score, 0
                    elif chain.elder_fades[i] and score < best - chain.slack[i]:
                        elder[i] = -math.inf
                if pool[i] + chain.tail[i, 1] > best:
                    best, best_at = pool[i] + chain.tail[i, 1], pool_at[i]
                leaving[i], leaving_at[i] = best, best_at
                top = max(top, best)
                if low <= newest[i]:
                    top = max(
                        top, entry[i, newest[i]] + running[i] + chain.survival[i, t - newest[i]]
                    )
                if elder[i] > -math.inf:
                    top = max(top, elder[i] + chain.elder_alive[i, min(t, horizon - 1)])
            if top == -math.inf:
                return IMPOSSIBLE, first + t

            for j in range(states):
                best, source = -math.inf, 0
                for i in range(states):
                    score = leaving[i] + chain.jumps[young, i, j]
                    source = i if score > best else source
                    best = max(best, score)
                best_at = leaving_at[source]
                for i in range(states if young else 0):
                    for s in range(max(oldest[i], t - young + 1), t + 1):
                        score = entry[i, s] + running[i] + chain.pmf[i, t - s]
                        if score + chain.jumps[t - s, i, j] > best:
                            best, source, best_at = score + chain.jumps[t - s, i, j], i, s
                    if t < young and elder[i] > -math.inf:
                        score = elder[i] + chain.elder_exit[i, t] + chain.elder_jumps[t, i, j]
                        if score > best:
                            best, source, best_at = score, i, 0
                entering[j], came_from[t + 1, j], came_at[t + 1, j] = best, source, best_at

        best, state, begin = -math.inf, 0, 0
        for i in range(states):
            if pool[i] > best:
                best, state, begin = pool[i], i, pool_at[i]
            if elder[i] > -math.inf:
                score = elder[i] + chain.elder_alive[i, min(n, chain.horizon[i]) - 1]
                if score > best:
                    best, state, begin = score, i, 0
            for s in range(oldest[i], n):
                score = entry[i, s] + running[i] + chain.survival[i, n - 1 - s]
                if score > best:
                    best, state, begin = score, i, s
        end = n
        while True:
            for t in range(begin, end):
                path[first + t] = state
            if begin == 0:
                break
            state, begin, end = came_from[begin, state], came_at[begin, state], begin
    return DONE, 0
