"""Sojourn laws: how long a state lasts, through ρ(k), the probability of staying on at age k."""

from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.checker import check_law
from hsmm.sojourns.custom import Custom
from hsmm.sojourns.factor import LinearFactor, PolynomialFactor
from hsmm.sojourns.gamma import Gamma, Poisson
from hsmm.sojourns.geometric import Absorbing, Geometric
from hsmm.sojourns.long_tailed import LogLogistic, LogNormal, Power, Weibull
from hsmm.sojourns.names import register
from hsmm.sojourns.negative_binomial import NegativeBinomial
from hsmm.sojourns.polynomials import ExpPolynomial, FreePolynomial
from hsmm.sojourns.smooth import Smooth
from hsmm.sojourns.tabulated import Tabulated

__all__ = [
    "Absorbing",
    "Custom",
    "ExpPolynomial",
    "FreePolynomial",
    "Gamma",
    "Geometric",
    "LinearFactor",
    "LogLogistic",
    "LogNormal",
    "NegativeBinomial",
    "Poisson",
    "PolynomialFactor",
    "Power",
    "Smooth",
    "Sojourn",
    "Tabulated",
    "Weibull",
    "check_law",
    "register",
]
