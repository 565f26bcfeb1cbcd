"""Emissions: what is seen in each hidden state."""

from hsmm.emissions.base import Emission
from hsmm.emissions.categorical import Categorical
from hsmm.emissions.gaussian import Gaussian
from hsmm.emissions.names import register
from hsmm.emissions.poisson import Poisson

__all__ = ["Categorical", "Emission", "Gaussian", "Poisson", "register"]
