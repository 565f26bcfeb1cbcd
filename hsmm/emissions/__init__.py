"""Emissions: what is seen in each hidden state."""

from hsmm.emissions.autoregressive import Autoregressive
from hsmm.emissions.base import Emission
from hsmm.emissions.categorical import Categorical
from hsmm.emissions.checker import check_emission
from hsmm.emissions.counts import NegativeBinomial, Poisson
from hsmm.emissions.custom import Custom
from hsmm.emissions.gamma import Gamma
from hsmm.emissions.gaussian import Gaussian
from hsmm.emissions.independent import Independent
from hsmm.emissions.mixture import GaussianMixture
from hsmm.emissions.multivariate import MultivariateGaussian
from hsmm.emissions.names import register
from hsmm.emissions.precomputed import Precomputed
from hsmm.emissions.student_t import StudentT
from hsmm.emissions.von_mises import VonMises

__all__ = [
    "Autoregressive",
    "Categorical",
    "Custom",
    "Emission",
    "Gamma",
    "Gaussian",
    "GaussianMixture",
    "Independent",
    "MultivariateGaussian",
    "NegativeBinomial",
    "Poisson",
    "Precomputed",
    "StudentT",
    "VonMises",
    "check_emission",
    "register",
]
