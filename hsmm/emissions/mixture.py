"""Several normal components within each state."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hsmm import _checks
from hsmm._sequences import Sequences
from hsmm._types import Floats, Ints
from hsmm.emissions.base import Emission, EmissionFamily, ratio
from hsmm.emissions.gaussian import Gaussian
from hsmm.emissions.multivariate import MultivariateGaussian
from hsmm.emissions.reading import observed_rows, width_of
from hsmm.emissions.shares import Shares, drawn
from hsmm.errors import InputError

MAX_COMPONENTS = 100


class GaussianMixture(Emission):
    """A mixture of K normal laws in each state.

    Parameters
    ----------
    weights : array_like, (S, K)
        Each row sums to 1.
    mean : array_like, (S, K), or (S, K, d) for several columns
    std : array_like, (S, K) or one number
        For one column.
    cov : array_like, (S, K, d, d)
        For several columns.
    covariance : {"full", "diagonal", "tied"}
        The form of `cov`; "tied" is one matrix for all components of all states.
    columns : sequence, optional
        The names of the columns, by which they are picked from a DataFrame.
    """

    _weights: Floats
    _components: Emission
    """With S × K states of its own."""

    def __init__(
        self,
        weights: ArrayLike,
        mean: ArrayLike,
        std: ArrayLike | None = None,
        *,
        cov: ArrayLike | None = None,
        covariance: str = "full",
        columns: Iterable[Any] | None = None,
    ) -> None:
        table = _checks.probabilities("weights", _checks.floats("weights", weights, 2))
        _checks.integer("the number of components", table.shape[1], 1, MAX_COMPONENTS)

        def flat(name: str, value: Any, ndim: int) -> Floats:
            array = _checks.floats(name, value, (0, ndim))
            if array.ndim and array.shape[:2] != table.shape:
                raise InputError(f"{name} has shape {array.shape}, but weights has {table.shape}")
            return array.reshape(-1, *array.shape[2:]) if array.ndim else np.full(table.size, array)

        components: Emission
        if std is not None and cov is None and covariance == "full" and columns is None:
            components = Gaussian(flat("mean", mean, 2), flat("std", std, 2))
        elif cov is not None and std is None:
            means, covs = flat("mean", mean, 3), flat("cov", cov, 4)
            components = MultivariateGaussian(means, covs, covariance=covariance, columns=columns)
        else:
            raise InputError(
                "give either std, for one column, or cov, covariance and columns, for several"
            )
        self._set(_weights=table, _components=components)
        self._set(
            n_states=len(table), _n_columns=components._n_columns, _columns=components._columns
        )

    @property
    def params(self) -> dict[str, Any]:
        return _params(self._weights, self._components)

    @classmethod
    def family(cls, **constraints: Any) -> EmissionFamily:
        """`n_components` is 2 by default. The rest is as for the Gaussian of that many columns.

        A fixed parameter is one number, or has the constructor's shape.
        """
        return _MixtureFamily(cls, constraints)

    def _own_family(self) -> EmissionFamily:
        form = self.params.get("covariance", "full") if "cov" in self.params else None
        return self.family(
            n_components=self._weights.shape[1], covariance=form, columns=self._columns
        )

    def _read(self, data: Sequences) -> Floats:
        return self._components._read(data)

    def _joint(self, x: Floats) -> tuple[Floats, Floats]:
        """Each component's weighted density, (S, K, steps), and the log of its unit."""
        joint = self._components._scores(x).reshape(*self._weights.shape, len(x))
        with np.errstate(divide="ignore"):
            joint += np.log(self._weights)[:, :, None]
        top = np.maximum(joint.max(axis=1), -np.finfo(float).max)
        joint -= top[:, None]
        return np.exp(joint, out=joint), top

    def _scores(self, x: Floats) -> Floats:
        joint, top = self._joint(x)
        with np.errstate(divide="ignore"):
            return np.where(observed_rows(x), np.log(joint.sum(axis=1)) + top, 0.0)

    def _sample(self, states: Ints, rng: np.random.Generator) -> np.ndarray:
        chosen = states * self._weights.shape[1] + drawn(self._weights, states, rng)
        return self._components._sample(chosen, rng)

    def _mixed(self, values: Floats) -> Floats:
        by_state = values.reshape(self._weights.shape + values.shape[1:])
        return np.einsum("ik,ik...->i...", self._weights, by_state)

    def _moments(self) -> tuple[Floats, Floats]:
        means, variances = self._components._moments()
        mean = self._mixed(means)
        gaps = means - np.repeat(mean, self._weights.shape[1], axis=0)
        return mean, self._mixed(variances + gaps**2)

    def _cdf_bounds(self, x: Floats, column: int | None = None) -> tuple[Floats, Floats]:
        below = np.minimum(self._mixed(self._components._cdf_bounds(x, column)[0]), 1.0)
        return below, below

    def _sort_key(self) -> Floats:
        return self._mixed(self._components._sort_key())

    def _by_state(self) -> dict[str, Floats]:
        columns = {"weight": self._weights.ravel(), **self._components._by_state()}
        count = self._weights.shape[1]
        return {
            f"{name} of component {k}": values[k::count]
            for k in range(count)
            for name, values in columns.items()
        }


def _params(weights: Floats, components: Emission) -> dict[str, Any]:
    params = {"weights": weights, **components.params}
    for name in params.keys() & {"mean", "std", "cov"}:
        params[name] = params[name].reshape(weights.shape + params[name].shape[1:])
    return params


def _mixture(weights: Floats, components: Emission) -> GaussianMixture:
    return GaussianMixture(**_params(weights, components))


class _MixtureFamily(EmissionFamily):
    fixable = ("weights", "mean", "std", "cov")
    n_columns = None
    count: int
    components: EmissionFamily

    def __init__(self, emission_type: type[Emission], given: Mapping[str, Any]) -> None:
        super().__init__(emission_type, given, ("n_components", "covariance", "min_std", "columns"))
        count = self.constraints.get("n_components", 2)
        self._set(count=_checks.integer("n_components", count, 1, MAX_COMPONENTS))

    def for_data(self, data: Sequences) -> Self:
        passed = {k: v for k, v in self.constraints.items() if k not in ("weights", "n_components")}
        for name, value in self._fixed_values.items():
            if name in passed and value.ndim:
                if value.shape[1:2] != (self.count,):
                    raise InputError(
                        f"{name} in {self!r} has shape {value.shape}; it needs one number, or the "
                        f"states and then the {self.count} components as its first axes"
                    )
                passed[name] = value.reshape(-1, *value.shape[2:])
        several = width_of(data) > 1 or passed.keys() & {"cov", "covariance", "columns"}
        family = (MultivariateGaussian if several else Gaussian).family(**passed).for_data(data)
        return self._with(components=family, n_columns=family.n_columns)

    def _shares(self, emission: GaussianMixture) -> Shares:
        return Shares(self, "weights", emission._weights)

    def template(self, n_states: int) -> Emission:
        even = np.ones((n_states, self.count))
        return _mixture(
            Shares(self, "weights", even).best(even), self.components.template(even.size)
        )

    def constrained(self, emission: GaussianMixture) -> Emission:
        if (count := emission._weights.shape[1]) != self.count:
            raise InputError(f"init has {count} components, but {self!r} has {self.count}")
        weights = emission._weights
        if "weights" in self.constraints:
            weights = self._shares(emission).best(weights)
        return _mixture(weights, self.components.adopt(emission._components))

    def first_guess(self, emission: GaussianMixture, x: Floats, weights: Floats) -> Emission:
        """Each state's steps are cut into slices of equal weight, along their widest direction."""
        rows, weights = x.reshape(len(x), -1), weights * observed_rows(x)
        split = np.empty((len(weights), self.count, len(x)))
        for parts, row in zip(split, weights, strict=True):
            position = _along_widest(rows, row)
            _, ranks = np.unique(position, return_inverse=True)
            masses = np.bincount(ranks, row)
            slices = (np.cumsum(masses) - masses / 2)[ranks] / (row.sum() or 1.0) * self.count
            parts[:] = row * ((slices.astype(int) == np.arange(self.count)[:, None]) + 0.02)
        components = self.components.first_guess(emission._components, x, split.reshape(-1, len(x)))
        return _mixture(self._shares(emission).best(split.sum(axis=2)), components)

    def summarise(self, emission: GaussianMixture, x: Floats, weights: Floats) -> Any:
        joint, _ = emission._joint(x)
        joint *= ratio(weights * observed_rows(x), joint.sum(axis=1))[:, None]
        inner = self.components.summarise(emission._components, x, joint.reshape(-1, len(x)))
        return joint.sum(axis=2), inner

    def improve(self, emission: GaussianMixture, summaries: Sequence[Any]) -> Emission:
        counts, inner = zip(*summaries, strict=True)
        weights = self._shares(emission).best(np.sum(counts, axis=0))
        return _mixture(weights, self.components.improve(emission._components, inner))

    def encode(self, emission: GaussianMixture) -> Floats:
        inner = self.components.encode(emission._components)
        return np.concatenate([self._shares(emission).encode(), inner])

    def decode(self, vector: Floats, like: GaussianMixture) -> Emission:
        shares = self._shares(like)
        own, inner = np.split(vector, [np.count_nonzero(shares.free)])
        return _mixture(shares.decode(own), self.components.decode(inner, like._components))

    def n_params(self, emission: GaussianMixture) -> int:
        return self._shares(emission).n_params + self.components.n_params(emission._components)

    def collapsed(self, emission: GaussianMixture) -> dict[int, str]:
        reason = (
            "is held at the floor of its spread, as it fits tied or single values; "
            "try fewer components, or GaussianMixture.family(min_std=...)"
        )
        held = self.components.collapsed(emission._components)
        return {k // self.count: f"component {k % self.count} {reason}" for k in held}


def _along_widest(rows: Floats, weights: Floats) -> Floats:
    """Each row's place on the first principal axis of the standardised, weighted rows."""
    mean = ratio(weights @ np.nan_to_num(rows), weights @ ~np.isnan(rows))
    gaps = np.nan_to_num(rows - mean)
    gaps = ratio(gaps, np.sqrt(weights @ gaps**2))
    axis = np.linalg.eigh((gaps.T * weights) @ gaps)[1][:, -1]
    return gaps @ (axis if axis[0] >= 0 else -axis)
