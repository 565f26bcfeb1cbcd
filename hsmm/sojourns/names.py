"""The names of laws: in saved models, and as a `sojourn=` argument."""

from collections.abc import Callable
from typing import Any, TypeVar

from hsmm import _checks
from hsmm._registry import Registry
from hsmm.errors import InputError
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.factor import LinearFactor, PolynomialFactor
from hsmm.sojourns.family import Family
from hsmm.sojourns.gamma import Gamma, Poisson
from hsmm.sojourns.geometric import Absorbing, FixedLaw, Geometric
from hsmm.sojourns.long_tailed import LogLogistic, LogNormal, Power, Weibull
from hsmm.sojourns.negative_binomial import NegativeBinomial
from hsmm.sojourns.polynomials import ExpPolynomial, FreePolynomial
from hsmm.sojourns.smooth import Smooth
from hsmm.sojourns.tabulated import Tabulated

Law = TypeVar("Law", bound=type[Sojourn])

_BUILT_IN: dict[str, type[Sojourn]] = {
    "geometric": Geometric,
    "negative-binomial": NegativeBinomial,
    "linear": LinearFactor,
    "polynomial": PolynomialFactor,
    "nonparametric": Tabulated,
    "absorbing": Absorbing,
    "poisson": Poisson,
    "weibull": Weibull,
    "gamma": Gamma,
    "lognormal": LogNormal,
    "log-logistic": LogLogistic,
    "power": Power,
    "free-polynomial": FreePolynomial,
    "exp-polynomial": ExpPolynomial,
    "smooth": Smooth,
}
_REGISTRY = Registry(
    Sojourn,
    _BUILT_IN,
    {
        **{name: law.family for name, law in _BUILT_IN.items()},
        "nonparametric-tail": lambda: Tabulated.family(tail=True),
        "free-line": lambda: FreePolynomial.family(n=1),
    },
    reserved=["auto"],
)
LAWS, FAMILIES = _REGISTRY.types, _REGISTRY.families
name_of, law_named = _REGISTRY.name_of, _REGISTRY.type_named


def register(name: str) -> Callable[[Law], Law]:
    """A class decorator that names a law of your own, for saved models and for `sojourn=`.

    A class that is defined again, as when a notebook's cell is rerun, replaces its earlier self.
    """
    return _REGISTRY.decorator(name)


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
