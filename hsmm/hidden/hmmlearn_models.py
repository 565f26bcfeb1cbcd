"""Reading a model of hmmlearn by its attributes, so that hmmlearn need not be imported."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from hsmm import _checks, emissions
from hsmm._types import Floats
from hsmm.chain.augmented import AugmentedChain
from hsmm.emissions.base import Emission
from hsmm.errors import InputError

_FORMS = {"full": "full", "tied": "tied", "diag": "diagonal", "spherical": "diagonal"}


def chain_of(hmm: Any, states: Iterable[Any] | None) -> AugmentedChain:
    """The Markov chain of `hmm`."""
    matrix = _checks.probabilities("transmat_", _read(hmm, "transmat_", 2))
    return AugmentedChain.from_markov(matrix, initial=_read(hmm, "startprob_", 1), states=states)


def emission_of(hmm: Any) -> Emission:
    """The emission of `hmm`."""
    if hasattr(hmm, "n_mix"):
        return _mixture(hmm)
    if hasattr(hmm, "covariance_type"):
        return _gaussian(hmm)
    if hasattr(hmm, "lambdas_"):
        columns = [emissions.Poisson(rate) for rate in _read(hmm, "lambdas_", 2).T]
        return columns[0] if len(columns) == 1 else emissions.Independent(columns)
    if hasattr(hmm, "n_trials"):
        raise InputError(
            "a MultinomialHMM's vectors of counts have no emission here; for one symbol a step "
            "use a CategoricalHMM, or score the steps yourself and use emissions.Precomputed"
        )
    if hasattr(hmm, "emissionprob_"):
        return emissions.Categorical(_read(hmm, "emissionprob_", 2))
    raise InputError(
        f"the {type(hmm).__name__} has no means_, lambdas_ or emissionprob_; fit it first, or "
        "build HSMM(AugmentedChain.from_markov(transmat_), emission) yourself"
    )


def _gaussian(hmm: Any) -> Emission:
    means, form = _read(hmm, "means_", 2), hmm.covariance_type
    # The public covars_ has the wrong shape after a spherical fit.
    covs = _matrices(_read(hmm, "_covars_", (1, 2, 3)), form, means.shape)
    if means.shape[1] == 1 and form != "tied":
        return emissions.Gaussian(means[:, 0], np.sqrt(covs[:, 0, 0]))
    return emissions.MultivariateGaussian(means, covs, covariance=_FORMS[form])


def _mixture(hmm: Any) -> Emission:
    weights, means, form = _read(hmm, "weights_", 2), _read(hmm, "means_", 3), hmm.covariance_type
    covs = _matrices(_read(hmm, "covars_", (2, 3, 4)), form, means.shape)
    if means.shape[2] == 1:
        return emissions.GaussianMixture(weights, means[..., 0], np.sqrt(covs[..., 0, 0]))
    # hmmlearn ties the components of one state; here "tied" would tie the states too.
    kind = "full" if form == "tied" else _FORMS[form]
    return emissions.GaussianMixture(weights, means, cov=covs, covariance=kind)


def _matrices(covars: Floats, form: str, shape: tuple[int, ...]) -> Floats:
    """A covariance matrix for each of the means, which have this shape."""
    if _checks.choice("covariance_type", form, _FORMS) == "tied":
        covars = covars[..., None, :, :]
    elif form != "full":
        covars = covars.reshape(*shape[:-1], -1, 1) * np.eye(shape[-1])
    return np.broadcast_to(covars, (*shape, shape[-1]))


def _read(hmm: Any, name: str, ndim: int | tuple[int, ...]) -> Floats:
    if not hasattr(hmm, name):
        raise InputError(
            f"the {type(hmm).__name__} has no {name.lstrip('_')}; give a model of hmmlearn that "
            "is fitted, or has its parameters set"
        )
    return _checks.floats(name.lstrip("_"), getattr(hmm, name), ndim)
