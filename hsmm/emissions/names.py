"""Emissions by name: in an `emission=` argument, and in a saved model."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

import numpy as np

from hsmm import _checks
from hsmm._registry import Registry
from hsmm.emissions.autoregressive import Autoregressive
from hsmm.emissions.base import Emission, EmissionFamily
from hsmm.emissions.categorical import Categorical
from hsmm.emissions.counts import NegativeBinomial, Poisson
from hsmm.emissions.fixed import FixedEmission
from hsmm.emissions.gamma import Gamma
from hsmm.emissions.gaussian import Gaussian
from hsmm.emissions.independent import Independent
from hsmm.emissions.mixture import GaussianMixture
from hsmm.emissions.multivariate import MultivariateGaussian
from hsmm.emissions.precomputed import Precomputed
from hsmm.emissions.student_t import StudentT
from hsmm.emissions.von_mises import VonMises
from hsmm.errors import InputError

E = TypeVar("E", bound=type[Emission])

_BUILT_IN: dict[str, type[Emission]] = {
    "gaussian": Gaussian,
    "student-t": StudentT,
    "gamma": Gamma,
    "von-mises": VonMises,
    "poisson": Poisson,
    "negative-binomial": NegativeBinomial,
    "categorical": Categorical,
    "multivariate-gaussian": MultivariateGaussian,
    "gaussian-mixture": GaussianMixture,
    "autoregressive": Autoregressive,
    "precomputed": Precomputed,
    "independent": Independent,
}
_REGISTRY = Registry(
    Emission,
    _BUILT_IN,
    {
        **{name: known.family for name, known in _BUILT_IN.items() if known is not Independent},
        "diagonal-gaussian": partial(MultivariateGaussian.family, covariance="diagonal"),
        "tied-gaussian": partial(MultivariateGaussian.family, covariance="tied"),
    },
)
TYPES, FAMILIES = _REGISTRY.types, _REGISTRY.families


def register(name: str) -> Callable[[E], E]:
    """A class decorator that names an emission of your own, for saved models and `emission=`.

    A saved model holds only the name and the parameters, so the class must be registered again
    in the program that loads it.
    """
    return _REGISTRY.decorator(name)


def to_state(emission: Emission) -> dict[str, Any]:
    """An emission's name and its constructor's arguments, as plain JSON values."""
    params = {name: _plain(value) for name, value in emission._arguments().items()}
    return {"type": _REGISTRY.name_of(emission), "params": params}


def from_state(state: Any) -> Emission:
    """The inverse of `to_state`."""
    if not isinstance(state, dict) or not isinstance(state.get("params"), dict):
        raise InputError('a saved emission must be an object with "type" and "params"')
    emission_type = _REGISTRY.type_named(state.get("type"))
    params = {name: _restored(value) for name, value in state["params"].items()}
    try:
        return emission_type(**params)
    except TypeError as error:
        raise InputError(f"the saved params do not suit {state['type']!r}: {error}") from None


def _plain(value: Any) -> Any:
    if isinstance(value, Emission):
        return to_state(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, str | int | None) or (isinstance(value, float) and math.isfinite(value)):
        return value
    raise InputError(f"{value!r} cannot be saved; use strings, numbers or tuples of them as labels")


def _restored(value: Any) -> Any:
    """Lists come back as tuples, which serve as labels and as arrays alike."""
    if isinstance(value, dict):
        return from_state(value)
    return tuple(map(_restored, value)) if isinstance(value, list) else value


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
    if isinstance(emission, Mapping):
        return Independent.family(parts=list(emission.values()), columns=list(emission))
    if isinstance(emission, list | tuple):
        return Independent.family(parts=emission)
    raise InputError(
        "emission must be a family's name, such as 'gaussian', Emission.family(...), or a list "
        f"with one of those for each column; got {emission!r}"
    )
