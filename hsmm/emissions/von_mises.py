"""Angles, such as the turns of a track."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hsmm._sequences import Sequences
from hsmm._types import Floats, Ints
from hsmm.emissions.base import Emission, EmissionFamily, ratio
from hsmm.emissions.domains import wrapped
from hsmm.emissions.parametric import Parametric, ParametricFamily
from hsmm.emissions.reading import DataScale, number_column
from hsmm.emissions.special import LOG_2PI
from hsmm.errors import HSMMWarning


class VonMises(Parametric):
    """A von Mises law of angles, in radians, in each state.

    Parameters
    ----------
    mean : array_like
        The mean direction. One entry for each state, or one number for all.
    concentration : array_like
        κ; 0 is the uniform law.
    """

    parameters: ClassVar = {"mean": "angle", "concentration": "non-negative"}

    def __init__(self, mean: ArrayLike, concentration: ArrayLike) -> None:
        super().__init__(mean=mean, concentration=concentration)

    @classmethod
    def family(cls, **constraints: Any) -> EmissionFamily:
        """Either parameter can be fixed, and `max_concentration` replaces the data's ceiling."""
        return _VonMisesFamily(cls, constraints)

    def _read(self, data: Sequences) -> Floats:
        """Columns: the cosine and sine of half the angle, which keep 1 - cos accurate near 0."""
        half = wrapped(number_column(data, VonMises)) / 2
        return np.column_stack([np.cos(half), np.sin(half)])

    def _half_sines(self, x: Floats, turn: float = 0.0) -> Floats:
        """sin((x - mean + turn) / 2) by (state, step)."""
        half = (self._table[0] - turn) / 2
        return np.column_stack([-np.sin(half), np.cos(half)]) @ x.T

    def _scores(self, x: Floats) -> Floats:
        concentration = self._table[1, :, None]
        scores = -2 * concentration * self._half_sines(x) ** 2
        scores -= LOG_2PI + np.log(special.i0e(concentration))
        scores[:, np.isnan(x[:, 0])] = 0.0
        return scores

    def _sample(self, states: Ints, rng: np.random.Generator) -> Floats:
        return wrapped(rng.vonmises(*self._table[:, states]))

    def _cdf_bounds(self, x: Floats, column: int | None = None) -> tuple[Floats, Floats]:
        from scipy.stats import vonmises

        mean, concentration = self._table[:, :, None]
        law, angles = vonmises(np.maximum(concentration, 1e-300)), 2 * np.arctan2(x[:, 1], x[:, 0])
        below = (law.cdf(angles - mean) - law.cdf(-math.pi - mean)).clip(0, 1)
        return below, below


class _VonMisesFamily(ParametricFamily):
    guards = {"concentration": "max_concentration"}  # noqa: RUF012

    def for_data(self, data: Sequences) -> Self:
        x = number_column(data, VonMises)
        if (turns := np.flatnonzero(np.abs(x) > 4 * math.pi)).size:
            message = (
                f"{data.where(int(turns[0]))} is {x[turns[0]]:.6g}, over two full turns; a "
                "VonMises emission takes radians, so convert any degrees with numpy.radians"
            )
            warnings.warn(HSMMWarning(message), stacklevel=4)
        return self._with(scale=DataScale.of(wrapped(x), data.bounds))

    def features(self, x: Floats) -> Floats:
        return np.column_stack([1 - 2 * x[:, 1] ** 2, 2 * x[:, 0] * x[:, 1]])

    def summarise(self, emission: VonMises, x: Floats, weights: Floats) -> Floats:
        """The weight, and the weighted sine and 1 - cosine of the angle from the mean."""
        missing = np.isnan(x[:, 0])
        x = np.where(missing[:, None], 0.0, x)
        sines, cosines = emission._half_sines(x), emission._half_sines(x, math.pi)
        moments = [2 * np.einsum("it,it,it->i", weights, sines, y) for y in (cosines, sines)]
        return np.array([weights @ ~missing, *moments])

    def improve(self, emission: VonMises, summaries: Sequence[Floats]) -> Emission:
        sums = np.sum(summaries, axis=0)
        total, (sine, spread) = sums[0], ratio(sums[1:], sums[0])
        old_mean, old = emission._table
        turn = np.where(self.free("mean", len(old)), np.arctan2(sine, 1 - spread), 0.0)
        spread = spread * np.cos(turn) + 2 * np.sin(turn / 2) ** 2 - sine * np.sin(turn)
        best = self.limited("concentration", _concentration_for(spread), old)
        return self.member(
            {"mean": wrapped(old_mean + turn), "concentration": np.where(total > 0, best, old)}
        )

    def encode(self, emission: Parametric) -> Floats:
        """A state with both parameters free is a point in the plane, which has no seam at ±π."""
        (mean, concentration), free = emission._table, self._free(emission)
        radius = np.arcsinh(concentration)
        point = radius * np.cos(mean), radius * np.sin(mean)
        return np.where(free.all(axis=0), point, (mean, np.sqrt(radius)))[free]

    def decode(self, vector: Floats, like: Parametric) -> Emission:
        free, reals = self._free(like), np.zeros(like._table.shape)
        reals[free] = vector
        polar = np.arctan2(reals[1], reals[0]), np.hypot(*reals)
        mean, radius = np.where(free.all(axis=0), polar, (wrapped(reals[0]), reals[1] ** 2))
        concentration = self.limited("concentration", np.sinh(radius.clip(0, 700)), like._table[1])
        return self.member({"mean": mean, "concentration": concentration})

    def _free(self, emission: Parametric) -> np.ndarray:
        return np.array([self.free(name, emission.n_states) for name in emission._names])


def _concentration_for(spread: Floats) -> Floats:
    """The root of 1 - I₁(κ) / I₀(κ) = spread, or 0 if there is none."""
    length = (1 - spread).clip(1e-8, 1 - 1e-5)
    k = length * (2 - length**2) / (1 - length**2)
    for _ in range(4):
        reached = special.i1e(k) / special.i0e(k)
        k = k - (reached - length) / (1 - reached / k - reached**2)
    narrow = 1 / (2 * np.maximum(spread, 1e-300)) + 1 / 4
    return np.where(spread < 1e-5, narrow, np.where(spread < 1 - 1e-8, k, 0.0))
