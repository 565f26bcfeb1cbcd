"""Sojourn laws: how long a state lasts, through ρ(k), the probability of staying on at age k."""

from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.factor import LinearFactor, PolynomialFactor
from hsmm.sojourns.geometric import Absorbing, Geometric
from hsmm.sojourns.names import register
from hsmm.sojourns.negative_binomial import NegativeBinomial
from hsmm.sojourns.tabulated import Tabulated

__all__ = [
    "Absorbing",
    "Geometric",
    "LinearFactor",
    "NegativeBinomial",
    "PolynomialFactor",
    "Sojourn",
    "Tabulated",
    "register",
]
