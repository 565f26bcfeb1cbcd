"""Moments and generating functions of a law, each a mean of one weight."""

import math
from typing import TYPE_CHECKING

import numpy as np

from hsmm._types import Floats
from hsmm.sojourns.series import LogWeight, alternating_mean, log_mean

if TYPE_CHECKING:
    from hsmm.sojourns.base import Sojourn


def variance(law: "Sojourn") -> float:
    """E[(X - mean)²], summed as such so that nothing cancels."""
    if law._tail_index <= 2:
        return math.inf
    mean = law.mean()
    return _mean(law, lambda k: 2 * _log(np.abs(k - mean)))


def mgf(law: "Sojourn", t: float, n: int) -> float:
    """E[X^n exp(tX)]."""
    if t == 0 and n == 0:
        return 1.0
    if _diverges(law, t, n):
        return math.inf
    return _mean(law, lambda k: n * np.log(k) + t * k)


def pgf(law: "Sojourn", z: float, n: int) -> float:
    """E[X (X - 1) … (X - n + 1) z^(X - n)]."""
    if z == 1 and n == 0:
        return 1.0
    if z == 0:
        return _exp(math.lgamma(n + 1) + law.logpmf(n))
    t = math.log(abs(z))
    if _diverges(law, t, n) and not (z == -1 and n == 0):
        return math.inf if z > 0 else math.nan

    def log_weight(k: Floats) -> Floats:
        return sum((_log(np.maximum(k - j, 0.0)) for j in range(n)), t * (k - n))

    return _mean(law, log_weight) if z > 0 else (-1) ** n * alternating_mean(law, log_weight)


def _diverges(law: "Sojourn", t: float, n: int) -> bool:
    if t == 0:
        return n >= law._tail_index
    # At the rate itself the terms of a geometric tail do not fall, up to rounding.
    return t > 0 and t >= law._tail_rate * (1 - 1e-15)


def _mean(law: "Sojourn", log_weight: LogWeight) -> float:
    return _exp(log_mean(law, log_weight))


def _log(values: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(values)


def _exp(value: float) -> float:
    with np.errstate(over="ignore"):
        return float(np.exp(value))
