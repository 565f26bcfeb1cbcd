"""Fitting the free and exponential polynomials: an interior-point method in Chebyshev's basis."""

import math
from collections.abc import Iterator, Mapping
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev
from numpy.polynomial import Polynomial as PowerSeries

from hsmm import _checks
from hsmm._types import Floats
from hsmm.errors import InputError
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.counts import AgeCounts
from hsmm.sojourns.family import Family, outward, whole_range
from hsmm.sojourns.polynomials import (
    MAX_DEGREE,
    ExpPolynomial,
    FreePolynomial,
    Polynomial,
    extremes,
)
from hsmm.sojourns.regression import Objective, ascend, exp_link, identity_link
from hsmm.sojourns.search import scan

# The barrier is this many extra stays and exits at each age, for each sojourn counted.
_LAST_BARRIER = 1e-11
_MOST_AGES = 10**7


class _PolynomialFamily(Family):
    degree: int

    def __init__(self, law_type: type[Sojourn], names: tuple[str, ...], given: Mapping[str, Any]):
        super().__init__(law_type, names, given)
        self._set(degree=_checks.integer("n", self.constraints.get("n", 2), 0, MAX_DEGREE))

    def contains(self, law: Sojourn) -> bool:
        return super().contains(law) and len(law.params["coefficients"]) == self.degree + 1

    def encode(self, law: Polynomial) -> Floats:
        return law._coefficients * self._scales(law)

    def decode(self, vector: Floats, like: Polynomial) -> Sojourn:
        try:
            return self.law_type(**like.params | {"coefficients": vector / self._scales(like)})
        except InputError:
            return like

    def _scales(self, law: Polynomial) -> np.ndarray:
        """What makes each coefficient about 1. A power of 4 stays put while EM moves the law."""
        median = max(law._reach(-1.0, law._shift + 4**8) - law._shift, 1)
        return (4.0 ** round(math.log(median, 4))) ** np.arange(1, self.degree + 2)

    def _solved(self, objective: Objective, barrier: Floats, start: Floats, n: int) -> Floats:
        """The best coefficients of powers of the age, from those of Chebyshev's basis on [0, n]."""
        total = max(objective.counts[:, 0].sum(), objective.counts[1].sum(), 1e-100)
        point, weight = start, 0.01 / n
        while True:
            settled = total * max(weight / 10, 1e-13)
            point, _ = ascend(partial(objective.at, extra=total * weight * barrier), point, settled)
            if weight == _LAST_BARRIER:
                break
            weight = max(weight / 30, _LAST_BARRIER)
        powers = _to_powers(len(point) - 1) @ point / float(n) ** np.arange(len(point))
        return np.append(powers, np.zeros(self.degree + 1 - len(powers)))


class FreeFamily(_PolynomialFamily):
    """The free polynomials of one degree."""

    lengths: range

    def __init__(self, law_type: type[Sojourn], given: Mapping[str, Any]) -> None:
        super().__init__(law_type, ("n", "T"), given)
        lengths = whole_range("T", self.constraints.get("T", range(1, _MOST_AGES + 1)), 1)
        _checks.integer("T", lengths[-1], 1, _MOST_AGES)
        self._set(lengths=lengths)

    def widest(self) -> int:
        return self.lengths[-1]

    def contains(self, law: Sojourn) -> bool:
        return super().contains(law) and law.params["T"] in self.lengths

    def n_params(self, law: Sojourn) -> int:
        idle = max(self.degree + 2 - law.params["T"], 0)
        return super().n_params(law) - idle + (len(self.lengths) > 1)

    def fit_at(self, counts: AgeCounts, shift: int, start: FreePolynomial | None) -> Sojourn:
        too_short = len(range(self.lengths.start, len(counts) - shift, self.lengths.step))
        lengths = self.lengths[min(too_short, len(self.lengths) - 1) :]
        at = cache(lambda T: self._at_length(counts, shift, T))
        # A T past the data only loses the certain exit at T, unless sojourns were under way.
        if counts.starts == 0:
            return at(lengths[0])
        if start is not None and start._T in lengths:
            return at(start._T)
        return at(scan(lambda T: counts.loglik(at(T)), lengths[: 4 * len(counts)]))

    def other_supports(self, counts: AgeCounts, law: Sojourn) -> Iterator[Iterator[Sojourn]]:
        yield from super().other_supports(counts, law)
        shift, present = law._shift, law.params["T"]
        for lengths in outward(self.lengths, present, 2 * present):
            yield (self._at_length(counts.clipped(shift + 1, shift + T), shift, T) for T in lengths)

    def remarks(self, law: FreePolynomial, counts: AgeCounts) -> list[str]:
        ages, stay, _ = extremes(law._coefficients, law._T - 1)
        edge = np.minimum(stay, 1 - stay) < 1e-7
        return [
            f"ρ({law._shift + k:.0f}) is on its boundary, {round(value)}"
            for k, value in zip(ages[edge], stay[edge], strict=True)
        ]

    def _at_length(self, counts: AgeCounts, shift: int, T: int) -> FreePolynomial:
        if T == 1:
            return FreePolynomial(np.zeros(self.degree + 1), 1, shift=shift)
        rows = _rows(np.arange(1.0, T), T, min(self.degree, T - 2))
        objective = Objective.of(counts, shift, identity_link, rows, T - 1, ends=True)
        start = np.eye(rows.shape[1])[0] * _pooled_stay(objective)
        return FreePolynomial(self._solved(objective, np.ones(1), start, T), T, shift=shift)


class ExpFamily(_PolynomialFamily):
    """The laws exp(-g), with g a polynomial of one degree."""

    def __init__(self, law_type: type[Sojourn], given: Mapping[str, Any]) -> None:
        super().__init__(law_type, ("n",), given)

    def adopt(self, law: Sojourn) -> Sojourn:
        # A constant g is swept as one pooled age, from which EM could never learn a slope.
        if self.contains(law) and law._tail_start and self.degree > 0:
            coefficients = law.params["coefficients"].copy()
            coefficients[-1] = 1e-12 * min(coefficients[0], 1.0) ** (self.degree + 1)
            return ExpPolynomial(coefficients, shift=law._shift)
        return super().adopt(law)

    def fit_at(self, counts: AgeCounts, shift: int, start: Any) -> Sojourn:
        """g ≥ 0 is imposed on a grid of the ages past the data, which grows where it is broken."""
        seen = max(len(counts) - shift, 1)
        n = seen if counts.starts == 0 else 2 * seen + 64
        watched = np.ceil(n * np.geomspace(1.05, 1e3, 24))
        for _ in range(20):
            coefficients = self._within(counts, shift, seen, n, watched)
            ages, g, _ = extremes(coefficients, math.inf)
            coefficients[0] -= min(g.min(), 0.0)
            law = ExpPolynomial(coefficients, shift=shift)
            # With equilibrium starts the mean matters, and so does every age that is reached.
            needed = law._reach(-30.0, shift + 2**16) - shift if counts.starts > 0 else 0
            if g.min() > -1e-9 / seen and needed <= n:
                break
            watched, n = np.append(watched, ages[g < 0]), n if needed <= n else 2 * needed
        return law

    def remarks(self, law: ExpPolynomial, counts: AgeCounts) -> list[str]:
        seen = max(len(counts) - law._shift, 1)
        ages, g, _ = extremes(law._coefficients, math.inf)
        remarks = [f"ρ({law._shift + k:.0f}) is on its boundary, 1" for k in ages[g * seen < 1e-6]]
        if self.degree > 0 and law._coefficients[-1] * float(seen) ** (self.degree + 1) < 1e-6:
            remarks.append("the last coefficient is on its boundary, 0; a lower n fits as well")
        return remarks

    def _within(self, counts: AgeCounts, shift: int, seen: int, n: int, watched: Floats) -> Floats:
        far = _rows(watched, seen, self.degree)
        top = np.eye(self.degree + 1)[-1:]  # the sign of g at infinity
        rows = np.vstack(
            [
                _rows(np.arange(1.0, n + 1), seen, self.degree),
                far / np.abs(far).max(axis=1, keepdims=True),
                top,
            ]
        )
        objective = Objective.of(counts, shift, exp_link, rows, n)
        barrier = np.array([np.arange(len(rows)) < seen, np.ones(len(rows))])
        g = -math.log(_pooled_stay(objective))
        return self._solved(objective, barrier, g * (np.eye(self.degree + 1)[0] + top[0] / 4), seen)


def _rows(ages: Floats, n: int, degree: int) -> np.ndarray:
    return chebyshev.chebvander(2 * ages / n - 1, degree)


@cache
def _to_powers(degree: int) -> Floats:
    """From Chebyshev's basis on [0, 1] to powers."""
    matrix = np.zeros((degree + 1, degree + 1))
    for j in range(degree + 1):
        matrix[: j + 1, j] = Chebyshev.basis(j, domain=[0, 1]).convert(kind=PowerSeries).coef
    return matrix


def _pooled_stay(objective: Objective) -> float:
    """The geometric law's ρ, kept off 0 and 1."""
    stays, exits = objective.counts.sum(axis=1)
    pad = 0.01 * objective.counts[:, 0].sum() + 1e-300
    return float((stays + pad) / (stays + exits + 2 * pad))
