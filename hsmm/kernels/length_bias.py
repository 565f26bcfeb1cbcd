"""What equilibrium starts add to the score of a law whose ρ is a function of a linear predictor."""

import math

import numpy as np

from hsmm._types import Floats
from hsmm.kernels.compile import kernel


@kernel
def length_bias(
    stay: Floats, last_leave: float, first: Floats, second: Floats, rows: Floats, weights: Floats
) -> tuple[float, Floats, Floats]:
    """Σ weights(k) log m(k), with its gradient and Hessian; m(k) is the mean steps left at age k.

    `first` and `second` are the derivatives of ρ in the predictor, and `rows` those of the
    predictor in the parameters. The last age holds for ever, with 1 - ρ = `last_leave`.
    """
    n, d = rows.shape
    value, gradient, hessian = 0.0, np.zeros(d), np.zeros((d, d))
    mean, slope, bend = 1 / last_leave, np.zeros(d), np.zeros((d, d))
    for k in range(n - 1, -1, -1):
        # m(k) = 1 + ρ m(k + 1), where the last age is its own successor.
        own, carried = (mean, 0.0) if k == n - 1 else (1.0, stay[k])
        if k == n - 1:
            for i in range(d):
                slope[i] = first[k] * rows[k, i] * mean**2
        for i in range(d):
            for j in range(d):
                cross = first[k] * (rows[k, i] * slope[j] + rows[k, j] * slope[i])
                fresh = second[k] * rows[k, i] * rows[k, j] * mean + cross
                bend[i, j] = own * fresh + carried * bend[i, j]
        if k < n - 1:
            for i in range(d):
                slope[i] = first[k] * rows[k, i] * mean + stay[k] * slope[i]
            mean = 1 + stay[k] * mean
        if weights[k] != 0:
            value += weights[k] * math.log(mean)
            for i in range(d):
                gradient[i] += weights[k] * slope[i] / mean
                for j in range(d):
                    hessian[i, j] += weights[k] * (bend[i, j] - slope[i] * slope[j] / mean) / mean
    return value, gradient, hessian
