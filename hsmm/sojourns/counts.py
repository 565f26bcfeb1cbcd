"""Stays and exits by age: all that a fit of a sojourn law ever sees of the data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Self

import numpy as np

from hsmm._types import Floats, Ints
from hsmm.sojourns.base import Sojourn

_MUCH_OF_THE_MEAN = 0.25


@dataclass(frozen=True, eq=False)
class AgeCounts:
    """Whole, weighted or expected numbers of sojourns; entry k - 1 belongs to age k.

    A law scores Σ stays(k) log ρ(k) + exits(k) log(1 - ρ(k)). A sojourn that was under way at an
    equilibrium start, and was seen for k steps, counts as censored at k and once in `starts`,
    which costs log(mean duration). If it was still going at the end it also counts in `spans`,
    which earns the log of the mean steps left at age k.
    """

    exits: Floats
    """Sojourns that ended at each age."""
    censored: Floats
    """Sojourns known only to have reached each age."""
    starts: float = 0.0
    spans: Floats = field(default_factory=lambda: np.zeros(0))
    tail_stays: float = 0.0
    """Stays at the last age and beyond, where a geometric tail has pooled those ages."""

    @classmethod
    def from_durations(
        cls, durations: Ints, censored: np.ndarray | None = None, weights: Floats | None = None
    ) -> Self:
        """The table of valid durations; a censored d means "at least d"."""
        weights = np.ones(len(durations)) if weights is None else weights
        cut = np.zeros(len(durations), bool) if censored is None else censored
        n = int(durations.max(initial=1))
        exits = np.bincount(durations[~cut] - 1, weights[~cut], n).astype(np.float64)
        return cls(
            exits, np.bincount(durations[cut] - 1, weights[cut], n).astype(np.float64)
        ).tight()

    @classmethod
    def expected_of(cls, law: Sojourn, n: int) -> Self:
        """The mean table of one draw from `law`, censored at age n."""
        table = law._table(n)
        exits, censored = np.exp(table.log_pmf), np.zeros(n)
        exits[-1], censored[-1] = 0.0, np.exp(table.log_survival[-1])
        return cls(exits, censored).tight()

    @classmethod
    def sum(cls, parts: Sequence[Self]) -> Self:
        """The counts of several sets of data together, under one model."""

        def added(arrays: list[Floats]) -> Floats:
            total = np.zeros(max(map(len, arrays)))
            for array in arrays:
                total[: len(array)] += array
            return total

        return cls(
            added([part.exits for part in parts]),
            added([part.censored for part in parts]),
            sum(part.starts for part in parts),
            added([part.spans for part in parts]),
            sum(part.tail_stays for part in parts),
        )

    def __len__(self) -> int:
        return len(self.exits)

    @cached_property
    def stays(self) -> Floats:
        """Sojourns that went on from each age."""
        reached = np.cumsum((self.exits + self.censored)[::-1])[::-1]
        stays = np.append(reached[1:], 0.0)
        stays[-1] = self.tail_stays
        return stays

    @cached_property
    def total(self) -> float:
        """The number of sojourns."""
        return float(self.exits.sum() + self.censored.sum())

    @cached_property
    def first_exit(self) -> int:
        """The youngest age with an exit, or the oldest age reached if none ended."""
        ended = np.flatnonzero(self.exits)
        return int(ended[0]) + 1 if ended.size else len(self)

    def moments(self) -> tuple[float, float]:
        """A rough mean and variance of the durations, for starting values."""
        weights = (self.exits + self.censored) / self.total
        ages = np.arange(1, len(self) + 1)
        mean = float(weights @ ages)
        return mean, float(weights @ (ages - mean) ** 2)

    def loglik(self, law: Sojourn) -> float:
        """The log-likelihood of `law`, or its expectation if the counts are expected ones."""
        table = law._table(len(self))
        score = weighted_logs(self.stays, table.log_stay) + weighted_logs(
            self.exits, table.log_exit
        )
        if self.starts > 0 and score > -math.inf and not law._absorbing:
            log_residuals = np.log(law._residuals(table))
            if log_residuals[0] == math.inf:
                return -math.inf
            score += self.spans @ log_residuals[: len(self.spans)] - self.starts * log_residuals[0]
        return float(score)

    def scaled(self, factor: float) -> Self:
        """Every count times `factor`."""
        return type(self)(*(getattr(self, part.name) * factor for part in fields(self)))

    def tight(self) -> Self:
        """The same counts without the empty ages at the end."""
        if self.tail_stays > 0:
            return self
        n = int(np.flatnonzero(self.exits + self.censored).max(initial=0)) + 1
        return type(self)(self.exits[:n], self.censored[:n], self.starts, self.spans[:n])

    def clipped(self, shortest: int, longest: int) -> Self:
        """The counts with each duration moved into [shortest, longest], to try another support."""
        if self.tail_stays > 0:
            return self._unrolled().clipped(shortest, longest)
        ages = np.arange(len(self))
        n = max(min(len(self), longest), shortest)

        def moved(counts: Floats, low: int) -> Floats:
            bins = np.clip(ages[: len(counts)], low - 1, longest - 1)
            return np.bincount(bins, counts, n).astype(np.float64)

        exits, censored = moved(self.exits, shortest), moved(self.censored, 1)
        return type(self)(exits, censored, self.starts, moved(self.spans, 1)).tight()

    def _unrolled(self) -> Self:
        """The pooled tail spread over its ages again, as its own geometric law would have it."""
        stay = self.tail_stays / (self.tail_stays + self.exits[-1] + self.censored[-1])
        ages = int(min(30 / max(1 - stay, 1e-9), 10**5))
        shares = (1 - stay) * stay ** np.arange(ages)
        exits, censored = (
            np.append(own[:-1], own[-1] * shares) for own in (self.exits, self.censored)
        )
        return type(self)(exits, censored, self.starts, self.spans)

    def bulk(self, ignored: float) -> tuple[int, int]:
        """The range of durations that leaves out at most `ignored` sojourns at either end."""
        ignored = min(ignored, self.total / 4)
        longest = 1 + int(np.count_nonzero(self.stays[:-1] > ignored))
        shortest = 1 + int(np.count_nonzero(np.cumsum(self.exits) <= ignored))
        return min(shortest, longest), longest


def tail_remarks(law: Sojourn, counts: AgeCounts) -> list[str]:
    """A remark if much of a fitted law's mean comes from ages that the data never reach."""
    if law._absorbing or counts.tail_stays > 0 or law._tail_start == 1:
        return []
    longest, mean = counts.bulk(0.5)[1], law.mean()
    unseen = 1 - np.exp(law._table(longest).log_survival).sum() / mean
    if unseen < _MUCH_OF_THE_MEAN:
        return []
    share = "all" if mean == math.inf else f"{unseen:.0%}"
    return [
        f"{share} of the mean duration ({mean:.4g}) comes from ages past the longest seen "
        f"({longest:,}), so it and any long-run share rest on the family's tail"
    ]


def weighted_logs(counts: Floats, logs: Floats) -> float:
    """Σ counts · logs, where a count of zero cancels a logarithm of -inf."""
    return float(np.vdot(counts, np.where(counts > 0, logs, 0.0)))
