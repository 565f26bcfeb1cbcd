"""Sums over all the ages of a law, to rounding, however slowly its tail dies.

Young ages are added one by one. Where the survival is a smooth function of a real age, each block
[a, 2a) is summed by the Gauss rule of the uniform measure on its integers, which is halved until
it is resolved. What a power tail holds past the last block is a geometric series of blocks.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hsmm._types import Floats

if TYPE_CHECKING:
    from hsmm.sojourns.ages import AgeLaw

LogWeight = Callable[[Floats], Floats]
"""The logarithm of the function whose mean is wanted. It must be smooth in the age."""

LOG_NEGLIGIBLE = -45.0
_NODES = 12
_RESOLVED = 1e-11
_BLOCKS_AT_ONCE = 32
_DOUBLINGS = 960
# More unresolved blocks than this are rounding noise, not features of a law.
_MOST_OPEN = 512
# A law with no more ages than this is summed whole, as its ρ may do anything.
_SHORT = 2**16


class Atoms(NamedTuple):
    """Real ages that stand for a stretch of whole ones."""

    ages: Floats
    log_reach: Floats
    """log P(duration ≥ age), plus the log of the number of ages that it stands for."""
    log_exit: Floats
    log_terms: Floats
    """log of probability times weight."""


def log_mean(law: "AgeLaw", log_weight: LogWeight, *, age: int = 1) -> float:
    """log E[weight(duration) | duration ≥ age]."""
    return float(log_sum(np.array([log_sum(a.log_terms) for a in atoms(law, log_weight, age)])))


def alternating_mean(law: "AgeLaw", log_weight: LogWeight) -> float:
    """E[(-1)^duration weight(duration)]."""
    halves = np.full(2, -np.inf)
    for parity in (0, 1):
        for part in atoms(law, log_weight, parity=parity):
            halves[parity] = np.logaddexp(halves[parity], log_sum(part.log_terms))
    with np.errstate(over="ignore", invalid="ignore"):
        return float(np.exp(halves[0]) - np.exp(halves[1]))


def atoms(
    law: "AgeLaw", log_weight: LogWeight, age: int = 1, parity: int | None = None
) -> Iterator[Atoms]:
    """The law given that it reaches `age`, as far as the weight matters; or one parity of it."""
    smooth_from = law._smooth_from or math.inf
    may_stop = smooth_from == math.inf and (law._longest or math.inf) > _SHORT
    log_reach, log_total = 0.0, -math.inf
    for first, log_stay, log_exit in law._chunks(age, law._longest):
        ages = np.arange(first, first + len(log_stay), dtype=np.float64)
        reach = log_reach + np.concatenate(([0.0], np.cumsum(log_stay)))
        reach, log_reach, end = reach[:-1], reach[-1], first + len(ages)
        with np.errstate(invalid="ignore"):
            bounds = np.where(reach > -np.inf, reach + log_weight(ages), -np.inf)
            terms = np.where(log_exit > -np.inf, bounds + log_exit, -np.inf)
        log_total = np.logaddexp(log_total, log_sum(terms))
        kept = slice(None) if parity is None else slice((parity - first) % 2, None, 2)
        yield Atoms(ages[kept], reach[kept], log_exit[kept], terms[kept])
        if log_reach == -math.inf or log_total == math.inf:
            return
        if end > smooth_from:
            stride = 1 if parity is None else 2
            tail = _Tail(law, log_weight, end, log_reach, stride)
            yield from tail.atoms(end + ((parity or 0) - end) % stride, log_total)
            return
        late = bounds[len(bounds) // 2 :]
        falling = bounds[-1] < late[0] or (late[0] == -np.inf and log_total > -math.inf)
        if may_stop and falling and late.max() < log_total + LOG_NEGLIGIBLE:
            return


class _Tail:
    """The smooth part of a sum, from age `end`, which is reached with this log probability."""

    def __init__(
        self, law: "AgeLaw", log_weight: LogWeight, end: int, log_reach: float, stride: int
    ) -> None:
        self.law, self.log_weight, self.stride = law, log_weight, stride
        self.offset = log_reach - law._log_survival(np.array([end - law._shift], float))[0]

    def atoms(self, first: int, log_found: float) -> Iterator[Atoms]:
        # Blocks double in size from 256 ages, so early features are seen closely.
        for power in range(8, _DOUBLINGS, _BLOCKS_AT_ONCE):
            sizes = np.exp2(np.arange(power, power + _BLOCKS_AT_ONCE, dtype=np.float64))
            starts = first + self.stride * (sizes - 2.0**8)
            blocks = self._blocks(starts, sizes)
            sums = log_sum(blocks.log_terms)
            log_total = np.logaddexp(log_found, log_sum(sums))
            if log_total == math.inf:
                yield Atoms(*(column.ravel() for column in blocks))
                return
            for part in self._resolved(starts, sizes, blocks, log_total):
                log_found = np.logaddexp(log_found, log_sum(part.log_terms))
                yield part
            log_total = log_found
            bounds = float(blocks.log_terms[-1, -1]) - float(blocks.log_exit[-1, -1])
            if sums[-1] == -np.inf and not bounds > log_total + LOG_NEGLIGIBLE:
                return
            third, second, last = sums[-3:].tolist()
            ratio, change = last - second, last - 2 * second + third
            if ratio < -0.01 and max(sums[-1], bounds) < log_total + LOG_NEGLIGIBLE:
                return
            if abs(change) < 1e-11 * min(1.0, -ratio) and power > 64:
                break
        # Each further block is a constant multiple of the one before.
        rest = ratio - math.log(-math.expm1(ratio)) if ratio < -1e-11 else math.inf
        ages, reach, log_exit, terms = (column[-1] for column in blocks)
        yield Atoms(ages, reach + rest, log_exit, terms + rest)

    def _resolved(
        self, starts: Floats, sizes: Floats, whole: Atoms, log_total: float
    ) -> Iterator[Atoms]:
        """The blocks' atoms, each block halved until its sum no longer changes."""
        sums = log_sum(whole.log_terms)
        while len(starts):
            starts = np.column_stack([starts, starts + self.stride * sizes / 2]).ravel()
            sizes = np.repeat(sizes / 2, 2)
            halves = self._blocks(starts, sizes)
            before, sums = sums, log_sum(halves.log_terms)
            log_total = max(log_total, sums.max())
            after = np.logaddexp(sums[::2], sums[1::2])
            errors = np.repeat(np.abs(_exp(before - log_total) - _exp(after - log_total)), 2)
            if self.stride == 1:
                errors = np.maximum(errors, self._missed(starts, sizes, halves))
            unsure = (errors > _RESOLVED) & (sizes > 8)
            unsure &= np.count_nonzero(unsure) <= _MOST_OPEN
            unsure = np.repeat(unsure.reshape(-1, 2).any(axis=1), 2)
            yield Atoms(*(column[~unsure].ravel() for column in halves))
            starts, sizes, sums = starts[unsure], sizes[unsure], sums[unsure]

    def _missed(self, starts: Floats, sizes: Floats, blocks: Atoms) -> Floats:
        """How far the atoms are from each block's known mass: a narrow peak may lie between."""
        edges = np.concatenate([starts, starts + sizes]) - self.law._shift
        at_start, at_end = _exp(self.law._log_survival(edges) + self.offset).reshape(2, -1)
        return np.abs(at_start - at_end - _exp(blocks.log_reach + blocks.log_exit).sum(axis=1))

    def _blocks(self, starts: Floats, sizes: Floats) -> Atoms:
        """The Gauss atoms of each block, one block a row."""
        rules = np.array([_gauss_rule(min(size, 2.0**40)) for size in sizes.tolist()])
        ages = starts[:, None] + self.stride * (sizes[:, None] * rules[:, 0] - 0.5)
        own = ages.ravel() - self.law._shift
        log_reach = self.law._log_survival(own).reshape(ages.shape) + self.offset
        log_reach += rules[:, 1] + np.log(sizes)[:, None]
        log_exit = self.law._log_stay_exit(own)[1].reshape(ages.shape)
        with np.errstate(invalid="ignore", over="ignore"):
            log_mass = log_reach + log_exit
            terms = log_mass + self.log_weight(ages.ravel()).reshape(ages.shape)
        return Atoms(ages, log_reach, log_exit, np.where(log_mass > -np.inf, terms, -np.inf))


@lru_cache(maxsize=64)
def _gauss_rule(size: float) -> Floats:
    """Nodes and log weights for the mean over the points (j + 1/2) / size, by Golub and Welsch."""
    n = int(min(size, _NODES))
    k = np.arange(1.0, n)
    couplings = np.sqrt(k**2 * (1 - (k / size) ** 2) / (4 * (4 * k**2 - 1)))
    nodes, vectors = np.linalg.eigh(np.diag(couplings, -1))
    rule = np.array([np.full(_NODES, 0.5), np.full(_NODES, -np.inf)])
    rule[:, :n] = 0.5 + nodes, 2 * np.log(np.abs(vectors[0]))
    return rule


def log_sum(logs: Floats) -> Any:
    """log Σ exp over the last axis. scipy's costs more than the sums that it would serve here."""
    peak = logs.max(axis=-1, initial=-np.inf)
    safe = np.where(np.isfinite(peak), peak, 0.0)
    with np.errstate(divide="ignore", over="ignore"):
        return safe + np.log(np.exp(logs - safe[..., None]).sum(axis=-1))


def _exp(logs: Floats) -> Floats:
    return np.exp(np.minimum(np.nan_to_num(logs, nan=-np.inf), 700.0))
