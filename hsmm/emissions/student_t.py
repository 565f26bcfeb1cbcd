"""Observations with heavy tails.

The t law has no sufficient statistics. Its M-step maximises a lower bound that touches the
likelihood at the present parameters: Jensen's inequality on log(1 + z² / df), within narrow bins
of |z|. One bin would be the usual EM step, which crawls where df is large; with many the bound is
nearly the likelihood itself.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hsmm._types import Floats, Ints
from hsmm.emissions.base import Emission, EmissionFamily
from hsmm.emissions.gaussian import mean_and_spread
from hsmm.emissions.parametric import Parametric, ParametricFamily
from hsmm.emissions.special import LOG_2PI
from hsmm.kernels.student_t import binned_moments


class StudentT(Parametric):
    """A Student t law in each state.

    Parameters
    ----------
    df, loc, scale : array_like
        As in `scipy.stats.t`. One entry for each state, or one number for all.
    """

    parameters: ClassVar = {"df": "df", "loc": "location", "scale": "scale"}

    def __init__(self, df: ArrayLike, loc: ArrayLike, scale: ArrayLike) -> None:
        super().__init__(df=df, loc=loc, scale=scale)

    @classmethod
    def family(cls, **constraints: Any) -> EmissionFamily:
        """`df`, `loc` and `scale` can be fixed, and `min_scale` replaces the data's floor."""
        return _StudentTFamily(cls, constraints)

    def _scores(self, x: Floats) -> Floats:
        scores = np.empty((self.n_states, len(x)))
        for row, (df, loc, scale) in zip(scores, self._table.T, strict=True):
            z = (x - loc) / (scale * math.sqrt(df))
            row[:] = _log_peak(df) - math.log(scale) - (df + 1) / 2 * np.log1p(z * z)
        scores[:, np.isnan(x)] = 0.0
        return scores

    def _sample(self, states: Ints, rng: np.random.Generator) -> Floats:
        df, loc, scale = self._table[:, states]
        return loc + scale * rng.standard_t(df)

    def _moments(self) -> tuple[Floats, Floats]:
        df, loc, scale = self._table
        variance = np.divide(scale**2 * df, df - 2, out=np.full(len(df), np.inf), where=df > 2)
        return np.where(df > 1, loc, np.nan), np.where(df > 1, variance, np.nan)

    def _cdf_bounds(self, x: Floats, column: int | None = None) -> tuple[Floats, Floats]:
        df, loc, scale = self._table[:, :, None]
        below = special.stdtr(df, (x - loc) / scale)
        return below, below

    def _sort_key(self) -> Floats:
        return self._table[1]


class _StudentTFamily(ParametricFamily):
    guards = {"scale": "min_scale"}  # noqa: RUF012

    def first_guess(self, emission: StudentT, x: Floats, weights: Floats) -> Emission:
        loc, spread = mean_and_spread(x, weights, self)
        rough = self.member(emission.params | {"loc": loc, "scale": self.limited("scale", spread)})
        return super().first_guess(rough, x, weights)

    def summarise(self, emission: StudentT, x: Floats, weights: Floats) -> Floats:
        return binned_moments(x, weights, *emission._table)

    def improve(self, emission: StudentT, summaries: Sequence[Floats]) -> Emission:
        bounds = {
            state: _lower_bound(sums[sums[:, 0] > 0], *emission._table[:, state])
            for state, sums in enumerate(np.sum(summaries, axis=0))
            if sums[:, 0].any()
        }
        return self.climbed(emission, bounds)


def _lower_bound(
    sums: Floats, old_df: float, old_loc: float, old_scale: float
) -> Callable[..., float]:
    weight, logs = np.ascontiguousarray(sums[:, 0]), sums[:, 4].sum()
    means, total = sums[:, 1:4] / weight[:, None], weight.sum()

    def bound(df: float, loc: float, scale: float) -> float:
        move, widening = (loc - old_loc) / old_scale, scale / old_scale
        curvature = 1 / (df * widening * widening)
        growth = means @ [move * move * curvature, -2 * move * curvature, curvature - 1 / old_df]
        tails = logs + weight @ np.log1p(growth)
        return total * (_log_peak(df) - np.log(widening)) - (df + 1) / 2 * tails

    return bound


def _log_peak(df: float) -> float:
    """The log of the standard density at 0."""
    if df > 200:  # the log-gammas would cancel
        return -LOG_2PI / 2 - (1 / 4 - (1 / 24 - 1 / (20 * df * df)) / (df * df)) / df
    return math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(df * math.pi) / 2
