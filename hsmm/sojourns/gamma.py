"""The laws that rest on the incomplete gamma function: the discretised gamma and the Poisson."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from scipy import special

from hsmm._types import Floats
from hsmm.kernels.gamma_tails import tail_fractions
from hsmm.sojourns.ages import log_complement
from hsmm.sojourns.discretised import ShapeAndScale, Tails
from hsmm.sojourns.parametric import POSITIVE, Parametric

_UNDERFLOW = 1e-200


class Gamma(ShapeAndScale):
    """A gamma time, rounded up to whole steps.

    Parameters
    ----------
    shape : float
        1 is geometric, above 1 the hazard rises with age, and below 1 it falls.
    scale : float
        The time before rounding has mean shape · scale.
    shift : int
        Steps added to every duration.

    Examples
    --------
    >>> round(Gamma(shape=4, scale=5).mean(), 3)
    20.5
    """

    @classmethod
    def _from_moments(cls, mean: float, variance: float) -> dict[str, float]:
        return {"shape": mean**2 / variance, "scale": variance / mean}

    def _tails(self, times: Floats) -> Tails:
        shape, scale = self._values.values()
        with np.errstate(over="ignore"):
            scaled = np.minimum(times / scale, 1e300)
        below, above, pull = _gamma_tails(np.full(len(times), shape), scaled)
        return Tails(below, above, pull - np.log(times))

    def _sharpness(self, name: str) -> float:
        return math.sqrt(self._values["shape"])

    @property
    def _tail_rate(self) -> float:
        return 1 / self._values["scale"]

    @property
    def _log_concave(self) -> bool:
        return self._values["shape"] >= 1


class Poisson(Parametric):
    """One plus a Poisson count.

    Parameters
    ----------
    rate : float
        The mean of the count, so that the mean duration is shift + 1 + rate.
    shift : int
        Steps added to every duration.

    Examples
    --------
    >>> Poisson(rate=4, shift=2).mean()
    7.0
    """

    bounds: ClassVar[Mapping[str, tuple[float, float]]] = {"rate": POSITIVE}
    _closed_form = True
    _rate: float

    def __init__(self, rate: float, *, shift: int = 0) -> None:
        super().__init__(rate=rate, shift=shift)
        self._set(_rate=self._values["rate"], _last_age=None if rate > 0 else 1)

    @classmethod
    def _guesses(cls, mean: float, variance: float, shift: int) -> list[dict[str, float]]:
        return [{"rate": max(mean - 1 - shift, 1e-3)}]

    def var(self) -> float:
        return self._rate

    def _log_stay_exit(self, ages: np.ndarray) -> tuple[Floats, Floats]:
        if self._last_age:
            return np.full(len(ages), -np.inf), np.zeros(len(ages))
        # The odds of staying are P(count ≥ k) / P(count = k - 1).
        k, rate = ages.astype(np.float64), np.full(len(ages), self._rate)
        beyond = _gamma_tails(k, rate)[0]
        log_odds = beyond - _log_kernel(k, rate) + math.log(self._rate)
        if (far := beyond < math.log(_UNDERFLOW)).any():
            log_odds[far] = math.log(self._rate) - np.log(tail_fractions(k[far], rate[far]))
        return -np.logaddexp(0, -log_odds), -np.logaddexp(0, log_odds)

    def _log_survival(self, ages: np.ndarray) -> Floats:
        log_survival = _gamma_tails(np.maximum(ages - 1.0, 1.0), np.full(len(ages), self._rate))[0]
        return np.where(ages > 1, log_survival, 0.0)

    def _mean_residual(self, age: int) -> float:
        count = age - 1 - self._shift
        if count <= 0:
            return self._rate + 1 - count
        if count > self._rate:
            return super()._mean_residual(age)
        # E[X | X ≥ n] = rate + n P(X = n | X ≥ n)
        return self._rate - count + 1 + count * math.exp(self._at(np.array([age]))[1][0])

    def _step(self, name: str) -> float:
        return super()._step(name) / math.sqrt(max(self._rate, 1.0))

    @property
    def _log_concave(self) -> bool:
        return True


def _gamma_tails(a: Floats, x: Floats) -> tuple[Floats, Floats, Floats]:
    """log P(a, x), log Q(a, x), and the log of x times the gamma hazard."""
    # Below its median a gamma law is read from the left; Wilson and Hilferty give that median.
    left = x < np.where(a > 0.5, a * (1 - 1 / (9 * a)) ** 3, 0.5 ** (1 / a))
    lesser = np.empty(len(x))
    lesser[left] = special.gammainc(a[left], x[left])
    lesser[~left] = special.gammaincc(a[~left], x[~left])
    kernel, far = _log_kernel(a, x), (lesser < _UNDERFLOW) & (left | (x > a + 1))
    # For a large a, scipy's series stops short of its sum from 4.5 standard deviations out.
    far |= (a > 1e4) & (np.abs(x - a) > 4 * np.sqrt(a))
    with np.errstate(divide="ignore"):
        log_lesser = np.log(lesser)
    log_fractions = np.log(tail_fractions(a[far], x[far])) if far.any() else np.zeros(0)
    log_lesser[far] = kernel[far] - log_fractions
    log_greater = log_complement(log_lesser)
    above = np.where(left, log_greater, log_lesser)
    pull = kernel - above
    pull[far & ~left] = log_fractions[~left[far]]
    return np.where(left, log_lesser, log_greater), above, pull


def _log_kernel(a: Floats, x: Floats) -> Floats:
    """log x^a exp(-x) / Γ(a). For large a its terms cancel, so Stirling's series takes over."""
    with np.errstate(divide="ignore"):
        plain = a * np.log(x) - x - special.gammaln(a)
    if (near := (a > 100) & (np.abs(x - a) < a / 2)).any():
        a, excess = a[near], (x[near] - a[near]) / a[near]
        stirling = (1 / 12 - (1 / 360 - 1 / (1260 * a**2)) / a**2) / a
        plain[near] = a * (np.log1p(excess) - excess) + np.log(a / (2 * math.pi)) / 2 - stirling
    return plain
