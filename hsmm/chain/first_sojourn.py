"""The sojourn that is already under way at an equilibrium start.

Its age is k with probability S(k) / mean, so it is seen for exactly k steps with probability
S(k) / mean too, and then its whole duration is distributed as any duration of at least k.
"""

import numpy as np

from hsmm._types import Floats
from hsmm.sojourns.ages import AgeTable
from hsmm.sojourns.base import Sojourn


def log_seen(law: Sojourn, table: AgeTable) -> tuple[Floats, Floats]:
    """log P(seen for exactly k steps) and log P(seen for at least k), at the ages of `table`."""
    if law._absorbing:
        return table.log_exit, table.log_survival
    log_residuals = np.log(law._residuals(table))
    exactly = table.log_survival - log_residuals[0]
    return exactly, exactly + log_residuals


def jumps_by_steps_seen(law: Sojourn, jumps: Floats) -> Floats:
    """Where it goes, by the steps seen, given one state's (K, S) jumps by age."""
    mixed = jumps.copy()
    if len(jumps) > 1:
        table = law._table(len(jumps))
        stay, leave = np.exp(table.log_stay), np.exp(table.log_exit)
        for k in range(len(jumps) - 2, -1, -1):
            mixed[k] = leave[k] * jumps[k] + stay[k] * mixed[k + 1]
    return mixed


def jumps_by_true_age(law: Sojourn, jumps: Floats, seen: Floats) -> Floats:
    """Expected (K, S) jumps by age, from their counts by the steps seen."""
    table, mixed = law._table(len(jumps)), jumps_by_steps_seen(law, jumps)
    stay, leave = np.exp(table.log_stay), np.exp(table.log_exit)
    counts, reaching = np.zeros_like(seen), np.zeros(seen.shape[1])
    for k in range(len(jumps) - 1):
        reaching = reaching + seen[k]
        per_probability = reaching / np.where(mixed[k] > 0, mixed[k], np.inf)
        counts[k] = per_probability * leave[k] * jumps[k]
        reaching = per_probability * stay[k] * mixed[k + 1]
    counts[-1] = reaching + seen[-1]
    return counts
