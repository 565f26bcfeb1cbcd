"""The paper's linear and polynomial factor models, in which ρ falls to 0 at age T.

A law is held as u = max ρ and an angle for c (see `hsmm.kernels.factor`), so that the limits
u = 0, u = 1 and c = -∞ are ordinary values.
"""

import math
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from hsmm import _checks
from hsmm._types import Floats
from hsmm.errors import InputError
from hsmm.kernels import factor as kernels
from hsmm.sojourns import factor_slopes
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.information import Names, Slopes

if TYPE_CHECKING:
    from hsmm.sojourns.family import Family

MAX_DEGREE = 25
# A limit such as a = 1 / (1 - T) must be accepted however it was rounded.
_ROUNDING = 1e-12


class Factor(Sojourn):
    """What the linear and the polynomial model share."""

    _further_parameters = ("b", "T")
    _u: float
    _bend: float
    _T: int
    _degree: int
    _a: float
    _c: float

    @classmethod
    def family(cls, **constraints: Any) -> "Family":
        """T and the shift are searched unless fixed; a and c take a number to fix them.

        `window=W` is the paper's search: the W least values of T that the data allow.
        """
        from hsmm.sojourns.factor_family import FactorFamily
        from hsmm.sojourns.factor_window import WindowFamily

        window = constraints.pop("window", None)
        if window is None:
            return FactorFamily(cls, constraints)
        return WindowFamily(cls, constraints, window)

    def _own_family(self) -> "Family":
        return self.family(**({"n": self._degree} if "n" in self.params else {}))

    @classmethod
    def _from_shape(cls, u: float, bend: float, T: int, degree: int, shift: int) -> Self:
        law = cls.__new__(cls)
        bend = math.remainder(bend, math.pi) if degree % 2 else bend
        u = u if T > 1 else 0.0
        a = u * kernels.a_per_u(bend, T, degree) + 0.0
        law._fill(u, bend, T, degree, shift, a, centre_of(bend, T))
        return law

    def _from_paper(self, a: float, c: float, T: int, degree: int, shift: int) -> None:
        a = _checks.number("a", a)
        T = _checks.integer("T", T, 1, _checks.MAX_AGE)
        shift = _checks.integer("shift", shift, 0, _checks.MAX_AGE)
        bend = bend_of(c, T) if degree > 1 else 0.0
        if a != 0 and degree % 2 == 0 and (T + 1) / 2 < c < T - 0.5:
            raise InputError(
                f"c = {c} makes ρ negative at some ages; with an even n and T = {T}, "
                f"c must be at most {(T + 1) / 2} or at least {T - 0.5}"
            )
        extreme = kernels.a_per_u(bend, T, degree)
        u = a / extreme if extreme != 0 else 0.0
        if not 0 <= u <= 1 + _ROUNDING:
            low, high = sorted((0.0, extreme))
            raise InputError(
                f"a = {a} puts ρ outside [0, 1]; with the other parameters as given, "
                f"a must lie in [{low:.10g}, {high:.10g}]"
            )
        self._fill(1.0 if u > 1 - 1e-14 else u + 0.0, bend, T, degree, shift, a, c)

    def _fill(
        self, u: float, bend: float, T: int, degree: int, shift: int, a: float, c: float
    ) -> None:
        self._set(_u=u, _bend=bend, _T=T, _degree=degree, _shift=shift, _a=a, _c=c)
        ends_at_once = u == 0 or (degree % 2 == 0 and c == (T + 1) / 2)
        self._set(_last_age=1 if ends_at_once else T - (degree % 2 == 0 and c == T - 0.5))

    def _to_state(self) -> dict[str, Any]:
        state = super()._to_state() | {"exact": {"u": self._u, "bend": self._bend}}
        return state | {"c": "-inf"} if state.get("c") == -math.inf else state

    @classmethod
    def _from_exact(cls, params: dict[str, Any], exact: Any) -> Self | None:
        linear = issubclass(cls, LinearFactor)
        law = cls._from_shape(
            _checks.number("u", exact["u"], 0, 1),
            0.0 if linear else _checks.number("bend", exact["bend"]),
            _checks.integer("T", params["T"], 1, _checks.MAX_AGE),
            1 if linear else _checks.integer("n", params.get("n", 3), 1, MAX_DEGREE),
            _checks.integer("shift", params.get("shift", 0), 0, _checks.MAX_AGE),
        )
        if linear or params["c"] in ("-inf", -math.inf):
            a, c = _checks.number("a", params["a"]), -math.inf
        else:
            a, c = _checks.number("a", params["a"]), _checks.number("c", params["c"])
        low, high = kernels.bend_limits(law._T, law._degree)
        if not (
            params.keys() <= law.params.keys()
            and low - _ROUNDING <= law._bend <= high + _ROUNDING
            and math.isclose(a, law._a, rel_tol=_ROUNDING)
            and math.isclose(c, law._c, rel_tol=_ROUNDING, abs_tol=_ROUNDING * law._T)
        ):
            if c == -math.inf and not linear:
                raise InputError("c = -inf is the linear model; give it as a LinearFactor")
            return None
        law._fill(law._u, law._bend, law._T, law._degree, law._shift, a, c)
        return law

    def _continuous(self) -> dict[str, float]:
        return {"a": self._a} | ({"c": self._c} if self._degree > 1 else {})

    def _slopes(self, names: Names, ages: np.ndarray) -> Slopes:
        return factor_slopes.slopes(self, names, ages)

    def _information(self, names: Names) -> Floats:
        return factor_slopes.fisher_information(self, names)

    def _log_stay_exit(self, ages: np.ndarray) -> tuple[Floats, Floats]:
        ages = ages.astype(np.int64, copy=False)
        log_stay, log_exit = kernels.log_stay_exit(self._u, self._bend, self._T, self._degree, ages)
        if self._last_age != self._T:  # where ρ vanishes only up to rounding
            log_stay[ages == self._last_age], log_exit[ages == self._last_age] = -math.inf, 0.0
        return log_stay, log_exit

    @property
    def _log_concave(self) -> bool:
        return self._bend == 0

    def _concavity_gap(self, reach: int) -> float:
        if self._bend != 0 and self._degree % 2 == 1 and min(reach, self._T) > 4096:
            # ρ falls with age, so the survival is a log-concave majorant, and the hazard rises.
            return -float(self._table(int(self.support()[0])).log_exit[-1])
        return super()._concavity_gap(reach)


class LinearFactor(Factor):
    """ρ(k) = a (k - T), on the durations shift + 1 … shift + T.

    Parameters
    ----------
    a : float
        The slope, from 1 / (1 - T) to 0.
    T : int
        The age at which ρ reaches 0, counted after the shift.
    shift : int
        Steps added to every duration.

    Examples
    --------
    >>> round(LinearFactor(a=-0.1, T=10).mean(), 8)
    3.66021568
    """

    def __init__(self, a: float, T: int, *, shift: int = 0) -> None:
        self._from_paper(a, -math.inf, T, 1, shift)

    @classmethod
    def from_b(cls, b: float, T: int, *, shift: int = 0) -> Self:
        """ρ(k) = b (1 - k / T), with b from 0 to T / (T - 1)."""
        T = _checks.integer("T", T, 1, _checks.MAX_AGE)
        return cls(_a_from_b(b, -1 / T, kernels.a_per_u(0.0, T, 1)), T, shift=shift)

    @property
    def params(self) -> dict[str, Any]:
        return {"a": self._a, "T": self._T, "shift": self._shift}


class PolynomialFactor(Factor):
    """ρ(k) = a ((k - c)^n - (T - c)^n), on the durations shift + 1 … shift + T.

    Parameters
    ----------
    a : float
        The scale. It is negative, except for an even n with c above T.
    c : float
        The age at which ρ is flattest. A fit may report -inf, the linear model.
    T : int
        The age at which ρ reaches 0, counted after the shift.
    n : int
        The degree.
    shift : int
        Steps added to every duration.

    Examples
    --------
    >>> PolynomialFactor(a=-9e-8, c=75, T=294, shift=3).support()
    (4, 297)
    """

    def __init__(self, a: float, c: float, T: int, *, n: int = 3, shift: int = 0) -> None:
        if c in (-math.inf, math.inf):
            raise InputError("an infinite c is the linear model; use LinearFactor")
        degree = _checks.integer("n", n, 1, MAX_DEGREE)
        self._from_paper(a, _checks.number("c", c), T, degree, shift)

    @classmethod
    def from_b(cls, b: float, c: float, T: int, *, n: int = 3, shift: int = 0) -> Self:
        """ρ(k) = b (1 - (k - c)^n / (T - c)^n), so that b is ρ at age c."""
        empty = cls(0.0, c, T, n=n)
        if c == T:
            raise InputError("b is 0 for every law with c = T; give a instead")
        extreme = kernels.a_per_u(empty._bend, empty._T, empty._degree)
        return cls(_a_from_b(b, -1 / (T - empty._c) ** n, extreme), c, T, n=n, shift=shift)

    @property
    def params(self) -> dict[str, Any]:
        return {"a": self._a, "c": self._c, "T": self._T, "n": self._degree, "shift": self._shift}

    def _identity(self) -> Hashable:
        # In the linear limit a and c no longer tell laws apart.
        return super()._identity(), self._u if self._a == 0 else None


def bend_of(c: float, T: int) -> float:
    """The angle that stands for the centre c."""
    gap = (T + 1) / 2 - c
    return math.atan((T - 1) / 2 / gap) if gap != 0 else math.pi / 2


def centre_of(bend: float, T: int) -> float:
    """The centre c that an angle stands for."""
    return (T + 1) / 2 - (T - 1) / 2 / math.tan(bend) if bend != 0 else -math.inf


def _a_from_b(b: float, a_per_b: float, extreme_a: float) -> float:
    b = _checks.number("b", b)
    if extreme_a != 0 and not 0 <= b * a_per_b / extreme_a <= 1 + _ROUNDING:
        low, high = sorted((0.0, extreme_a / a_per_b))
        raise InputError(
            f"b = {b} puts ρ outside [0, 1]; with the other parameters as given, "
            f"b must lie in [{low:.10g}, {high:.10g}]"
        )
    return b * a_per_b + 0.0
