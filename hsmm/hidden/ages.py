"""The age and the time remaining of the sojourns in one row, weighted by their probabilities.

A sojourn that began before the first step, and has been seen for k steps, is r steps older than
that with probability S(k + r) / Σ_{a ≥ k} S(a). Its time remaining has the same law.
"""

import math

import numpy as np

from hsmm._types import Floats, Ints
from hsmm.hidden.rows import Row
from hsmm.sojourns.base import Sojourn

# Below this share of a whole sum, a tail taken by subtraction has lost too many digits.
_CANCELS = 1e-6


def age_table(n: int, row: Row, ages: Floats, masses: Floats) -> Floats:
    """The probability of each age 1 … n, where the last stands for n or more."""
    whole = np.minimum(ages.round(), n).astype(np.int64)
    table = np.bincount(whole - 1, masses, n).astype(np.float64)
    if row.under_way:
        seen = int(whole[0])
        table[seen - 1 :] = remaining_table(n - seen + 1, row, ages, masses)
    return table


def age_sum(row: Row, ages: Floats, masses: Floats) -> float:
    """Σ probability · mean age."""
    return float(ages @ masses) + (remaining_sum(row, ages, masses) if row.under_way else 0.0)


def remaining_table(n: int, row: Row, ages: Floats, masses: Floats) -> Floats:
    """The probability of 0 … n - 1 more steps, where the last stands for n - 1 or more."""
    places = _places(row, ages)
    stay, leave = np.exp(row.hazards(int(places.max()) + n))
    table = np.empty(n)
    for more in range(n - 1):
        table[more] = masses @ leave[places + more]
        masses = masses * stay[places + more]
    table[-1] = masses.sum()
    return table


def remaining_sum(row: Row, ages: Floats, masses: Floats) -> float:
    """Σ probability · mean number of steps after the present one."""
    places = _places(row, ages)
    if row.under_way:
        return float(masses[0]) * _mean_unseen(row.law, int(places[0]) + 1)
    table = row.law._table(int(places.max()) + 1)
    return float(masses @ (row.law._residuals(table)[places] - 1))


def _places(row: Row, ages: Floats) -> Ints:
    """Where each age is in a table of the law."""
    return np.minimum(ages, min(row.tail_start, row.horizon)).astype(np.int64) - 1


def _mean_unseen(law: Sojourn, seen: int) -> float:
    """Σ_r r S(seen + r) / Σ_r S(seen + r)."""
    mean, variance = law.mean(), law.var()
    if variance == math.inf:
        return math.inf
    log_survival, left = law._table(seen).log_survival, law._mean_residual(seen)
    whole = (variance + mean * (mean + 1)) / 2  # Σ a S(a), over all ages
    tail = whole - np.arange(1, seen) @ np.exp(log_survival[:-1])
    for n in () if tail > _CANCELS * whole else (2**10, 2**15, 2**20):
        weights = np.exp(law.logsf(seen - 1 + np.arange(n)) - log_survival[-1])
        if n * n * weights[-1] < 1e-12:
            return float(np.arange(n) @ weights / left)
    return max(float(tail / (math.exp(log_survival[-1]) * left)) - seen, 0.0)
