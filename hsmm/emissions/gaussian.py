"""Normally distributed observations."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hsmm import _checks
from hsmm._sequences import Sequences
from hsmm._types import Floats, Ints
from hsmm.emissions.base import Emission, EmissionFamily, number_column, per_state
from hsmm.errors import InputError
from hsmm.kernels import gaussian as kernels


class Gaussian(Emission):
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

    _mean: Floats
    _std: Floats

    def __init__(self, mean: ArrayLike, std: ArrayLike) -> None:
        means, stds = per_state(mean=mean, std=std)
        _checks.require("std", stds, stds > 0, "it must be above 0")
        self._set(_mean=means, _std=stds, n_states=len(means))

    @property
    def params(self) -> dict[str, Any]:
        return {"mean": self._mean, "std": self._std}

    @classmethod
    def family(cls, **constraints: Any) -> EmissionFamily:
        """`mean` and `std` can be fixed, and `min_std` replaces the floor taken from the data."""
        return _GaussianFamily(cls, constraints)

    def _read(self, data: Sequences) -> Floats:
        return number_column(data, Gaussian)

    def _scores(self, x: Floats) -> Floats:
        scores = np.empty((self.n_states, len(x)))
        kernels.fill_scores(x, self._mean, self._std, scores)
        return scores

    def _sample(self, states: Ints, rng: np.random.Generator) -> Floats:
        return self._mean[states] + self._std[states] * rng.standard_normal(len(states))

    def _moments(self) -> tuple[Floats, Floats]:
        return self._mean, self._std**2

    def _cdf_bounds(self, x: Floats, column: int | None = None) -> tuple[Floats, Floats]:
        below = special.ndtr((x - self._mean[:, None]) / self._std[:, None])
        return below, below


class _GaussianFamily(EmissionFamily):
    floor: float

    def __init__(self, emission_type: type[Emission], given: Mapping[str, Any]) -> None:
        super().__init__(emission_type, ("mean", "std", "min_std"), given)
        self._set(floor=_checks.number("min_std", self.constraints.get("min_std", 1e-300), 1e-300))

    @property
    def fixes_any(self) -> bool:
        return "mean" in self.constraints or "std" in self.constraints

    def for_data(self, data: Sequences) -> EmissionFamily:
        if "min_std" in self.constraints:
            return self
        floor = spread_floor(number_column(data, Gaussian), data.bounds)
        return Gaussian.family(**self.constraints, min_std=floor)

    def template(self, n_states: int) -> Emission:
        return self._member(np.zeros(n_states), np.ones(n_states))

    def summarise(self, emission: Gaussian, x: Floats, weights: Floats) -> Floats:
        return kernels.weighted_moments(x, weights, emission._mean)

    def improve(self, emission: Gaussian, summaries: Sequence[Floats]) -> Emission:
        weights, means, squares = np.transpose(summaries, (1, 0, 2))
        total = weights.sum(axis=0)
        shares = weights / np.where(total > 0, total, 1.0)
        mean = self.held("mean", means[0] + (shares * (means - means[0])).sum(axis=0))
        squares = (squares + weights * (means - mean) ** 2).sum(axis=0)
        if not np.isfinite(squares).all():
            raise InputError("the observations are too large to square; divide them by a constant")
        std = np.sqrt(squares / np.where(total > 0, total, 1.0))
        # A start that is already below the floor is not pushed up, so the likelihood cannot fall.
        std = np.maximum(std, np.minimum(self.floor, emission._std))
        return self._member(mean, np.where(total > 0, std, emission._std))

    def first_guess(self, emission: Gaussian, x: Floats, weights: Floats) -> Emission:
        wide = self._member(emission._mean, np.full(emission.n_states, self.floor))
        return super().first_guess(wide, x, weights)

    def encode(self, emission: Gaussian) -> Floats:
        n = emission.n_states
        means = emission._mean[self.free("mean", n)] / self._unit
        return np.concatenate([means, np.log(emission._std[self.free("std", n)])])

    def decode(self, vector: Floats, like: Gaussian) -> Emission:
        mean, std = like._mean.copy(), like._std.copy()
        free = self.free("mean", like.n_states)
        mean[free] = vector[: free.sum()] * self._unit
        stds = np.exp(np.minimum(vector[free.sum() :], 700))
        std[self.free("std", like.n_states)] = np.maximum(stds, self.floor)
        return self._member(mean, std)

    def collapsed(self, emission: Gaussian) -> dict[int, str]:
        held = (emission._std <= self.floor * (1 + 1e-9)) & self.free("std", emission.n_states)
        reason = (
            f"std is held at its floor, {self.floor:.3g}, as the state fits tied or single values; "
            "try fewer states, or Gaussian.family(min_std=...)"
        )
        return dict.fromkeys(np.flatnonzero(held).tolist(), reason)

    @property
    def _unit(self) -> float:
        """Roughly the noise's size, so that encoded means do not depend on the data's units."""
        return self.floor / _FLOOR_SHARE * 5 if "min_std" in self.constraints else 1.0

    def _member(self, mean: Floats, std: Floats) -> Gaussian:
        return Gaussian(self.held("mean", mean), self.held("std", std))


_FLOOR_SHARE = 1e-3


def spread_floor(x: Floats, bounds: Ints) -> float:
    """The least spread that a fit may give a state: a thousandth of a small step of the data.

    Steps between neighbours measure the noise within states, which outliers and widely separated
    states leave alone.
    """
    steps = np.abs(np.diff(x))
    steps[bounds[1:-1] - 1] = 0.0
    if not (steps > 0).any():
        steps = np.diff(np.unique(x))
    steps = steps[steps > 0]
    if steps.size:
        return _FLOOR_SHARE * float(np.quantile(steps, 0.1))
    return _FLOOR_SHARE * (float(np.nanmax(np.abs(x), initial=0.0)) or 1.0)
