"""The paper's further forms: ρ a free polynomial, and ρ = exp(-polynomial)."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from hsmm import _checks
from hsmm._types import Floats
from hsmm.errors import InputError
from hsmm.sojourns.regression import Regression, exp_link, identity_link

if TYPE_CHECKING:
    from hsmm.sojourns.family import Family

MAX_DEGREE = 8
"""Beyond this, coefficients of powers of the age no longer hold ρ to many digits."""
_ROUNDING = 1e-14


class Polynomial(Regression):
    """A law with the basis 1, k, k², …."""

    def _fill(self, coefficients: ArrayLike, shift: int) -> None:
        values = _checks.floats("coefficients", coefficients, 1)
        _checks.integer("the degree of coefficients", len(values) - 1, 0, MAX_DEGREE)
        self._set(_coefficients=values, _shift=_checks.integer("shift", shift, 0, _checks.MAX_AGE))

    def _own_family(self) -> "Family":
        return self.family(**self._with_shift({"n": len(self._coefficients) - 1}))

    def _basis(self, ages: np.ndarray) -> np.ndarray:
        return polynomial.polyvander(ages.astype(np.float64), len(self._coefficients) - 1)


class FreePolynomial(Polynomial):
    """ρ(k) = c0 + c1 k + c2 k² + … at ages below T, and ρ(T) = 0.

    Parameters
    ----------
    coefficients : array_like
        From the constant up, so the free line a k + b is [b, a].
    T : int
        The longest duration, counted after the shift.
    shift : int
        Steps added to every duration.

    Examples
    --------
    >>> FreePolynomial([0.4, 0.1], T=4).rho([1, 2, 3, 4])
    array([0.5, 0.6, 0.7, 0. ])
    """

    _link = staticmethod(identity_link)
    _T: int

    def __init__(self, coefficients: ArrayLike, T: int, *, shift: int = 0) -> None:
        self._fill(coefficients, shift)
        self._set(_T=_checks.integer("T", T, 1, _checks.MAX_AGE))
        ages, stay, slack = extremes(self._coefficients, self._T - 1)
        if (outside := (stay < -slack) | (stay > 1 + slack)).any():
            raise InputError(
                f"coefficients give ρ({ages[outside][0]:.0f}) = {stay[outside][0]:.10g}; "
                f"ρ must lie in [0, 1] at ages 1 to {self._T - 1}{self._valid_line()}"
            )
        self._set(_last_age=int(min([self._T, *ages[stay <= 0]])))

    def _valid_line(self) -> str:
        if len(self._coefficients) != 2 or self._T < 3:
            return ""
        b, last = float(self._coefficients[0]), self._T - 1
        low, high = max(-b, -b / last), min(1 - b, (1 - b) / last)
        if low <= high:
            return f", so with b = {b} the slope a must lie in [{low + 0.0:.10g}, {high:.10g}]"
        return f", so the constant b must lie in [{-1 / (last - 1):.10g}, {last / (last - 1):.10g}]"

    @property
    def params(self) -> dict[str, Any]:
        return self._with_shift({"coefficients": self._coefficients, "T": self._T})

    @classmethod
    def family(cls, **constraints: Any) -> "Family":
        """`n` is the degree, 2 by default. T is searched unless fixed."""
        from hsmm.sojourns.polynomial_families import FreeFamily

        return FreeFamily(cls, constraints)

    def _basis(self, ages: np.ndarray) -> Floats:
        return super()._basis(ages) * (ages != self._last_age)[:, None]


class ExpPolynomial(Polynomial):
    """ρ(k) = exp(-g(k)), with g(k) = c0 + c1 k + c2 k² + … and no longest duration.

    Parameters
    ----------
    coefficients : array_like
        From the constant up. g may not be negative at any age.
    shift : int
        Steps added to every duration.

    Examples
    --------
    >>> ExpPolynomial([0, 0.1]).rho([1, 10]).round(4)
    array([0.9048, 0.3679])
    """

    _link = staticmethod(exp_link)

    def __init__(self, coefficients: ArrayLike, *, shift: int = 0) -> None:
        self._fill(coefficients, shift)
        ages, g, slack = extremes(self._coefficients, math.inf)
        if (negative := g < -slack).any():
            raise InputError(
                f"coefficients give g({ages[negative][0]:.0f}) = {g[negative][0]:.10g}; "
                "g must lie in [0, inf) at every age, so that ρ is at most 1"
            )
        if not self._coefficients[1:].any():
            self._set(_constant_from=1)

    @property
    def params(self) -> dict[str, Any]:
        return self._with_shift({"coefficients": self._coefficients})

    @classmethod
    def family(cls, **constraints: Any) -> "Family":
        """`n` is the degree of g, 2 by default."""
        from hsmm.sojourns.polynomial_families import ExpFamily

        return ExpFamily(cls, constraints)

    def _concavity_gap(self, reach: int) -> float:
        if reach <= self._shift + 4096:
            return super()._concavity_gap(reach)
        # The log survival is concave once g only rises, and the log pmf is then within a hazard.
        turns = extremes(self._coefficients, math.inf)[0][:-1]
        rising = int(turns.max()) + 1
        if self._shift + rising >= min(reach, 2**16):
            return super()._concavity_gap(reach)
        table = self._table(self._shift + rising)
        log_pmf = table.log_pmf[int(self._shortest()) - 1 :] if not self._absorbing else np.zeros(1)
        # The line through the survival there with the slope of ρ there is a concave majorant.
        tilted = log_pmf - table.log_stay[-1] * np.arange(len(log_pmf))
        return float(np.ptp(tilted) - table.log_exit[-1]) if np.isfinite(tilted).all() else math.inf


def extremes(coefficients: Floats, last: float) -> tuple[Floats, Floats, Floats]:
    """The whole ages in 1 … last at which a polynomial may be least or greatest, in order.

    With them come its values there, and their rounding errors. For an infinite `last` the final
    age lies beyond every root, where the sign no longer changes.
    """
    if last < 1:
        return np.zeros(0), np.zeros(0), np.zeros(0)
    turns = polynomial.polyroots(polynomial.polyder(coefficients)).real
    if last == math.inf:
        last = 2 * math.ceil(np.abs([1, *turns, *polynomial.polyroots(coefficients)]).max()) + 2
    near = np.concatenate([[1.0, float(last)], np.floor(turns), np.ceil(turns)])
    ages = np.unique(near.clip(1, float(last)))
    with np.errstate(over="ignore", invalid="ignore"):
        slack = np.minimum(_ROUNDING * polynomial.polyval(ages, np.abs(coefficients)), 1e300)
        return ages, polynomial.polyval(ages, coefficients), slack
