"""The negative binomial law, which holds the geometric (size 1) and tends to the Poisson."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from hsmm import _checks
from hsmm._optimise import maximise
from hsmm._types import Floats, Ints
from hsmm.kernels import negative_binomial as kernels
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.counts import AgeCounts
from hsmm.sojourns.family import Family
from hsmm.sojourns.geometric import Geometric
from hsmm.sojourns.parametric import POSITIVE, Parametric, ParametricFamily


class NegativeBinomial(Parametric):
    """One plus a negative binomial count.

    Parameters
    ----------
    size : float
        The shape: 1 is geometric, above 1 the hazard rises with age, and below 1 it falls.
    mean : float
        The mean of the whole duration, shift included.
    shift : int
        Steps added to every duration.

    Examples
    --------
    >>> NegativeBinomial(size=2, mean=5).var()
    12.0
    """

    bounds: ClassVar[Mapping[str, tuple[float, float]]] = {
        "size": POSITIVE,
        "mean": (1.0, math.inf),
    }
    _positive = ("size",)
    _size: float
    _excess: float
    """The mean of the count."""

    def __init__(self, size: float, mean: float, *, shift: int = 0) -> None:
        super().__init__(size=size, mean=mean, shift=shift)
        self._set(_size=self._values["size"], _excess=self._values["mean"] - 1 - self._shift)
        if self._excess == 0:
            self._set(_last_age=1)

    @classmethod
    def family(cls, **constraints: Any) -> Family:
        return _NegativeBinomialFamily(cls, constraints)

    @classmethod
    def _bounds_at(cls, shift: int) -> Mapping[str, tuple[float, float]]:
        return {"size": POSITIVE, "mean": (1.0 + shift, math.inf)}

    @classmethod
    def _guesses(cls, mean: float, variance: float, shift: int) -> list[dict[str, float]]:
        excess = max(mean - 1 - shift, 0.01)
        size = excess**2 / max(variance - excess, excess / 20)
        return [{"size": size, "mean": excess + 1 + shift}]

    def mean(self) -> float:
        return self._values["mean"]

    def var(self) -> float:
        return self._excess + self._excess**2 / self._size

    def support(self) -> tuple[float, float]:
        return self._shift + 1, self._longest or math.inf

    def shifted(self, steps: int) -> Self:
        shift = self._shift + _checks.integer("steps", steps, -self._shift, _checks.MAX_AGE)
        return type(self)(self._size, self._excess + 1 + shift, shift=shift)

    @property
    def _tail_rate(self) -> float:
        return math.log1p(self._size / self._excess) if self._excess else math.inf

    def _log_stay_exit(self, ages: np.ndarray) -> tuple[Floats, Floats]:
        ages = ages.astype(np.int64, copy=False)
        if self._last_age:
            return np.full(len(ages), -np.inf), np.zeros(len(ages))
        first, last = int(ages.min()), int(ages.max())
        if last - first > 16 * len(ages):
            log_odds = self._log_odds(ages)
            return -np.logaddexp(0, -log_odds), -np.logaddexp(0, log_odds)
        log_stay, log_exit = kernels.hazards_downward(
            self._size,
            self._excess,
            first - 1,
            last - first + 1,
            self._log_odds(np.array([last]))[0],
        )
        return log_stay[ages - first], log_exit[ages - first]

    def _log_survival(self, ages: Ints) -> Floats:
        beyond, ended = self._beyond(ages - 1), self._beyond(ages - 1, complement=True)
        with np.errstate(divide="ignore"):
            log_survival = np.where(beyond > 0.5, np.log1p(-ended), np.log(beyond))
        if (far := beyond < 1e-250).any():
            log_pmf = kernels.log_pmf(self._size, self._excess, ages[far] - 2)
            log_survival[far] = log_pmf + self._log_odds(ages[far] - 1)
        return log_survival

    def _beyond(self, ages: Ints, *, complement: bool = False) -> Floats:
        """P(duration > k), taken from whichever of p and 1 - p has its digits."""
        total = self._size + self._excess
        if self._excess < self._size:
            tail = special.betaincc if complement else special.betainc
            return tail(ages, self._size, self._excess / total)
        tail = special.betainc if complement else special.betaincc
        return tail(self._size, ages, self._size / total)

    def _log_odds(self, ages: Ints) -> Floats:
        """log ρ / (1 - ρ)."""
        beyond = self._beyond(ages)
        far = beyond < 1e-250
        log_pmf = kernels.log_pmf(self._size, self._excess, ages - 1)
        log_odds = np.log(np.where(far, 1.0, beyond)) - log_pmf
        if far.any():
            log_odds[far] = kernels.log_far_odds(self._size, self._excess, ages[far] - 1)
        return log_odds

    def _mean_residual(self, age: int) -> float:
        count = age - 1 - self._shift
        if count <= 0:
            return self.mean() - age + 1
        # E[X | X ≥ n] = mean + n (1 + mean / size) P(X = n | X ≥ n)
        hazard = math.exp(self._at(np.array([age]))[1][0])
        return max(1.0, self._excess - count + 1 + count * (1 + self._excess / self._size) * hazard)

    @property
    def _log_concave(self) -> bool:
        return self._size >= 1

    def _concavity_gap(self, reach: int) -> float:
        if self._log_concave:
            return 0.0
        # The pmf is a geometric one times a factor that only falls, from 1 to this.
        return math.lgamma(self._size) + math.lgamma(reach + 1) - math.lgamma(reach + self._size)


class _NegativeBinomialFamily(ParametricFamily):
    never_worse = True

    def fit_at(self, counts: AgeCounts, shift: int, start: Sojourn | None) -> Sojourn:
        """As for any parametric law, but with a compiled score: this is the default M-step."""
        if set(self.constraints) - {"shift"} or counts.tail_stays > 0:
            return super().fit_at(counts, shift, start)
        tables = counts.exits, counts.censored, float(counts.starts), counts.spans

        def score(logs: Floats) -> float:
            return kernels.score(math.exp(logs[0]), math.exp(logs[1]), shift, *tables)

        first = self._vector(start.params, shift) if start else self._starts(counts, shift)[0]
        return self._law(maximise(score, first)[0], shift)

    def adopt(self, law: Sojourn) -> Sojourn:
        if isinstance(law, Geometric):  # the very same law, so that no likelihood is lost
            law = NegativeBinomial(1.0, min(law.mean(), 1e12), shift=law._shift)
        return super().adopt(law)
