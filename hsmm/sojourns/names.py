"""The names of laws: in saved models, and as a `sojourn=` argument."""

from collections.abc import Callable
from typing import Any, TypeVar

from hsmm import _checks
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

LAWS: dict[str, type[Sojourn]] = {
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
"""Every law by its name, registered ones included."""
FAMILIES: dict[str, Callable[[], Family]] = {
    **{name: law.family for name, law in LAWS.items()},
    "nonparametric-tail": lambda: Tabulated.family(tail=True),
    "free-line": lambda: FreePolynomial.family(n=1),
}
_BUILT_IN = frozenset({*FAMILIES, "auto"})


def register(name: str) -> Callable[[Law], Law]:
    """A class decorator that names a law of your own, for saved models and for `sojourn=`.

    A class that is defined again, as when a notebook's cell is rerun, replaces its earlier self.
    """
    if not isinstance(name, str) or not name:
        raise InputError(f'register takes a name, as in @register("my-law"); got {name!r}')

    def named(law_type: Law) -> Law:
        if not (isinstance(law_type, type) and issubclass(law_type, Sojourn)):
            raise InputError(f"only a subclass of Sojourn can be registered, got {law_type!r}")
        if name in _BUILT_IN or LAWS.get(name, law_type).__qualname__ != law_type.__qualname__:
            raise InputError(f"the name {name!r} is taken; choose another")
        LAWS[name], FAMILIES[name] = law_type, law_type.family
        return law_type

    return named


def name_of(law: Sojourn) -> str:
    """The name under which `law` is saved."""
    for name, law_type in LAWS.items():
        if type(law) is law_type:
            return name
    raise InputError(
        f"{type(law).__name__} has no name to be saved under; decorate the class with "
        '@hsmm.sojourns.register("some-name")'
    )


def law_named(name: Any) -> type[Sojourn]:
    """The class that a saved name stands for."""
    if not isinstance(name, str) or name not in LAWS:
        raise InputError(
            f"no sojourn law is named {name!r}; the names are {', '.join(LAWS)}. For a law of "
            "your own, first run the code that registers it"
        )
    return LAWS[name]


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
