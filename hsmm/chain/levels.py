"""The chain on finitely many ages, which the paper calls levels.

Every state has the ages 1 … T, and age T stands for all later ones: it loops on itself. Where a law
goes on past T, that loop keeps its mean remaining time and its destinations, so the stationary law
and the embedded chain are exact at any T.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hsmm import _checks
from hsmm._types import Floats, Ints
from hsmm.sojourns.base import Sojourn

if TYPE_CHECKING:
    from hsmm.chain.augmented import AugmentedChain

LOG_NEGLIGIBLE = math.log(1e-16)
LONGEST_DEFAULT = 100_000


class Levels(NamedTuple):
    """The blocks A(t) and D(t), in factors."""

    stay: Floats
    """(S, T): ρ, which is 0 at the ages that a state cannot reach."""
    leave: Floats
    jumps: Floats
    """(K, S, S), with K ≤ T."""
    lengths: Ints
    """How many ages each state can reach."""
    residual: Floats
    """The mean number of steps spent at age T, once there."""
    ends: Floats
    """The probability of ever leaving age T, under the real law."""
    cut: np.ndarray
    """Whether the loop at age T differs from the real law."""

    @property
    def ages(self) -> int:
        return self.stay.shape[1]

    @property
    def log_survival(self) -> Floats:
        """(S, T): log P(duration ≥ k)."""
        logs = np.zeros(self.stay.shape)
        with np.errstate(divide="ignore"):
            np.cumsum(np.log(self.stay[:, :-1]), axis=1, out=logs[:, 1:])
        return logs

    @property
    def exits(self) -> Floats:
        """(T, S, S): the blocks A(t)."""
        return self.leave.T[:, :, None] * at_ages(self.jumps, np.arange(1, self.ages + 1))


def at_ages(jumps: np.ndarray, ages: np.ndarray | int) -> np.ndarray:
    """The slices of `jumps` that hold at these ages."""
    return jumps[np.minimum(ages, len(jumps)) - 1]


def horizon(chain: "AugmentedChain", max_age: int | None, *, unroll: bool = False) -> int:
    """T: `max_age`, unless every law ends before it. `unroll` follows geometric tails out."""
    if max_age is not None:
        limit = _checks.integer("max_age", max_age, 1, _checks.MAX_TABLE // chain.n_states)
        return min(limit, max(law._longest or limit for law in chain.sojourns))
    bands = len(chain._jumps_by_age)
    return max(_ages_needed(law, bands, unroll) for law in chain.sojourns)


def tabulate(chain: "AugmentedChain", ages: int) -> Levels:
    """The chain on the ages 1 … `ages`."""
    states, all_jumps = chain.n_states, chain._jumps_by_age
    stay, leave = np.empty((states, ages)), np.empty((states, ages))
    jumps, lengths = all_jumps[:ages].copy(), np.full(states, ages)
    residual, ends, cut = np.ones(states), np.ones(states), np.zeros(states, dtype=bool)
    for i, law in enumerate(chain.sojourns):
        log_stay, log_exit = law._at(np.arange(1, ages + 1))
        stay[i], leave[i] = np.exp(log_stay), np.exp(log_exit)
        if stay[i].min() == 0:
            lengths[i] = end = stay[i].argmin() + 1
            stay[i, end:], leave[i, end:] = 0.0, 1.0
            jumps[end:, i] = at_ages(all_jumps[:, i], end)
            continue
        if (law._tail_start or math.inf) <= ages:
            residual[i] = 1 / float(leave[i, -1]) if leave[i, -1] else math.inf
        elif _is_memoryless(law, ages):
            stay[i, law._shift :], leave[i, law._shift :] = stay[i, -1], leave[i, -1]
            residual[i] = 1 / leave[i, -1]
        else:
            later = stay[i, -1] * law._mean_residual(ages + 1)
            cut[i], residual[i] = True, 1 + later
            if later < math.inf:
                stay[i, -1], leave[i, -1] = later / residual[i], 1 / residual[i]
        onward = destinations(law, all_jumps[:, i], ages)
        if may_never_end(law):
            ends[i] = onward.sum()
        if len(all_jumps) > ages:
            cut[i] |= (all_jumps[ages:, i] != all_jumps[ages - 1, i]).any()
            jumps[-1, i] = onward / (onward.sum() or 1.0)
    return Levels(stay, leave, jumps, lengths, residual, ends, cut)


def destinations(law: Sojourn, jumps: Floats, age: int) -> Floats:
    """Where a sojourn that has reached `age` ends, given its state's (K, S) jumps."""
    endless = may_never_end(law)
    if age >= len(jumps) and not endless:
        return jumps[-1]
    ages = np.arange(age, max(age, len(jumps), (law._tail_start or 0) * endless) + 1)
    log_stay, log_exit = law._at(ages)
    log_exit[-1] = -np.inf if endless else 0.0
    return np.exp(np.append(0.0, np.cumsum(log_stay[:-1])) + log_exit) @ at_ages(jumps, ages)


def may_never_end(law: Sojourn) -> bool:
    """Whether ρ is 1 from some age on."""
    return law._tail_start is not None and law._at(np.array([law._tail_start]))[1][0] == -np.inf


def _ages_needed(law: Sojourn, bands: int, unroll: bool) -> int:
    if law._absorbing:
        return 1
    limit = law._shift + max(LONGEST_DEFAULT, bands)
    if law._longest and law._longest <= limit:
        return law._longest
    tail = law._tail_start or (law._shift + 1 if _is_memoryless(law, law._shift + 1) else math.inf)
    if tail <= limit and (not unroll or may_never_end(law)):
        return max(int(tail) + unroll, bands)
    if tail > limit:  # a heavy tail would take all the room there is, and gain nothing by it
        limit = min(limit, max(2000, 50 * law._reach(math.log(0.1), limit)))
    return max(law._reach(LOG_NEGLIGIBLE, limit), bands)


def _is_memoryless(law: Sojourn, age: int) -> bool:
    """Whether a family's member is a geometric law in disguise, and `age` is past its shift."""
    if law._longest or age <= law._shift:
        return False
    log_exit = law._at(law._shift + np.arange(1, 9))[1]
    if not np.isfinite(log_exit).all() or np.ptp(log_exit) > 1e-13:
        return False
    first = log_exit[0]
    count = min(math.ceil(-LOG_NEGLIGIBLE / max(math.exp(first), 1e-300)), LONGEST_DEFAULT)
    log_exit = law._at(law._shift + np.arange(1, max(count, age) + 1))[1]
    constant = np.abs(log_exit - first).max() < 1e-11
    return bool(constant and abs(math.log(law.mean() - law._shift) + first) < 1e-11)
