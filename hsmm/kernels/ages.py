"""Recurrences over the ages of one sojourn law."""

import numpy as np

from hsmm._types import Floats
from hsmm.kernels.compile import kernel


@kernel
def mean_residuals(stay: Floats, beyond: float) -> Floats:
    """m(k) = 1 + ρ(k) m(k + 1), the mean steps left at each age, given m past the last one."""
    residual = np.empty(len(stay))
    for k in range(len(stay) - 1, -1, -1):
        beyond = 1.0 + stay[k] * beyond if stay[k] > 0 else 1.0
        residual[k] = beyond
    return residual


@kernel
def concavity_gap(log_pmf: Floats) -> float:
    """The furthest that a finite sequence lies below its least concave majorant."""
    corners = np.empty(len(log_pmf), np.int64)
    n = 0
    for k in range(len(log_pmf)):
        while n >= 2:
            a, b = corners[n - 2], corners[n - 1]
            if (log_pmf[b] - log_pmf[a]) * (k - a) > (log_pmf[k] - log_pmf[a]) * (b - a):
                break
            n -= 1
        corners[n] = k
        n += 1
    gap = 0.0
    for corner in range(n - 1):
        a, b = corners[corner], corners[corner + 1]
        slope = (log_pmf[b] - log_pmf[a]) / (b - a)
        for k in range(a + 1, b):
            gap = max(gap, log_pmf[a] + slope * (k - a) - log_pmf[k])
    return gap
