"""A smooth hazard: logit ρ is a penalised cubic spline in the logarithm of the age.

The roughness of a law is the sum of the squared second differences of its coefficients (Eilers
and Marx's P-spline). The weight of that penalty maximises Laplace's approximation to the marginal
likelihood (REML). EM then maximises the plain likelihood among the laws that are no rougher, which
gives the same fit to the same counts, and a history that never falls.
"""

import math
from collections.abc import Iterator, Mapping
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hsmm import _checks
from hsmm._types import Floats
from hsmm.errors import InputError
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.counts import AgeCounts
from hsmm.sojourns.family import Family
from hsmm.sojourns.regression import Objective, Quadratic, Regression, ascend, logit_link

_SIZE = 16
_PENALTIES = 10.0 ** np.arange(8, -3.1, -0.25)
# On the straight line too, so that it stays finite where the data allow ρ = 0 or ρ = 1.
_RIDGE = 1e-9
_SEGMENT = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


class Smooth(Regression):
    """logit ρ is a cubic spline in log age, for when the family is unknown.

    It is meant to be fitted, as `sojourn="smooth"`, which also chooses how smooth it is.

    Parameters
    ----------
    coefficients : array_like
        At least four B-spline coefficients, on knots equally spaced in log age.
    first, last : int
        The ages that the knots span, counted after the shift. Before `first` logit ρ goes on as a
        straight line in log age, and from `last` on it is constant: a geometric tail.
    df : float, optional
        The effective number of parameters, which a fit records.
    shift : int
        Steps added to every duration.

    Examples
    --------
    >>> Smooth([2, 2, 2, 2], first=1, last=50).rho([1, 100]).round(4)
    array([0.8808, 0.8808])
    """

    _link = staticmethod(logit_link)
    _first: int
    _constant_from: int
    _df: float

    def __init__(
        self,
        coefficients: ArrayLike,
        first: int,
        last: int,
        *,
        df: float | None = None,
        shift: int = 0,
    ) -> None:
        values = _checks.floats("coefficients", coefficients, 1)
        size = _checks.integer("the number of coefficients", len(values), 4, 200)
        first = _checks.integer("first", first, 1, _checks.MAX_TABLE)
        self._set(
            _coefficients=values,
            _first=first,
            _constant_from=_checks.integer("last", last, first + 1, _checks.MAX_TABLE),
            _df=_checks.number("df", size if df is None else df, 0, size),
            _shift=_checks.integer("shift", shift, 0, _checks.MAX_AGE),
        )

    @property
    def params(self) -> dict[str, Any]:
        knots = {"first": self._first, "last": self._constant_from}
        return self._with_shift({"coefficients": self._coefficients, **knots, "df": self._df})

    @classmethod
    def family(cls, **constraints: Any) -> Family:
        """`size` is the number of coefficients, 16 by default; `penalty` fixes the smoothness."""
        return SmoothFamily(cls, constraints)

    def _own_family(self) -> Family:
        return self.family(**self._with_shift({"size": len(self._coefficients)}))

    def _basis(self, ages: np.ndarray) -> Floats:
        segments, last = len(self._coefficients) - 3, self._constant_from
        x = segments * np.log(np.minimum(ages, last) / self._first) / math.log(last / self._first)
        segment = x.clip(0, segments - 1).astype(np.int64)
        offset = x - segment
        curved = np.maximum(offset, 0.0)
        powers = np.column_stack([np.ones(len(x)), offset, curved**2, curved**3])
        basis = np.zeros((len(x), segments + 3))
        np.put_along_axis(basis, segment[:, None] + np.arange(4), powers @ _SEGMENT, axis=1)
        return basis


class Spline(NamedTuple):
    """A fitted law, the posterior covariance of its coefficients, and its penalty's weight."""

    law: Smooth
    covariance: Floats
    penalty: float


class SmoothFamily(Family):
    """Works in coordinates whose first two are the line, and whose others square to roughness."""

    penalised = True
    size: int
    penalties: Floats

    def __init__(self, law_type: type[Sojourn], given: Mapping[str, Any]) -> None:
        super().__init__(law_type, ("size", "penalty"), given)
        penalties, fixed = _PENALTIES.copy(), self.constraints.get("penalty")
        if fixed is not None:
            if _checks.number("penalty", fixed) <= 0:
                raise InputError(f"penalty must be above 0, got {fixed}")
            penalties = np.array([float(fixed)])
        size = _checks.integer("size", self.constraints.get("size", _SIZE), 4, 200)
        self._set(size=size, penalties=penalties)

    def contains(self, law: Sojourn) -> bool:
        return super().contains(law) and len(law.params["coefficients"]) == self.size

    def n_params(self, law: Sojourn) -> int:
        return max(round(law.params["df"]), 1) + (len(self.shifts) > 1)

    def encode(self, law: Smooth) -> Floats:
        return law._coefficients.copy()

    def decode(self, vector: Floats, like: Smooth) -> Sojourn:
        point, allowed = self._point(vector), math.hypot(*self._point(like._coefficients)[2:])
        point[2:] *= min(1.0, allowed / (math.hypot(*point[2:]) or 1.0))
        return self._moved(like, point)

    def fit_at(self, counts: AgeCounts, shift: int, start: Smooth | None) -> Sojourn:
        if start is None or start._shift != shift:
            return self.spline(counts, shift).law
        point = self._point(start._coefficients)
        within = partial(_step_within, radius=math.hypot(*point[2:]))
        point, _ = ascend(self._objective(counts, start).at, point, 1e-9, within)
        return self._moved(start, point)

    def refit(self, counts: AgeCounts, law: Sojourn) -> Sojourn:
        assert isinstance(law, Smooth)
        # On the same knots, so that the coefficients mean the same.
        return self._smoothed(counts, law).law if len(self.shifts) == 1 else self.fit(counts)

    def penalty_matrix(self, law: Smooth, counts: AgeCounts) -> Floats:
        bends = np.diff(np.eye(self.size), 2, axis=0)
        return self._smoothed(counts, law).penalty * bends.T @ bends

    def other_supports(self, counts: AgeCounts, law: Sojourn) -> Iterator[Iterator[Sojourn]]:
        assert isinstance(law, Smooth)
        yield iter([self._smoothed(counts, law).law])
        yield from super().other_supports(counts, law)

    def spline(self, counts: AgeCounts, shift: int) -> Spline:
        """The fit, on knots that span the durations and some way below."""
        shortest, longest = (max(k - shift, 1) for k in counts.bulk(min(0.5, counts.total / 1e3)))
        last = max(longest, 2)
        first = min(max(int(shortest * (shortest / last) ** 0.25), 1), last - 1)
        return self._smoothed(counts, Smooth(np.zeros(self.size), first, last, shift=shift))

    def _smoothed(self, counts: AgeCounts, like: Smooth) -> Spline:
        objective, axes = self._objective(counts, like), _axes(self.size)
        point, fits = np.zeros(self.size), []
        point[0] = math.log(counts.moments()[0]) * math.sqrt(self.size)
        for penalty in self.penalties:
            weights = np.where(np.arange(self.size) < 2, _RIDGE * min(counts.total, 1.0), penalty)
            score = partial(_penalised, objective, weights)
            point, top = ascend(score, point, 1e-9 * min(counts.total, 1.0))
            log_volume = np.log(weights).sum() - np.linalg.slogdet(top.information)[1]
            fits.append((top.value + log_volume / 2, point, top.information, weights))
        _, point, information, weights = max(fits, key=lambda fit: fit[0])
        covariance = np.linalg.inv(information)
        df = round(min(max(self.size - float(np.diag(covariance) @ weights), 0.0), self.size), 2)
        return Spline(self._moved(like, point, df=df), axes @ covariance @ axes.T, weights[-1])

    def _objective(self, counts: AgeCounts, like: Smooth) -> Objective:
        rows = like._basis(np.arange(1, like._constant_from + 1)) @ _axes(self.size)
        return Objective.of(counts, like._shift, logit_link, rows, len(rows))

    def _point(self, coefficients: Floats) -> np.ndarray:
        return np.linalg.solve(_axes(self.size), coefficients)

    def _moved(self, like: Smooth, point: Floats, df: float | None = None) -> Smooth:
        coefficients, df = _axes(self.size) @ point, like._df if df is None else df
        return Smooth(coefficients, like._first, like._constant_from, df=df, shift=like._shift)


@cache
def _axes(size: int) -> Floats:
    """Coefficients from the family's coordinates: a level, a slope, and second differences."""
    line = np.column_stack([np.ones(size), np.arange(size) - (size - 1) / 2])
    bends = np.linalg.pinv(np.diff(np.eye(size), 2, axis=0))
    return np.column_stack([line / np.linalg.norm(line, axis=0), bends])


def _penalised(objective: Objective, weights: Floats, point: Floats) -> Quadratic:
    value, gradient, information = plain = objective.at(point)
    if value == -math.inf:
        return plain
    pull = weights * point
    value -= float(pull @ point) / 2
    return Quadratic(value, gradient - pull, information + np.diag(weights))


def _step_within(point: Floats, here: Quadratic, radius: float) -> Floats:
    """The step to the top of the quadratic among points whose roughness is at most radius²."""
    information = here.information + _RIDGE * np.eye(len(point))
    target = here.gradient + information @ point
    line = np.linalg.solve(information[:2, :2], np.column_stack([target[:2], information[:2, 2:]]))
    curvatures, axes = np.linalg.eigh(information[2:, 2:] - information[2:, :2] @ line[:, 1:])
    curvatures = np.maximum(curvatures, _RIDGE)
    pulls, penalty = axes.T @ (target[2:] - information[2:, :2] @ line[:, 0]), 0.0
    bends = pulls / curvatures
    # Newton's method on 1 / length, which is almost linear in the penalty (Moré and Sorensen).
    while (length := math.hypot(*bends)) > radius * (1 + 1e-9) and radius > 1e-100:
        penalty += (length / radius - 1) / ((bends / length) ** 2 / (curvatures + penalty)).sum()
        bends = pulls / (curvatures + penalty)
    bends = axes @ bends * min(1.0, radius / (length or 1.0))
    return np.concatenate([line[:, 0] - line[:, 1:] @ bends, bends]) - point
