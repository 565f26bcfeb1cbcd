"""Laws whose ρ is a link function of a sum of basis functions of the age, and their Newton fit.

With each link here the score of the counts is concave in the coefficients.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from hsmm._types import Floats
from hsmm.kernels.length_bias import length_bias
from hsmm.sojourns.ages import log_complement
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.counts import AgeCounts, weighted_logs
from hsmm.sojourns.information import Names, Slopes, times, weighted_gram


class Linked(NamedTuple):
    """log ρ and log(1 - ρ) as two rows, and their derivatives in the predictor."""

    logs: Floats
    first: Floats
    second: Floats


def identity_link(predictor: Floats) -> Linked:
    """ρ = predictor."""
    stay = predictor.clip(0.0, 1.0)
    with np.errstate(divide="ignore", over="ignore"):
        first = np.array([1 / stay, -1 / (1 - stay)])
        return Linked(np.array([np.log(stay), np.log1p(-stay)]), first, -(first**2))


def exp_link(predictor: Floats) -> Linked:
    """ρ = exp(-predictor)."""
    g = np.maximum(predictor, 0.0)
    with np.errstate(divide="ignore", over="ignore"):
        odds = 1 / np.expm1(g)
        second = np.array([np.zeros(len(g)), -odds * (1 + odds)])
    return Linked(np.array([-g, log_complement(-g)]), np.array([-np.ones(len(g)), odds]), second)


def logit_link(predictor: Floats) -> Linked:
    """ρ / (1 - ρ) = exp(predictor)."""
    logs = -np.logaddexp(0.0, np.array([-predictor, predictor]))
    stay, leave = np.exp(logs)
    return Linked(logs, np.array([leave, -stay]), np.array([-stay * leave] * 2))


class Regression(Sojourn):
    """A subclass gives the coefficients, the basis and the link."""

    _coefficients: Floats

    @staticmethod
    def _link(predictor: Floats) -> Linked:
        raise NotImplementedError

    def _basis(self, ages: np.ndarray) -> Floats:
        """(ages, coefficients)."""
        raise NotImplementedError

    def _log_stay_exit(self, ages: np.ndarray) -> tuple[Floats, Floats]:
        log_stay, log_exit = self._link(self._basis(ages) @ self._coefficients).logs
        return log_stay, log_exit

    def _continuous(self) -> dict[str, float]:
        return {f"coefficients[{j}]": c for j, c in enumerate(self._coefficients.tolist(), 1)}

    def _slopes(self, names: Names, ages: np.ndarray) -> Slopes:
        basis, known = self._basis(ages), list(self._continuous())
        linked = self._link(basis @ self._coefficients)
        rows = basis[:, [known.index(name) for name in names]]

        def curvature(stays: Floats, exits: Floats) -> Floats:
            return weighted_gram(rows, times(np.array([stays, exits]), linked.second).sum(0), rows)

        stay, leave = times(linked.first[:, :, None], rows)
        return Slopes(stay, leave, curvature)


class Quadratic(NamedTuple):
    """A score near one point. The information is minus the Hessian, made positive."""

    value: float
    gradient: Floats
    information: Floats


@dataclass(frozen=True, eq=False)
class Objective:
    """The score of counts as a function of the coefficients."""

    link: Callable[[Floats], Linked]
    rows: Floats
    """The basis at the ages 1 … n after the shift. Further rows only carry constraints."""
    counts: Floats
    """Stays and exits for each row, as (2, rows)."""
    n: int
    shift: int
    ends: bool
    """Whether ρ is 0 after age n, rather than held at its last value."""
    bias: Floats | None
    """The weight of the log of the mean steps left at each real age, given equilibrium starts."""

    @classmethod
    def of(
        cls,
        counts: AgeCounts,
        shift: int,
        link: Callable[[Floats], Linked],
        rows: Floats,
        n: int,
        *,
        ends: bool = False,
    ) -> Self:
        table, bias = np.zeros((2, len(rows))), None
        for row, column in zip(table, (counts.stays, counts.exits), strict=True):
            row[:n] = pooled(column[shift:], n + ends)[:n]
        if counts.starts > 0:
            bias = pooled(counts.spans, shift + n + ends)
            bias[0] -= counts.starts
        return cls(link, rows, table, n, shift, ends, bias)

    def at(self, point: Floats, extra: Any = 0.0) -> Quadratic:
        """The score with `extra` counts added, which act as a barrier at ρ = 0 and ρ = 1."""
        linked, counts = self.link(self.rows @ point), self.counts + extra
        value = weighted_logs(counts, linked.logs)
        if value == -math.inf:
            return Quadratic(value, point, point)
        gradient = times(counts, linked.first).sum(axis=0) @ self.rows
        information = -(self.rows.T * times(counts, linked.second).sum(axis=0)) @ self.rows
        if self.bias is not None:
            more, slope, hessian = self._length_bias(linked)
            if not np.isfinite(hessian).all():
                return Quadratic(-math.inf, point, point)
            curvatures, axes = np.linalg.eigh(information - hessian)
            value, gradient = value + more, gradient + slope
            information = (axes * np.abs(curvatures)) @ axes.T
        return Quadratic(value, gradient, information)

    def _length_bias(self, linked: Linked) -> tuple[float, Floats, Floats]:
        assert self.bias is not None
        own = slice(self.shift, self.shift + self.n)
        stay, first, second = np.zeros((3, len(self.bias)))
        rows = np.zeros((len(self.bias), self.rows.shape[1]))
        log_stay, slope, bend = (part[0, : self.n] for part in linked)
        stay[: self.shift], stay[own], rows[own] = 1.0, np.exp(log_stay), self.rows[: self.n]
        first[own], second[own] = stay[own] * slope, stay[own] * (bend + slope**2)
        last_leave = 1.0 if self.ends else math.exp(linked.logs[1, self.n - 1])
        return length_bias(stay, last_leave, first, second, rows, self.bias)


def newton_step(point: Floats, here: Quadratic) -> Floats:
    """The step to the top of the quadratic."""
    scales = np.sqrt(np.maximum(np.diag(here.information), 1e-300))
    scaled = here.information / np.outer(scales, scales) + 1e-14 * np.eye(len(point))
    return np.linalg.solve(scaled, here.gradient / scales) / scales


def ascend(
    score: Callable[[Floats], Quadratic],
    point: Floats,
    settled: float,
    step_from: Callable[[Floats, Quadratic], Floats] = newton_step,
) -> tuple[Floats, Quadratic]:
    """Newton's method with halved steps, until a step promises less than `settled`."""
    here = score(point)
    for _ in range(200 if here.value > -math.inf else 0):
        step = step_from(point, here)
        promised = float(here.gradient @ step)
        while promised > settled:
            there = score(point + step)
            if there.value > here.value + promised / 100:
                break
            step, promised = step / 2, promised / 2
        else:
            break
        point, here = point + step, there
    return point, here


def pooled(counts: Floats, n: int) -> Floats:
    """`counts` on n ages, the last of which takes all later ones."""
    return np.bincount(np.minimum(np.arange(len(counts)), n - 1), counts, n).astype(np.float64)
