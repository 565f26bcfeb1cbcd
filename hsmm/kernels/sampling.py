"""Drawing a path one whole sojourn at a time."""

import math

import numpy as np

from hsmm._types import Floats, Ints
from hsmm.kernels.compile import inlined, kernel


@inlined
def _first_above(rising: Floats, n: int, level: float) -> int:
    """The first of n places whose value exceeds `level`, or n. The search has no branches."""
    low = 0
    while n > 1:
        half = n // 2
        low += half * (rising[low + half - 1] <= level)
        n -= half
    return low + (rising[low] <= level)


@kernel
def fill_path(
    path: Ints,
    step: int,
    state: int,
    cdf: Floats,
    horizon: Ints,
    log_tail_stay: Floats,
    jump_cdf: Floats,
    rng: np.random.Generator,
) -> None:
    """Fill `path` from `step`, where a sojourn in `state` begins.

    Row i of `cdf` is set up to `horizon[i]`; later ages stay with probability
    exp(`log_tail_stay[i]`).
    """
    while step < len(path):
        duration = 1 + _first_above(cdf[state], horizon[state], rng.random())
        if duration > horizon[state]:
            more = math.log(1 - rng.random()) / log_tail_stay[state]
            duration += int(min(more, len(path))) if log_tail_stay[state] < 0 else len(path)
        path[step : step + duration] = state
        step += duration
        row = jump_cdf[min(duration, len(jump_cdf)) - 1, state]
        state = _first_above(row, len(row), rng.random())
