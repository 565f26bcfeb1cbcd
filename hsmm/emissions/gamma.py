"""Positive observations, such as step lengths, with an optional mass at zero."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hsmm._sequences import Sequences
from hsmm._types import Floats, Ints
from hsmm.emissions.base import Emission, EmissionFamily, ratio
from hsmm.emissions.parametric import Parametric, ParametricFamily
from hsmm.emissions.reading import DataScale, number_column
from hsmm.emissions.special import LOG_2PI, log_ratio, stirling_error

# Above this shape, a difference of logarithms has too few digits.
_NARROW = 1e3


class Gamma(Parametric):
    """A gamma law in each state.

    Parameters
    ----------
    shape, scale : array_like
        One entry for each state, or one number for all. The mean is their product.
    zero_mass : array_like, optional
        The probability of exactly 0. Without it the data may hold no zeros.

    Examples
    --------
    >>> Gamma(shape=1, scale=[1, 10], zero_mass=[0.5, 0.1]).logpdf([0.0]).round(3)
    array([[-0.693, -2.303]])
    """

    parameters: ClassVar = {"shape": "positive", "scale": "positive", "zero_mass": "probability"}

    def __init__(
        self, shape: ArrayLike, scale: ArrayLike, *, zero_mass: ArrayLike | None = None
    ) -> None:
        optional = {} if zero_mass is None else {"zero_mass": zero_mass}
        super().__init__(shape=shape, scale=scale, **optional)

    @classmethod
    def family(cls, **constraints: Any) -> EmissionFamily:
        """Any parameter can be fixed, and `max_shape` replaces the ceiling taken from the data.

        There is a mass at zero if the data hold zeros, or if `zero_mass` is given (NaN fits it).
        """
        return _GammaFamily(cls, constraints)

    @property
    def _zero_mass(self) -> Floats:
        return self.params.get("zero_mass", np.zeros(self.n_states))

    def _own_family(self) -> EmissionFamily:
        return self.family(zero_mass=np.nan if "zero_mass" in self._names else None)

    def _read(self, data: Sequences) -> Floats:
        """Columns: the value, and its logarithm (NaN at a zero)."""
        x = _lengths(data)
        if "zero_mass" not in self._names:
            data.require(x != 0, "for exact zeros, a Gamma emission needs zero_mass")
        return np.column_stack([x, _logs(x)])

    def _deviances(self, x: Floats) -> Floats:
        """y - 1 - log y for y = x / mean, by (state, step); 0 unless x is positive."""
        values, logs = x.T
        shape, mean = self._table[0], (self._table[0] * self._table[1])[:, None]
        gaps = values - mean
        if shape.max() > _NARROW:
            deviances = gaps / mean - log_ratio(np.where(values > 0, values, np.nan), mean, gaps)
        else:
            deviances = gaps / mean - logs + np.log(mean)
        deviances[:, np.isnan(logs)] = 0.0
        return deviances

    def _scores(self, x: Floats) -> Floats:
        shape, mass = self._table[0, :, None], self._zero_mass[:, None]
        with np.errstate(divide="ignore"):
            at_zero, elsewhere = np.log(mass), np.log1p(-mass)
        scores = self._deviances(x)
        with np.errstate(over="ignore"):
            scores *= -shape
        scores += elsewhere + (np.log(shape) - LOG_2PI) / 2 - stirling_error(shape)
        scores -= x[:, 1]
        scores[:, x[:, 0] == 0] = at_zero
        scores[:, np.isnan(x[:, 0])] = 0.0
        return scores

    def _sample(self, states: Ints, rng: np.random.Generator) -> Floats:
        # With a small shape a draw can underflow to 0, which would mean something else.
        draws = np.maximum(rng.gamma(*self._table[:2, states]), np.finfo(float).tiny)
        return np.where(rng.random(len(states)) < self._zero_mass[states], 0.0, draws)

    def _moments(self) -> tuple[Floats, Floats]:
        (shape, scale), mass = self._table[:2], self._zero_mass
        mean = (1 - mass) * shape * scale
        return mean, mean * scale * (1 + mass * shape)

    def _cdf_bounds(self, x: Floats, column: int | None = None) -> tuple[Floats, Floats]:
        (shape, scale), mass = self._table[:2, :, None], self._zero_mass[:, None]
        up_to = mass + (1 - mass) * special.gammainc(shape, x[:, 0] / scale)
        return np.where(x[:, 0] == 0, 0.0, up_to), up_to

    def _sort_key(self) -> Floats:
        return self._moments()[0]


class _GammaFamily(ParametricFamily):
    guards = {"shape": "max_shape"}  # noqa: RUF012
    zero_share = 0.0

    def for_data(self, data: Sequences) -> Self:
        x = _lengths(data)
        # The spread of the logarithms is about 1 / √shape.
        scale = DataScale.of(_logs(x), data.bounds)
        if np.unique(x[x > 0]).size < 2:
            scale = dataclasses.replace(scale, floor=1e-3)
        return self._with(scale=scale, zero_share=float(np.mean(x == 0)))

    def _with_mass(self, shape: Floats, scale: Floats, mass: Floats | None = None) -> Parametric:
        values = {"shape": shape, "scale": scale}
        if mass is not None or self.zero_share or "zero_mass" in self.constraints:
            values["zero_mass"] = np.full(len(shape), self.zero_share) if mass is None else mass
        return self.member(values)

    def template(self, n_states: int) -> Parametric:
        shape = self.limited("shape", np.ones(n_states))
        return self._with_mass(shape, np.full(n_states, np.exp(self.scale.centre)))

    def constrained(self, emission: Parametric) -> Emission:
        return self._with_mass(*emission._table)

    def features(self, x: Floats) -> Floats:
        least = np.nanmin(x[:, 1], initial=self.scale.centre)
        return np.where(x[:, :1] == 0, least - 1, x[:, 1:])

    def summarise(self, emission: Gamma, x: Floats, weights: Floats) -> Floats:
        positive, mean = x[:, 0] > 0, emission._table[0] * emission._table[1]
        gaps = np.where(positive, x[:, 0] - mean[:, None], 0.0)
        sums = [
            weights @ (x[:, 0] == 0),
            weights @ positive,
            weights @ np.where(positive, x[:, 0], 0),
        ]
        return np.array(
            sums + [np.einsum("it,it->i", weights, y) for y in (gaps, emission._deviances(x))]
        )

    def improve(self, emission: Gamma, summaries: Sequence[Floats]) -> Emission:
        zeros, total, values, gaps, deviances = np.sum(summaries, axis=0)
        (old_shape, old_scale), seen = emission._table[:2], values > 0
        old_mean = old_shape * old_scale
        mean, gap = ratio(values, total * seen, old_mean), ratio(gaps, total)
        # The log of the mean less the mean of the logs.
        spread = ratio(deviances, total) - gap / old_mean + log_ratio(mean, old_mean, gap)
        shape = np.where(
            self.free("scale", len(mean)),
            _shape_for(np.maximum(spread, 1e-300)),
            _inverse_digamma(np.log(mean / old_scale) - spread),
        )
        shape = np.where(seen, self.limited("shape", shape, old_shape), old_shape)
        shape = self.held("shape", shape)
        mass = ratio(zeros, zeros + total, emission._zero_mass)
        scale = np.where(seen, mean / shape, old_scale)
        return self._with_mass(shape, scale, mass if "zero_mass" in emission._names else None)


def _lengths(data: Sequences) -> Floats:
    x = number_column(data, Gamma)
    data.require(~(x < 0), "a Gamma emission needs values of 0 or more")
    return x


def _logs(x: Floats) -> Floats:
    return np.log(np.where(x > 0, x, np.nan))


def _shape_for(spread: Floats) -> Floats:
    """The root of log k - ψ(k) = spread, by Newton's method on 1 / k."""
    guess = (3 - spread + np.sqrt((spread - 3) ** 2 + 24 * spread)) / (12 * spread)
    shape, wide = guess.copy(), spread > 1e-4  # for the others the guess is exact
    k = shape[wide]
    for _ in range(4):
        k = k / (1 + (np.log(k) - special.digamma(k) - spread[wide]) / (1 - k * special.zeta(2, k)))
    shape[wide] = k
    return shape


def _inverse_digamma(y: Floats) -> Floats:
    y = np.minimum(y, 600.0)
    k = np.where(y > -2.22, np.exp(y) + 0.5, -1 / (np.minimum(y, -2.22) + np.euler_gamma))
    for _ in range(5):
        k = k - (special.digamma(k) - y) / special.zeta(2, k)
    return k
