"""Maximum likelihood for durations, observed chains and hidden models."""

from hsmm.fitting.derivatives import hessian, score
from hsmm.fitting.distances import expected_loglik, kolmogorov_distance, l1_distance
from hsmm.fitting.duration_fit import DurationFit
from hsmm.fitting.empirical import empirical_rho
from hsmm.fitting.study import Study, monte_carlo

__all__ = [
    "DurationFit",
    "Study",
    "empirical_rho",
    "expected_loglik",
    "hessian",
    "kolmogorov_distance",
    "l1_distance",
    "monte_carlo",
    "score",
]
