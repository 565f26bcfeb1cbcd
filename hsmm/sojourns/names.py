"""What a `sojourn=` argument may be: a name, a family, a law's class, or a law to hold fixed."""

from collections.abc import Callable
from typing import Any

from hsmm import _checks
from hsmm.errors import InputError
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.factor import LinearFactor, PolynomialFactor
from hsmm.sojourns.family import Family
from hsmm.sojourns.geometric import Absorbing, FixedLaw, Geometric
from hsmm.sojourns.negative_binomial import NegativeBinomial
from hsmm.sojourns.tabulated import Tabulated

FAMILIES: dict[str, Callable[[], Family]] = {
    "geometric": Geometric.family,
    "negative-binomial": NegativeBinomial.family,
    "linear": LinearFactor.family,
    "polynomial": PolynomialFactor.family,
    "nonparametric": Tabulated.family,
    "absorbing": Absorbing.family,
}


def as_family(sojourn: Any) -> Family:
    """The family that one `sojourn=` entry stands for."""
    if isinstance(sojourn, Family):
        return sojourn
    if isinstance(sojourn, Sojourn):
        return FixedLaw(sojourn)
    if isinstance(sojourn, type) and issubclass(sojourn, Sojourn):
        return sojourn.family()
    if isinstance(sojourn, str):
        return FAMILIES[_checks.choice("sojourn", sojourn, FAMILIES)]()
    raise InputError(
        f"sojourn must be a family's name, such as 'linear', or Law.family(...); got {sojourn!r}"
    )
