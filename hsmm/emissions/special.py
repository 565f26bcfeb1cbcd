"""Terms of log-densities, in forms that keep their digits when shapes and counts are huge."""

import math
from typing import Any

import numpy as np
from scipy import special

from hsmm._types import Floats

LOG_2PI = math.log(2 * math.pi)


def stirling_error(x: Any) -> Any:
    """log Γ(x) minus Stirling's formula, (x - ½) log x - x + ½ log 2π."""
    small, inverse = np.minimum(x, 30.0), 1 / np.maximum(x, 30.0)
    square = inverse * inverse
    series = inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680)))
    direct = special.gammaln(small) - (small - 0.5) * np.log(small) + small - LOG_2PI / 2
    return np.where(x < 30, direct, series)


def log_ratio(top: Any, bottom: Any, gap: Any) -> Floats:
    """log(top / bottom), given their difference `gap` to full accuracy."""
    return np.copysign(np.log1p(np.abs(gap) / np.minimum(top, bottom)), gap)
