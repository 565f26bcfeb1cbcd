"""The recursion of a switching autoregression."""

from hsmm._types import Floats, Ints
from hsmm.kernels.compile import kernel


@kernel
def add_lags(paths: Floats, states: Ints, coefficients: Floats) -> None:
    """Turn (paths, earlier steps and then noise, columns) into observations, in place."""
    _, lags, width, _ = coefficients.shape
    for p in range(len(states)):
        for t in range(states.shape[1]):
            for k in range(lags):
                for i in range(width):
                    for j in range(width):
                        earlier = paths[p, lags + t - 1 - k, j]
                        paths[p, lags + t, i] += coefficients[states[p, t], k, i, j] * earlier
