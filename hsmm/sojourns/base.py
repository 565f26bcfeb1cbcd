"""What follows from ρ(k), the probability of staying on at age k.

With S(k) = P(duration ≥ k) = ρ(1) … ρ(k - 1), the pmf is f(k) = S(k) (1 - ρ(k)). Everything is
held in logarithms, and 1 - ρ is computed beside ρ, so that neither end loses digits.
"""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from hsmm import _checks
from hsmm._types import Floats, Ints, Seed
from hsmm._value import Value
from hsmm.errors import InputError
from hsmm.kernels.ages import concavity_gap, mean_residuals

if TYPE_CHECKING:
    from hsmm.sojourns.family import Family

# Survival below exp(-60) cannot change a sum of doubles, whatever power of the age it multiplies.
_LOG_NEGLIGIBLE = -60.0
COMPLEMENT_ROUNDING = 1e-15
"""How far from 1 the sum of ρ and a separately held 1 - ρ may be."""


class AgeTable(NamedTuple):
    """A law at the real ages 1 … n."""

    log_stay: Floats
    log_exit: Floats
    log_survival: Floats
    """log P(duration ≥ k)."""

    @property
    def log_pmf(self) -> Floats:
        return self.log_survival + self.log_exit


class Sojourn(Value):
    """The law of the time spent in one state, on the durations 1, 2, ….

    Every method takes the real duration, so `rho(k)` is 1 up to the shift.
    """

    # A law gives `params` and `_log_stay_exit`, and these three where they apply. They and the
    # hooks `_log_stay_exit` and `_log_survival` count ages after the shift; all else is real age.
    _shift: int = 0
    _last_age: int | None = None
    """An age at which ρ is 0, if there is one."""
    _constant_from: int | None = None
    """The age from which ρ no longer changes, for an unbounded law with a geometric tail."""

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

    def _log_stay_exit(self, ages: Ints) -> tuple[Floats, Floats]:
        """log ρ and log(1 - ρ), at ages from 1 to `_last_age`."""
        raise NotImplementedError

    def _log_survival(self, ages: Ints) -> Floats:
        """log P(duration ≥ k), at ages from 1 to `_last_age`. A closed form overrides this."""
        reach = int(ages.max(initial=1))
        known = min(reach, self._constant_from or reach)
        table = self._table(self._shift + known)
        log_survival = table.log_survival[self._shift + np.minimum(ages, known) - 1]
        later = ages > known
        log_survival[later] += (ages[later] - known) * table.log_stay[-1]
        return log_survival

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
        shortest = math.inf
        for first, _, log_exit in self._chunks(1):
            if (possible := np.flatnonzero(log_exit > -np.inf)).size:
                shortest = first + int(possible[0])
                break
        return shortest, self._longest or math.inf

    def mean(self) -> float:
        """The mean duration."""
        return self._mean_residual(1)

    def var(self) -> float:
        """The variance of the duration."""
        mean = self.mean()
        if mean == math.inf:
            return math.inf
        n = self._tail_start or self._reach(_LOG_NEGLIGIBLE, _checks.MAX_TABLE)
        table = self._table(n)
        weights, squares = np.exp(table.log_pmf), (np.arange(1, n + 1) - mean) ** 2
        if self._tail_start:
            stay, leave = np.exp(table.log_stay[-1]), np.exp(table.log_exit[-1])
            weights[-1] = np.exp(table.log_survival[-1])
            squares[-1] = (n + stay / leave - mean) ** 2 + stay / leave**2
        return float(weights @ squares)

    def std(self) -> float:
        """The standard deviation of the duration."""
        return math.sqrt(self.var())

    # What chains and fits read.

    @property
    def _longest(self) -> int | None:
        return None if self._last_age is None else self._shift + self._last_age

    @property
    def _tail_start(self) -> int | None:
        return None if self._constant_from is None else self._shift + self._constant_from

    @property
    def _log_concave(self) -> bool:
        """Whether the pmf is known to be log-concave at all ages, which saves computing it."""
        return False

    @property
    def _absorbing(self) -> bool:
        return self._tail_start is not None and self.support()[0] == math.inf

    def _table(self, n: int) -> AgeTable:
        """The law at ages 1 … n."""
        _checks.integer(f"the number of ages needed of {self!r}", n, 1, _checks.MAX_TABLE)
        log_stay, log_exit = self._at(np.arange(1, n + 1))
        log_survival = np.zeros(n)
        np.cumsum(log_stay[:-1], out=log_survival[1:])
        return AgeTable(log_stay, log_exit, log_survival)

    def _reach(self, log_level: float, limit: int) -> int:
        """The first age k with log P(duration > k) < `log_level`, or `limit` if that is less."""
        n = min(limit, self._shift + 256)
        while True:
            table = self._table(n)
            below = np.flatnonzero(table.log_survival + table.log_stay < log_level)
            if below.size or n == limit:
                return int(below[0]) + 1 if below.size else n
            n = min(limit, 4 * n)

    def _mean_residual(self, age: int) -> float:
        """The mean number of steps left at `age`, the present one included."""
        total, log_survival = 0.0, 0.0
        for first, log_stay, log_exit in self._chunks(age):
            logs = log_survival + np.concatenate(([0.0], np.cumsum(log_stay)))
            terms, log_survival = np.exp(logs[:-1]), logs[-1]
            if self._tail_start and first + len(log_stay) > self._tail_start:
                if log_exit[-1] == -np.inf:
                    return math.inf
                terms[-1] /= np.exp(log_exit[-1])
            total += terms.sum()
            if not self._tail_start and log_survival < _LOG_NEGLIGIBLE:
                break
        return float(total)

    def _residuals(self, table: AgeTable) -> Floats:
        """`_mean_residual` at every age of `table`."""
        beyond = self._mean_residual(len(table.log_stay) + 1)
        return mean_residuals(np.exp(table.log_stay), beyond)

    def _concavity_gap(self, reach: int) -> float:
        """A bound on log(g / f) up to age `reach`, with g the least log-concave majorant of f."""
        if self._log_concave:
            return 0.0
        log_pmf = self._table(min(reach, self._longest or reach)).log_pmf
        possible = np.flatnonzero(log_pmf > -np.inf)
        if possible.size == 0:
            return 0.0
        if possible[-1] - possible[0] >= possible.size:
            return math.inf
        return concavity_gap(log_pmf[possible])

    def _at(self, ages: np.ndarray) -> tuple[Floats, Floats]:
        """log ρ and log(1 - ρ) at any whole real ages."""
        own = ages - self._shift
        inside = (own >= 1) & (own <= (self._last_age or 2**62))
        if own.ndim == 1 and inside.all():
            return self._log_stay_exit(own.astype(np.int64, copy=False))
        log_stay, log_exit = np.where(own < 1, 0.0, -np.inf), np.where(own < 1, -np.inf, 0.0)
        if inside.any():
            log_stay[inside], log_exit[inside] = self._log_stay_exit(own[inside].astype(np.int64))
        return log_stay, log_exit

    def _log_at_least(self, ages: np.ndarray) -> Floats:
        """log P(duration ≥ k) at any whole real ages."""
        own = np.asarray(ages - self._shift)
        inside = (own > 1) & (own <= (self._last_age or 2**62))
        log_survival = np.where(own <= 1, 0.0, -np.inf)
        if inside.any():
            log_survival[inside] = self._log_survival(own[inside].astype(np.int64))
        return log_survival

    def _chunks(self, age: int) -> Iterator[tuple[int, Floats, Floats]]:
        """(first age, log ρ, log(1 - ρ)) in stretches from `age` to the end or the tail."""
        last = max(age, self._longest or self._tail_start or 2**62)
        size, start = 256, age
        while age <= last:
            if age - start > _checks.MAX_TABLE:
                raise InputError(
                    f"{self!r} has not died out after {_checks.MAX_TABLE:,} ages, the limit for "
                    "sums over a law; use a longer time step"
                )
            ages = np.arange(age, min(age + size, last + 1))
            yield age, *self._at(ages)
            age, size = age + size, min(4 * size, 2**20)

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


def log_stay_exit(stay: Floats, leave: Floats | None = None) -> tuple[Floats, Floats]:
    """log ρ and log(1 - ρ), from ρ and, where it is known with more digits, 1 - ρ."""
    with np.errstate(divide="ignore"):
        if leave is None:
            return np.log(stay), np.log1p(-stay)
        rare = leave < 0.5
        log_stay = np.where(rare, np.log1p(-leave), np.log(stay))
        return log_stay, np.where(rare, np.log(leave), np.log1p(-stay))


def _as_floats(name: str, values: ArrayLike) -> Floats:
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array of numbers") from None
