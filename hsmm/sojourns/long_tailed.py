"""Laws whose tail is, or may be, longer than any geometric one."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from scipy import special

from hsmm._types import Floats
from hsmm.sojourns.ages import log_complement
from hsmm.sojourns.discretised import Discretised, ShapeAndScale, Tails, from_log_dose
from hsmm.sojourns.parametric import POSITIVE


class Weibull(ShapeAndScale):
    """The discrete Weibull law: P(duration > k) = exp(-(k / scale)^shape).

    Parameters
    ----------
    shape : float
        1 is geometric, above 1 the hazard rises with age, and below 1 it falls.
    scale : float
        The age that a share 1/e of sojourns outlast.
    shift : int
        Steps added to every duration.

    Examples
    --------
    >>> Weibull(shape=2, scale=10).sf([10, 20]).round(4)
    array([0.3679, 0.0183])
    """

    @classmethod
    def _from_moments(cls, mean: float, variance: float) -> dict[str, float]:
        shape = min(max((mean**2 / variance) ** 0.543, 0.2), 10.0)
        return {"shape": shape, "scale": mean / math.gamma(1 + 1 / shape)}

    def _log_survival(self, ages: np.ndarray) -> Floats:
        shape, scale = self._values.values()
        with np.errstate(over="ignore"):
            return 0.0 - ((ages - 1) / scale) ** shape

    def _log_stay_exit(self, ages: np.ndarray) -> tuple[Floats, Floats]:
        shape, scale = self._values.values()
        return from_log_dose(
            shape * _log_ratio(ages, scale) + log_complement(_log_fall(ages, shape))
        )

    @property
    def _tail_rate(self) -> float:
        shape, scale = self._values.values()
        return 0.0 if shape < 1 else 1 / scale if shape == 1 else math.inf

    @property
    def _log_concave(self) -> bool:
        return self._values["shape"] >= 1


class LogLogistic(ShapeAndScale):
    """A log-logistic time, rounded up: P(duration > k) = 1 / (1 + (k / scale)^shape).

    Parameters
    ----------
    shape : float
        Moments of this order and above are infinite.
    scale : float
        The median before rounding.
    shift : int
        Steps added to every duration.

    Examples
    --------
    >>> LogLogistic(shape=2, scale=10).var()
    inf
    """

    _tail_rate = 0.0

    @classmethod
    def _from_moments(cls, mean: float, variance: float) -> dict[str, float]:
        mu, sigma = LogNormal._from_moments(mean, variance).values()
        # The mean must be finite, or an equilibrium start would have no likelihood to climb.
        return {"shape": max(1.8 / sigma, 1.5), "scale": math.exp(mu)}

    def _log_survival(self, ages: np.ndarray) -> Floats:
        shape, scale = self._values.values()
        return -np.logaddexp(0, shape * _log_ratio(ages - 1, scale))

    def _log_stay_exit(self, ages: np.ndarray) -> tuple[Floats, Floats]:
        shape, scale = self._values.values()
        before = _log_fall(ages, shape)
        # With z = (k / scale)^shape, the odds of leaving are (z(k) - z(k - 1)) / (1 + z(k - 1)).
        log_odds = log_complement(before) - np.logaddexp(-shape * _log_ratio(ages, scale), before)
        return -np.logaddexp(0, log_odds), -np.logaddexp(0, -log_odds)

    def _steps_from(self, age: int, log_reach: float) -> float:
        """By Euler and Maclaurin where that is exact to rounding: an equilibrium fit asks often."""
        (shape, scale), time = self._values.values(), age - 1 - self._shift
        left = math.exp(self._log_survival(np.array([time + 1.0]))[0])
        if log_reach + 4 * math.log(shape / time) > -23 or not 1e-280 < left < 0.999:
            return super()._steps_from(age, log_reach)
        rest = (shape - 1) / shape
        area = (
            scale / shape * special.beta(rest, 1 / shape) * special.betainc(rest, 1 / shape, left)
        )
        return math.exp(log_reach) * (area / left + 1 / 2 + shape * (1 - left) / (12 * time))

    @property
    def _tail_index(self) -> float:
        return self._values["shape"]


class LogNormal(Discretised):
    """A lognormal time, rounded up to whole steps.

    Parameters
    ----------
    mu, sigma : float
        The mean and standard deviation of the logarithm of the time before rounding.
    shift : int
        Steps added to every duration.

    Examples
    --------
    >>> float(LogNormal(mu=3, sigma=0.5).ppf(0.5))
    21.0
    """

    bounds: ClassVar[Mapping[str, tuple[float, float]]] = {
        "mu": (-math.inf, math.inf),
        "sigma": POSITIVE,
    }
    _positive = ("sigma",)
    _tail_rate = 0.0

    def __init__(self, mu: float, sigma: float, *, shift: int = 0) -> None:
        super().__init__(mu=mu, sigma=sigma, shift=shift)

    @classmethod
    def _from_moments(cls, mean: float, variance: float) -> dict[str, float]:
        spread = math.log1p(variance / mean**2)
        return {"mu": math.log(mean) - spread / 2, "sigma": math.sqrt(spread)}

    def _tails(self, times: Floats) -> Tails:
        mu, sigma = self._values.values()
        log_times = np.log(times)
        z = (log_times - mu) / sigma
        # erfcx gives the smaller tail over the density, with no underflow.
        log_density = -(z**2) / 2 - math.log(2 * math.pi) / 2
        log_mills = np.log(special.erfcx(np.abs(z) / math.sqrt(2)) * math.sqrt(math.pi / 2))
        lesser = log_density + log_mills
        greater = np.log1p(-np.exp(lesser))
        log_hazard = np.where(z > 0, -log_mills, log_density - greater) - log_times
        below, above = np.where(z > 0, greater, lesser), np.where(z > 0, lesser, greater)
        return Tails(below, above, log_hazard - math.log(sigma))

    def _step(self, name: str) -> float:
        return 3e-4 * self._values["sigma"]


class Power(Discretised):
    """ρ(k) = (k / (k + 1))^m, so that P(duration ≥ k) = k^-m.

    Parameters
    ----------
    m : float
        Moments of this order and above are infinite.
    shift : int
        Steps added to every duration.

    Examples
    --------
    >>> round(Power(2).mean(), 10), Power(2).moment(2)
    (1.6449340668, inf)
    """

    bounds: ClassVar[Mapping[str, tuple[float, float]]] = {"m": POSITIVE}
    _positive = ("m",)
    _tail_rate = 0.0

    def __init__(self, m: float, *, shift: int = 0) -> None:
        super().__init__(m=m, shift=shift)

    @classmethod
    def _from_moments(cls, mean: float, variance: float) -> dict[str, float]:
        return {"m": 1 + max(1 / mean, 0.1)}

    def _log_survival(self, ages: np.ndarray) -> Floats:
        return 0.0 - self._values["m"] * np.log(ages)

    def _log_stay_exit(self, ages: np.ndarray) -> tuple[Floats, Floats]:
        log_stay = -self._values["m"] * np.log1p(1 / ages)
        return log_stay, log_complement(log_stay)

    def _mean_residual(self, age: int) -> float:
        m, own = self._values["m"], age - self._shift
        if m <= 1 or own < 1 or m * math.log(own) > 600:
            return super()._mean_residual(age)
        return float(special.zeta(m, own) * own**m)

    @property
    def _tail_index(self) -> float:
        return self._values["m"]


def _log_ratio(ages: np.ndarray, scale: float) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(ages) - math.log(scale)


def _log_fall(ages: np.ndarray, shape: float) -> Floats:
    """log ((k - 1) / k)^shape."""
    with np.errstate(divide="ignore"):
        return shape * np.log1p(-1 / ages)
