"""The total-variation distance to the stationary law from every (state, age) at once.

The mass at (j, a) at time n is P(entering j at time n - a + 1) P(duration ≥ a), so a start is
described by 2 S series in time: its entries into each state, and its mass at each last age. The
series of (i, k) follow from those of (i, k + 1) and of the fresh starts, by one step.
"""

import math

import numpy as np

from hsmm._types import Floats, Ints
from hsmm.kernels.compile import summing


@summing
def worst_distance(
    fresh: Floats,
    aged: Floats,
    stay: Floats,
    leave: Floats,
    jumps: Floats,
    lengths: Ints,
    log_survival: Floats,
    law: Floats,
    from_zero: bool,
    first: int,
    worst: Floats,
    search: bool,
) -> int:
    """Raise `worst` to the largest distance at each time from `first` on.

    With `search`, leave it alone and return the first time at which no start exceeds it.
    `fresh` and `aged` are the (S, 2 S, times) series from age 1 and from age T, and `law` is the
    (S, T) stationary law. Unless the times run `from_zero`, `first` must be at least 2 T.
    """
    states, ages = stay.shape
    times = len(worst)
    weights, depths = np.zeros((states, ages)), np.zeros(states, np.int64)
    for j in range(states):
        while depths[j] < ages - 1 and log_survival[j, depths[j]] > -45:
            weights[j, ages - 1 - depths[j]] = math.exp(log_survival[j, depths[j]])
            depths[j] += 1
    series, onward = np.empty((2 * states, times + ages)), np.empty((2 * states, times))
    for i in range(states):
        for c in range(2 * states):
            for t in range(times + ages):
                series[c, t] = 0.0
        # Time t of the start at age k + 1 is held at t + k, so a step back in age moves nothing.
        for k in range(lengths[i] - 1, -1, -1):
            if k == lengths[i] - 1 or k < len(jumps) - 1:
                band = min(k, len(jumps) - 1)
                for c in range(2 * states):
                    for t in range(times):
                        onward[c, t] = 0.0
                    for j in range(states):
                        weight = jumps[band, i, j]
                        for t in range(times):
                            onward[c, t] += weight * fresh[j, c, t]
            keep, go = stay[i, k], leave[i, k]
            for c in range(2 * states):
                if k == ages - 1:
                    for t in range(times):
                        series[c, t + k] = aged[i, c, t]
                else:
                    row = series[c, k + 1 : k + times]
                    for t in range(times - 1):
                        row[t] = go * onward[c, t] + keep * row[t]
            n = first
            while n < times:
                distance = 0.0
                if from_zero and k + n < min(ages - 1, lengths[i]):
                    unmoved = math.exp(log_survival[i, k + n] - log_survival[i, k])
                    distance = max(unmoved - law[i, k + n], 0.0)
                for j in range(states):
                    distance += max(series[states + j, n + k] - law[j, ages - 1], 0.0)
                    count, rate = min(depths[j], n), law[j, 0]
                    entries = series[j, n + k + 1 - count : n + k + 1]
                    survival = weights[j, ages - count :]
                    for a in range(count):
                        excess = entries[a] - rate
                        distance += survival[a] * (excess + abs(excess)) * 0.5
                if search and distance > worst[n]:
                    first = n + 1
                elif distance > worst[n]:
                    worst[n] = distance
                n += 1
                # A start's distance never rises, so it needs no look while it is under the worst.
                while n < times and distance <= worst[n] + (0.0 if search else 1e-15):
                    n += 1
    return first
