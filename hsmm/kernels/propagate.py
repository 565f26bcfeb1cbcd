"""Steps of a distribution over (state, age), at O(S T + K S²) each."""

import numpy as np

from hsmm._types import Floats, Ints
from hsmm.kernels.compile import summing


@summing
def advance(
    mass: Floats,
    stay: Floats,
    leave: Floats,
    jumps: Floats,
    lengths: Ints,
    allowed: Floats,
    entries: Floats,
    totals: Floats,
    oldest: Floats,
) -> None:
    """Move the (S, T) `mass` on in place, one step for each row of the three (steps, S) records.

    `entries` holds arrivals from outside, and the jumps into each state are added to it. They go
    on only where `allowed` is 1. `totals` gets each state's mass, and `oldest` that of age T.
    """
    states, ages = mass.shape
    last_band = len(jumps) - 1
    occupied = 1
    for i in range(states):
        for k in range(occupied, ages):
            if mass[i, k] != 0:
                occupied = k + 1
    now, after = mass, np.zeros((states, ages))
    for step in range(len(entries)):
        for i in range(states):
            top = min(occupied, lengths[i])
            for k in range(min(top, last_band)):
                flow = now[i, k] * leave[i, k]
                for j in range(states):
                    entries[step, j] += flow * jumps[k, i, j]
            flow, total = 0.0, 0.0
            # Unsigned indices spare the checks for negative ones, which block vector code.
            for age in range(np.uint64(min(top, last_band)), np.uint64(top)):
                flow += now[i, age] * leave[i, age]
            for j in range(states):
                entries[step, j] += flow * jumps[last_band, i, j]
            after[i, 0] = 0.0
            for age in range(np.uint64(min(top, ages - 1))):
                kept = now[i, age] * stay[i, age]
                after[i, age + np.uint64(1)] = kept
                total += kept
            looped = now[i, ages - 1] * stay[i, ages - 1]
            after[i, ages - 1] += looped
            totals[step, i] = total + looped
        for i in range(states):
            after[i, 0] += entries[step, i] * allowed[i]
            totals[step, i] += entries[step, i] * allowed[i]
            oldest[step, i] = after[i, ages - 1]
        now, after, occupied = after, now, occupied + 1
    if len(entries) % 2:
        for i in range(states):
            for k in range(ages):
                mass[i, k] = now[i, k]


@summing
def run_out(mass: Floats, stay: Floats, leave: Floats, jumps: Floats, arrivals: Floats) -> Floats:
    """What is left of one state's `mass` by age after each step; its jumps go to `arrivals`."""
    steps, states = arrivals.shape
    alive = np.zeros(steps)
    for k in range(len(mass)):
        alive[0] += mass[k]
    for step in range(1, steps):
        shift = step - 1
        banded = min(max(len(jumps) - 1 - shift, 0), len(mass))
        for k in range(banded):
            for j in range(states):
                arrivals[step, j] += mass[k] * leave[k + shift] * jumps[k + shift, j]
        flow, total = 0.0, 0.0
        for age in range(np.uint64(banded), np.uint64(len(mass))):
            flow += mass[age] * leave[age + np.uint64(shift)]
        for j in range(states):
            arrivals[step, j] += flow * jumps[len(jumps) - 1, j]
        for age in range(np.uint64(len(mass))):
            mass[age] *= stay[age + np.uint64(shift)]
            total += mass[age]
        alive[step] = total
    return alive
