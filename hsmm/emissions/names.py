"""What an `emission=` argument may be: a name, a family, a class, or an emission to hold fixed."""

from collections.abc import Callable
from typing import Any

from hsmm import _checks
from hsmm.emissions.base import Emission, EmissionFamily
from hsmm.emissions.categorical import Categorical
from hsmm.emissions.fixed import FixedEmission
from hsmm.emissions.gaussian import Gaussian
from hsmm.emissions.poisson import Poisson
from hsmm.errors import InputError

FAMILIES: dict[str, Callable[[], EmissionFamily]] = {
    "gaussian": Gaussian.family,
    "poisson": Poisson.family,
    "categorical": Categorical.family,
}


def as_family(emission: Any) -> EmissionFamily:
    """The family that an `emission=` argument stands for."""
    if isinstance(emission, EmissionFamily):
        return emission
    if isinstance(emission, Emission):
        return FixedEmission(emission)
    if isinstance(emission, type) and issubclass(emission, Emission):
        return emission.family()
    if isinstance(emission, str):
        return FAMILIES[_checks.choice("emission", emission, FAMILIES)]()
    raise InputError(
        "emission must be a family's name, such as 'gaussian', or Emission.family(...); "
        f"got {emission!r}"
    )
