"""Observations that depend on those just before them."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hsmm import _checks
from hsmm._sequences import Sequences, read_sequences
from hsmm._types import Floats, Ints
from hsmm.emissions.base import Emission, EmissionFamily
from hsmm.emissions.parametric import floor_reason, per_state
from hsmm.emissions.reading import DataScale, number_column, require_squares
from hsmm.emissions.special import LOG_2PI
from hsmm.errors import InputError

MAX_LAGS = 200


class Autoregressive(Emission):
    """x[t] = intercept + Σ_k coefficients[k - 1] · x[t - k] + normal noise, in each state.

    The likelihood is conditional on the lags. A step counts as missing if one of its lags is
    missing, or lies before the start of its sequence.

    Parameters
    ----------
    intercept : array_like
        One entry for each state, or one number for all.
    coefficients : array_like, (S, lags)
        Or (S,) for one lag.
    std : array_like
        Of the noise.
    """

    _intercept: Floats
    _coefficients: Floats
    _std: Floats

    def __init__(self, intercept: ArrayLike, coefficients: ArrayLike, std: ArrayLike) -> None:
        table = _checks.floats("coefficients", coefficients, (1, 2))
        table = table.reshape(len(table), -1)
        lags = _checks.integer("the number of lags", table.shape[1], 1, MAX_LAGS)
        intercepts, _, stds = per_state(intercept=intercept, coefficients=table[:, 0], std=std)
        _checks.require("std", stds, stds > 0, "it must be above 0")
        self._set(_intercept=intercepts, _coefficients=table, _std=stds)
        self._set(n_states=len(table), _lags=lags)

    @property
    def params(self) -> dict[str, Any]:
        return {"intercept": self._intercept, "coefficients": self._coefficients, "std": self._std}

    @classmethod
    def family(cls, **constraints: Any) -> EmissionFamily:
        """`lags` is 1 by default. Any parameter can be fixed, and `min_std` sets the floor."""
        return _AutoregressiveFamily(cls, constraints)

    def _own_family(self) -> EmissionFamily:
        return self.family(lags=self._lags)

    def _read(self, data: Sequences) -> Floats:
        """Columns: the value and its lags; all NaN unless all are known."""
        x = np.concatenate([np.full(self._lags, np.nan), number_column(data, Autoregressive)])
        rows = np.lib.stride_tricks.sliding_window_view(x, self._lags + 1)[:, ::-1].copy()
        within = np.arange(len(rows)) - np.repeat(data.bounds[:-1], np.diff(data.bounds))
        rows[(within < self._lags) | np.isnan(rows).any(axis=1)] = np.nan
        return rows

    def _residuals(self, x: Floats) -> Floats:
        """By (state, step). Taken about the first lag, so that a large offset cancels exactly."""
        last, lagged = x[:, 1], x[:, 2:] - x[:, 1:2]
        drift = self._intercept[:, None] - (1 - self._coefficients.sum(axis=1))[:, None] * last
        return (x[:, 0] - last) - drift - self._coefficients[:, 1:] @ lagged.T

    def _scores(self, x: Floats) -> Floats:
        std = self._std[:, None]
        scores = -((self._residuals(x) / std) ** 2 + LOG_2PI) / 2 - np.log(std)
        scores[:, np.isnan(x[:, 0])] = 0.0
        return scores

    def _cdf_bounds(self, x: Floats, column: int | None = None) -> tuple[Floats, Floats]:
        below = special.ndtr(self._residuals(x) / self._std[:, None])
        return below, below

    def _sample(self, states: Ints, rng: np.random.Generator) -> Floats:
        """The lags of the first step are at the level of its state."""
        previous = np.full(self._lags, self._sort_key()[states[0]] if len(states) else 0.0)
        return self._sample_paths(states[None], rng, previous)[0]

    def _sample_paths(self, states: Ints, rng: np.random.Generator, previous: Any) -> Floats:
        from hsmm.kernels.autoregressive import add_lags

        last = number_column(read_sequences("x", previous), Autoregressive)[-self._lags :]
        if len(last) < self._lags or np.isnan(last).any():
            raise InputError(
                f"an autoregression goes on from its last {self._lags} observations, "
                "so none of them may be missing"
            )
        noise = self._intercept[states] + self._std[states] * rng.standard_normal(states.shape)
        paths = np.hstack([np.tile(last, (len(states), 1)), noise])
        add_lags(paths, np.array(states, dtype=np.int64, order="C"), self._coefficients)
        if not np.isfinite(paths).all():
            raise InputError("the sample overflows, as these coefficients are explosive")
        return paths[:, self._lags :]

    def _sort_key(self) -> Floats:
        """The level that each state is drawn toward; 0 if it is not."""
        pull = 1 - self._coefficients.sum(axis=1)
        return np.divide(self._intercept, pull, out=np.zeros(len(pull)), where=pull > 0)

    def _by_state(self) -> dict[str, Floats]:
        lags = {f"lag {k}": column for k, column in enumerate(self._coefficients.T, 1)}
        return {"intercept": self._intercept, **lags, "std": self._std}


class _AutoregressiveFamily(EmissionFamily):
    fixable = ("intercept", "coefficients", "std")
    scale = DataScale()
    lags: int

    def __init__(self, emission_type: type[Emission], given: Mapping[str, Any]) -> None:
        super().__init__(emission_type, given, ("lags", "min_std"))
        fixed = self.constraints.get("coefficients", np.zeros(()))
        if fixed.ndim == 1 and self.constraints.get("lags", 1) == 1:
            self.constraints["coefficients"] = fixed = fixed[:, None]
        lags = self.constraints.get("lags", fixed.shape[-1] if fixed.ndim else 1)
        self._set(lags=_checks.integer("lags", lags, 1, MAX_LAGS))

    def axes(self, name: str) -> int:
        return 2 if name == "coefficients" else 1

    @property
    def floor(self) -> float:
        return _checks.number("min_std", self.constraints.get("min_std", self.scale.floor), 1e-300)

    def for_data(self, data: Sequences) -> Self:
        x = number_column(data, Autoregressive)
        if (longest := np.diff(data.bounds).max()) <= self.lags:
            raise InputError(f"lags is {self.lags}, but the longest sequence has {longest} steps")
        return self._with(scale=DataScale.of(x, data.bounds))

    def _member(self, *values: Floats) -> Autoregressive:
        return Autoregressive(*map(self.held, self.fixable, values))

    def template(self, n_states: int) -> Emission:
        coefficients = self.held("coefficients", np.zeros((n_states, self.lags)))
        std = np.full(n_states, max(self.scale.unit, self.floor))
        return self._member(self.scale.centre * (1 - coefficients.sum(axis=1)), coefficients, std)

    def constrained(self, emission: Autoregressive) -> Emission:
        if emission._lags != self.lags:
            raise InputError(f"init has {emission._lags} lags, but {self!r} has {self.lags}")
        return self._member(*emission.params.values())

    def features(self, x: Floats) -> Floats:
        """The level, and signed roots of its products with the first lags."""
        gaps = x[:, :4] - self.scale.centre
        products = gaps[:, :1] * gaps[:, 1:]
        return np.hstack([gaps[:, :1], np.sign(products) * np.sqrt(np.abs(products))])

    def _origins(self, n_states: int) -> Floats:
        """What the lags are measured from. A fixed intercept cannot absorb a shift."""
        return np.where(self.free("intercept", n_states), self.scale.centre, 0.0)

    def summarise(self, emission: Autoregressive, x: Floats, weights: Floats) -> Any:
        """The triangular factor of each weighted regression of the residuals on 1 and the lags."""
        seen = ~np.isnan(x[:, 0])
        x, weights = x[seen], weights[:, seen]
        factors = []
        for row, origin, residuals in zip(
            weights, self._origins(len(weights)), emission._residuals(x), strict=True
        ):
            columns = np.vstack([np.ones(len(x)), x[:, 1:].T - origin, residuals]) * np.sqrt(row)
            factors.append(np.linalg.qr(columns.T, mode="r") if len(x) else columns.T)
        return weights.sum(axis=1), np.array(factors)

    def improve(self, emission: Autoregressive, summaries: Sequence[Any]) -> Emission:
        weights, factors = zip(*summaries, strict=True)
        total, stacked = np.sum(weights, axis=0), np.concatenate(factors, axis=1)
        with np.errstate(over="ignore"):
            require_squares(stacked**2)
        free, std = self._free(emission.n_states)[:, :-1], emission._std.copy()
        moves = np.zeros(free.shape)
        for i in np.flatnonzero(total > 1e-200):
            design, residuals = stacked[i][:, :-1][:, free[i]], stacked[i][:, -1]
            norms = np.linalg.norm(design, axis=0)
            norms[norms == 0] = 1.0
            moves[i, free[i]] = np.linalg.lstsq(design / norms, residuals, rcond=1e-12)[0] / norms
            spread = np.linalg.norm(residuals - design @ moves[i, free[i]]) / np.sqrt(total[i])
            std[i] = max(spread, min(self.floor, std[i]))
        shift = moves[:, 0] - self._origins(len(std)) * moves[:, 1:].sum(axis=1)
        return self._member(emission._intercept + shift, emission._coefficients + moves[:, 1:], std)

    def _free(self, n: int) -> np.ndarray:
        lags = self.free("coefficients", (n, self.lags))
        return np.column_stack([self.free("intercept", n), lags, self.free("std", n)])

    def encode(self, emission: Autoregressive) -> Floats:
        intercept, coefficients, std = emission.params.values()
        centred = intercept - self.scale.centre * (1 - coefficients.sum(axis=1))
        reals = [centred / self.scale.unit, coefficients, np.log(std / self.scale.unit)]
        return np.column_stack(reals)[self._free(len(std))]

    def decode(self, vector: Floats, like: Autoregressive) -> Emission:
        free = self._free(like.n_states)
        reals = np.zeros(free.shape)
        reals[free] = vector
        coefficients = self.held("coefficients", reals[:, 1:-1])
        intercept = reals[:, 0] * self.scale.unit + self.scale.centre * (
            1 - coefficients.sum(axis=1)
        )
        std = np.exp(reals[:, -1].clip(-300, 300)) * self.scale.unit
        return self._member(
            intercept, coefficients, np.maximum(std, np.minimum(self.floor, like._std))
        )

    def collapsed(self, emission: Autoregressive) -> dict[int, str]:
        held = (emission._std <= self.floor * (1 + 1e-6)) & self.free("std", emission.n_states)
        reason = floor_reason("std", "min_std", self.floor, Autoregressive)
        return dict.fromkeys(np.flatnonzero(held).tolist(), reason)
