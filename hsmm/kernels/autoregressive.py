"""The recursion of a switching autoregression."""

from hsmm._types import Floats, Ints
from hsmm.kernels.compile import kernel


@kernel
def add_lags(paths: Floats, states: Ints, coefficients: Floats) -> None:
    """Turn rows of earlier observations followed by noise into observations, in place."""
    lags = coefficients.shape[1]
    for p in range(len(states)):
        for t in range(states.shape[1]):
            for k in range(lags):
                paths[p, lags + t] += coefficients[states[p, t], k] * paths[p, lags + t - 1 - k]
