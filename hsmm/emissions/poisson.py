"""Counts with a Poisson law."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hsmm import _checks
from hsmm._sequences import Sequences
from hsmm._types import Floats, Ints
from hsmm.emissions.base import Emission, EmissionFamily, number_column, per_state


class Poisson(Emission):
    """A Poisson count in each state.

    Parameters
    ----------
    rate : array_like
        The mean count in each state.
    """

    _rate: Floats

    def __init__(self, rate: ArrayLike) -> None:
        (rates,) = per_state(rate=rate)
        _checks.require("rate", rates, rates >= 0, "it cannot be negative")
        self._set(_rate=rates, n_states=len(rates))

    @property
    def params(self) -> dict[str, Any]:
        return {"rate": self._rate}

    @classmethod
    def family(cls, **constraints: Any) -> EmissionFamily:
        return _PoissonFamily(cls, ("rate",), constraints)

    def _read(self, data: Sequences) -> Floats:
        """Columns: the count, 1, and the log of its factorial; all 0 where it is missing."""
        x = count_column(data, Poisson)
        counts = np.nan_to_num(x)
        return np.column_stack([counts, ~np.isnan(x), special.gammaln(counts + 1)])

    def _scores(self, x: Floats) -> Floats:
        silent = self._rate == 0
        log_rate = np.log(np.where(silent, 1.0, self._rate))
        scores = np.column_stack([log_rate, -self._rate, np.full(self.n_states, -1.0)]) @ x.T
        if silent.any():
            scores[np.ix_(silent, x[:, 0] > 0)] = -np.inf
        return scores

    def _sample(self, states: Ints, rng: np.random.Generator) -> Ints:
        return rng.poisson(self._rate[states])

    def _moments(self) -> tuple[Floats, Floats]:
        return self._rate, self._rate

    def _cdf_bounds(self, x: Floats, column: int | None = None) -> tuple[Floats, Floats]:
        counts, rate = np.where(x[:, 1] > 0, x[:, 0], np.nan), self._rate[:, None]
        below = np.where(counts == 0, 0.0, special.pdtr(counts - 1, rate))
        return below, special.pdtr(counts, rate)


class _PoissonFamily(EmissionFamily):
    @property
    def fixes_any(self) -> bool:
        return bool(self.constraints)

    def template(self, n_states: int) -> Emission:
        return Poisson(self.held("rate", np.ones(n_states)))

    def observed(self, x: Floats) -> np.ndarray:
        return x[:, 1] > 0

    def features(self, x: Floats) -> Floats:
        # The square root of a count has the same spread at every rate.
        return np.where(x[:, 1:2] > 0, np.sqrt(x[:, :1]), np.nan)

    def summarise(self, emission: Poisson, x: Floats, weights: Floats) -> Floats:
        return weights @ x

    def improve(self, emission: Poisson, summaries: Sequence[Floats]) -> Emission:
        counts, total, _ = np.sum(summaries, axis=0).T
        rate = np.divide(counts, total, out=emission._rate.copy(), where=total > 0)
        return Poisson(self.held("rate", rate))

    def encode(self, emission: Poisson) -> Floats:
        return np.sqrt(emission._rate[self.free("rate", emission.n_states)])

    def decode(self, vector: Floats, like: Poisson) -> Emission:
        rate = like._rate.copy()
        rate[self.free("rate", like.n_states)] = vector**2
        return Poisson(self.held("rate", rate))


def count_column(data: Sequences, emission_type: type) -> Floats:
    """Observations that must be whole and not negative."""
    x = number_column(data, emission_type)
    remedy = f"a {emission_type.__name__} emission needs counts 0, 1, 2, …; or use 'gaussian'"
    data.require(np.isnan(x) | ((x >= 0) & (x == np.floor(x))), remedy)
    return x
