"""Fitting an autoregression: weighted least squares on triangular factors of the data."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from hsmm import _checks
from hsmm._sequences import Sequences
from hsmm._types import Floats
from hsmm.emissions.autoregressive import MAX_LAGS, Autoregressive, arguments_of
from hsmm.emissions.base import Emission, EmissionFamily
from hsmm.emissions.covariance import holes_in, unseen_scatter
from hsmm.emissions.multivariate import MultivariateFamily, MultivariateGaussian
from hsmm.emissions.reading import MAX_CELLS, observed_rows, picked, width_of
from hsmm.errors import InputError


class AutoregressiveFamily(EmissionFamily):
    """A state's regression is a table (1 + lags × d, d): the intercept, then each lagged column."""

    fixable = ("intercept", "coefficients", "std", "cov")
    n_columns = None
    lags: int
    noise: MultivariateFamily

    def __init__(self, emission_type: type[Emission], given: Mapping[str, Any]) -> None:
        super().__init__(emission_type, given, ("lags", "covariance", "min_std", "columns"))
        fixed = self.constraints.get("coefficients", np.zeros(()))
        if fixed.ndim == 1 and self.constraints.get("lags", 1) == 1:
            self.constraints["coefficients"] = fixed = fixed[:, None]
        lags = self.constraints.get("lags", fixed.shape[1] if fixed.ndim in (2, 4) else 1)
        self._set(lags=_checks.integer("lags", lags, 1, MAX_LAGS))

    def axes(self, name: str) -> int:
        if name in ("std", "cov"):
            return 1 if name == "std" else self.noise.axes(name)
        return len(self._shapes(1)[name])

    def for_data(self, data: Sequences) -> Self:
        if (longest := np.diff(data.bounds).max()) <= self.lags:
            raise InputError(f"lags is {self.lags}, but the longest sequence has {longest} steps")
        passed = ("cov", "covariance", "min_std", "columns")
        options = {name: self.constraints.get(name) for name in passed}
        width = width_of(picked(data, options["columns"]))
        if (std := self.constraints.get("std")) is not None:
            if width > 1 or options["cov"] is not None:
                raise InputError("std is for one column; for several, fix cov instead")
            _checks.require("std", std, ~(std <= 0), "it must be above 0")
            options["cov"] = std[..., None, None] ** 2
        noise = MultivariateFamily(MultivariateGaussian, {"mean": 0, **options})
        return self._with(noise=noise.for_data(data), n_columns=width)

    def _shapes(self, n: int) -> dict[str, tuple[int, ...]]:
        d = len(self.noise.units)
        columns = (d,) if d > 1 else ()
        return {"intercept": (n, *columns), "coefficients": (n, self.lags, *columns, *columns)}

    def _tables(self, intercept: Floats, coefficients: Floats) -> Floats:
        n, d = len(intercept), len(self.noise.units)
        slopes = coefficients.reshape(n, self.lags, d, d).swapaxes(2, 3).reshape(n, -1, d)
        return np.concatenate([intercept.reshape(n, 1, d), slopes], axis=1)

    def _fixed_tables(self, n: int) -> Floats:
        return self._tables(*(self.fixed(name, shape) for name, shape in self._shapes(n).items()))

    def _held(self, tables: Floats) -> Floats:
        fixed = self._fixed_tables(len(tables))
        return np.where(np.isnan(fixed), tables, fixed)

    def _member(self, tables: Floats, noise: Emission) -> Autoregressive:
        tables, d = self._held(tables), tables.shape[2]
        coefficients = tables[:, 1:].reshape(-1, self.lags, d, d).swapaxes(2, 3)
        return Autoregressive(**arguments_of(tables[:, 0], coefficients, noise))

    def _from_centred(self, tables: Floats, noise: Emission) -> Autoregressive:
        """The member whose regression, on data less their centres, is `tables`."""
        tables = self._held(tables)
        tables[:, 0] += self._offsets(tables)
        return self._member(tables, noise)

    def _offsets(self, tables: Floats) -> Floats:
        return self.noise.centres - np.tile(self.noise.centres, self.lags) @ tables[:, 1:]

    def template(self, n_states: int) -> Emission:
        d = len(self.noise.units)
        _checks.integer("states × (lags × columns)²", n_states * (self.lags * d) ** 2, 1, MAX_CELLS)
        tables = np.zeros((n_states, 1 + self.lags * d, d))
        return self._from_centred(tables, self.noise.template(n_states))

    def constrained(self, emission: Autoregressive) -> Emission:
        if emission._lags != self.lags:
            raise InputError(f"init has {emission._lags} lags, but {self!r} has {self.lags}")
        noise = self.noise.adopt(emission._noise)
        return self._member(self._tables(emission._intercept, emission._coefficients), noise)

    def features(self, x: Floats) -> Floats:
        """The levels, and signed roots of their products with the first lags."""
        gaps = x[:, :4] - self.noise.centres
        products = (gaps[:, :1] * gaps[:, 1:]).reshape(len(x), -1)
        return np.hstack([gaps[:, 0], np.sign(products) * np.sqrt(np.abs(products))])

    def _origins(self, n: int) -> Floats:
        """What each state's lags are measured from. A fixed intercept cannot absorb a shift."""
        free = np.isnan(self._fixed_tables(n)[:, 0]).all(axis=1, keepdims=True)
        return np.where(free, np.tile(self.noise.centres, self.lags), 0.0)

    def summarise(self, emission: Autoregressive, x: Floats, weights: Floats) -> Any:
        """By state: the weight, the factor of (1, lags, residuals), and the holes' scatter."""
        seen, d = observed_rows(x[:, 0]), x.shape[2]
        x, weights = x[seen], weights[:, seen]
        holes, lagged = holes_in(x[:, 0]), x[:, 1:].reshape(len(x), self.lags * d)
        origins, factors, unseen = self._origins(len(weights)), [], []
        for i, law in enumerate(emission._noise._normals()):
            residuals, covariances = law.completed(emission._residuals(x, i), holes)
            columns = np.vstack([np.ones(len(x)), (lagged - origins[i]).T, residuals.T])
            columns *= np.sqrt(weights[i])
            factors.append(np.linalg.qr(columns.T, mode="r") if len(x) else columns.T)
            unseen.append(unseen_scatter(d, holes, covariances, weights[i]))
        return weights.sum(axis=1), np.array(factors), np.array(unseen)

    def improve(self, emission: Autoregressive, summaries: Sequence[Any]) -> Emission:
        weights, factors, unseen = zip(*summaries, strict=True)
        total, scatter = np.sum(weights, axis=0), np.sum(unseen, axis=0)
        stacked, free = np.concatenate(factors, axis=1), np.isnan(self._fixed_tables(len(total)))
        moves, laws = np.zeros(free.shape), emission._noise._normals()
        for i in np.flatnonzero(total > 0):
            design, residuals = np.hsplit(stacked[i], [free.shape[1]])
            moves[i] = _regression(design, residuals, free[i], laws[i].whitener)
            left = residuals - design @ moves[i]
            scatter[i] += left.T @ left
        moves[:, 0] -= np.einsum("ik,ikj->ij", self._origins(len(total)), moves[:, 1:])
        noise = self.noise.improve(emission._noise, [(total, emission._noise._mean, scatter)])
        return self._member(
            self._tables(emission._intercept, emission._coefficients) + moves, noise
        )

    @property
    def _units(self) -> Floats:
        return self.noise.units / np.append(1.0, np.tile(self.noise.units, self.lags))[:, None]

    def encode(self, emission: Autoregressive) -> Floats:
        tables = self._tables(emission._intercept, emission._coefficients)
        tables[:, 0] -= self._offsets(tables)
        reals = (tables / self._units)[np.isnan(self._fixed_tables(len(tables)))]
        return np.concatenate([reals, self.noise.encode(emission._noise)])

    def decode(self, vector: Floats, like: Autoregressive) -> Emission:
        free = np.isnan(self._fixed_tables(like.n_states))
        reals = np.zeros(free.shape)
        reals[free], noise = np.split(vector, [np.count_nonzero(free)])
        return self._from_centred(reals * self._units, self.noise.decode(noise, like._noise))

    def collapsed(self, emission: Autoregressive) -> dict[int, str]:
        reason = (
            "the noise is held at its floor, as the state predicts its steps exactly; "
            "try fewer states or lags, or Autoregressive.family(min_std=...)"
        )
        return dict.fromkeys(self.noise.collapsed(emission._noise), reason)


def _regression(design: Floats, targets: Floats, free: np.ndarray, whitener: Floats) -> Floats:
    """The least-squares table that is 0 where not `free`."""
    table = np.zeros(free.shape)
    if (free == free[:, :1]).all():
        table[free[:, 0]] = _solved(design[:, free[:, 0]], targets)
    else:  # equations with different terms are linked through their noise
        joint = np.kron(design, whitener)[:, free.ravel()]
        table[free] = _solved(joint, (targets @ whitener.T).reshape(-1, 1))[:, 0]
    return table


def _solved(design: np.ndarray, targets: Floats) -> Floats:
    sizes = np.abs(design).max(axis=0)
    sizes[sizes == 0] = 1.0
    return np.linalg.lstsq(design / sizes, targets, rcond=1e-12)[0] / sizes[:, None]
