"""The data's side of EM: the E-step, on shares of the sequences whose results add up."""

import dataclasses
import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from hsmm._labels import Labels, encode
from hsmm._sequences import Sequences
from hsmm._types import Ints
from hsmm.chain.inference import ChainCounts, Sweeper
from hsmm.emissions.base import Emission, EmissionFamily
from hsmm.hidden.model import HSMM, read_path, scores_of

R = TypeVar("R")

# Shares depend on the data alone, so that results do not depend on the number of workers.
_STEPS_PER_SHARE = 40_000
_MOST_SHARES = 16


@dataclass(frozen=True, eq=False)
class Given:
    """Data as the user gave them, with any known states."""

    data: Sequences
    path: Sequences | None = None

    @classmethod
    def of(cls, data: Sequences, labels: Any, name: str = "labels") -> "Given":
        return cls(data, None if labels is None else read_path(name, labels, data))

    def apply(self, function: Callable[["Given"], R]) -> R:
        """`function` of these data, run where they are."""
        return function(self)

    def read(self, emission: Emission, states: Labels) -> "Observations":
        known = None if self.path is None else encode(self.path, states, "state")
        return Observations(self.data, emission._read(self.data), known)


@dataclass(frozen=True, eq=False)
class Observations:
    """Checked data, as an emission reads them."""

    data: Sequences
    values: np.ndarray
    known: Ints | None = None
    """The state at each step where it was given, and -1 elsewhere."""

    @property
    def steps(self) -> int:
        return len(self.values)

    @property
    def count(self) -> int:
        """The number of sequences."""
        return self.data.count

    @property
    def labelled(self) -> bool:
        return self.known is not None

    def n_observed(self, family: EmissionFamily) -> int:
        return int(np.count_nonzero(family.observed(self.values)))

    def apply(self, function: Callable[["Observations"], R]) -> R:
        """`function` of these data, run where they are."""
        return function(self)

    def evidence(self, family: EmissionFamily, jobs: int = 1) -> "Evidence":
        return Evidence(self, family, jobs)

    def shares(self) -> list["Observations"]:
        """Consecutive groups of whole sequences, of about equal size."""
        bounds = self.data.bounds
        count = min(_MOST_SHARES, 2 * (int(bounds[-1]) // (2 * _STEPS_PER_SHARE)) or 1)
        cuts = np.unique(np.searchsorted(bounds, np.linspace(0, bounds[-1], count + 1)))
        return [self._share(first, last) for first, last in itertools.pairwise(cuts)]

    def _share(self, first: int, last: int) -> "Observations":
        steps = slice(self.data.bounds[first], self.data.bounds[last])
        known = None if self.known is None else self.known[steps]
        return Observations(self.data.part(first, last), self.values[steps], known)


@dataclass(frozen=True, eq=False)
class Expectation:
    """A model, and the E-step under it."""

    model: HSMM
    loglik: float
    counts: ChainCounts
    summaries: list[Any]
    """The emission's statistics, one for each share of the data."""


class Evidence:
    """Runs E-steps. It keeps work space between them, so each thread needs its own."""

    def __init__(self, observations: Observations, family: EmissionFamily, jobs: int = 1) -> None:
        self._shares = [(share, Sweeper(share.data)) for share in observations.shares()]
        self._family = family
        self._jobs = min(jobs, len(self._shares))

    def loglik(self, model: HSMM) -> float:
        """The log-likelihood alone; -inf if the data are impossible."""
        return sum(self._each(lambda share, sweeper: score_share(share, sweeper, model)))

    def expect(self, model: HSMM) -> Expectation:
        """The E-step. It raises ImpossibleDataError if the data are impossible."""
        step = partial(expect_share, family=self._family, model=model)
        return merged(self._each(step))

    def _each(self, task: Callable[[Observations, Sweeper], R]) -> list[R]:
        if self._jobs == 1:
            return [task(*share) for share in self._shares]
        # joblib polls for results, which would add more than 10 ms to every iteration.
        with ThreadPoolExecutor(self._jobs) as pool:
            return list(pool.map(lambda share: task(*share), self._shares))


def score_share(share: Observations, sweeper: Sweeper, model: HSMM) -> float:
    """The log-likelihood of one share."""
    return sweeper.loglik(model.chain, lambda: scores_of(model.emission, share.values, share.known))


def expect_share(
    share: Observations, sweeper: Sweeper, family: EmissionFamily, model: HSMM
) -> Expectation:
    """The E-step on one share."""
    loglik, posterior, counts = sweeper.expect(
        model.chain, lambda: scores_of(model.emission, share.values, share.known)
    )
    summary = family.summarise(model.emission, share.values, posterior)
    return Expectation(model, loglik, counts, [summary])


def merged(parts: list[Expectation]) -> Expectation:
    """The E-step on all shares, from those on each."""
    if len(parts) == 1:
        return parts[0]
    return dataclasses.replace(
        parts[0],
        loglik=sum(part.loglik for part in parts),
        counts=ChainCounts.total([part.counts for part in parts]),
        summaries=[summary for part in parts for summary in part.summaries],
    )
