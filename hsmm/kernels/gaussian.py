"""The Gaussian emission's two passes over the data. NaN is a missing value."""

import math

import numpy as np

from hsmm._types import Floats
from hsmm.kernels.compile import kernel, summing


@kernel
def fill_scores(x: Floats, mean: Floats, std: Floats, scores: Floats) -> None:
    """The log-density by (state, step)."""
    for i in range(len(mean)):
        centre, scale = mean[i], math.sqrt(0.5) / std[i]
        top = -math.log(std[i]) - math.log(2 * math.pi) / 2
        for t in range(len(x)):
            z = (x[t] - centre) * scale
            scores[i, t] = top - z * z if z == z else 0.0


@summing
def weighted_moments(x: Floats, weights: Floats, near: Floats) -> Floats:
    """(total weight, mean, sum of squares about it) by state, given a value `near` each mean."""
    moments = np.empty((3, len(weights)))
    for i in range(len(weights)):
        mean = near[i]
        for _ in range(3):
            total, first, second = 0.0, 0.0, 0.0
            for t in range(len(x)):
                weight = weights[i, t] if x[t] == x[t] else 0.0
                gap = x[t] - mean if x[t] == x[t] else 0.0
                total += weight
                first += weight * gap
                second += weight * gap * gap
            move = first / total if total > 0 else 0.0
            mean += move
            squares = max(second - move * first, 0.0)
            if squares >= second / 100:  # else the mean moved so far that the squares cancelled
                break
        moments[0, i], moments[1, i], moments[2, i] = total, mean, squares
    return moments
