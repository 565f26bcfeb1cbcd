"""The embedded chain and the stationary law, without a single subtraction."""

import numpy as np

from hsmm._types import Floats
from hsmm.kernels.compile import kernel


@kernel
def survival_and_embedded(
    stay: Floats, leave: Floats, jumps: Floats, ends: Floats
) -> tuple[Floats, Floats, Floats]:
    """P(duration ≥ k) as (T, S), its sum over all ages but the last, and Σ_t Q(t)."""
    states, ages = stay.shape
    survival, head = np.empty((ages, states)), np.zeros(states)
    for i in range(states):
        survival[0, i] = 1.0
    for k in range(ages - 1):
        for i in range(states):
            head[i] += survival[k, i]
            survival[k + 1, i] = survival[k, i] * stay[i, k]
    embedded, last = np.zeros((states, states)), len(jumps) - 1
    for k in range(last):
        for i in range(states):
            share = survival[k, i] * leave[i, k]
            for j in range(states):
                embedded[i, j] += share * jumps[k, i, j]
    for i in range(states):
        share = survival[last, i]
        if ends[i] != 1:
            share = survival[ages - 1, i] * ends[i]
            for k in range(last, ages - 1):
                share += survival[k, i] * leave[i, k]
        for j in range(states):
            embedded[i, j] += share * jumps[last, i, j]
    return survival, head, embedded


@kernel
def reachable(matrix: Floats) -> np.ndarray:
    """Whether j can be reached from i, in no steps or more, along positive entries."""
    n = len(matrix)
    reach = np.empty((n, n), np.bool_)
    for i in range(n):
        for j in range(n):
            reach[i, j] = i == j or matrix[i, j] > 0
    for via in range(n):
        for i in range(n):
            if i != via and reach[i, via]:
                for j in range(n):
                    reach[i, j] |= reach[via, j]
    return reach


@kernel
def balance(matrix: Floats) -> Floats:
    """A multiple of the stationary law of an irreducible `matrix`, which is overwritten.

    This is the elimination of Grassmann, Taksar and Heyman: each pivot is the sum of the entries
    beside it, so every entry of the answer has a small relative error.
    """
    n = len(matrix)
    pivots, law = np.zeros(n), np.zeros(n)
    for k in range(n - 1, 0, -1):
        for j in range(k):
            pivots[k] += matrix[k, j]
        if pivots[k] == 0:  # underflow: beside this state, the earlier ones have no weight
            continue
        for j in range(k):
            matrix[k, j] /= pivots[k]
        for i in range(k):
            link = matrix[i, k]
            for j in range(k):
                matrix[i, j] += link * matrix[k, j]
    law[0] = 1.0
    for k in range(1, n):
        inflow = 0.0
        for i in range(k):
            inflow += law[i] * matrix[i, k]
        if inflow > pivots[k]:  # the largest entry is kept at 1, so that none overflows
            for i in range(k):
                law[i] *= pivots[k] / inflow
            law[k] = 1.0
        elif inflow > 0:
            law[k] = inflow / pivots[k]
    return law
