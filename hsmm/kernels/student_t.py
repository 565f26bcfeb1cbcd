"""The Student t emission's statistics. NaN is a missing value."""

import math

import numpy as np

from hsmm._types import Floats
from hsmm.kernels.compile import kernel

_BINS = 64


@kernel
def binned_moments(x: Floats, weights: Floats, df: Floats, loc: Floats, scale: Floats) -> Floats:
    """Weighted sums of 1, u, uz, uz² and -log u, by state and by bin of |z|.

    Here z = (x - loc) / scale and u = 1 / (1 + z² / df).
    """
    sums = np.zeros((len(weights), _BINS, 5))
    for i in range(len(weights)):
        for t in range(len(x)):
            z = (x[t] - loc[i]) / scale[i]
            if weights[i, t] > 0 and abs(z) < 1e150:
                excess = z * z / df[i]
                share = weights[i, t] / (1 + excess)
                b = min(int(_BINS * abs(z) / (2 + abs(z))), _BINS - 1)
                sums[i, b, 0] += weights[i, t]
                sums[i, b, 1] += share
                sums[i, b, 2] += share * z
                sums[i, b, 3] += share * z * z
                sums[i, b, 4] += weights[i, t] * math.log1p(excess)
    return sums
