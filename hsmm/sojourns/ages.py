"""A law by age, as chains and fits read it.

With S(k) = P(duration ≥ k) = ρ(1) … ρ(k - 1), the pmf is f(k) = S(k) (1 - ρ(k)). Everything is
held in logarithms, and 1 - ρ is computed beside ρ, so that neither end loses digits.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hsmm import _checks
from hsmm._types import Floats
from hsmm._value import Value
from hsmm.errors import InputError
from hsmm.kernels.ages import concavity_gap, mean_residuals
from hsmm.sojourns.series import LOG_NEGLIGIBLE, log_mean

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


class AgeLaw(Value):
    """The hooks that a law fills in, and the tables and sums that follow from them."""

    # A law gives `params` and `_log_stay_exit`, and these three where they apply. They and the
    # hooks `_log_stay_exit` and `_log_survival` count ages after the shift; all else is real age.
    _shift: int = 0
    _last_age: int | None = None
    """An age at which ρ is 0, if there is one."""
    _constant_from: int | None = None
    """The age from which ρ no longer changes, for an unbounded law with a geometric tail."""

    def _log_stay_exit(self, ages: np.ndarray) -> tuple[Floats, Floats]:
        """log ρ and log(1 - ρ), at ages from 1 to `_last_age`."""
        raise NotImplementedError

    def _log_survival(self, ages: np.ndarray) -> Floats:
        """log P(duration ≥ k), at ages from 1 to `_last_age`. A closed form overrides this."""
        reach = int(ages.max(initial=1))
        known = min(reach, self._constant_from or reach)
        table = self._table(self._shift + known)
        log_survival = table.log_survival[self._shift + np.minimum(ages, known).astype(int) - 1]
        later = ages > known
        log_survival[later] += (ages[later] - known) * table.log_stay[-1]
        return log_survival

    @property
    def _smooth_from(self) -> int | None:
        """The real age from which both hooks are smooth, and take any ages as floats."""
        return self._tail_start

    @property
    def _tail_rate(self) -> float:
        """The limit of -log ρ. The MGF is finite below it."""
        if self._tail_start is None:
            return math.inf
        return -float(self._at(np.array([self._tail_start]))[0][0])

    @property
    def _tail_index(self) -> float:
        """The order from which moments are infinite."""
        return 0.0 if self._tail_start and self._tail_rate == 0 else math.inf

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

    @cached_property
    def _absorbing(self) -> bool:
        return self._tail_index == 0 and self._shortest() == math.inf if self._tail_start else False

    def _shortest(self) -> float:
        """The first age with an exit; inf if there is none."""
        for first, _, log_exit in self._chunks(self._shift + 1, self._longest or self._tail_start):
            if (possible := np.flatnonzero(log_exit > -np.inf)).size:
                return first + int(possible[0])
        return math.inf

    def _table(self, n: int) -> AgeTable:
        """The law at ages 1 … n."""
        if not 1 <= n <= _checks.MAX_TABLE:
            _checks.integer(f"the number of ages needed of {self!r}", n, 1, _checks.MAX_TABLE)
        before = min(self._shift, n)
        own = min(n - before, self._last_age or n)
        if own == n:
            log_stay, log_exit = self._log_stay_exit(np.arange(1, n + 1))
        else:
            log_stay, log_exit = np.zeros(n), np.zeros(n)
            log_exit[:before] = log_stay[before + own :] = -np.inf
            if own:
                inside = slice(before, before + own)
                log_stay[inside], log_exit[inside] = self._log_stay_exit(np.arange(1, own + 1))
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
        if age <= self._shift:
            return self._shift + 1 - age + self._mean_residual(self._shift + 1)
        if self._tail_index <= 1:
            return math.inf
        total, log_survival = 0.0, 0.0
        for first, log_stay, log_exit in self._chunks(age, self._longest or self._tail_start):
            logs = log_survival + np.concatenate(([0.0], np.cumsum(log_stay)))
            terms, log_survival, end = np.exp(logs[:-1]), logs[-1], first + len(log_stay)
            if self._tail_start and end > self._tail_start:
                terms[-1] /= np.exp(log_exit[-1])
            total += terms.sum()
            if self._tail_start:
                continue
            if log_survival < 2 * LOG_NEGLIGIBLE:
                break
            if end > max(self._smooth_from or math.inf, age + 1024):
                return float(total + self._steps_from(end, log_survival))
        return float(total)

    def _steps_from(self, age: int, log_reach: float) -> float:
        """The mean steps spent from `age` on, which is reached with this log probability."""
        with np.errstate(over="ignore"):
            return np.exp(log_reach + log_mean(self, lambda k: np.log(k - (age - 1)), age=age))

    def _residuals(self, table: AgeTable) -> Floats:
        """`_mean_residual` at every age of `table`."""
        beyond = self._mean_residual(len(table.log_stay) + 1)
        return mean_residuals(np.exp(table.log_stay), beyond)

    def _concavity_gap(self, reach: int) -> float:
        """A bound on log(g / f) up to age `reach`, with g the least log-concave majorant of f.

        All later mass counts as f(`reach`), since a censored sojourn is scored by it.
        """
        if self._log_concave:
            return 0.0
        table = self._table(min(reach, self._longest or reach))
        log_pmf = np.append(table.log_pmf[:-1], table.log_survival[-1])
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

    def _chunks(self, age: int, last: int | None) -> Iterator[tuple[int, Floats, Floats]]:
        """(first age, log ρ, log(1 - ρ)) in stretches from `age` to `last`, or for ever."""
        last = max(age, last or 2**62)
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


def log_stay_exit(stay: Floats, leave: Floats | None = None) -> tuple[Floats, Floats]:
    """log ρ and log(1 - ρ), from ρ and, where it is known with more digits, 1 - ρ."""
    with np.errstate(divide="ignore"):
        if leave is None:
            return np.log(stay), np.log1p(-stay)
        rare = leave < 0.5
        log_stay = np.where(rare, np.log1p(-leave), np.log(stay))
        return log_stay, np.where(rare, np.log(leave), np.log1p(-stay))


def log_complement(logs: Floats) -> Floats:
    """log(1 - p), from log p."""
    with np.errstate(divide="ignore"):
        return np.where(logs > -0.7, np.log(-np.expm1(logs)), np.log1p(-np.exp(logs)))
