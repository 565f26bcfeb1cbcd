"""The base of all sojourn laws: the distribution that follows from ρ."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from hsmm import _checks
from hsmm._types import Floats, Seed
from hsmm.errors import InputError
from hsmm.sojourns import information, moments
from hsmm.sojourns.ages import AgeLaw

if TYPE_CHECKING:
    from hsmm.sojourns.family import Family

_HIGHEST_ORDER = 1000


class Sojourn(AgeLaw):
    """The law of the time spent in one state, on the durations 1, 2, ….

    Every method takes the real duration, so `rho(k)` is 1 up to the shift.
    """

    _further_parameters: ClassVar[tuple[str, ...]] = ()
    """What `_slopes` can vary besides the continuous parameters."""

    @property
    def params(self) -> dict[str, Any]:
        """The parameters, by the constructor's names."""
        raise NotImplementedError

    @classmethod
    def family(cls, **constraints: Any) -> "Family":
        """This law with parameters left to fit: a value fixes one, and a range is searched."""
        raise NotImplementedError

    def _own_family(self) -> "Family":
        """The family that a fit uses when it starts from this law and is told nothing else."""
        return self.family(**self._with_shift({}))

    def _continuous(self) -> dict[str, float]:
        """The continuous parameters, with an array's entries named one by one from 1."""
        return {}

    def _slopes(self, names: information.Names, ages: np.ndarray) -> information.Slopes:
        """The derivatives in these parameters, at ages counted after the shift."""
        raise NotImplementedError

    def _arguments(self) -> dict[str, Any]:
        return self.params

    def _with_shift(self, params: dict[str, Any]) -> dict[str, Any]:
        return {**params, "shift": self._shift} if self._shift else params

    def _to_state(self) -> dict[str, Any]:
        """The law in plain JSON values. Digits that the parameters lose go under "exact"."""
        return {name: np.asarray(value).tolist() for name, value in self.params.items()}

    @classmethod
    def _from_state(cls, state: Mapping[str, Any]) -> Self:
        """The inverse of `_to_state`. "exact" counts only while the parameters agree with it."""
        if not isinstance(state, Mapping):
            raise InputError(f"the parameters of {cls.__name__} must be given by name: {state!r}")
        params = {name: value for name, value in state.items() if name != "exact"}
        try:
            exact = cls._from_exact(params, state["exact"]) if "exact" in state else None
            return exact or cls(**params)
        except (TypeError, KeyError, OverflowError) as error:
            raise InputError(
                f"{cls.__name__} cannot be built from {', '.join(map(str, state)) or 'nothing'}: "
                f"a field is missing, unknown or of the wrong type ({error})"
            ) from None

    @classmethod
    def _from_exact(cls, params: dict[str, Any], exact: Any) -> Self | None:
        """The law with its saved digits, or None if `params` have been edited since."""
        return None

    # The distribution, vectorised as in scipy.stats.

    def rho(self, k: ArrayLike) -> Any:
        """The probability of staying on at age k, having lasted that long."""
        ages = _as_floats("k", k)
        _checks.require("k", ages, np.isfinite(ages) & (ages == np.floor(ages)), "ages are whole")
        return np.exp(self._at(ages)[0])[()]

    def logpmf(self, k: ArrayLike) -> Any:
        """log P(duration = k), which stays finite far past the underflow of `pmf`."""
        ages = _as_floats("k", k)
        whole = np.isfinite(ages) & (ages == np.floor(ages))
        safe = np.where(whole, ages, 0)
        log_pmf = self._log_at_least(safe) + self._at(safe)[1]
        return np.where(np.isnan(ages), np.nan, log_pmf)[()]

    def pmf(self, k: ArrayLike) -> Any:
        """P(duration = k)."""
        return np.exp(self.logpmf(k))

    def logsf(self, k: ArrayLike) -> Any:
        """log P(duration > k)."""
        ages = _as_floats("k", k)
        log_sf = self._log_at_least(np.floor(np.where(np.isfinite(ages), ages, 0)) + 1)
        log_sf[ages == np.inf] = -np.inf
        return np.where(np.isnan(ages), np.nan, log_sf)[()]

    def sf(self, k: ArrayLike) -> Any:
        """P(duration > k)."""
        return np.exp(self.logsf(k))

    def cdf(self, k: ArrayLike) -> Any:
        """P(duration ≤ k)."""
        return 0.0 - np.expm1(self.logsf(k))

    def ppf(self, q: ArrayLike) -> Any:
        """The shortest duration k with `cdf(k)` ≥ q, as a float."""
        levels = _as_floats("q", q)
        _checks.require("q", levels, (levels >= 0) & (levels <= 1), "it must lie in [0, 1]")
        shortest, longest = self.support()
        ends = (levels == 0) | (levels == 1) | (shortest == math.inf)
        quantiles = np.where(levels == 1, float(longest), float(shortest))
        quantiles[~ends] = self._quantiles(levels[~ends])
        return quantiles[()]

    def rvs(self, size: int | tuple[int, ...] | None = None, *, rng: Seed = None) -> Any:
        """Random durations."""
        if size is not None:
            size = tuple(_checks.integer("size", n) for n in np.atleast_1d(size).tolist())
        durations = self.ppf(_checks.generator(rng).random(size))
        if not np.all(durations < 2.0**62):
            raise InputError(f"{self!r} may never end; sample a chain for a fixed number of steps")
        return durations.astype(np.int64)

    def support(self) -> tuple[float, float]:
        """The shortest and the longest possible duration; `inf` where there is no longest."""
        return self._shortest(), self._longest or math.inf

    def mean(self) -> float:
        """The mean duration."""
        return self._mean_residual(1)

    def var(self) -> float:
        """The variance of the duration."""
        return moments.variance(self)

    def std(self) -> float:
        """The standard deviation of the duration."""
        return math.sqrt(self.var())

    def moment(self, n: int) -> float:
        """E[X^n], which is inf where the sum diverges."""
        return moments.mgf(self, 0.0, _checks.integer("n", n, 0, _HIGHEST_ORDER))

    def factorial_moment(self, n: int) -> float:
        """E[X (X - 1) … (X - n + 1)], which is inf where the sum diverges."""
        return moments.pgf(self, 1.0, _checks.integer("n", n, 0, _HIGHEST_ORDER))

    def mgf(self, t: ArrayLike, *, derivative: int = 0) -> Any:
        """E[exp(tX)], or a derivative in t. It is inf where the sum diverges."""
        order = _checks.integer("derivative", derivative, 0, _HIGHEST_ORDER)
        return _each("t", t, lambda value: moments.mgf(self, value, order))

    def pgf(self, z: ArrayLike, *, derivative: int = 0) -> Any:
        """E[z^X], or a derivative in z. Where the sum diverges it is inf, or NaN for z < 0."""
        order = _checks.integer("derivative", derivative, 0, _HIGHEST_ORDER)
        return _each("z", z, lambda value: moments.pgf(self, value, order))

    def fisher_information(self, *, parameters: Iterable[str] | None = None) -> Floats:
        """The Fisher information of one uncensored duration, as a matrix.

        Parameters
        ----------
        parameters : sequence of str, optional
            The rows; by default the continuous parameters, in the order of `params`. The factor
            models also take "b" in place of "a", and "T", which is then treated as continuous.

        Examples
        --------
        >>> from hsmm.sojourns import LinearFactor
        >>> LinearFactor(-0.1, 10).fisher_information().round(4)
        array([[1547.0059]])
        """
        return self._information(information.chosen(self, parameters))

    def cramer_rao(self, n: float = 1, *, parameters: Iterable[str] | None = None) -> Floats:
        """The least covariance of an unbiased estimator from n durations.

        `parameters` are those estimated together, as in `fisher_information`. One that cannot be
        told from a combination of the others has variance inf.
        """
        if _checks.number("n", n) <= 0:
            raise InputError(f"n must be above 0, got {n}")
        return information.inverse(self.fisher_information(parameters=parameters)) / n

    def shifted(self, steps: int) -> Self:
        """The law of the duration plus `steps`, which may be negative down to the shift."""
        shift = self._shift + _checks.integer("steps", steps, -self._shift, _checks.MAX_AGE)
        return self._from_state(self._to_state() | {"shift": shift})

    def _information(self, names: information.Names) -> Floats:
        return information.fisher_information(self, names)

    def _quantiles(self, levels: Floats) -> Floats:
        """`ppf` inside (0, 1): a table for the bulk, and bisection for a long tail."""
        n = self._reach(math.log1p(-levels.max(initial=0.5)) - 1, self._shift + 2**16)
        quantiles = np.searchsorted(self.cdf(np.arange(1, n + 1)), levels).astype(np.float64) + 1
        far = levels[quantiles > n]
        low, high = np.full(len(far), float(n)), np.full(len(far), 2.0 * n)
        while (short := self.cdf(high) < far).any():
            low[short] = high[short]
            high[short] = np.where(high[short] < 2.0**61, 2 * high[short], np.inf)
        while True:
            middle = np.floor((low + high) / 2)
            if not (apart := (low < middle) & (middle < high)).any():
                break
            enough = self.cdf(middle) >= far
            low, high = (
                np.where(apart & ~enough, middle, low),
                np.where(apart & enough, middle, high),
            )
        quantiles[quantiles > n] = high
        return quantiles


def _as_floats(name: str, values: ArrayLike) -> Floats:
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array of numbers") from None


def _each(name: str, given: ArrayLike, function: Callable[[float], float]) -> Any:
    values = _as_floats(name, given)
    _checks.require(name, values, np.isfinite(values), "it must be finite")
    return np.reshape([function(value) for value in values.ravel().tolist()], values.shape)[()]
