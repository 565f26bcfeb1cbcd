"""Continuous times rounded up to whole steps: P(duration = k) = F(k) - F(k - 1)."""

import math
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from hsmm._types import Floats
from hsmm.sojourns.ages import log_complement
from hsmm.sojourns.parametric import POSITIVE, Parametric

# Gauss-Legendre on one step. Past this age, and where F or 1 - F changes by less than this share
# in a step, it is exact to rounding, whereas the difference would cancel.
_NODES, _WEIGHTS = (np.array([-1, 0, 1]) * math.sqrt(0.15) - 0.5, np.array([5, 8, 5]) / 18)
_OLD, _SLOW = 512, 1e-3


class Tails(NamedTuple):
    """A continuous law at some times."""

    log_cdf: Floats
    log_sf: Floats
    log_hazard: Floats


class Discretised(Parametric):
    """A law whose survival is a smooth function in closed form."""

    _closed_form = True

    @classmethod
    def _from_moments(cls, mean: float, variance: float) -> dict[str, float]:
        """Rough parameters of the continuous law with these moments."""
        raise NotImplementedError

    def _tails(self, times: Floats) -> Tails:
        """The continuous law. One with its own ρ and survival has no need of this."""
        raise NotImplementedError

    @classmethod
    def _guesses(cls, mean: float, variance: float, shift: int) -> list[dict[str, float]]:
        return [cls._from_moments(max(mean - shift - 0.5, 0.5), max(variance, 0.1))]

    def _log_survival(self, ages: np.ndarray) -> Floats:
        return np.where(ages > 1, self._tails(np.maximum(ages - 1.0, 1.0)).log_sf, 0.0)

    def _log_stay_exit(self, ages: np.ndarray) -> tuple[Floats, Floats]:
        n, times = len(ages), ages.astype(np.float64)
        run = n > 1 and (times[1:] - times[:-1] == 1).all()  # then each end serves two steps
        starts = np.maximum((times[:1] if run else times) - 1, 0.5)
        below, above, hazard = self._tails(np.concatenate([starts, times]))
        cdf_before = np.where(times > 1, below[:n], -np.inf)
        sf_before, cdf, sf = np.where(times > 1, above[:n], 0.0), below[-n:], above[-n:]
        with np.errstate(invalid="ignore"):
            log_stay, rise = np.fmin(sf - sf_before, 0.0), np.fmin(cdf_before - cdf, 0.0)
        early = cdf < sf
        log_exit = np.where(early, cdf + log_complement(rise) - sf_before, log_complement(log_stay))
        slow = np.where(early, rise > -_SLOW, (log_stay > -_SLOW) | (log_stay > _SLOW * sf))
        if (slow := slow & (times > _OLD)).any():
            inside = self._tails((times[slow, None] + _NODES).ravel()).log_hazard.reshape(-1, 3)
            at_end = hazard[-n:][slow]
            log_dose = at_end + np.log(np.exp(inside - at_end[:, None]) @ _WEIGHTS)
            log_stay[slow], log_exit[slow] = from_log_dose(log_dose)
        return np.where(log_exit < -1, log_complement(log_exit), log_stay), log_exit

    @property
    def _smooth_from(self) -> int:
        return self._shift + 1

    def _shortest(self) -> float:
        return self._shift + 1

    def _concavity_gap(self, reach: int) -> float:
        last = reach - self._shift
        if self._log_concave or last <= 2:
            return 0.0
        # Each log pmf here is concave and then convex, so its majorant leaves it along the one
        # tangent that meets the last age. The margin covers the ages between those of the grid.
        ages = np.unique(np.rint(np.geomspace(1, last, int(20 * math.log(last)))))
        log_exit = self._log_stay_exit(ages)[1]
        log_pmf = self._log_survival(ages) + log_exit
        if not np.isfinite(log_pmf).all():
            return math.inf
        slopes = (log_pmf[-1] - log_pmf[:-1]) / (last - ages[:-1])
        tangent = int(slopes.argmin())
        line = log_pmf[-1] - slopes[tangent] * (last - ages[tangent:])
        # A censored sojourn scores f / hazard, which favours the old as far as the hazard falls.
        fall = (np.maximum.accumulate(log_exit) - log_exit).max()
        return 1.02 * float((line - log_pmf[tangent:]).max() + fall / 2) + 0.1


class ShapeAndScale(Discretised):
    """A time that is `scale` times one whose law depends on `shape` alone."""

    bounds: ClassVar[Mapping[str, tuple[float, float]]] = {"shape": POSITIVE, "scale": POSITIVE}
    _positive = ("shape", "scale")

    def __init__(self, shape: float, scale: float, *, shift: int = 0) -> None:
        super().__init__(shape=shape, scale=scale, shift=shift)

    def _sharpness(self, name: str) -> float:
        """About how many standard deviations the law moves as this parameter's log moves by 1."""
        return self._values["shape"] if name == "scale" else 1.0

    def _step(self, name: str) -> float:
        return super()._step(name) / max(self._sharpness(name), 1.0)


def from_log_dose(log_dose: Floats) -> tuple[Floats, Floats]:
    """log ρ and log(1 - ρ), from log(-log ρ)."""
    with np.errstate(over="ignore"):
        log_stay = -np.exp(log_dose)
    return log_stay, np.where(log_dose < -40, log_dose, log_complement(log_stay))
