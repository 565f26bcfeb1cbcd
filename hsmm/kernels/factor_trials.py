"""Fitting a factor model to many small tables of counts in one call."""

import math

import numpy as np

from hsmm._types import Floats, Ints
from hsmm.kernels.compile import kernel
from hsmm.kernels.factor import (
    WORK_ROWS,
    Problem,
    a_per_u,
    bend_limits,
    fit_u,
    log_stay_exit,
    scan_bend,
)


@kernel
def fit_trials(
    exits: Floats, degree: int, least: int, most: int, window: int, truth: Floats
) -> tuple[Floats, Ints, Floats, Floats]:
    """(a, T, bend, pmf gaps) for each row of exits by age, trying every T that is allowed.

    T runs from `least` to `most`, over at most `window` values. The gaps are the ℓ1 and the
    Kolmogorov distance from the pmf `truth`.
    """
    trials, ages = exits.shape
    scales, lengths, bends = np.empty(trials), np.empty(trials, np.int64), np.empty(trials)
    gaps, stays, work = np.zeros((trials, 2)), np.zeros(ages), np.empty((WORK_ROWS, ages))
    for trial in range(trials):
        n = ages
        while exits[trial, n - 1] == 0:
            n -= 1
        stays[n - 1] = 0.0
        for k in range(n - 2, -1, -1):
            stays[k] = stays[k + 1] + exits[trial, k + 1]
        best, best_u, first = -math.inf, 0.0, max(least, n)
        for T in range(first, min(most, first + window - 1) + 1):
            problem = Problem(
                stays[:n], exits[trial, :n], 0.0, stays[:0], 0, T, degree, math.nan, work
            )
            (score, u), bend = fit_u(problem, 0.0, 0.5), 0.0
            if degree > 1:
                low, high = bend_limits(T, degree)
                bent = scan_bend(problem, low, high)
                if bent[0] > score + 1e-10:
                    score, u, bend = bent
            if score > best + 1e-10:
                best, best_u, lengths[trial], bends[trial] = score, u, T, bend
        T, bend = lengths[trial], bends[trial]
        scales[trial] = best_u * a_per_u(bend, T, degree)
        reach = min(T, len(truth))
        log_stay, log_exit = log_stay_exit(best_u, bend, T, degree, np.arange(1, reach + 1))
        survival, lead = 1.0, 0.0
        for k in range(len(truth)):
            gap = (survival * math.exp(log_exit[k]) if k < reach else 0.0) - truth[k]
            survival *= math.exp(log_stay[k]) if k < reach else 0.0
            lead += gap
            gaps[trial, 0] += abs(gap)
            gaps[trial, 1] = max(gaps[trial, 1], abs(lead))
        gaps[trial, 0] += survival
    return scales, lengths, bends, gaps
