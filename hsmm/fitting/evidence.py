"""The data's side of EM: the E-step, on shares of the sequences whose results add up."""

import dataclasses
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsmm._parallel import in_order
from hsmm._sequences import Sequences
from hsmm._types import Ints
from hsmm.chain.inference import ChainCounts, Sweeper
from hsmm.emissions.base import EmissionFamily
from hsmm.hidden.model import HSMM, scores_of

# Shares depend on the data alone, so that results do not depend on the number of workers.
_STEPS_PER_SHARE = 100_000
_MOST_SHARES = 16


@dataclass(frozen=True, eq=False)
class Observations:
    """Checked data, as an emission reads them."""

    data: Sequences
    values: np.ndarray
    known: Ints | None = None
    """The state at each step where it was given, and -1 elsewhere."""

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

        def score(item: tuple[Observations, Sweeper]) -> float:
            share, sweeper = item
            return sweeper.loglik(
                model.chain, lambda: scores_of(model.emission, share.values, share.known)
            )

        return sum(in_order(score, self._shares, self._jobs, threads=True))

    def expect(self, model: HSMM) -> Expectation:
        """The E-step. It raises ImpossibleDataError if the data are impossible."""

        def step(item: tuple[Observations, Sweeper]) -> Expectation:
            return expect_share(*item, self._family, model)

        return merged(list(in_order(step, self._shares, self._jobs, threads=True)))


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
