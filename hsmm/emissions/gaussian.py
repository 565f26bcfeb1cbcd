"""Normally distributed observations."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hsmm._types import Floats, Ints
from hsmm.emissions.base import Emission, EmissionFamily, ratio
from hsmm.emissions.parametric import Parametric, ParametricFamily
from hsmm.emissions.reading import require_squares
from hsmm.kernels import gaussian as kernels


class Gaussian(Parametric):
    """A normal law in each state.

    Parameters
    ----------
    mean, std : array_like
        One entry for each state, or one number for all.

    Examples
    --------
    >>> Gaussian(mean=[0, 2], std=1).params["std"]
    array([1., 1.])
    """

    parameters: ClassVar = {"mean": "location", "std": "scale"}

    def __init__(self, mean: ArrayLike, std: ArrayLike) -> None:
        super().__init__(mean=mean, std=std)

    @classmethod
    def family(cls, **constraints: Any) -> EmissionFamily:
        """`mean` and `std` can be fixed, and `min_std` replaces the floor taken from the data."""
        return _GaussianFamily(cls, constraints)

    def _scores(self, x: Floats) -> Floats:
        scores = np.empty((self.n_states, len(x)))
        kernels.fill_scores(x, self._table[0], self._table[1], scores)
        return scores

    def _sample(self, states: Ints, rng: np.random.Generator) -> Floats:
        mean, std = self._table
        return mean[states] + std[states] * rng.standard_normal(len(states))

    def _moments(self) -> tuple[Floats, Floats]:
        return self._table[0], self._table[1] ** 2

    def _cdf_bounds(self, x: Floats, column: int | None = None) -> tuple[Floats, Floats]:
        mean, std = self._table[:, :, None]
        below = special.ndtr((x - mean) / std)
        return below, below


class _GaussianFamily(ParametricFamily):
    guards = {"std": "min_std"}  # noqa: RUF012

    def summarise(self, emission: Gaussian, x: Floats, weights: Floats) -> Floats:
        return kernels.weighted_moments(x, weights, emission._table[0])

    def improve(self, emission: Gaussian, summaries: Sequence[Floats]) -> Emission:
        weights, means, squares = np.transpose(summaries, (1, 0, 2))
        total, old_std = weights.sum(axis=0), emission._table[1]
        mean = self.held(
            "mean", means[0] + ratio((weights * (means - means[0])).sum(axis=0), total)
        )
        squares = (squares + weights * (means - mean) ** 2).sum(axis=0)
        require_squares(squares)
        std = np.where(total > 0, np.sqrt(ratio(squares, total)), old_std)
        return self.member({"mean": mean, "std": self.limited("std", std, old_std)})


def mean_and_spread(x: Floats, weights: Floats, family: ParametricFamily) -> tuple[Floats, Floats]:
    """Each state's weighted mean and standard deviation, for a first guess."""
    near = np.full(len(weights), family.scale.centre)
    near.flags.writeable = False  # as an emission's parameters are, so one compilation serves
    total, mean, squares = kernels.weighted_moments(x, weights, near)
    require_squares(squares)
    return mean, np.maximum(np.sqrt(ratio(squares, total)), family.scale.floor)
