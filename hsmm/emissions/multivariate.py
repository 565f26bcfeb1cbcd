"""Normally distributed rows of several columns."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hsmm import _checks
from hsmm._labels import Labels, checked_labels
from hsmm._sequences import Sequences
from hsmm._types import Floats, Ints
from hsmm.emissions.base import Emission, EmissionFamily, ratio
from hsmm.emissions.covariance import Normal, at_floor, floored, holes_in, misfit
from hsmm.emissions.gaussian import Gaussian
from hsmm.emissions.reading import (
    MAX_CELLS,
    MAX_COLUMNS,
    DataScale,
    column_names,
    number_columns,
    observed_rows,
    picked,
    require_same_columns,
    require_squares,
    width_of,
)
from hsmm.errors import InputError

COVARIANCES = ("full", "diagonal", "tied")


class MultivariateGaussian(Emission):
    """A normal law of several columns in each state. Missing columns are marginalised.

    Parameters
    ----------
    mean : array_like, (S, d)
    cov : array_like, (S, d, d), or (d, d) for all states
    covariance : {"full", "diagonal", "tied"}
        The form that `cov` has, and that a fit from this emission keeps. With "diagonal", a
        two-dimensional `cov` holds the variances, as (S, d).
    columns : sequence, optional
        The names of the columns, by which they are picked from a DataFrame.

    Examples
    --------
    >>> emission = MultivariateGaussian([[0, 0], [3, 3]], [[1, 0.5], [0.5, 1]])
    >>> emission.logpdf(np.array([[0.0, np.nan]])).round(3)
    array([[-0.919, -5.419]])
    """

    _mean: Floats
    _cov: Floats
    _factors: Floats
    _covariance: str

    def __init__(
        self,
        mean: ArrayLike,
        cov: ArrayLike,
        *,
        covariance: str = "full",
        columns: Iterable[Any] | None = None,
    ) -> None:
        means = _checks.floats("mean", mean, 2)
        n, d = means.shape
        _require_room(n, d)
        covs = _matrices(cov, n, d, _checks.choice("covariance", covariance, COVARIANCES))
        factors = np.array([_factor(state, matrix) for state, matrix in enumerate(covs)])
        self._set(_mean=means, _cov=covs, _factors=factors, _covariance=covariance)
        names = None if columns is None else checked_labels("columns", columns, d)
        self._set(n_states=n, _n_columns=d, _columns=names)

    @property
    def params(self) -> dict[str, Any]:
        form = {} if self._covariance == "full" else {"covariance": self._covariance}
        names = {"columns": self._columns} if self._columns else {}
        return {"mean": self._mean, "cov": self._cov, **form, **names}

    @classmethod
    def family(cls, **constraints: Any) -> EmissionFamily:
        """`covariance` is "full", "diagonal" or "tied".

        Entries of `mean` and whole matrices of `cov` can be fixed. `min_std`, one number or one
        for each column, replaces the floors taken from the data. `columns` picks some of a
        DataFrame's columns.
        """
        return MultivariateFamily(cls, constraints)

    def _own_family(self) -> EmissionFamily:
        return self.family(covariance=self._covariance, columns=self._columns)

    def _read(self, data: Sequences) -> Floats:
        return number_columns(self._own_columns(data), MultivariateGaussian, self._n_columns)

    def _normals(self) -> list[Normal]:
        return list(map(Normal, self._mean, self._factors))

    def _scores(self, x: Floats) -> Floats:
        holes = holes_in(x)
        scores = np.array([normal.scores(x, holes) for normal in self._normals()])
        scores[:, ~observed_rows(x)] = 0.0
        return scores

    def _sample(self, states: Ints, rng: np.random.Generator) -> Floats:
        rows = rng.standard_normal((len(states), self._n_columns))
        for state, factor in enumerate(self._factors):
            rows[states == state] = rows[states == state] @ factor.T
        return rows + self._mean[states]

    def _moments(self) -> tuple[Floats, Floats]:
        return self._mean, np.diagonal(self._cov, axis1=1, axis2=2)

    def _cdf_bounds(self, x: Floats, column: int | None = None) -> tuple[Floats, Floats]:
        j = self._column(column)
        return Gaussian(self._mean[:, j], np.sqrt(self._cov[:, j, j]))._cdf_bounds(x[:, j])

    def _by_state(self) -> dict[str, Floats]:
        pairs = zip(*_entries(self._n_columns, self._covariance), strict=True)
        means = {f"mean[{j}]": column for j, column in enumerate(self._mean.T)}
        return means | {f"cov[{j}, {i}]": self._cov[:, i, j] for i, j in pairs}


def _require_room(n_states: int, width: int) -> None:
    _checks.integer("the number of columns", width, 1, MAX_COLUMNS)
    _checks.integer("states × columns²", n_states * width**2, 1, MAX_CELLS)


def _matrices(cov: ArrayLike, n: int, d: int, covariance: str) -> np.ndarray:
    """`cov` as (n, d, d) symmetric matrices of the stated form."""
    given = _checks.floats("cov", cov, (2, 3))
    short = (n, d) if covariance == "diagonal" else (d, d)
    if given.shape not in ((n, d, d), short):
        raise InputError(
            f"cov has shape {given.shape}, but mean has {n} states and {d} columns, so it needs "
            f"{(n, d, d)} or {short}; variances alone go with covariance='diagonal'"
        )
    if covariance == "diagonal" and given.ndim == 2:
        given = given[:, :, None] * np.eye(d)
    covs = np.broadcast_to(given, (n, d, d))
    std = np.sqrt(np.abs(np.diagonal(covs, axis1=1, axis2=2)))
    symmetric = np.abs(covs - covs.swapaxes(1, 2)) <= 1e-6 * std[:, :, None] * std[:, None, :]
    _checks.require("cov", covs, symmetric, "each matrix must be symmetric")
    if covariance == "diagonal":
        _checks.require("cov", covs, covs == covs * np.eye(d), "a diagonal covariance has 0 there")
    if covariance == "tied":
        _checks.require("cov", covs, covs == covs[0], "a tied covariance is the same in all states")
    return (covs + covs.swapaxes(1, 2)) / 2


def _factor(state: int, cov: Floats) -> np.ndarray:
    try:
        return np.linalg.cholesky(cov)
    except np.linalg.LinAlgError:
        raise InputError(
            f"cov[{state}] is not positive definite; drop a dependent column or raise its diagonal"
        ) from None


def _entries(d: int, covariance: str) -> tuple[np.ndarray, ...]:
    """The entries that determine a matrix."""
    return np.diag_indices(d) if covariance == "diagonal" else np.tril_indices(d)


class MultivariateFamily(EmissionFamily):
    fixable = ("mean", "cov")
    n_columns = None
    covariance: str
    columns: Labels | None = None
    centres: Floats
    units: Floats
    floors: Floats

    def __init__(self, emission_type: type[Emission], given: Mapping[str, Any]) -> None:
        super().__init__(emission_type, given, ("covariance", "min_std", "columns"))
        form = _checks.choice("covariance", self.constraints.get("covariance", "full"), COVARIANCES)
        self._set(covariance=form)

    def axes(self, name: str) -> int:
        return 2 if name == "mean" or self._fixes_variances else 3

    @property
    def _fixes_variances(self) -> bool:
        return self.covariance == "diagonal" and np.ndim(self.constraints.get("cov", 0)) < 3

    def for_data(self, data: Sequences) -> Self:
        columns = column_names(self.constraints.get("columns"), data)
        data = picked(data, columns)
        x = number_columns(data, self.emission_type, width_of(data))
        scales = [DataScale.of(column, data.bounds) for column in x.T]
        centres, units, floors = np.array([(s.centre, s.unit, s.floor) for s in scales]).T
        if "min_std" in self.constraints:
            given = _checks.floats("min_std", self.constraints["min_std"], (0, 1))
            if given.size not in (1, len(floors)) or given.min() <= 0:
                raise InputError(f"min_std must be above 0: one number, or {len(floors)} of them")
            floors = np.full(len(floors), given)
        return self._with(
            centres=centres, units=units, floors=floors, n_columns=len(floors), columns=columns
        )

    def _fixed_covs(self, n: int) -> tuple[Floats, np.ndarray]:
        """The fixed matrices, and the states whose matrices are free."""
        d = len(self.floors)
        if self._fixes_variances:
            fixed = self.fixed("cov", (n, d))[:, :, None] * np.eye(d)
        else:
            fixed = self.fixed("cov", (n, d, d))
        free = np.asarray(np.isnan(fixed).all(axis=(1, 2)))
        if np.isnan(fixed[~free]).any() or (self.covariance == "tied" and free.any() != free.all()):
            raise InputError(f"cov in {self!r} must fix a matrix whole, or leave it all NaN")
        return fixed, free

    def _member(self, mean: Floats, cov: Floats) -> MultivariateGaussian:
        if "cov" in self.constraints:
            fixed, free = self._fixed_covs(len(mean))
            cov = np.where(free[:, None, None], cov, fixed)
        return MultivariateGaussian(
            self.held("mean", mean), cov, covariance=self.covariance, columns=self.columns
        )

    def _shaped(self, cov: Floats, weights: Floats) -> Floats:
        """The closest matrices of the family's form."""
        if self.covariance == "tied":
            return np.broadcast_to(np.tensordot(weights / weights.sum(), cov, 1), cov.shape)
        return cov * np.eye(cov.shape[1]) if self.covariance == "diagonal" else cov

    def template(self, n_states: int) -> Emission:
        _require_room(n_states, len(self.floors))
        cov = np.diag(np.maximum(self.units, self.floors) ** 2)
        return self._member(np.tile(self.centres, (n_states, 1)), np.tile(cov, (n_states, 1, 1)))

    def constrained(self, emission: MultivariateGaussian) -> Emission:
        if emission._n_columns != self.n_columns:
            raise InputError(f"init has {emission._n_columns} columns, but x has {self.n_columns}")
        require_same_columns(emission._columns, self.columns)
        cov = emission._cov
        if emission._covariance != self.covariance:
            cov = self._shaped(cov, np.ones(len(cov)))
        return self._member(emission._mean, cov)

    def first_guess(self, emission: Any, x: Floats, weights: Floats) -> Emission:
        # Holes are filled from the present guess, so the template's influence has to fade.
        for _ in range(3 if holes_in(x) else 1):
            emission = super().first_guess(emission, x, weights)
        return emission

    def summarise(self, emission: MultivariateGaussian, x: Floats, weights: Floats) -> Any:
        holes, weights = holes_in(x), weights * observed_rows(x)
        pairs = zip(emission._normals(), weights, strict=True)
        with np.errstate(over="ignore", invalid="ignore"):
            moves, scatters = zip(*(law.moments(x, holes, row) for law, row in pairs), strict=True)
        return weights.sum(axis=1), np.array(moves), np.array(scatters)

    def improve(self, emission: MultivariateGaussian, summaries: Sequence[Any]) -> Emission:
        weights, moves, scatters = map(np.array, zip(*summaries, strict=True))
        require_squares(scatters)
        total, old = weights.sum(axis=0), emission._cov
        if not total.any():
            return emission
        move = self._allowed(ratio(np.einsum("qi,qij->ij", weights, moves), total[:, None]), old)
        gaps = moves - move
        scatter = scatters.sum(axis=0) + np.einsum("qi,qij,qik->ijk", weights, gaps, gaps)
        scatter = self._shaped(ratio(scatter, total[:, None, None], old), total)
        cov = floored(scatter, self.floors)
        # A start below the floor may fit better than anything above it.
        worse = misfit(cov, scatter) > misfit(old, scatter) + 1e-12
        return self._member(emission._mean + move, np.where(worse[:, None, None], old, cov))

    def _allowed(self, moves: Floats, covs: Floats) -> Floats:
        """The best moves of the means, given that their fixed entries stay."""
        for move, cov, held in zip(moves, covs, ~self.free("mean", moves.shape), strict=True):
            if held.any():
                move -= cov[:, held] @ np.linalg.solve(cov[np.ix_(held, held)], move[held])
        return moves

    def _own_matrices(self, n: int) -> Ints:
        free = np.flatnonzero(self._fixed_covs(n)[1])
        return free[:1] if self.covariance == "tied" else free

    def encode(self, emission: MultivariateGaussian) -> Floats:
        """Means, then Cholesky factors: the log of the diagonal, and rows divided by it."""
        means = (emission._mean - self.centres) / self.units
        i, j = _entries(len(self.units), self.covariance)
        factors = emission._factors[self._own_matrices(emission.n_states)]
        reals = factors[:, i, j] / factors[:, i, i]
        reals[:, i == j] = np.log(np.diagonal(factors, axis1=1, axis2=2) / self.units)
        return np.concatenate([means[self.free("mean", means.shape)], reals.ravel()])

    def decode(self, vector: Floats, like: MultivariateGaussian) -> Emission:
        free, states = self.free("mean", like._mean.shape), self._own_matrices(like.n_states)
        i, j = _entries(len(self.units), self.covariance)
        means, cov = np.zeros(free.shape), like._cov.copy()
        means[free], reals = vector[: free.sum()], vector[free.sum() :].reshape(-1, len(i))
        diagonals = np.exp(reals[:, i == j].clip(-100, 100)) * self.units
        factors = np.zeros(cov[states].shape)
        factors[:, i, j] = np.where(i == j, 1.0, reals) * diagonals[:, i]
        cov[states] = floored(factors @ factors.swapaxes(1, 2), self.floors)
        if self.covariance == "tied":
            cov[1:] = cov[0]
        return self._member(self.centres + means * self.units, cov)

    def collapsed(self, emission: MultivariateGaussian) -> dict[int, str]:
        held = at_floor(emission._cov, self.floors) & self._fixed_covs(emission.n_states)[1]
        reason = (
            "cov is held at its floor, as the state fits tied values, too few rows or dependent "
            "columns; try fewer states or columns, or MultivariateGaussian.family(min_std=...)"
        )
        return dict.fromkeys(np.flatnonzero(held).tolist(), reason)
