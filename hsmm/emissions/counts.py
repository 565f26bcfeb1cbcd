"""Counts: the Poisson law, and the negative binomial for counts that vary more."""

from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike
from scipy import special

from hsmm._sequences import Sequences
from hsmm._types import Floats, Ints
from hsmm.emissions.base import EmissionFamily, ratio
from hsmm.emissions.parametric import Parametric, ParametricFamily
from hsmm.emissions.reading import DataScale, number_column
from hsmm.emissions.special import LOG_2PI, log_ratio, stirling_error

MAX_COUNT = 2**53
_EXACT_COUNTS = 128
_NODES = chebyshev.chebpts1(12)
_TO_NODES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))


class _Counts(Parametric):
    """A law on 0, 1, 2, …, whose last parameter is its mean."""

    def _log_pmf(self, counts: Floats) -> Floats:
        raise NotImplementedError

    def _cdf(self, counts: Floats) -> Floats:
        raise NotImplementedError

    def _read(self, data: Sequences) -> Ints:
        x = number_column(data, type(self))
        remedy = f"a {type(self).__name__} emission needs counts 0, 1, 2, …; or use 'gaussian'"
        data.require(np.isnan(x) | ((x >= 0) & (x == np.floor(x))), remedy)
        data.require(~(x > MAX_COUNT), "that is past the limit of 2**53 for a count")
        return np.nan_to_num(x, nan=-1).astype(np.int64)

    def _scores(self, x: Ints) -> Floats:
        counts, places = _distinct(x)
        table = self._log_pmf(np.maximum(counts, 0.0))
        table[:, counts < 0] = 0.0
        return table.take(places, axis=1)

    def _cdf_bounds(self, x: Ints, column: int | None = None) -> tuple[Floats, Floats]:
        counts = np.where(x < 0, np.nan, x)
        return np.where(x == 0, 0.0, self._cdf(counts - 1)), self._cdf(counts)

    def _sort_key(self) -> Floats:
        return self._table[-1]


class Poisson(_Counts):
    """A Poisson count in each state.

    Parameters
    ----------
    rate : array_like
        The mean count in each state.
    """

    parameters: ClassVar = {"rate": "non-negative"}

    def __init__(self, rate: ArrayLike) -> None:
        super().__init__(rate=rate)

    @classmethod
    def family(cls, **constraints: Any) -> EmissionFamily:
        """`rate` can be fixed."""
        return _CountFamily(cls, constraints)

    def _log_pmf(self, counts: Floats) -> Floats:
        rate, k = self._table[0, :, None], np.maximum(counts, 1.0)
        with np.errstate(divide="ignore", over="ignore"):
            deviance = k * log_ratio(k, rate, k - rate) - (k - rate)
        return np.where(
            counts > 0, -deviance - (LOG_2PI + np.log(k)) / 2 - stirling_error(k), -rate
        )

    def _cdf(self, counts: Floats) -> Floats:
        return special.pdtr(counts, self._table[0, :, None])

    def _sample(self, states: Ints, rng: np.random.Generator) -> Ints:
        return rng.poisson(self._table[0, states])

    def _moments(self) -> tuple[Floats, Floats]:
        return self._table[0], self._table[0]


class NegativeBinomial(_Counts):
    """A negative binomial count, from 0 up, in each state.

    Parameters
    ----------
    size, mean : array_like
        One entry for each state, or one number for all. The variance is mean + mean² / size.
    """

    parameters: ClassVar = {"size": "size", "mean": "non-negative"}

    def __init__(self, size: ArrayLike, mean: ArrayLike) -> None:
        super().__init__(size=size, mean=mean)

    @classmethod
    def family(cls, **constraints: Any) -> EmissionFamily:
        """`size` and `mean` can be fixed."""
        return _NegativeBinomialFamily(cls, constraints)

    def _log_pmf(self, counts: Floats) -> Floats:
        return _negative_binomial(counts, *self._table[:, :, None])

    def _cdf(self, counts: Floats) -> Floats:
        size, mean = self._table[:, :, None]
        return special.betaincc(counts + 1, size, mean / (mean + size))

    def _sample(self, states: Ints, rng: np.random.Generator) -> Ints:
        size, mean = self._table[:, states]
        return rng.poisson(rng.gamma(size, mean / size))

    def _moments(self) -> tuple[Floats, Floats]:
        size, mean = self._table
        return mean, mean + mean**2 / size


class _CountFamily(ParametricFamily):
    def for_data(self, data: Sequences) -> Self:
        counts = number_column(data, self.emission_type)
        counts = counts[counts > 0]
        return self._with(scale=DataScale(unit=float(np.median(counts)) if counts.size else 1.0))

    def features(self, x: Ints) -> Floats:
        # The square root of a count has the same spread at every rate.
        return np.sqrt(np.where(x < 0, np.nan, x))[:, None]

    def summarise(self, emission: Any, x: Ints, weights: Floats) -> Any:
        return weights @ np.array([np.maximum(x, 0), x >= 0], dtype=np.float64).T

    def improve(self, emission: Parametric, summaries: Sequence[Any]) -> Parametric:
        counts, total = np.sum(summaries, axis=0).T
        mean = ratio(counts, total, emission._table[-1])
        return self.member(emission.params | {emission._names[-1]: mean})


class _NegativeBinomialFamily(_CountFamily):
    def summarise(self, emission: Any, x: Ints, weights: Floats) -> Any:
        counts, places = _distinct(x)
        histogram = np.array([np.bincount(places, row, len(counts)) for row in weights])
        return super().summarise(emission, x, weights), *_condensed(counts, histogram)

    def improve(self, emission: Parametric, summaries: Sequence[Any]) -> Parametric:
        sums, counts, weights = zip(*summaries, strict=True)
        # The best mean is the same at every size.
        moved = super().improve(emission, sums)
        nodes, places = np.unique(np.concatenate(counts), return_inverse=True)
        scores = {
            state: partial(_histogram_score, nodes, np.bincount(places, row))
            for state, row in enumerate(np.hstack(weights))
            if row.any() and moved._table[1, state] > 0
        }
        return self.climbed(moved, scores, ("size",))


def _histogram_score(counts: Floats, weights: np.ndarray, size: float, mean: float) -> float:
    return float(weights @ _negative_binomial(counts, size, mean))


def _negative_binomial(counts: Floats, size: Any, mean: Any) -> Floats:
    """The log-probability in its saddle-point form, which holds out to the Poisson limit."""
    k = np.maximum(counts, 1.0)
    with np.errstate(divide="ignore", over="ignore"):
        score = k * log_ratio(mean * (k + size), k * (mean + size), size * (mean - k))
    score += size * log_ratio(k + size, mean + size, k - mean)
    score += stirling_error(k + size) - stirling_error(k) - stirling_error(size)
    score -= (LOG_2PI + np.log(k) + np.log1p(k / size)) / 2
    return np.where(counts > 0, score, -size * np.log1p(mean / size))


def _distinct(x: Ints) -> tuple[Floats, Ints]:
    """Rising counts that include those of `x`, and the place of each step among them."""
    if (most := x.max()) < len(x) + _EXACT_COUNTS:
        return np.arange(-1.0, most + 1), x + 1
    counts, places = np.unique(x, return_inverse=True)
    return counts.astype(np.float64), places


def _condensed(counts: Floats, histogram: np.ndarray) -> tuple[Floats, Floats]:
    """A short histogram that gives every smooth function of the count the same sum, to rounding.

    The weights of large counts move, by interpolation, to a dozen nodes in each octave.
    """
    small, large = (counts >= 0) & (counts < _EXACT_COUNTS), counts >= _EXACT_COUNTS
    nodes, weights = [counts[small]], [histogram[:, small]]
    logs, histogram = np.log2(counts[large]), histogram[:, large]
    for octave in np.unique(np.floor(logs)):
        inside = np.floor(logs) == octave
        terms = chebyshev.chebvander(2 * (logs[inside] - octave) - 1, len(_NODES) - 1)
        nodes.append(2 ** (octave + (_NODES + 1) / 2))
        weights.append(histogram[:, inside] @ terms @ _TO_NODES)
    return np.concatenate(nodes), np.hstack(weights)
