"""Observations that depend on those just before them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hsmm import _checks
from hsmm._sequences import Sequences, read_sequences
from hsmm._types import Floats, Ints
from hsmm.emissions.base import Emission, EmissionFamily
from hsmm.emissions.covariance import holes_in
from hsmm.emissions.gaussian import Gaussian
from hsmm.emissions.multivariate import MultivariateGaussian
from hsmm.emissions.parametric import per_state
from hsmm.emissions.reading import MAX_CELLS, number_columns, observed_rows
from hsmm.errors import InputError

MAX_LAGS = 200


class Autoregressive(Emission):
    """x[t] = intercept + Σ_k coefficients[k - 1] · x[t - k] + normal noise, in each state.

    The likelihood is conditional on the lags. A step counts as missing if any of its lags is
    missing, or lies before the start of its sequence.

    Parameters
    ----------
    intercept : array_like, (S,) or one number; (S, d) for several columns
    coefficients : array_like, (S, lags), or (S,) for one lag; (S, lags, d, d) for several columns
    std : array_like, (S,) or one number
        Of the noise, for one column.
    cov, covariance
        Of the noise, for several columns, as in `MultivariateGaussian`.
    columns : sequence, optional
        The names of the columns, by which they are picked from a DataFrame.
    """

    _intercept: Floats
    """(S, d), also for one column."""
    _coefficients: Floats
    """(S, lags, d, d)."""
    _noise: MultivariateGaussian

    def __init__(
        self,
        intercept: ArrayLike,
        coefficients: ArrayLike,
        std: ArrayLike | None = None,
        *,
        cov: ArrayLike | None = None,
        covariance: str = "full",
        columns: Iterable[Any] | None = None,
    ) -> None:
        if (std is None) == (cov is None):
            raise InputError("give either std, for one column, or cov, for several")
        if cov is None:
            table = _checks.floats("coefficients", coefficients, (1, 2))
            table = table.reshape(len(table), -1, 1, 1)
            levels, _, stds = per_state(
                intercept=intercept, coefficients=table[:, 0, 0, 0], std=std
            )
            _checks.require("std", stds, stds > 0, "it must be above 0")
            levels, cov = levels[:, None], stds[:, None, None] ** 2
        else:
            table = _checks.floats("coefficients", coefficients, 4)
            levels = _checks.floats("intercept", intercept, 2)
        (n, d), lags = levels.shape, _checks.integer("lags", table.shape[1], 1, MAX_LAGS)
        if table.shape != (n, lags, d, d):
            raise InputError(
                f"coefficients has shape {table.shape}, but intercept calls for {(n, lags, d, d)}"
            )
        noise = MultivariateGaussian(np.zeros((n, d)), cov, covariance=covariance, columns=columns)
        self._set(_intercept=levels, _coefficients=table, _noise=noise)
        self._set(n_states=n, _lags=lags, _n_columns=d, _columns=noise._columns)

    @property
    def params(self) -> dict[str, Any]:
        return arguments_of(self._intercept, self._coefficients, self._noise)

    @classmethod
    def family(cls, **constraints: Any) -> EmissionFamily:
        """`lags` is 1 by default, and any parameter can be fixed.

        `covariance`, `min_std` and `columns` are as in `MultivariateGaussian.family`.
        """
        from hsmm.emissions.regression import AutoregressiveFamily

        return AutoregressiveFamily(cls, constraints)

    def _own_family(self) -> EmissionFamily:
        return self.family(
            lags=self._lags, covariance=self.params.get("covariance"), columns=self._columns
        )

    def _read(self, data: Sequences) -> Floats:
        """(steps, the value and its lags, columns); all NaN unless the lags are known."""
        data = self._own_columns(data)
        x, lags = number_columns(data, Autoregressive, self._n_columns), self._lags
        _checks.integer("steps × lags × columns", x.size * lags, 1, 10 * MAX_CELLS)
        rows = np.full((len(x), lags + 1, x.shape[1]), np.nan)
        for k in range(min(lags + 1, len(x))):
            rows[k:, k] = x[: len(x) - k]
        within = np.arange(len(x)) - np.repeat(data.bounds[:-1], np.diff(data.bounds))
        unknown = np.isnan(rows[:, 1:]).any(axis=(1, 2)) | np.isnan(x).all(axis=1)
        rows[(within < lags) | unknown] = np.nan
        return rows

    def _residuals(self, x: Floats, state: int) -> Floats:
        slopes = self._coefficients[state].swapaxes(1, 2).reshape(-1, self._n_columns)
        return x[:, 0] - self._intercept[state] - x[:, 1:].reshape(len(x), len(slopes)) @ slopes

    def _scores(self, x: Floats) -> Floats:
        holes, laws = holes_in(x[:, 0]), enumerate(self._noise._normals())
        scores = np.array([law.scores(self._residuals(x, i), holes) for i, law in laws])
        scores[:, ~observed_rows(x[:, 0])] = 0.0
        return scores

    def _cdf_bounds(self, x: Floats, column: int | None = None) -> tuple[Floats, Floats]:
        j = self._column(column)
        residuals = np.array([self._residuals(x, i)[:, j] for i in range(self.n_states)])
        return Gaussian(0, np.sqrt(self._noise._cov[:, j, j]))._cdf_bounds(residuals)

    def _sample(self, states: Ints, rng: np.random.Generator) -> Floats:
        """The lags of the first step are at the level of its state."""
        level = self._level(states[0] if len(states) else 0)
        return self._sample_paths(states[None], rng, np.tile(level, (self._lags, 1)))[0]

    def _sample_paths(self, states: Ints, rng: np.random.Generator, previous: Any) -> Floats:
        from hsmm.kernels.autoregressive import add_lags

        earlier = number_columns(read_sequences("x", previous), Autoregressive, self._n_columns)
        last = earlier[-self._lags :]
        if len(last) < self._lags or np.isnan(last).any():
            raise InputError(
                f"an autoregression goes on from its last {self._lags} observations, "
                "so none of them may be missing"
            )
        noise = self._intercept[states] + self._noise._sample_paths(states, rng, None)
        paths = np.hstack([np.tile(last, (len(states), 1, 1)), noise])
        add_lags(paths, np.array(states, dtype=np.int64, order="C"), self._coefficients)
        if not np.isfinite(paths).all():
            raise InputError("the sample overflows, as these coefficients are explosive")
        return paths[:, self._lags :, 0] if self._n_columns == 1 else paths[:, self._lags :]

    def _level(self, state: int) -> np.ndarray:
        """Where a state draws the observations; 0 if it does not."""
        pull = np.eye(self._n_columns) - self._coefficients[state].sum(axis=0)
        if np.linalg.eigvals(pull).real.min() <= 1e-12:
            return np.zeros(self._n_columns)
        return np.linalg.solve(pull, self._intercept[state])

    def _sort_key(self) -> Floats:
        return np.array([self._level(state)[0] for state in range(self.n_states)])

    def _by_state(self) -> dict[str, Floats]:
        if self._n_columns == 1:
            lags = {f"lag {k}": row for k, row in enumerate(self._coefficients.T[0, 0], 1)}
            return {"intercept": self._intercept[:, 0], **lags, "std": self.params["std"]}
        columns = {f"intercept[{j}]": row for j, row in enumerate(self._intercept.T)}
        for k, i, j in np.ndindex(self._coefficients.shape[1:]):
            columns[f"lag {k + 1}[{i}, {j}]"] = self._coefficients[:, k, i, j]
        noise = self._noise._by_state()
        return columns | {name: noise[name] for name in noise if name.startswith("cov")}


def arguments_of(intercept: Floats, coefficients: Floats, noise: Emission) -> dict[str, Any]:
    """The constructor's arguments, which for one column have no axes of columns."""
    spread = {name: value for name, value in noise.params.items() if name != "mean"}
    if noise._n_columns == 1:
        intercept, coefficients = intercept[:, 0], coefficients[:, :, 0, 0]
        std = np.sqrt(spread.pop("cov")[:, 0, 0])
        std.flags.writeable = False
        spread = {"std": std, **spread}
    return {"intercept": intercept, "coefficients": coefficients, **spread}
