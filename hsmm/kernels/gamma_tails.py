"""The incomplete gamma function far out in its tails."""

import numpy as np

from hsmm._types import Floats
from hsmm.kernels.compile import kernel

# The continued fractions are used only far out in the tails, where they settle quickly.
_DEPTH = 40


@kernel
def tail_fractions(a: Floats, x: Floats) -> Floats:
    """x^a exp(-x) over the integral of t^(a - 1) exp(-t), taken from x to the nearer end."""
    fractions = np.empty(len(x))
    for i in range(len(x)):
        rest = 0.0
        if x[i] > a[i]:
            for j in range(_DEPTH, 0, -1):
                rest = j * (a[i] - j) / (x[i] - a[i] + 2 * j + 1 + rest)
            fractions[i] = x[i] - a[i] + 1 + rest
        else:
            for j in range(_DEPTH, 0, -1):
                rest = j * x[i] / (a[i] - x[i] + j + rest)
            fractions[i] = a[i] - x[i] + rest
    return fractions
