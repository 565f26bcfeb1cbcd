"""A law of the user's own, from its parameters' bounds and ρ."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hsmm import _checks
from hsmm._optimise import to_real
from hsmm._types import Floats
from hsmm.errors import InputError
from hsmm.sojourns.ages import log_complement, log_stay_exit
from hsmm.sojourns.counts import AgeCounts
from hsmm.sojourns.family import Family
from hsmm.sojourns.parametric import Parametric, ParametricFamily

_ROUNDING = 1e-12
_CHECKED_AGES = 1024
_PROBES = _CHECKED_AGES * 2.0 ** np.arange(1, 20)
# Ages from which a power tail is looked for, and how closely it must then hold.
_POWER_FROM = ((2**16, 1e-6), (2**22, 1e-5))
_SCREENED, _CLIMBED = 128, 4


class _PowerTail(NamedTuple):
    """From `age` on, P(duration ≥ k) is proportional to (k + offset)^-power."""

    age: int
    power: float
    offset: float


class Custom(Parametric):
    """The base of a law of your own: give `bounds`, and ρ as the method `stay`.

    Attributes
    ----------
    bounds : dict
        The (low, high) interval of each parameter, in the constructor's order. Ends may be inf.
    stay : method
        `stay(self, k, **parameters)` is ρ at an array of ages, as floats counted after the shift.
    log_stay : method
        May be given instead: for ρ = exp(-g(k)) it is -g(k).
    T : int, optional
        An age at which ρ is 0, whatever `stay` says there.
    guess : dict, optional
        Starting values, which a fit tries beside its own search of the bounds.

    Examples
    --------
    >>> class Cosine(Custom):
    ...     bounds = {"height": (0, 1), "rate": (0, np.pi)}
    ...
    ...     def stay(self, k, height, rate):
    ...         return height * (1 + np.cos(rate * k)) / 2
    >>> round(Cosine(height=1, rate=1).mean(), 4)
    1.9967
    """

    stay: Callable[..., Any]
    log_stay: Callable[..., Any]
    T: ClassVar[int | None] = None
    guess: ClassVar[Mapping[str, float] | None] = None

    def __init_subclass__(cls) -> None:
        if "rho" in vars(cls):
            raise InputError(
                f"{cls.__name__} must give ρ as stay(self, k, ...); rho is made from it"
            )
        for name, limits in cls.bounds.items():
            if not isinstance(name, str) or name in ("shift", "exact", "k", "self"):
                raise InputError(f"{cls.__name__}.bounds cannot use the name {name!r}; rename it")
            if np.shape(limits) != (2,) or not limits[0] < limits[1]:
                raise InputError(
                    f"{cls.__name__}.bounds[{name!r}] is {limits!r}; give a (low, high) pair"
                )

    def __init__(self, *ordered: float, shift: int = 0, **named: float) -> None:
        values = dict(zip(self.bounds, ordered, strict=False)) | named
        if values.keys() != self.bounds.keys() or len(ordered) + len(named) != len(values):
            raise InputError(
                f"{type(self).__name__} takes each of {', '.join(self.bounds) or 'nothing'} once; "
                f"got {', '.join([*map(repr, ordered), *named]) or 'nothing'}"
            )
        if hasattr(self, "stay") == hasattr(self, "log_stay"):
            raise InputError(f"{type(self).__name__} must have one method stay or log_stay")
        super().__init__(shift=shift, **values)
        if self.T is not None:
            self._set(_last_age=_checks.integer("T", self.T, 1, _checks.MAX_AGE))
        ages = np.arange(1.0, min(self._last_age or math.inf, _CHECKED_AGES) + 1)
        if (ends := np.flatnonzero(self._given(ages)[0] == -np.inf)).size:
            self._set(_last_age=int(ends[0]) + 1)
        elif self._last_age is None:
            self._set(_last_age=self._late_end())

    def _late_end(self) -> int | None:
        """The age past those checked at which ρ has fallen to 0 for good, found by bisection."""
        floor = self._range()[1]
        ended = np.flatnonzero(self._raw(_PROBES) <= floor)
        if not ended.size:
            return None
        alive, dead = int(_PROBES[ended[0]]) // 2, int(_PROBES[ended[0]])
        while dead - alive > 1:
            middle = (alive + dead) // 2
            gone = self._raw(np.array([float(middle)]))[0] <= floor
            alive, dead = (alive, middle) if gone else (middle, dead)
        self._given(np.array([float(dead)]))  # it must be 0 there, and not below
        return dead

    @classmethod
    def family(cls, **constraints: Any) -> Family:
        return _CustomFamily(cls, constraints)

    def _range(self) -> tuple[str, float, float]:
        """The user's method, and what it gives for ρ = 0 and ρ = 1."""
        return ("stay", 0.0, 1.0) if hasattr(self, "stay") else ("log_stay", -math.inf, 0.0)

    def _raw(self, ages: Floats) -> Floats:
        name = self._range()[0]
        with np.errstate(all="ignore"):
            values = np.asarray(getattr(self, name)(ages.copy(), **self._values), np.float64)
        if values.shape not in ((), ages.shape):
            raise InputError(
                f"{type(self).__name__}.{name} gave shape {values.shape} for {len(ages)} ages; "
                "it must give one value for each"
            )
        return np.broadcast_to(values, ages.shape)

    def _given(self, ages: Floats) -> tuple[Floats, Floats]:
        """log ρ and log(1 - ρ) by the user's method, which may say anything after a zero."""
        (name, low, high), values = self._range(), self._raw(ages)
        values = np.where(ages == self._last_age, low, values)
        kept = values.clip(low, high)
        if not (valid := (values >= low - _ROUNDING) & (values <= high + _ROUNDING)).all():
            ended = ages > ages[valid & (kept == low)].min(initial=np.inf)
            if (wrong := np.flatnonzero(~valid & ~ended)).size:
                raise InputError(
                    f"{self!r} has {name}({ages[wrong[0]]:.0f}) = {values[wrong[0]]:.10g}, outside "
                    f"[{low:g}, {high:g}]; narrow its bounds, or clip it with np.clip"
                )
            kept[ended] = low
        return log_stay_exit(kept) if name == "stay" else (kept, log_complement(kept))

    def _log_stay_exit(self, ages: np.ndarray) -> tuple[Floats, Floats]:
        times, tail = ages.astype(np.float64), self._tail_within(ages)
        if tail is None:
            return self._given(times)
        log_stay, log_exit = self._given(np.minimum(times, tail.age))
        far = times >= tail.age
        log_stay[far] = -tail.power * np.log1p(1 / (times[far] + tail.offset))
        log_exit[far] = log_complement(log_stay[far])
        return log_stay, log_exit

    def _log_survival(self, ages: np.ndarray) -> Floats:
        if (tail := self._tail_within(ages)) is None:
            return super()._log_survival(ages)
        beyond = np.log1p(np.maximum(ages - tail.age, 0) / (tail.age + tail.offset))
        log_survival = self._log_survival_at_tail - tail.power * beyond
        log_survival[ages < tail.age] = super()._log_survival(ages[ages < tail.age])
        return log_survival

    def _tail_within(self, ages: np.ndarray) -> _PowerTail | None:
        reach = ages.max(initial=0)
        tail = self._power_tail if reach >= _POWER_FROM[0][0] else None
        return tail if tail and reach >= tail.age else None

    @cached_property
    def _log_survival_at_tail(self) -> float:
        assert self._power_tail is not None
        return float(self._given(np.arange(1.0, self._power_tail.age))[0].sum())

    @cached_property
    def _power_tail(self) -> _PowerTail | None:
        """A ρ that creeps up to 1 runs out of digits, so its tail goes on by the law it follows.

        In a power tail -1 / log ρ is a straight line in the age, with slope 1 / index.
        """
        for age, tolerance in () if self._last_age else _POWER_FROM:
            ages = age * np.array([1.0, 4.0, 16.0])
            with np.errstate(all="ignore"):
                waits = -1 / self._given(ages)[0]
                near, far = np.diff(ages) / np.diff(waits)
            if 0 < far < 1e4 and abs(near - far) < tolerance * far:
                index = _snapped(far, tolerance)
                offset = index * waits[0] - age - 0.5
                return _PowerTail(age, index, offset) if offset > -age / 2 else None
            if not waits[0] > age / 1e4:
                break
        return None

    def _mean_dose(self, age: int, window: int) -> float:
        """The mean of -log ρ around an age, in which a periodic ρ evens out."""
        return -float(self._given(np.arange(age - window / 2, age + window / 2))[0].mean())

    @property
    def _smooth_from(self) -> int | None:
        return self._shift + self._power_tail.age if self._power_tail else None

    @property
    def _tail_index(self) -> float:
        if self._last_age or self._power_tail:
            return self._power_tail.power if self._power_tail else math.inf
        near, far = (age * self._mean_dose(age, 1024) for age in (2**20, 2**24))
        return _snapped(far, 0.01) if far <= min(1.05 * near, 1e4) else math.inf

    @property
    def _tail_rate(self) -> float:
        if self._last_age:
            return math.inf
        near, far = (self._mean_dose(age, 2**16) for age in (2**20, 2**24))
        return 0.0 if far < 0.95 * near else math.inf if far > 1.05 * near else far


class _CustomFamily(ParametricFamily):
    law_type: type[Custom]

    def _starts(self, counts: AgeCounts, shift: int) -> list[Floats]:
        """The best of many points spread over the bounds, as the score may have many peaks."""
        free = list(self.free_bounds(shift).values())
        # Multiples of square roots of primes fill a cube evenly.
        strides = np.sqrt(
            [p for p in range(2, 600) if all(p % q for q in range(2, p))][: len(free)]
        )
        shares = (0.5 + np.arange(_SCREENED * len(free) or 1)[:, None] * strides) % 1
        points = [np.array(list(map(_spread, row, free))) for row in shares.tolist()]
        # Without length bias, which a wild point could make very costly.
        fresh = AgeCounts(counts.exits, counts.censored, tail_stays=counts.tail_stays)
        points.sort(key=lambda point: -self._score(fresh.loglik, point, shift))
        if (guess := self.law_type.guess) is None:
            return points[:_CLIMBED]
        return [self._vector(self.law_type(shift=shift, **guess).params, shift), *points[:_CLIMBED]]


def _spread(share: float, bounds: tuple[float, float]) -> float:
    """Even within finite bounds, and even in the logarithm otherwise; on the optimiser's scale."""
    low, high = bounds
    if math.isfinite(high - low):
        return to_real(low + share * (high - low), low, high)
    if math.isinf(low) and math.isinf(high):
        return math.asinh(1e-3 * math.sinh(28 * (share - 0.5)))
    return 18 * (share - 0.5)


def _snapped(index: float, tolerance: float) -> float:
    """Whether a moment exists turns on whether the index is a whole number."""
    return float(round(index) if abs(index - round(index)) < tolerance * index else index)
