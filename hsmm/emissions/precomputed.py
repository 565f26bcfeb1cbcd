"""Log-likelihoods that were computed elsewhere."""

from typing import Any, Self

import numpy as np

from hsmm import _checks
from hsmm._sequences import Sequences
from hsmm._types import Floats, Ints
from hsmm.emissions.base import Emission, EmissionFamily
from hsmm.emissions.fixed import FixedEmission
from hsmm.emissions.reading import as_numbers, require_width, width_of
from hsmm.errors import InputError


class Precomputed(Emission):
    """The data are themselves log-likelihoods: x[t, i] = log p(step t | state i).

    A constant added to a row changes only the total log-likelihood. So for a classifier, pass its
    log-probabilities less the logs of the classes' shares in its training data. -inf rules a
    state out, and a row of NaN is a missing step.

    Parameters
    ----------
    n_states : int

    Examples
    --------
    >>> Precomputed(2).logpdf(np.array([[-1.0, -np.inf], [np.nan, np.nan]]))
    array([[ -1., -inf],
           [  0.,   0.]])
    """

    def __init__(self, n_states: int) -> None:
        count = _checks.integer("n_states", n_states, 1, _checks.MAX_STATES)
        self._set(n_states=count, _n_columns=count)

    @property
    def params(self) -> dict[str, Any]:
        return {"n_states": self.n_states}

    @classmethod
    def family(cls, **constraints: Any) -> EmissionFamily:
        """There is nothing to fit; the data have one column for each state."""
        return _PrecomputedFamily(cls, constraints)

    def _read(self, data: Sequences) -> Floats:
        require_width(data, self.n_states, f"a Precomputed emission of {self.n_states} states")
        x = as_numbers(data)
        data.require(x != np.inf, "a log-likelihood may be -inf, but not +inf")
        missing = np.isnan(x)
        data.require(
            missing == missing[:, :1],
            "a missing step is NaN in every column; use -inf to rule out a state",
        )
        return x

    def _scores(self, x: Floats) -> Floats:
        return np.ascontiguousarray(np.where(np.isnan(x), 0.0, x).T)

    def _sample(self, states: Ints, rng: np.random.Generator) -> np.ndarray:
        raise InputError(
            "a Precomputed emission has no law to draw observations from; "
            "model.chain.sample draws states"
        )

    def _reordered(self, order: Ints) -> Self:
        if (order != np.arange(self.n_states)).any():
            raise InputError("the states of a Precomputed emission are in the order of the columns")
        return self

    def _sort_key(self) -> Floats:
        return np.arange(self.n_states, dtype=np.float64)

    def _by_state(self) -> dict[str, Floats]:
        return {}


class _PrecomputedFamily(EmissionFamily):
    n_columns = None

    def for_data(self, data: Sequences) -> EmissionFamily:
        return FixedEmission(Precomputed(width_of(data)))
